"""A mixture model that gives each time-frequency bin to one source: the limit of SCFA when sources seldom overlap.

A bin's direction z, a unit vector, has the complex angular central Gaussian density det(B)⁻¹ (zᴴ B⁻¹ z)⁻ᴹ (Ito, Araki
and Nakatani, EUSIPCO 2016). Each class has a spatial covariance B at each frequency. Its prior in each sub-frame is
shared by a band of bins, and in part by all bands, which keeps it the same source at every frequency.

The live tracker has a reduced form, `classify` in `scene.tracking.window`, at O(M) for each bin and class in place of
O(M²). That cannot serve for files: it holds each B at a direction that is already known, so it can neither find classes
nor learn their reflections.

A Hermitian matrix is packed as the real matrix Re + Im, in one row. The trace of a product is then a dot product.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.batched import invert_hermitian
from scfa.compute.numerics import TINY
from scfa.compute.threads import map_chunks, map_rows
from scfa.fitting import tuning
from scfa.model.covariance import mean_diagonal
from scfa.spectra.smoothing import blur


def outer_products(vectors: np.ndarray) -> np.ndarray:
    """Return z zᴴ for each of (bins, n, mics), packed as (bins, mics², n) in single precision."""
    bins, count, mics = vectors.shape
    products = np.empty((bins, mics, mics, count), np.float32)

    def multiply(some: slice) -> None:
        planar = vectors[some].swapaxes(1, 2)
        real, imag = (np.ascontiguousarray(part, np.float32) for part in (planar.real, planar.imag))
        np.multiply(real[:, :, None], (real - imag)[:, None], out=products[some])
        products[some] += imag[:, :, None] * (real + imag)[:, None]

    map_chunks(multiply, bins, max(tuning.NUMBERS_PER_TASK // (4 * products[0].size), 1))
    return products.reshape(bins, -1, count)


def unpacked(rows: np.ndarray) -> np.ndarray:
    """Convert packed (..., mics²) back to Hermitian (..., mics, mics)."""
    mics = round(rows.shape[-1] ** 0.5)
    packed = rows.reshape(*rows.shape[:-1], mics, mics).astype(float)
    return (packed + packed.swapaxes(-1, -2)) / 2 + 0.5j * (packed - packed.swapaxes(-1, -2))


def summed_products(products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Sum `outer_products` under (bins, classes, n) weights, to (bins, classes, mics²)."""
    return map_rows(np.matmul, weights, products.swapaxes(1, 2))


