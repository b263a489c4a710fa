"""WPE by recursive least squares, one sub-frame at a time (Yoshioka, Tachibana, Nakatani and Miyoshi, ICASSP 2009).

Forgetting alone would let the inverse correlation P grow without bound wherever there is no signal. So each step also
observes that one coefficient, in rotation, is near zero. That keeps up the prior which P started from.
"""

from typing import NamedTuple

import numpy as np

from scfa.compute.arrays import LaneArray, as_rows, flat, load_lane, store_lane
from scfa.compute.compiler import inner, kernel
from scfa.compute.lanes import LANES, conj, dot, join, spread
from scfa.compute.numerics import TINY_UNSCALED


class _Lanes(NamedTuple):
    inverse: LaneArray  # the lower triangle of P, row by row: (runs of bins, entries)
    filters: LaneArray  # (runs, mics, unknowns)
    past: LaneArray  # the latest sub-frame first: (runs, (delay + taps − 1) × mics)
    level: LaneArray  # (runs,)
    spectrum: LaneArray  # (mics,)
    weight: LaneArray  # that of the sub-frame in learning: (1,)
    error: LaneArray  # (mics,)
    gain: LaneArray  # P x: (unknowns,)
    column: LaneArray  # P's column for the coefficient that this step observes


class _Step(NamedTuple):
    keep: float  # the forgetting factor
    coefficient: int
    prior: float  # the variance with which that coefficient is observed to be zero
    level_weight: float
    floor: float


@inner
def _learn(run: int, step: _Step, lanes: _Lanes) -> None:
    """Make two rank-one updates of the filters G and of P in one pass.

    The first observes that coefficient n is zero, with the variance `prior`. The second observes the new sub-frame y
    with the variance λ: for the stacked past x, G gains (y − G x) (P x)ᴴ / (λ + xᴴ P x), and P loses
    (P x) (P x)ᴴ / (λ + xᴴ P x). P is then divided by the forgetting factor.
    """
    P, G, past = lanes.inverse[run], lanes.filters[run], lanes.past[run]
    error, gain, column, n = lanes.error, lanes.gain, lanes.column, step.coefficient
    mics, size = G.shape
    skip = past.shape[0] - size
    at = 0
    for i in range(size):
        x, total = past[skip + i], join(0, 0)
        for k in range(i):
            total += P[at + k] * past[skip + k]
            gain[k] += conj(P[at + k]) * x
        gain[i] = total + P[at + i].real * x
        column[i] = P[at + n] if i >= n else conj(P[n * (n + 1) // 2 + i])
        at += i + 1
    # Correct P x for the first update, which P itself gets only at the end.
    of_prior = 1 / (column[n].real + step.prior)
    overlap, form = gain[n] * of_prior, spread(0)
    for i in range(size):
        gain[i] -= column[i] * overlap
        form += dot(gain[i], past[skip + i])

    variance = spread(0)
    for m in range(mics):
        shrink, rest = G[m, n] * of_prior, lanes.spectrum[m]
        for i in range(size):
            G[m, i] -= shrink * conj(column[i])
            rest -= G[m, i] * past[skip + i]
        error[m] = rest
        variance += dot(rest, rest) / mics
    lanes.level[run] += (variance - lanes.level[run]) * step.level_weight
    of_error = 1 / ((variance + step.floor * lanes.level[run]) / lanes.weight[0] + abs(form) + TINY_UNSCALED)
    for m in range(mics):
        scaled = error[m] * of_error
        for i in range(size):
            G[m, i] += scaled * conj(gain[i])
    at, growth = 0, spread(1 / step.keep)
    for i in range(size):
        first, second = column[i] * of_prior, gain[i] * of_error
        for k in range(i + 1):
            P[at + k] = (P[at + k] - first * conj(column[k]) - second * conj(gain[k])) * growth
        P[at + i] = join(P[at + i].real, 0)
        at += i + 1


@inner
def _predict(run: int, lanes: _Lanes) -> None:
    """Shift the new sub-frame into the past, and overwrite it with the prediction G x."""
    G, past = lanes.filters[run], lanes.past[run]
    mics, size = G.shape
    for i in range(past.shape[0] - 1, mics - 1, -1):
        past[i] = past[i - mics]
    for m in range(mics):
        past[m] = lanes.spectrum[m]
    for m in range(mics):
        total = join(0, 0)
        for i in range(size):
            total += G[m, i] * past[i]
        lanes.spectrum[m] = total


@kernel
def _step_bins(
    spectrum: np.ndarray, weights: np.ndarray, ahead: np.ndarray, step: _Step, learns: bool, lanes: _Lanes
) -> None:
    for run in range(lanes.level.shape[0]):
        filled = min(LANES, len(spectrum) - run * LANES)
        for lane in range(LANES):
            row = run * LANES + min(lane, filled - 1)
            load_lane(flat(lanes.spectrum), lane, spectrum, row)
            load_lane(lanes.weight, lane, weights, row)
        if learns:
            _learn(run, step, lanes)
        _predict(run, lanes)
        for lane in range(filled):
            store_lane(flat(lanes.spectrum), lane, ahead, run * LANES + lane)


class RecursivePredictor:
    """Learns from each sub-frame, and predicts the tail of the one that comes `delay` sub-frames later.

    Args:
        bins: How many there are.
        mics: Likewise.
        priors: (taps,): the variance of each tap's coefficients before any data.
        delay: In sub-frames.
        memory: The sub-frames after which one counts for 1/e.
        floor: The least variance of a sub-frame, as a share of its bin's mean.
    """

    def __init__(self, bins: int, mics: int, priors: np.ndarray, delay: int, memory: float, floor: float) -> None:
        runs, size = -(-bins // LANES), len(priors) * mics
        self._priors = priors.repeat(mics)
        self._memory = memory
        self._floor = floor
        self._steps = 0
        self._lanes = _Lanes(
            inverse=LaneArray(runs, size * (size + 1) // 2, complex=True),
            filters=LaneArray(runs, mics, size, complex=True),
            past=LaneArray(runs, size + (delay - 1) * mics, complex=True),
            level=LaneArray(runs),
            spectrum=LaneArray(mics, complex=True),
            weight=LaneArray(1),
            error=LaneArray(mics, complex=True),
            gain=LaneArray(size, complex=True),
            column=LaneArray(size, complex=True),
        )
        self._lanes.inverse.numbers[:, np.arange(1, size + 1).cumsum() - 1, 0] = self._priors[:, None]

    def step(self, spectrum: np.ndarray, weights: np.ndarray, *, learns: bool = True) -> np.ndarray:
        """Take the next (bins, mics) spectrum and its (bins,) weights in learning, and return the prediction."""
        coefficient = self._steps % len(self._priors)
        self._steps += learns
        step = _Step(
            keep=1 - 1 / self._memory,
            coefficient=coefficient,
            prior=float(self._priors[coefficient] * self._memory / len(self._priors)),
            level_weight=1 / min(max(self._steps, 1), float(self._memory)),
            floor=float(self._floor),
        )
        ahead = np.empty(spectrum.shape, complex)
        _step_bins(as_rows(spectrum), as_rows(weights), as_rows(ahead), step, learns, self._lanes)
        return ahead
