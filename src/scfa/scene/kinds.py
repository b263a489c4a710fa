"""Tell speech from other sound, by how a source sounds on its own. No trained network is involved.

A voice is harmonic with a pitch that glides, and comes in syllables. Music holds its notes, a machine is steady, and
clatter has no pitch.
"""

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, mean_power, power
from scfa.compute.threads import map_rows
from scfa.fitting.mixture import outer_products, weighted_covariances
from scfa.model.covariance import mean_diagonal
from scfa.scene import tuning
from scfa.scene.pitch import fine_structure, gliding, track_pitch
from scfa.scene.tiles import Tiles
from scfa.spectra.smoothing import bins_within, blur, moving_mean


def speech_odds(tiles: Tiles, posteriors: np.ndarray) -> np.ndarray:
    """Return the log odds that each class is a talker, given the (bins, classes, sub-frames) posteriors."""
    odds = speech_cues(tiles, posteriors) @ tuning.SPEECH_WEIGHTS + tuning.SPEECH_BIAS
    # Too short a sound to judge is taken for speech.
    trust = min(len(tiles.subframes) / tuning.JUDGED_SUBFRAMES, 1)
    return trust * odds + (1 - trust) * tuning.UNJUDGED_ODDS


def speech_cues(tiles: Tiles, posteriors: np.ndarray) -> np.ndarray:
    """Return the (classes, 5) cues that `SPEECH_WEIGHTS` weighs."""
    band = slice(*np.searchsorted(tiles.whole_freqs, tuning.VOICE_BAND))
    freqs = tiles.whole_freqs[band]
    masks = posteriors[abs(freqs[:, None] - tiles.freqs).argmin(1)]
    outputs = power(map_rows(_beamform, tiles.whole[band][..., tiles.mics], masks))
    reach = bins_within(tuning.ENVELOPE_BAND, tiles.whole_freqs)
    held = posteriors.sum((0, 2)) + TINY
    onsets = np.einsum("fkt,ft->k", posteriors, tiles.onsets) / held

    def cues(output: np.ndarray, mask: np.ndarray, onset: float) -> list[float]:
        harmonics, weights = fine_structure(output, mask, reach)
        onset_ratio = np.log((onset + tuning.LEAST_ONSETS) / (tiles.onsets.mean() + tuning.LEAST_ONSETS))
        glides = _gliding(harmonics, weights, freqs)
        return [glides, _holding(harmonics, weights), onset_ratio, _swing(output), _syllables(output * mask, reach)]

    return map_rows(
        lambda *own: np.array([*map(cues, *own)]), outputs.swapaxes(0, 1), masks.swapaxes(0, 1), onsets, size=1
    )


def _beamform(spectra: np.ndarray, masks: np.ndarray) -> np.ndarray:
    """Return each class's (bins, classes, sub-frames) MVDR output. A mask itself would imprint the other sources."""
    level = mean_power(spectra)
    own = weighted_covariances(outer_products(spectra / (level + TINY)[..., None] ** 0.25), masks)
    total = own.sum(1, keepdims=True)
    loading = tuning.BEAMFORMER_LOADING * mean_diagonal(total)[..., None, None] + TINY
    ratio = np.linalg.solve(total - own + loading * np.eye(spectra.shape[2]), own)
    filters = ratio[..., 0] / (np.einsum("fkii->fk", ratio)[..., None] + NEGLIGIBLE)
    return filters.conj().astype(np.complex64) @ spectra.swapaxes(1, 2)


def _gliding(harmonics: np.ndarray, weights: np.ndarray, freqs: np.ndarray) -> float:
    """Return the mean harmonicity, from 0 to 1, counting only where the pitch moves without jumping."""
    say = weights.mean(0) ** 2
    return float(gliding(*track_pitch(harmonics, freqs)) @ say / (say.sum() + TINY))


def _holding(harmonics: np.ndarray, weights: np.ndarray) -> float:
    """Return the correlation of the fine structure with itself about a syllable later."""
    roots = np.sqrt(weights)

    def product(lag: int) -> float:
        early, late = np.s_[:, : max(roots.shape[1] - lag, 0)], np.s_[:, lag:]
        return np.einsum("ft,ft", harmonics[early], harmonics[late]) / (
            np.einsum("ft,ft", roots[early], roots[late]) + TINY
        )

    return float(np.mean([product(lag) for lag in tuning.HELD_LAGS]) / (product(0) + TINY))


def _swing(output: np.ndarray) -> float:
    """Return the bels by which the amplitude of the loud moments passes that of the quiet ones, up to one."""
    quiet, loud = np.quantile(blur(np.sqrt(output).sum(0), 0), tuning.SWING_QUANTILES) + TINY
    return min(float(np.log10(loud / quiet)), 1.0)


def _syllables(own: np.ndarray, reach: int) -> float:
    """Return the share of the bands' amplitudes that rises and falls at the rate of syllables."""
    amplitudes = np.sqrt(moving_mean(own.astype(float), reach)[::reach].clip(0)).T
    fast, slow = (moving_mean(amplitudes, subframes) for subframes in tuning.SYLLABLE_REACHES)
    return float(np.linalg.norm(fast - slow) / (np.linalg.norm(amplitudes) + TINY))
