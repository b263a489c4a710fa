"""Find digital silence, and clipped, dead, doubled, noisy, quiet and inverted channels."""

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, TINY_UNSCALED, from_db, power, to_db
from scfa.compute.threads import map_rows
from scfa.errors import InputError, name_channels, warn
from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.model.covariance import diagonal
from scfa.recording import tuning
from scfa.spectra.covariances import summed_outer_products
from scfa.spectra.spans import runs
from scfa.spectra.stft import Stft
from scfa.tuning import EMPTY_DB, NOISE_FLUCTUATION, SUBFRAME


def sounding(audio: np.ndarray, rate: float) -> np.ndarray:
    """Mark the samples of (mics, samples) that are not digital silence.

    Digital silence is a run of samples in which every channel is constant, whatever its DC offset. It lasts a
    sub-frame or more, and no working microphone is constant for so long.
    """
    starts, stops = runs((audio[:, 1:] == audio[:, :-1]).all(0)).T
    mask = np.ones(audio.shape[1], bool)
    long = stops - starts >= min(SUBFRAME * rate, audio.shape[1] - 1)
    for start, stop in zip(starts[long], stops[long], strict=True):
        mask[start : stop + 1] = False
    return mask


def ordinary_excerpts(amplitudes: np.ndarray, count: int) -> list[int]:
    """Choose `count` excerpts on which to judge the channels, given the amplitudes of all a recording's excerpts.

    The excerpts that hold sound are divided into `count` consecutive groups, and each gives its median one. That
    avoids the loudest, which are bumps and laughter and are not typical of the microphones.
    """
    least = 10 ** (tuning.FLOOR_MARGIN_DB / 20) * np.quantile(amplitudes, tuning.FLOOR_QUANTILE)
    # In a recording without pauses, the threshold is lowered until enough excerpts pass.
    least = min(least, np.sort(amplitudes)[-min(count, len(amplitudes))])
    candidates = np.flatnonzero((amplitudes >= least) & ((amplitudes > 0) | ~amplitudes.any()))
    parts = np.array_split(candidates, min(count, len(candidates)))
    return [int(part[np.argsort(amplitudes[part])[(len(part) - 1) // 2]]) for part in parts]


class ClippingMeter:
    """Counts, block by block, the samples at each channel's peak, if the waveform is ever flat there."""

    def __init__(self, channels: int) -> None:
        self.peaks, self._at_peak, self._flat = np.zeros((3, channels))

    def add(self, block: np.ndarray, sounds: np.ndarray) -> None:
        """Take (channels, samples), and the mask of those that are not digital silence."""
        # Resampling and dither blur a peak, so a sample is at the peak if the difference counts as empty.
        size, tolerance = abs(block), from_db(-EMPTY_DB) ** 0.5
        # The counts start again when a block has a clearly higher peak, since the earlier one was then no limit.
        still_peak = size.max(1) <= (1 + tolerance) * self.peaks
        self.peaks = np.maximum(self.peaks, size.max(1))
        at_peak = (size >= (1 - tolerance) * self.peaks[:, None]) & sounds & (block.max(1) > block.min(1))[:, None]
        self._at_peak = self._at_peak * still_peak + at_peak.sum(1)
        self._flat = self._flat * still_peak + (at_peak[:, 1:] & (block[:, 1:] == block[:, :-1])).sum(1)

    def report(self, length: int) -> None:
        """Warn if a recording of this length was clipped."""
        clipped = self._at_peak * (self._flat >= tuning.LEAST_FLAT_SAMPLES)
        if clipped.max() > tuning.LEAST_CLIPPED * length:
            share = 100 * clipped.mean() / length
            warn(f"The recording is clipped: {share:.2g} % of the samples. Record at a lower gain if you can.")


def usable_channels(
    audio: np.ndarray,
    psds: np.ndarray,
    coherence: np.ndarray,
    freqs: np.ndarray,
    names: list[int],
    levels_differ: bool = False,
) -> list[int]:
    """Return the rows of (mics, samples) that are worth using, with a warning for each of the others.

    `psds` is (bins, mics) at equal power, `coherence` is from `measured_coherence`, and `names` holds each row's
    channel. If the `levels_differ` by design, no channel is left out for its level.
    """
    covariance = np.cov(audio)
    levels = 10 * np.log10(diagonal(covariance) + TINY_UNSCALED)
    # The measure is the second loudest channel, since the loudest may be noise.
    is_constant = (np.ptp(audio, axis=1) == 0) | (diagonal(covariance) < TINY_UNSCALED)
    dead = is_constant | (levels < np.sort(levels)[-2] - EMPTY_DB)
    kept = np.flatnonzero(~dead).tolist()
    if len(kept) < 2:
        silent = name_channels(*np.compress(dead, names))
        raise InputError(f"Only one channel has a signal: {silent} is silent. Record with two microphones or more.")
    for row in np.flatnonzero(dead).tolist():
        warn(f"Left out {name_channels(names[row])}: it is dead.")

    def leave_out(row: int, fault: str) -> None:
        if len(kept) > 2:
            kept.remove(row)
            warn(f"Left out {name_channels(names[row])}: {fault}.")
        else:
            warn(f"Kept {name_channels(names[row])}, as two channels are needed, but {fault}.")

    for row in kept[::-1]:
        if originals := [other for other in kept if other < row and _is_copy(covariance, other, row)]:
            leave_out(row, f"it is identical to {name_channels(names[originals[0]])}")

    # Each channel's squared coherence with its best partner: as a mean over the band, and in each bin.
    band = (freqs > tuning.COHERENT_BAND[0]) & (freqs < tuning.COHERENT_BAND[1])
    best_coherence = (power(coherence[band]).mean(0) - np.eye(len(audio)))[:, kept].max(1)
    explained = (power(coherence) * (1 - np.eye(len(audio))))[..., kept].max(2)
    # The least coherent channel is judged first, so that it is not part of the measure for the rest.
    for row in sorted(kept, key=lambda row: best_coherence[row]):
        others = [other for other in kept if other != row]
        excess_db = levels[row] - np.median(levels[others])
        suspect_db = 0 if levels_differ else excess_db
        is_far_louder = len(others) > 1 and suspect_db > tuning.FAULT_DB
        # A higher gain alone also makes a channel louder, but leaves the coherent share of its power as it is.
        has_added_noise = min(suspect_db, _incoherent_db(explained, psds, row, others)) > to_db(NOISE_FLUCTUATION)
        least_share = tuning.LOUDER_NOISY_COHERENCE if has_added_noise else tuning.NOISY_COHERENCE
        usual = np.median(best_coherence[others])
        if is_far_louder or (usual > tuning.LEAST_USUAL_COHERENCE and best_coherence[row] < least_share * usual):
            leave_out(row, f"it is mostly noise, {excess_db:+.0f} dB against the others")
        elif suspect_db < tuning.QUIET_DB:
            leave_out(row, f"it is {-excess_db:.0f} dB quieter than the others")
    return kept


def _is_copy(covariance: np.ndarray, first: int, second: int) -> bool:
    """Whether two rows are the same up to a gain: their squared correlation coefficient is then 1."""
    powers = covariance[first, first] * covariance[second, second]
    return bool(covariance[first, second] ** 2 > (1 - NEGLIGIBLE) * powers)


def _incoherent_db(explained: np.ndarray, psds: np.ndarray, row: int, others: list[int]) -> float:
    """Return the dB by which a row's coherent power is below the others' power, in its most coherent bins.

    `explained` is the (bins, mics) coherent share of the `psds`. All channels have been scaled to the same total
    power, so the result is about 0 for a gain error, and about 10 log₁₀(1 + noise / sound) for added noise.
    """
    bins = np.argsort(explained[:, row])[-tuning.LEAST_BINS :]
    shares = (explained * psds)[bins, row] / (np.median(psds[bins][:, others], axis=1) + TINY)
    return float(-10 * np.log10(np.median(shares) + TINY))


def normalised_spectra(audio: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the (bins, sub-frames, mics) spectra of channels scaled to the same power, and their frequencies."""
    stft = Stft.lasting(SUBFRAME, rate, overlap=2)
    # The scale is the RMS, since a channel that is constant at a DC offset has no standard deviation to divide by.
    levels = np.sqrt(np.square(audio).mean(1, keepdims=True))
    return stft.analyse((audio / (levels + TINY)).astype(np.float32)), stft.freqs


def measured_coherence(spectra: np.ndarray) -> np.ndarray:
    """Return the (bins, mics, mics) coherence Φᵢⱼ / √(Φᵢᵢ Φⱼⱼ) of spectra, over all their sub-frames."""
    covariance = map_rows(summed_outer_products, spectra)
    scale = np.sqrt(diagonal(covariance)) + TINY
    return covariance / scale[:, None] / scale[..., None]


def polarities(coherence: np.ndarray, freqs: np.ndarray, positions: np.ndarray | None, names: list[int]) -> np.ndarray:
    """Return −1 for each microphone that is wired the other way round from the first, and 1 for the rest.

    Sound whose wavelength is over four times their distance reaches two microphones less than 90° apart, from any
    direction. So the real part of their coherence is positive there, unless one of them is inverted.
    """
    distances = np.full(len(names), tuning.ASSUMED_DISTANCE) if positions is None else distance_matrix(positions)[0]
    in_band = (freqs > tuning.LOWEST_IN_PHASE) & (freqs < tuning.COHERENT_BAND[1])
    long_waves = in_band[:, None] & (np.outer(freqs, distances) < SPEED_OF_SOUND / 4)
    # With too few bins, the divisor shrinks the mean towards 0, so that chance does not decide.
    agreement = (coherence[:, 0].real * long_waves).sum(0) / np.maximum(long_waves.sum(0), tuning.LEAST_BINS)
    inverted = agreement < tuning.OPPOSED_COHERENCE
    # Directional microphones in one place, as in Ambisonics, are out of phase at every frequency for some directions.
    high = freqs > tuning.COHERENT_BAND[1]
    is_coincident = positions is None and (coherence[high, 0].real.mean(0)[inverted] < tuning.OPPOSED_COHERENCE).all()
    if inverted.any() and not is_coincident:
        # Polarity is relative, so the warning names the smaller group.
        fewer = inverted if inverted.mean() <= 0.5 else ~inverted
        warn(f"The polarity of {name_channels(*np.compress(fewer, names))} is inverted. It has been allowed for.")
    return np.where(inverted, -1.0, 1.0)
