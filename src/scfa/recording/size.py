"""Measure an array's size by its reverberation, whose coherence depends on the distances and not on the talkers.

At wavenumber k, two microphones a distance d apart have the coherence sin(kd) / kd in a spherically diffuse field, and
J₀(kd) in a cylindrical one. The size is the factor on all the distances that fits the measured coherence best. Here kd
is called the phase of a pair.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, from_db, mean_power, power
from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.model.steering import phase_shifts
from scfa.recording import tuning
from scfa.recording.screening import measured_coherence
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.tuning import BIN_STEP, EMPTY_DB, HARMONIC_SPACING, MOST_MICS, VOICE_RANGE

# The factors on the given size that are tried.
_FACTORS = tuning.SIZE_STEP ** np.arange(-tuning.SIZE_STEPS, tuning.SIZE_STEPS + 1)


@dataclass(frozen=True)
class _Fit:
    """How a diffuse field explains a measured coherence.

    Attributes:
        factor: The factor on the distances that fits best.
        misfit: Its squared error, as a share of that of the given distances.
        diffuse: The share of the sound that is then diffuse.
    """

    factor: float
    misfit: float
    diffuse: float


def size_factor(spectra: np.ndarray, freqs: np.ndarray, positions: np.ndarray, signs: np.ndarray) -> float:
    """Return how many times larger than its (mics, 3) positions an array is, or 1 unless the evidence is clear.

    The spectra are (bins, sub-frames, mics), and `signs` holds each microphone's polarity.
    """
    mics = np.linspace(0, len(positions), min(len(positions), MOST_MICS), endpoint=False).astype(int)
    positions, signs = positions[mics], signs[mics]
    low, high = np.searchsorted(freqs, VOICE_RANGE)
    bins = slice(low, high, BIN_STEP)
    reach = bins_within(HARMONIC_SPACING / 2 / BIN_STEP, freqs)
    late, direct = (part * np.outer(signs, signs) for part in _late_and_direct(spectra[bins][..., mics], reach))
    freqs = freqs[bins][: len(late)]
    if not len(freqs):
        return 1.0
    first, second = np.triu_indices(len(mics), 1)
    late_pairs, direct_pairs = late[:, first, second], direct[:, first, second]
    phases = _phases(freqs, distance_matrix(positions)[first, second])
    fit = _fit(late_pairs.real, phases)
    is_sure = (
        _is_significant(fit, phases)
        # A diffuse field has a real coherence. An imaginary part means that the late sound comes from one side.
        and np.mean(late_pairs.imag**2) <= tuning.MOST_ONE_SIDED
        and not better_swap(late, freqs, positions)
        and _delays_agree(direct, freqs, positions, fit.factor)
        and (fit.factor > 1 or _holds_without_direct_sound(late_pairs, direct_pairs, phases, fit.factor))
    )
    return fit.factor if is_sure else 1.0


def _is_plausible(factors: np.ndarray | float) -> np.ndarray:
    """Whether each factor on the size is small enough to be an error of measurement."""
    return abs(np.log(factors)) <= np.log(tuning.MOST_SIZE_ERROR)


def _is_significant(fit: _Fit, phases: np.ndarray) -> bool:
    """Whether a fit, to (bins, pairs) phases, is clearly better than the given size and is a plausible correction."""
    # Within the main lobe, the microphones' own noise lowers the coherence as a greater distance would.
    is_precise = phases.max() > 2 * np.pi and phases.shape[1] > 1
    least, most = tuning.SIZE_TOLERANCE if is_precise else tuning.COARSE_SIZE_TOLERANCE
    return bool(_is_plausible(fit.factor) and not least < fit.factor < most and fit.misfit <= tuning.MOST_MISFIT)


def _delays_agree(direct: np.ndarray, freqs: np.ndarray, positions: np.ndarray, factor: float) -> bool:
    """Whether the coherence of the onsets suits the scaled array, rather than one that is scaled half as far.

    A head or a housing makes the reverberation less coherent, as a greater distance does, so the delays must confirm
    the size.
    """
    halfway, scaled = (_best_plane_wave(direct, freqs, factor**part * positions) for part in (0.5, 1))
    return bool(scaled >= halfway * (1 + np.sign(factor - 1) * tuning.DELAYS_AGREE))


def _holds_without_direct_sound(late: np.ndarray, direct: np.ndarray, phases: np.ndarray, factor: float) -> bool:
    """Whether an array still seems smaller once the direct sound is removed from the (bins, pairs) late coherence.

    In a dry room the late bins hold much direct sound. If that comes from above a flat array, it is more coherent than
    a diffuse field, which a smaller array would also explain.
    """
    # Regress the late coherence on the direct one. The fourth power all but removes the main lobe, where they agree.
    past_lobe = direct.conj() * _weights(phases) ** 4
    share = np.clip((late * past_lobe).sum().real / ((direct * past_lobe).sum().real + TINY), 0, 1)
    rest = _fit((late - share * direct).real, phases)
    # On a logarithmic scale, the new factor must lie between twice and half the first one.
    return bool(factor**2 < rest.factor < np.sqrt(factor) and rest.diffuse > tuning.LEAST_DIFFUSE)


def _best_plane_wave(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray) -> float:
    """Return the greatest steered response aᴴ(Γ − I)a of a (bins, mics, mics) coherence Γ, over all directions."""
    numbers = np.arange(tuning.SIZE_DIRECTIONS)
    heights = (2 * numbers + 1) / len(numbers) - 1
    # The directions are a Fibonacci lattice: equal steps in height, and steps of the golden angle in azimuth.
    horizontal = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * numbers)
    vectors = phase_shifts(np.c_[horizontal.real, horizontal.imag, heights] @ positions.T / SPEED_OF_SOUND, freqs)
    return float((vectors.conj() * ((coherence - np.eye(len(positions))) @ vectors)).real.sum((0, 1)).max())


def better_swap(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray) -> tuple[int, int] | None:
    """Return two microphones whose swap clearly suits the (bins, mics, mics) coherence of reverberation, if any do."""
    first, second = np.triu_indices(len(positions), 1)
    distances = distance_matrix(positions)
    measured = coherence[:, first, second].real
    # Each order is tried at every plausible size, so that a wrong size is not mistaken for a swap.
    factors = _FACTORS[_is_plausible(_FACTORS)]
    diffuse = np.sinc(_phases(freqs, np.outer(factors, distances[first, second])) / np.pi).transpose(1, 2, 0)
    # The (sizes, pairs of positions, measured pairs) squared errors, as |a − b|² = |a|² − 2 a·b + |b|².
    errors = power(measured).sum(0) - 2 * diffuse @ measured + power(diffuse).sum(2, keepdims=True)
    pairs = np.zeros(distances.shape, int)
    pairs[first, second] = pairs[second, first] = np.arange(len(first))

    def error(swap: tuple[int, int]) -> float:
        """Return the squared error at the best size with two microphones swapped. (0, 0) is the given order."""
        order = np.arange(len(positions))
        order[list(swap)] = swap[::-1]
        moved = pairs[order[first], order[second]]
        return errors[:, moved, np.arange(len(first))].sum(1).min()

    best = min(zip(first.tolist(), second.tolist(), strict=True), key=error)
    return best if error(best) < tuning.MOST_MISFIT * error((0, 0)) else None


def _phases(freqs: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return kd = 2π f d / c for each frequency and distance, with the bins first."""
    return np.multiply.outer(2 * np.pi * freqs / SPEED_OF_SOUND, distances)


