"""`estimate`: the parameters of a recording."""

from collections.abc import Iterator
from typing import Unpack

import numpy as np

from scfa.compute.threads import map_chunks, using_threads
from scfa.io.geometry import MicsLike
from scfa.io.parameters import Parameters, join_parameters
from scfa.pipeline.describe import Describer, Stretch
from scfa.pipeline.plan import Plan
from scfa.pipeline.recording import ArraySource, Recording
from scfa.pipeline.room import frame_means
from scfa.pipeline.segment import bins_per_task, unexplained
from scfa.pipeline.settings import FitOptions, Settings
from scfa.spectra.covariances import sample_covariances


def estimate(
    audio: np.ndarray,
    rate: int,
    *,
    mics: MicsLike | None = None,
    sources: int | None = None,
    **options: Unpack[FitOptions],
) -> Parameters:
    """Estimate each source's RATF and PSD, the late reverberation's PSD and each microphone's noise.

    This describes the recording as given: no linear prediction runs before it.

    Args:
        audio: (mics, samples), of integers or floats at any scale.
        rate: In Hz.
        mics: The geometry: positions (mics, 2 or 3) in metres, a path, a preset's name, or `Mics`.
        sources: How many there are. By default they are counted.
        **options: Any of these.
            unit: That of the geometry: "m", "cm" or "mm".
            channels: The channels to use, counted from 0.
            reference: The reference microphone's channel, counted from 0. By default the first one used.
            method: One of the paper's, such as "rev1", or a `Method`.
            objective: "ml" (the default), "ls" or "gls".
            timing: "paper" or a `Timing`. By default it is chosen to suit the recording.
            coherence: "spherical" (the default), "cylindrical", a (bins, mics, mics) array, or a function that makes
                one from the frequencies.
            distances: (mics, mics) in metres, if the positions are not known.
            online: Slide the segment frame by frame, as the paper does. The timing then defaults to "paper".
            seed: For the online scheme's uniform draws.
            threads: By default one for each core. The result does not depend on it.

    Example:
        >>> audio = np.random.default_rng(0).normal(size=(4, 16000))
        >>> estimate(audio, 16000, mics="circle:4:0.05", sources=1, timing="paper").ratf.shape
        (1, 129, 4, 1)
    """
    settings = Settings.of(options, FitOptions, mics=mics, sources=sources)
    source = ArraySource(audio, rate)
    with using_threads(settings.threads):
        return join_parameters(parameters_along(Plan(Recording(source, settings.select(source.channels)), settings)))


def parameters_along(plan: Plan, start: int = 0, stop: int | None = None) -> Iterator[Parameters]:
    """Yield the parameters of a recording, or of some of its samples, one segment at a time."""
    recording, stft = plan.recording, plan.stft
    length = (recording.length if stop is None else stop) - start
    describer = Describer(plan, lambda first, last: recording.read(start + first, start + last), length)
    mics = len(recording.channels)
    for index, stretch in enumerate(describer.stretches()):
        factors = stretch.factors.scaled(stretch.level * recording.scale**2)
        ends = (stretch.first + np.arange(len(stretch.frame)) + 1) * stft.hop
        yield Parameters(
            ratf=factors.ratf[None],
            source_psd=np.moveaxis(factors.source_powers, 2, 0),
            late_psd=factors.late_power,
            noise_psd=np.broadcast_to(factors.noise, (1, len(stft.freqs), mics)),
            unexplained=_unexplained(stretch, describer, plan.per_frame)[None],
            freqs=stft.freqs,
            times=(start + frame_means(ends[None] - stft.length / 2, stretch.frame)[0].clip(0, length))
            / recording.rate,
            segment_of_frame=np.full(factors.powers.shape[1], index),
            azimuths=describer.guide.azimuths,
            positions=np.full((mics, 3), np.nan) if recording.positions is None else recording.positions,
            channels=np.array(recording.channels),
            reference=recording.reference,
            rate=recording.rate,
        )


def _unexplained(stretch: Stretch, describer: Describer, per_frame: int) -> np.ndarray:
    def measure(bins: slice) -> np.ndarray:
        coherence = None if describer.coherence is None else describer.coherence[bins]
        return unexplained(sample_covariances(stretch.spectra[bins], per_frame), stretch.factors[bins], coherence)

    return np.concatenate(map_chunks(measure, len(stretch.spectra), 2 * bins_per_task(stretch.spectra)))
