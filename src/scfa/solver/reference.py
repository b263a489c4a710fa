"""The same problem in plain NumPy and SciPy, one bin at a time. The tests hold the compiled solver to it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, minimize

from scfa.model.covariance import Factors, adjoint, diagonal, model_covariance, objective_cost, objective_weights
from scfa.model.problem import Problem
from scfa.solver import tuning


def pack(factors: Factors) -> np.ndarray:
    """List the unknowns of one bin: the noise, the real and imaginary part of each entry of A, then the powers."""
    ratf = np.ascontiguousarray(factors.ratf, complex).view(float)
    return np.concatenate([np.ravel(factors.noise), ratf.ravel(), factors.powers.ravel()])


def unpack(vector: np.ndarray, like: Factors) -> Factors:
    """Undo `pack`."""
    noise, ratf, powers = np.split(vector, np.cumsum([like.noise.size, 2 * like.ratf.size]))
    return Factors(ratf.copy().view(complex).reshape(like.ratf.shape), powers.reshape(like.powers.shape), noise[None])


def predict(vector: np.ndarray, problem: Problem) -> np.ndarray:
    """Return Σ, (frames, mics, mics), for a problem of one bin."""
    model = model_covariance(unpack(vector, problem.lower), problem.coherence)[0]
    return model if problem.background is None else model + problem.background


def cost_slope(model: np.ndarray, problem: Problem) -> np.ndarray:
    """Return G = W (Σ − S) W, for which a change in the cost is tr(G ∂Σ)."""
    weights = objective_weights(problem.objective, model, problem.cpsd[0])
    return weights @ (model - problem.cpsd[0]) @ weights


def chain_rule(slope: np.ndarray, factors: Factors, problem: Problem) -> Factors:
    """Turn G into the gradient with respect to the unknowns."""
    ratf, noise = factors.ratf[0], diagonal(slope).sum(0)
    along_ratf = slope @ ratf
    powers = diagonal(adjoint(ratf) @ along_ratf)
    if problem.coherence is not None:
        powers = np.hstack([powers, np.einsum("tij,ji->t", slope, problem.coherence[0]).real[:, None]])
    return Factors(
        ratf=2 * (along_ratf * factors.source_powers[0, :, None]).sum(0),
        powers=powers,
        noise=noise if factors.noise.size > 1 else noise.sum(),
    )


def cost_and_gradient(vector: np.ndarray, problem: Problem) -> tuple[float, np.ndarray]:
    """Return the cost of a problem of one bin, and its gradient."""
    model = predict(vector, problem)
    gradient = chain_rule(cost_slope(model, problem), unpack(vector, problem.lower), problem)
    return float(objective_cost(problem.objective, model, problem.cpsd[0])), pack(gradient)


def bounds(problem: Problem) -> Bounds:
    """Return the bounds on the packed unknowns."""
    lower = problem.lower
    if problem.objective == "ml":
        lower = replace(lower, noise=np.clip(tuning.NOISE_FLOOR, lower.noise, problem.upper.noise))
    return Bounds(pack(lower), pack(problem.upper))


def sum_matrix(problem: Problem) -> np.ndarray:
    """Return the matrix that turns the packed unknowns into each frame's constrained sum."""
    _, frames, powers = problem.lower.powers.shape
    on_powers, on_noise = np.split(problem.sum_weights[0], [powers])
    on_shared = np.tile(np.r_[on_noise, np.zeros(2 * problem.lower.ratf.size)], (frames, 1))
    return np.hstack([on_shared, np.kron(np.eye(frames), on_powers)])


def solve_bin(problem: Problem, start: Factors, **options: Any) -> tuple[Factors, float]:
    """Fit a problem of one bin by L-BFGS-B, or by SLSQP if it has a sum constraint. Return the factors and the cost."""
    constraints = [] if problem.sum_caps is None else [LinearConstraint(sum_matrix(problem), ub=problem.sum_caps[0])]
    result = minimize(
        cost_and_gradient,
        pack(problem.project(start)),
        args=(problem,),
        jac=True,
        method="SLSQP" if constraints else "L-BFGS-B",
        bounds=bounds(problem),
        constraints=constraints,
        options=options,
    )
    return unpack(result.x, start), result.fun
