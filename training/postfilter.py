"""Fit the post-filter of `enhance` on simulated noisy places."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import signal

from scfa.compute.networks import spectral_network
from scfa.filters.postfilter import Postfilter
from scfa.methods.default.separator import filter_sources
from scfa.methods.plan import Plan
from scfa.methods.settings import Settings
from scfa.recording.recording import ArraySource, Recording
from training.corpus import LEFT_OUT, Corpus
from training.places import simulate_place
from training.rooms import RATE
from training.sounds import coloured, read_library

CROP = 112  # sub-frames in each example of a batch: 1.8 s
BATCH = 6
PLACES = 616  # recordings to simulate: 90 minutes


@dataclass(frozen=True)
class Clip:
    """A noisy place after the Wiener filter.

    Attributes:
        microphone: The first one, (samples,).
        dry: All of them after WPE, (mics, samples).
        talkers: The filter's estimates at the first, (talkers, samples).
        target: What their sum should be, (samples,).
    """

    microphone: np.ndarray
    dry: np.ndarray
    talkers: np.ndarray
    target: np.ndarray


def make_clip(corpus: Corpus, number: int) -> Clip | None:
    """Simulate a place and filter it. Return None if no talker is found or the first microphone is left out."""
    random, library = np.random.default_rng([number, 1]), read_library(corpus.data, left_out=number % LEFT_OUT == 0)
    talkers = int(random.choice([1, 2, 3], p=[0.85, 0.12, 0.03]))
    place = simulate_place(library, random, talkers=talkers, is_real=random.random() < 0.8)
    settings = Settings(mics=place.positions)
    recording = Recording(ArraySource(place.mixture, RATE), settings.select(len(place.mixture)))
    plan = Plan(recording, settings, "enhance")
    if recording.channels[0] != 0 or not plan.found.is_speech.any():
        return None
    piece = filter_sources(plan, recording.read(0, recording.length)[0], np.arange(recording.length))
    estimates = piece.separated.images[plan.found.is_speech[piece.separated.sources], 0]
    target = place.target / (recording.scale * recording.gains[0])
    return Clip(piece.audio[0], piece.dry, estimates, target.astype(np.float32))


def _recoloured(clip: Clip, random: np.random.Generator) -> Clip:
    """Pass all of a clip through one filter, as another recorder would. Some cut the bass, and some the treble."""
    response = coloured(signal.unit_impulse(257, "mid"), 3, random)
    if random.random() < 0.1:
        response = signal.sosfiltfilt(signal.butter(12, random.uniform(3400, 6000), fs=RATE, output="sos"), response)
    if random.random() < 0.15:
        response = signal.sosfiltfilt(
            signal.butter(1, random.uniform(80, 250), "high", fs=RATE, output="sos"), response
        )

    def filtered(signals: np.ndarray) -> np.ndarray:
        return signal.oaconvolve(np.atleast_2d(signals), response[None].astype(np.float32), "same", axes=1)

    return Clip(filtered(clip.microphone)[0], filtered(clip.dry), filtered(clip.talkers), filtered(clip.target)[0])


def _with_stolen_speech(clip: Clip, random: np.random.Generator) -> Clip:
    """Take some bands of the speech out of the Wiener filter's estimate, as a noise in the talker's direction does."""
    response = coloured(signal.unit_impulse(257, "mid"), 10, random)
    response *= random.uniform(0.5, 1) / abs(np.fft.rfft(response)).max()
    stolen = signal.oaconvolve(clip.talkers, response[None].astype(np.float32), "same", axes=1)
    return replace(clip, talkers=clip.talkers - stolen + random.uniform(0, 0.2) * (clip.dry[0] - clip.target))


def describe_clip(pass_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the features of one pass, and the products of the estimates and the target in each band.

    Those are the upper triangle of a real covariance, (bands, sub-frames, 15). They give the error of any weights.
    """
    if (clip := corpus.load("places", number)) is None:
        return None
    random = np.random.default_rng([number, pass_])
    clip = _recoloured(_with_stolen_speech(clip, random) if random.random() < 0.1 else clip, random)
    postfilter = Postfilter(clip.microphone, clip.dry, clip.talkers[:, None], 0, [0], RATE)
    estimates = postfilter.estimates_of_pass(pass_)
    spectra = np.concatenate([estimates.spectra[:, :, 0], postfilter.analyse(clip.target[None])], axis=2)
    rows, columns = np.triu_indices(spectra.shape[2])
    products = np.tensordot(postfilter.spread.T, (spectra[..., rows] * spectra[..., columns].conj()).real, 1)
    return estimates.features.astype(np.float16), products / products[..., -1].mean()


def fit_postfilter(corpus: Corpus, steps: tuple[int, ...] = (1000, 1500, 8000)) -> None:
    """Fit the network to the first pass, then to the first two, and then to all."""
    from training.losses import speech_loss
    from training.networks import SpectralNetwork, fit

    random, examples, model = np.random.default_rng(0), [], None

    def batch() -> tuple[np.ndarray, ...]:
        # Short clips are drawn more often than their length alone would have it.
        chances = np.array([features.shape[1] ** 0.5 for features, _ in examples])
        chosen = [examples[k] for k in random.choice(len(examples), BATCH, p=chances / chances.sum())]
        starts = [random.integers(features.shape[1] - CROP + 1) for features, _ in chosen]
        crops = [[part[:, at : at + CROP] for part in parts] for parts, at in zip(chosen, starts, strict=True)]
        return tuple(map(np.stack, zip(*crops, strict=True)))

    for pass_, count in enumerate(steps):
        corpus.run(stage := f"postfilter-{pass_}", partial(describe_clip, pass_))
        examples += filter(None, corpus.all_of(stage, left_out=False))
        some = np.vstack([features[:, ::100].reshape(-1, features.shape[2]) for features, _ in examples])
        model = model or SpectralNetwork(some, len(examples[0][0]), groups=24, width=48, depth=5, outputs=5)
        fit(model, batch, count, rate=3e-3, decay=0.02, objective=speech_loss)
        model.save("postfilter", spectral_network, examples[0][0])
