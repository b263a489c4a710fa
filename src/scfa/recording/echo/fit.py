"""Correct an echo path by weighted least squares, in steps short enough to take between a live signal's hops.

The criterion is that of WPE: each time-frequency bin is weighted by the inverse of the error's local power, which is
the maximum likelihood for local speech of unknown variance. So both ends may talk at once, with no detector for that.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY, TINY_UNSCALED, mean_power, power
from scfa.errors import name_channels, warn
from scfa.model.covariance import adjoint
from scfa.recording import tuning as common
from scfa.recording.echo import tuning
from scfa.recording.echo.lag import find_drift, find_lag
from scfa.recording.echo.path import EchoPath
from scfa.recording.echo.residual import Residual, gain_evidence
from scfa.recording.foreign import are_alike
from scfa.recording.resampling import Samples
from scfa.spectra.smoothing import bins_within, blur, moving_mean
from scfa.spectra.stft import Stft

_GROUPS = 12  # Of bins. Each is one step.


class Fit(NamedTuple):
    """A path, what it leaves of the echo, the mean dB of the error that it was corrected from, and that span."""

    path: EchoPath
    residual: Residual
    error_db: float
    span: range


def refine(fit: Fit | None, heard: np.ndarray, start: int, played: Samples) -> Generator[None, None, Fit | None]:
    """Find a path or correct one, given the (mics, samples) that were `heard` from sample `start`.

    Where nothing is played, or no echo is found, the fit stays as it is.
    """
    stop = start + heard.shape[1]
    sent = played.padded(start, stop)
    if not np.ptp(heard, axis=1).any() or np.ptp(sent, axis=1).max() <= 10 ** (-common.EMPTY_DB / 20) * (
        fit.path.peak if fit else 0
    ):
        return fit
    path = _acquired(fit.path if fit else None, heard, start, played, abs(sent).max())
    yield
    if path is None:
        return None
    window = _Window(path, heard, start, played)
    yield from window.compare()
    error_db = window.error_db
    yield from window.correct_response()
    yield from window.compare()
    yield from window.correct_curve_and_clock()
    residual = Residual.measure(window.error + window.offset, window.echo, window.stft, window.scale)
    if fit and path is fit.path and len(fit.span) > tuning.LEAST_LEAKAGE_WINDOW * played.rate:
        growth = 2 ** min((stop - fit.span.stop) / played.rate / tuning.LEAKAGE_DOUBLING, 1)
        floor = tuning.MODEL_ERROR / tuning.RESIDUAL_MARGIN * (stop > fit.span.stop)
        residual = replace(residual, leakage=np.minimum(residual.leakage, growth * (fit.residual.leakage + floor)))
    return Fit(window.path, residual, error_db, range(start, stop))


def _acquired(path: EchoPath | None, heard: np.ndarray, start: int, played: Samples, peak: float) -> EchoPath | None:
    """Start an empty path if there is an echo that the present one cannot explain, as after a lost buffer."""
    loudest = heard[[heard.var(1).argmax()]]
    lag, middle = find_lag(loudest, start, played), start + heard.shape[1] // 2
    lead = round(tuning.PATH_LEAD * played.rate)
    if lag is None:
        return path
    sent = played.padded(start - lag, start - lag + heard.shape[1])
    drift, is_sure = find_drift(loudest, sent, played.rate)
    if path and abs(lag - lead - path.lag_at(middle)) < lead:
        # A drift that was found from a first word may be wrong by more than its corrections can mend.
        if not is_sure or abs(drift - path.drift) < tuning.DRIFT_ERROR:
            return path
    elif abs(lag) < tuning.LEAST_LAG * played.rate and any(
        are_alike(np.array([own, loudest[0]]), played.rate) for own in sent
    ):
        warn(
            f"The playback on {name_channels(*played.names)} seems to be a microphone, so nothing is cancelled. "
            "Check the order of the channels."
        )
        return path
    taps = np.zeros((len(heard), len(played.names), round(tuning.PATH_LENGTH * played.rate)))
    return EchoPath(lag - lead, middle, drift, peak, np.zeros(len(tuning.KNOTS)), taps)


class _Window:
    """Some seconds of the microphones, and a path's error there. The spectra are divided by `scale`."""

    def __init__(self, path: EchoPath, heard: np.ndarray, start: int, played: Samples) -> None:
        self.path, self.stft, self.scale = path, Stft.lasting(common.SUBFRAME, played.rate), heard.std(1).max()
        self._start, self._means = start, heard.mean(1, keepdims=True)
        self._centred = self._analyse(heard - self._means)
        self._aligned = path.aligned(played, start - path.history, start + heard.shape[1])
        self._band = bins_within(tuning.TRUST_BAND, self.stft.freqs)

    def _analyse(self, signals: np.ndarray) -> np.ndarray:
        return self.stft.analyse_within((signals / self.scale).astype(np.float32))

    def compare(self) -> Generator[None, None, None]:
        """Work out the `echo`, its gain in each sub-frame, the `error`, and each bin's weight."""
        yield
        samples = self.path.convolved(self.path.shaped(self._aligned))
        # Whatever mean the echo does not explain is the microphones' own offset.
        means = samples.mean(1, keepdims=True)
        self.offset = self._analyse((self._means - means).repeat(self.stft.length, 1))
        self._heard = self._centred + self._analyse(means.repeat(self.stft.length, 1))
        echo = self._analyse(samples)
        yield
        self._gains = np.ones(echo.shape[1], np.float32)
        reach = round(tuning.GAIN_MEMORY * self.stft.rate / self.stft.hop)
        for _ in range(2):
            evidence = gain_evidence(self._heard, echo, self._gains, mean_power(echo).mean(1, keepdims=True))
            products, powers = (moving_mean(sums, reach) for sums in evidence)
            # Where little is played, the gain is that of the second around.
            products, powers = (sums + 0.05 * moving_mean(sums, 8 * reach) + 1e-3 for sums in (products, powers))
            self._gains = (products / powers).astype(np.float32)
            yield
        self.echo = echo * self._gains[:, None]
        self.error = self._heard - self.echo
        variance = blur(blur(mean_power(self.error), 0), 1) + tuning.MODEL_ERROR * mean_power(self.echo)
        self._weights = 1 / (variance + tuning.VARIANCE_FLOOR * (mean_power(self._heard).mean(1, keepdims=True) + 1e-3))

    @property
    def error_db(self) -> float:
        """The mean level of the error."""
        return float(-10 * np.log10(self._weights).mean())

    def correct_response(self) -> Generator[None, None, None]:
        """Regress the error on the past sub-frames of the loudspeaker in each bin, and add that to the response."""
        stft, path = self.stft, self.path
        taps = path.history // stft.hop
        shaped = path.shaped(self._aligned)[:, path.history - (taps - 1) * stft.hop :]
        unit = shaped.std() + TINY_UNSCALED
        sent = stft.analyse_within((shaped / unit).astype(np.float32))
        past = sliding_window_view(sent, taps, axis=1)[..., ::-1]
        # A priori the taps decay as a room does, and could together explain all of the error.
        # In a band that is hardly played that would take a huge gain, so none is much above the broadband one.
        errors, powers = (moving_mean(mean_power(spectra).mean(1), self._band) + TINY for spectra in (self.error, sent))
        ratio = np.minimum(errors / powers, tuning.MOST_PRIOR_GAIN * errors.mean() / powers.mean())
        changes = np.zeros((*past[:, 0].shape, self.error.shape[2]), np.complex64)
        explained, unknowns = np.zeros((2, len(sent)))
        for group in np.array_split(np.arange(len(sent)), _GROUPS):
            yield
            bins = slice(group[0], group[-1] + 1)
            used = round(taps * float(np.interp(stft.freqs[bins.start], *tuning.PATH_SHARES)))
            decay = np.tile(np.exp(-np.arange(used) * stft.hop / stft.rate / tuning.PATH_DECAY), sent.shape[2])
            root = np.sqrt(self._weights[bins])[..., None]
            inputs = past[bins, ..., :used].reshape(*root.shape[:2], -1) * (root * self._gains[:, None])
            transposed, precision = adjoint(inputs), decay.sum() / (ratio[bins, None] * decay)
            cross = transposed @ (self.error[bins] * root)
            inverse = np.linalg.inv((transposed @ inputs) + precision[..., None] * np.eye(len(decay)))
            change = inverse @ cross
            changes[bins, :, :used] = change.reshape(len(change), sent.shape[2], used, -1)
            explained[bins] = np.einsum("fum,fum->f", cross.conj(), change).real / cross.shape[2]
            unknowns[bins] = (1 - np.einsum("fuu->fu", inverse).real * precision).sum(1)
        # A correction counts as far as it explains more than chance would, as in `filters.prediction.wpe`.
        found, free = (moving_mean(values, self._band) for values in (explained, unknowns))
        trust = 1 - np.minimum(free / (found + TINY), 1) ** 2
        response = _as_response(changes * trust[:, None, None, None], stft, path.history + 1) * (self.scale / unit)
        self.path = replace(path, response=path.response + response)

    def correct_curve_and_clock(self) -> Generator[None, None, None]:
        """Take a Gauss–Newton step on the bends and the drift, at the microphone that hears the most echo."""
        path, stft = self.path, self.stft
        mic = int(np.square(path.response).sum((1, 2)).argmax())
        root, columns = np.sqrt(self._weights), []
        for knot in tuning.KNOTS:
            yield
            echo = self._analyse(path.convolved(path.hinge(self._aligned, knot), slice(mic, mic + 1)))
            columns.append(echo[..., 0] * (self._gains * root))
        # A delay of one sample turns each bin of the echo by its frequency. Its mean is already in the response.
        echo = self.echo[..., mic] * root
        delayed = echo * (-2j * np.pi * stft.freqs / stft.rate).astype(np.complex64)[:, None]
        times, evidence = stft.hop * np.arange(echo.shape[1]) + stft.length / 2, power(delayed).sum(0) + TINY
        middle = np.average(times, weights=evidence)
        columns += [delayed * ((times - middle) / times[-1]).astype(np.float32), echo]
        inputs = np.array(columns).reshape(len(columns), -1).view(np.float32)
        yield
        information = (inputs @ inputs.T).astype(float)
        gradient = inputs @ (self.error[..., mic] * root).ravel().view(np.float32)
        # A priori no step is much above 0.1, and that holds a bend which no sample reaches.
        step = np.linalg.solve(information + 100 * np.eye(len(columns)), gradient)
        anchor = self._start + middle
        # The response takes the latest gain, so that the next correction starts near 1.
        latest = np.average(self._gains, weights=evidence * np.exp((times - times[-1]) / stft.rate) + TINY)
        self.path = replace(
            path,
            lag=float(path.lag_at(anchor)),
            anchor=anchor,
            drift=path.drift + step[-2] / times[-1],
            bends=path.bends + step[:-2] / (1 + step[-1]),
            response=path.response * (1 + step[-1]) * (latest if latest > 0.01 else 1),
        )


def _as_response(filters: np.ndarray, stft: Stft, length: int) -> np.ndarray:
    """Turn (bins, played channels, taps, mics) filters over sub-frames into (mics, played channels, length) ones.

    Each tap is an impulse response, tapered by the correlation of the analysis and the synthesis window.
    """
    _, channels, taps, mics = filters.shape
    taper = np.r_[0, np.correlate(stft.window, stft.window, "full")]
    parts = np.tile(np.fft.irfft(filters.transpose(2, 3, 1, 0), stft.size), 2) * taper
    response = np.zeros((mics, channels, max(taps * stft.hop + len(taper), stft.size + length)))
    for tap, part in enumerate(parts):
        response[..., tap * stft.hop :][..., : len(taper)] += part
    return response[..., stft.size : stft.size + length]
