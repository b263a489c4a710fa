"""Hold each talker's PSD at zero outside their turns, so that their RATF is fitted only where they speak."""

import numpy as np

from scfa.compute.numerics import TINY
from scfa.fitting.presence import presence, stretches, within
from scfa.methods import tuning
from scfa.methods.default.columns import Columns
from scfa.methods.plan import Plan
from scfa.methods.turns import known_spans
from scfa.model.covariance import Factors


class Gate:
    """Says in which frames the columns of one piece's model may have power.

    Args:
        plan: That of the recording.
        columns: What is fitted.
        centres: (frames,): the sample of the recording at each frame's centre.
        steady: The (bins,) power of the steady noise.
    """

    def __init__(self, plan: Plan, columns: Columns, centres: np.ndarray, steady: np.ndarray) -> None:
        self._columns = columns
        self._freqs = plan.model.stft.freqs
        self._steady = steady
        self._times = centres / plan.recording.rate
        self._turns = [np.vstack([known_spans(plan.known, k), plan.detected_spans[k]]) for k in columns.sources]

    def presence(self, factors: Factors, bins: slice = slice(None)) -> np.ndarray:
        """Return the (columns, frames) `fitting.presence` of each column's source, given the fit of some bins.

        The presence is about the share of the speech band that a source dominates. The scene analysis found each of
        these sources in the piece. So the presence of one that never dominates, such as a quiet talker, is scaled up
        until its peak is that of a clear talker.
        """
        sources = self._columns.sources
        values = presence(factors, self._freqs[bins], sources[:, None] == sources, self._steady[bins])
        return values / np.minimum(values.max(1, keepdims=True) / tuning.CLEAR_PRESENCE + TINY, 1)

    def active(self, factors: Factors | None, bins: slice = slice(None)) -> np.ndarray:
        """Return the (frames, columns) mask, given the last round's fit of some bins, or None before the first round.

        The fit runs in rounds, and asks for a new mask for each. The speech detector and the fitted PSDs each miss some
        speech, so within the frames that are `allowed` a talker is silenced only where neither finds any.
        """
        columns = self._columns
        if factors is None:
            return columns.allowed.T
        speaks = []
        for values, turns in zip(self.presence(factors, bins), self._turns, strict=True):
            spans = stretches(values, self._times, tuning.MAYBE_PRESENT, tuning.SURELY_PRESENT, tuning.LONGEST_BREAK)
            speaks.append(within(np.vstack([spans, turns]), self._times, tuning.TURN_MARGIN))
        return (columns.allowed & (speaks | ~columns.is_talker[:, None])).T
