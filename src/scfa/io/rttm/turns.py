"""Turns: who spoke when."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

# A start and a stop, in seconds.
Span = tuple[float, float]


@dataclass(frozen=True)
class Turn:
    """A stretch of one talker's speech.

    Attributes:
        source: The talker's output, counting from 0.
        start: In seconds.
        stop: In seconds.
        azimuth: Where the talker then was, in degrees counter-clockwise from +x, or NaN.
    """

    source: int
    start: float
    stop: float
    azimuth: float = float("nan")


class Origin(NamedTuple):
    """The recording's id and the channel in an RTTM line. Scorers pair two files' lines by them."""

    recording: str
    channel: str


@dataclass(frozen=True)
class KnownTurns:
    """The turns that a user gave.

    Attributes:
        names: The speakers, in sorted order.
        turns: In order of their starts, and within the recording. Each one's source is an index into `names`.
        origins: The id and channel of each speaker's lines, if the turns came from a file.
    """

    names: tuple[str, ...]
    turns: tuple[Turn, ...]
    origins: tuple[Origin, ...] = ()

    def origins_of(self, names: Iterable[str | None]) -> list[Origin]:
        """Give the origin for outputs of these names. One that is no known speaker gets the first speaker's."""
        by_name: dict[str | None, Origin] = dict(zip(self.names, self.origins, strict=False))
        return [by_name.get(name, self.origins[0]) for name in names] if self.origins else []

    def names_of(self, outputs: int) -> list[str | None]:
        """Name the outputs of a separation that keeps every source. Those after the speakers have no name."""
        return [*self.names, *[None] * outputs][:outputs]

    def best_match(self, turns: Sequence[Turn], least: float = 0.0) -> str | None:
        """Name the speaker whose turns agree best with these, if by an intersection over union above `least`."""
        shared = [0.0] * len(self.names)
        for known in self.turns:
            shared[known.source] += sum(max(min(known.stop, t.stop) - max(known.start, t.start), 0) for t in turns)
        total = sum(turn.stop - turn.start for turn in turns)
        own = talk_seconds(self.turns, len(self.names))
        scores = [both / (total + alone - both) for both, alone in zip(shared, own, strict=True)]
        return self.names[scores.index(max(scores))] if max(scores) > least else None


def talk_seconds(turns: Iterable[Turn], sources: int) -> list[float]:
    """Add up each source's turns."""
    seconds = [0.0] * sources
    for turn in turns:
        seconds[turn.source] += turn.stop - turn.start
    return seconds


def joined(spans: Iterable[Span]) -> list[Span]:
    """Sort the spans, and make one of any that overlap."""
    result: list[Span] = []
    for start, stop in sorted(spans):
        if result and start < result[-1][1]:
            result[-1] = (result[-1][0], max(result[-1][1], stop))
        else:
            result.append((start, stop))
    return result
