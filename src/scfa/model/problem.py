"""One segment's optimisation problem: a method's constraints, written out as numbers for a solver."""

from dataclasses import dataclass, replace

import numpy as np

from scfa.model.covariance import Factors, Objective, diagonal
from scfa.model.methods import Method

PAPER_SUBFRAME = 0.0125  # seconds, from the paper's Table I


@dataclass(frozen=True)
class Problem:
    """Minimise the objective within bounds and, in each frame, under a cap on a weighted sum of the PSDs.

    An unknown whose bounds are equal is held. The bounds on the real and imaginary parts of A are the real and
    imaginary parts of `lower.ratf` and `upper.ratf`. The bounds are read-only.

    Attributes:
        cpsd: S, (bins, frames, mics, mics).
        coherence: Φ, (bins, mics, mics), or None in a model without γ.
        background: A known, steady part of Σ, (bins, mics, mics), or None.
        objective: "ml", "ls" or "gls".
        lower: The lower bounds.
        upper: The upper bounds.
        sum_weights: (bins, powers + noises), on a frame's powers and then on the noise.
        sum_caps: (bins, frames), or None for no such constraint.
    """

    cpsd: np.ndarray
    coherence: np.ndarray | None
    background: np.ndarray | None
    objective: Objective
    lower: Factors
    upper: Factors
    sum_weights: np.ndarray
    sum_caps: np.ndarray | None

    def __getitem__(self, bins: slice | np.ndarray) -> "Problem":
        parts = {name: value[bins] for name, value in vars(self).items() if isinstance(value, np.ndarray | Factors)}
        return replace(self, **parts)  # type: ignore[arg-type]

    def __post_init__(self) -> None:
        for bound in self.lower, self.upper:
            for array in bound.ratf, bound.powers, bound.noise:
                array.flags.writeable = False

    def with_late_bounds(self, least: np.ndarray | float, most: np.ndarray) -> "Problem":
        """Return the problem with these (bins, frames) bounds on γ."""

        def bounded(bound: Factors, late: np.ndarray | float) -> Factors:
            powers = bound.powers.copy()
            powers[..., -1] = late
            return replace(bound, powers=powers)

        return replace(self, lower=bounded(self.lower, least), upper=bounded(self.upper, most))

    def with_active(self, active: np.ndarray) -> "Problem":
        """Return the problem in which a source has no power but in its (frames, sources) `active` frames."""
        powers = self.upper.powers.copy()
        powers[..., : active.shape[1]][:, ~active] = 0
        return replace(self, upper=replace(self.upper, powers=powers))

    def holding(self, known: Factors) -> "Problem":
        """Hold each unknown at its known value, unless that is NaN. A known value overrides the bounds."""

        def hold(bound: np.ndarray, value: np.ndarray) -> np.ndarray:
            return np.where(np.isnan(value), bound, value)

        lower, upper = (Factors.combine(hold, bound, known) for bound in (self.lower, self.upper))
        return replace(self, lower=lower, upper=upper)

    def noise_room(self) -> np.ndarray:
        """Return the upper bounds on the noise, (bins, noises), tightened so that every frame can meet its cap."""
        if self.sum_caps is None:
            return self.upper.noise
        on_powers, on_noise = np.split(self.sum_weights, [self.lower.powers.shape[2]], axis=1)
        room = (self.sum_caps - np.einsum("ftj,fj->ft", self.lower.powers, on_powers)).min(1, keepdims=True)
        return np.where(on_noise > 0, np.clip(room, self.lower.noise, self.upper.noise), self.upper.noise)

    def project(self, factors: Factors) -> Factors:
        """Move a starting point inside the constraints."""
        low, high = self.lower, self.upper
        real = np.clip(factors.ratf.real, low.ratf.real, high.ratf.real)
        ratf = real + 1j * np.clip(factors.ratf.imag, low.ratf.imag, high.ratf.imag)
        noise = np.clip(factors.noise, low.noise, self.noise_room())
        powers = np.clip(factors.powers, low.powers, high.powers)
        if self.sum_caps is not None:
            on_powers, on_noise = np.split(self.sum_weights, [powers.shape[2]], axis=1)
            used, least = (np.einsum("ftj,fj->ft", x, on_powers) for x in (powers - low.powers, low.powers))
            room = np.maximum(self.sum_caps - least - (on_noise * noise).sum(1, keepdims=True), 0)
            keep = np.divide(room, used, out=np.ones_like(room), where=used > room)
            powers = low.powers + (powers - low.powers) * np.where(on_powers[:, None] > 0, keep[..., None], 1)
        return Factors(ratf, powers, noise)


def pose(
    cpsd: np.ndarray,
    sources: int,
    method: Method,
    objective: Objective = "ml",
    *,
    coherence: np.ndarray | None = None,
    background: np.ndarray | None = None,
    distances: np.ndarray | None = None,
    reference: int | None = 0,
    subframe: float = PAPER_SUBFRAME,
) -> Problem:
    """Write out the constraints of the paper's Sections IV and V for (bins, frames, mics, mics) covariances.

    `subframe` is in seconds. With `reference=None` no row of A is held, and the caller must fix its scale.
    """
    bins, frames, mics, _ = cpsd.shape
    powers = sources + method.late
    noises = 1 if method.common_noise else mics
    row = reference or 0
    levels = np.ascontiguousarray(diagonal(cpsd).transpose(2, 0, 1))
    coherence = coherence if method.late else None

    reach = np.full(mics, np.inf)
    if method.ratf_box == "subframe":
        reach[:] = subframe * method.speed_of_sound
    elif method.ratf_box == "distances" and distances is not None:
        reach = distances[row]
    upper_ratf = np.empty((bins, mics, sources), complex)
    upper_ratf.real = upper_ratf.imag = (reach / method.min_distance + 1)[:, None]
    least = 0.0 if method.positive else -np.inf
    lower = Factors(-upper_ratf, np.full((bins, frames, powers), least), np.full((bins, noises), least))
    upper = Factors(upper_ratf, np.full((bins, frames, powers), np.inf), np.full((bins, noises), np.inf))
    if reference is not None:
        lower.ratf[:, reference] = upper.ratf[:, reference] = 1
    if coherence is not None and method.late_box:
        upper.powers[..., sources] = levels.min(0) / diagonal(coherence).min(1, keepdims=True)
    if method.noise_box:
        upper.noise[:] = levels.min((0, 2))[:, None]

    weights, caps = np.zeros((bins, powers + noises)), None
    if method.power_sum:
        weights[:, :sources] = 1
        caps = levels[row] * (method.delta1 if method.power_sum == "total" else method.delta2)
    if method.power_sum == "total":
        weights[:, powers + min(row, noises - 1)] = 1
        if coherence is not None:
            weights[:, sources] = diagonal(coherence)[:, row]
    return Problem(cpsd, coherence, background, objective, lower, upper, weights, caps)
