"""Find whether a played signal reaches some microphones, how late, and on what clock."""

import numpy as np

from scfa.compute.numerics import TINY, TINY_UNSCALED
from scfa.recording.alignment import Excerpts
from scfa.recording.echo import tuning
from scfa.recording.resampling import Samples
from scfa.recording.tuning import LAG_BAND, LONGEST_LATENCY
from scfa.spectra.stft import fast_length
from scfa.tuning import STATISTICS_SECONDS


def find_lag(recorded: np.ndarray, start: int, played: Samples) -> int | None:
    """Return the samples by which the echo follows the playback, or None if there is no echo.

    The (mics, samples) are `recorded` from sample `start`. The squared correlations of several excerpts are summed,
    each with the phase transform (Knapp and Carter, IEEE TASSP 24(4), 1976), so that no drift cancels the peak.
    """
    rate, count = played.rate, recorded.shape[1]
    # Either channel may be the late one.
    reach = round(LONGEST_LATENCY * rate)
    size = min(round(STATISTICS_SECONDS * rate), count)
    length = fast_length(size + 2 * reach)
    freqs = np.fft.rfftfreq(length, 1 / rate)
    in_band = (freqs > LAG_BAND[0]) & (freqs < LAG_BAND[1])
    total = np.zeros(2 * reach + 1)
    for first in np.linspace(0, count - size, -(-count // size)).astype(int).tolist():
        sent = np.diff(played.padded(start + first - reach, start + first + size + reach))
        # The taper keeps an excerpt's own edges from correlating. The fourth root leaves its middle nearly flat.
        received = np.diff(recorded[:, first : first + size]) * np.hanning(size - 1) ** 0.25
        cross = np.fft.rfft(sent, length)[:, None] * np.fft.rfft(received, length).conj()
        correlations = np.fft.irfft(cross * in_band / (abs(cross) + TINY_UNSCALED), length)[..., : len(total)]
        total += np.square(correlations).sum((0, 1))
    # Index 0 is the longest lag. The peak is measured against the lags around it.
    peak = int(total.argmax())
    near = total[max(peak - reach // 2, 0) : peak + reach // 2]
    return reach - peak if peak_height(near) > tuning.SURE_LAG else None


def peak_height(squares: np.ndarray) -> float:
    """Return how far the greatest of some values lies above their mean, in standard deviations."""
    return float((squares.max() - squares.mean()) / (squares.std() + TINY))


def find_drift(recorded: np.ndarray, aligned: np.ndarray, rate: int) -> tuple[float, bool]:
    """Return by how much the lag grows with each sample, and whether that drift is significant.

    It takes the (mics, samples) that were `recorded`, and the playback in step with them.
    """
    both = np.vstack([aligned / (aligned.std() + TINY_UNSCALED), recorded / (recorded.std() + TINY_UNSCALED)])
    rows = list(range(len(both)))
    excerpts = Excerpts(Samples.of(both, rate), 0, both.shape[1])
    pairs = excerpts.pairs(rows[: len(aligned)], rows[len(aligned) :])
    return pairs.best_drift, bool(pairs.drift)
