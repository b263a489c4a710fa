"""Correct an echo path by weighted least squares, in steps short enough to take between a live signal's hops.

The criterion is that of WPE: each time-frequency bin is weighted by the inverse of the error's local power, which is
the maximum likelihood for local speech of unknown variance. So both ends may talk at once, with no double-talk
detector.

The functions are generators, and each `yield` ends one step.
"""

from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from scfa.compute.numerics import TINY, TINY_UNSCALED, from_db, mean_power, power
from scfa.errors import name_channels, warn
from scfa.filters.prediction import beyond_chance
from scfa.model.covariance import adjoint
from scfa.recording.echo import tuning
from scfa.recording.echo.lag import find_drift, find_lag
from scfa.recording.echo.path import EchoPath
from scfa.recording.echo.residual import Residual, gain_evidence
from scfa.recording.foreign import are_alike
from scfa.recording.resampling import Samples
from scfa.spectra.smoothing import bins_within, blur, moving_mean
from scfa.spectra.stft import Stft
from scfa.tuning import (
    ARRAY_DELAY,
    EMPTY_DB,
    HARMONIC_SPACING,
    PHRASE,
    QUIET_FRAME,
    SPEECH_RANGE_DB,
    SUBFRAME,
    SYLLABLE,
    TURN,
)

# The regression is solved in this many groups of bins, one to a step, so that no step holds a live signal up.
_GROUPS = 12


class Fit(NamedTuple):
    """The result of one correction.

    Attributes:
        path: The corrected path.
        residual: The residual echo that it leaves.
        error_db: The mean level of the error before the correction.
        span: The samples that it was fitted to.
    """

    path: EchoPath
    residual: Residual
    error_db: float
    span: range


def refine(fit: Fit | None, recorded: np.ndarray, start: int, played: Samples) -> Generator[None, None, Fit | None]:
    """Find a path or correct one, given the (mics, samples) that were `recorded` from sample `start`.

    Where nothing is played, or no echo is found, the fit stays as it is.
    """
    stop = start + recorded.shape[1]
    sent = played.padded(start, stop)
    silent_below = from_db(-EMPTY_DB) ** 0.5 * (fit.path.peak if fit else 0)
    if not np.ptp(recorded, axis=1).any() or np.ptp(sent, axis=1).max() <= silent_below:
        return fit
    path = _acquired(fit.path if fit else None, recorded, start, played, abs(sent).max())
    yield
    if path is None:
        return None
    window = _Window(path, recorded, start, played)
    yield from window.compare()
    error_db = window.error_db
    yield from window.correct_response()
    yield from window.compare()
    yield from window.correct_curve_and_clock()
    residual = Residual.measure(window.error + window.offset, window.echo, window.stft, window.scale)
    if fit and path is fit.path and len(fit.span) > TURN * played.rate:
        residual = _with_limited_leakage(residual, fit, (stop - fit.span.stop) / played.rate)
    return Fit(window.path, residual, error_db, range(start, stop))


def _with_limited_leakage(residual: Residual, earlier: Fit, seconds: float) -> Residual:
    """Limit how far the leakage has grown since an earlier fit. Double talk inflates it, so it may double in a turn."""
    growth = 2 ** min(seconds / TURN, 1)
    # A leakage of 0 could never grow, so the model's own error is added as time passes.
    floor = tuning.MODEL_ERROR / tuning.RESIDUAL_MARGIN * (seconds > 0)
    return replace(residual, leakage=np.minimum(residual.leakage, growth * (earlier.residual.leakage + floor)))


def _acquired(path: EchoPath | None, recorded: np.ndarray, start: int, played: Samples, peak: float) -> EchoPath | None:
    """Return the path to correct: the present one, or an empty one at the lag and the drift that are found now.

    A path is started anew if it cannot explain the echo, as after a lost buffer. With no echo and no path, it is None.
    """
    loudest = recorded[[recorded.var(1).argmax()]]
    lag, middle = find_lag(loudest, start, played), start + recorded.shape[1] // 2
    lead = round(tuning.PATH_LEAD * played.rate)
    if lag is None:
        return path
    sent = played.padded(start - lag, start - lag + recorded.shape[1])
    drift, is_sure = find_drift(loudest, sent, played.rate)
    if path and abs(lag - lead - path.lag_at(middle)) < lead:
        # A drift that was found from a first word may be wrong by more than its corrections can repair.
        if not is_sure or abs(drift - path.drift) < tuning.DRIFT_ERROR:
            return path
    elif abs(lag) < ARRAY_DELAY * played.rate and any(
        are_alike(np.array([own, loudest[0]]), played.rate) for own in sent
    ):
        warn(
            f"The playback on {name_channels(*played.names)} seems to be a microphone, so nothing is cancelled. "
            "Check the order of the channels."
        )
        return path
    taps = np.zeros((len(recorded), len(played.names), round(tuning.PATH_LENGTH * played.rate)))
    return EchoPath(lag - lead, middle, drift, peak, np.zeros(len(tuning.KNOTS)), taps)


