"""How meetings are counted, diarised and separated, blind and with the true turns, over random rooms and arrays."""

import argparse
import tempfile
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

import numpy as np
from pystoi import stoi
from rooms import RATE, Scene, as_recorded, early_part, image_method, random_room, random_seat, read_speech, si_sdr
from scipy import ndimage, signal
from scipy.optimize import linear_sum_assignment

import scfa
from scfa.errors import collect_warnings
from scfa.io.rttm import Turn, write_rttm

FRAME = RATE // 100  # samples: turns are laid out and scored in hundredths of a second
COLLAR = 25  # frames on each side of a true turn's start or stop that are not scored, as is usual
PAUSE = 30  # frames of quiet that end a phrase: more than the closure of a stop consonant
PHRASE_FRAMES = (50, 700)  # shorter sounds may be breaths, and longer phrases are cut at their quietest
SPEECH_RANGE = 30  # dB below a voice's loud frames that still count as speech
OVERLAP_SHARE = 0.35  # of the turns start before the last one has ended
ONLY_TURN = 3  # seconds, about, for which someone who speaks once does so
QUIET = 12  # dB by which the quiet talker is weaker
HEAD_REACH = 0.07  # metres that a head moves along each axis
WALK_STEP = 0.05  # metres between the places along a walk
WALK_DEGREES = 60  # of azimuth that a walk covers, there and back
WALK_SPEED = 0.25  # metres a second


@dataclass(frozen=True)
class Case:
    """A kind of meeting. What only one person does, the first one does."""

    talkers: int = 4
    mics: tuple[int, int] = (5, 8)
    heads_move: bool = False
    speaks_once: bool = False
    is_quiet: bool = False
    walks: bool = False
    changes_seat: bool = False
    has_geometry: bool = True


CASES = {
    "seated": Case(),
    "no geometry": Case(has_geometry=False),
    "heads move": Case(heads_move=True),
    "one speaks once": Case(speaks_once=True),
    "one is quiet": Case(is_quiet=True),
    "one walks": Case(talkers=3, walks=True),
    "one changes seats": Case(talkers=3, changes_seat=True),
    "more people than microphones": Case(talkers=5, mics=(3, 4)),
}


