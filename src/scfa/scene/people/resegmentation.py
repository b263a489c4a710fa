"""The second pass: test every piece against all the people found, with no new ones allowed.

This is a guided mixture model (Boeddeker et al., CHiME-5 workshop, 2018). Each class is one direction of a person. It
starts from that person's covariance over the whole recording, and from their segments in the piece. A network then
smooths each person's evidence over time into the log odds that they speak.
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
from scfa.scene.speech.features import describe_classes, onset_shares
from scfa.scene.tiles import Tiles
from scfa.scene.tuning import ACTIVITY_CELL, DIFFUSE_PRIOR, START_DIRECTIVITY
from scfa.scene.wavefronts import WavefrontFinder, Wavefronts
from scfa.spectra.smoothing import moving_mean


@dataclass(frozen=True)
class Speech:
    """When some people speak, and from where.

    Attributes:
        chances: (people, sub-frames): the probability that each speaks.
        person: (directions,).
        fronts: Each direction's direct sound, from the piece that has most of it.
        activity: (directions, cells): its share of the onsets while its person speaks.
        patterns: Each direction's `Gatherer.patterns`.
    """

    chances: np.ndarray
    person: np.ndarray
    fronts: Wavefronts
    activity: np.ndarray
    patterns: np.ndarray


def resegment(scene: Scene, person_of: np.ndarray, people: int) -> Speech:
    """Go through the recording again for so many people, given each segment's person or −1."""
    chances = np.zeros((people, scene.subframes), np.float16)
    if scene.segments is None or scene.gatherer is None or (person_of < 0).all():
        return Speech(chances, np.zeros(0, int), scene.noises.fronts[:0], scene.noises.activity[:0], np.zeros((0, 0)))
    directions = Directions.of(scene.segments, person_of, scene.gatherer)
    activity = np.zeros((len(directions.person), scene.noises.activity.shape[1]), np.float32)
    fronts, strongest = directions.fronts, np.zeros(len(activity))
    members = directions.person == np.arange(people)[:, None]
    patterns = scene.gatherer.patterns(directions.covariances)
    neighbours = (members @ share_place(patterns)) & ~members

    def guide(tiles: Tiles) -> tuple[Tiles, Guided, np.ndarray]:
        guided = guide_piece(tiles, directions, scene.noises.sounding(tiles.subframes))
        return tiles, guided, guided.odds

    for tiles, guided, odds in scene.pieces.map(guide, "Finding who speaks when"):
        tested = guided.directions
        is_others = _spoken_by_neighbour(directions, neighbours, tiles.subframes)[guided.people]
        chances[guided.people[:, None], tiles.subframes] = probability(odds) * ~is_others
        speaks = chances[directions.person[tested, None], tiles.subframes].astype(np.float32)
        shares = speaks * onset_shares(tiles, guided.posteriors)
        np.add.at(activity, (tested[:, None], tiles.subframes // ACTIVITY_CELL), shares / ACTIVITY_CELL)
        # A piece tells a direction more exactly than one segment does.
        if (is_better := (amounts := shares.sum(1)) > strongest[tested]).any():
            weights = guided.posteriors[:, is_better] * speaks[is_better] * tiles.direct[:, None]
            found = WavefrontFinder(tiles, scene.grid).find(weights).fronts
            for column, better in zip(fronts.columns(), found.columns(), strict=True):
                column[tested[is_better]] = better
            strongest[tested[is_better]] = amounts[is_better]
    return Speech(chances, directions.person, fronts, activity, patterns)


def _spoken_by_neighbour(directions: Directions, neighbours: np.ndarray, subframes: np.ndarray) -> np.ndarray:
    """Mark the (people, sub-frames) that are nearer the segments of another in the same place than their own.

    The mixture cannot tell such people apart, as on one loudspeaker. `neighbours` is (people, others' directions).
    """
    covered = directions.covered(subframes)
    own = (directions.person == np.arange(len(neighbours))[:, None]) @ covered
    lately = [moving_mean(some.T.astype(float), tuning.CONTINUED).T for some in (own, neighbours @ covered)]
    return ~own & (lately[1] > lately[0])


@dataclass(frozen=True)
class Guided:
    """One piece as shared among the people's directions.

    Attributes:
        directions: (tested,): the rows of `Directions` that it was tested for.
        posteriors: (bins, tested, sub-frames).
        people: (present,): those who hold enough of it to be speaking.
        features: (present, sub-frames, features): the smoother's input.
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


def guide_piece(tiles: Tiles, directions: Directions, noises: Wavefronts) -> Guided:
    """Share a piece among the people's directions, the noises that sound in it, and diffuse sound."""
    own = directions.covered(tiles.subframes)
    remembered = tiles.whiten[:, None] @ directions.covariances @ adjoint(tiles.whiten)[:, None]
    remembered /= len(tiles.mics) * mean_diagonal(remembered)[..., None, None] + TINY
    tested = _worth_testing(tiles, remembered, own.sum(1) > 0)
    posteriors = _guided_mixture(tiles, remembered[:, tested], own[tested], noises)

    people = np.unique(directions.person[tested])
    members = (directions.person[tested] == people[:, None]).astype(np.float32)
    of_people, guides = members @ posteriors[:, : len(tested)], members @ own[tested] > 0
    peaks = moving_mean(onset_shares(tiles, of_people).T, tuning.SHORTEST_SEGMENT // 2).max(0)
    is_present = guides.any(1) | (peaks > tuning.LEAST_PRESENT_SHARE)
    of_people, guides = of_people[:, is_present], guides[is_present]
    rest = (1 - of_people.sum(1, keepdims=True)).clip(0)
    features = describe_classes(tiles, np.concatenate([rest, of_people], axis=1)).features[1:]
    features = np.dstack([features, guides, guides.sum(0) > guides]).astype(np.float32)
    return Guided(tested, posteriors[:, : len(tested)], people[is_present], features)


def _worth_testing(tiles: Tiles, remembered: np.ndarray, has_segments: np.ndarray) -> np.ndarray:
    """Choose the directions that have segments in the piece, and then those that best match any syllable of it."""
    if len(has_segments) <= tuning.TESTED_DIRECTIONS:
        return np.arange(len(has_segments))
    centred = remembered - np.eye(len(tiles.mics)) / len(tiles.mics)
    patterns = unit((centred.real + centred.imag).reshape(*centred.shape[:2], -1), 2).astype(np.float32)
    scores = np.einsum("fkt,ft->tk", map_rows(np.matmul, patterns, tiles.products), tiles.onsets)
    scores = moving_mean(scores, tuning.SHORTEST_SEGMENT // 2)
    leads = (scores - scores[:, has_segments].max(1, initial=0, keepdims=True)).max(0)
    ranked = np.argsort(np.where(has_segments, -np.inf, -leads), kind="stable")
    return np.sort(ranked[: max(tuning.TESTED_DIRECTIONS, has_segments.sum())])


def _guided_mixture(tiles: Tiles, remembered: np.ndarray, own: np.ndarray, noises: Wavefronts) -> np.ndarray:
    """Return the posteriors of the directions, given their (directions, sub-frames) segments, and then of the rest."""
    mics = len(tiles.mics)
    vectors = np.pad(noises.whitened(tiles.freqs, tiles.mics, tiles.whiten), ((0, 0), (0, 1), (0, 0)))
    directed = np.concatenate([remembered, vectors[..., None] * vectors[:, :, None].conj()], axis=1)
    shapes = np.eye(mics) + START_DIRECTIVITY * mics * directed
    shapes /= mean_diagonal(shapes)[..., None, None]
    memory = shapes * np.r_[np.full(len(own), tuning.REMEMBERED_BINS / mics), np.zeros(len(noises) + 1)][:, None, None]
    priors = np.vstack([own + tuning.ABSENT_PRIOR, np.full((len(noises) + 1, own.shape[1]), DIFFUSE_PRIOR)])
    priors = np.tile(priors.astype(np.float32), (len(in_bands(tiles.weights)), 1, 1))
    return fit_mixture(tiles.products, tiles.weights, shapes, priors, tuning.GUIDED_STEPS, memory).posteriors
