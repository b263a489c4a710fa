"""Starting points for the solver, from the covariances alone or from a guess at who is active when."""

import numpy as np

from scfa.compute.batched import solve_hermitian
from scfa.compute.numerics import TINY, from_db, mean_power, power, unit
from scfa.filters.tuning import LOADING
from scfa.fitting import tuning
from scfa.model.covariance import Factors, diagonal, mean_diagonal
from scfa.model.problem import Problem
from scfa.spectra.covariances import weighted_sums
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.tuning import EMPTY_DB, HARMONIC_SPACING, QUIET_FRAME


def relative(vectors: np.ndarray, reference: int) -> np.ndarray:
    """Scale the columns of (bins, mics, sources) to 1 at the reference. One that is silent there stays finite."""
    vectors = unit(vectors, 1)
    at_reference, least = vectors[:, reference, None], from_db(-EMPTY_DB) ** 0.5
    ratf = vectors / np.where(abs(at_reference) < least, least, at_reference)
    ratf[:, reference] = 1
    return ratf


def eigenvector_ratf(cpsd: np.ndarray, sources: int, reference: int) -> np.ndarray:
    """Return the paper's start: the dominant relative eigenvectors of the mean covariance.

    There are only as many as microphones. Further sources start from the frames' own directions.
    """
    vectors = np.linalg.eigh(cpsd.mean(1))[1][..., ::-1][..., :sources]
    if (more := sources - vectors.shape[2]) > 0:
        vectors = np.concatenate([vectors, distinct_ratf(cpsd, more, reference)], axis=2)
    return relative(vectors, reference)


def distinct_ratf(cpsd: np.ndarray, sources: int, reference: int, known: np.ndarray | None = None) -> np.ndarray:
    """Start each source from a frame that one direction dominates, each as unlike the earlier ones as possible.

    This needs no geometry, and works for more sources than microphones. The starts also keep away from the columns
    of the (bins, mics, sources) `known` RATFs that hold no NaN.
    """
    bins, frames, mics, _ = cpsd.shape
    if frames < sources:
        vectors = np.linalg.eigh(cpsd.mean(1))[1]
        return relative(vectors[..., -1 - np.arange(sources) % mics], reference)
    level = mean_diagonal(cpsd) * mics + TINY
    # One step of the power method, from the reference's column, finds each frame's dominant direction.
    first = unit(cpsd[..., reference], 2)
    directions = np.einsum("ftij,ftj->fti", cpsd, first)
    # This is about the greatest eigenvalue over the trace, which is 1 for a frame of one source.
    purity = np.sqrt(mean_power(directions) * mics) / level
    directions = unit(directions, 2)
    # A frame scores well if it is pure and not quiet. Each choice then scales that by 1 − cos² of the angle to it.
    score = purity**2 * np.sqrt(level / (level + level.mean(1, keepdims=True)))
    chosen = np.full((bins, mics, sources), np.nan, complex) if known is None else known.copy()
    given = ~np.isnan(chosen).any((0, 1))
    for j in np.argsort(~given, kind="stable"):
        chosen[..., j] = unit(chosen[..., j], 1) if given[j] else directions[np.arange(bins), score.argmax(1)]
        score = score * (1 - power(np.einsum("fti,fi->ft", directions, chosen[..., j].conj())))
    return relative(chosen, reference)


def ratf_from_shares(cpsd: np.ndarray, shares: np.ndarray, reference: int) -> np.ndarray:
    """Estimate the RATFs from each source's (bins, frames, sources) share of the power.

    Each comes from the dominant generalised eigenvector of two covariances: that of the frames which the source
    dominates, and that of the others.
    """
    level = mean_diagonal(cpsd)[..., None]
    weight = 1 / (level + QUIET_FRAME * level.mean(1, keepdims=True) + TINY)
    own, others = (weighted_sums(cpsd, part**2 * weight) for part in (shares, 1 - shares))
    ratio = solve_hermitian(others + LOADING * np.eye(cpsd.shape[2]), own)
    # A high power of that ratio leaves only its dominant eigenvector, and costs less than a decomposition.
    for _ in range(tuning.START_SQUARINGS):
        ratio *= 1 / (mean_diagonal(ratio)[..., None, None] + TINY)
        ratio = ratio @ ratio
    dominant = own @ ratio
    strongest = diagonal(dominant).argmax(2)[..., None, None]
    dominant = np.take_along_axis(dominant, strongest, 3)[..., 0] / (mean_diagonal(dominant)[..., None] + TINY)
    return relative(dominant.swapaxes(1, 2), reference)


def neighbours_shares(shares: np.ndarray, freqs: np.ndarray, bins: slice = slice(None)) -> np.ndarray:
    """Return some bins of the (bins, frames, sources) shares of the power, each as a mean over its neighbours."""
    reach = bins_within(HARMONIC_SPACING, freqs)
    start, stop, _ = bins.indices(len(shares))
    first = max(start - reach, 0)
    return moving_mean(shares[first : stop + reach], reach)[start - first : stop - first]


def restart(problem: Problem, shares: np.ndarray, reference: int) -> Factors:
    """Start again from when the sources are active, as `neighbours_shares` gives it.

    A bin on its own often settles with one source split in two and another missed. Its neighbours seldom err alike.
    """
    return starting_point(problem, ratf_from_shares(problem.cpsd, shares, reference), shares)


def starting_point(problem: Problem, ratf: np.ndarray, shares: np.ndarray | None = None) -> Factors:
    """Complete RATFs with PSDs that share out each frame's power, evenly or by (bins, frames, sources) shares."""
    level = mean_diagonal(problem.cpsd)[..., None]
    sources = ratf.shape[2]
    powers = np.broadcast_to(level / (sources + 1), problem.lower.powers.shape).copy()
    if shares is not None:
        powers[..., :sources] = (shares + tuning.LEAST_START_SHARE) * level
    powers[..., :sources] /= power(ratf).mean(1, keepdims=True)
    # Without γ, the noise must take up all that the sources leave, or the first steps are wild.
    noise = tuning.START_NOISE_SHARE * (level.min(1) if problem.coherence is not None else np.median(level, axis=1))
    return Factors(ratf, powers, np.broadcast_to(noise, problem.lower.noise.shape))
