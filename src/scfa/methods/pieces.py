"""Work through a recording of any length in overlapping pieces."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.methods import tuning
from scfa.methods.interface import Separated
from scfa.methods.plan import Plan

# It takes (mics, samples), and each sample's number in the recording.
PieceSeparator = Callable[[np.ndarray, np.ndarray], Separated]


def in_pieces(plan: Plan, separate: PieceSeparator, longest: int) -> Iterator[Separated]:
    """Separate pieces of at most `longest` samples and their margins, and fade each into the next."""
    recording = plan.recording
    margin = round(tuning.MARGIN * recording.rate)
    fade = round(tuning.FADE * recording.rate)
    rise = np.sin(np.linspace(0, np.pi / 2, 2 * fade)) ** 2
    count = -(-recording.length // longest)
    for index, (start, stop) in enumerate(pairwise(np.linspace(0, recording.length, count + 1).astype(int))):
        first = max(start - margin, 0)
        with progress.part(index, count):
            piece = _around_silence(plan, separate, first, min(stop + margin, recording.length))
        kept = max(start - fade, 0)
        images = piece.images[..., kept - first : stop + fade - first]
        if start > 0:
            images[..., : 2 * fade] *= rise
        if stop < recording.length:
            images[..., -2 * fade :] *= rise[::-1]
        centres = piece.centres + first
        own = (centres >= start) & (centres < stop)
        yield replace(piece, images=images, centres=centres - kept, start=kept).at_frames(own)


def _around_silence(plan: Plan, separate: PieceSeparator, start: int, stop: int) -> Separated:
    """Separate some samples. Digital silence is cut out first, and put back afterwards."""
    audio, sounding = plan.recording.read(start, stop)
    if plan.recording.is_silent or not plan.recording.is_enough(sounding.sum()):
        return Separated.unfitted(audio[plan.image_mics])
    if sounding.all():
        return separate(audio, np.arange(start, stop))
    piece = separate(audio[:, sounding], start + np.flatnonzero(sounding))
    images = np.zeros((*piece.images.shape[:2], stop - start))
    images[..., sounding] = piece.images
    return replace(piece, images=images, centres=np.flatnonzero(sounding).take(piece.centres, mode="clip"))
