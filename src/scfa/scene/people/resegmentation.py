"""The second pass: test every piece against all the people found, with no new ones allowed.

This is a guided mixture model (Boeddeker et al., CHiME-5 workshop, 2018). Each class is one direction of a person. It
starts from that person's covariance over the whole recording, and from their segments in the piece. A network then
smooths each person's evidence over time into the log odds that they speak.

A piece is as much of the recording as is analysed at once, and a segment is about a second of one talker's speech that
the first pass found. A cell is `ACTIVITY_CELL` sub-frames.
"""

from dataclasses import dataclass

import numpy as np

from scfa.compute.networks import load_weights, probability, temporal_network
from scfa.compute.numerics import TINY, unit
from scfa.compute.threads import map_rows
from scfa.fitting.mixture import fit_mixture, in_bands
from scfa.model.covariance import adjoint, mean_diagonal
from scfa.scene.people import tuning
from scfa.scene.people.directions import Directions
from scfa.scene.people.evidence import share_place
from scfa.scene.scene import Scene
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.spatial.steering import Steering, SteeringEstimator
from scfa.scene.speech.features import describe_classes, onset_shares
from scfa.scene.tuning import ACTIVITY_CELL, DIFFUSE_PRIOR, MOST_DIRECTIONS, REFINING_STEPS, START_DIRECTIVITY
from scfa.spectra.hops import subframes_in
from scfa.spectra.smoothing import moving_mean
from scfa.tuning import SYLLABLE


@dataclass(frozen=True)
class Speech:
    """When some people speak, and from where.

    Attributes:
        probabilities: (people, sub-frames): the probability that each speaks.
        person: (directions,): whose each direction is.
        steering: Each direction's direct path, measured in the piece that has most of its speech.
        activity: (directions, cells): its share of the onsets while its person speaks.
        patterns: Each direction's whitened covariance as one unit vector, from `EvidenceBuilder.patterns`.
    """

    probabilities: np.ndarray
    person: np.ndarray
    steering: Steering
    activity: np.ndarray
    patterns: np.ndarray


