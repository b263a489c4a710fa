"""The model Σ(t) = A P(t) Aᴴ + γ(t) Φ + diag(q) and its cost, in lanes."""

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner
from scfa.compute.lanes import Lanes, conj, dot, join, spread, where
from scfa.compute.linalg import factor_hermitian, invert_factored, multiply
from scfa.solver.workspace import Point, Products, Segment, Sizes


@inner
def unpack_mixing(sizes: Sizes, rows: np.ndarray, shared: LaneArray, mixing: LaneArray) -> None:
    """Read A from the shared unknowns, which list its rows in the order `rows`."""
    for place in range(sizes.mics):
        for j in range(sizes.sources):
            at = sizes.noises + 2 * (place * sizes.sources + j)
            mixing[rows[place], j] = join(shared[at], shared[at + 1])


@inner
def trace_of_product(left: LaneArray, right: LaneArray) -> Lanes:
    """Return Re tr(left right)."""
    total = spread(0)
    for i in range(left.shape[0]):
        for k in range(left.shape[0]):
            total += dot(left[i, k], conj(right[k, i]))
    return total


@inner
def evaluate(sizes: Sizes, rows: np.ndarray, segment: Segment, point: Point, products: Products) -> Lanes:
    """Return the cost of a point, and leave its weights and residuals in it. ML is infinite unless Σ is positive."""
    A, model, scaled = products.mixing, products.model, products.weighted_mixing
    unpack_mixing(sizes, rows, point.shared, A)
    cost = spread(0)
    for t in range(sizes.frames):
        S, W, R = segment.cpsd[t], point.weights[t], point.residual[t]
        late = point.powers[t, sizes.sources] if sizes.powers > sizes.sources else spread(0)
        for i in range(sizes.mics):
            for j in range(sizes.sources):
                scaled[i, j] = A[i, j] * point.powers[t, j]
            for k in range(i + 1):
                entry = segment.background[i, k] + late * segment.coherence[i, k]
                for j in range(sizes.sources):
                    entry += scaled[i, j] * conj(A[k, j])
                if k == i:
                    entry = join(entry.real + point.shared[min(i, sizes.noises - 1)], 0)
                model[i, k] = entry
                entry -= S[i, k]
                R[k, i] = conj(entry)
                R[i, k] = entry
        if sizes.likelihood:
            cost += factor_hermitian(model)
            invert_factored(model, W)
            cost += trace_of_product(W, S)
        else:
            multiply(segment.weights[t], R, model)
            cost += 0.5 * trace_of_product(model, model)
    return where(abs(cost) < np.inf, cost, np.inf)
