"""Follow the talkers' directions in a live signal, and give each talker an output to keep."""

from collections import deque

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, power
from scfa.scene.directions import grid_candidates
from scfa.scene.tracking import tuning
from scfa.scene.tracking.peaks import dominance, find_peaks
from scfa.scene.tracking.votes import SteeredResponse, blind_candidates, delay_nearness, measure_delays


class Tracker:
    """Takes a frame at a time.

    Attributes:
        delays: Each output's direction, (outputs, mics), in seconds. NaN while an output is free.
        azimuths: (outputs,), in degrees, or NaN.
        speaker: The output whose talker dominated the latest frame, or −1.
    """

    def __init__(self, outputs: int, mics: int, freqs: np.ndarray, positions: np.ndarray | None, frame: float) -> None:
        self._freqs = freqs
        self._frame = frame
        self._blind = positions is None
        unknown = blind_candidates(np.zeros((tuning.LIVE_BLIND_CANDIDATES, mics)))
        self._response = SteeredResponse(unknown if positions is None else grid_candidates(positions), freqs, positions)
        self._votes: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=round(tuning.TRACKING_MEMORY / frame))
        self._floor: np.ndarray | None = None
        self._frames = 0
        self._quiet = np.zeros(outputs)
        self._spoken = np.zeros(outputs)
        self.delays = np.full((outputs, mics), np.nan)
        self.azimuths = np.full(outputs, np.nan)
        self.speaker = -1

    def listen(self, spectra: np.ndarray) -> None:
        """Let a frame's (bins, sub-frames, mics) spectra vote. They should be near unit power."""
        level = power(spectra).mean((1, 2))
        # This follows the median: it steps up or down by the same factor.
        self._floor = (
            level
            if self._floor is None
            else self._floor * np.where(level > self._floor, tuning.FLOOR_STEP, 1 / tuning.FLOOR_STEP) + NEGLIGIBLE
        )
        if self._blind:
            self._add_candidate(spectra)
        self._votes.append(self._response.vote(spectra, self._floor))
        self._frames += 1

    def update(self) -> list[int]:
        """Count the votes. Return the outputs that now point in a new direction."""
        candidates = self._response.candidates
        favourites, weights = (np.hstack(part) for part in zip(*self._votes, strict=True))
        peaks = find_peaks(candidates, np.bincount(favourites.ravel(), weights.ravel(), len(candidates.delays)))
        wins = dominance(candidates, peaks, favourites, weights, reach=1) * self._frame / self._votes[-1][0].shape[1]
        seconds = wins.sum(0)
        latest = wins[-self._votes[-1][0].shape[1] :].sum(0)
        taken = np.flatnonzero(~np.isnan(self.delays[:, 0]))
        nearness = np.zeros((len(self.delays), len(candidates.delays)))
        if self._blind:
            nearness[taken] = delay_nearness(self.delays[taken], candidates.delays)
        else:
            nearness[taken] = candidates.nearness[self._distances(candidates.delays)[taken].argmin(1)]

        heard = (nearness[:, peaks] > tuning.SAME_TALKER) @ latest
        self.speaker = int(heard.argmax()) if heard.max() > tuning.HEARD else -1
        self._quiet = np.where(heard > tuning.HEARD, 0, self._quiet + self._frame)
        self._spoken += heard

        strong = seconds > tuning.TO_ARRIVE
        known = nearness[:, peaks].max(0) > tuning.SAME_TALKER
        # The strongest peak comes last, and so has the last word.
        for peak in peaks[strong & known][::-1]:
            self._follow(int(nearness[:, peak].argmax()), peak)
        # A direction that a talker has left keeps its votes for a while, so a new one must be sounding now.
        for k in np.flatnonzero(strong & ~known & (latest > tuning.HEARD)):
            if (output := self._output_for(candidates.delays[peaks[k]], seconds[k])) is not None:
                self._follow(output, peaks[k])
                self._quiet[output], self._spoken[output] = 0, seconds[k]
                return [output]
        return []

    def _follow(self, output: int, peak: int) -> None:
        candidates = self._response.candidates
        self.delays[output], self.azimuths[output] = candidates.delays[peak], candidates.azimuths[peak]

    def _distances(self, delays: np.ndarray) -> np.ndarray:
        return np.var(self.delays[:, None] - delays, axis=2)

    def _output_for(self, delays: np.ndarray, held: float) -> int | None:
        """Choose an output for a new direction that has dominated for `held` seconds.

        In this order: a free one, one that a reflection took, the nearest talker's if gone quiet, one long unused.
        """
        if (free := np.isnan(self.delays[:, 0])).any():
            return int(free.argmax())
        if self._spoken.min() < min(held / 2, tuning.TO_MOVE) and self._quiet[self._spoken.argmin()] > tuning.MOVED:
            return int(self._spoken.argmin())
        nearest = int(self._distances(delays[None]).argmin())
        if held > tuning.TO_MOVE and self._quiet[nearest] > tuning.MOVED:
            return nearest
        return int(self._quiet.argmax()) if held > tuning.TO_DISPLACE and self._quiet.max() > tuning.LEFT else None

    def _add_candidate(self, spectra: np.ndarray) -> None:
        """Without geometry, let the frame's own delays replace the oldest candidate."""
        delays = measure_delays(spectra, self._freqs, spectra.shape[1])[0]
        slot = self._frames % tuning.LIVE_BLIND_CANDIDATES
        candidates = (
            self._response.candidates.delays if self._frames else delays.repeat(tuning.LIVE_BLIND_CANDIDATES, 0)
        )
        candidates[slot] = delays
        for favourites, weights in self._votes:
            weights[favourites == slot] = 0
        self._response = SteeredResponse(blind_candidates(candidates), self._freqs, None)
