import errno
import os
import signal
from pathlib import Path

import pytest

from scfa import InputError
from scfa.io.outputs import StagedOutputs

BEFORE = {"in.wav": "input", "old.wav": "earlier", "stale.wav": "stale"}
AFTER = {"in.wav": "input", "old.wav": "new", "a": None, "a/b": None, "a/b/new.json": "new"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in BEFORE.items():
        Path(name).write_text(text)


def contents():
    return {path.as_posix(): path.read_text() if path.is_file() else None for path in Path().rglob("*")}


def run(error=None):
    with StagedOutputs([Path("in.wav")]) as outputs:
        for name in ("old.wav", "a/b/new.json"):
            outputs.stage(Path(name)).write_text("new")
        for name in (*BEFORE, "absent.wav"):
            outputs.remove_on_success(Path(name))
        if error:
            raise error


def before_renaming(monkeypatch, name, action):
    replace = Path.replace

    def patched(path, target):
        if target.name == name:
            action()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", patched)


def test_success_replaces_and_removes():
    run()
    assert contents() == AFTER
    assert Path("a/b/new.json").stat().st_mode == Path("in.wav").stat().st_mode


@pytest.mark.parametrize("error", [KeyboardInterrupt(), RuntimeError(), FileNotFoundError(2, "Missing", "other")])
def test_failure_leaves_everything_as_it_was(error):
    with pytest.raises(type(error)):
        run(error)
    assert contents() == BEFORE


def test_full_disk_names_the_output():
    with pytest.raises(InputError, match=r"Cannot write old\.wav .*No space left"):
        run(OSError(errno.ENOSPC, "No space left on device"))
    assert contents() == BEFORE


def test_ctrl_c_waits_for_the_renames(monkeypatch):
    before_renaming(monkeypatch, "new.json", lambda: signal.raise_signal(signal.SIGINT))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run()
    assert signal.signal(signal.SIGINT, handler) is signal.default_int_handler
    assert contents() == AFTER


def test_failed_rename_undoes_the_others(monkeypatch):
    before_renaming(monkeypatch, "new.json", Path("absent").stat)
    with pytest.raises(InputError, match=r"Cannot write .*new\.json"):
        run()
    assert contents() == BEFORE


def test_temporary_is_hidden_and_can_be_discarded():
    with StagedOutputs([]) as outputs:
        temporary = outputs.stage(Path("old.wav"))
        assert (temporary.name[0], temporary.suffix, temporary.parent) == (".", ".wav", Path.cwd())
        outputs.discard(Path("old.wav"))
    assert contents() == BEFORE


def test_links_and_long_names_are_written():
    Path("link.wav").symlink_to("old.wav")
    long_name = "é" * 125 + ".wav"
    with StagedOutputs([]) as outputs:
        for name in ("link.wav", long_name):
            outputs.stage(name).write_text("new")
    assert Path("link.wav").is_symlink()
    assert contents() == BEFORE | dict.fromkeys(["old.wav", "link.wav", long_name], "new")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        *[(name, "is an input") for name in ("in.wav", "soft.wav", "hard.wav", "absent/../in.wav")],
        (".", "is a folder"),
        ("./first.wav", "two outputs"),
        ("old.wav/a/out.wav", "is a file, not a folder"),
        (os.devnull, "is a device"),
        ("x" * 300 + ".wav", "Cannot write"),
    ],
)
def test_refused_at_once(name, message):
    Path("soft.wav").symlink_to("in.wav")
    Path("hard.wav").hardlink_to("in.wav")
    with StagedOutputs([Path("in.wav")]) as outputs:
        outputs.stage("first.wav")
        with pytest.raises(InputError, match=message):
            outputs.stage(name)
    assert Path("in.wav").read_text() == "input"
