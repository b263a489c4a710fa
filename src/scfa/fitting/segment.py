"""Fit one segment of a recording, so that each source is the same one in every bin.

The solver fits the RATFs, the PSDs and the noise together, to frames, under any of the paper's objectives and
constraints. The cheaper fits cannot serve for that: `powers` holds the RATFs, and `scoring` needs a prior on them and
many steps, and both have only the ML objective.
"""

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
from scfa.solver.tuning import NOISE_FLOOR
from scfa.spectra.covariances import sample_covariances
from scfa.tuning import QUIET_FRAME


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
    np.einsum("ftii->fti", cpsd)[:] += loading + NOISE_FLOOR
    return cpsd


@dataclass(frozen=True)
class Guide:
    """What is known of a segment's sources before the fit.

    Attributes:
        reference: The reference microphone.
        freqs: (bins,), in Hz.
        whiten: From `alignment.whitener`.
        start_ratf: The RATFs to start from, (bins, mics, sources). NaN where one is not known.
        active: Gives the (frames, sources) in which each may have power, from the last round's fit and its bins.
    """

    reference: int
    freqs: np.ndarray
    whiten: np.ndarray
    start_ratf: np.ndarray
    active: Callable[[Factors | None, slice], np.ndarray] | None = None

    def __getitem__(self, bins: slice) -> "Guide":
        whiten = np.broadcast_to(self.whiten, (len(self.freqs), *self.whiten.shape[1:]))
        return replace(self, freqs=self.freqs[bins], whiten=whiten[bins], start_ratf=self.start_ratf[bins])

    @property
    def sources(self) -> int:
        """How many to fit."""
        return self.start_ratf.shape[2]

    def order(self, factors: Factors, steady: np.ndarray | float = 0.0, *, guided: bool = True) -> np.ndarray:
        """Return the (bins, sources) order that makes each source the same in every bin, and follows the directions.

        `guided` says that the fit started in that order, so that most bins still have it.
        """
        shares = power_shares(factors, steady, QUIET_FRAME)
        scores = similarity(np.nan_to_num(self.start_ratf), factors.ratf, self.whiten)
        order = align(shares, self.freqs, scores, None if guided else best_order(scores))
        # The bins now agree with each other. One more permutation of them all matches the sources to the directions.
        agreement = np.take_along_axis(scores * shares.mean(1, keepdims=True), order[:, None], 2).sum(0)
        return order[:, best_order(agreement)]

    def aligned(self, factors: Factors, steady: np.ndarray | float = 0.0, *, guided: bool = True) -> Factors:
        """Put the sources in that order."""
        return factors if self.sources == 1 else factors.permuted(self.order(factors, steady, guided=guided))


def early_bins(freqs: np.ndarray) -> slice:
    """Return the bins that the rounds before the last fit."""
    return slice(0, len(freqs), max(round(tuning.EARLY_ROUND_SPACING / freqs[1]), 1))


def fit_segment(
    problem_of: Callable[[slice], Problem],
    guide: Guide,
    task: int,
    *,
    steady: np.ndarray | float = 0.0,
    last_steps: np.ndarray | int = tuning.STEPS_PER_ROUND,
    from_solo_speech: bool = False,
) -> Factors:
    """Fit in rounds of a few steps. Between them, each bin starts again from when its neighbours' sources are active.

    That is all that the rounds before the last are for, so those fit only every few bins.

    Args:
        problem_of: Poses the problem for some of the bins.
        guide: What is known of the sources.
        task: How many bins to work on at once.
        steady: The (bins,) power of the problem's background.
        last_steps: The most steps of the last round, for all bins or for each. The bins of a task get their mean.
            Earlier rounds take as many as the greatest, up to `STEPS_PER_ROUND`.
        from_solo_speech: Whether the RATFs of all the talkers were measured where each speaks alone, so that no
            talker can be split, missed or swapped.
    """
    steady = np.broadcast_to(steady, guide.freqs.shape)
    most_steps = np.broadcast_to(last_steps, guide.freqs.shape)
    some = early_bins(guide.freqs)

    def fit_round(last: Factors | None, fitted: slice, is_last: bool) -> Factors:
        active = guide.active(last, some) if guide.active else None
        numbers = range(len(guide.freqs))[fitted]
        if last is not None:
            shares = neighbours_shares(power_shares(last, steady[some]), guide.freqs[some])

        def fit_bins(places: slice) -> Factors:
            own = numbers[places]
            bins = slice(own.start, own[-1] + 1, own.step)
            problem = problem_of(bins) if active is None else problem_of(bins).with_active(active)
            if last is None:
                start = _first_start(problem, guide, bins)
            else:
                # Each bin starts from the nearest one that the last round fitted.
                nearest = np.minimum((np.array(own) + some.step // 2) // some.step, len(shares) - 1)
                start = _later_start(problem, guide, last[nearest], shares[nearest] * (1 if active is None else active))
            start = replace(start, noise=np.maximum(start.noise, tuning.LEAST_START_NOISE))
            steps = round(most_steps[bins].mean()) if is_last else min(int(most_steps.max()), tuning.STEPS_PER_ROUND)
            return solve(problem, start, max_steps=steps, tolerance=tuning.TOLERANCE).factors

        factors = Factors.join(map_chunks(fit_bins, len(numbers), task))
        return factors if from_solo_speech else guide[fitted].aligned(factors, steady[fitted])

    factors = None
    # Where no source can be split or missed, a second restart finds nothing.
    rounds = min(tuning.ROUNDS, 2) if from_solo_speech or guide.sources == 1 else tuning.ROUNDS
    for _ in range(rounds - 1):
        factors = fit_round(factors, some, is_last=False)
    return fit_round(factors, slice(None), is_last=True)


def steps_worth_taking(level: np.ndarray, *, take_turns: bool) -> np.ndarray:
    """Return the steps of the last round for bins of this (bins,) power.

    A weak bin gets fewer, since its errors are hardly audible. So does every bin if the talkers `take_turns`: their
    RATFs then start from frames in which they speak alone, which is already near the minimum.
    """
    steps = tuning.STEPS_PER_ROUND - (level[:, None] < np.multiply(tuning.WEAK_BINS, level.mean())).sum(1)
    return np.minimum(steps, tuning.STEPS_PER_ROUND - take_turns)


def extend_upwards(
    factors: Factors, problem_of: Callable[[slice], Problem], guide: Guide, task: int, steady: np.ndarray
) -> Factors:
    """Add the guide's bins above those of a fit, without fitting them. The arguments are those of `fit_segment`.

    A hiss or a click spans octaves, so the sources share the power up there as they do in the top of the fit. Each bin
    gets its own RATFs from that, and the filter then finds its PSDs.
    """
    fitted = len(factors.ratf)
    top = slice(round(tuning.GUIDING_BAND * fitted), fitted)
    shares = power_shares(factors[top], steady[top]).mean(0, keepdims=True)

    def start_bins(places: slice) -> Factors:
        problem = problem_of(slice(fitted + places.start, fitted + places.stop))
        start = problem.project(restart(problem, shares, guide.reference))
        return replace(start, noise=np.maximum(start.noise, tuning.LEAST_START_NOISE))

    return Factors.join([factors, *map_chunks(start_bins, len(guide.freqs) - fitted, task)])


def _first_start(problem: Problem, guide: Guide, bins: slice) -> Factors:
    ratf = guide.start_ratf[bins]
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
