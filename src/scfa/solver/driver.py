"""Hand a problem to the compiled kernel, a run of bins for each thread, and read back the result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfa.compute.arrays import LaneArray, as_rows
from scfa.compute.lanes import LANES
from scfa.compute.scratch import borrowed
from scfa.compute.threads import map_chunks, share_of
from scfa.model.covariance import Factors, objective_weights
from scfa.model.problem import Problem
from scfa.solver import kernel, tuning
from scfa.solver.workspace import Segment, Sizes, allocate, lay_out


@dataclass(frozen=True)
class Solution:
    """The fitted factors and, for each bin, the cost, the steps taken and whether it converged."""

    factors: Factors
    cost: np.ndarray
    steps: np.ndarray
    converged: np.ndarray

    @staticmethod
    def join(parts: "list[Solution]") -> "Solution":
        """Put runs of bins end to end."""
        outcomes = (np.concatenate([getattr(part, name) for part in parts]) for name in ("cost", "steps", "converged"))
        return Solution(Factors.join([part.factors for part in parts]), *outcomes)


class Information(NamedTuple):
    """The gradient and the Fisher information of each bin, in blocks.

    The shared unknowns are the noise PSDs, then the real and imaginary part of each entry of A, row by row.
    """

    shared_gradient: np.ndarray  # (bins, shared)
    shared_block: np.ndarray  # (bins, shared, shared)
    power_gradient: np.ndarray  # (bins, frames, powers)
    power_block: np.ndarray  # (bins, frames, powers, powers)
    cross_block: np.ndarray  # (bins, frames, powers, shared)


def solve(
    problem: Problem, start: Factors, *, max_steps: int = tuning.MAX_STEPS, tolerance: float = tuning.TOLERANCE
) -> Solution:
    """Fit each bin by damped Fisher scoring. Every iterate meets every constraint.

    A bin has converged when a step changes its cost by less than `tolerance`: per frame for ML, relatively otherwise.
    The covariances should be near unit power, and for ML the start must give a positive definite Σ.
    """
    held = (problem.lower.ratf == problem.upper.ratf).all((0, 2))
    rows = np.argsort(held, kind="stable")
    sizes = _sizes(problem, int((~held).sum()), problem.sum_caps is not None)
    layout = lay_out(sizes, rows, np.logical_or(problem.lower.source_powers, problem.upper.source_powers).any(0))

    def solve_chunk(bins: slice) -> Solution:
        part = problem[bins]
        unknowns = _unknowns(part.project(start[bins]), rows)
        state = LaneArray(kernel.BIN + 1)
        state.numbers[kernel.BIN] = -1
        with borrowed(allocate, sizes) as space:
            kernel.solve_bins(sizes, layout, _segment(part, rows), unknowns, max_steps, float(tolerance), space, state)
        noise, ratf = np.split(unknowns.shared, [sizes.noises], axis=1)
        ratf = ratf.copy().view(complex).reshape(part.lower.ratf.shape)[:, np.argsort(rows)]
        cost, steps, converged, _ = unknowns.outcome.T
        factors = Factors(ratf, unknowns.powers.reshape(part.lower.powers.shape), noise)
        return Solution(factors, cost, steps.astype(int), (converged > 0) & np.isfinite(cost))

    return Solution.join(map_chunks(solve_chunk, len(problem.cpsd), bins_per_solve(len(problem.cpsd))))


def bins_per_solve(bins: int) -> int:
    """Return how many of so many bins a thread should solve at once."""
    return share_of(bins, tuning.BINS_PER_TASK)


def information(problem: Problem, point: Factors) -> Information:
    """Return the derivatives that the kernel forms at a point, for all the unknowns, held or not."""
    mics = problem.cpsd.shape[2]
    sizes, rows = _sizes(problem, mics, capped=False), np.arange(mics)
    layout = lay_out(sizes, rows, np.ones((sizes.frames, sizes.sources), bool))

    def differentiate_chunk(bins: slice) -> list[np.ndarray]:
        space = allocate(sizes)
        kernel.differentiate_bins(sizes, layout, _segment(problem[bins], rows), _unknowns(point[bins], rows), space)
        return [np.moveaxis(block.numbers, -1, 0)[: bins.stop - bins.start] for block in space.derivatives]

    def mirrored(blocks: np.ndarray) -> np.ndarray:
        return np.tril(blocks) + np.tril(blocks, -1).swapaxes(-1, -2)

    chunks = map_chunks(differentiate_chunk, len(problem.cpsd), LANES)
    shared_gradient, shared, power_gradient, powers, cross = map(np.concatenate, zip(*chunks, strict=True))
    cross = cross.reshape(*power_gradient.shape, -1)
    return Information(shared_gradient, mirrored(shared), power_gradient, mirrored(powers), cross)


def _sizes(problem: Problem, free_rows: int, capped: bool) -> Sizes:
    _, mics, sources = problem.lower.ratf.shape
    _, frames, powers = problem.lower.powers.shape
    noises = problem.lower.noise.shape[1]
    free = noises + 2 * free_rows * sources
    return Sizes(frames, mics, sources, powers, noises, free_rows, free, capped, problem.objective == "ml")


def _shared(ratf: np.ndarray, noise: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return np.hstack([noise, as_rows(ratf[:, rows].astype(complex))])


def _unknowns(point: Factors, rows: np.ndarray) -> kernel.Unknowns:
    outcome = np.tile([np.inf, -1, 0, tuning.FIRST_DAMPING], (len(point.ratf), 1))
    return kernel.Unknowns(as_rows(_shared(point.ratf, point.noise, rows)), as_rows(point.powers.copy()), outcome)


def _segment(problem: Problem, rows: np.ndarray) -> Segment:
    cpsd, lower, upper = problem.cpsd, problem.lower, problem.upper
    nothing = np.empty((len(cpsd), 0))
    weights = None if problem.objective == "ml" else objective_weights(problem.objective, cpsd, cpsd)
    shapes = [np.zeros_like(cpsd[:, 0]) if part is None else part for part in (problem.coherence, problem.background)]
    arrays = [
        *(nothing if matrix is None else np.asarray(matrix, complex) for matrix in (cpsd, weights, *shapes)),
        np.hstack([_shared(lower.ratf, lower.noise, rows), _shared(upper.ratf, problem.noise_room(), rows)]),
        np.stack([lower.powers, upper.powers], axis=1),
        problem.sum_weights,
        nothing if problem.sum_caps is None else problem.sum_caps,
    ]
    return Segment._make(map(as_rows, arrays))
