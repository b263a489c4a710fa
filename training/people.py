"""Fit the comparison of clusters and the judge of people, on what the clustering itself meets in simulated recordings.

Each round clusters with the last round's weights, and keeps the decisions that came up, with their true answers (Ross,
Gordon and Bagnell, AISTATS 2011). The first round is led by the truth.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh

from scfa.scene.directions import grid_candidates
from scfa.scene.network import load_weights, perceptron
from scfa.scene.people.clustering import agglomerate, gather
from scfa.scene.people.comparison import Profiles, pair_features, same_person
from scfa.scene.people.counting import count_people, judge_people, person_features
from scfa.scene.people.evidence import SUBFRAME_SECONDS, Clusters, Gatherer
from scfa.scene.people.segments import Segments, cut_speech, describe_segments
from scfa.scene.people.tuning import SURE_COUNT
from scfa.scene.speech.detector import detect_speech
from scfa.scene.speech.features import describe_classes
from scfa.scene.wavefronts import WavefrontFinder
from training.corpus import Corpus

VOICE_DIMENSIONS = 15  # of the spectrum that are compared, in three groups
LEAST_PERSON = 4.0  # seconds of speech from which a person who is missed counts in full


@dataclass(frozen=True)
class Cut:
    """A recording's segments, their gatherer, and the (segments, talkers + 1) seconds of each talker, or of none."""

    segments: Segments
    gatherer: Gatherer
    truth: np.ndarray


def cut_example(corpus: Corpus, number: int) -> Cut | None:
    """Cut one recording into segments, and say whose each is. Give None if it has none."""
    example = corpus.load("examples", number)
    grid = None if example.positions is None else grid_candidates(example.positions)
    parts, owners, covariances = [], [], []
    # A lower threshold now and then gives more of the false segments that other sounds would cause.
    threshold = -1.5 * (number % 5 == 1 and number in corpus.numbers(left_out=False))
    for piece in example.pieces:
        tiles, posteriors = piece.opened()
        sounds = describe_classes(tiles, posteriors)
        odds = detect_speech(sounds)
        covariances.append(tiles.covariance)
        if cuts := cut_speech(odds[..., 0] > threshold, sounds, tiles.subframes):
            parts.append(describe_segments(tiles, WavefrontFinder(tiles, grid), posteriors, sounds, odds, cuts))
        for k, span in cuts:
            weights = posteriors[:, k, span] * tiles.onsets[:, span]
            held = np.bincount(piece.dominant[:, span].ravel() + 1, weights.ravel(), len(example.speaks) + 1)
            shares = held[1:] / (held.sum() + 1e-9) * example.speaks[:, tiles.subframes[span]].mean(1)
            owners.append(np.r_[shares, 0.1].argmax())
    if not parts:
        return None
    segments = Segments.join(parts)
    truth = np.eye(len(example.speaks) + 1)[owners] * SUBFRAME_SECONDS * segments.lengths[:, None]
    return Cut(segments, Gatherer(np.mean(covariances, 0), tiles.freqs, tiles.mics), truth)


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


def _excerpt(cut: Cut, random: np.random.Generator) -> Cut:
    """Keep a random stretch of the segments, and perhaps only a little of one talker, to vary what is met."""
    kept = np.ones(len(cut.truth), bool)
    if random.random() < 0.4 and len(kept) > 8:
        length = random.integers(4, len(kept))
        kept = abs(np.arange(len(kept)) - random.uniform(length / 2, len(kept) - length / 2)) <= length / 2
    if random.random() < 0.4 and cut.truth.shape[1] > 2:
        own = np.flatnonzero(kept & (cut.truth[:, random.integers(cut.truth.shape[1] - 1)] > 0))
        first = random.integers(len(own) + 1)
        kept[np.delete(own, slice(first, first + random.integers(2, 7)))] = False
    if not kept.any():
        return cut
    return replace(
        cut, segments=_livelier(cut.segments[kept], cut.truth[kept].argmax(1), random), truth=cut.truth[kept]
    )


def _livelier(segments: Segments, talkers: np.ndarray, random: np.random.Generator) -> Segments:
    """Vary each segment's voice as conversation does, and one short utterance that repeats does not."""
    return replace(
        segments,
        octaves=_livelier_pitch(segments.octaves, random),
        spectrum=_livelier_spectrum(segments.spectrum, talkers, random),
    )


