import pickle
from itertools import permutations

import numpy as np
import pytest
from synthetic import complex_normal, draw

import scfa
from scfa.model.covariance import Factors, adjoint, diagonal, model_covariance, objective_cost
from scfa.model.methods import METHODS

OBJECTIVES = ["ml", "ls", "gls"]


def fit(data, **options):
    return scfa.fit(
        data.cpsd, data.truth.sources, **{"coherence": data.coherence, "distances": data.distances} | options
    )


def ratf_errors(result, truth):
    return np.min(
        [abs(result.ratf[..., order] - truth.ratf).max((1, 2)) for order in permutations(range(truth.sources))], 0
    )


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", METHODS)
def test_exact_covariances_give_back_the_parameters(method, objective):
    data = draw(sources=3, frames=16, late=METHODS[method].late)
    result = fit(data, method=method, objective=objective)
    assert ratf_errors(result, data.truth).max() < 1e-3
    np.testing.assert_allclose(
        np.sort(result.source_psd.transpose(1, 2, 0)), np.sort(data.truth.source_powers), atol=1e-3
    )
    np.testing.assert_allclose(result.late_psd, data.truth.late_power, atol=1e-3)
    np.testing.assert_allclose(result.noise_psd, 0.01, atol=1e-3)


def test_more_sources_than_microphones():
    data = draw(bins=24, frames=30, mics=3, sources=4)
    assert (ratf_errors(fit(data), data.truth) < 1e-2).mean() >= 0.8


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("name", METHODS)
def test_every_constraint_holds_on_data_that_break_the_model(name, objective):
    data, random = draw(bins=16), np.random.default_rng(2)
    samples = complex_normal(random, 16, 12, 4, 6) + 3 * complex_normal(random, 16, 1, 4, 1) * complex_normal(
        random, 16, 12, 1, 6
    )
    samples *= np.array([3, 0.2, 1, 4])[:, None]
    data = data._replace(cpsd=samples @ adjoint(samples) / 6)
    method = scfa.Method.named(name, delta1=0.9, delta2=0.7, min_distance=0.05)
    result = fit(data, method=method, objective=objective, reference=1, subframe=2e-4)
    levels, slack = diagonal(data.cpsd), 1 + 1e-12

    assert (result.ratf[:, 1] == 1).all()
    assert min(result.source_psd.min(), result.late_psd.min(), result.noise_psd.min()) >= 0
    assert method.late or not result.late_psd.any()
    if method.late_box:
        assert (result.late_psd <= levels.min(2) * slack).all()
    if method.common_noise:
        assert (result.noise_psd == result.noise_psd[:, :1]).all()
        assert (result.noise_psd[:, 0] <= levels.min((1, 2)) * slack).all()
    if method.power_sum:
        total = result.source_psd.sum(0) + (result.late_psd + result.noise_psd[:, :1]) * (method.power_sum == "total")
        used = total / levels[..., 1] / (0.9 if method.power_sum == "total" else 0.7)
        assert used.max() == pytest.approx(1, abs=1e-12)
    if method.ratf_box:
        reach = data.distances[1, :, None] if method.ratf_box == "distances" else 2e-4 * 343
        used = np.maximum(abs(result.ratf.real), abs(result.ratf.imag)) / ((reach + 0.05) / 0.05)
        assert np.delete(used, 1, axis=1).max() == pytest.approx(1, abs=1e-12)

    powers = np.stack([*result.source_psd, result.late_psd], axis=2)
    model = model_covariance(Factors(result.ratf, powers, result.noise_psd), data.coherence)
    np.testing.assert_allclose(result.cost, objective_cost(objective, model, data.cpsd), rtol=1e-8)


def test_neither_scale_nor_threads_change_the_result():
    data = draw(bins=300, frames=4, snapshots=20)
    one, three = fit(data, threads=1), fit(data, threads=3)
    np.testing.assert_array_equal(one.ratf, three.ratf)
    for scale in 1e-30, 1e9:
        scaled = fit(data._replace(cpsd=scale * data.cpsd))
        assert np.median(abs(scaled.source_psd / scale - one.source_psd)) < 1e-10
        np.testing.assert_allclose(scaled.cost - 16 * np.log(scale), one.cost, atol=1e-5)


