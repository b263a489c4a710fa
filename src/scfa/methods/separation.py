"""Choose the method, and mix the sources that it gives into the outputs that the user asked for."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from scfa.errors import warn
from scfa.io.rttm import Turn
from scfa.methods import single, tuning
from scfa.methods.default import separator as default
from scfa.methods.denoising import denoised
from scfa.methods.interface import Separated, Separator
from scfa.methods.paper import filtering as paper
from scfa.methods.plan import Plan
from scfa.methods.playback import FarEnd
from scfa.methods.turns import find_turns, presence_from_power
from scfa.scene.directions import angle_between, visible_azimuth

NOBODY_SPEAKS = "Nobody speaks in this recording."


def choose_method(plan: Plan) -> Separator:
    """Return the function that runs the plan's method."""
    if plan.traits.name != "live":
        return {"default": default.separate, "paper": paper.separate, "single": single.separate}[plan.traits.name]
    # It is imported only now, since it brings SciPy, which takes a tenth of a short run.
    from scfa.methods.live import files as live

    return live.separate


@dataclass
class Output:
    """What is known of one output.

    Attributes:
        is_speech: Whether it holds a talker.
        name: Its name among the known people, or None. A sum of several talkers has none.
        azimuth: In degrees, from the span in which it was loudest, or NaN for a sum of talkers.
        elevation: In degrees, or NaN where the array cannot tell.
        energy: The sum of its squares, at the scale of `Recording.read`.
        is_playback: Whether it holds what the device played.
    """

    is_speech: bool
    name: str | None = None
    azimuth: float = np.nan
    elevation: float = np.nan
    energy: float = 0.0
    is_playback: bool = False


