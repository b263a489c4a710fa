"""One damped, constrained Fisher scoring step, with the frames eliminated by a Schur complement."""

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner
from scfa.compute.lanes import Lanes, spread, sqrt, where
from scfa.solver import tuning
from scfa.solver.active_set import minimise
from scfa.solver.workspace import Derivatives, Point, Segment, Sizes, Step

# The quadratic model of ML is poor where a variance shrinks a lot. So one PSD's step may take no more than this share
# of the variance along its own direction. A PSD that holds less than that share can still reach zero at once.


@inner
def propose(
    sizes: Sizes, segment: Segment, point: Point, derivatives: Derivatives, damping: Lanes, step: Step, trial: Point
) -> Lanes:
    """Write the next feasible point to `trial`. Return the fall in cost that the gradient alone predicts."""
    for a in range(sizes.free):
        step.reduced_gradient[a] = derivatives.shared_gradient[a]
        step.shared_box.bounds[0, a] = segment.shared_bounds[0, a] - point.shared[a]
        step.shared_box.bounds[1, a] = segment.shared_bounds[1, a] - point.shared[a]
        if sizes.likelihood and a < sizes.noises:
            least = -tuning.LARGEST_SHRINK * sqrt(sizes.frames * sizes.mics / derivatives.shared_block[a, a])
            step.shared_box.bounds[0, a] = max(least, step.shared_box.bounds[0, a])
        derivatives.shared_block[a, a] *= 1 + damping
    for t in range(sizes.frames):
        _pose_frame(sizes, t, segment, point, derivatives, damping, step.power_box.bounds)
        minimise(
            derivatives.power_block[t], derivatives.power_gradient[t], sizes.powers, step.power_box, step.powers[t]
        )
        _eliminate_frame(t, derivatives.cross_block, step)
    _subtract_products(derivatives.cross_block, step.response, derivatives.shared_block)
    minimise(derivatives.shared_block, step.reduced_gradient, sizes.free, step.shared_box, step.shared)
    return _advance(sizes, segment, point, derivatives, step, trial)


@inner
def _pose_frame(
    sizes: Sizes, t: int, segment: Segment, point: Point, derivatives: Derivatives, damping: Lanes, bounds: LaneArray
) -> None:
    """Damp one frame's block, bound its step, and add the row of its sum constraint."""
    block, last = derivatives.power_block[t], sizes.powers
    for j in range(sizes.powers):
        bounds[0, j] = segment.power_bounds[0, t, j] - point.powers[t, j]
        bounds[1, j] = segment.power_bounds[1, t, j] - point.powers[t, j]
        if sizes.likelihood:
            bounds[0, j] = max(-tuning.LARGEST_SHRINK / sqrt(block[j, j]), bounds[0, j])
        block[j, j] *= 1 + damping
    if sizes.capped:
        excess = -segment.sum_caps[t]
        for j in range(sizes.powers):
            block[last, j] = segment.sum_weights[j]
            excess += segment.sum_weights[j] * point.powers[t, j]
        for n in range(sizes.noises):
            derivatives.cross_block[t * (last + 1) + last, n] = segment.sum_weights[last + n]
            excess += segment.sum_weights[last + n] * point.shared[n]
        derivatives.power_gradient[t, last] = excess
        bounds[1, last] = spread(np.inf)


@inner
def _eliminate_frame(t: int, cross: LaneArray, step: Step) -> None:
    """Find how one frame's free powers follow the shared step, and fold its own step into the shared gradient."""
    factors, response = step.power_box.factors, step.response
    size, free = factors.shape[0], cross.shape[1]
    first = t * size
    for j in range(size):
        row, source, own = response[first + j], cross[first + j], step.powers[t, j]
        for a in range(free):
            row[a] = source[a]
            step.reduced_gradient[a] += source[a] * own
        for k in range(j):
            factor, other = factors[j, k], response[first + k]
            for a in range(free):
                row[a] -= factor * other[a]
    for j in range(size - 1, -1, -1):
        row, factor = response[first + j], factors[j, j]
        for a in range(free):
            row[a] *= factor
        for k in range(j + 1, size):
            factor, other = factors[k, j], response[first + k]
            for a in range(free):
                row[a] -= factor * other[a]


@inner
def _subtract_products(left: LaneArray, right: LaneArray, block: LaneArray) -> None:
    """Subtract leftᵀ right from the lower triangle of a block, in tiles of 3 by 3 that stay in registers."""
    depth, size = left.shape
    for start in range(0, depth, 32):
        for a in range(0, size, 3):
            b, c = min(a + 1, size - 1), min(a + 2, size - 1)
            for x in range(0, a + 1, 3):
                y, z = min(x + 1, size - 1), min(x + 2, size - 1)
                ax, ay, az = block[a, x], block[a, y], block[a, z]
                bx, by, bz = block[b, x], block[b, y], block[b, z]
                cx, cy, cz = block[c, x], block[c, y], block[c, z]
                for n in range(start, min(start + 32, depth)):
                    u, v, w, f, g, h = left[n, a], left[n, b], left[n, c], right[n, x], right[n, y], right[n, z]
                    ax, ay, az = ax - u * f, ay - u * g, az - u * h
                    bx, by, bz = bx - v * f, by - v * g, bz - v * h
                    cx, cy, cz = cx - w * f, cy - w * g, cz - w * h
                block[a, x], block[a, y], block[a, z] = ax, ay, az
                block[b, x], block[b, y], block[b, z] = bx, by, bz
                block[c, x], block[c, y], block[c, z] = cx, cy, cz


@inner
def _advance(sizes: Sizes, segment: Segment, point: Point, derivatives: Derivatives, step: Step, trial: Point) -> Lanes:
    """Substitute the shared step back into the frames, and project the result onto the constraints."""
    fall, noise_sum, local = spread(0), spread(0), step.powers.shape[1]
    for a in range(sizes.free):
        moved = point.shared[a] + step.shared[a]
        trial.shared[a] = min(max(moved, segment.shared_bounds[0, a]), segment.shared_bounds[1, a])
        step.shared[a] = trial.shared[a] - point.shared[a]
        fall -= derivatives.shared_gradient[a] * step.shared[a]
        if a < sizes.noises:
            noise_sum += segment.sum_weights[sizes.powers + a] * trial.shared[a]
    for t in range(sizes.frames):
        powers, lower, upper = trial.powers[t], segment.power_bounds[0, t], segment.power_bounds[1, t]
        for j in range(sizes.powers):
            moved = point.powers[t, j] + step.powers[t, j]
            for a in range(sizes.free):
                moved -= step.response[t * local + j, a] * step.shared[a]
            powers[j] = min(max(moved, lower[j]), upper[j])
        if sizes.capped:
            room, used = segment.sum_caps[t] - noise_sum, spread(0)
            for j in range(sizes.powers):
                room -= segment.sum_weights[j] * lower[j]
                used += segment.sum_weights[j] * (powers[j] - lower[j])
            for j in range(sizes.powers):
                over = (used > max(room, 0)) & (segment.sum_weights[j] > 0)
                powers[j] = where(over, lower[j] + (powers[j] - lower[j]) * max(room, 0) / used, powers[j])
        for j in range(sizes.powers):
            fall -= derivatives.power_gradient[t, j] * (powers[j] - point.powers[t, j])
    return fall
