"""Decide which clusters are people, and how sure the count is.

The clusters hold segments of speech, and a *group* is a union of clusters, given as a mask over them. `comparison`
gives the log odds that two are one person. A further network, the *judge*, gives the log odds that one is a person of
their own, and neither a noise nor a stray part of a larger cluster. The count, the people that are kept when the user
gives a count, and the doubt all follow from those odds.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from scfa.compute.networks import load_weights, perceptron, probability
from scfa.limits import MAX_PEOPLE
from scfa.scene.people import evidence, tuning
from scfa.scene.people.clustering import Merge, agglomerate, all_odds
from scfa.scene.people.comparison import TRAITS, Profiles, embedding_features, odds_without_embeddings, overlap
from scfa.scene.people.evidence import Clusters

# It takes some clusters and their `all_odds`. It gives (clusters, 2) log odds: of a person, and of speech at all.
Judge = Callable[[Clusters, np.ndarray], np.ndarray]
# The comparison's odds are held within these, where its fit has examples. The lower one also stands for no cluster.
_ODDS_RANGE = (-15.0, 10.0)
# The last of `person_features`, which set a cluster against the larger ones.
_CONTEXT_FEATURES = 10


def person_features(clusters: Clusters, odds: np.ndarray) -> np.ndarray:
    """Return the network's (clusters, features) input.

    A cluster is described by its own profile, and by how it relates to the larger clusters: its two best odds of being
    one of them, and how it overlaps them. No feature is a share of the recording, so a guest who says one sentence in
    an hour is judged as in a minute.
    """
    profiles, rows = Profiles.of(clusters), np.arange(len(clusters))
    is_larger = np.argsort(np.argsort(profiles.seconds)) > np.argsort(np.argsort(profiles.seconds))[:, None]
    with_larger = np.where(is_larger, odds, -np.inf).clip(*_ODDS_RANGE)
    nearest, has_larger = with_larger.argmax(1), is_larger.any(1)
    at_once = (clusters.pairs[..., evidence.AT_ONCE] * is_larger[..., None]) / profiles.seconds[:, None, None]
    largest = profiles.features[profiles.seconds.argmax()]
    return np.column_stack(
        [
            profiles.features,
            (profiles.features - largest)[:, TRAITS],
            np.sort(np.pad(with_larger, ((0, 0), (1, 0)), constant_values=_ODDS_RANGE[0]))[:, -2:],
            has_larger,
            at_once.sum(1),
            at_once[..., 0].max(1),
            at_once[rows, nearest],
            np.full(len(rows), clusters.coherence[-1]),
            np.full(len(rows), np.log(min(profiles.seconds.sum(), tuning.AMPLE_SPEECH))),
        ]
    )


def person_embedding_features(clusters: Clusters, odds: np.ndarray) -> np.ndarray:
    """Return the input of the network that corrects the judge's log odds by the speaker embeddings.

    The input starts with the uncorrected log odds.
    Each cluster is compared with the larger one that it most likely belongs to. The largest is compared with itself.
    """
    profiles, rows, features = Profiles.of(clusters), np.arange(len(clusters)), person_features(clusters, odds)
    ranks = np.argsort(np.argsort(profiles.seconds))
    with_larger = np.where(ranks > ranks[:, None], odds, -np.inf)
    nearest = np.where(ranks < len(ranks) - 1, with_larger.argmax(1), rows)
    pairs = profiles, profiles[nearest], clusters.pairs[rows, nearest]
    return np.column_stack(
        [
            perceptron(load_weights("people"), features),
            embedding_features(*pairs, odds_without_embeddings(*pairs, clusters.coherence)),
            features[:, -_CONTEXT_FEATURES:],
        ]
    )


def judge_people(clusters: Clusters, odds: np.ndarray) -> np.ndarray:
    """Judge as `Judge` says, with the package's weights."""
    if clusters.has_embeddings:
        features = person_embedding_features(clusters, odds)
        verdicts = features[:, :2] + perceptron(load_weights("embeddings-people"), features)
    else:
        verdicts = perceptron(load_weights("people"), person_features(clusters, odds))
    verdicts = verdicts - [tuning.NEW_SOUNDS_ODDS, 0]
    return np.where(clusters.sums.direct_bins[:, None] < tuning.LEAST_DIRECT_BINS, _ODDS_RANGE[0], verdicts)


class Wanted(NamedTuple):
    """What the user knows of the count.

    Attributes:
        most: The greatest number of people.
        least_odds: The log odds from which a further person is split from the others, while there are fewer.
        is_of_talkers: Whether the most is known to be right, so that a further voice is a noise such as a radio.
        noises: How many detected noises compete with the people for those outputs.
    """

    most: int = MAX_PEOPLE
    least_odds: float = 0.0
    is_of_talkers: bool = False
    noises: int = 0

    def accepts(self, people: int, odds: float) -> bool:
        """Whether a further person with these log odds is added to so many `people`.

        An unlikely person may fill an output that would otherwise be spare. To take that of a detected noise, they must
        be likelier than not by the network's own odds.
        """
        displaces_noise = people + self.noises >= self.most
        least = max(self.least_odds, -tuning.NEW_SOUNDS_ODDS) if displaces_noise else self.least_odds
        return people < self.most and odds > least


UNKNOWN = Wanted()


