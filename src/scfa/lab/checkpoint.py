"""Keep each trial's results as it ends, so that an interrupted run goes on where it stopped."""

import hashlib
import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from scfa import __version__
from scfa.io.outputs import cannot_write
from scfa.lab.trials import Row


class Checkpoint:
    """A file with a line for each finished trial. Lines that are damaged, or of another run, are passed over.

    Args:
        path: The file.
        signals: All the audio that the run is made from. With the library's version, they tell one run from another.
    """

    def __init__(self, path: Path, signals: list[np.ndarray]) -> None:
        self._path = path
        digests = [hashlib.sha256(signal.tobytes()).hexdigest() for signal in signals]
        self._run = hashlib.sha256(repr((__version__, digests)).encode()).hexdigest()[:16]
        self._rows: dict[str, list[Row]] = {}
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                checksum, _, text = line.partition(b" ")
                if checksum == self._checksum(text):
                    trial, rows = json.loads(text)
                    self._rows[trial] = rows

    def __len__(self) -> int:
        return len(self._rows)

    def get(self, trial: Row) -> list[Row] | None:
        """Return the results of the trial with these settings, if it has ended."""
        return self._rows.get(repr(trial))

    def add(self, trial: Row, rows: list[Row]) -> None:
        """Keep a trial's results."""
        text = json.dumps([repr(trial), rows]).encode()
        try:
            with self._path.open("ab") as file:
                # The line break comes first, since the line before may have been cut short.
                file.write(b"\n" + self._checksum(text) + b" " + text)
        except OSError as error:
            raise cannot_write(self._path, error) from error

    def _checksum(self, text: bytes) -> bytes:
        return hashlib.sha256(self._run.encode() + text).hexdigest()[:16].encode()
