import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from synthetic import complex_normal

from scfa.compute.batched import invert_hermitian, solve_hermitian


@settings(deadline=None)
@given(st.sampled_from([(0,), (1,), (11,), (3, 4)]), st.integers(1, 12), st.integers(1, 4), st.integers(0, 99))
def test_solutions_and_inverses_match_numpy(batch, size, columns, seed):
    random = np.random.default_rng(seed)
    root, right = complex_normal(random, *batch, size, size + 2), complex_normal(random, *batch, size, columns)
    matrices = root @ root.conj().swapaxes(-1, -2)
    inverses, log_dets = invert_hermitian(matrices)
    np.testing.assert_allclose(solve_hermitian(matrices, right), np.linalg.solve(matrices, right), atol=1e-9)
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(log_dets, np.linalg.slogdet(matrices)[1], atol=1e-9)