@dataclass(frozen=True)
class Count:
    """Who is there. Each mask has a column for each of the clusters that were counted.

    Attributes:
        people: (people, clusters).
        odds: (people, 2), as `Judge` gives them.
        further: The log odds of the likeliest person who was not counted.
        joined: (n, clusters): likely people who were joined to another, only to keep to the most that were allowed.
        set_aside: (n, clusters): likely people beyond that number who overlap each of the others in time, and so could
            be joined to none.
    """

    people: np.ndarray
    odds: np.ndarray
    further: float
    joined: np.ndarray
    set_aside: np.ndarray

    @property
    def probabilities(self) -> np.ndarray:
        """The probability of each count from 0 up, if each person is there or not independently of the others."""
        probabilities = np.ones(1)
        for prob in probability(np.r_[self.odds[:, 0], self.further]):
            probabilities = np.convolve(probabilities, [1 - prob, prob])
        return probabilities


def count_people(clusters: Clusters, wanted: Wanted = UNKNOWN, judge: Judge = judge_people) -> Count:
    """Cluster, remove the groups that are not people, and then split off any further people that are likely."""
    groups, merges = agglomerate(clusters)
    pruned = _prune(clusters, groups, wanted, judge)
    groups, merges = pruned.groups, merges + pruned.removals
    further, split = _likeliest_split(clusters, groups, merges, judge)
    while wanted.accepts(len(groups), further):
        groups = split
        further, split = _likeliest_split(clusters, groups, merges, judge)
    current = clusters.merged(groups)
    verdicts = judge(current, all_odds(current)) if len(groups) else np.zeros((0, 2))
    # A split may have brought back all or a part of a group that was removed.
    strays = pruned.strays[~(pruned.strays & groups.any(0)).any(1)]
    joined = pruned.joined[~(pruned.joined[:, None] == groups).all(2).any(1)]
    set_aside = pruned.set_aside & ~groups.any(0)
    # Stray speech joins the people only once they have been judged, so that scraps cannot add up to a person.
    groups = _with_strays(clusters, groups, strays)
    # A talker who is lost without a warning is the worst result. So for the warning, a further person gets back the
    # `NEW_SOUNDS_ODDS`. Embeddings test for that person directly, and there this would put many right counts in doubt.
    further += 0 if clusters.has_embeddings else tuning.NEW_SOUNDS_ODDS
    return Count(groups, verdicts, further, joined, set_aside[set_aside.any(1)])


class _Pruned(NamedTuple):
    """The groups that are people, and what was removed. The masks are (n, clusters)."""

    groups: np.ndarray
    joined: np.ndarray  # As `Count` has them.
    set_aside: np.ndarray  # Likewise.
    strays: np.ndarray  # Speech that is too little, or too like another group's, to be a person.
    removals: list[Merge]  # Each removed group with the log odds against it, so that a split may bring it back.


def _prune(clusters: Clusters, groups: np.ndarray, wanted: Wanted, judge: Judge) -> _Pruned:
    """Remove the least likely person and judge the rest again, until all are people and they are few enough."""
    joined = set_aside = strays = groups[:0]
    removals = []
    while len(groups):
        current = clusters.merged(groups)
        verdicts = judge(current, odds := all_odds(current))
        weakest = verdicts[:, 0].argmin()
        is_person, is_speech = verdicts[weakest] > 0
        if is_person and len(groups) <= wanted.most:
            break
        # If the number of talkers is known, a surplus person can only be one of the others if they never overlap.
        hosts = np.where(_are_apart(current)[weakest] | (not wanted.is_of_talkers), odds[weakest], -np.inf)
        if is_person and hosts.max() > -np.inf:
            groups[hosts.argmax()] |= groups[weakest]
            joined = np.vstack([joined, groups[weakest]])
        elif is_person:
            set_aside = np.vstack([set_aside, groups[weakest]])
        elif is_speech:
            strays = np.vstack([strays, groups[weakest]])
        removals.append(Merge(-verdicts[weakest, 0], groups[weakest]))
        groups = np.delete(groups, weakest, 0)
    return _Pruned(groups, joined, set_aside, strays, removals)


def _are_apart(clusters: Clusters) -> np.ndarray:
    """Say whether each cluster speaks seldom enough during each other one to be that talker in another place."""
    return overlap(clusters.pairs, clusters.sums.seconds[:, None]) < tuning.MOST_MOVED_OVERLAP


def _with_strays(clusters: Clusters, people: np.ndarray, strays: np.ndarray) -> np.ndarray:
    """Give each stray group to the likeliest of the people who do not overlap it, so that no speech is lost."""
    if not (len(people) and len(strays)):
        return people
    current = clusters.merged(np.vstack([people, strays]))
    odds = np.where(_are_apart(current), all_odds(current), -np.inf)[len(people) :, : len(people)]
    is_host = (odds.argmax(1) == np.arange(len(people))[:, None]) & (odds.max(1) > -np.inf)
    return people | is_host @ strays


def _likeliest_split(
    clusters: Clusters, groups: np.ndarray, merges: list[Merge], judge: Judge
) -> tuple[float, np.ndarray]:
    """Undo the merge that most likely hides a person. Return that person's log odds, and the groups with them.

    The best of several trials is biased upwards. So the result is the lesser of the judge's log odds for the two parts,
    and the log odds against the merge.
    """
    # A split may not leave any group empty. Merges with low odds and much speech in the smaller part are tried first.
    possible = [merge for merge in merges if (groups & ~merge.smaller).any(1).all()]
    possible.sort(key=lambda merge: merge.odds / 2 - np.log(clusters.sums.seconds @ merge.smaller))
    best = -np.inf, groups
    for merge in possible[: tuning.TRIED_SPLITS]:
        split = np.vstack([groups & ~merge.smaller, merge.smaller])
        current = clusters.merged(split)
        # Both parts must be people, and the part that is left may now be the smaller one.
        is_changed = np.r_[(groups & merge.smaller).any(1), True]
        judged = judge(current, all_odds(current))[is_changed, 0].min()
        if (odds := min(judged, -merge.odds)) > best[0]:
            best = float(odds), split
    return best
