"""Checks on the matrices and known values that a caller supplies."""

from numbers import Integral

import numpy as np

from scfa.compute.numerics import power
from scfa.errors import InputError
from scfa.limits import MAX_CHANNELS
from scfa.model.covariance import Factors, adjoint, diagonal
from scfa.model.methods import Method
from scfa.model.problem import Problem

# Shares by which rounding may break a rule: in covariances summed in single precision, in a RATF stored in single
# precision, and in a sum of PSDs in double.
_ROUNDING, _RATF_ROUNDING, _SUM_ROUNDING = 1e-4, 1e-6, 1e-9


def as_numbers(name: str, value: object, kind: type = float) -> np.ndarray:
    """Convert to an array of real or complex numbers."""
    try:
        if kind is complex or not np.iscomplexobj(value):  # type: ignore[arg-type]
            return np.asarray(value, kind)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} is not an array of {'complex' if kind is complex else 'real'} numbers.")


def shaped(name: str, value: object, shape: tuple[int, ...], axes: str, kind: type = float) -> np.ndarray:
    """Broadcast to a shape, whose axes are named for the message."""
    array = as_numbers(name, value, kind)
    try:
        return np.broadcast_to(array, shape)
    except ValueError:
        raise InputError(f"{name} has shape {array.shape}. Give {axes}, which is {shape} here.") from None


def check_covariances(name: str, matrices: np.ndarray) -> None:
    """Refuse what plainly is no covariance: not finite, not Hermitian, or with a coherence above 1."""
    if not np.isfinite(matrices).all():
        raise InputError(f"{name} holds NaN or infinity. Give finite matrices.")
    rows, columns = np.triu_indices(matrices.shape[-1], 1)
    entries = np.moveaxis(matrices, (-2, -1), (0, 1))
    above, own = entries[rows, columns], entries[np.diag_indices(len(entries))]
    levels = own.real.copy()
    limit = levels[rows] * levels[columns]
    is_skew = power(above - entries[columns, rows].conj()) > _ROUNDING**2 * abs(limit)
    if is_skew.any() or (2 * abs(own.imag) > _ROUNDING * abs(levels)).any():
        raise InputError(f"{name} is not Hermitian in its last two axes. Give means of y yᴴ.")
    if (levels < 0).any() or (power(above) > limit * (1 + _ROUNDING)).any():
        raise InputError(f"{name} is not positive semidefinite. Give means of y yᴴ.")


def checked_cpsd(cpsd: np.ndarray, reference: int) -> np.ndarray:
    """Check the shape and the diagonal of covariances, and that they have such a reference microphone."""
    cpsd = as_numbers("cpsd", cpsd, complex)
    if cpsd.ndim != 4 or cpsd.shape[2] != cpsd.shape[3] or not cpsd.size or not 2 <= cpsd.shape[2] <= MAX_CHANNELS:
        raise InputError(
            f"cpsd has shape {cpsd.shape}. Give (bins, frames, mics, mics), with 2 to {MAX_CHANNELS} mics."
        )
    if not np.isfinite(diagonal(cpsd)).all():
        raise InputError("cpsd holds NaN or infinity. Give finite matrices.")
    if (diagonal(cpsd) < 0).any():
        raise InputError("cpsd has a negative power on its diagonal. Give means of y yᴴ.")
    if not isinstance(reference, Integral) or not 0 <= reference < cpsd.shape[2]:
        raise InputError(f"reference is {reference!r}. Give a microphone from 0 to {cpsd.shape[2] - 1}.")
    return cpsd


def checked_coherence(coherence: object, bins: int, mics: int) -> np.ndarray:
    """Return Φ as (bins, mics, mics)."""
    matrices = shaped("coherence", coherence, (bins, mics, mics), "(bins, mics, mics)", complex)
    check_covariances("coherence", matrices)
    if (diagonal(matrices) == 0).any():
        raise InputError("coherence has a zero on its diagonal. Give matrices whose diagonal is near 1.")
    return matrices


