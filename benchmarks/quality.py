"""How scfa's defaults sound beside the best of the peers."""

import argparse
import json
from contextlib import suppress
from pathlib import Path

import numpy as np
from peers import FOR_ONE_TALKER, FOR_SEVERAL, PEERS
from pesq import pesq
from pystoi import stoi
from rooms import RATE, Layout, Scene, build, read_speech, si_sdr

import scfa

SCENES = {
    "1 talker, line of 4, T60 0.7 s, 8 s": Layout("line:4:0.04", (70,), 0.7, 8, 101),
    "1 talker, circle of 6, T60 0.5 s, 10 dB SNR": Layout("circle:6:0.045", (200,), 0.5, 10, 102, snr_db=10),
    "1 talker, pair, T60 0.4 s, 5 s": Layout("line:2:0.1", (50,), 0.4, 5, 103),
    "1 talker, circle of 4, T60 0.9 s, 15 s": Layout("circle:4:0.035", (310,), 0.9, 15, 104, snr_db=35),
    "2 talkers, line of 4, 10 s": Layout("line:4:0.05", (50, 115), 0.45, 10, 105),
    "2 talkers, circle of 4, 5 s": Layout("circle:4:0.04", (20, 160), 0.35, 5, 106),
    "2 talkers 30° apart, circle of 4": Layout("circle:4:0.05", (80, 110), 0.4, 10, 107),
    "2 talkers 30° apart, line of 5": Layout("line:5:0.04", (75, 105), 0.3, 8, 108),
    "2 talkers in turns, circle of 4": Layout("circle:4:0.032", (10, 100), 0.5, 15, 109, turns=True),
    "3 talkers in turns, line of 4": Layout("line:4:0.06", (40, 90, 135), 0.4, 18, 110, turns=True),
    "3 talkers, circle of 5, 10 s": Layout("circle:5:0.05", (30, 140, 260), 0.55, 10, 111, snr_db=20),
    "2 talkers, 2 cm square": Layout("circle:4:0.014", (45, 170), 0.3, 10, 112, snr_db=35),
    "2 talkers, line of 3 at 25 cm": Layout("line:3:0.25", (60, 125), 0.5, 10, 113),
    "2 talkers, 3 mics, no geometry": Layout("circle:3:0.06", (100, 230), 0.4, 10, 114, blind=True),
}


def score(targets: np.ndarray, estimates: np.ndarray) -> list[float]:
    """Return the mean SI-SDR, ESTOI and wideband PESQ. Spare estimates are ignored."""
    ratio, chosen = si_sdr(targets, estimates)
    pairs = [(stoi(x, y, RATE, extended=True), pesq(RATE, x, y, "wb")) for x, y in zip(targets, chosen, strict=True)]
    return [ratio, *np.mean(pairs, 0)]


def best_peer(scene: Scene) -> list[float]:
    """Return the highest value of each measure among the peers and the untouched input."""
    sources = len(scene.targets)
    scores = [score(scene.targets, scene.mixture[[0] * sources])]
    for name in FOR_ONE_TALKER if sources == 1 else FOR_SEVERAL:
        with suppress(np.linalg.LinAlgError):
            if np.isfinite(estimates := PEERS[name](scene.mixture, sources)).all():
                scores.append(score(scene.targets, estimates))
    return np.max(scores, 0).tolist()


def ours(scene: Scene) -> list[float]:
    """Score scfa."""
    if len(scene.targets) == 1:
        return score(scene.targets, scfa.dereverb(scene.mixture, RATE, mics=scene.positions)[None])
    return score(scene.targets, scfa.separate(scene.mixture, RATE, mics=scene.positions, sources=len(scene.targets)))


def row(name: str, values: np.ndarray, sign: str = "") -> str:
    """Format SI-SDR, ESTOI and PESQ, once or more."""
    cells = [f"{value:{sign}.{digits}f}" for value, digits in zip(values, (1, 3, 2) * 3, strict=False)]
    return " | ".join(["", name, *cells, ""]).strip()


def main() -> None:
    """Print the tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker")
    parser.add_argument("--peer-scores", type=Path, help="a JSON file that keeps the peers' scores between runs")
    args = parser.parse_args()
    speech = read_speech(args.speech)
    scenes = {name: build(layout, speech) for name, layout in SCENES.items()}
    peers = json.loads(args.peer_scores.read_text()) if args.peer_scores and args.peer_scores.exists() else {}
    results = []
    for name, scene in scenes.items():
        if name not in peers:
            peers[name] = best_peer(scene)
            if args.peer_scores:
                args.peer_scores.write_text(json.dumps(peers))
        results.append(ours(scene))
        print(row(name, np.r_[results[-1], peers[name]]), flush=True)
    margins = np.array(results) - [peers[name] for name in scenes]
    print(row("Mean margin", margins.mean(0), "+"), row("Worst margin", margins.min(0), "+"), sep="\n")

    delays = np.arange(4)[:, None] * 0.6 / RATE
    harm = []
    for voice in speech:
        voice = voice[: 10 * RATE]
        spectra = np.fft.rfft(voice) * np.exp(-2j * np.pi * delays * np.fft.rfftfreq(len(voice), 1 / RATE))
        output = scfa.dereverb(np.fft.irfft(spectra, len(voice)), RATE, mics="line:4:0.04")
        harm.append(stoi(voice, output, RATE, extended=True))
    print(f"A dry, clean talker comes out with an ESTOI of {min(harm):.3f} at worst, {np.mean(harm):.3f} on average.")


if __name__ == "__main__":
    main()
