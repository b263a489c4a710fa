import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import RATE, babble, decibels, mix, music, scene

from scfa.filters.notes import held_notes, return_notes
from scfa.filters.prediction import remove_tail
from scfa.methods.live.prediction import LivePredictor
from scfa.spectra.stft import Stft

STFT = Stft.lasting(0.064, RATE)
TIME = np.arange(3 * RATE) / RATE
HUM = sum(np.sin(2 * np.pi * 100 * k * TIME) / k for k in range(1, 6))


@settings(max_examples=15)
@given(st.floats(50, 7000), st.floats(-3, 3))
def test_a_tone_is_held_at_any_pitch_and_noise_is_not(pitch, phase):
    noise = np.random.default_rng(0).normal(size=(2, len(TIME)))
    held = held_notes(STFT.analyse(0.1 * noise + np.sin(2 * np.pi * pitch * TIME + [[0], [phase]])), STFT.overlap)
    assert held[round(pitch / STFT.freqs[1])].min() > 0.99
    assert held.mean() < 0.02


def test_reverberant_speech_is_not_held():
    spectra = STFT.analyse(scene((40,), 8, t60=0.7).audio)
    assert np.average(held_notes(spectra, STFT.overlap), weights=abs(spectra[..., 0]) ** 2) < 0.03


def test_linear_prediction_keeps_hum_and_held_notes():
    for sound in HUM, music(3):
        audio, (early,) = mix([(sound, 150)])
        dry = remove_tail(audio.astype(np.float32), RATE)
        assert np.sum(dry * early) / np.sum(audio * early) > 0.8


def test_live_prediction_keeps_hum():
    audio = mix([(HUM, 150)]).audio
    assert decibels(LivePredictor(RATE, 4).tail(audio)[:, -RATE // 2 :], audio[:, -RATE // 2 :]) < -25


def test_a_note_that_leaked_into_a_talker_goes_back():
    voice = babble(3, 0)
    signals = np.array([[voice + 0.5 * HUM], [0.5 * HUM]])
    talker, other = return_notes(signals, np.array([True, False]), RATE)[:, 0]
    assert decibels(talker - voice, 0.5 * HUM) < -6
    np.testing.assert_allclose(talker + other, voice + HUM, atol=1e-9)
    np.testing.assert_array_equal(return_notes(signals, np.array([True, True]), RATE), signals)
    signals[1] = np.random.default_rng(0).normal(size=len(voice))
    np.testing.assert_array_equal(return_notes(signals, np.array([True, False]), RATE), signals)
