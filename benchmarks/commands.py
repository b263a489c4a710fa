"""Whole processes: the commands beside the peers, start-up, and how time and memory grow."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import soundfile
from rooms import RATE, Layout, build, read_speech
from scipy.signal import resample_poly

SCFA = [sys.executable, "-m", "scfa"]
PEER = [sys.executable, str(Path(__file__).with_name("peers.py"))]
# A small go-between, since a child's peak memory is never reported as less than its parent's at the fork.
METER = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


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

    def seconds(self, command: list[str], repeats: int = 3, **environment: str) -> float:
        """Return the median wall time."""
        times = []
        for _ in range(repeats):
            start = time.perf_counter()
            subprocess.run(command, cwd=self.folder, env=os.environ | environment, check=True, capture_output=True)
            times.append(time.perf_counter() - start)
        return median(times)

    def usage(self, command: list[str]) -> tuple[float, float]:
        """Return the wall time in seconds and the peak memory in MB."""
        start = time.perf_counter()
        kibibytes = subprocess.check_output([sys.executable, "-c", METER, *command], cwd=self.folder)
        return time.perf_counter() - start, int(kibibytes) * 1024 / 1e6


def start_up(bench: Bench) -> None:
    """Time `--help`, and the demo with nothing compiled."""
    print(f"scfa --help: {bench.seconds([*SCFA, '--help'], 9):.2f} s")
    empty = str(bench.folder / "cache")
    print(f"The first scfa demo: {bench.seconds([*SCFA, 'demo'], 1, NUMBA_CACHE_DIR=empty, MPLCONFIGDIR=empty):.1f} s")


def against_peers(bench: Bench) -> None:
    """Time each command beside its peer, which gets whichever BLAS setting suits it better."""
    for name, peer, mics, sources in (
        ("separate", "ilrma", 4, 2),
        ("separate", "ilrma", 8, 2),
        ("dereverb", "wpe-20", 4, 1),
    ):
        output = "out" if name == "separate" else "out.wav"
        ours = bench.seconds([*SCFA, name, *bench.record(mics, sources), "-o", output], 5)
        command = [*PEER, peer, "in.wav", "peer.wav", str(sources)]
        theirs = [bench.seconds(command, 1, OPENBLAS_NUM_THREADS=threads) for threads in "12"]
        cells = [f"{seconds:.2f} s |" for seconds in (ours, *theirs)]
        print(f"| {name}, {mics} mics |", *cells, f"{min(theirs) / ours:.1f} |", flush=True)


def _table(bench: Bench, cases: list[dict[str, int]]) -> None:
    for case in cases:
        seconds, megabytes = bench.usage(
            [*SCFA, "separate", *bench.record(**case), "-o", "out", "--sources", str(case.get("sources", 2))]
        )
        print(f"| {case} | {seconds:.1f} s | {megabytes:.0f} MB |", flush=True)


def growth(bench: Bench) -> None:
    """Vary the length, the microphones and the sources."""
    sources = [{"mics": 8, "sources": count} for count in (1, 4, 6)]
    _table(bench, [{}, {"repeats": 3}, {"repeats": 10}, {"mics": 2}, {"mics": 8}, {"mics": 16}, *sources])


def long_files(bench: Bench) -> None:
    """Separate 30 minutes, and a minute of 8 channels at 48 kHz."""
    _table(bench, [{"repeats": 90}, {"repeats": 3, "mics": 8, "rate": 48000}])


def main() -> None:
    """Run the chosen parts."""
    parts = {part.__name__: part for part in (start_up, against_peers, growth, long_files)}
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
