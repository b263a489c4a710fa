"""Subtract a path's echo at the volume that it now has, and suppress what is left of it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY_UNSCALED, mean_power
from scfa.recording.echo import tuning
from scfa.recording.tuning import OUTER_SHARE
from scfa.spectra.live import LiveStft
from scfa.spectra.smoothing import bins_within, blur, moving_mean
from scfa.spectra.stft import Stft
from scfa.tuning import HARMONIC_SPACING, PAUSE_QUANTILE, ROOM_DECAY, SUBFRAME, SYLLABLE


def gain_evidence(
    recorded: np.ndarray, echo: np.ndarray, gains: np.ndarray | float, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the numerator and the denominator of the echo's gain in each sub-frame, by reweighted least squares.

    The spectra are (bins, ..., mics), and the `gains` are the last estimate. With y recorded and e the echo,
    g = Σ w Re(y e*) / Σ w |e|², summed over the bins. The weights w = 1 / |y − g e|² discount local speech. An echo far
    below its `usual` power in a bin is mostly the path's own error, and gets almost no weight.
    """
    powers, products = mean_power(echo), (recorded * echo.conj()).real.mean(-1)
    errors = abs(mean_power(recorded) - 2 * gains * products + gains**2 * powers) + tuning.GAIN_ERROR * (powers + usual)
    weights = 1 / (blur(blur(errors, 0), 0) + np.finfo(powers.dtype).tiny ** 0.5)
    return (weights * products).sum(0), (weights * powers).sum(0)


def _excitation(echo: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the power that drives the residual of a (bins, ..., mics) echo. The residual is this times the leakage.

    A path's error spreads each bin over its neighbours, and distortion spreads it over the whole spectrum.
    """
    powers = mean_power(echo)
    return moving_mean(powers, bins_within(HARMONIC_SPACING / 2, freqs)) + tuning.DISTORTION_SHARE * powers.mean(0)


def _error_power(error: np.ndarray) -> np.ndarray:
    """Return the power of a (bins, ..., mics) error, averaged over the microphones and neighbouring bins."""
    return blur(blur(mean_power(error), 0), 0)


@dataclass(frozen=True)
class Residual:
    """The residual echo that a path leaves, and the noise beside it. Each array has a value for each of the `freqs`.

    Attributes:
        freqs: In Hz.
        leakage: The power of the echo that is left, as a share of its `_excitation`.
        noise: The PSD of the steady noise.
        echo: The mean PSD of the echo.
    """

    freqs: np.ndarray
    leakage: np.ndarray
    noise: np.ndarray
    echo: np.ndarray

    @staticmethod
    def measure(error: np.ndarray, echo: np.ndarray, stft: Stft, scale: float) -> "Residual":
        """Measure it in (bins, sub-frames, mics) spectra that were divided by `scale`.

        Local speech fills few bins, so a low quantile of the error is the echo's even while both ends talk.
        """
        errors, excitation = _error_power(error), _excitation(echo, stft.freqs)
        decay = np.exp(-stft.hop / stft.rate / ROOM_DECAY)
        # The residual reverberates, so its excitation falls no faster than the room decays.
        for earlier, later in pairwise(excitation.T):
            np.maximum(later, decay * earlier, out=later)
        noise = np.quantile(errors, PAUSE_QUANTILE, axis=1)
        # Each bin is judged in the sub-frames in which its echo is the strongest.
        strongest = np.argsort(excitation, axis=1)[:, -round(OUTER_SHARE * errors.shape[1]) :]
        errors, excitation = (np.take_along_axis(values, strongest, 1) for values in (errors, excitation))
        ratios = np.maximum(errors - noise[:, None], 0) / (excitation + NEGLIGIBLE)
        leakage = np.quantile(ratios, tuning.RESIDUAL_QUANTILE, axis=1).clip(0, 1)
        leakage = moving_mean(leakage, bins_within(HARMONIC_SPACING, stft.freqs))
        return Residual(
            stft.freqs, leakage, *(scale**2 * psd.astype(float) for psd in (noise, mean_power(echo).mean(1)))
        )


class Suppressor:
    """Subtracts the predicted echo and suppresses the residual, hop by hop.

    In each bin, one Wiener gain serves all the microphones, so that the talkers keep their RATFs.

    Attributes:
        stft: Its transform, which sets the hop and the latency.
        gain: The factor from the echo that the path predicts to the present one. It tracks the volume.
    """

    def __init__(self, rate: int, latency: float) -> None:
        self.stft = LiveStft(rate, SUBFRAME, latency)
        hop = self.stft.hop / rate
        self._memory, self._decay = np.exp(-hop / (SYLLABLE / 2)), np.exp(-hop / ROOM_DECAY)
        self._leakage = self._noise = self._usual = self._excitation = np.zeros(len(self.stft.freqs))
        self.gain, self._evidence = 1.0, 0.0

    def use(self, residual: Residual) -> None:
        """Go on with a new path, which has the latest gain in it."""
        self._leakage, self._noise, self._usual = (
            np.interp(self.stft.freqs, residual.freqs, values)
            for values in (residual.leakage, residual.noise, residual.echo)
        )
        self._evidence = 0.0

    def step(self, recorded: np.ndarray, echo: np.ndarray) -> np.ndarray:
        """Take (mics, hop) samples and their predicted echo. Return a hop without it, `latency − hop` samples back."""
        freqs = self.stft.freqs
        spectrum, predicted = (
            np.ascontiguousarray(part) for part in np.hsplit(self.stft.analyse(np.vstack([recorded, echo])), 2)
        )
        # Recursive least squares: the earlier gain is weighted by its fading evidence. The bins' weights depend on the
        # gain, so the estimate is made a second time with the first one's.
        earlier, weight = self.gain, self._memory * self._evidence + tuning.GAIN_PRIOR
        for _ in range(2):
            product, evidence = gain_evidence(spectrum, predicted, self.gain, self._usual)
            self.gain = (weight * earlier + product) / (weight + evidence)
        self._evidence = self._memory * self._evidence + evidence
        error = spectrum - self.gain * predicted
        self._excitation = np.maximum(self.gain**2 * _excitation(predicted, freqs), self._decay * self._excitation)
        total = _error_power(error) + TINY_UNSCALED
        # The Wiener gain is floored so that the steady noise remains, which would otherwise come and go with the echo.
        wiener = 1 - tuning.RESIDUAL_MARGIN * self._leakage * self._excitation / total
        return self.stft.synthesise(error * np.maximum(wiener, np.sqrt(np.minimum(self._noise / total, 1)))[:, None])
