from functools import cache

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from synthetic import MICS, POSITIONS, RATE, babble, crowd, in_room, machine, mix, music, scene

import scfa
from scfa.errors import collect_warnings
from scfa.recording.channels import select_channels
from scfa.recording.recording import ArraySource, Recording
from scfa.scene.count import count_sources
from scfa.scene.directions import angle_between, visible_azimuth
from scfa.scene.scene import find_scene


def count(audio, mics=MICS, **given):
    return count_sources(find_scene(Recording(ArraySource(audio, RATE), select_channels(len(audio), mics))), **given)


@pytest.mark.parametrize(
    ("array", "azimuths"),
    [
        ("circle:4:0.04", (200,)),
        ("circle:4:0.04", (40, 150)),
        ("circle:6:0.05", (10, 120, 250)),
        ("line:4:0.05", (60, 120)),
    ],
)
def test_talkers_are_counted_and_located(array, azimuths):
    found = count(scene(azimuths, array=array).audio, array)
    assert found.is_speech.tolist() == [True] * len(azimuths)
    assert angle_between(found.azimuths, azimuths).max() <= 4


def test_talkers_are_counted_without_geometry():
    assert [len(count(scene(azimuths).audio, None)) for azimuths in [(200,), (40, 150)]] == [1, 2]


def test_a_line_array_gives_the_counter_clockwise_side():
    assert visible_azimuth(-60, scfa.read_mics("line:4:0.05").positions) == pytest.approx(60)
    assert visible_azimuth(20, scfa.read_mics("ps-eye").positions) == pytest.approx(160)
    assert visible_azimuth(-60, scfa.read_mics("circle:4:0.05").positions) == 300


@pytest.mark.parametrize("mics", [MICS, None])
@pytest.mark.parametrize("noise", [machine, music])
def test_a_louder_noise_is_a_source_of_its_own_and_comes_last(noise, mics):
    found = count(mix([(1.3 * noise(6), 30), (babble(6, 0), 200)]).audio, mics)
    assert found.is_speech.tolist() == [True, False]
    assert mics is None or angle_between(found.azimuths, [200, 30]).max() <= 4


def test_a_crowd_is_no_source():
    audio = scene((70,), 6).audio
    found = count(audio + 0.5 * audio[0].std() * crowd(6))
    assert found.is_speech.tolist() == [True]


def test_a_strong_reflection_is_no_source():
    voice = babble(6, 0)
    assert len(count(mix([(voice, 60), (0.7 * np.roll(voice, 240), 220)]).audio)) == 1


def test_two_microphones_count_a_talker_in_line_with_them():
    assert len(count(scene((0, 90), array="line:2:0.14").audio, "line:2:0.14")) == 2


@pytest.mark.parametrize("azimuths", [(200,), (40, 160)])
def test_channels_that_differ_in_level_alone_are_counted(azimuths):
    """First-order Ambisonics: the pressure, and its gradients across a tiny array."""
    made = mix([(babble(5, k), azimuth) for k, azimuth in enumerate(azimuths)], noise=0, positions=POSITIONS / 10)
    spectra = np.fft.rfft(made.audio)
    wavenumbers = 2j * np.pi * np.fft.rfftfreq(5 * RATE, 1 / RATE).clip(1) / 343
    gradients = (spectra[:2] - spectra[2:]) / (0.008 * wavenumbers)
    audio = np.fft.irfft(np.vstack([spectra.mean(0), gradients]))
    assert count(audio + 2e-4 * np.random.default_rng(0).normal(size=audio.shape), None).is_speech.tolist() == [
        True
    ] * len(azimuths)


def along(azimuths, seconds):
    """One talker who is at each azimuth in turn."""
    shares = 1 - abs(np.linspace(0, len(azimuths) - 1, seconds * RATE) - np.arange(len(azimuths))[:, None]).clip(0, 1)
    return mix([(babble(seconds, 0) * share, azimuth) for share, azimuth in zip(shares, azimuths, strict=True)], t60=0)


def test_a_talker_who_walks_is_one_source_with_several_directions():
    found = count(along(range(40, 130, 4), 12).audio)
    assert len(found) == 1
    assert np.ptp(found.steering.azimuths) > 40


def in_turns(azimuths=(40, 120)):
    first = np.arange(8 * RATE) < 4 * RATE
    return mix([(babble(8, 0) * first, azimuths[0]), (babble(8, 1) * ~first, azimuths[1])]).audio


def test_talkers_who_take_turns_are_not_one_who_walks():
    assert len(count(in_turns())) == 2


