"""Why some jobs have two mechanisms: time each one on its own work, and the other one on that same work."""

import timeit
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

import scfa
from scfa.compute.threads import using_threads
from scfa.filters.lowrank import LowRankFilter
from scfa.filters.response import respond
from scfa.filters.wiener import SpatialModel
from scfa.fitting.mixture import fit_mixture, in_bands
from scfa.fitting.start import starting_point
from scfa.methods.live import tuning as live_tuning
from scfa.methods.live.segment import LiveSegment
from scfa.model.covariance import Factors
from scfa.model.problem import Problem, pose
from scfa.scene.directions import search_grid
from scfa.scene.spatial.steering import Steering, SteeringEstimator
from scfa.scene.tracking import tuning as tracking_tuning
from scfa.scene.tracking.buffer import SubframeBuffer
from scfa.scene.tracking.window import PlaneWaves, classify
from scfa.scene.tuning import REFINING_STEPS
from scfa.solver.driver import solve
from scfa.spectra.covariances import sample_covariances

RATE, MICS, SOURCES = 16000, 8, 2
POSITIONS = scfa.read_mics(f"circle:{MICS}:0.05").positions
# The work, the mechanism that does it, and the other mechanism.
Case = tuple[str, Callable[[], object], Callable[[], object]]


def normal(*shape: int) -> np.ndarray:
    """Return complex noise. None of the timed code branches on the sound."""
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def model_of(bins: int) -> SpatialModel:
    """Return a model with random RATFs."""
    return SpatialModel.of(Factors(normal(bins, MICS, SOURCES), np.ones((bins, 1, 3)), np.ones((bins, 1))), None)


def posed(spectra: np.ndarray, model: SpatialModel) -> tuple[Problem, Factors]:
    """Pose the solver's problem with one sub-frame in each frame, and start it."""
    problem = pose(sample_covariances(spectra, 1), SOURCES, scfa.Method(common_noise=True), coherence=model.coherence)
    return problem, problem.project(starting_point(problem, model.ratf))


def filter_cases() -> Iterator[Case]:
    """Take two steps of the PSDs and apply the filter, as for a piece of a file and for a live hop."""
    model = model_of(128)

    def low_rank(spectra: np.ndarray) -> None:
        wiener, powers = LowRankFilter(spectra, model), np.ones((len(spectra), SOURCES + 1, spectra.shape[1]))
        wiener.images(wiener.step(wiener.step(powers)), np.arange(SOURCES), [0])

    def full(spectra: np.ndarray) -> None:
        for _ in range(3):
            respond(spectra, model.covariances, np.ones((*spectra.shape[:2], SOURCES + 1)))

    piece, hop = normal(128, 470, MICS), normal(128, 1, MICS)
    yield "Filter a piece | `lowrank` | `response`", lambda: low_rank(piece), lambda: full(piece)
    yield "Filter a live hop | `response` | `lowrank`", lambda: full(hop), lambda: low_rank(hop)
    problem, start = posed(piece, model)
    held = problem.holding(replace(start, powers=np.full_like(start.powers, np.nan)))
    name = "Refit a piece's PSDs | `lowrank` | The solver"
    yield name, lambda: low_rank(piece), lambda: solve(held, start, max_steps=2)


def live_fit_case() -> Case:
    """Take one step of the RATFs and the PSDs on a live segment."""
    freqs = np.linspace(0, RATE / 2, 1025)
    segment, model = LiveSegment(freqs, MICS, None), model_of(len(freqs))
    segment.set_columns([], model.ratf.swapaxes(1, 2))
    spectra = normal(len(freqs), live_tuning.SUBFRAMES, MICS)
    for spectrum in map(np.ascontiguousarray, spectra.swapaxes(0, 1)):
        segment.infer(spectrum, 0 * spectrum, 1.0, np.zeros(MICS, bool))
        segment.add(spectrum, 0 * spectrum, 0.0)
    problem, start = posed(spectra, model)
    return (
        "A step of the live fit | `scoring` | The solver",
        lambda: [list(segment.fit(block)) for block in range(segment.bands.blocks)],
        lambda: solve(problem, start, max_steps=1),
    )


def tracker_cases() -> Iterator[Case]:
    """Classify a new window of the tracker, and search the grid in it."""
    buffer, grid = SubframeBuffer(RATE, MICS, POSITIONS), search_grid(POSITIONS)
    buffer.add(normal(MICS, 2 * RATE).real)
    steering, planes = Steering.plane(grid.delays, grid.azimuths)[[0, 40]], PlaneWaves(grid, buffer.layout)
    window = buffer.window(tracking_tuning.WINDOW)
    weights = classify(window, steering).posteriors

    def mixture() -> None:
        new = replace(window)
        covariances = np.tile(np.eye(MICS), (len(new.freqs), SOURCES + 1, 1, 1))
        fit_mixture(new.products, new.weights, covariances, in_bands(weights).mean(1), REFINING_STEPS)

    yield "Classify a live window | `classify` | `fit_mixture`", lambda: classify(replace(window), steering), mixture
    yield (
        "Search the grid in a live window | `PlaneWaves` | `SteeringEstimator`",
        lambda: planes.nearest(replace(window), weights),
        lambda: SteeringEstimator(replace(window), grid).find(weights),
    )


def main() -> None:
    """Print the table."""
    print("| Work | Done by | The other | Takes so many times as long |")
    with using_threads(1):
        for name, *jobs in [*filter_cases(), live_fit_case(), *tracker_cases()]:
            own, other = np.min([[timeit.timeit(job, number=1) for job in jobs] for _ in range(7)], 0)
            print(f"| {name} | {other / own:.1f} |", flush=True)


if __name__ == "__main__":
    main()
