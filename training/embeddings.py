"""Fit what speaker embeddings add to the comparison of clusters and to the judge of people."""

from copy import copy
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from scfa.compute.networks import perceptron
from scfa.compute.numerics import unit
from scfa.scene.people.comparison import Profiles, embedding_features, odds_without_embeddings
from scfa.scene.people.counting import count_people, person_embedding_features
from scfa.scene.speech.detector import talking_classes
from scfa.scene.voices.model import VoiceModel, choose_voice_model
from training.corpus import LEFT_OUT, Corpus, example_of
from training.meetings import Setup, draw_long_setup, draw_setup
from training.people import clusters_of, met_clusters, met_pairs
from training.segments import Cut, cut_of, varied
from training.sounds import read_library

RECORDINGS = 490
# The weight of a recording with a shared loudspeaker. They are drawn so many times more often than users have them.
LOUDSPEAKER_WEIGHT = 0.15


def _draw_setup(random: np.random.Generator) -> Setup:
    """Draw as for the other weights, but more often with a shared loudspeaker or an array that turns."""
    kind = random.choice(["any", "long", "loudspeaker", "turning"], p=[0.55, 0.13, 0.2, 0.12])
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
    rows, talkers, evidence_builder = cut.segments.embeddings, cut.truth.argmax(1), copy(cut.evidence_builder)
    embeddings, likeness = unit(rows[:, :-1], 1), random.choice([0, 0, 0, 0.15])
    shared = unit(random.normal(size=embeddings.shape[1]), 0) * random.choice([0, 0, 0.25, 0.45])
    middle = embeddings.mean(0)
    for talker in np.unique(talkers):
        own = talkers == talker
        manner = np.cumsum(random.random(own.sum()) < 1 / random.uniform(3, 20))
        changes = unit(random.normal(size=(manner[-1] + 1, len(middle))), 1) * random.choice([0.15, 0.3, 0.45, 0.6])
        embeddings[own] += changes[manner] - likeness * (embeddings[own].mean(0) - middle)
    embeddings += shared + unit(random.normal(size=embeddings.shape), 1) * random.choice([0, 0.3, 0.6])
    if random.random() < 0.5:
        # With a rectifier on its output, the network stands for one whose cosines lie on another scale.
        embeddings, evidence_builder.metric = embeddings.clip(0), _rectified_metric(model)
    rows = rows[:, -1:] * np.c_[unit(embeddings, 1), np.ones(len(rows), np.float32)]
    return Cut(replace(cut.segments, embeddings=rows), evidence_builder, cut.truth)


def _describe(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    return embedding_features(first, second, pairs, odds_without_embeddings(first, second, pairs, coherence))


def met_examples(name: str, model: Path, round_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, ...] | None:
    """Return the features, the answers and the weights of the decisions that a network meets in one recording."""
    random = np.random.default_rng([round_, number, len(name)])
    if (cut := corpus.load("embedded", number)) is None:
        return None
    cut = _with_varied_embeddings(varied(cut, random), model, random)
    if name == "embeddings-people":
        examples = met_clusters(cut, person_embedding_features, round_ == 0)
    elif (examples := met_pairs(cut, _describe, round_ == 0, random)) is None:
        return None
    features, answers, weights = examples
    is_shared = _draw_setup(np.random.default_rng([number, 2])).on_loudspeaker > 0
    return features, answers, weights * (LOUDSPEAKER_WEIGHT if is_shared else 1)


def fit_addition(corpus: Corpus, model: Path, name: str, rounds: int, steps: int) -> None:
    """Fit `embeddings-comparison` or `embeddings-people`, whose log odds add to those that are its first features."""
    import torch

    from training.networks import Perceptron, cross_entropy, fit

    def objective(added: torch.Tensor, odds: torch.Tensor, *truth: torch.Tensor) -> torch.Tensor:
        return cross_entropy(added + odds, *truth)

    widths, decay = {"embeddings-comparison": ([64, 32], 0.1), "embeddings-people": ([32], 0.3)}[name]
    parts, random = [], np.random.default_rng(0)
    for round_ in range(rounds):
        corpus.run(stage := f"{name}-{round_}", partial(met_examples, name, model, round_))
        parts += filter(None, corpus.all_of(stage, left_out=False))
        features, answers, weights = map(np.concatenate, zip(*parts, strict=True))
        columns = features, features[:, : answers.shape[1]].astype(np.float32), answers, weights
        network = Perceptron(features, widths, answers.shape[1], noise=0.06)

        def batch(columns: tuple[np.ndarray, ...] = columns) -> tuple[np.ndarray, ...]:
            rows = random.integers(len(columns[0]), size=512)
            return tuple(column[rows] for column in columns)

        fit(network, batch, steps if round_ == rounds - 1 else steps // 5, rate=5e-3, decay=decay, objective=objective)
        network.save(name, perceptron, features[:1000])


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
