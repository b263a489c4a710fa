"""DeepFilterNet3, a small trained network that takes noise off one channel of speech.

Schröter, Rosenkranz, Escalante-B. and Maier, Interspeech 2023. It gives a gain for each of 32 auditory bands, and below
4.8 kHz a complex filter of five taps for each bin. The numbers here are those that it was trained with.
"""

from collections.abc import Mapping
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from scfa.compute.numerics import TINY, TINY_UNSCALED, power
from scfa.filters import tuning

PARTS = ("enc.onnx", "erb_dec.onnx", "df_dec.onnx")
_RATE, _HOP = 48000, 480
_BANDS, _LEAST_BAND_BINS = 32, 2
_FILTERED_BINS, _TAPS, _LOOKAHEAD = 96, 5, 2
_MEMORY = 0.99
_ERB_CORNER = 24.7 * 9.265  # Hz
_LEAST_POWER, _DB_RANGE = 1e-10, 40.0
_FIRST_LEVELS_DB, _FIRST_MAGNITUDES = (-60.0, -90.0), (1e-3, 1e-4)


class DeepFilter:
    """The network as a function of (samples,) and the rate, made from the contents of the files that `PARTS` names."""

    def __init__(self, parts: Mapping[str, bytes]) -> None:
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        self._encoder, self._gains, self._taps = (
            onnxruntime.InferenceSession(parts[name], options, ["CPUExecutionProvider"]) for name in PARTS
        )

    def __call__(self, samples: np.ndarray, rate: int) -> np.ndarray:
        """Return the samples without their noise, with no delay and at the same level."""
        if not samples.std():
            return samples
        # Rumble far louder than the speech would set the level, and the network would then take the speech off.
        sections = signal.butter(2, tuning.NETWORK_LOWEST, "high", fs=rate, output="sos")
        speech = signal.sosfiltfilt(sections, samples, padtype=None)
        level = speech.std() + TINY_UNSCALED
        ratio = Fraction(_RATE, int(rate)).limit_denominator(_RATE // 100)
        wide = signal.resample_poly(speech * (tuning.NETWORK_LEVEL / level), ratio.numerator, ratio.denominator)
        # The network was trained with this window, the Vorbis window, at half overlap.
        window = np.sin(np.pi / 2 * np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP)) ** 2)
        padded = np.pad(wide, (_HOP, (_LOOKAHEAD + 1) * _HOP + -len(wide) % _HOP))
        spectra = fft.rfft(sliding_window_view(padded, 2 * _HOP)[::_HOP] * window, norm="forward")
        halves = fft.irfft(self._clean(spectra), norm="forward") * window
        wide = (halves[:-1, _HOP:] + halves[1:, :_HOP]).ravel()
        clean = signal.resample_poly(wide, ratio.denominator, ratio.numerator)[: len(samples)]
        # Digital silence stays silent.
        return clean * (level / tuning.NETWORK_LEVEL) * (samples != 0)

    def _clean(self, spectra: np.ndarray) -> np.ndarray:
        """Filter (sub-frames, bins). The last `_LOOKAHEAD` are only looked at."""
        widths = _band_widths(spectra.shape[1])
        levels = 10 * np.log10(
            np.add.reduceat(power(spectra), widths.cumsum() - widths, axis=1) / widths + _LEAST_POWER
        )
        levels = (levels - _running_mean(levels, _FIRST_LEVELS_DB)) / _DB_RANGE
        low = spectra[:, :_FILTERED_BINS]
        scaled = low / np.sqrt(_running_mean(abs(low), _FIRST_MAGNITUDES) + TINY)
        features = {"feat_erb": levels[None], "feat_spec": np.array([scaled.real, scaled.imag])}
        encoded = _run(
            self._encoder, {name: part[None, :, _LOOKAHEAD:].astype(np.float32) for name, part in features.items()}
        )
        clean = spectra[:-_LOOKAHEAD] * _run(self._gains, encoded)["m"][0, 0].repeat(widths, axis=1)
        taps = _run(self._taps, encoded)["coefs"][0].view(np.complex64)
        neighbours = sliding_window_view(np.pad(low, ((_TAPS - 1 - _LOOKAHEAD, 0), (0, 0))), _TAPS, axis=0)
        clean[:, :_FILTERED_BINS] = (neighbours * taps).sum(2)
        return clean


def _run(session: Any, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    results = session.run(None, {given.name: values[given.name] for given in session.get_inputs()})
    return {made.name: result for made, result in zip(session.get_outputs(), results, strict=True)}


def _running_mean(values: np.ndarray, first: tuple[float, float]) -> np.ndarray:
    """Average (sub-frames, bins) over about the last second, from values that run evenly between `first`."""
    state = _MEMORY * np.linspace(*first, values.shape[1])[None]
    return signal.lfilter([1 - _MEMORY], [1, -_MEMORY], values, axis=0, zi=state)[0]


def _band_widths(bins: int) -> np.ndarray:
    """Return the bins in each band. The bands are evenly spaced on the ERB scale, but for the narrowest."""
    tops = _ERB_CORNER * ((1 + _RATE / 2 / _ERB_CORNER) ** (np.arange(1, _BANDS + 1) / _BANDS) - 1)
    edges = np.maximum(np.rint(tops * 2 * _HOP / _RATE), _LEAST_BAND_BINS * np.arange(1, _BANDS + 1)).astype(int)
    edges[-1] = bins
    return np.diff(edges, prepend=0)
