"""Take off a talker's output what it still holds in the talker's pauses.

Where directions differ little, as at low frequencies, the fit cannot tell a talker from diffuse noise that comes and
goes, such as babble. But it can tell when the talker speaks, and what the output holds at other times is that noise.
"""

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.filters import tuning
from scfa.spectra.smoothing import bins_within, blur, moving_mean
from scfa.spectra.stft import Stft


def remove_pause_noise(images: np.ndarray, row: int, microphone: np.ndarray, rate: float) -> np.ndarray:
    """Apply one Wiener gain to all of a talker's (mics, samples), of which `row` is the image in (samples,)."""
    stft = Stft.lasting(tuning.PAUSE_SUBFRAME, rate)
    spectra = stft.analyse(np.vstack([images, microphone - images[row]]).astype(np.float32))
    own = power(spectra[..., row])
    envelope = blur(np.sqrt(own[slice(*np.searchsorted(stft.freqs, tuning.PAUSE_BAND))]).mean(0), 0) ** 2
    # Noise keeps the pauses all near the very quietest. Any well above them are weak speech.
    quietest, quiet = np.quantile(envelope, tuning.PAUSE_SHARES)
    pauses = envelope <= min(quiet, tuning.PAUSE_RANGE * quietest)

    def mean_spectrum(powers: np.ndarray) -> np.ndarray:
        return moving_mean(powers.mean(1, dtype=float), bins_within(tuning.PAUSE_SMOOTHING, stft.freqs)).clip(0)

    # Noise that leaks into the output is also in the rest of the recording. Sound that is not is the source's own.
    most = tuning.MOST_LEAK * mean_spectrum(power(spectra[:, pauses, -1]))
    noise = np.minimum(mean_spectrum(own[:, pauses]), most) + TINY
    if noise.mean() < tuning.AUDIBLE_NOISE * own.mean():
        return images
    # The speech-to-noise ratio is the geometric mean of a tile's own and of what its bin and its moment predict.
    speaking = np.maximum(envelope - envelope[pauses].mean(), 0)
    predicted = np.outer(
        np.maximum(mean_spectrum(own) / noise - 1, tuning.LEAST_SNR), speaking / (speaking.mean() + TINY)
    )
    measured = blur(blur(own, 0), 1) / noise[:, None] - 1
    ratio = np.sqrt(np.maximum(predicted, tuning.LEAST_SNR) * np.maximum(measured, tuning.LEAST_SNR))
    gain = np.maximum(ratio / (1 + ratio), tuning.LEAST_PAUSE_GAIN).astype(np.float32)
    return stft.synthesise(spectra[..., :-1] * gain[..., None], images.shape[1])
