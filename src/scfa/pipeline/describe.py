"""Fit one of the paper's methods along a recording, segment by segment, and filter with it as the paper does."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.compute.threads import map_ahead, map_chunks
from scfa.filters.prediction import remove_tail
from scfa.filters.wiener import SpatialModel, all_powers, extract
from scfa.model.covariance import Factors
from scfa.model.problem import Problem, pose
from scfa.pipeline.enhance import Separated
from scfa.pipeline.online import SlidingFit
from scfa.pipeline.plan import Plan
from scfa.pipeline.room import frame_means
from scfa.pipeline.segment import (
    NOISE_FLOOR,
    Guide,
    bins_per_task,
    fit_ready_covariances,
    fit_segment,
    normalise,
)
from scfa.sources.alignment import power_shares, whitener
from scfa.sources.roster import Roster
from scfa.spectra.timing import frame_of_subframes

Reader = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
_Run = tuple[int, np.ndarray, np.ndarray, np.ndarray]  # its first frame, and what `Describer._spectra` gives

_LAST_STEPS = 30
_ONLINE_FRAMES = 32


@dataclass(frozen=True)
class Stretch:
    """The frames that one fit speaks for: a whole segment or, online, its newest frame.

    Attributes:
        first: The number of the first sub-frame.
        spectra: (bins, sub-frames, mics), normalised.
        level: The (bins,) power that they were divided by.
        frame: Each sub-frame's frame in the stretch.
        factors: In the units of `spectra`. The PSDs of digital silence are zero.
    """

    first: int
    spectra: np.ndarray
    level: np.ndarray
    frame: np.ndarray
    factors: Factors


class Describer:
    """Fits the plan's method to `length` samples that `read` gives, as `Recording.read` does."""

    def __init__(self, plan: Plan, read: Reader, length: int) -> None:
        self._plan, self._read = plan, read
        self._subframes = plan.stft.count(length)
        self._frames = max(self._subframes // plan.per_frame, 1)
        recording, freqs, signs = plan.recording, plan.stft.freqs, plan.recording.signs
        self.coherence = None if plan.coherence is None else plan.coherence * np.outer(signs, signs)
        whiten = whitener(np.eye(len(signs))[None] if self.coherence is None else self.coherence)
        self.guide = Guide.towards(plan.found, plan.sources, recording.reference, freqs, whiten, signs)
        self._roster = Roster(plan.sources)

    def stretches(self) -> Iterator[Stretch]:
        """Yield the fits in order of time. Together they cover each sub-frame once."""
        if self._plan.settings.online:
            yield from self._online()
            return
        count = -(-self._frames // self._plan.frames_per_segment)
        for index, (start, stop) in enumerate(pairwise(np.linspace(0, self._frames, count + 1).round().astype(int))):
            progress.advance("Fitting the model", index / count)
            spectra, frame, live = self._spectra(start, stop)
            level = normalise(spectra)
            factors = self._fit(spectra, live) if live.any() else self._nothing()
            yield Stretch(start * self._plan.per_frame, spectra, level, frame, _spread(factors, live))

    def pose(self, cpsd: np.ndarray, bins: slice) -> Problem:
        """Pose the plan's problem for the covariances of some bins."""
        plan = self._plan
        return pose(
            cpsd,
            plan.sources,
            plan.method,
            plan.settings.objective,
            coherence=None if self.coherence is None else self.coherence[bins],
            distances=plan.distances,
            reference=plan.recording.reference,
            subframe=plan.stft.length / plan.stft.rate,
        )

    def _spectra(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the spectra of some frames, each sub-frame's frame, and which frames hold sound."""
        stft, per_frame = self._plan.stft, self._plan.per_frame
        last = self._subframes if stop == self._frames else stop * per_frame
        audio, mask = self._read((start * per_frame - stft.overlap + 1) * stft.hop, last * stft.hop)
        spectra = stft.analyse_within(audio.astype(np.float32))
        frame = frame_of_subframes(spectra.shape[1], per_frame)
        heard = np.convolve(mask.reshape(-1, stft.hop).mean(1), stft.window[stft.hop // 2 :: stft.hop], "valid")
        return spectra, frame, frame_means(heard[None], frame)[0] > 0.3 * stft.window[stft.hop // 2 :: stft.hop].sum()

    def _covariances(self, spectra: np.ndarray, live: np.ndarray) -> np.ndarray:
        return fit_ready_covariances(spectra, self._plan.per_frame, self._plan.settings.objective)[:, live]

    def _fit(self, spectra: np.ndarray, live: np.ndarray) -> Factors:
        def problem_of(bins: slice) -> Problem:
            return self.pose(self._covariances(spectra[bins], live), bins)

        return self._seated(fit_segment(problem_of, self.guide, bins_per_task(spectra), last_steps=_LAST_STEPS))

    def _seated(self, factors: Factors) -> Factors:
        """Without directions to go by, keep the order that the sources had in the earlier segments."""
        if self.guide.steering is not None or factors.sources == 1:
            return factors
        seats = self._roster.seat(factors.ratf, power_shares(factors, quiet=0.1).mean(1), self.guide.whiten)
        return factors.permuted(np.argsort(seats)[None])

    def _nothing(self) -> Factors:
        bins, mics, sources = len(self.guide.freqs), len(self._plan.recording.channels), self._plan.sources
        ratf = np.ones((bins, mics, sources), complex) if self.guide.steering is None else self.guide.steering
        return Factors(ratf, np.zeros((bins, 0, sources + self._plan.method.late)), np.zeros((bins, 1)))

    def _online(self) -> Iterator[Stretch]:
        """Yield the first segment whole, and then one frame for each slide. Silent frames do not enter a segment."""
        plan, per_frame = self._plan, self._plan.per_frame
        frames = min(plan.frames_per_segment, self._frames)
        sliding = SlidingFit(self.pose, plan.sources, frames, plan.recording.reference, plan.settings.seed)
        level = normalise(plan.stft.analyse(plan.recording.survey[:1].astype(np.float32)))

        def slide(run: _Run) -> tuple[_Run, list[Factors]]:
            _, spectra, _, live = run
            spectra *= (level**-0.5).astype(np.float32)[:, None, None]
            return run, sliding.extend(self._covariances(spectra, live)) if live.any() else []

        spans = pairwise([*range(0, self._frames, _ONLINE_FRAMES), self._frames])
        runs = ((start, *self._spectra(start, stop)) for start, stop in spans)
        factors, waiting = self._nothing(), []
        for (start, spectra, frame, live), fits in map_ahead(slide, runs):
            progress.advance("Fitting the model", start / self._frames)
            ending = dict(zip(np.flatnonzero(live)[::-1], reversed(fits), strict=False))
            for t, is_live in enumerate(live):
                waiting.append((start + t, spectra[:, frame == t], is_live))
                pending = np.array([entry[2] for entry in waiting])
                if t in ending:
                    factors = self._seated(self.guide.aligned(ending[t], guided=False))
                elif pending.any() and start + t < self._frames - 1:
                    continue
                joined = np.concatenate([entry[1] for entry in waiting], axis=1)
                if t not in ending and pending.any():
                    # The recording ends before it has filled one segment with sound.
                    factors = self._fit(joined, pending)
                newest = replace(factors, powers=factors.powers[:, factors.powers.shape[1] - pending.sum() :])
                frames_of = frame_of_subframes(joined.shape[1], per_frame)
                yield Stretch(waiting[0][0] * per_frame, joined, level, frames_of, _spread(newest, pending))
                waiting = []


def _spread(factors: Factors, live: np.ndarray) -> Factors:
    """Give the frames that were left out of a fit PSDs of zero."""
    powers = np.zeros((len(factors.powers), len(live), factors.powers.shape[2]))
    powers[:, live] = factors.powers
    return replace(factors, powers=powers)


def filter_as_published(audio: np.ndarray, plan: Plan) -> Separated:
    """Separate (mics, samples) with the plan's method, and with one filter for each frame."""
    settings, length = plan.settings, audio.shape[1]
    if settings.predicts:
        audio = remove_tail(audio.astype(np.float32), plan.recording.rate)

    def read(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        places = np.arange(start, stop)
        inside = (places >= 0) & (places < length)
        return audio[:, places.clip(0, length - 1)] * inside, inside

    def filter_stretch(stretch: Stretch) -> np.ndarray:
        def filter_bins(bins: slice) -> np.ndarray:
            factors, coherence = stretch.factors[bins], describer.coherence
            floor = NOISE_FLOOR * np.eye(len(audio))
            model = SpatialModel.of(factors, None if coherence is None else coherence[bins], floor)
            powers = all_powers(factors)[:, stretch.frame]
            images = extract(stretch.spectra[bins], model, powers, plan.image_mics, settings.filter, settings.floor)
            return (images * np.sqrt(stretch.level[bins, None, None, None])).astype(np.complex64)

        return np.concatenate(map_chunks(filter_bins, len(stretch.spectra), 2 * bins_per_task(stretch.spectra)))

    describer, parts = Describer(plan, read, length), []
    for stretch in describer.stretches():
        parts.append(filter_stretch(stretch))
    images = np.concatenate(parts, axis=1)
    signals = plan.stft.synthesise(images.reshape(*images.shape[:2], -1), length).reshape(plan.sources, -1, length)
    presence = power_shares(stretch.factors, quiet=0.1).mean(1)
    return Separated(signals, describer.guide.azimuths, stretch.factors.ratf, presence, describer.guide.whiten)
