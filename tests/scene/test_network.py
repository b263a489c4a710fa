from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from synthetic import MICS, RATE, babble, machine, mix, music

from scfa.compute.networks import load_weights, perceptron, probability, temporal_network
from scfa.recording.channels import select_channels
from scfa.recording.recording import ArraySource, Recording
from scfa.scene.spatial.classes import fit_classes
from scfa.scene.spatial.pieces import Pieces
from scfa.scene.spatial.steering import SteeringEstimator
from scfa.scene.speech.detector import detect_speech
from scfa.scene.speech.features import describe_classes
from scfa.scene.speech.pitch import fine_structure, track_pitch


def test_the_weights_are_small():
    sizes = {path.name: len(path.read_bytes()) for path in (files("scfa") / "weights").iterdir()}
    assert sizes.pop("postfilter.npz") < 150_000
    assert sum(sizes.values()) < 500_000


def test_the_temporal_network_is_a_stack_of_dilated_convolutions():
    weights = load_weights("speech")
    scaled = np.random.default_rng(0).uniform(-1, 1, (80, len(weights["low"])))

    def layer(name, values):
        return weights[f"{name}.weight"] @ values + weights[f"{name}.bias"]

    states = {time: np.maximum(layer("input", values), 0) for time, values in enumerate(scaled)}
    for depth in range(6):
        taps = {t: np.hstack([states.get(t + k * 2**depth, 0 * states[0]) for k in (-1, 0, 1)]) for t in states}
        states = {t: states[t] + layer(f"mixing.{depth}", layer(f"hidden.{depth}", taps[t]).clip(0)) for t in states}
    features = weights["low"] + (scaled + 1) / 2 * (weights["high"] - weights["low"])
    expected = [layer("output", state) for state in states.values()]
    np.testing.assert_allclose(temporal_network(weights, features[None])[0], expected, rtol=1e-3, atol=1e-2)


@given(st.sampled_from(["comparison", "people"]), st.floats(0, 1e30))
def test_no_network_extrapolates(name, beyond):
    weights = load_weights(name)
    edges = np.array([weights["low"], weights["high"]])
    np.testing.assert_allclose(perceptron(weights, edges + np.c_[[-beyond, beyond]]), perceptron(weights, edges), 1e-4)


@given(st.floats(-700, 700))
def test_a_probability_is_the_logistic_function_of_its_log_odds(odds):
    assert probability(np.array(odds)) == pytest.approx(1 / (1 + np.exp(-odds)), abs=1e-12)


@given(st.floats(85, 300))
def test_the_pitch_of_a_pulse_train_is_found(hertz):
    time, freqs = np.arange(1024) / RATE, np.fft.rfftfreq(1024, 1 / RATE)
    voice = sum(np.cos(2 * np.pi * k * hertz * time) / k for k in range(1, int(4000 / hertz)))
    spectrum = abs(np.fft.rfft(voice * np.hanning(1024))[5:160]) ** 2
    octaves, _ = track_pitch(fine_structure(spectrum, freqs[5:160]), freqs[5:160])
    assert 70 * 2**octaves == pytest.approx(hertz, rel=0.02)


def speech_share(audio):
    """The share of the time in which any class is taken for a talker."""
    (spectrogram,) = Pieces(Recording(ArraySource(audio, RATE), select_channels(len(audio), MICS))).map(
        lambda spectrogram: spectrogram, ""
    )
    odds = detect_speech(describe_classes(spectrogram, fit_classes(spectrogram, SteeringEstimator(spectrogram, None))))
    return (odds[..., 0] > 0).any(0).mean()


@pytest.mark.parametrize(("order", "gain"), [([0, 1, 2, 3], 1), ([2, 3, 0, 1], 1e-4)])
def test_speech_is_told_from_other_sounds_at_any_level_and_order_of_the_microphones(order, gain):
    shares = [speech_share(gain * mix([(dry, 70)]).audio[order]) for dry in (babble(4, 0), music(4), machine(4))]
    assert shares == pytest.approx([1, 0, 0], abs=0.15)
