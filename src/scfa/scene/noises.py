"""Find the sources that are not speech, in what the spatial classes hold where nobody speaks from them."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, unit
from scfa.fitting.mixture import in_bands
from scfa.scene import tuning
from scfa.scene.rows import Rows
from scfa.scene.tiles import Tiles
from scfa.scene.wavefronts import WavefrontFinder, Wavefronts, are_same, group_alike
from scfa.spectra.smoothing import moving_mean


@dataclass(frozen=True)
class Noises(Rows):
    """Directions that may hold a source that is not speech.

    Attributes:
        fronts: Their direct sound.
        measured: The same as measured without geometry.
        strength: The time-frequency bins' worth of direct sound that each holds.
        support: By what factor it passes the hardest of the tests for a source. From 1 up it is one.
        activity: (directions, cells): its share of the power.
    """

    fronts: Wavefronts
    measured: Wavefronts
    strength: np.ndarray
    support: np.ndarray
    activity: np.ndarray

    def sounding(self, subframes: np.ndarray) -> Wavefronts:
        """Return the directions of the sources that sound in some sub-frames of the recording."""
        return self.fronts[(self.support >= 1) & self.activity[:, subframes // tuning.ACTIVITY_CELL].any(1)]


def find_noises(tiles: Tiles, finder: WavefrontFinder, posteriors: np.ndarray, speaks: np.ndarray) -> Noises:
    """Test each class of one piece but the diffuse first, given the (classes, sub-frames) in which it holds speech.

    The activity is that of the piece's sub-frames.
    """
    speaks = moving_mean(speaks.T.astype(float), tuning.SPEECH_TAIL).T > 0
    rest = posteriors * ~speaks
    found = finder.find(rest[:, 1:] * tiles.direct[:, None])
    direct = finder.scores(posteriors[:, 1:] * tiles.direct[:, None], found.fronts)
    strongest = (direct * np.einsum("fkt,ft->k", posteriors[:, 1:], tiles.direct)).max()
    support = _support(tiles, finder, rest[:, 1:], rest[:, :1], found.fronts, found.strength / (abs(strongest) + TINY))
    # A reflection rises and falls with a talker, or with a stronger noise.
    correlations = _correlations(tiles, np.concatenate([rest[:, 1:], (posteriors - rest)[:, 1:]], axis=1))
    is_source = np.r_[np.zeros(len(support), bool), np.ones(len(support), bool)]
    for k in np.argsort(-found.strength, kind="stable"):
        support[k] = min(support[k], tuning.SAME_ACTIVITY / correlations[k, is_source].max(initial=NEGLIGIBLE))
        is_source[k] = support[k] >= 1
    activity = np.einsum("fkt,ft->kt", rest[:, 1:], tiles.level) / tiles.level.sum(0)
    return Noises(found.fronts, found.measured, found.strength.clip(0) + TINY, support.clip(0), activity)


def _support(
    tiles: Tiles,
    finder: WavefrontFinder,
    posteriors: np.ndarray,
    diffuse: np.ndarray,
    fronts: Wavefronts,
    strength: np.ndarray,
) -> np.ndarray:
    """A noise has power, and its direct sound either fills much of the spectrogram or is strong beside the strongest.

    A steady noise that fills nearly all of it is whitened away, and shares its bins with the diffuse class. But it
    comes from one side, which diffuse sound does not.
    """
    power = np.einsum("fkt,ft->k", posteriors, tiles.level) / tiles.level.sum()
    scores = finder.scores(posteriors * tiles.weights[:, None], fronts)
    steady = np.minimum(scores * posteriors.mean((0, 2)) / tuning.LEAST_STEADY_NOISE, power / tuning.LEAST_STEADY_POWER)
    strong = np.maximum(strength / tuning.STRONG_NOISE, power / tuning.STRONG_NOISE_POWER)
    directed = np.minimum(strong, scores / tuning.LEAST_STRONG_SCORE)
    one_sided = finder.one_sidedness(posteriors + diffuse, fronts) / tuning.LEAST_ONE_SIDEDNESS
    loud = np.minimum(np.maximum(directed, one_sided), power / tuning.LEAST_NOISE_POWER)
    return np.minimum(np.maximum(steady, loud), scores / tuning.LEAST_NOISE_SCORE)


def _correlations(tiles: Tiles, posteriors: np.ndarray) -> np.ndarray:
    """Return the (classes, classes) correlations over time of the classes' amplitudes, over all bands."""
    amplitudes = np.sqrt(in_bands(posteriors * tiles.relative_level[:, None]).mean(1))
    swings = amplitudes - amplitudes.mean(2, keepdims=True)
    swings = unit(swings.swapaxes(0, 1).reshape(posteriors.shape[1], -1), 1)
    return swings @ swings.T


def link_noises(
    parts: list[tuple[Noises, np.ndarray]], freqs: np.ndarray, mics: np.ndarray, whiten: np.ndarray, cells: int
) -> Noises:
    """Join the pieces' noises that share a direction, given each piece's sub-frames. The best supported come first."""
    fronts, measured = (Wavefronts.join([getattr(part, name) for part, _ in parts]) for name in ("fronts", "measured"))
    strength, support = (np.concatenate([getattr(part, name) for part, _ in parts]) for name in ("strength", "support"))
    merit = strength * np.minimum(support, 1) ** 2 + TINY
    # Only the likeliest are compared with each other, which bounds the time.
    tried = np.argsort(-merit, kind="stable")[: tuning.MOST_LINKED_NOISES]
    same = are_same(fronts[tried], fronts[tried].whitened(freqs, mics, whiten))
    groups = [tried[group] for group in group_alike(same, merit[tried])]
    members = np.array([np.isin(np.arange(len(merit)), group) for group in groups])
    activity, first = np.zeros((len(groups), cells), np.float32), 0
    for part, subframes in parts:
        own = members[:, first : first + len(part)]
        np.add.at(activity.T, subframes // tuning.ACTIVITY_CELL, (own @ part.activity).T / tuning.ACTIVITY_CELL)
        first += len(part)
    heads = [group[0] for group in groups]
    mean_support = members @ (merit * np.minimum(support, tuning.MOST_SUPPORT)) / (members @ merit)
    linked = Noises(fronts[heads], measured[heads], members @ strength, mean_support, activity)
    return linked[np.lexsort((-linked.strength, -np.minimum(mean_support, 1)))]
