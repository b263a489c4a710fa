import numpy as np
import pytest
from scipy.signal import resample_poly
from scipy.special import digamma

import scfa
from scfa import lab
from scfa.lab.information import mutual_information

pytestmark = pytest.mark.filterwarnings("ignore:There are only:scfa.InputWarning")


def babble(seconds):
    """Noise whose level moves as syllables do, and steady noise."""
    random = np.random.default_rng(0)
    carrier, noise = random.normal(size=(2, seconds * 16000))
    return carrier * np.repeat(10 ** random.uniform(-1, 0, seconds * 10), 1600), noise


def information_by_definition(u, v, neighbours):
    along_u, along_v = abs(u[:, None] - u), abs(v[:, None] - v)
    nearest = np.argsort(np.maximum(along_u, along_v), axis=1)[:, 1 : neighbours + 1]
    counts = [(d <= np.take_along_axis(d, nearest, 1).max(1, keepdims=True)).sum(1) - 1 for d in (along_u, along_v)]
    return digamma(len(u)) + digamma(neighbours) - 1 / neighbours - digamma(counts).sum(0).mean()


@pytest.mark.parametrize("neighbours", [2, 14])
@pytest.mark.parametrize("noise", [1e-6, 0.5, 100])
def test_mutual_information_matches_its_definition_with_outliers(noise, neighbours):
    u, other = np.random.default_rng(0).standard_t(2, size=(2, 700))
    u, v = (x / x.std() for x in (u, u + noise * other))
    assert mutual_information(u, v, neighbours) == pytest.approx(information_by_definition(u, v, neighbours), abs=1e-9)


@pytest.mark.parametrize(("measure", "expected"), [(lab.siib, 432.8), (lab.siib_gauss, 224.6)])
def test_scores_fall_from_the_ceiling_as_noise_rises(measure, expected):
    clean, noise = babble(8)
    scores = [measure(clean, clean + level * noise, 16000) for level in (0, 0.3, 3)]
    assert scores[0] == pytest.approx(1335.7625)
    assert scores[1] == pytest.approx(expected, rel=1e-3)
    assert scores[2] < scores[1] / 5


def test_the_rate_and_a_common_gain_do_not_matter():
    clean, noise = babble(8)
    pair = np.stack([clean, clean + 0.3 * noise])
    expected = lab.siib_gauss(*pair, 16000)
    assert lab.siib_gauss(*(1e-4 * resample_poly(pair, 441, 160, axis=1)), 44100) == pytest.approx(expected, rel=0.01)


def test_silent_output_scores_nothing():
    clean, _ = babble(8)
    assert lab.siib(clean, 0 * clean, 16000) < 20
    assert lab.siib_gauss(clean, 0 * clean, 16000) < 5


def test_too_little_speech_is_flagged():
    clean, _ = babble(2)
    with pytest.warns(scfa.InputWarning, match="reliable from 20 s"):
        lab.siib_gauss(clean, clean, 16000)
    for samples in 100, 8000:
        with pytest.raises(scfa.InputError, match="20 s or more"):
            lab.siib(clean[:samples], clean[:samples], 16000)
