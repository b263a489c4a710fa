"""Fit the comparison of clusters and the judge of people, on what the clustering itself meets in simulated recordings.

Each round clusters with the last round's weights, and keeps the decisions that came up, with their true answers (Ross,
Gordon and Bagnell, AISTATS 2011). The first round is led by the truth.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from scfa.compute.networks import perceptron
from scfa.scene.people.clustering import Comparison, accumulate_evidence, agglomerate
from scfa.scene.people.comparison import Profiles, pair_features, same_person
from scfa.scene.people.counting import Judge, count_people, judge_people, person_features
from scfa.scene.people.evidence import Clusters
from scfa.scene.people.tuning import SURE_COUNT
from training.corpus import Corpus
from training.segments import Cut, varied

VOICE_DIMENSIONS = 15  # of the spectrum that are compared, in three groups
LEAST_PERSON = 4.0  # seconds of speech from which a person who is missed counts in full
LOSS_COST = 1.5  # times as bad as a person too many is one who is lost, since the user can join two outputs


def fit_voices(corpus: Corpus) -> None:
    """Find the directions of the spectrum that best tell one recording's talkers apart, by Fisher's discriminant."""
    from training.networks import WEIGHTS

    within, between = [], []
    for cut in filter(None, corpus.all_of("segments", left_out=False)):
        owned = [cut.segments.spectrum[own > 0.6][:30] for own in cut.truth.T[:-1]]
        if len(owned := [own for own in owned if len(own) > 3]) > 1:
            means = np.array([own.mean(0) for own in owned])
            within += [own - mean for own, mean in zip(owned, means, strict=True)]
            between.append(means - means.mean(0))
    scatter, spread = (np.cov(np.vstack(some).T) for some in (within, between))
    vectors = eigh(spread, scatter + 1e-3 * np.eye(len(scatter)))[1]
    np.savez_compressed(WEIGHTS / "voices", projection=vectors[:, ::-1][:, :VOICE_DIMENSIONS].T.astype(np.float16))


def _without_truth(profiles: Profiles) -> Profiles:
    return replace(profiles, speakers=profiles.speakers[:, :0])


def compared_pairs(round_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Cluster one recording. Return the features, the answers and the weights of the pairs that were the likeliest."""
    random = np.random.default_rng([round_, number])
    if (cut := corpus.load("segments", number)) is None:
        return None
    return met_pairs(varied(cut, random), pair_features, round_ == 0, random)


