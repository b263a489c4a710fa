import json
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from rttm_files import rttm
from synthetic import MICS, RATE, conversation

from scfa.io.audio import AudioReader
from scfa.io.outputs import StagedOutputs
from scfa.io.rttm import Turn, read_rttm
from scfa.jobs import batch, manifest
from scfa.jobs.files import Job
from scfa.jobs.results import folder, split
from scfa.methods.settings import Settings

QUICK = ("--talkers", 2, "--sources", 2, "--no-wpe", "--channels", "1-3")


@pytest.fixture(autouse=True)
def talk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("our talk.wav", conversation().audio.T, RATE, "FLOAT")
    return Path("our talk.wav")


def contents(folder="out"):
    return {path.as_posix(): path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def listed(folder="out"):
    return [json.loads(line) for line in Path(folder, "turns.jsonl").read_text().splitlines()]


@pytest.mark.parametrize("flags", ["--images --bits 16", "--online", "--method rev1 --timing paper", "--target 150"])
def test_the_rttm_the_summary_and_the_turns_files_agree(command, talk, flags):
    assert command("separate", talk, "-o", "out", "--mics", MICS, "--split", *QUICK[:5], *flags.split()).returncode == 0
    entries, known = listed(), read_rttm("out/talkers.rttm", 4, [talk])
    assert Path("out/talkers.rttm").read_text().startswith("SPEAKER our_talk 1 ")
    assert sorted((known.names[t.source], t.start, t.stop) for t in known.turns) == sorted(
        (entry["source"], entry["start"], entry["stop"]) for entry in entries
    )
    assert [f"out/{entry['file']}" for entry in entries] == sorted(contents("out/turns"))
    for source in json.loads(Path("out/summary.json").read_text())["sources"]:
        own = [entry for entry in entries if f"{entry['source']}.wav" == source["file"]]
        assert source["seconds"] == pytest.approx(sum(entry["stop"] - entry["start"] for entry in own), abs=0.02)
        assert source["seconds"] > 0.5 and "name" not in source
        whole = soundfile.read(f"out/{source['file']}")[0]
        for entry in own:
            clip = soundfile.read(f"out/{entry['file']}")[0]
            np.testing.assert_array_equal(clip, whole[round(entry["file_start"] * RATE) :][: len(clip)])
            assert soundfile.info(f"out/{entry['file']}").subtype == ("PCM_16" if "--bits" in flags else "FLOAT")


def test_names_stay_text_and_never_become_paths(command, talk):
    names = ["../../[red]\x1b[2J", "invitée/1"]
    Path("known.rttm").write_text(rttm([(1.8, 2.2, names[0]), (0, 2.2, names[1])], id="Our_Talk.Mix"), "utf-8")
    said = command("separate", talk, "-o", "out", "--mics", MICS, "--turns", "known.rttm", "--split", "--no-wpe").stdout
    assert "source_1.wav (../../[red]\\x1b[2J): speech, from 4" in said and "talks for" in said
    summary = json.loads(Path("out/summary.json").read_text("utf-8"))
    assert [source["name"] for source in summary["sources"]] == names and not summary["counted"]
    assert Path("out/talkers.rttm").read_text().startswith("SPEAKER Our_Talk.Mix 1 ")
    assert {(entry["source"], entry["name"]) for entry in listed()} == {("source_1", names[0]), ("source_2", names[1])}
    assert {path.name for path in Path().iterdir()} == {talk.name, "known.rttm", "out"}
    assert not [path for path in contents() if "red" in path or "invit" in path]

    before = contents()
    refused = command("separate", talk, "-o", "out", "--turns", "out/talkers.rttm")
    assert refused.returncode == 2 and "is an input" in refused.stderr and "Rename it" in refused.stderr
    assert contents() == before


def write_folder(turns, *, split=True, error=None):
    """Write a folder of two sources, each a ramp of 4 s whose samples tell their time."""
    with StagedOutputs([]) as outputs:
        sources = folder.SourceFolder(Path("out"), outputs, split=split, bits=None)
        files = sources.stage_sources(2)
        for path in files.values():
            soundfile.write(path, np.arange(4 * RATE) / RATE, RATE, "FLOAT")
        sources.finish([], {"sources": [{"file": name} for name in files]}, turns, None)
        if error:
            raise error


def test_an_earlier_runs_turns_go_and_the_users_files_stay():
    write_folder([Turn(0, 0, 1), Turn(1, 1, 2), Turn(0, 2, 3)])
    mine = ["out/turns/notes.txt", "out/turns/0009_source_1.wav", "out/mine.wav"]
    for name in mine:
        Path(name).write_text("mine")
    with Path("out/turns.jsonl").open("a") as listing:
        listing.write('{"file": "mine.wav"}\n{"file": "turns/../mine.wav"}\n[1]\nnot JSON\n')
    before = contents()
    with pytest.raises(KeyboardInterrupt):
        write_folder([Turn(1, 0, 3)], error=KeyboardInterrupt)
    assert contents() == before

    write_folder([Turn(1, 0, 3)])
    assert set(contents("out/turns")) == {"out/turns/0001_source_2.wav", *mine[:2]}
    write_folder([Turn(1, 0, 3)], split=False)
    assert set(contents("out/turns")) == set(mine[:2]) and not Path("out/turns.jsonl").exists()
    Path("out/turns.jsonl").write_text('{"file": "mine.wav"}\n')
    write_folder([], split=False)
    assert listed() == [{"file": "mine.wav"}] and Path(mine[2]).exists()


def test_no_turns_give_an_empty_listing_which_a_later_run_removes():
    write_folder([])
    assert listed() == [] and contents()["out/turns"] is False and contents()["out/talkers.rttm"] == b""
    write_folder([], split=False)
    assert not [path for path in contents() if "turns" in path]


def test_a_file_in_the_place_of_the_folder_is_refused_before_the_work(command):
    Path("out").mkdir()
    Path("out/turns").write_text("mine")
    assert "not a folder" in command("separate", "absent.wav", "-o", "out", "--split").stderr
    assert contents() == {"out/turns": b"mine"}


def test_a_long_turn_is_copied_in_blocks(monkeypatch):
    spans, read = [], AudioReader.read
    monkeypatch.setattr(AudioReader, "read", lambda self, a, b: spans.append(b - a) or read(self, a, b))
    write_folder([Turn(0, 0.1, 3.9)])
    assert sum(spans) == 4 * RATE and max(spans) < 2 * RATE


@settings(max_examples=15)
@given(st.lists(st.lists(st.integers(0, 400), max_size=6, unique=True), min_size=2, max_size=2))
def test_each_file_holds_its_turn_and_a_margin_and_no_sample_twice(edges):
    rows = [np.sort(own)[: len(own) // 2 * 2].reshape(-1, 2) / 100 for own in edges]
    turns = [Turn(source, *span) for source, own in enumerate(rows) for span in own.tolist()]
    write_folder(sorted(turns, key=lambda turn: turn.start))
    for source, own in enumerate(rows, 1):
        clips = [soundfile.read(f"out/{e['file']}")[0] for e in listed() if e["source"] == f"source_{source}"]
        assert all(a[-1] < b[0] for a, b in pairwise(clips))
        heard = np.concatenate([[], *clips])
        times = np.arange(4 * RATE) / RATE
        near = ((own[:, :1] - split.MARGIN <= times) & (times < own[:, 1:] + split.MARGIN)).any(0)
        assert len(heard) == pytest.approx(near.sum(), abs=6)
        assert all(
            clip[0] <= start + 1e-6 and stop < clip[-1] + 1e-4 for clip, (start, stop) in zip(clips, own, strict=True)
        )


def test_a_batch_splits_and_redoes_a_recording_whose_turn_is_damaged(command, talk, monkeypatch):
    monkeypatch.setattr(batch, "on_this_machine", lambda jobs, _: ((job, job.run()) for job in jobs))
    Path("list.txt").write_text(talk.name)

    def done(*flags):
        return command("batch", "list.txt", "-o", "out", *QUICK, *flags).stdout.startswith("1 done")

    assert done("--split") and not done("--split")
    (entry,) = json.loads(Path("out/manifest.json").read_text())["files"]
    assert {"our talk/talkers.rttm", "our talk/turns.jsonl"} < set(entry["outputs"])
    Path("out/our talk", listed("out/our talk")[0]["file"]).write_text("cut short")
    assert done("--split")


def test_the_fingerprint_of_an_earlier_manifest_holds(monkeypatch):
    monkeypatch.setattr(manifest, "__version__", "0.1.0")
    job = Job("separate", [Path("absent.wav")], Path("out/a"), Settings())
    prints = [manifest.fingerprint(replace(job, **change)) for change in ({}, {"bits": 16}, {"split": True})]
    assert prints[:2] == ["a490ccd995ebf4e735f9", "b6c035ea4bf8e0c32d9b"] and prints[2] not in prints[:2]
