"""Whole processes: the commands beside the peers, start-up, and how time and memory grow."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median

import numpy as np
import soundfile
from processes import SCFA, usage
from rooms import RATE, Layout, build, build_meeting, read_speech
from scipy.signal import resample_poly

PEER = [sys.executable, str(Path(__file__).with_name("peers.py"))]


class Bench:
    """Makes recordings in a scratch folder, and runs commands there."""

    def __init__(self, speech: list[np.ndarray], folder: Path) -> None:
        self.speech, self.folder = speech, folder

    def record(self, mics: int = 4, sources: int = 2, repeats: int = 1, rate: int = RATE) -> list[str]:
        """Write a 20 s scene so many times over, and return the flags that describe it."""
        layout = Layout(f"circle:{mics}:0.05", tuple(20 + 57 * np.arange(sources)), 0.4, 20, seed=1)
        mixture = resample_poly(build(layout, self.speech).mixture, rate, RATE, axis=1)
        with soundfile.SoundFile(self.folder / "in.wav", "w", rate, mics) as file:
            for _ in range(repeats):
                file.write(mixture.T)
        return ["in.wav", "--mics", layout.array]

    def record_meeting(self, seconds: int = 100, mics: int = 7) -> list[str]:
        """Write four people who take turns around an array, and return the flags that describe it."""
        scene = build_meeting(self.speech, 1, seconds=seconds, talkers=4, mics=mics)
        soundfile.write(self.folder / "in.wav", scene.mixture.T, RATE)
        np.savetxt(self.folder / "mics.csv", scene.positions, delimiter=",")
        return ["in.wav", "--mics", "mics.csv"]

    def seconds(self, command: list[str], repeats: int = 3, **environment: str) -> float:
        """Return the median wall time."""
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            subprocess.run(command, cwd=self.folder, env=os.environ | environment, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        return median(times)


def start_up(bench: Bench) -> None:
    """Time `--help`, and the demo with nothing compiled."""
    print(f"scfa --help: {bench.seconds([*SCFA, '--help'], 9):.2f} s")
    empty = str(bench.folder / "cache")
    print(f"The first scfa demo: {bench.seconds([*SCFA, 'demo'], 1, NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty):.1f} s")


def against_peers(bench: Bench) -> None:
    """Time each command beside its peer, which gets whichever BLAS setting suits it better."""
    for label, name, peer, record in (
        ("4 microphones", "separate", "ilrma", partial(bench.record, 4, 2)),
        ("8 microphones", "separate", "ilrma", partial(bench.record, 8, 2)),
        ("a meeting", "separate", "wpe-10", bench.record_meeting),
        ("4 microphones", "dereverb", "wpe-20", partial(bench.record, 4, 1)),
    ):
        ours = [*SCFA, name, *record(), "-o", "out" if name == "separate" else "out.wav"]
        times, theirs = [], []
        # Taking turns spreads any disturbance of the machine over both.
        for count in "12":
            times += [bench.seconds(ours, 1) for _ in range(2)]
            theirs.append(bench.seconds([*PEER, peer, "in.wav", "peer.wav", "2"], 1, OPENBLAS_NUM_THREADS=count))
        cells = [f"{seconds:.1f} s |" for seconds in (median(times), *theirs)]
        print(f"| `{name}`, {label} |", *cells, f"{min(theirs) / median(times):.1f} |", flush=True)


def rates(bench: Bench) -> None:
    """Time 8 channels at 48 kHz against the same at 16 kHz, in turns."""
    commands = []
    for rate in 48000, RATE:
        _, *flags = bench.record(8, rate=rate)
        commands.append(
            [*SCFA, "separate", str((bench.folder / "in.wav").rename(bench.folder / f"{rate}.wav")), *flags]
        )
    ratios = [np.divide(*(bench.seconds([*command, "-o", "out"], 1) for command in commands)) for _ in range(3)]
    print(f"8 channels at 48 kHz take {median(ratios):.2f} times as long as at 16 kHz.")


def threads(bench: Bench) -> None:
    """Compare what a second thread gains on a meeting of 4 minutes with what a second process does."""
    command = [*SCFA, "separate", *bench.record_meeting(240, 4), "--threads"]
    one, two = (bench.seconds([*command, count, "-o", "out"], 1) for count in "12")
    with ThreadPoolExecutor() as pool:
        both = max(pool.map(lambda output: bench.seconds([*command, "1", "-o", output], 1), ("out", "other")))
    print(
        f"Two threads are {one / two:.2f} times as fast as one. Two processes do {2 * one / both:.2f} times the work."
    )


def _table(bench: Bench, cases: list[dict[str, int]]) -> None:
    first = 0.0
    for case in cases:
        seconds, megabytes = usage(
            [*SCFA, "separate", *bench.record(**case), "-o", "out", "--sources", str(case.get("sources", 2))],
            bench.folder,
        )
        first = first or seconds
        print(f"| {case} | {seconds / first:.1f} times, or {seconds:.1f} s | {megabytes:.0f} MB |", flush=True)


def growth(bench: Bench) -> None:
    """Vary the length, the microphones, the sources and the rate."""
    lengths, mics = [{"repeats": count} for count in (3, 10)], [{"mics": count} for count in (2, 8, 16, 32)]
    eight = [{"sources": 4}, {"sources": 6}, {"rate": 48000}, {"rate": 96000}]
    _table(bench, [{}, *lengths, *mics, *({"mics": 8} | case for case in eight)])


def an_hour(bench: Bench) -> None:
    """Separate an hour of 8 channels at 48 kHz. It needs 5 GB of disk."""
    _table(bench, [{"repeats": 180, "mics": 8, "rate": 48000}])


def main() -> None:
    """Run the chosen parts."""
    parts = {part.__name__: part for part in (start_up, against_peers, rates, threads, growth, an_hour)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(read_speech(args.speech), Path(folder))
        bench.seconds([*SCFA, "demo"], 1)
        for name in args.only:
            parts[name](bench)


if __name__ == "__main__":
    main()