def resegment(scene: Scene, person_of: np.ndarray, people: int) -> Speech:
    """Make the second pass for so many people, given each segment's person or −1.

    It also measures each direction again, in the piece that holds most of its speech.
    """
    probabilities = np.zeros((people, scene.subframes), np.float16)
    if scene.segments is None or scene.evidence_builder is None or (person_of < 0).all():
        return Speech(
            probabilities, np.zeros(0, int), scene.noises.steering[:0], scene.noises.activity[:0], np.zeros((0, 0))
        )
    directions = Directions.of(scene.segments, person_of, scene.evidence_builder)
    activity = np.zeros((len(directions.person), scene.noises.activity.shape[1]), np.float32)
    steering, strongest = directions.steering, np.zeros(len(activity))
    members = directions.person == np.arange(people)[:, None]
    patterns = scene.evidence_builder.patterns(directions.covariances)
    neighbours = (members @ share_place(patterns)) & ~members

    def guide(spectrogram: Spectrogram) -> tuple[Spectrogram, Guided, np.ndarray]:
        guided = guide_piece(spectrogram, directions, scene.noises.sounding(spectrogram.subframes))
        return spectrogram, guided, guided.odds

    for spectrogram, guided, odds in scene.pieces.map(guide, "Finding who speaks when"):
        tested = guided.directions
        is_others = _spoken_by_neighbour(directions, neighbours, spectrogram.subframes)[guided.people]
        probabilities[guided.people[:, None], spectrogram.subframes] = probability(odds) * ~is_others
        speaks = probabilities[directions.person[tested, None], spectrogram.subframes].astype(np.float32)
        shares = speaks * onset_shares(spectrogram, guided.posteriors)
        np.add.at(activity, (tested[:, None], spectrogram.subframes // ACTIVITY_CELL), shares / ACTIVITY_CELL)
        # A whole piece gives a more exact steering vector than one segment does.
        if (is_better := (amounts := shares.sum(1)) > strongest[tested]).any():
            weights = guided.posteriors[:, is_better] * speaks[is_better] * spectrogram.direct[:, None]
            found = SteeringEstimator(spectrogram, scene.grid).find(weights).steering
            for column, better in zip(steering.columns(), found.columns(), strict=True):
                column[tested[is_better]] = better
            strongest[tested[is_better]] = amounts[is_better]
    return Speech(probabilities, directions.person, steering, activity, patterns)


def _spoken_by_neighbour(directions: Directions, neighbours: np.ndarray, subframes: np.ndarray) -> np.ndarray:
    """Mark the (people, sub-frames) that belong to a neighbour: another person with the same transfer function.

    The mixture cannot tell such people apart, as on one loudspeaker, so their segments decide. A sub-frame outside a
    person's own segments is marked if the neighbours' segments cover more of the `CONTINUED` sub-frames either side of
    it than their own do. `neighbours` is a (people, directions) mask.
    """
    covered = directions.covered(subframes)
    own = (directions.person == np.arange(len(neighbours))[:, None]) @ covered
    smoothed = [moving_mean(some.T.astype(float), tuning.CONTINUED).T for some in (own, neighbours @ covered)]
    return ~own & (smoothed[1] > smoothed[0])


@dataclass(frozen=True)
class Guided:
    """One piece as shared among the people's directions.

    Attributes:
        directions: (tested,): the rows of `Directions` that it was tested for.
        posteriors: (bins, tested, sub-frames).
        people: (present,): those who hold enough of it to be speaking.
        features: (present, sub-frames, features): the input of the network that gives the `odds`.
    """

    directions: np.ndarray
    posteriors: np.ndarray
    people: np.ndarray
    features: np.ndarray

    @property
    def odds(self) -> np.ndarray:
        """The (present, sub-frames) log odds that each speaks."""
        weights = load_weights("turns")
        return map_rows(lambda features: temporal_network(weights, features)[..., 0], self.features, size=1)


def guide_piece(spectrogram: Spectrogram, directions: Directions, noises: Steering) -> Guided:
    """Divide a piece's time-frequency bins among the people's directions, its noises, and diffuse sound."""
    own = directions.covered(spectrogram.subframes)
    remembered = spectrogram.whiten[:, None] @ directions.covariances @ adjoint(spectrogram.whiten)[:, None]
    remembered /= len(spectrogram.mics) * mean_diagonal(remembered)[..., None, None] + TINY
    tested = _worth_testing(spectrogram, remembered, own.sum(1) > 0)
    posteriors = _guided_mixture(spectrogram, remembered[:, tested], own[tested], noises)

    people = np.unique(directions.person[tested])
    members = (directions.person[tested] == people[:, None]).astype(np.float32)
    of_people, guides = members @ posteriors[:, : len(tested)], members @ own[tested] > 0
    # A syllable is the shortest speech that is looked for, so each person's share of the onsets is averaged over one.
    peaks = moving_mean(onset_shares(spectrogram, of_people).T, subframes_in(SYLLABLE) // 2).max(0)
    is_present = guides.any(1) | (peaks > tuning.LEAST_PRESENT_SHARE)
    of_people, guides = of_people[:, is_present], guides[is_present]
    rest = (1 - of_people.sum(1, keepdims=True)).clip(0)
    features = describe_classes(spectrogram, np.concatenate([rest, of_people], axis=1)).features[1:]
    # The last two features say whether the person has a segment in the sub-frame, and whether anyone else has.
    features = np.dstack([features, guides, guides.sum(0) > guides]).astype(np.float32)
    return Guided(tested, posteriors[:, : len(tested)], people[is_present], features)


def _worth_testing(spectrogram: Spectrogram, remembered: np.ndarray, has_segments: np.ndarray) -> np.ndarray:
    """Choose the directions that have segments in the piece, and then those that best match any syllable of it.

    The time grows with the number of classes, and most people of a large meeting are silent in any one piece.
    """
    if len(has_segments) <= MOST_DIRECTIONS:
        return np.arange(len(has_segments))
    centred = remembered - np.eye(len(spectrogram.mics)) / len(spectrogram.mics)
    patterns = unit((centred.real + centred.imag).reshape(*centred.shape[:2], -1), 2).astype(np.float32)
    scores = np.einsum("fkt,ft->tk", map_rows(np.matmul, patterns, spectrogram.products), spectrogram.onsets)
    scores = moving_mean(scores, subframes_in(SYLLABLE) // 2)
    leads = (scores - scores[:, has_segments].max(1, initial=0, keepdims=True)).max(0)
    ranked = np.argsort(np.where(has_segments, -np.inf, -leads), kind="stable")
    return np.sort(ranked[: max(MOST_DIRECTIONS, has_segments.sum())])


def _guided_mixture(spectrogram: Spectrogram, remembered: np.ndarray, own: np.ndarray, noises: Steering) -> np.ndarray:
    """Return the (bins, classes, sub-frames) posteriors of the directions, then of the noises and of diffuse sound.

    Args:
        spectrogram: The piece.
        remembered: (bins, directions, mics, mics): each one's whitened covariance over the whole recording, with unit
            trace. It starts the class, and is also a prior in every step.
        own: (directions, sub-frames): each one's segments, in which its prior starts high.
        noises: Those that sound in the piece.
    """
    mics = len(spectrogram.mics)
    # A class starts from I + d M R, for M microphones and the direct-to-diffuse ratio d. R is `remembered` for a
    # person, v vᴴ for a noise with the steering vector v, and zero for diffuse sound, which the padding adds.
    vectors = np.pad(noises.whitened(spectrogram.freqs, spectrogram.mics, spectrogram.whiten), ((0, 0), (0, 1), (0, 0)))
    directed = np.concatenate([remembered, vectors[..., None] * vectors[:, :, None].conj()], axis=1)
    covariances = np.eye(mics) + START_DIRECTIVITY * mics * directed
    covariances /= mean_diagonal(covariances)[..., None, None]
    memory = (
        covariances * np.r_[np.full(len(own), tuning.REMEMBERED_BINS / mics), np.zeros(len(noises) + 1)][:, None, None]
    )
    priors = np.vstack([own + tuning.ABSENT_PRIOR, np.full((len(noises) + 1, own.shape[1]), DIFFUSE_PRIOR)])
    priors = np.tile(priors.astype(np.float32), (len(in_bands(spectrogram.weights)), 1, 1))
    return fit_mixture(
        spectrogram.products, spectrogram.weights, covariances, priors, REFINING_STEPS, memory
    ).posteriors
