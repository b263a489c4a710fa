"""Awkward recordings, each of which must get a stated result."""

import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.signal import resample_poly
from synthetic import MICS, POSITIONS, RATE, decibels, scene, si_sdr

import scfa
from scfa.recording.screening import measured_coherence, normalised_spectra

MADE = scene(seconds=4)
AUDIO, TARGETS = MADE.audio, MADE.targets


def separate(audio, rate=RATE, **options):
    return scfa.separate(audio, rate, **{"mics": MICS, "sources": 2} | options)


@cache
def usual():
    return separate(AUDIO)


def with_channel(index, samples):
    audio = AUDIO.copy()
    audio[index] = samples
    return audio


@pytest.mark.parametrize("at", [0, 2 * RATE, 4 * RATE])
def test_silence_stays_silent_and_costs_nothing(at):
    audio = np.insert(AUDIO, [at] * 3 * RATE, 0, axis=1) + [[0.1], [0], [-0.2], [0.05]]  # noqa: RUF005
    talkers = separate(audio)
    assert not talkers[:, at : at + 3 * RATE].any()
    assert si_sdr(usual(), np.delete(talkers, np.s_[at : at + 3 * RATE], axis=1)) > 40


@pytest.mark.parametrize("options", [{}, {"method": "rev1"}, {"online": True}, {"sources": None, "mics": None}])
def test_nothing_but_silence(options):
    talkers = separate(np.full((4, RATE), 0.25), **options)
    assert talkers.shape[1] == RATE
    assert not talkers.any()


def test_no_noise_at_all():
    made = scene(seconds=4, t60=0, noise=0)
    assert si_sdr(made.targets, separate(made.audio)) > 15


@pytest.mark.parametrize("rate", [8000, 22050, 48000])
def test_other_rates_and_empty_bands_give_the_same_quality(rate):
    def narrow(signals, rate):
        return resample_poly(signals, 8000, rate, axis=1)

    talkers = separate(audio := resample_poly(AUDIO, rate, RATE, axis=1), rate)
    assert talkers.shape[1] == audio.shape[1]
    assert (
        si_sdr(narrow(TARGETS, RATE), narrow(talkers, rate)) > si_sdr(narrow(TARGETS, RATE), narrow(usual(), RATE)) - 1
    )


@pytest.mark.parametrize(
    ("index", "samples", "message"),
    [
        (2, 0, "dead"),
        (0, 0.3, "dead"),
        (3, AUDIO[1], "identical to channel 1"),
        (1, np.random.default_rng(0).normal(0, 0.3, 4 * RATE), "noise"),
        (0, AUDIO[0] + np.random.default_rng(0).normal(0, 0.1, 4 * RATE), "noise"),
        (2, AUDIO[2] / 10, "20 dB quieter"),
    ],
)
def test_a_faulty_channel_is_named_and_left_out(index, samples, message):
    with pytest.warns(scfa.InputWarning) as caught:
        talkers = separate(with_channel(index, samples))
    assert f"channel {index} (counting from 0)" in str(caught[0].message)
    assert message in str(caught[0].message)
    assert ("reference is now channel 1" in str(caught[-1].message)) == (index == 0)
    assert si_sdr(separate(AUDIO, channels=[c for c in range(4) if c != index]), talkers) > 30


@pytest.mark.parametrize("index", [0, 2])
def test_an_inverted_channel_and_gain_errors_cost_nothing(index):
    gains = np.array([[1], [1.5], [0.7], [1.2]]) * np.where(np.arange(4) == index, -1, 1)[:, None]
    with pytest.warns(scfa.InputWarning, match=f"polarity of channel {index}"):
        assert decibels(separate(AUDIO * gains) * gains[0] - usual(), usual()) < -30


def test_clipping_is_reported_with_its_share():
    limit = np.quantile(abs(AUDIO), 0.95)
    with pytest.warns(scfa.InputWarning, match=r"clipped: (4\.[89]|5) %"):
        separate(AUDIO.clip(-limit, limit))


@pytest.mark.parametrize(("radius", "message"), [(0.08, "smaller"), (0.4, "smaller"), (0.018, "larger")])
def test_geometry_of_the_wrong_size_is_reported_and_still_separated(radius, message):
    with pytest.warns(scfa.InputWarning, match=f"geometry does not fit.*{message}"):
        assert si_sdr(TARGETS, separate(AUDIO, mics=f"circle:4:{radius}")) > 10


def test_a_target_with_nobody_near_is_reported():
    with pytest.warns(scfa.InputWarning, match="near 250°.*at 1[45].°"):
        separate(AUDIO, target=250)


@pytest.mark.parametrize(("talker", "target"), [(0, 40), (1, 150)])
def test_one_source_with_a_target_is_that_talker(talker, target):
    assert si_sdr(TARGETS[talker], separate(AUDIO, sources=1, target=target)) > 10


def test_swapped_channels_are_reported_and_still_separated():
    with pytest.warns(scfa.InputWarning, match="geometry does not fit"):
        assert si_sdr(TARGETS, separate(AUDIO[[0, 2, 1, 3]])) > 10


@pytest.mark.parametrize(
    ("kind", "scale"), [(float, 1e-6), (float, 1e150), (np.float32, 32768), (np.int32, 2**30), (np.int16, 2**16)]
)
def test_the_type_and_the_scale_do_not_matter(kind, scale):
    assert decibels(separate((AUDIO * scale).astype(kind)) / scale - usual(), usual()) < -35


