"""Separate with one of the paper's methods, and with its filter: one for each frame."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from scfa.compute.threads import map_chunks
from scfa.filters.prediction import remove_tail
from scfa.filters.wiener import filter_by_frames
from scfa.fitting.segment import bins_per_task
from scfa.methods.interface import Separated
from scfa.methods.paper.describe import FittedFrames, SegmentFitter
from scfa.methods.pieces import in_pieces
from scfa.methods.plan import Plan
from scfa.solver.tuning import NOISE_FLOOR
from scfa.spectra.timing import frame_centres


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording in pieces, each of which may hold several segments."""
    return in_pieces(plan, lambda audio, _: separate_piece(plan, audio), plan.recording.longest_piece)


def separate_piece(plan: Plan, audio: np.ndarray) -> Separated:
    """Separate (mics, samples), with one column for each source."""
    settings = plan.settings
    length = audio.shape[1]
    if settings.predicts:
        audio = remove_tail(audio.astype(np.float32), plan.recording.rate)

    def read(start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        places = np.arange(start, stop)
        inside = (places >= 0) & (places < length)
        return audio[:, places.clip(0, length - 1)] * inside, inside

    def filter_bins(stretch: FittedFrames, bins: slice) -> np.ndarray:
        images = filter_by_frames(
            stretch.spectra[bins],
            stretch.factors[bins],
            None if fitter.coherence is None else fitter.coherence[bins],
            stretch.frame,
            plan.image_mics,
            background=NOISE_FLOOR * np.eye(len(audio)),
            kind=settings.filter,
            floor=settings.floor,
        )
        return (images * np.sqrt(stretch.level[bins, None, None, None])).astype(np.complex64)

    fitter = SegmentFitter(plan, read, length)
    images, activity, centres = [], [], []
    for stretch in fitter.stretches():
        parts = map_chunks(partial(filter_bins, stretch), len(stretch.spectra), 2 * bins_per_task(stretch.spectra))
        images.append(np.concatenate(parts))
        factors = stretch.factors.scaled(stretch.level)
        activity.append(factors.activity)
        centres.append(frame_centres(plan.model.stft, stretch.frame, stretch.first))
    signals = plan.model.stft.synthesise_images(np.concatenate(images, axis=1), length)
    sources = np.arange(plan.sources)
    return Separated(signals, np.hstack(activity), np.concatenate(centres), plan.found.azimuths, sources, sources)
