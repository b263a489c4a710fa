"""The form of the model for one recording: its timing, its constraints and the coherence of the reverberation."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scfa.methods.plan.traits import Traits
from scfa.methods.settings import Settings
from scfa.model import matrices
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.identifiability import Identifiability, identifiability
from scfa.model.methods import Method
from scfa.recording.recording import Recording
from scfa.spectra.stft import Stft
from scfa.spectra.timing import Framing, Timing, timing_suited_to

# What `estimate` fits unless a method is named. Each microphone has its own noise.
_WITH_GEOMETRY = Method(late_box=True, ratf_box="distances")
_WITH_COHERENCE = Method(late_box=True, ratf_box="subframe")
_BLIND = Method(late=False, ratf_box="subframe")


@dataclass(frozen=True)
class ModelSetup:
    """Everything about the model that is known before the sources are.

    Attributes:
        recording: What is modelled.
        settings: What the user asked for.
        timing: As given, or else as suits the recording.
        stft: That of the timing.
        per_frame: The sub-frames in a frame.
        frames_per_segment: At most as many as the recording has.
        distances: (mics, mics), in metres, or None.
        method: The method that the user named, or else the one that `estimate` fits.
    """

    recording: Recording
    settings: Settings
    timing: Timing
    stft: Stft
    per_frame: int
    frames_per_segment: int
    distances: np.ndarray | None
    method: Method

    @staticmethod
    def of(recording: Recording, settings: Settings, traits: Traits, longest_piece: int) -> "ModelSetup":
        """Set the model up for pieces of at most so many samples. Refuse a method whose geometry is missing."""
        distances = None if recording.positions is None else distance_matrix(recording.positions)
        if settings.distances is not None:
            distances = _in_use(recording, matrices.checked_distances(settings.distances, len(recording.chosen)))
        has_coherence = distances is not None or not isinstance(settings.coherence, str | None)
        default = _BLIND if not has_coherence else _WITH_COHERENCE if distances is None else _WITH_GEOMETRY
        method = Method.named(settings.method or default)
        matrices.check_geometry_given(method, has_coherence or None, distances, "--mics or mics=")

        timing = _timing(recording, settings, traits, longest_piece)
        framing = Framing(timing, recording.rate)
        frames = min(framing.per_segment, max(framing.stft.count(recording.length) // framing.per_frame, 1))
        return ModelSetup(recording, settings, timing, framing.stft, framing.per_frame, frames, distances, method)

    @cached_property
    def coherence(self) -> np.ndarray | None:
        """Φ, (bins, mics, mics), or None without geometry."""
        given, freqs = self.settings.coherence, self.stft.freqs
        if not isinstance(given, str | None):
            given = given(freqs) if callable(given) else given
            return _in_use(self.recording, matrices.checked_coherence(given, len(freqs), len(self.recording.chosen)))
        if self.distances is None:
            return None
        speed = self.method.speed_of_sound
        return diffuse_coherence(self.distances, freqs, field=given or "spherical", speed_of_sound=speed)

    def identifiability(self, sources: int) -> Identifiability:
        """Count the equations and the unknowns of one segment with so many sources."""
        return identifiability(len(self.recording.channels), sources, self.frames_per_segment, self.method)

    def without_late(self) -> "ModelSetup":
        """Leave γ, the PSD of the late reverberation, out of the model."""
        return replace(self, method=replace(self.method, late=False))

    def suited_to(self, sources: int) -> "ModelSetup":
        """Leave γ out if it is one unknown too many for so many sources, unless the user named the method."""
        if self.settings.method is None and not self.identifiability(sources).exact_condition:
            return self.without_late()
        return self


def _timing(recording: Recording, settings: Settings, traits: Traits, longest_piece: int) -> Timing:
    if settings.timing or settings.online:
        return Timing.named(settings.timing or "paper")
    seconds = recording.sounding_samples / recording.rate, recording.length / recording.rate
    suited = timing_suited_to(*seconds, refits_subframes=traits.refits_subframes)
    return replace(suited, segment=min(suited.segment, longest_piece / recording.rate))


def _in_use(recording: Recording, array: np.ndarray) -> np.ndarray:
    """Keep the rows and columns of (..., chosen, chosen) matrices whose channels passed the recording's checks."""
    rows = [recording.chosen.index(channel) for channel in recording.channels]
    return array[..., rows, :][..., rows]
