import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import soundfile
from synthetic import MICS, RATE, scene

import scfa
from scfa.jobs.batch import run_batch
from scfa.jobs.corpus import find_recordings
from scfa.jobs.files import Job
from scfa.jobs.workers import attempt
from scfa.methods.settings import Settings


def make_corpus(folder, names):
    for number, name in enumerate(names):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / name, scene().audio[:, 1000 * number :][:, : 2 * RATE].T, RATE)
    return folder


def entries(folder):
    return {
        entry["input"].rsplit("/", 1)[1]: entry for entry in json.loads((folder / "manifest.json").read_text())["files"]
    }


def test_a_method_without_its_geometry_is_refused_once(tmp_path):
    with pytest.raises(scfa.InputError, match="--mics"):
        run_batch(make_corpus(tmp_path, ["a.wav"]), tmp_path / "out", "separate", Settings(method="rev1"))
    assert not (tmp_path / "out").exists()


def test_a_corpus_is_diarised_into_one_rttm_for_each_recording(tmp_path):
    corpus, settings = make_corpus(tmp_path / "in", ["a.wav", "b/c.wav"]), Settings(mics=MICS, threads=1)
    assert [run_batch(corpus, tmp_path / "out", "diarize", settings).done for _ in range(2)] == [2, 0]
    for name in "a", "b/c":
        lines = [line.split() for line in (tmp_path / f"out/{name}.rttm").read_text().splitlines()]
        assert {(line[1], line[7]) for line in lines} == {(name[-1], "source_1"), (name[-1], "source_2")}


def test_a_bad_file_stops_nothing_and_a_second_run_skips_what_is_finished(command, tmp_path):
    corpus = make_corpus(tmp_path, ["a.wav", "deep/er/b <é>.flac"])
    (corpus / "bad.wav").write_text("not audio")
    out = corpus / "results"

    def run(*flags):
        done = command("batch", corpus, "-o", out, "--mics", MICS, "--sources", 2, *flags)
        return done.returncode, done.stdout.split(".")[0]

    assert run() == (1, "2 done, 0 skipped, 1 failed")
    assert soundfile.info(out / "deep/er/b <é>/source_2.wav").frames == 2 * RATE
    assert "bad.wav" in entries(out)["bad.wav"]["error"]
    assert entries(out)["a.wav"]["sources"] == json.loads((out / "a/summary.json").read_text())["sources"]
    (corpus / "bad.wav").unlink()
    assert run() == (0, "0 done, 2 skipped, 0 failed")
    (out / "a/source_1.wav").write_text("cut short")
    assert run() == (0, "1 done, 1 skipped, 0 failed")
    assert run("--no-wpe") == (0, "2 done, 0 skipped, 0 failed")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_list_as_people_save_it(tmp_path, encoding):
    text = f'# takes\r\n"x/é one.wav"\r\n\r\n  {tmp_path}/x/y/two.wav \r\nx/y/two.flac\r\nx/y/two.flac'
    (tmp_path / "list.txt").write_bytes(text.encode(encoding))
    found = find_recordings(tmp_path / "list.txt", tmp_path / "out")
    assert {str(path.relative_to(tmp_path)): str(place) for path, place in found.places.items()} == {
        "x/é one.wav": "é one",
        "x/y/two.wav": "y/two.wav",
        "x/y/two.flac": "y/two.flac",
    }


def test_a_list_with_accents_in_an_ascii_locale(tmp_path, monkeypatch):
    (tmp_path / "list.txt").write_text("é.wav", "utf-8")
    with monkeypatch.context() as patch:
        patch.setattr("os.fsencode", lambda name: name.encode("ascii", "surrogateescape"))
        patch.setattr("os.fsdecode", lambda name: name.decode("ascii", "surrogateescape"))
        (path,) = find_recordings(tmp_path / "list.txt", tmp_path / "out").places
    assert path.name.encode("ascii", "surrogateescape") == "é.wav".encode()


def test_no_recording_is_overwritten_by_a_result(tmp_path):
    make_corpus(tmp_path, ["a.wav", "sub/a.wav"])
    (tmp_path / "list.txt").write_text("a.wav\nsub/a.wav")
    with pytest.raises(scfa.InputError, match="overwritten"):
        run_batch(tmp_path / "list.txt", tmp_path / "sub", "dereverb", Settings())


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(scfa.InputError, match=r"scfa\[cluster\]"):
        run_batch(make_corpus(tmp_path, ["a.wav"]), tmp_path / "out", "dereverb", Settings(), "tcp://127.0.0.1:1")


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return result


