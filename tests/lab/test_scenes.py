import subprocess
import sys

import numpy as np
import pytest

import scfa
from scfa import lab

DRY = np.random.default_rng(0).normal(size=(2, 16000))


def test_the_true_parameters_describe_the_recording():
    scene = lab.simulate_scene(DRY, 16000, t60=0.3)
    assert scene.distances[0] == pytest.approx([0, 0.02, 0.02 * 2**0.5, 0.02])
    assert scene.audio[0].var() == pytest.approx(2 * 0.1**2, rel=0.05)
    total = scene.source_psd.sum(0) + scene.late_psd + scene.noise_psd
    assert total.mean() == pytest.approx(scene.cpsd[..., 0, 0].real.mean(), rel=0.1)
    assert scene.source_psd.mean((1, 2)) == pytest.approx(scene.early.var(1), rel=0.05)


def test_the_true_ratf_is_the_one_heard_in_a_dry_room():
    scene = lab.simulate_scene(DRY[0], 16000, t60=0.14)
    heard = np.linalg.eigh(scene.cpsd.mean(1))[1][..., -1:]
    assert scene.ratf[:, 0] == pytest.approx(1)
    assert lab.hermitian_angle(scene.ratf, heard).mean() < 0.05
    assert lab.hermitian_angle(scene.ratf.conj(), heard).mean() > 0.5


def test_the_seed_sets_the_noise_and_nothing_else():
    first, again, other = (lab.simulate_scene(DRY, 16000, t60=0.15, seed=seed) for seed in (1, 1, 2))
    assert (first.audio == again.audio).all()
    assert (first.audio - other.audio).var() == pytest.approx(2 * 9e-6, rel=0.05)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"t60": 0.01}, "Raise t60"),
        ({"room": (3, 3, 3)}, "not all in the room"),
        ({"dry": np.ones((4, 100))}, "a row for each"),
        ({"dry": np.zeros(100)}, "silent"),
        ({"mics": [[1, 1, 1], [2, 1, 1]], "positions": [[1, 1, 1], [3, 3, 3]]}, "apart"),
        ({"seed": -1}, "seed"),
    ],
)
def test_impossible_scenes_are_refused(changes, message):
    with pytest.raises(scfa.InputError, match=message):
        lab.simulate_scene(**{"dry": DRY, "rate": 16000, "t60": 0.2, **changes})


def test_only_the_room_needs_the_extra():
    script = """
import sys
sys.modules["pyroomacoustics"] = sys.modules["pystoi"] = None
import numpy, scfa, scfa.lab
signal = numpy.random.default_rng(0).normal(size=20000)
print(round(scfa.lab.siib(signal, signal, 16000)))
try:
    scfa.lab.simulate_scene(signal, 16000, 0.2)
except scfa.InputError as error:
    print(error)
"""
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert printed.startswith("1336")
    assert "pip install 'scfa[lab]'" in printed
