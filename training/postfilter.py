"""Fit the post-filter of `enhance` on simulated noisy places."""

from dataclasses import astuple, dataclass, replace
from functools import partial

import numpy as np
from scipy import signal

from scfa.compute.networks import spectral_network
from scfa.filters.postfilter import Postfilter
from scfa.methods.default.cleaning import other_sources, talker_spans
from scfa.methods.default.separator import filter_sources
from scfa.methods.plan import make_plan
from scfa.methods.settings import Settings
from scfa.recording.recording import ArraySource, Recording
from training.corpus import LEFT_OUT, Corpus
from training.places import simulate_place
from training.rooms import RATE
from training.sounds import coloured, read_library

CROP = 112  # sub-frames in each example of a batch: 1.8 s
SHORTEST = 1.9  # seconds that a clip must last to hold one example
BATCH = 6
PLACES = 700  # recordings to simulate: 100 minutes


@dataclass(frozen=True)
class Clip:
    """One talker of a noisy place, after the Wiener filter.

    Attributes:
        microphone: The first one, (samples,).
        dry: All of them after WPE, (mics, samples).
        talker: The filter's estimate at the first, (samples,).
        others: What the other sources leave to be taken off there, (samples,).
        target: What the talker should be, (samples,).
    """

    microphone: np.ndarray
    dry: np.ndarray
    talker: np.ndarray
    others: np.ndarray
    target: np.ndarray


def make_clip(corpus: Corpus, number: int) -> Clip | None:
    """Simulate a place and filter it. Return None if no talker is found or the first microphone is left out."""
    random, library = np.random.default_rng([number, 1]), read_library(corpus.data, left_out=number % LEFT_OUT == 0)
    talkers = int(random.choice([1, 2, 3], p=[0.78, 0.18, 0.04]))
    place = simulate_place(library, random, talkers=talkers, is_real=random.random() < 0.8)
    settings = Settings(mics=place.positions)
    recording = Recording(ArraySource(place.mixture, RATE), settings.select(len(place.mixture)))
    plan = make_plan(recording, settings, "enhance")
    if recording.channels[0] != 0 or not plan.found.is_speech.any():
        return None
    piece = filter_sources(plan, recording.read(0, recording.length)[0], np.arange(recording.length))
    images, is_speech = piece.separated.images[:, 0], plan.found.is_speech[piece.separated.sources]
    # Each true talker belongs to the image that holds the most of them, so one who was not counted is still kept.
    owners = np.where(is_speech, place.targets @ images.T, -np.inf).argmax(1)
    talker = random.choice(owners)
    span = max(talker_spans(plan, piece, talker), key=lambda span: span.stop - span.start, default=slice(0))
    target = (place.targets[owners == talker].sum(0) / (recording.scale * recording.gains[0])).astype(np.float32)
    if len(target[span]) < SHORTEST * RATE or not target[span].any():
        return None
    signals = piece.audio[0], piece.dry, images[talker], other_sources(plan, piece.separated, talker)[0], target
    return Clip(*(part[..., span] for part in signals))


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

    return Clip(*(filtered(signals).reshape(signals.shape) for signals in astuple(clip)))


def _with_stolen_speech(clip: Clip, random: np.random.Generator) -> Clip:
    """Take some bands of the speech out of the Wiener filter's estimate, as a noise in the talker's direction does."""
    response = coloured(signal.unit_impulse(257, "mid"), 10, random)
    response *= random.uniform(0.5, 1) / abs(np.fft.rfft(response)).max()
    stolen = signal.oaconvolve(clip.talker, response.astype(np.float32), "same")
    return replace(clip, talker=clip.talker - stolen + random.uniform(0, 0.2) * (clip.dry[0] - clip.target))


def describe_clip(pass_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the features of one pass, and the products of the estimates and the target in each band.

    Those are the upper triangle of a real covariance, (bands, sub-frames, 15). They give the error of any weights.
    """
    if (clip := corpus.load("places", number)) is None:
        return None
    random = np.random.default_rng([number, pass_])
    clip = _recoloured(_with_stolen_speech(clip, random) if random.random() < 0.1 else clip, random)
    postfilter = Postfilter(clip.microphone, clip.dry, clip.talker[None], clip.others[None], [0], RATE)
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