def test_known_values_are_held_and_the_rest_is_found():
    data = draw()
    ratf, psd = np.full_like(data.truth.ratf, np.nan), np.full((2, 8, 12), np.nan)
    ratf[..., 1], psd[0, :, 3] = data.truth.ratf[..., 1], data.truth.powers[:, 3, 0]
    result = fit(data, known_ratf=ratf, known_source_psd=psd, known_noise_psd=0.01)
    np.testing.assert_array_equal(result.ratf[..., 1], ratf[..., 1])
    np.testing.assert_allclose(result.source_psd[0, :, 3], psd[0, :, 3], rtol=1e-14)
    np.testing.assert_allclose(result.ratf, data.truth.ratf, atol=1e-3)
    errors = result.standard_errors(40)
    assert not errors.ratf[..., 1].any() and not errors.noise_psd.any() and errors.ratf[:, 1:, 0].all()


def test_a_single_frame():
    data = draw(frames=1, sources=1)
    np.testing.assert_allclose(fit(data).ratf, data.truth.ratf, atol=1e-3)


def test_correlated_sources_with_known_ratfs():
    data = draw(bins=1, frames=2)
    root = complex_normal(np.random.default_rng(0), 1, 2, 2, 2)
    full, ratf = root @ adjoint(root), data.truth.ratf[:, None]
    cpsd = ratf @ full @ adjoint(ratf) + 0.05 * np.eye(4)
    result = scfa.fit(cpsd, 2, method="no-rev", correlated=True, known_ratf=data.truth.ratf)
    np.testing.assert_allclose(result.source_cpsd, full, atol=1e-3)

    known = np.full(full.shape, np.nan)
    known[:, 0, 1, 0] = 0
    held = scfa.fit(cpsd, 2, method="no-rev", correlated=True, known_ratf=data.truth.ratf, known_source_cpsd=known)
    assert abs(held.source_cpsd[0, 0, 0, 1]) < 1e-6 < abs(held.source_cpsd[0, 1, 0, 1])
    with pytest.warns(scfa.InputWarning, match="one of many"):
        scfa.fit(cpsd, 2, method="no-rev", correlated=True, known_noise_psd=0.05)


def test_standard_errors_match_the_scatter():
    data = draw(bins=300, sources=1, snapshots=60)
    result = fit(data, method="rev2")
    errors = pickle.loads(pickle.dumps(result)).standard_errors(60)
    misses = [
        (result.ratf - data.truth.ratf)[:, 1:].real / errors.ratf[:, 1:].real,
        (result.ratf - data.truth.ratf)[:, 1:].imag / errors.ratf[:, 1:].imag,
        (result.source_psd[0] - data.truth.powers[..., 0]) / errors.source_psd[0],
        (result.noise_psd - 0.01) / errors.noise_psd,
    ]
    np.testing.assert_allclose([miss.std() for miss in misses], 1, atol=0.15)


@pytest.mark.parametrize("objective", ["ml", "ls"])
def test_silence_and_singular_covariances_stay_finite(objective):
    data = draw(snapshots=1)
    data.cpsd[0] = data.cpsd[1, 3] = 0
    result = fit(data, objective=objective)
    assert all(np.isfinite(part).all() for part in (result.ratf, result.source_psd, result.noise_psd, result.cost))
    assert result.source_psd[:, 0].max() < 1e-100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"cpsd": np.ones((3, 4, 4))}, "shape"),
        ({"cpsd": np.full((8, 12, 4, 4), np.nan)}, "NaN"),
        ({"cpsd": np.triu(np.ones((8, 12, 4, 4)))}, "Hermitian"),
        ({"cpsd": np.ones((8, 12, 4, 4)), "objective": "gls"}, "invertible"),
        ({"cpsd": draw().cpsd[:, :1], "sources": 3}, "not identifiable.*at least 2 frames"),
        ({"sources": 0}, "number of sources"),
        ({"coherence": None, "method": "rev1"}, "coherence.*no-rev"),
        ({"distances": None, "method": "no-rev2"}, "distances"),
        ({"coherence": np.eye(3)}, "coherence has shape"),
        ({"reference": 4}, "reference"),
        ({"known_ratf": 2.0}, "not 1 at the reference"),
        ({"known_source_psd": 1e3}, "sum constraint"),
        ({"known_noise_psd": [1, 2, 3, 4]}, "differs"),
    ],
)
def test_bad_input_is_named(change, message):
    data = draw()
    with pytest.raises(scfa.InputError, match=message):
        scfa.fit(**{"cpsd": data.cpsd, "sources": 2, "coherence": data.coherence, "distances": data.distances} | change)
