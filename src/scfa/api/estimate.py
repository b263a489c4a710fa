"""`estimate`: the parameters of a recording."""

from typing import Unpack

import numpy as np

from scfa.compute.threads import using_threads
from scfa.io.geometry import MicsLike
from scfa.io.parameters import Parameters, join_parameters
from scfa.methods.paper.parameters import parameters_along
from scfa.methods.plan import make_plan
from scfa.methods.settings import FitOptions, Settings
from scfa.recording.recording import ArraySource, Recording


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
            playback: The channel, or the channels, that hold what the device played, counted from 0. They are no
                microphones, and their echo is cancelled. `separate` gives their sum as one more output.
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
        return join_parameters(
            parameters_along(make_plan(Recording(source, settings.select(source.channels)), settings, "estimate"))
        )
