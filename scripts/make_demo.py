"""Make the mixture that `scfa demo` separates. It needs flite on the PATH, and the `lab` extra."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
from scipy.signal import fftconvolve

import scfa
from scfa.jobs.demo import DATA, MICS

RATE, SECONDS, T60 = 16000, 12, 0.45
ROOM, CENTRE = (6.0, 4.5, 2.8), np.array([2.9, 2.1, 1.1])
# Voice, azimuth, distance, and the start and the words of each turn.
TALKERS = [
    (
        "slt",
        40,
        1.3,
        [
            (0.1, "The ferry leaves at seven, so we should pack tonight. Bring a warm coat and the blue map."),
            (7.6, "If the wind turns, we can wait on the island until morning."),
        ],
    ),
    (
        "rms",
        150,
        1.5,
        [
            (
                3.0,
                "I thought it left at nine. And what shall we do if there is a storm on the way, "
                "as there was last year?",
            )
        ],
    ),
]


def speak(voice: str, turns: list[tuple[float, str]]) -> np.ndarray:
    """Return the turns, each at unit power, in the demo's length."""
    signal = np.zeros(SECONDS * RATE)
    for start, words in turns:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "speech.wav"
            subprocess.run(["flite", "-voice", voice, "-t", words, "-o", path], check=True)
            speech, _ = soundfile.read(path)
        signal[round(start * RATE) :][: len(speech)] = speech / speech.std()
    return signal


def main() -> None:
    """Write the mixture, and each talker's direct sound and first 50 ms at the first microphone."""
    absorption, order = pra.inverse_sabine(T60, ROOM)
    pra.random.seed(0)
    room = pra.ShoeBox(ROOM, RATE, materials=pra.Material(absorption), max_order=order, use_rand_ism=True)
    room.add_microphone_array((CENTRE + scfa.read_mics(MICS).positions).T)
    for voice, azimuth, distance, turns in TALKERS:
        offset = distance * np.exp(1j * np.radians(azimuth))
        room.add_source(CENTRE + np.array([offset.real, offset.imag, 0.2]), speak(voice, turns))
    room.simulate()
    mixture = room.mic_array.signals[:, : SECONDS * RATE]
    mixture += np.random.default_rng(0).normal(0, 0.01 * mixture.std(), mixture.shape)
    early = [response[: abs(response).argmax() + RATE // 20] for response in room.rir[0]]
    targets = [fftconvolve(source.signal, h)[: SECONDS * RATE] for source, h in zip(room.sources, early, strict=True)]
    gain = 0.4 / abs(mixture).max()
    soundfile.write(DATA / "mixture.flac", gain * mixture.T, RATE)
    soundfile.write(DATA / "targets.flac", gain * np.transpose(targets), RATE)


if __name__ == "__main__":
    main()
