"""Find the trained networks that a user may ask for: in `SCFA_MODELS`, or else in the cache, where they are fetched."""

import hashlib
import os
import tarfile
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import IO

from scfa import progress
from scfa.errors import InputError
from scfa.io.outputs import StagedOutputs

# Seconds without a byte after which a download is given up.
TIMEOUT = 30.0
_BLOCK_BYTES = 1 << 16
# Each part of the denoiser is about 3 MB.
_MOST_PART_BYTES = 1 << 26


@dataclass(frozen=True)
class Model:
    """A published network.

    Attributes:
        title: What messages call it.
        address: Where it is fetched from.
        size: In bytes.
        sha256: Its checksum.
        other_name: A shorter name that its file may also have in `SCFA_MODELS`.
    """

    title: str
    address: str
    size: int
    sha256: str
    other_name: str | None = None

    @property
    def name(self) -> str:
        """That of its file."""
        return self.address.rpartition("/")[2]

    @property
    def how_to_get(self) -> str:
        """The advice that ends an error."""
        folder = os.environ.get("SCFA_MODELS")
        place = f"in {folder}, which SCFA_MODELS names" if folder else "in a folder, and set SCFA_MODELS to that folder"
        return f"Download {self.name} ({self.size / 1e6:.0f} MB) from {self.address} and put it {place}."


DENOISER = Model(
    "DeepFilterNet3",
    "https://github.com/Rikorose/DeepFilterNet/raw/d375b2d8309e0935d165700c91da9de862a99c31/"
    "models/DeepFilterNet3_onnx.tar.gz",
    7_983_136,
    "c94d91f70911001c946e0fabb4aa9adc37045f45a03b56008cb0c8244cb63616",
)
CAMPPLUS = Model(
    "CAM++",
    "https://huggingface.co/csukuangfj/speaker-embedding-models/resolve/0743f301363dec56491a490f6d6cbc9d67f9a3bf/"
    "3dspeaker_speech_campplus_sv_zh_en_16k-common_advanced.onnx",
    28_281_164,
    "aa3cfc16963a10586a9393f5035d6d6b57e98d358b347f80c2a30bf4f00ceba2",
    "campplus.onnx",
)


def require_runtime(purpose: str, extra: str) -> None:
    """Refuse to go on without ONNX Runtime, which this extra installs."""
    if find_spec("onnxruntime") is None:
        raise InputError(f"{purpose} needs ONNX Runtime. Install it with: pip install 'scfa[{extra}]'")


def model_path(model: Model) -> Path:
    """Return the network's file. One in `SCFA_MODELS` is taken as it is, and one in the cache is checked each time."""
    if folder := os.environ.get("SCFA_MODELS"):
        for name in filter(None, (model.name, model.other_name)):
            if os.path.isfile(path := Path(os.path.expanduser(folder), name)):  # noqa: PTH111, PTH113  (They never raise.)
                return path
    try:
        path = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "scfa", "models", model.name)
        if not _is_whole(path, model):
            # Each process writes a hidden file of its own, so several may fetch at once.
            with StagedOutputs([]) as outputs, outputs.stage(path).open("wb") as file:
                _download(model, file)
    except (InputError, RuntimeError) as error:
        cause = str(error).partition(". ")[0].rstrip(".")
        raise InputError(f"{model.title} could not be fetched: {cause}. {model.how_to_get}") from None
    return path


def _is_whole(path: Path, model: Model) -> bool:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == model.sha256
    return False


def _download(model: Model, file: IO[bytes]) -> None:
    """Copy the network into a file, or raise an `InputError` with the cause."""
    # These take long to import, and are seldom needed.
    from http.client import HTTPException
    from urllib.error import URLError
    from urllib.request import urlopen

    progress.notice(f"Fetching {model.title} ({model.size / 1e6:.0f} MB) from {model.address}. This is done once.")
    digest, received = hashlib.sha256(), 0
    try:
        with urlopen(model.address, timeout=TIMEOUT) as response:
            while received <= model.size and (block := response.read1(_BLOCK_BYTES)):
                file.write(block)
                digest.update(block)
                received += len(block)
                progress.advance(f"Fetching {model.title}", min(received / model.size, 1))
            stated = response.headers.get("Content-Length", str(model.size))
    except (OSError, HTTPException) as error:
        cause = error.reason if type(error) is URLError else error
        raise InputError(str(getattr(cause, "strerror", None) or cause)) from None
    if received < model.size and stated == str(model.size):
        raise InputError(f"the download was cut off after {received} of {model.size} bytes")
    if digest.hexdigest() != model.sha256:
        raise InputError("what came is another file, by its checksum")


def read_parts(path: Path, names: Collection[str]) -> dict[str, bytes]:
    """Return the contents of some files of the denoiser's archive, in whichever of its folders. Nothing is unpacked."""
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
    """Return the error for an archive that is not the denoiser."""
    return InputError(f"{path} is damaged, or is not the network: {str(cause).splitlines()[0]}. {DENOISER.how_to_get}")
