"""The default method: WPE, then SCFA, then a Wiener filter with PSDs for each sub-frame."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scfa import progress
from scfa.compute.numerics import TINY, mean_power, power
from scfa.compute.threads import map_chunks
from scfa.filters.lowrank import TileFilter
from scfa.filters.notes import return_notes
from scfa.filters.prediction import remove_tail
from scfa.filters.wiener import SpatialModel, extract, spill_among
from scfa.fitting.alignment import whitener
from scfa.fitting.powers import refit_powers
from scfa.fitting.room import Room, learn_room
from scfa.fitting.segment import Guide, bins_per_task, extend_upwards, fit_ready_covariances, fit_segment, normalise
from scfa.fitting.start import ratf_from_shares
from scfa.limits import SPEECH_BAND
from scfa.methods import tuning
from scfa.methods.cleaning import clean_talkers
from scfa.methods.columns import Columns, choose_columns
from scfa.methods.interface import Separated
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan
from scfa.methods.turns import Speaking
from scfa.model.covariance import Factors, diagonal, mean_diagonal
from scfa.model.problem import Problem
from scfa.spectra.smoothing import blur
from scfa.spectra.timing import frame_centres, frame_of_subframes


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording in pieces of one segment each."""
    segment = round(max(plan.timing.segment, tuning.LEAST_SEGMENT) * plan.recording.rate)
    separate_piece = partial(_separate_piece, plan)
    return in_pieces(plan, separate_piece, min(plan.recording.longest_piece, segment))


def _separate_piece(plan: Plan, audio: np.ndarray, places: np.ndarray) -> Separated:
    """Separate (mics, samples), which are these (samples,) of the recording, into the sources that are heard there."""
    recording, stft, found = plan.recording, plan.stft, plan.found
    audio = (audio / recording.gains[:, None]).astype(np.float32)
    directions = found.heard(places[0], places[-1] + 1)

    progress.advance("Removing the reverberant tail", 0.0)
    predicts = plan.settings.predicts
    dry = remove_tail(audio, recording.rate) if predicts else audio
    spectra = stft.analyse(dry)
    level = normalise(spectra)
    frame = frame_of_subframes(spectra.shape[1], plan.per_frame)
    tail = stft.analyse(audio - dry) * (level**-0.5).astype(np.float32)[:, None, None] if predicts else None
    room = learn_room(spectra, tail, frame, stft.freqs, plan.coherence if plan.scene.geometry_fits else None)
    known = directions[~found.is_spare[found.source_of[directions]] & ~np.isnan(found.fronts.delays[directions, 0])]
    room = room.without_sources(
        found.fronts[known].response(stft.freqs), stft.freqs, found.is_speech[found.source_of[known]]
    )
    del tail

    progress.advance("Fitting the model", 0.4)
    centres = frame_centres(stft, frame)
    factors, columns, speaking = _fit(plan, spectra, room, directions, places.take(centres, mode="clip"))

    progress.advance("Filtering", 0.8)
    # `dereverb` also keeps the sounds that no column stands for, such as a door, and those pass through the talkers'.
    active = speaking.active(factors) | (plan.job == "dereverb")
    sources, first = np.unique(columns.sources, return_index=True)
    members = columns.sources == sources[:, None]
    images = _filter(plan, spectra, level, factors, room, frame, columns.sources, active[frame])
    signals = return_notes(stft.synthesise_images(images, audio.shape[1]), found.is_speech[sources], recording.rate)
    if plan.settings.removes_all_noise:
        progress.advance("Cleaning the talkers", 0.9)
        speaks = [np.interp(np.arange(audio.shape[1]), centres, active @ own) == 1 for own in members]
        clean_talkers(plan, signals, sources, speaks, ~(members @ ~columns.is_heard), audio, dry)
    presence = speaking.presence(factors)[first]
    factors = factors.scaled(level)
    loudest = np.where(members[..., None], factors.activity, -1).argmax(1)
    return Separated(
        images=signals * recording.gains[plan.image_mics, None],
        factors=factors,
        activity=members @ factors.activity,
        centres=centres,
        azimuths=found.azimuths[sources],
        sources=sources,
        outputs=sources,
        presence=presence,
        tracks=found.fronts.azimuths[columns.directions[loudest]],
    )


