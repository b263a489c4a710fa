"""How the talkers of real recordings are counted and, where what they said is known, how well they are separated.

The folder holds one folder for each array, with its recordings and a geometry.json. That has `mics`, the positions in
metres, and may have `talkers`. Beside a lone recording, dry_sources.flac may hold each talker's dry speech in step.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import soundfile
from peers import PEERS
from pystoi import stoi
from scipy.optimize import linear_sum_assignment

import scfa
from scfa.jobs.files import Job
from scfa.methods.settings import Settings


def estoi(dry: np.ndarray, outputs: np.ndarray, rate: int) -> float:
    """Return the mean ESTOI of the talkers, each with the output that suits it. One without an output scores 0."""
    table = np.array([[stoi(talker, output, rate, extended=True) for output in outputs] for talker in dry])
    return table[linear_sum_assignment(table, maximize=True)].sum() / len(dry)


def separated(path: Path, positions: np.ndarray | None, folder: Path) -> tuple[np.ndarray, str]:
    """Return the talkers' outputs, and what was counted, and whether there was a warning."""
    summary = Job("separate", [path], folder, Settings(mics=positions)).run()
    talkers = [folder / source["file"] for source in summary["sources"] if source["kind"] == "speech"]
    counted = f"{len(talkers)} + {len(summary['sources']) - len(talkers)}" + ", warned" * bool(summary["warnings"])
    return np.array([soundfile.read(talker)[0] for talker in talkers]), counted


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("scratch", type=Path, help="a folder for the outputs")
    args = parser.parse_args()
    warnings.simplefilter("ignore", scfa.InputWarning)
    print("| Recording | Talkers | Counted + noises | Without geometry | ESTOI | Microphone | WPE + ILRMA |")
    for about_path in sorted(args.recordings.glob("*/geometry.json")):
        about = json.loads(about_path.read_text())
        positions = np.array(about["mics"])
        dry_path = about_path.with_name("dry_sources.flac")
        for path in sorted(about_path.parent.iterdir()):
            if (
                path == dry_path
                or path.suffix not in (".wav", ".flac")
                or soundfile.info(path).channels != len(positions)
            ):
                continue
            talkers, counted = separated(path, positions, args.scratch)
            cells = [
                f"{path.parent.name}/{path.stem}",
                about.get("talkers", ""),
                counted,
                separated(path, None, args.scratch)[1],
            ]
            if dry_path.exists():
                (audio, rate), (dry, _) = scfa.read_audio(path), scfa.read_audio(dry_path)
                peer = max(estoi(dry, PEERS[name](audio, len(dry)), rate) for name in ("ilrma", "ilrma-4096"))
                cells += [
                    f"{value:.3f}"
                    for value in (estoi(dry, talkers, rate), estoi(dry, audio[[0] * len(dry)], rate), peer)
                ]
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