def _cylindrical(phases: np.ndarray) -> np.ndarray:
    """Return J₀, the mean coherence of plane waves from all around. SciPy's would take longer to import."""
    # J₀(x) is the mean of cos(x cos θ) over a quarter circle. The midpoint rule needs a little over x / 4 points.
    waves = int(phases.max() / 4) + 8
    cosines = np.cos(np.pi / 2 * (np.arange(waves) + 0.5) / waves).astype(np.float32)
    return np.cos(np.multiply.outer(cosines, phases.astype(np.float32))).mean(0)


def _weights(phases: np.ndarray) -> np.ndarray:
    """Give the main lobe less weight than the side lobes, whose period is the same in any kind of field."""
    return np.minimum(phases / tuning.MAIN_LOBE, 1)


def _late_and_direct(spectra: np.ndarray, reach: int) -> list[np.ndarray]:
    """Return the coherence of the time-frequency bins that decay, and that of the onsets.

    The first are mostly reverberation, and the second mostly direct sound. Both are (bins, mics, mics), and end at the
    highest bin that is not empty. The power is averaged over `reach` bins either way, which span one harmonic.
    """
    level = mean_power(spectra).astype(float)
    spectrum = level.mean(1)
    used = np.flatnonzero(spectrum > from_db(-EMPTY_DB) * spectrum.max(initial=0)).max(initial=-1) + 1
    # Each bin is selected and normalised by the mean power of its neighbours. Its own would bias its coherence.
    level = moving_mean(level[:used], reach) + NEGLIGIBLE * spectrum.max(initial=0) + TINY
    # Two hops earlier is the latest sub-frame that does not overlap this one.
    rise = level / np.roll(level, 2, axis=1)
    return [
        measured_coherence(spectra[:used] * np.sqrt(selected / level).astype(np.float32)[..., None])
        for selected in (rise < tuning.LATE_RISE, rise > tuning.ONSET_RISE)
    ]


def _fit(coherence: np.ndarray, phases: np.ndarray) -> _Fit:
    """Fit real coherences at their `_phases` with a field between a spherical and a cylindrical one."""
    # The model depends on kd alone, so the bins of all pairs are averaged in narrow ranges of kd.
    ranges = np.minimum(phases.ravel(), tuning.MOST_PHASE) // tuning.PHASE_STEP
    _, ranges, counts = np.unique(ranges, return_inverse=True, return_counts=True)
    phases, coherence = (np.bincount(ranges, values.ravel()) / counts for values in (phases, coherence))
    weights = np.sqrt(counts) * _weights(phases) * (phases < tuning.MOST_PHASE)
    scaled = np.outer(_FACTORS, np.minimum(phases, tuning.MOST_PHASE))
    flatness = np.linspace(0, 1, tuning.FIELD_STEPS)[:, None, None]
    fields = (flatness * _cylindrical(scaled) + (1 - flatness) * np.sinc(scaled / np.pi)) * weights
    # For each blend and size, the diffuse share is the least-squares gain g = ⟨model, data⟩ / |model|², which leaves
    # the error |data|² − g² |model|². The size in the middle is the given one.
    norms = power(fields).sum(2) + TINY
    diffuse = np.maximum(fields @ (coherence * weights) / norms, 0)
    errors = power(coherence * weights).sum() - diffuse**2 * norms + TINY
    field, size = np.unravel_index(errors.argmin(), errors.shape)
    return _Fit(float(_FACTORS[size]), errors.min() / errors[:, tuning.SIZE_STEPS].min(), diffuse[field, size])