def checked_distances(distances: object, mics: int) -> np.ndarray:
    """Return the distances as (mics, mics)."""
    matrix = as_numbers("distances", distances)
    if matrix.shape != (mics, mics):
        raise InputError(f"distances has shape {matrix.shape}. Give (mics, mics), which is {(mics, mics)} here.")
    if not (np.isfinite(matrix).all() and (matrix >= 0).all() and np.allclose(matrix, matrix.T)):
        raise InputError("distances must be finite, symmetric and not negative, in metres.")
    return matrix


def check_geometry_given(method: Method, coherence: object, distances: object, advice: str) -> None:
    """Refuse a method whose coherence or distances are missing, and say which methods do without."""
    needs = {
        "the coherence": method.late and coherence is None,
        "the distances": method.ratf_box == "distances" and distances is None,
    }
    if any(needs.values()):
        missing = " and ".join(name for name, is_missing in needs.items() if is_missing)
        raise InputError(
            f"This method needs {missing} between the microphones, which come from the array's geometry. "
            f"Give {advice}, or choose a blind method: 'no-rev' or 'no-rev1'."
        )


def known_factors(
    shape: tuple[int, ...], sources: int, method: Method, reference: int, *values: np.ndarray | float | None
) -> Factors:
    """Gather the known RATFs, source PSDs, late PSDs and noise PSDs for covariances of a shape. The rest is NaN."""
    bins, frames, mics, _ = shape
    ratf, source, late, noise = (np.nan if value is None else value for value in values)
    ratf = shaped("known_ratf", ratf, (bins, mics, sources), "(bins, mics, sources)", complex)
    source = shaped("known_source_psd", source, (sources, bins, frames), "(sources, bins, frames)")
    late = shaped("known_late_psd", late, (bins, frames), "(bins, frames)")
    noise = shaped("known_noise_psd", noise, (bins, mics), "(bins, mics)")
    if np.isinf(ratf).any() or any((np.isinf(psd) | (psd < 0)).any() for psd in (source, late, noise)):
        raise InputError("A known value is infinite, or a known PSD is negative. Give NaN for what is not known.")
    if (abs(ratf[:, reference] - 1) > _RATF_ROUNDING).any():
        raise InputError(f"known_ratf is not 1 at the reference microphone {reference}. Divide it by that row.")
    if not method.late and (late > 0).any():
        raise InputError("known_late_psd is given, but the method has no late reverberation. Choose a 'rev' method.")
    if method.common_noise:
        if (np.fmax.reduce(noise, 1) > np.fmin.reduce(noise, 1)).any():
            raise InputError("known_noise_psd differs between microphones, which this method forbids. Choose 'rev'.")
        noise = np.fmax.reduce(noise, 1, keepdims=True)
    return Factors(ratf, np.stack([*source, *[late] * method.late], axis=2), noise)


def known_source_covariances(known: Factors, given: np.ndarray | None, correlated: bool) -> np.ndarray | None:
    """Return the known entries of a full P(t), (bins, frames, sources, sources), or None if it is diagonal."""
    if not correlated:
        if given is not None:
            raise InputError("known_source_cpsd is given for uncorrelated sources. Set correlated=True as well.")
        return None
    shape = (*known.source_powers.shape, known.sources)
    axes = "(bins, frames, sources, sources)"
    full = shaped("known_source_cpsd", np.nan if given is None else given, shape, axes, complex)
    full = np.where(np.isnan(full), adjoint(full), full)
    np.einsum("ftii->fti", full)[:] = np.fmax(diagonal(full), known.source_powers)
    return full


def feasible(problem: Problem) -> Problem:
    """Refuse a problem whose known PSDs alone break its sum constraint."""
    if problem.sum_caps is not None:
        on_powers, on_noise = np.split(problem.sum_weights, [problem.lower.powers.shape[2]], axis=1)
        least = np.einsum("ftj,fj->ft", problem.lower.powers, on_powers)
        if (
            least + (on_noise * problem.lower.noise).sum(1, keepdims=True) > problem.sum_caps * (1 + _SUM_ROUNDING)
        ).any():
            raise InputError(
                "The known PSDs add up to more than the method's sum constraint allows. "
                "Raise delta1 or delta2, or choose a method without it, such as 'rev2'."
            )
    return problem
