import csv
from unittest.mock import Mock

import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st

import scfa
from scfa import lab, progress
from scfa.lab import experiments, trials
from scfa.lab.checkpoint import Checkpoint
from scfa.lab.experiments import PACKAGED_SOURCES, Experiment, Schedule
from scfa.lab.scenes import placement

TINY = Schedule(
    2,
    [
        Experiment(1.0, 1, ("ref.", "ref. minus q", "rev1", "rev2"), (1, 8)),
        Experiment(0.2, 3, ("m. Parra", "no-rev1"), (4,)),
        Experiment(0.6, 3, ("no-rev", "no-rev2"), (8,)),
    ],
)


SMALLEST = Schedule(2, [Experiment(1.0, 1, ("ref.", "rev1", "rev2"), (8,))])


def read(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_a_tiny_run_writes_the_tables_and_six_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "QUICK", TINY)
    with progress.watched_by(watcher := Mock()):
        table, *figures, claims = lab.reproduce(tmp_path, quick=True, threads=1)
    shares = [call.args[1] for call in watcher.advance.call_args_list]
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert sorted(tmp_path.iterdir()) == sorted([table, *figures, claims])
    assert [figure.read_bytes()[1:4] for figure in figures] == [b"PNG"] * 6
    assert {(row["verdict"], row["ci_low"]) for row in read(claims)} == {("unclear", "")}

    rows = {(row["method"], int(row["frames"]), row["permutation"]): row for row in read(table)}
    assert len(rows) == 16
    assert all(float(row["SSNR_gain"]) > 0.5 for row in rows.values())
    assert float(rows["rev1", 8, "oracle"]["E_l"]) < float(rows["ref.", 8, "oracle"]["E_l"])
    assert float(rows["rev1", 8, "oracle"]["E_A"]) < float(rows["rev1", 1, "oracle"]["E_A"])
    oracle, blind = (float(rows["no-rev1", 4, order]["SSNR_gain"]) for order in ("oracle", "blind"))
    assert oracle / 2 < blind < oracle
    assert rows["ref.", 1, "oracle"]["E_v"] == rows["no-rev1", 4, "oracle"]["E_l"] == ""


