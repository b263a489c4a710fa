"""One damped, constrained Fisher scoring step, with the frames eliminated by a Schur complement."""

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner
from scfa.compute.lanes import Lanes, spread, sqrt, where
from scfa.solver import tuning
from scfa.solver.active_set import minimise
from scfa.solver.workspace import Derivatives, Layout, Point, Run, Segment, Sizes, Step, first_row, run_of


@inner
def propose(
    sizes: Sizes,
    layout: Layout,
    segment: Segment,
    point: Point,
    derivatives: Derivatives,
    damping: Lanes,
    step: Step,
    trial: Point,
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
    for index in range(len(layout.counts)):
        run = run_of(sizes, layout, index)
        local = run.powers + sizes.capped
        for t in range(run.first, run.stop):
            _pose_frame(sizes, run, t, segment, point, derivatives, damping, step.power_box.bounds)
            block, gradient = derivatives.power_block[t], derivatives.power_gradient[t]
            minimise(local, block, gradient, run.powers, step.power_box, step.power_factors[t], step.powers[t])
            _eliminate_frame(run, t, first_row(sizes, run, t), local, derivatives.cross_block, step)
        rows = first_row(sizes, run, run.first), first_row(sizes, run, run.stop)
        _subtract_products(run, rows, derivatives.cross_block, step.response, derivatives.shared_block)
    block, gradient = derivatives.shared_block, step.reduced_gradient
    minimise(sizes.free, block, gradient, sizes.free, step.shared_box, step.shared_factors, step.shared)
    return _advance(sizes, layout, segment, point, derivatives, step, trial)


@inner
def _pose_frame(
    sizes: Sizes,
    run: Run,
    t: int,
    segment: Segment,
    point: Point,
    derivatives: Derivatives,
    damping: Lanes,
    bounds: LaneArray,
) -> None:
    """Damp one frame's block, bound its step, and add the row of its sum constraint."""
    block, last, excess = derivatives.power_block[t], run.powers, -segment.sum_caps[t]
    for j in range(run.powers):
        at = run.own_powers[j]
        bounds[0, j] = segment.power_bounds[0, t, at] - point.powers[t, at]
        bounds[1, j] = segment.power_bounds[1, t, at] - point.powers[t, at]
        if sizes.likelihood:
            bounds[0, j] = max(-tuning.LARGEST_SHRINK / sqrt(block[j, j]), bounds[0, j])
        block[j, j] *= 1 + damping
        if sizes.capped:
            block[last, j] = segment.sum_weights[at]
            excess += segment.sum_weights[at] * point.powers[t, at]
    if sizes.capped:
        for n in range(sizes.noises):
            derivatives.cross_block[first_row(sizes, run, t) + last, n] = segment.sum_weights[sizes.powers + n]
            excess += segment.sum_weights[sizes.powers + n] * point.shared[n]
        for a in range(sizes.noises, run.free):
            derivatives.cross_block[first_row(sizes, run, t) + last, a] = spread(0)
        derivatives.power_gradient[t, last] = excess
        block[last, last] = bounds[0, last] = spread(0)
        bounds[1, last] = spread(np.inf)


@inner
def _eliminate_frame(run: Run, t: int, first: int, size: int, cross: LaneArray, step: Step) -> None:
    """Fold one frame's own step into the shared gradient.

    With L D Lᵀ its block, its rows of `cross` become L⁻¹ times themselves, and those of the response D⁻¹ times that.
    """
    factors = step.power_factors[t]
    for j in range(size):
        row, response, own = cross[first + j], step.response[first + j], step.powers[t, j]
        for k in range(j + 1, size):
            own += factors[k, j] * step.powers[t, k]
        for k in range(j):
            factor, other = factors[j, k], cross[first + k]
            for a in range(run.free):
                row[a] -= factor * other[a]
        for a in range(run.free):
            entry = row[a]
            response[a] = entry * factors[j, j]
            step.reduced_gradient[run.own_shared[a]] += entry * own


@inner
def _subtract_products(run: Run, rows: tuple[int, int], left: LaneArray, right: LaneArray, block: LaneArray) -> None:
    """Subtract leftᵀ right, over a run's rows, from a block's lower triangle, in tiles that stay in registers."""
    last, at = run.free - 1, run.own_shared
    for start in range(rows[0], rows[1], 32):
        for a in range(0, run.free, 3):
            b, c = min(a + 1, last), min(a + 2, last)
            row_a, row_b, row_c = block[at[a]], block[at[b]], block[at[c]]
            for x in range(0, a + 1, 3):
                y, z = min(x + 1, last), min(x + 2, last)
                i, j, k = at[x], at[y], at[z]
                ax, ay, az = row_a[i], row_a[j], row_a[k]
                bx, by, bz = row_b[i], row_b[j], row_b[k]
                cx, cy, cz = row_c[i], row_c[j], row_c[k]
                for n in range(start, min(start + 32, rows[1])):
                    u, v, w, f, g, h = left[n, a], left[n, b], left[n, c], right[n, x], right[n, y], right[n, z]
                    ax, ay, az = ax - u * f, ay - u * g, az - u * h
                    bx, by, bz = bx - v * f, by - v * g, bz - v * h
                    cx, cy, cz = cx - w * f, cy - w * g, cz - w * h
                row_a[i], row_a[j], row_a[k] = ax, ay, az
                row_b[i], row_b[j], row_b[k] = bx, by, bz
                row_c[i], row_c[j], row_c[k] = cx, cy, cz


@inner
def _advance(
    sizes: Sizes, layout: Layout, segment: Segment, point: Point, derivatives: Derivatives, step: Step, trial: Point
) -> Lanes:
    """Substitute the shared step back into the frames, and project the result onto the constraints."""
    fall, noise_sum = spread(0), spread(0)
    for a in range(sizes.free):
        moved = point.shared[a] + step.shared[a]
        trial.shared[a] = min(max(moved, segment.shared_bounds[0, a]), segment.shared_bounds[1, a])
        step.shared[a] = trial.shared[a] - point.shared[a]
        fall -= derivatives.shared_gradient[a] * step.shared[a]
        if a < sizes.noises:
            noise_sum += segment.sum_weights[sizes.powers + a] * trial.shared[a]
    for index in range(len(layout.counts)):
        run = run_of(sizes, layout, index)
        local = run.powers + sizes.capped
        for t in range(run.first, run.stop):
            powers, lower, upper = trial.powers[t], segment.power_bounds[0, t], segment.power_bounds[1, t]
            for j in range(local - 1, -1, -1):
                response, change = step.response[first_row(sizes, run, t) + j], spread(0)
                for a in range(run.free):
                    change += response[a] * step.shared[run.own_shared[a]]
                for k in range(j + 1, local):
                    change -= step.power_factors[t, k, j] * step.changes[k]
                step.changes[j] = change
                if j < run.powers:
                    at = run.own_powers[j]
                    powers[at] = min(max(point.powers[t, at] + step.powers[t, j] - change, lower[at]), upper[at])
            if sizes.capped:
                _scale_to_cap(segment.sum_caps[t] - noise_sum, segment.sum_weights, lower, powers)
            for j in range(run.powers):
                at = run.own_powers[j]
                fall -= derivatives.power_gradient[t, j] * (powers[at] - point.powers[t, at])
    return fall


@inner
def _scale_to_cap(room: Lanes, weights: LaneArray, lower: LaneArray, powers: LaneArray) -> None:
    used = spread(0)
    for j in range(powers.shape[0]):
        room -= weights[j] * lower[j]
        used += weights[j] * (powers[j] - lower[j])
    for j in range(powers.shape[0]):
        over = (used > max(room, 0)) & (weights[j] > 0)
        powers[j] = where(over, lower[j] + (powers[j] - lower[j]) * max(room, 0) / used, powers[j])
