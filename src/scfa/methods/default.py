"""The default method: WPE, then SCFA, then a Wiener filter with PSDs for each sub-frame."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from scfa import progress
from scfa.compute.numerics import TINY, mean_power, power
from scfa.compute.threads import map_chunks
from scfa.filters.prediction import remove_tail
from scfa.filters.wiener import SpatialModel, extract, spill_among
from scfa.fitting.alignment import presence, whitener
from scfa.fitting.powers import refit_powers
from scfa.fitting.room import Room, learn_room
from scfa.fitting.segment import Guide, bins_per_task, fit_ready_covariances, fit_segment, normalise
from scfa.methods import tuning
from scfa.methods.interface import Separated
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.model.steering import steering
from scfa.scene.linking import SourceLinker
from scfa.scene.locate import Directions, locate
from scfa.spectra.smoothing import blur
from scfa.spectra.timing import frame_centres, frame_of_subframes


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording in pieces of one segment each."""
    segment = round(max(plan.timing.segment, tuning.LEAST_SEGMENT) * plan.recording.rate)
    separate_piece = partial(_separate_piece, plan, SourceLinker(plan.sources))
    return in_pieces(plan, separate_piece, min(plan.recording.longest_piece, segment))


def _separate_piece(plan: Plan, linker: SourceLinker, audio: np.ndarray) -> Separated:
    """Separate (mics, samples) into the plan's sources, or into fewer if the piece holds fewer."""
    recording, stft = plan.recording, plan.stft
    audio = (audio / recording.gains[:, None]).astype(np.float32)
    progress.advance("Finding the talkers", 0.0)
    is_whole = audio.shape == recording.survey.shape and recording.length <= recording.longest_piece
    found = plan.scene.directions if is_whole else locate(audio, recording.rate, plan.scene.positions)

    progress.advance("Removing the reverberant tail", 0.1)
    predicts = plan.settings.predicts
    dry = remove_tail(audio, recording.rate) if predicts else audio
    spectra = stft.analyse(dry)
    level = normalise(spectra)
    frame = frame_of_subframes(spectra.shape[1], plan.per_frame)
    tail = stft.analyse(audio - dry) * (level**-0.5).astype(np.float32)[:, None, None] if predicts else None
    room = learn_room(spectra, tail, frame, stft.freqs, plan.coherence if plan.scene.geometry_fits else None)
    room = room.without_sources(steering(found.delays[: found.talkers], stft.freqs), stft.freqs)
    del tail

    progress.advance("Fitting the model", 0.4)
    factors, guide = _fit(plan, spectra, room, found)

    progress.advance("Filtering", 0.8)
    images = _filter(plan, spectra, level, factors, room, frame)
    signals = stft.synthesise_images(images, audio.shape[1]) * recording.gains[plan.image_mics, None]
    outputs = np.arange(factors.sources)
    if not plan.summed:
        outputs = linker.link(factors.ratf, presence(factors, room.steady), guide.whiten)
    factors = factors.scaled(level)
    return Separated(signals, factors, factors.activity, frame_centres(stft, frame), guide.azimuths, outputs)


def _fit(plan: Plan, spectra: np.ndarray, room: Room, found: Directions) -> tuple[Factors, Guide]:
    """Fit the plan's sources, and then fewer for as long as two of them are one talker."""
    settings = plan.settings
    reference = plan.recording.reference
    whiten = whitener(room.coherence)

    def problem_of(bins: slice) -> Problem:
        cpsd = fit_ready_covariances(spectra[bins], plan.per_frame, settings.objective)
        return room[bins].pose(cpsd, sources, reference, settings.objective)

    # A sum may hold any number of sources, so each piece gets as many as are counted in it.
    sources = min(found.talkers, plan.most_sources) if plan.summed and settings.sources is None else plan.sources
    while True:
        guide = found.guide(sources, reference, plan.stft.freqs, whiten, np.ones(spectra.shape[2]))
        factors = fit_segment(problem_of, guide, bins_per_task(spectra), steady=room.steady)
        if sources == 1 or (sources <= found.talkers and (settings.sources or settings.target is not None)):
            return factors, guide
        if closest_pair(factors) < (tuning.SAME_TALKER if sources > found.talkers else tuning.SAME_COUNTED_TALKER):
            return factors, guide
        sources -= 1


def closest_pair(factors: Factors) -> float:
    """Return the highest correlation over time between two sources' levels, as a mean over bands."""
    own = factors.source_powers * power(factors.ratf).mean(1, keepdims=True)
    levels = np.sqrt(np.add.reduceat(own, np.arange(0, len(own), max(len(own) // tuning.LEVEL_BANDS, 1))))
    levels = levels - levels.mean(1, keepdims=True)
    products = (levels.swapaxes(1, 2) @ levels).sum(0)
    scale = np.sqrt(diagonal(products)) + TINY
    return float(np.tril(products / scale / scale[:, None], -1).max())


def _filter(
    plan: Plan, spectra: np.ndarray, level: np.ndarray, factors: Factors, room: Room, frame: np.ndarray
) -> np.ndarray:
    """Return the (bins, sub-frames, sources, mics) images, at the (bins,) level that the spectra had."""
    images = np.empty((*spectra.shape[:2], factors.sources, len(plan.image_mics)), np.complex64)

    def filter_bins(bins: slice) -> None:
        noise = room[bins].without_sources(factors.ratf[bins], plan.stft.freqs[bins])
        model = SpatialModel.of(factors[bins], noise.coherence, noise.background, spill_among(factors.sources))
        tiles = spectra[bins].astype(complex)
        tile_level = mean_power(tiles)
        late_cap = replace(noise, tail=noise.tail[:, frame]).late_cap(blur(tile_level, 1))
        start = blur(factors.powers[bins][:, frame], 1)
        powers = refit_powers(tiles, model, start, tile_level, late_cap, tuning.REFITS)
        filtered = extract(tiles, model, powers, plan.image_mics, plan.settings.filter, plan.settings.floor)
        images[bins] = filtered * np.sqrt(level[bins, None, None, None])

    map_chunks(filter_bins, len(spectra), bins_per_task(spectra))
    return images
