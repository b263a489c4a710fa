"""The flags that several commands share. Each is declared once, as a parameter of one of the groups below."""

import inspect
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Argument, Option

from scfa.errors import InputError
from scfa.io.paths import STANDARD_STREAM

_AUDIO_SUFFIXES = (".wav", ".flac", ".aiff", ".aif", ".ogg", ".opus", ".mp3", ".m4a")

Command = Callable[..., None]
Inputs = Annotated[
    list[Path], Argument(metavar="IN...", help="One multichannel file, or one for each microphone. - is stdin.")
]
Unit = Annotated[Literal["m", "cm", "mm"] | None, Option(help="The geometry file's unit, if it states none.")]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Print only warnings and errors.")]
Bits = Annotated[
    Literal["16", "24", "32"] | None, Option(help="Write integers. By default WAV has floats, and the others 24 bits.")
]
Split = Annotated[bool, Option("--split", help="Also write each turn as a file in turns/, listed in turns.jsonl.")]
Talkers = Annotated[int | None, Option(metavar="N", help="How many people speak. By default they are counted.")]
Threads = Annotated[int | None, Option(metavar="N", help="How many cores to use. By default all.")]


def output(metavar: str, text: str) -> Any:
    """Declare `-o`."""
    return Option("--output", "-o", metavar=metavar, help=text)


def check_folder(output: Path) -> None:
    """Refuse a name for `-o DIR` that was meant for one file."""
    if output == STANDARD_STREAM:
        raise InputError("-o is a folder here, and standard output cannot hold one. Name a folder.")
    if output.suffix.lower() in _AUDIO_SUFFIXES and not output.is_dir():
        raise InputError(
            f"-o is a folder here, with several files in it, so {output} would not be audio. "
            f"Give -o {output.with_suffix('')}, or use 'scfa enhance' for one file, with --target for one talker."
        )


def check_not_audio(output: Path) -> None:
    """Refuse a name for `-o TURNS.rttm` that was meant for audio, and may be a recording's."""
    if output.suffix.lower() in _AUDIO_SUFFIXES:
        raise InputError(
            f"diarize writes turns as text, so {output} would not be audio. "
            f"Give -o {output.with_suffix('.rttm')}, or use 'scfa separate' for each talker's sound."
        )


def array_flags(
    mics: Annotated[str | None, Option(metavar="FILE|PRESET", help="The array's geometry. See 'scfa mics'.")] = None,
    unit: Unit = None,
    channels: Annotated[str | None, Option(metavar="LIST", help="The channels to use, from 1, as in 2-5,7.")] = None,
    reference: Annotated[
        str | None,
        Option(metavar="N|nearest", help="The reference microphone's channel, from 1, or each source's nearest."),
    ] = None,
    playback: Annotated[
        str | None,
        Option(metavar="LIST", help="The channels, from 1, of what the device played. Its echo is cancelled."),
    ] = None,
) -> None:
    """Which microphones there are."""


def model_flags(
    sources: Annotated[
        int | None, Option(metavar="N", help="How many, talkers or not. By default they are counted.")
    ] = None,
    method: Annotated[
        Literal["rev", "rev1", "rev2", "no-rev", "no-rev1", "no-rev2"] | None,
        Option(metavar="NAME", help="Run one of the paper's methods: rev, rev1, rev2, no-rev, no-rev1 or no-rev2."),
    ] = None,
    objective: Annotated[Literal["ml", "ls", "gls"], Option(help="What the fit minimises.")] = "ml",
    timing: Annotated[Literal["paper"] | None, Option(help="Use the paper's sub-frames, frames and segments.")] = None,
    online: Annotated[bool, Option("--online", help="Slide along the recording, as if it were live.")] = False,
    threads: Threads = None,
) -> None:
    """What is fitted."""


def filter_flags(
    wpe: Annotated[
        bool | None, Option("--wpe/--no-wpe", help="Linear prediction first. On, except for the paper's methods.")
    ] = None,
    filter: Annotated[Literal["wiener", "mvdr"], Option(help="mvdr distorts less, for speech recognisers.")] = "wiener",
    floor_db: Annotated[float | None, Option(metavar="DB", help="The Wiener filter's least gain, such as -15.")] = None,
) -> None:
    """How the audio is made."""


def voice_flags(
    voices: Annotated[
        str | None,
        Option(metavar="campplus|FILE.onnx", help="Also tell talkers apart by a trained network for voices."),
    ] = None,
    people: Annotated[
        Path | None, Option(metavar="DIR", help="Name the talkers by a sample of each voice, such as DIR/Ada.wav.")
    ] = None,
) -> None:
    """How the talkers are known by their voices."""


def talker_flags(
    talkers: Talkers = None,
    denoise: Annotated[bool, Option("--denoise", help="Also run a trained network over the talkers.")] = False,
) -> None:
    """What is known of the talkers, and what more is done to them."""


def turn_flags(
    turns: Annotated[
        Path | None, Option(metavar="FILE.rttm", help="Who spoke when, if known. The outputs follow its names.")
    ] = None,
    split: Split = False,
) -> None:
    """What is known of the turns, and what is written of them."""


def audio_flags(
    target: Annotated[
        float | None, Option(metavar="DEGREES", help="Keep only the talker nearest this azimuth.")
    ] = None,
    images: Annotated[bool, Option("--images", help="Write each output as all the microphones hear it.")] = False,
    bits: Bits = None,
) -> None:
    """Which audio is written."""


def telling_flags(
    report: Annotated[Path | None, Option(metavar="FILE.html", help="Also write a page of what was found.")] = None,
    quiet: Quiet = False,
) -> None:
    """What is printed."""


def with_flags(*groups: Command) -> Callable[[Command], Command]:
    """Show Typer the groups' parameters in place of a command's `**flags`, before its keyword-only ones."""

    def add(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())
        shared = [flag for group in groups for flag in inspect.signature(group).parameters.values()]
        first, last = (
            [p for p in own if p.kind == kind] for kind in (own[0].POSITIONAL_OR_KEYWORD, own[0].KEYWORD_ONLY)
        )
        command.__signature__ = inspect.Signature([*first, *shared, *last])  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in [*first, *shared, *last]}
        return command

    return add


def as_keywords(flags: dict[str, Any]) -> dict[str, Any]:
    """Turn flags into the keywords of the Python calls, which count channels from 0."""
    reference, channels = flags["reference"], flags["channels"]
    return flags | {
        "reference": None if reference is None else _parse_reference(reference),
        "channels": None if channels is None else _parse_channels("--channels", channels),
        "playback": None if flags["playback"] is None else _parse_channels("--playback", flags["playback"]),
    }


def _parse_reference(text: str) -> int | str:
    if text.strip().lower() == "nearest":
        return "nearest"
    try:
        return int(text) - 1
    except ValueError:
        raise InputError(f"The reference is {text!r}. Give a channel, counting from 1, or 'nearest'.") from None


def _parse_channels(flag: str, text: str) -> list[int]:
    channels: list[int] = []
    for part in re.split(r"\s*,\s*|\s+", text.strip()):
        if not (match := re.fullmatch(r"([0-9]{1,4})(?:-([0-9]{1,4}))?", part)):
            raise InputError(f"{flag} is {text!r}. Give channels and ranges, counting from 1, as in 2-5,7.")
        first, last = int(match[1]), int(match[2] or match[1])
        step = 1 if last >= first else -1
        channels += range(first - 1, last - 1 + step, step)
    return channels
