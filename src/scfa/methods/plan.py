"""Turn a recording and the user's settings into decisions: the sources, the timing, the method and the coherence."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scfa.methods.settings import Settings
from scfa.model import matrices
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.identifiability import Identifiability, identifiability
from scfa.model.methods import Method
from scfa.recording.recording import Recording
from scfa.scene.scene import Scene
from scfa.spectra.timing import Framing, Timing, timing_suited_to

# What `estimate` fits unless a method is named. Each microphone has its own noise.
_WITH_GEOMETRY = Method(late_box=True, ratf_box="distances")
_WITH_COHERENCE = Method(late_box=True, ratf_box="subframe")
_BLIND = Method(late=False, ratf_box="subframe")


class Plan:
    """The decisions for one recording. Making it raises an `InputError` if the request cannot be met.

    Attributes:
        recording: What is worked on.
        settings: What the user asked for.
        scene: What is in the room.
        summed: Whether the sources that are wanted go into one output.
        sources: As given, or else as counted.
        most_sources: The most that counting may give, for the model to stay identifiable.
        timing: As given, or else as suits the recording.
        stft: That of the timing.
        per_frame: The sub-frames in a frame.
        frames_per_segment: At most as many as the recording has.
        distances: (mics, mics), or None.
        method: The method named, or else the one that `estimate` fits.
        image_mics: The microphones at which the sources are wanted.
    """

    def __init__(
        self, recording: Recording, settings: Settings, *, summed: bool = False, all_mics: bool = False
    ) -> None:
        self.recording = recording
        self.settings = settings
        self.scene = Scene(recording, needs_azimuths=settings.target is not None)
        self.summed = summed or settings.target is not None
        self.image_mics = list(range(len(recording.channels))) if all_mics else [recording.reference]
        self._rows = [recording.chosen.index(channel) for channel in recording.channels]
        self.distances = None if recording.positions is None else distance_matrix(recording.positions)
        if settings.distances is not None:
            self.distances = self._used(matrices.checked_distances(settings.distances, len(recording.chosen)))
        has_coherence = self.distances is not None or not isinstance(settings.coherence, str | None)
        default = _BLIND if not has_coherence else _WITH_COHERENCE if self.distances is None else _WITH_GEOMETRY
        self.method = Method.named(settings.method or default)
        matrices.check_geometry_given(self.method, has_coherence or None, self.distances, "--mics or mics=")

        # One source with a target means one output, and the other talkers must still be fitted to be left out.
        given = None if settings.sources == 1 and settings.target is not None else settings.sources
        self.sources = given or self.counted
        self._choose_timing()
        self.most_sources = max(self._counts().most_sources(exact=True), 1)
        self.sources = given or min(self.sources, self.most_sources)
        if settings.method is None and not self._counts().exact_condition:
            self.method = replace(self.method, late=False)
        self._counts().require()

    @property
    def counted(self) -> int:
        """How many sources the recording seems to hold."""
        return self.scene.directions.talkers

    @property
    def sums_talkers(self) -> bool:
        """Whether the one output holds several talkers."""
        return self.summed and self.settings.target is None and self.sources > 1

    @cached_property
    def coherence(self) -> np.ndarray | None:
        """Φ, (bins, mics, mics), or None without geometry."""
        given = self.settings.coherence
        freqs = self.stft.freqs
        if not isinstance(given, str | None):
            given = given(freqs) if callable(given) else given
            return self._used(matrices.checked_coherence(given, len(freqs), len(self.recording.chosen)))
        if self.distances is None:
            return None
        speed = self.method.speed_of_sound
        return diffuse_coherence(self.distances, freqs, field=given or "spherical", speed_of_sound=speed)

    def _used(self, array: np.ndarray) -> np.ndarray:
        return array[..., self._rows, :][..., self._rows]

    def _choose_timing(self) -> None:
        recording, settings = self.recording, self.settings
        if settings.timing or settings.online:
            self.timing = Timing.named(settings.timing or "paper")
        else:
            suited = timing_suited_to(recording.survey.shape[1] / recording.rate)
            self.timing = replace(suited, segment=min(suited.segment, recording.longest_piece / recording.rate))
        framing = Framing(self.timing, recording.rate)
        self.stft, self.per_frame = framing.stft, framing.per_frame
        frames = max(self.stft.count(recording.length) // self.per_frame, 1)
        self.frames_per_segment = min(framing.per_segment, frames)

    def _counts(self) -> Identifiability:
        return identifiability(len(self.recording.channels), self.sources, self.frames_per_segment, self.method)
