"""What every method takes and gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from scfa.methods.plan import Plan
from scfa.model.covariance import Factors


@dataclass(frozen=True)
class Separated:
    """The sources over a span of a recording, at the scale of `Recording.read`. Where spans overlap they add up.

    Attributes:
        images: (sources, mics, samples), at the microphones that the plan asks for.
        factors: The parameters of the latest segment. None if there was too little sound to fit, in which case the
            one source is the recording itself.
        activity: Each source's power at the reference microphone, (sources, frames).
        centres: (frames,): the sample in the middle of each frame, from the span's start.
        azimuths: (sources,), in degrees or NaN.
        outputs: (sources,): the output that each source keeps over the whole recording.
        start: The span's first sample.
    """

    images: np.ndarray
    factors: Factors | None
    activity: np.ndarray
    centres: np.ndarray
    azimuths: np.ndarray
    outputs: np.ndarray
    start: int = 0

    @staticmethod
    def unfitted(audio: np.ndarray) -> "Separated":
        """Pass (mics, samples) on as they are."""
        return Separated(audio[None], None, np.zeros((1, 0)), np.zeros(0, int), np.full(1, np.nan), np.zeros(1, int))


# A method yields spans that cover the plan's recording, in order of time.
Separator = Callable[[Plan], Iterator[Separated]]
