"""Plain features of a voice, and how far apart two voices are. No trained network is involved."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, mean_power, unit
from scfa.scene.people import tuning
from scfa.scene.pitch import fine_structure, gliding, track_pitch
from scfa.scene.tiles import Tiles
from scfa.scene.tuning import ENVELOPE_BAND, VOICE_BAND
from scfa.spectra.smoothing import bins_within, blur


@dataclass(frozen=True)
class Voicing:
    """What the sub-frames of some tiles sound like, whoever speaks.

    Attributes:
        is_voiced: (sub-frames,): whether it is harmonic, and stands out of the steady noise.
        octaves: (sub-frames,): the pitch.
        gliding: (sub-frames,), as `pitch.gliding` gives it.
        cepstra: (coefficients, sub-frames), on the mel scale and without the level.
    """

    is_voiced: np.ndarray
    octaves: np.ndarray
    gliding: np.ndarray
    cepstra: np.ndarray

    @staticmethod
    def of(tiles: Tiles) -> "Voicing":
        """Measure the power over all microphones, which the room colours less than that of one."""
        level = mean_power(tiles.whole).astype(float)
        filters = _mel_filters(tiles.whole_freqs)
        steady = filters @ np.quantile(blur(blur(level, 0), 1), tuning.NOISE_QUANTILE, axis=1, keepdims=True) + TINY
        bands = filters @ level + TINY
        clean = np.maximum(bands - steady, tuning.NOISE_LEFT * steady)
        cepstra = _cosines(len(clean)) @ np.log(clean + tuning.BAND_FLOOR * clean.mean(0))

        band = slice(*np.searchsorted(tiles.whole_freqs, VOICE_BAND))
        reach = bins_within(ENVELOPE_BAND, tiles.whole_freqs)
        harmonics, _ = fine_structure(level[band], np.ones_like(level[band]), reach)
        octaves, harmonicity = track_pitch(harmonics, tiles.whole_freqs[band])
        is_voiced = (harmonicity > tuning.LEAST_HARMONICITY) & (np.log(bands / steady).mean(0) > tuning.LEAST_LEVEL)
        return Voicing(is_voiced, octaves, gliding(octaves, harmonicity), cepstra[1 : 1 + tuning.CEPSTRA])

    def voice(self, subframes: np.ndarray) -> np.ndarray:
        """Return the features of some sub-frames: their median pitch, and then their mean cepstrum."""
        return np.r_[np.median(self.octaves[subframes]), self.cepstra[:, subframes].mean(1)]


def _mel_filters(freqs: np.ndarray) -> np.ndarray:
    """Return (bands, bins) triangles."""
    mels = np.log1p(freqs / tuning.MEL_CORNER)
    centres, width = np.linspace(
        np.log1p(VOICE_BAND[0] / tuning.MEL_CORNER), mels[-1], tuning.MEL_BANDS + 2, retstep=True
    )
    return np.maximum(1 - abs(mels - centres[1:-1, None]) / width, 0)


class Voices:
    """The voices of some excerpts, measured against how much one person's varies in this recording.

    Args:
        features: (excerpts, features), from `Voicing.voice`.
        sizes: (excerpts,): their voiced sub-frames.
        starts: (excerpts,): their first sub-frames.
        groups: (excerpts,): labels that mostly hold one person each.
    """

    def __init__(self, features: np.ndarray, sizes: np.ndarray, starts: np.ndarray, groups: np.ndarray) -> None:
        self._weights = sizes / tuning.USUAL_EXCERPT_SUBFRAMES
        self._sentences = starts // tuning.SENTENCE_SUBFRAMES
        labels, group_of = np.unique(groups, return_inverse=True)
        means = np.zeros((len(labels), features.shape[1]))
        np.add.at(means, group_of, features * (self._weights / np.bincount(group_of, self._weights)[group_of])[:, None])
        scatter = (features - means[group_of]) * np.sqrt(self._weights)[:, None]
        self._freedom = len(features) - len(labels)
        count = features.shape[1]
        covariance = scatter.T @ scatter / max(self._freedom, 1)
        # Few excerpts tell the features' variances, but not yet their correlations.
        trust = self._freedom / (self._freedom + tuning.SHRINKAGE * count)
        covariance = trust * covariance + np.diag((1 - trust) * covariance.diagonal() + NEGLIGIBLE)
        self._features = features @ np.linalg.inv(np.linalg.cholesky(count * covariance)).T

    def distance(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the squared distance between two sets of excerpts, so scaled that at 1 one person is as likely as two.

        The sets are masks. Where there is too little speech to tell, it is NaN.
        """
        if self._freedom < tuning.LEAST_EXCERPTS or min(map(self.amount, (first, second))) < tuning.LEAST_VOICE:
            return np.nan
        chance = tuning.SEAT_VARIANCE
        means = []
        for some in first, second:
            shares = self._weights[some] / self.amount(some)
            means.append(shares @ self._features[some])
            by_sentence = np.bincount(self._sentences[some], shares)
            chance += 1 / self.amount(some) + tuning.SENTENCE_VARIANCE * float(by_sentence @ by_sentence)
        # This is where two Gaussians, of one person's variance and of two people's, have the same density.
        even = chance * (1 + chance / tuning.PERSON_VARIANCE) * np.log1p(tuning.PERSON_VARIANCE / chance)
        return float(np.square(means[0] - means[1]).sum() / even)

    def amount(self, some: np.ndarray) -> float:
        """Return how much speech a mask holds, in usual excerpts."""
        return float(self._weights[some].sum())


def _cosines(size: int) -> np.ndarray:
    """Return the matrix of the orthonormal discrete cosine transform."""
    return unit(np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5)), 1)