def test_an_interrupted_run_goes_on_and_ends_as_a_whole_one_does(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "QUICK", SMALLEST)
    monkeypatch.setattr(experiments, "FIGURES", [])
    run, started = trials.Trials.run, []

    def interrupted(self, method, frames):
        started.append(method)
        if len(started) == 5:
            raise KeyboardInterrupt
        return run(self, method, frames)

    monkeypatch.setattr(trials.Trials, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        lab.reproduce(tmp_path / "cut", quick=True, seeds=2)
    (checkpoint,) = (tmp_path / "cut").iterdir()
    checkpoint.write_bytes(checkpoint.read_bytes()[:-9])
    resumed = lab.reproduce(tmp_path / "cut", quick=True, seeds=2)
    assert started[5:] == ["ref.", "rev1", "rev2"]
    assert not checkpoint.exists()

    whole = lab.reproduce(tmp_path / "whole", quick=True, seeds=2)
    assert [path.read_bytes() for path in resumed] == [path.read_bytes() for path in whole]
    results, claims = map(read, whole)
    assert [row["seed"] for row in results] == ["0"] * 3 + ["1"] * 3
    assert results[0]["E_l"] != results[3]["E_l"]
    assert all(float(row["ci_low"]) < float(row["difference"]) < float(row["ci_high"]) for row in claims)
    assert len(claims) == 7


def test_a_checkpoint_of_other_sources_is_not_used(tmp_path):
    trial, rows = {"seed": 0}, [{"E_s": 0.1 + 0.2}]
    Checkpoint(tmp_path / "file", [np.ones(3)]).add(trial, rows)
    assert Checkpoint(tmp_path / "file", [np.ones(3)]).get(trial) == rows
    assert Checkpoint(tmp_path / "file", [np.ones(4)]).get(trial) is None


@given(st.integers(0, 10**6))
def test_every_seed_places_the_sources_in_the_room_and_apart(seed):
    mics, sources = placement(seed)
    assert ((sources > 0.05) & (sources < np.array([7, 5, 4]) - 0.05)).all()
    assert np.linalg.norm(sources - np.roll(sources, 1, 0), axis=1).min() > 0.9
    np.testing.assert_allclose(np.linalg.norm(mics - np.roll(mics, 1, 0), axis=1), 0.02)


@pytest.mark.parametrize("seeds", [0, -1, 1.5, "2"])
def test_a_bad_number_of_seeds_is_refused(tmp_path, seeds):
    with pytest.raises(scfa.InputError, match="seeds is"):
        lab.reproduce(tmp_path, seeds=seeds)


@pytest.mark.parametrize("frames", [1, 3, 4])
def test_a_source_counts_in_the_frames_whose_segment_holds_it(frames):
    scene = lab.simulate_scene(np.random.default_rng(0).normal(size=32000), 16000, t60=0.14)
    scene.source_psd[:] = 0
    scene.source_psd[0, 0, 8] = scene.source_psd[0, 1, frames - 1] = 1
    present = trials.Trials(scene)._present(frames)[..., 0]
    assert np.flatnonzero(present[:, 0]).tolist() == list(range(8, 8 + frames))
    assert np.flatnonzero(present[:, 1]).tolist() == list(range(2 * frames - 1))


def test_the_reference_methods_frames_are_computed_once_for_all_segment_lengths(monkeypatch):
    scene = lab.simulate_scene(np.random.default_rng(0).normal(size=16000), 16000, t60=0.14)
    monkeypatch.setattr(trials, "ReferenceMethod", counted := Mock(wraps=trials.ReferenceMethod))
    shared = trials.Trials(scene)
    cases = [(name, frames) for frames in (1, 4, 2) for name in trials.REFERENCES]
    found = [shared.segments(*case) for case in cases]
    assert counted.call_count == len(trials.REFERENCES)
    for case, segments in zip(cases, found, strict=True):
        for segment, fresh in zip(segments, trials.Trials(scene).segments(*case), strict=True):
            np.testing.assert_array_equal(segment.ratf, fresh.ratf)
            np.testing.assert_array_equal(segment.powers, fresh.powers)

    # benchmarks/claim_causes.py swaps the class between trials on one scene, and must not get the old estimates.
    monkeypatch.setattr(trials, "ReferenceMethod", swapped := Mock())
    shared.segments("ref.", 1)
    swapped.assert_called_once()


def test_the_packaged_sources_last_the_whole_run():
    assert [soundfile.info(path).duration for path in PACKAGED_SOURCES] == [experiments.FULL.seconds] * 3


def test_a_short_source_at_another_rate_is_resampled_and_looped(tmp_path):
    tone = np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100)
    soundfile.write(tmp_path / "tone.wav", np.stack([tone, tone], axis=1) / 2, 44100)
    with pytest.warns(scfa.InputWarning, match="looped to 3 s"):
        signal = experiments.read_dry(tmp_path / "tone.wav", 3)
    assert len(signal) == 16000
    assert abs(np.fft.rfft(signal)).argmax() == 1000
    played = experiments.scene_of([signal], 3, 0.14, seed=0).early[0]
    assert played[-16000:].std() == pytest.approx(played[16000:32000].std(), rel=0.01)


def test_bad_sources_are_refused_and_leave_nothing(tmp_path):
    soundfile.write(silent := tmp_path / "silent.wav", np.zeros(100), 8000)
    for sources, message in ([silent], "three sources"), ("abc", "three sources"), ([silent] * 3, "is silent"):
        with pytest.raises(scfa.InputError, match=message):
            lab.reproduce(tmp_path / "out", sources)
    assert not (tmp_path / "out").exists()
