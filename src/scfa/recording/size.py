"""Measure an array's size by its reverberation, whose coherence depends on the distances and not on the talkers."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, mean_power, power
from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.model.steering import phase_shifts
from scfa.recording import tuning
from scfa.recording.screening import measured_coherence
from scfa.spectra.smoothing import moving_mean


@dataclass(frozen=True)
class _Fit:
    """How a diffuse field explains a measured coherence.

    Attributes:
        factor: That on the distances which fits best.
        misfit: What it leaves unexplained, as a share of what the given distances leave.
        diffuse: The share of the sound that is then diffuse.
    """

    factor: float
    misfit: float
    diffuse: float


def size_factor(spectra: np.ndarray, freqs: np.ndarray, positions: np.ndarray, signs: np.ndarray) -> float:
    """Return how many times larger than its (mics, 3) positions an array is, or 1 unless the spectra clearly tell."""
    mics = np.linspace(0, len(positions), min(len(positions), tuning.MOST_MICS), endpoint=False).astype(int)
    low, high = np.searchsorted(freqs, tuning.SIZE_BAND)
    bins = slice(low, high, tuning.SIZE_BIN_STEP)
    late, direct = (part * np.outer(signs[mics], signs[mics]) for part in _late_and_direct(spectra[bins][..., mics]))
    freqs = freqs[bins][: len(late)]
    if not len(freqs):
        return 1.0
    first, second = np.triu_indices(len(mics), 1)
    phases = _phases(freqs, distance_matrix(positions[mics])[first, second])
    fit = _fit(late[:, first, second].real, phases)
    # Within the main lobe, the microphones' own noise lowers the coherence as a greater distance would.
    least, most = tuning.SIZE_TOLERANCE if phases.max() > 2 * np.pi else tuning.SMALL_SIZE_TOLERANCE
    if len(first) == 1:
        least, most = min(least, tuning.PAIR_SIZE_TOLERANCE[0]), max(most, tuning.PAIR_SIZE_TOLERANCE[1])
    error = np.log(fit.factor)
    if least < fit.factor < most or abs(error) > np.log(tuning.MOST_SIZE_ERROR) or fit.misfit > tuning.MOST_MISFIT:
        return 1.0
    one_sided = np.mean(late[:, first, second].imag ** 2)
    if one_sided > tuning.MOST_ONE_SIDED or better_swap(late, freqs, positions[mics]):
        return 1.0
    # A head or a housing makes the reverberation less coherent, as a greater distance does. The talkers' delays tell.
    halfway, scaled = (_best_plane_wave(direct, freqs, fit.factor**part * positions[mics]) for part in (0.5, 1))
    if scaled < halfway * (1 + np.sign(error) * tuning.DELAYS_AGREE):
        return 1.0
    if fit.factor > 1:
        return fit.factor
    # Talkers above a flat array in a dry room pass for a smaller array, until their direct sound is taken out.
    late, direct = late[:, first, second], direct[:, first, second]
    past_lobe = direct.conj() * _weights(phases) ** 4
    share = np.clip((late * past_lobe).sum().real / ((direct * past_lobe).sum().real + TINY), 0, 1)
    rest = _fit((late - share * direct).real, phases)
    agrees = 2 * error < np.log(rest.factor) < error / 2 and rest.diffuse > tuning.LEAST_DIFFUSE
    return fit.factor if agrees else 1.0


def _best_plane_wave(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray) -> float:
    """Return the greatest steered response of a (bins, mics, mics) coherence, over directions all around a sphere."""
    numbers = np.arange(tuning.SIZE_DIRECTIONS)
    heights = (2 * numbers + 1) / len(numbers) - 1
    # Each turns on by the golden angle, which spreads them evenly.
    level = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (3 - np.sqrt(5)) * numbers)
    vectors = phase_shifts(np.c_[level.real, level.imag, heights] @ positions.T / SPEED_OF_SOUND, freqs)
    return float((vectors.conj() * ((coherence - np.eye(len(positions))) @ vectors)).real.sum((0, 1)).max())


def better_swap(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray) -> tuple[int, int] | None:
    """Return two microphones whose swap clearly suits the (bins, mics, mics) coherence of reverberation, if any do."""
    first, second = np.triu_indices(len(positions), 1)
    distances = distance_matrix(positions)
    measured = coherence[:, first, second].real
    # Any size is allowed, so that a swap never stands in for one.
    factors = np.geomspace(1 / tuning.MOST_SIZE_ERROR, tuning.MOST_SIZE_ERROR, tuning.SWAP_SIZE_STEPS)
    diffuse = np.sinc(_phases(freqs, np.outer(factors, distances[first, second])) / np.pi).transpose(1, 2, 0)
    # How far each measured pair is from each pair of positions, at each size.
    errors = power(measured).sum(0) - 2 * diffuse @ measured + power(diffuse).sum(2, keepdims=True)
    pairs = np.zeros(distances.shape, int)
    pairs[first, second] = pairs[second, first] = np.arange(len(first))

    def error(swap: tuple[int, int]) -> float:
        order = np.arange(len(positions))
        order[list(swap)] = swap[::-1]
        moved = pairs[order[first], order[second]]
        return errors[:, moved, np.arange(len(first))].sum(1).min()

    best = min(zip(first.tolist(), second.tolist(), strict=True), key=error)
    return best if error(best) < tuning.MOST_MISFIT * error((0, 0)) else None


def _phases(freqs: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """Return the radians of a wave that span each distance, with the bins first."""
    return np.multiply.outer(2 * np.pi * freqs / SPEED_OF_SOUND, distances)


def _cylindrical(phases: np.ndarray) -> np.ndarray:
    """Return J₀, the mean coherence of plane waves from all around. SciPy's would take longer to import."""
    waves = int(phases.max() / 4) + 8
    cosines = np.cos(np.pi / 2 * (np.arange(waves) + 0.5) / waves).astype(np.float32)
    return np.cos(np.multiply.outer(cosines, phases.astype(np.float32))).mean(0)


