"""`diarize`: who spoke when, and each source's clean audio."""

import math
from dataclasses import dataclass
from typing import Literal, Unpack

import numpy as np

from scfa.compute.threads import using_threads
from scfa.io.geometry import MicsLike
from scfa.io.paths import PathLike
from scfa.io.people import People
from scfa.io.rttm import Turn, read_rttm, talk_seconds
from scfa.methods.plan import Plan, make_plan
from scfa.methods.separation import Separation
from scfa.methods.settings import AudioOptions, Settings
from scfa.recording.recording import ArraySource, Recording


@dataclass(frozen=True)
class Source:
    """What is known of one output.

    Attributes:
        kind: "speech" or "other".
        azimuth: In degrees counter-clockwise from +x, or NaN without geometry.
        seconds: The sum of its turns. Only speech has turns.
        name: The speaker's name in the turns or among the people that were given, or None.
        playback: Whether it is what the device played, and no source in the room.
        elevation: In degrees above the horizontal, or NaN unless the array has height.
    """

    kind: Literal["speech", "other"]
    azimuth: float
    seconds: float
    name: str | None = None
    playback: bool = False
    elevation: float = math.nan


@dataclass(frozen=True, eq=False)
class Meeting:
    """What `diarize` found.

    Attributes:
        audio: (sources, samples), as `separate` gives it.
        sources: For each row of `audio`, its `kind` ("speech" or "other"), `azimuth` (degrees, or NaN without
            geometry), `seconds` of talk, and `name` (from the turns or the people that were given, or None).
        turns: In order of their starts. Each has a `source` (a row of `audio`), a `start` and a `stop` (seconds), and
            the `azimuth` from which it was spoken. Different talkers' turns may overlap.
    """

    audio: np.ndarray
    sources: list[Source]
    turns: list[Turn]

    def __repr__(self) -> str:
        talkers = sum(source.kind == "speech" for source in self.sources)
        return f"<Meeting: {talkers} talker(s), {len(self.sources) - talkers} other(s), {len(self.turns)} turn(s)>"


def diarize(
    audio: np.ndarray,
    rate: int,
    *,
    mics: MicsLike | None = None,
    talkers: int | None = None,
    turns: PathLike | None = None,
    sources: int | None = None,
    target: float | None = None,
    people: People | None = None,
    **options: Unpack[AudioOptions],
) -> Meeting:
    """Find who spoke when, and separate the sources. The talkers come first.

    Args:
        audio: (mics, samples), of integers or floats at any scale.
        rate: In Hz.
        mics: The geometry: positions (mics, 2 or 3) in metres, a path, a preset's name, or `Mics`.
        talkers: How many of the sources are people. By default they are counted.
        turns: An RTTM file with this recording's turns, if they are known. The first sources are then its speakers,
            in the sorted order of their names.
        sources: How many there are, talkers or not. By default they are counted.
        target: Keep only the talker nearest this azimuth, in degrees counter-clockwise from +x.
        people: A folder with a sample of each known person's voice, whose stem is their name; or a dictionary from
            names to such files. A talker with one of those voices gets the name. It implies `voices="campplus"`.
        **options: Those of `separate`.

    Returns:
        The (sources, samples) `audio`, what is known of the `sources`, and the `turns` in seconds and degrees.

    Example:
        >>> audio = np.random.default_rng(0).normal(size=(4, 16000))
        >>> meeting = diarize(audio, 16000, mics="circle:4:0.05", talkers=1, sources=1)
        >>> meeting.audio.shape, meeting.sources[0].kind
        ((1, 16000), 'speech')
        >>> clips = [meeting.audio[t.source, round(t.start * 16000) : round(t.stop * 16000)] for t in meeting.turns]
    """
    settings = Settings.of(
        options, AudioOptions, mics=mics, talkers=talkers, sources=sources, target=target, people=people
    )
    source = ArraySource(audio, rate)
    with using_threads(settings.threads):
        recording = Recording(source, settings.select(source.channels))
        known = None if turns is None else read_rttm(turns, recording.length / recording.rate)
        plan = make_plan(recording, settings, "separate", known=known)
        separation = Separation(plan)
        separated = separation.whole()[:, 0]
        found = separation.turns
    return Meeting(separated, describe_sources(plan, separation, found), found)


def describe_sources(plan: Plan, separation: Separation, turns: list[Turn]) -> list[Source]:
    """Describe the outputs of a separation that has run to its end, and has these turns."""
    outputs = separation.descriptions
    names = [output.name for output in outputs]
    if plan.known is not None:
        names = plan.known.names_of(len(names)) if plan.settings.target is None else [plan.known.best_match(turns)]
    seconds = talk_seconds(turns, separation.outputs)
    return [
        Source(
            "speech" if output.is_speech else "other",
            output.azimuth,
            own_seconds,
            name,
            output.is_playback,
            output.elevation,
        )
        for output, own_seconds, name in zip(outputs, seconds, names, strict=True)
    ]
