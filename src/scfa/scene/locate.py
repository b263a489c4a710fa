"""Count the talkers and find their directions, from the votes of `directions.SteeredResponse`."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, power
from scfa.fitting.segment import Guide
from scfa.limits import MAX_SOURCES
from scfa.model.steering import steering
from scfa.recording.screening import survey_spectra
from scfa.scene import tuning
from scfa.scene.directions import Candidates, SteeredResponse, blind_candidates, grid_candidates, measure_delays
from scfa.spectra.smoothing import moving_mean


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

    def guide(self, sources: int, reference: int, freqs: np.ndarray, whiten: np.ndarray, signs: np.ndarray) -> Guide:
        """Follow the strongest directions, in the order of their azimuths."""
        if (self.talkers if np.isnan(self.azimuths[0]) else len(self.azimuths)) < sources:
            azimuths = np.r_[self.azimuths, np.full(sources, np.nan)][:sources]
            return Guide(sources, reference, freqs, whiten, None, azimuths)
        order = np.argsort(self.azimuths[:sources], kind="stable")
        vectors = steering(self.delays[order] - self.delays[order, reference, None], freqs) * signs[:, None]
        return Guide(sources, reference, freqs, whiten, vectors, self.azimuths[order])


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


def locate(audio: np.ndarray, rate: float, positions: np.ndarray | None) -> Directions:
    """Find the directions in (mics, samples), given the (mics, 3) positions or none."""
    spectra, freqs = survey_spectra(audio, rate)
    if positions is None:
        delays, clarity = measure_delays(spectra, freqs, min(tuning.BLIND_BLOCK, spectra.shape[1]))
        candidates = blind_candidates(delays[np.argsort(-clarity, kind="stable")[: tuning.MOST_BLIND_CANDIDATES]])
    else:
        candidates = grid_candidates(positions)
    floor = np.median(power(spectra[..., 0]), axis=1)
    favourites, weights = SteeredResponse(candidates, freqs, positions).vote(
        spectra, np.maximum(floor, tuning.LEAST_VOTING_POWER)
    )
    peaks = find_peaks(candidates, np.bincount(favourites.ravel(), weights.ravel(), len(candidates.delays)))
    least = tuning.LEAST_TIME_BLIND if positions is None else tuning.LEAST_TIME
    is_talker = dominance(candidates, peaks, favourites, weights).mean(0) > least
    peaks = peaks[np.argsort(~is_talker, kind="stable")]
    return Directions(candidates.delays[peaks], candidates.azimuths[peaks], max(int(is_talker.sum()), 1))
