"""`separate`, `enhance`, `dereverb` and `separate_images`: clean audio from an array of samples."""

from typing import Unpack

import numpy as np

from scfa.compute.threads import using_threads
from scfa.io.geometry import MicsLike
from scfa.methods.plan import Kind, make_plan
from scfa.methods.separation import Separation
from scfa.methods.settings import FilterOptions, Settings
from scfa.recording.recording import ArraySource, Recording


def _run(audio: np.ndarray, rate: int, settings: Settings, job: Kind, *, all_mics: bool = False) -> np.ndarray:
    source = ArraySource(audio, rate)
    with using_threads(settings.threads):
        plan = make_plan(Recording(source, settings.select(source.channels)), settings, job, all_mics=all_mics)
        return Separation(plan).whole()


def separate(
    audio: np.ndarray,
    rate: int,
    *,
    mics: MicsLike | None = None,
    sources: int | None = None,
    target: float | None = None,
    **options: Unpack[FilterOptions],
) -> np.ndarray:
    """Separate the sources, and take the reverberation and noise off each. The talkers come first.

    Args:
        audio: (mics, samples), of integers or floats at any scale.
        rate: In Hz.
        mics: The geometry: positions (mics, 2 or 3) in metres, a path, a preset's name, or `Mics`.
        sources: How many there are, talkers or not. By default they are counted.
        target: Return only the talker nearest this azimuth, in degrees counter-clockwise from +x.
        **options: Those of `estimate`, and these. Naming a `method` runs it as the paper does, in place of the default
            method. `online` without one runs a `Stream`.
            reference: Also "nearest", for each source as its own nearest microphone hears it, as with lapels.
            talkers: How many of the sources are people. The others are still counted.
            denoise: True to take the last of the noise off the talkers with a trained network, which needs the extra
                `denoise`. Or a function that does so: it takes (samples,) and the rate, and gives as many samples.
            voices: "campplus" to tell the talkers apart by a trained network's speaker embeddings too, which needs the
                extra `voices`. Or an ONNX file, or a function that takes (samples,) and the rate and gives a vector.
            wpe: Whether linear prediction runs first. By default it does, unless a method is named.
            filter: "wiener" (the default), or "mvdr", which distorts less and removes less, for speech recognisers.
            floor_db: The least gain of the Wiener filter, such as −15. By default there is none.

    Returns:
        (sources, samples), with no delay, each at the level that it has at the reference microphone.

    Example:
        >>> audio = np.random.default_rng(0).normal(size=(4, 16000))
        >>> separate(audio, 16000, mics="circle:4:0.05", sources=1).shape
        (1, 16000)
    """
    return _run(
        audio, rate, Settings.of(options, FilterOptions, mics=mics, sources=sources, target=target), "separate"
    )[:, 0]


def enhance(
    audio: np.ndarray,
    rate: int,
    *,
    mics: MicsLike | None = None,
    sources: int | None = None,
    target: float | None = None,
    **options: Unpack[FilterOptions],
) -> np.ndarray:
    """Keep the talkers and nothing else: no reverberation, no diffuse noise, and no machine or music.

    The arguments are those of `separate`.

    Returns:
        (samples,), with no delay, at the level that the talkers have at the reference microphone.

    Example:
        >>> audio = np.random.default_rng(0).normal(size=(4, 16000))
        >>> enhance(audio, 16000, mics="circle:4:0.05", talkers=1).shape
        (16000,)
    """
    settings = Settings.of(options, FilterOptions, mics=mics, sources=sources, target=target)
    return _run(audio, rate, settings, "enhance")[0, 0]


def dereverb(
    audio: np.ndarray,
    rate: int,
    *,
    mics: MicsLike | None = None,
    sources: int | None = None,
    target: float | None = None,
    **options: Unpack[FilterOptions],
) -> np.ndarray:
    """Take the reverberation and the diffuse noise off. Every source stays, speech or not, unless there is a `target`.

    The arguments are those of `separate`.

    Returns:
        (samples,), with no delay, at the level that the talkers have at the reference microphone.

    Example:
        >>> audio = np.random.default_rng(0).normal(size=(4, 16000))
        >>> dereverb(audio, 16000, mics="circle:4:0.05").shape
        (16000,)
    """
    settings = Settings.of(options, FilterOptions, mics=mics, sources=sources, target=target)
    return _run(audio, rate, settings, "dereverb")[0, 0]


def separate_images(
    audio: np.ndarray,
    rate: int,
    *,
    mics: MicsLike | None = None,
    sources: int | None = None,
    target: float | None = None,
    **options: Unpack[FilterOptions],
) -> np.ndarray:
    """Separate the sources as every microphone hears them, so that binaural cues survive.

    The arguments are those of `separate`.

    Returns:
        (sources, mics, samples), for the microphones in use. Faulty ones are left out, with a warning.

    Example:
        >>> audio = np.random.default_rng(0).normal(size=(2, 16000))
        >>> separate_images(audio, 16000, sources=1).shape
        (1, 2, 16000)
    """
    settings = Settings.of(options, FilterOptions, mics=mics, sources=sources, target=target)
    return _run(audio, rate, settings, "separate", all_mics=True)
