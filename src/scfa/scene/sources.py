"""The sources of a recording, as the methods get them."""

from dataclasses import dataclass

import numpy as np

from scfa.scene import tuning
from scfa.scene.wavefronts import Wavefronts


@dataclass(frozen=True)
class Sources:
    """The sources of a recording: the talkers and then the others, each in order of azimuth.

    A talker who walks has several directions.

    Attributes:
        is_speech: (sources,).
        is_spare: (sources,): whether it is there only because the user asked for so many.
        main: (sources,): each one's strongest direction.
        fronts: The directions. Those of spare sources may be unknown.
        source_of: (directions,): the source that each belongs to.
        activity: (directions, cells): each one's share of the power over time.
        cell: The samples in a cell.
    """

    is_speech: np.ndarray
    is_spare: np.ndarray
    main: np.ndarray
    fronts: Wavefronts
    source_of: np.ndarray
    activity: np.ndarray
    cell: int

    def __len__(self) -> int:
        return len(self.main)

    @property
    def azimuths(self) -> np.ndarray:
        """Each source's azimuth in degrees, or NaN."""
        return self.fronts.azimuths[self.main]

    def nearest(self, delays: np.ndarray) -> np.ndarray:
        """Return the source whose direction is nearest each of (n, mics) delays, or the first source for NaN."""
        apart = np.var(delays[:, None] - self.fronts.delays, axis=2)
        return self.source_of[np.nan_to_num(apart, nan=np.inf).argmin(1)]

    def activity_at(self, samples: np.ndarray) -> np.ndarray:
        """Return the (directions, samples) activity at some samples of the recording."""
        return self.activity.take(samples // self.cell, axis=1, mode="clip")

    def heard(self, start: int, stop: int) -> np.ndarray:
        """Return the directions that are heard between two samples, and at least one."""
        amount = self.activity[:, start // self.cell : stop // self.cell + 1].max(1)
        return np.flatnonzero(amount >= min(tuning.HEARD_SHARE, amount.max()))
