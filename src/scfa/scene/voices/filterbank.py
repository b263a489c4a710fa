"""Kaldi's log mel filter bank with its default settings, which networks for speaker verification are trained on."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import power
from scfa.spectra.mel import mel_triangles

RATE, BANDS = 16000, 80
_FRAME, _HOP, _FFT = 400, 160, 512
_PRE_EMPHASIS, _POVEY_EXPONENT = 0.97, 0.85
_LOWEST = 20.0  # Hz
# Kaldi reads 16-bit samples as they are.
_FULL_SCALE = 32768


def log_mel(samples: np.ndarray) -> np.ndarray:
    """Return the (frames, bands) features of (samples,) at 16 kHz, with full scale at ±1: 25 ms every 10 ms."""
    frames = sliding_window_view(_FULL_SCALE * samples.astype(float), _FRAME)[::_HOP]
    frames = frames - frames.mean(1, keepdims=True)
    frames -= _PRE_EMPHASIS * np.c_[frames[:, 0], frames[:, :-1]]
    powers = power(np.fft.rfft(frames * np.hanning(_FRAME) ** _POVEY_EXPONENT, _FFT))
    triangles = mel_triangles(np.fft.rfftfreq(_FFT, 1 / RATE), _LOWEST, RATE / 2, BANDS)
    return np.log(np.maximum(powers @ triangles, np.finfo(np.float32).eps)).astype(np.float32)
