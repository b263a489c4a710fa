"""Spans of consecutive places, such as samples or frames. Each is its start, and the place after its end."""

import numpy as np


def runs(mask: np.ndarray) -> np.ndarray:
    """Return the (runs, 2) starts and stops of the stretches in which a mask holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def bridged(spans: np.ndarray, longest: float, per_length: float = np.inf) -> list[list[int]]:
    """Join sorted (spans, 2) across each gap of at most `longest` and at most `per_length` times the shorter span."""
    joined: list[list[int]] = []
    for start, stop in spans.tolist():
        while joined and start - joined[-1][1] <= min(
            longest, per_length * min(stop - start, joined[-1][1] - joined[-1][0])
        ):
            earlier = joined.pop()
            start, stop = earlier[0], max(stop, earlier[1])
        joined.append([start, stop])
    return joined


def split_at_minima(spans: np.ndarray | list[list[int]], level: np.ndarray, longest: int) -> list[tuple[int, int]]:
    """Cut each span that is too long where a (places,) level is lowest, again and again, and return the parts in order.

    A cut keeps a third of the `longest` away from either end, so that it leaves no scrap.
    """
    parts, margin = [], longest // 3
    waiting = [(int(start), int(stop)) for start, stop in spans][::-1]
    while waiting:
        start, stop = waiting.pop()
        if stop - start <= longest or not margin:
            parts.append((start, stop))
        else:
            lowest = start + margin + int(level[start + margin : stop - margin].argmin())
            waiting += [(lowest, stop), (start, lowest)]
    return parts
