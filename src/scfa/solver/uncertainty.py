"""Standard errors, from the inverse of the Fisher information that the solver forms."""

import numpy as np

from scfa.compute.arrays import as_rows
from scfa.compute.numerics import TINY_UNSCALED
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.solver import tuning
from scfa.solver.driver import information


def standard_errors(problem: Problem, factors: Factors, snapshots: float) -> Factors:
    """Return the square roots of the Cramér–Rao bound for ML, with this many independent snapshots in each frame.

    The real and imaginary parts of the result's RATF are the errors of the RATF's real and imaginary parts. A held
    unknown has none. Other constraints are taken as inactive.
    """
    info, lower, upper = information(problem, factors), problem.lower, problem.upper
    free_shared = np.hstack([lower.noise < upper.noise, as_rows(lower.ratf) < as_rows(upper.ratf)])
    own = _inverse(info.power_block, lower.powers < upper.powers)
    response = own @ info.cross_block
    shared = _inverse(info.shared_block - np.einsum("ftja,ftjb->fab", info.cross_block, response), free_shared)
    powers = diagonal(own) + np.einsum("ftja,ftja->ftj", response @ shared[:, None], response)
    noise, ratf = np.split(np.sqrt(abs(diagonal(shared)) / snapshots), [lower.noise.shape[1]], axis=1)
    return Factors(ratf.copy().view(complex).reshape(lower.ratf.shape), np.sqrt(abs(powers) / snapshots), noise)


def _inverse(blocks: np.ndarray, free: np.ndarray) -> np.ndarray:
    """Invert the free part of each block. What the data say nothing about gets a huge variance."""
    scale = free / np.sqrt(abs(diagonal(blocks)) + TINY_UNSCALED)
    scale = scale[..., None] * scale[..., None, :]
    return (
        np.linalg.inv(blocks * scale + np.where(free, tuning.ROUNDING, 1)[..., None] * np.eye(free.shape[-1])) * scale
    )
