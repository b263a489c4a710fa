"""The two sums over time that WPE needs: the correlations of delayed sub-frames, and a filter applied to them.

The kernels read each delayed signal in place. Stacking the delayed copies for BLAS takes longer than the sums do.
"""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cache

import numpy as np

from scfa.compute.arrays import aligned_zeros
from scfa.compute.compiler import kernel
from scfa.model.covariance import on_parts

# Sub-frames. Rows are padded to a multiple of this, so that the vectorised loops have no remainder.
_ROW_MULTIPLE = 32


def _correlate(
    signals: np.ndarray, taps: np.ndarray, gains: np.ndarray, stack: np.ndarray, correlation: np.ndarray
) -> None:
    channels, length, size = signals.shape[2], stack.shape[1], correlation.shape[1]
    for f in range(len(signals)):
        gain = gains[f]
        for tap in range(len(taps)):
            for channel in range(channels):
                row, signal = stack[tap * channels + channel], signals[f, taps[tap, 0], channel, taps[tap, 1] :]
                for t in range(length):
                    row[t] = signal[t] * gain[t]
        # Blocks of 2 × 2 complex entries keep all their sums in registers. An odd last row is done twice.
        for first in range(0, size, 2):
            i, j = first, min(first + 1, size - 1)
            i_re, i_im, j_re, j_im = stack[2 * i], stack[2 * i + 1], stack[2 * j], stack[2 * j + 1]
            for other in range(0, first + 1, 2):
                k, m = other, min(other + 1, size - 1)
                k_re, k_im, m_re, m_im = stack[2 * k], stack[2 * k + 1], stack[2 * m], stack[2 * m + 1]
                ik_re = ik_im = im_re = im_im = jk_re = jk_im = jm_re = jm_im = stack.dtype.type(0)
                for t in range(length):
                    ik_re = ik_re + i_re[t] * k_re[t] + i_im[t] * k_im[t]
                    ik_im = ik_im + i_im[t] * k_re[t] - i_re[t] * k_im[t]
                    im_re = im_re + i_re[t] * m_re[t] + i_im[t] * m_im[t]
                    im_im = im_im + i_im[t] * m_re[t] - i_re[t] * m_im[t]
                    jk_re = jk_re + j_re[t] * k_re[t] + j_im[t] * k_im[t]
                    jk_im = jk_im + j_im[t] * k_re[t] - j_re[t] * k_im[t]
                    jm_re = jm_re + j_re[t] * m_re[t] + j_im[t] * m_im[t]
                    jm_im = jm_im + j_im[t] * m_re[t] - j_re[t] * m_im[t]
                sums = correlation[f]
                sums[i, k], sums[k, i] = complex(ik_re, ik_im), complex(ik_re, -ik_im)
                sums[i, m], sums[m, i] = complex(im_re, im_im), complex(im_re, -im_im)
                sums[j, k], sums[k, j] = complex(jk_re, jk_im), complex(jk_re, -jk_im)
                sums[j, m], sums[m, j] = complex(jm_re, jm_im), complex(jm_re, -jm_im)


def _convolve(signals: np.ndarray, taps: np.ndarray, filters: np.ndarray, output: np.ndarray) -> None:
    mics = signals.shape[2] // 2
    for f in range(len(signals)):
        for tap in range(len(taps)):
            delayed, start = signals[f, taps[tap, 0]], taps[tap, 1]
            for mic in range(mics):
                x_re, x_im = delayed[2 * mic, start:], delayed[2 * mic + 1, start:]
                for out in range(mics):
                    g, y_re, y_im = filters[f, out, tap * mics + mic], output[f, 2 * out], output[f, 2 * out + 1]
                    for t in range(len(y_re)):
                        real, imag = x_re[t], x_im[t]
                        y_re[t] = y_re[t] + g.real * real - g.imag * imag
                        y_im[t] = y_im[t] + g.real * imag + g.imag * real


@cache
def _compiled(function: Callable[..., None], _precision: np.dtype) -> Callable[..., None]:
    """A kernel takes one type of argument, so each precision has its own."""
    return kernel(function, reorders_sums=True)


class LaggedSpectra:
    """Spectra in the layout that the kernels read, with time as the last axis and zeros before the start.

    The sub-frames are split into `step` phases. Phase p holds the sub-frames p, p + step, p + 2 step and so on. The
    channels are the real and the imaginary part of the first microphone, then those of the second, and so on.

    Args:
        spectra: (bins, sub-frames, mics).
        step: The number of phases.
        longest_lag: The most sub-frames by which they will be delayed.
    """

    def __init__(self, spectra: np.ndarray, step: int, longest_lag: int) -> None:
        _, self._subframes, _ = spectra.shape
        self._step, self._before = step, -(-longest_lag // step)
        self._length = -(-self._subframes // (step * _ROW_MULTIPLE)) * _ROW_MULTIPLE
        self._signals = self._by_phase(spectra.view(spectra.real.dtype), self._before)

    def by_phase(self, values: np.ndarray) -> np.ndarray:
        """Lay (bins, sub-frames) values out as (bins, phases, times), with zeros after the end."""
        return self._by_phase(values[..., None], 0)[:, :, 0]

    def _by_phase(self, values: np.ndarray, before: int) -> np.ndarray:
        result = np.zeros((len(values), self._step, values.shape[2], before + self._length), values.dtype)
        for phase in range(self._step):
            own = values[:, phase :: self._step].swapaxes(1, 2)
            result[:, phase, :, before : before + own.shape[2]] = own
        return result

    def phase(self, phase: int) -> np.ndarray:
        """Return the (bins, channels, times) of one phase."""
        return self._signals[:, phase, :, self._before :]

    def mixed(self, matrices: np.ndarray) -> "LaggedSpectra":
        """Multiply each sub-frame by its bin's complex (bins, mics, mics) matrix."""
        result = copy(self)
        result._signals = on_parts(matrices, self._signals.dtype)[:, None] @ self._signals
        return result

    def correlation(self, phase: int, lags: Sequence[int], weights: np.ndarray) -> np.ndarray:
        """Return Σ w x xᴴ over one phase, where x stacks the microphones at each lag, given (bins, times) weights."""
        (bins, _, channels, _), precision = self._signals.shape, self._signals.dtype
        size = len(lags) * channels // 2
        stack = aligned_zeros((2 * size, self._length), precision)
        correlation = np.empty((bins, size, size), complex)
        gains = np.sqrt(weights, dtype=precision, order="C")
        _compiled(_correlate, precision)(self._signals, self._taps(phase, lags), gains, stack, correlation)
        return correlation

    def filtered(self, phase: int, lags: Sequence[int], filters: np.ndarray) -> np.ndarray:
        """Return G x over one phase as (bins, channels, times), given the (bins, mics, lags × mics) filters G."""
        precision = self._signals.dtype
        output = aligned_zeros((len(filters), self._signals.shape[2], self._length), precision)
        filters = np.array(filters, np.result_type(precision, np.complex64), order="C")
        _compiled(_convolve, precision)(self._signals, self._taps(phase, lags), filters, output)
        return output

    def _taps(self, phase: int, lags: Sequence[int]) -> np.ndarray:
        """Return the phase and the first time at which each lag of a phase is stored, (lags, 2)."""
        starts, phases = np.divmod(phase - np.array(lags), self._step)
        return np.stack([phases, self._before + starts], axis=1)
