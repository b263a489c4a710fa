"""Cluster the segments of the whole recording agglomeratively, in time and memory that grow only as its length."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from scfa.scene.people import tuning
from scfa.scene.people.comparison import Profiles, same_person
from scfa.scene.people.evidence import Clusters, EvidenceBuilder, Places, Sums
from scfa.scene.people.segments import Segments

Comparison = Callable[[Profiles, Profiles, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Merge:
    """The log odds at which two clusters merged, and a mask of what the smaller one held."""

    odds: float
    smaller: np.ndarray


def all_odds(clusters: Clusters, compare: Comparison = same_person) -> np.ndarray:
    """Compare every two clusters. The diagonal is −∞."""
    profiles, odds = Profiles.of(clusters), np.full((len(clusters), len(clusters)), -np.inf)
    rows, columns = np.triu_indices(len(clusters), 1)
    if len(rows):
        values = compare(profiles[rows], profiles[columns], clusters.pairs[rows, columns], clusters.coherence)
        odds[rows, columns] = odds[columns, rows] = values
    return odds


def agglomerate(
    clusters: Clusters, *, fewest: int = 1, least_odds: float = 0.0, compare: Comparison = same_person
) -> tuple[np.ndarray, list[Merge]]:
    """Merge the pair that is likeliest one person, until none passes `least_odds` or the `fewest` are left.

    Returns:
        The (groups, clusters) mask of the groups that are left, and the merges in order.
    """
    members = np.eye(len(clusters), dtype=bool)
    clusters = clusters.merged(members)
    profiles, odds = Profiles.of(clusters), all_odds(clusters, compare)
    merges: list[Merge] = []
    while len(clusters) - len(merges) > fewest and odds.max() > least_odds:
        kept, gone = sorted(divmod(int(odds.argmax()), len(odds)), key=lambda row: -profiles.seconds[row])
        merges.append(Merge(odds[kept, gone], members[gone].copy()))
        # All the evidence is sums, so a merge adds one row to another. `pairs` needs its rows and its columns added.
        for sums in members, *clusters.sums.columns(), clusters.pairs, clusters.pairs.swapaxes(0, 1):
            sums[kept] += sums[gone]
        members[gone] = False
        odds[gone] = odds[:, gone] = -np.inf
        merged = Profiles.from_sums(clusters.sums[[kept]], clusters.pairs[kept, [kept]])
        for column, row in zip(profiles.columns(), merged.columns(), strict=True):
            column[kept] = row[0]
        if len(others := np.flatnonzero(odds[kept] > -np.inf)):
            values = compare(merged, profiles[others], clusters.pairs[kept, others], clusters.coherence)
            odds[kept, others] = odds[others, kept] = values
    return members[members.any(1)], merges


def accumulate_evidence(
    segments: Segments,
    evidence_builder: EvidenceBuilder,
    speakers: np.ndarray | None = None,
    compare: Comparison = same_person,
) -> tuple[Clusters, np.ndarray]:
    """Return the evidence on all segments as a bounded number of clusters, and each segment's cluster.

    The segments come in batches. Before each, the surest pairs of what came earlier are merged to make room. So a short
    recording keeps a cluster for each segment, and a long one leaves every close call to the end.
    """
    clusters: Clusters | None = None
    labels = np.zeros(0, int)
    speakers = np.zeros((len(segments), 0)) if speakers is None else speakers
    for rows in np.array_split(np.arange(len(segments)), -(-len(segments) // tuning.SEGMENTS_AT_ONCE)):
        latest = segments[rows]
        sums, new_places, kept = evidence_builder.sums(latest, speakers[rows]), evidence_builder.places(latest), 0
        if clusters is None:
            places = new_places
        else:
            members, _ = agglomerate(clusters, fewest=tuning.KEPT_CLUSTERS, least_odds=-np.inf, compare=compare)
            clusters, labels, kept = clusters.merged(members), members.argmax(0)[labels], len(members)
            sums, places = Sums.join([clusters.sums, sums]), Places.join([places.summed(members), new_places])
        new_pairs = evidence_builder.pairs(places, sums.count, latest)
        pairs = np.pad(new_pairs, ((kept, 0), (0, 0), (0, 0)))
        if clusters is not None:
            pairs[:kept] = np.hstack([clusters.pairs, new_pairs[:, :kept].swapaxes(0, 1)])
        clusters, labels = Clusters(sums, pairs, evidence_builder.coherence), np.r_[labels, kept + np.arange(len(rows))]
    assert clusters is not None
    return clusters, labels
