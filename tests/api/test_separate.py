import numpy as np
import pytest
from pystoi import stoi
from scipy import signal
from synthetic import MICS, RATE, babble, decibels, mix, scene, si_sdr

import scfa


@pytest.mark.parametrize(
    ("array", "azimuths", "geometry", "least"),
    [
        (MICS, (40, 150), True, 12),
        (MICS, (40, 150), False, 12),
        ("circle:4:0.014", (40, 150), True, 10),
        ("line:3:0.3", (50, 110), True, 10),
        ("circle:3:0.05", (10, 100, 190, 280), True, 3),
    ],
)
def test_talkers_are_separated(array, azimuths, geometry, least):
    made = scene(azimuths, array=array)
    talkers = scfa.separate(made.audio, RATE, mics=array if geometry else None, sources=len(azimuths))
    assert si_sdr(made.targets, talkers) > least
    assert abs(decibels(talkers, made.targets)) < 2.5


@pytest.mark.parametrize(
    "options",
    [{"method": name} for name in ("rev", "rev1", "rev2", "no-rev", "no-rev1", "no-rev2")]
    + [
        {"objective": "ls"},
        {"objective": "gls"},
        {"filter": "mvdr"},
        {"wpe": False},
        {"method": "rev1", "online": True},
    ],
    ids=str,
)
def test_every_variant_separates(options):
    made = scene(seconds=3, t60=0.1)
    assert si_sdr(made.targets, scfa.separate(made.audio, RATE, mics=MICS, **options)) > 6


def test_online_refuses_a_timing_before_it_looks_for_the_sources(monkeypatch):
    monkeypatch.delattr("scfa.methods.plan.find_scene")
    with pytest.raises(scfa.InputError, match="its own timing"):
        scfa.separate(scene().audio, RATE, online=True, timing="paper")


def test_dereverb_takes_the_reverberation_off_and_keeps_every_talker():
    made = scene(t60=0.7)
    both = made.targets.sum(0)
    assert si_sdr(both, scfa.dereverb(made.audio, RATE, mics=MICS)) > si_sdr(both, made.audio[0]) + 3


def test_a_dry_clean_talker_is_not_harmed():
    made = scene((70,), t60=0, noise=0)
    assert stoi(made.targets[0], scfa.dereverb(made.audio, RATE, mics=MICS), RATE, extended=True) > 0.98


def test_a_steady_sound_from_the_talker_stays_and_one_from_elsewhere_goes():
    hiss = 0.2 * np.random.default_rng(1).normal(size=5 * RATE)
    made = mix([(babble(5, 0), 70), (hiss, 70)], t60=0, noise=1e-3)
    assert si_sdr(made.targets.sum(0), scfa.dereverb(made.audio, RATE, mics=MICS)) > 25
    made = mix([(babble(5, 0), 70), (hiss, 200)], t60=0, noise=1e-3)
    voice, noise = np.linalg.lstsq(made.targets.T, scfa.dereverb(made.audio, RATE, mics=MICS, target=70))[0]
    assert voice == pytest.approx(1, abs=0.02) and abs(noise) < 0.5


def test_a_steady_sound_from_elsewhere_is_nulled():
    hiss = 0.2 * np.random.default_rng(1).normal(size=5 * RATE)
    made = mix([(babble(5, 0), 70), (hiss, 200)], t60=0, noise=1e-3)
    assert si_sdr(made.targets[0], scfa.dereverb(made.audio, RATE, mics=MICS, target=70)) > 22


def test_the_band_above_8_khz_is_kept_and_separated():
    rate = 48000
    made = mix([(babble(4, seed, rate), azimuth) for seed, azimuth in enumerate((40, 150))], rate=rate)
    outputs = scfa.separate(made.audio, rate, mics=MICS, sources=2)
    upper = signal.butter(8, 9000, "high", fs=rate, output="sos")
    targets, outputs, heard = (signal.sosfiltfilt(upper, x) for x in (made.targets, outputs, made.audio[[0, 0]]))
    assert all(si_sdr(*pair) > si_sdr(targets, heard) + 8 for pair in zip(targets, outputs, strict=True))
    assert decibels(outputs, targets) == pytest.approx(0, abs=2)


