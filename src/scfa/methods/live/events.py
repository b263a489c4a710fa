"""What a live separator reports about its sources while it runs."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Event:
    """One source of a `Stream` at one moment.

    Attributes:
        time: The seconds of input so far.
        source: Its number, from 0 in the order of detection. A talker who jumps to another place gets a new one.
        output: The output that its sound goes to, counted from 0, or None if it is left out.
        azimuth: In degrees, or NaN without geometry.
        activity: Its share of the power at the reference microphone since the last event, from 0 to 1.
        kind: "speech" or "other". A source is taken for speech until it is surely not.

    Example:
        >>> event = Event(time=1.28, source=0, output=0, azimuth=40.0, activity=0.9, kind="speech")
        >>> event.kind == "speech" and event.activity > 0.5
        True
    """

    time: float
    source: int
    output: int | None
    azimuth: float
    activity: float
    kind: Literal["speech", "other"]
