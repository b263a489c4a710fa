"""Minimise a quadratic within bounds, in lanes, by a primal-dual active set."""

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner
from scfa.compute.lanes import any_lane, spread, where
from scfa.solver import tuning
from scfa.solver.workspace import BoxProblem


@inner
def _factor(size: int, block: LaneArray, side: LaneArray, factors: LaneArray) -> None:
    """Factor the free part of a block as L D Lᵀ, with 1/D on the diagonal. A zero there leaves an unknown out."""
    # Two rows at a time halve the loads, and give the processor two sums to overlap. An odd last row is done twice.
    for first in range(0, size, 2):
        second = min(first + 1, size - 1)
        upper, lower = factors[first], factors[second]
        for k in range(first):
            above, below, earlier = block[first, k], block[second, k], factors[k]
            for m in range(k):
                above -= upper[m] * earlier[m]
                below -= lower[m] * earlier[m]
            upper[k], lower[k] = above, below
        for j in range(first, second + 1):
            row, pivot = factors[j], block[j, j]
            if j > first:
                entry = block[j, first]
                for m in range(first):
                    entry -= row[m] * upper[m]
                row[first] = entry
            for k in range(j):
                entry = row[k]
                row[k] = entry * factors[k, k]
                pivot -= entry * row[k]
            usable = (abs(side[j]) <= 0) & (abs(pivot) > tuning.ROUNDING * abs(block[j, j]))
            row[j] = where(usable, 1 / pivot, 0)


@inner
def _solve(size: int, factors: LaneArray, vector: LaneArray) -> None:
    for i in range(size):
        entry = vector[i]
        for k in range(i):
            entry -= factors[i, k] * vector[k]
        vector[i] = entry
    for i in range(size - 1, -1, -1):
        entry = vector[i] * factors[i, i]
        for k in range(i + 1, size):
            entry -= factors[k, i] * vector[k]
        vector[i] = entry


@inner
def minimise(
    size: int, block: LaneArray, gradient: LaneArray, primal: int, box: BoxProblem, factors: LaneArray, step: LaneArray
) -> None:
    """Find the step d within the box that minimises gᵀd + ½ dᵀ H d, and leave the `factors` of H's free part.

    Unknowns from `primal` on are multipliers of inequalities, along which the quadratic is maximised. If the active set
    has not settled after a few passes the step may leave the box, and the caller projects it.
    """
    side, lower, upper = box.side, box.bounds[0], box.bounds[1]
    for i in range(size):
        for k in range(i):
            block[k, i] = block[i, k]
        downhill = -gradient[i] if i < primal else gradient[i]
        side[i] = where((lower[i] >= 0) & (downhill <= 0), -1, where((upper[i] <= 0) & (downhill >= 0), 1, 0))
    for remaining in range(tuning.ACTIVE_SET_PASSES - 1, -1, -1):
        _factor(size, block, side, factors)
        for i in range(size):
            step[i] = -gradient[i]
        for k in range(size):
            pinned = where(side[k] < 0, lower[k], where(side[k] > 0, upper[k], 0))
            if any_lane(abs(pinned) > 0):
                for i in range(size):
                    step[i] -= block[k, i] * pinned
        _solve(size, factors, step)
        for i in range(size):
            step[i] = where(side[i] < 0, lower[i], where(side[i] > 0, upper[i], step[i]))
        if not remaining:
            return
        changes = spread(0)
        for i in range(size):
            new = where(step[i] < lower[i], -1, where(step[i] > upper[i], 1, side[i]))
            if any_lane(abs(side[i]) > 0):
                slope = gradient[i]
                for k in range(size):
                    slope += block[i, k] * step[k]
                inwards = (slope if i < primal else -slope) * side[i] > 0
                new = where(inwards & (lower[i] < upper[i]), 0, new)
            changes += abs(new - side[i])
            side[i] = new
        if not any_lane(changes > 0):
            return
