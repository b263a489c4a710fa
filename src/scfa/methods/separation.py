"""Choose the method, and mix the sources that it gives into the outputs that the user asked for."""

from collections.abc import Iterator

import numpy as np

from scfa.errors import InputError, warn
from scfa.methods import default, tuning
from scfa.methods.interface import Separated, Separator
from scfa.methods.live import files as live
from scfa.methods.paper import filtering as paper
from scfa.methods.plan import Plan
from scfa.methods.settings import Settings
from scfa.scene.directions import angle_between, visible_azimuth


def choose_method(settings: Settings) -> Separator:
    """Return the paper's method if one is named, the live one if `online` is set, and otherwise the default one."""
    if settings.method is not None:
        return paper.separate
    if not settings.online:
        return default.separate
    if any(getattr(settings, name) is not None for name in ("timing", "coherence", "distances")):
        raise InputError("Online, the default method has its own timing and coherence. Name a method to choose them.")
    return live.separate


class Separation:
    """The outputs of one recording. Iterating yields consecutive (outputs, mics, samples) blocks.

    The attributes but the first are final once all the blocks are out.

    Attributes:
        outputs: How many signals come out.
        azimuths: (outputs,), each from the span in which it was loudest, or NaN for a sum of talkers.
        energies: (outputs,), relative.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._method = choose_method(plan.settings)
        self.outputs = 1 if plan.summed else plan.sources
        self.azimuths = np.full(self.outputs, np.nan)
        self.energies = np.zeros(self.outputs)
        self._loudest = np.zeros(self.outputs)
        self._centres: list[np.ndarray] = []
        self._activity: list[np.ndarray] = []

    def __iter__(self) -> Iterator[np.ndarray]:
        plan = self._plan
        pending, position = np.zeros((self.outputs, len(plan.image_mics), 0)), 0
        for span in self._method(plan):
            finished, overlap = np.split(pending, [span.start - position], axis=2)
            if finished.size:
                yield finished * plan.recording.scale
            pending, position = self._mix(span), span.start
            pending[..., : overlap.shape[2]] += overlap
        yield pending * plan.recording.scale
        self._flag_spare_outputs()
        if plan.settings.target is not None:
            self._flag_missed_target(plan.settings.target)
        if plan.sums_talkers:
            self.azimuths[:] = np.nan

    @property
    def activity(self) -> tuple[np.ndarray, np.ndarray]:
        """The (frames,) samples in the middle of the frames so far, and the outputs' (outputs, frames) power."""
        return np.concatenate(self._centres), np.hstack(self._activity) * self._plan.recording.scale**2

    def _mix(self, span: Separated) -> np.ndarray:
        """Add each wanted source to its output."""
        plan = self._plan
        block = np.zeros((self.outputs, *span.images.shape[1:]))
        activity = np.zeros((self.outputs, len(span.centres)))
        self._centres.append(span.start + span.centres)
        self._activity.append(activity)
        if span.factors is None:
            block[0] = span.images[0]
            return block
        for source in np.flatnonzero(self._wanted(span.azimuths)):
            output = 0 if plan.summed else span.outputs[source]
            block[output] += span.images[source]
            activity[output] += span.activity[source]
            energy = np.square(span.images[source, plan.image_mics.index(plan.recording.reference)]).sum()
            self.energies[output] += energy
            if energy > self._loudest[output] and not np.isnan(span.azimuths[source]):
                self._loudest[output] = energy
                self.azimuths[output] = span.azimuths[source]
        return block

    def _wanted(self, azimuths: np.ndarray) -> np.ndarray:
        """Mark what comes from the talker nearest the target. While that talker pauses, nobody takes the place."""
        plan = self._plan
        if plan.settings.target is None or plan.recording.positions is None:
            return np.ones(len(azimuths), bool)
        talkers = plan.scene.directions.azimuths[: plan.sources]
        chosen = angle_between(talkers, visible_azimuth(plan.settings.target, plan.recording.positions)).argmin()
        return (angle_between(azimuths[:, None], talkers).argmin(1) == chosen) & ~np.isnan(azimuths)

    def _flag_missed_target(self, target: float) -> None:
        positions = self._plan.recording.positions
        kept = self.azimuths[0]
        if positions is not None and angle_between(kept, visible_azimuth(target, positions)) > tuning.NEAR_TARGET:
            warn(f"No talker was found near {target:g}°. The nearest is at {kept:.0f}°, and was kept.")

    def _flag_spare_outputs(self) -> None:
        mean = self.energies.mean()
        for rank, output in enumerate(np.argsort(-self.energies, kind="stable")):
            name = f"Source {output + 1} of {self.outputs} (counting from 1)"
            if self.energies[output] < tuning.SILENT_OUTPUT * mean:
                warn(f"{name} is nearly silent. There seem to be fewer talkers than outputs.")
            elif self.energies[output] < tuning.WEAK_OUTPUT * mean and rank >= (counted := self._plan.counted):
                warn(f"{name} is weak, and may be a part of another: fewer talkers were counted, only {counted}.")
