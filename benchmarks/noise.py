"""How one talker is counted and enhanced beside a noise from one place, over random scenes."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile
from counting import random_layout
from peers import PEERS
from pystoi import stoi
from rooms import RATE, Scene, build, impulse_responses, read_speech, si_sdr
from scipy import signal

import scfa
from scfa.errors import collect_warnings
from scfa.jobs.files import Job
from scfa.methods.settings import Settings


def noisy_scene(seed: int, speech: list[np.ndarray], noise: np.ndarray) -> Scene:
    """Put a noise in a room of `random_layout`, from 10 dB below the one talker to 3 dB above."""
    layout = replace(random_layout(3 * seed + 1), turns=False)
    scene = build(replace(layout, azimuths=layout.azimuths[:1]), speech)
    response = impulse_responses(layout, np.random.default_rng(layout.seed))[0][1]
    random, samples = np.random.default_rng(seed), scene.mixture.shape[1]
    dry = np.resize(np.roll(noise, -random.integers(len(noise))), samples)
    image = signal.fftconvolve(dry[None], response, axes=1)[:, :samples]
    gain = scene.mixture[0].std() / image[0].std() * 10 ** (random.uniform(-10, 3) / 20)
    return replace(scene, mixture=scene.mixture + gain * image)


def kinds(scene: Scene) -> list[str]:
    """Return the kinds of the sources that are counted."""
    with tempfile.TemporaryDirectory() as folder:
        soundfile.write(path := Path(folder, "mix.wav"), scene.mixture.T, RATE, "FLOAT")
        settings = Settings(mics=scene.positions, timing=scfa.Timing(subframe=0.008, frame=0.5))
        return [source["kind"] for source in Job("estimate", [path], Path(folder, "p.npz"), settings).run()["sources"]]


def score(scene: Scene, outputs: np.ndarray) -> list[float]:
    """Return the SI-SDR and the ESTOI of the best output."""
    ratio, (best,) = si_sdr(scene.targets, outputs)
    return [ratio, stoi(scene.targets[0], best, RATE, extended=True)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker")
    parser.add_argument("noises", type=Path, nargs="+", help="files of noise or music")
    parser.add_argument("--scenes", type=int, default=6, help="for each noise")
    args = parser.parse_args()
    speech = read_speech(args.speech)
    print("| Noise | One talker counted | Noise counted | Microphone | `enhance` | WPE + AuxIVA |")
    for index, path in enumerate(args.noises):
        noise, rate = scfa.read_audio(path)
        noise = signal.resample_poly(noise[0], RATE, rate)
        counts, scores = [], []
        for seed in 2000 + 100 * index + np.arange(args.scenes):
            scene = noisy_scene(int(seed), speech, noise)
            found = kinds(scene)
            counts.append([found.count("speech") == 1, "other" in found])
            with collect_warnings():
                ours = scfa.enhance(scene.mixture, RATE, mics=scene.positions)
            scores.append([score(scene, x) for x in (scene.mixture[:1], ours[None], PEERS["auxiva"](scene.mixture, 2))])
        cells = [f"{count} of {args.scenes}" for count in np.sum(counts, 0)]
        cells += [f"{ratio:.1f} dB, {value:.3f}" for ratio, value in np.mean(scores, 0)]
        print("|", " | ".join([path.stem, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
