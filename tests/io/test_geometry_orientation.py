import json
from dataclasses import replace

import numpy as np
import pytest
from geometry_files import mat, npy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from scfa import InputError, InputWarning, Mics, read_mics
from scfa.errors import collect_warnings
from scfa.io.geometry import as_mics
from scfa.recording.channels import select_channels

IN_A_ROOM = np.array([[3.05, 2.5, 1.1], [2.95, 2.5, 1.1], [3.0, 2.58, 1.1]])
PAIR = np.array([[-0.04, 0.01, 0.02], [0.04, 0.03, 0.02]])
FLAT = np.array([[0.05, 0.01], [-0.03, 0.04], [-0.02, -0.05]])
TILTED = np.array([[0.05, 0.01, 0.03], [-0.03, 0.04, 0.0], [-0.02, -0.05, -0.04]])
SAVERS = {
    "npy": npy,
    "mat": lambda matrix: mat(mics=matrix),
    "json": lambda matrix: json.dumps(matrix.tolist()).encode(),
    "csv": lambda matrix: "\n".join(",".join(map(str, row)) for row in matrix).encode(),
}


@pytest.mark.parametrize("form", [*SAVERS, "array"])
@pytest.mark.parametrize("points", [IN_A_ROOM, PAIR, FLAT], ids=["3x3", "pair", "flat"])
@pytest.mark.parametrize("transposed", [False, True])
def test_settled_by_the_count_or_by_plausibility(tmp_path, form, points, transposed):
    source = points.T if transposed else points
    if form != "array":
        (tmp_path / "mics").write_bytes(SAVERS[form](source))
        source = tmp_path / "mics"
    for mics in source, as_mics(source):
        assert_allclose(select_channels(len(points), mics).positions[:, : points.shape[1]], points)


def test_chosen_channels_settle_it_too():
    assert_allclose(select_channels(6, PAIR.T, channels=[4, 1]).positions, PAIR)


def test_doubt_is_named_and_can_be_lifted(tmp_path):
    with pytest.warns(InputWarning, match="3 × 3 .* either way round.* transpose it.* header x,y,z"):
        assert_allclose(select_channels(3, TILTED).positions, TILTED)
    assert_allclose(select_channels(3, Mics(TILTED)).positions, TILTED)
    for text in b"x,y,z\n" + SAVERS["csv"](TILTED), b"a," + SAVERS["csv"](TILTED).replace(b"\n", b"\nb,"):
        (tmp_path / "mics.csv").write_bytes(text)
        assert_allclose(read_mics(tmp_path / "mics.csv").positions, TILTED)


def test_what_read_mics_leaves_open_the_recording_settles(tmp_path):
    np.save(tmp_path / "mics.npy", PAIR.T)
    with pytest.warns(InputWarning, match="either way round"):
        mics = read_mics(tmp_path / "mics.npy")
    assert_allclose(select_channels(2, mics).positions, PAIR)
    assert_allclose(select_channels(3, replace(mics, positions=TILTED)).positions, TILTED)


def test_rows_that_cannot_be_microphones():
    line = np.array([[-0.05, 0, 0], [0, 0, 0], [0.05, 0, 0]])
    for points in line, line[::2]:
        with pytest.warns(InputWarning, match="columns are taken"):
            assert_allclose(select_channels(len(points), points.T).positions, points)
    with pytest.raises(InputError, match=r"rows 2 and 3 .* same place.* transpose"):
        select_channels(3, line[::2].T)


@given(
    st.integers(0, 2**32 - 1), st.sampled_from([(3, 3), (3, 2), (2, 3)]), st.booleans(), st.booleans(), st.booleans()
)
def test_no_matrix_is_misread_in_silence(seed, shape, level, in_a_room, transposed):
    random = np.random.default_rng(seed)
    points = random.uniform(-0.1, 0.1, shape)
    points[:, 2:] *= not level
    points += in_a_room * random.uniform(1, 4, shape[1])
    with collect_warnings() as notes:
        try:
            found = select_channels(len(points), points.T if transposed else points).positions[:, : shape[1]]
        except InputError as error:
            assert transposed and "transpos" in str(error).lower()
            return
    assert np.allclose(found, points) or (transposed and "transpose" in notes[0])
