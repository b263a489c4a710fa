"""The peaks of the votes, and when each one dominates."""

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, power
from scfa.limits import MAX_SOURCES
from scfa.recording.screening import survey_spectra
from scfa.scene.directions import Candidates, grid_candidates
from scfa.scene.tracking import tuning
from scfa.scene.tracking.votes import SteeredResponse
from scfa.spectra.smoothing import moving_mean


def find_peaks(candidates: Candidates, tally: np.ndarray) -> np.ndarray:
    """Return the candidates at which the density of votes has a local maximum, from the highest down."""
    density = candidates.nearness @ tally
    close = candidates.nearness > tuning.SAME_PEAK
    summits = np.flatnonzero(density >= np.where(close, density, 0).max(1) * (1 - NEGLIGIBLE))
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
    nearness = np.sqrt(candidates.nearness[peaks])
    nearest = nearness.argmax(0)[favourites]
    support = nearness.max(0)[favourites] * weights
    votes = moving_mean(np.stack([(support * (nearest == k)).sum(0) for k in range(len(peaks))], axis=1), reach)
    total = moving_mean(weights.sum(0), reach)[:, None]
    wins = (votes >= votes.max(1, keepdims=True)) & (votes > tuning.LEAST_VOTES * total)
    return wins * np.minimum(total / (np.quantile(total, tuning.FULL_VOTES_QUANTILE) + TINY), 1)


def strongest_plane_waves(audio: np.ndarray, rate: float, positions: np.ndarray, count: int) -> np.ndarray:
    """Return the (count, mics) delays of the peaks in (mics, samples), in order of azimuth. Those that dominate win."""
    spectra, freqs = survey_spectra(audio, rate)
    candidates = grid_candidates(positions)
    floor = np.maximum(np.median(power(spectra[..., 0]), axis=1), tuning.LEAST_VOTING_POWER)
    favourites, weights = SteeredResponse(candidates, freqs, positions).vote(spectra, floor)
    peaks = find_peaks(candidates, np.bincount(favourites.ravel(), weights.ravel(), len(candidates.delays)))
    is_talker = dominance(candidates, peaks, favourites, weights).mean(0) > tuning.LEAST_TIME
    peaks = np.resize(peaks[np.argsort(~is_talker, kind="stable")], count)
    return candidates.delays[peaks[np.argsort(candidates.azimuths[peaks], kind="stable")]]
