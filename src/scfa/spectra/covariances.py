"""Sample covariances of spectra: the cross power spectral density matrices that the model is fitted to."""

import numpy as np

from scfa.compute.compiler import kernel
from scfa.spectra.timing import frame_of_subframes


@kernel
def _add_outer_products(spectra: np.ndarray, frame: np.ndarray, weight: np.ndarray, total: np.ndarray) -> None:
    bins, subframes, mics = spectra.shape
    for f in range(bins):
        for k in range(subframes):
            for i in range(mics):
                scaled = spectra[f, k, i] * weight[k]
                for j in range(mics):
                    total[f, frame[k], i, j] += scaled * spectra[f, k, j].conjugate()


def sample_covariances(spectra: np.ndarray, per_frame: int) -> np.ndarray:
    """Return S, (bins, frames, mics, mics): the mean of y yᴴ over each frame's sub-frames."""
    bins, subframes, mics = spectra.shape
    frame = frame_of_subframes(subframes, per_frame)
    total = np.zeros((bins, frame[-1] + 1, mics, mics), complex)
    _add_outer_products(np.ascontiguousarray(spectra, complex), frame, 1 / np.bincount(frame)[frame], total)
    return total


def weighted_sums(cpsd: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum (bins, frames, mics, mics) over the frames, once for each column of (bins, frames, sums) weights."""
    bins, frames, mics, _ = cpsd.shape
    numbers = np.ascontiguousarray(cpsd).reshape(bins, frames, -1).view(float)
    return (weights.swapaxes(1, 2) @ numbers).view(complex).reshape(bins, -1, mics, mics)
