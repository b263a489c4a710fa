"""Why some of the paper's claims do not hold: judge them again under one change at a time.

A change is to our set-up, or to a choice that the paper leaves open. To save time, those that need another run take
12 s of audio and 16 frames to a segment, and are to be read against the row with no change.
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from scfa.compute.threads import using_threads
from scfa.errors import collect_warnings
from scfa.lab import claims
from scfa.lab.baselines import ReferenceMethod
from scfa.lab.experiments import FULL, read_dry, read_results, scene_of
from scfa.lab.measures import PSD_FLOOR, PsdError, psd_error
from scfa.lab.scenes import placement, simulate_scene
from scfa.lab.trials import Row, Trials

SECONDS, FRAMES = 12, 16


class Change(NamedTuple):
    """Whose choice it is, the private names that it replaces, and whether the fits of SCFA change with it."""

    kind: str
    patches: dict[str, Any]
    refits: bool = True


class PowerWeighted(ReferenceMethod):
    """The reference method with each frame's RATF weighted by the frame's power."""

    def __init__(self, cpsd: np.ndarray, *arguments: Any) -> None:
        super().__init__(cpsd, *arguments)
        self._own, self._power = self._ratfs.copy(), cpsd[:, None, :, 0, 0].real

    def segment(self, frames: slice) -> Any:
        """Scale the frames' RATFs, so that their plain mean is the weighted one."""
        weights = self._power[..., frames]
        self._ratfs[..., frames] = self._own[..., frames] * weights / weights.mean(2, keepdims=True)
        return super().segment(frames)


def audible(trials: Trials, _: int) -> np.ndarray:
    """Count a source only in the frames where it passes the noise."""
    return trials._scene.noise_psd < trials._scene.source_psd.T


def floored_error(*arguments: Any, **options: Any) -> PsdError:
    """Measure an error with the usual floor, whatever the filter's is."""
    return psd_error(*arguments, **options | {"floor": PSD_FLOOR})


# Those that keep the fits come straight after the row that makes them.
CHANGES = {
    "None": Change("", {}, refits=False),
    "The floor 60 dB below q": Change("Open", {"lab.trials.PSD_FLOOR": 9e-12}, refits=False),
    "The floor at q": Change("Open", {"lab.trials.PSD_FLOOR": 9e-6}, refits=False),
    "Negative PSDs left in the filter": Change(
        "Open", {"lab.trials.PSD_FLOOR": -np.inf, "lab.trials.psd_error": floored_error}, refits=False
    ),
    "Frames below q are negligible": Change("Open", {"lab.trials.Trials._present": audible}, refits=False),
    "The reference's mean RATF weighted by power": Change("Open", {"lab.trials.ReferenceMethod": PowerWeighted}, False),
    "60 steps, to 10⁻⁵": Change("Open", {"methods.tuning.ONLINE_STEPS": 60, "methods.tuning.ONLINE_TOLERANCE": 1e-5}),
    "Sources 20 dB louder": Change("Set-up", {"lab.experiments.simulate_scene": partial(simulate_scene, level=1.0)}),
    "Sources at 0.7 m": Change("Set-up", {"lab.experiments.placement": partial(placement, distance=0.7)}),
}
LENGTHS = {
    "Segments of 1 frame": range(2),
    "Segments of up to 4 frames": range(5),
    "Segments of 16 frames or more": range(16, 99),
}


def run(seed: int, sources: list[Path], wanted: set[tuple[float, str]]) -> dict[str, list[Row]]:
    """Return one seed's results under each change, for the rooms and methods that are wanted."""
    dry, results = [read_dry(path, SECONDS) for path in sources], defaultdict(list)
    for t60, count, methods, _ in FULL.experiments:
        for name, change in CHANGES.items():
            with ExitStack() as stack, collect_warnings(), using_threads(1):
                for target, value in change.patches.items():
                    stack.enter_context(mock.patch(f"scfa.{target}", value))
                if name == "None" or change.refits:
                    trials = Trials(scene_of(dry[:count], SECONDS, t60, seed), seed)
                    trials.segments = cache(trials.segments)
                elif count == 1:
                    trials.segments.cache_clear()
                for method in (method for method in methods if (t60, method) in wanted):
                    order, scores = next(trials.run(method, FRAMES))
                    setting = {"t60": t60, "method": method, "frames": FRAMES, "seed": seed, "permutation": order}
                    results[name].append(setting | scores)
    return results


def main() -> None:
    """Print a column for each claim that does not hold: bold where it then holds, and with ? where it is unclear."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, help="the results.csv of `scfa reproduce --seeds N`")
    parser.add_argument("sources", type=Path, nargs=3, help="the dry sources of that run")
    parser.add_argument("--jobs", type=int, default=2)
    args = parser.parse_args()
    whole = read_results(args.results)
    doubted = {(line["number"], line["against"]): line for line in claims.judge(whole) if line["verdict"] != "holds"}
    wanted = {
        (line["t60"], method)
        for line in doubted.values()
        for method in f"{line['methods']}, {line['against']}".split(", ")
    }
    with ProcessPoolExecutor(args.jobs) as pool:
        seeds = sorted({int(row["seed"]) for row in whole})
        runs = list(pool.map(partial(run, sources=args.sources, wanted=wanted), seeds))
    tables = {("Open", name): [row for row in whole if int(row["frames"]) in some] for name, some in LENGTHS.items()}
    tables |= {(change.kind, name): [row for one in runs for row in one[name]] for name, change in CHANGES.items()}
    heads = [f"{number}, {against}" if "ref" in against else str(number) for number, against in doubted]
    print("| Kind | Change |", " | ".join(heads), "|")
    for label, rows in tables.items():
        lines = {(line["number"], line["against"]): line for line in claims.judge(rows)}
        cells = []
        for line in map(lines.get, doubted):
            digits = 0 if line is None else {"dB": 2, "rad": 3, "bit/s": 1}[line["unit"]]
            text = "" if line is None else f"{line['difference']:+z.{digits}f}".replace("-", "−")
            cells.append(text and {"holds": "**{}**", "unclear": "{}?", "fails": "{}"}[line["verdict"]].format(text))
        print("|", " | ".join([*label, *cells]), "|")


if __name__ == "__main__":
    main()
