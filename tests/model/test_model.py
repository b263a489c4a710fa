import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import POSITIONS, RATE

import scfa
from scfa.model.coherence import distance_matrix
from scfa.model.identifiability import kruskal_condition, kruskal_rank
from scfa.model.steering import phase_shifts

FREQS = np.linspace(0, 4000, 33)


def plane_wave_delays(field, count):
    towards = np.random.default_rng(0).normal(size=(count, 3)) * [1, 1, field == "spherical"]
    return -towards / np.linalg.norm(towards, axis=1, keepdims=True) @ POSITIONS.T / 343


@pytest.mark.parametrize("field", ["spherical", "cylindrical"])
def test_diffuse_coherence_is_the_mean_over_plane_waves(field):
    waves = phase_shifts(plane_wave_delays(field, 20000), FREQS)
    coherence = scfa.diffuse_coherence(distance_matrix(POSITIONS), FREQS, field=field, loading=0)
    np.testing.assert_allclose(coherence, waves @ waves.conj().swapaxes(1, 2) / 20000, atol=0.03)


def test_coherence_from_responses_keeps_the_sign_of_a_delay_and_can_skip_it():
    responses = np.zeros((1, 2, 256))
    responses[0, 0, 10] = responses[0, 1, 12] = 1
    responses[0, :, 200] = 1e-3
    coherence = scfa.coherence_from_responses(responses, RATE, FREQS, loading=0)
    np.testing.assert_allclose(coherence[:, 1, 0], np.exp(-2j * np.pi * FREQS * 2 / RATE), atol=0.03)
    np.testing.assert_allclose(scfa.coherence_from_responses(responses, RATE, FREQS, skip=0.005, loading=0), 1)


@given(st.integers(2, 8), st.integers(1, 8), st.integers(1, 20))
def test_the_first_condition_is_the_papers(mics, sources, frames):
    known, shared = frames * mics * (mics + 1) // 2, mics * sources + frames * sources - sources
    for method, more in {"no-rev": mics, "rev": frames + mics, "no-rev1": 1, "rev1": frames + 1}.items():
        assert scfa.identifiability(mics, sources, frames, method).first_condition == (known >= shared + more)


@given(st.integers(2, 6), st.integers(1, 8), st.integers(1, 12), st.sampled_from(["rev", "no-rev1"]), st.booleans())
def test_the_limits_are_tight(mics, sources, frames, method, exact):
    def met(*sizes):
        counts = scfa.identifiability(*sizes, method)
        return counts.exact_condition if exact else counts.first_condition

    counts = scfa.identifiability(mics, sources, frames, method)
    assert counts.least_mics(exact=exact) == next(m for m in range(2, 99) if met(m, sources, frames))
    assert counts.least_frames(exact=exact) == next((t for t in range(1, 300) if met(mics, sources, t)), None)
    assert counts.most_sources(exact=exact) == max([0, *(r for r in range(1, 99) if met(mics, r, frames))])


def test_the_second_condition_needs_two_frames_for_several_sources():
    assert [scfa.identifiability(4, r, t).second_condition for r, t in [(1, 1), (3, 1), (3, 2)]] == [True, False, True]


def test_kruskal():
    assert kruskal_rank(np.array([[1, 0, 1], [0, 1, 1]])) == 2
    assert kruskal_rank(np.array([[1, 2, 0], [1, 2, 1]])) == 1
    random = np.random.default_rng(0)
    assert kruskal_condition(random.normal(size=(3, 4)), random.random((4, 9)))
    assert not kruskal_condition(random.normal(size=(2, 3)), random.random((3, 9)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: scfa.Method.named("rev3"), "rev1"),
        (lambda: scfa.Method(delta1=0), "delta1"),
        (lambda: scfa.Method(power_sum="all"), "power_sum"),
        (lambda: scfa.Method(power_sum="total", positive=False), "positive"),
        (lambda: scfa.Timing(subframe=128, frame=256, segment=999), "seconds"),
        (lambda: scfa.diffuse_coherence(np.zeros((4, 3)), FREQS), "distances"),
        (lambda: scfa.coherence_from_responses(np.zeros((2, 4, 9)), RATE, FREQS), "silent"),
    ],
)
def test_bad_options_are_named(make, message):
    with pytest.raises(scfa.InputError, match=message):
        make()
