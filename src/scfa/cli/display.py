"""What the command prints. Results go to stdout; progress and warnings go to stderr."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from scfa import progress
from scfa.io.paths import STANDARD_STREAM

if TYPE_CHECKING:
    from scfa.io.rttm import Turn
    from scfa.jobs.batch import BatchResult

_TIMELINE_COLUMNS = 50  # With its labels, a line then fits a terminal of 80.


def say(text: object, *, error: bool = False) -> None:
    """Print text, with any control character in a user's file name made harmless."""
    shown = "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in str(text))
    stream = sys.stderr if error else sys.stdout
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "replace").decode(encoding), file=stream, flush=True)


class _Notices:
    """Off a terminal, only say why the job waits."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def advance(self, stage: str, share: float) -> None:
        pass

    def notice(self, message: str) -> None:
        if message not in self._said:
            self._said.add(message)
            say(message, error=True)


class _Bar(_Notices):
    def __init__(self) -> None:
        from rich import progress as bars
        from rich.console import Console

        super().__init__()
        columns = (bars.SpinnerColumn(), bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn())
        stage = bars.TextColumn("{task.description}", markup=False)
        self.bar = bars.Progress(*columns, stage, console=Console(stderr=True), transient=True, redirect_stdout=False)
        self._task = self.bar.add_task("Starting", total=1)

    def advance(self, stage: str, share: float) -> None:
        self.bar.update(self._task, description=stage, completed=share)


@contextmanager
def working(quiet: bool, *, bar: bool = True) -> Iterator[None]:
    """Show progress on a terminal while the block runs, and each warning once, as a plain line."""
    warned = _Notices()
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: warned.notice(f"Warning: {message}")
        if quiet:
            yield
        elif bar and sys.stderr.isatty():
            watcher = _Bar()
            with watcher.bar, progress.watched_by(watcher):
                yield
        else:
            with progress.watched_by(_Notices()):
                yield


def show_summary(summary: Mapping[str, Any], written: list[Path | None], quiet: bool) -> None:
    """Print the warnings and, unless quiet, the sources and where the results are."""
    for warning in summary["warnings"]:
        say(f"Warning: {warning}", error=True)
    if quiet:
        return
    places = ["standard output" if path == STANDARD_STREAM else str(path) for path in written if path]
    # Standard output may hold the audio or the turns.
    tell = partial(say, error=STANDARD_STREAM in written)
    for source in summary["sources"]:
        facts = ["speech" if source["kind"] == "speech" else "not speech"]
        facts += ["played by the device"] * ("playback" in source)
        facts += [] if source["azimuth_deg"] is None else [f"from {source['azimuth_deg']:.0f}°"]
        facts += [f"talks for {_duration(source['seconds'])}"] if "seconds" in source and facts[0] == "speech" else []
        if "power_share" in source and len(summary["sources"]) > 1:
            facts.append(f"{100 * source['power_share']:.0f} % of the power")
        name = f" ({source['name']})" if "name" in source else ""
        tell(f"{source['file']}{name}: {', '.join(facts)}")
    for note in summary["notes"]:
        tell(note)
    tell(f"Wrote {' and '.join(places)}")


def show_turns(turns: Sequence["Turn"], summary: Mapping[str, Any]) -> None:
    """Draw who spoke when, with a line for each source."""
    seconds = summary["seconds"]
    middles = [(column + 0.5) * seconds / _TIMELINE_COLUMNS for column in range(_TIMELINE_COLUMNS)]
    say(f"Who spoke when, from 0 to {_duration(seconds)}:")
    for index, source in enumerate(summary["sources"]):
        own = [turn for turn in turns if turn.source == index]
        line = "".join("#" if any(turn.start <= time < turn.stop for turn in own) else "." for time in middles)
        say(f"  {Path(source['file']).stem}  {line}  {len(own)} turn{'s' * (len(own) != 1)}")


def _duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes} min {rest} s" if minutes else f"{seconds:.1f} s"


def show_batch(result: "BatchResult", output: Path, quiet: bool) -> None:
    """Print each recording's warnings and error and, unless quiet, the counts."""
    for entry in result.warned:
        for warning in entry["warnings"]:
            say(f"Warning: {entry['input']}: {warning}", error=True)
    for entry in result.failed:
        say(f"Failed: {entry['input']}: {entry['error']}", error=True)
    if not quiet:
        counts = f"{result.done} done, {result.skipped} skipped, {len(result.failed)} failed."
        ignored = f" {result.ignored} other file(s) ignored." * bool(result.ignored)
        say(f"{counts}{ignored} See {output / 'manifest.json'}")
