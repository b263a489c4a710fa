"""How often the talkers are counted right, and how far off their azimuths are, over random scenes."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from rooms import RATE, Layout, build, read_speech

import scfa


def random_layout(seed: int) -> Layout:
    """Draw 1 to 3 talkers at least 30° apart, 4 to 8 microphones, and a T60 of 0.2 to 0.6 s."""
    random = np.random.default_rng(seed)
    mics, is_line = random.integers(4, 9), random.random() < 0.25
    array = (
        f"line:{mics}:{random.uniform(0.03, 0.06):.3f}" if is_line else f"circle:{mics}:{random.uniform(0.02, 0.1):.3f}"
    )
    while True:
        azimuths = np.sort(random.uniform(*((20, 160) if is_line else (0, 360)), seed % 3 + 1))
        if np.diff(np.r_[azimuths, azimuths[0] + 360]).min() >= 30:
            break
    t60, seconds, snr_db = random.uniform([0.2, 6, 10], [0.6, 15, 35])
    return Layout(
        array, tuple(azimuths), t60, round(seconds), seed, snr_db, turns=random.random() < 0.25 and seconds > 9
    )


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker")
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--first-seed", type=int, default=1000)
    args = parser.parse_args()
    speech, right, right_blind, errors = read_speech(args.speech), [], [], []
    warnings.simplefilter("ignore", scfa.InputWarning)
    # The count and the azimuths do not depend on the timing, and this one is quick to fit.
    quick = scfa.Timing(subframe=0.008, frame=0.5)
    for seed in range(args.first_seed, args.first_seed + args.scenes):
        layout = random_layout(seed)
        scene = build(layout, speech)
        found = scfa.estimate(scene.mixture, RATE, mics=scene.positions, timing=quick).azimuths
        right.append(len(found) == len(layout.azimuths))
        right_blind.append(len(scfa.estimate(scene.mixture, RATE, timing=quick).azimuths) == len(layout.azimuths))
        errors += [abs((found - azimuth + 180) % 360 - 180).min() for azimuth in layout.azimuths]
        if not right[-1]:
            print(f"Found {found} in {layout}", flush=True)
    print(f"Right count: {sum(right)} of {len(right)} with geometry, {sum(right_blind)} without.")
    print(f"Azimuth error: median {np.median(errors):.1f}°, 90th percentile {np.percentile(errors, 90):.1f}°.")


if __name__ == "__main__":
    main()
