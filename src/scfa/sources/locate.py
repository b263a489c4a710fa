"""Count the talkers and find their directions, from the votes of `directions.Ballot`."""

from dataclasses import dataclass

import numpy as np

from scfa.limits import MAX_SOURCES
from scfa.sources.directions import Ballot, Candidates, blind_candidates, grid_candidates, measure_delays
from scfa.spectra.smoothing import moving_mean
from scfa.spectra.stft import Stft, power

SUBFRAME = 0.064
# The share of the time for which a direction must dominate to be a talker. Blind candidates give more ghosts.
_LEAST_TIME, _LEAST_TIME_BLIND = 0.012, 0.05
_MOST_BLIND_CANDIDATES = 200
_SAME_PEAK = 0.3


@dataclass(frozen=True)
class Directions:
    """The peaks of the vote: first the talkers, then the lesser peaks, each from the strongest down.

    Attributes:
        delays: (peaks, mics), in seconds.
        azimuths: (peaks,), in degrees, or NaN without geometry.
        talkers: How many of the peaks are talkers.
    """

    delays: np.ndarray
    azimuths: np.ndarray
    talkers: int


def find_peaks(candidates: Candidates, tally: np.ndarray) -> np.ndarray:
    """Return the candidates at which the density of votes has a local maximum, from the highest down."""
    density, close = candidates.nearness @ tally, candidates.nearness > _SAME_PEAK
    summits = np.flatnonzero(density >= np.where(close, density, 0).max(1) * (1 - 1e-9))
    peaks: list[int] = []
    for summit in summits[np.lexsort((-tally[summits], -density[summits].astype(np.float32)))]:
        if not close[summit, peaks].any() and len(peaks) < MAX_SOURCES + 2:
            peaks.append(summit)
    return np.array(peaks)


def dominance(
    candidates: Candidates, peaks: np.ndarray, favourites: np.ndarray, weights: np.ndarray, reach: int = 2
) -> np.ndarray:
    """Return, for each sub-frame and peak, whether the peak holds the most votes within `reach` sub-frames.

    A win counts for less than 1 where there are few votes.
    A wall's reflection can make as high a peak as a quiet talker, but it never wins: its talker is always louder.
    """
    pull = np.sqrt(candidates.nearness[peaks])
    nearest, support = pull.argmax(0)[favourites], pull.max(0)[favourites] * weights
    votes = moving_mean(np.stack([(support * (nearest == k)).sum(0) for k in range(len(peaks))], axis=1), reach)
    total = moving_mean(weights.sum(0), reach)[:, None]
    wins = (votes >= votes.max(1, keepdims=True)) & (votes > 0.25 * total)
    return wins * np.minimum(total / (np.quantile(total, 0.7) + 1e-30), 1)


def voting_spectra(audio: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the spectra that directions are found in, with the channels at equal power, and their frequencies."""
    stft = Stft.lasting(SUBFRAME, rate, overlap=2)
    return stft.analyse((audio / (audio.std(1, keepdims=True) + 1e-30)).astype(np.float32)), stft.freqs


def locate(audio: np.ndarray, rate: float, positions: np.ndarray | None) -> Directions:
    """Find the directions in (mics, samples), given the (mics, 3) positions or none."""
    spectra, freqs = voting_spectra(audio, rate)
    if positions is None:
        delays, clarity = measure_delays(spectra, freqs, min(3, spectra.shape[1]))
        candidates = blind_candidates(delays[np.argsort(-clarity, kind="stable")[:_MOST_BLIND_CANDIDATES]])
    else:
        candidates = grid_candidates(positions)
    floor = np.median(power(spectra[..., 0]), axis=1)
    favourites, weights = Ballot(candidates, freqs, positions).vote(spectra, np.maximum(floor, 1e-7))
    peaks = find_peaks(candidates, np.bincount(favourites.ravel(), weights.ravel(), len(candidates.delays)))
    least = _LEAST_TIME_BLIND if positions is None else _LEAST_TIME
    is_talker = dominance(candidates, peaks, favourites, weights).mean(0) > least
    peaks = peaks[np.argsort(~is_talker, kind="stable")]
    return Directions(candidates.delays[peaks], candidates.azimuths[peaks], max(int(is_talker.sum()), 1))
