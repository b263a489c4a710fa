"""What a whole recording tells of the room."""

from functools import cached_property

import numpy as np

from scfa.recording.recording import Recording
from scfa.scene.geometry import geometry_fits
from scfa.scene.locate import Directions, locate


class Scene:
    """The sources of one recording. They are looked for when first asked for.

    Args:
        recording: What is looked at.
        needs_azimuths: Use the positions even if they do not fit.

    Attributes:
        geometry_fits: False if the delays in the recording contradict the positions.
        positions: Those that directions are found with, or None.
    """

    def __init__(self, recording: Recording, *, needs_azimuths: bool = False) -> None:
        self._recording = recording
        self.geometry_fits = True
        if recording.positions is not None and not recording.is_silent:
            self.geometry_fits = geometry_fits(*recording.survey_spectra, recording.positions, recording.channels)
        self.positions = recording.positions if self.geometry_fits or needs_azimuths else None

    @cached_property
    def directions(self) -> Directions:
        """The directions over the whole recording."""
        recording = self._recording
        if recording.is_silent:
            return Directions(np.zeros((1, len(recording.channels))), np.full(1, np.nan), 1)
        return locate(recording.survey * recording.signs[:, None], recording.rate, self.positions)
