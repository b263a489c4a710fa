"""Averages over neighbouring bins or frames."""

import numpy as np

# Numbers. NumPy accumulates one column after another, which from here on is slower than a loop over the rows.
_LONG_ROW = 200


def moving_mean(values: np.ndarray, reach: int) -> np.ndarray:
    """Average over the first axis, up to `reach` places either way. The window is cut short at the ends."""
    count = len(values)
    reach = min(reach, count)
    totals = np.zeros((count + 2 * reach + 1, *values.shape[1:]), np.cumsum(values[:0]).dtype)
    sums = totals[reach + 1 : reach + 1 + count]
    if values[:1].size < _LONG_ROW:
        np.cumsum(values, axis=0, out=sums)
    else:
        for before, row, total in zip(totals[reach:], values, sums, strict=False):
            np.add(before, row, out=total)
    totals[reach + 1 + count :] = totals[reach + count]
    places = np.arange(count)
    counts = np.minimum(places + reach + 1, count) - np.maximum(places - reach, 0)
    counts = counts.astype(totals.real.dtype).reshape(-1, *[1] * (values.ndim - 1))
    return (totals[2 * reach + 1 :] - totals[:count]) / counts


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
