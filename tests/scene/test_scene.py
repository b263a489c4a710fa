import numpy as np
import pytest
from synthetic import RATE, complex_normal, scene

import scfa
from scfa.fitting.alignment import align, best_order
from scfa.scene.directions import angle_between, visible_azimuth
from scfa.scene.linking import SourceLinker
from scfa.scene.locate import locate


@pytest.mark.parametrize(
    ("array", "azimuths"),
    [
        ("circle:4:0.04", (200,)),
        ("circle:4:0.04", (40, 150)),
        ("circle:6:0.05", (10, 120, 250)),
        ("line:4:0.05", (60, 120)),
    ],
)
def test_talkers_are_counted_and_located(array, azimuths):
    found = locate(scene(azimuths, array=array).audio, RATE, scfa.read_mics(array).positions)
    assert found.talkers == len(azimuths)
    assert angle_between(np.sort(found.azimuths[: found.talkers]), azimuths).max() <= 4


def test_talkers_are_counted_without_geometry():
    assert [locate(scene(azimuths).audio, RATE, None).talkers for azimuths in [(200,), (40, 150)]] == [1, 2]


def test_a_line_array_gives_the_counter_clockwise_side():
    assert visible_azimuth(-60, scfa.read_mics("line:4:0.05").positions) == pytest.approx(60)
    assert visible_azimuth(20, scfa.read_mics("ps-eye").positions) == pytest.approx(160)
    assert visible_azimuth(-60, scfa.read_mics("circle:4:0.05").positions) == 300


@pytest.mark.parametrize("sources", [2, 3, 7])
def test_shuffled_bins_are_put_back_in_one_order(sources):
    random = np.random.default_rng(0)
    powers = random.exponential(size=(60, sources)) ** 2 * random.uniform(0.3, 1, (129, 60, sources))
    shuffle = np.array([random.permutation(sources) for _ in range(129)])
    shares = np.take_along_axis(powers / powers.sum(2, keepdims=True), shuffle[:, None], 2)
    result = np.take_along_axis(shuffle, align(shares, np.linspace(0, 8000, 129)), 1)
    assert (result == result[0]).all()


def test_best_order_is_not_greedy():
    assert best_order(np.array([[9.0, 8], [7, 0]])).tolist() == [1, 0]


def test_the_linker_remembers_through_an_absence():
    ratf, linker = complex_normal(np.random.default_rng(0), 50, 4, 3), SourceLinker(3)
    links = [
        linker.link(ratf[..., some], np.ones((50, len(some))), np.eye(4)).tolist()
        for some in ([0, 1], [2], [1], [2, 0])
    ]
    assert links == [[0, 1], [2], [1], [2, 0]]
