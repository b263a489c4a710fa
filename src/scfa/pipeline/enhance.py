"""The default method on one piece of a recording: WPE, then SCFA, then a Wiener filter with PSDs for each sub-frame."""

from dataclasses import dataclass, replace

import numpy as np

from scfa import progress
from scfa.compute.threads import map_chunks
from scfa.filters.prediction import remove_tail
from scfa.filters.wiener import SpatialModel, extract, refit_powers
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.pipeline.plan import Plan
from scfa.pipeline.room import Room, learn_room
from scfa.pipeline.segment import Guide, bins_per_task, fit_ready_covariances, fit_segment, normalise
from scfa.sources.alignment import power_shares, whitener
from scfa.sources.directions import steering
from scfa.sources.locate import locate
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import mean_power, power
from scfa.spectra.timing import frame_of_subframes

SPILL = 0.1
_REFITS = 2
_ROUNDS = 3
# Two sources whose levels rise and fall together more closely than this are one talker. It takes more to overrule the
# count, which stands if the user gave it too or chose a target among its directions.
_SAME_TALKER, _SAME_COUNTED_TALKER = 0.6, 0.75


@dataclass(frozen=True)
class Separated:
    """The sources of one piece.

    Attributes:
        images: (sources, mics, samples), at the microphones that the plan asks for.
        azimuths: (sources,).
        ratf: (bins, mics, sources).
        presence: Each source's mean share of the power in each bin, (bins, sources).
        whiten: From `alignment.whitener`.
    """

    images: np.ndarray
    azimuths: np.ndarray
    ratf: np.ndarray
    presence: np.ndarray
    whiten: np.ndarray


def enhance(audio: np.ndarray, plan: Plan, *, recount: bool = False) -> Separated:
    """Separate (mics, samples) into the plan's sources, or into fewer if the piece holds fewer.

    With `recount`, the piece gets as many sources as are counted in it.
    """
    recording, settings, stft = plan.recording, plan.settings, plan.stft
    audio = (audio / recording.gains[:, None]).astype(np.float32)
    progress.advance("Finding the talkers", 0.0)
    is_whole = audio.shape == recording.survey.shape and recording.length <= recording.longest_piece
    found = plan.found if is_whole else locate(audio, recording.rate, plan.positions)

    progress.advance("Removing the reverberant tail", 0.1)
    dry = remove_tail(audio, recording.rate) if settings.predicts else audio
    spectra = stft.analyse(dry)
    level = normalise(spectra)
    frame = frame_of_subframes(spectra.shape[1], plan.per_frame)
    tail = stft.analyse(audio - dry) * (level**-0.5).astype(np.float32)[:, None, None] if settings.predicts else None
    room = learn_room(spectra, tail, frame, stft.freqs, plan.coherence if recording.geometry_fits else None)
    room = room.without_sources(steering(found.delays[: found.talkers], stft.freqs), stft.freqs)
    whiten, task = whitener(room.coherence), bins_per_task(spectra)
    del tail

    def problem_of(bins: slice) -> Problem:
        cpsd = fit_ready_covariances(spectra[bins], plan.per_frame, settings.objective)
        return room[bins].pose(cpsd, sources, recording.reference, settings.objective)

    progress.advance("Fitting the model", 0.4)
    sources = min(found.talkers, plan.most_sources) if recount else plan.sources
    while True:
        guide = Guide.towards(found, sources, recording.reference, stft.freqs, whiten, np.ones(len(audio)))
        factors = fit_segment(problem_of, guide, task, steady=room.steady, rounds=_ROUNDS)
        if sources == 1 or (sources <= found.talkers and (settings.sources or settings.target is not None)):
            break
        if closest_pair(factors) < (_SAME_TALKER if sources > found.talkers else _SAME_COUNTED_TALKER):
            break
        sources -= 1

    progress.advance("Filtering", 0.8)
    images = np.empty((*spectra.shape[:2], sources, len(plan.image_mics)), np.complex64)

    def filter_bins(bins: slice) -> None:
        noise = room[bins].without_sources(factors.ratf[bins], stft.freqs[bins])
        model = SpatialModel.of(factors[bins], noise.coherence, noise.background, SPILL / sources)
        powers = _subframe_powers(spectra[bins], model, factors[bins], noise, frame)
        filtered = extract(spectra[bins], model, powers, plan.image_mics, settings.filter, settings.floor)
        images[bins] = filtered * np.sqrt(level[bins, None, None, None])

    map_chunks(filter_bins, len(spectra), task)
    signals = stft.synthesise(images.reshape(*spectra.shape[:2], -1), audio.shape[1]).reshape(
        sources, -1, audio.shape[1]
    )
    presence = power_shares(factors, room.steady, quiet=0.1).mean(1)
    return Separated(signals * recording.gains[plan.image_mics, None], guide.azimuths, factors.ratf, presence, whiten)


def closest_pair(factors: Factors) -> float:
    """Return the highest correlation over time between two sources' levels, as a mean over bands."""
    own = factors.source_powers * power(factors.ratf).mean(1, keepdims=True)
    levels = np.sqrt(np.add.reduceat(own, np.arange(0, len(own), max(len(own) // 32, 1))))
    levels = levels - levels.mean(1, keepdims=True)
    products = (levels.swapaxes(1, 2) @ levels).sum(0)
    scale = np.sqrt(diagonal(products)) + 1e-30
    return float(np.tril(products / scale / scale[:, None], -1).max())


def _subframe_powers(
    spectra: np.ndarray, model: SpatialModel, factors: Factors, room: Room, frame: np.ndarray
) -> np.ndarray:
    """Hold the RATFs and the noise, and fit p and γ again at each sub-frame."""
    spectra = spectra.astype(complex)
    level = mean_power(spectra)
    late_cap = replace(room, tail=room.tail[:, frame]).late_cap(blur(level, 1))
    # The refit multiplies, so no PSD may start at zero.
    unit_powers = np.c_[power(factors.ratf).mean(1), np.ones(len(level))]
    powers = blur(factors.powers[:, frame], 1) + 0.02 * level[..., None] / unit_powers[:, None]
    for _ in range(_REFITS):
        powers = refit_powers(spectra, model, powers, late_cap)
    return powers
