"""The methods that the paper compares itself with (Sections III-C, VII-B and VII-D)."""

import numpy as np

from scfa.api.fit import Fit, fit, named_parts
from scfa.compute.numerics import NEGLIGIBLE, TINY_UNSCALED
from scfa.compute.threads import using_threads
from scfa.errors import InputError
from scfa.fitting.start import distinct_ratf, relative, starting_point
from scfa.methods.settings import check_sources
from scfa.model import matrices
from scfa.model.covariance import Factors, adjoint, diagonal
from scfa.model.identifiability import identifiability
from scfa.model.methods import Method
from scfa.model.problem import pose
from scfa.solver.driver import solve

PARRA = Method(late=False, positive=False)


def modified_parra(cpsd: np.ndarray, sources: int, *, reference: int = 0, threads: int | None = None) -> Fit:
    """Fit Parra's model as the paper does: "no-rev" by ML, but with PSDs that may be negative.

    The arguments, the solver and the start are those of `scfa.fit`. No step leaves the positive definite Σ.

    Example:
        >>> ratf, psd = np.array([1, 0.5j, -1]), np.array([-0.02, 4.0])
        >>> cpsd = psd[:, None, None] * np.outer(ratf, ratf.conj()) + 0.1 * np.eye(3)
        >>> modified_parra(cpsd[None], sources=1).source_psd.round(3).tolist()
        [[[-0.02, 4.0]]]
    """
    return fit(cpsd, sources, method=PARRA, reference=reference, threads=threads)


def parra_spence(cpsd: np.ndarray, sources: int, *, threads: int | None = None) -> Fit:
    """Fit the model of Parra and Spence (IEEE TSAP 8(3), 2000) in their own form: LS, with a_jj = 1 and no bounds.

    The arguments, the solver and the start are those of `scfa.fit`. In the result, source j's RATF is 1 at microphone
    j, and its PSD is the one at that microphone.

    Example:
        >>> ratf, psd = np.array([[1, 0.5], [0.5j, 1], [-1, 1j]]), np.array([[4, 0.1], [0.1, 2], [1, 1]])
        >>> cpsd = ratf * psd[:, None] @ ratf.conj().T + 0.1 * np.eye(3)
        >>> parra_spence(cpsd[None], sources=2).source_psd[0, 0].round(3).tolist()
        [4.0, 0.1, 1.0]
    """
    cpsd = _checked(cpsd, 0)
    _, frames, mics, _ = cpsd.shape
    check_sources(sources)
    if sources > mics:
        raise InputError(f"a_jj = 1 needs a microphone for each source. Fit at most {mics}, or use modified_parra.")
    identifiability(mics, sources, frames, PARRA).require()
    level = np.maximum(diagonal(cpsd).mean((1, 2)), TINY_UNSCALED)
    unit_diagonal = Factors(np.where(np.eye(mics, sources), 1, np.nan), np.array(np.nan), np.array(np.nan))
    problem = pose(cpsd / level[:, None, None, None], sources, PARRA, "ls", reference=None).holding(unit_diagonal)
    ratf = distinct_ratf(problem.cpsd, sources, 0)
    ratf = np.concatenate([relative(ratf[..., [j]], j) for j in range(sources)], axis=2)
    with using_threads(threads):
        found = solve(problem, starting_point(problem, ratf))
    return Fit(*named_parts(found.factors.scaled(level)), found.cost * level**2, found.steps, found.converged)


