"""Judge the channels of a live signal as those of a file are judged, but by the past alone."""

from collections import deque
from dataclasses import replace

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE
from scfa.errors import name_channels, warn
from scfa.recording.channels import Selection
from scfa.recording.failures import tuning
from scfa.recording.failures.levels import Levels, Usual, hop_of, hops_in
from scfa.recording.failures.outliers import outliers
from scfa.recording.failures.search import VERBS
from scfa.recording.resampling import Samples
from scfa.recording.tuning import FAULT_DB
from scfa.tuning import OWN_MIC_DB, PHRASE, WORD


class LiveJudge:
    """Finds the channels that drop out or burst into noise. It needs a second of sound to learn the usual levels."""

    def __init__(self, rate: int, selection: Selection) -> None:
        self._rate = rate
        self._names = names = selection.channels
        # Without the geometry of an array, the channels may be lapel microphones whose talkers have yet to speak.
        is_array = selection.positions is not None and len(names) > 2
        self._unseen_spread = 0.0 if is_array else OWN_MIC_DB
        self._hop = hop_of(rate)
        self._blocks: deque[np.ndarray] = deque()
        # The samples in `_blocks`, and the samples without a failure since the last example.
        self._held = self._since_example = 0
        self._scale = 0.0
        self._examples: deque[Levels] = deque(maxlen=tuning.LIVE_EXAMPLES)
        self._usual: Usual | None = None
        self._failed_at = np.full(len(names), -np.inf)

    def failed(self, samples: np.ndarray, time: float) -> np.ndarray:
        """Take the next (mics, n) samples, which end at a time in seconds, and mark the (mics,) that fail in them."""
        count = samples.shape[1]
        self._remember(samples)
        if self._usual and (self._failing(time).any() or self._is_uneven(self._usual)):
            self._judge(self._usual, count, time)
        failing = self._failing(time)
        self._since_example = 0 if failing.any() else self._since_example + count
        # The first examples follow each other directly. After that, an occasional one keeps the levels up to date.
        wait = tuning.LIVE_EXAMPLES if len(self._examples) == tuning.LIVE_EXAMPLES else 1
        if self._since_example >= wait * PHRASE * self._rate:
            self._learn()
        return failing

    def _remember(self, samples: np.ndarray) -> None:
        """Add a block at the scale of the first one, and drop those that are older than one example."""
        self._scale = self._scale or 1 / np.ptp(samples, axis=1).max()
        self._blocks.append(samples * self._scale)
        self._held += samples.shape[1]
        while self._held - self._blocks[0].shape[1] >= PHRASE * self._rate:
            self._held -= self._blocks.popleft().shape[1]

    def _learn(self) -> None:
        """Take the samples that are held as an example, and measure the usual levels anew."""
        self._examples.append(self._levels(self._held // self._hop))
        usual = Usual.of(list(self._examples))
        self._usual, self._since_example = replace(usual, spread=usual.spread + self._unseen_spread), 0

    def _failing(self, time: float) -> np.ndarray:
        """Mark the channels that failed lately. A loud word may mask noise, so a failure goes on for as long."""
        return time - self._failed_at < WORD

    def _is_uneven(self, usual: Usual) -> bool:
        """Whether the latest samples' levels differ enough to be worth `_judge`, which takes far longer."""
        steps = np.diff(self._blocks[-1][usual.is_live])
        starts = np.arange(0, max(steps.shape[1] - self._hop // 2, 1), self._hop)
        decibels = 10 * np.log10(np.add.reduceat(steps * steps, starts, axis=1) + NEGLIGIBLE)
        decibels -= usual.offset[-1, usual.is_live, None]
        return len(steps) > 1 and bool((decibels.max(0) - decibels.min(0)).max() > FAULT_DB)

    def _levels(self, hops: int) -> Levels:
        """Measure the latest hops."""
        audio = np.hstack(self._blocks)[:, -hops * self._hop :]
        samples = Samples(lambda start, stop: audio[:, start:stop], self._rate, audio.shape[1], self._names)
        return Levels.read(samples, 0, hops)

    def _judge(self, usual: Usual, count: int, time: float) -> None:
        """Note the time of each failure that reaches into the latest `count` samples, and warn of a new one."""
        hops = hops_in(WORD)
        for failure in outliers(self._levels(hops), usual):
            # A burst is only recognised once it has stopped, which takes a few hops to show.
            if (hops - failure.stop - tuning.STOP_HOPS) * self._hop < count:
                if time - self._failed_at[failure.row] > tuning.LIVE_WARNING_GAP:
                    start = time - (hops - failure.start) * self._hop / self._rate
                    warn(
                        f"The signal of {name_channels(self._names[failure.row])} {VERBS[failure.kind]} at "
                        f"{start:.2f} s. It is left out for as long as it fails."
                    )
                self._failed_at[failure.row] = time
