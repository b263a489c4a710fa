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
from scfa.solver.workspace import Derivatives, Point, Products, Segment, Sizes


@inner
def differentiate(
    sizes: Sizes, rows: np.ndarray, segment: Segment, point: Point, products: Products, out: Derivatives
) -> None:
    """Form all the derivatives at a point that has been evaluated."""
    for total in (out.shared_gradient, flat(out.shared_block)):
        for k in range(total.shape[0]):
            total[k] = spread(0)
    unpack_mixing(sizes, rows, point.shared, products.mixing)
    for t in range(sizes.frames):
        W = point.weights[t] if sizes.likelihood else segment.weights[t]
        multiply(W, products.mixing, products.weighted_mixing)
        multiply(W, point.residual[t], products.weighted_residual)
        multiply(products.weighted_residual, products.weighted_mixing, products.mixing_gradient)
        if sizes.powers > sizes.sources:
            multiply(W, segment.coherence, products.weighted_coherence)
            multiply(products.weighted_coherence, products.weighted_mixing, products.late_mixing)
        _power_terms(sizes, products, out.power_gradient[t], out.power_block[t])
        _noise_terms(sizes, t, W, products, out)
        _mixing_terms(sizes, rows, t, point.powers[t], W, products, out)


@inner
def _power_terms(sizes: Sizes, products: Products, gradient: LaneArray, block: LaneArray) -> None:
    """Fill one frame's own gradient and block, and C."""
    A, B, C, late = products.mixing, products.weighted_mixing, products.gram, sizes.sources
    for j in range(sizes.sources):
        for k in range(j + 1):
            entry = join(0, 0)
            for i in range(sizes.mics):
                entry += conj(A[i, j]) * B[i, k]
            C[k, j] = conj(entry)
            C[j, k] = entry
            block[j, k] = dot(entry, entry)
        slope = with_late = spread(0)
        for i in range(sizes.mics):
            slope += dot(A[i, j], products.mixing_gradient[i, j])
            with_late += dot(A[i, j], products.late_mixing[i, j])
        gradient[j] = slope
        if sizes.powers > late:
            block[late, j] = with_late
    if sizes.powers > late:
        gradient[late] = trace_of_product(products.weighted_residual, products.weighted_coherence)
        block[late, late] = trace_of_product(products.weighted_coherence, products.weighted_coherence)


@inner
def _noise_terms(sizes: Sizes, t: int, W: LaneArray, products: Products, out: Derivatives) -> None:
    """Add one frame's terms for q. A common q collects the terms of all the microphones."""
    B, cross, first = products.weighted_mixing, out.cross_block, t * out.power_gradient.shape[1]
    for j in range(sizes.powers):
        for n in range(sizes.noises):
            cross[first + j, n] = spread(0)
    for i in range(sizes.mics):
        n = min(i, sizes.noises - 1)
        slope = with_late = with_all = spread(0)
        for k in range(sizes.mics):
            slope += dot(products.weighted_residual[i, k], W[i, k])
            with_late += dot(products.weighted_coherence[i, k], W[i, k])
            with_all += dot(W[i, k], W[i, k])
        out.shared_gradient[n] += slope
        if sizes.noises == 1:
            out.shared_block[0, 0] += with_all
        else:
            for k in range(i + 1):
                out.shared_block[i, k] += dot(W[i, k], W[i, k])
        for j in range(sizes.sources):
            cross[first + j, n] += dot(B[i, j], B[i, j])
        if sizes.powers > sizes.sources:
            cross[first + sizes.sources, n] += with_late


@inner
def _mixing_terms(
    sizes: Sizes, rows: np.ndarray, t: int, p: LaneArray, W: LaneArray, products: Products, out: Derivatives
) -> None:
    """Add one frame's terms for the free rows of A."""
    B, C, block = products.weighted_mixing, products.gram, out.shared_block
    cross, first = out.cross_block, t * out.power_gradient.shape[1]
    for place in range(sizes.free_rows):
        i = rows[place]
        for j in range(sizes.sources):
            at, twice = sizes.noises + 2 * (place * sizes.sources + j), 2 * p[j]
            entry = twice * products.mixing_gradient[i, j]
            out.shared_gradient[at] += entry.real
            out.shared_gradient[at + 1] += entry.imag
            for k in range(sizes.powers):
                entry = twice * (conj(C[j, k]) * B[i, k] if k < sizes.sources else products.late_mixing[i, j])
                cross[first + k, at] = entry.real
                cross[first + k, at + 1] = entry.imag
            entry = join(0, 0)
            for m in range(sizes.mics):
                entry += B[m, j] * W[i, m]
                if sizes.noises > 1 or m == sizes.mics - 1:
                    block[at, min(m, sizes.noises - 1)] += twice * entry.real
                    block[at + 1, min(m, sizes.noises - 1)] += twice * entry.imag
                    entry = join(0, 0)
            upper, lower = block[at], block[at + 1]
            for k in range(sizes.sources):
                both = twice * p[k]
                B_ik, C_jk = both * B[i, k], both * C[j, k]
                for other in range(place + (k <= j)):
                    to = sizes.noises + 2 * (other * sizes.sources + k)
                    direct, crossed = C_jk * W[rows[other], i], B_ik * B[rows[other], j]
                    upper[to] += direct.real + crossed.real
                    upper[to + 1] += direct.imag + crossed.imag
                    lower[to] += crossed.imag - direct.imag
                    lower[to + 1] += direct.real - crossed.real
