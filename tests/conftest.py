import subprocess
import sys
import urllib.request
from urllib.error import URLError
from urllib.parse import urlsplit

import pytest
import soundfile
from hypothesis import settings
from synthetic import RATE, scene

from scfa.compute.threads import using_threads

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def single_threaded_blas():
    """The tests run side by side, where BLAS's own threads would only get in each other's way."""
    with using_threads(1):
        yield


@pytest.fixture(autouse=True)
def offline(monkeypatch):
    """No test reaches past this machine. Any other address fails as it does without a network."""
    urlopen = urllib.request.urlopen

    def loopback_only(address, *arguments, **options):
        if urlsplit(getattr(address, "full_url", address)).hostname not in ("127.0.0.1", "localhost"):
            raise URLError("the tests are offline")
        return urlopen(address, *arguments, **options)

    monkeypatch.setattr(urllib.request, "urlopen", loopback_only)


@pytest.fixture
def recording(tmp_path):
    """Three seconds of two talkers, at 40° and 150°."""
    path = tmp_path / "mix.wav"
    soundfile.write(path, scene(seconds=3).audio.T, RATE, "FLOAT")
    return path


@pytest.fixture
def command(capsys, monkeypatch):
    """Run `scfa` in this process, and return it as if it had been another."""
    from scfa.cli import main

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["scfa", *map(str, arguments)])
        for process_wide in "signal.signal", "gc.set_threshold", "gc.freeze":
            monkeypatch.setattr(process_wide, lambda *_: None)
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(arguments, ending.value.code, *capsys.readouterr())

    return run
