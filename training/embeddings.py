"""Fit what speaker embeddings add to the comparison of clusters, on recordings in which place often fails."""

from copy import copy
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from scfa.compute.networks import perceptron
from scfa.compute.numerics import unit
from scfa.scene.people.comparison import Profiles, embedding_features, odds_without_embeddings
from scfa.scene.people.counting import count_people
from scfa.scene.speech.detector import talking_classes
from scfa.scene.voices.model import VoiceModel, choose_voice_model
from training.corpus import LEFT_OUT, Corpus, example_of
from training.meetings import Setup, draw_long_setup, draw_setup
from training.people import clusters_of, met_pairs
from training.segments import Cut, cut_of, varied
from training.sounds import read_library

RECORDINGS = 490


def _draw_setup(random: np.random.Generator) -> Setup:
    """Draw as for the other weights, but more often with a shared loudspeaker or an array that turns."""
    kind = random.choice(["any", "long", "loudspeaker", "turning"], p=[0.47, 0.15, 0.23, 0.15])
    setup = draw_long_setup(random) if kind == "long" else draw_setup(random)
    seconds, talkers = np.exp(random.uniform(np.log(20), np.log(120))), int(random.integers(2, 6))
    ordinary = replace(setup, seconds=seconds, talkers=talkers, at_once=False, guests=min(setup.guests, 1))
    if kind == "loudspeaker":
        shared = int(random.integers(2, talkers + 1))
        array = str(random.choice(["circle", "pair", "line"]))
        return replace(ordinary, array=array, on_loudspeaker=shared, walkers=setup.walkers * (shared < talkers))
    if kind == "turning":
        return replace(ordinary, array=str(random.choice(["head", "circle"])), array_turns=True, on_loudspeaker=0)
    return setup if setup.talkers else _draw_setup(random)


def make_cut(model: Path, corpus: Corpus, number: int) -> Cut | None:
    """Simulate a recording, and cut it into segments with their embeddings."""
    random, library = np.random.default_rng([number, 2]), read_library(corpus.data, left_out=number % LEFT_OUT == 0)
    return cut_of(example_of(_draw_setup(random), library, random), talking_classes, choose_voice_model(model))


@cache
def _rectified_metric(model: Path) -> np.ndarray:
    embed = choose_voice_model(model).embed
    return VoiceModel(lambda samples, rate: embed(samples, rate).clip(0)).metric


def _with_varied_embeddings(cut: Cut, model: Path, random: np.random.Generator) -> Cut:
    """Make the voices more alike and their manner livelier than those of readers, and the model at times another.

    Each dry voice is one short utterance through its own microphone, which makes it easier to know than a real one.
    """
    rows, talkers, gatherer = cut.segments.embeddings, cut.truth.argmax(1), copy(cut.gatherer)
    embeddings, likeness = unit(rows[:, :-1], 1), random.choice([0, 0, 0.15, 0.3])
    shared = unit(random.normal(size=embeddings.shape[1]), 0) * random.choice([0, 0, 0.25, 0.45])
    middle = embeddings.mean(0)
    for talker in np.unique(talkers):
        own = talkers == talker
        manner = np.cumsum(random.random(own.sum()) < 1 / random.uniform(3, 20))
        changes = unit(random.normal(size=(manner[-1] + 1, len(middle))), 1) * random.choice([0, 0.15, 0.3, 0.45])
        embeddings[own] += changes[manner] - likeness * (embeddings[own].mean(0) - middle)
    embeddings += shared + unit(random.normal(size=embeddings.shape), 1) * random.choice([0, 0.3, 0.6])
    if random.random() < 0.35:
        # With a rectifier on its output, the network stands for one whose cosines lie on another scale.
        embeddings, gatherer.metric = embeddings.clip(0), _rectified_metric(model)
    rows = rows[:, -1:] * np.c_[unit(embeddings, 1), np.ones(len(rows), np.float32)]
    return Cut(replace(cut.segments, embeddings=rows), gatherer, cut.truth)


def _describe(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    return embedding_features(first, second, pairs, odds_without_embeddings(first, second, pairs, coherence))


def compared_pairs(model: Path, round_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, ...] | None:
    """Do as `people.compared_pairs` does, with the features of the embeddings."""
    random = np.random.default_rng([round_, number, 2])
    if (cut := corpus.load("embedded", number)) is None:
        return None
    return met_pairs(_with_varied_embeddings(varied(cut, random), model, random), _describe, round_ == 0, random)


def fit_embeddings(corpus: Corpus, model: Path, rounds: int = 5, steps: int = 12000) -> None:
    """Fit the log odds that are added to those of the comparison, which are its first feature."""
    from training.networks import Perceptron, cross_entropy, fit

    def objective(added, odds, answers, weights):  # noqa: ANN001, ANN202
        return cross_entropy(added + odds, answers, weights)

    parts, random = [], np.random.default_rng(0)
    for round_ in range(rounds):
        corpus.run(stage := f"embeddings-{round_}", partial(compared_pairs, model, round_))
        parts += filter(None, corpus.all_of(stage, left_out=False))
        features, *truth = map(np.concatenate, zip(*parts, strict=True))
        network = Perceptron(features, [64, 32], 1, noise=0.04)

        def batch(columns: tuple[np.ndarray, ...] = (features, features[:, :1], *truth)) -> tuple[np.ndarray, ...]:
            rows = random.integers(len(columns[0]), size=512)
            return tuple(column[rows] for column in columns)

        fit(network, batch, steps if round_ == rounds - 1 else steps // 5, rate=5e-3, decay=0.1, objective=objective)
        network.save("embeddings", perceptron, features[:1000])


def counts(corpus: Corpus, number: int) -> tuple[int, int, int]:
    """Return how many people have segments in a recording, and the counts without embeddings and with them."""
    if (cut := corpus.load("embedded", number)) is None:
        return 0, 0, 0
    plain = replace(cut, segments=replace(cut.segments, embeddings=0 * cut.segments.embeddings))
    return int(cut.truth[:, :-1].any(0).sum()), *(len(count_people(clusters_of(c)[0]).people) for c in (plain, cut))


def report(corpus: Corpus) -> None:
    """Print how often the count is right on what the fit left out."""
    corpus.run("embedded-counts", counts)
    talkers, *counted = np.transpose(list(corpus.all_of("embedded-counts", left_out=True)))
    for name, some in zip(("without", "with"), counted, strict=True):
        print(
            f"count {name} embeddings, left out: {(some == talkers).sum()} of {len(talkers)} right, "
            f"{(some < talkers).sum()} too low and {(some > talkers).sum()} too high"
        )