def test_unsigned_samples_rest_at_half_their_range():
    signed = np.rint(AUDIO / abs(AUDIO).max() * 120)
    np.testing.assert_array_equal(separate((signed + 128).astype(np.uint8)), separate(signed))


@pytest.mark.parametrize("length", [4000, 8191, 8192, 8193])
@pytest.mark.parametrize("options", [{}, {"online": True}, {"method": "no-rev1", "timing": "paper"}])
def test_the_length_is_kept(length, options):
    assert scfa.dereverb(AUDIO[:, :length], RATE, **options).shape == (length,)


def test_a_device_preset_picks_its_channels():
    made = scene(seconds=3, array="respeaker-usb-4")
    six = np.vstack([made.audio.mean(0), made.audio, 0 * made.audio[0]])
    np.testing.assert_array_equal(separate(six, mics="respeaker-usb-4"), separate(made.audio, mics="respeaker-usb-4"))


@pytest.mark.parametrize(
    ("audio", "options", "message"),
    [
        (AUDIO[0], {}, "mono"),
        (AUDIO[:1], {}, "mono"),
        (AUDIO.T, {}, "Transpose"),
        (AUDIO[:, :300], {}, "too short"),
        (AUDIO[:, :0], {}, "too short"),
        (AUDIO + 0j, {}, "real"),
        ([[0.0] * 9, [0.0]], {}, "unequal"),
        (with_channel((2, 50000), np.nan), {}, r"Sample 50000 of channel 2 \(counting from 0\) is NaN"),
        (with_channel((1, 7), -np.inf), {}, "infinite"),
        (AUDIO * [[1], [0], [0], [0]], {}, "Only one channel"),
        (AUDIO[:3], {}, "4 microphones, but the recording has 3"),
        (AUDIO[:2], {"mics": None, "sources": 4}, "not identifiable.*3 microphones.*at most 3 sources"),
        (np.zeros((33, RATE)), {"mics": None}, "limit of 32.*channels="),
        (AUDIO, {"sources": 9}, "limit of 8"),
        (AUDIO, {"rate": 16}, "sample rate"),
        (AUDIO, {"channels": [0, 4]}, "no channel 4"),
        (AUDIO, {"channels": [0, 1], "reference": 3}, "reference"),
        (AUDIO, {"mics": None, "method": "rev1"}, "geometry.*no-rev"),
        (AUDIO, {"mics": None, "target": 30}, "geometry"),
        (AUDIO, {"mics": POSITIONS * 1000}, "mm"),
        ("meeting.wav", {}, "read_audio"),
        (AUDIO, {"floor_db": 3}, "floor"),
        (AUDIO, {"threads": 0}, "threads"),
    ],
)
def test_what_cannot_be_used_is_refused_with_the_cause(audio, options, message):
    with pytest.raises(scfa.InputError, match=message):
        separate(audio, **options)


def test_one_of_two_channels_whose_power_underflows_is_silent():
    with pytest.raises(scfa.InputError, match="Only one channel has a signal"):
        scfa.separate(AUDIO[:2] * [[1], [1e-200]], RATE)


def test_an_unknown_keyword_is_refused():
    with pytest.raises(TypeError, match="'wpe'"):
        scfa.estimate(AUDIO, RATE, wpe=True)


@st.composite
def small_audio(draw):
    shape = draw(st.integers(1, 4)), draw(st.sampled_from([0, 900, 1000, 1501, 2600, 4000]))
    audio = draw(arrays(float, shape, elements=st.floats(-1e30, 1e30)))
    noise = np.random.default_rng(0).normal(size=shape) * draw(
        arrays(float, (shape[0], 1), elements=st.sampled_from([1, 1, 1e-9, 0]))
    )
    tone = np.sin(np.arange(shape[1]) * draw(st.floats(0, 3)) + np.arange(shape[0])[:, None])
    return draw(st.sampled_from([audio, noise, tone, audio + noise, tone * (np.arange(shape[1]) > 700)]))


@settings(max_examples=150)
@given(
    small_audio(),
    st.booleans(),
    st.fixed_dictionaries(
        {},
        optional={
            "sources": st.integers(1, 4),
            "method": st.sampled_from(["rev", "rev1", "rev2", "no-rev", "no-rev1", "no-rev2"]),
            "objective": st.sampled_from(["ls", "gls"]),
            "timing": st.just("paper"),
            "online": st.booleans(),
            "reference": st.integers(0, 2),
        },
    ),
    st.fixed_dictionaries(
        {}, optional={"wpe": st.booleans(), "filter": st.just("mvdr"), "floor_db": st.just(-9), "target": st.just(9)}
    ),
)
def test_any_small_audio_gives_a_finite_result_or_an_input_error(audio, geometry, options, filtering):
    options["mics"] = POSITIONS[: len(audio)] if geometry else None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", scfa.InputWarning)
        try:
            params = scfa.estimate(audio, 4000, **options)
            talkers = scfa.separate(audio, 4000, **options, **filtering)
        except scfa.InputError:
            return
    assert talkers.shape[1] == audio.shape[1]
    assert all(
        np.isfinite(x).all() for x in (talkers, params.ratf, params.source_psd, params.late_psd, params.noise_psd)
    )


def test_a_channel_that_is_constant_at_an_offset_has_a_finite_coherence():
    spectra, _ = normalised_spectra(np.vstack([AUDIO[:2, :RATE], np.full(RATE, 0.5)]), RATE)
    assert np.isfinite(measured_coherence(spectra)).all()
