"""The stream's speed, memory and quality beside oobss's online AuxIVA, and the speed of the paper's online scheme."""

import argparse
import resource
import time
import timeit
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from oobss import OnlineAuxIVA
from quality import SCENES
from rooms import RATE, Layout, Scene, build, read_speech, si_sdr

import scfa
from scfa.spectra.stft import Stft

BLOCK = RATE // 100
SETTLED = 5 * RATE
PEER_SETTINGS = [(0.97, 1), (0.99, 1), (0.99, 2), (0.997, 2)]  # its forgetting factor and inner iterations


def stream(scene: Scene, **options: float) -> tuple[np.ndarray, np.ndarray]:
    """Feed 10 ms blocks. Return the output without its latency, and the seconds that each block took."""
    live, outputs, times = scfa.Stream(RATE, mics=scene.positions, sources=len(scene.targets), **options), [], []
    for block in np.split(scene.mixture, scene.mixture.shape[1] // BLOCK, axis=1):
        start = time.perf_counter()
        outputs.append(live.process(block))
        times.append(time.perf_counter() - start)
    return np.hstack([*outputs, live.flush()])[:, live.latency :], np.array(times)


def auxiva(scene: Scene) -> list[np.ndarray]:
    """Run oobss with a window as long as our latency, in each setting that does not fail on a singular matrix."""
    stft = Stft.lasting(0.064, RATE)
    spectra = stft.analyse(scene.mixture / scene.mixture.std())
    outputs = []
    for forget, iterations in PEER_SETTINGS:
        peer = OnlineAuxIVA(len(scene.mixture), len(spectra), forget=forget, inner_iter=iterations)
        with suppress(np.linalg.LinAlgError):
            separated = np.stack([peer.partial_fit(frame) for frame in spectra.swapaxes(0, 1)], 1)
            outputs.append(stft.synthesise(separated, scene.mixture.shape[1]))
    return outputs


def speed(speech: list[np.ndarray]) -> None:
    """Time the stream, and `rev1` with the paper's timing and online scheme."""
    scene = build(Layout("circle:4:0.04", (30, 140), 0.4, 30, seed=1), speech)
    for latency in 0.064, 0.016:
        times = stream(scene, max_latency=latency)[1]
        print(
            f"Latency {1000 * latency:.0f} ms: {30 / times.sum():.1f} times real time; "
            f"{100 * np.mean(times < 0.01):.2f} % of blocks under 10 ms; "
            f"99th percentile {1000 * np.quantile(times, 0.99):.1f} ms."
        )
    scene = build(Layout("circle:4:0.01414", (20, 130, 250), 0.6, 50, seed=2), speech)
    fit = partial(scfa.estimate, mics=scene.positions, sources=3, method="rev1", timing="paper", online=True)
    seconds = np.median(timeit.repeat(lambda: fit(scene.mixture, RATE), number=1, repeat=5))
    print(f"Online rev1, 3 sources, 16 frames: {50 / seconds:.1f} times real time.")


def quality(speech: list[np.ndarray]) -> None:
    """Compare the SI-SDR after the first 5 s. The peer gets its best setting and its best outputs in each scene."""
    rows = []
    for name, layout in SCENES.items():
        if len(layout.azimuths) > 1 and layout.seconds >= 10:
            scene = build(layout, speech)
            outputs = stream(scene)[0], stream(scene, max_latency=0.016)[0], *auxiva(scene)
            scores = [si_sdr(scene.targets[:, SETTLED:], output[:, SETTLED:])[0] for output in outputs]
            rows.append([*scores[:2], max(scores[2:])])
            print(f"| {name} |", *(f"{value:.1f} |" for value in rows[-1]), flush=True)
    print("| Mean |", *(f"{value:.1f} |" for value in np.mean(rows, 0)))


def following(scene: Scene, azimuth: float, move: float) -> float:
    """Return the seconds after a move until an event has the talker within 10° of the new azimuth."""
    live = scfa.Stream(RATE, mics=scene.positions, sources=2)
    live.process(scene.mixture[:, : round((move + 4) * RATE)])
    near = [event.time for event in live.events() if abs((event.azimuth - azimuth + 180) % 360 - 180) < 10]
    return round(min((time - move for time in near if time > move), default=np.inf), 2)


def recovery(speech: list[np.ndarray]) -> None:
    """Move one of two talkers by 40°, and see when its output is within 3 dB of a stream that saw no move."""
    seconds, found, move = [], [], 10 * RATE
    for seed in range(8):
        # One seed gives the same room, voices and noise.
        before, after = (
            build(Layout("circle:4:0.04", (45 * seed + turn, 45 * seed + 170), 0.4, 20, seed), speech)
            for turn in (0, 40)
        )
        both = Scene(np.hstack([before.mixture[:, :move], after.mixture[:, move:]]), after.targets, after.positions)
        moved = stream(both)[0]
        found.append(following(both, 45 * seed + 40, move / RATE))
        seat = np.argmax(abs(moved[:, SETTLED:move] @ before.targets[0, SETTLED:move]))
        still, seconds = stream(after)[0], [*seconds, np.inf]
        for start in range(move, 19 * RATE, RATE // 4):
            target, ours, steady = (x[:, start : start + RATE] for x in (after.targets[:1], moved[[seat]], still))
            if si_sdr(target, ours)[0] > max(si_sdr(target, steady)[0] - 3, 3):
                seconds[-1] = (start - move) / RATE
                break
    print(f"The new direction is found after: {found} s, median {np.median(found):.2f} s.")
    print(f"Recovery after a move of 40°: {seconds} s, median {np.median(seconds):.2f} s.")


def memory(speech: list[np.ndarray]) -> None:
    """Stream an hour in which the talkers change seats every 10 s, and never collect the events."""
    layouts = [Layout("circle:4:0.04", (30 + 70 * seed, 160 + 50 * seed), 0.3, 10, seed) for seed in range(3)]
    scenes = [build(layout, speech) for layout in layouts]
    live = scfa.Stream(RATE, mics=scenes[0].positions, sources=2)
    for turn in range(360):
        for block in np.split(scenes[turn % len(scenes)].mixture, 100, axis=1):
            live.process(block)
        if turn % 60 == 59 or turn == 5:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            print(f"Resident after {(turn + 1) // 6} min: {pages * resource.getpagesize() / 1e6:.0f} MB.", flush=True)


def main() -> None:
    """Run the chosen parts."""
    parts = {part.__name__: part for part in (speed, quality, recovery, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    for name in args.only:
        parts[name](read_speech(args.speech))


if __name__ == "__main__":
    main()