def _livelier_pitch(octaves: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Add the swings of intonation, and the octave errors of creaky or low voices."""
    spread, error_rate = random.choice([0, 0.08, 0.16]), random.choice([0, 0.03, 0.12])
    # Neighbouring segments are mostly of one phrase, and share its pitch.
    swings = np.convolve(random.normal(0, spread / 2**0.5, len(octaves) + 1), [1, 1], "valid")
    errors = (random.random(len(octaves)) < error_rate) * np.where(octaves < np.median(octaves), 1, -1)
    return octaves + swings + errors * random.uniform(0.5, 1, len(octaves))


def _livelier_spectrum(spectrum: np.ndarray, talkers: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Set the voices further apart, and give each a manner of speaking that changes every few sentences."""
    projection, lively = load_weights("voices")["projection"], spectrum.copy()
    contrast = random.uniform(0, 0.7)
    for talker in np.unique(talkers):
        own = talkers == talker
        manner = np.cumsum(random.random(own.sum()) < 1 / random.uniform(4, 20))
        # The unit is the scatter of one talker's segments, of which real voices' sentences differ by up to about one.
        offsets = random.normal(0, random.choice([0.1, 0.3, 0.5, 0.9]), (manner[-1] + 1, len(projection)))
        lively[own] += contrast * (spectrum[own].mean(0) - spectrum.mean(0))
        lively[own] += offsets[manner] @ np.linalg.pinv(projection).T
    return lively


def _without_truth(profiles: Profiles) -> Profiles:
    return replace(profiles, speakers=profiles.speakers[:, :0])


def compared_pairs(round_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Cluster one recording. Return the features, the answers and the weights of the pairs that were the likeliest."""
    random = np.random.default_rng([round_, number])
    if (cut := corpus.load("segments", number)) is None:
        return None
    cut, rows = _excerpt(cut, random), []

    # The truth travels with the clusters as their `speakers`, which the comparison is not shown.
    def compare(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
        features = pair_features(first, second, pairs, coherence)
        owners = np.broadcast_arrays(first.speakers.argmax(1), second.speakers.argmax(1))
        is_same, is_speech = owners[0] == owners[1], np.minimum(*owners) < cut.truth.shape[1] - 1
        if round_:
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

    agglomerate(gather(cut.segments, cut.gatherer, cut.truth, compare)[0], least_odds=-1, compare=compare)
    if not rows:
        return None
    features, answers, weights = map(np.concatenate, zip(*rows, strict=True))
    # A long recording has far more pairs than a short one, and must not drown it.
    return features, answers[:, None], weights[:, None] * min(1, (300 / max(len(weights), 1)) ** 0.5)


def _clusters(cut: Cut) -> tuple[Clusters, np.ndarray]:
    """Return a recording's clusters as the package has them, and their (clusters, talkers + 1) true seconds."""
    clusters, labels = gather(cut.segments, cut.gatherer, cut.truth[:, :0])
    return clusters, np.eye(len(clusters))[labels].T @ cut.truth


def judged_clusters(round_: int, corpus: Corpus, number: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """Count the people of one recording. Return the features, the answers and the weights of the clusters judged."""
    random = np.random.default_rng([round_, number, 1])
    if (cut := corpus.load("segments", number)) is None:
        return None
    clusters, truth = _clusters(_excerpt(cut, random) if round_ else cut)
    rows = {}

    # Here the truth travels as further columns of the times, since `speakers` would steer the comparison.
    def judge(current: Clusters, odds: np.ndarray) -> np.ndarray:
        seconds, features = current.sums.times[:, 2:], person_features(current, odds)
        owners = seconds.argmax(1)
        is_speech = owners < truth.shape[1] - 1
        is_largest = np.where(owners[:, None] == owners, current.sums.seconds, 0).argmax(1) == np.arange(len(owners))
        answers = np.c_[is_speech & is_largest, is_speech]
        # Beside much other speech, a word or two is hardly a person, and to miss it matters as little.
        enough = min(LEAST_PERSON, current.sums.seconds.sum() / 10)
        # Noises count twice, since the detector takes new ones for speech more often than those that it was fitted on.
        weights = np.where(answers[:, 0], np.minimum(current.sums.seconds / enough, 1) ** 2, 1 + ~is_speech)
        judged = zip(features, answers, np.c_[weights, np.full(len(weights), 0.5)], strict=True)
        rows.update(zip(current.sums.times[:, 0].round(1), judged, strict=True))
        return judge_people(current, odds) if round_ else 10 * (answers - 0.5) + 0.1 * features[:, :1]

    sums = replace(clusters.sums, times=np.hstack([clusters.sums.times, truth]))
    count_people(replace(clusters, sums=sums), judge=judge)
    features, answers, weights = map(np.array, zip(*rows.values(), strict=True))
    return features, answers, weights


def fit_in_rounds(corpus: Corpus, name: str, rounds: int, steps: int) -> None:
    """Fit the network `comparison` or `people`."""
    from training.networks import Perceptron, fit

    collect, widths, noise, decay = {
        "comparison": (compared_pairs, [96, 48], 0.06, 0.1),
        "people": (judged_clusters, [48], 0.06, 0.3),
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

        fit(model, batch, steps * (round_ + 1) // rounds, rate=5e-3, decay=decay)
        model.save(name, perceptron, columns[0][:1000])


def count_example(corpus: Corpus, number: int) -> tuple[int, int, float]:
    """Return how many people speak in a recording, how many are counted, and the probability given to that count."""
    talkers = int(corpus.load("examples", number).speaks.any(1).sum())
    if (cut := corpus.load("segments", number)) is None:
        return talkers, 0, 1.0
    count = count_people(_clusters(cut)[0])
    return talkers, len(count.people), count.chances[len(count.people)]


def report(corpus: Corpus) -> None:
    """Print how often the count is right, and how often it is in doubt."""
    corpus.run("counts", count_example)
    for left_out in False, True:
        talkers, counted, chances = np.transpose(list(corpus.all_of("counts", left_out=left_out)))
        is_right, is_doubted = talkers == counted, chances < SURE_COUNT
        print(
            f"count, {'left out' if left_out else 'fitted'}: {is_right.sum()} of {len(talkers)} right, "
            f"{(is_right & is_doubted).sum()} of them in doubt; {(counted < talkers).sum()} too low and "
            f"{(counted > talkers).sum()} too high, {(~is_right & is_doubted).sum()} of them in doubt"
        )
