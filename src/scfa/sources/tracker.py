"""Follow the talkers' directions in a live signal, and give each talker an output to keep."""

from collections import deque

import numpy as np

from scfa.sources.directions import Ballot, blind_candidates, delay_nearness, grid_candidates, measure_delays
from scfa.sources.locate import dominance, find_peaks
from scfa.spectra.stft import power

_MEMORY = 2.5  # seconds of votes
# The seconds for which a direction must have dominated to take a free output, or that of a talker who has gone quiet.
_TO_ARRIVE, _TO_MOVE, _TO_DISPLACE = 0.08, 0.15, 0.8
# The seconds of quiet after which a talker may have moved, or left.
_MOVED, _LEFT = 0.6, 3.0
_HEARD = 0.01  # seconds of a frame
_SAME_TALKER = 0.02
_BLIND_CANDIDATES = 48


class Tracker:
    """Takes a frame at a time.

    Attributes:
        delays: Each output's direction, (outputs, mics), in seconds. NaN while an output is free.
        azimuths: (outputs,), in degrees, or NaN.
        speaker: The output whose talker dominated the latest frame, or −1.
    """

    def __init__(self, outputs: int, mics: int, freqs: np.ndarray, positions: np.ndarray | None, frame: float) -> None:
        self._freqs, self._frame, self._blind = freqs, frame, positions is None
        unknown = blind_candidates(np.zeros((_BLIND_CANDIDATES, mics)))
        self._ballot = Ballot(unknown if positions is None else grid_candidates(positions), freqs, positions)
        self._votes: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=round(_MEMORY / frame))
        self._floor: np.ndarray | None = None
        self._frames, self._quiet, self._spoken = 0, np.zeros(outputs), np.zeros(outputs)
        self.delays, self.azimuths, self.speaker = np.full((outputs, mics), np.nan), np.full(outputs, np.nan), -1

    def listen(self, spectra: np.ndarray) -> None:
        """Let a frame's (bins, sub-frames, mics) spectra vote. They should be near unit power."""
        level = power(spectra).mean((1, 2))
        # This follows the median: it steps up or down by the same factor.
        self._floor = (
            level if self._floor is None else self._floor * np.where(level > self._floor, 1.2, 1 / 1.2) + 1e-12
        )
        if self._blind:
            self._nominate(spectra)
        self._votes.append(self._ballot.vote(spectra, self._floor))
        self._frames += 1

    def update(self) -> list[int]:
        """Count the votes. Return the outputs that now point in a new direction."""
        candidates = self._ballot.candidates
        favourites, weights = (np.hstack(part) for part in zip(*self._votes, strict=True))
        peaks = find_peaks(candidates, np.bincount(favourites.ravel(), weights.ravel(), len(candidates.delays)))
        wins = dominance(candidates, peaks, favourites, weights, reach=1) * self._frame / self._votes[-1][0].shape[1]
        seconds, latest = wins.sum(0), wins[-self._votes[-1][0].shape[1] :].sum(0)
        taken = np.flatnonzero(~np.isnan(self.delays[:, 0]))
        pull = np.zeros((len(self.delays), len(candidates.delays)))
        if self._blind:
            pull[taken] = delay_nearness(self.delays[taken], candidates.delays)
        else:
            pull[taken] = candidates.nearness[self._distances(candidates.delays)[taken].argmin(1)]

        heard = (pull[:, peaks] > _SAME_TALKER) @ latest
        self.speaker = int(heard.argmax()) if heard.max() > _HEARD else -1
        self._quiet = np.where(heard > _HEARD, 0, self._quiet + self._frame)
        self._spoken += heard

        strong, known = seconds > _TO_ARRIVE, pull[:, peaks].max(0) > _SAME_TALKER
        # The strongest peak comes last, and so has the last word.
        for peak in peaks[strong & known][::-1]:
            self._follow(int(pull[:, peak].argmax()), peak)
        # A direction that a talker has left keeps its votes for a while, so a new one must be sounding now.
        for k in np.flatnonzero(strong & ~known & (latest > _HEARD)):
            if (output := self._output_for(candidates.delays[peaks[k]], seconds[k])) is not None:
                self._follow(output, peaks[k])
                self._quiet[output], self._spoken[output] = 0, seconds[k]
                return [output]
        return []

    def _follow(self, output: int, peak: int) -> None:
        candidates = self._ballot.candidates
        self.delays[output], self.azimuths[output] = candidates.delays[peak], candidates.azimuths[peak]

    def _distances(self, delays: np.ndarray) -> np.ndarray:
        return np.var(self.delays[:, None] - delays, axis=2)

    def _output_for(self, delays: np.ndarray, held: float) -> int | None:
        """Choose an output for a new direction that has dominated for `held` seconds.

        In this order: a free one, one that a reflection took, the nearest talker's if gone quiet, one long unused.
        """
        if (free := np.isnan(self.delays[:, 0])).any():
            return int(free.argmax())
        if self._spoken.min() < min(held / 2, _TO_MOVE) and self._quiet[self._spoken.argmin()] > _MOVED:
            return int(self._spoken.argmin())
        nearest = int(self._distances(delays[None]).argmin())
        if held > _TO_MOVE and self._quiet[nearest] > _MOVED:
            return nearest
        return int(self._quiet.argmax()) if held > _TO_DISPLACE and self._quiet.max() > _LEFT else None

    def _nominate(self, spectra: np.ndarray) -> None:
        """Without geometry, let the frame's own delays replace the oldest candidate."""
        delays, slot = measure_delays(spectra, self._freqs, spectra.shape[1])[0], self._frames % _BLIND_CANDIDATES
        candidates = self._ballot.candidates.delays if self._frames else delays.repeat(_BLIND_CANDIDATES, 0)
        candidates[slot] = delays
        for favourites, weights in self._votes:
            weights[favourites == slot] = 0
        self._ballot = Ballot(blind_candidates(candidates), self._freqs, None)
