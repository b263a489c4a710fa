"""Steps of the fit on single sub-frames, cheap enough for a live signal. The arrays stay in the layout of `Bands`.

Each PSD is multiplied by uᴴ R u / tr(W R), where W = Σ⁻¹, u = W y and R is its spatial covariance. Each source's
transfer function a takes a step of Fisher scoring on its own: the blocks of the information that join two sources are
small while few time-frequency bins hold both. The gradient is Σ p (u uᴴ − W) a, and the information Σ p² (aᴴ W a) W.

Files have two other fits, and neither can serve here. The solver keeps the blocks that join the sources, so it solves a
system of O(J³ M³) for J sources and M microphones, in place of J systems of O(M³), and it has no prior on a.
`refit_powers` takes the same step of the PSDs, but holds a and never forms W.
"""

from typing import NamedTuple

from scfa.compute.arrays import LaneArray, flat
from scfa.compute.compiler import inner, kernel
from scfa.compute.lanes import conj, join, spread
from scfa.compute.linalg import factor_hermitian, invert_factored
from scfa.compute.numerics import TINY_UNSCALED
from scfa.filters.response import ResponseLanes, respond_subframe


class Subframes(NamedTuple):
    """The spectra and the PSDs of some sub-frames. The parts of the model are the sources and then γ."""

    spectra: LaneArray  # (runs, sub-frames, mics, 1)
    bounds: LaneArray  # what is added to every PSD before a step, and the least γ: (runs, sub-frames, 2)
    powers: LaneArray  # (runs, sub-frames, parts)
    stepped: LaneArray  # the same after a step, before they are smoothed
    shares: LaneArray  # the parts' mean shares of the power in each band: (blocks, sub-frames, parts)
    targets: LaneArray  # the shares that a bin's are moved towards before a step, likewise

    @staticmethod
    def allocate(runs: int, blocks: int, subframes: int, mics: int, parts: int) -> "Subframes":
        """Return zeros."""
        sizes = (runs, runs, blocks, blocks)
        spectra = LaneArray(runs, subframes, mics, 1, complex=True)
        return Subframes(spectra, LaneArray(runs, subframes, 2), *(LaneArray(size, subframes, parts) for size in sizes))


class Model(NamedTuple):
    """The parameters that hold for all sub-frames, and the sums over the sub-frames that one step needs."""

    covariances: LaneArray  # those of a `SpatialModel`: (runs, parts + 1, mics, mics)
    transfer: LaneArray  # (runs, sources, mics)
    offset: LaneArray  # the mean of its Gaussian prior, less itself
    precision: LaneArray  # the prior's: (runs, mics, mics)
    gradient: LaneArray  # (sources, mics)
    information: LaneArray  # its lower triangle: (sources, mics, mics)
    inverses: LaneArray  # Σ p W, likewise

    @staticmethod
    def allocate(runs: int, mics: int, sources: int) -> "Model":
        """Return zeros."""
        vectors, matrices = (runs, sources, mics), (sources, mics, mics)
        shapes = [(runs, sources + 2, mics, mics), vectors, vectors, (runs, mics, mics)]
        return Model(*(LaneArray(*shape, complex=True) for shape in [*shapes, (sources, mics), matrices, matrices]))


class Step(NamedTuple):
    """The runs that a kernel works on, and the settings of its step."""

    first: int  # run
    stop: int
    width: int  # the runs in a block
    subframes: int
    tie: float  # how far a bin's shares are moved towards the targets
    least_late: float  # γ's least share of a bin's power
    learns: bool  # whether the transfer functions take a step too


@inner
def _add_subframe(t: int, response: ResponseLanes, transfer: LaneArray, model: Model) -> None:
    """Add sub-frame `t` to each source's sums: p u uᴴ a to the gradient, p W to `inverses`, and the information."""
    u, W = response.whitened[t], response.inverse
    sources, mics = transfer.shape
    for j in range(sources):
        gradient, inverses, information = model.gradient[j], model.inverses[j], model.information[j]
        psd, along = response.powers[t, j], join(0, 0)
        weight = psd * psd * response.expected[t, j]
        for i in range(mics):
            along += conj(u[i, 0]) * transfer[j, i]
        along *= psd
        for i in range(mics):
            gradient[i] += u[i, 0] * along
            for k in range(i + 1):
                entry = W[i, k]
                inverses[i, k] += entry * psd
                information[i, k] += entry * weight


