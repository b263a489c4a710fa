import csv
from unittest.mock import Mock

import numpy as np
import pytest
import soundfile

import scfa
from scfa import lab, progress
from scfa.lab import experiments, trials
from scfa.lab.experiments import PACKAGED_SOURCES, Experiment, Schedule

TINY = Schedule(
    2,
    [
        Experiment(1.0, 1, ("ref.", "rev1"), (1, 8)),
        Experiment(0.2, 3, ("m. Parra", "no-rev1"), (4,)),
        Experiment(0.6, 3, ("no-rev", "rev2"), (8,)),
    ],
)


def test_a_tiny_run_writes_the_table_and_six_figures(tmp_path, monkeypatch):
    monkeypatch.setattr(experiments, "QUICK", TINY)
    with progress.watched_by(watcher := Mock()):
        table, *figures = lab.reproduce(tmp_path, quick=True, threads=1)
    shares = [call.args[1] for call in watcher.advance.call_args_list]
    assert shares == sorted(shares)
    assert shares[-1] == 1
    assert sorted(tmp_path.iterdir()) == sorted([table, *figures])
    assert [figure.read_bytes()[1:4] for figure in figures] == [b"PNG"] * 6

    lines = csv.DictReader(table.read_text().splitlines())
    rows = {(row["method"], int(row["frames"]), row["permutation"]): row for row in lines}
    assert len(rows) == 12
    assert all(float(row["SSNR_gain"]) > 0.5 for row in rows.values())
    assert float(rows["rev1", 8, "oracle"]["E_l"]) < float(rows["ref.", 8, "oracle"]["E_l"])
    assert float(rows["rev1", 8, "oracle"]["E_A"]) < float(rows["rev1", 1, "oracle"]["E_A"])
    oracle, blind = (float(rows["no-rev1", 4, order]["SSNR_gain"]) for order in ("oracle", "blind"))
    assert oracle / 2 < blind < oracle
    assert rows["ref.", 1, "oracle"]["E_v"] == rows["no-rev1", 4, "oracle"]["E_l"] == ""


@pytest.mark.parametrize("frames", [1, 3, 4])
def test_a_source_counts_in_the_frames_whose_segment_holds_it(frames):
    scene = lab.simulate_scene(np.random.default_rng(0).normal(size=32000), 16000, t60=0.14)
    scene.source_psd[:] = 0
    scene.source_psd[0, 0, 8] = scene.source_psd[0, 1, frames - 1] = 1
    present = trials.Trials(scene)._present(frames)[..., 0]
    assert np.flatnonzero(present[:, 0]).tolist() == list(range(8, 8 + frames))
    assert np.flatnonzero(present[:, 1]).tolist() == list(range(2 * frames - 1))


def test_the_packaged_sources_last_the_whole_run():
    assert [soundfile.info(path).duration for path in PACKAGED_SOURCES] == [experiments.FULL.seconds] * 3


def test_a_short_source_at_another_rate_is_resampled_and_looped(tmp_path):
    tone = np.sin(2 * np.pi * 1000 * np.arange(44100) / 44100)
    soundfile.write(tmp_path / "tone.wav", np.stack([tone, tone], axis=1) / 2, 44100)
    with pytest.warns(scfa.InputWarning, match="looped to 3 s"):
        signal = experiments._read_dry(tmp_path / "tone.wav", 3)
    assert len(signal) == 48000
    assert abs(np.fft.rfft(signal)).argmax() == 3000


def test_bad_sources_are_refused_and_leave_nothing(tmp_path):
    soundfile.write(silent := tmp_path / "silent.wav", np.zeros(100), 8000)
    for sources, message in ([silent], "three sources"), ("abc", "three sources"), ([silent] * 3, "is silent"):
        with pytest.raises(scfa.InputError, match=message):
            lab.reproduce(tmp_path / "out", sources)
    assert not (tmp_path / "out").exists()
