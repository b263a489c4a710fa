"""How simulated meetings of a minute to an hour are counted, diarised and separated, and in what time and memory.

The voices and the sounds are those that the fit of the weights left out.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from processes import SCFA, usage
from scipy.optimize import linear_sum_assignment
from turns import diarisation_error, lost, speaking

from scfa.io.rttm import Turn, write_rttm
from training.meetings import Meeting, Setup, simulate
from training.rooms import RATE
from training.sounds import read_library

NOISES = ("steady", "events", "events")
CASES = {
    "A minute": Setup(60, 4),
    "A minute, with a walker": Setup(60, 3, walkers=1),
    "A minute on a line array": Setup(60, 3, "line"),
    "A minute on a dummy head": Setup(60, 3, "head"),
    "A board, with a guest": Setup(600, 6, guests=1, noises=NOISES[1:]),
    "A talk, with a walker": Setup(600, 4, walkers=1, guests=1, guest_seconds=15, noises=NOISES[:1]),
    "A seminar": Setup(360, 10, guests=1, noises=NOISES),
    "A change of seats": Setup(360, 5, movers=1),
    "An hour, with a guest of 10 s": Setup(3600, 8, guests=1, guest_seconds=10, noises=NOISES[1:]),
}


def write_meeting(meeting: Meeting, folder: Path) -> list[str]:
    """Write the recording and its true turns. Return the arguments that name it."""
    soundfile.write(folder / "mix.wav", meeting.mixture.T, RATE, "PCM_24", format="RF64")
    names = [f"talker_{number}" for number in range(len(meeting.images) - 1)]
    write_rttm(folder / "truth.rttm", [Turn(*turn) for turn in meeting.turns], names, [])
    if meeting.positions is None:
        return ["mix.wav"]
    np.savetxt(folder / "mics.csv", meeting.positions, delimiter=",", header="x,y,z", comments="")
    return ["mix.wav", "--mics", "mics.csv"]


def si_sdr(targets: np.ndarray, outputs: list[Path]) -> float:
    """Return the talkers' mean in dB, each with the output that suits it. One without an output scores −20 dB."""
    explained = np.zeros((len(targets), max(len(outputs), len(targets))))
    for column, path in enumerate(outputs):
        output = soundfile.read(path, always_2d=True)[0][:, 0]
        for row, target in enumerate(map(np.float64, targets)):
            explained[row, column] = (target @ output) ** 2 / (target @ target * (output @ output) + 1e-30)
    ratios = -10 * np.log10(1 / explained.clip(1 / 101) - 1)
    return ratios[linear_sum_assignment(ratios, maximize=True)].mean()


def measure(meeting: Meeting, folder: Path) -> list[str]:
    """Run `separate` and `diarize` with no count given, and return the cells of the table."""
    given, seconds = write_meeting(meeting, folder), meeting.mixture.shape[1] / RATE
    took, megabytes = usage([*SCFA, "separate", *given, "-o", "out", "--quiet"], folder)
    took_alone = usage([*SCFA, "diarize", *given, "-o", "alone.rttm", "--quiet"], folder)[0]
    summary = json.loads((folder / "out/summary.json").read_text())
    outputs = [folder / "out" / source["file"] for source in summary["sources"] if source["kind"] == "speech"]
    truth, found, alone = (
        speaking(folder / name, seconds) for name in ("truth.rttm", "out/talkers.rttm", "alone.rttm")
    )
    ratios = si_sdr(meeting.targets, [folder / "mix.wav"] * len(truth)), si_sdr(meeting.targets, outputs)
    return [
        f"{seconds / 60:.0f} min, {len(meeting.mixture)} microphones",
        f"{len(outputs)} of {len(truth)}" + ", in doubt" * any("--talkers" in text for text in summary["warnings"]),
        str(lost(truth, found)),
        f"{diarisation_error(truth, found):.1f} %",
        "{:.1f} to {:.1f} dB".format(*ratios).replace("-", "−"),
        f"{took:.0f} s, {megabytes:.0f} MB",
        f"{diarisation_error(truth, alone):.1f} %, {took_alone:.0f} s",
    ]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of dry voices and sounds")
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--only", default="", help="only the meetings whose name contains this")
    args = parser.parse_args()
    if not any(args.only in name for name in CASES):
        raise SystemExit(f"No meeting matches {args.only!r}. Choose from: {'; '.join(CASES)}.")
    library = read_library(args.data, left_out=True)
    print("| Meeting | Size | Counted | Lost | Error | SI-SDR | `separate` | `diarize` |")
    for seed, (name, setup) in enumerate(CASES.items(), args.first_seed):
        if args.only in name:
            meeting = simulate(setup, library, np.random.default_rng(seed), with_targets=True)
            with tempfile.TemporaryDirectory() as folder:
                print("|", " | ".join([name, *measure(meeting, Path(folder))]), "|", flush=True)


if __name__ == "__main__":
    main()
