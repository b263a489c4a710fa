"""Weighted prediction error (WPE): predict the reverberant tail from past sub-frames, and subtract it.

Nakatani, Yoshioka, Kinoshita, Miyoshi and Juang, IEEE TASLP 18(7), 2010.
"""

import numpy as np

from scfa.compute.numerics import TINY, mean_power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.notes import held_tiles
from scfa.model.covariance import adjoint, diagonal, on_parts
from scfa.spectra.covariances import from_parts, summed_outer_products
from scfa.spectra.stft import Stft, speech_bins


def choose_taps(mics: int, subframes: float) -> int:
    """Return as many taps as the data can support. More would begin to predict the direct sound by chance."""
    return max(
        min(tuning.MOST_TAPS, int(min(tuning.MOST_UNKNOWNS, subframes / tuning.SUBFRAMES_PER_UNKNOWN) / mics)), 1
    )


def predictor(correlation: np.ndarray, mics: int, loading: float = tuning.PREDICTION_LOADING) -> np.ndarray:
    """Solve for the (bins, mics, taps × mics) filter that predicts a sub-frame from its past."""
    past = correlation[:, :-mics, :-mics].copy()
    np.einsum("fii->fi", past)[:] += loading * diagonal(past).mean(1, keepdims=True) + TINY
    return adjoint(np.linalg.solve(past, correlation[:, :-mics, -mics:]))


def _stacks(observed: np.ndarray, whiten: np.ndarray, taps: int, delay: int, step: int) -> list[np.ndarray]:
    """List the past of each sub-frame and then the sub-frame itself, whitened, in real and imaginary parts.

    Return a (bins, (taps + 1) × 2 mics, sub-frames) stack for every `step`-th sub-frame from the first, another from
    the second, and so on.
    """
    bins, subframes, mics = observed.shape
    precision, before = observed.real.dtype, delay + taps - 1
    white = np.zeros((bins, 2 * mics, before + subframes), precision)
    np.matmul(on_parts(whiten, precision), observed.view(precision).swapaxes(1, 2), out=white[..., before:])
    phases = [np.ascontiguousarray(white[..., first::step]) for first in range(step)]

    def shifted(first: int, shift: int) -> np.ndarray:
        start, phase = divmod(first + shift, step)
        return phases[phase][..., start : start + len(range(first, subframes, step))]

    return [np.hstack([shifted(first, shift) for shift in (*range(taps), before)]) for first in range(step)]


def wpe(
    spectra: np.ndarray,
    taps: int,
    delay: int = tuning.PREDICTION_DELAY,
    iterations: int = 2,
    floor: float = tuning.VARIANCE_FLOOR,
    *,
    keeps_notes: bool = False,
    step: int = 1,
) -> np.ndarray:
    """Take the predictable tail off (bins, sub-frames, mics) spectra, in place, and return them.

    The past also predicts a held note, which is no tail. With `keeps_notes`, the filter neither learns from the tiles
    of such notes nor changes them. It learns from every `step`-th sub-frame, and from other ones in each iteration.
    """
    _, subframes, mics = spectra.shape
    precision = spectra.real.dtype
    shares = 1 - held_tiles(spectra, delay) if keeps_notes else np.ones(spectra.shape[:2], precision)

    def dereverberate(bins: slice) -> None:
        observed, share = spectra[bins], shares[bins]
        # Whitening the microphones first makes single precision enough, however close together they are.
        covariance = summed_outer_products(observed) / subframes
        root = np.linalg.cholesky(
            covariance + (tuning.WHITENING_LOADING * diagonal(covariance).sum(1) + TINY)[:, None, None] * np.eye(mics)
        )
        stacks = _stacks(observed, np.linalg.inv(root), taps, delay, step)

        def tail_of(filters: np.ndarray, first: int) -> np.ndarray:
            parts = stacks[first][:, : -2 * mics].swapaxes(1, 2) @ filters.swapaxes(1, 2)
            return parts.view(spectra.dtype) * share[:, first::step, None]

        filters = np.zeros(0)
        for iteration in range(iterations):
            first = iteration % step
            level = mean_power(observed[:, first::step] - (tail_of(filters, first) if iteration else 0))
            variance = level / (level.mean(1, keepdims=True) + TINY) + floor
            weighted = stacks[first] * np.sqrt(share[:, first::step] / variance)[:, None]
            filters = on_parts(root @ predictor(from_parts(weighted @ weighted.swapaxes(1, 2)), mics), precision)
        tails = [tail_of(filters, each) for each in range(step)]
        # A tail no larger than the filter would find by chance is left in, so that a dry recording is not harmed.
        parts = tails[first], observed[:, first::step] - tails[first]
        found, left = ((mean_power(part) / variance).sum(1) + TINY for part in parts)
        trust = 1 - np.minimum(tuning.CHANCE * taps * mics / subframes * left / found, 1) ** 2
        for each, tail in enumerate(tails):
            observed[:, each::step] -= trust[:, None, None] * tail

    map_chunks(dereverberate, len(spectra), max(tuning.PREDICTION_NUMBERS // (subframes * mics * (taps + 1)), 2))
    return spectra


def remove_tail(audio: np.ndarray, rate: float) -> np.ndarray:
    """Apply WPE to (mics, samples), and keep their held notes. Above the speech band the filter is short."""
    stft = Stft.lasting(tuning.PREDICTION_SUBFRAME, rate)
    spectra = stft.analyse(audio)
    taps = choose_taps(len(audio), spectra.shape[1])
    lower, upper = np.split(spectra, [speech_bins(stft.freqs).stop])
    wpe(lower, taps, keeps_notes=True, step=tuning.PREDICTION_STEP)
    wpe(upper, min(taps, tuning.UPPER_TAPS), iterations=1, keeps_notes=True, step=tuning.PREDICTION_STEP)
    return stft.synthesise(spectra, audio.shape[1])
