"""Apply Σ⁻¹ to every time-frequency bin. All the filters, and the step of the PSDs, follow from that.

Σ is built and inverted in full, at O(M³) for M microphones, and each SIMD lane holds a frequency. The default method
uses `lowrank.py`, which inverts only a matrix of the active sources. That cannot serve the other callers. It needs
an eigendecomposition for each model and many sub-frames to fill its lanes, while the live method has one new sub-frame
and a model that keeps changing. And it forms neither Σ⁻¹, which Fisher scoring needs, nor the MVDR beamformer.
"""

from typing import NamedTuple

import numpy as np

from scfa.compute.arrays import LaneArray, as_rows, flat, load_lane, store_lane
from scfa.compute.compiler import inner, kernel
from scfa.compute.lanes import LANES, conj, dot, join, spread
from scfa.compute.linalg import factor_hermitian, invert_factored, multiply
from scfa.compute.scratch import borrowed


class Response(NamedTuple):
    """The terms of the likelihood's gradient, where u = Σ⁻¹ y and R is each source's spatial covariance and then Φ."""

    whitened: np.ndarray  # u: (bins, sub-frames, mics)
    observed: np.ndarray  # uᴴ R u: (bins, sub-frames, sources + 1)
    expected: np.ndarray  # tr(Σ⁻¹ R), the mean of `observed` if the model is right: the same shape


class ResponseLanes(NamedTuple):
    """The memory that `respond_subframe` works in."""

    spectra: LaneArray  # (sub-frames, mics, 1)
    covariances: LaneArray  # each R, then the steady part of Σ: (sources + 2, mics, mics)
    powers: LaneArray  # (sub-frames, sources + 1)
    whitened: LaneArray  # (sub-frames, mics, 1)
    observed: LaneArray
    expected: LaneArray
    model: LaneArray  # (mics, mics)
    inverse: LaneArray


def allocate_response(subframes: int, mics: int, parts: int) -> ResponseLanes:
    """Allocate that memory. `parts` counts the sources and γ."""
    return ResponseLanes(
        spectra=LaneArray(subframes, mics, 1, complex=True),
        covariances=LaneArray(parts + 1, mics, mics, complex=True),
        powers=LaneArray(subframes, parts),
        whitened=LaneArray(subframes, mics, 1, complex=True),
        observed=LaneArray(subframes, parts),
        expected=LaneArray(subframes, parts),
        model=LaneArray(mics, mics, complex=True),
        inverse=LaneArray(mics, mics, complex=True),
    )


@inner
def respond_subframe(t: int, lanes: ResponseLanes) -> None:
    """Fill in sub-frame `t` of the `Response`. This leaves Σ⁻¹ in `inverse`, with its diagonal halved."""
    R, u, model, W = lanes.covariances, lanes.whitened[t], lanes.model, lanes.inverse
    parts, mics = lanes.powers.shape[1], model.shape[0]
    for i in range(mics):
        for k in range(i + 1):
            entry = R[parts, i, k]
            for c in range(parts):
                entry += lanes.powers[t, c] * R[c, i, k]
            model[i, k] = entry
    factor_hermitian(model)
    invert_factored(model, W)
    multiply(W, lanes.spectra[t], u, u.shape[1])
    # `model` is reused for u uᴴ. The trace of a product of Hermitian matrices is twice the sum over one triangle, if
    # the diagonal of one is halved.
    for i in range(mics):
        for k in range(i):
            model[i, k] = u[i, 0] * conj(u[k, 0])
        model[i, i] = join(0.5 * dot(u[i, 0], u[i, 0]), 0)
        W[i, i] = join(0.5 * W[i, i].real, 0)
    for c in range(parts):
        observed = expected = spread(0)
        for i in range(mics):
            for k in range(i + 1):
                observed += dot(model[i, k], R[c, i, k])
                expected += dot(W[i, k], R[c, i, k])
        lanes.observed[t, c] = 2 * observed
        lanes.expected[t, c] = 2 * expected


@kernel
def _respond_bins(
    spectra: np.ndarray, covariances: np.ndarray, powers: np.ndarray, out: Response, lanes: ResponseLanes
) -> None:
    for first in range(0, len(spectra), LANES):
        filled = min(LANES, len(spectra) - first)
        for lane in range(filled):
            load_lane(flat(lanes.spectra), lane, spectra, first + lane)
            load_lane(flat(lanes.covariances), lane, covariances, first + lane)
            load_lane(flat(lanes.powers), lane, powers, first + lane)
        for t in range(lanes.powers.shape[0]):
            respond_subframe(t, lanes)
        for lane in range(filled):
            store_lane(flat(lanes.whitened), lane, out.whitened, first + lane)
            store_lane(flat(lanes.observed), lane, out.observed, first + lane)
            store_lane(flat(lanes.expected), lane, out.expected, first + lane)


def respond(spectra: np.ndarray, covariances: np.ndarray, powers: np.ndarray) -> Response:
    """Apply the inverse of Σ = Σ_c powers_c covariances_c + the last covariance.

    Args:
        spectra: (bins, sub-frames, mics).
        covariances: (bins, parts + 1, mics, mics), Hermitian.
        powers: (bins, sub-frames, parts).
    """
    (_, subframes, mics), parts = spectra.shape, powers.shape[2]
    out = Response(np.empty(spectra.shape, complex), np.empty(powers.shape), np.empty(powers.shape))
    rows = as_rows(np.asarray(spectra, complex)), as_rows(np.asarray(covariances, complex)), as_rows(powers)
    with borrowed(allocate_response, subframes, mics, parts) as lanes:
        _respond_bins(*rows, Response._make(map(as_rows, out)), lanes)
    return out
