"""Run one method along a scene by the paper's online scheme, filter with it, and measure the outcome."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from scfa import progress
from scfa.compute.threads import map_chunks
from scfa.errors import collect_warnings
from scfa.filters.wiener import filter_by_frames
from scfa.fitting.alignment import best_order, whitener
from scfa.fitting.segment import Guide, fit_ready_covariances, normalise
from scfa.lab.baselines import PARRA, ReferenceMethod
from scfa.lab.intelligibility import CleanSpeech
from scfa.lab.measures import PSD_FLOOR, angles_between, hermitian_angle, oracle_permutation, psd_error, segmental_snr
from scfa.lab.scenes import Scene
from scfa.methods.paper.online import OnlineFit
from scfa.methods.settings import Settings
from scfa.model.covariance import Factors
from scfa.model.methods import Method
from scfa.model.problem import Problem, pose
from scfa.recording.recording import ArraySource, Recording
from scfa.scene.count import count_sources
from scfa.scene.scene import find_scene
from scfa.spectra.timing import Framing, frame_of_subframes

REFERENCE, REFERENCE_MINUS_Q, MODIFIED_PARRA = "ref.", "ref. minus q", "m. Parra"
REFERENCES = (REFERENCE, REFERENCE_MINUS_Q)
_TALKERS = 2
_FRAMES_PER_TASK = 16

Scores = dict[str, float]
Row = dict[str, Any]  # A row of the results holds a trial's settings and its scores.


class Trials:
    """The trials on one scene. Its first two sources are talkers, and any other is not. The seed is for the starts."""

    def __init__(self, scene: Scene, seed: int = 0) -> None:
        self._scene, self._seed, self._sources = scene, seed, len(scene.early)
        framing = Framing(scene.timing, scene.rate)
        self._stft, self._per_frame = framing.stft, framing.per_frame
        self._spectra, self._coherence = self._stft.analyse(scene.audio), scene.coherence
        self._references: dict[tuple[type, str], ReferenceMethod] = {}

    def run(self, method: str, frames: int) -> Iterator[tuple[str, Scores]]:
        """Yield the scores with the "oracle" permutation and, if there are several sources, with the "blind" one."""
        segments = self.segments(method, frames)
        present = self._present(frames)
        yield "oracle", self._scores(self._by_oracle(_by_frame(segments)), present, method)
        if self._sources > 1:
            yield "blind", self._scores(self._blindly(segments), present, method)

    def segments(self, name: str, frames: int) -> list[Factors]:
        """Return the fit of each run of `frames` consecutive frames."""
        if name in REFERENCES:
            estimates = self._reference(name)
            starts = range(self._cpsd.shape[1] - frames + 1)
            return [estimates.segment(slice(start, start + frames)) for start in starts]
        method, distances = PARRA if name == MODIFIED_PARRA else Method.named(name), self._scene.distances

        def pose_segment(cpsd: np.ndarray, bins: slice) -> Problem:
            return pose(cpsd, self._sources, method, coherence=self._coherence[bins], distances=distances)

        cpsd, level = self._normalised
        return [
            fit.scaled(level) for fit in OnlineFit(pose_segment, self._sources, frames, seed=self._seed).extend(cpsd)
        ]

    @cached_property
    def unprocessed(self) -> Scores:
        """The scores of the reference microphone's own signal."""
        return self._waveform_scores(np.broadcast_to(self._scene.audio[0], self._scene.early.shape))

    def _reference(self, name: str) -> ReferenceMethod:
        """Return a reference method's estimates for each frame, which all segment lengths share."""
        # The class is part of the key because benchmarks/claim_causes.py swaps it between trials on one scene.
        key = ReferenceMethod, name
        if key not in self._references:
            noise = np.full((len(self._coherence), 1), self._scene.noise_psd)
            self._references[key] = ReferenceMethod(self._cpsd, self._coherence, noise, 0, name == REFERENCE_MINUS_Q)
        return self._references[key]

    @cached_property
    def _normalised(self) -> tuple[np.ndarray, np.ndarray]:
        level = normalise(spectra := self._spectra.copy())
        return fit_ready_covariances(spectra, self._per_frame, "ml"), level

    @cached_property
    def _cpsd(self) -> np.ndarray:
        return self._scene.cpsd

    @cached_property
    def _talkers(self) -> list[CleanSpeech]:
        return [CleanSpeech(clean, self._scene.rate) for clean in self._scene.early[:_TALKERS]]

    @cached_property
    def _guide(self) -> Guide:
        """Find the directions as `scfa.estimate` does. Its advice to a user is of no use here."""
        scene, freqs = self._scene, self._stft.freqs
        with collect_warnings(), progress.hidden():
            recording = Recording(
                ArraySource(scene.audio, scene.rate), Settings(mics=scene.mics).select(len(scene.mics))
            )
            found = count_sources(find_scene(recording), sources=self._sources)
        start_ratf = np.full(scene.ratf.shape, np.nan, complex)
        start_ratf[:, recording.channels] = found.steering[found.main].ratf(freqs, recording.reference)
        return Guide(0, freqs, whitener(self._coherence), start_ratf)

    def _present(self, frames: int) -> np.ndarray:
        """Say, as (frames, bins, sources), whether a source rises above the noise in each frame's segment."""
        peaks = maximum_filter1d(self._scene.source_psd.T, frames, axis=0, origin=(frames - 1) // 2)
        peaks[:frames] = peaks[frames - 1]
        return peaks > self._scene.noise_psd

    def _by_oracle(self, fits: list[Factors]) -> list[Factors]:
        """Put each frame's sources in the true order. Each is weighted by its amplitude in the time-frequency bin."""
        amplitudes = np.sqrt(self._scene.source_psd.T)
        orders = oracle_permutation(self._scene.ratf, np.stack([fit.ratf for fit in fits]), amplitudes)
        return [fit.permuted(order) for fit, order in zip(fits, orders, strict=True)]

    def _blindly(self, segments: list[Factors]) -> list[Factors]:
        """Align the sources without the truth, which then only names them, once for all bins and frames."""
        fits = _by_frame([self._guide.aligned(segment, guided=False) for segment in segments])
        angles = angles_between(self._scene.ratf, np.stack([fit.ratf for fit in fits]))
        names = best_order(-angles.sum((0, 1)))
        return [fit.permuted(names[None]) for fit in fits]

    def _scores(self, fits: list[Factors], present: np.ndarray, method: str) -> Scores:
        scene, whole = self._scene, Factors.combine(lambda *parts: np.stack(parts), *fits)
        powers = whole.powers[:, :, 0]
        errors = {"E_s": psd_error(scene.source_psd.T, powers[..., : self._sources], floor=PSD_FLOOR, where=present)}
        if powers.shape[2] > self._sources:
            errors["E_l"] = psd_error(scene.late_psd.T, powers[..., -1], floor=PSD_FLOOR)
        if method not in REFERENCES:
            errors["E_v"] = psd_error(scene.noise_psd, whole.noise, floor=PSD_FLOOR)
        scores = {"E_A": float(hermitian_angle(scene.ratf, whole.ratf)[present].mean())}
        for name, error in errors.items():
            scores |= {name: error.total, f"{name}_over": error.over, f"{name}_under": error.under}
        for name, value in self._waveform_scores(self._filtered(fits)).items():
            scores |= {name: value, f"{name}_gain": value - self.unprocessed[name]}
        return scores

    def _filtered(self, fits: list[Factors]) -> np.ndarray:
        """Return (sources, samples), by a Wiener filter for each frame. It takes the PSDs as the measures do."""
        frame = frame_of_subframes(self._spectra.shape[1], self._per_frame)

        def filter_frame(t: int) -> np.ndarray:
            spectra, fit = self._spectra[:, frame == t], fits[t]
            fit = Factors(fit.ratf, fit.powers.clip(PSD_FLOOR), fit.noise.clip(PSD_FLOOR))
            return filter_by_frames(spectra, fit, self._coherence, np.zeros(spectra.shape[1], int), [0])[..., 0]

        def filter_frames(some: slice) -> np.ndarray:
            return np.concatenate([filter_frame(t) for t in range(some.start, some.stop)], axis=1)

        images = np.concatenate(map_chunks(filter_frames, len(fits), _FRAMES_PER_TASK), axis=1)
        return self._stft.synthesise(images, self._scene.audio.shape[1])

    def _waveform_scores(self, signals: np.ndarray) -> Scores:
        ratios = [segmental_snr(*pair, self._scene.rate) for pair in zip(self._scene.early, signals, strict=True)]
        bits = [talker.siib(signal) for talker, signal in zip(self._talkers, signals, strict=False)]
        return {"SSNR": float(np.mean(ratios)), "SIIB": float(np.mean(bits))}


def _by_frame(segments: list[Factors]) -> list[Factors]:
    """Give each frame the fit of the first segment that holds it."""
    first, *later = segments
    fits = [replace(first, powers=first.powers[:, [t]]) for t in range(first.powers.shape[1])]
    return fits + [replace(segment, powers=segment.powers[:, -1:]) for segment in later]
