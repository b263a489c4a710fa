import io
import pickle
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import loadmat
from scipy.io.matlab import matfile_version

import scfa
from scfa.io.parameters import join_parameters, write_parameters

STORED = Path(__file__).parents[1] / "data" / "format-1.npz"


def counting(*shape):
    return np.arange(np.prod(shape), dtype=float).reshape(shape)


EXPECTED = scfa.Parameters(
    ratf=counting(1, 3, 2, 2) * (1 + 2j),
    source_psd=counting(2, 3, 4),
    late_psd=counting(3, 4),
    noise_psd=counting(1, 3, 2),
    unexplained=counting(1, 3) / 4,
    freqs=4000 * counting(3),
    times=counting(4) / 8,
    segment_of_frame=np.zeros(4, int),
    azimuths=np.array([41.0, np.nan]),
    positions=counting(2, 3) / 100,
    channels=np.array([1, 3]),
    reference=1,
    rate=16000,
)


def test_a_file_of_format_1_opens_whole():
    np.testing.assert_equal(vars(scfa.load(STORED)), vars(EXPECTED))


def test_what_is_saved_is_plain_numpy_or_matlab(tmp_path):
    EXPECTED.save(tmp_path / "p.npz")
    EXPECTED.save(tmp_path / "p.mat")
    np.testing.assert_equal(dict(np.load(tmp_path / "p.npz")), dict(np.load(STORED)))
    np.testing.assert_array_equal(loadmat(tmp_path / "p.mat")["ratf"], EXPECTED.ratf)
    with pytest.raises(scfa.InputError, match=r"\.npz"):
        EXPECTED.save(tmp_path / "p.csv")


def test_writing_in_parts_equals_joining(tmp_path):
    write_parameters(tmp_path / "p.npz", [EXPECTED] * 3)
    joined = join_parameters([EXPECTED] * 3)
    assert joined.source_psd.shape == (2, 3, 12)
    np.testing.assert_equal(vars(scfa.load(tmp_path / "p.npz")), vars(joined))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("A file ran code.",)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "newer.*Upgrade"),
        ({"format_version": 0.5}, "version"),
        ({"times": np.zeros(5)}, "times"),
        ({"ratf": np.array([Trap()])}, "ratf"),
        ({"late_psd": np.zeros((3, 5_000_000))}, "implausible"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, change, message):
    np.savez_compressed(tmp_path / "p.npz", **dict(np.load(STORED)) | change)
    with pytest.raises(scfa.InputError, match=message):
        scfa.load(tmp_path / "p.npz")


def test_other_files_are_refused(tmp_path):
    (tmp_path / "pickle.npz").write_bytes(pickle.dumps(Trap()))
    np.savez(tmp_path / "other.npz", x=1)
    np.lib.format.write_array_header_1_0(
        header := io.BytesIO(), {"descr": "<i8", "fortran_order": False, "shape": (10**12,)}
    )
    with zipfile.ZipFile(tmp_path / "huge.npz", "w") as archive:
        archive.writestr("format_version.npy", header.getvalue())
    with zipfile.ZipFile(tmp_path / "lzma.npz", "w", zipfile.ZIP_LZMA) as archive:
        archive.writestr("format_version.npy", header.getvalue())
    with pytest.raises(scfa.InputError, match="compressed in a way"):
        scfa.load(tmp_path / "lzma.npz")
    for name in "pickle.npz", "other.npz", "huge.npz", "missing.npz":
        with pytest.raises(scfa.InputError, match=name):
            scfa.load(tmp_path / name)


@given(place=st.integers(0, 3000), value=st.integers(0, 255), cut=st.booleans())
def test_a_damaged_file_loads_unchanged_or_is_refused(tmp_path_factory, place, value, cut):
    data, path = bytearray(STORED.read_bytes()), tmp_path_factory.getbasetemp() / "damaged.npz"
    data[-place] = value
    path.write_bytes(data[:place] if cut else data)
    try:
        loaded = scfa.load(path)
    except scfa.InputError:
        return
    np.testing.assert_equal(vars(loaded), vars(EXPECTED))


def test_arrays_too_large_for_version_5_are_exported_as_7_3(tmp_path, monkeypatch):
    monkeypatch.setattr("scfa.io.matlab.MOST_VERSION_5_BYTES", EXPECTED.ratf.nbytes - 1)
    monkeypatch.setattr("scfa.io.matlab._BLOCK_BYTES", 64)
    EXPECTED.save(tmp_path / "p.mat")
    assert matfile_version(tmp_path / "p.mat") == (2, 0)
    with h5py.File(tmp_path / "p.mat") as root:
        assert (root["ratf"].dtype.names, root["ratf"].attrs["MATLAB_class"]) == (("real", "imag"), b"double")
        for name, value in vars(EXPECTED).items():
            stored = root[name][()].view(np.asarray(value).dtype)
            np.testing.assert_array_equal(stored.T, np.atleast_2d(value), strict=True)
