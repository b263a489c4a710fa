"""The work between hops: keep the segment's columns those of the tracker, and fit them a little at a time."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from scfa.compute.numerics import TINY_UNSCALED
from scfa.methods.live import tuning
from scfa.methods.live.segment import LiveSegment
from scfa.scene.spatial.steering import Steering
from scfa.scene.tracking.tracker import Track, Tracker


def _block_schedule(blocks: int) -> Iterator[int]:
    """Yield each block half as often as the one below it, as speech has less power there. None is left out for long."""
    ranks = min(blocks, tuning.RANKED_BLOCKS)
    highest = count()
    for turn in count(1):
        rank = min((turn & -turn).bit_length(), ranks) - 1
        yield rank if rank < ranks - 1 else rank + next(highest) % (blocks - rank)


class Learner:
    """Each of its methods takes a small part of a hop.

    Attributes:
        columns: The track of each of the segment's columns.
    """

    def __init__(self, segment: LiveSegment, tracker: Tracker, freqs: np.ndarray, *, has_tail: bool) -> None:
        self._segment = segment
        self._tracker = tracker
        self._freqs = freqs
        self._has_tail = has_tail
        self.columns: list[Track] = []
        self._pointed: dict[Track, Steering] = {}
        self._fit_blocks, self._room_blocks = (_block_schedule(segment.bands.blocks) for _ in range(2))
        self._fitting: Iterator[int] = iter(())
        self._credit = 0
        self._resumed = 0.0

    def track(self, levels: np.ndarray) -> bool:
        """Take a step of the tracker, and bring the columns into line with it. Say whether there was one.

        `levels` are the (mics,) mean powers.
        """
        segment, tracker = self._segment, self._tracker
        if not tracker.work():
            return False
        if tracker.tracks != self.columns:
            kept = [column for column, track in enumerate(self.columns) if track in tracker.tracks]
            new = [self._response(track, levels) for track in tracker.tracks[len(kept) :]]
            for column, track in enumerate(self.columns):
                # All that a young column has learnt, it learnt while the new source had none.
                if new and tracker.now - track.born < tuning.YOUNG_FOR:
                    segment.restart(column)
            segment.set_columns(kept, np.hstack([segment.transfer[:, :0], *new]))
            self.columns = list(tracker.tracks)
            self._pointed = {track: self._pointed.get(track, track.steering) for track in self.columns}
            self._fitting = iter(())
        for column, track in enumerate(self.columns):
            # As a quiet talker's speech leaves the segment, their column would drift to whatever else sounds.
            learns = tracker.now - track.last_active < tuning.HELD_AFTER
            if track.steering is not self._pointed[track]:
                segment.move(column, track.steering.delays - self._pointed[track].delays)
                self._pointed[track] = track.steering
            elif segment.learns[column] and not learns:
                segment.hold(column)
            if learns and not segment.learns[column]:
                self._resumed = tracker.now
            segment.learns[column], segment.is_speech[column] = learns, track.is_speech
        return True

    def fit(self) -> None:
        """Go on with the fit, faster while a column is new or its source has just come back."""
        if not self.columns:
            return
        age = self._tracker.now - max(self.columns[-1].born, self._resumed)
        self._credit += max(round(tuning.NEW_TILES * min(tuning.NEW_FOR / (age + tuning.MODEL_HOP), 1)), tuning.TILES)
        while self._credit > 0:
            if (tiles := next(self._fitting, None)) is None:
                self._fitting = self._segment.fit(next(self._fit_blocks))
            self._credit -= tiles or 0

    def learn_room(self) -> None:
        """Learn some of the room if that is due, which at first is often."""
        added = self._segment.added
        if (
            added >= tuning.LEAST_ROOM_SUBFRAMES
            and added % min(added // tuning.ROOM_SLOWING + 1, tuning.ROOM_EVERY) == 0
        ):
            self._segment.learn_room(next(self._room_blocks), has_tail=self._has_tail)

    def _response(self, track: Track, levels: np.ndarray) -> np.ndarray:
        """Return its direct sound, (bins, 1, mics)."""
        has_gains = np.isnan(track.steering.azimuths[0])
        gains = 1 if has_gains else np.sqrt(levels / (levels.mean() + TINY_UNSCALED))
        return track.steering.response(self._freqs).swapaxes(1, 2) * gains
