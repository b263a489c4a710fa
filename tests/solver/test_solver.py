from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from synthetic import draw

from scfa.fitting.start import distinct_ratf, starting_point
from scfa.model.covariance import Factors, objective_weights
from scfa.model.methods import METHODS
from scfa.model.problem import pose
from scfa.solver import reference
from scfa.solver.driver import information, solve

OBJECTIVES = ["ml", "ls", "gls"]


def posed(method, objective, **sizes):
    data = draw(snapshots=30, **sizes)
    sources = data.truth.sources
    problem = pose(data.cpsd, sources, METHODS[method], objective, coherence=data.coherence, distances=data.distances)
    return problem, problem.project(starting_point(problem, distinct_ratf(data.cpsd, sources, 0)))


def differences(function, vector, step=1e-6):
    return np.array([(function(vector + e) - function(vector - e)) / (2 * step) for e in step * np.eye(len(vector))])


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize(("method", "mics", "sources"), [("rev", 3, 2), ("rev2", 4, 3), ("no-rev", 2, 1)])
def test_derivatives_match_finite_differences(objective, method, mics, sources):
    problem, point = posed(method, objective, bins=1, frames=3, mics=mics, sources=sources)
    problem = replace(problem, background=0.02 * np.eye(mics)[None] + 0.01)
    vector, info = reference.pack(point), information(problem, point)

    numeric = differences(lambda x: reference.cost_and_gradient(x, problem)[0], vector)
    for gradient in (
        reference.cost_and_gradient(vector, problem)[1],
        np.r_[info.shared_gradient[0], info.power_gradient.ravel()],
    ):
        np.testing.assert_allclose(gradient, numeric, rtol=1e-5, atol=1e-6 * abs(numeric).max())

    weights = objective_weights(objective, reference.predict(vector, problem), problem.cpsd[0])
    slopes = weights @ differences(lambda x: reference.predict(x, problem), vector)
    expected = np.einsum("atij,btji->ab", slopes, slopes).real
    cross = info.cross_block.reshape(-1, info.cross_block.shape[-1])
    formed = np.block([[info.shared_block[0], cross.T], [cross, block_diag(*info.power_block[0])]])
    np.testing.assert_allclose(formed, expected, rtol=1e-6, atol=1e-8 * abs(expected).max())


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", METHODS)
def test_the_reference_solver_finds_nothing_better(method, objective):
    problem, start = posed(method, objective, bins=2, frames=5)
    solution = solve(problem, start)
    assert solution.converged.all()
    for f in np.arange(2)[:, None]:
        own_cost = reference.cost_and_gradient(reference.pack(solution.factors[f]), problem[f])[0]
        assert solution.cost[f] == pytest.approx(own_cost, abs=1e-8)
        for begin in start[f], solution.factors[f]:
            assert own_cost <= reference.solve_bin(problem[f], begin, maxiter=300)[1] + 1e-5


@pytest.mark.parametrize("objective", OBJECTIVES)
@pytest.mark.parametrize("method", ["rev", "rev1", "no-rev1"])
def test_leaving_silent_sources_out_of_a_frame_changes_no_step(method, objective):
    problem, start = posed(method, objective, bins=11, frames=9, sources=3)
    active = np.array([[1, 1, 0, 0, 0, 1, 1, 1, 1], [0, 0, 0, 1, 1, 1, 1, 0, 0], [1, 1, 0, 0, 1, 1, 1, 1, 1]], bool).T
    sparse = problem.with_active(active)
    # One more bin, in which all may have power, makes the solver keep them in every frame.
    more = np.r_[:11, 0]
    dense = replace(sparse[more], upper=Factors.join([sparse.upper, problem.upper[:1]]))
    ours, theirs = solve(sparse, start, max_steps=4), solve(dense, start[more], max_steps=4).factors[:11]
    assert not ours.factors.source_powers[:, ~active].any()
    np.testing.assert_allclose(ours.factors.powers, theirs.powers, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(ours.factors.ratf, theirs.ratf, rtol=1e-6)


def test_a_bin_does_not_depend_on_its_lane_or_its_neighbours():
    problem, start = posed("rev1", "ml", bins=21)
    together, order = solve(problem, start), np.random.default_rng(0).permutation(21)[:13]
    shuffled = solve(problem[order], start[order])
    np.testing.assert_array_equal(shuffled.factors.ratf, together.factors.ratf[order])
    np.testing.assert_array_equal(shuffled.steps, together.steps[order])


def test_no_step_raises_the_cost():
    problem, start = posed("rev1", "ml", sources=3)
    costs = np.array([solve(problem, start, max_steps=steps).cost for steps in range(10)])
    assert (np.diff(costs, axis=0) <= 0).all()
    assert (costs[-1] < costs[0] - 1).all()
