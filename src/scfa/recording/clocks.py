"""Find the channels that come from another recorder than the reference, and that recorder's start and clock.

All channels begin as one recorder. Over a first span, those that are further apart in time than sound can explain, or
that drift, are split off, and each new recorder's offset and drift are measured against an earlier one: its anchor.
Ever longer spans then refine the drift. `alignment.py` makes the measurements.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from scfa.errors import name_channels, warn
from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.recording import tuning
from scfa.recording.alignment import Excerpts, Pairs, far_lag
from scfa.recording.resampling import Clock, Samples, in_step
from scfa.tuning import ARRAY_DELAY, MOST_STRETCH


def find_clocks(samples: Samples, reference: int, positions: np.ndarray | None, centre: int) -> list[Clock]:
    """Return a clock for each recorder that is out of step. The search starts at `centre`."""
    search = _Search(samples, reference, positions, centre)
    for index, span in enumerate(_spans(samples, centre)):
        search.compare(span, is_first=not index)
    clocks = [search.settled(index) for index, clock in enumerate(search.clocks) if clock.offset or clock.drift]
    return [clock for clock in clocks if clock.offset or clock.drift]


def _spans(samples: Samples, centre: int) -> Iterator[tuple[int, int]]:
    """Yield ever longer spans around a sample, of which the last is the whole recording."""
    size = round(tuning.FIRST_SPAN * samples.rate)
    while size < samples.length:
        start = min(max(centre - size // 2, 0), samples.length - size)
        yield start, start + size
        size *= tuning.SPAN_GROWTH
    yield 0, samples.length


class _Search:
    """The recorders that have been found so far. The first is the reference's."""

    def __init__(self, samples: Samples, reference: int, positions: np.ndarray | None, centre: int) -> None:
        self._samples, self._centre = samples, centre
        self._first_span = next(_spans(samples, centre))
        self._distances = None if positions is None else distance_matrix(positions)
        # The longest delay, in seconds, that the path of sound between two microphones can explain.
        self._reach = tuning.LONGEST_DELAY
        if self._distances is not None:
            # The added delay allows for a small array whose stated size is wrong.
            self._reach = MOST_STRETCH * self._distances.max() / SPEED_OF_SOUND + ARRAY_DELAY
        self.clocks = [Clock(tuple(sorted(range(len(samples.names)), key=lambda row: row != reference)))]

    def compare(self, span: tuple[int, int], *, is_first: bool) -> None:
        """Split off the channels that lose step over a span, and bring each recorder into step with an earlier one."""
        excerpts = Excerpts(in_step(self._samples, self.clocks), *span)
        self.clocks = [
            replace(clock, rows=rows) for clock in self.clocks for rows in self._grouped(excerpts, clock.rows, is_first)
        ]
        for index in range(1, len(self.clocks)):
            for anchor in self._anchors(index):
                if (clock := self._aligned(self.clocks[index], anchor, span, excerpts, is_first)) is not None:
                    self.clocks[index] = clock
                    break

    def settled(self, index: int) -> Clock:
        """Return a clock with its offset to a fraction of a sample, or with none if an acoustic delay explains it.

        The peak of the cross-correlation includes the delay of the strongest source. With geometry that is removed,
        since a diffuse field has no delay between any two microphones.
        """
        clock, rate = self.clocks[index], self._samples.rate
        tried = [(anchor, self._measure(clock, anchor, self._first_span)[0]) for anchor in self._anchors(index)]
        sure = [(anchor, pairs) for anchor, pairs in tried if pairs.peak().height > tuning.SIGNIFICANT]
        anchor, pairs = (sure or tried)[0]
        clock = clock.moved(pairs.peak().lag * rate)
        least = self._reach
        if self._distances is not None:
            distances = self._distances[np.ix_(_compared_rows(anchor), _compared_rows(clock))].ravel()
            clock = clock.moved(self._measure(clock, anchor, self._first_span)[0].diffuse_lag(distances) * rate)
            least = max(tuning.OFFSET_PRECISION, distances.min() / SPEED_OF_SOUND / 2)
        self.clocks[index] = clock if abs(clock.offset) > least * rate else replace(clock, offset=0.0)
        return self.clocks[index]

    def _grouped(self, excerpts: Excerpts, rows: tuple[int, ...], is_first: bool) -> list[tuple[int, ...]]:
        """Divide the rows of one recorder into groups that keep step.

        Each row is compared with the first row of every group. It joins the group against which it drifts least, or
        starts a new one if it keeps step with none.
        """
        groups = [[rows[0]]]
        first = {row: excerpts.pairs([rows[0]], [row]) for row in rows[1:]}

        def keeps_step(pairs: Pairs) -> bool:
            return not pairs.drift and (not is_first or self._is_near(pairs))

        # Rows that are surely out of step come first, so that their groups exist when the doubtful rows choose.
        for row in sorted(rows[1:], key=lambda row: keeps_step(first[row])):
            pairs = [first[row], *(excerpts.pairs(group[:1], [row]) for group in groups[1:])]
            matches = [(abs(pair.best_drift), index) for index, pair in enumerate(pairs) if keeps_step(pair)]
            if matches:
                groups[min(matches)[1]].append(row)
            else:
                groups.append([row])
        return [tuple(group) for group in groups]

    def _is_near(self, pairs: Pairs) -> bool:
        """Whether the channels correlate at a lag that sound can have, and not much better at any other lag."""
        return pairs.peak(self._reach).height > max(tuning.SIGNIFICANT, pairs.peak().height / tuning.OFFSET_LEAD)

    def _anchors(self, index: int) -> list[Clock]:
        """Return the reference's recorder and, since its channels may be dead, the largest other before `index`."""
        return [self.clocks[0], *sorted(self.clocks[1:index], key=lambda clock: -len(clock.rows))[:1]]

    def _aligned(
        self, clock: Clock, anchor: Clock, span: tuple[int, int], excerpts: Excerpts, is_first: bool
    ) -> Clock | None:
        """Return the clock that keeps step with an anchor over a span, or None if they have nothing in common."""
        if any(other.offset or other.drift for other in (clock, anchor)):
            pairs, centre = self._measure(clock, anchor, span)
        else:
            pairs, centre = excerpts.pairs(_compared_rows(anchor), _compared_rows(clock)), excerpts.centre
        if is_first and not self._is_near(pairs):
            # Search all possible offsets. The one found must correlate clearly better than any acoustic delay did.
            near = pairs.peak(self._reach).height
            lag = far_lag(in_step(self._samples, [anchor]), anchor.rows[0], clock.rows[0], self._centre)
            clock = clock.moved(lag)
            pairs, centre = self._measure(clock, anchor, span)
            if pairs.peak().height < tuning.OFFSET_LEAD * near:
                return None
        if pairs.peak().height < tuning.SIGNIFICANT:
            return None
        # A new drift must pass the tests of `Pairs.drift`. One that is already known is refined by any amount.
        return clock.moved(0, pairs.best_drift if clock.drift else pairs.drift, centre)

    def _measure(self, clock: Clock, anchor: Clock, span: tuple[int, int]) -> tuple[Pairs, float]:
        """Compare two recorders in the part of a span that both have. Also return the sample in its middle."""
        starts, stops = zip(span, *(other.recorded(self._samples.length) for other in (clock, anchor)), strict=True)
        moved = [replace(other, rows=tuple(_compared_rows(other))) for other in (clock, anchor)]
        excerpts = Excerpts(in_step(self._samples, moved), max(starts), min(stops))
        return excerpts.pairs(_compared_rows(anchor), _compared_rows(clock)), excerpts.centre


def _compared_rows(clock: Clock) -> list[int]:
    """Return the few rows that stand for a recorder."""
    return list(clock.rows[: tuning.MOST_SYNC_ROWS])


def report_clock(clock: Clock, samples: Samples, reference: int) -> None:
    """Warn that a recorder was out of step."""
    faults = []
    if clock.offset:
        faults.append(f"started {abs(clock.start) / samples.rate:.4f} s {'earlier' if clock.offset > 0 else 'later'}")
    if clock.drift:
        faults.append(f"runs {abs(clock.drift) * 1e6:.1f} ppm {'faster' if clock.drift > 0 else 'slower'}")
    warn(
        f"The recorder of {name_channels(*sorted(samples.names[row] for row in clock.rows))} {' and '.join(faults)} "
        f"than that of {name_channels(samples.names[reference])}. It has been brought into step."
    )
