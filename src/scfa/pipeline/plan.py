"""Turn a recording and the user's settings into decisions: the sources, the timing, the method and the coherence."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from scfa.limits import MIN_SECONDS
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.identifiability import Identifiability, identifiability
from scfa.model.methods import Method
from scfa.pipeline import matrices
from scfa.pipeline.recording import Recording
from scfa.pipeline.settings import Settings
from scfa.sources.locate import Directions, locate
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
        sources: As given, or else as counted.
        most_sources: The most that counting may give, for the model to stay identifiable.
        timing: As given, or else as suits the recording.
        stft: That of the timing.
        per_frame: The sub-frames in a frame.
        frames_per_segment: At most as many as the recording has.
        positions: Those that directions are found with. None if they do not fit, unless a target needs them.
        distances: (mics, mics), or None.
        method: The method named, or else the one that `estimate` fits.
        image_mics: The microphones at which the sources are wanted.
    """

    def __init__(self, recording: Recording, settings: Settings, *, all_mics: bool = False) -> None:
        self.recording, self.settings, mics = recording, settings, len(recording.channels)
        self.image_mics = list(range(mics)) if all_mics else [recording.reference]
        self.positions = recording.positions if recording.geometry_fits or settings.target is not None else None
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
        self.sources = given or self.found.talkers
        self._choose_timing()
        self.most_sources = max(self._counts().most_sources(exact=True), 1)
        self.sources = given or min(self.sources, self.most_sources)
        if settings.method is None and not self._counts().exact_condition:
            self.method = replace(self.method, late=False)
        self._counts().require()

    @property
    def is_silent(self) -> bool:
        """Whether there is too little sound to fit anything to."""
        return self.recording.survey.shape[1] < MIN_SECONDS * self.recording.rate / 2

    @cached_property
    def found(self) -> Directions:
        """The directions over the whole recording."""
        recording = self.recording
        if self.is_silent:
            return Directions(np.zeros((1, len(recording.channels))), np.full(1, np.nan), 1)
        return locate(recording.survey * recording.signs[:, None], recording.rate, self.positions)

    @cached_property
    def coherence(self) -> np.ndarray | None:
        """Φ, (bins, mics, mics), or None without geometry."""
        given, freqs = self.settings.coherence, self.stft.freqs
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
