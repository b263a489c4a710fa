import numpy as np
import pytest
from nara_wpe.wpe import wpe_v8
from synthetic import RATE, complex_normal, decibels, draw, scene

from scfa.filters.lowrank import LowRankFilter
from scfa.filters.prediction import remove_tail, wpe
from scfa.filters.response import respond
from scfa.filters.wiener import SpatialModel, extract
from scfa.fitting.powers import refit_powers
from scfa.model.covariance import adjoint, model_covariance
from scfa.spectra.stft import Stft


def test_wpe_matches_nara_wpe(monkeypatch):
    monkeypatch.setattr("scfa.filters.tuning.CHANCE", 0)
    spectra = Stft.lasting(0.032, RATE).analyse(scene().audio)[40:46]
    theirs = wpe_v8(spectra.swapaxes(1, 2), taps=5, delay=3, iterations=2).swapaxes(1, 2)
    ours = wpe(spectra.copy(), taps=5, delay=3, iterations=2, floor=1e-10)
    assert decibels(abs(ours - theirs), abs(theirs)) < -50
    assert decibels(abs(spectra - theirs), abs(theirs)) > -20


def test_wpe_removes_the_tail_and_keeps_the_early_sound():
    audio, early = scene((40,), 8, t60=0.7)
    dry = remove_tail(audio.astype(np.float32), RATE)
    assert decibels(dry - early[0], audio - early[0]) < -4


@pytest.mark.parametrize(("kind", "floor"), [("wiener", 0), ("wiener", 0.9), ("mvdr", 0)])
def test_the_filters_are_the_papers(kind, floor):
    truth, coherence, _, model = draw(bins=9, frames=3)
    spectra = complex_normal(np.random.default_rng(1), 9, 3, 4)
    images = extract(spectra, SpatialModel.of(truth, coherence), truth.powers, [0, 2], kind, floor)
    for f, t, j in np.ndindex(9, 3, 2):
        a, p = truth.ratf[f, :, j], truth.powers[f, t, j]
        others = model[f, t] - p * np.outer(a, a.conj())
        mvdr = np.linalg.solve(others, a) / (a.conj() @ np.linalg.solve(others, a))
        gain = 1 if kind == "mvdr" else max(p / (p + (mvdr.conj() @ others @ mvdr).real), floor)
        np.testing.assert_allclose(images[f, t, j], gain * (mvdr.conj() @ spectra[f, t]) * a[[0, 2]])


@pytest.mark.parametrize(("mics", "sources", "leakage"), [(4, 2, 0.0), (5, 3, 0.1), (2, 3, 0.05)])
def test_the_tile_filter_matches_the_plain_one(mics, sources, leakage):
    random = np.random.default_rng(1)
    truth, coherence, *_ = draw(bins=3, frames=21, mics=mics, sources=sources)
    truth.powers[:, :10, 0] = truth.powers[:, 5:, -2] = 0
    noise = complex_normal(random, 3, mics, mics)
    model = SpatialModel.of(truth, coherence, 0.01 * noise @ adjoint(noise), leakage)
    spectra, powers = complex_normal(random, 3, 21, mics), truth.powers.swapaxes(1, 2)
    lowrank, plain = LowRankFilter(spectra, model), respond(spectra, model.covariances, truth.powers)
    stepped = truth.powers * plain.observed / plain.expected
    np.testing.assert_allclose(lowrank.step(powers).swapaxes(1, 2), stepped, rtol=1e-7, atol=1e-12)
    output_of = np.arange(sources) % 2
    images = np.einsum("ftcm,cs->ftsm", extract(spectra, model, truth.powers, [1, 0]), np.eye(2)[output_of])
    np.testing.assert_allclose(lowrank.images(powers, output_of, [1, 0]), images, atol=1e-9)


def test_the_refit_moves_the_powers_towards_the_truth():
    truth, coherence, *_ = draw(bins=16, frames=200)
    truth.powers[:] = [1.0, 0.1, 0.05]
    root = np.linalg.cholesky(model_covariance(truth, coherence))
    spectra = (root @ complex_normal(np.random.default_rng(1), 16, 200, 4, 1))[..., 0]
    start = np.full_like(truth.powers, 0.3)
    lowrank = LowRankFilter(spectra, SpatialModel.of(truth, coherence))
    powers = refit_powers(lowrank, start.swapaxes(1, 2), 0, 4, np.ones((3, 200))).swapaxes(1, 2)
    np.testing.assert_allclose(powers.mean((0, 1)), [1.0, 0.1, 0.05], rtol=0.25)
