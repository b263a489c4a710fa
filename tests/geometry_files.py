"""One array in every kind of geometry file."""

import io
import json
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import yaml
from scipy.io import savemat

POSITIONS = np.array([[-32, 5, 1], [0, -32, 2], [32, 0, 0], [10, 32, -4]]) / 1000


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


def mat(compress=True, **variables):
    savemat(file := io.BytesIO(), variables, do_compression=compress)
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]


def hdf5(header=b"", **datasets):
    """Each dataset is an array and its attributes, or a function that adds it."""
    with h5py.File(file := io.BytesIO(), "w", userblock_size=512 * bool(header)) as root:
        for name, content in datasets.items():
            if callable(content):
                content(root, name)
            else:
                root.create_dataset(name, data=content[0], track_times=False).attrs.update(content[1])
    return header + file.getvalue()[len(header) :]


def mat73(**variables):
    def stored(value):
        if isinstance(value, str):
            return np.array([[ord(letter)] for letter in value], "u2"), {"MATLAB_class": np.bytes_("char")}
        return value if callable(value) else (value.T, {"MATLAB_class": np.bytes_("double")})

    return hdf5(b"MATLAB 7.3 MAT-file", **{name: stored(value) for name, value in variables.items()})


def sofa(receivers, kind="cartesian", units=b"metre"):
    def responses(root, name):
        root.create_dataset(name, (1000, 4, 48000), "f8", track_times=False)

    return hdf5(
        ReceiverPosition=(
            receivers,
            {"Type": np.bytes_(kind), "Units": np.bytes_(units) if isinstance(units, bytes) else units},
        ),
        **{"Data.IR": responses},
    )


