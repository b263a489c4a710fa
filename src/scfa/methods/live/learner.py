"""The work between hops: keep one column of the model for each track, and fit the model a little at a time."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from scfa.compute.numerics import TINY_UNSCALED
from scfa.methods.live import tuning
from scfa.methods.live.segment import LiveSegment
from scfa.scene.spatial.steering import Steering
from scfa.scene.tracking.tracker import Track, Tracker
from scfa.scene.tracking.tuning import NEW_TRACK
from scfa.spectra.hops import HOP_SECONDS, subframes_in
from scfa.spectra.stft import SPEECH_BAND
from scfa.tuning import PHRASE, SYLLABLE


def _block_schedule(blocks: int, ranks: int) -> Iterator[int]:
    """Yield the blocks of bins to work on, each half as often as the one below it, as speech has less power there.

    The order is 0, 1, 0, 2, 0, 1, 0, 3 and so on. The blocks from the last of the `ranks` upwards share it in rotation,
    so that none waits for long.
    """
    highest = count()
    for call in count(1):
        # `call & -call` is the lowest set bit, so the rank is the number of trailing zeros.
        rank = min((call & -call).bit_length(), ranks) - 1
        yield rank if rank < ranks - 1 else rank + next(highest) % (blocks - rank)


class Learner:
    """Runs the tracker and the fit. Each call of a public method takes a small part of a hop.

    Attributes:
        columns: The track of each of the segment's columns.
    """

    def __init__(self, segment: LiveSegment, tracker: Tracker, freqs: np.ndarray, *, has_tail: bool) -> None:
        self._segment = segment
        self._tracker = tracker
        self._freqs = freqs
        self._has_tail = has_tail
        self.columns: list[Track] = []
        self._steering_of: dict[Track, Steering] = {}  # the direction that each column's prior stands for
        ranks = segment.blocks_below(SPEECH_BAND)
        self._fit_blocks, self._room_blocks = (_block_schedule(segment.bands.blocks, ranks) for _ in range(2))
        self._fitting: Iterator[int] = iter(())
        self._budget = 0
        self._resumed = 0.0

    def track(self, levels: np.ndarray) -> bool:
        """Take a step of the tracker if one is due, update the columns from it, and return whether one was due.

        `levels` are the (mics,) mean powers.
        """
        if not self._tracker.work():
            return False
        if self._tracker.tracks != self.columns:
            self._replace_columns(levels)
        for column, track in enumerate(self.columns):
            self._update_column(column, track)
        return True

    def _replace_columns(self, levels: np.ndarray) -> None:
        """Remove the columns of dropped tracks, and add those of new tracks, which come last in the tracker's list."""
        segment, tracker = self._segment, self._tracker
        kept = [column for column, track in enumerate(self.columns) if track in tracker.tracks]
        new = [self._direct_path(track, levels) for track in tracker.tracks[len(kept) :]]
        for column, track in enumerate(self.columns):
            # A recent column was fitted while the new source had no column, so it may be a mix of the two.
            if new and tracker.now - track.found_at < NEW_TRACK:
                segment.restart(column)
        segment.set_columns(kept, np.hstack([segment.transfer[:, :0], *new]))
        self.columns = list(tracker.tracks)
        self._steering_of = {track: self._steering_of.get(track, track.steering) for track in self.columns}
        # A step of the fit that is under way refers to the old columns, so it is abandoned.
        self._fitting = iter(())

    def _update_column(self, column: int, track: Track) -> None:
        """Follow a track's move, and hold its column while it is silent."""
        segment, now = self._segment, self._tracker.now
        # As a silent talker's speech leaves the segment, their column would drift to whatever else is active.
        learns = now - track.last_active < tuning.HELD_AFTER
        if track.steering is not self._steering_of[track]:
            segment.move(column, track.steering.delays - self._steering_of[track].delays)
            self._steering_of[track] = track.steering
        elif segment.learns[column] and not learns:
            segment.hold(column)
        if learns and not segment.learns[column]:
            self._resumed = now
        segment.learns[column], segment.is_speech[column] = learns, track.is_speech

    def fit(self) -> None:
        """Go on with the fit until this call's budget of work is spent. Any overrun is taken off the next budget.

        The budget is large while a column is new or its source has just resumed, and then falls as 1 / age.
        """
        if not self.columns:
            return
        age = self._tracker.now - max(self.columns[-1].found_at, self._resumed)
        self._budget += max(round(tuning.NEW_BUDGET * min(NEW_TRACK / (age + HOP_SECONDS), 1)), tuning.BUDGET)
        while self._budget > 0:
            if (cost := next(self._fitting, None)) is None:
                self._fitting = self._segment.fit(next(self._fit_blocks))
            self._budget -= cost or 0

    def learn_room(self) -> None:
        """Update Φ and the steady noise in one block, if that is due. The wait grows with each syllable of sound."""
        syllables = self._segment.added // subframes_in(SYLLABLE)
        if syllables and self._segment.added % min(syllables, subframes_in(PHRASE)) == 0:
            self._segment.learn_room(next(self._room_blocks), has_tail=self._has_tail)

    def _direct_path(self, track: Track, levels: np.ndarray) -> np.ndarray:
        """Return the transfer function of a track's direct sound, (bins, 1, mics)."""
        # With geometry, the tracker works at equal gains, so the microphones' own gains are put back here.
        has_gains = np.isnan(track.steering.azimuths[0])
        gains = 1 if has_gains else np.sqrt(levels / (levels.mean() + TINY_UNSCALED))
        return track.steering.response(self._freqs).swapaxes(1, 2) * gains
