"""Work through a recording of any length in overlapping pieces, keeping each talker in the same output."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.errors import warn
from scfa.limits import MIN_SECONDS
from scfa.pipeline.describe import filter_as_published
from scfa.pipeline.enhance import Separated, enhance
from scfa.pipeline.plan import Plan
from scfa.sources.directions import angle_between, visible_azimuth
from scfa.sources.roster import Roster

# A piece is read this much further on each side. WPE settles in the outer part, and the pieces fade in the inner.
_MARGIN, _FADE = 0.75, 0.25
_SPARE_SHARE = 0.01


class Separation:
    """The separation of one recording. Iterating yields consecutive (outputs, mics, samples) blocks.

    Attributes:
        outputs: How many signals come out: one if they are summed or if there is a target.
        azimuths: (outputs,), each from the piece in which it was loudest. Final once all the blocks are out.
        energies: (outputs,), relative. Likewise.
    """

    def __init__(self, plan: Plan, *, summed: bool = False) -> None:
        self._plan, self._summed = plan, summed or plan.settings.target is not None
        self.outputs = 1 if self._summed else plan.sources
        self.azimuths, self.energies = np.full(self.outputs, np.nan), np.zeros(self.outputs)
        self._loudest, self._roster = np.zeros(self.outputs), Roster(plan.sources)

    def __iter__(self) -> Iterator[np.ndarray]:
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
            yield block * recording.scale
        for spare in np.flatnonzero(self.energies < _SPARE_SHARE * self.energies.sum()):
            warn(
                f"Source {spare + 1} of {self.outputs} (counting from 1) is nearly silent. "
                "There seem to be fewer talkers than were asked for."
            )

    def _piece(self, start: int, stop: int) -> np.ndarray:
        """Separate some samples. Digital silence is cut out first, and put back afterwards."""
        plan = self._plan
        audio, sounding = plan.recording.read(start, stop)
        block = np.zeros((self.outputs, len(plan.image_mics), stop - start))
        if plan.is_silent or sounding.sum() < MIN_SECONDS * plan.recording.rate / 2:
            # Too little to fit, so it passes unchanged rather than being lost.
            block[0] = audio[plan.image_mics]
            return block
        sounding = slice(None) if sounding.all() else sounding
        found = (enhance if plan.settings.method is None else filter_as_published)(audio[:, sounding], plan)
        if plan.settings.target is not None:
            found = self._on_target(found)
        seats = np.zeros(len(found.images), int) if self._summed else self._seat(found)
        for seat, image, azimuth in zip(seats, found.images, found.azimuths, strict=True):
            block[seat][:, sounding] += image
            energy = float(np.square(image[plan.image_mics.index(plan.recording.reference)]).sum())
            self.energies[seat] += energy
            if energy > self._loudest[seat]:
                self._loudest[seat], self.azimuths[seat] = energy, azimuth
        return block

    def _seat(self, found: Separated) -> np.ndarray:
        if self._plan.settings.method is not None and not np.isnan(found.azimuths).any():
            return np.arange(len(found.images))  # The paper's methods follow the same directions in every piece.
        return self._roster.seat(found.ratf, found.presence, found.whiten)

    def _on_target(self, found: Separated) -> Separated:
        """Keep what comes from the talker nearest the target. While that talker pauses, nobody takes the place."""
        plan = self._plan
        target = visible_azimuth(plan.settings.target, plan.recording.positions)
        talkers = plan.found.azimuths[: plan.sources]
        chosen = angle_between(talkers, target).argmin()
        keep = angle_between(found.azimuths[:, None], talkers).argmin(1) == chosen
        return replace(found, images=found.images[keep], azimuths=found.azimuths[keep])
