"""The default method: WPE, then SCFA, then a Wiener filter with PSDs for each sub-frame."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scfa import progress
from scfa.compute.numerics import TINY, mean_power, power
from scfa.compute.threads import map_chunks
from scfa.filters.beamformer import follow_talker
from scfa.filters.pauses import remove_pause_noise
from scfa.filters.prediction import remove_tail
from scfa.filters.wiener import SpatialModel, extract, spill_among
from scfa.fitting.alignment import whitener
from scfa.fitting.powers import refit_powers
from scfa.fitting.room import Room, learn_room
from scfa.fitting.segment import Guide, bins_per_task, fit_ready_covariances, fit_segment, normalise
from scfa.methods import tuning
from scfa.methods.interface import Separated
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.spectra.smoothing import blur
from scfa.spectra.timing import frame_centres, frame_of_subframes


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording in pieces of one segment each."""
    segment = round(max(plan.timing.segment, tuning.LEAST_SEGMENT) * plan.recording.rate)
    separate_piece = partial(_separate_piece, plan)
    return in_pieces(plan, separate_piece, min(plan.recording.longest_piece, segment))


def _separate_piece(plan: Plan, audio: np.ndarray, start: int, stop: int) -> Separated:
    """Separate (mics, samples) with a column for each direction that is heard in them."""
    recording, stft = plan.recording, plan.stft
    audio = (audio / recording.gains[:, None]).astype(np.float32)
    columns = plan.found.heard(start, stop)

    progress.advance("Removing the reverberant tail", 0.0)
    predicts = plan.settings.predicts
    dry = remove_tail(audio, recording.rate) if predicts else audio
    spectra = stft.analyse(dry)
    level = normalise(spectra)
    frame = frame_of_subframes(spectra.shape[1], plan.per_frame)
    tail = stft.analyse(audio - dry) * (level**-0.5).astype(np.float32)[:, None, None] if predicts else None
    room = learn_room(spectra, tail, frame, stft.freqs, plan.coherence if plan.scene.geometry_fits else None)
    known = columns[~_is_spare(plan, columns)]
    room = room.without_sources(plan.found.fronts[known].response(stft.freqs), stft.freqs, _is_speech(plan, known))
    del tail

    progress.advance("Fitting the model", 0.4)
    factors, columns = _fit(plan, spectra, room, columns)

    progress.advance("Filtering", 0.8)
    images = _filter(plan, spectra, level, factors, room, frame, _is_speech(plan, columns))
    signals = stft.synthesise_images(images, audio.shape[1])
    sources = plan.found.source_of[columns]
    if plan.settings.removes_all_noise:
        progress.advance("Cleaning the talkers", 0.9)
        talkers = np.unique(sources[_is_speech(plan, columns)])
        for talker in talkers:
            first, *others = np.flatnonzero(sources == talker)
            signals[first] = _refined(plan, signals[[first, *others]].sum(0), audio, dry, is_alone=len(talkers) == 1)
            signals[others] = 0
    signals = signals * recording.gains[plan.image_mics, None]
    factors = factors.scaled(level)
    centres = frame_centres(stft, frame)
    return Separated(signals, factors, factors.activity, centres, plan.found.azimuths[sources], sources, sources)


def _refined(plan: Plan, talker: np.ndarray, audio: np.ndarray, dry: np.ndarray, *, is_alone: bool) -> np.ndarray:
    """Make a talker's (mics, samples) cleaner, given the recording before and after WPE."""
    reference, rate = plan.recording.reference, plan.recording.rate
    row = plan.image_mics.index(reference)
    # The beamformer distorts less than the Wiener filter, but would let other talkers in.
    if is_alone and (plan.denoiser or plan.job == "enhance"):
        followed = follow_talker(dry, talker[row], reference, plan.image_mics, rate)
        talker = talker + (tuning.FOLLOWED_DENOISED_SHARE if plan.denoiser else tuning.FOLLOWED_SHARE) * (
            followed - talker
        )
    if plan.denoiser:
        return talker
    return remove_pause_noise(talker, row, audio[reference], rate)


def _is_speech(plan: Plan, columns: np.ndarray) -> np.ndarray:
    return plan.found.is_speech[plan.found.source_of[columns]]


def _is_spare(plan: Plan, columns: np.ndarray) -> np.ndarray:
    return np.isin(columns, plan.found.main[plan.found.is_spare])


def _fit(plan: Plan, spectra: np.ndarray, room: Room, columns: np.ndarray) -> tuple[Factors, np.ndarray]:
    """Fit these directions, and return those that are left: a spare one that only takes a part of another goes."""
    objective = plan.settings.objective
    reference = plan.recording.reference
    freqs = plan.stft.freqs
    whiten = whitener(room.coherence)

    def problem_of(bins: slice) -> Problem:
        cpsd = fit_ready_covariances(spectra[bins], plan.per_frame, objective)
        return room[bins].pose(cpsd, len(columns), reference, objective)

    while True:
        guide = Guide(reference, freqs, whiten, plan.found.fronts[columns].ratf(freqs, reference))
        factors = fit_segment(problem_of, guide, bins_per_task(spectra), steady=room.steady)
        limits = np.where(np.isnan(guide.steering[0, reference]), tuning.SAME_TALKER_UNKNOWN, tuning.SAME_TALKER)
        closeness = level_correlations(factors).max(1) / limits * _is_spare(plan, columns)
        if closeness.max() < 1:
            return factors, columns
        columns = np.delete(columns, closeness.argmax())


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
    is_speech: np.ndarray,
) -> np.ndarray:
    """Return the (bins, sub-frames, sources, mics) images, at the (bins,) level that the spectra had."""
    images = np.empty((*spectra.shape[:2], factors.sources, len(plan.image_mics)), np.complex64)
    # A dry room has no early reflections either, and a spill would only let the other sources in.
    late_share = np.median(factors.late_power.sum(1) / (factors.source_powers.sum((1, 2)) + TINY))
    spill = min(spill_among(factors.sources), tuning.MOST_SPILL_PER_LATE * float(late_share))

    def filter_bins(bins: slice) -> None:
        noise = room[bins].without_sources(factors.ratf[bins], plan.stft.freqs[bins], is_speech)
        model = SpatialModel.of(factors[bins], noise.coherence, noise.background, spill)
        tiles = spectra[bins].astype(complex)
        tile_level = mean_power(tiles)
        late_cap = replace(noise, tail=noise.tail[:, frame]).late_cap(blur(tile_level, 1))
        start = blur(factors.powers[bins][:, frame], 1)
        powers = refit_powers(tiles, model, start, tile_level, late_cap, tuning.REFITS)
        filtered = extract(tiles, model, powers, plan.image_mics, plan.settings.filter, plan.settings.floor)
        images[bins] = filtered * np.sqrt(level[bins, None, None, None])

    map_chunks(filter_bins, len(spectra), bins_per_task(spectra))
    return images
