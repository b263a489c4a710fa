"""The compiled solver beside SciPy's L-BFGS-B, over one and two threads, and against the core's peak rate."""

import argparse
import os
import re
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import numba
import numpy as np

import scfa
from scfa.compute.arrays import LaneArray
from scfa.compute.lanes import LANES
from scfa.compute.threads import map_chunks, using_threads
from scfa.fitting.start import distinct_ratf, starting_point
from scfa.model.covariance import Factors, adjoint, model_covariance
from scfa.model.problem import pose
from scfa.solver import kernel, reference
from scfa.solver.driver import solve

BINS, FRAMES, MICS, SOURCES, SNAPSHOTS = 512, 16, 4, 3, 20
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma"}


def draw() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return sample covariances of the model at about unit power, the coherence and the distances."""
    random, positions = np.random.default_rng(0), scfa.read_mics(f"circle:{MICS}:0.04").positions
    distances = np.linalg.norm(positions[:, None] - positions, axis=2)
    coherence = scfa.diffuse_coherence(distances, np.linspace(500, 8000, BINS))
    shape = (BINS, MICS, SOURCES)
    ratf = random.uniform(0.7, 1.3, shape) * np.exp(2j * np.pi * random.random(shape))
    ratf[:, 0] = 1
    powers = random.lognormal(size=(BINS, FRAMES, SOURCES + 1)) * ([0.2] * SOURCES + [0.05])
    root = np.linalg.cholesky(model_covariance(Factors(ratf, powers, np.full((BINS, 1), 0.01)), coherence))
    samples = root @ random.normal(0, 0.5**0.5, (BINS, FRAMES, MICS, 2 * SNAPSHOTS)).view(complex)
    return samples @ adjoint(samples) / SNAPSHOTS, coherence, distances


def least_seconds(work: Callable[[], object], repeats: int = 15) -> float:
    """Time the fastest of several runs, after one to warm up."""
    times = []
    for _ in range(repeats + 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times[1:])


@numba.njit(nogil=True)
def _multiply_add(values: LaneArray, rounds: int) -> None:
    a, b, c, d, e, f, g, h = values[0], values[1], values[2], values[3], values[4], values[5], values[6], values[7]
    x = values[8]
    for _ in range(rounds):
        a, b, c, d, e, f, g, h = a * x + x, b * x + x, c * x + x, d * x + x, e * x + x, f * x + x, g * x + x, h * x + x
    values[0] = a + b + c + d + e + f + g + h


def multiply_add_twice(threads: int) -> None:
    """Do two jobs that share nothing, to show how much of a second core the machine really gives."""
    with using_threads(threads):
        map_chunks(lambda _: _multiply_add(LaneArray(9), 10**7), 2, 1)


def flops_per_frame_and_step() -> float:
    """Count the operations that the formulas need. A complex multiply-add is 8, and the active set is one pass."""
    m, r, n, free = MICS, SOURCES, SOURCES + 1, 1 + 2 * (MICS - 1) * SOURCES
    cost = m * (m + 1) / 2 * (8 * r + 6) + 2 * m * r + 4 * m**3 + 4 * m**2
    products = 8 * (2 * m**3 + 3 * m**2 * r)
    own = 4 * r * (r + 1) * m + 8 * m * r + 20 * m**2 + 4 * m * r
    entries = (m - 1) * r
    mixing = entries * (8 * n + 8 * m + 5 * r + 8) + entries * (entries + 1) / 2 * 20
    schur = n**3 / 3 + n**2 * (free + 3) + n * free * (free + 1) + 4 * n * free + free**3 / 3 / FRAMES
    return cost + products + own + mixing + schur


def vector_share() -> float:
    """Return the share of the kernel's floating-point instructions that work on whole vectors."""
    # Code that came from the cache cannot be inspected.
    fresh = numba.njit(_nrt=False, error_model="numpy")(kernel.solve_bins.compiled.py_func)
    fresh.compile(kernel.solve_bins.compiled.signatures[0])
    kinds = re.findall(r"\bv?(?:mul|add|sub|div|fn?m(?:add|sub)\d+)([ps])d\b", fresh.inspect_asm(fresh.signatures[0]))
    return kinds.count("p") / max(len(kinds), 1)


def main() -> None:
    """Print the figures."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-bins", type=int, default=200, help="how many of the bins L-BFGS-B fits")
    parser.add_argument("--time-only", action="store_true", help="print only the seconds on one thread")
    args = parser.parse_args()
    cpsd, coherence, distances = draw()

    def fit(threads: int) -> scfa.Fit:
        return scfa.fit(cpsd, SOURCES, method="rev2", coherence=coherence, distances=distances, threads=threads)

    if args.time_only:
        print(least_seconds(partial(fit, 1), 60))
        return
    problem = pose(cpsd, SOURCES, scfa.Method.named("rev2"), coherence=coherence, distances=distances)
    start = starting_point(problem, distinct_ratf(cpsd, SOURCES, 0))
    bins = np.linspace(0, BINS - 1, args.peer_bins, dtype=int)
    jobs = [partial(job, threads) for job in (fit, multiply_add_twice) for threads in (1, 2)]
    times, costs, peer = [], [], 0.0
    # Taking turns spreads any disturbance of the machine over all.
    for some in np.array_split(bins, 20):
        times.append([least_seconds(job, 1) for job in (*jobs, partial(solve, problem, start))])
        with using_threads(1):
            began = time.perf_counter()
            costs += [reference.solve_bin(problem[f], start[f])[1] for f in some[:, None]]
            peer += (time.perf_counter() - began) / len(bins)
    one, two, loop_one, loop_two, bare = np.mean(times, 0)
    ours = fit(1)
    print(f"scfa.fit: {1e6 * one / BINS:.0f} µs per bin, in {ours.iterations.mean():.1f} steps on average.")
    print(f"L-BFGS-B from the same start: {1e3 * peer:.0f} ms per bin, {peer * BINS / one:.0f} times as long.")
    print(f"Without its checks and its start: {1e6 * bare / BINS:.0f} µs, and {peer * BINS / bare:.0f} times.")
    print(f"Cost as low or lower, to 1e-6: {100 * np.mean(ours.cost[bins] <= np.add(costs, 1e-6)):.1f} % of bins.")
    print(f"Two threads are {one / two:.2f} times as fast as one. For a bare loop: {loop_one / loop_two:.2f}.")

    values, rounds = LaneArray(9), 10**7
    values.numbers[:] = 0.5
    peak = 16 * LANES * rounds / least_seconds(lambda: _multiply_add(values, rounds), 5)
    rate = flops_per_frame_and_step() * FRAMES * ours.iterations.sum() / one
    print(
        f"{rate / 1e9:.1f} GFlop/s of useful work, {100 * rate / peak:.0f} % of the measured peak of {peak / 1e9:.1f}."
    )
    print(f"{100 * vector_share():.1f} % of the kernel's arithmetic instructions work on vectors.")
    command = [sys.executable, __file__, "--time-only"]
    wide, narrow = (float(subprocess.check_output(command, env=os.environ | extra)) for extra in ({}, AVX2))
    print(f"AVX2 alone: {narrow / wide:.2f} times as long.")


if __name__ == "__main__":
    main()
