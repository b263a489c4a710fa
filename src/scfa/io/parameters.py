"""The parameters of a recording, and their files."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scfa.errors import InputError
from scfa.io.archive import ArchiveWriter, read_archive
from scfa.io.matlab import write_mat
from scfa.io.outputs import StagedOutputs
from scfa.io.paths import PathLike

FORMAT_VERSION = 1

# Each array's kind of number and its axes. One that has segments or frames grows along them as a file is written.
_LAYOUT = {
    "ratf": ("c", "segments bins mics sources"),
    "source_psd": ("f", "sources bins frames"),
    "late_psd": ("f", "bins frames"),
    "noise_psd": ("f", "segments bins mics"),
    "unexplained": ("f", "segments bins"),
    "freqs": ("f", "bins"),
    "times": ("f", "frames"),
    "segment_of_frame": ("i", "frames"),
    "azimuths": ("f", "sources"),
    "positions": ("f", "mics xyz"),
    "channels": ("i", "mics"),
    "reference": ("i", ""),
    "rate": ("if", ""),
}


@dataclass(frozen=True, eq=False)
class Parameters:
    """What a recording is made of, as `estimate` and `load` give it. White noise of variance v has PSD v.

    Attributes:
        ratf: (segments, bins, mics, sources), complex, 1 at the reference microphone.
        source_psd: (sources, bins, frames), at the reference microphone.
        late_psd: (bins, frames). Zero for a method without late reverberation.
        noise_psd: (segments, bins, mics).
        unexplained: (segments, bins): ‖Σ − S‖² / ‖S‖², the share of the covariances that the model misses.
        freqs: (bins,), in Hz.
        times: (frames,): the middle of each frame, in seconds.
        segment_of_frame: (frames,): the segment whose RATFs and noise go with each frame.
        azimuths: (sources,), in degrees counter-clockwise from +x. NaN without geometry.
        positions: (mics, 3), in metres. NaN without geometry.
        channels: (mics,): each microphone's channel in the recording, counted from 0. Faulty ones are left out.
        reference: The place of the reference microphone along the mics axis.
        rate: In Hz.
    """

    ratf: np.ndarray
    source_psd: np.ndarray
    late_psd: np.ndarray
    noise_psd: np.ndarray
    unexplained: np.ndarray
    freqs: np.ndarray
    times: np.ndarray
    segment_of_frame: np.ndarray
    azimuths: np.ndarray
    positions: np.ndarray
    channels: np.ndarray
    reference: int
    rate: float

    def save(self, path: PathLike) -> None:
        """Write a `.npz` file, which `load` reads, or export a `.mat` file. An earlier file stays if this fails."""
        check_parameter_suffix(path)
        with StagedOutputs([]) as outputs:
            write_parameters(outputs.stage(path), [self])

    def __repr__(self) -> str:
        (segments, bins, mics, sources), frames = self.ratf.shape, len(self.times)
        at = "" if np.isnan(self.azimuths).all() else " at " + ", ".join(f"{azimuth:.0f}°" for azimuth in self.azimuths)
        return (
            f"<Parameters: {sources} source(s){at}; {mics} mics, {bins} bins, {frames} frames, {segments} segment(s)>"
        )


def join_parameters(parts: Iterable[Parameters]) -> Parameters:
    """Put consecutive stretches of one recording end to end."""
    parts = list(parts)
    growing = {name: axis for name in _LAYOUT if (axis := _growing_axis(name)) is not None}
    joined = {name: np.concatenate([getattr(part, name) for part in parts], axis) for name, axis in growing.items()}
    return replace(parts[0], **joined)  # type: ignore[arg-type]


def _growing_axis(name: str) -> int | None:
    axes = _LAYOUT[name][1]
    return 0 if axes.startswith("segments") else -1 if axes.endswith("frames") else None


def check_parameter_suffix(path: PathLike) -> None:
    """Refuse a name that is not one of a parameter file."""
    if Path(path).suffix.lower() not in (".npz", ".mat"):
        raise InputError(f"Cannot write parameters to {path}. End the name in .npz, or in .mat for MATLAB.")


def write_parameters(path: Path, parts: Iterable[Parameters]) -> None:
    """Write consecutive stretches of one recording. For `.npz`, only one of them is in memory at a time."""
    if path.suffix.lower() == ".mat":
        write_mat(path, {"format_version": FORMAT_VERSION, **vars(join_parameters(parts))})
        return
    with ArchiveWriter(path) as archive:
        archive.put("format_version", np.array(FORMAT_VERSION), None)
        for part in parts:
            for name, value in vars(part).items():
                archive.put(name, np.asarray(value), _growing_axis(name))


def load(path: PathLike) -> Parameters:
    """Read the `.npz` file that `Parameters.save` or `scfa estimate` wrote. No code in a file is ever run.

    Example:
        >>> load("meeting.npz").source_psd.shape  # doctest: +SKIP
        (2, 2049, 105)
    """
    try:
        version = read_archive(Path(path), ["format_version"])["format_version"]
        if version.shape or version.dtype.kind not in "iu" or version < 1:
            raise ValueError("its format version is not a positive whole number")
        if version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, newer than this scfa's {FORMAT_VERSION}. Upgrade scfa."
            )
        arrays = read_archive(Path(path), list(_LAYOUT))
        _check_layout(arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except ValueError as error:
        advice = (
            "Only .npz files load; .mat is for export." if str(path).lower().endswith(".mat") else "Estimate it again."
        )
        raise InputError(f"{path} is damaged, or is not a parameter file of scfa: {error}. {advice}") from None
    return Parameters(**{name: array if array.ndim else array.item() for name, array in arrays.items()})  # type: ignore[arg-type]


def _check_layout(arrays: dict[str, np.ndarray]) -> None:
    sizes = {"xyz": 3}
    for name, (kinds, axes) in _LAYOUT.items():
        array, names = arrays[name], axes.split()
        if array.dtype.kind not in kinds or array.ndim != len(names):
            raise ValueError(f"{name} holds {array.dtype} of shape {array.shape}")
        if any(sizes.setdefault(axis, size) != size for axis, size in zip(names, array.shape, strict=True)):
            raise ValueError(f"the shape {array.shape} of {name} does not match the other arrays")
