"""Shoebox rooms and arrays, with responses quick enough to compute anew for each pose of a head.

This is the image method (Allen and Berkley, JASA 65(4), 1979) in two bands, with a random subset of the late images.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

RATE = 16000
SPEED_OF_SOUND = 343.0
OVERSAMPLING = 4  # Delays are interpolated linearly at this multiple of the rate.
LATE_IMAGES = 2500  # About six for each millisecond, which is dense enough for a diffuse tail.
CROSSOVER = 1500.0  # Hz, above which mouths and housings are directional, and walls absorb more.


@dataclass(frozen=True)
class Array:
    """Microphones in a room.

    Attributes:
        positions: (mics, 3), in metres.
        axes: (mics, 3): the unit vector along which each is most sensitive.
        patterns: (2, mics): the omnidirectional share of each one's gain, below and above the crossover.
    """

    positions: np.ndarray
    axes: np.ndarray
    patterns: np.ndarray

    def turned(self, radians: float) -> "Array":
        """Return the array turned about the vertical through its centre."""
        cos, sin = np.cos(radians), np.sin(radians)
        rotation, centre = np.array([[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]]), self.positions.mean(0)
        return replace(self, positions=(self.positions - centre) @ rotation + centre, axes=self.axes @ rotation)


def horizontal(radians: np.ndarray | float) -> np.ndarray:
    """Return the (..., 3) unit vectors at some azimuths."""
    return np.stack([np.cos(radians), np.sin(radians), np.zeros_like(radians)], axis=-1)


class Room:
    """A room of a (3,) size in metres and a reverberation time in seconds."""

    def __init__(self, size: np.ndarray, t60: float, random: np.random.Generator) -> None:
        self.size = size
        self.length = fft.next_fast_len(round(RATE * (0.03 + min(0.75 * t60, 0.5))), real=True)
        reach = SPEED_OF_SOUND * self.length / RATE
        cells = np.stack(np.meshgrid(*(np.arange(-n, n + 1) for n in (reach // size).astype(int))), -1).reshape(-1, 3)
        distances = np.linalg.norm(cells * size, axis=1)
        chances = np.where(distances < reach - size.max(), 1 / (distances**2 + 1), 0)
        chances = np.minimum(np.where(distances < 15, 1, LATE_IMAGES * chances / chances.sum()), 1)
        kept = random.random(len(cells)) < chances
        cells, distances, orders = cells[kept], distances[kept], abs(cells[kept]).sum(1)
        self._mirrors = 1 - 2 * (cells % 2)
        # Real walls are neither flat nor bare, so each image is displaced and has a gain of its own.
        self._offsets = (cells + cells % 2) * size + random.normal(0, 0.04, cells.shape) * np.minimum(orders, 3)[
            :, None
        ]
        decay = np.exp(-6.9 * np.maximum(distances, orders * size.min()) / (SPEED_OF_SOUND * t60 * np.c_[[1.1, 0.85]]))
        roughness = random.uniform(0.7, 1.2, len(cells)) * np.where(orders > 2, random.choice([-1, 1], len(cells)), 1)
        self._gains = decay * np.where(orders > 0, roughness, 1) / np.sqrt(chances[kept])
        self._is_late = orders > 2

    def response(
        self, array: Array, place: np.ndarray, facing: float = 0.0, directivity: float = 0.0, *, late_only: bool = False
    ) -> np.ndarray:
        """Return the (mics, samples) response to a source that faces an azimuth, with a directivity from 0 to 0.5."""
        paths = self._offsets + self._mirrors * place - array.positions[:, None]
        distances = np.linalg.norm(paths, axis=2)
        emitted = -np.einsum("mnx,nx->mn", paths, self._mirrors * horizontal(facing)) / distances
        received = np.einsum("mnx,mx->mn", paths, array.axes) / distances
        size = OVERSAMPLING * self.length
        delays = np.minimum(OVERSAMPLING * (16 + distances * RATE / SPEED_OF_SOUND), size - 2)
        taps, fractions = np.divmod(delays + size * np.arange(len(paths))[:, None], 1)
        high = 1 / (1 + (CROSSOVER / (fft.rfftfreq(self.length, 1 / RATE) + 1)) ** 2)
        spectrum = 0
        for gains, pattern, share, band in zip(self._gains, array.patterns, (0.4, 1), (1 - high, high), strict=True):
            gains = gains * (self._is_late | (not late_only)) / distances * (1 + share * directivity * (emitted - 1))
            gains = gains * (pattern[:, None] + (1 - pattern[:, None]) * received)
            both = np.r_[taps, taps + 1].astype(int).ravel(), np.r_[gains * (1 - fractions), gains * fractions].ravel()
            fine = np.bincount(*both, size * len(paths)).reshape(-1, size).astype(np.float32)
            spectrum = spectrum + fft.rfft(fine)[:, : len(band)] * band.astype(np.float32)
        spectrum[:, : round(50 * self.length / RATE)] = 0
        return fft.irfft(spectrum, self.length)


def draw_array(
    kind: str, mics: int | None, centre: np.ndarray, mouths: np.ndarray, random: np.random.Generator
) -> Array:
    """Draw an array of one kind around a centre. Lapel microphones hang below the (talkers, 3) mouths."""
    count = {"circle": random.choice([3, 4, 4, 4, 6, 7, 8]), "line": random.choice([3, 4, 4, 6])}.get(kind, 2)
    count = mics or count
    angles = 2 * np.pi * np.arange(count) / count + random.uniform(0, 2 * np.pi) * (kind != "circle")
    axes, patterns = horizontal(angles), np.ones((2, count))
    if kind == "circle":
        positions = centre + axes * np.exp(random.uniform(np.log(0.014), np.log(0.15)))
        patterns[1] = random.choice([1, 1, random.uniform(0.6, 1)])
    elif kind in ("line", "pair"):
        spacing = random.uniform(0.02, 0.07) if kind == "line" else np.exp(random.uniform(np.log(0.03), np.log(0.5)))
        positions = centre + spacing * np.outer(np.arange(count) - (count - 1) / 2, [1, 0, 0])
    elif kind == "head":
        if random.random() < 0.3:
            axes = horizontal(angles[0] + np.radians([0, 60, 120, 180]))
        positions = centre + [0, 0, 0.4] + random.uniform(0.08, 0.125) * axes
        patterns = np.ones(len(axes)) * np.c_[[random.uniform(0.8, 0.95), random.uniform(0.55, 0.7)]]
    elif kind == "coincident" and random.random() < 0.5:
        axes = np.array([[1.0, 0, 0], [0, 1, 0], [0, 0, 1], [1, 0, 0]])
        positions, patterns = centre + np.zeros((4, 3)), np.tile([1.0, 0, 0, 0], (2, 1))
    elif kind == "coincident":
        axes = horizontal(angles[0] + np.array([0, random.uniform(1.5, 2.2)]))
        positions, patterns = centre + random.uniform(0, 0.08) * axes, patterns * random.uniform(0.5, 0.7)
    else:
        if kind == "lapels":
            towards = random.normal(size=mouths.shape) - [0, 0, 2]
            positions = mouths + random.uniform(0.05, 0.4) * towards / np.linalg.norm(towards, axis=1, keepdims=True)
        else:
            positions = centre + random.uniform(-0.6, 0.6, (random.integers(2, 5), 3)) * [1, 1, 0.2]
        axes = horizontal(random.uniform(0, 2 * np.pi, len(positions)))
        patterns = np.ones(len(axes)) * np.c_[[1, random.uniform(0.7, 1)]]
    return Array(positions, axes, patterns)
