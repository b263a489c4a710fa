"""The solver's memory: one bin's problem, iterates and derivatives in each lane.

The unknowns form two groups. The *shared* ones are the noise PSDs (one, or one for each microphone), then the real
and imaginary parts of A, row by row, with the rows that are held last. Each frame's *powers* are the source PSDs, then
the late PSD if the model has one.
"""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.compiler import inner

Array = TypeVar("Array", LaneArray, np.ndarray)


class Sizes(NamedTuple):
    """The form of a problem. The kernel is compiled once for all of them."""

    frames: int
    mics: int
    sources: int
    powers: int  # per frame
    noises: int
    free_rows: int  # of A
    free: int  # shared unknowns that may move
    capped: bool  # whether a sum of PSDs is constrained
    likelihood: bool  # ML, or else least squares with given weights


class Layout(NamedTuple):
    """Where the unknowns are, in every bin alike.

    The frames form runs in which the same sources may have power. The others take no part in those frames' sums, so
    the time follows how many sound at once, and not how many there are.
    """

    rows: np.ndarray  # (mics,): the rows of A, in the order of the shared unknowns
    starts: np.ndarray  # (runs + 1,): each run's first frame, and then the number of frames
    counts: np.ndarray  # (runs,): its sources
    powers: np.ndarray  # (runs, powers): which of a frame's powers are theirs, and then γ's
    shared: np.ndarray  # (runs, free): which of the shared unknowns are the noise PSDs and their free entries of A


class Run(NamedTuple):
    """One run of a `Layout`. Its frames' derivatives and steps are for its own unknowns alone, in this order."""

    first: int
    stop: int
    sources: int
    powers: int
    free: int
    own_powers: np.ndarray
    own_shared: np.ndarray


@inner
def run_of(sizes: Sizes, layout: Layout, index: int) -> Run:
    """Read one run."""
    sources = layout.counts[index]
    powers, free = sources + sizes.powers - sizes.sources, sizes.noises + 2 * sizes.free_rows * sources
    first, stop = layout.starts[index], layout.starts[index + 1]
    return Run(first, stop, sources, powers, free, layout.powers[index], layout.shared[index])


@inner
def first_row(sizes: Sizes, run: Run, t: int) -> int:
    """Return where a frame's rows begin in the cross block. Those of a run lie together."""
    return run.first * (sizes.powers + sizes.capped) + (t - run.first) * (run.powers + sizes.capped)


def lay_out(sizes: Sizes, rows: np.ndarray, active: np.ndarray) -> Layout:
    """Find the runs, given the (frames, sources) that may have power."""
    starts = np.flatnonzero(np.r_[True, (active[1:] != active[:-1]).any(1), True])
    active = active[starts[:-1]]

    def in_use_first(*marks: np.ndarray) -> np.ndarray:
        return np.argsort(~np.hstack(marks), axis=1, kind="stable")

    late, noises = (np.ones((len(active), count), bool) for count in (sizes.powers - sizes.sources, sizes.noises))
    entries = np.tile(active.repeat(2, axis=1), sizes.free_rows)
    return Layout(rows, starts, active.sum(1), in_use_first(active, late), in_use_first(noises, entries))


class Segment(NamedTuple, Generic[Array]):
    """What is given. Each field is (bins, numbers) on the way in, and a `LaneArray` inside."""

    cpsd: Array  # S: (frames, mics, mics)
    weights: Array  # W of LS and GLS: (frames, mics, mics)
    coherence: Array  # Φ: (mics, mics)
    background: Array  # a known, steady part of Σ: (mics, mics)
    shared_bounds: Array  # (2, shared): lower, upper
    power_bounds: Array  # (2, frames, powers)
    sum_weights: Array  # (powers + noises,)
    sum_caps: Array  # (frames,)


class Point(NamedTuple):
    """One iterate."""

    shared: LaneArray  # (shared,)
    powers: LaneArray  # (frames, powers)
    matrices: LaneArray  # what the cost leaves for the derivatives, Σ⁻¹ for ML and else W (Σ − S): (frames, mics, mics)


