"""Weighted prediction error (WPE): predict the reverberant tail from past sub-frames, and subtract it.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, IEEE TASLP 18(7), 2010.
"""

import numpy as np

from scfa.compute.batched import solve_hermitian
from scfa.compute.numerics import TINY
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.notes import held_notes
from scfa.filters.prediction.lagged import LaggedSpectra
from scfa.filters.tasks import bins_in_cache
from scfa.model.covariance import adjoint, diagonal
from scfa.spectra.stft import Stft, speech_bins
from scfa.tuning import SUBFRAME


def choose_taps(mics: int, subframes: float) -> int:
    """Return as many taps as the data can support. More would begin to predict the direct sound by chance."""
    return max(
        min(tuning.MOST_TAPS, int(min(tuning.MOST_UNKNOWNS, subframes / tuning.SUBFRAMES_PER_UNKNOWN) / mics)), 1
    )


def predictor(correlation: np.ndarray, mics: int, loading: float = tuning.ROUNDING) -> np.ndarray:
    """Solve for the (bins, mics, taps × mics) filter that predicts a sub-frame from its past."""
    past = correlation[:, :-mics, :-mics].copy()
    np.einsum("fii->fi", past)[:] += loading * diagonal(past).mean(1, keepdims=True) + TINY
    return adjoint(solve_hermitian(past, correlation[:, :-mics, -mics:]))


def wpe(
    spectra: np.ndarray,
    taps: int,
    delay: int,
    iterations: int = 2,
    floor: float = tuning.VARIANCE_FLOOR,
    *,
    keeps_notes: bool = False,
    step: int = 1,
) -> np.ndarray:
    """Take the predictable tail off (bins, sub-frames, mics) spectra, in place, and return them.

    The past also predicts a held note, which is no tail. With `keeps_notes`, the filter neither learns from the bins
    of such notes nor changes them. It learns from every `step`-th sub-frame, and from other ones in each iteration.
    """
    _, subframes, mics = spectra.shape
    shares = 1 - held_notes(spectra, delay) if keeps_notes else np.ones(spectra.shape[:2], spectra.real.dtype)
    lags = range(delay, delay + taps)

    def dereverberate(bins: slice) -> None:
        observed = LaggedSpectra(spectra[bins], step, lags[-1])
        share = observed.by_phase(shares[bins])
        # Whitening the microphones first makes single precision enough, however close together they are.
        root = _covariance_root(observed, step, subframes)
        white = observed.mixed(np.linalg.inv(root))

        def tail_of(filters: np.ndarray, phase: int) -> np.ndarray:
            tail = white.filtered(phase, lags, filters)
            return np.multiply(tail, share[:, phase, None], out=tail)

        filters = np.zeros(0)
        for iteration in range(iterations):
            phase = iteration % step
            # Each sub-frame is weighted by the inverse power of the current estimate, relative to its bin's mean.
            level = _power(observed.phase(phase) - tail_of(filters, phase) if iteration else observed.phase(phase))
            variance = level / (level.sum(1, keepdims=True) * (step / subframes) + TINY) + floor
            filters = root @ predictor(white.correlation(phase, [*lags, 0], share[:, phase] / variance), mics)
        tails = [tail_of(filters, each) for each in range(step)]
        predicted, residual = (
            (_power(part) / variance).sum(1) for part in (tails[phase], observed.phase(phase) - tails[phase])
        )
        # Least squares with n unknowns explains about n / T of any signal of T sub-frames.
        gain = beyond_chance(predicted, tuning.CHANCE * taps * mics / subframes * residual).astype(share.dtype)
        for each, tail in enumerate(tails):
            own = spectra[bins, each::step].view(share.dtype)
            tail *= gain[:, None, None]
            own -= tail[..., : own.shape[1]].swapaxes(1, 2)

    map_chunks(dereverberate, len(spectra), bins_in_cache(subframes, mics))
    return spectra


def _covariance_root(observed: LaggedSpectra, step: int, subframes: int) -> np.ndarray:
    """Return the Cholesky factor of the microphones' loaded covariance, (bins, mics, mics)."""
    weights = np.ones_like(observed.phase(0)[:, 0])
    covariance = np.sum([observed.correlation(phase, [0], weights) for phase in range(step)], 0) / subframes
    loading = tuning.LOADING * diagonal(covariance).sum(1) + TINY
    return np.linalg.cholesky(covariance + loading[:, None, None] * np.eye(covariance.shape[1]))


def beyond_chance(explained: np.ndarray, chance: np.ndarray) -> np.ndarray:
    """Return the gain 1 − (chance / explained)² on a least-squares filter, given the power that it explains.

    A filter that explains no more than it would by chance gets a gain of 0, so that it does no harm.
    """
    return 1 - np.minimum((chance + TINY) / (explained + TINY), 1) ** 2


def _power(signals: np.ndarray) -> np.ndarray:
    """Sum the squares of (bins, channels, times) over the channels."""
    return np.einsum("fct,fct->ft", signals, signals)


def remove_tail(audio: np.ndarray, rate: float) -> np.ndarray:
    """Apply WPE to (mics, samples), and keep their held notes. Above the speech band the filter is short."""
    stft = Stft.lasting(SUBFRAME, rate)
    spectra = stft.analyse(audio)
    taps = choose_taps(len(audio), spectra.shape[1])
    lower, upper = np.split(spectra, [speech_bins(stft.freqs).stop])
    # The delay is one whole sub-frame, so the direct sound and the first 50 ms or so are never predicted.
    wpe(lower, taps, stft.overlap, keeps_notes=True, step=tuning.PREDICTION_STEP)
    wpe(upper, min(taps, tuning.UPPER_TAPS), stft.overlap, iterations=1, keeps_notes=True, step=tuning.PREDICTION_STEP)
    return stft.synthesise(spectra, audio.shape[1])
