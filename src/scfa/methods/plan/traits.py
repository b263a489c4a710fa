"""What each method can do, so that no other code needs to ask which method runs."""

from dataclasses import dataclass
from typing import Literal

from scfa.limits import MAX_PEOPLE, MAX_SOURCES
from scfa.methods.settings import Settings


@dataclass(frozen=True)
class Traits:
    """The properties of a method that the plan, the outputs and the report depend on.

    Attributes:
        name: Which method it is.
        label: What the report calls it.
        fits_model: Whether it fits the SCFA model, which one microphone cannot identify.
        keeps_sources: Whether output k is always source k of the plan. Live, talkers take the outputs as they arrive.
        has_own_model: Whether its timing and its coherence are fixed, so that the user cannot choose them.
        most_talkers: The limit for one recording. It is higher where silent talkers are left out of the fit.
        refits_subframes: Whether it fits the PSDs again for each sub-frame of a piece before it filters.
        uses_beamspace: Whether it reduces a large array to a few beams.
        has_postfilter: Whether `enhance` may end in `filters.postfilter`.
    """

    name: Literal["default", "paper", "live", "single"]
    label: str
    fits_model: bool = True
    keeps_sources: bool = True
    has_own_model: bool = False
    most_talkers: int = MAX_SOURCES
    refits_subframes: bool = False
    uses_beamspace: bool = False
    has_postfilter: bool = False


def traits_of(settings: Settings, *, estimates: bool = False, is_single: bool = False) -> Traits:
    """Describe the method that some settings choose, for a job that `estimates` parameters or else makes audio."""
    label = f"{settings.method or 'default'}{', online' * settings.online}"
    if settings.method is not None or estimates:
        return Traits("paper", label)
    if is_single:
        return Traits("single", label, fits_model=False)
    if settings.online:
        return Traits("live", label, keeps_sources=False, has_own_model=True)
    return Traits(
        "default", label, most_talkers=MAX_PEOPLE, refits_subframes=True, uses_beamspace=True, has_postfilter=True
    )
