"""When each source is present, from its fitted PSDs."""

import numpy as np

from scfa.compute.numerics import from_db
from scfa.fitting import tuning
from scfa.fitting.alignment import power_shares
from scfa.model.covariance import Factors
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.spectra.spans import runs
from scfa.tuning import EMPTY_DB, STRONG_BAND


def presence(factors: Factors, freqs: np.ndarray, members: np.ndarray, steady: np.ndarray | float = 0.0) -> np.ndarray:
    """Return about the share of the speech band that each source dominates, (sources, frames).

    A talker, however quiet, dominates some harmonics. What leaks from the others is spread thinly over all bins.

    Args:
        factors: A fit.
        freqs: (bins,), in Hz.
        members: (sources, columns): which columns of the fit make up each source.
        steady: The (bins,) power of the fit's background.
    """
    band = slice(*np.searchsorted(freqs, STRONG_BAND))
    shares = power_shares(factors[band], np.broadcast_to(steady, freqs.shape)[band], tuning.PRESENCE_QUIET) @ members.T
    smoothed = moving_mean(shares, bins_within(tuning.SMOOTHING, freqs))
    # The fourth power keeps the shares that are near 1, and suppresses the rest.
    return np.square(np.square(smoothed)).mean(0).T


def stretches(values: np.ndarray, times: np.ndarray, low: float, high: float, pause: float) -> np.ndarray:
    """Return the (n, 2) times between which some (frames,) values stay above `low`, and somewhere pass `high`.

    A dip of less than `pause` is bridged. Between frames, the values' logarithm is interpolated linearly.
    """
    firsts, ends = runs(values > low).T
    if not len(firsts):
        return np.zeros((0, 2))

    def crossing(inside: np.ndarray, outside: np.ndarray) -> np.ndarray:
        outside = outside.clip(0, len(values) - 1)
        drop = np.log(values[inside] / np.clip(values[outside], low * from_db(-EMPTY_DB), low))
        return times[inside] + (times[outside] - times[inside]) * np.log(values[inside] / low) / drop

    starts, stops = crossing(firsts, firsts - 1), crossing(ends - 1, ends)
    # These runs begin a stretch. The others follow a short dip, and continue one.
    heads = np.flatnonzero(np.r_[True, starts[1:] - stops[:-1] >= pause])
    is_sure = np.maximum.reduceat(values, firsts[heads]) > high
    return np.c_[starts[heads], np.maximum.reduceat(stops, heads)][is_sure]


def within(spans: np.ndarray, times: np.ndarray, margin: float = 0.0) -> np.ndarray:
    """Mark the times that lie within a margin of any of the (n, 2) spans."""
    return ((times >= spans[:, :1] - margin) & (times <= spans[:, 1:] + margin)).any(0)