def test_nothing_is_lost_when_a_dask_worker_is_killed(tmp_path):
    corpus, out = make_corpus(tmp_path / "in", [f"{n}.wav" for n in range(10)]), tmp_path / "out"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", str(contact := tmp_path / "scheduler.json")]
    with ExitStack() as cleanup:

        def start(role, *flags):
            command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *local, *flags]
            process = cleanup.enter_context(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))
            cleanup.callback(process.kill)
            return process

        background = cleanup.enter_context(ThreadPoolExecutor())
        start("scheduler", "--port", "0")
        workers = [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        address = json.loads(wait_for(lambda: contact.exists() and contact.read_text()))["address"]
        batch = background.submit(run_batch, corpus, out, "dereverb", Settings(mics=MICS), address)
        # Two hidden files at once mean that both workers are in the middle of a recording.
        wait_for(lambda: len(list(out.glob(".scfa-*.wav"))) == 2)
        workers[0].kill()
        result = batch.result(timeout=120)

    assert (result.done, result.failed) == (10, [])
    assert {path.name for path in out.iterdir()} == {"manifest.json", *entries(out)}
    for path in corpus.iterdir():
        expected = scfa.dereverb(*scfa.read_audio(path), mics=MICS)
        np.testing.assert_allclose(scfa.read_audio(out / path.name)[0][0], expected, atol=1e-7)


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr("scfa.jobs.batch.on_this_machine", lambda jobs, _: ((job, attempt(job)) for job in jobs))


def test_every_file_is_found_or_named_with_the_reason(tmp_path):
    corpus = tmp_path / "in"
    for name in [
        "a.sph",
        "b.AU",
        "c.mov",
        "d.mp4",
        "e.pcm",
        "z/f.wav",
        "out/old.wav",
        "../far/g.wav",
        "notes.txt",
        "._a.wav",
    ]:
        (corpus / name).parent.mkdir(parents=True, exist_ok=True)
        (corpus / name).write_text("anything")
    soundfile.write(corpus / "take.001", np.zeros(9), RATE, format="WAV")
    for link, target in {"linked": "../far", "again": "z", "z/loop": "..", "results": "out", "gone": "nowhere"}.items():
        (corpus / link).symlink_to(target)
    found = find_recordings(corpus, corpus / "out")
    assert sorted(map(str, found.places.values())) == ["a", "b", "c", "d", "e", "linked/g", "take", "z/f"]
    assert {str(path.relative_to(corpus)): reason[:12] for path, reason in found.ignored.items()} == {
        "notes.txt": "not audio or",
        "._a.wav": "a hidden fil",
        "again": "the same fol",
        "z/loop": "the same fol",
        "gone": "it cannot be",
    }


def test_a_file_that_grows_is_done_again_and_warnings_are_printed(command, tmp_path, monkeypatch, in_this_process):
    path = make_corpus(tmp_path / "in", ["a.wav"]) / "a.wav"
    (tmp_path / "in/a.txt").write_text("a transcript")
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])
    arguments = ("batch", path.parent, "-o", tmp_path / "out", "--job", "dereverb", "--sources", 1, "--bits", 16)
    with monkeypatch.context() as patch:
        run = Job.run
        patch.setattr(Job, "run", lambda job: (run(job), path.write_bytes(whole))[0])
        done = command(*arguments)
    assert f"Warning: {path}: {path} is truncated" in done.stderr and "changed during the run" in done.stderr
    assert "1 done, 0 skipped, 0 failed. 1 other file(s) ignored." in command(*arguments).stdout
    written = soundfile.info(tmp_path / "out/a.wav")
    assert (written.frames, written.subtype) == (2 * RATE, "PCM_16")
    assert "0 done, 1 skipped" in command(*arguments).stdout
    assert json.loads((tmp_path / "out/manifest.json").read_text())["ignored"][0]["input"].endswith("a.txt")


@pytest.mark.parametrize("how", ["ctrl-c", "killed"])
def test_no_worker_outlives_the_batch(tmp_path, how):
    (tmp_path / "in").mkdir()
    for name in "abc":
        soundfile.write(tmp_path / f"in/{name}.wav", np.tile(scene().audio, 20).T, RATE)
    arguments = [sys.executable, "-m", "scfa", "batch", "in", "-o", "out", "--job", "dereverb", "--threads", "1", "-q"]
    with subprocess.Popen(arguments, cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        wait_for(lambda: any(tmp_path.glob("out/.scfa-*.wav")))
        os.killpg(run.pid, signal.SIGINT) if how == "ctrl-c" else run.kill()
        # The workers share this pipe, so it ends only when the last of them has.
        said = run.communicate(timeout=120)[1]
    assert "Traceback" not in said
    assert run.returncode == (130 if how == "ctrl-c" else -signal.SIGKILL)
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["manifest.json"]
