"""Give the log odds that two clusters of segments are one person. The clustering uses no other comparison.

A segment is about a second of one talker's speech. A fitted network weighs how alike the clusters' transfer functions,
TDOAs and voices are, whether one continues the other in time, and whether they speak independently at the same time.
Where there are speaker embeddings, a second network adds their log odds to the first one's. `training/` fits both, so a
change to any feature here, including the small offsets that keep logarithms and ratios finite, needs a new fit.

An argument called `pairs` holds entries of `Clusters.pairs`. The slices in `evidence` name the sums in each, and the
last sum in most slices is the total weight of the others.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.networks import load_weights, perceptron
from scfa.compute.numerics import NEGLIGIBLE, TINY
from scfa.scene.people import evidence, tuning
from scfa.scene.people.evidence import Clusters, Sums, total_weight
from scfa.scene.rows import Rows

# Where `Profiles.features` has the segments' own traits. The three before them are the cluster's size.
TRAITS = slice(3, 10)


@dataclass(frozen=True)
class Profiles(Rows):
    """The means and spreads of some clusters.

    Attributes:
        seconds: Of speech.
        features: (clusters, features): its size, its traits, and how much it varies.
        alike: (clusters, similarities): the `_similarities` among its own segments.
        times: (clusters, 2): the mean and the variance of its segments' times, in seconds.
        levels: (clusters, mics): the mean logarithmic level at each microphone.
        octaves: The mean pitch.
        timbre: (clusters, discriminants): the mean spectrum, projected on the axes that tell voices apart.
        cosine: The mean cosine between the embeddings of its own segments, or 0.
        speakers: As `Sums` has them.
    """

    seconds: np.ndarray
    features: np.ndarray
    alike: np.ndarray
    times: np.ndarray
    levels: np.ndarray
    octaves: np.ndarray
    timbre: np.ndarray
    cosine: np.ndarray
    speakers: np.ndarray

    @staticmethod
    def of(clusters: Clusters) -> "Profiles":
        """Describe each of some clusters."""
        return Profiles.from_sums(clusters.sums, np.einsum("iis->is", clusters.pairs))

    @staticmethod
    def from_sums(sums: Sums, within: np.ndarray) -> "Profiles":
        """Do the same, given the (clusters, sums) pairs within each."""
        seconds = sums.seconds[:, None]
        times, levels, octaves = sums.times / seconds, sums.levels / seconds, sums.octaves / sums.voiced[:, None]
        # The cap scales the sizes of a large cluster down to those of one with `AMPLE_SPEECH`.
        alike, cap = _similarities(within), np.minimum(tuning.AMPLE_SPEECH / sums.seconds, 1)
        timbre = sums.timbre / seconds
        continued = within[:, evidence.CONTINUED]
        features = np.column_stack(
            [
                # Its size, and the mean traits of its segments.
                *(np.log(amount * cap + 0.01) for amount in (sums.seconds, sums.count, sums.voiced)),
                sums.traits / seconds,
                # How alike its segments' places are: over all pairs, and where one continues the other.
                alike,
                _mean(continued)[:, :4],
                # How often they continue and overlap each other, and how much their levels and voices vary.
                total_weight(within, evidence.CONTINUED) / sums.count,
                total_weight(within, evidence.AT_ONCE) / sums.seconds,
                *map(_spread, (levels, octaves, timbre)),
            ]
        )
        times[:, 1] = _spread(times[:, :2]) ** 2
        cosine = _mean(within[:, evidence.VOICE])[:, 0]
        return Profiles(
            sums.seconds, features, alike, times, levels[:, :-1], octaves[:, 0], timbre[:, :-1], cosine, sums.speakers
        )


def _spread(moments: np.ndarray) -> np.ndarray:
    """Return the standard deviation of some values, given their (n, values + 1) means and mean squared norm."""
    return np.sqrt(np.maximum(moments[:, -1] - np.square(moments[:, :-1]).sum(1), 0) / (moments.shape[1] - 1))


def _mean(sums: np.ndarray) -> np.ndarray:
    """Divide (n, values + 1) weighted sums by the last, which is that of the weights. Without any, the mean is 0."""
    return sums[:, :-1] / (sums[:, -1:] + NEGLIGIBLE)


def _similarities(pairs: np.ndarray) -> np.ndarray:
    """Return the mean similarity of the transfer functions in each band, and then that of the TDOAs on each scale."""
    transfer = pairs[:, evidence.TRANSFER] / (pairs[:, evidence.TRANSFER_WEIGHT] + NEGLIGIBLE)
    return np.hstack([transfer, _mean(pairs[:, evidence.PHASES])])


def overlap(pairs: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """Return the share of so many seconds of speech in which two clusters sound at once."""
    return total_weight(pairs, evidence.AT_ONCE) / seconds


def pair_features(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """Return the network's (n, features) input for n pairs of clusters. It is the same in either order."""
    first_is_larger = (first.seconds >= second.seconds)[:, None]
    shorter = np.minimum(first.seconds, second.seconds)
    between = _similarities(pairs)
    # Noise lowers every similarity. If two clusters are one person, they are as similar to each other as each is within
    # itself, so the similarity between them is also given relative to those.
    within = np.maximum(first.alike, second.alike), np.sqrt(first.alike.clip(0) * second.alike.clip(0))
    # The distance in timbre is given separately for each third of the discriminants.
    timbre_distances = np.square(first.timbre - second.timbre).reshape(len(pairs), 3, -1).mean(2)
    apart = abs(first.times[:, 0] - second.times[:, 0])
    return np.column_stack(
        [
            # How alike their places are.
            between,
            *((between - own) / (abs(between) + abs(own) + 0.05) for own in within),
            np.log(1.001 - between[:, evidence.BANDS :]),
            np.log(_mean(pairs[:, evidence.CLOSEST]) + TINY) / tuning.SHARPNESS,
            # How far apart their levels, timbres, pitches and times are.
            np.log(np.square(first.levels - second.levels).mean(1) + 0.001),
            np.log(timbre_distances + 0.01),
            np.sqrt(abs(first.octaves - second.octaves)),
            np.log1p(apart / np.sqrt(first.times[:, 1] + second.times[:, 1] + 1)),
            # The time between them is capped as their sizes are, so that a long recording is judged as a short one is.
            np.log1p(np.minimum(apart, tuning.AMPLE_SPEECH)),
            # How much they overlap, continue and follow each other, and how alike they are then.
            np.sqrt(overlap(pairs, shorter)),
            *(_mean(pairs[:, sums]) for sums in (evidence.AT_ONCE, evidence.CONTINUED, evidence.NEAR)),
            *(np.log1p(total_weight(pairs, sums) / shorter) for sums in (evidence.CONTINUED, evidence.NEAR)),
            # Each cluster by itself, the larger first, and how sharply the array resolves places.
            np.where(first_is_larger, first.features, second.features),
            np.where(first_is_larger, second.features, first.features),
            np.broadcast_to(coherence, (len(pairs), len(coherence))),
        ]
    )


