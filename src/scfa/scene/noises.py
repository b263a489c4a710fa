"""Find the sources that are not speech, in what the spatial classes hold while nobody speaks from them.

A spatial class is a component of one piece's mixture model, and class 0 is diffuse sound. The score, which
`spatial.steering` defines, is 1 for pure direct sound from a direction and 0 on average for diffuse sound.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, unit
from scfa.fitting.mixture import in_bands
from scfa.scene import tuning
from scfa.scene.rows import Rows
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.spatial.steering import Steering, SteeringEstimator, are_same, group_alike
from scfa.spectra.hops import subframes_in
from scfa.spectra.smoothing import moving_mean
from scfa.tuning import SYLLABLE


@dataclass(frozen=True)
class Noises(Rows):
    """Directions that may hold a source that is not speech.

    Attributes:
        steering: Their direct paths.
        measured: The same as measured without geometry.
        direct_bins: The effective number of time-frequency bins of direct sound that each holds.
        margin: The smallest ratio of a test statistic to its threshold, among the tests that a source must pass. From 1
            up, the direction is a source.
        activity: (directions, cells): its share of the power over time. A cell is `ACTIVITY_CELL` sub-frames.
    """

    steering: Steering
    measured: Steering
    direct_bins: np.ndarray
    margin: np.ndarray
    activity: np.ndarray

    def sounding(self, subframes: np.ndarray) -> Steering:
        """Return the directions of the sources that sound in some sub-frames of the recording."""
        return self.steering[(self.margin >= 1) & self.activity[:, subframes // tuning.ACTIVITY_CELL].any(1)]


def find_noises(
    spectrogram: Spectrogram, estimator: SteeringEstimator, posteriors: np.ndarray, speaks: np.ndarray
) -> Noises:
    """Test each class of one piece but the diffuse one, given the (classes, sub-frames) in which it holds speech.

    The activity of the result is for each of the piece's sub-frames. `link_noises` turns it into cells.
    """
    # A class also holds the soft edges of its speech and the reverberation, so the mask is widened by half a syllable.
    speaks = moving_mean(speaks.T.astype(float), subframes_in(SYLLABLE / 2)).T > 0
    rest = posteriors * ~speaks
    found = estimator.find(rest[:, 1:] * spectrogram.direct[:, None])
    # Each noise is set against the most `direct_bins` that any class holds, with its speech included.
    scores = estimator.scores(posteriors[:, 1:] * spectrogram.direct[:, None], found.steering)
    strongest = (scores * np.einsum("fkt,ft->k", posteriors[:, 1:], spectrogram.direct)).max()
    margin = _margin(
        spectrogram, estimator, rest[:, 1:], rest[:, :1], found.steering, found.direct_bins / (abs(strongest) + TINY)
    )
    # A class whose level correlates with any speech, or with a stronger noise, is a reflection of that source. The rows
    # are first the classes without their speech, and then their speech alone, which always counts as a source.
    correlations = _correlations(spectrogram, np.concatenate([rest[:, 1:], (posteriors - rest)[:, 1:]], axis=1))
    is_source = np.r_[np.zeros(len(margin), bool), np.ones(len(margin), bool)]
    for k in np.argsort(-found.direct_bins, kind="stable"):
        margin[k] = min(margin[k], tuning.SAME_ACTIVITY / correlations[k, is_source].max(initial=NEGLIGIBLE))
        is_source[k] = margin[k] >= 1
    activity = np.einsum("fkt,ft->kt", rest[:, 1:], spectrogram.level) / spectrogram.level.sum(0)
    return Noises(found.steering, found.measured, found.direct_bins.clip(0) + TINY, margin.clip(0), activity)


def _margin(
    spectrogram: Spectrogram,
    estimator: SteeringEstimator,
    posteriors: np.ndarray,
    diffuse: np.ndarray,
    steering: Steering,
    direct_share: np.ndarray,
) -> np.ndarray:
    """Return each class's `Noises.margin`, given its direct sound as a share of the strongest class's.

    A minimum of ratios stands for "and", and a maximum for "or". A noise needs a least score, and must be one of:

    | Kind | Test |
    |---|---|
    | Steady | Its direct sound fills much of the spectrogram, and it has a little of the power |
    | Directed | It has more of the power, is strong beside the strongest class, and has a high score |
    | One-sided | It has more of the power, and comes more from one side than diffuse sound could |

    The last is for a noise that never stops. The whitening removes much of it, so its score is low and it shares its
    bins with the diffuse class.
    """
    power = np.einsum("fkt,ft->k", posteriors, spectrogram.level) / spectrogram.level.sum()
    scores = estimator.scores(posteriors * spectrogram.weights[:, None], steering)
    steady = np.minimum(scores * posteriors.mean((0, 2)) / tuning.LEAST_STEADY_NOISE, power / tuning.LEAST_STEADY_POWER)
    directed = np.minimum(direct_share / tuning.STRONG_NOISE, scores / tuning.LEAST_STRONG_SCORE)
    one_sided = estimator.one_sidedness(posteriors + diffuse, steering) / tuning.LEAST_ONE_SIDEDNESS
    loud = np.minimum(np.maximum(directed, one_sided), power / tuning.LEAST_NOISE_POWER)
    return np.minimum(np.maximum(steady, loud), scores / tuning.LEAST_SCORE)


def _correlations(spectrogram: Spectrogram, posteriors: np.ndarray) -> np.ndarray:
    """Return the (classes, classes) correlations over time of the classes' amplitudes, over all bands."""
    amplitudes = np.sqrt(in_bands(posteriors * spectrogram.relative_level[:, None]).mean(1))
    fluctuations = amplitudes - amplitudes.mean(2, keepdims=True)
    fluctuations = unit(fluctuations.swapaxes(0, 1).reshape(posteriors.shape[1], -1), 1)
    return fluctuations @ fluctuations.T


