"""The experiments of the paper's Sections VII-C and VII-D, from dry sources to figures."""

import csv
import math
from collections.abc import Iterable, Sequence
from itertools import product
from numbers import Integral
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scfa import progress
from scfa.compute.threads import using_threads
from scfa.errors import InputError, collect_warnings, warn
from scfa.io.audio import AudioReader
from scfa.io.outputs import StagedOutputs, remove_abandoned
from scfa.io.paths import PathLike
from scfa.lab import claims
from scfa.lab.checkpoint import Checkpoint
from scfa.lab.figures import FIGURES, draw
from scfa.lab.scenes import Scene, placement, simulate_scene
from scfa.lab.signals import finite, resampled
from scfa.lab.trials import MODIFIED_PARRA, REFERENCES, Row, Trials

RATE = 16000
PACKAGED_SOURCES = [Path(__file__).parent / "data" / f"{name}.ogg" for name in ("female", "male", "music")]
COLUMNS = [
    *("t60", "sources", "method", "frames", "permutation"),
    *(error + part for error in ("E_s", "E_l", "E_v") for part in ("", "_over", "_under")),
    *("E_A", "SSNR", "SSNR_gain", "SIIB", "SIIB_gain", "seed"),
]
CHECKPOINT = "scfa-checkpoint.txt"
# At most this many seconds of a source are read, for the seeds to take their excerpts from.
_LONGEST_SOURCE = 600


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
    return Schedule(seconds, [Experiment(1.0, 1, (*REFERENCES, "rev1", "rev2"), dereverberation), *rooms])


FULL = _schedule(50, dereverberation=(1, 2, 4, 8, 16, 32), separation=(2, 4, 8, 16, 32))
QUICK = _schedule(6, dereverberation=(1, 4, 16), separation=(4, 16))


def reproduce(
    output: PathLike,
    sources: Sequence[PathLike] | None = None,
    *,
    quick: bool = False,
    threads: int | None = None,
    seeds: int = 1,
) -> list[Path]:
    """Run the paper's experiments, and write `results.csv`, the counterparts of its Figures 3 to 8, and `claims.csv`.

    If a run is interrupted, the same call goes on where it stopped.

    Args:
        output: The folder to write to.
        sources: Three dry audio files: a female talker, a male talker and music. Each is mixed to mono, resampled, and
            cut or looped to 50 s. By default they are the packaged synthetic ones.
        quick: Use 6 s of audio and fewer segment lengths. That is too little for SIIB to be reliable.
        threads: By default one for each core.
        seeds: How often to run it all, with other noise, starts, positions and excerpts. Intervals, and so verdicts on
            the claims, need at least 2.

    Returns:
        The files written.

    Example:
        >>> reproduce("results", quick=True)[0].name  # doctest: +SKIP
        'results.csv'
    """
    sources = PACKAGED_SOURCES if sources is None else sources
    if not isinstance(sources, Sequence) or isinstance(sources, str) or len(sources) != len(PACKAGED_SOURCES):
        raise InputError("Give three sources, in this order: a female talker, a male talker and music. Or give none.")
    if not isinstance(seeds, Integral) or seeds < 1:
        raise InputError(f"seeds is {seeds!r}. Give a whole number of at least 1, and 5 or more for firm verdicts.")
    schedule = QUICK if quick else FULL
    paths = [Path(output, name) for name in ("results.csv", *(figure.file for figure in FIGURES), "claims.csv")]
    with using_threads(threads), StagedOutputs(sources) as outputs:
        dry = [read_dry(path, schedule.seconds) for path in sources]
        remove_abandoned(set(paths))
        results, *pictures, verdicts = map(outputs.stage, paths)
        outputs.remove_on_success(Path(output, CHECKPOINT))
        with collect_warnings() as notes:
            rows = _run(schedule, dry, seeds, Checkpoint(Path(output, CHECKPOINT), dry))
        for note in notes[: 0 if quick else 1]:
            warn(note)
        _write_table(results, COLUMNS, rows)
        _write_table(verdicts, claims.COLUMNS, claims.judge(rows))
        progress.advance("Drawing the figures", 1)
        for figure, path in zip(FIGURES, pictures, strict=True):
            draw(figure, rows, path)
    return paths


def read_dry(path: PathLike, seconds: float) -> np.ndarray:
    """Read a source as (samples,) at the paper's rate. It must sound within the `seconds` that a scene lasts."""
    with AudioReader(path) as reader:
        signal = finite(str(path), reader.read(0, min(reader.length, _LONGEST_SOURCE * reader.rate))).mean(0)
    if np.ptp(signal[: round(seconds * reader.rate)]) == 0:
        raise InputError(f"{path} is silent in its first {seconds:g} s. Give a dry recording of a talker or of music.")
    if (length := len(signal) / reader.rate) < seconds - 0.1:
        warn(f"{path} lasts {length:.1f} s, and is looped to {seconds:g} s. Repeated speech makes SIIB too high.")
    return resampled(signal, reader.rate, RATE)


def scene_of(dry: list[np.ndarray], seconds: float, t60: float, seed: int) -> Scene:
    """Simulate one seed's room. Each source plays from its start with seed 0, and else from any sample of sound."""
    random = np.random.default_rng([seed, 1])
    starts = [random.choice(np.flatnonzero(signal)) if seed else 0 for signal in dry]
    played = [np.resize(np.roll(signal, -at), round(seconds * RATE)) for signal, at in zip(dry, starts, strict=True)]
    mics, positions = placement(seed)
    return simulate_scene(np.stack(played), RATE, t60, mics=mics, positions=positions[: len(dry)], seed=seed)


def _run(schedule: Schedule, dry: list[np.ndarray], seeds: int, checkpoint: Checkpoint) -> list[Row]:
    if len(checkpoint):
        progress.notice(f"Going on from {len(checkpoint)} trial(s) of an interrupted run.")
    rows: list[Row] = []
    done, total = 0, seeds * sum(sources * len(names) * len(sweep) for _, sources, names, sweep in schedule.experiments)
    for seed, (t60, sources, methods, sweep) in product(range(seeds), schedule.experiments):
        trials = None
        for method, frames in product(methods, sweep):
            progress.advance(f"Seed {seed}, T60 = {t60:g} s: {method}, {frames} frame(s)", done / total)
            setting: Row = {"t60": t60, "sources": sources, "method": method, "frames": frames, "seed": seed}
            trial = {**setting, "seconds": schedule.seconds}
            if (found := checkpoint.get(trial)) is None:
                trials = trials or Trials(scene_of(dry[:sources], schedule.seconds, t60, seed), seed)
                found = [{**setting, "permutation": order, **scores} for order, scores in trials.run(method, frames)]
                checkpoint.add(trial, found)
            rows += found
            done += sources
    return rows


def read_results(path: Path) -> list[Row]:
    """Read a results.csv back into the rows that the claims are judged by."""
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines())
    words = ("method", "permutation")
    return [{name: cell if name in words else float(cell) for name, cell in row.items() if cell} for row in rows]


def _write_table(path: Path, columns: list[str], rows: Iterable[Row]) -> None:
    def text(cell: object) -> object:
        return cell if not isinstance(cell, float) else "" if math.isnan(cell) else f"{cell:.5g}"

    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows({name: text(cell) for name, cell in row.items()} for row in rows)
