"""How well `enhance` does on real clips of one talker in noise, and on simulated ones with and without what those have.

CLIPS holds a folder for each clip, with `mix.flac` or `mix.wav` at 16 kHz, `reference.flac` (a close-talk microphone,
or what a loudspeaker played), and `mics.csv` if the geometry is known.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
from peers import PEERS
from pystoi import stoi
from rooms import RATE, si_sdr
from scipy import signal

import scfa
from scfa.methods.denoising import choose_denoiser
from training.places import simulate_place
from training.sounds import read_library

REACH = 2000  # samples by which a reference may lead or lag
COLUMNS = "Microphone | nara_wpe and AuxIVA | DeepFilterNet3 | `enhance` | `enhance --denoise`"


def outputs(mixture: np.ndarray, mics: np.ndarray | Path | None) -> list[np.ndarray]:
    """Return each column's (outputs, samples)."""
    ours = [scfa.enhance(mixture, RATE, mics=mics, denoise=denoise)[None] for denoise in (False, True)]
    return [mixture[:1], PEERS["auxiva"](mixture, 2), choose_denoiser(True)(mixture[0], RATE)[None], *ours]


def estoi(reference: np.ndarray, output: np.ndarray) -> float:
    """Return the ESTOI once the reference is in step with the output."""
    lags = signal.correlate(output, reference)[len(reference) - 1 - REACH :][: 2 * REACH]
    length = min(len(reference), len(output))
    return stoi(np.roll(reference, abs(lags).argmax() - REACH)[:length], output[:length], RATE, extended=True)


def real_clips(folder: Path) -> None:
    """Print the ESTOI of each clip. The better of a peer's outputs counts."""
    print(f"| Clip | Microphones | Seconds | {COLUMNS} |")
    rows = []
    for clip in sorted(folder.iterdir()):
        mixture, reference = scfa.read_audio(next(clip.glob("mix.*")))[0], scfa.read_audio(clip / "reference.flac")[0]
        made = outputs(mixture, next(clip.glob("mics.csv"), None))
        rows.append([max(estoi(reference[0], output) for output in some) for some in made])
        cells = [clip.name, len(mixture), round(mixture.shape[1] / RATE), *(f"{value:.3f}" for value in rows[-1])]
        print("|", " | ".join(map(str, cells)), "|", flush=True)
    print("| Mean | | |", " | ".join(f"{value:.3f}" for value in np.mean(rows, 0)), "|")


def simulated(data: Path, count: int) -> None:
    """Print the mean SI-SDR and ESTOI, on the voices and sounds that the fit of the weights left out."""
    print(f"| Noise | {COLUMNS} | Clips below the microphone |")
    for name, is_real in ("Steady, and alike at all microphones", False), ("As in the real clips", True):
        scores = []
        for seed in range(count):
            place = simulate_place(read_library(data, left_out=True), np.random.default_rng([seed, 2]), is_real=is_real)
            best = [si_sdr(place.targets, some) for some in outputs(place.mixture.astype(float), place.positions)]
            scores.append([(ratio, stoi(place.targets[0], output[0], RATE, extended=True)) for ratio, output in best])
        cells = [f"{ratio:.1f} dB, {value:.3f}" for ratio, value in np.mean(scores, 0)]
        below = (np.array(scores)[:, -2:, 1] < np.array(scores)[:, :1, 1]).sum(0)
        print("|", " | ".join([name, *cells, f"{below[0]} and {below[1]} of {count}"]), "|", flush=True)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clips", type=Path)
    parser.add_argument("data", type=Path, help="the folder that the weights are fitted from")
    parser.add_argument("--places", type=int, default=20, help="how many of each kind to simulate")
    args = parser.parse_args()
    warnings.simplefilter("ignore", scfa.InputWarning)
    real_clips(args.clips)
    simulated(args.data, args.places)


if __name__ == "__main__":
    main()
