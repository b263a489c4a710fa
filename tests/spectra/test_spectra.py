import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import fft, special
from synthetic import complex_normal

from scfa import Timing
from scfa.compute.numerics import power
from scfa.recording import size
from scfa.spectra.covariances import sample_covariances
from scfa.spectra.live import LiveStft
from scfa.spectra.smoothing import moving_mean, pooled
from scfa.spectra.stft import Stft, fast_length
from scfa.spectra.timing import Framing


@given(st.integers(1, 700), st.integers(1, 40), st.sampled_from([2, 4]), st.integers(0, 9))
def test_the_round_trip_is_exact(samples, hop, overlap, padding):
    audio, stft = np.random.default_rng(0).normal(size=(2, samples)), Stft(16000, hop, overlap, hop * overlap + padding)
    np.testing.assert_allclose(stft.synthesise(stft.analyse(audio), samples), audio, atol=1e-12)


@pytest.mark.parametrize("rate", [8000, 44100])
def test_white_noise_has_its_variance_as_psd(rate):
    spectra = Framing(Timing.named("paper"), rate).stft.analyse(np.random.default_rng(0).normal(0, 3, (2, 2 * rate)))
    assert power(spectra).mean() == pytest.approx(9, rel=0.03)


def test_the_papers_timing_is_table_one():
    timing = Timing.named("paper")
    stft = Framing(timing, 16000).stft
    assert (stft.size, stft.length, stft.hop, stft.hop * Framing(timing, 16000).per_frame) == (256, 200, 50, 2000)


@pytest.mark.parametrize(("rate", "latency"), [(16000, 0.064), (16000, 0.016), (44100, 0.01), (22050, 0.064)])
def test_the_sliding_round_trip_is_exact(rate, latency):
    stft = LiveStft(rate, 0.128, latency)
    audio = np.random.default_rng(0).normal(size=(2, 30 * stft.hop))
    output = np.hstack([stft.synthesise(stft.analyse(hop)) for hop in np.split(audio, 30, axis=1)])
    assert stft.latency <= latency * rate
    np.testing.assert_allclose(output[:, stft.hop :], audio[:, : -stft.hop], atol=1e-10)


def test_covariances_match_a_plain_loop():
    spectra = complex_normal(np.random.default_rng(0), 2, 7, 3)
    plain = [[np.mean([np.outer(y, y.conj()) for y in part], 0) for part in (row[:3], row[3:])] for row in spectra]
    np.testing.assert_allclose(sample_covariances(spectra, 3), plain)


def test_averages():
    assert moving_mean(np.array([0.0, 3, 6, 3]), 1).tolist() == [1.5, 3, 4, 4.5]
    assert pooled(np.arange(5.0), 3).tolist() == [0.5, 2.5, 4]


@given(st.integers(1, 20000))
def test_fast_lengths_are_scipys(least):
    assert fast_length(least) == fft.next_fast_len(least, real=True)


@given(st.integers(1, 9), st.integers(0, 12), st.sampled_from([1, 300]))
def test_a_moving_mean_is_the_mean_of_each_window(count, reach, width):
    values = np.random.default_rng(0).normal(size=(count, width))
    expected = [values[max(at - reach, 0) : at + reach + 1].mean(0) for at in range(count)]
    np.testing.assert_allclose(moving_mean(values, reach), expected, atol=1e-12)


def test_the_stand_ins_for_scipy_match_it():
    phases = np.linspace(0, 100, 500)
    np.testing.assert_allclose(size._cylindrical(phases), special.j0(phases), atol=1e-4)
