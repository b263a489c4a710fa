"""The latest sub-frames of a live signal, and the model that is fitted to them a few bins at a time.

The model of each time-frequency bin is Σ = Σ_j p_j R_j + γ Φ + the steady noise, where R_j is a_j a_jᴴ plus its
leakage. `infer` fits p and γ of the newest sub-frame, for the filter. `fit` improves the transfer functions a_j on all
the stored sub-frames. Two things keep a column the same source at every frequency, in place of the alignment that files
get: a Gaussian prior draws a_j to the source's direct sound, and each bin's PSDs are drawn to the shares of its band.
"""

from collections.abc import Iterator

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.numerics import TINY, from_db, mean_power, unit
from scfa.filters.response import allocate_response
from scfa.filters.tuning import ROUNDING
from scfa.filters.wiener import SpatialModel, leakage_among
from scfa.fitting.banded import Bands
from scfa.fitting.room import blend_coherence, learn_room
from scfa.fitting.scoring import Model, Step, Subframes, smooth_powers, take_step
from scfa.fitting.segment import normalise
from scfa.fitting.tuning import LEAST_START_SHARE, REFITS
from scfa.methods.live import tuning
from scfa.model.covariance import Factors
from scfa.model.steering import phase_shifts
from scfa.scene.tracking.tuning import WINDOW
from scfa.spectra.smoothing import bins_within
from scfa.tuning import EMPTY_DB, SMOOTH_BAND, STRONG_BAND