def reference_dereverberation(
    cpsd: np.ndarray,
    coherence: np.ndarray,
    noise_psd: np.ndarray | float,
    *,
    reference: int = 0,
    subtract_noise: bool = False,
) -> Fit:
    """Estimate one source's parameters in closed form, by the reference method of Section VII-B.

    γ is the mean of the lesser eigenvalues of S whitened by Φ. The RATF is found in each frame by covariance whitening,
    and averaged over the segment. p is what an MVDR beamformer passes beyond γ Φ + diag(q), and can be negative.

    Args:
        cpsd: S, (bins, frames, mics, mics).
        coherence: Φ, (bins, mics, mics), positive definite.
        noise_psd: q, which this method takes as known. It is positive, and broadcasts to (bins, mics).
        reference: The reference microphone, counted from 0.
        subtract_noise: Take diag(q) off S before γ is found. The paper does not, so its γ holds the noise too, and
            γ Φ + diag(q) counts it twice.

    Returns:
        The fields of `scfa.fit`. Nothing is minimised, so the cost is NaN.

    Example:
        >>> ratf, coherence = np.array([1, 0.5j, -1]), 0.3 + 0.7 * np.eye(3)
        >>> cpsd = 4 * np.outer(ratf, ratf.conj()) + 0.5 * coherence
        >>> result = reference_dereverberation(cpsd[None, None], coherence, noise_psd=1e-6)
        >>> result.source_psd.round(3).tolist(), result.late_psd.round(3).tolist()
        ([[[4.0]]], [[0.5]])
    """
    cpsd = _checked(cpsd, reference)
    bins, _, mics, _ = cpsd.shape
    coherence = matrices.checked_coherence(coherence, bins, mics)
    noise = matrices.shaped("noise_psd", noise_psd, (bins, mics), "(bins, mics)")
    if not (np.isfinite(noise) & (noise > 0)).all():
        raise InputError("noise_psd is not positive everywhere. Give the PSD of the microphones' own noise.")
    if (np.linalg.eigvalsh(coherence)[:, 0] < NEGLIGIBLE).any():
        raise InputError("coherence is singular. Add 1e-3 to its diagonal, as diffuse_coherence does by default.")
    factors = ReferenceMethod(cpsd, coherence, noise, reference, subtract_noise).segment(slice(None))
    return Fit(*named_parts(factors), np.full(bins, np.nan), np.zeros(bins, int), np.ones(bins, bool))


class ReferenceMethod:
    """The reference method's estimates for each frame, from which those of any segment follow."""

    def __init__(
        self, cpsd: np.ndarray, coherence: np.ndarray, noise: np.ndarray, reference: int, subtract_noise: bool
    ) -> None:
        self._noise = noise
        own = noise[:, None, None] * np.eye(cpsd.shape[2])
        reverberant = cpsd - own if subtract_noise else cpsd
        self._late = np.linalg.eigvalsh(_whitened(reverberant, coherence[:, None])[0])[..., :-1].mean(2).clip(0)
        unwanted = self._late[..., None, None] * coherence[:, None] + own
        whitened, root = _whitened(cpsd, unwanted)
        dominant = (root @ np.linalg.eigh(whitened)[1][..., -1:])[..., 0]
        self._ratfs = relative(dominant.swapaxes(1, 2), reference)
        self._inverse, self._excess = np.linalg.inv(unwanted), cpsd - unwanted

    def segment(self, frames: slice) -> Factors:
        """Average the RATF over some frames, and find the source's PSD in each."""
        ratf = self._ratfs[..., frames].mean(2, keepdims=True)
        mvdr = self._inverse[:, frames] @ ratf[:, None]
        mvdr /= adjoint(ratf[:, None]) @ mvdr
        source = (adjoint(mvdr) @ self._excess[:, frames] @ mvdr)[..., 0, 0].real
        return Factors(ratf, np.stack([source, self._late[:, frames]], axis=2), self._noise)


def _whitened(cpsd: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return L⁻¹ S L⁻ᴴ and L, the Cholesky factor of a covariance."""
    root = np.linalg.cholesky(covariance)
    inverse = np.linalg.inv(root)
    return inverse @ cpsd @ adjoint(inverse), root


def _checked(cpsd: np.ndarray, reference: int) -> np.ndarray:
    cpsd = matrices.checked_cpsd(cpsd, reference)
    matrices.check_covariances("cpsd", cpsd)
    return cpsd
