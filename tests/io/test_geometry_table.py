import numpy as np
import pytest
from numpy.testing import assert_allclose

from scfa import InputError, InputWarning
from scfa.io.geometry import read_mics

POSITIONS = np.array([[-32, 5, 0], [0, -32, 0], [32.5, 0, 0], [10, 32, 0]]) / 1000


def rows(template, scale=1):
    return "".join(template.format(i=i, x=x, y=y, z=z) + "\n" for i, (x, y, z) in enumerate(POSITIONS * scale, 1))


PLAIN = rows("{x},{y},{z}")
MILLIMETRES = rows("{x:g},{y:g}", 1000)


@pytest.fixture
def read(tmp_path):
    def read(text, unit=None, encoding="utf-8"):
        (tmp_path / "mics.csv").write_bytes(text.encode(encoding))
        return read_mics(tmp_path / "mics.csv", unit).positions

    return read


@pytest.mark.parametrize(
    "text",
    [
        *[PLAIN.replace(",", separator) for separator in (",", ";", "\t", "|", "   ", " , ", ", ", "\xa0")],
        *[PLAIN.replace(",", separator).replace(".", ",") for separator in (";", "\t", " ")],
        *[PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,,,\n", "  # front, 2\n", ";\n")],
        *[PLAIN.replace("-", minus) for minus in "−–"],
        *[title + "\n" + PLAIN for title in ("My array, rev 2", "% radius 5 cm", "sep=,", "X,Y,Z", "x,y,z\n---")],
        rows('"{x}","{y}"').replace(".", ","),
        rows("{x:e} {y:+.4f}"),
        rows("({x}, {y}),"),
        rows(",{x},{y}"),
        rows('{x},{y},"a note on\ntwo lines"'),
        f"```csv\n{PLAIN}```",
        rows("{i},{x},{y}"),
        rows("{i}.0 {x} {y} {z}"),
        rows("Mic {i} {x} {y}"),
        rows('"left, {i}",{x},{y},{z},a note'),
        rows("{x:g} mm {y:g}mm", 1000),
        rows("{x:g},{y:g},mm", 1000),
        "Exported,2024,5\nName,Z,gain,Y,X\n" + rows("M{i},{z},1.5,{y},{x}"),
        ",x,y,z\n" + rows("{i},{x},{y},"),
        "x y\n" + rows("{i} {x} {y}"),
        "name x y\n" + rows("Mic {i} {x} {y}"),
        "# y x z\n" + rows("{y} {x} {z}"),
        "# columns: y, x\n" + rows("{y},{x}"),
        "#;y;x\n" + rows("{i};{y};{x}"),
        "# y points north, x points east\n" + rows("{x},{y}"),
        "X (cm) Y (cm)\n" + rows("{x:g} {y:g}", 100),
        *[
            f"{header}\n{MILLIMETRES}"
            for header in ("pos_x_mm,pos_y_mm", "x [mm],y [mm]", "x,y\nmm,mm", "# millimetres")
        ],
        "\n".join(" ".join(map(str, axis)) for axis in POSITIONS.T),
        "axis,1,2,3,4\ny,5,-32,0,32\nx (mm),-32,0,32.5,10",
        str(POSITIONS),
    ],
)
def test_same_positions(read, text):
    assert_allclose(read(text), POSITIONS, atol=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(read, encoding):
    assert_allclose(read("x,y,place\n" + rows("{x},{y},côté").replace("-", "–"), encoding=encoding), POSITIONS)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("hello", "no line holds a position"),
        ("x,y\n0,0", "lists 1 microphone"),
        ("0,0\n0.1,0\n0,0", "rows 1 and 3 .* same place"),
        (PLAIN.replace("0.0325", "O.0325"), "line 3.* 'O.0325' in column 1"),
        (PLAIN.replace("0.0325", "nan"), "line 3.* 'nan'"),
        (PLAIN.replace("0.0325", "1e999"), "line 3.* finite"),
        *[(PLAIN.replace("0.0325", cell), f"line 3.* '{cell}' in column 1") for cell in ("#N/A", "#DIV/0!", "####")],
        (rows("{x},#REF!,{y}"), "line 1.* '#REF!' in column 2"),
        ("# M mics, 343 m/s\n0,0\n6.4,0", "implausible"),
        (PLAIN + "0.1,0.2", "line 5.* nothing in column 3"),
        (PLAIN + "Total,0.1,0.2", "is not a microphone"),
        ("?,0.1\n0,0\n0.1,0", "line 1.* not a whole position"),
        ("A 0.1 0.2\nB,0,0\nC,0.1,0", "line 1.* not a whole position"),
        (rows("{x},{y}").replace(".", ","), "decimal marks"),
        ("x,y,z\n" + PLAIN.replace(".", ","), "decimal marks"),
        ("0,00\n0,08", "decimals of the number before"),
        ("x;y\n1,250;0.5\n0;0", "decimals or thousands"),
        ("1,0\n2,0.05\n3,0.1", "may be x or the number"),
        ("0,0,0\n1,2,0", "may be x or the number"),
        ("0,1,2\n" + PLAIN, "numbers of the columns"),
        ("0 0.1 0.05\n0 0 0.1\n0 0 0", "rows may be microphones or x, y and z"),
        ("ch,x,y\n2,0,0\n1,0.1,0", "out of order"),
        ("radius,azimuth\n0.05,0\n0.05,1.57", "Cartesian"),
        ("x,y,x\n" + PLAIN, "axis twice"),
        ("x (mm),y (cm)\n" + MILLIMETRES, "mixes the units cm and mm"),
        ("x (in),y (in)\n0,0\n1.5,0", "unit is 'inches'"),
        ("# from inches to mm\n" + MILLIMETRES, "mention inches and mm"),
        (MILLIMETRES, "implausible.*mm for 0.0648 m"),
        ("0,0\n" * 9999, "too long"),
    ],
)
def test_refusal_names_the_cause(read, text, message):
    with pytest.raises(InputError, match=rf"mics\.csv: .*{message}"):
        read(text)


def test_x_that_counts_is_not_an_index(read):
    assert_allclose(read("0,0,0\n1,0,0\n2,0,0\n3,0,0", "cm")[:, 0], [0, 0.01, 0.02, 0.03])


def test_unit_argument(read):
    assert_allclose(read(MILLIMETRES, "mm"), POSITIONS)
    with pytest.raises(InputError, match="stated in mm, but the unit given is cm"):
        read("x_mm,y_mm\n" + MILLIMETRES, "cm")
    with pytest.warns(InputWarning, match="mentions mm, but it is read in m"):
        assert_allclose(read("# the drawing is in mm\n" + PLAIN, "m"), POSITIONS)