class LiveSegment:
    """The stored sub-frames and their model, which has a column for each track.

    Attributes:
        freqs: (bins,), in Hz.
        bands: How the bins are grouped into bands and blocks.
        transfer: Each column's transfer function, with a mean power of 1: (bins, columns, mics).
        spectra: (slots, bins, mics), a ring buffer.
        times: (slots,), in seconds.
        added: How many sub-frames there have been.
        coherence: (bins, mics, mics).
        background: The steady noise, (bins, mics, mics).
        is_speech: (columns,): whether each is a talker.
        learns: (columns,): whether a fit may change each.
    """

    def __init__(self, freqs: np.ndarray, mics: int, diffuse: np.ndarray | None, *, sums_talkers: bool = False) -> None:
        bins = len(freqs)
        self.freqs = freqs
        self._diffuse = diffuse
        self._sums_talkers = sums_talkers
        self.bands = Bands(bins, bins_within(SMOOTH_BAND, freqs))
        self._speech_blocks = self.blocks_below(STRONG_BAND[1])
        self.transfer = np.zeros((bins, 0, mics), complex)
        self._prior = self.transfer.copy()
        self.is_speech = np.zeros(0, bool)
        self.learns = np.zeros(0, bool)
        self.spectra = np.zeros((tuning.SUBFRAMES, bins, mics), complex)
        self._tail = np.zeros_like(self.spectra)
        self.times = np.zeros(tuning.SUBFRAMES)
        self.added = 0
        self.coherence = blend_coherence(np.tile(np.eye(mics, dtype=complex), (bins, 1, 1)), diffuse)
        self._precision = tuning.PRIOR_WEIGHT * np.linalg.inv(self.coherence)
        self.background = np.zeros((bins, mics, mics), complex)
        # The stored sub-frames and the newest one, in the kernels' layout.
        self._past, self._now = (
            Subframes.allocate(len(self.bands), self.bands.blocks, count, mics, 1) for count in (tuning.SUBFRAMES, 1)
        )
        self._whitened = LaneArray(len(self.bands), 1, mics, 1, complex=True)
        self.set_columns([], self.transfer)

    @property
    def model(self) -> SpatialModel:
        """The current fit as the filters take it. Its arrays are this object's own, and change with the next update."""
        return SpatialModel(
            self.transfer.swapaxes(1, 2), self.coherence, self.background, self._leakage, self._covariances
        )

    @property
    def slots(self) -> np.ndarray:
        """The slots that hold a sub-frame, from the oldest."""
        return np.arange(max(self.added - tuning.SUBFRAMES, 0), self.added) % tuning.SUBFRAMES

    @property
    def powers(self) -> np.ndarray:
        """The columns' PSDs and then γ, (bins, slots, columns + 1)."""
        return self.bands.unload(self._past.powers.numbers).reshape(len(self.freqs), tuning.SUBFRAMES, -1)

    @property
    def _leakage(self) -> float:
        if self._sums_talkers and self.is_speech.all():
            return tuning.ENHANCED_LEAKAGE
        return leakage_among(max(self.transfer.shape[1], 1))

    def blocks_below(self, hertz: float) -> int:
        """Return how many blocks of bins start below a frequency."""
        return sum(int(self.freqs[self.bands.bins(block).start] < hertz) for block in range(self.bands.blocks))

    def set_columns(self, kept: list[int], new: np.ndarray) -> None:
        """Keep some columns, and add others after them, given their (bins, columns, mics) direct sound."""
        _, added, mics = new.shape
        columns = len(kept) + added
        self.transfer, self._prior = (np.hstack([vectors[:, kept], new]) for vectors in (self.transfer, self._prior))
        self.is_speech, self.learns = (
            np.r_[flags[kept], [True] * added] > 0 for flags in (self.is_speech, self.learns)
        )
        # A new source was active in the tracker's window, where the other columns have taken its power. So the PSDs
        # of those sub-frames start again from equal shares.
        latest = self.slots[-WINDOW:].tolist() if added else []
        self._past, self._now = (
            _with_parts(self._past, kept, added, latest),
            _with_parts(self._now, kept, added, [0] * added),
        )
        self._lanes = Model.allocate(len(self.bands), mics, columns)
        self._scratch = allocate_response(tuning.SUBFRAMES, mics, columns + 1)
        self._covariances = self._covariances_of(slice(None))
        self.bands.load(self._lanes.covariances, self._covariances)
        self.bands.load(self._lanes.precision, self._precision)

    def restart(self, column: int) -> None:
        """Reset a column to the mean of its prior."""
        self.transfer[:, column] = self._prior[:, column]

    def hold(self, column: int) -> None:
        """Make a column's present value the mean of its prior, in place of its direct sound."""
        self._prior[:, column] = self.transfer[:, column]

    def move(self, column: int, delays: np.ndarray) -> None:
        """Delay the mean of a column's prior by (1, mics) seconds, after its source has moved."""
        self._prior[:, column] *= phase_shifts(delays, self.freqs)[..., 0]

    def infer(
        self, dry: np.ndarray, tail: np.ndarray, least: float, failed: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fit the next (bins, mics) spectrum, given the tail that WPE removed and a floor on the power.

        Returns its (bins, columns + 1) PSDs, and Σ⁻¹ times the spectrum. The (mics,) that have `failed` are left out,
        and `dry` is given what the others predict for them.
        """
        if not failed.any():
            return self._infer(dry, tail, least)
        # A failed microphone is given so much noise, for this sub-frame only, that Σ⁻¹ gives it no weight.
        rows, steady = np.flatnonzero(failed), self._lanes.covariances.numbers[:, -1]
        own = steady.copy()
        steady[:, rows, rows, 0] += from_db(EMPTY_DB) * (mean_power(dry).max() + least)
        powers, whitened = self._infer(dry, tail, least)
        steady[:] = own
        # The expected value of the failed rows, given the others, is those rows of Σ u without the added noise.
        parts = np.einsum("fcim,fm->fci", self._covariances[:, :, rows], whitened)
        dry[:, rows] = np.einsum("fci,fc->fi", parts[:, :-1], powers) + parts[:, -1]
        self.bands.load(self._now.spectra, dry)
        return powers, whitened

    def _infer(self, dry: np.ndarray, tail: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray]:
        now, bands = self._now, self.bands
        bands.load(now.spectra, dry)
        level = mean_power(dry) + least
        removed = mean_power(tail)
        # Recursive WPE leaves about as much of the tail as it removes, and a small array cannot tell that from the
        # sources. So γ is at least the power that was removed, unless there is a noise, which WPE predicts in part too.
        bands.load(now.bounds, np.stack([tuning.LEAST_SHARE * level, removed * self.is_speech.all()], axis=1))
        step = Step(0, len(bands), bands.width, 1, tuning.FILTER_TIE, ROUNDING, learns=False)
        # The PSDs start from the last hop's. A step multiplies them, so each is first raised by a share of the power.
        now.powers.numbers[:] += LEAST_START_SHARE / tuning.LEAST_SHARE * now.bounds.numbers[:, :, :1]
        # Most of speech's power is in the lowest block, so only there are further steps worth their time.
        for some in [step._replace(stop=bands.width)] * (REFITS - 1) + [step]:
            take_step(some, now, self._lanes, self._scratch, self._whitened)
            smooth_powers(some, now)
            self._set_targets(now, slice(None))
        # This last call only draws the PSDs to their targets and finds Σ⁻¹ y. Its step is not used.
        take_step(step, now, self._lanes, self._scratch, self._whitened)
        return bands.unload(now.powers.numbers), bands.unload(self._whitened.numbers).view(complex)

    def add(self, dry: np.ndarray, tail: np.ndarray, time: float) -> None:
        """Store the sub-frame that was last inferred, in place of the oldest."""
        slot = self.added % tuning.SUBFRAMES
        self.spectra[slot], self._tail[slot] = dry, tail
        for past, now in zip(self._past, self._now, strict=True):
            past.numbers[:, slot] = now.numbers[:, 0]
        self.times[slot] = time
        self.added += 1

    def fit(self, block: int) -> Iterator[int]:
        """Take one step of the PSDs and the transfer functions in one block of bins.

        It pauses after each call of the kernel, and yields that call's cost as runs times sub-frames. If the columns
        change meanwhile, the caller must abandon it.
        """
        bands, lanes, count = self.bands, self._lanes, len(self.slots)
        bins, runs = bands.bins(block), bands.runs(block)
        transfer, prior = self.transfer[bins], self._prior[bins]
        # A transfer function a is defined only up to a complex factor. So the prior's mean m is scaled to be nearest
        # to it, by mᴴ Λ a / (mᴴ Λ m), where Λ is the prior's precision.
        weighted = prior.conj() @ self._precision[bins]
        scale = np.einsum("fcm,fcm->fc", weighted, transfer) / (np.einsum("fcm,fcm->fc", weighted, prior) + TINY)
        offset = np.empty_like(self.transfer)
        offset[bins] = prior * scale[..., None] - transfer
        bands.load(lanes.transfer, self.transfer, block)
        bands.load(lanes.offset, offset, block)
        self._set_targets(self._past, slice(block, block + 1))
        step = Step(runs.start, runs.stop, bands.width, count, tuning.TIE, ROUNDING, learns=True)
        size = max(tuning.COST_PER_CALL // count, 1)
        for first in range(runs.start, runs.stop, size):
            some = step._replace(first=first, stop=min(first + size, runs.stop))
            take_step(some, self._past, lanes, self._scratch, self._whitened)
            yield (some.stop - first) * count
        smooth_powers(step, self._past)
        stepped = bands.unload(lanes.transfer.numbers, block).view(complex).reshape(transfer.shape)
        transfer[:, self.learns] = unit(stepped[:, self.learns], 2) * np.sqrt(transfer.shape[2])
        self._update_covariances(block)
        yield tuning.COST_PER_CALL

    def learn_room(self, block: int, *, has_tail: bool) -> None:
        """Learn Φ and the steady noise in one block."""
        bins, slots = self.bands.bins(block), self.slots
        # As many sub-frames as the tracker's window has are enough, since neighbours repeat each other.
        slots = slots[:: -(-len(slots) // WINDOW)]
        spectra, tail = (np.ascontiguousarray(ring[slots, bins].swapaxes(0, 1)) for ring in (self.spectra, self._tail))
        level = normalise(spectra)[:, None, None]
        diffuse = None if self._diffuse is None else self._diffuse[bins]
        frame = np.zeros(len(slots), int)
        room = learn_room(spectra, tail * level**-0.5 if has_tail else None, frame, self.freqs, diffuse)
        room = room.without_sources(self.transfer[bins].swapaxes(1, 2), self.freqs[bins], self.is_speech)
        # The first second may have no pause, and its quietest sound is then speech. So the noise is faded in.
        ramp = min(self.added / WINDOW, 1)
        self.coherence[bins], self.background[bins] = room.coherence, room.background * (level * ramp)
        self._precision[bins] = tuning.PRIOR_WEIGHT * np.linalg.inv(self.coherence[bins])
        self.bands.load(self._lanes.precision, self._precision, block)
        self._update_covariances(block)

    def _set_targets(self, subframes: Subframes, blocks: slice) -> None:
        """Set the shares of the power that each band's bins are drawn to: the band's own, blended with all bands'."""
        shares = subframes.shares.numbers
        overall = np.einsum("btcl->tc", shares[: self._speech_blocks])[..., None] / (
            self._speech_blocks * shares.shape[3]
        )
        # Squaring favours a band's strongest part, as few bands hold two sources at once.
        targets = np.square(shares[blocks] + tuning.OVERALL_SHARE * (overall - shares[blocks]))
        subframes.targets.numbers[blocks] = targets / (np.einsum("btcl->btl", targets)[:, :, None] + TINY)

    def _update_covariances(self, block: int) -> None:
        bins = self.bands.bins(block)
        self._covariances[bins] = self._covariances_of(bins)
        self.bands.load(self._lanes.covariances, self._covariances, block)

    def _covariances_of(self, bins: slice) -> np.ndarray:
        transfer = self.transfer[bins].swapaxes(1, 2)
        factors = Factors(transfer, np.zeros((len(transfer), 0, 0)), np.zeros((len(transfer), 1)))
        return SpatialModel.of(factors, self.coherence[bins], self.background[bins], self._leakage).covariances


def _with_parts(subframes: Subframes, kept: list[int], added: int, shared: list[int]) -> Subframes:
    """Keep the PSDs of some sources and of γ, and add silent sources. In the `shared` slots, all become equal."""
    parts = {}
    for name in "powers", "stepped", "shares", "targets":
        old = getattr(subframes, name)
        parts[name] = new = LaneArray(*old.shape[:2], len(kept) + added + 1)
        if name != "stepped":
            new.numbers[:, :, [*range(len(kept)), -1]] = old.numbers[:, :, [*kept, -1]]
            new.numbers[:, shared] = old.numbers[:, shared].sum(2, keepdims=True) / new.shape[2]
    return subframes._replace(**parts)
