"""The paper's online scheme (Section VI-C): the segment slides by one frame, and each fit starts from the last."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from scfa.compute.threads import map_chunks
from scfa.fitting.start import eigenvector_ratf, starting_point
from scfa.methods import tuning
from scfa.model.covariance import Factors, diagonal
from scfa.model.problem import Problem
from scfa.solver.driver import bins_per_solve, solve


class OnlineFit:
    """Fits each run of `frames` consecutive frames, as the frames arrive.

    Args:
        pose_segment: Poses the problem, given some bins' (bins, frames, mics, mics) covariances and their slice.
        sources: How many to fit.
        frames: In a segment.
        reference: The reference microphone.
        seed: For the uniform draws that each new frame starts from.
    """

    def __init__(
        self,
        pose_segment: Callable[[np.ndarray, slice], Problem],
        sources: int,
        frames: int,
        reference: int = 0,
        seed: int = 0,
    ) -> None:
        self._pose = pose_segment
        self._sources = sources
        self._frames = frames
        self._reference = reference
        self._random = np.random.default_rng(seed)
        self._recent: np.ndarray | None = None
        self._last: Factors | None = None

    def extend(self, cpsd: np.ndarray) -> list[Factors]:
        """Take more frames, (bins, frames, mics, mics), and return the fit of each segment that ends on one of them."""
        cpsd = cpsd if self._recent is None else np.concatenate([self._recent, cpsd], axis=1)
        count = max(cpsd.shape[1] - self._frames + 1, 0)
        draws = self._random.random((count, len(cpsd), self._sources + 1))

        def slide(bins: slice) -> list[Factors]:
            fits = []
            last = None if self._last is None else self._last[bins]
            for first in range(count):
                problem = self._pose(cpsd[bins, first : first + self._frames], bins)
                last = self._fit(problem, None if last is None else self._shifted(last, problem, draws[first, bins]))
                fits.append(last)
            return fits

        runs = map_chunks(slide, len(cpsd), bins_per_solve(len(cpsd)))
        fits = [Factors.join(list(parts)) for parts in zip(*runs, strict=True)]
        self._recent = cpsd[:, count:]
        self._last = fits[-1] if fits else self._last
        return fits

    def _shifted(self, last: Factors, problem: Problem, draws: np.ndarray) -> Factors:
        """Keep the overlapping frames, and draw the new one within its box. Without a box, S_ρρ is the limit."""
        level = (
            diagonal(problem.cpsd[:, -1])[:, self._reference] if problem.sum_caps is None else problem.sum_caps[:, -1]
        )
        upper = np.minimum(problem.upper.powers[:, -1], level[:, None])
        new = upper * draws[:, : upper.shape[1]]
        return replace(last, powers=np.concatenate([last.powers[:, 1:], new[:, None]], axis=1))

    def _fit(self, problem: Problem, start: Factors | None) -> Factors:
        """Solve from a warm start or, if there is none, from the eigenvectors of the mean covariance."""
        if start is None:
            start = starting_point(problem, eigenvector_ratf(problem.cpsd, self._sources, self._reference))
            return solve(problem, start, tolerance=tuning.ONLINE_TOLERANCE).factors
        solution = solve(problem, start, max_steps=tuning.ONLINE_STEPS, tolerance=tuning.ONLINE_TOLERANCE)
        # A warm start can make the new frame's Σ singular, or indefinite if PSDs may be negative. Such bins start cold.
        if (lost := ~np.isfinite(solution.cost)).any():
            fresh = self._fit(problem[lost], None)
            for name in "ratf", "powers", "noise":
                getattr(solution.factors, name)[lost] = getattr(fresh, name)
        return solution.factors
