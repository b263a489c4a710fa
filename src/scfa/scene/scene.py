"""The first pass over a recording: its segments of speech, its noises, and the check of the geometry."""

from dataclasses import dataclass, replace

import numpy as np

from scfa.recording.recording import Recording
from scfa.scene import tuning
from scfa.scene.classes import fit_classes
from scfa.scene.directions import Candidates, grid_candidates
from scfa.scene.geometry import geometry_fits
from scfa.scene.noises import Noises, find_noises, link_noises
from scfa.scene.people.evidence import Gatherer
from scfa.scene.people.segments import Segments, cut_speech, describe_segments
from scfa.scene.pieces import Pieces
from scfa.scene.speech.detector import detect_speech, talking_classes
from scfa.scene.speech.features import describe_classes
from scfa.scene.tiles import Tiles, tile_stft, tile_whitener
from scfa.scene.voices.embeddings import with_embeddings
from scfa.scene.voices.model import VoiceModel
from scfa.scene.wavefronts import WavefrontFinder, Wavefronts


@dataclass(frozen=True)
class Scene:
    """What the first pass found. Nothing is decided about people yet.

    Attributes:
        recording: What it is of.
        segments: Of speech, or None if there are none.
        noises: Every direction that may hold one.
        gatherer: What compares the segments' places, or None if there is too little sound.
        geometry_fits: False if the delays in the recording contradict the positions.
        positions: Those that the azimuths rest on, or None if there are no azimuths.
        pieces: The recording's spectrograms, for the second pass.
    """

    recording: Recording
    segments: Segments | None
    noises: Noises
    gatherer: Gatherer | None
    geometry_fits: bool
    positions: np.ndarray | None
    pieces: Pieces

    @property
    def hop(self) -> int:
        """The samples between sub-frames."""
        return tile_stft(self.recording.rate).hop

    @property
    def subframes(self) -> int:
        """How many the recording has."""
        return tile_stft(self.recording.rate).count(self.recording.length)

    @property
    def grid(self) -> Candidates | None:
        """The plane waves that the positions allow."""
        return _grid(self.positions)


def _grid(positions: np.ndarray | None) -> Candidates | None:
    return None if positions is None else grid_candidates(positions)


@dataclass(frozen=True)
class _PieceResult:
    """What the first pass keeps of one piece. All but the first two are as `Tiles` has them."""

    segments: Segments | None
    noises: Noises
    subframes: np.ndarray
    freqs: np.ndarray
    mics: np.ndarray
    covariance: np.ndarray
    late_covariance: np.ndarray


def _analyse_piece(tiles: Tiles, grid: Candidates | None, voices: VoiceModel | None) -> _PieceResult:
    """Fit the spatial classes of one piece, and describe the speech and the noise in each."""
    finder = WavefrontFinder(tiles, grid)
    posteriors = fit_classes(tiles, finder)
    sounds = describe_classes(tiles, posteriors)
    odds = detect_speech(sounds)
    segments = None
    if cuts := cut_speech(talking_classes(odds), sounds, tiles.subframes):
        segments = describe_segments(tiles, finder, posteriors, sounds, odds, cuts)
        segments = with_embeddings(segments, voices, tiles, posteriors, cuts)
    noises = find_noises(tiles, finder, posteriors, odds.max(2) > 0)
    covariances = tiles.covariance, tiles.late_covariance
    return _PieceResult(segments, noises, tiles.subframes, tiles.freqs, tiles.mics, *covariances)


def find_scene(recording: Recording, *, needs_azimuths: bool = False, voices: VoiceModel | None = None) -> Scene:
    """Go through a recording. Geometry that does not fit gives a warning, and no azimuths unless they are needed.

    With a model of `voices`, each segment gets its speaker embedding.
    """
    positions, grid = recording.positions, _grid(recording.positions)
    cells = -(-tile_stft(recording.rate).count(recording.length) // tuning.ACTIVITY_CELL)
    pieces = Pieces(recording)
    found = list(pieces.map(lambda tiles: _analyse_piece(tiles, grid, voices), "Finding the sources", keeps=True))
    if not found:
        none = Wavefronts.unknown(0, len(recording.channels))
        no_noises = Noises(none, none, np.zeros(0), np.zeros(0), np.zeros((0, cells)))
        return Scene(recording, None, no_noises, None, True, positions, pieces)

    covariance = np.mean([piece.covariance for piece in found], 0)
    freqs, mics = found[0].freqs, found[0].mics
    speech = [piece.segments for piece in found if piece.segments]
    noises = [(piece.noises, piece.subframes) for piece in found]
    segments = Segments.join(speech) if speech else None
    linked = link_noises(noises, freqs, mics, tile_whitener(covariance), cells)
    fits = True
    if positions is not None and len(delays := _clearest_delays(segments, linked)):
        late = np.mean([piece.late_covariance for piece in found], 0)
        fits = geometry_fits(delays, late, freqs, mics, positions, recording.channels)
    if not (fits or needs_azimuths):
        positions, linked = None, replace(linked, fronts=linked.measured)
        segments = segments and replace(segments, fronts=segments.measured)
    gatherer = Gatherer(covariance, freqs, mics, voices.metric if voices else 1.0)
    return Scene(recording, segments, linked, gatherer, fits, positions, pieces)


def _clearest_delays(segments: Segments | None, noises: Noises) -> np.ndarray:
    """Return the (n, mics) delays that are sure enough to check the geometry by: of speech, or else of noises."""
    if segments and segments.strength.sum() > tuning.LEAST_CHECKED_STRENGTH:
        strongest = np.argsort(-segments.strength)[: min(-(-len(segments) // 2), tuning.MOST_CHECKED_SEGMENTS)]
        return segments.measured.delays[strongest]
    return noises.measured.delays[(noises.support >= 1) & (noises.strength > tuning.LEAST_CHECKED_STRENGTH)]