def _fit(
    plan: Plan, spectra: np.ndarray, room: Room, directions: np.ndarray, centres: np.ndarray
) -> tuple[Factors, Columns, Speaking]:
    """Fit columns for these directions, and return those that are left: a spare one that is a part of another goes."""
    objective = plan.settings.objective
    reference = plan.recording.reference
    freqs = plan.stft.freqs
    whiten = whitener(room.coherence)
    task, steady = bins_per_task(spectra), room.steady
    fitted = slice(int(np.searchsorted(freqs, SPEECH_BAND, "right")))

    def ratf_of(shares: np.ndarray, band: slice) -> np.ndarray:
        def ratf_in(bins: slice) -> np.ndarray:
            cpsd = fit_ready_covariances(spectra[band][bins], plan.per_frame, objective)
            return ratf_from_shares(cpsd, shares[None], reference)

        return np.concatenate(map_chunks(ratf_in, len(spectra[band]), task))

    def problem_of(bins: slice) -> Problem:
        cpsd = fit_ready_covariances(spectra[bins], plan.per_frame, objective)
        return room[bins].pose(cpsd, len(columns), reference, objective, at_once)

    columns = choose_columns(plan, directions, centres, ratf_of, whiten)
    while True:
        speaking = Speaking(plan, columns, centres, steady)
        at_once = min(len(np.unique(columns.sources)), plan.found.most_at_once)
        guide = Guide(reference, freqs, whiten, columns.ratf.transpose(1, 2, 0), columns.is_heard, speaking.active)
        is_spare = plan.found.is_spare[columns.sources]
        are_heard = columns.is_heard.any() and (columns.is_heard == columns.pauses).all() and not is_spare.any()
        factors = fit_segment(problem_of, guide[fitted], task, steady=steady[fitted], are_heard=bool(are_heard))
        limits = np.where(np.isnan(columns.ratf[:, 0, reference]), tuning.SAME_TALKER_UNKNOWN, tuning.SAME_TALKER)
        closeness = level_correlations(factors).max(1) / limits * is_spare
        if closeness.max() < 1:
            return extend_upwards(factors, problem_of, guide, task, steady), columns, speaking
        columns = columns.without(closeness.argmax())


def level_correlations(factors: Factors) -> np.ndarray:
    """Return the correlation over time between each two sources' levels, as a mean over bands, with a zero diagonal."""
    own = factors.source_powers * power(factors.ratf).mean(1, keepdims=True)
    levels = np.sqrt(np.add.reduceat(own, np.arange(0, len(own), max(len(own) // tuning.LEVEL_BANDS, 1))))
    levels = levels - levels.mean(1, keepdims=True)
    products = (levels.swapaxes(1, 2) @ levels).sum(0)
    scale = np.sqrt(diagonal(products)) + TINY
    return products / scale / scale[:, None] * (1 - np.eye(len(scale)))


def _filter(
    plan: Plan,
    spectra: np.ndarray,
    level: np.ndarray,
    factors: Factors,
    room: Room,
    frame: np.ndarray,
    sources: np.ndarray,
    active: np.ndarray,
) -> np.ndarray:
    """Return the (bins, sub-frames, sources, mics) images, at the (bins,) level that the spectra had.

    `sources` are the columns' sources, and `active` marks the (sub-frames, columns) that may have power.
    """
    outputs, output_of = np.unique(sources, return_inverse=True)
    is_speech = plan.found.is_speech[sources]
    images = np.empty((*spectra.shape[:2], len(outputs), len(plan.image_mics)), np.complex64)
    in_use = np.vstack([active.T, np.ones(len(active))])
    # A dry room has no early reflections either, and a spill would only let the other sources in.
    late_share = np.median(factors.late_power.sum(1) / (factors.source_powers.sum((1, 2)) + TINY))
    spill = min(spill_among(max(active.sum(1).mean(), 1)), tuning.MOST_SPILL_PER_LATE * float(late_share))

    def filter_bins(bins: slice) -> None:
        noise = room[bins].without_sources(factors.ratf[bins], plan.stft.freqs[bins], is_speech)
        model = SpatialModel.of(factors[bins], noise.coherence, noise.background, spill)
        tiles, tile_level = TileFilter(spectra[bins], model), mean_power(spectra[bins])
        late_cap = replace(noise, tail=noise.tail[:, frame]).late_cap(blur(tile_level, 1))
        start = blur(factors.powers[bins].swapaxes(1, 2).take(frame, 2), 2)
        whole = tile_level[:, None] / np.c_[power(model.ratf).mean(1), mean_diagonal(model.coherence)][..., None]
        powers = refit_powers(tiles, start, whole, late_cap, tuning.REFITS, in_use)
        if plan.settings.removes_all_noise:
            filtered = tiles.images(powers, output_of, plan.image_mics)
        else:
            options = plan.image_mics, plan.settings.filter, plan.settings.floor
            columns = extract(spectra[bins], model, powers.swapaxes(1, 2), *options)
            filtered = np.einsum("ftcm,cs->ftsm", columns, np.eye(len(outputs))[output_of], optimize=True)
        images[bins] = filtered * np.sqrt(level[bins, None, None, None])

    map_chunks(filter_bins, len(spectra), bins_per_task(spectra))
    return images
