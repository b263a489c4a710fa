"""Fit one segment of a recording, so that each source is the same one in every bin."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, power
from scfa.compute.threads import map_chunks
from scfa.fitting import tuning
from scfa.fitting.alignment import align, best_order, power_shares, similarity
from scfa.fitting.start import distinct_ratf, neighbours_shares, restart, starting_point
from scfa.model.covariance import Factors, Objective, mean_diagonal, model_covariance
from scfa.model.problem import Problem
from scfa.solver.driver import solve
from scfa.spectra.covariances import sample_covariances


def bins_per_task(spectra: np.ndarray) -> int:
    """Return how many bins to work on at once, so that their covariances stay in the cache."""
    _, subframes, mics = spectra.shape
    return int(np.clip(tuning.NUMBERS_PER_TASK // (subframes * mics**2) // 8 * 8, 8, 128))


def normalise(spectra: np.ndarray) -> np.ndarray:
    """Scale each bin to unit power in place, and return the (bins,) power that it had. An empty band stays small."""
    level = np.einsum("fkm,fkm->f", spectra.view(spectra.real.dtype), spectra.view(spectra.real.dtype)).astype(float)
    level = np.maximum(level, NEGLIGIBLE * level.max() + TINY) / spectra[0].size
    spectra *= (level**-0.5).astype(spectra.real.dtype)[:, None, None]
    return level


def fit_ready_covariances(spectra: np.ndarray, per_frame: int, objective: Objective) -> np.ndarray:
    """Return the sample covariances of normalised spectra, positive definite however few the sub-frames are."""
    cpsd = sample_covariances(spectra, per_frame)
    # GLS inverts them, and would otherwise fit little but their null space.
    is_singular = objective == "gls" and per_frame < tuning.GLS_LEAST_SUBFRAMES * cpsd.shape[2]
    loading = tuning.GLS_LOADING * mean_diagonal(cpsd)[..., None] if is_singular else 0
    np.einsum("ftii->fti", cpsd)[:] += loading + tuning.NOISE_FLOOR
    return cpsd


@dataclass(frozen=True)
class Guide:
    """What is known of a segment's sources before the fit.

    Attributes:
        reference: The reference microphone.
        freqs: (bins,), in Hz.
        whiten: From `alignment.whitener`.
        steering: The RATFs that the directions predict, (bins, mics, sources). NaN where one is not known.
        is_heard: (sources,): whether that RATF is rather one that was heard, and so is held in the first round.
        active: Gives the (frames, sources) in which each may have power, from the last round's fit or from None.
    """

    reference: int
    freqs: np.ndarray
    whiten: np.ndarray
    steering: np.ndarray
    is_heard: np.ndarray | bool = False
    active: Callable[[Factors | None], np.ndarray] | None = None

    @property
    def sources(self) -> int:
        """How many to fit."""
        return self.steering.shape[2]

    def order(self, factors: Factors, steady: np.ndarray | float = 0.0, *, guided: bool = True) -> np.ndarray:
        """Return the (bins, sources) order that makes each source the same in every bin, and follows the directions.

        `guided` says that the fit started in that order, so that most bins still have it.
        """
        shares = power_shares(factors, steady, tuning.QUIET_FRAME)
        scores = similarity(np.nan_to_num(self.steering), factors.ratf, self.whiten)
        order = align(shares, self.freqs, scores, None if guided else best_order(scores))
        agreement = np.take_along_axis(scores * shares.mean(1, keepdims=True), order[:, None], 2).sum(0)
        return order[:, best_order(agreement)]

    def aligned(self, factors: Factors, steady: np.ndarray | float = 0.0, *, guided: bool = True) -> Factors:
        """Put the sources in that order."""
        return factors if self.sources == 1 else factors.permuted(self.order(factors, steady, guided=guided))


def fit_segment(
    problem_of: Callable[[slice], Problem],
    guide: Guide,
    task: int,
    *,
    steady: np.ndarray | float = 0.0,
    last_steps: int = tuning.STEPS_PER_ROUND,
    are_heard: bool = False,
) -> Factors:
    """Fit in rounds of a few steps. Between them, each bin starts again from when its neighbours' sources are active.

    Args:
        problem_of: Poses the problem for some of the bins.
        guide: What is known of the sources.
        task: How many bins to work on at once.
        steady: The (bins,) power of the problem's background.
        last_steps: The most steps of the last round.
        are_heard: Whether the RATFs of all the talkers were heard, so that none can be split or missed.
    """

    def fit_round(last: Factors | None, is_last: bool) -> Factors:
        active = guide.active(last) if guide.active else None
        if last is not None:
            shares = neighbours_shares(power_shares(last, steady), guide.freqs)

        def fit_bins(bins: slice) -> Factors:
            problem = problem_of(bins) if active is None else problem_of(bins).with_active(active)
            if last is None:
                start = _first_start(problem, guide, bins)
                problem = problem.holding_ratf(start.ratf, guide.is_heard)
            else:
                start = _later_start(problem, guide, last[bins], shares[bins] * (1 if active is None else active))
            start = replace(start, noise=np.maximum(start.noise, tuning.LEAST_START_NOISE))
            steps = last_steps if is_last else tuning.STEPS_PER_ROUND
            return solve(problem, start, max_steps=steps, tolerance=tuning.TOLERANCE).factors

        return guide.aligned(Factors.join(map_chunks(fit_bins, len(guide.freqs), task)), steady)

    # Where no source can be split or missed, a second restart finds nothing.
    rounds = min(tuning.ROUNDS, 2) if are_heard or guide.sources == 1 else tuning.ROUNDS
    factors = fit_round(None, is_last=rounds == 1)
    for left in reversed(range(rounds - 1)):
        factors = fit_round(factors, is_last=not left)
    return factors


def _first_start(problem: Problem, guide: Guide, bins: slice) -> Factors:
    ratf = guide.steering[bins]
    if np.isnan(ratf).any():
        ratf = distinct_ratf(problem.cpsd, guide.sources, guide.reference, ratf)
    return starting_point(problem, ratf)


def _later_start(problem: Problem, guide: Guide, last: Factors, shares: np.ndarray) -> Factors:
    """γ and q are the same whichever source is which, so they go on from where they are."""
    start = restart(problem, shares, guide.reference)
    late = last.powers[..., guide.sources :] + tuning.LEAST_START_SHARE * start.powers[..., guide.sources :]
    return Factors(start.ratf, np.concatenate([start.source_powers, late], axis=2), last.noise)


def unexplained(cpsd: np.ndarray, factors: Factors, coherence: np.ndarray | None) -> np.ndarray:
    """Return ‖Σ − S‖² / ‖S‖² for each bin, over all its frames."""
    return power(model_covariance(factors, coherence) - cpsd).sum((1, 2, 3)) / (power(cpsd).sum((1, 2, 3)) + TINY)
