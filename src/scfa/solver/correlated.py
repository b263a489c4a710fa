"""The general problem of the paper's Section III, with a full positive semidefinite P(t), on SciPy's SLSQP."""

from dataclasses import replace

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint, minimize

from scfa.model.covariance import Factors, adjoint, diagonal, model_covariance, objective_cost
from scfa.model.problem import Problem
from scfa.solver import reference, tuning
from scfa.solver.driver import Solution


def solve_correlated(problem: Problem, start: Factors, known: np.ndarray) -> tuple[Solution, np.ndarray]:
    """Fit a problem of one bin with P(t) = L(t) L(t)ᴴ, holding the entries of `known` that are not NaN.

    `known` and the P that is returned are (frames, sources, sources). The solution's source PSDs are P's diagonal.
    """
    start, (frames, sources, _) = problem.project(start), known.shape
    plain_size, below = len(reference.pack(start)), np.tril_indices(sources)
    held, is_source = np.tril(~np.isnan(known)), np.arange(start.powers.shape[2]) < sources

    def unpack(vector: np.ndarray) -> tuple[Factors, np.ndarray, np.ndarray]:
        root = np.zeros(known.shape, complex)
        root[:, *below] = vector[plain_size:].copy().view(complex).reshape(frames, -1)
        return reference.unpack(vector[:plain_size], start), root, root @ adjoint(root)

    def cost_and_gradient(vector: np.ndarray) -> tuple[float, np.ndarray]:
        factors, root, cpsd = unpack(vector)
        ratf = factors.ratf[0]
        model = model_covariance(factors, problem.coherence)[0] + ratf @ cpsd @ adjoint(ratf)
        slope = reference.cost_slope(model, problem)
        gradient = replace(reference.chain_rule(slope, factors, problem), ratf=2 * (slope @ ratf @ cpsd).sum(0))
        along_root = np.ascontiguousarray((2 * adjoint(ratf) @ slope @ ratf @ root)[:, *below])
        cost = float(objective_cost(problem.objective, model, problem.cpsd[0]))
        return cost, np.r_[reference.pack(gradient), along_root.view(float).ravel()]

    def with_diagonal(vector: np.ndarray) -> Factors:
        factors, _, cpsd = unpack(vector)
        powers = factors.powers.copy()
        powers[0, :, :sources] = diagonal(cpsd)
        return replace(factors, powers=powers)

    def misses(vector: np.ndarray) -> np.ndarray:
        difference = unpack(vector)[2] - known
        return np.r_[difference[held].real, difference[np.tril(held, -1)].imag]

    def weighted_sums(vector: np.ndarray) -> np.ndarray:
        return reference.sum_matrix(problem) @ reference.pack(with_diagonal(vector))

    constraints = [NonlinearConstraint(misses, 0, 0)] if held.any() else []
    if problem.sum_caps is not None:
        constraints.append(NonlinearConstraint(weighted_sums, -np.inf, problem.sum_caps[0]))
    # The diagonal model's source PSDs are held at zero, and L takes their place.
    plain = problem.holding(Factors(np.array(np.nan), np.where(is_source, 0, np.nan), np.array(np.nan)))
    bounds, anything = reference.bounds(plain), np.full(2 * frames * len(below[0]), np.inf)
    first_root = (
        np.sqrt(start.source_powers[0, :, None] + tuning.CORRELATED_START_FLOOR) * np.eye(sources, dtype=complex)
    )[:, *below]
    result = minimize(
        cost_and_gradient,
        np.r_[reference.pack(start).clip(bounds.lb, bounds.ub), np.ascontiguousarray(first_root).view(float).ravel()],
        jac=True,
        method="SLSQP",
        bounds=Bounds(np.r_[bounds.lb, -anything], np.r_[bounds.ub, anything]),
        constraints=constraints,
        options={"maxiter": 2000, "ftol": tuning.ROUNDING},
    )
    outcome = (np.array([value]) for value in (result.fun, result.nit, result.success))
    return Solution(with_diagonal(result.x), *outcome), unpack(result.x)[2]
