"""Fuzz one of the parsers with atheris: `fuzz.py wav|geometry|parameters|rttm FOLDER [libFuzzer's flags]`.

Each input must give a result or an `InputError`, within the caps below. One that does not is saved in FOLDER.
"""

import io
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np
import soundfile

with atheris.instrument_imports(include=["scfa"]):
    from scfa.errors import InputError, collect_warnings
    from scfa.io.audio import AudioReader
    from scfa.io.geometry import read_mics
    from scfa.io.parameters import load
    from scfa.io.rttm import read_rttm

TESTS = Path(__file__).parents[1] / "tests"
STORED = TESTS / "data" / "format-1.npz"
CAPS = ["-timeout=10", "-rss_limit_mb=1024", "-max_len=16384"]  # Seconds for one input, MiB, and bytes.


def read_wav(path: Path) -> None:
    """Read the header, and the samples at both ends."""
    with AudioReader(path) as reader:
        reader.read(0, 16)
        reader.read(reader.length - 16, reader.length)


def read_parameters(path: Path) -> None:
    """Load an archive. A bare array is first put into one, since its checksum would stop any change from within."""
    if (data := path.read_bytes()).startswith(b"\x93NUMPY"):
        with zipfile.ZipFile(STORED) as stored, zipfile.ZipFile(path, "w") as archive:
            names = stored.namelist()
            for name in names:
                archive.writestr(name, data if name == names[data[-1] % len(names)] else stored.read(name))
    load(path)


def read_turns(path: Path) -> None:
    """Read the turns of a minute's recording, with and without a name, and check what `KnownTurns` promises."""
    for inputs in [Path("day 1/team meeting.ch1.wav")], []:
        with suppress(InputError):
            known = read_rttm(path, 60, inputs)
            assert all(0 <= turn.start < turn.stop <= 60 for turn in known.turns)
            assert {turn.source for turn in known.turns} == set(range(len(known.names)))


def wav_seeds() -> list[bytes]:
    """Make a short file of each kind."""
    seeds = []
    for kind in ("WAV", "WAVEX", "RF64", "W64"):
        for subtype in ("PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "ALAW"):
            soundfile.write(file := io.BytesIO(), np.eye(8, 2) / 2, 16000, subtype, format=kind)
            seeds.append(file.getvalue())
    return seeds


def geometry_seeds() -> list[bytes]:
    """Take the tests' files, and a few tables."""
    sys.path.insert(0, str(TESTS))
    from geometry_files import FILES

    return [*FILES.values(), b"# mm\nmic;x;y\n1;-4,5;0\n2;40;0\n", b"0 0 0\n0.1 0 0\n0 0.1 0.1\n", b"x,0,1\ny,1,1\n"]


def parameter_seeds() -> list[bytes]:
    """Take the stored file, as it is and compressed, and its arrays."""
    np.savez_compressed(file := io.BytesIO(), **np.load(STORED))
    with zipfile.ZipFile(STORED) as stored:
        return [STORED.read_bytes(), file.getvalue(), *map(stored.read, stored.namelist())]


def rttm_seeds() -> list[bytes]:
    """Take the tests' files."""
    sys.path.insert(0, str(TESTS))
    from rttm_files import FILES

    return list(FILES.values())


PARSERS = {
    "wav": (read_wav, wav_seeds),
    "geometry": (read_mics, geometry_seeds),
    "parameters": (read_parameters, parameter_seeds),
    "rttm": (read_turns, rttm_seeds),
}


def main(name: str, folder: str, *flags: str) -> None:
    """Fuzz until a flag such as -max_total_time=120 ends it."""
    parse, seeds = PARSERS[name]
    corpus = Path(folder, name)
    corpus.mkdir(parents=True, exist_ok=True)
    for number, seed in enumerate(seeds()):
        (corpus / f"seed-{number}").write_bytes(seed)
    path = Path(folder, f"{name}.input")

    def try_one(data: bytes) -> None:
        path.write_bytes(data)
        with suppress(InputError), collect_warnings():
            parse(path)

    atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", *CAPS, *flags], try_one)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
