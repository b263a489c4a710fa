"""What each spatial class sounds like in each sub-frame, as the speech detector and the comparison of voices take it.

A spatial class is a component of the mixture model: the sound from one direction, or diffuse sound. The onsets are each
time-frequency bin's share of newly risen power.

No feature depends on the order of the microphones or on the recording's level.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, mean_power, power, unit
from scfa.compute.threads import map_rows
from scfa.filters.beamformer import souden_filters
from scfa.fitting.mixture import summed_products, unpacked
from scfa.model.covariance import mean_diagonal
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.speech import tuning
from scfa.scene.speech.pitch import fine_structure, track_pitch
from scfa.spectra.mel import mel_triangles
from scfa.tuning import PAUSE_QUANTILE, VOICE_RANGE


@dataclass(frozen=True)
class ClassSounds:
    """The beamformed sound of some classes. Each array's first two axes are (classes, sub-frames).

    Attributes:
        features: (..., features): the detector's input.
        spectrum: (..., mel bands): the logarithm of the power.
        envelopes: (..., coarse bands): the amplitude that its posteriors select, relative to each bin's mean.
        octaves: The pitch, in octaves above the lowest that is tracked.
        harmonicity: From 0 to 1.
        onset_share: The class's share of the sub-frame's onsets.
    """

    features: np.ndarray
    spectrum: np.ndarray
    envelopes: np.ndarray
    octaves: np.ndarray
    harmonicity: np.ndarray
    onset_share: np.ndarray


def describe_classes(spectrogram: Spectrogram, posteriors: np.ndarray) -> ClassSounds:
    """Describe the classes of (bins, classes, sub-frames) posteriors, of which the first is the diffuse one."""
    classes = posteriors.shape[1]
    mixture = mean_power(spectrogram.whole).T
    scale = np.float32(1 / (mixture.mean() + TINY))
    outputs = np.ascontiguousarray(_beamformed_power(spectrogram, posteriors).transpose(1, 2, 0)) * scale
    mel, coarse = (_mel_filters(spectrogram.whole_freqs, bands) for bands in (tuning.MEL_BANDS, tuning.COARSE_BANDS))
    spectrum, own_level, level = (
        np.log(values @ filters + np.float32(tuning.LEVEL_FLOOR))
        for values, filters in ((outputs, mel), (outputs, coarse), (mixture * scale, coarse))
    )
    over_noise = [values - np.quantile(values, PAUSE_QUANTILE, -2, keepdims=True) for values in (own_level, level)]

    bands = _mel_filters(spectrogram.freqs, tuning.COARSE_BANDS)

    def in_bands(values: np.ndarray) -> np.ndarray:
        """Average (bins, classes, sub-frames) to (classes, sub-frames, bands)."""
        return (bands.T @ values.reshape(len(values), -1)).T.reshape(*values.shape[1:], -1)

    onset_weights = posteriors * spectrogram.onsets[:, None]
    onsets = in_bands(onset_weights)
    masked_power = in_bands(posteriors * spectrogram.level[:, None])
    envelopes = np.sqrt(in_bands(posteriors * spectrogram.relative_level[:, None]))
    # The strongest other class has the second most onsets where this one has the most.
    second, first = np.sort(np.pad(onsets, ((1, 0), (0, 0), (0, 0))), 0)[-2:]
    rival = np.where(onsets == first, second, first)
    directivity = in_bands(map_rows(_directivity, spectrogram.products, onset_weights))
    # Whether it is the diffuse class, the array's size, whether it seems a reflection, and its mean directivity.
    whole_piece = [
        np.arange(classes)[:, None] == 0,
        np.full((classes, 1), 1 / len(spectrogram.mics)),
        _echo_correlation(envelopes, onsets.sum((1, 2)))[:, None],
        directivity.sum((1, 2))[:, None] / (onsets.sum((1, 2))[:, None] + TINY),
    ]
    voicing = map_rows(lambda own: _voicing(own, spectrogram.whole_freqs), outputs, size=1)
    parts = [
        # The beam's spectrum, its level against the mixture's, and both levels above their noise floors.
        spectrum,
        own_level - level,
        *over_noise,
        # The class's share of the power, its onsets and its strongest rival's, and how directional those are.
        masked_power / (masked_power.sum(0) + TINY),
        np.sqrt(onsets),
        np.sqrt(rival),
        np.sign(directivity) * np.sqrt(abs(directivity)),
        # Its pitch and harmonics, and what holds for the whole piece.
        voicing,
        np.hstack(whole_piece)[:, None],
    ]
    features = np.concatenate([np.broadcast_to(part, (*outputs.shape[:2], part.shape[-1])) for part in parts], axis=2)
    return ClassSounds(
        features.astype(np.float32),
        spectrum,
        envelopes,
        voicing[..., 0],
        voicing[..., 1],
        onset_shares(spectrogram, posteriors),
    )


def onset_shares(spectrogram: Spectrogram, posteriors: np.ndarray) -> np.ndarray:
    """Return each class's (classes, sub-frames) share of the onsets. In a pause, all the shares fall to zero."""
    total = spectrogram.onsets.sum(0)
    return np.einsum("fkt,ft->kt", posteriors, spectrogram.onsets) / (total + tuning.FEW_ONSETS * total.mean() + TINY)


