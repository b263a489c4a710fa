"""Get microphone positions from a file, a preset's name or an array."""

import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO

import numpy as np
from numpy.typing import ArrayLike

from scfa.errors import InputError
from scfa.io.geometry.binary import read_hdf5, read_mat, read_npy
from scfa.io.geometry.mics import METRES_PER_UNIT, Listing, Mics, checked_mics
from scfa.io.geometry.orientation import read_both_ways, readings_of, settle
from scfa.io.geometry.presets import PRESET_DESCRIPTIONS, PRESETS, read_shape
from scfa.io.geometry.structured import ODAS_MICS, read_json, read_odas, read_xml
from scfa.io.geometry.table import read_table
from scfa.io.geometry.words import plain_text
from scfa.io.geometry.workbook import read_workbook
from scfa.io.paths import STANDARD_STREAM, PathLike, open_input, with_random_access
from scfa.limits import MAX_GEOMETRY_BYTES

__all__ = ["PRESETS", "PRESET_DESCRIPTIONS", "Mics", "MicsLike", "as_mics", "read_mics", "settle"]

MicsLike = Mics | PathLike | ArrayLike

# Without a suffix, as from a pipe: a list of lists under a key, or two lines that are entries of a YAML list or map.
_YAML_MATRIX = re.compile(r"^ *+\w++: *+\[\s*+[\[{]", re.MULTILINE)
_YAML_ENTRY = re.compile(
    r"^ *+(?:- ++(?:[\[{]|- +[-+.\d])|(?:- ++)?(?:[xy]: +\S++$|\w++: *+(?:\{|(?:\[|\n *+- )[-+.\d])))", re.MULTILINE
)
_JSON_START = re.compile(r"\s*+(?:\{|\[\s*+(?:\{|\[[^\[\]]*+\]\s*+,))")


def read_mics(source: PathLike, unit: str | None = None) -> Mics:
    """Read the geometry of a microphone array.

    Args:
        source: A preset such as "respeaker-usb-4", "circle:6:0.05" or "line:4:0.03", or a file: a text table, .xlsx,
            JSON, YAML, .npy, .mat, SOFA, Acoular or HARK XML, or an ODAS configuration.
        unit: "m", "cm" or "mm", for a source that does not state its unit. Metres by default.

    Returns:
        The geometry, whose `positions` have the shape (mics, 3) and are in metres.

    Raises:
        InputError: The source cannot be read, is ambiguous, or does not describe a plausible array. A bare
            matrix that is plausible either way round is read by its rows, with an `InputWarning`.

    Example:
        >>> read_mics("line:3:40", unit="mm").positions[:, 0].tolist()
        [0.0, 0.04, 0.08]
        >>> read_mics("respeaker-usb-4")
        <Mics 'respeaker-usb-4': 4 microphones on channels (1, 2, 3, 4)>
    """
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Expected the path of a geometry file or the name of a preset, not {source!r:.60}.")
    mics = as_mics(source, unit)
    # The readings stay with it, since a recording's count of channels may yet settle them.
    return replace(settle(mics), _readings=mics._readings)


def _read(source: PathLike, unit: str | None) -> Mics:
    if isinstance(source, str):
        name = source.strip().lower()
        if name in PRESETS:
            return as_mics(PRESETS[name], unit)
        with _about(name):
            if shape := read_shape(name):
                return checked_mics(shape, name, unit)
    path = Path(source)
    if path != STANDARD_STREAM and not path.suffix and len(path.parts) == 1 and not os.path.lexists(path):
        raise InputError(f"{path} is neither a file nor a preset. The presets are {', '.join(PRESET_DESCRIPTIONS)}.")
    with ExitStack() as cleanup:
        content = _content(path, cleanup)
        with _about(str(path)):
            listing = _parse(content, path.suffix.lower(), unit) if isinstance(content, bytes) else read_hdf5(content)
            return read_both_ways(listing, path.name, unit)


def as_mics(value: MicsLike, unit: str | None = None) -> Mics:
    """Check and convert whatever `mics=` takes: positions (mics, 2 or 3), a path, a preset's name or `Mics`.

    A matrix that can be read either way round still has to pass through `settle`.
    """
    _check_unit(unit)
    if isinstance(value, str | os.PathLike):
        return _read(value, unit)
    if isinstance(value, Mics):
        with _about(value.name):
            listing = Listing(
                _as_points(value.positions), "m", value.channels, value.channel_count, playback=value.playback
            )
            return replace(checked_mics(listing, value.name, unit), _readings=readings_of(value))
    with _about("array"):
        return read_both_ways(Listing(_as_points(value), is_bare=True), "positions", unit)


@contextmanager
def _about(source: str) -> Iterator[None]:
    """Start the message of any error with the source that it is about."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Geometry {source}: {error}") from None


def _check_unit(unit: str | None) -> None:
    if unit not in (None, *METRES_PER_UNIT):
        raise InputError(f"Unknown unit {unit!r}. Choose m, cm or mm.")


def _as_points(value: ArrayLike) -> np.ndarray:
    try:
        points = np.asarray(value).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"expected real numbers of shape (mics, 2 or 3), not {value!r:.60}.") from None
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        advice = (
            "Transpose it." if points.ndim == 2 and len(points) in (2, 3) else "Give x, y and perhaps z in each row."
        )
        raise InputError(f"its shape is {points.shape}, not (mics, 2 or 3). {advice}")
    return points


def _content(path: Path, cleanup: ExitStack) -> bytes | IO[bytes]:
    """Give a file's bytes. HDF5 stays a file, of any size, since only its positions are read."""
    file = cleanup.enter_context(open_input(path))
    try:
        data = file.read(MAX_GEOMETRY_BYTES + 1)
        if data.startswith((b"\x89HDF", b"MATLAB 7.3")):
            return with_random_access(file, cleanup, data)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Copy it again.") from None
    if len(data) > MAX_GEOMETRY_BYTES:
        raise InputError(f"{path} is over {MAX_GEOMETRY_BYTES >> 20} MiB. Give a file that holds only the positions.")
    return data


def _parse(data: bytes, suffix: str, unit: str | None) -> Listing:
    """Choose the reader by the content, since a pipe has no suffix and a renamed file has the wrong one."""
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    if data.startswith(b"MATLAB") and b"\0" in data:
        return read_mat(data)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, unit)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted spreadsheet. Save it as .xlsx without a password, or as CSV.")
    text = plain_text(data)
    if not text.strip():
        raise InputError("it is empty. Give one microphone per line, such as 0.05,0,0 for x, y and z.")
    if text.lstrip().startswith("<"):
        return read_xml(text, unit)
    if suffix in (".yaml", ".yml") and re.search(r"[:\[]|^- ", text, re.MULTILINE):
        return _read_yaml(text, unit)
    if suffix == ".json" or _JSON_START.match(text):
        return read_json(text)
    if ODAS_MICS.search(text) and "{" in text:
        return read_odas(text)
    if _YAML_MATRIX.search(text) or len(_YAML_ENTRY.findall(text)) > 1:
        return _read_yaml(text, unit)
    return read_table(text, unit)


def _read_yaml(text: str, unit: str | None) -> Listing:
    """Import PyYAML only for a file that needs it."""
    from scfa.io.geometry.yaml_text import read_yaml

    return read_yaml(text, unit)
