import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import MICS, RATE, meeting

import scfa
from scfa.errors import collect_warnings
from scfa.methods.settings import Settings
from scfa.recording.recording import ArraySource, Recording
from scfa.scene.count import count_sources
from scfa.scene.people import tuning
from scfa.scene.people.clustering import accumulate_evidence, all_odds
from scfa.scene.people.comparison import Profiles, same_person
from scfa.scene.people.counting import Count, Wanted, count_people
from scfa.scene.scene import find_scene

PEOPLE = [("low", 30), ("high", 130), ("middle", 250)]
WIDE = "circle:4:0.08"


@cache
def three_people():
    """Three rounds of three turns of 3 s. Return the scene, and who speaks in each of its segments."""
    audio = meeting(*((*PEOPLE[k % 3], 3 * k, 3 * k + 2.6) for k in range(9))).audio
    scene = find_scene(Recording(ArraySource(audio, RATE), Settings(mics=MICS).select(len(audio))))
    # A scrap of reverberation after a turn is nobody's.
    scene = replace(scene, segments=scene.segments[scene.segments.direct_bins > tuning.LEAST_DIRECT_BINS])
    return scene, (scene.segments.spans.mean(1) * scene.hop / RATE // 3 % 3).astype(int)


@cache
def clusters_of_three():
    scene, _ = three_people()
    return accumulate_evidence(scene.segments, scene.evidence_builder)[0]


def test_the_comparison_is_the_same_in_either_order_and_tells_the_people_apart():
    clusters, truth = clusters_of_three(), three_people()[1]
    odds, profiles = all_odds(clusters), Profiles.of(clusters)
    rows, columns = np.nonzero(profiles.seconds[:, None] != profiles.seconds)
    either_way = same_person(profiles[rows], profiles[columns], clusters.pairs[rows, columns], clusters.coherence)
    np.testing.assert_allclose(either_way, odds[rows, columns], atol=1e-2)
    assert np.mean((either_way > 0) == (truth[rows] == truth[columns])) > 0.97


@given(st.integers(0, 1000))
def test_evidence_adds_up_in_any_order_of_merging(seed):
    clusters, random = clusters_of_three(), np.random.default_rng(seed)
    first = random.permutation(len(clusters)) % 8 == np.arange(8)[:, None]
    second = random.permutation(8) % 3 == np.arange(3)[:, None]
    in_steps, at_once = clusters.merged(first).merged(second), clusters.merged(second @ first)
    for one_way, other_way in zip(Profiles.of(in_steps).columns(), Profiles.of(at_once).columns(), strict=True):
        np.testing.assert_allclose(one_way, other_way, rtol=1e-3, atol=1e-3)
    np.testing.assert_allclose(in_steps.pairs, at_once.pairs, rtol=1e-3, atol=1e-3)


def test_clustering_in_batches_bounds_the_clusters_and_finds_the_same_people(monkeypatch):
    scene, truth = three_people()
    monkeypatch.setattr(tuning, "KEPT_CLUSTERS", 5)
    monkeypatch.setattr(tuning, "SEGMENTS_AT_ONCE", 6)
    clusters, labels = accumulate_evidence(scene.segments, scene.evidence_builder)
    assert len(clusters) <= 11 < len(truth)
    people = count_people(clusters).people[:, labels]
    assert sorted(people.tolist()) == sorted((truth == np.arange(3)[:, None]).tolist())


@given(st.lists(st.floats(-8, 8), max_size=10), st.floats(-8, 8))
def test_the_chances_of_the_counts_are_those_of_independent_people(odds, further):
    nobody = np.zeros((0, 0))
    probabilities = Count(nobody, np.c_[odds, odds], further, nobody, nobody).probabilities
    assert probabilities.sum() == pytest.approx(1)
    assert probabilities @ np.arange(len(probabilities)) == pytest.approx(
        (1 / (1 + np.exp(-np.r_[odds, further]))).sum()
    )


@pytest.mark.parametrize(
    ("weakest", "further", "expected"),
    [
        (6.0, -6.0, None),
        (6.0, -0.2, "3 counted, but there may be 4.*--talkers 4"),
        (0.2, -6.0, r"3 counted, but there may be 2.* at \d+°.*--talkers 2"),
        (0.2, -0.4, "3 counted, but there may be 2 or 4.*--talkers 4"),
    ],
)
def test_an_unsure_count_gets_one_warning_with_the_likely_counts(monkeypatch, weakest, further, expected):
    sure = count_people(clusters_of_three())
    odds = np.c_[[9, 9, weakest], [9, 9, 9]]
    monkeypatch.setattr("scfa.scene.count.count_people", lambda *_: replace(sure, odds=odds, further=further))
    with collect_warnings() as warnings:
        assert count_sources(three_people()[0]).is_speech.sum() == 3
    assert [bool(re.search(expected, warning)) for warning in warnings] == [True] * bool(expected)


@pytest.mark.parametrize(("noises", "odds", "people"), [(0, -1.5, 4), (1, -1.5, 3), (1, -0.5, 4), (0, -2.5, 3)])
def test_an_unlikely_person_fills_a_spare_output_but_not_that_of_a_noise(monkeypatch, noises, odds, people):
    def split(_, groups, *__):
        first = np.arange(groups.shape[1]) == groups[0].argmax()
        return odds, np.vstack([groups & ~first, first])

    monkeypatch.setattr("scfa.scene.people.counting._likeliest_split", split)
    assert len(count_people(clusters_of_three(), Wanted(4, -2.0, noises=noises)).people) == people


def test_twelve_people_each_get_an_output_and_their_turn():
    order = np.arange(24) * 5 % 12
    pitches = [(85 * 1.09**k, 120 * 1.09**k) for k in range(12)]
    voices = [(pitches[k * 7 % 12], (500 + 400 * (k % 3), 2400 + 600 * (k % 4))) for k in range(12)]
    made = meeting(*((voices[k], 15 + 30 * k, 2 * n, 2 * n + 1.8) for n, k in enumerate(order)), array=WIDE)
    # Each says so little, in so plain a voice, that there may be a doubt.
    with collect_warnings():
        found = scfa.diarize(made.audio, RATE, mics=WIDE)
    assert [source.azimuth for source in found.sources] == pytest.approx(15 + 30 * np.arange(12), abs=5)
    speakers = [{turn.source for turn in found.turns if turn.start < at < turn.stop} for at in 2 * np.arange(24) + 0.9]
    assert speakers == [{source} for source in order]


@pytest.mark.parametrize(
    ("options", "message"), [({"talkers": 25}, "limit of 24"), ({"talkers": 9, "online": True}, "limit is 8")]
)
def test_a_count_past_the_limit_is_refused(options, message):
    with pytest.raises(scfa.InputError, match=message):
        scfa.separate(meeting(("low", 30, 0, 2)).audio, RATE, mics=MICS, **options)


@settings(max_examples=60)
@given(st.integers(0, 10_000), st.integers(1, 3))
def test_no_segment_belongs_to_two_voices_whatever_the_verdicts(seed, talkers):
    random, clusters = np.random.default_rng(seed), clusters_of_three()
    with pytest.MonkeyPatch.context() as patch:
        # Voices that overlap cannot be joined, and so are set aside.
        patch.setattr("scfa.scene.people.counting._are_apart", lambda some: np.zeros((len(some), len(some)), bool))
        count = count_people(clusters, Wanted(talkers, -9.0, True), lambda some, _: random.normal(1, 3, (len(some), 2)))
    assert len(count.people) <= talkers
    assert np.vstack([count.people, count.set_aside]).sum(0).max(initial=0) <= 1
