import numpy as np
import pytest

import scfa
from scfa import lab

COHERENCE = 0.4 + 0.6 * np.eye(4)


def exact_model(sources, frames=8, bins=6):
    random = np.random.default_rng(sources)
    ratf = np.exp(2j * np.pi * random.random((bins, 4, sources))) * random.uniform(0.7, 1.3, (bins, 4, sources))
    ratf[:, 0] = 1
    psd = 10 ** random.uniform(-1, 1, (sources, bins, frames))
    return ratf, psd, np.einsum("fij,jft,fkj->ftik", ratf, psd, ratf.conj())


@pytest.mark.parametrize("reference", [0, 2])
def test_reference_method_recovers_an_exact_model(reference):
    ratf, psd, early = exact_model(1)
    late = np.random.default_rng(0).uniform(0.1, 2, psd.shape[1:])
    cpsd = early + late[..., None, None] * COHERENCE + 1e-9 * np.eye(4)
    result = lab.reference_dereverberation(cpsd, COHERENCE, 1e-9, reference=reference)
    np.testing.assert_allclose(result.ratf, ratf / ratf[:, [reference]], atol=1e-6)
    np.testing.assert_allclose(result.source_psd, psd * abs(ratf[:, reference]) ** 2, rtol=1e-6)
    np.testing.assert_allclose(result.late_psd, late, rtol=1e-6)


def test_the_noise_is_counted_twice_unless_it_is_subtracted():
    _, psd, early = exact_model(1)
    cpsd = early + 0.2 * COHERENCE + 0.3 * np.eye(4)
    corrected = lab.reference_dereverberation(cpsd, COHERENCE, 0.3, subtract_noise=True)
    np.testing.assert_allclose(corrected.late_psd, 0.2)
    np.testing.assert_allclose(corrected.source_psd, psd)
    assert lab.reference_dereverberation(cpsd, COHERENCE, 0.3).late_psd.min() > 0.4


def test_reference_method_averages_the_frames_ratfs():
    ratfs = np.array([[1, 1j, 0, 1], [1, 1, 2, -1]])
    cpsd = ratfs[:, :, None] * ratfs[:, None].conj() * np.array([1, 50])[:, None, None] + COHERENCE
    result = lab.reference_dereverberation(cpsd[None], COHERENCE, 1e-9)
    np.testing.assert_allclose(result.ratf[0, :, 0], ratfs.mean(0), atol=1e-6)


def test_modified_parra_differs_from_no_rev_only_in_the_sign_of_the_psds():
    ratf, psd, early = exact_model(1)
    psd[:, :, 0], early[:, 0] = -0.02, -0.02 * ratf * ratf.conj().swapaxes(1, 2)
    cpsd = early + 0.5 * np.eye(4)
    free, positive = lab.modified_parra(cpsd, 1), scfa.fit(cpsd, 1, method="no-rev")
    np.testing.assert_allclose(free.source_psd, psd, rtol=1e-2)
    assert (positive.source_psd[:, :, 0] == 0).all()
    assert (free.cost < positive.cost).all()


def test_parra_spence_fits_by_least_squares_with_a_unit_diagonal():
    ratf, _, early = exact_model(2)
    cpsd = early + 0.1 * np.eye(4)
    result = lab.parra_spence(cpsd, 2)
    assert (result.ratf[:, [0, 1], [0, 1]] == 1).all()
    order = lab.oracle_permutation(ratf, result.ratf)
    assert lab.hermitian_angle(ratf, np.take_along_axis(result.ratf, order[:, None], 2)).max() < 1e-4
    np.testing.assert_allclose(result.noise_psd, 0.1, rtol=1e-3)

    cpsd = cpsd + 0.3 * COHERENCE
    result = lab.parra_spence(cpsd, 2)
    model = np.einsum("fij,jft,fkj->ftik", result.ratf, result.source_psd, result.ratf.conj())
    residual = model + result.noise_psd[:, None, None] * np.eye(4) - cpsd
    np.testing.assert_allclose(result.cost, (abs(residual) ** 2).sum((1, 2, 3)) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda cpsd: lab.parra_spence(cpsd, 5), "at most 4"),
        (lambda cpsd: lab.parra_spence(cpsd[:, :1], 3), "not identifiable"),
        (lambda cpsd: lab.parra_spence(cpsd[0], 1), r"\(bins, frames, mics, mics\)"),
        (lambda cpsd: lab.reference_dereverberation(cpsd, COHERENCE, 0), "not positive"),
        (lambda cpsd: lab.reference_dereverberation(cpsd, np.ones((4, 4)), 1), "singular"),
    ],
)
def test_bad_requests_say_what_would_work(call, message):
    with pytest.raises(scfa.InputError, match=message):
        call(exact_model(1)[2] + np.eye(4))
