"""The path from a device's playback to its microphones."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.recording.echo import tuning
from scfa.recording.resampling import Samples, interpolate
from scfa.spectra.stft import fast_length


@dataclass(frozen=True)
class EchoPath:
    """The echo y = h ∗ f(x), a Hammerstein model.

    x is the playback, delayed by a lag that drifts. f is the loudspeaker's piecewise linear curve, and h the impulse
    response of the room.

    Attributes:
        lag: The samples by which the start of h follows the playback, at the sample `anchor`.
        anchor: A sample of the microphones.
        drift: By how much the lag grows with each sample.
        peak: The played amplitude that the curve's knots are shares of.
        bends: (knots,): how the slope of f changes at each of `tuning.KNOTS`.
        response: h, (mics, played channels, taps).
    """

    lag: float
    anchor: float
    drift: float
    peak: float
    bends: np.ndarray
    response: np.ndarray

    def lag_at(self, sample: float | np.ndarray) -> float | np.ndarray:
        """Return the lag at some samples of the microphones."""
        return self.lag + self.drift * (sample - self.anchor)

    def aligned(self, played: Samples, start: int, stop: int) -> np.ndarray:
        """Return the (played channels, samples) that enter the loudspeaker at these samples of the microphones."""
        samples = np.arange(start, stop)
        return interpolate(played, list(range(len(played.names))), samples - self.lag_at(samples))

    def hinge(self, aligned: np.ndarray, knot: float) -> np.ndarray:
        """Return the part of the samples that lies beyond one of the curve's knots."""
        return (np.maximum if knot >= 0 else np.minimum)(aligned - knot * self.peak, 0)

    def shaped(self, aligned: np.ndarray) -> np.ndarray:
        """Pass the samples through the loudspeaker's curve: f(x) = x + Σ bend × hinge(x, knot)."""
        return aligned + sum(
            bend * self.hinge(aligned, knot) for bend, knot in zip(self.bends, tuning.KNOTS, strict=True)
        )

    @property
    def history(self) -> int:
        """The samples before a span that `convolved` needs."""
        return self.response.shape[2] - 1

    def convolved(self, shaped: np.ndarray, mics: slice = slice(None)) -> np.ndarray:
        """Return the echo at some microphones, given the loudspeaker's samples from `history` earlier."""
        size = fast_length(shaped.shape[1])
        if size not in self._spectra:
            self._spectra[size] = np.fft.rfft(self.response, size)
        spectra = np.einsum("mpf,pf->mf", self._spectra[size][mics], np.fft.rfft(shaped, size))
        return np.fft.irfft(spectra, size)[:, self.history : shaped.shape[1]]

    def echo(self, played: Samples, start: int, stop: int) -> np.ndarray:
        """Return the (mics, samples) echo."""
        return self.convolved(self.shaped(self.aligned(played, start - self.history, stop)))

    @cached_property
    def _spectra(self) -> dict[int, np.ndarray]:
        """The transform of h at each length that has been used."""
        return {}
