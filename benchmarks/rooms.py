"""Simulated rooms for the benchmarks, made from a folder of dry speech."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyroomacoustics as pra
from scipy import signal

import scfa
from training.meetings import Setup, simulate
from training.sounds import Library

RATE = 16000
EARLY = 0.05  # seconds after the direct sound that belong to the target


@dataclass(frozen=True)
class Layout:
    """What a scene is made of. The room, the distances and the talkers are drawn from `seed`."""

    array: str
    azimuths: tuple[float, ...]
    t60: float
    seconds: float
    seed: int
    snr_db: float = 25.0
    turns: bool = False
    blind: bool = False


@dataclass(frozen=True)
class Scene:
    """A (mics, samples) mixture, and each talker's direct sound and early reflections at the first microphone."""

    mixture: np.ndarray
    targets: np.ndarray
    positions: np.ndarray | None


def read_speech(folder: Path) -> list[np.ndarray]:
    """Read each audio file of a folder as one talker."""
    talkers = []
    for path in sorted(path for path in folder.iterdir() if path.suffix.lower() in (".wav", ".flac", ".ogg")):
        audio, rate = scfa.read_audio(path)
        talkers.append(signal.resample_poly(audio[0], RATE, rate))
    if len(talkers) < 3:
        raise SystemExit(f"{folder} holds {len(talkers)} audio files. Give at least three, of different talkers.")
    return talkers


def impulse_responses(layout: Layout, random: np.random.Generator) -> tuple[list[np.ndarray], np.ndarray]:
    """Return each talker's (mics, samples) response by the image method, and the microphones' positions."""
    size, centre = random_room(random)
    positions = scfa.read_mics(layout.array).positions
    places = [centre + random_seat(azimuth, random) for azimuth in layout.azimuths]
    return image_method(size, layout.t60, centre + positions - positions.mean(0), places, layout.seed), positions


def random_room(random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw a room's size, and a place for the array near its middle, in metres."""
    size = random.uniform([5.0, 4.6, 2.6], [8.5, 6.5, 3.4])
    return size, np.r_[size[:2] / 2 + random.uniform(-0.3, 0.3, 2), 1.1]


def random_seat(azimuth: float, random: np.random.Generator) -> np.ndarray:
    """Draw a mouth's position at an azimuth, in metres from the array."""
    distance, angle = random.uniform(1.0, 1.9), np.radians(azimuth)
    return np.r_[distance * np.cos(angle), distance * np.sin(angle), random.uniform(0, 0.4)]


def image_method(
    size: np.ndarray, t60: float, mics: np.ndarray, places: list[np.ndarray], seed: int
) -> list[np.ndarray]:
    """Return the (mics, samples) response from each place. Each one's images are displaced at random."""
    absorption, order = pra.inverse_sabine(t60, size)
    pra.random.seed(seed)
    material = pra.Material(absorption)
    room = pra.ShoeBox(size, RATE, materials=material, max_order=min(order, 50), use_rand_ism=True)
    room.add_microphone_array(mics.T)
    for place in places:
        room.add_source(place)
    room.compute_rir()
    length = min(len(response) for row in room.rir for response in row)
    return [np.array([row[j][:length] for row in room.rir]) for j in range(len(places))]


def early_part(response: np.ndarray) -> np.ndarray:
    """Return the direct sound and the early reflections of a (mics, samples) response, at the first microphone."""
    arrival = np.flatnonzero(abs(response[0]) >= abs(response[0]).max() / 2)[0]
    return response[0, : arrival + round(EARLY * RATE)]


def diffuse_noise(positions: np.ndarray, samples: int, random: np.random.Generator) -> np.ndarray:
    """Return pink noise of unit power that comes from all directions."""
    freqs = np.fft.rfftfreq(samples, 1 / RATE)
    coherence = scfa.diffuse_coherence(np.linalg.norm(positions[:, None] - positions, axis=2), freqs, loading=1e-6)
    white = np.fft.rfft(random.normal(size=(len(positions), samples)))
    noise = np.fft.irfft(np.einsum("fij,jf->if", np.linalg.cholesky(coherence), white) / np.sqrt(freqs + 100), samples)
    return noise / noise.std()


def build(layout: Layout, speech: list[np.ndarray]) -> Scene:
    """Mix equally loud talkers, as an array would record them."""
    random, samples = np.random.default_rng(layout.seed), round(layout.seconds * RATE)
    responses, positions = impulse_responses(layout, random)
    voices, images, targets = random.permutation(len(speech)), [], []
    for j, response in enumerate(responses):
        voice = speech[voices[j % len(voices)]]
        dry = np.resize(np.roll(voice, -random.integers(len(voice))), samples)
        if layout.turns:
            turn = np.arange(samples) // (3 * RATE) % len(responses) == j
            dry = dry * signal.fftconvolve(turn, np.hanning(801) / 400, "same")
        image = signal.fftconvolve(dry[None], response, axes=1)[:, :samples]
        images.append(image / image[0].std())
        targets.append(signal.fftconvolve(dry, early_part(response))[:samples] / image[0].std())
    mixture = as_recorded(np.sum(images, 0), positions, layout.snr_db, random)
    return Scene(0.03 * mixture, 0.03 * np.array(targets), None if layout.blind else positions)


def build_meeting(speech: list[np.ndarray], seed: int, **setup: Any) -> Scene:
    """Let some talkers take turns around a circular array, in steady pink noise. The options are those of `Setup`."""
    random = np.random.default_rng(seed)
    noise = diffuse_noise(np.zeros((1, 3)), 20 * RATE, random)[0]
    library = Library([np.float32(voice / voice.std()) for voice in speech], [], [noise], [], is_varied=False)
    meeting = simulate(Setup(**setup), library, random, with_targets=True)
    return Scene(meeting.mixture.astype(float), meeting.targets.astype(float), meeting.positions)


def as_recorded(mixture: np.ndarray, positions: np.ndarray, snr_db: float, random: np.random.Generator) -> np.ndarray:
    """Add diffuse noise, sensor noise 40 dB down, and gain errors of up to 1.5 dB."""
    noise = diffuse_noise(positions, mixture.shape[1], random) * 10 ** (-snr_db / 20)
    noise += random.normal(0, 0.01, mixture.shape)
    gains = 10 ** (np.r_[0, random.uniform(-1.5, 1.5, len(positions) - 1)] / 20)
    return (mixture + mixture[0].std() * noise) * gains[:, None]


def si_sdr(targets: np.ndarray, estimates: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the mean scale-invariant SDR in dB, and the estimates that suit the targets best, in their order."""
    from scipy.optimize import linear_sum_assignment

    cosines = (
        targets @ estimates.T / (np.linalg.norm(targets, axis=1)[:, None] * np.linalg.norm(estimates, axis=1) + 1e-20)
    )
    ratios = -10 * np.log10(1 / np.clip(cosines**2, 1e-6, 1 - 1e-9) - 1)
    rows, columns = linear_sum_assignment(ratios, maximize=True)
    return float(ratios[rows, columns].mean()), estimates[columns]
