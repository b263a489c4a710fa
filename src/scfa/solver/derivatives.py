"""The gradient tr(G ∂Σ), with G = W (Σ − S) W, and the Fisher information tr(W ∂Σ W ∂Σ′), in lanes.

W is Σ⁻¹ for ML, I for LS and S⁻¹ for GLS. With B = W A, C = Aᴴ W A and V = W Φ W, every entry is a short expression;
docs/method.md lists them. A complex value below holds the entries for the real and the imaginary part of one a_ij.
"""

import numpy as np

from scfa.compute.arrays import LaneArray, flat
from scfa.compute.compiler import inner
from scfa.compute.lanes import conj, dot, join, spread
from scfa.compute.linalg import multiply
from scfa.solver.cost import trace_of_product, unpack_mixing
from scfa.solver.workspace import Derivatives, Layout, Point, Products, Run, Segment, Sizes, first_row, run_of


@inner
def differentiate(
    sizes: Sizes, layout: Layout, segment: Segment, point: Point, products: Products, out: Derivatives
) -> None:
    """Form all the derivatives at a point that has been evaluated."""
    for total in (out.shared_gradient, flat(out.shared_block)):
        for k in range(total.shape[0]):
            total[k] = spread(0)
    B, weighted_residual = products.weighted_mixing, products.weighted_residual
    for index in range(len(layout.counts)):
        run = run_of(sizes, layout, index)
        unpack_mixing(sizes, layout.rows, run, point.shared, products.mixing)
        for t in range(run.first, run.stop):
            if sizes.likelihood:
                W, excess = point.matrices[t], weighted_residual
                multiply(W, segment.cpsd[t], excess, sizes.mics)
                for i in range(sizes.mics):
                    for k in range(sizes.mics):
                        excess[i, k] = join(1 if i == k else 0, 0) - excess[i, k]
            else:
                W, excess = segment.weights[t], point.matrices[t]
            multiply(W, products.mixing, B, run.sources)
            multiply(excess, B, products.mixing_gradient, run.sources)
            if run.powers > run.sources:
                multiply(W, segment.coherence, products.weighted_coherence, sizes.mics)
                multiply(products.weighted_coherence, B, products.late_mixing, run.sources)
            first = first_row(sizes, run, t)
            _power_terms(run, excess, products, out.power_gradient[t], out.power_block[t])
            _noise_terms(sizes, run, first, W, excess, products, out)
            _mixing_terms(sizes, layout.rows, run, first, point.powers[t], W, products, out)


@inner
def _power_terms(run: Run, excess: LaneArray, products: Products, gradient: LaneArray, block: LaneArray) -> None:
    """Fill one frame's own gradient and block, and C. `excess` is W (Σ − S)."""
    A, B, C, late = products.mixing, products.weighted_mixing, products.gram, run.sources
    for j in range(run.sources):
        for k in range(j + 1):
            entry = join(0, 0)
            for i in range(A.shape[0]):
                entry += conj(A[i, j]) * B[i, k]
            C[k, j] = conj(entry)
            C[j, k] = entry
            block[j, k] = dot(entry, entry)
        slope = with_late = spread(0)
        for i in range(A.shape[0]):
            slope += dot(A[i, j], products.mixing_gradient[i, j])
            with_late += dot(A[i, j], products.late_mixing[i, j])
        gradient[j] = slope
        if run.powers > late:
            block[late, j] = with_late
    if run.powers > late:
        gradient[late] = trace_of_product(excess, products.weighted_coherence)
        block[late, late] = trace_of_product(products.weighted_coherence, products.weighted_coherence)


@inner
def _noise_terms(
    sizes: Sizes, run: Run, first: int, W: LaneArray, excess: LaneArray, products: Products, out: Derivatives
) -> None:
    """Add one frame's terms for q. A common q collects the terms of all the microphones."""
    B, cross = products.weighted_mixing, out.cross_block
    for j in range(run.powers):
        for n in range(sizes.noises):
            cross[first + j, n] = spread(0)
    for i in range(sizes.mics):
        n = min(i, sizes.noises - 1)
        slope = with_late = with_all = spread(0)
        for k in range(sizes.mics):
            slope += dot(excess[i, k], W[i, k])
            with_late += dot(products.weighted_coherence[i, k], W[i, k])
            with_all += dot(W[i, k], W[i, k])
        out.shared_gradient[n] += slope
        if sizes.noises == 1:
            out.shared_block[0, 0] += with_all
        else:
            for k in range(i + 1):
                out.shared_block[i, k] += dot(W[i, k], W[i, k])
        for j in range(run.sources):
            cross[first + j, n] += dot(B[i, j], B[i, j])
        if run.powers > run.sources:
            cross[first + run.sources, n] += with_late


@inner
def _mixing_terms(
    sizes: Sizes,
    rows: np.ndarray,
    run: Run,
    first: int,
    p: LaneArray,
    W: LaneArray,
    products: Products,
    out: Derivatives,
) -> None:
    """Add one frame's terms for the free rows of A."""
    B, C, block, cross = products.weighted_mixing, products.gram, out.shared_block, out.cross_block
    for place in range(sizes.free_rows):
        i = rows[place]
        for j in range(run.sources):
            own, twice = sizes.noises + 2 * (place * run.sources + j), 2 * p[run.own_powers[j]]
            at = run.own_shared[own]
            entry = twice * products.mixing_gradient[i, j]
            out.shared_gradient[at] += entry.real
            out.shared_gradient[at + 1] += entry.imag
            for k in range(run.powers):
                entry = twice * (conj(C[j, k]) * B[i, k] if k < run.sources else products.late_mixing[i, j])
                cross[first + k, own] = entry.real
                cross[first + k, own + 1] = entry.imag
            upper, lower = block[at], block[at + 1]
            entry = join(0, 0)
            for m in range(sizes.mics):
                entry += B[m, j] * W[i, m]
                if sizes.noises > 1 or m == sizes.mics - 1:
                    upper[min(m, sizes.noises - 1)] += twice * entry.real
                    lower[min(m, sizes.noises - 1)] += twice * entry.imag
                    entry = join(0, 0)
            for k in range(run.sources):
                column = run.own_powers[k]
                both = twice * p[column]
                B_ik, C_jk = both * B[i, k], both * C[j, k]
                for other in range(place + (k <= j)):
                    to = sizes.noises + 2 * (other * sizes.sources + column)
                    direct, crossed = C_jk * W[rows[other], i], B_ik * B[rows[other], j]
                    upper[to] += direct.real + crossed.real
                    upper[to + 1] += direct.imag + crossed.imag
                    lower[to] += crossed.imag - direct.imag
                    lower[to + 1] += direct.real - crossed.real
