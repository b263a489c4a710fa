"""Turns, and the RTTM files that hold them."""

from dataclasses import dataclass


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


@dataclass(frozen=True)
class KnownTurns:
    """The turns that a user gave.

    Attributes:
        names: The speakers, in sorted order.
        turns: In order of their starts, and within the recording. Each one's source is an index into `names`.
    """

    names: tuple[str, ...]
    turns: tuple[Turn, ...]
