"""What the device played, as one more output of a separation, so that the far end of a call has its turns."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from scfa import progress
from scfa.errors import warn
from scfa.io.rttm import Turn
from scfa.methods import tuning
from scfa.methods.plan import Plan, spans_of_speech
from scfa.recording.resampling import Samples
from scfa.scene.single import single_source


class FarEnd:
    """The sum of the played channels, at their own level, and delayed to when their echo first arrives.

    Attributes:
        is_speech: Whether anyone speaks in it.
        output: Its place among the outputs: the last of its kind.
        energy: The sum of its squares so far, at the scale of `Recording.read`.
    """

    def __init__(self, plan: Plan, played: Samples) -> None:
        self._played, self._scale, self.energy = played, plan.recording.scale, 0.0
        with progress.hidden():
            scene, found = single_source(played)
        self.is_speech = bool(found.is_speech[0])
        self.output = int(plan.found.is_speech.sum()) if self.is_speech else plan.sources
        self._spans = spans_of_speech(scene, found, [0]).clip(0, played.length / played.rate).round(3)
        if plan.known and (name := plan.known.best_match(self.among_turns([]), tuning.FAR_END_TURNS)):
            warn(f"The turns of {name!r} are those of the playback, which has its own output. Leave their lines out.")

    @staticmethod
    def of(plan: Plan) -> "FarEnd | None":
        """Return the far end, if the user named the playback and the job keeps the sources apart."""
        played, settings = plan.recording.played, plan.settings
        is_wanted = settings.playback is not None and plan.job in ("separate", "diarize") and settings.target is None
        return FarEnd(plan, played) if played and is_wanted else None

    def among_blocks(self, blocks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
        """Put it among consecutive (outputs, mics, samples) blocks."""
        position = 0
        for block in blocks:
            samples = self._played.padded(position, position + block.shape[2]).sum(0)
            position, self.energy = position + len(samples), self.energy + samples @ samples
            yield np.insert(block, self.output, self._scale * samples, axis=0)

    def among_turns(self, turns: list[Turn]) -> list[Turn]:
        """Put its turns among those of the other outputs."""
        own = [Turn(self.output, start, stop) for start, stop in self._spans.tolist() if stop > start]
        others = [replace(turn, source=turn.source + (turn.source >= self.output)) for turn in turns]
        return sorted(others + own * self.is_speech, key=lambda turn: turn.start)