@inner
def _score(run: int, j: int, inverse: LaneArray, model: Model) -> None:
    """Complete the gradient and the information of source `j`, add the prior's, and take the step in place."""
    a, precision = model.transfer[run, j], model.precision[run]
    gradient, information, inverses = model.gradient[j], model.information[j], model.inverses[j]
    mics = a.shape[0]
    for i in range(mics):
        # The diagonals are halved, so each counts in both triangles.
        information[i, i] += information[i, i]
        for k in range(i + 1):
            gradient[i] -= inverses[i, k] * a[k]
            gradient[k] -= conj(inverses[i, k]) * a[i]
            information[i, k] += precision[i, k]
        for k in range(mics):
            gradient[i] += precision[i, k] * model.offset[run, j, k]
    factor_hermitian(information)
    invert_factored(information, inverse)
    for i in range(mics):
        for k in range(mics):
            a[i] += inverse[i, k] * gradient[k]


@kernel
def take_step(step: Step, data: Subframes, model: Model, scratch: ResponseLanes, whitened: LaneArray) -> None:
    """Fill in `stepped` for some runs. `powers` are left as the step used them.

    `whitened` is (runs, 1, mics, 1), and gets the first sub-frame's u. `scratch` has room for all the sub-frames.
    """
    parts = data.powers.shape[2]
    for run in range(step.first, step.stop):
        powers, stepped, targets = data.powers[run], data.stepped[run], data.targets[run // step.width]
        response = ResponseLanes(
            data.spectra[run],
            model.covariances[run],
            powers,
            scratch.whitened,
            scratch.observed,
            scratch.expected,
            scratch.model,
            scratch.inverse,
        )
        for sums in (flat(model.gradient), flat(model.information), flat(model.inverses)):
            for k in range(sums.shape[0] * step.learns):
                sums[k] = spread(0)
        for t in range(step.subframes):
            total = spread(0)
            for c in range(parts):
                total += powers[t, c]
            for c in range(parts):
                powers[t, c] = (1 - step.tie) * powers[t, c] + step.tie * total * targets[t, c] + data.bounds[run, t, 0]
            powers[t, parts - 1] += step.least_late * total
            respond_subframe(t, response)
            for c in range(parts):
                stepped[t, c] = powers[t, c] * abs(response.observed[t, c] / response.expected[t, c])
            if step.learns:
                _add_subframe(t, response, model.transfer[run], model)
        for j in range((parts - 1) * step.learns):
            _score(run, j, response.inverse, model)
        for i in range(whitened.shape[2]):
            whitened[run, 0, i, 0] = response.whitened[0, i, 0]


@kernel
def smooth_powers(step: Step, data: Subframes) -> None:
    """Set `powers` to `stepped`, smoothed by [1, 2, 1] / 4 over bins and over sub-frames, for whole blocks.

    This also keeps γ above its bound, and finds each band's `shares`.
    """
    parts, last = data.powers.shape[2], step.subframes - 1
    for run in range(step.first, step.stop):
        place, powers, shares = run % step.width, data.powers[run], data.shares[run // step.width]
        below, here = data.stepped[run - (place > 0)], data.stepped[run]
        above = data.stepped[run + (place < step.width - 1)]
        for c in range(parts):
            before = now = below[0, c] + 2 * here[0, c] + above[0, c]
            for t in range(step.subframes):
                later = min(t + 1, last)
                after = below[later, c] + 2 * here[later, c] + above[later, c]
                powers[t, c] = (before + 2 * now + after) * (1 / 16)
                before, now = now, after
        for t in range(step.subframes):
            powers[t, parts - 1] = max(powers[t, parts - 1], data.bounds[run, t, 1])
            total = spread(TINY_UNSCALED)
            for c in range(parts):
                total += powers[t, c]
            weight = 1 / (step.width * total)
            for c in range(parts):
                shares[t, c] = powers[t, c] * weight + (shares[t, c] if place else spread(0))
