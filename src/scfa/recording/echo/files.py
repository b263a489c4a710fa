"""Cancel the echo of a whole recording, once, into a temporary file."""

import tempfile
import weakref
from collections.abc import Generator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.recording.echo import tuning
from scfa.recording.echo.fit import Fit, refine
from scfa.recording.echo.residual import Suppressor
from scfa.recording.resampling import Samples, interpolate
from scfa.recording.screening import sounding
from scfa.recording.tuning import PIECE_NUMBERS
from scfa.tuning import BLOCK, STATISTICS_SECONDS, SUBFRAME


def cancel_echo(recorded: Samples, played: Samples) -> tuple[Samples, Samples]:
    """Return the microphones without the echo, and the playback delayed to when it reached them.

    One path serves a block, and is fitted to some seconds either side too. It starts from the last block's, and so
    follows a drift or a loudspeaker that is moved.
    """
    rate, mics = recorded.rate, len(recorded.names)
    suppressor = Suppressor(rate, SUBFRAME)
    hop, margin = suppressor.stft.hop, round(STATISTICS_SECONDS * rate)
    blocks = -(-recorded.length // round(BLOCK * rate))
    # The blocks are whole hops. The suppressor's output is one hop late, so one more is processed, and `read` skips
    # the first. Samples are stored as float32, of 4 bytes each.
    edges = hop * np.linspace(0, -(-recorded.length // hop) + 1, blocks + 1).astype(int)
    store = tempfile.SpooledTemporaryFile(4 * PIECE_NUMBERS)  # noqa: SIM115  (It lives as long as `read` does.)
    fit, lags = None, []
    for start, stop in pairwise(edges.tolist()):
        progress.advance("Cancelling the echo", start / recorded.length)
        first = max(start - margin, 0)
        fit = _converged(fit, recorded.read(first, min(stop + margin, recorded.length)), first, played)
        audio = recorded.padded(start, stop)
        echo = np.zeros_like(audio)
        if fit:
            # A muted microphone has no echo either.
            echo = fit.path.echo(played, start, stop) * sounding(audio, rate)
            suppressor.use(fit.residual)
            lags.append((start, fit.path.lag_at(start) + tuning.PATH_LEAD * rate))
        for at in range(0, stop - start, hop):
            store.write(suppressor.step(audio[:, at : at + hop], echo[:, at : at + hop]).T.astype(np.float32).tobytes())

    def read(start: int, stop: int) -> np.ndarray:
        store.seek(4 * mics * (start + hop))
        return np.frombuffer(store.read(4 * mics * (stop - start)), np.float32).reshape(-1, mics).T.astype(float, "C")

    weakref.finalize(read, store.close)
    return (replace(recorded, read=read), _delayed(played, *np.transpose(lags))) if lags else (recorded, played)


def _delayed(played: Samples, times: np.ndarray, lags: np.ndarray) -> Samples:
    """Delay the playback by the `lags` that were found at the samples `times`.

    If the lags hardly change, their mean in whole samples is used, which leaves the playback's samples as they are.
    """
    rows = list(range(len(played.names)))
    if np.ptp(lags) < tuning.PATH_LEAD * played.rate:
        lags = np.full_like(lags, round(lags.mean()))

    def read(start: int, stop: int) -> np.ndarray:
        samples = np.arange(start, stop)
        return interpolate(played, rows, samples - np.interp(samples, times, lags))

    return replace(played, read=read)


def _converged(fit: Fit | None, recorded: np.ndarray, start: int, played: Samples) -> Fit | None:
    """Correct a fit until that hardly lowers the error. The error has a floor, so this ends."""
    error_db = np.inf
    while (
        fit := _finished(refine(fit, recorded, start, played))
    ) and fit.error_db < error_db - tuning.LEAST_PROGRESS_DB:
        error_db = fit.error_db
    return fit


def _finished(steps: Generator[None, None, Fit | None]) -> Fit | None:
    """Run all the steps of a correction at once, and return its result."""
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value