def link_noises(
    parts: list[tuple[Noises, np.ndarray]], freqs: np.ndarray, mics: np.ndarray, whiten: np.ndarray, cells: int
) -> Noises:
    """Merge the noises of all pieces that share a direction, and return them with the sources first.

    Args:
        parts: Each piece's noises, and the numbers of its sub-frames in the recording.
        freqs: (bins,), in Hz.
        mics: The microphones that the mixture was fitted to.
        whiten: (bins, mics, mics), for the whole recording.
        cells: How many cells of activity the recording has.
    """
    steering, measured = (
        Steering.join([getattr(part, name) for part, _ in parts]) for name in ("steering", "measured")
    )
    direct_bins, margin = (
        np.concatenate([getattr(part, name) for part, _ in parts]) for name in ("direct_bins", "margin")
    )
    # A direction counts by its direct sound, and much less if it failed the tests.
    rank = direct_bins * np.minimum(margin, 1) ** 2 + TINY
    # Only the likeliest are compared with each other, which bounds the time.
    tried = np.argsort(-rank, kind="stable")[: tuning.MOST_LINKED_NOISES]
    same = are_same(steering[tried], steering[tried].whitened(freqs, mics, whiten))
    groups = [tried[group] for group in group_alike(same, rank[tried])]
    members = np.array([np.isin(np.arange(len(rank)), group) for group in groups])
    activity, first = np.zeros((len(groups), cells), np.float32), 0
    for part, subframes in parts:
        own = members[:, first : first + len(part)]
        np.add.at(activity.T, subframes // tuning.ACTIVITY_CELL, (own @ part.activity).T / tuning.ACTIVITY_CELL)
        first += len(part)
    heads = [group[0] for group in groups]
    mean_margin = members @ (rank * margin) / (members @ rank)
    linked = Noises(steering[heads], measured[heads], members @ direct_bins, mean_margin, activity)
    return linked[np.lexsort((-linked.direct_bins, -np.minimum(mean_margin, 1)))]
