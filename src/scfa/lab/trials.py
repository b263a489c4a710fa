"""Run one method along a scene by the paper's online scheme, filter with it, and measure the outcome."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.ndimage import maximum_filter1d

from scfa.compute.threads import map_chunks
from scfa.filters.wiener import filter_by_frames
from scfa.fitting.alignment import best_order, whitener
from scfa.fitting.segment import Guide, fit_ready_covariances, normalise
from scfa.lab.baselines import PARRA, ReferenceMethod
from scfa.lab.intelligibility import siib
from scfa.lab.measures import PSD_FLOOR, angles_between, hermitian_angle, oracle_permutation, psd_error, segmental_snr
from scfa.lab.scenes import Scene
from scfa.methods.paper.online import OnlineFit
from scfa.model.covariance import Factors
from scfa.model.methods import Method
from scfa.model.problem import Problem, pose
from scfa.model.steering import steering
from scfa.scene.tracking.peaks import strongest_plane_waves
from scfa.spectra.timing import Framing, frame_of_subframes

REFERENCE, MODIFIED_PARRA = "ref.", "m. Parra"
_TALKERS = 2
_FRAMES_PER_TASK = 16

Scores = dict[str, float]


class Trials:
    """The trials on one scene. Its first two sources are talkers, and any other is not."""

    def __init__(self, scene: Scene, threads: int | None = None) -> None:
        self._scene, self._threads, self._sources = scene, threads, len(scene.early)
        framing = Framing(scene.timing, scene.rate)
        self._stft, self._per_frame = framing.stft, framing.per_frame
        self._spectra, self._coherence = self._stft.analyse(scene.audio), scene.coherence

    def run(self, method: str, frames: int) -> Iterator[tuple[str, Scores]]:
        """Yield the scores with the "oracle" permutation and, if there are several sources, with the "blind" one."""
        segments = self.segments(method, frames)
        present = self._present(frames)
        yield "oracle", self._scores(self._by_oracle(_by_frame(segments)), present, method)
        if self._sources > 1:
            yield "blind", self._scores(self._blindly(segments), present, method)

    def segments(self, name: str, frames: int) -> list[Factors]:
        """Return the fit of each run of `frames` consecutive frames."""
        if name == REFERENCE:
            starts = range(self._scene.late_psd.shape[1] - frames + 1)
            return [self._reference_method.segment(slice(start, start + frames)) for start in starts]
        method, distances = PARRA if name == MODIFIED_PARRA else Method.named(name), self._scene.distances

        def pose_segment(cpsd: np.ndarray, bins: slice) -> Problem:
            return pose(cpsd, self._sources, method, coherence=self._coherence[bins], distances=distances)

        cpsd, level = self._normalised
        return [fit.scaled(level) for fit in OnlineFit(pose_segment, self._sources, frames).extend(cpsd)]

    @cached_property
    def unprocessed(self) -> Scores:
        """The scores of the reference microphone's own signal."""
        return self._waveform_scores(np.broadcast_to(self._scene.audio[0], self._scene.early.shape))

    @cached_property
    def _normalised(self) -> tuple[np.ndarray, np.ndarray]:
        level = normalise(spectra := self._spectra.copy())
        return fit_ready_covariances(spectra, self._per_frame, "ml"), level

    @cached_property
    def _reference_method(self) -> ReferenceMethod:
        noise = np.full((len(self._coherence), 1), self._scene.noise_psd)
        return ReferenceMethod(self._scene.cpsd, self._coherence, noise, reference=0)

    @cached_property
    def _guide(self) -> Guide:
        scene = self._scene
        freqs = self._stft.freqs
        delays = strongest_plane_waves(scene.audio, scene.rate, scene.mics, self._sources)
        return Guide(0, freqs, whitener(self._coherence), steering(delays, freqs))

    def _present(self, frames: int) -> np.ndarray:
        """Say, as (frames, bins, sources), whether a source rises above the noise in each frame's segment."""
        peaks = maximum_filter1d(self._scene.source_psd.T, frames, axis=0, origin=(frames - 1) // 2)
        peaks[:frames] = peaks[frames - 1]
        return peaks > self._scene.noise_psd

    def _by_oracle(self, fits: list[Factors]) -> list[Factors]:
        """Put each frame's sources in the true order. The louder a source is in a tile, the more say it has."""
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
        errors = {"E_s": psd_error(scene.source_psd.T, powers[..., : self._sources], where=present)}
        if powers.shape[2] > self._sources:
            errors["E_l"] = psd_error(scene.late_psd.T, powers[..., -1])
        if method != REFERENCE:
            errors["E_v"] = psd_error(scene.noise_psd, whole.noise)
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
        pairs, rate = list(zip(self._scene.early, signals, strict=True)), self._scene.rate
        return {
            "SSNR": float(np.mean([segmental_snr(*pair, rate) for pair in pairs])),
            "SIIB": float(np.mean([siib(*pair, rate, threads=self._threads) for pair in pairs[:_TALKERS]])),
        }


def _by_frame(segments: list[Factors]) -> list[Factors]:
    """Give each frame the fit of the first segment that holds it."""
    first, *later = segments
    fits = [replace(first, powers=first.powers[:, [t]]) for t in range(first.powers.shape[1])]
    return fits + [replace(segment, powers=segment.powers[:, -1:]) for segment in later]