class _Window:
    """Some seconds of the microphones, and a path's error there. The spectra are divided by `scale`."""

    def __init__(self, path: EchoPath, recorded: np.ndarray, start: int, played: Samples) -> None:
        self.path, self.stft, self.scale = path, Stft.lasting(SUBFRAME, played.rate), recorded.std(1).max()
        self._start, self._means = start, recorded.mean(1, keepdims=True)
        self._centred = self._analyse(recorded - self._means)
        self._aligned = path.aligned(played, start - path.history, start + recorded.shape[1])
        self._band = bins_within(HARMONIC_SPACING, self.stft.freqs)

    def _analyse(self, signals: np.ndarray) -> np.ndarray:
        return self.stft.analyse_within((signals / self.scale).astype(np.float32))

    def compare(self) -> Generator[None, None, None]:
        """Compute the `echo`, its gain in each sub-frame, the `error`, and each time-frequency bin's weight."""
        yield
        samples = self.path.convolved(self.path.shaped(self._aligned))
        # Whatever mean the echo does not explain is the microphones' own offset.
        means = samples.mean(1, keepdims=True)
        self.offset = self._analyse((self._means - means).repeat(self.stft.length, 1))
        self._recorded = self._centred + self._analyse(means.repeat(self.stft.length, 1))
        echo = self._analyse(samples)
        yield
        yield from self._track_gains(echo)
        self.echo = echo * self._gains[:, None]
        self.error = self._recorded - self.echo
        # The weight is the inverse of the error's local variance. That is at least the model's own error on the echo
        # and, so that no quiet or empty bin dominates the fit, on a quiet frame. The samples have unit variance.
        quiet = QUIET_FRAME * (mean_power(self._recorded).mean(1, keepdims=True) + from_db(-SPEECH_RANGE_DB))
        floor = tuning.MODEL_ERROR * (mean_power(self.echo) + quiet)
        self._weights = 1 / (blur(blur(mean_power(self.error), 0), 1) + floor)

    def _track_gains(self, echo: np.ndarray) -> Generator[None, None, None]:
        """Estimate the gain of the (bins, sub-frames, mics) predicted echo in each sub-frame: the volume."""
        self._gains = np.ones(echo.shape[1], np.float32)
        hops = self.stft.rate / self.stft.hop
        # The bins' weights depend on the gains, so the estimate is made a second time with the first one's.
        for _ in range(2):
            evidence = gain_evidence(self._recorded, echo, self._gains, mean_power(echo).mean(1, keepdims=True))
            # The gain over a syllable has that over a phrase as its prior, and that has 1. So each falls back to the
            # next where little is played.
            gains = np.ones(echo.shape[1])
            for reach in round(PHRASE * hops), round(SYLLABLE / 2 * hops):
                products, powers = (moving_mean(sums, reach) * (2 * reach + 1) for sums in evidence)
                gains = (products + tuning.GAIN_PRIOR * gains) / (powers + tuning.GAIN_PRIOR)
            self._gains = gains.astype(np.float32)
            yield

    @property
    def error_db(self) -> float:
        """The mean over the time-frequency bins of the error's variance in dB, which the fit minimises."""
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
            changes[bins, :, :used], explained[bins], unknowns[bins] = self._regress(
                bins, past[bins, ..., :used], ratio[bins]
            )
        # Least squares explains some of any error by chance: with these weights, about 1 for each effective unknown.
        trust = beyond_chance(*(moving_mean(values, self._band) for values in (explained, unknowns)))
        response = _as_response(changes * trust[:, None, None, None], stft, path.history + 1) * (self.scale / unit)
        self.path = replace(path, response=path.response + response)

    def _regress(self, bins: slice, past: np.ndarray, prior: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Solve h = (XᴴWX + P)⁻¹ XᴴWe in some bins, where e is the error, W the weights and P the prior precision.

        Args:
            bins: The bins to solve.
            past: X, the (bins, sub-frames, played channels, taps) past of the loudspeaker.
            prior: (bins,): the prior variance of all the taps together.

        Returns:
            The (bins, played channels, taps, mics) filters h; the weighted power that they explain in each bin; and
            the effective number of unknowns in each bin, which is the trace of I − (XᴴWX + P)⁻¹ P.
        """
        channels, taps = past.shape[2:]
        # The prior variance falls exponentially, to the model's own error at the end of the path. That is slower than
        # in a typical room, since a prior that is too tight leaves echo, and one that is too loose costs little.
        seconds = np.arange(taps) * self.stft.hop / self.stft.rate
        decay = np.tile(tuning.MODEL_ERROR ** (seconds / tuning.PATH_LENGTH), channels)
        precision = decay.sum() / (prior[:, None] * decay)
        root = np.sqrt(self._weights[bins])[..., None]
        inputs = past.reshape(*root.shape[:2], -1) * (root * self._gains[:, None])
        transposed = adjoint(inputs)
        cross = transposed @ (self.error[bins] * root)
        inverse = np.linalg.inv((transposed @ inputs) + precision[..., None] * np.eye(len(decay)))
        change = inverse @ cross
        explained = np.einsum("fum,fum->f", cross.conj(), change).real / cross.shape[2]
        unknowns = (1 - np.einsum("fuu->fu", inverse).real * precision).sum(1)
        return change.reshape(len(change), channels, taps, -1), explained, unknowns

    def correct_curve_and_clock(self) -> Generator[None, None, None]:
        """Take a Gauss–Newton step on the bends and the drift, at the microphone that hears the most echo.

        The columns of the Jacobian are the weighted echo's derivatives by each bend, by the drift, and by a common
        gain. So the last two entries of the step are the drift's and the gain's.
        """
        path, stft = self.path, self.stft
        mic = int(np.square(path.response).sum((1, 2)).argmax())
        root, columns = np.sqrt(self._weights), []
        for knot in tuning.KNOTS:
            yield
            echo = self._analyse(path.convolved(path.hinge(self._aligned, knot), slice(mic, mic + 1)))
            columns.append(echo[..., 0] * (self._gains * root))
        # The derivative by a delay in samples is the echo times −2πi f / rate. A drift is a delay that grows with
        # time, which is counted from the weighted middle of the window since the response holds the mean delay.
        echo = self.echo[..., mic] * root
        delayed = echo * (-2j * np.pi * stft.freqs / stft.rate).astype(np.complex64)[:, None]
        times, evidence = stft.hop * np.arange(echo.shape[1]) + stft.length / 2, power(delayed).sum(0) + TINY
        middle = np.average(times, weights=evidence)
        columns += [delayed * ((times - middle) / times[-1]).astype(np.float32), echo]
        inputs = np.array(columns).reshape(len(columns), -1).view(np.float32)
        yield
        information = (inputs @ inputs.T).astype(float)
        gradient = inputs @ (self.error[..., mic] * root).ravel().view(np.float32)
        step = np.linalg.solve(information + np.eye(len(columns)) / tuning.STEP_PRIOR**2, gradient)
        anchor = self._start + middle
        # The response takes the gain of about the latest phrase, so that the next correction starts near 1. It does
        # not take that of a muted loudspeaker, which would erase it.
        latest = np.average(self._gains, weights=evidence * np.exp((times - times[-1]) / stft.rate / PHRASE) + TINY)
        is_muted = latest < from_db(-SPEECH_RANGE_DB) ** 0.5
        self.path = replace(
            path,
            lag=float(path.lag_at(anchor)),
            anchor=anchor,
            drift=path.drift + step[-2] / times[-1],
            bends=path.bends + step[:-2] / (1 + step[-1]),
            response=path.response * (1 + step[-1]) * (1 if is_muted else latest),
        )


def _as_response(filters: np.ndarray, stft: Stft, length: int) -> np.ndarray:
    """Convert (bins, played channels, taps, mics) filters over sub-frames into (mics, played channels, length) ones.

    Each tap is an impulse response, tapered by the correlation of the analysis and the synthesis window.
    """
    _, channels, taps, mics = filters.shape
    taper = np.r_[0, np.correlate(stft.window, stft.window, "full")]
    parts = np.tile(np.fft.irfft(filters.transpose(2, 3, 1, 0), stft.size), 2) * taper
    response = np.zeros((mics, channels, max(taps * stft.hop + len(taper), stft.size + length)))
    for tap, part in enumerate(parts):
        response[..., tap * stft.hop :][..., : len(taper)] += part
    return response[..., stft.size : stft.size + length]
