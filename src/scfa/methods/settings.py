"""The choices that the Python calls and the commands share, checked in one place."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Literal, TypedDict, cast, get_args

import numpy as np

from scfa.errors import InputError
from scfa.filters.wiener import Filter
from scfa.io.geometry import MicsLike
from scfa.io.people import People, find_samples
from scfa.limits import MAX_PEOPLE, MAX_SOURCES
from scfa.model.coherence import Field
from scfa.model.covariance import Objective
from scfa.model.matrices import check_geometry_given
from scfa.model.methods import Method, check_choice
from scfa.recording.channels import Selection, select_channels
from scfa.scene.voices.model import DEFAULT_VOICES, Voices
from scfa.spectra.timing import Timing

Denoiser = Callable[[np.ndarray, int], np.ndarray]
Reference = int | Literal["nearest"]
Coherence = Field | np.ndarray | Callable[[np.ndarray], np.ndarray]


class FitOptions(TypedDict, total=False):
    """The further keywords of `estimate`, which its docstring describes."""

    unit: str | None
    channels: Sequence[int] | None
    reference: Reference | None
    playback: int | Sequence[int] | None
    method: str | Method | None
    objective: Objective
    timing: str | Timing | None
    coherence: Coherence | None
    distances: np.ndarray | None
    online: bool
    seed: int
    threads: int | None


class AudioOptions(FitOptions, total=False):
    """The further keywords of `diarize`, which the docstring of `separate` describes."""

    wpe: bool | None
    filter: Filter
    floor_db: float | None
    denoise: bool | Denoiser
    voices: Voices | None


class FilterOptions(AudioOptions, total=False):
    """The further keywords of `separate`, which its docstring describes."""

    talkers: int | None


def check_sources(sources: int, name: str = "sources", limit: int = MAX_SOURCES) -> None:
    """Refuse a number of sources that is not whole, or past the limit."""
    if not isinstance(sources, Integral) or not 1 <= sources <= limit:
        raise InputError(f"The number of {name} is {sources!r}. Give a whole number from 1 to the limit of {limit}.")


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Every keyword of `estimate`, `dereverb`, `enhance`, `separate` and `diarize`, with its default."""

    mics: MicsLike | None = None
    sources: int | None = None
    talkers: int | None = None
    target: float | None = None
    unit: str | None = None
    channels: Sequence[int] | None = None
    reference: Reference | None = None
    method: str | Method | None = None
    objective: Objective = "ml"
    timing: str | Timing | None = None
    coherence: Coherence | None = None
    distances: np.ndarray | None = None
    online: bool = False
    seed: int = 0
    threads: int | None = None
    wpe: bool | None = None
    filter: Filter = "wiener"
    floor_db: float | None = None
    denoise: bool | Denoiser = False
    voices: Voices | None = None
    people: People | None = None
    playback: int | Sequence[int] | None = None

    def __post_init__(self) -> None:
        check_choice("objective", self.objective, get_args(Objective))
        check_choice("filter", self.filter, get_args(Filter))
        if self.method is not None:
            Method.named(self.method)
        if self.timing is not None:
            Timing.named(self.timing)
        if isinstance(self.coherence, str):
            check_choice("coherence", self.coherence, get_args(Field))
        if self.sources is not None:
            check_sources(self.sources)
        if self.talkers is not None:
            check_sources(self.talkers, "talkers", MAX_PEOPLE)
            if self.sources is not None and self.talkers > self.sources:
                raise InputError(
                    f"{self.talkers} talkers do not fit in {self.sources} source(s). Raise --sources, or leave it out."
                )
        if not isinstance(self.seed, Integral) or self.seed < 0:
            raise InputError(f"The seed is {self.seed!r}. Give a whole number from 0 up.")
        if self.floor_db is not None and not (isinstance(self.floor_db, Real) and self.floor_db <= 0):
            raise InputError(f"The gain floor is {self.floor_db!r} dB. Give 0 or less, such as -15.")
        if not isinstance(self.denoise, bool | np.bool_) and not callable(self.denoise):
            raise InputError(
                f"denoise is {self.denoise!r}. Give True, False, or a function of the samples and the rate."
            )
        if not isinstance(self.voices, str | os.PathLike | None) and not callable(self.voices):
            raise InputError(
                f"voices is {self.voices!r:.60}. Give {DEFAULT_VOICES!r}, an ONNX file, "
                "or a function of the samples and the rate."
            )
        if self.people is not None and self.online and self.method is None:
            raise InputError(
                "Online, talkers take the outputs as they come, so --people cannot name them. Leave one out."
            )
        if self.target is not None:
            if not isinstance(self.target, Real) or not math.isfinite(self.target):
                raise InputError(f"The target is {self.target!r}. Give an azimuth in degrees.")
            if self.mics is None:
                raise InputError("A target direction needs the array's geometry. Give it with --mics or mics=.")

    @staticmethod
    def of(options: Mapping[str, Any], allowed: type, **named: Any) -> "Settings":
        """Gather the keywords of a call, whose further ones are those that the class `allowed` lists."""
        if unknown := sorted(set(options) - set(allowed.__annotations__)):
            raise TypeError(
                f"Unexpected keyword {unknown[0]!r}. Choose from {', '.join([*named, *allowed.__annotations__])}."
            )
        return Settings(**options, **named)

    @property
    def wanted_voices(self) -> Voices | None:
        """The model of voices: as given, or else CAM++ if there are people to name."""
        return DEFAULT_VOICES if self.voices is None and self.people is not None else self.voices

    @property
    def floor(self) -> float:
        """The least gain of the Wiener filter."""
        return 0.0 if self.floor_db is None else 10 ** (self.floor_db / 20)

    @property
    def removes_all_noise(self) -> bool:
        """Whether the user left the filter to remove all that it can, and did not ask for less distortion."""
        return self.filter == "wiener" and self.floor_db is None

    @property
    def predicts(self) -> bool:
        """Whether WPE runs first. By default it does, except before the paper's methods."""
        return self.method is None if self.wpe is None else self.wpe

    @property
    def nearest(self) -> bool:
        """Whether each source is wanted as its own nearest microphone hears it."""
        return isinstance(self.reference, str) and self.reference == "nearest"

    @property
    def voice_model_file(self) -> Path | None:
        """The user's own model of voices, if that is a file."""
        return Path(self.voices) if isinstance(self.voices, str | Path) and self.voices != DEFAULT_VOICES else None

    def check_method(self, *, has_geometry: bool, fits: bool) -> None:
        """Refuse, before any file is read, a method that lacks its geometry or that a job without a fit cannot use."""
        if self.method is not None and not has_geometry:
            check_geometry_given(Method.named(self.method), None, None, "--mics")
        if not fits and (self.method or self.online or self.denoise):
            raise InputError(
                "diarize stops before the fit, so it takes no --method, --online or --denoise. Leave it out."
            )

    def voice_files(self) -> list[Path]:
        """List the user's model of voices, if it is a file, and the samples of the known people."""
        model = [self.voice_model_file] if self.voice_model_file else []
        return model + [path for paths in find_samples(self.people).values() for path in paths]

    def select(self, recorded: int) -> Selection:
        """Match the choices to a recording with this many channels."""
        reference = None if self.nearest else cast(int | None, self.reference)
        selection = select_channels(recorded, self.mics, self.unit, self.channels, reference, self.playback)
        return replace(selection, levels_differ=self.nearest)
