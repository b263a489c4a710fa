"""Work through a recording of any length in overlapping pieces."""

from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.compute.threads import current_threads, map_ahead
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
    bounds = list(pairwise(np.linspace(0, recording.length, count + 1).astype(int)))
    at_once = min(recording.pieces_at_once(recording.length // count), current_threads())

    def read(index: int) -> tuple[int, int, np.ndarray, np.ndarray]:
        start, stop = bounds[index]
        first = max(start - margin, 0)
        audio, sounding = recording.read(first, min(stop + margin, recording.length))
        # Every method works in single precision, and a piece that waits for a thread then takes half the memory.
        return index, first, audio.astype(np.float32) if _can_fit(plan, sounding) else audio, sounding

    def separate_piece(item: tuple[int, int, np.ndarray, np.ndarray]) -> Separated:
        index, first, audio, sounding = item
        start, stop = bounds[index]
        # Of the pieces that are separated together, the first reports the progress of all.
        shown = progress.hidden() if index % at_once else nullcontext()
        with progress.part(index // at_once, -(-count // at_once)), shown:
            piece = _around_silence(plan, separate, first, audio, sounding)
        kept = max(start - fade, 0)
        images = piece.images[..., kept - first : stop + fade - first]
        if start > 0:
            images[..., : 2 * fade] *= rise
        if stop < recording.length:
            images[..., -2 * fade :] *= rise[::-1]
        centres = piece.centres + first
        own = (centres >= start) & (centres < stop)
        return replace(piece, images=images, centres=centres - kept, start=kept).at_frames(own)

    return map_ahead(separate_piece, map(read, range(count)), at_once)


def _can_fit(plan: Plan, sounding: np.ndarray) -> bool:
    """Whether a piece has enough samples that are not digital silence. Otherwise it passes through unchanged."""
    return not plan.recording.is_silent and plan.recording.is_enough(sounding.sum())


def _around_silence(
    plan: Plan, separate: PieceSeparator, start: int, audio: np.ndarray, sounding: np.ndarray
) -> Separated:
    """Separate the (mics, samples) from `start` on. Digital silence is cut out first, and put back afterwards."""
    stop = start + len(sounding)
    if not _can_fit(plan, sounding):
        return Separated.unfitted(audio[plan.image_mics])
    if sounding.all():
        return separate(audio, np.arange(start, stop))
    piece = separate(audio[:, sounding], start + np.flatnonzero(sounding))
    images = np.zeros((*piece.images.shape[:2], stop - start), piece.images.dtype)
    images[..., sounding] = piece.images
    return replace(piece, images=images, centres=np.flatnonzero(sounding).take(piece.centres, mode="clip"))