def test_a_gain_floor_leaves_more_noise():
    audio = scene((70,), 3, noise=1.0).audio
    levels = [scfa.dereverb(audio, RATE, mics=MICS, floor_db=floor).std() for floor in (None, -6, 0)]
    assert levels[0] < levels[1] < levels[2]
    assert levels[2] == pytest.approx(scfa.dereverb(audio, RATE, mics=MICS, filter="mvdr").std(), rel=1e-3)


def test_the_target_picks_the_nearest_talker():
    made = scene()
    for target, talker in (0, 0), (-190, 1):
        assert si_sdr(made.targets[talker], scfa.dereverb(made.audio, RATE, mics=MICS, target=target)) > 12


def test_images_keep_the_differences_between_microphones():
    made, gains = scene(), np.array([[1], [0.6], [1.4], [1]])
    images = scfa.separate_images(made.audio * gains, RATE, mics=MICS, reference=1)
    assert decibels(images - made.images * gains, made.images * gains) < -10
    np.testing.assert_allclose(images[:, 1], scfa.separate(made.audio * gains, RATE, mics=MICS, reference=1), atol=1e-7)


@pytest.mark.parametrize("mics", [MICS, None])
def test_a_spare_output_is_quiet_and_flagged(mics):
    made = scene((200,))
    with pytest.warns(scfa.InputWarning, match="fewer talkers"):
        talkers = scfa.separate(made.audio, RATE, mics=mics, sources=2)
    assert si_sdr(made.targets, talkers) > 12
    assert abs(decibels(*talkers + 1e-12)) > 20


def test_a_talker_beyond_the_given_sources_shares_an_output_and_is_told():
    made = scene((10, 120, 250), array="circle:6:0.05")
    with pytest.warns(scfa.InputWarning, match="further talker at .* shares .* Raise --sources"):
        outputs = scfa.separate(made.audio, RATE, mics="circle:6:0.05", sources=2)
    assert len(outputs) == 2
    assert si_sdr(made.targets.sum(0), outputs.sum(0)) > 12


def test_a_weak_output_beyond_the_count_is_flagged():
    made = mix([(babble(5, 0), 40), (0.3 * np.random.default_rng(1).normal(size=5 * RATE) * babble(5, 1), 46)])
    with pytest.warns(scfa.InputWarning, match="weak.*only 1"):
        scfa.separate(made.audio, RATE, mics=MICS, sources=2)


@pytest.mark.parametrize("options", [{}, {"method": "rev1", "online": True}])
def test_the_thread_count_and_the_global_seed_play_no_part(options):
    audio, state = scene(seconds=3).audio, np.random.get_state()[1].copy()  # noqa: NPY002
    np.testing.assert_array_equal(*(scfa.separate(audio, RATE, mics=MICS, threads=n, **options) for n in (1, 3)))
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@pytest.mark.parametrize("mics", [MICS, None])
def test_talkers_keep_their_outputs_across_pieces_and_a_long_pause(mics, monkeypatch):
    monkeypatch.setattr("scfa.recording.tuning.PIECE_NUMBERS", 0)
    time = np.arange(28 * RATE) / RATE
    made = mix([(babble(28, 0) * ((time < 5) | (time > 16)), 40), (babble(28, 1) * (time < 20), 150)])
    talkers = scfa.separate(made.audio, RATE, mics=mics, sources=2)
    talkers = talkers[np.argsort([-si_sdr(made.targets[0], talker) for talker in talkers])]
    for second in range(28):
        part = slice(second * RATE, (second + 1) * RATE)
        assert decibels((talkers - made.targets)[:, part], made.targets[:, part]) < -8, second
