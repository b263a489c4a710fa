"""The multichannel Wiener filter and the MVDR beamformer of the paper's Section VII-A."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scfa.compute.numerics import power
from scfa.filters import tuning
from scfa.filters.response import respond
from scfa.model.covariance import Factors

Filter = Literal["wiener", "mvdr"]


@dataclass(frozen=True)
class SpatialModel:
    """The parts of Σ that hold for a whole segment.

    Attributes:
        ratf: (bins, mics, sources).
        coherence: (bins, mics, mics).
        steady: The covariance of all the noise, (bins, mics, mics).
        leakage: The share of a source's power that its RATF misses, and that is spread as Φ is. These early reflections
            belong to the source. The paper has none.
        covariances: The covariance of each source at unit PSD, then Φ, then the noise: (bins, sources + 2, mics, mics).
    """

    ratf: np.ndarray
    coherence: np.ndarray
    steady: np.ndarray
    leakage: float
    covariances: np.ndarray

    @staticmethod
    def of(
        factors: Factors, coherence: np.ndarray | None, background: np.ndarray | float = 0.0, leakage: float = 0.0
    ) -> "SpatialModel":
        """Take the RATFs and the noise from a fit."""
        bins, mics, _ = factors.ratf.shape
        coherence = np.broadcast_to(np.eye(mics), (bins, mics, mics)) if coherence is None else coherence
        steady = factors.noise[..., None] * np.eye(mics) + background
        return SpatialModel(
            factors.ratf, coherence, steady, leakage, _covariances(factors.ratf, coherence, steady, leakage)
        )

    @cached_property
    def without_leakage(self) -> "SpatialModel":
        """The same model with each source along its RATF alone."""
        return replace(self, leakage=0.0, covariances=_covariances(self.ratf, self.coherence, self.steady, 0.0))


def _covariances(ratf: np.ndarray, coherence: np.ndarray, steady: np.ndarray, leakage: float) -> np.ndarray:
    columns = ratf.swapaxes(1, 2)
    leaked = leakage * power(columns).mean(2)[..., None, None] * coherence[:, None]
    sources = columns[..., None] * columns[:, :, None].conj() + leaked
    return np.concatenate([sources, coherence[:, None], steady[:, None]], axis=1, dtype=complex)


def leakage_among(sources: float) -> float:
    """Return the leakage of each of so many simultaneous sources. More would let them into each other."""
    return tuning.LEAKAGE / sources


def filter_by_frames(
    spectra: np.ndarray,
    factors: Factors,
    coherence: np.ndarray | None,
    frame: np.ndarray,
    mics: list[int],
    *,
    background: np.ndarray | float = 0.0,
    kind: Filter = "wiener",
    floor: float = 0.0,
) -> np.ndarray:
    """Call `extract` with the paper's filter, which has the PSDs of whole frames. `frame` is each sub-frame's."""
    powers = np.concatenate([factors.source_powers, factors.late_power[..., None]], axis=2)
    return extract(spectra, SpatialModel.of(factors, coherence, background), powers[:, frame], mics, kind, floor)


def extract(
    spectra: np.ndarray,
    model: SpatialModel,
    powers: np.ndarray,
    mics: list[int],
    kind: Filter = "wiener",
    floor: float = 0.0,
) -> np.ndarray:
    """Return each source's image at some of the microphones, (bins, sub-frames, sources, mics).

    The MVDR beamformer Σ⁻¹a / (aᴴΣ⁻¹a) equals the paper's, which leaves the source itself out of Σ. The Wiener filter
    is that beamformer times the gain p aᴴΣ⁻¹a, which is kept from falling below `floor`.
    """
    if kind == "wiener":
        wiener = _beams(spectra, model, powers, mics)[0] * powers[..., :-1, None]
        if not floor:
            return wiener
    # The beamformer looks along the RATF alone, so for it the leakage is part of γ.
    leaked = model.leakage * (powers[..., :-1] * power(model.ratf).mean(1, keepdims=True)).sum(2)
    powers = np.concatenate([powers[..., :-1], (powers[..., -1] + leaked)[..., None]], axis=2)
    beams, precision = _beams(spectra, model.without_leakage, powers, mics)
    mvdr = beams / precision[..., None]
    if kind == "mvdr":
        return mvdr
    gain = powers[..., :-1] * precision
    # Where the gain is below the floor, the output moves towards the beamformer's until its gain is the floor.
    lift = np.divide(floor - gain, 1 - gain, out=np.zeros_like(gain), where=gain < floor)
    return wiener + lift[..., None] * (mvdr - wiener)


def _beams(
    spectra: np.ndarray, model: SpatialModel, powers: np.ndarray, mics: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return some rows of R Σ⁻¹ y, and tr(Σ⁻¹ R), where R is each source's spatial covariance."""
    bins, subframes, channels = spectra.shape
    response = respond(spectra, model.covariances, powers)
    rows = model.covariances[:, :-2, mics].reshape(bins, -1, channels)
    beams = response.whitened @ rows.swapaxes(1, 2)
    return beams.reshape(bins, subframes, -1, len(mics)), response.expected[..., :-1]
