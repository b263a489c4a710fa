"""Mutual information from nearest neighbours: the second estimator of Kraskov, Stögbauer and Grassberger (2004)."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import digamma

from scfa.compute.arrays import LaneArray, numbers
from scfa.compute.compiler import inner, kernel
from scfa.compute.lanes import LANES, Lanes, any_lane, spread, where
from scfa.compute.scratch import borrowed

_MARGIN = 1e-12  # This many standard deviations cover rounding at the edge of a reach.
_MOST_TRIES = 80  # This many narrowings of a reach cover all of double precision.
_STRIP = 16 * LANES  # In a strip of this many points, LANES neighbours span about as far along it as across it.
_U, _V, _REACH_U, _REACH_V = range(4)  # These are the rows of a group.


class _Points(NamedTuple):
    """Points in strips that follow each other along u. Within a strip they are in the order of v."""

    u: np.ndarray
    v: np.ndarray
    ordered_u: np.ndarray
    ordered_v: np.ndarray


def mutual_information(first: np.ndarray, second: np.ndarray, neighbours: int) -> float:
    """Return the information in nats between two (points,) sequences of unit variance that hold no ties."""
    order, size = np.argsort(first), len(first)
    strips = np.append(second[order], np.full(-size % _STRIP, np.inf)).reshape(-1, _STRIP)
    queue = order[(np.argsort(strips) + _STRIP * np.arange(len(strips))[:, None]).ravel()[:size]]
    points, counts = _Points(first[queue], second[queue], first[order], np.sort(second)), np.empty((2, size), np.int64)
    with borrowed(LaneArray, 4) as group, borrowed(LaneArray, 2, size) as distances:
        _count_marginals(points, neighbours + 1, group, distances, counts)
    psi = _digammas(size)
    return float(psi[size] + psi[neighbours] - 1 / neighbours - psi[counts].sum() / size)


@lru_cache(maxsize=4)
def _digammas(most: int) -> np.ndarray:
    return digamma(np.arange(most + 1))


@inner
def _run_within(ordered: np.ndarray, centre: float, reach: float) -> tuple[int, int]:
    """Return the start and stop of the entries within reach, by two bisections that have no branch to mispredict."""
    low, high = centre - reach - _MARGIN, centre + reach + _MARGIN
    start, stop, size = 0, 0, len(ordered)
    while size > 1:
        half = size >> 1
        start += half * (ordered[np.uint64(start + half - 1)] < low)
        stop += half * (ordered[np.uint64(stop + half - 1)] < high)
        size -= half
    return start + (ordered[start] < low), stop + (ordered[stop] < high)


@inner
def _extent(group: LaneArray, row: int) -> tuple[float, float]:
    """Return the middle of a row's lanes, and how far they reach from it."""
    values = numbers(group)
    least = most = values[row * LANES]
    for lane in range(1, LANES):
        least, most = min(least, values[row * LANES + lane]), max(most, values[row * LANES + lane])
    return (least + most) / 2, (most - least) / 2


@inner
def _count_within(distances: LaneArray, count: int, reach: Lanes) -> Lanes:
    first = second = spread(0)
    for i in range(0, count - 1, 2):
        first = where(distances[i] <= reach, first + 1, first)
        second = where(distances[i + 1] <= reach, second + 1, second)
    return first + second + where(distances[count - 1] <= reach, count % 2, 0)


@inner
def _measure(points: _Points, group: LaneArray, margin: float, distances: LaneArray) -> int:
    """List the distances to all the points within a margin of the group, and to a few more. Return how many.

    `distances[0]` gets the greater of those along u and along v, and `distances[1]` by how much the first is longer.
    """
    (middle_u, half_u), (middle_v, half_v) = _extent(group, _U), _extent(group, _V)
    first, last = _run_within(points.ordered_u, middle_u, half_u + margin)
    count, own_u, own_v = 0, group[_U], group[_V]
    for strip in range(first // _STRIP * _STRIP, last, _STRIP):
        u, v = points.u[strip : strip + _STRIP], points.v[strip : strip + _STRIP]
        start, stop = _run_within(v, middle_v, half_v + margin)
        for i in range(np.uint64(start), np.uint64(stop)):
            along_u, along_v = abs(own_u - u[i]), abs(own_v - v[i])
            distances[0, count], distances[1, count] = max(along_u, along_v), along_u - along_v
            count += 1
    return count


@inner
def _reach_holding(distances: LaneArray, count: int, wanted: int, high: Lanes, above: Lanes) -> Lanes:
    """Return a reach that just so many of the distances are within, given a longer one and how many that holds."""
    low = below = spread(0)
    for _ in range(_MOST_TRIES):
        if not any_lane(above > wanted):
            break
        reach = low + (high - low) * min(max((wanted - below) / (above - below), 0.2), 0.8)
        within = _count_within(distances, count, reach)
        low, below = where(within < wanted, reach, low), where(within < wanted, within, below)
        high, above = where(within < wanted, high, reach), where(within < wanted, above, within)
    return high


@kernel
def _count_marginals(points: _Points, wanted: int, group: LaneArray, distances: LaneArray, counts: np.ndarray) -> None:
    """For each point, count the others that are as near in u, and as near in v, as the nearest `wanted` are.

    Points that follow each other lie close, so a group of them, one in each lane, shares one search. That takes little
    but counting, which is many times faster than a tree. `group` and `distances` are room to work in.
    """
    lanes, size, margin = numbers(group), len(points.u), 1.0
    for first in range(0, size, LANES):
        for lane in range(LANES):
            point = min(first + lane, size - 1)
            lanes[_U * LANES + lane], lanes[_V * LANES + lane] = points.u[point], points.v[point]
        while True:
            count = _measure(points, group, margin, distances)
            within = _count_within(distances[0], count, spread(margin))
            if not any_lane(within < min(wanted, size)):
                break
            margin *= 1.5
        reach = _reach_holding(distances[0], count, wanted, spread(margin), within)
        reach_u = reach_v = spread(0)
        for i in range(count):
            distance, lead = distances[0, i], distances[1, i]
            reach_u = where(distance <= reach, max(reach_u, distance + min(lead, 0)), reach_u)
            reach_v = where(distance <= reach, max(reach_v, distance - max(lead, 0)), reach_v)
        group[_REACH_U], group[_REACH_V] = reach_u, reach_v
        for lane in range(min(LANES, size - first)):
            start, stop = _run_within(points.ordered_u, lanes[_U * LANES + lane], lanes[_REACH_U * LANES + lane])
            counts[0, first + lane] = stop - start - 1
            start, stop = _run_within(points.ordered_v, lanes[_V * LANES + lane], lanes[_REACH_V * LANES + lane])
            counts[1, first + lane] = stop - start - 1
        # The next group lies beside this one, and needs about the same reach.
        group[_REACH_U] = reach
        middle, half = _extent(group, _REACH_U)
        margin = 1.1 * (middle + half) + _MARGIN
