"""The `Parameters` of a recording, from the fits along it."""

from collections.abc import Iterator

import numpy as np

from scfa.compute.threads import map_chunks
from scfa.fitting.segment import bins_per_task, unexplained
from scfa.io.parameters import Parameters
from scfa.methods.paper.describe import FittedFrames, SegmentFitter
from scfa.methods.plan import Plan
from scfa.spectra.covariances import sample_covariances
from scfa.spectra.timing import frame_centres


def parameters_along(plan: Plan, start: int = 0, stop: int | None = None) -> Iterator[Parameters]:
    """Yield the parameters of a recording, or of some of its samples, one segment at a time."""
    recording, stft = plan.recording, plan.model.stft
    length = (recording.length if stop is None else stop) - start
    fitter = SegmentFitter(plan, lambda first, last: recording.read(start + first, start + last), length)
    mics = len(recording.channels)
    for index, stretch in enumerate(fitter.stretches()):
        factors = stretch.factors.scaled(stretch.level * recording.scale**2)
        yield Parameters(
            ratf=factors.ratf[None],
            source_psd=np.moveaxis(factors.source_powers, 2, 0),
            late_psd=factors.late_power,
            noise_psd=np.broadcast_to(factors.noise, (1, len(stft.freqs), mics)),
            unexplained=_unexplained(stretch, fitter, plan.model.per_frame)[None],
            freqs=stft.freqs,
            times=(start + frame_centres(stft, stretch.frame, stretch.first).clip(0, length)) / recording.rate,
            segment_of_frame=np.full(factors.powers.shape[1], index),
            azimuths=plan.found.azimuths,
            positions=np.full((mics, 3), np.nan) if recording.positions is None else recording.positions,
            channels=np.array(recording.channels),
            reference=recording.reference,
            rate=recording.rate,
        )


def _unexplained(stretch: FittedFrames, fitter: SegmentFitter, per_frame: int) -> np.ndarray:
    def measure(bins: slice) -> np.ndarray:
        coherence = None if fitter.coherence is None else fitter.coherence[bins]
        return unexplained(sample_covariances(stretch.spectra[bins], per_frame), stretch.factors[bins], coherence)

    return np.concatenate(map_chunks(measure, len(stretch.spectra), 2 * bins_per_task(stretch.spectra)))
