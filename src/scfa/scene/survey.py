"""Find the directions in one piece of a recording: propose many, and measure how far it needs each."""

from dataclasses import dataclass

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, unit
from scfa.fitting.mixture import Mixture, cluster_subframes, fit_mixture, in_bands, shapes_of
from scfa.model.covariance import mean_diagonal
from scfa.scene import tuning
from scfa.scene.directions import Candidates
from scfa.scene.kinds import speech_odds
from scfa.scene.people.excerpts import Excerpts, cut_excerpts
from scfa.scene.people.walking import walks_between
from scfa.scene.tiles import Tiles
from scfa.scene.wavefronts import Found, WavefrontFinder, Wavefronts, group_alike


@dataclass(frozen=True)
class Survey:
    """The directions that some of a recording proposes. Each array has a row for each.

    Attributes:
        fronts: Their direct sound.
        measured: The same as measured without geometry.
        strength: The tiles' worth of direct sound that it holds.
        speech: The natural logarithm of the odds that it is a talker.
        support: By what factor it passes the hardest of the tests for a source. From 1 up it is one.
        activity: (directions, sub-frames): a talker's share of each sub-frame's onsets, and a noise's of its power.
        walks: (directions, directions): whether a talker was heard all the way from one to the other.
    """

    fronts: Wavefronts
    measured: Wavefronts
    strength: np.ndarray
    speech: np.ndarray
    support: np.ndarray
    activity: np.ndarray
    walks: np.ndarray

    @property
    def needed(self) -> np.ndarray:
        """Whether each is a source. If none passes the tests, the one that comes nearest is."""
        return (self.support >= 1) | (np.arange(len(self.support)) == self.support.argmax())


def survey(tiles: Tiles, grid: Candidates | None, expected: int = 1) -> tuple[Survey, Excerpts | None]:
    """Find the directions in some tiles, from the strongest down, given the plane waves of the geometry or none.

    The more sources are `expected`, the more are proposed. The excerpts of their speech are returned too.
    """
    finder = WavefrontFinder(tiles, grid)
    posteriors = _fit_directions(
        tiles, finder, max(tuning.PROPOSALS, tuning.PROPOSALS_PER_SOURCE * expected)
    ).posteriors
    found = finder.find(posteriors * tiles.direct[:, None])
    # The first class is the diffuse sound.
    order = 1 + np.argsort(-found.strength[1:], kind="stable")
    speech = speech_odds(tiles, posteriors)[order]
    diffuse = posteriors[:, :1]
    posteriors = posteriors[:, order]
    fronts = found.fronts[order]
    scores = found.scores[order]
    strength = found.strength[order]
    as_noise = _support_as_noise(tiles, finder, posteriors, diffuse, fronts, strength)
    support = np.where(speech > 0, _support_as_talker(tiles, posteriors, scores, speech), as_noise)

    repeats = np.tril(found.same[np.ix_(order, order)], -1) & (support >= 1)
    is_repeated = repeats.any(1)
    walks = walks_between(tiles, finder, fronts, scores, posteriors, (speech > 0) & (support >= 1) & ~is_repeated)
    # A reflection rises and falls with a stronger source.
    correlations = _correlations(tiles, posteriors) * ~walks * ~is_repeated
    for k in range(1, len(order)):
        closest = correlations[k, :k][support[:k] >= 1].max(initial=NEGLIGIBLE)
        support[k] = min(support[k], tuning.SAME_ACTIVITY / closest)

    kept = ~is_repeated
    # What a repeated class holds is its first one's.
    gathers = (np.eye(len(order)) + (repeats & (repeats.cumsum(1) == 1)).T)[kept]
    onsets = gathers @ np.einsum("fkt,ft->kt", posteriors, tiles.onsets)
    of_onsets = onsets / (tiles.onsets.sum(0) + tuning.FEW_ONSETS * tiles.onsets.sum(0).mean() + TINY)
    of_power = gathers @ np.einsum("fkt,ft->kt", posteriors, tiles.level) / tiles.level.sum(0)
    say = (support[kept] > tuning.LEAST_HEARD_SUPPORT) * np.where(speech[kept] > 0, 1, tuning.NOISE_ONSETS)
    directions = Survey(
        fronts=fronts[kept],
        measured=found.measured[order[kept]],
        strength=strength[kept],
        speech=speech[kept],
        support=support[kept].clip(0),
        activity=np.where(speech[kept, None] > 0, of_onsets, of_power),
        walks=walks[np.ix_(kept, kept)],
    )
    return directions, cut_excerpts(tiles, finder, onsets * say[:, None])


