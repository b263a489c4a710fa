"""Solve many small Hermitian systems at once, one in each lane. LAPACK takes several times as long for each."""

import numpy as np

from scfa.compute.arrays import LaneArray, as_rows, flat, load_lane, store_lane
from scfa.compute.compiler import kernel
from scfa.compute.lanes import LANES, conj
from scfa.compute.linalg import factor_hermitian


@kernel
def _solve(
    matrices: np.ndarray, columns: np.ndarray, log_dets: np.ndarray, L: LaneArray, x: LaneArray, log_det: LaneArray
) -> None:
    """Factor each matrix as L D Lᴴ, and substitute forwards and backwards in place of its right-hand sides."""
    count, size = x.shape
    for first in range(0, len(matrices), LANES):
        filled = min(LANES, len(matrices) - first)
        for lane in range(filled):
            load_lane(flat(L), lane, matrices, first + lane)
            load_lane(flat(x), lane, columns, first + lane)
        log_det[0] = factor_hermitian(L)
        for i in range(size):
            for c in range(count):
                entry = x[c, i]
                for k in range(i):
                    entry -= L[i, k] * x[c, k]
                x[c, i] = entry
        for i in range(size - 1, -1, -1):
            for c in range(count):
                entry = x[c, i] * L[i, i].real
                for k in range(i + 1, size):
                    entry -= conj(L[k, i]) * x[c, k]
                x[c, i] = entry
        for lane in range(filled):
            store_lane(flat(x), lane, columns, first + lane)
            store_lane(log_det, lane, log_dets, first + lane)


def _solved(matrices: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    batch, (size, count) = matrices.shape[:-2], right.shape[-2:]
    columns = np.array(np.broadcast_to(right, (*batch, size, count)).swapaxes(-1, -2), complex, order="C")
    log_dets = np.empty(batch)
    rows = as_rows(np.asarray(matrices, complex).reshape(-1, size, size)), as_rows(columns.reshape(-1, count, size))
    lanes = LaneArray(size, size, complex=True), LaneArray(count, size, complex=True), LaneArray(1)
    _solve(*rows, log_dets.reshape(-1, 1), *lanes)
    return columns.swapaxes(-1, -2), log_dets


def solve_hermitian(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return A⁻¹ B for positive definite (..., n, n) matrices A and (..., n, k) right-hand sides B."""
    return _solved(matrices, right)[0]


def invert_hermitian(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the inverses and the log determinants of positive definite (..., n, n) matrices."""
    return _solved(matrices, np.eye(matrices.shape[-1]))