def _weights(phases: np.ndarray) -> np.ndarray:
    """Trust the main lobe less than the side lobes, whose period is the same in any kind of field."""
    return np.minimum(phases / tuning.MAIN_LOBE, 1)


def _late_and_direct(spectra: np.ndarray) -> list[np.ndarray]:
    """Return the coherence of the tiles that are dying away, and of the onsets, up to where the band is empty."""
    level = mean_power(spectra).astype(float)
    spectrum = level.mean(1)
    used = np.flatnonzero(spectrum > 10 ** (-tuning.EMPTY_DB / 10) * spectrum.max(initial=0)).max(initial=-1) + 1
    # A tile's own level would bias its coherence.
    level = moving_mean(level[:used], tuning.SIZE_LEVEL_REACH) + NEGLIGIBLE * spectrum.max(initial=0) + TINY
    rise = level / np.roll(level, 2, axis=1)
    return [
        measured_coherence(spectra[:used] * np.sqrt(tiles / level).astype(np.float32)[..., None])
        for tiles in (rise < tuning.LATE_RISE, rise > tuning.ONSET_RISE)
    ]


def _fit(coherence: np.ndarray, phases: np.ndarray) -> _Fit:
    """Fit real coherences at their `_phases` with a field between a spherical and a cylindrical one."""
    cells = np.minimum(phases.ravel(), tuning.MOST_PHASE) // tuning.PHASE_STEP
    _, cells, counts = np.unique(cells, return_inverse=True, return_counts=True)
    phases, coherence = (np.bincount(cells, values.ravel()) / counts for values in (phases, coherence))
    weights = np.sqrt(counts) * _weights(phases) * (phases < tuning.MOST_PHASE)
    factors = tuning.SIZE_STEP ** np.arange(-tuning.SIZE_STEPS, tuning.SIZE_STEPS + 1)
    scaled = np.outer(factors, np.minimum(phases, tuning.MOST_PHASE))
    flatness = np.linspace(0, 1, tuning.FIELD_STEPS)[:, None, None]
    fields = (flatness * _cylindrical(scaled) + (1 - flatness) * np.sinc(scaled / np.pi)) * weights
    norms = power(fields).sum(2) + TINY
    diffuse = np.maximum(fields @ (coherence * weights) / norms, 0)
    errors = power(coherence * weights).sum() - diffuse**2 * norms + TINY
    field, size = np.unravel_index(errors.argmin(), errors.shape)
    return _Fit(float(factors[size]), errors.min() / errors[:, tuning.SIZE_STEPS].min(), diffuse[field, size])