class Separation:
    """The outputs of one recording. Iterating yields consecutive (outputs, mics, samples) blocks.

    Attributes:
        outputs: How many signals come out.
        notes: What else the user may want to know of them.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._method = choose_method(plan)
        self._far_end = FarEnd.of(plan)
        self._wanted = _wanted_sources(plan)
        self._summed = plan.job != "separate" or plan.settings.target is not None
        self._count = 1 if self._summed else plan.sources
        self.outputs = self._count + bool(self._far_end)
        # A denoiser would take the weaker of two talkers for noise, so it gets each source before they are summed.
        self._rows = self._count if plan.denoiser is None else plan.sources
        self._talkers = np.flatnonzero(self._wanted & plan.found.is_speech).tolist()
        self._room = [self._first_description(source) for source in np.flatnonzero(self._wanted)[: self._count]]
        self.notes = _notes_on_sum(plan, self._wanted) if self._summed else []
        if not (plan.found.is_speech.any() or (self._far_end and self._far_end.is_speech)):
            self.notes.append(NOBODY_SPEAKS)
        self._loudest = np.zeros(self._count)
        self._frames: list[tuple[np.ndarray, ...]] = []

    def _first_description(self, source: int) -> Output:
        """Describe the output whose first source this is, as far as the plan knows it."""
        plan = self._plan
        output = Output(bool(plan.found.is_speech[source]))
        if not self._summed or len(self._talkers) == 1:
            output.name = plan.names[source]
        if self._wanted.sum() == self._count and plan.traits.keeps_sources:
            output.elevation = float(plan.elevations[source])
        return output

    def __iter__(self) -> Iterator[np.ndarray]:
        return self._far_end.among_blocks(self._in_room()) if self._far_end else self._in_room()

    def whole(self) -> np.ndarray:
        """Run to the end, and return all the (outputs, mics, samples), which are held only once."""
        audio, position = np.empty((self.outputs, len(self._plan.output_mics), self._plan.recording.length)), 0
        for block in self:
            audio[..., position : position + block.shape[2]] = block
            position += block.shape[2]
        return audio[..., :position]

    @property
    def descriptions(self) -> list[Output]:
        """One for each output. They are final once all the blocks are out."""
        outputs = list(self._room)
        if far_end := self._far_end:
            outputs.insert(far_end.output, Output(far_end.is_speech, energy=far_end.energy, is_playback=True))
        return outputs

    def _are_speech(self) -> list[bool]:
        return [output.is_speech for output in self._room]

    def _in_room(self) -> Iterator[np.ndarray]:
        plan = self._plan
        if plan.denoiser is None:
            return self._mixed()
        if not self._summed:
            return denoised(self._mixed(), plan.denoiser, plan.recording.rate, self._are_speech)
        talkers = self._wanted & (plan.found.is_speech | (plan.job == "enhance"))
        blocks = denoised(self._mixed(), plan.denoiser, plan.recording.rate, talkers.tolist)
        return (block.sum(0, keepdims=True) for block in blocks)

    def _mixed(self) -> Iterator[np.ndarray]:
        """Run the method, and yield the samples that no later span can overlap."""
        spans: list[Separated] = []
        for span in self._method(self._plan):
            self._note_frames(span)
            self._note_energies(span)
            if spans:
                yield from self._blocks(spans, spans[-1].start, span.start)
            spans = [*(earlier for earlier in spans if earlier.stop > span.start), span]
        yield from self._blocks(spans, spans[-1].start, spans[-1].stop)
        self._flag_spare_outputs()
        if self._summed and self._wanted.sum() > 1:
            self._room[0].azimuth = np.nan

    @property
    def turns(self) -> list[Turn]:
        """Who spoke when, in order of their starts. Outputs that are not speech have none."""
        plan = self._plan
        centres, presence, own, total, tracks = map(np.hstack, zip(*self._frames, strict=True))
        presence = np.where(np.isnan(presence), presence_from_power(own, total), presence)
        times, turns = centres / plan.recording.rate, []
        for output in np.flatnonzero(self._are_speech()).tolist():
            sources, known = (self._talkers, None) if self._summed else ([output], plan.known)
            turns += find_turns(plan, output, sources, presence[output], tracks[output], times, known)
        return self._far_end.among_turns(turns) if self._far_end else sorted(turns, key=lambda turn: turn.start)

    def _note_frames(self, span: Separated) -> None:
        """Keep what the turns are found from: each output's presence, power and azimuth in each frame.

        An output that sums several talkers gets those of the loudest one.
        """
        shape = self._count, len(span.centres)
        presence, own, tracks = np.zeros(shape, np.float32), np.zeros(shape), np.full(shape, np.nan, np.float32)
        is_talker = self._wanted & self._plan.found.is_speech
        for column in np.flatnonzero(is_talker[span.sources]) if span.is_fitted else ():
            output = 0 if self._summed else span.outputs[column]
            track = span.azimuths[column] if span.tracks is None else span.tracks[column]
            tracks[output] = np.where(span.activity[column] >= own[output], track, tracks[output])
            own[output] = np.maximum(own[output], span.activity[column])
            presence[output] = np.maximum(presence[output], np.nan if span.presence is None else span.presence[column])
        self._frames.append((span.start + span.centres, presence, own, span.activity.sum(0), tracks))

    def _blocks(self, spans: list[Separated], start: int, stop: int) -> Iterator[np.ndarray]:
        """Mix some samples of overlapping spans, a few seconds at a time, since there may be many outputs."""
        plan = self._plan
        size = round(tuning.OUTPUT_BLOCK * plan.recording.rate)
        for first in range(start, stop, size):
            block = np.zeros((self._rows, len(plan.output_mics), min(size, stop - first)))
            for span in spans:
                images = span.images[..., first - span.start :][..., : block.shape[2]]
                for column, row, mics in self._routes(span):
                    block[row, :, : images.shape[2]] += images[column, mics]
            yield block * plan.recording.scale

    def _routes(self, span: Separated) -> Iterator[tuple[int, int, list[int]]]:
        """Yield each wanted column of a span, the row of the block that it goes to, and its microphones that do."""
        plan = self._plan
        if not span.is_fitted:
            yield 0, 0, [plan.image_mics.index(mic) for mic in plan.output_mics]
            return
        for column, source in enumerate(span.sources.tolist()):
            if self._wanted[source]:
                output = 0 if self._summed else span.outputs[column]
                mics = [plan.references[source]] if len(plan.output_mics) == 1 else plan.output_mics
                yield column, output if self._rows == self._count else source, list(map(plan.image_mics.index, mics))

    def _note_energies(self, span: Separated) -> None:
        """Add up each output's energy. Its kind and its azimuth are those of the span in which it is loudest."""
        plan = self._plan
        if not span.is_fitted:
            self._room[0].energy += 0 if plan.traits.fits_model else np.square(span.images, dtype=float).sum()
            return
        for column, source in enumerate(span.sources):
            if not self._wanted[source]:
                continue
            output = 0 if self._summed else span.outputs[column]
            own = span.images[column, plan.image_mics.index(plan.references[source])]
            energy = np.square(own, dtype=float).sum()
            described = self._room[output]
            described.energy += energy
            if energy > self._loudest[output]:
                self._loudest[output] = energy
                described.is_speech = bool(plan.found.is_speech[source]) or (self._summed and described.is_speech)
                if not np.isnan(span.azimuths[column]):
                    described.azimuth = float(span.azimuths[column])

    def _flag_spare_outputs(self) -> None:
        energies = np.array([output.energy for output in self._room])
        mean = energies.mean()
        counted = int((~self._plan.found.is_spare).sum())
        for rank, output in enumerate(np.argsort(-energies, kind="stable")):
            name = f"Source {output + 1} of {self._count} (counting from 1)"
            if energies[output] < tuning.SILENT_OUTPUT * mean and (rank >= counted or not energies[output]):
                warn(f"{name} is nearly silent. There seem to be fewer talkers than outputs.")
            elif energies[output] < tuning.WEAK_OUTPUT * mean and rank >= counted:
                warn(f"{name} is weak, and may be a part of another: fewer talkers were counted, only {counted}.")


