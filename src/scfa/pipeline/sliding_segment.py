"""The segment of a live signal, and the model that is fitted to it a few bins at a time."""

import numpy as np

from scfa.filters.wiener import SpatialModel
from scfa.model.covariance import Factors, Objective, mean_diagonal
from scfa.pipeline.enhance import SPILL
from scfa.pipeline.room import learn_room
from scfa.pipeline.segment import SHARED_ACTIVITY, Guide, fit_ready_covariances, normalise
from scfa.solver.driver import solve
from scfa.sources.alignment import power_shares, whitener
from scfa.sources.directions import steering
from scfa.sources.start import ratf_from_shares, starting_point
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.spectra.timing import frame_of_subframes

FRAMES = 32
_STEPS = 2
# The frames that each talker keeps in the segment however long the pause, and those that outlast a move.
_RESERVED, _KEPT_AFTER_MOVE = 3, 5


class SlidingSegment:
    """Holds the latest frames, and a few older ones for each talker who has been quiet since.

    Attributes:
        reference: The reference microphone.
        ratf: (bins, mics, sources).
        noise: (bins, 1).
        powers: (bins, FRAMES, sources + 1), of which the frames that `slots` lists are in use.
        coherence: (bins, mics, mics).
        background: The steady noise, (bins, mics, mics).
        spectra: (bins, FRAMES, sub-frames, mics).
        times: (FRAMES,), in seconds.
        slots: The frames in use, from the oldest.
        active: (sources,): whether each has a talker.
    """

    def __init__(
        self, freqs: np.ndarray, mics: int, sources: int, per_frame: int, reference: int, diffuse: np.ndarray | None
    ) -> None:
        bins = len(freqs)
        self._freqs, self._diffuse, self.reference = freqs, diffuse, reference
        self.spectra = np.zeros((bins, FRAMES, per_frame, mics), complex)
        self._tail = np.zeros_like(self.spectra)
        self._shares = np.zeros((bins, FRAMES, sources))
        self._speakers, self.times = np.full(FRAMES, -1), np.zeros(FRAMES)
        self.slots: list[int] = []
        self.active, self._new = np.zeros(sources, bool), np.zeros((bins, sources), bool)
        self._steering = np.ones((bins, mics, sources), complex)
        self.ratf, self.noise = self._steering.copy(), np.zeros((bins, 1))
        self.powers = np.zeros((bins, FRAMES, sources + 1))
        self.coherence = np.tile(np.eye(mics, dtype=complex), (bins, 1, 1)) if diffuse is None else diffuse + 0j
        self.background = np.zeros((bins, mics, mics), complex)
        self._whiten = whitener(self.coherence)
        self.model = self._spatial_model(slice(None))

    @property
    def factors(self) -> Factors:
        """The current fit."""
        return Factors(self.ratf, self.powers[:, self.slots], self.noise)

    def add(self, spectra: np.ndarray, tail: np.ndarray, powers: np.ndarray, speaker: int, time: float) -> None:
        """Slide on by a frame, given its spectra, what WPE removed, its (bins, sources + 1) PSDs and who dominates."""
        if len(self.slots) == FRAMES:
            held = np.bincount(self._speakers + 1)
            self.slots.remove(next(slot for slot in self.slots if held[self._speakers[slot] + 1] > _RESERVED))
        slot = min(set(range(FRAMES)) - set(self.slots))
        self.slots.append(slot)
        self.spectra[:, slot], self._tail[:, slot], self.powers[:, slot] = spectra, tail, powers
        self._speakers[slot], self.times[slot] = speaker, time
        frame = Factors(self.ratf, powers[:, None], self.noise)
        self._shares[:, slot] = power_shares(frame, mean_diagonal(self.background))[:, 0]

    def point(self, source: int, delays: np.ndarray) -> None:
        """Start a source afresh from a direction. If its talker has moved, the frames from before are dropped."""
        if self.active[source]:
            others = [slot for slot in self.slots[:-_KEPT_AFTER_MOVE] if self._speakers[slot] not in (-1, source)]
            self.slots = others[-_RESERVED:] + self.slots[-_KEPT_AFTER_MOVE:]
        self._steering[..., source] = steering((delays - delays[self.reference])[None], self._freqs)[..., 0]
        self.ratf[..., source] = self._steering[..., source]
        self.active[source] = self._new[:, source] = True
        self._refresh(slice(None))

    def fit(self, bins: slice, objective: Objective, has_tail: bool) -> None:
        """Take a few steps in some bins, from the activity that the last fit found in them and their neighbours."""
        spectra, tail = (
            part[bins, self.slots].reshape(len(self.ratf[bins]), -1, self.ratf.shape[1])
            for part in (self.spectra, self._tail)
        )
        level, per_frame = normalise(spectra), self.spectra.shape[2]
        removed = tail / np.sqrt(level)[:, None, None] if has_tail else None
        diffuse = None if self._diffuse is None else self._diffuse[bins]
        room = learn_room(spectra, removed, frame_of_subframes(spectra.shape[1], per_frame), self._freqs, diffuse)
        cpsd = fit_ready_covariances(spectra, per_frame, objective)
        active = np.flatnonzero(self.active)
        problem = room.pose(cpsd, len(active), self.reference, objective)
        if self._new[bins].any():
            start = starting_point(problem, self.ratf[bins][..., active])
        else:
            reach = bins_within(SHARED_ACTIVITY, self._freqs)
            first = max(bins.start - reach, 0)
            shares = moving_mean(self._shares[first : bins.stop + reach, self.slots][..., active], reach)
            shares = shares[bins.start - first :][: len(cpsd)]
            start = starting_point(problem, ratf_from_shares(cpsd, shares, self.reference), shares)
        fitted = solve(problem, start, max_steps=_STEPS).factors
        rows, slots = np.arange(len(self.ratf))[bins, None, None], np.array(self.slots)[:, None]
        self._shares[rows, slots, active] = power_shares(fitted, room.steady)
        fitted = fitted.scaled(level)
        self.powers[rows, slots, np.r_[active, -1]] = fitted.powers
        self.ratf[bins][..., active], self.noise[bins], self._new[bins] = fitted.ratf, fitted.noise, False
        self.coherence[bins], self.background[bins] = room.coherence, room.background * level[:, None, None]
        self._refresh(bins)

    def align(self) -> None:
        """Give the sources the same order in every bin, that of their directions."""
        active = np.flatnonzero(self.active)
        if len(active) < 2:
            return
        factors = Factors(self.ratf[..., active], self.powers[:, self.slots][..., np.r_[active, -1]], self.noise)
        guide = Guide(len(active), self.reference, self._freqs, self._whiten, self._steering[..., active], np.empty(0))
        order = active[guide.order(factors, mean_diagonal(self.background))]
        moved = np.flatnonzero((order != active).any(1))
        for array in self.ratf, self.powers, self._shares:
            array[np.ix_(moved, np.arange(array.shape[1]), active)] = np.take_along_axis(
                array[moved], order[moved, None], 2
            )
        self._refresh(moved)

    def _refresh(self, bins: slice | np.ndarray) -> None:
        """Bring the filters' model up to date in some bins. Its RATFs and coherence are views of this object's own."""
        fresh = self._spatial_model(bins)
        self.model.steady[bins], self.model.shapes[bins] = fresh.steady, fresh.shapes

    def _spatial_model(self, bins: slice | np.ndarray) -> SpatialModel:
        factors = Factors(self.ratf[bins], self.powers[bins], self.noise[bins])
        return SpatialModel.of(factors, self.coherence[bins], self.background[bins], SPILL / len(self.active))
