"""The segment of a live signal, and the model that is fitted to it a few bins at a time."""

import numpy as np

from scfa.filters.wiener import SpatialModel, spill_among
from scfa.fitting.alignment import power_shares, whitener
from scfa.fitting.room import learn_room
from scfa.fitting.segment import Guide, fit_ready_covariances, normalise
from scfa.fitting.start import neighbours_shares, restart, starting_point
from scfa.methods.live import tuning
from scfa.model.covariance import Factors, Objective, mean_diagonal
from scfa.model.steering import steering
from scfa.solver.driver import solve
from scfa.spectra.timing import frame_of_subframes


class LiveSegment:
    """Holds the latest frames, and a few older ones for each talker who has been quiet since.

    Attributes:
        reference: The reference microphone.
        ratf: (bins, mics, sources).
        noise: (bins, 1).
        powers: (bins, frames, sources + 1), of which those that `slots` lists are in use.
        coherence: (bins, mics, mics).
        background: The steady noise, (bins, mics, mics).
        spectra: (bins, frames, sub-frames, mics).
        times: (frames,), in seconds.
        slots: The frames in use, from the oldest.
        active: (sources,): whether each has a talker.
    """

    def __init__(
        self, freqs: np.ndarray, mics: int, sources: int, per_frame: int, reference: int, diffuse: np.ndarray | None
    ) -> None:
        bins = len(freqs)
        self._freqs = freqs
        self._diffuse = diffuse
        self.reference = reference
        self.spectra = np.zeros((bins, tuning.LIVE_FRAMES, per_frame, mics), complex)
        self._tail = np.zeros_like(self.spectra)
        self._shares = np.zeros((bins, tuning.LIVE_FRAMES, sources))
        self._speakers = np.full(tuning.LIVE_FRAMES, -1)
        self.times = np.zeros(tuning.LIVE_FRAMES)
        self.slots: list[int] = []
        self.active = np.zeros(sources, bool)
        self._new = np.zeros((bins, sources), bool)
        self._steering = np.ones((bins, mics, sources), complex)
        self.ratf = self._steering.copy()
        self.noise = np.zeros((bins, 1))
        self.powers = np.zeros((bins, tuning.LIVE_FRAMES, sources + 1))
        self.coherence = np.tile(np.eye(mics, dtype=complex), (bins, 1, 1)) if diffuse is None else diffuse + 0j
        self.background = np.zeros((bins, mics, mics), complex)
        self._whiten = whitener(self.coherence)
        self._shapes = self._spatial_model(slice(None)).shapes
        self._steady = self.background.copy()

    @property
    def factors(self) -> Factors:
        """The current fit."""
        return Factors(self.ratf, self.powers[:, self.slots], self.noise)

    @property
    def model(self) -> SpatialModel:
        """The current fit as the filters take it. Its arrays are this object's own, and change with the next update."""
        return SpatialModel(self.ratf, self.coherence, self._steady, spill_among(len(self.active)), self._shapes)

    def add(self, spectra: np.ndarray, tail: np.ndarray, powers: np.ndarray, speaker: int, time: float) -> None:
        """Move on by a frame, given its spectra, what WPE removed, its (bins, sources + 1) PSDs and who dominates."""
        if len(self.slots) == tuning.LIVE_FRAMES:
            held = np.bincount(self._speakers + 1)
            self.slots.remove(
                next(slot for slot in self.slots if held[self._speakers[slot] + 1] > tuning.LIVE_RESERVED_FRAMES)
            )
        slot = min(set(range(tuning.LIVE_FRAMES)) - set(self.slots))
        self.slots.append(slot)
        self.spectra[:, slot], self._tail[:, slot], self.powers[:, slot] = spectra, tail, powers
        self._speakers[slot] = speaker
        self.times[slot] = time
        frame = Factors(self.ratf, powers[:, None], self.noise)
        self._shares[:, slot] = power_shares(frame, mean_diagonal(self.background))[:, 0]

    def point(self, source: int, delays: np.ndarray) -> None:
        """Start a source afresh from a direction. If its talker has moved, the frames from before are dropped."""
        if self.active[source]:
            others = [
                slot
                for slot in self.slots[: -tuning.LIVE_FRAMES_AFTER_MOVE]
                if self._speakers[slot] not in (-1, source)
            ]
            self.slots = others[-tuning.LIVE_RESERVED_FRAMES :] + self.slots[-tuning.LIVE_FRAMES_AFTER_MOVE :]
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
        level = normalise(spectra)
        per_frame = self.spectra.shape[2]
        removed = tail / np.sqrt(level)[:, None, None] if has_tail else None
        diffuse = None if self._diffuse is None else self._diffuse[bins]
        room = learn_room(spectra, removed, frame_of_subframes(spectra.shape[1], per_frame), self._freqs, diffuse)
        cpsd = fit_ready_covariances(spectra, per_frame, objective)
        active = np.flatnonzero(self.active)
        problem = room.pose(cpsd, len(active), self.reference, objective)
        if self._new[bins].any():
            start = starting_point(problem, self.ratf[bins][..., active])
        else:
            shares = neighbours_shares(self._shares, self._freqs, bins)[:, self.slots][..., active]
            start = restart(problem, shares, self.reference)
        fitted = solve(problem, start, max_steps=tuning.LIVE_STEPS).factors
        rows = np.arange(len(self.ratf))[bins, None, None]
        slots = np.array(self.slots)[:, None]
        self._shares[rows, slots, active] = power_shares(fitted, room.steady)
        fitted = fitted.scaled(level)
        self.powers[rows, slots, np.r_[active, -1]] = fitted.powers
        self.ratf[bins][..., active] = fitted.ratf
        self.noise[bins] = fitted.noise
        self._new[bins] = False
        self.coherence[bins] = room.coherence
        self.background[bins] = room.background * level[:, None, None]
        self._refresh(bins)

    def align(self) -> None:
        """Give the sources the same order in every bin, that of their directions."""
        active = np.flatnonzero(self.active)
        if len(active) < 2:
            return
        factors = Factors(self.ratf[..., active], self.powers[:, self.slots][..., np.r_[active, -1]], self.noise)
        guide = Guide(self.reference, self._freqs, self._whiten, self._steering[..., active])
        order = active[guide.order(factors, mean_diagonal(self.background))]
        moved = np.flatnonzero((order != active).any(1))
        for array in self.ratf, self.powers, self._shares:
            array[np.ix_(moved, np.arange(array.shape[1]), active)] = np.take_along_axis(
                array[moved], order[moved, None], 2
            )
        self._refresh(moved)

    def _refresh(self, bins: slice | np.ndarray) -> None:
        """Bring the filters' model up to date in some bins."""
        fresh = self._spatial_model(bins)
        self._steady[bins], self._shapes[bins] = fresh.steady, fresh.shapes

    def _spatial_model(self, bins: slice | np.ndarray) -> SpatialModel:
        factors = Factors(self.ratf[bins], self.powers[bins], self.noise[bins])
        return SpatialModel.of(factors, self.coherence[bins], self.background[bins], spill_among(len(self.active)))
