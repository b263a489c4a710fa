"""An MVDR beamformer that follows a talker's head, steered by a first estimate of the talker.

The fit takes a talker as still for a whole segment. This is made anew every few seconds, from the tiles that the
estimate holds and from the rest, in the form of Souden, Benesty and Affes (IEEE TASLP 18(2), 2010).
"""

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.model.covariance import mean_diagonal
from scfa.spectra.covariances import summed_outer_products
from scfa.spectra.stft import Stft


def follow_talker(audio: np.ndarray, estimate: np.ndarray, reference: int, mics: list[int], rate: float) -> np.ndarray:
    """Return the talker at some microphones of (mics, samples), given its (samples,) estimate at the reference."""
    stft = Stft.lasting(tuning.BEAMFORMER_SUBFRAME, rate)
    spectra = stft.analyse(audio)
    talker = stft.analyse(estimate[None].astype(np.float32))[..., 0]
    subframes = spectra.shape[1]
    steps = max(round(audio.shape[1] / rate / tuning.BEAMFORMER_STEP), 1)
    # Triangular windows, which add up to 1.
    windows = 1 - abs(
        np.linspace(0, steps, subframes, dtype=np.float32) - np.arange(steps + 1, dtype=np.float32)[:, None]
    )
    images = np.zeros((*talker.shape, len(mics)), np.complex64)

    def beamform(bins: slice) -> None:
        own = power(talker[bins])
        mask = own / (own + power(spectra[bins, :, reference] - talker[bins]) + TINY)
        for window in windows:
            span = slice(*np.flatnonzero(window > 0)[[0, -1]] + [0, 1])
            tiles = spectra[bins, span].astype(complex)
            wanted, rest = (summed_outer_products(tiles, share[:, span] * window[span]) for share in (mask, 1 - mask))
            loading = (
                tuning.BEAMFORMER_LOADING * mean_diagonal(rest)
                + tuning.BEAMFORMER_ROUNDING * mean_diagonal(wanted)
                + TINY
            )
            ratio = np.linalg.solve(rest + loading[:, None, None] * np.eye(len(audio)), wanted)
            filters = ratio[..., mics] / (np.einsum("fii->f", ratio).real + TINY)[:, None, None]
            images[bins, span] += (tiles @ filters.conj()) * window[span, None]

    map_chunks(beamform, len(spectra), tuning.BEAMFORMER_BINS_PER_TASK)
    signals = stft.synthesise(images, audio.shape[1])
    # What the mask lets through of the noise turns the beamformer down, so the estimate sets the level.
    passed = signals[mics.index(reference)] @ estimate / (estimate @ estimate + TINY)
    return signals / np.clip(passed, tuning.LEAST_BEAMFORMER_LEVEL, 1)