def _support_as_talker(tiles: Tiles, posteriors: np.ndarray, scores: np.ndarray, speech: np.ndarray) -> np.ndarray:
    """A talker has enough onsets that are surely speech, and they come clearly from one direction."""
    onsets = np.einsum("fkt,ft->k", posteriors, tiles.onsets) / (tiles.onsets.sum() + TINY)
    heard = onsets * np.minimum(speech / tuning.CERTAIN_ODDS, 1) / tuning.LEAST_TALKER_ONSETS
    return np.minimum(heard, scores / max(tuning.LEAST_SCORE, tuning.LEAST_SCORE_SHARE * scores[0]))


def _support_as_noise(
    tiles: Tiles,
    finder: WavefrontFinder,
    posteriors: np.ndarray,
    diffuse: np.ndarray,
    fronts: Wavefronts,
    strength: np.ndarray,
) -> np.ndarray:
    """A noise has power, and its direct sound either fills much of the spectrogram or is strong.

    A steady noise that fills nearly all of it is whitened away, and shares its tiles with the diffuse class. But it
    comes from one side, which diffuse sound does not.
    """
    power = np.einsum("fkt,ft->k", posteriors, tiles.level) / tiles.level.sum()
    scores = finder.scores(posteriors * tiles.weights[:, None], fronts)
    steady = np.minimum(scores * posteriors.mean((0, 2)) / tuning.LEAST_STEADY_NOISE, power / tuning.LEAST_STEADY_POWER)
    strong = np.maximum(strength / (tuning.STRONG_NOISE * abs(strength[0]) + TINY), power / tuning.STRONG_NOISE_POWER)
    directed = np.minimum(strong, scores / tuning.LEAST_STRONG_SCORE)
    one_sided = finder.one_sidedness(posteriors + diffuse, fronts) / tuning.LEAST_ONE_SIDEDNESS
    loud = np.minimum(np.maximum(directed, one_sided), power / tuning.LEAST_NOISE_POWER)
    return np.minimum(np.maximum(steady, loud), scores / tuning.LEAST_NOISE_SCORE)


def _fit_directions(tiles: Tiles, finder: WavefrontFinder, proposals: int) -> Mixture:
    """Fit a mixture with a class for diffuse sound, and then one for each direction that anything comes from.

    A first mixture has more classes than there can be sources, so that one source takes several, and some are noise.
    It only serves to find the directions. What the diffuse class is then left with may show further ones.
    """
    weights = tiles.weights
    members = cluster_subframes(tiles.products, tiles.onsets, proposals)
    priors = np.tile(members + np.float32(tuning.PROPOSAL_PRIOR), (len(in_bands(weights)), 1, 1))
    shapes = shapes_of(tiles.products, members * weights[:, None])
    mixture = fit_mixture(tiles.products, weights, shapes, priors, tuning.PROPOSAL_STEPS)

    def by_direction(posteriors: np.ndarray, steps: int) -> Mixture:
        found = finder.find(posteriors * tiles.direct[:, None])
        return fit_mixture(tiles.products, weights, *_start(finder, found, posteriors), steps)

    posteriors = by_direction(mixture.posteriors, tuning.PROPOSAL_STEPS).posteriors
    left = cluster_subframes(tiles.products, tiles.onsets * posteriors[:, 0], tuning.FURTHER_PROPOSALS)
    return by_direction(np.concatenate([posteriors[:, 1:], posteriors[:, :1] * left], axis=1), tuning.DIRECTION_STEPS)


def _start(finder: WavefrontFinder, found: Found, posteriors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the shapes and the priors of a diffuse class, and of one for each direction that classes were found at."""
    groups = group_alike(found.same, found.scores * np.sqrt(found.weight))
    groups = groups[:1] + [group for group in groups[1:] if found.scores[group[0]] > tuning.LEAST_PROPOSED_SCORE]
    vectors = finder.whitened(found.fronts[[group[0] for group in groups]])
    mics = vectors.shape[2]
    directed = tuning.START_DIRECTIVITY * mics * vectors[..., None] * vectors[:, :, None].conj()
    shapes = np.eye(mics) + np.pad(directed, ((0, 0), (1, 0), (0, 0), (0, 0)))
    shares = posteriors.mean(0) + np.float32(tuning.LEAST_START_PRIOR)
    priors = np.array([np.full_like(shares[0], tuning.DIFFUSE_PRIOR), *(shares[group].sum(0) for group in groups)])
    return shapes / mean_diagonal(shapes)[..., None, None], np.tile(priors, (len(in_bands(posteriors)), 1, 1))


def _correlations(tiles: Tiles, posteriors: np.ndarray) -> np.ndarray:
    """Return the (classes, classes) correlations over time of the classes' amplitudes, over all bands."""
    amplitudes = np.sqrt(in_bands(posteriors * tiles.relative_level[:, None]).mean(1))
    swings = amplitudes - amplitudes.mean(2, keepdims=True)
    swings = unit(swings.swapaxes(0, 1).reshape(posteriors.shape[1], -1), 1)
    return swings @ swings.T
