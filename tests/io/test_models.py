import hashlib
import subprocess
import sys
import threading
import time
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest

import scfa
from scfa import progress
from scfa.io import models

CONTENT = np.random.default_rng(0).bytes(200_000)


class Handler(BaseHTTPRequestHandler):
    """The first part of the path says what goes wrong."""

    def do_GET(self):
        fault = self.path.split("/")[1]
        self.server.requests.append(fault)
        if fault in ("missing", "moved"):
            self.send_response(404 if fault == "missing" else 302)
            self.send_header("Location", "/good/net.onnx")
            self.end_headers()
            return
        body = {"wrong": CONTENT[::-1], "page": b"<html>Sign in</html>", "long": 3 * CONTENT}.get(fault, CONTENT)
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        for start in range(0, len(body) // 2 if fault in ("cut", "stalled") else len(body), 20_000):
            self.wfile.write(body[start : start + 20_000])
            if fault == "slow":
                time.sleep(0.02)
            if fault == "together" and not start:
                self.server.both.wait(60)
        if fault == "stalled":
            self.server.released.wait(60)

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("SCFA_MODELS", raising=False)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.requests, server.both, server.released = [], threading.Barrier(2), threading.Event()
        server.handle_error = lambda *_: None
        server.cached = lambda: sorted(path.name for path in (tmp_path / "cache").rglob("*") if path.is_file())
        server.model = lambda fault: models.Model(
            "Net",
            f"http://127.0.0.1:{server.server_port}/{fault}/net.onnx",
            len(CONTENT),
            hashlib.sha256(CONTENT).hexdigest(),
        )
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.released.set()
        server.shutdown()


@pytest.mark.parametrize("fault", ["good", "slow", "moved"])
def test_a_network_is_fetched_once_and_its_progress_is_shown(server, fault):
    shares, notices = [], []
    with progress.watched_by(SimpleNamespace(advance=lambda _, share: shares.append(share), notice=notices.append)):
        paths = [models.model_path(server.model(fault)) for _ in range(2)]
    assert paths[0] == paths[1]
    assert paths[0].read_bytes() == CONTENT
    assert server.requests.count(fault) == len(notices) == 1
    assert shares == sorted(shares)
    assert shares[0] < shares[-1] == 1


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("cut", "cut off after 100000 of 200000 bytes"),
        ("stalled", "timed out"),
        ("wrong", "checksum"),
        ("page", "checksum"),
        ("long", "checksum"),
        ("missing", "404"),
    ],
)
def test_a_failed_download_leaves_nothing_and_says_which_file_to_put_where(server, monkeypatch, fault, cause):
    monkeypatch.setattr(models, "TIMEOUT", 0.3 if fault == "stalled" else 60)
    with pytest.raises(scfa.InputError, match=f"Net could not be fetched: .*{cause}.*Download net.onnx.*SCFA_MODELS"):
        models.model_path(server.model(fault))
    assert server.cached() == []


def test_a_damaged_file_in_the_cache_is_fetched_again(server):
    models.model_path(server.model("good")).write_bytes(CONTENT[:-1])
    assert models.model_path(server.model("good")).read_bytes() == CONTENT


def test_a_cache_that_cannot_be_written_is_told(server, tmp_path):
    (tmp_path / "cache").touch()
    with pytest.raises(scfa.InputError, match=r"cache is a file.*SCFA_MODELS"):
        models.model_path(server.model("good"))


def test_the_users_folder_comes_first(server, monkeypatch, tmp_path):
    monkeypatch.setenv("SCFA_MODELS", str(tmp_path))
    with pytest.raises(scfa.InputError, match=f"put it in {tmp_path}"):
        models.model_path(server.model("missing"))
    model = replace(server.model("good"), other_name="short.onnx")
    assert models.model_path(model).is_relative_to(tmp_path / "cache")
    for name in "short.onnx", "net.onnx":
        (tmp_path / name).touch()
        assert models.model_path(model) == tmp_path / name


def test_two_processes_may_fetch_at_once(server):
    code = f"from scfa.io.models import *; print(len(model_path({server.model('together')!r}).read_bytes()))"
    processes = [subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE) for _ in range(2)]
    assert [int(process.communicate()[0]) for process in processes] == [len(CONTENT)] * 2
    assert server.requests == ["together"] * 2
    assert server.cached() == ["net.onnx"]
