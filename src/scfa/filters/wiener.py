"""The multichannel Wiener filter and the MVDR beamformer of the paper's Section VII-A."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from scfa.filters.response import respond
from scfa.model.covariance import Factors
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import power

Filter = Literal["wiener", "mvdr"]


@dataclass(frozen=True)
class SpatialModel:
    """The parts of Σ that hold for a whole segment.

    Attributes:
        ratf: (bins, mics, sources).
        coherence: (bins, mics, mics).
        steady: The covariance of all the noise, (bins, mics, mics).
        spill: The share of a source's power that its RATF misses, and that is spread as Φ is. These early reflections
            belong to the source. The paper has none.
    """

    ratf: np.ndarray
    coherence: np.ndarray
    steady: np.ndarray
    spill: float = 0.0

    @staticmethod
    def of(
        factors: Factors, coherence: np.ndarray | None, background: np.ndarray | float = 0.0, spill: float = 0.0
    ) -> "SpatialModel":
        """Take the RATFs and the noise from a fit."""
        bins, mics, _ = factors.ratf.shape
        coherence = np.broadcast_to(np.eye(mics), (bins, mics, mics)) if coherence is None else coherence
        return SpatialModel(factors.ratf, coherence, factors.noise[..., None] * np.eye(mics) + background, spill)

    @cached_property
    def shapes(self) -> np.ndarray:
        """The covariance of each source at unit PSD, then Φ, then the noise: (bins, sources + 2, mics, mics)."""
        columns = self.ratf.swapaxes(1, 2)
        spill = self.spill * power(columns).mean(2)[..., None, None] * self.coherence[:, None]
        sources = columns[..., None] * columns[:, :, None].conj() + spill
        return np.concatenate([sources, self.coherence[:, None], self.steady[:, None]], axis=1, dtype=complex)


def all_powers(factors: Factors) -> np.ndarray:
    """Return p and γ as the filters take them, (bins, frames, sources + 1), whether or not the model has γ."""
    return np.concatenate([factors.source_powers, factors.late_power[..., None]], axis=2)


def refit_powers(spectra: np.ndarray, model: SpatialModel, powers: np.ndarray, late_cap: np.ndarray) -> np.ndarray:
    """Take one fixed-point step towards the ML PSDs of each sub-frame, and average it over the neighbouring tiles."""
    response = respond(spectra, model.shapes, powers)
    powers = blur(blur(powers * response.evidence / response.expected, 0), 1)
    np.minimum(powers[..., -1], late_cap, out=powers[..., -1])
    return powers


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
    # The beamformer looks along the RATF alone, so for it the spill is part of γ.
    spilt = model.spill * (powers[..., :-1] * power(model.ratf).mean(1, keepdims=True)).sum(2)
    powers = np.concatenate([powers[..., :-1], (powers[..., -1] + spilt)[..., None]], axis=2)
    beams, precision = _beams(spectra, replace(model, spill=0.0), powers, mics)
    mvdr = beams / precision[..., None]
    if kind == "mvdr":
        return mvdr
    gain = powers[..., :-1] * precision
    lift = np.divide(floor - gain, 1 - gain, out=np.zeros_like(gain), where=gain < floor)
    return wiener + lift[..., None] * (mvdr - wiener)


def _beams(
    spectra: np.ndarray, model: SpatialModel, powers: np.ndarray, mics: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """Return some rows of R Σ⁻¹ y, and tr(Σ⁻¹ R), where R is each source's shape."""
    response, (bins, subframes, channels) = respond(spectra, model.shapes, powers), spectra.shape
    rows = model.shapes[:, :-2, mics].reshape(bins, -1, channels)
    beams = response.whitened @ rows.swapaxes(1, 2)
    return beams.reshape(bins, subframes, -1, len(mics)), response.expected[..., :-1]