def met_pairs(
    cut: Cut, describe: Comparison, is_led_by_truth: bool, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Do the clustering for `compared_pairs`, where `describe` gives the features."""
    rows = []

    # The truth travels with the clusters as their `speakers`, which the comparison is not shown.
    def compare(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
        features = describe(first, second, pairs, coherence)
        owners = np.broadcast_arrays(first.speakers.argmax(1), second.speakers.argmax(1))
        is_same, is_speech = owners[0] == owners[1], np.minimum(*owners) < cut.truth.shape[1] - 1
        if not is_led_by_truth:
            odds = same_person(_without_truth(first), _without_truth(second), pairs, coherence)
        else:
            odds = 10 * (is_same - 0.5) + 5 * features[:, 1] + random.normal(size=len(pairs))
        # A pair matters as far as it comes near to merging, and as the speech that a wrong decision would spoil.
        seconds = np.minimum(first.seconds, second.seconds)
        count = 3 + len(pairs) // 100
        chosen = np.r_[np.argsort(-odds)[:count], random.integers(len(pairs), size=count), np.argsort(-seconds)[:3]]
        chosen = np.unique(chosen[is_speech[chosen]])
        rows.append((features[chosen].astype(np.float16), is_same[chosen], np.sqrt(seconds[chosen].clip(0.3, 16))))
        return odds

    agglomerate(
        accumulate_evidence(cut.segments, cut.evidence_builder, cut.truth, compare)[0], least_odds=-1, compare=compare
    )
    if not rows:
        return None
    features, answers, weights = map(np.concatenate, zip(*rows, strict=True))
    # A long recording has far more pairs than a short one, and must not drown it.
    return features, answers[:, None], weights[:, None] * min(1, (300 / max(len(weights), 1)) ** 0.5)


def clusters_of(cut: Cut) -> tuple[Clusters, np.ndarray]:
    """Return a recording's clusters as the package has them, and their (clusters, talkers + 1) true seconds."""
    clusters, labels = accumulate_evidence(cut.segments, cut.evidence_builder, cut.truth[:, :0])
    return clusters, np.eye(len(clusters))[labels].T @ cut.truth


def judged_clusters(round_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Count the people of one recording. Return the features, the answers and the weights of the clusters judged."""
    random = np.random.default_rng([round_, number, 1])
    if (cut := corpus.load("segments", number)) is None:
        return None
    return met_clusters(varied(cut, random) if round_ else cut, person_features, round_ == 0)


def met_clusters(cut: Cut, describe: Judge, is_led_by_truth: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Do the count for `judged_clusters`, where `describe` gives the features."""
    clusters, truth = clusters_of(cut)
    rows = {}

    # Here the truth travels as further columns of the times, since `speakers` would steer the comparison.
    def judge(current: Clusters, odds: np.ndarray) -> np.ndarray:
        seconds, features = current.sums.times[:, 2:], describe(current, odds)
        owners = seconds.argmax(1)
        is_speech = owners < truth.shape[1] - 1
        is_largest = np.where(owners[:, None] == owners, current.sums.seconds, 0).argmax(1) == np.arange(len(owners))
        answers = np.c_[is_speech & is_largest, is_speech]
        # Beside much other speech, a word or two is hardly a person, and to miss it matters as little.
        enough = min(LEAST_PERSON, current.sums.seconds.sum() / 10)
        # Noises count twice, since the detector takes new ones for speech more often than those that it was fitted on.
        weights = np.where(answers[:, 0], LOSS_COST * np.minimum(current.sums.seconds / enough, 1) ** 2, 1 + ~is_speech)
        judged = zip(features, answers, np.c_[weights, np.full(len(weights), 0.5)], strict=True)
        rows.update(zip(current.sums.times[:, 0].round(1), judged, strict=True))
        return 10 * (answers - 0.5) + 0.1 * features[:, :1] if is_led_by_truth else judge_people(current, odds)

    sums = replace(clusters.sums, times=np.hstack([clusters.sums.times, truth]))
    count_people(replace(clusters, sums=sums), judge=judge)
    features, answers, weights = map(np.array, zip(*rows.values(), strict=True))
    return features, answers, weights


def fit_in_rounds(corpus: Corpus, name: str, rounds: int, steps: int) -> None:
    """Fit the network `comparison` or `people`."""
    from training.networks import Perceptron, fit

    collect, widths, noise, decay = {
        "comparison": (compared_pairs, [128, 64], 0.06, 0.1),
        "people": (judged_clusters, [64], 0.06, 0.3),
    }[name]
    parts, random = [], np.random.default_rng(0)
    for round_ in range(rounds):
        corpus.run(f"{name}-{round_}", partial(collect, round_))
        parts += filter(None, corpus.all_of(f"{name}-{round_}", left_out=False))
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        model = Perceptron(columns[0], widths, columns[1].shape[1], noise)

        def batch(columns: list[np.ndarray] = columns) -> tuple[np.ndarray, ...]:
            rows = random.integers(len(columns[0]), size=512)
            return tuple(column[rows] for column in columns)

        # The earlier rounds' weights only lead the clustering to its close calls, so they get a short fit.
        fit(model, batch, steps if round_ == rounds - 1 else steps // 5, rate=5e-3, decay=decay)
        model.save(name, perceptron, columns[0][:1000])


def count_example(corpus: Corpus, number: int) -> tuple[int, int, float]:
    """Return how many people speak in a recording, how many are counted, and the probability given to that count."""
    talkers = int(corpus.load("examples", number).speaks.any(1).sum())
    if (cut := corpus.load("segments", number)) is None:
        return talkers, 0, 1.0
    count = count_people(clusters_of(cut)[0])
    return talkers, len(count.people), count.probabilities[len(count.people)]


def report(corpus: Corpus) -> None:
    """Print how often the count is right, and how often it is in doubt."""
    corpus.run("counts", count_example)
    for left_out in False, True:
        talkers, counted, probabilities = np.transpose(list(corpus.all_of("counts", left_out=left_out)))
        is_right, is_doubted = talkers == counted, probabilities < SURE_COUNT
        print(
            f"count, {'left out' if left_out else 'fitted'}: {is_right.sum()} of {len(talkers)} right, "
            f"{(is_right & is_doubted).sum()} of them in doubt; {(counted < talkers).sum()} too low and "
            f"{(counted > talkers).sum()} too high, {(~is_right & is_doubted).sum()} of them in doubt"
        )