def _beamformed_power(spectrogram: Spectrogram, posteriors: np.ndarray) -> np.ndarray:
    """Return the (all bins, classes, sub-frames) power of each class's beamformer."""
    return map_rows(
        lambda filters, spectra: power(filters @ spectra.take(spectrogram.mics, 2).swapaxes(1, 2)),
        class_beamformers(spectrogram, posteriors),
        spectrogram.whole,
    )


def class_beamformers(spectrogram: Spectrogram, posteriors: np.ndarray) -> np.ndarray:
    """Return wᴴ of each class's MVDR beamformer, (all bins, classes, the spectrogram's `mics`).

    The reference of each is the microphone at which its class is loudest. A mask in place of the beamformer would
    imprint the other sources' harmonics on the result.
    """
    own = unpacked(summed_products(spectrogram.products, posteriors * np.sqrt(spectrogram.relative_level)[:, None]))
    total = own.sum(1, keepdims=True)
    loading = (tuning.BEAMFORMER_LOADING * mean_diagonal(total)[..., None, None] + TINY) * np.eye(own.shape[2])
    # The covariances are of W y, for the whitener W. With their `souden_filters` F, the beamformer for microphone m is
    # w = Wᴴ F W⁻ᴴ eₘ, where W⁻ᴴ eₘ is row m of W⁻¹, conjugated.
    unwhiten = np.linalg.inv(spectrogram.whiten)
    loudest = np.einsum("fij,fkjm,fim->ki", unwhiten, own, unwhiten.conj(), optimize=True).real.argmax(1)
    filters = (souden_filters(own, total - own + loading, NEGLIGIBLE) @ unwhiten[:, loudest, :, None].conj())[..., 0]
    filters = (filters.conj() @ spectrogram.whiten).astype(np.complex64)
    # A bin that the mixture leaves out takes the filter of its nearest neighbour.
    return filters[spectrogram.nearest_bins]


def _directivity(products: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return how far each weighted time-frequency bin agrees with its class's mean spatial covariance.

    This is the score of `spatial.steering`, with that covariance in place of a steering vector. Diffuse sound gives 0.
    """
    mics = round(products.shape[1] ** 0.5)
    means = weights @ products.swapaxes(1, 2) / (weights.sum(2, keepdims=True) + 1)
    means -= means[..., :: mics + 1].mean(2, keepdims=True) * np.eye(mics, dtype=np.float32).ravel()
    return weights * (means @ products) * np.float32(mics / (mics - 1))


def _echo_correlation(envelopes: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Return each class's greatest correlation with a stronger one. A reflection rises and falls with its source."""
    fluctuations = unit((envelopes - envelopes.mean(1, keepdims=True)).reshape(len(envelopes), -1), 1)
    is_stronger = (strengths > strengths[:, None]) & (np.arange(len(strengths)) > 0)
    return (fluctuations @ fluctuations.T * is_stronger).max(1)


def _voicing(outputs: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return (classes, sub-frames, features) of voicing, given (classes, sub-frames, bins) powers.

    The features are the pitch, the harmonicity, the depth of the harmonics, their correlation with earlier sub-frames,
    and the change of the pitch. A musical note holds its harmonics, and a voice glides.
    """
    band = slice(*np.searchsorted(freqs, tuning.VOICE_BAND))
    harmonics = fine_structure(outputs[..., band], freqs[band])
    octaves, harmonicity = track_pitch(harmonics, freqs[band])
    depth, harmonics = harmonics.std(2), unit(harmonics, 2)
    held = [np.einsum("ktf,ktf->kt", harmonics, np.roll(harmonics, lag, 1)) for lag in tuning.HELD_LAGS]
    glides = [np.log1p(abs(octaves - np.roll(octaves, lag, 1)) / tuning.PITCH_STEP) for lag in tuning.HELD_LAGS[:2]]
    return np.stack([octaves, harmonicity, depth, *held, *glides], axis=2)


def _mel_filters(freqs: np.ndarray, bands: int) -> np.ndarray:
    """Return (bins, bands) triangles that each take a mean. One that lies above all the bins is empty."""
    triangles = mel_triangles(freqs, *VOICE_RANGE, bands)
    return (triangles / (triangles.sum(0) + NEGLIGIBLE)).astype(np.float32)
