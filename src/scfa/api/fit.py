"""`fit`: one segment, from the caller's own cross power spectral density matrices."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple, get_args

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY_UNSCALED
from scfa.compute.threads import map_chunks, using_threads
from scfa.errors import InputError, warn
from scfa.fitting.start import distinct_ratf, relative, starting_point
from scfa.methods.settings import check_sources
from scfa.model import matrices
from scfa.model.covariance import Factors, Objective, diagonal, model_covariance
from scfa.model.identifiability import Identifiability
from scfa.model.methods import Method, check_choice
from scfa.model.problem import PAPER_SUBFRAME, Problem, pose
from scfa.solver.driver import Solution, bins_per_solve, solve
from scfa.solver.uncertainty import standard_errors

# The share of a covariance's diagonal below which an eigenvalue is rounding.
_SINGULAR = 1e-13


class StandardErrors(NamedTuple):
    """Standard errors, in the shapes of `Fit`. Those of Re A and Im A are the real and imaginary parts of `ratf`."""

    ratf: np.ndarray
    source_psd: np.ndarray
    late_psd: np.ndarray
    noise_psd: np.ndarray


def named_parts(factors: Factors) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the RATFs and the source, late and noise PSDs, in the shapes of `Fit`."""
    noise = np.broadcast_to(factors.noise, factors.ratf.shape[:2]).copy()
    return factors.ratf, np.moveaxis(factors.source_powers, 2, 0).copy(), factors.late_power, noise


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of `fit`. Each bin is fitted on its own, so the order of the sources may differ between bins.

    Attributes:
        ratf: (bins, mics, sources), 1 at the reference microphone.
        source_psd: (sources, bins, frames), at the reference microphone.
        late_psd: (bins, frames). Zero for a method without late reverberation.
        noise_psd: (bins, mics).
        cost: (bins,): the objective, summed over the frames.
        iterations: (bins,).
        converged: (bins,).
        source_cpsd: With `correlated=True` the full P(t), (bins, frames, sources, sources). Otherwise None.
    """

    ratf: np.ndarray
    source_psd: np.ndarray
    late_psd: np.ndarray
    noise_psd: np.ndarray
    cost: np.ndarray
    iterations: np.ndarray
    converged: np.ndarray
    source_cpsd: np.ndarray | None = None
    _errors: Callable[[float], Factors] | None = field(default=None, repr=False)

    def standard_errors(self, snapshots: float) -> StandardErrors:
        """Return the standard errors of the estimates, from the Fisher information, taking no inequality as active.

        Args:
            snapshots: How many independent vectors each frame's covariance is the mean of. Hann sub-frames that overlap
                by 75 % count for about half of their number.
        """
        if self._errors is None:
            raise InputError("Standard errors need uncorrelated sources and the objective 'ml' or 'gls'.")
        if not snapshots > 0:
            raise InputError(f"snapshots is {snapshots!r}. Give a positive number.")
        return StandardErrors(*named_parts(self._errors(snapshots)))

    def __repr__(self) -> str:
        (sources, bins, frames), mics = self.source_psd.shape, self.ratf.shape[1]
        return (
            f"<Fit: {sources} source(s), {mics} mics, {frames} frames; {self.converged.sum()} of {bins} bins converged>"
        )


def fit(
    cpsd: np.ndarray,
    sources: int = 1,
    *,
    method: str | Method | None = None,
    objective: Objective = "ml",
    coherence: np.ndarray | None = None,
    distances: np.ndarray | None = None,
    reference: int = 0,
    subframe: float = PAPER_SUBFRAME,
    start_ratf: np.ndarray | None = None,
    known_ratf: np.ndarray | None = None,
    known_source_psd: np.ndarray | None = None,
    known_late_psd: np.ndarray | None = None,
    known_noise_psd: np.ndarray | float | None = None,
    correlated: bool = False,
    known_source_cpsd: np.ndarray | None = None,
    threads: int | None = None,
) -> Fit:
    """Fit Σ(t) = A P(t) Aᴴ + γ(t) Φ + diag(q) to one segment, in each bin, to convergence.

    Each `known_` array has the shape of the result that it fixes, or broadcasts to it, with NaN where a value is free.

    Args:
        cpsd: The sample covariances, (bins, frames, mics, mics).
        sources: How many point sources there are.
        method: "rev", "rev1", "rev2", "no-rev", "no-rev1", "no-rev2" or a `Method`. By default "rev1" given the
            coherence and the distances, "rev" given the coherence alone, and else "no-rev1".
        objective: "ml", "ls" or "gls".
        coherence: Φ, (bins, mics, mics), used as given.
        distances: Between the microphones, (mics, mics), in metres.
        reference: The reference microphone, counted from 0.
        subframe: The sub-frames' length in seconds, which sets the box of "no-rev1".
        start_ratf: Where to start, (bins, mics, sources). By default the start is found blindly.
        known_ratf: Entries of A to hold.
        known_source_psd: Source PSDs to hold.
        known_late_psd: Late PSDs to hold.
        known_noise_psd: Noise PSDs to hold.
        correlated: Fit a full positive semidefinite P(t). This runs on SciPy, and takes up to seconds for each bin.
        known_source_cpsd: Entries of that P(t) to hold, on or below the diagonal.
        threads: By default one for each core.

    Example:
        >>> ratf, psd = np.array([1, 0.5j, -1]), np.array([1.0, 4.0])
        >>> cpsd = psd[:, None, None] * np.outer(ratf, ratf.conj()) + 0.1 * np.eye(3)
        >>> result = fit(cpsd[None], sources=1, method="no-rev")
        >>> result.source_psd.round(3).tolist(), result.noise_psd.round(3).tolist()
        ([[[1.0, 4.0]]], [[0.1, 0.1, 0.1]])
    """
    cpsd = matrices.checked_cpsd(cpsd, reference)
    bins, frames, mics, _ = cpsd.shape
    check_sources(sources)
    check_choice("objective", objective, get_args(Objective))
    method = Method.named(method or ("no-rev1" if coherence is None else "rev" if distances is None else "rev1"))
    matrices.check_geometry_given(method, coherence, distances, "coherence= and distances=")
    coherence = None if coherence is None else matrices.checked_coherence(coherence, bins, mics)
    distances = None if distances is None else matrices.checked_distances(distances, mics)
    if start_ratf is not None:
        start_ratf = matrices.shaped("start_ratf", start_ratf, (bins, mics, sources), "(bins, mics, sources)", complex)
        if not np.isfinite(start_ratf).all():
            raise InputError("start_ratf holds NaN or infinity. Give finite values.")
        start_ratf = relative(start_ratf, reference)
    known = matrices.known_factors(
        cpsd.shape, sources, method, reference, known_ratf, known_source_psd, known_late_psd, known_noise_psd
    )
    known_cpsd = matrices.known_source_covariances(known, known_source_cpsd, correlated)
    _require_identifiable(known, known_cpsd, method, reference)
    level = diagonal(cpsd).mean((1, 2))
    level[level == 0] = TINY_UNSCALED
    known = known.scaled(1 / level)
    is_partly_known = np.isnan(known.ratf).any((0, 1))
    poser = partial(pose, distances=distances, reference=reference, subframe=subframe)

    def problem_of(some: slice) -> Problem:
        matrices.check_covariances("cpsd", scaled := cpsd[some] * (1 / level[some, None, None, None]))
        np.einsum("ftii->fti", scaled)[:] = np.maximum(diagonal(scaled), NEGLIGIBLE)
        if objective == "gls" and (np.linalg.eigvalsh(scaled)[..., 0] < _SINGULAR * diagonal(scaled).max(2)).any():
            raise InputError("GLS needs invertible covariances. Average more sub-frames than microphones, or use 'ml'.")
        problem = poser(scaled, sources, method, objective, coherence=None if coherence is None else coherence[some])
        return matrices.feasible(problem.holding(known[some]))

    def fit_bins(some: slice) -> tuple[Solution, np.ndarray | None]:
        problem = problem_of(some)
        ratf = (
            distinct_ratf(problem.cpsd, sources, reference, np.where(is_partly_known, np.nan, known.ratf[some]))
            if start_ratf is None
            else start_ratf[some]
        )
        solution = solve(problem, starting_point(problem, np.where(np.isnan(known.ratf[some]), ratf, known.ratf[some])))
        if known_cpsd is None:
            return solution, None
        from scfa.solver.correlated import solve_correlated

        solution, full = solve_correlated(problem, solution.factors, known_cpsd[some][0] / level[some])
        return solution, full * level[some]

    with using_threads(threads):
        solutions, full = zip(*map_chunks(fit_bins, bins, 1 if correlated else bins_per_solve(bins)), strict=True)
    solution = Solution.join(list(solutions))
    cost = solution.cost + frames * mics * np.log(level) if objective == "ml" else solution.cost
    result = Fit(
        *named_parts(solution.factors.scaled(level)),
        cost * level**2 if objective == "ls" else cost,
        solution.steps,
        solution.converged,
    )
    if correlated:
        return replace(result, source_cpsd=np.array(full))
    errors = partial(_standard_errors, solution.factors, known, method, coherence, reference, level)
    return result if objective == "ls" else replace(result, _errors=errors)


def _standard_errors(
    factors: Factors,
    known: Factors,
    method: Method,
    coherence: np.ndarray | None,
    reference: int,
    level: np.ndarray,
    snapshots: float,
) -> Factors:
    """The information depends on the fitted model and on what is held, but not on the data or the inequalities."""
    plain = Method(late=method.late, common_noise=method.common_noise)
    problem = pose(
        model_covariance(factors, coherence), factors.sources, plain, coherence=coherence, reference=reference
    )
    with using_threads(None):
        return standard_errors(problem.holding(known), factors, snapshots).scaled(level)


def _require_identifiable(known: Factors, known_cpsd: np.ndarray | None, method: Method, reference: int) -> None:
    """Count for the bin with the fewest known values."""

    def count(values: np.ndarray) -> int:
        return int((~np.isnan(values)).sum(tuple(range(1, values.ndim))).min())

    held_psds, held_cross = count(known.source_powers), 0
    if known_cpsd is not None:
        rows, columns = np.tril_indices(known.sources, -1)
        held_cross = count(known_cpsd[..., rows, columns])
        held_psds = count(np.einsum("ftii->fti", known_cpsd))
    counts = Identifiability(
        mics=known.ratf.shape[1],
        sources=known.sources,
        frames=known.powers.shape[1],
        late=method.late,
        common_noise=method.common_noise,
        correlated=known_cpsd is not None,
        held_ratf=count(np.delete(known.ratf, reference, axis=1)),
        held_psds=held_psds,
        held_cross=held_cross,
        held_others=count(known.powers[..., known.sources :]) + count(known.noise),
    )
    counts.require()
    if not counts.second_condition:
        warn(f"Fewer than {known.sources**2} entries of A and P are fixed, so the solution is one of many. Hold more.")
