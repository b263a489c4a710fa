"""Mutual information from nearest neighbours: the second estimator of Kraskov, Stögbauer and Grassberger (2004)."""

import numpy as np
from scipy.special import digamma

from scfa.compute.compiler import inner, kernel

_MOST_TRIES = 80  # Halvings or doublings of a reach, which cover all of double precision.
_MARGIN = 1e-12  # In standard deviations. It covers rounding at the edge of a reach.


def mutual_information(first: np.ndarray, second: np.ndarray, neighbours: int) -> float:
    """Return the information in nats between two (points,) sequences of unit variance that hold no ties."""
    order = np.argsort(first)
    counts, near = np.empty((2, len(first)), np.int64), np.empty(len(first) + 1, np.uint32)
    _count_marginals(first[order], second[order], np.sort(second), neighbours, near, np.empty(len(first)), counts)
    return float(digamma(len(first)) + digamma(neighbours) - 1 / neighbours - digamma(counts).mean(1).sum())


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
def _count_within(values: np.ndarray, centre: float, reach: float) -> int:
    count = 0
    for i in range(len(values)):
        count += abs(values[i] - centre) <= reach
    return count


@inner
def _gather(u: np.ndarray, v: np.ndarray, point: int, wanted: int, near: np.ndarray) -> tuple[int, float]:
    """List in `near` the points of a square that holds a few more than are wanted. Return how many, and its reach."""
    reach = np.sqrt(2 * wanted / len(u))
    for attempt in range(_MOST_TRIES):
        start, stop = _run_within(u, u[point], reach)
        count = _count_within(v[start:stop], v[point], reach)
        if count >= wanted and (count < 3 * wanted or attempt > 1):
            break
        reach *= np.sqrt(1.6 * wanted / count)
    run, centre, count = v[start:stop], v[point], 0
    for i in range(len(run)):
        near[np.uint64(count)] = start + i
        count += abs(run[i] - centre) <= reach
    return count, reach


@inner
def _reach_holding(distances: np.ndarray, wanted: int, limit: float) -> float:
    """Return a reach that just so many of the distances are within. All are within the limit."""
    low, high, below, above = 0.0, limit, 0, len(distances)
    for _ in range(_MOST_TRIES):
        if above == wanted:
            break
        reach = low + (high - low) * min(max((wanted - below) / (above - below), 0.2), 0.8)
        count = _count_within(distances, 0.0, reach)
        if count < wanted:
            low, below = reach, count
        else:
            high, above = reach, count
    return high


@kernel
def _count_marginals(
    u: np.ndarray,
    v: np.ndarray,
    ordered_v: np.ndarray,
    neighbours: int,
    near: np.ndarray,
    distances: np.ndarray,
    counts: np.ndarray,
) -> None:
    """For each point, count the others that are as near in u, and as near in v, as its nearest neighbours are.

    u is in order, so a square around a point lies in a run of it. Finding the neighbours then takes little but
    counting, which is several times faster than a tree. `near` and `distances` are room to work in.
    """
    for point in range(len(u)):
        count, limit = _gather(u, v, point, neighbours + 1, near)
        for i in range(count):
            distances[i] = max(abs(u[near[i]] - u[point]), abs(v[near[i]] - v[point]))
        reach = _reach_holding(distances[:count], neighbours + 1, limit + 2 * _MARGIN)
        reach_u = reach_v = 0.0
        for i in range(count):
            reach_u = max(reach_u, abs(u[near[i]] - u[point]) * (distances[i] <= reach))
            reach_v = max(reach_v, abs(v[near[i]] - v[point]) * (distances[i] <= reach))
        start, stop = _run_within(u, u[point], reach_u)
        counts[0, point] = stop - start - 1
        start, stop = _run_within(ordered_v, v[point], reach_v)
        counts[1, point] = stop - start - 1
