"""What every method takes and gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from scfa.methods.plan import Plan


@dataclass(frozen=True)
class Separated:
    """The columns of a model over a span of a recording, at the scale of `Recording.read`.

    Where spans overlap they add up.

    Attributes:
        images: (columns, mics, samples), at the microphones that the plan asks for.
        activity: Each column's power at the reference microphone, (columns, frames).
        centres: (frames,): the sample in the middle of each frame, from the span's start.
        azimuths: (columns,), in degrees or NaN.
        sources: (columns,): which of the plan's sources each belongs to.
        outputs: (columns,): its output, if the sources are kept apart.
        start: The span's first sample.
        presence: (columns, frames): the `fitting.presence.presence` of each, if the method knows it.
        tracks: (columns, frames): each one's azimuth over time, if that is not the same throughout.
        is_fitted: False if no model was fitted, as with too little sound. The one column is then the whole signal.
    """

    images: np.ndarray
    activity: np.ndarray
    centres: np.ndarray
    azimuths: np.ndarray
    sources: np.ndarray
    outputs: np.ndarray
    start: int = 0
    presence: np.ndarray | None = None
    tracks: np.ndarray | None = None
    is_fitted: bool = True

    @property
    def stop(self) -> int:
        """The sample after the span's last."""
        return self.start + self.images.shape[2]

    def at_frames(self, which: np.ndarray) -> "Separated":
        """Keep only some of the frames."""
        presence, tracks = (None if values is None else values[:, which] for values in (self.presence, self.tracks))
        return replace(
            self, activity=self.activity[:, which], centres=self.centres[which], presence=presence, tracks=tracks
        )

    @staticmethod
    def unfitted(audio: np.ndarray) -> "Separated":
        """Pass (mics, samples) on as they are."""
        first = np.zeros(1, int)
        return Separated(
            audio[None],
            np.zeros((1, 1)),
            first + audio.shape[1] // 2,
            np.full(1, np.nan),
            first,
            first,
            is_fitted=False,
        )


# A method yields spans that cover the plan's recording, in order of time.
Separator = Callable[[Plan], Iterator[Separated]]