def test_a_quiet_talker_who_speaks_once_in_five_minutes_is_counted():
    once = abs(np.arange(20 * RATE) / RATE - 17.5) < 1.2
    usual = mix([(babble(40, 0), 40)]).audio
    with_guest = mix([(babble(20, 0) * ~once, 40), (0.3 * babble(20, 1) * once, 220)]).audio
    found = count(np.hstack([*[usual] * 5, with_guest, *[usual] * 2]))
    assert found.is_speech.tolist() == [True, True]
    assert angle_between(found.azimuths, [40, 220]).max() <= 4
    active = [found.active_between(start * RATE, (start + 5) * RATE).tolist() for start in (0, 215, 290)]
    assert active == [[0], [0, 1], [0]]


def test_the_number_of_talkers_leaves_the_noises_to_be_counted():
    audio = mix([(music(6), 30), (babble(6, 0), 200)]).audio
    assert count(audio, talkers=1).is_speech.tolist() == [True, False]
    assert count(audio, talkers=2).is_speech.sum() == 2
    assert count(audio, sources=1).is_speech.tolist() == [True]
    assert count(audio, sources=3, talkers=1).is_speech.tolist() == [True, False, False]


def test_a_voice_beyond_the_given_talkers_is_noise_or_one_of_them_and_is_warned_of():
    with pytest.warns(scfa.InputWarning, match="taken for noise.*raise --talkers"):
        assert count(scene().audio, talkers=1).is_speech.tolist() == [True, False]
    with pytest.warns(scfa.InputWarning, match="who moved"):
        found = count(in_turns(), talkers=1)
    assert (len(found), found.source_of.tolist()) == (1, [0, 0])


@cache
def scene_with(talkers):
    """So many talkers, and a machine."""
    audio = mix([(machine(4), 300), *((babble(4, k), 40 + 110 * k) for k in range(talkers))]).audio
    return find_scene(Recording(ArraySource(audio, RATE), select_channels(len(audio), MICS)))


@settings(max_examples=15)
@given(st.integers(0, 2), st.none() | st.integers(1, 8), st.none() | st.integers(1, 8))
def test_any_scene_gives_what_was_asked_for(present, sources, talkers):
    assume(not (sources and talkers and talkers > sources))
    with collect_warnings():
        found = count_sources(scene_with(present), sources=sources, talkers=talkers)
    assert len(found) == sources or sources is None
    assert found.is_speech.sum() == talkers or talkers is None
    assert found.is_speech.sum() >= min(present, sources or present, talkers or present)
    assert found.is_speech.tolist() == sorted(found.is_speech, reverse=True)
    assert found.source_of[found.main].tolist() == list(range(len(found)))


@pytest.mark.parametrize("sound", [machine, music, lambda seconds: np.zeros(seconds * RATE)])
def test_nobody_is_counted_where_nobody_speaks(sound):
    assert not count(mix([(sound(6), 30)]).audio).is_speech.any()


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_both_parties_of_a_call_are_found_whichever_channel_is_digitally_silent(order):
    first = np.arange(12 * RATE) % (6 * RATE) < 3 * RATE
    lines = 0.02 * np.array([babble(12, 0) * first, babble(12, 1) * ~first])
    found = count(lines[order], None)
    turn_of = (0.032 * np.arange(found.speech.shape[1]) + 0.1) // 3
    speaks = np.transpose([(found.speech[:, turn_of == turn] > 0.5).mean(1) > 0.1 for turn in range(4)])
    assert sorted(speaks.tolist()) == [[False, True, False, True], [True, False, True, False]]


def test_a_talker_above_a_flat_array_is_no_fault_of_the_geometry():
    """The direct sound has the short delays of a high talker, and the reverberation is as ever."""
    voice = babble(6, 0)
    whole, early = in_room(voice, 70)
    direct = in_room(voice, 70, positions=0.2 * POSITIONS, t60=0)[0]
    noise = 0.3 * crowd(6)
    assert len(count(direct + whole - early + noise)) == 1


@pytest.mark.parametrize("elevation", [10, -25, 40])
def test_an_upright_array_finds_talkers_above_and_below_it(elevation):
    upright = np.array([[x, 0, z] for x in (-0.06, 0, 0.06) for z in (-0.05, 0.05)])
    cosine, sine = np.cos(np.radians(elevation)), np.sin(np.radians(elevation))
    # The room's talkers are level with the array, so the array is tilted instead.
    tilted = upright @ np.array([[1, 0, 0], [0, cosine, -sine], [0, sine, cosine]])
    (source,) = scfa.diarize(mix([(babble(3, 0), 90)], positions=tilted).audio, RATE, mics=upright).sources
    assert (source.azimuth, source.elevation) == pytest.approx((90, elevation), abs=5)
