"""How well speaker embeddings part people on one loudspeaker, and how often known people get their own names.

The voices are those of DATA/speech and DATA/voices, which no weights were fitted on. Of those in DATA/speech, the
women's files have _f_ in their names, and the men's _m_.
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from meetings import write_meeting
from turns import diarisation_error, speaking

from scfa.io.rttm import read_rttm
from scfa.jobs.files import Job
from scfa.methods.settings import Settings
from training.meetings import Meeting, Setup, simulate
from training.rooms import RATE
from training.sounds import Library, read_library

SAMPLE = 12  # seconds at the start of each voice that make its sample, and that no meeting holds
ENROLLED, PRESENT = 8, 2  # known people, and how many of them are in each meeting beside as many strangers


def read_voices(paths: list[Path]) -> list[np.ndarray]:
    """Return each file's samples at unit power."""
    return [samples / samples.std() for samples in (soundfile.read(path, dtype="float32")[0] for path in paths)]


def diarised(meeting: Meeting, folder: Path, **options: object) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    """Return the true and the found (speakers, frames), and the names of those found."""
    write_meeting(meeting, folder)
    out, seconds = folder / "found.rttm", meeting.mixture.shape[1] / RATE
    Job("diarize", [folder / "mix.wav"], out, Settings(mics=meeting.positions, **options)).run()
    return speaking(folder / "truth.rttm", seconds), speaking(out, seconds), read_rttm(out, seconds).names


def one_loudspeaker(data: Path, library: Library, model: str, rooms: int, folder: Path) -> None:
    """Print the counts and the errors for three people of one sex, who all speak through one loudspeaker."""
    print("| Three on one loudspeaker | Counted | Error | With `--voices`: counted | Error |")
    for name, pattern in ("Women", "*_f_*"), ("Men", "*_m_*"):
        voices, results = read_voices(sorted(data.glob(f"speech/{pattern}"))[:3]), []
        for seed in range(rooms):
            random = np.random.default_rng([seed, len(name)])
            meeting = simulate(Setup(120, 3, on_loudspeaker=3), library, random, voices=voices)
            runs = (diarised(meeting, folder, voices=choice) for choice in (None, model))
            results.append([(len(found), diarisation_error(truth, found)) for truth, found, _ in runs])
        cells = [
            f"{', '.join(f'{count:.0f}' for count in counts)} | {errors.mean():.1f} %, at most {errors.max():.1f} %"
            for counts, errors in np.transpose(results, (1, 2, 0))
        ]
        print("|", " | ".join([name, *cells]), "|", flush=True)


def naming(data: Path, library: Library, model: str, rooms: int, folder: Path) -> None:
    """Print how the talkers are named. Each sample is one microphone's, in a room of its own."""
    voices = read_voices(sorted([*data.glob("speech/*.flac"), *data.glob("voices/*.flac")]))
    known, strangers = [], []
    for seed in range(rooms):
        random = np.random.default_rng([seed, 1])
        order, people = random.permutation(len(voices)), {}
        for person in order[:ENROLLED]:
            sample = simulate(Setup(SAMPLE, 1, at_once=True), library, random, voices=[voices[person][: SAMPLE * RATE]])
            people[f"person_{person}"] = path = folder / f"{seed}_{person}.wav"
            soundfile.write(path, sample.mixture[0], RATE)
        present = random.permutation(order[ENROLLED - PRESENT : ENROLLED + PRESENT])
        meeting = simulate(
            Setup(60, len(present)), library, random, voices=[voices[k][SAMPLE * RATE :] for k in present]
        )
        truth, found, names = diarised(meeting, folder, voices=model, people=people)
        for person, output in zip(present, (truth @ found.T).argmax(1), strict=True):
            verdict = 0 if names[output] == f"person_{person}" else 1 if names[output] in people else 2
            (known if person in order[:ENROLLED] else strangers).append(verdict)
    print("| Talkers | Right name | Wrong name | No name |")
    for name, verdicts in ("Known", known), ("Strangers", strangers):
        print(f"| {name}, {len(verdicts)} |", " | ".join(map(str, np.bincount(verdicts, minlength=3))), "|", flush=True)


def main() -> None:
    """Print both tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of dry voices and sounds")
    parser.add_argument("--voices", default="campplus", help="the model, as scfa takes it")
    parser.add_argument("--rooms", type=int, default=5, help="for each sex; the names are tried in four times as many")
    args = parser.parse_args()
    library = read_library(args.data, left_out=True)
    with tempfile.TemporaryDirectory() as folder:
        one_loudspeaker(args.data, library, args.voices, args.rooms, Path(folder))
        naming(args.data, library, args.voices, 4 * args.rooms, Path(folder))


if __name__ == "__main__":
    main()
