"""Weighted prediction error (WPE): predict the reverberant tail from past sub-frames, and subtract it.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, IEEE TASLP 18(7), 2010.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY, TINY_UNSCALED, power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.notes import held_share, held_tiles, phase_advance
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


class LivePredictor:
    """WPE for a live signal. Each sub-frame is filtered at once, and the filter is renewed a few bins at a time.

    Args:
        bins: How many there are.
        mics: Likewise.
        hop: In seconds.
        backlog: The most sub-frames that pass before a bin is renewed again.
    """

    def __init__(self, bins: int, mics: int, hop: float, backlog: int) -> None:
        self._stride = max(round(tuning.LIVE_TAP_SPACING / hop), 1)
        self._taps = int(np.clip(tuning.LIVE_MOST_UNKNOWNS // mics, 1, tuning.MOST_TAPS))
        self._keep = 1 - hop / tuning.LIVE_MEMORY
        self._reach = (tuning.LIVE_DELAY + self._taps - 1) * self._stride
        size = (self._taps + 1) * mics
        length = max(self._reach + backlog + self._stride, tuning.LIVE_HELD_LAG * self._stride)
        # Each sub-frame is stored twice, so that the latest ones always lie side by side.
        self._history = np.zeros((2 * length, bins, mics), complex)
        self._variance = np.zeros((2 * length, bins))
        self._correlation = np.zeros((bins, size, size), complex)
        self._level = np.zeros(bins)
        self._advance, self._advance_step = np.zeros(bins, complex), hop / tuning.LIVE_HELD_MEMORY
        self._filter = np.zeros((bins, mics, size - mics), complex)
        self._count = 0
        self._seen = np.zeros(bins, int)

    def _latest(self, ring: np.ndarray) -> np.ndarray:
        length = len(ring) // 2
        return ring[self._count % length :][:length]

    def tail(self, spectrum: np.ndarray) -> np.ndarray:
        """Take the next (bins, mics) spectrum, and return the part of it that its past predicts."""
        past = self._latest(self._history)[-self._reach :: self._stride][: self._taps]
        tail = (self._filter @ past.swapaxes(0, 1).reshape(len(spectrum), -1, 1))[..., 0]
        earlier = self._latest(self._history)[-tuning.LIVE_HELD_LAG * self._stride]
        self._advance += self._advance_step * (phase_advance(spectrum, earlier) - self._advance)
        share = 1 - held_share(self._advance)
        tail *= share[:, None]
        # Where the sound stops short, the prediction must not become a sound of its own.
        most = tuning.LIVE_MOST_TAIL * power(spectrum).sum(1) + TINY_UNSCALED
        tail *= np.sqrt(most / np.maximum(power(tail).sum(1), most))[:, None]
        variance = power(spectrum - tail).mean(1)
        self._level += (variance - self._level) * max(1 - self._keep, 1 / (self._count + 1))
        place = slice(self._count % (len(self._history) // 2), None, len(self._history) // 2)
        self._history[place], self._variance[place] = (
            spectrum,
            (variance + tuning.VARIANCE_FLOOR * self._level + TINY_UNSCALED) / share,
        )
        self._count += 1
        return tail

    def renew(self, bins: slice) -> None:
        """Add the sub-frames since these bins' last turn to their correlations, and solve for their filters."""
        elapsed = self._count - self._seen[bins.start]
        mics = self._history.shape[2]
        new = max(elapsed // self._stride, 1)
        history, variance = (
            self._latest(ring)[:: -self._stride][::-1, bins] for ring in (self._history, self._variance)
        )
        stacked = stack(
            history[-(new + tuning.LIVE_DELAY + self._taps - 1) :].transpose(1, 2, 0), self._taps, tuning.LIVE_DELAY
        )
        self._correlation[bins] *= self._keep**elapsed
        self._correlation[bins] += correlate(stacked, variance[-new:].T)
        self._seen[bins] = self._count
        # Heavy loading at first keeps the filter near zero until there is enough to learn from.
        loading = tuning.LIVE_LOADING + (self._filter.shape[2] * self._stride / self._count) ** 4
        self._filter[bins] = predictor(self._correlation[bins], mics, loading)
