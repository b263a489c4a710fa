"""What a whole recording tells of the room, gathered piece by piece."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from scfa import progress
from scfa.compute.numerics import NEGLIGIBLE, TINY
from scfa.recording.recording import Recording
from scfa.scene import tuning
from scfa.scene.directions import grid_candidates
from scfa.scene.geometry import geometry_fits
from scfa.scene.people.excerpts import Excerpts
from scfa.scene.people.people import People, find_people
from scfa.scene.survey import Survey, survey
from scfa.scene.tiles import Tiles, tile_stft, tile_whitener
from scfa.scene.wavefronts import Wavefronts, are_same, group_alike


@dataclass(frozen=True)
class Scene:
    """Every direction that a recording proposes.

    Attributes:
        directions: Their activity is in cells, each of a few sub-frames.
        cell: The samples in a cell.
        geometry_fits: False if the delays in the recording contradict the positions.
        positions: Those that the azimuths rest on, or None if there are no azimuths.
        people: The voices that are heard from the directions, or None if no talker is ever heard alone.
    """

    directions: Survey
    cell: int
    geometry_fits: bool
    positions: np.ndarray | None
    people: People | None = None


def find_scene(recording: Recording, *, expected: int = 1, needs_azimuths: bool = False) -> Scene:
    """Survey all of a recording. Geometry that does not fit gives a warning, and no azimuths unless they are needed."""
    positions = recording.positions
    grid = None if positions is None else grid_candidates(positions)
    stft = tile_stft(recording.rate)
    subframes = stft.count(recording.length)
    cells = -(-subframes // tuning.ACTIVITY_CELL)
    pieces = -(-recording.length // round(tuning.SURVEY_PIECE * recording.rate))
    surveys, excerpts, covariances, late_covariances = [], [], [], []
    for index, (first, last) in enumerate(pairwise(np.linspace(0, subframes, pieces + 1).astype(int))):
        progress.advance("Finding the sources", index / pieces)
        if recording.is_silent or (tiles := Tiles.read(recording, first, last)) is None:
            continue
        part, cut = survey(tiles, grid, expected)
        surveys.append((part, tiles.subframes // tuning.ACTIVITY_CELL))
        excerpts.append(cut)
        covariances.append(tiles.covariance)
        late_covariances.append(tiles.late_covariance)
        freqs, mics = tiles.freqs, tiles.mics
    cell = tuning.ACTIVITY_CELL * stft.hop
    if not surveys:
        return Scene(_nothing(len(recording.channels), cells), cell, True, positions)

    fronts = Wavefronts.join([part.fronts for part, _ in surveys])
    same = are_same(fronts, fronts.whitened(freqs, mics, tile_whitener(np.mean(covariances, 0))))
    directions, rows = _link(surveys, same, cells)
    is_clear = (directions.support >= 1) & (directions.strength > tuning.LEAST_CHECKED_STRENGTH)
    is_talker = is_clear & (directions.speech > 0)
    delays = directions.measured.delays[is_talker if is_talker.any() else is_clear]
    fits = True
    if positions is not None and len(delays):
        fits = geometry_fits(delays, np.mean(late_covariances, 0), freqs, mics, positions, recording.channels)
    people = None
    if linked := [replace(cut, direction=row[cut.direction]) for cut, row in zip(excerpts, rows, strict=True) if cut]:
        directions, people = find_people(directions, Excerpts.join(linked))
    if fits or needs_azimuths:
        return Scene(directions, cell, fits, positions, people)
    return Scene(replace(directions, fronts=directions.measured), cell, fits, None, people)


def _link(surveys: list[tuple[Survey, np.ndarray]], same: np.ndarray, cells: int) -> tuple[Survey, list[np.ndarray]]:
    """Make one survey of those of the pieces, given their sub-frames' cells and which directions are one.

    Also return, for each piece, the row that each of its directions now has, and then −1.
    """
    parts = [part for part, _ in surveys]
    strength, speech, support = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("strength", "speech", "support")
    )
    strength = np.maximum(strength, 0) + TINY
    piece = np.repeat(np.arange(len(parts)), [len(part.fronts) for part in parts])
    # What one piece told apart stays apart.
    groups = group_alike(same & (piece[:, None] != piece), strength + strength.max() * (support >= 1))
    members = np.zeros((len(groups), len(strength)), bool)
    for row, group in zip(members, groups, strict=True):
        row[group] = True
    # A piece in which a talker is silent may still have a class of diffuse sound there. So each piece has a say by how
    # much of the direction it heard, and by how clearly, beside the piece that heard it best.
    clarity = np.clip(support, NEGLIGIBLE, 1)
    clarity = (clarity / ((members * clarity).max(1) @ members)) ** 2
    say = members * strength * clarity
    say /= say.sum(1, keepdims=True)
    clarity[(say @ speech @ members) <= 0] = 1
    activity = np.zeros((len(groups), cells), np.float32)
    walks = np.zeros((len(groups), len(groups)), bool)
    for index, (part, cell_of_subframe) in enumerate(surveys):
        own = members[:, piece == index]
        heard = own * clarity[piece == index]
        np.add.at(activity.T, cell_of_subframe, (heard @ part.activity).T / tuning.ACTIVITY_CELL)
        walks |= own @ part.walks @ own.T
    heads = [group[0] for group in groups]
    linked = Survey(
        fronts=Wavefronts.join([part.fronts for part in parts])[heads],
        measured=Wavefronts.join([part.measured for part in parts])[heads],
        strength=members @ strength,
        speech=say @ speech,
        support=say @ np.minimum(support, tuning.MOST_SUPPORT),
        activity=activity,
        walks=walks,
    )
    return linked, [np.r_[members[:, piece == index].argmax(0), -1] for index in range(len(parts))]


def _nothing(mics: int, cells: int) -> Survey:
    """Return one talker from nowhere in particular, for a recording with too little sound to survey."""
    front = Wavefronts.plane(np.zeros((1, mics)), np.full(1, np.nan))
    sure = np.full(1, tuning.SURE_ODDS)
    return Survey(front, front, np.ones(1), sure, np.ones(1), np.ones((1, cells)), np.zeros((1, 1), bool))
