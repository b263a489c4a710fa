"""The experiments of the paper's Sections VII-C and VII-D, from dry sources to figures."""

import csv
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfa import progress
from scfa.compute.threads import using_threads
from scfa.errors import InputError, collect_warnings, warn
from scfa.io.audio import AudioReader
from scfa.io.outputs import StagedOutputs
from scfa.io.paths import PathLike
from scfa.lab.figures import FIGURES, Row, draw
from scfa.lab.scenes import simulate_scene
from scfa.lab.signals import finite, resampled
from scfa.lab.trials import MODIFIED_PARRA, REFERENCE, Trials

RATE = 16000
PACKAGED_SOURCES = [Path(__file__).parent / "data" / f"{name}.ogg" for name in ("female", "male", "music")]
COLUMNS = [
    *("t60", "sources", "method", "frames", "permutation"),
    *(error + part for error in ("E_s", "E_l", "E_v") for part in ("", "_over", "_under")),
    *("E_A", "SSNR", "SSNR_gain", "SIIB", "SIIB_gain"),
]


class Experiment(NamedTuple):
    """A room, the methods that are compared in it, and the frames per segment that each is run with."""

    t60: float
    sources: int
    methods: tuple[str, ...]
    frames: tuple[int, ...]


class Schedule(NamedTuple):
    """The seconds of audio, and the experiments on them."""

    seconds: float
    experiments: list[Experiment]


def _schedule(seconds: float, dereverberation: tuple[int, ...], separation: tuple[int, ...]) -> Schedule:
    separators = (MODIFIED_PARRA, "no-rev", "no-rev1", "no-rev2", "rev1", "rev2")
    rooms = [Experiment(t60, 3, separators, separation) for t60 in (0.2, 0.6)]
    return Schedule(seconds, [Experiment(1.0, 1, (REFERENCE, "rev1", "rev2"), dereverberation), *rooms])


FULL = _schedule(50, dereverberation=(1, 2, 4, 8, 16, 32), separation=(2, 4, 8, 16, 32))
QUICK = _schedule(6, dereverberation=(1, 4, 16), separation=(4, 16))


def reproduce(
    output: PathLike, sources: Sequence[PathLike] | None = None, *, quick: bool = False, threads: int | None = None
) -> list[Path]:
    """Run the paper's experiments, and write `results.csv` and the counterparts of its Figures 3 to 8.

    Args:
        output: The folder to write to.
        sources: Three dry audio files: a female talker, a male talker and music. Each is mixed to mono, resampled, and
            cut or looped to 50 s. By default they are the packaged synthetic ones.
        quick: Use 6 s of audio and fewer segment lengths. That is too little for SIIB to be reliable.
        threads: By default one for each core.

    Returns:
        The files written.

    Example:
        >>> reproduce("results", quick=True)[0].name  # doctest: +SKIP
        'results.csv'
    """
    sources = PACKAGED_SOURCES if sources is None else sources
    if not isinstance(sources, Sequence) or isinstance(sources, str) or len(sources) != len(PACKAGED_SOURCES):
        raise InputError("Give three sources, in this order: a female talker, a male talker and music. Or give none.")
    schedule = QUICK if quick else FULL
    paths = [Path(output, name) for name in ("results.csv", *(figure.file for figure in FIGURES))]
    with using_threads(threads), StagedOutputs(sources) as outputs:
        dry = np.stack([_read_dry(path, schedule.seconds) for path in sources])
        table, *pictures = map(outputs.stage, paths)
        with collect_warnings() as notes:
            rows = _run(schedule.experiments, dry, threads)
        for note in notes[: 0 if quick else 1]:
            warn(note)
        _write_table(rows, table)
        progress.advance("Drawing the figures", 1)
        for figure, path in zip(FIGURES, pictures, strict=True):
            draw(figure, rows, path)
    return paths


def _read_dry(path: PathLike, seconds: float) -> np.ndarray:
    with AudioReader(path) as reader:
        signal = finite(str(path), reader.read(0, min(reader.length, round(seconds * reader.rate)))).mean(0)
    if np.ptp(signal) == 0:
        raise InputError(f"{path} is silent in its first {seconds:g} s. Give a dry recording of a talker or of music.")
    if (length := len(signal) / reader.rate) < seconds - 0.1:
        warn(f"{path} lasts {length:.1f} s, and is looped to {seconds:g} s. Repeated speech makes SIIB too high.")
    return np.resize(resampled(signal, reader.rate, RATE), round(seconds * RATE))


def _run(experiments: list[Experiment], dry: np.ndarray, threads: int | None) -> list[Row]:
    rows: list[Row] = []
    done, total = 0, sum(sources * len(methods) * len(sweep) for _, sources, methods, sweep in experiments)
    for t60, sources, methods, sweep in experiments:
        progress.advance(f"T60 = {t60:g} s: simulating the room", done / total)
        trials = Trials(simulate_scene(dry[:sources], RATE, t60), threads)
        for method, frames in product(methods, sweep):
            progress.advance(f"T60 = {t60:g} s: {method}, {frames} frame(s)", done / total)
            setting: Row = {"t60": t60, "sources": sources, "method": method, "frames": frames}
            rows += [{**setting, "permutation": order, **scores} for order, scores in trials.run(method, frames)]
            done += sources
    return rows


def _write_table(rows: list[Row], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, COLUMNS, lineterminator="\n")
        writer.writeheader()
        for row in rows:
            writer.writerow({name: f"{cell:.5g}" if isinstance(cell, float) else cell for name, cell in row.items()})
