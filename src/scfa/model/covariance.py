"""The unknowns of one segment, the covariances that they predict, and the three objectives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

Objective = Literal["ml", "ls", "gls"]


@dataclass(frozen=True)
class Factors:
    """The unknowns of Σ(t) = A diag(p(t)) Aᴴ + γ(t) Φ + diag(q) for one segment, or bounds on them.

    Attributes:
        ratf: A, (bins, mics, sources), complex.
        powers: p and then, if the model has it, γ: (bins, frames, sources) or (bins, frames, sources + 1).
        noise: q, (bins, mics), or (bins, 1) if the microphones share it.
    """

    ratf: np.ndarray
    powers: np.ndarray
    noise: np.ndarray

    @property
    def sources(self) -> int:
        """The number of sources."""
        return self.ratf.shape[2]

    @property
    def source_powers(self) -> np.ndarray:
        """p, (bins, frames, sources)."""
        return self.powers[..., : self.sources]

    @property
    def late_power(self) -> np.ndarray:
        """γ, (bins, frames), which is zero in a model without it."""
        return self.powers[..., self.sources :].sum(-1)

    @property
    def activity(self) -> np.ndarray:
        """Each source's power in each frame, (sources, frames): its PSD as a mean over the bins."""
        return self.source_powers.mean(0).T

    def __getitem__(self, bins: slice | np.ndarray) -> "Factors":
        return Factors(self.ratf[bins], self.powers[bins], self.noise[bins])

    def scaled(self, gain: np.ndarray) -> "Factors":
        """Multiply each bin's PSDs by its gain, (bins,)."""
        return Factors(self.ratf, self.powers * gain[:, None, None], self.noise * gain[:, None])

    def permuted(self, order: np.ndarray) -> "Factors":
        """Reorder the sources: new source j of bin f is old source `order[f, j]`."""
        powers = self.powers.copy()
        powers[..., : self.sources] = np.take_along_axis(self.source_powers, order[:, None], 2)
        return Factors(np.take_along_axis(self.ratf, order[:, None], 2), powers, self.noise)

    @staticmethod
    def combine(function: Callable[..., np.ndarray], *parts: "Factors") -> "Factors":
        """Apply a function to the RATFs of all the parts, then to their powers, then to their noise."""
        return Factors(*(function(*(getattr(part, name) for part in parts)) for name in ("ratf", "powers", "noise")))

    @staticmethod
    def join(parts: "list[Factors]") -> "Factors":
        """Put runs of bins end to end."""
        return Factors.combine(lambda *arrays: np.concatenate(arrays), *parts)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose of each matrix."""
    return matrices.conj().swapaxes(-1, -2)


def diagonal(matrices: np.ndarray) -> np.ndarray:
    """Return the real diagonal of each matrix."""
    return np.einsum("...ii->...i", matrices).real


def mean_diagonal(matrices: np.ndarray) -> np.ndarray:
    """Return the power of each covariance, as a mean over the microphones."""
    return np.einsum("...ii->...", matrices.real) / matrices.shape[-1]


def on_parts(matrices: np.ndarray, precision: np.dtype | type) -> np.ndarray:
    """Return the real matrices that do the same to vectors with their real and imaginary parts side by side."""
    bins, rows, columns = matrices.shape
    real = np.empty((bins, 2 * rows, 2 * columns), precision)
    real[:, ::2, ::2] = real[:, 1::2, 1::2] = matrices.real
    real[:, 1::2, ::2], real[:, ::2, 1::2] = matrices.imag, -matrices.imag
    return real


def model_covariance(factors: Factors, coherence: np.ndarray | None = None) -> np.ndarray:
    """Return Σ, (bins, frames, mics, mics), given Φ, (bins, mics, mics)."""
    ratf = factors.ratf[:, None]
    model = ratf * factors.source_powers[:, :, None] @ adjoint(ratf)
    if coherence is not None:
        model += factors.late_power[..., None, None] * coherence[:, None]
    return model + factors.noise[:, None, None] * np.eye(ratf.shape[2])


def objective_weights(objective: Objective, model: np.ndarray, cpsd: np.ndarray) -> np.ndarray:
    """Return the W through which one set of derivatives serves all objectives: Σ⁻¹, I or S⁻¹."""
    if objective == "ls":
        return np.broadcast_to(np.eye(cpsd.shape[-1], dtype=complex), cpsd.shape)
    return np.linalg.inv(model if objective == "ml" else cpsd)


def objective_cost(objective: Objective, model: np.ndarray, cpsd: np.ndarray) -> np.ndarray:
    """Return the cost of Σ against S, both (..., frames, mics, mics), summed over the frames."""
    weights = objective_weights(objective, model, cpsd)
    if objective == "ml":
        return (np.linalg.slogdet(model)[1] + np.einsum("...ij,...ji->...", weights, cpsd).real).sum(-1)
    residual = weights @ (model - cpsd)
    return np.einsum("...tij,...tji->...", residual, residual).real / 2
