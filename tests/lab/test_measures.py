import numpy as np
import pytest

import scfa
from scfa import lab


def test_psd_error_floors_both_sides_and_skips_what_does_not_count():
    error = lab.psd_error([1, 1, 0, 1], [10, -3, 1e-9, 1e6], floor=0.01, where=[True, True, True, False])
    assert error == pytest.approx((10, 10 / 3, 20 / 3))


def test_hermitian_angle_ignores_scale_and_phase():
    ratf = np.random.default_rng(0).normal(size=(5, 4, 4)).view(complex)
    assert lab.hermitian_angle(ratf, ratf * [2j, -0.1]) == pytest.approx(np.zeros((5, 2)), abs=1e-7)
    assert lab.hermitian_angle([[1], [1j]], [[1], [-1j]]) == pytest.approx(np.pi / 2)


def test_oracle_permutation_undoes_a_shuffle_in_each_bin():
    random = np.random.default_rng(0)
    true = random.normal(size=(20, 4, 6)).view(complex)
    shuffle = random.permuted(np.tile(np.arange(3), (20, 1)), axis=1)
    estimate = np.take_along_axis(true, shuffle[:, None], 2) + 0.05 * random.normal(size=true.shape)
    assert (lab.oracle_permutation(true, estimate) == np.argsort(shuffle)).all()


def test_oracle_permutation_serves_the_weightier_source_first():
    true, estimate = (np.array([np.cos(angles), np.sin(angles)]) for angles in ([0, 0.2], [0.1, 1.0]))
    assert lab.oracle_permutation(true, estimate, [1, 0]).tolist() == [0, 1]
    assert lab.oracle_permutation(true, estimate, [0, 1]).tolist() == [1, 0]


def test_segmental_snr_counts_only_active_subframes_and_is_limited():
    clean, noise = np.random.default_rng(0).normal(size=(2, 16000))
    clean[8000:], noise[:9000] = 0, 0
    assert lab.segmental_snr(clean, 0.9 * clean + noise, 16000) == pytest.approx(20)
    assert lab.segmental_snr(clean, clean, 16000) == 35
    assert lab.segmental_snr(clean, 100 * clean, 16000) == -10


@pytest.mark.parametrize(
    ("measure", "arguments", "message"),
    [
        (lab.psd_error, ([1, 2, 3], [1, 2]), "true_psd has shape"),
        (lab.psd_error, (1, [np.nan]), "NaN"),
        (lab.hermitian_angle, ([1, 2], [1, 2]), "mics, sources"),
        (lab.segmental_snr, ([1, 2], [1, 2, 3], 16000), "one length"),
        (lab.segmental_snr, ([0, 0], [1, 2], 16000), "silent"),
        (lab.segmental_snr, ([1, 2], [1, 2], 0), "rate is 0"),
    ],
)
def test_bad_input_is_refused(measure, arguments, message):
    with pytest.raises(scfa.InputError, match=message):
        measure(*arguments)
