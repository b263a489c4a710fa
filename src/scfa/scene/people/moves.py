"""Tell a talker who changed seats from two people."""

from itertools import combinations

import numpy as np

from scfa.scene.people import tuning
from scfa.scene.people.people import People
from scfa.scene.tuning import SPEAKING_SHARE


def likeliest_move(activity: np.ndarray, people: People, talkers: list[list[int]]) -> tuple[int, int] | None:
    """Return two of the talkers, each a list of directions, who are one person. Give None if no two are.

    One person has one voice, and does not speak from two places at once. If one place falls silent for good before
    the other is first heard, a move is likely from the start, and the voices need to be less alike.
    """
    speaks = [activity[rows].sum(0) > SPEAKING_SHARE for rows in talkers]
    doubts = {}
    for first, second in combinations(range(len(talkers)), 2):
        times = [np.flatnonzero(speaks[talker]) for talker in (first, second)]
        shortest = min(map(len, times))
        if not shortest or (speaks[first] & speaks[second]).sum() > tuning.MOST_AT_ONCE * shortest:
            continue
        earlier, later = sorted(np.quantile(some, tuning.STAY_QUANTILES).tolist() for some in times)
        limit = tuning.SAME_VOICE_IN_SUCCESSION if earlier[1] < later[0] else tuning.SAME_VOICE
        if (doubt := people.distance(talkers[first], talkers[second]) / limit) < 1:
            doubts[first, second] = doubt
    return min(doubts, key=doubts.__getitem__, default=None)
