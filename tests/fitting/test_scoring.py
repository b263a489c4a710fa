import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st
from synthetic import complex_normal

from scfa.compute.arrays import LaneArray
from scfa.filters.response import allocate_response
from scfa.fitting.banded import Bands
from scfa.fitting.scoring import Model, Step, Subframes, take_step


@given(st.integers(1, 300), st.integers(1, 12))
@example(12289, 32)  # A stream at 192 kHz.
def test_bins_come_out_of_the_lanes_as_they_went_in(bins, width):
    bands, values = Bands(bins, width), np.arange(2.0 * bins).reshape(bins, 2)
    lanes = LaneArray(len(bands), 2)
    bands.load(lanes, values)
    np.testing.assert_array_equal(bands.unload(lanes.numbers), values)
    for block in range(bands.blocks):
        assert bands.bins(block).start < bins
        np.testing.assert_array_equal(bands.unload(lanes.numbers, block), values[bands.bins(block)])


@settings(max_examples=10)
@given(st.integers(2, 5), st.integers(1, 3), st.integers(0, 99))
def test_a_step_equals_its_formula(mics, sources, seed):
    random, bins, count = np.random.default_rng(seed), 11, 7
    spectra = complex_normal(random, bins, count, mics)
    transfer, offset = complex_normal(random, 2, bins, sources, mics)
    powers = random.uniform(0.1, 1, (bins, count, sources + 1))
    identity = np.tile(np.eye(mics) + 0j, (bins, 2, 1, 1))
    covariances = np.hstack([transfer[..., None] * transfer[:, :, None].conj(), identity])
    bands = Bands(bins, 2)
    data, model = Subframes.allocate(len(bands), 1, count, mics, sources + 1), Model.allocate(len(bands), mics, sources)
    given = spectra, powers, covariances, transfer, offset, identity[:, 0]
    for lanes, values in zip((data.spectra, data.powers, *model), given, strict=False):
        bands.load(lanes, values)
    step, whitened = Step(0, len(bands), 2, count, 0.0, 0.0, True), LaneArray(len(bands), 1, mics, 1, complex=True)
    take_step(step, data, model, allocate_response(count, mics, sources + 1), whitened)

    W = np.linalg.inv(np.einsum("ftc,fcij->ftij", powers, covariances[:, :-1]) + np.eye(mics))
    u, p = np.einsum("ftij,ftj->fti", W, spectra), powers[..., :-1]
    gradient = np.einsum("ftc,ftij,fcj->fci", p, u[..., None] * u[:, :, None].conj() - W, transfer) + offset
    gain = np.einsum("fci,ftij,fcj->ftc", transfer.conj(), W, transfer).real
    information = np.einsum("ftc,ftij->fcij", p**2 * gain, W) + np.eye(mics)
    expected = transfer + np.linalg.solve(information, gradient[..., None])[..., 0]
    np.testing.assert_allclose(bands.unload(model.transfer.numbers).view(complex), expected.reshape(bins, -1))
