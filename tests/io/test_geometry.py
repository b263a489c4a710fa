import doctest
import json
import re
from contextlib import suppress
from functools import partial
from pathlib import Path

import h5py
import numpy as np
import pytest
import yaml
from geometry_files import ACOULAR, FILES, HARK, ODAS, POSITIONS, hdf5, mat, mat73, npy, sofa, xlsx
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scfa import InputError
from scfa.errors import collect_warnings
from scfa.io import geometry
from scfa.io.geometry import PRESET_DESCRIPTIONS, PRESETS, as_mics, mics, read_mics
from scfa.limits import MAX_GEOMETRY_BYTES

MANUAL = Path(__file__).parents[2] / "docs" / "files.md"
REFUSED = {
    "big.csv": (b"0" * (MAX_GEOMETRY_BYTES + 1), "over 1 MiB"),
    "sheet.xlsx": (b"PK\x03\x04", "spreadsheet"),
    "cut.json": (b'{"mics": [[0, 0],', "line 1, column 18 is not valid JSON"),
    "deep.json": (b"[" * 500_000, "nested too deeply"),
    "ragged.json": (b"[[0, 0], [1, 0, 0]]", "row 2 .* 3 coordinates"),
    "null.json": (b"[[0, 0], [1, null]]", "row 2 .* None"),
    "twice.json": (b'{"mics": [], "mics": [1]}', "occurs twice"),
    "order.json": (b'[{"id": 2, "x": 0, "y": 0}, {"id": 1, "x": 1, "y": 0}]', "out of order"),
    "other.json": (b'{"a": 1}', "no list of positions"),
    "entity.xml": (b'<!DOCTYPE a [<!ENTITY b "0.1">]><a><pos x="&b;" y="0"/></a>', "DOCTYPE"),
    "cut.xml": (ACOULAR[:-20].encode(), "not valid XML"),
    "polar.xml": (HARK.replace("cartesian", "polar").encode(), "polar"),
    "sources.xml": (HARK.replace("microphone", "tsp").encode(), "no microphones"),
    "cut.cfg": (ODAS[:-40].encode(), "damaged"),
    "zero.cfg": (ODAS.replace("(2, 3,", "(0, 3,").encode(), "channel map"),
    "short.cfg": (ODAS.replace("(2, 3,", "(3,").encode(), "4 microphones but maps 3"),
    "pickle.npy": (npy(np.array([{}])), "type object"),
    "huge.npy": (npy(POSITIONS).replace(b"(4, 3), }" + b" " * 10, b"(99999999999, 3), }"), "header promises"),
    "bomb.mat": (mat(mics=np.zeros((100_000, 3))), "unpacks to more than"),
    "two.mat": (mat(a=POSITIONS, b=POSITIONS), "several matrices, a, b"),
    "cut.mat": (mat(mics=POSITIONS)[:-30], "damaged"),
    "hdf5.mat": (b"MATLAB 7.3 MAT-file\0", "damaged"),
    "type.mat": (mat(False, mics=POSITIONS).replace(b"mics\x09", b"mics\x63"), "no plain matrix"),
    "text.mat": (mat(False, unit="mm").replace(b"\x05\0\0\0\x08", b"\x05\0\x01\0\x08"), "no plain matrix"),
    "attribute.sofa": (sofa(POSITIONS, units="m").replace(b"Units\0\0\0\x19\x01", b"Units\0\0\0\x19\xcf"), "damaged"),
    "bomb73.mat": (mat73(mics=lambda root, name: root.create_dataset(name, (3, 10**10), "f8")), "unpacks to more"),
    "link.mat": (mat73(mics=lambda root, name: root.update({name: h5py.ExternalLink("a.h5", "/")})), "no plain"),
    "outside.mat": (
        mat73(mics=lambda root, name: root.create_dataset(name, (3, 4), "f8", external=[("a.bin", 0, 96)])),
        "no plain matrix",
    ),
    "moving.sofa": (sofa(np.dstack([POSITIONS, 2 * POSITIONS])), "receivers move"),
    "harmonics.sofa": (sofa(POSITIONS, "spherical harmonics"), "spherical harmonics"),
    "two.xlsx": (xlsx(a=POSITIONS.tolist(), b=POSITIONS.tolist()), "sheets a, b"),
    "formula.xlsx": (xlsx(a=[list("xyz"), [0, 0, "=1/9"], [0.1, 0, "=1/9"]]), "sheet 'a', line 2.*=1/9"),
    "zeros.xlsx": (xlsx(b"0", a=[list("xy"), ["=0/9", 0], ["=1/9", 0.1]]), "never calculated"),
    "headless.xlsx": (xlsx(b"0", a=[["=1/9", *point] for point in POSITIONS[:, 1:].tolist()]), "never calculated"),
    "bomb.xlsx": (xlsx(a=[["x" * 30000 + str(row)] for row in range(40)]), "unpacks to more"),
    "old.xls": (b"\xd0\xcf\x11\xe0", r"Save it as \.xlsx"),
    "cut.yaml": (b"mics:\n  - [0, 0]\n  - [1, 0", "line 3 is not valid YAML"),
    "code.yaml": (b"mics: !!python/object/apply:sys.exit [[3]]", "lists 1 microphone"),
    "bomb.yaml": (
        b"a: &a0 [0]\n" + b"".join(b"k%d: &a%d [*a%d, *a%d]\n" % (n, n + 1, n, n) for n in range(60)),
        "too long",
    ),
    "loop.yaml": (b"mics: &a [*a, *a]", "not valid YAML"),
    "numpy.yaml": (yaml.dump({"mics": POSITIONS}).encode(), "tolist"),
    "units.yaml": (b"# in mm\nmics: [[0, 0], [9, 0]]  # in cm", "comments mention cm and mm"),
    "deep.yaml": (b"[" * 500_000, "nested too deeply"),
    "twice.yaml": (b"mics: [[0, 0], [1, 0]]\nmics: [[0, 0], [2, 0]]", "occurs twice"),
    "sources.yaml": (b"sources:\n  positions: [[0, 0], [1, 0]]", "no list of positions"),
    "order.yaml": (b"mic2: [0, 0]\nmic1: [0.1, 0]", "out of order"),
    "ids.yaml": (b"- {id: 10, x: 0, y: 0}\n- {id: 9, x: 1, y: 0}", "out of order"),
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("geometry")

    def read(name, data):
        (folder / name).write_bytes(data)
        return read_mics(folder / name)

    return read


def assert_positions_or_input_error(read, name, data):
    with suppress(InputError), collect_warnings():
        positions = read(name, data).positions
        assert positions.shape[1:] == (3,) and len(positions) >= 2 and np.isfinite(positions).all()


@pytest.mark.parametrize("name", FILES)
def test_formats(read, name):
    assert_allclose(read(name, FILES[name]).positions, POSITIONS, atol=1e-8)


def test_text_of_variable_length_is_read_and_its_damage_cannot_hang(read, monkeypatch):
    data = bytearray(sofa(100 * POSITIONS, units="centimetre"))
    assert_allclose(read("heap.sofa", data).positions, POSITIONS)
    # With no size for the heap's free space, HDF5 never gets past it.
    free_size = data.index(b"centimetre") + 24
    data[free_size : free_size + 8] = bytes(8)
    monkeypatch.setattr("scfa.io.geometry.attributes.TIMEOUT", 1.0)
    with pytest.raises(InputError, match=r"damaged .*Units cannot be read"):
        read("heap.sofa", data)


def test_formulas_count_by_their_stored_results_and_unused_ones_do_not_matter(read):
    calculated = xlsx(b"0.125", a=[list("xyz"), [0, 0, "=1/8"], [0.1, 0, "=1/8"]])
    assert read("a.xlsx", calculated).positions[:, 2].tolist() == [0.125, 0.125]
    beside = xlsx(b"0", a=[["x", "y", "distance"], [0, 0, "=A2"], [0.1, 0, "=A3"]])
    assert read("a.xlsx", beside).positions[:, 0].tolist() == [0, 0.1]


@pytest.mark.parametrize("dump", [yaml.safe_dump, partial(json.dumps, sort_keys=True)])
def test_names_that_were_sorted_as_text_are_read_by_their_numbers(read, dump):
    text = dump({"mics": {f"mic{n}": [n / 50, 0] for n in range(1, 13)}})
    assert_allclose(read("sorted", text.encode()).positions[:, 0], np.arange(1, 13) / 50)


def test_a_sofa_file_with_its_responses_has_no_limit_of_size(read):
    data = hdf5(ReceiverPosition=(POSITIONS, {}), **{"Data.IR": (np.ones((72, 4, 512)), {})})
    assert len(data) > MAX_GEOMETRY_BYTES
    assert_allclose(read("measured.sofa", data).positions, POSITIONS)


def test_odas_channel_map(read):
    array = read("odas.cfg", FILES["odas.cfg"])
    assert (array.channels, array.channel_count, array.name) == ((1, 2, 4, 3), 6, "odas.cfg")


@pytest.mark.parametrize("name", REFUSED)
def test_refusal_names_the_file_and_the_cause(read, name):
    data, message = REFUSED[name]
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read(name, data)


@pytest.mark.parametrize(
    "piece", ["1", " ", "1,", "(", '"', "m ", "<a>", "\u0301\u0316", "mics=({/*", "1 ,1\n", "#\n", "#", ',"a']
)
def test_the_largest_repetitive_text_gets_an_answer(read, piece):
    assert_positions_or_input_error(read, "long.txt", piece.encode() * (MAX_GEOMETRY_BYTES // len(piece.encode())))


TOKENS = st.sampled_from([*'xyz,,;;\t  \n\n\n#"-.[](){}:012', "0.05", "1e308", "mm", "nan", "mic", "\n0,1\n", "−"])


@settings(max_examples=300)
@given(
    st.binary() | (st.text() | st.lists(TOKENS, max_size=40).map("".join)).map(str.encode),
    st.sampled_from(["", ".csv", ".json", ".xml", ".cfg", ".npy", ".mat", ".yaml"]),
)
def test_any_content_gives_positions_or_an_input_error(read, data, suffix):
    assert_positions_or_input_error(read, "any" + suffix, data)


@settings(max_examples=300)
@given(st.sampled_from(list(FILES)), st.integers(0, 500), st.integers(0, 8), st.binary(max_size=8))
def test_any_damage_gives_positions_or_an_input_error(read, name, start, removed, inserted):
    data = FILES[name]
    start %= len(data)
    assert_positions_or_input_error(read, name, data[:start] + inserted + data[start + removed :])


@pytest.mark.parametrize(
    ("name", "count", "last_mm", "channels", "channel_count"),
    [
        ("ReSpeaker-USB-4", 4, (0, 32), (1, 2, 3, 4), 6),
        ("respeaker-hat-4", 4, (0, -40.5), None, 4),
        ("respeaker-6", 6, (23.2, 40.1), (0, 1, 2, 3, 4, 5), 8),
        ("uma-16", 16, (-21, -63), None, 16),
        ("matrix-creator", 8, (48.5, -20.09), None, 8),
        ("ps-eye", 4, (0, 30), None, 4),
        ("kinect", 4, (113, 0), None, 4),
        ("circle:4:0.05", 4, (0, -50), None, None),
        ("line:64:2cm", 64, (1260, 0), None, None),
    ],
)
def test_presets(name, count, last_mm, channels, channel_count):
    array = read_mics(name)
    assert (len(array.positions), array.channels, array.channel_count) == (count, channels, channel_count)
    assert_allclose(array.positions[-1] * 1000, [*last_mm, 0])


def test_arrays_are_copied_and_converted():
    points = np.array([[0, 0], [80, 0]])
    array = as_mics(points, "mm")
    assert array.positions.tolist() == [[0, 0, 0], [0.08, 0, 0]]
    assert not array.positions.flags.writeable and points.flags.writeable
    assert as_mics(PRESETS["respeaker-usb-4"]).channels == (1, 2, 3, 4)
    assert as_mics(as_mics([[0, 0], [6, 0]], "m")).positions[1, 0] == 6


@pytest.mark.parametrize(
    ("value", "unit", "message"),
    [
        (POSITIONS.T, None, "Transpose"),
        ([0, 0.1], None, r"shape is \(2,\)"),
        ([[0, 0], [1]], None, "real numbers"),
        (POSITIONS * 1j, None, "real numbers"),
        ([[0, 0], [np.inf, 0]], None, "row 2 .* finite"),
        ([[0, 0], [6.4, 0]], None, "6.4 m across.* cm for 0.064 m"),
        (POSITIONS, "mm", "implausible.* m for 0.0651 m"),
        (POSITIONS, "inch", "Unknown unit 'inch'"),
        ("kinect", "mm", "stated in m"),
        ("respeaker", None, "neither a file nor a preset.*respeaker-usb-4"),
        ("absent.csv", None, "does not exist"),
        *[(name, None, "circle:N:RADIUS") for name in ("circle:4", "circle:2.5:1", "circle:4:-1", "circle:4:nan")],
        ("line:999999999:0.01", None, "from 2 to 1024"),
    ],
)
def test_bad_values(value, unit, message):
    with pytest.raises(InputError, match=message):
        as_mics(value, unit)


@pytest.mark.parametrize("module", [geometry, mics])
def test_docstring_examples(module):
    assert doctest.testmod(module).failed == 0


def test_manual_lists_every_preset():
    assert set(PRESET_DESCRIPTIONS) <= set(re.findall(r"^\| `(.+?)`", MANUAL.read_text("utf-8"), re.MULTILINE))
