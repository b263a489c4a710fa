"""Small dense linear algebra on lanes."""

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner
from scfa.compute.lanes import Lanes, conj, dot, join, log, spread, where


@inner
def multiply(left: LaneArray, right: LaneArray, product: LaneArray, columns: int) -> None:
    """Form the first columns of the product of two complex matrices."""
    rows = product.shape[0]
    last = rows - 1
    # Two rows at a time halve the loads of `right`. An odd last row is done twice.
    for upper in range(0, rows, 2):
        lower = min(upper + 1, last)
        for j in range(columns):
            first = second = join(0, 0)
            for k in range(right.shape[0]):
                factor = right[k, j]
                first += left[upper, k] * factor
                second += left[lower, k] * factor
            product[upper, j] = first
            product[lower, j] = second


@inner
def factor_hermitian(matrix: LaneArray) -> Lanes:
    """Turn the lower triangle of a Hermitian matrix into L D Lᴴ in place, and return the log determinant.

    L lies below the diagonal, 1/D on it, and D Lᴴ above it. The result is not finite unless the matrix is positive
    definite.
    """
    size = matrix.shape[0]
    log_det, det = spread(0), spread(1)
    for j in range(size):
        pivot = matrix[j, j].real
        for k in range(j):
            scaled = conj(matrix[j, k])
            matrix[k, j] = scaled
            matrix[j, k] *= matrix[k, k].real
            pivot -= dot(scaled, scaled) * matrix[k, k].real
        matrix[j, j] = join(1 / pivot, 0)
        for i in range(j + 1, size):
            entry = matrix[i, j]
            for k in range(j):
                entry -= matrix[i, k] * conj(matrix[j, k])
            matrix[i, j] = entry
        det *= where(pivot > 0, pivot, 0)
        if j % 8 == 7 or j == size - 1:
            log_det += log(det)
            det = spread(1)
    return log_det


@inner
def invert_factored(factors: LaneArray, inverse: LaneArray) -> None:
    """Form the whole inverse from the result of `factor_hermitian`."""
    size = factors.shape[0]
    for j in range(size - 1, -1, -1):
        diagonal = factors[j, j].real
        for i in range(j + 1, size):
            entry = join(0, 0)
            for k in range(j + 1, size):
                entry -= inverse[i, k] * factors[k, j]
            inverse[i, j] = entry
            inverse[j, i] = conj(entry)
            diagonal -= dot(entry, factors[i, j])
        inverse[j, j] = join(diagonal, 0)
