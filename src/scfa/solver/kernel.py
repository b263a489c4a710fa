"""The solver's outer loop. A lane whose bin has finished takes the next bin, so that no lane idles."""

from typing import Any, NamedTuple

import numpy as np

from scfa.compute.arrays import LaneArray, flat, load_lane, numbers, store_lane
from scfa.compute.compiler import inner, kernel
from scfa.compute.lanes import LANES, Lanes, any_lane, spread, where
from scfa.solver import tuning
from scfa.solver.cost import evaluate
from scfa.solver.derivatives import differentiate
from scfa.solver.step import propose
from scfa.solver.workspace import Layout, Point, Segment, Sizes, Workspace

# The rows of the state of each lane, and the columns of the outcome of each bin. STEPS is −1 in a lane just filled.
COST, STEPS, CONVERGED, DAMPING, BIN = range(5)


class Unknowns(NamedTuple):
    """For each bin, the starting point on the way in and the solution on the way out."""

    shared: np.ndarray  # (bins, shared)
    powers: np.ndarray  # (bins, frames * powers)
    outcome: np.ndarray  # (bins, 4): cost, steps, converged, damping


@inner
def _load(given: Segment, unknowns: Unknowns, index: int, segment: Segment, point: Point, lane: int) -> None:
    load_lane(flat(segment.cpsd), lane, given.cpsd, index)
    load_lane(flat(segment.weights), lane, given.weights, index)
    load_lane(flat(segment.coherence), lane, given.coherence, index)
    load_lane(flat(segment.background), lane, given.background, index)
    load_lane(flat(segment.shared_bounds), lane, given.shared_bounds, index)
    load_lane(flat(segment.power_bounds), lane, given.power_bounds, index)
    load_lane(segment.sum_weights, lane, given.sum_weights, index)
    load_lane(segment.sum_caps, lane, given.sum_caps, index)
    load_lane(point.shared, lane, unknowns.shared, index)
    load_lane(flat(point.powers), lane, unknowns.powers, index)


@inner
def _keep_better(accepted: Lanes, point: Point, trial: Point) -> None:
    """Put the old point back into the lanes of `trial` whose step was refused."""
    if any_lane(~accepted):
        for old, new in (
            (point.shared, trial.shared),
            (flat(point.powers), flat(trial.powers)),
            (flat(point.matrices), flat(trial.matrices)),
        ):
            for k in range(old.shape[0]):
                new[k] = where(accepted, new[k], old[k])


@inner
def _judge(sizes: Sizes, cost: Lanes, slope: Lanes, tolerance: float, state: LaneArray) -> Lanes:
    """Accept a step that lowers the cost, adapt the damping to how well it did, and notice convergence."""
    fresh, fall, damping = state[STEPS] < 0, state[COST] - cost, state[DAMPING]
    accepted = fresh | (fall > 0)
    # A full step on an exact quadratic falls by half of what its slope predicts.
    gain = 2 * fall / slope
    adapted = where(gain > 0.75, damping * 0.2, where(gain > 0.3, damping, damping * 3))
    adapted = where(accepted, adapted, max(damping * 8, tuning.DAMPING_AFTER_REFUSAL))
    small = tolerance * (spread(sizes.frames) if sizes.likelihood else cost + tuning.EXACT_COST)
    settled = ((abs(fall) <= small) & (abs(slope) <= 4 * small) & (damping <= 1)) | (adapted > tuning.MOST_DAMPING)
    state[COST] = where(accepted, cost, state[COST])
    state[CONVERGED] = where(settled & ~fresh, 1, 0)
    state[DAMPING] = where(fresh, damping, max(adapted, tuning.LEAST_DAMPING))
    state[STEPS] += 1
    return accepted


@kernel
def solve_bins(
    sizes: Sizes,
    layout: Layout,
    given: Segment,
    unknowns: Unknowns,
    max_steps: int,
    tolerance: float,
    space: Workspace,
    state: LaneArray,
) -> None:
    """Fit every bin in place. `state` is (5,), with −1 for the bin of every lane."""
    point, trial, lanes = space.current, space.trial, numbers(state)
    # With a plain 0, what takes it would be compiled twice.
    waiting: Any = np.int64(0)
    slope = spread(1)
    while True:
        for lane in range(LANES):
            index = int(lanes[BIN * LANES + lane])
            if index >= 0 and (lanes[CONVERGED * LANES + lane] > 0 or lanes[STEPS * LANES + lane] >= max_steps):
                store_lane(point.shared, lane, unknowns.shared, index)
                store_lane(flat(point.powers), lane, unknowns.powers, index)
                store_lane(state, lane, unknowns.outcome, index)
                lanes[BIN * LANES + lane] = -1
        if any_lane(state[BIN] >= 0):
            differentiate(sizes, layout, space.segment, point, space.products, space.derivatives)
            slope = propose(sizes, layout, space.segment, point, space.derivatives, state[DAMPING], space.step, trial)
        for lane in range(LANES):
            if lanes[BIN * LANES + lane] < 0 and waiting < unknowns.shared.shape[0]:
                _load(given, unknowns, waiting, space.segment, trial, lane)
                # What is held is never written, so both points need it.
                load_lane(point.shared, lane, unknowns.shared, waiting)
                load_lane(flat(point.powers), lane, unknowns.powers, waiting)
                load_lane(state, lane, unknowns.outcome, waiting)
                lanes[BIN * LANES + lane] = waiting
                waiting += 1
        if not any_lane(state[BIN] >= 0):
            return
        cost = evaluate(sizes, layout, space.segment, trial, space.products)
        _keep_better(_judge(sizes, cost, slope, tolerance, state), point, trial)
        point, trial = trial, point


@kernel
def differentiate_bins(sizes: Sizes, layout: Layout, given: Segment, unknowns: Unknowns, space: Workspace) -> None:
    """Leave the derivatives of up to `LANES` bins in the workspace."""
    for lane in range(unknowns.shared.shape[0]):
        _load(given, unknowns, lane, space.segment, space.current, lane)
    evaluate(sizes, layout, space.segment, space.current, space.products)
    differentiate(sizes, layout, space.segment, space.current, space.products, space.derivatives)
