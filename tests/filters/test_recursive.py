import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import complex_normal

from scfa.filters.prediction.recursive import RecursivePredictor


@settings(max_examples=10)
@given(st.integers(1, 11), st.integers(1, 3), st.integers(1, 3), st.integers(1, 2), st.integers(0, 99))
def test_the_recursion_equals_least_squares_solved_afresh(bins, mics, taps, delay, seed):
    random, size, memory, floor = np.random.default_rng(seed), taps * mics, 20.0, 0.03
    priors = random.uniform(0.1, 1, taps)
    predictor = RecursivePredictor(bins, mics, priors, delay, memory, floor)
    past, level = np.zeros((size + (delay - 1) * mics), complex), 0.0
    correlation, cross = np.diag(1 / priors.repeat(mics)) + 0j, np.zeros((size, mics), complex)
    for step, spectrum in enumerate(complex_normal(random, 15, bins, mics)):
        weights = random.uniform(0.2, 1, bins)
        coefficient, now, stacked = step % size, spectrum[-1], past[-size:]
        correlation[coefficient, coefficient] += size / (priors[coefficient // mics] * memory)
        variance = np.mean(abs(now - np.linalg.solve(correlation, cross).conj().T @ stacked) ** 2)
        level += (variance - level) / (step + 1)
        weighted = stacked * weights[-1] / (variance + floor * level)
        correlation = (correlation + np.outer(weighted, stacked.conj())) * (1 - 1 / memory)
        cross = (cross + np.outer(weighted, now.conj())) * (1 - 1 / memory)
        past = np.r_[now, past[:-mics]]
        expected = np.linalg.solve(correlation, cross).conj().T @ past[:size]
        np.testing.assert_allclose(predictor.step(spectrum, weights)[-1], expected, atol=1e-9)
