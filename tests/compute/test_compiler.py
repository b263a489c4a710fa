import errno
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import MagicMock

import numba
import numpy as np
import pytest

from scfa import progress
from scfa.compute import shortcuts
from scfa.compute.compiler import helped_by, inner, kernel
from scfa.jobs.demo import prepare


def double(values):
    for at in range(len(values)):
        values[at] *= 2


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("inspect.getfile", lambda _: str(tmp_path / "package" / "kernels.py"))
    return tmp_path / "cache"


def run():
    """Call a new kernel, as another process would. Give what it tells the user."""
    values, notices = np.arange(3.0), []
    with progress.watched_by(SimpleNamespace(notice=notices.append)):
        kernel(double)(values)
    assert values.tolist() == [0, 2, 4]
    return " ".join(notices)


def files(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


def test_the_second_run_compiles_nothing(cache):
    """This fails if one of Numba's private names has changed."""
    assert "Compiling" in run()
    assert len(files(cache)) == 1
    assert run() == ""


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda data: data[:100], lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:]]
)
def test_a_damaged_cache_is_mended(cache, damage):
    run()
    (path,) = files(cache)
    path.write_bytes(damage(path.read_bytes()))
    assert "Compiling" in run()
    assert run() == ""


def test_the_shortcuts_are_in_use():
    """This fails, too, if one of Numba's private names has changed."""
    options = shortcuts.inner_options()
    assert options.keys() == {"no_cfunc_wrapper", "_nrt", "no_rewrites", "no_cpython_wrapper", "pipeline_class"}
    assert shortcuts._works(options["pipeline_class"].__base__)


@pytest.mark.parametrize(
    "name",
    [
        "numba.core.codegen.JITCodeLibrary",
        "numba.core.cpu.CPUTargetOptions",
        "numba.core.compiler.CompileResult._reduce",
        "scfa.compute.shortcuts.llvmlite",  # This one only fails once something is compiled.
    ],
)
def test_a_kernel_runs_without_one_of_numbas_private_names(monkeypatch, name):
    run()
    monkeypatch.delattr(name)
    monkeypatch.setattr(shortcuts, "_inner_compiler", shortcuts._inner_compiler.__wrapped__)
    called = inner(double)

    def twice(values):
        called(values)
        called(values)

    kernel(twice)(values := np.arange(3.0))
    assert values.tolist() == [0, 4, 8]


def test_a_full_disk_only_costs_time(tmp_path, monkeypatch):
    def fill(path, data):
        path.write_text("a part")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill)
    assert "cannot be kept" in run()
    assert not files(tmp_path)


def test_the_package_holds_the_code_if_the_cache_cannot(cache):
    cache.write_text("not a folder")
    assert "cannot be kept" not in run()
    assert run() == ""


def test_a_helper_starts_once_and_only_if_something_is_compiled(monkeypatch):
    monkeypatch.setattr("subprocess.Popen", started := MagicMock())
    monkeypatch.setattr("scfa.compute.compiler.thread_count", lambda _: 2)
    for _ in range(2):
        with helped_by(prepare):
            run()
        started.assert_called_once()
    assert "scfa.jobs.demo" in started.call_args.args[0][-1]
    started.return_value.terminate.assert_called_once()


def test_no_processor_loads_the_code_of_another(cache, monkeypatch):
    run()
    (theirs,) = files(cache)
    codegen = type(kernel(double).compiled.targetctx.codegen())
    monkeypatch.setattr(codegen, "magic_tuple", lambda _: ("another", "kind", "of processor"))
    assert "Compiling" in run()
    (ours,) = set(files(cache)) - {theirs}
    ours.write_bytes(theirs.read_bytes())
    assert "Compiling" in run()
