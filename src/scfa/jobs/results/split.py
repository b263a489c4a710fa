"""Cut the sources' files into one file for each turn, and list those in JSON Lines."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from scfa import progress
from scfa.io.audio import AudioReader
from scfa.io.audio_out import AudioWriter
from scfa.io.decoding.samples import BLOCK_FRAMES
from scfa.io.outputs import StagedOutputs
from scfa.io.rttm import Span, Turn

TURNS_FOLDER = "turns"
LISTING_NAME = "turns.jsonl"
# Seconds kept on each side of a turn. A word's weak first or last consonant is shorter.
MARGIN = 0.2

_TURN_FILE = re.compile(rf"{TURNS_FOLDER}/[0-9]+_source_[0-9]+\.wav")
_LEAST_DIGITS = 4  # Of a file's number, so that the names sort by time.


class TurnWriter:
    """Stages the turns' files and their listing. Making it checks that they can be written."""

    def __init__(self, folder: Path, outputs: StagedOutputs, bits: int | None) -> None:
        self._folder = folder
        self._outputs = outputs
        self._bits = bits
        self._listing = outputs.stage(folder / LISTING_NAME)
        outputs.check_folder(folder / TURNS_FOLDER)

    def write(
        self, turns: Sequence[Turn], sources: Sequence[AudioReader], stems: Sequence[str], names: Sequence[str | None]
    ) -> None:
        """Copy each turn out of its source, whose file has one of `stems` and whose speaker one of `names`."""
        rate, length = sources[0].rate, sources[0].length
        digits = max(len(str(len(turns))), _LEAST_DIGITS)
        with self._listing.open("w", encoding="ascii", newline="\n") as listing, progress.instead("Writing the turns"):
            for number, (turn, span) in enumerate(zip(turns, _with_margins(turns), strict=True), 1):
                file = f"{TURNS_FOLDER}/{number:0{digits}}_{stems[turn.source]}.wav"
                first, last = max(round(span[0] * rate), 0), min(round(span[1] * rate), length)
                self._copy(sources[turn.source], first, last, self._outputs.stage(self._folder / file))
                entry = {
                    "file": file,
                    "source": stems[turn.source],
                    **({} if names[turn.source] is None else {"name": names[turn.source]}),
                    "start": round(turn.start, 3),
                    "stop": round(turn.stop, 3),
                    "azimuth_deg": None if math.isnan(turn.azimuth) else round(turn.azimuth, 1),
                    "file_start": first / rate,
                }
                listing.write(json.dumps(entry) + "\n")

    def _copy(self, source: AudioReader, first: int, last: int, path: Path) -> None:
        with AudioWriter(path, source.rate, source.channels, last - first, self._bits) as writer:
            for start in range(first, last, BLOCK_FRAMES):
                writer.write(source.read(start, min(start + BLOCK_FRAMES, last)))


def listed_files(folder: Path) -> Iterator[Path]:
    """Give the turns' files that a folder's listing names. Whatever else it names is not ours, and is passed over."""
    with suppress(OSError):
        for line in (folder / LISTING_NAME).read_bytes().splitlines():
            with suppress(ValueError, LookupError, TypeError):
                if _TURN_FILE.fullmatch(file := json.loads(line)["file"]):
                    yield folder / file


def remove_earlier_turns(folder: Path, outputs: StagedOutputs, *, split: bool) -> None:
    """Remove an earlier run's turns if this one succeeds, and their folder too unless this one is `split`."""
    listing, files = folder / LISTING_NAME, list(listed_files(folder))
    if files or (listing.is_file() and not listing.stat().st_size):
        for path in listing, *files:
            outputs.remove_on_success(path)
        if not split:
            outputs.remove_if_empty(folder / TURNS_FOLDER)


def _with_margins(turns: Sequence[Turn]) -> list[Span]:
    """Widen each turn. Two of one talker share the pause between them, so that no word is in both."""
    spans: list[Span] = []
    latest: dict[int, int] = {}
    for turn in turns:
        start = turn.start - MARGIN
        if (before := latest.get(turn.source)) is not None and start < spans[before][1]:
            start = (turns[before].stop + turn.start) / 2
            spans[before] = (spans[before][0], start)
        latest[turn.source] = len(spans)
        spans.append((start, turn.stop + MARGIN))
    return spans
