"""The faults of a Dask cluster, on one that each test starts on this machine."""

import json
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from time import sleep

import pytest

from scfa import InputError, progress
from scfa.jobs import cluster
from scfa.jobs.batch import run_batch
from scfa.methods.settings import Settings

LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def start(tmp_path):
    """Start a scheduler or a worker in a folder of its own, where scfa can be made unimportable."""
    with ExitStack() as cleanup:

        def start(role, *flags, has_scfa=True):
            (folder := tmp_path / role).mkdir(exist_ok=True)
            if not has_scfa:
                (folder / "scfa.py").write_text("raise ModuleNotFoundError(\"No module named 'scfa'\")")
            contact = tmp_path / "scheduler.json"
            command = [
                sys.executable,
                "-m",
                f"distributed.cli.dask_{role}",
                *LOCAL,
                "--scheduler-file",
                contact,
                *flags,
            ]
            process = cleanup.enter_context(subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL))
            cleanup.callback(process.kill)
            while not (contact.exists() and contact.read_text().rstrip().endswith("}")):
                assert process.poll() is None
                sleep(0.02)
            return process, json.loads(contact.read_text())["address"]

        yield start


def refused(recording, output, address, message):
    with pytest.raises(InputError, match=message):
        run_batch(recording.parent, output, "dereverb", Settings(), address)
    assert [path.name for path in output.iterdir()] == ["manifest.json"]
    assert json.loads((output / "manifest.json").read_text())["files"][0]["status"] == "pending"


def test_a_cluster_without_scfa(start, recording, tmp_path):
    _, address = start("scheduler", "--port", "0", has_scfa=False)
    start("worker", "--nthreads", "1", "--no-nanny", has_scfa=False)
    refused(recording, tmp_path / "out", address, "cannot import scfa .* Install scfa")


@pytest.mark.skipif(not Path("/proc/self/cwd").exists(), reason="needs a path that differs between processes")
def test_workers_that_see_another_folder_of_the_same_name(start, recording, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, address = start("scheduler", "--port", "0")
    start("worker", "--nthreads", "1", "--no-nanny")
    (theirs := tmp_path / "worker/out").mkdir()
    refused(recording, Path("/proc/self/cwd/out"), address, "worker on .* cannot see /proc/self/cwd/out")
    assert not any(theirs.iterdir())


def test_no_workers_and_then_a_scheduler_that_dies(start, recording, tmp_path, monkeypatch, caplog):
    scheduler, address = start("scheduler", "--port", "0")
    monkeypatch.setattr(cluster, "_POLL", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "WORKER_TIMEOUT", 0.2)
        refused(recording, tmp_path / "out", address, "no workers .* 'dask worker tcp")

    monkeypatch.setattr(cluster, "ANSWER_TIMEOUT", 2)
    monkeypatch.setattr(progress, "notice", lambda _: scheduler.kill())
    refused(recording, tmp_path / "out", address, "has stopped answering")
    assert not caplog.records
    refused(recording, tmp_path / "out", address, "Cannot reach")
