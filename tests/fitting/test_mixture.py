import numpy as np
from synthetic import complex_normal

from scfa.compute.numerics import unit
from scfa.fitting.mixture import class_covariances, cluster_subframes, fit_mixture, outer_products, weighted_covariances


def two_sources(bins=32, subframes=120, mics=3):
    """Unit vectors of which the first half of the sub-frames come from one source, and the rest from another."""
    random = np.random.default_rng(0)
    owner = np.arange(subframes) * 2 // subframes
    vectors = complex_normal(random, bins, 2, mics)[:, owner] * complex_normal(random, bins, subframes, 1)
    return unit(vectors + 0.1 * complex_normal(random, bins, subframes, mics), 2), owner


def test_packed_products_sum_to_the_plain_covariances():
    vectors, _ = two_sources()
    weights = np.random.default_rng(1).random((32, 2, 120), np.float32)
    plain = np.einsum("fkt,fti,ftj->fkij", weights, vectors, vectors.conj())
    np.testing.assert_allclose(weighted_covariances(outer_products(vectors), weights), plain, atol=1e-4)


def test_the_posteriors_are_those_of_the_plain_density():
    vectors, _ = two_sources()
    random, products = np.random.default_rng(1), outer_products(vectors)
    covariances, priors = class_covariances(products, random.random((32, 2, 120)) ** 8), random.random((2, 2, 120))
    forms = np.einsum("fti,fkij,ftj->fkt", vectors.conj(), np.linalg.inv(covariances), vectors).real
    joint = priors.repeat(16, 0) / np.linalg.det(covariances).real[..., None] / forms**3
    posteriors = fit_mixture(products, np.ones((32, 120)), covariances, priors, steps=0).posteriors
    np.testing.assert_allclose(posteriors, joint / joint.sum(1, keepdims=True), atol=1e-4)


def test_clustering_and_then_the_mixture_find_who_holds_each_tile():
    vectors, owner = two_sources()
    products, weights = outer_products(vectors), np.ones((32, 120), np.float32)
    members = cluster_subframes(products, weights, 3)
    covariances = class_covariances(products, members * weights[:, None])
    chosen = fit_mixture(products, weights, covariances, np.tile(members + 0.2, (2, 1, 1)), steps=3).posteriors.argmax(
        1
    )
    first, second = (np.bincount(chosen[:, owner == source].ravel(), minlength=3) for source in (0, 1))
    assert np.maximum(first, second).sum() > 0.98 * chosen.size
