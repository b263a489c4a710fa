"""Dereverberate, separate and describe microphone-array recordings.

This is the simultaneous confirmatory factor analysis (SCFA) of Koutrouvelis, Hendriks, Heusdens and Jensen, "Robust
Joint Estimation of Multi-Microphone Signal Model Parameters", IEEE/ACM TASLP 27(7), 2019. Only the names in `__all__`
and those of `scfa.lab` are public.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scfa.errors import InputError, InputWarning

if TYPE_CHECKING:
    from scfa.api.diarize import Meeting, diarize
    from scfa.api.estimate import estimate
    from scfa.api.fit import Fit, fit
    from scfa.api.separate import dereverb, enhance, separate, separate_images
    from scfa.api.stream import Stream
    from scfa.io.audio import read_audio
    from scfa.io.geometry import Mics, read_mics
    from scfa.io.parameters import Parameters, load
    from scfa.methods.live.events import Event
    from scfa.model.coherence import coherence_from_responses, diffuse_coherence
    from scfa.model.identifiability import identifiability
    from scfa.model.methods import Method
    from scfa.report import plots
    from scfa.spectra.timing import Timing

__version__ = "0.1.0"
__all__ = [
    "Event",
    "Fit",
    "InputError",
    "InputWarning",
    "Meeting",
    "Method",
    "Mics",
    "Parameters",
    "Stream",
    "Timing",
    "coherence_from_responses",
    "dereverb",
    "diarize",
    "diffuse_coherence",
    "enhance",
    "estimate",
    "fit",
    "identifiability",
    "load",
    "plots",
    "read_audio",
    "read_mics",
    "separate",
    "separate_images",
]

# Each name is imported on first use, so that the command starts without NumPy and Numba.
_HOMES = {
    "io.audio": ["read_audio"],
    "io.geometry": ["Mics", "read_mics"],
    "io.parameters": ["Parameters", "load"],
    "model.coherence": ["coherence_from_responses", "diffuse_coherence"],
    "model.identifiability": ["identifiability"],
    "model.methods": ["Method"],
    "api.diarize": ["Meeting", "diarize"],
    "api.estimate": ["estimate"],
    "api.fit": ["Fit", "fit"],
    "api.separate": ["dereverb", "enhance", "separate", "separate_images"],
    "methods.live.events": ["Event"],
    "api.stream": ["Stream"],
    "spectra.timing": ["Timing"],
}
_MODULES = {"lab": "lab", "plots": "report.plots"}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"scfa.{_MODULES[name]}")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"scfa.{home}"), name)
    raise AttributeError(f"module 'scfa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