class Derivatives(NamedTuple):
    """The gradient and the arrowhead information matrix. Square blocks hold their lower triangle.

    A frame's blocks have a last row for the multiplier of its sum constraint, if there is one.
    """

    shared_gradient: LaneArray  # (free,)
    shared_block: LaneArray  # (free, free)
    power_gradient: LaneArray  # (frames, local)
    power_block: LaneArray  # (frames, local, local)
    cross_block: LaneArray  # (frames * local, free): see `first_row`


class Products(NamedTuple):
    """Matrices of the frame at hand."""

    mixing: LaneArray  # A: (mics, sources)
    model: LaneArray  # Σ and its factors
    weighted_mixing: LaneArray  # B = W A
    gram: LaneArray  # C = Aᴴ W A: (sources, sources)
    weighted_residual: LaneArray  # W (Σ − S)
    weighted_coherence: LaneArray  # W Φ
    mixing_gradient: LaneArray  # G A
    late_mixing: LaneArray  # W Φ W A


class BoxProblem(NamedTuple):
    """Room to minimise a quadratic within bounds."""

    bounds: LaneArray  # (2, size), on the step
    side: LaneArray  # (size,): −1 or 1 where the step is pinned to a bound, else 0


class Step(NamedTuple):
    """Room to work out one step."""

    shared: LaneArray  # (free,)
    powers: LaneArray  # (frames, local): the step that the powers would take alone
    response: LaneArray  # (frames * local, free): Lᵀ times how it falls with the shared step
    changes: LaneArray  # (local,): by how much it does so in the frame at hand
    shared_factors: LaneArray  # (free, free): L below the diagonal, and 1/D on it
    power_factors: LaneArray  # (frames, local, local), likewise
    reduced_gradient: LaneArray  # (free,)
    shared_box: BoxProblem
    power_box: BoxProblem


class Workspace(NamedTuple):
    """Everything that the kernel works on."""

    segment: Segment
    current: Point
    trial: Point
    derivatives: Derivatives
    products: Products
    step: Step


def allocate(sizes: Sizes) -> Workspace:
    """Make a workspace for problems of these sizes."""
    frames, mics, sources, powers, noises, _, free, capped, likelihood = sizes
    shared, local = noises + 2 * mics * sources, powers + capped

    def matrices(*count: int, columns: int = mics) -> LaneArray:
        return LaneArray(*count, mics, columns, complex=True)

    def point() -> Point:
        return Point(LaneArray(shared), LaneArray(frames, powers), matrices(frames))

    def box(size: int) -> BoxProblem:
        return BoxProblem(LaneArray(2, size), LaneArray(size))

    return Workspace(
        Segment(
            cpsd=matrices(frames),
            weights=matrices(0 if likelihood else frames),
            coherence=matrices(),
            background=matrices(),
            shared_bounds=LaneArray(2, shared),
            power_bounds=LaneArray(2, frames, powers),
            sum_weights=LaneArray(powers + noises),
            sum_caps=LaneArray(frames),
        ),
        point(),
        point(),
        Derivatives(
            shared_gradient=LaneArray(free),
            shared_block=LaneArray(free, free),
            power_gradient=LaneArray(frames, local),
            power_block=LaneArray(frames, local, local),
            cross_block=LaneArray(frames * local, free),
        ),
        Products(
            mixing=matrices(columns=sources),
            model=matrices(),
            weighted_mixing=matrices(columns=sources),
            gram=LaneArray(sources, sources, complex=True),
            weighted_residual=matrices(),
            weighted_coherence=matrices(),
            mixing_gradient=matrices(columns=sources),
            late_mixing=matrices(columns=sources),
        ),
        Step(
            shared=LaneArray(free),
            powers=LaneArray(frames, local),
            response=LaneArray(frames * local, free),
            changes=LaneArray(local),
            shared_factors=LaneArray(free, free),
            power_factors=LaneArray(frames, local, local),
            reduced_gradient=LaneArray(free),
            shared_box=box(free),
            power_box=box(local),
        ),
    )
