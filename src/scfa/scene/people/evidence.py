"""What is known of clusters of segments, kept as sums so that the evidence of two clusters adds up when they merge.

A segment is about a second of one talker's speech. A place is a position in the room, as its transfer function and its
TDOAs show. The eigengap of a frequency bin, from 0 to 1, says how far one transfer function dominates the segment.

`Sums` run over the segments of one cluster. `Clusters.pairs` run over pairs of segments, one from each of two clusters.
Since the similarities are inner products, the sum over all pairs is the inner product of two clusters' `Places`. So no
segment has to be kept once it has joined a cluster.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.networks import load_weights
from scfa.compute.numerics import TINY, unit
from scfa.fitting.mixture import outer_products
from scfa.model.covariance import mean_diagonal
from scfa.scene.people import tuning
from scfa.scene.people.segments import Segments
from scfa.scene.rows import Rows
from scfa.scene.spatial.steering import Steering, are_same
from scfa.spectra.hops import HOP_SECONDS, subframes_in
from scfa.spectra.smoothing import bins_within, moving_mean
from scfa.tuning import SMOOTH_BAND, SYLLABLE

BANDS = len(tuning.BAND_EDGES) + 1

# The sums over pairs of segments, one from each of two clusters, lie along the last axis of `Clusters.pairs`.
# A "mean" is kept as the weighted sums of some values, followed by the sum of the weights.
TRANSFER = slice(0, BANDS)  # The weighted similarity of the transfer functions in each band.
TRANSFER_WEIGHT = slice(BANDS, 2 * BANDS)  # Those weights.
PHASES = slice(2 * BANDS, 2 * BANDS + 4)  # The mean similarity of the TDOAs on each scale.
CLOSEST = slice(PHASES.stop, PHASES.stop + 3)  # The mean of exp(SHARPNESS (s − 1)): a soft maximum. See `pairs`.
VOICE = slice(CLOSEST.stop, CLOSEST.stop + 2)  # The mean calibrated cosine of the speaker embeddings.
AT_ONCE = slice(VOICE.stop, VOICE.stop + 2)  # The mean correlation of the envelopes, over the seconds of overlap.
CONTINUED = slice(AT_ONCE.stop, AT_ONCE.stop + 6)  # The means of the similarities where one continues the other.
NEAR = slice(CONTINUED.stop, CONTINUED.stop + 6)  # The same where they are some seconds apart.


def total_weight(pairs: np.ndarray, mean: slice) -> np.ndarray:
    """Return the sum of the weights of one of those means, from (..., sums) pairs."""
    return pairs[..., mean.stop - 1]


@dataclass(frozen=True)
class Sums(Rows):
    """Sums over each cluster's segments.

    Attributes:
        count: The segments.
        direct_bins: As `Segments` has it.
        seconds: The segments' length, which also weighs the next three.
        traits: (clusters, traits), as `Segments` has them, and then the mean eigengap in each band.
        times: (clusters, 2): the time in seconds, and its square.
        levels: (clusters, mics + 1): the levels, and their squared norm.
        voiced: The voiced sub-frames, which weigh the pitch.
        octaves: (clusters, 2): the pitch, and its square.
        timbre: (clusters, discriminants + 1): the spectrum along the directions that tell voices apart, and its
            squared norm, weighted by the seconds.
        speakers: (clusters, speakers): the log-likelihood of each speaker in the turns that the user gave.
    """

    count: np.ndarray
    direct_bins: np.ndarray
    seconds: np.ndarray
    traits: np.ndarray
    times: np.ndarray
    levels: np.ndarray
    voiced: np.ndarray
    octaves: np.ndarray
    timbre: np.ndarray
    speakers: np.ndarray


@dataclass(frozen=True)
class Places(Rows):
    """Sums whose inner products compare the clusters' places, and their voices.

    Attributes:
        covariances: (clusters, bins, mics²): the whitened transfer functions' `outer_products` less their mean for
            diffuse sound, weighted by the eigengap.
        eigengap: (clusters, bins).
        phases: (clusters, scales, numbers): the phase differences that the TDOAs give, weighted.
        weight: The weight in `phases`, which for one segment is the square root of its `direct_bins`.
        embeddings: As `Segments` has them.
    """

    covariances: np.ndarray
    eigengap: np.ndarray
    phases: np.ndarray
    weight: np.ndarray
    embeddings: np.ndarray


@dataclass(frozen=True)
class Clusters:
    """The evidence on some clusters.

    Attributes:
        sums: Over each one's segments.
        pairs: (clusters, clusters, sums). The diagonal holds the pairs of different segments within a cluster.
        coherence: (bands + 1,): the mean coherence of diffuse sound in each band, and then 1 / mics. They show how
            sharply the array resolves places.
    """

    sums: Sums
    pairs: np.ndarray
    coherence: np.ndarray

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def has_embeddings(self) -> bool:
        """Whether their segments have speaker embeddings."""
        return bool(self.pairs[..., VOICE].any())

    def merged(self, members: np.ndarray) -> "Clusters":
        """Return the unions that the rows of a (unions, clusters) mask mark."""
        weights = members.astype(self.pairs.dtype)
        return Clusters(self.sums.summed(members), weights @ np.tensordot(weights, self.pairs, 1), self.coherence)


class EvidenceBuilder:
    """Turns segments into evidence.

    Transfer functions are compared after whitening. The whitener must not depend on who speaks most, or it would hide
    that talker. The covariance of diffuse sound is real and changes slowly with frequency, and a talker's does neither.
    So the whitener is made from the real part of the recording's covariance, smoothed over frequency.

    Args:
        covariance: (bins, mics, mics), of the whole recording.
        freqs: (bins,), in Hz.
        mics: The microphones that the covariance is of.
        metric: That of the `VoiceModel`, if the segments have embeddings.

    Attributes:
        coherence: As `Clusters` has it.
    """

    def __init__(
        self, covariance: np.ndarray, freqs: np.ndarray, mics: np.ndarray, metric: np.ndarray | float = 1.0
    ) -> None:
        self.metric = metric
        diffuse = moving_mean(covariance.real, bins_within(SMOOTH_BAND, freqs - freqs[0]))
        root = np.linalg.cholesky(diffuse + tuning.DIFFUSE_LOADING * np.eye(len(mics)))
        self._whiten, self._freqs, self._mics = np.linalg.inv(root).astype(np.float32), freqs, mics
        edges = np.r_[0, np.searchsorted(freqs, tuning.BAND_EDGES), len(freqs)]
        self._bands = list(map(slice, edges[:-1], edges[1:]))
        coherence = abs(diffuse[:, *np.triu_indices(len(mics), 1)]).mean(1)
        self.coherence = np.r_[self._band_means(coherence[None])[0], 1 / len(mics)]

    def _band_means(self, values: np.ndarray) -> np.ndarray:
        return np.stack([values[:, band].sum(1) / max(band.stop - band.start, 1) for band in self._bands], axis=1)

    def are_same(self, steering: Steering) -> np.ndarray:
        """Say for each pair of directions whether the array cannot resolve them."""
        return are_same(steering, steering.whitened(self._freqs, self._mics, self._whiten))

    def patterns(self, covariances: np.ndarray) -> np.ndarray:
        """Turn the (bins, n, mics, mics) covariances of transfer functions into (n, numbers) for `share_place`.

        A pattern is the whitened covariance less that of diffuse sound, over all bins, as one unit vector.
        """
        whitened = self._whiten[:, None] @ covariances @ self._whiten[:, None].swapaxes(2, 3)
        centred = whitened / (mean_diagonal(whitened)[..., None, None] + TINY) - np.eye(len(self._mics))
        return unit((centred.real + centred.imag).swapaxes(0, 1).reshape(covariances.shape[1], -1), 1)

    def sums(self, segments: Segments, speakers: np.ndarray) -> Sums:
        """Return the sums of clusters that hold one segment each."""
        seconds = HOP_SECONDS * segments.lengths
        traits = np.c_[segments.traits, self._band_means(segments.eigengap.astype(np.float32))]
        times = HOP_SECONDS * segments.spans.mean(1, keepdims=True) ** [1, 2] * [1, HOP_SECONDS]
        return Sums(
            count=np.ones(len(segments)),
            direct_bins=segments.direct_bins,
            seconds=seconds,
            traits=seconds[:, None] * traits,
            times=seconds[:, None] * times,
            levels=seconds[:, None] * _with_squared_norm(segments.levels),
            voiced=segments.voiced,
            octaves=segments.voiced[:, None] * segments.octaves[:, None] ** [1, 2],
            timbre=seconds[:, None] * _with_squared_norm(segments.spectrum @ load_weights("voices")["projection"].T),
            speakers=speakers,
        )

    def places(self, segments: Segments) -> Places:
        """Return the places of clusters that hold one segment each."""
        mics, eigengap = len(self._mics), segments.eigengap.astype(np.float32)
        products = outer_products(unit(segments.transfer_functions @ self._whiten.swapaxes(1, 2), 2)).transpose(2, 0, 1)
        # With these, the inner product is 1 for equal transfer functions, and 0 on average for unrelated ones.
        centred = (products - np.eye(mics, dtype=np.float32).ravel() / mics) * np.float32((1 - 1 / mics) ** -0.5)
        first, second = np.triu_indices(mics, 1)
        delays = segments.measured.delays[:, self._mics]
        angles = 2 * np.pi * np.multiply.outer(delays[:, first] - delays[:, second], tuning.PHASE_FREQS).swapaxes(1, 2)
        phases = unit(np.concatenate([np.cos(angles), np.sin(angles)], 2).reshape(*angles.shape[:2], -1), 2)
        weight = np.sqrt(segments.direct_bins).astype(np.float32)
        phases = (phases * weight[:, None, None]).astype(np.float32)
        return Places(centred * eigengap[..., None], eigengap, phases, weight, segments.embeddings)

    def pairs(self, places: Places, counts: np.ndarray, latest: Segments) -> np.ndarray:
        """Return the (latest, clusters, sums) rows of `Clusters.pairs` for the `latest` segments.

        `places` and `counts` are those of all the clusters. The last clusters are the latest segments, one each.
        """
        new = places[len(places) - len(latest) :]
        pairs = np.zeros((len(new), len(places), NEAR.stop), np.float32)

        def products(own: np.ndarray, others: np.ndarray) -> np.ndarray:
            return own.reshape(len(own), -1) @ others.reshape(len(others), -1).T

        for k, band in enumerate(self._bands):
            pairs[..., TRANSFER.start + k] = products(new.covariances[:, band], places.covariances[:, band])
            pairs[..., TRANSFER_WEIGHT.start + k] = products(new.eigengap[:, band], places.eigengap[:, band])
        phases = np.einsum("asx,bsx->abs", new.phases, places.phases, optimize=True)
        pairs[..., PHASES] = np.dstack([phases, np.outer(new.weight, places.weight)])
        transfer = pairs[..., TRANSFER].sum(2) / (pairs[..., TRANSFER_WEIGHT].sum(2) + TINY)
        alike = np.dstack([transfer, phases / (total_weight(pairs, PHASES)[..., None] + TINY)])
        # The soft maximum is taken of two similarities s: that of the transfer functions, and the mean of those of the
        # TDOAs. The third entry gives the weight. All of an earlier cluster's segments count with its mean similarity.
        closeness = np.dstack([transfer, alike[..., 1:].mean(2), np.ones_like(transfer)])
        pairs[..., CLOSEST] = np.exp(tuning.SHARPNESS * (closeness - 1)) * counts[:, None]
        cosines = products(new.embeddings * self.metric, places.embeddings)
        pairs[..., VOICE] = np.dstack([cosines, np.outer(new.embeddings[:, -1], places.embeddings[:, -1])])
        # Earlier clusters no longer have their segments, so the relations in time are taken only among the latest.
        among_new = pairs[:, -len(new) :]
        among_new[..., AT_ONCE.start :] = _pairs_in_time(latest, alike[:, -len(new) :])
        among_new[np.diag_indices(len(new))] = 0
        return pairs


def share_place(patterns: np.ndarray) -> np.ndarray:
    """Say for each pair of `EvidenceBuilder.patterns` whether they are so alike that even the reflections match."""
    return patterns @ patterns.T > tuning.SAME_PLACE


def _with_squared_norm(vectors: np.ndarray) -> np.ndarray:
    return np.c_[vectors, np.square(vectors).sum(1)]


def _pairs_in_time(segments: Segments, alike: np.ndarray) -> np.ndarray:
    """Return the sums from `AT_ONCE` on, given the (segments, segments, 4) similarities of the places.

    Two segments that overlap are two people if their envelopes are independent, and a talker and a reflection if they
    correlate. Two that follow each other closely, in about one place and at one pitch, are likely one person.
    """
    starts, stops = segments.spans.T
    gaps = np.maximum.outer(starts, starts) - np.minimum.outer(stops, stops)
    # A negative gap is an overlap. It counts from a syllable up, since the envelopes must rise and fall to correlate.
    at_once = np.zeros((*gaps.shape, 2))
    for first, second in np.argwhere(np.triu(gaps <= -subframes_in(SYLLABLE), 1)):
        # The second one starts later, so its first sub-frames are those that both hold.
        shared, lag = -gaps[first, second], starts[second] - starts[first]
        envelopes = np.array(
            [segments.envelopes[first, lag : lag + shared], segments.envelopes[second, :shared]], float
        )
        fluctuations = unit((envelopes - envelopes.mean(1, keepdims=True)).reshape(2, -1), 1)
        at_once[[first, second], [second, first]] = (
            HOP_SECONDS * shared * np.array([fluctuations[0] @ fluctuations[1], 1])
        )
    pitch_steps = np.minimum(abs(segments.octaves[:, None] - segments.octaves), 1)
    values = np.dstack([alike, pitch_steps, np.ones_like(gaps)])
    follows = gaps > -subframes_in(SYLLABLE)
    return np.dstack(
        [at_once, *(values * (follows & (gaps < most))[..., None] for most in (tuning.CONTINUED, tuning.NEAR))]
    )
