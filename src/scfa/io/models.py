"""Find the trained network that the user has put on this machine. Nothing is downloaded."""

import os
import tarfile
from collections.abc import Collection
from pathlib import Path, PurePosixPath

from scfa.errors import InputError

DENOISER = "DeepFilterNet3_onnx.tar.gz"
_HOW_TO_GET = (
    f"Download {DENOISER} (8 MB) from the folder 'models' of https://github.com/Rikorose/DeepFilterNet, "
    "and set SCFA_MODELS to the folder that you put it in."
)
# Each part of the network is about 3 MB.
_MOST_PART_BYTES = 1 << 26


def denoiser_path() -> Path:
    """Return the network's archive in the folder that `SCFA_MODELS` names."""
    folder = os.environ.get("SCFA_MODELS")
    if not folder or not (path := Path(folder).expanduser() / DENOISER).is_file():
        where = f"it is not in {folder}" if folder else "SCFA_MODELS is not set"
        raise InputError(f"Denoising needs a trained network, but {where}. {_HOW_TO_GET}")
    return path


def read_parts(path: Path, names: Collection[str]) -> dict[str, bytes]:
    """Return the contents of some files of an archive, in whichever of its folders they are. Nothing is unpacked."""
    parts = {}
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                name = PurePosixPath(member.name).name
                if name in names and member.size <= _MOST_PART_BYTES and (file := archive.extractfile(member)):
                    parts[name] = file.read()
    except Exception as error:
        raise damaged(path, error) from None
    if missing := [name for name in names if name not in parts]:
        raise damaged(path, f"it holds no {missing[0]}")
    return parts


def damaged(path: Path, cause: object) -> InputError:
    """Return the error for an archive that is not the network."""
    return InputError(f"{path} is damaged, or is not the network: {str(cause).splitlines()[0]}. {_HOW_TO_GET}")
