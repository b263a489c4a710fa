"""Sample covariances of spectra: the cross power spectral density matrices that the model is fitted to."""

import numpy as np

from scfa.compute.compiler import kernel
from scfa.spectra.timing import frame_of_subframes


@kernel
def _mean_outer_products(spectra: np.ndarray, starts: np.ndarray, means: np.ndarray) -> None:
    for f in range(len(spectra)):
        for t in range(len(starts) - 1):
            y, mean = spectra[f, starts[t] : starts[t + 1]], means[f, t]
            weight = 1 / len(y)
            for i in range(len(mean)):
                for j in range(i + 1):
                    real = imag = 0.0
                    for k in range(len(y)):
                        a, b = y[k, i], y[k, j]
                        real += a.real * b.real + a.imag * b.imag
                        imag += a.imag * b.real - a.real * b.imag
                    mean[j, i] = complex(weight * real, -weight * imag)
                    mean[i, j] = complex(weight * real, weight * imag)


def sample_covariances(spectra: np.ndarray, per_frame: int) -> np.ndarray:
    """Return S, (bins, frames, mics, mics): the mean of y yᴴ over each frame's sub-frames."""
    bins, subframes, mics = spectra.shape
    starts = np.r_[0, np.bincount(frame_of_subframes(subframes, per_frame)).cumsum()]
    means = np.empty((bins, len(starts) - 1, mics, mics), complex)
    _mean_outer_products(np.ascontiguousarray(spectra, complex), starts, means)
    return means


def summed_outer_products(spectra: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Sum y yᴴ over the sub-frames of (bins, sub-frames, mics), under weights that are not negative."""
    parts = np.ascontiguousarray(spectra).view(spectra.real.dtype)
    if weights is not None:
        parts = parts * np.sqrt(weights, dtype=parts.dtype)[..., None]
    # A real matrix times its own transpose takes BLAS half the time of a complex product.
    return from_parts(parts.swapaxes(1, 2) @ parts)


def from_parts(products: np.ndarray) -> np.ndarray:
    """Turn sums of x xᵀ into sums of y yᴴ, where x holds the real and the imaginary part of each entry of y."""
    result = np.empty((len(products), products.shape[1] // 2, products.shape[2] // 2), complex)
    np.add(products[:, ::2, ::2], products[:, 1::2, 1::2], out=result.real)
    np.subtract(products[:, 1::2, ::2], products[:, ::2, 1::2], out=result.imag)
    return result


def weighted_sums(cpsd: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum (bins, frames, mics, mics) over the frames, once for each column of (bins, frames, sums) weights."""
    bins, frames, mics, _ = cpsd.shape
    numbers = np.ascontiguousarray(cpsd).reshape(bins, frames, -1).view(float)
    return (weights.swapaxes(1, 2) @ numbers).view(complex).reshape(bins, -1, mics, mics)
