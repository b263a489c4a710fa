"""The PSDs of single sub-frames, with the RATFs and the noise held."""

import numpy as np

from scfa.filters.response import respond
from scfa.filters.wiener import SpatialModel
from scfa.fitting import tuning
from scfa.model.covariance import mean_diagonal
from scfa.spectra.smoothing import blur


def refit_powers(
    spectra: np.ndarray,
    model: SpatialModel,
    powers: np.ndarray,
    level: np.ndarray,
    late_cap: np.ndarray | float,
    steps: int = 1,
    in_use: np.ndarray | bool = True,
) -> np.ndarray:
    """Take fixed-point steps towards the ML p and γ of each tile, and average each step over the neighbouring tiles.

    Args:
        spectra: (bins, sub-frames, mics).
        model: What is held.
        powers: Where to start, (bins, sub-frames, sources + 1).
        level: The (bins, sub-frames) power of the spectra.
        late_cap: The most that γ may be, (bins, sub-frames).
        steps: How many to take.
        in_use: (sources + 1,), or that for each sub-frame. A PSD that is not in use is zero.
    """
    # A step multiplies, so no PSD in use may start at zero.
    unit_powers = mean_diagonal(model.shapes[:, :-1])
    powers = powers + tuning.LEAST_START_SHARE * level[..., None] * in_use / unit_powers[:, None]
    for _ in range(steps):
        response = respond(spectra, model.shapes, powers)
        powers = blur(blur(powers * response.evidence / response.expected, 0), 1) * in_use
        np.minimum(powers[..., -1], late_cap, out=powers[..., -1])
    return powers
