"""How time is cut into sub-frames, frames and segments (Section II-D of the paper)."""

import math
from dataclasses import dataclass, replace

import numpy as np

from scfa.errors import InputError
from scfa.model.methods import check_choice
from scfa.spectra.stft import Stft

# Seconds. The longer holds the early reflections of an ordinary room, and the shorter still resolves harmonics.
_LONGEST_SUBFRAME, _SHORTEST_SUBFRAME = 0.256, 0.032
# How many sub-frames a recording must last, end to end, for the sources to be separated.
_LEAST_SUBFRAMES = 16
# Seconds up to which a recording is one segment. Halving one that is only just too long costs more than it saves.
_LONGEST_WHOLE = 36.0


@dataclass(frozen=True, kw_only=True)
class Timing:
    """Durations in seconds, which are rounded to whole hops. Sub-frames overlap by 75 %.

    Attributes:
        subframe: The window of one FFT. The early part of a room's response is what fits in it.
        frame: The time over which one sample covariance is averaged, and the PSDs are taken as constant.
        segment: The time over which the RATFs and the noise are taken as constant.
        fft: The FFT's length, if it is longer than a sub-frame.

    Example:
        >>> Timing.named("paper", segment=1.0)
        Timing(subframe=0.0125, frame=0.125, segment=1.0, fft=0.016)
    """

    subframe: float
    frame: float
    segment: float = 30.0
    fft: float | None = None

    def __post_init__(self) -> None:
        if not (0.001 <= self.subframe <= 2 and self.subframe / 4 <= self.frame <= self.segment < math.inf):
            raise InputError(
                f"{self} cannot be used. Give seconds, with a sub-frame of 0.001 to 2, a frame of at least a quarter "
                "of that, and a segment of at least a frame."
            )
        if self.fft is not None and not self.subframe <= self.fft <= 8 * self.subframe:
            raise InputError(f"fft is {self.fft} s. Give 1 to 8 times the sub-frame's {self.subframe} s.")

    @staticmethod
    def named(name: "str | Timing", **changes: float) -> "Timing":
        """Return a preset, with any of its durations changed. "paper" is Table I, with 16 frames to a segment."""
        if not isinstance(name, Timing):
            check_choice("timing", name, ("paper",))
            name = Timing(subframe=0.0125, frame=0.125, segment=2.0, fft=0.016)
        return replace(name, **changes)


class Framing:
    """A timing in whole numbers, at one sample rate.

    Attributes:
        stft: Makes the sub-frames.
        per_frame: The sub-frames in a frame.
        per_segment: The frames in a segment.
    """

    def __init__(self, timing: Timing, rate: float) -> None:
        stft = Stft.lasting(timing.subframe, rate)
        self.stft = stft if timing.fft is None else replace(stft, size=max(round(timing.fft * rate), stft.length))
        self.per_frame = max(round(timing.frame * rate / stft.hop), 1)
        self.per_segment = max(round(timing.segment * rate / (stft.hop * self.per_frame)), 1)


def timing_suited_to(seconds: float, whole: float, *, refits_subframes: bool = False) -> Timing:
    """Choose a timing for a recording that sounds for so many seconds, and lasts `whole` seconds.

    A long sub-frame holds the early reflections, so that one RATF describes a source well. But a short recording then
    has too few frames to tell the sources apart. A frame has three sub-frames. A long recording can spare frames, so
    there it has four if the method `refits_subframes` anyway, which saves a quarter of the fit's time.
    """
    subframe = _LONGEST_SUBFRAME
    while subframe > _SHORTEST_SUBFRAME and seconds < _LEAST_SUBFRAMES * subframe:
        subframe /= 2
    if whole <= _LONGEST_WHOLE:
        return Timing(subframe=subframe, frame=0.75 * subframe, segment=_LONGEST_WHOLE)
    return Timing(subframe=subframe, frame=subframe if refits_subframes else 0.75 * subframe)


def frame_of_subframes(subframes: int, per_frame: int) -> np.ndarray:
    """Return each sub-frame's frame. The sub-frames left over at the end join the last one."""
    return np.minimum(np.arange(subframes) // per_frame, max(subframes // per_frame, 1) - 1)


def frame_means(values: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Average (bins, sub-frames) over the sub-frames of each frame."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(frame, prepend=-1)), axis=1) / np.bincount(frame)


def frame_centres(stft: Stft, frame: np.ndarray, first: int = 0) -> np.ndarray:
    """Return the sample in the middle of each frame, given each sub-frame's frame and the first one's number."""
    ends = (first + np.arange(len(frame)) + 1) * stft.hop
    return np.rint(frame_means(ends[None] - stft.length / 2, frame)[0]).astype(int).clip(0)
