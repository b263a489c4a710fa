"""Work through a recording of any length in overlapping pieces, keeping each talker in the same output."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.errors import warn
from scfa.limits import MIN_SECONDS
from scfa.pipeline.describe import filter_as_published
from scfa.pipeline.enhance import enhance
from scfa.pipeline.plan import Plan
from scfa.sources.directions import angle_between, visible_azimuth
from scfa.sources.roster import Roster

# A piece is read this much further on each side. WPE settles in the outer part, and the pieces fade in the inner.
_MARGIN, _FADE = 0.75, 0.25
# Against the outputs' mean energy: one is nearly silent below the first, and doubtful below the second if not counted.
_SILENT, _WEAK = 0.02, 0.6
_NEAR_TARGET = 45.0  # degrees


class Separation:
    """The separation of one recording. Iterating yields consecutive (outputs, mics, samples) blocks.

    Attributes:
        outputs: How many signals come out: one if they are summed or if there is a target.
        azimuths: (outputs,), each from the piece in which it was loudest, or NaN for a sum of talkers. Final
            once all the blocks are out.
        energies: (outputs,), relative. Likewise.
    """

    def __init__(self, plan: Plan, *, summed: bool = False) -> None:
        self._plan, self._summed = plan, summed or plan.settings.target is not None
        self.outputs = 1 if self._summed else plan.sources
        self.azimuths, self.energies = np.full(self.outputs, np.nan), np.zeros(self.outputs)
        self._loudest, self._roster = np.zeros(self.outputs), Roster(plan.sources)

    def __iter__(self) -> Iterator[np.ndarray]:
        for block in self._blocks():
            yield block * self._plan.recording.scale
        self._flag_spare_outputs()
        if self._plan.settings.target is not None:
            self._flag_missed_target(self._plan.settings.target)
        elif self._summed and self._plan.sources > 1:
            self.azimuths[:] = np.nan

    def _flag_missed_target(self, target: float) -> None:
        positions, kept = self._plan.recording.positions, self.azimuths[0]
        if positions is not None and angle_between(kept, visible_azimuth(target, positions)) > _NEAR_TARGET:
            warn(f"No talker was found near {target:g}°. The nearest is at {kept:.0f}°, and was kept.")

    def _flag_spare_outputs(self) -> None:
        mean = self.energies.mean()
        for rank, output in enumerate(np.argsort(-self.energies, kind="stable")):
            name = f"Source {output + 1} of {self.outputs} (counting from 1)"
            if self.energies[output] < _SILENT * mean:
                warn(f"{name} is nearly silent. There seem to be fewer talkers than outputs.")
            elif self.energies[output] < _WEAK * mean and rank >= (counted := self._plan.found.talkers):
                warn(f"{name} is weak, and may be a part of another: fewer talkers were counted, only {counted}.")

    def _blocks(self) -> Iterator[np.ndarray]:
        recording = self._plan.recording
        margin, fade = round(_MARGIN * recording.rate), round(_FADE * recording.rate)
        longest = recording.longest_piece
        if self._plan.settings.method is None:
            longest = min(longest, max(round(self._plan.timing.segment * recording.rate), 8 * fade))
        count = -(-recording.length // longest)
        rise, overlap = np.sin(np.linspace(0, np.pi / 2, 2 * fade)) ** 2, None
        for index, (start, stop) in enumerate(pairwise(np.linspace(0, recording.length, count + 1).astype(int))):
            first, last = max(start - margin, 0), min(stop + margin, recording.length)
            with progress.part(index, count):
                block = self._piece(first, last)[..., max(start - fade, 0) - first : stop + fade - first]
            if overlap is not None:
                block[..., : 2 * fade] = overlap * rise[::-1] + block[..., : 2 * fade] * rise
            if stop < recording.length:
                block, overlap = block[..., : -2 * fade], block[..., -2 * fade :]
            yield block

    def _piece(self, start: int, stop: int) -> np.ndarray:
        """Separate some samples. Digital silence is cut out first, and put back afterwards."""
        plan = self._plan
        audio, sounding = plan.recording.read(start, stop)
        block = np.zeros((self.outputs, len(plan.image_mics), stop - start))
        if plan.is_silent or sounding.sum() < MIN_SECONDS * plan.recording.rate / 2:
            # Too little to fit, so it passes unchanged rather than being lost.
            block[0] = audio[plan.image_mics]
            return block
        kept = slice(None) if sounding.all() else sounding
        if plan.settings.method is None:
            found = enhance(audio[:, kept], plan, recount=self._summed and plan.settings.sources is None)
        else:
            found = filter_as_published(audio[:, kept], plan)
        # The paper's methods follow the same directions in every piece, if they have any.
        if self._summed or (plan.settings.method is not None and not np.isnan(found.azimuths).any()):
            seats = np.arange(len(found.images))
        else:
            seats = self._roster.seat(found.ratf, found.presence, found.whiten)
        block[..., kept] = self._mix(found.images, found.azimuths, seats)
        return block

    def _mix(self, images: np.ndarray, azimuths: np.ndarray, seats: np.ndarray) -> np.ndarray:
        """Add each wanted source of (sources, mics, samples) to its output."""
        plan = self._plan
        block = np.zeros((self.outputs, *images.shape[1:]))
        for source in np.flatnonzero(self._wanted(azimuths)):
            output = 0 if self._summed else seats[source]
            block[output] += images[source]
            energy = np.square(images[source, plan.image_mics.index(plan.recording.reference)]).sum()
            self.energies[output] += energy
            if energy > self._loudest[output] and not np.isnan(azimuths[source]):
                self._loudest[output], self.azimuths[output] = energy, azimuths[source]
        return block

    def _wanted(self, azimuths: np.ndarray) -> np.ndarray:
        """Mark what comes from the talker nearest the target. While that talker pauses, nobody takes the place."""
        plan, target, positions = self._plan, self._plan.settings.target, self._plan.recording.positions
        if target is None or positions is None:
            return np.ones(len(azimuths), bool)
        talkers = plan.found.azimuths[: plan.sources]
        chosen = angle_between(talkers, visible_azimuth(target, positions)).argmin()
        return (angle_between(azimuths[:, None], talkers).argmin(1) == chosen) & ~np.isnan(azimuths)
