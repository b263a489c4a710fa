import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import complex_normal

from scfa.filters.prediction.lagged import LaggedSpectra


@settings(deadline=None)
@given(
    st.integers(1, 70),
    st.integers(1, 5),
    st.integers(1, 3),
    st.lists(st.integers(0, 9), min_size=1, max_size=4),
    st.data(),
)
def test_the_kernels_match_stacked_copies(subframes, mics, step, lags, data):
    random, phase = np.random.default_rng(subframes), data.draw(st.integers(0, step - 1))
    spectra = complex_normal(random, 3, subframes, mics).astype(np.complex64)
    weights, filters = random.random((3, subframes), np.float32), complex_normal(random, 3, mics, len(lags) * mics)
    padded = np.pad(spectra, ((0, 0), (9, 0), (0, 0)))
    stacked = np.dstack([padded[:, 9 - lag : 9 - lag + subframes] for lag in lags])[:, phase::step]

    lagged = LaggedSpectra(spectra, step, max(lags))
    correlation = lagged.correlation(phase, lags, lagged.by_phase(weights)[:, phase])
    plain = np.einsum("ft,fti,ftj->fij", weights[:, phase::step], stacked, stacked.conj())
    np.testing.assert_allclose(correlation, plain, atol=1e-4)
    output = lagged.filtered(phase, lags, filters)[..., : stacked.shape[1]]
    np.testing.assert_allclose(output[:, ::2] + 1j * output[:, 1::2], filters @ stacked.swapaxes(1, 2), atol=1e-4)
