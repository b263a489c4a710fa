"""Tell a talker who walks from one direction to another from two who stay where they are."""

from itertools import combinations

import numpy as np

from scfa.compute.numerics import TINY, unit
from scfa.compute.threads import map_rows
from scfa.fitting.mixture import in_bands
from scfa.scene import tuning
from scfa.scene.tiles import Tiles
from scfa.scene.wavefronts import WavefrontFinder, Wavefronts, beams
from scfa.spectra.smoothing import moving_mean


def walks_between(
    tiles: Tiles,
    finder: WavefrontFinder,
    fronts: Wavefronts,
    scores: np.ndarray,
    posteriors: np.ndarray,
    talkers: np.ndarray,
) -> np.ndarray:
    """Say for each pair of directions whether a talker is heard all the way from one to the other.

    Args:
        tiles: What is heard.
        finder: That of the tiles.
        fronts: The directions.
        scores: (directions,): the mean score of each one's own tiles, as `Found` has it.
        posteriors: (bins, directions, sub-frames).
        talkers: (directions,): which to look at.
    """
    walks = np.zeros((len(fronts), len(fronts)), bool)
    total = moving_mean(tiles.onsets.sum(0), tuning.PATH_REACH)
    total += tuning.PATH_FLOOR * total.mean() + TINY
    speaking = moving_mean(np.einsum("fkt,ft->tk", posteriors, tiles.onsets), tuning.OVERLAP_REACH)
    speaking /= speaking.sum(0) + TINY
    # Nobody speaks from two places at once.
    pairs = [
        pair
        for pair in combinations(np.flatnonzero(talkers).tolist(), 2)
        if speaking[:, pair].min(1).sum() < tuning.MOST_WALK_OVERLAP
    ]
    if not pairs:
        return walks
    paths = [path for first, second in pairs for path in _paths(fronts[[first]], fronts[[second]])]
    patterns = beams(finder.whitened(Wavefronts.join(paths)))

    def score_bands(weights: np.ndarray, products: np.ndarray, onsets: np.ndarray) -> np.ndarray:
        return weights.swapaxes(1, 2) @ (products * onsets[:, :, None]).reshape(*weights.shape[:2], -1)

    products = in_bands(tiles.products)
    by_band = patterns.reshape(len(products), -1, patterns.shape[1])
    patches = map_rows(score_bands, by_band, products, in_bands(tiles.onsets), size=1)
    along = zip(np.split(patches.swapaxes(1, 2), len(paths), 2), np.split(patterns, len(paths), 1), strict=True)
    heard = np.reshape([_heard_along(*path, total) for path in along], (len(pairs), len(paths) // len(pairs), -1))
    for (first, second), least in zip(pairs, heard.max(1).min(1), strict=True):
        walks[first, second] = least > tuning.LEAST_PATH_SCORE * min(scores[first], scores[second])
    return walks | walks.T


def _paths(first: Wavefronts, second: Wavefronts) -> list[Wavefronts]:
    """Return the steps from one wavefront to another, as a line array would see them and as a flat one would."""
    share = np.linspace(0, 1, tuning.PATH_STEPS)[:, None]
    start, end = (fronts.delays - fronts.delays.mean() for fronts in (first, second))
    straight = (1 - share) * start + share * end
    around = unit(straight, 1) * ((1 - share) * np.linalg.norm(start) + share * np.linalg.norm(end))
    gains = (1 - share) * first.gains + share * second.gains
    return [Wavefronts(delays, gains, np.full(len(share), np.nan)) for delays in (straight, around)]


def _heard_along(patches: np.ndarray, patterns: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Return the best score that each step in the middle third of a path ever has, given (bands, sub-frames, steps).

    A step is heard when the sound comes most from there, and by as much as it beats a mix of the two ends.
    """
    steps = patterns.shape[1]
    middle = np.arange(steps // 3, steps - steps // 3)
    along = moving_mean(patches.sum(0), tuning.PATH_REACH)
    mixed = moving_mean(np.maximum(patches[..., 0], patches[..., -1]).sum(0), tuning.PATH_REACH)
    lead = (along[:, middle] - mixed[:, None]) / total[:, None] * (along.argmax(1)[:, None] == middle)
    patterns = unit(patterns, 0)
    most_lead = 1 - (patterns[:, middle].T @ patterns[:, [0, -1]]).max(1) + tuning.PATH_RESOLUTION
    return lead.max(0) / most_lead