def xlsx(result=b"", **sheets):
    """`result` is stored for every formula."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file := io.BytesIO())
    # Without the time of day, so that the bytes are the same in every run.
    with zipfile.ZipFile(file) as stamped, zipfile.ZipFile(plain := io.BytesIO(), "w") as archive:
        for name in stamped.namelist():
            content = re.sub(rb"\d{4}-\d\d-\d\dT[\d:]+", b"2020-01-01T00:00:00", stamped.read(name))
            content = re.sub(rb"<v ?/>|<v></v>", b"<v>%s</v>" % result, content)
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return plain.getvalue()


def lines(*parts):
    return "\n".join(parts).encode()


def each(template):
    return [template.format(i=i, x=x, y=y, z=z) for i, (x, y, z) in enumerate(POSITIONS)]


ACOULAR = '<?xml version="1.1" encoding="utf-8"?><MicArray>{}</MicArray>'.format(
    "".join(each('<pos Name="Point {i}" x="{x} " y="{y}" z="{z}"/>'))
)
HARK = '<hark_xml><positions type="microphone" coordinate="cartesian">{}</positions></hark_xml>'.format(
    "".join(reversed(each('<position x="{x}" y="{y}" z="{z}" id="{i}"/>')))
)
ODAS = (
    "raw: { nChannels = 6; }\n# map: (1, 2);\nmapping: { map: (2, 3, 5, 4); }\nspeed: { mu = 343.0; };\nmics = (\n"
    + ",\n".join(each("/* mu = (9, 9, 9) */ {{ mu = ( {x:+}, {y:+}, {z:+} ); direction = (0, 0, 1); }}"))
    + ");"
)
X, Y, Z = POSITIONS.T
SPHERICAL = np.c_[np.degrees([np.arctan2(Y, X), np.arctan2(Z, np.hypot(X, Y))]).T, np.linalg.norm(POSITIONS, axis=1)]
MM = (1000 * POSITIONS).tolist()
FILES = {
    "acoular.xml": ACOULAR.encode(),
    "utf16.xml": ACOULAR.encode("utf-16"),
    "hark.xml": HARK.encode(),
    "odas.cfg": ODAS.encode(),
    "list.txt": json.dumps(POSITIONS.tolist()).encode(),
    "mics.json": json.dumps({"fs": 16000, "mics": POSITIONS.tolist(), "sources": [[1, 2]]}).encode("utf-8-sig"),
    "unit.json": json.dumps({"Unit": "millimetres", "positions": (1000 * POSITIONS.T).tolist()}).encode(),
    "columns.json": json.dumps(dict(zip("zyx", POSITIONS.T[::-1].tolist(), strict=True))).encode(),
    "objects.json": json.dumps({"mics": [{"Y": y, "X": str(x), "Z": z} for x, y, z in POSITIONS]}).encode(),
    "nested.json": json.dumps([{"name": "a", "position": point} for point in POSITIONS.tolist()]).encode(),
    "rows.npy": npy(POSITIONS),
    "columns.npy": npy(POSITIONS.T.astype(">f4")),
    "named.mat": mat(micPos=POSITIONS, sourcePos=np.ones((2, 3)), notes={"a": 1}),
    "only.mat": mat(False, r=np.round(1000 * POSITIONS.T).astype("i2"), centre=np.zeros(3), unit="mm"),
    "v73.mat": mat73(micPos=1000 * POSITIONS, sourcePos=np.ones((2, 3)), unit="mm"),
    "columns73.mat": mat73(r=POSITIONS.T),
    "cartesian.sofa": sofa(POSITIONS[..., None]),
    "spherical.sofa": sofa(SPHERICAL, "spherical", b"degree, degree, metre"),
    "bare.xlsx": xlsx(Sheet1=POSITIONS.tolist()),
    "titled.xlsx": xlsx(
        Notes=[["Measured on Monday"]],
        Array=[["My array"], [], [None, "Name", "Y (mm)", "X (mm)", "Z (mm)"]]
        + [[None, "left; top", y, str(x).replace(".", ","), z] for x, y, z in 1000 * POSITIONS],
    ),
    "named.xlsx": xlsx(Sources=[[0.5, 1], [1.5, 1]], Mics=POSITIONS.tolist()),
    "flow.yaml": lines("rate: 16000", "mics:  # in order", *each("  - [{x:e}, {y:.3f}, {z:.0e}]")),
    "block.yml": lines("---", *each("- - {x}\n  - {y}\n  - {z}")),
    "named.yaml": lines("array:", "  unit: m", "  microphones:", *each("    mic{i}: {{x: {x}, y: {y}, z: {z}}}")),
    "commented.xml": (
        "<!-- in mm --><a>" + "".join(f'<pos x="{x}" y="{y}" z="{z}"/>' for x, y, z in MM) + "</a>"
    ).encode(),
    "title.yaml": lines("# In millimetres", "rate: 16000", f"mics: {MM}"),
    "above.yaml": lines("room: [5, 4]  # in m", "array:", "  # unit: mm", f"  positions: {MM}"),
    "beside.yaml": lines("mics:", *[f"- {point}  # mm" for point in MM]),
    "other-comments.yaml": lines(
        "gap: 4  # in cm", "# in mm", "depth: 3", f"mics: {POSITIONS.tolist()}  # radius 3 cm"
    ),
    "quoted.yaml": lines("mics:", *each("- {{name: 'a # in cm', x: {x}, y: {y}, z: {z}}}")),
    "null.yaml": yaml.safe_dump({"unit": None, "mics": POSITIONS.tolist()}).encode(),
    "aliases.yaml": yaml.dump([{"position": tuple(point), "facing": MM[0]} for point in POSITIONS.tolist()]).encode(),
    "merged.yaml": lines("defaults: &d {unit: mm}", "array:", "  <<: *d", f"  mics: {MM}"),
    "piped-objects": lines(*each("- {{x: {x}, y: {y}, z: {z}}}")),
    "piped-fields": lines("mics:", *each("- id: {i}\n  x: {x}\n  y: {y}\n  z: {z}")),
    "piped-matrix": f"positions: {POSITIONS.tolist()}".encode(),
}
