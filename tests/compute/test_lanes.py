import platform
import re

import numba
import numpy as np
import pytest
from synthetic import complex_normal
from threadpoolctl import threadpool_info, threadpool_limits

from scfa.compute import threads
from scfa.compute.arrays import LaneArray
from scfa.compute.lanes import LANES
from scfa.compute.linalg import factor_hermitian, invert_factored, multiply
from scfa.compute.threads import map_chunks, using_threads


@numba.njit
def invert(matrix, inverse, square, log_det):
    log_det[0] = factor_hermitian(matrix)
    invert_factored(matrix, inverse)
    multiply(inverse, inverse, square, square.shape[1])


def run_invert(matrices):
    size = matrices.shape[1]
    matrix, inverse, square = (LaneArray(size, size, complex=True) for _ in range(3))
    matrix.numbers[:] = np.stack([matrices.real, matrices.imag]).transpose(2, 3, 0, 1)
    invert(matrix, inverse, square, log_det := LaneArray(1))
    return *(
        (a.numbers[:, :, 0] + 1j * a.numbers[:, :, 1]).transpose(2, 0, 1) for a in (inverse, square)
    ), log_det.numbers[0]


@pytest.mark.parametrize("size", [1, 2, 5, 9, 32])
def test_each_lane_matches_numpy(size):
    root = complex_normal(np.random.default_rng(size), LANES, size, size + 3)
    matrices = root @ root.conj().swapaxes(1, 2)
    inverse, square, log_det = run_invert(matrices)
    np.testing.assert_allclose(inverse, np.linalg.inv(matrices), atol=1e-10)
    np.testing.assert_allclose(square, inverse @ inverse, atol=1e-10)
    np.testing.assert_allclose(log_det, np.linalg.slogdet(matrices)[1])


def test_a_matrix_that_is_not_positive_spoils_only_its_own_lane():
    matrices = np.tile(np.eye(2, dtype=complex), (LANES, 1, 1))
    matrices[3] *= -1
    assert np.isfinite(run_invert(matrices)[2]).tolist() == [lane != 3 for lane in range(LANES)]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="reads x86 assembly")
def test_the_arithmetic_compiles_to_vector_instructions():
    run_invert(np.tile(np.eye(2, dtype=complex), (LANES, 1, 1)))
    kinds = re.findall(r"\bv?(?:mul|add|sub|fn?m(?:add|sub)\d+)([ps])d\b", invert.inspect_asm(invert.signatures[0]))
    assert kinds.count("p") > 20
    assert kinds.count("s") == 0


def test_chunks_come_back_in_order_and_blas_is_restored(monkeypatch):
    monkeypatch.setattr(threads, "_single_threaded_blas", threads._SingleThreadedBlas())

    def blas_threads():
        return {library["num_threads"] for library in threadpool_info() if "numpy" in library["filepath"]}

    with threadpool_limits(2, "blas"):
        before = blas_threads()
        with using_threads(3):
            assert map_chunks(lambda some: (some.start, some.stop), 7, 3) == [(0, 3), (3, 6), (6, 7)]
            with using_threads(1):
                pass
            assert blas_threads() <= {1}
        assert blas_threads() == before
