"""The paper's named methods, as presets of one set of options that combine freely (Sections IV and V)."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from scfa.errors import InputError
from scfa.model.coherence import SPEED_OF_SOUND

PowerSum = Literal["total", "sources"]
RatfBox = Literal["distances", "subframe"]


def check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(value, str | None) or value not in choices:
        raise InputError(f"{name} is {value!r}. Choose from {', '.join(map(repr, choices))}.")


@dataclass(frozen=True, kw_only=True)
class Method:
    """A model and its constraints. The defaults are the paper's `rev`, with the constants of its Table I.

    Attributes:
        late: Whether the model has late reverberation, γ Φ.
        late_box: Whether γ min(diag Φ) ≤ min(diag S) in each frame.
        common_noise: Whether all microphones have the same noise PSD q.
        noise_box: Whether q is at most the least diagonal entry of S in the segment.
        power_sum: "total" for Σp + γ Φ_ρρ + q ≤ δ₁ S_ρρ, "sources" for Σp ≤ δ₂ S_ρρ, or None.
        ratf_box: Bound the real and imaginary parts of A by (d + λ) / λ, where d is the microphone's distance from the
            reference ("distances") or the distance that sound travels in a sub-frame ("subframe"); or None.
        positive: Whether the PSDs must not be negative. Parra's method does without.
        delta1: δ₁.
        delta2: δ₂.
        min_distance: λ, the least distance between a source and a microphone, in metres.
        speed_of_sound: In metres per second.

    Example:
        >>> Method.named("rev1", delta1=1.5).power_sum
        'total'
    """

    late: bool = True
    late_box: bool = False
    common_noise: bool = False
    noise_box: bool = False
    power_sum: PowerSum | None = None
    ratf_box: RatfBox | None = None
    positive: bool = True
    delta1: float = 1.2
    delta2: float = 1.0
    min_distance: float = 0.01
    speed_of_sound: float = SPEED_OF_SOUND

    def __post_init__(self) -> None:
        check_choice("power_sum", self.power_sum, (*get_args(PowerSum), None))
        check_choice("ratf_box", self.ratf_box, (*get_args(RatfBox), None))
        for name in "delta1", "delta2", "min_distance", "speed_of_sound":
            if not 0 < getattr(self, name) < math.inf:
                raise InputError(f"{name} is {getattr(self, name)!r}. Give a positive number.")
        if self.power_sum and not self.positive:
            raise InputError("A sum of PSDs can be constrained only if they are positive. Set positive=True.")

    @staticmethod
    def named(name: "str | Method", **changes: object) -> "Method":
        """Return one of the paper's methods, with any of its options changed."""
        if not isinstance(name, Method):
            check_choice("method", name, tuple(METHODS))
            name = METHODS[name]
        return Method(**{**vars(name), **changes})


METHODS = {
    "rev": Method(),
    "rev1": Method(late_box=True, common_noise=True, noise_box=True, power_sum="total", ratf_box="distances"),
    "rev2": Method(late_box=True, common_noise=True, noise_box=True, ratf_box="distances"),
    "no-rev": Method(late=False),
    "no-rev1": Method(late=False, common_noise=True, noise_box=True, power_sum="sources", ratf_box="subframe"),
    "no-rev2": Method(late=False, common_noise=True, noise_box=True, power_sum="sources", ratf_box="distances"),
}
