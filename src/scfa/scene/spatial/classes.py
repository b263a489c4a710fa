"""Divide the time-frequency bins of one piece among spatial classes, without knowing who or what they are.

A class is a component of `fitting.mixture`: the sound from one direction, or diffuse sound. Its prior varies with the
sub-frame and the band. A piece is as much of the recording as is analysed at once.
"""

import numpy as np

from scfa.fitting.mixture import Mixture, class_covariances, cluster_subframes, fit_mixture, in_bands
from scfa.fitting.tuning import MIXTURE_LEAST_PRIOR
from scfa.model.covariance import mean_diagonal
from scfa.scene import tuning
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.spatial.steering import ClassSteering, SteeringEstimator, group_alike


def fit_classes(spectrogram: Spectrogram, estimator: SteeringEstimator) -> np.ndarray:
    """Fit a mixture with one class for diffuse sound, and one for each direction that anything comes from.

    1. A first mixture starts from a clustering of the sub-frames. It has more classes than there can be sources, so
       that one source takes several. It only serves to propose directions.
    2. Classes that share a direction are merged, and the mixture is fitted again from their steering vectors.
    3. A weak source may still be hidden in the diffuse class. So that class is split into further proposals, and
       step 2 is repeated.

    Returns:
        The (bins, classes, sub-frames) posteriors. The diffuse class is the first.
    """
    weights = spectrogram.weights
    members = cluster_subframes(spectrogram.products, spectrogram.onsets, tuning.MOST_DIRECTIONS)
    priors = np.tile(members + np.float32(tuning.PROPOSAL_PRIOR), (len(in_bands(weights)), 1, 1))
    covariances = class_covariances(spectrogram.products, members * weights[:, None])
    mixture = fit_mixture(spectrogram.products, weights, covariances, priors, tuning.REFINING_STEPS)

    def by_direction(posteriors: np.ndarray, steps: int) -> Mixture:
        found = estimator.find(posteriors * spectrogram.direct[:, None])
        return fit_mixture(spectrogram.products, weights, *_start(estimator, found, posteriors), steps)

    posteriors = by_direction(mixture.posteriors, tuning.REFINING_STEPS).posteriors
    splits = cluster_subframes(spectrogram.products, spectrogram.onsets * posteriors[:, 0], tuning.FURTHER_PROPOSALS)
    proposed = np.concatenate([posteriors[:, 1:], posteriors[:, :1] * splits], axis=1)
    return by_direction(proposed, tuning.DIRECTION_STEPS).posteriors


def _start(estimator: SteeringEstimator, found: ClassSteering, posteriors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the spatial covariances and the priors that start a diffuse class and one class for each direction found.

    A direction with the whitened unit steering vector v starts from I + d M v vᴴ, for M microphones and the
    direct-to-diffuse ratio d. Its prior in each sub-frame is the summed posterior of the classes that it replaces.
    """
    # A mean score varies by chance as 1 / √weight, so the classes are ranked by how significant their scores are. The
    # first group is always kept, so that the mixture has at least one direction.
    groups = group_alike(found.same, found.scores * np.sqrt(found.weight))
    groups = groups[:1] + [group for group in groups[1:] if found.scores[group[0]] > tuning.LEAST_SCORE]
    vectors = estimator.whitened(found.steering[[group[0] for group in groups]])
    mics = vectors.shape[2]
    directed = tuning.START_DIRECTIVITY * mics * vectors[..., None] * vectors[:, :, None].conj()
    covariances = np.eye(mics) + np.pad(directed, ((0, 0), (1, 0), (0, 0), (0, 0)))
    shares = posteriors.mean(0) + np.float32(MIXTURE_LEAST_PRIOR)
    priors = np.array([np.full_like(shares[0], tuning.DIFFUSE_PRIOR), *(shares[group].sum(0) for group in groups)])
    return covariances / mean_diagonal(covariances)[..., None, None], np.tile(priors, (len(in_bands(posteriors)), 1, 1))
