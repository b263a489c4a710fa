"""Read and write turns as RTTM, the format of NIST's evaluations and of diarisation tools."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from scfa.errors import InputError, warn
from scfa.io.paths import STANDARD_STREAM, PathLike, open_input
from scfa.io.rttm.ids import as_field, choose_ids, recording_id
from scfa.io.rttm.lines import EXAMPLE, Row, parse_rows
from scfa.io.rttm.turns import KnownTurns, Origin, Span, Turn, joined, talk_seconds
from scfa.io.text import decode, is_unicode
from scfa.limits import MAX_PEOPLE

__all__ = ["KnownTurns", "Span", "Turn", "joined", "read_rttm", "talk_seconds", "write_rttm"]

_MOST_BYTES = 1 << 25  # Half a million turns, which is a corpus of several hundred hours.
# Seconds by which a turn may reach outside the recording. Tools overshoot by a window, and people round to seconds.
_OVERSHOOT = 1.0
# The share of a long recording by which it may do so: two recorders' clocks differ by less.
_CLOCK_ERROR = 1e-3
# Western names hardly ever have so many accents in a row, and those in another code page nearly always do.
_NOT_WESTERN = re.compile(r"[^\x00-\x7f]{3}")


def read_rttm(path: PathLike, seconds: float, inputs: Sequence[Path] = ()) -> KnownTurns:
    """Read the turns of one recording. A speaker's turns that overlap become one, and empty ones are dropped.

    Args:
        path: The RTTM file.
        seconds: The recording's length.
        inputs: Its files, whose names choose among the ids. Without any, the file must hold one recording.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The turns are {path!r:.60}. Give the path of an RTTM file.")
    if Path(path) == STANDARD_STREAM and STANDARD_STREAM in inputs:
        raise InputError("- is given for the audio and for the turns, but standard input holds one file. Name one.")
    file = "standard input" if Path(path) == STANDARD_STREAM else str(path)
    with open_input(Path(path)) as stream:
        data = stream.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise InputError(f"{file} is larger than {_MOST_BYTES >> 20} MiB. Give an RTTM file of this recording alone.")
    rows = parse_rows(decode(data), file)
    if not rows:
        raise InputError(f"{file} holds no turns. Give an RTTM file, which is text with lines such as: {EXAMPLE}")
    ids = choose_ids({row.recording for row in rows}, _named(inputs), file)
    known = _known_turns([row for row in rows if row.recording in ids], seconds, file)
    if not is_unicode(data) and (garbled := next(filter(_NOT_WESTERN.search, known.names), None)):
        warn(f"{file} is not Unicode, so a name is read as {garbled!r:.40}. If that is wrong, save it as UTF-8.")
    return known


def write_rttm(
    path: Path, turns: Iterable[Turn], speakers: Sequence[str], inputs: Sequence[Path], origins: Sequence[Origin] = ()
) -> None:
    """Write the turns to the millisecond.

    Args:
        path: The RTTM file.
        turns: Each one's source is an index into `speakers` and `origins`.
        speakers: The names to write.
        inputs: The recording's files. Without `origins`, the id is made from their names, and the channel is 1.
        origins: Each speaker's id and channel, as `KnownTurns.origins_of` gives them.
    """
    origins = origins or [Origin(recording_id(_named(inputs)), "1")] * len(speakers)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        for turn in turns:
            start, stop = round(turn.start, 3), round(turn.stop, 3)
            origin = " ".join(as_field(text) or "<NA>" for text in origins[turn.source])
            times = f"{start:.3f} {stop - start:.3f}"
            file.write(f"SPEAKER {origin} {times} <NA> <NA> {as_field(speakers[turn.source])} <NA> <NA>\n")


def _named(inputs: Sequence[Path]) -> list[Path]:
    """Leave out standard input and the shell's pipes, whose names say nothing of the recording."""
    unnamed = (Path("/dev"), Path("/dev/fd"), Path("/proc/self/fd"))
    return [path for path in inputs if path != STANDARD_STREAM and path.parent not in unnamed]


def _known_turns(rows: list[Row], seconds: float, file: str) -> KnownTurns:
    _check_times(rows, seconds, file)
    spans: dict[str, list[Span]] = {}
    for row in rows:
        start, stop = max(row.start, 0.0), min(row.stop, seconds)
        if start < stop:
            spans.setdefault(row.speaker, []).append((start, stop))
    names = sorted(spans)
    if not names:
        raise InputError(f"Every turn in {file} is empty. Give each one's duration in seconds, as in: {EXAMPLE}")
    if len(names) > MAX_PEOPLE:
        raise InputError(
            f"{file} names {len(names)} speakers, and the limit is {MAX_PEOPLE}. "
            "Give each person one name, leave out those who say least, or cut the recording into parts."
        )
    if silent := sorted({row.speaker for row in rows} - set(names)):
        warn(f"In {file}, every turn of {', '.join(map(repr, silent)):.200} is empty, so there is no output for them.")
    folded = [name.casefold() for name in names]
    if alike := [name for name in names if folded.count(name.casefold()) > 1]:
        warn(f"In {file}, {' and '.join(map(repr, alike))} are taken as different speakers. If not, spell them alike.")
    if numbered := next((name for name in names if _confidences(rows, name) == {"0", "1"}), None):
        warn(
            f"In {file}, the 0 and 1 after {numbered!r:.40} are taken as confidences, and the speaker as one. "
            "If they are two, write their names without spaces."
        )
    turns = [Turn(source, *span) for source, name in enumerate(names) for span in joined(spans[name])]
    origins = [Counter(Origin(row.recording, row.channel) for row in rows if row.speaker == name) for name in names]
    commonest = tuple(counts.most_common(1)[0][0] for counts in origins)
    return KnownTurns(tuple(names), tuple(sorted(turns, key=lambda turn: turn.start)), commonest)


def _confidences(rows: list[Row], speaker: str) -> set[str]:
    return {row.confidence for row in rows if row.speaker == speaker}


def _check_times(rows: list[Row], seconds: float, file: str) -> None:
    slack = max(_OVERSHOOT, _CLOCK_ERROR * seconds)
    first, last = min(rows, key=lambda row: row.start), max(rows, key=lambda row: row.stop)
    if first.start < -slack:
        raise InputError(f"Line {first.line} of {file} starts at {first.start:g} s. Count from the recording's start.")
    if last.stop > seconds + slack:
        raise InputError(
            f"Line {last.line} of {file} ends at {last.stop:.2f} s, past the end of the recording at {seconds:.2f} s. "
            "Check that the file is for this recording, and that each turn has a start and a duration in seconds."
        )
