"""Weighted prediction error (WPE): predict the reverberant tail from past sub-frames, and subtract it.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, IEEE TASLP 18(7), 2010.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY, power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.notes import held_tiles
from scfa.model.covariance import adjoint, diagonal
from scfa.spectra.stft import Stft


def choose_taps(mics: int, subframes: float) -> int:
    """Return as many taps as the data can support. More would begin to predict the direct sound by chance."""
    return max(
        min(tuning.MOST_TAPS, int(min(tuning.MOST_UNKNOWNS, subframes / tuning.SUBFRAMES_PER_UNKNOWN) / mics)), 1
    )


def stack(history: np.ndarray, taps: int, delay: int = tuning.PREDICTION_DELAY) -> np.ndarray:
    """List the past of each sub-frame and then the sub-frame itself.

    `history` is (bins, mics, delay + taps − 1 + sub-frames). The result is (bins, (taps + 1) × mics, sub-frames).
    """
    bins, mics, length = history.shape
    shifted = sliding_window_view(history, length - delay - taps + 1, axis=2).swapaxes(1, 2)
    stacked = np.empty((bins, taps + 1, mics, shifted.shape[3]), history.dtype)
    stacked[:, :taps], stacked[:, taps] = shifted[:, :taps], shifted[:, -1]
    return stacked.reshape(bins, -1, shifted.shape[3])


def correlate(stacked: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Sum x xᴴ / variance over the sub-frames of a stack, given the (bins, sub-frames) variance."""
    bins, size, subframes = stacked.shape
    # A real matrix times its own transpose takes BLAS half the time of a complex product.
    parts = np.empty((bins, 2 * size, subframes), stacked.real.dtype)
    weight = (variance**-0.5).astype(parts.dtype)[:, None]
    np.multiply(stacked.real, weight, out=parts[:, :size])
    np.multiply(stacked.imag, weight, out=parts[:, size:])
    gram = parts @ parts.swapaxes(1, 2)
    correlation = np.empty((bins, size, size), complex)
    correlation.real = gram[:, :size, :size] + gram[:, size:, size:]
    correlation.imag = gram[:, size:, :size] - gram[:, :size, size:]
    return correlation


def predictor(correlation: np.ndarray, mics: int, loading: float = tuning.PREDICTION_LOADING) -> np.ndarray:
    """Solve for the (bins, mics, taps × mics) filter that predicts a sub-frame from its past."""
    past = correlation[:, :-mics, :-mics].copy()
    np.einsum("fii->fi", past)[:] += loading * diagonal(past).mean(1, keepdims=True) + TINY
    return adjoint(np.linalg.solve(past, correlation[:, :-mics, -mics:]))


def wpe(
    spectra: np.ndarray,
    taps: int,
    delay: int = tuning.PREDICTION_DELAY,
    iterations: int = 2,
    floor: float = tuning.VARIANCE_FLOOR,
    *,
    keeps_notes: bool = False,
) -> np.ndarray:
    """Return (bins, sub-frames, mics) spectra without their predictable tail.

    The past also predicts a held note, which is no tail. With `keeps_notes`, the filter neither learns from the tiles
    of such notes nor changes them.
    """
    _, subframes, mics = spectra.shape
    result = np.empty_like(spectra)
    held = held_tiles(spectra, delay) if keeps_notes else np.zeros((len(spectra), 1), spectra.real.dtype)

    def dereverberate(bins: slice) -> None:
        observed = dry = spectra[bins].swapaxes(1, 2)
        # Whitening the microphones first makes single precision enough, however close together they are.
        covariance = (observed @ adjoint(observed)).astype(complex) / subframes
        root = np.linalg.cholesky(
            covariance + (tuning.WHITENING_LOADING * diagonal(covariance).sum(1) + TINY)[:, None, None] * np.eye(mics)
        )
        white = np.linalg.inv(root).astype(spectra.dtype) @ observed
        stacked = stack(np.pad(white, ((0, 0), (0, 0), (delay + taps - 1, 0))), taps, delay)
        share = 1 - held[bins]
        for _ in range(iterations):
            variance = power(dry).mean(1)
            variance = variance / (variance.mean(1, keepdims=True) + TINY) + floor
            weights = root @ predictor(correlate(stacked, variance / share), mics)
            dry = observed - share[:, None] * (weights.astype(spectra.dtype) @ stacked[:, :-mics])
        # A tail no larger than the filter would find by chance is left in, so that a dry recording is not harmed.
        tail = observed - dry
        found, left = ((power(part).sum(1) / variance).sum(1) + TINY for part in (tail, dry))
        trust = 1 - np.minimum(tuning.CHANCE * taps * mics / subframes * left / found, 1) ** 2
        result[bins] = (observed - trust[:, None, None] * tail).swapaxes(1, 2)

    map_chunks(dereverberate, len(spectra), 4)
    return result


def remove_tail(audio: np.ndarray, rate: float) -> np.ndarray:
    """Apply WPE to (mics, samples), and keep their held notes."""
    stft = Stft.lasting(tuning.PREDICTION_SUBFRAME, rate)
    spectra = stft.analyse(audio)
    dry = wpe(spectra, choose_taps(len(audio), spectra.shape[1]), keeps_notes=True)
    return stft.synthesise(dry, audio.shape[1])