def embedding_features(first: Profiles, second: Profiles, pairs: np.ndarray, odds: np.ndarray) -> np.ndarray:
    """Return the second network's (n, features) input, given the first one's `odds`. It is the same in either order.

    Noise and short segments lower every cosine, so the cosine between two clusters is set against those within them.
    """
    first_is_larger = (first.seconds >= second.seconds)[:, None]
    between = _mean(pairs[:, evidence.VOICE])[:, 0]
    within = np.maximum(first.cosine, second.cosine), np.sqrt(first.cosine.clip(0) * second.cosine.clip(0))
    # Of a cluster's features, these are its size and the traits that show how clean its speech is.
    own = [np.c_[one.cosine, one.features[:, : TRAITS.stop]] for one in (first, second)]
    return np.column_stack(
        [
            odds,
            between,
            *((between - cosine) / (abs(between) + abs(cosine) + 0.05) for cosine in within),
            _similarities(pairs),
            np.sqrt(overlap(pairs, np.minimum(first.seconds, second.seconds))),
            # Neighbouring segments share their context, and so a part of their embeddings.
            np.sqrt(total_weight(pairs, evidence.CONTINUED) / (total_weight(pairs, evidence.VOICE) + NEGLIGIBLE)),
            np.where(first_is_larger, *own),
            np.where(first_is_larger, *own[::-1]),
        ]
    )


def odds_without_embeddings(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """Return the first network's (n,) log odds."""
    return perceptron(load_weights("comparison"), pair_features(first, second, pairs, coherence))[:, 0]


def same_person(first: Profiles, second: Profiles, pairs: np.ndarray, coherence: np.ndarray) -> np.ndarray:
    """Return the (n,) log odds that each pair of clusters is one person, given their (n, sums) pairs."""
    odds = odds_without_embeddings(first, second, pairs, coherence)
    if (has_embeddings := total_weight(pairs, evidence.VOICE) > 0).any():
        odds += (
            has_embeddings
            * perceptron(load_weights("embeddings-comparison"), embedding_features(first, second, pairs, odds))[:, 0]
        )
    return odds + _by_known_turns(first.speakers, second.speakers) if first.speakers.shape[1] else odds


def _by_known_turns(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the log-likelihood ratio of one speaker against two, given both clusters' (n, speakers) log-likelihoods.

    Each hypothesis is the mean likelihood over its assignments of speakers to the two clusters.
    """
    joint = first[:, :, None] + second[:, None]
    is_same = np.eye(joint.shape[1], dtype=bool)
    same, different = (np.logaddexp.reduce(joint[:, some], 1) - np.log(some.sum()) for some in (is_same, ~is_same))
    return same - different
