"""Averages over neighbouring bins or frames, and runs of them."""

import numpy as np


def moving_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Average over the first axis, up to `reach` places either way. The window is cut short at the ends."""
    totals = np.concatenate([np.zeros_like(values[:1]), np.cumsum(values, axis=0)])
    places = np.arange(len(values))
    first, last = np.maximum(places - reach, 0), np.minimum(places + reach + 1, len(values))
    counts = (last - first).astype(values.real.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return (totals[last] - totals[first]) / counts


def blur(values: np.ndarray, axis: int) -> np.ndarray:
    """Average each entry with its two neighbours along an axis, with weights 1, 2, 1."""
    values = values.swapaxes(0, axis)
    total = 2 * values
    total[1:] += values[:-1]
    total[:-1] += values[1:]
    total[0] += values[0]
    total[-1] += values[-1]
    total *= 0.25
    return total.swapaxes(0, axis)


def bins_within(hertz: float, freqs: np.ndarray) -> int:
    """Return how many bins span this many hertz, and at least one."""
    return max(round(hertz / freqs[1]), 1)


def pooled(values: np.ndarray, most: int) -> np.ndarray:
    """Shorten the first axis to at most `most` places, by averaging runs of neighbours."""
    starts = np.arange(0, len(values), -(-len(values) // most))
    counts = np.diff(starts, append=len(values)).reshape(-1, *[1] * (values.ndim - 1))
    return np.add.reduceat(values, starts) / counts


def runs(mask: np.ndarray) -> np.ndarray:
    """Return the (runs, 2) starts and stops of the stretches in which a mask holds."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)
