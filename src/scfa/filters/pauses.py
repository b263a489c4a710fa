"""Remove the noise that is left in a talker's output, as measured in the talker's pauses.

Where directions differ little, as at low frequencies, the fit cannot tell a talker from diffuse noise that comes and
goes, such as babble. But it can tell when the talker speaks, and what the output holds at other times is that noise.
"""

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.filters import tuning
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import Stft
from scfa.tuning import SUBFRAME


def remove_pause_noise(images: np.ndarray, row: int, microphone: np.ndarray, rate: float) -> np.ndarray:
    """Apply one Wiener gain to all of a talker's (mics, samples). `row` is the image at the (samples,) `microphone`."""
    stft = Stft.lasting(SUBFRAME, rate)
    # The last channel is what the spatial filter removed from the microphone.
    spectra = stft.analyse(np.vstack([images, microphone - images[row]]).astype(np.float32))
    own = power(spectra[..., row])
    envelope = blur(np.sqrt(own[slice(*np.searchsorted(stft.freqs, tuning.PAUSE_BAND))]).mean(0), 0) ** 2
    pauses = _find_pauses(envelope)

    # Noise that leaks into the output is also in what was removed. Sound that is not there is the source's own.
    most = tuning.MOST_RESIDUAL_NOISE * _mean_spectrum(power(spectra[:, pauses, -1]))
    noise = np.minimum(_mean_spectrum(own[:, pauses]), most) + TINY
    if noise.mean() < tuning.AUDIBLE_NOISE * own.mean():
        return images
    snr = _estimate_snr(own, noise, np.maximum(envelope - envelope[pauses].mean(), 0))
    gain = (snr / (1 + snr)).astype(np.float32)
    return stft.synthesise(spectra[..., :-1] * gain[..., None], images.shape[1])


def _find_pauses(envelope: np.ndarray) -> np.ndarray:
    """Mark the quietest sub-frames. Pauses are all near the lowest power, and any well above it are weak speech."""
    quietest, quiet = np.quantile(envelope, tuning.PAUSE_SHARES)
    return envelope <= min(quiet, tuning.PAUSE_RANGE * quietest)


def _mean_spectrum(powers: np.ndarray) -> np.ndarray:
    """Average (bins, sub-frames) powers over time and over neighbouring bins."""
    return blur(blur(powers.mean(1, dtype=float), 0), 0)


def _estimate_snr(powers: np.ndarray, noise: np.ndarray, speech: np.ndarray) -> np.ndarray:
    """Return the SNR of (bins, sub-frames) powers, given the (bins,) noise and the (sub-frames,) speech envelope.

    It is the geometric mean of two estimates. The measured one has the detail, but fluctuates with the noise. The
    predicted one, each frequency's mean SNR times the relative envelope, is smooth.
    """
    mean_snr = np.maximum(_mean_spectrum(powers) / noise - 1, tuning.LEAST_SNR)
    predicted = np.outer(mean_snr, speech / (speech.mean() + TINY))
    measured = blur(blur(powers, 0), 1) / noise[:, None] - 1
    return np.sqrt(np.maximum(predicted, tuning.LEAST_SNR) * np.maximum(measured, tuning.LEAST_SNR))