def _wanted_sources(plan: Plan) -> np.ndarray:
    """Mark the sources that go into the outputs."""
    found = plan.found
    wanted = np.ones(len(found), bool)
    if plan.job == "enhance" and found.is_speech.any():
        wanted = found.is_speech
    elif plan.job == "enhance":
        warn("No talker was found, so every source was kept. If there is one, give --talkers 1.")
    if plan.settings.target is None or plan.recording.positions is None or np.isnan(found.azimuths).all():
        return wanted
    apart = angle_between(found.steering.azimuths, visible_azimuth(plan.settings.target, plan.recording.positions))
    apart = np.array([np.nan_to_num(apart[found.source_of == source], nan=180).min() for source in range(len(found))])
    near = wanted & (apart <= tuning.NEAR_TARGET)
    choices = next(some for some in (near & found.is_speech, near, found.is_speech, wanted) if some.any())
    chosen = np.where(choices, apart, np.inf).argmin()
    if not near.any():
        kept = found.azimuths[chosen]
        warn(f"No talker was found near {plan.settings.target:g}°. The nearest is at {kept:.0f}°, and was kept.")
    return np.arange(len(found)) == chosen


def _notes_on_sum(plan: Plan, wanted: np.ndarray) -> list[str]:
    talkers = int((wanted & plan.found.is_speech & ~plan.found.is_spare).sum())
    notes = []
    if talkers > 1:
        notes.append(f"The output holds all {talkers} talkers. Use 'scfa separate' or --target to part them.")
    if talkers and (wanted & ~plan.found.is_speech & ~plan.found.is_spare).any():
        notes.append("The output also holds sources that are not speech. Use 'scfa enhance' for the talkers alone.")
    return notes
