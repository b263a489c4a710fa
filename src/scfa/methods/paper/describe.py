"""Fit one of the paper's methods along a recording, segment by segment."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from scfa import progress
from scfa.compute.threads import map_ahead
from scfa.fitting.alignment import whitener
from scfa.fitting.segment import (
    Guide,
    bins_per_task,
    fit_ready_covariances,
    fit_segment,
    normalise,
)
from scfa.methods import tuning
from scfa.methods.paper.online import OnlineFit
from scfa.methods.plan import Plan
from scfa.model.covariance import Factors
from scfa.model.problem import Problem, pose
from scfa.spectra.timing import frame_means, frame_of_subframes

Reader = Callable[[int, int], tuple[np.ndarray, np.ndarray]]
_Run = tuple[int, np.ndarray, np.ndarray, np.ndarray]  # its first frame, and what `SegmentFitter._spectra` gives


class _Frame(NamedTuple):
    """One frame of the online scheme, with the fit of the segment that ends on it, if one does."""

    number: int
    spectra: np.ndarray
    is_sounding: bool
    fit: Factors | None


@dataclass(frozen=True)
class FittedFrames:
    """The frames that one fit gives the parameters of: a whole segment or, online, its newest frame.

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


class SegmentFitter:
    """Fits the plan's method to `length` samples that `read` gives, as `Recording.read` does."""

    def __init__(self, plan: Plan, read: Reader, length: int) -> None:
        self._plan = plan
        self._read = read
        self._subframes = plan.model.stft.count(length)
        self._frames = max(self._subframes // plan.model.per_frame, 1)
        signs = plan.recording.signs
        self.coherence = None if plan.model.coherence is None else plan.model.coherence * np.outer(signs, signs)
        whiten = whitener(np.eye(len(signs))[None] if self.coherence is None else self.coherence)
        reference = plan.recording.reference
        freqs = plan.model.stft.freqs
        steering = plan.found.steering[plan.found.main]
        self.guide = Guide(reference, freqs, whiten, steering.ratf(freqs, reference, plan.recording.gains[:, None]))

    def stretches(self) -> Iterator[FittedFrames]:
        """Yield the fits in order of time. Together they cover each sub-frame once."""
        if self._plan.settings.online:
            yield from self._online()
            return
        count = -(-self._frames // self._plan.model.frames_per_segment)
        for index, (start, stop) in enumerate(pairwise(np.linspace(0, self._frames, count + 1).round().astype(int))):
            progress.advance("Fitting the model", index / count)
            spectra, frame, sounding = self._spectra(start, stop)
            level = normalise(spectra)
            factors = self._fit(spectra, sounding) if sounding.any() else self._empty_fit()
            yield FittedFrames(
                start * self._plan.model.per_frame, spectra, level, frame, _with_silent_frames(factors, sounding)
            )

    def pose(self, cpsd: np.ndarray, bins: slice) -> Problem:
        """Pose the plan's problem for the covariances of some bins."""
        plan = self._plan
        return pose(
            cpsd,
            plan.sources,
            plan.model.method,
            plan.settings.objective,
            coherence=None if self.coherence is None else self.coherence[bins],
            distances=plan.model.distances,
            reference=plan.recording.reference,
            subframe=plan.model.stft.length / plan.model.stft.rate,
        )

    def _spectra(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the spectra of some frames, each sub-frame's frame, and which frames hold sound."""
        stft, per_frame = self._plan.model.stft, self._plan.model.per_frame
        last = self._subframes if stop == self._frames else stop * per_frame
        audio, mask = self._read((start * per_frame - stft.overlap + 1) * stft.hop, last * stft.hop)
        spectra = stft.analyse_within(audio.astype(np.float32))
        frame = frame_of_subframes(spectra.shape[1], per_frame)
        # A frame holds sound if enough of its sub-frames' windows covers samples that are not digital silence.
        window = stft.window[stft.hop // 2 :: stft.hop]
        coverage = np.convolve(mask.reshape(-1, stft.hop).mean(1), window, "valid")
        return spectra, frame, frame_means(coverage[None], frame)[0] > tuning.LEAST_SOUNDING * window.sum()

    def _covariances(self, spectra: np.ndarray, sounding: np.ndarray) -> np.ndarray:
        return fit_ready_covariances(spectra, self._plan.model.per_frame, self._plan.settings.objective)[:, sounding]

    def _fit(self, spectra: np.ndarray, sounding: np.ndarray) -> Factors:
        def problem_of(bins: slice) -> Problem:
            return self.pose(self._covariances(spectra[bins], sounding), bins)

        return fit_segment(problem_of, self.guide, bins_per_task(spectra), last_steps=tuning.PAPER_LAST_STEPS)

    def _empty_fit(self) -> Factors:
        bins, _, sources = self.guide.start_ratf.shape
        ratf = np.nan_to_num(self.guide.start_ratf, nan=1)
        return Factors(ratf, np.zeros((bins, 0, sources + self._plan.model.method.late)), np.zeros((bins, 1)))

    def _online(self) -> Iterator[FittedFrames]:
        """Yield the first segment whole, and then one frame for each slide. Silent frames do not enter a segment."""
        per_frame = self._plan.model.per_frame
        level = normalise(self._plan.model.stft.analyse(self._plan.recording.excerpts[None]))
        factors = self._empty_fit()
        # These frames have not been yielded yet, because no segment has ended on or after them.
        waiting: list[_Frame] = []
        for frame in self._slide(level):
            waiting.append(frame)
            sounding = np.array([each.is_sounding for each in waiting])
            if frame.fit is None and sounding.any() and frame.number < self._frames - 1:
                continue
            spectra = np.concatenate([each.spectra for each in waiting], axis=1)
            if frame.fit is not None:
                factors = self.guide.aligned(frame.fit, guided=False)
            elif sounding.any():
                # The recording ends before it has filled one segment with sound.
                factors = self._fit(spectra, sounding)
            newest = replace(factors, powers=factors.powers[:, factors.powers.shape[1] - sounding.sum() :])
            frames = frame_of_subframes(spectra.shape[1], per_frame)
            yield FittedFrames(
                waiting[0].number * per_frame, spectra, level, frames, _with_silent_frames(newest, sounding)
            )
            waiting = []

    def _slide(self, level: np.ndarray) -> Iterator[_Frame]:
        """Slide the segment along the recording, whose bins have this (bins,) power, and yield every frame."""
        plan = self._plan
        frames = min(plan.model.frames_per_segment, self._frames)
        online = OnlineFit(self.pose, plan.sources, frames, plan.recording.reference, plan.settings.seed)

        def fit_run(run: _Run) -> tuple[_Run, list[Factors]]:
            _, spectra, _, sounding = run
            spectra *= (level**-0.5).astype(np.float32)[:, None, None]
            return run, online.extend(self._covariances(spectra, sounding)) if sounding.any() else []

        spans = pairwise([*range(0, self._frames, tuning.ONLINE_FRAMES), self._frames])
        runs = ((start, *self._spectra(start, stop)) for start, stop in spans)
        for (start, spectra, frame, sounding), fits in map_ahead(fit_run, runs):
            progress.advance("Fitting the model", start / self._frames)
            # Each fit belongs to the frame that its segment ends on. Those are the last frames of the run with sound.
            ending = dict(zip(np.flatnonzero(sounding)[::-1].tolist(), reversed(fits), strict=False))
            for t, is_sounding in enumerate(sounding):
                yield _Frame(start + t, spectra[:, frame == t], is_sounding, ending.get(t))


def _with_silent_frames(factors: Factors, sounding: np.ndarray) -> Factors:
    """Give the frames that were left out of a fit PSDs of zero."""
    powers = np.zeros((len(factors.powers), len(sounding), factors.powers.shape[2]))
    powers[:, sounding] = factors.powers
    return replace(factors, powers=powers)
