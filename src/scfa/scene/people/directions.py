"""Summarise each person's segments by a few directions, which the second pass and the fit start from.

A segment is about a second of one talker's speech. A direction is one direct path, with its TDOAs and gains.
"""

from dataclasses import dataclass

import numpy as np

from scfa.fitting.mixture import outer_products, summed_products, unpacked
from scfa.scene.people import tuning
from scfa.scene.people.evidence import EvidenceBuilder
from scfa.scene.people.segments import Segments
from scfa.scene.spatial.steering import Steering


@dataclass(frozen=True)
class Directions:
    """The directions that people speak from. Someone who walks or changes seats has several, the strongest first.

    Attributes:
        person: (directions,).
        steering: The direct sound of a typical segment of each.
        covariances: (bins, directions, mics, mics): the mean outer product of its segments' transfer functions.
        segments: Those that belong to a person.
        direction_of: (segments,).
    """

    person: np.ndarray
    steering: Steering
    covariances: np.ndarray
    segments: Segments
    direction_of: np.ndarray

    def covered(self, subframes: np.ndarray) -> np.ndarray:
        """Mark the (directions, sub-frames) that each one's segments hold, of some sub-frames of the recording."""
        is_near = (self.segments.spans[:, 1] > subframes[0]) & (self.segments.spans[:, 0] <= subframes[-1])
        owners = self.direction_of[is_near] == np.arange(len(self.person))[:, None]
        return owners @ self.segments[is_near].covered(subframes)

    @staticmethod
    def of(segments: Segments, person_of: np.ndarray, evidence_builder: EvidenceBuilder) -> "Directions":
        """Group each person's segments by direction. A segment's person is −1 for nobody."""
        segments, person_of = segments[person_of >= 0], person_of[person_of >= 0]
        heads: list[int] = []
        direction_of = np.zeros(len(segments), int)
        for person in np.unique(person_of):
            own = np.flatnonzero(person_of == person)
            typical, nearest = _typical_segments(segments[own], evidence_builder)
            direction_of[own] = len(heads) + nearest
            heads += own[typical].tolist()
        covariances = []
        for direction in range(len(heads)):
            own = np.flatnonzero(direction_of == direction)
            some = segments[own[:: len(own) // tuning.SEGMENTS_AT_ONCE + 1]]
            sums = summed_products(outer_products(some.transfer_functions), some.eigengap.T[:, None].astype(np.float32))
            covariances.append(unpacked(sums[:, 0]))
        return Directions(person_of[heads], segments.steering[heads], np.stack(covariances, 1), segments, direction_of)


def _typical_segments(segments: Segments, evidence_builder: EvidenceBuilder) -> tuple[np.ndarray, np.ndarray]:
    """Cover one person's segments with a few directions. Return a segment for each, and each segment's direction.

    This is a greedy set cover. Each round takes the segment whose unresolvable neighbours hold the most direct sound
    that is not yet covered, and represents those neighbours by their medoid.
    """
    sample = np.arange(0, len(segments), len(segments) // tuning.SEGMENTS_AT_ONCE + 1)
    steering, direct_bins = segments.steering[sample], segments.direct_bins[sample]
    same = evidence_builder.are_same(steering) | np.eye(len(sample), dtype=bool)
    left = np.ones(len(sample), bool)
    heads: list[int] = []
    while left.any():
        members = same[(same @ (direct_bins * left) * left).argmax()] & left
        is_small = direct_bins[members].sum() < tuning.LEAST_DIRECTION_SHARE * direct_bins.sum()
        if heads and (is_small or members.sum() < tuning.LEAST_DIRECTION_SEGMENTS):
            break
        own = np.flatnonzero(members)
        heads.append(own[(np.sqrt(_apart(steering[own], steering[own])) @ direct_bins[own]).argmin()])
        left &= ~members
    nearest = _apart(segments.steering, steering[heads]).argmin(1)
    nearest[sample[heads]] = np.arange(len(heads))
    return sample[heads], nearest


def _apart(first: Steering, second: Steering) -> np.ndarray:
    """Return 1 − the squared cosine between two sets of steering vectors at one mid frequency, as (first, second)."""
    freqs = np.array(tuning.PHASE_FREQS[1][:1])
    products = first.response(freqs)[0].conj().T @ second.response(freqs)[0] / first.delays.shape[1]
    return np.maximum(1 - abs(products) ** 2, 0)