def weighted_covariances(products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return `summed_products` unpacked, as (bins, classes, mics, mics)."""
    return unpacked(summed_products(products, weights))


def in_bands(values: np.ndarray) -> np.ndarray:
    """Split the first axis, a whole number of bands of bins, into (bands, bins)."""
    return values.reshape(-1, tuning.MIXTURE_BAND, *values.shape[1:])


def _bins_per_task(products: np.ndarray) -> int:
    """Return how many bins to work on at once: whole bands whose products stay in the cache."""
    return max(tuning.NUMBERS_PER_TASK // products[: tuning.MIXTURE_BAND].size, 1) * tuning.MIXTURE_BAND


def class_covariances(products: np.ndarray, weights: np.ndarray, known: np.ndarray | float = 0.0) -> np.ndarray:
    """Return each class's spatial covariance, given (bins, classes, sub-frames) weights.

    A class with little weight gets nearly the identity. `known` is a sum of outer products from other data, which is
    added to this data's.
    """
    sums = weighted_covariances(products, weights) + known
    covariances = sums + tuning.MIXTURE_PRIOR_BINS / sums.shape[2] * np.eye(sums.shape[2])
    return covariances / mean_diagonal(covariances)[..., None, None]


@dataclass(frozen=True)
class Mixture:
    """A fitted mixture.

    Attributes:
        covariances: B, (bins, classes, mics, mics), with a mean diagonal of 1.
        priors: (bands, classes, sub-frames).
        posteriors: (bins, classes, sub-frames).
    """

    covariances: np.ndarray
    priors: np.ndarray
    posteriors: np.ndarray


def fit_mixture(
    products: np.ndarray,
    weights: np.ndarray,
    covariances: np.ndarray,
    priors: np.ndarray,
    steps: int,
    known: np.ndarray | None = None,
) -> Mixture:
    """Take steps of expectation maximisation, given the bins' `outer_products` and (bins, sub-frames) weights.

    `known` is passed to `class_covariances` in each step.
    """
    covariances = covariances.astype(complex)
    mics = covariances.shape[2]
    posteriors = np.empty((*covariances.shape[:2], products.shape[2]), np.float32)
    task = _bins_per_task(products)

    def expect(bins: slice) -> np.ndarray:
        """Fill in some bands' posteriors, and return zᴴ B⁻¹ z."""
        inverse, log_det = invert_hermitian(covariances[bins])
        forms = (inverse.real + inverse.imag).reshape(*inverse.shape[:2], -1).astype(np.float32) @ products[bins]
        # It is at least this for any unit vector, and zero for a silent bin.
        np.maximum(forms, 1 / mics, out=forms)
        joint = np.exp(-mics * np.log(forms) - log_det[..., None].astype(np.float32))
        in_bands(joint)[:] *= priors[bins.start // tuning.MIXTURE_BAND : bins.stop // tuning.MIXTURE_BAND, None]
        np.divide(joint, joint.sum(1, keepdims=True) + TINY, out=posteriors[bins])
        return forms

    def step(bins: slice) -> np.ndarray:
        forms = expect(bins)
        counted = posteriors[bins] * weights[bins, None]
        # The fixed point of the ML estimate is B ∝ Σ posterior × z zᴴ / (zᴴ B⁻¹ z).
        covariances[bins] = class_covariances(products[bins], counted / forms, 0.0 if known is None else known[bins])
        return in_bands(counted).sum(1)

    for _ in range(steps):
        counts = blur(np.concatenate(map_chunks(step, len(products), task)), 2)
        totals = counts.sum(1, keepdims=True) + TINY
        shared = tuning.MIXTURE_SHARED_PRIOR
        priors = (1 - shared) * counts / totals + shared * counts.sum(0) / totals.sum(0) + tuning.MIXTURE_LEAST_PRIOR
    map_chunks(expect, len(products), task)
    return Mixture(covariances, priors, posteriors)


def cluster_subframes(products: np.ndarray, weights: np.ndarray, classes: int) -> np.ndarray:
    """Return (classes, sub-frames) of 0 and 1 that group sub-frames of similar directions, to start a mixture.

    This is k-means on the sub-frames' principal components.
    """
    return _k_means(_principal_components(products, weights), classes)


def _principal_components(products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return (sub-frames, components), smoothed over time. They are found by subspace iteration from a random basis."""
    mean = products @ weights[..., None] / (weights.sum(1)[:, None, None] + TINY)

    # The features are the weighted products less their mean. They are too many to write out.
    def project(bins: slice) -> np.ndarray:
        weighted = weights[bins, :, None] * basis
        return products[bins] @ weighted - mean[bins] * (weights[bins] @ basis)[:, None]

    def project_back(bins: slice) -> np.ndarray:
        projected = project(bins)
        centred = products[bins].swapaxes(1, 2) @ projected - (mean[bins] * projected).sum(1, keepdims=True)
        return np.einsum("ft,ftk->tk", weights[bins], centred)

    task = _bins_per_task(products)
    basis = np.random.default_rng(0).normal(size=(products.shape[2], tuning.CLUSTER_COMPONENTS)).astype(np.float32)
    for _ in range(tuning.CLUSTER_POWER_STEPS):
        basis = np.linalg.qr(np.sum(map_chunks(project_back, len(products), task), 0))[0]
    projected = np.concatenate(map_chunks(project, len(products), task)).reshape(-1, basis.shape[1])
    squares, axes = np.linalg.eigh(projected.T @ projected)
    return blur(basis @ axes * np.sqrt(np.maximum(squares, 0)), 0)


def _k_means(points: np.ndarray, classes: int) -> np.ndarray:
    """Return the (classes, points) members. Centres start at the origin, then each at the point furthest from all."""

    def distances(centres: np.ndarray) -> np.ndarray:
        return np.square(points - centres[:, None]).sum(2)

    centres = np.zeros_like(points[:1])
    while len(centres) < classes:
        centres = np.vstack([centres, points[distances(centres).min(0).argmax()]])
    for _ in range(tuning.CLUSTER_STEPS):
        members = (distances(centres).argmin(0) == np.arange(classes)[:, None]).astype(np.float32)
        centres = members @ points / np.maximum(members.sum(1, keepdims=True), 1)
    return members
