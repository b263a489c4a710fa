"""Fit one segment of a recording, so that each source is the same one in every bin."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scfa.compute.threads import map_chunks
from scfa.model.covariance import Factors, Objective, mean_diagonal, model_covariance
from scfa.model.problem import Problem
from scfa.solver.driver import solve
from scfa.sources.alignment import align, best_order, likeness, power_shares
from scfa.sources.directions import steering
from scfa.sources.locate import Directions
from scfa.sources.start import distinct_ratf, ratf_from_shares, starting_point
from scfa.spectra.covariances import sample_covariances
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.spectra.stft import power

# Against a bin's mean power. It keeps ML bounded where a recording has no noise at all.
NOISE_FLOOR = 1e-7
SHARED_ACTIVITY = 125.0  # Hz either way
_EARLY_STEPS = 3
_TOLERANCE = 1e-5


def bins_per_task(spectra: np.ndarray) -> int:
    """Return how many bins to work on at once, so that their covariances stay in the cache."""
    _, subframes, mics = spectra.shape
    return int(np.clip(2**20 // (subframes * mics**2) // 8 * 8, 8, 128))


def normalise(spectra: np.ndarray) -> np.ndarray:
    """Scale each bin to unit power in place, and return the (bins,) power that it had. An empty band stays small."""
    level = np.einsum("fkm,fkm->f", spectra.view(spectra.real.dtype), spectra.view(spectra.real.dtype)).astype(float)
    level = np.maximum(level, 1e-12 * level.max() + 1e-30) / spectra[0].size
    spectra *= (level**-0.5).astype(spectra.real.dtype)[:, None, None]
    return level


def fit_ready_covariances(spectra: np.ndarray, per_frame: int, objective: Objective) -> np.ndarray:
    """Return the sample covariances of normalised spectra, positive definite however few the sub-frames are."""
    cpsd = sample_covariances(spectra, per_frame)
    # GLS inverts them, and would otherwise fit little but their null space.
    loading = 0.1 * mean_diagonal(cpsd)[..., None] if objective == "gls" and per_frame < 4 * cpsd.shape[2] else 0
    np.einsum("ftii->fti", cpsd)[:] += loading + NOISE_FLOOR
    return cpsd


@dataclass(frozen=True)
class Guide:
    """What is known of a segment's sources before the fit.

    Attributes:
        sources: How many to fit.
        reference: The reference microphone.
        freqs: (bins,), in Hz.
        whiten: From `alignment.whitener`.
        steering: The RATFs that the directions predict, (bins, mics, sources), if enough directions were found.
        azimuths: (sources,), in degrees or NaN.
    """

    sources: int
    reference: int
    freqs: np.ndarray
    whiten: np.ndarray
    steering: np.ndarray | None
    azimuths: np.ndarray

    @staticmethod
    def towards(
        found: Directions, sources: int, reference: int, freqs: np.ndarray, whiten: np.ndarray, signs: np.ndarray
    ) -> "Guide":
        """Follow the strongest directions, in the order of their azimuths."""
        if (found.talkers if np.isnan(found.azimuths[0]) else len(found.azimuths)) < sources:
            azimuths = np.r_[found.azimuths, np.full(sources, np.nan)][:sources]
            return Guide(sources, reference, freqs, whiten, None, azimuths)
        order = np.argsort(found.azimuths[:sources], kind="stable")
        vectors = steering(found.delays[order] - found.delays[order, reference, None], freqs) * signs[:, None]
        return Guide(sources, reference, freqs, whiten, vectors, found.azimuths[order])

    def order(self, factors: Factors, steady: np.ndarray | float = 0.0, *, guided: bool = True) -> np.ndarray:
        """Return the (bins, sources) order that makes each source the same in every bin, and follows the directions.

        `guided` says that the fit started in that order, so that most bins still have it.
        """
        shares = power_shares(factors, steady, quiet=0.1)
        if self.steering is None:
            return align(shares, self.freqs)
        scores = likeness(self.steering, factors.ratf, self.whiten)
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
    rounds: int = 3,
    last_steps: int = _EARLY_STEPS,
) -> Factors:
    """Fit in rounds of a few steps. Between them, each bin starts again from when its neighbours' sources are active.

    A bin on its own often settles with one source split in two and another missed. Its neighbours seldom err alike.

    Args:
        problem_of: Poses the problem for some of the bins.
        guide: What is known of the sources.
        task: How many bins to work on at once.
        steady: The (bins,) power of the problem's background.
        rounds: How many times to start. One source needs no more than two.
        last_steps: The most steps of the last round.
    """

    def first_start(problem: Problem, bins: slice) -> Factors:
        if guide.steering is None:
            return starting_point(problem, distinct_ratf(problem.cpsd, guide.sources, guide.reference))
        return starting_point(problem, guide.steering[bins])

    def restart(problem: Problem, bins: slice) -> Factors:
        ratf = ratf_from_shares(problem.cpsd, shares[bins], guide.reference)
        return replace(starting_point(problem, ratf, shares[bins]), noise=factors.noise[bins])

    def fit_round(start_of: Callable[[Problem, slice], Factors], is_last: bool) -> Factors:
        def fit_bins(bins: slice) -> Factors:
            problem = problem_of(bins)
            start = start_of(problem, bins)
            start = replace(start, noise=np.maximum(start.noise, 1e3 * NOISE_FLOOR))
            return solve(
                problem, start, max_steps=last_steps if is_last else _EARLY_STEPS, tolerance=_TOLERANCE
            ).factors

        return guide.aligned(Factors.join(map_chunks(fit_bins, len(guide.freqs), task)), steady)

    restarts = min(rounds - 1, 1) if guide.sources == 1 else rounds - 1
    factors = fit_round(first_start, is_last=not restarts)
    for left in reversed(range(restarts)):
        shares = moving_mean(power_shares(factors, steady), bins_within(SHARED_ACTIVITY, guide.freqs))
        factors = fit_round(restart, is_last=not left)
    return factors


def unexplained(cpsd: np.ndarray, factors: Factors, coherence: np.ndarray | None) -> np.ndarray:
    """Return ‖Σ − S‖² / ‖S‖² for each bin, over all its frames."""
    return power(model_covariance(factors, coherence) - cpsd).sum((1, 2, 3)) / (power(cpsd).sum((1, 2, 3)) + 1e-30)
