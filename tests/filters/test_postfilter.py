import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from synthetic import RATE, babble, crowd, decibels, machine, mix, scene, si_sdr

from scfa.compute.networks import load_weights, spectral_network
from scfa.filters.beamformer import distortionless_beam
from scfa.filters.postfilter import Postfilter
from scfa.fitting.room import learn_room


def noisy(seconds=3):
    made = scene((70,), seconds)
    return (made.audio + 0.5 * made.audio[0].std() * crowd(seconds)).astype(np.float32), made.targets[0]


def filtered(audio, estimate, rate=RATE, **options):
    return Postfilter(audio[0], audio, estimate[None], 0.0, [0], rate).run(**options)[0]


def test_the_network_is_a_convolution_over_time_whose_groups_of_bands_exchange_values():
    weights, frames = load_weights("postfilter"), 20
    scaled = np.random.default_rng(0).uniform(-1, 1, (96, frames, len(weights["low"])))

    def layer(name, values):
        return weights[f"{name}.weight"] @ values + weights[f"{name}.bias"]

    cells = [(group, time) for group in range(24) for time in range(frames)]
    states = {
        (g, t): (layer("input", scaled[4 * g : 4 * g + 4, t].ravel()) + weights["groups"][g]).clip(0) for g, t in cells
    }
    for depth, exchange in enumerate(weights["exchange"]):
        taps = {
            (g, t): np.hstack([states.get((g, t + k * 2**depth), np.zeros(48)) for k in (-1, 0, 1)]) for g, t in cells
        }
        hidden = {cell: layer(f"hidden.{depth}", taps[cell]).clip(0) for cell in cells}
        for g, t in cells:
            gathered = sum(exchange[:, g, other].repeat(8) * hidden[other, t] for other in range(24))
            states[g, t] = states[g, t] + layer(f"mixing.{depth}", gathered)
    expected = [
        [layer("output", states[band // 4, t]).reshape(4, -1)[band % 4] for t in range(frames)] for band in range(96)
    ]
    features = weights["low"] + (scaled + 1) / 2 * (weights["high"] - weights["low"])
    np.testing.assert_allclose(spectral_network(weights, features), expected, rtol=1e-3, atol=1e-2)


@pytest.mark.parametrize("kept", [0.0, 0.03, 1.0])
def test_speech_that_the_wiener_filter_lost_is_found_again(kept):
    audio, target = noisy()
    output = filtered(audio, kept * target + 0.1 * (audio[0] - target))
    assert si_sdr(target, output) > si_sdr(target, audio[0]) + 3
    assert abs(decibels(output, target)) < 3


def test_clean_speech_passes_unharmed():
    made = mix([(babble(3, 0), 70)], t60=0)
    assert si_sdr(made.audio[0], filtered(made.audio.astype(np.float32), made.audio[0])) > 25


@settings(max_examples=4)
@given(st.floats(-60, 60), st.permutations([1, 2, 3]))
def test_neither_the_level_nor_the_order_of_the_other_microphones_matters(gain_db, order):
    (audio, target), gain = noisy(2), np.float32(10 ** (gain_db / 20))
    plain = filtered(audio, target).astype(float)
    assert decibels(filtered(gain * audio[[0, *order]], gain * target) / gain - plain, plain) < -40


@pytest.mark.parametrize("rate", [8000, 44100])
def test_it_gains_as_much_at_other_rates(rate):
    def gain(rate):
        audio, target = (signal.resample_poly(part, rate, RATE, axis=-1) for part in noisy(2))
        estimate = (audio[0] + target) / 2
        return si_sdr(target, filtered(audio, estimate, rate)) - si_sdr(target, estimate)

    assert gain(rate) > 0
    assert gain(rate) == pytest.approx(gain(RATE), abs=0.3)


def test_a_denoiser_steers_the_beamformers():
    made = mix([(babble(3, 0), 70), (3 * machine(3), 200)])
    audio, target = made.audio.astype(np.float32), made.targets[0]
    postfilter = Postfilter(audio[0], audio, audio[:1], 0.0, [0], RATE)

    def beam(denoised):
        spectra = postfilter.estimates_of_pass(1, postfilter.analyse(denoised[None])).spectra[..., 2]
        return postfilter.stft.synthesise(spectra, len(target))[0]

    assert si_sdr(target, beam(target)) > si_sdr(target, beam(audio[0])) + 3


def test_the_distortionless_beamformer_passes_the_talker_and_its_blocked_power_follows_the_noise():
    random = np.random.default_rng(0)
    talker, ratf, noise = (random.normal(size=(*shape, 2)) @ [1, 1j] for shape in ((3, 2000), (3, 1, 4), (3, 2000, 4)))
    talker[:, ::2], noise[:, 1000:] = 0, 2 * noise[:, 1000:]
    images = 10 * talker[..., None] * ratf / ratf[..., :1]
    beam = distortionless_beam((images + noise).astype(np.complex64), images[..., 0], 0, [0, 2], 1)
    assert decibels(abs(beam.images - images[..., [0, 2]]), abs(noise[..., [0, 2]])) < -2
    assert beam.blocked[:, 1::2].mean() == pytest.approx(beam.blocked[:, ::2].mean(), rel=0.1)
    assert beam.blocked[:, 1000:1100].mean() > 3 * beam.blocked[:, 900:1000].mean()


def test_a_tail_of_rounding_errors_does_not_shape_the_coherence():
    random = np.random.default_rng(0)
    spectra, errors = (random.normal(size=(20, 200, 3, 2)) @ [1, 1j] for _ in range(2))
    arguments = np.arange(200) // 4, 30.0 * np.arange(20), None
    with_tail, without = (learn_room(spectra, tail, *arguments) for tail in (1e-6 * errors * [1, 0, 0], None))
    np.testing.assert_allclose(with_tail.coherence, without.coherence, atol=1e-6)
