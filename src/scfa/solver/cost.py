"""The model Σ(t) = A P(t) Aᴴ + γ(t) Φ + diag(q) and its cost, in lanes."""

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner
from scfa.compute.lanes import Lanes, conj, dot, join, spread, where
from scfa.compute.linalg import factor_hermitian, invert_factored, multiply
from scfa.solver.workspace import Layout, Point, Products, Run, Segment, Sizes, run_of


@inner
def unpack_mixing(sizes: Sizes, rows: np.ndarray, run: Run, shared: LaneArray, mixing: LaneArray) -> None:
    """Read a run's columns of A from the shared unknowns, which list its rows in the order `rows`."""
    for place in range(sizes.mics):
        for j in range(run.sources):
            at = sizes.noises + 2 * (place * sizes.sources + run.own_powers[j])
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
def evaluate(sizes: Sizes, layout: Layout, segment: Segment, point: Point, products: Products) -> Lanes:
    """Return the cost of a point, and leave its matrices in it. ML is infinite unless Σ is positive."""
    A, model, scaled = products.mixing, products.model, products.weighted_mixing
    cost = spread(0)
    for index in range(len(layout.counts)):
        run = run_of(sizes, layout, index)
        unpack_mixing(sizes, layout.rows, run, point.shared, A)
        for t in range(run.first, run.stop):
            S, kept = segment.cpsd[t], point.matrices[t]
            late = point.powers[t, sizes.sources] if sizes.powers > sizes.sources else spread(0)
            for i in range(sizes.mics):
                for j in range(run.sources):
                    scaled[i, j] = A[i, j] * point.powers[t, run.own_powers[j]]
                for k in range(i + 1):
                    entry = segment.background[i, k] + late * segment.coherence[i, k]
                    for j in range(run.sources):
                        entry += scaled[i, j] * conj(A[k, j])
                    model[i, k] = entry
                model[i, i] = join(model[i, i].real + point.shared[min(i, sizes.noises - 1)], 0)
            if sizes.likelihood:
                cost += factor_hermitian(model)
                invert_factored(model, kept)
                cost += trace_of_product(kept, S)
            else:
                for i in range(sizes.mics):
                    for k in range(i + 1):
                        model[i, k] -= S[i, k]
                        model[k, i] = conj(model[i, k])
                multiply(segment.weights[t], model, kept, sizes.mics)
                cost += 0.5 * trace_of_product(kept, kept)
    return where(abs(cost) < np.inf, cost, np.inf)