def phrases(voice: np.ndarray) -> list[np.ndarray]:
    """Cut a voice at its pauses into phrases of unit power, which start and stop with speech."""
    frames = voice[: len(voice) // FRAME * FRAME].reshape(-1, FRAME)
    level = 10 * np.log10(ndimage.uniform_filter1d(frames.var(1), 3).clip(1e-12))
    floor, loud = np.percentile(level, [10, 95])
    speaks = ndimage.binary_closing(level > max(loud - SPEECH_RANGE, floor + (loud - floor) / 4), np.ones(PAUSE))
    waiting = np.flatnonzero(np.diff(speaks, prepend=False, append=False)).reshape(-1, 2).tolist()
    shortest, longest = PHRASE_FRAMES
    found = []
    while waiting:
        start, stop = waiting.pop(0)
        if stop - start > longest:
            cut = start + 2 * shortest + int(level[start + 2 * shortest : stop - 2 * shortest].argmin())
            waiting[:0] = [[start, cut], [cut, stop]]
        elif stop - start >= shortest:
            phrase = frames[start:stop].ravel()
            found.append(phrase / phrase.std() * signal.windows.tukey(len(phrase), 2 * FRAME / len(phrase)))
    return found


def converse(
    case: Case, voices: list[list[np.ndarray]], seconds: float, random: np.random.Generator
) -> tuple[np.ndarray, list[Turn]]:
    """Let the talkers take turns, in rounds of random order. Return their (talkers, samples) speech and the turns."""
    dry, turns = np.zeros((case.talkers, round(seconds * RATE))), []
    supplies = [cycle([voice[index] for index in random.permutation(len(voice))]) for voice in voices]
    free_at, latest, waiting = np.zeros(case.talkers), 0.0, []
    only_turn_at = random.uniform(0.3, 0.6) * seconds if case.speaks_once else np.inf
    while True:
        waiting = waiting or random.permutation(np.arange(case.speaks_once, case.talkers)).tolist()
        if latest < only_turn_at:
            talker = waiting.pop()
            phrase = next(supplies[talker])
        else:
            talker, only_turn_at = 0, np.inf
            phrase = min(voices[0], key=lambda phrase: abs(len(phrase) - ONLY_TURN * RATE))
        gap = -random.uniform(0.3, 1.5) if random.random() < OVERLAP_SHARE else random.uniform(0.1, 1.0)
        start = round(max(latest + gap, free_at[talker], 0.3) * RATE / FRAME) * FRAME
        phrase = phrase[: max(dry.shape[1] - start, 0)]
        if len(phrase) < PHRASE_FRAMES[0] * FRAME:
            return dry, sorted(turns, key=lambda turn: turn.start)
        dry[talker, start : start + len(phrase)] = phrase
        turns.append(Turn(talker, start / RATE, (start + len(phrase)) / RATE))
        latest, free_at[talker] = max(latest, turns[-1].stop), turns[-1].stop + 1


def movement(
    case: Case, talker: int, azimuths: np.ndarray, turns: list[Turn], seconds: float, random: np.random.Generator
) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """Return a talker's places, some times, and the place at each time. Between those times they glide."""
    seat = random_seat(azimuths[talker], random)
    if case.heads_move:
        times = np.cumsum(random.uniform(0.5, 2.5, round(2 * seconds)))
        return list(seat + random.uniform(-HEAD_REACH, HEAD_REACH, (5, 3))), times, random.integers(5, size=len(times))
    if case.walks and talker == 0:
        radius = np.hypot(*seat[:2])
        arc = np.arange(0, np.radians(WALK_DEGREES), WALK_STEP / radius) + np.radians(azimuths[0])
        times = np.arange(0, seconds + 1, WALK_STEP / WALK_SPEED)
        there_and_back = np.resize(np.r_[: len(arc), len(arc) - 2 : 0 : -1], len(times))
        return [np.r_[radius * np.cos(angle), radius * np.sin(angle), 0.5] for angle in arc], times, there_and_back
    own = [turn for turn in turns if turn.source == talker]
    if case.changes_seat and talker == 0 and len(own) > 1:
        pause = [own[len(own) // 2 - 1].stop, own[len(own) // 2].start]
        return [seat, random_seat(azimuths[-2], random)], np.array(pause), np.arange(2)
    return [seat], np.zeros(1), np.zeros(1, int)


def meeting(case: Case, speech: list[list[np.ndarray]], seconds: float, seed: int) -> tuple[Scene, list[Turn]]:
    """Draw a circular array, a room with a T60 of 0.25 to 0.55 s, and people around it at least 30° apart."""
    random = np.random.default_rng(seed)
    array = f"circle:{random.integers(*case.mics, endpoint=True)}:{random.uniform(0.035, 0.1):.3f}"
    positions, (size, centre), t60 = scfa.read_mics(array).positions, random_room(random), random.uniform(0.25, 0.55)
    # Someone who changes seats moves across the table, to the first of two empty ones.
    seats, walked = case.talkers + 2 * case.changes_seat, WALK_DEGREES * case.walks
    gaps = 30 + random.dirichlet(np.ones(seats)) * (360 - 30 * seats - walked) + walked * (np.arange(seats) == 1)
    azimuths = random.uniform(0, 360) + np.cumsum(gaps)
    dry, turns = converse(case, [speech[i] for i in random.permutation(len(speech))[: case.talkers]], seconds, random)
    levels_db = random.uniform(-3, 3, case.talkers) - QUIET * case.is_quiet * (np.arange(case.talkers) == 0)
    samples = dry.shape[1]
    mixture, targets = np.zeros((len(positions), samples)), np.zeros_like(dry)
    for talker, level_db in enumerate(levels_db):
        places, times, visited = movement(case, talker, azimuths, turns, seconds, random)
        # The images are not displaced, or the reflections from two places close together would be unrelated.
        responses = image_method(size, t60, centre + positions, [centre + place for place in places], seed=None)
        gain = 10 ** (level_db / 20) / np.linalg.norm(responses[0][0])
        for place, response in enumerate(responses):
            part = gain * dry[talker] * np.interp(np.arange(samples) / RATE, times, visited == place)
            mixture += signal.oaconvolve(part[None], response, axes=1)[:, :samples]
            targets[talker] += signal.oaconvolve(part, early_part(response))[:samples]
    mixture = as_recorded(mixture, positions, random.uniform(20, 30), random)
    return Scene(0.03 * mixture, 0.03 * targets, positions if case.has_geometry else None), turns


def diarisation_error(truth: list[Turn], found: list[Turn]) -> float:
    """Return the missed, false and confused speech in per cent of the true speech. Overlaps count."""
    frames = round(100 * max(turn.stop for turn in truth + found)) + 1
    scored = np.ones(frames, bool)
    for edge in (round(100 * time) for turn in truth for time in (turn.start, turn.stop)):
        scored[max(edge - COLLAR, 0) : edge + COLLAR] = False

    def speaking(turns: list[Turn]) -> np.ndarray:
        table = np.zeros((max((turn.source for turn in turns), default=0) + 1, frames))
        for turn in turns:
            table[turn.source, round(100 * turn.start) : round(100 * turn.stop)] = 1
        return table[:, scored]

    true, said = speaking(truth), speaking(found)
    rows, columns = linear_sum_assignment(true @ said.T, maximize=True)
    surplus = said.sum(0) - true.sum(0)
    missed, false = -surplus[surplus < 0].sum(), surplus[surplus > 0].sum()
    confused = true.sum() - missed - (true[rows] * said[columns]).sum()
    return 100 * (missed + false + confused) / true.sum()


def quality(scene: Scene, outputs: list[np.ndarray]) -> list[float]:
    """Return the mean SI-SDR and ESTOI. A talker for whom no output is left gets the first microphone."""
    ratio, best = si_sdr(scene.targets, np.array(outputs + [scene.mixture[0]] * (len(scene.targets) - len(outputs))))
    return [ratio, np.mean([stoi(*pair, RATE, extended=True) for pair in zip(scene.targets, best, strict=True)])]


def measure(scene: Scene, truth: list[Turn]) -> list[float]:
    """Return the talkers counted and the true number, the diarisation error, and three qualities as in the table."""
    with tempfile.TemporaryDirectory() as folder, collect_warnings():
        write_rttm(known := Path(folder, "truth.rttm"), truth, [f"talker_{n}" for n in range(len(scene.targets))], [])
        blind, told = (scfa.diarize(scene.mixture, RATE, mics=scene.positions, turns=turns) for turns in (None, known))
    outputs = [
        [x for x, source in zip(m.audio, m.sources, strict=True) if source.kind == "speech"] for m in (blind, told)
    ]
    qualities = [value for signals in ([], *outputs) for value in quality(scene, signals)]
    return [len(outputs[0]), len(scene.targets), diarisation_error(truth, blind.turns), *qualities]


def print_row(name: str, rows: list[list[float]]) -> None:
    """Print how many meetings were counted right, and the means of the rest."""
    counted, true, *scores = np.transpose(rows)
    error, *qualities = np.mean(scores, 1)
    wrong = ", ".join(f"{a:.0f} for {b:.0f}" for a, b in zip(counted, true, strict=True) if a != b and name in CASES)
    cells = [f"{sum(counted == true)} of {len(rows)}" + f" ({wrong})" * bool(wrong), f"{error:.1f} %"]
    cells += [f"{ratio:.1f} dB, {value:.3f}" for ratio, value in np.reshape(qualities, (-1, 2))]
    print("|", " | ".join([name, *cells]), "|", flush=True)


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("speech", type=Path, help="a folder with one file for each talker, at least five")
    parser.add_argument("--scenes", type=int, default=2, help="for each kind of meeting")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--first-seed", type=int, default=3000)
    parser.add_argument("--only", default="", help="only the kinds whose name contains this")
    args = parser.parse_args()
    speech = [found for voice in read_speech(args.speech) if (found := phrases(voice))]
    cases = {name: case for name, case in CASES.items() if args.only in name}
    if not cases:
        raise SystemExit(f"No kind of meeting matches {args.only!r}. Choose from: {', '.join(CASES)}.")
    if len(speech) < (needed := max(case.talkers for case in cases.values())):
        raise SystemExit(f"{args.speech} holds {len(speech)} talkers. Give at least {needed}.")
    print("| Meeting | Counted right | Diarisation error | Microphone | Blind | With the true turns |")
    everything = []
    for name, case in cases.items():
        rows = []
        for index in range(args.scenes):
            seed = args.first_seed + index * len(CASES) + list(CASES).index(name)
            scene, truth = meeting(case, speech, args.seconds, seed)
            if len({turn.source for turn in truth}) < case.talkers:
                raise SystemExit(f"Not everyone gets to speak in {args.seconds:g} s. Raise --seconds.")
            rows.append(measure(scene, truth))
        print_row(name, rows)
        everything += rows
    print_row("All", everything)


if __name__ == "__main__":
    main()
