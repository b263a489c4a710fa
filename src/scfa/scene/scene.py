"""The first pass over a recording: its segments of speech, its noises, and the check of the geometry.

The recording is analysed in pieces of `PIECE_SECONDS` at most. A segment is about a second of one talker's speech, and
not the paper's segment, which has one set of RATFs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from scfa.fitting.alignment import whitener
from scfa.recording.recording import Recording
from scfa.scene import tuning
from scfa.scene.directions import Grid, search_grid
from scfa.scene.geometry import geometry_fits
from scfa.scene.noises import Noises, find_noises, link_noises
from scfa.scene.people.clustering import accumulate_evidence
from scfa.scene.people.evidence import Clusters, EvidenceBuilder
from scfa.scene.people.segments import Segments, cut_speech, describe_segments
from scfa.scene.people.tuning import LEAST_DIRECT_BINS
from scfa.scene.spatial.classes import fit_classes
from scfa.scene.spatial.pieces import Pieces
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft
from scfa.scene.spatial.steering import Steering, SteeringEstimator
from scfa.scene.speech.detector import detect_speech, talking_classes
from scfa.scene.speech.features import describe_classes
from scfa.scene.voices.embeddings import with_embeddings
from scfa.scene.voices.model import VoiceModel


@dataclass(frozen=True)
class Scene:
    """What the first pass found. Nothing is decided about people yet.

    Attributes:
        recording: What was analysed.
        segments: The segments of speech, or None if there are none.
        noises: Every direction that may hold a noise.
        evidence_builder: Turns segments into the evidence that the clustering compares, or None if there is too little
            sound.
        geometry_fits: False if the TDOAs in the recording contradict the microphones' positions.
        positions: The microphones' positions, or None if they are unknown or were dropped for not fitting the TDOAs.
        pieces: The recording's spectrograms, for the second pass.
    """

    recording: Recording
    segments: Segments | None
    noises: Noises
    evidence_builder: EvidenceBuilder | None
    geometry_fits: bool
    positions: np.ndarray | None
    pieces: Pieces

    @property
    def hop(self) -> int:
        """The samples between sub-frames."""
        return scene_stft(self.recording.rate).hop

    @property
    def subframes(self) -> int:
        """How many the recording has."""
        return scene_stft(self.recording.rate).count(self.recording.length)

    @property
    def grid(self) -> Grid | None:
        """The plane waves that the positions allow."""
        return _grid(self.positions)

    @cached_property
    def evidence(self) -> tuple[Clusters, np.ndarray] | None:
        """What `accumulate_evidence` gives for all the segments, or None if there are none."""
        if self.segments is None or self.evidence_builder is None:
            return None
        return accumulate_evidence(self.segments, self.evidence_builder)


def _grid(positions: np.ndarray | None) -> Grid | None:
    return None if positions is None else search_grid(positions)


@dataclass(frozen=True)
class _PieceResult:
    """What the first pass keeps of one piece. All but the first two are as `Spectrogram` has them."""

    segments: Segments | None
    noises: Noises
    subframes: np.ndarray
    freqs: np.ndarray
    mics: np.ndarray
    covariance: np.ndarray
    late_covariance: np.ndarray


def _analyse_piece(spectrogram: Spectrogram, grid: Grid | None, voices: VoiceModel | None) -> _PieceResult:
    """Fit the spatial classes of one piece, and describe the speech and the noise in each."""
    estimator = SteeringEstimator(spectrogram, grid)
    posteriors = fit_classes(spectrogram, estimator)
    sounds = describe_classes(spectrogram, posteriors)
    odds = detect_speech(sounds)
    segments = None
    if cuts := cut_speech(talking_classes(odds), sounds, spectrogram.subframes):
        segments = describe_segments(spectrogram, estimator, posteriors, sounds, odds, cuts)
        segments = with_embeddings(segments, voices, spectrogram, posteriors, cuts)
    noises = find_noises(spectrogram, estimator, posteriors, odds.max(2) > 0)
    covariances = spectrogram.covariance, spectrogram.late_covariance
    return _PieceResult(segments, noises, spectrogram.subframes, spectrogram.freqs, spectrogram.mics, *covariances)


def find_scene(recording: Recording, *, needs_azimuths: bool = False, voices: VoiceModel | None = None) -> Scene:
    """Make the first pass over a recording.

    Geometry that does not fit the TDOAs gives a warning. The azimuths are then dropped, unless the caller
    `needs_azimuths`. With a model of `voices`, each segment gets its speaker embedding.
    """
    positions, grid = recording.positions, _grid(recording.positions)
    cells = -(-scene_stft(recording.rate).count(recording.length) // tuning.ACTIVITY_CELL)
    pieces = Pieces(recording)
    found = list(
        pieces.map(lambda spectrogram: _analyse_piece(spectrogram, grid, voices), "Finding the sources", keeps=True)
    )
    if not found:
        none = Steering.unknown(0, len(recording.channels))
        no_noises = Noises(none, none, np.zeros(0), np.zeros(0), np.zeros((0, cells)))
        return Scene(recording, None, no_noises, None, True, positions, pieces)

    covariance = np.mean([piece.covariance for piece in found], 0)
    freqs, mics = found[0].freqs, found[0].mics
    speech = [piece.segments for piece in found if piece.segments]
    noises = [(piece.noises, piece.subframes) for piece in found]
    segments = Segments.join(speech) if speech else None
    linked = link_noises(noises, freqs, mics, whitener(covariance), cells)
    fits = True
    if positions is not None and len(delays := _clearest_delays(segments, linked)):
        late = np.mean([piece.late_covariance for piece in found], 0)
        fits = geometry_fits(delays, late, freqs, mics, positions, recording.channels)
    if not (fits or needs_azimuths):
        positions, linked = None, replace(linked, steering=linked.measured)
        segments = segments and replace(segments, steering=segments.measured)
    evidence_builder = EvidenceBuilder(covariance, freqs, mics, voices.metric if voices else 1.0)
    return Scene(recording, segments, linked, evidence_builder, fits, positions, pieces)


def _clearest_delays(segments: Segments | None, noises: Noises) -> np.ndarray:
    """Return the (n, mics) TDOAs that are reliable enough to check the geometry.

    They are those of the half of the segments with the most direct sound. If there is too little speech, they are those
    of the noises that passed the tests for a source.
    """
    if segments and segments.direct_bins.sum() > LEAST_DIRECT_BINS:
        strongest = np.argsort(-segments.direct_bins)[: min(-(-len(segments) // 2), tuning.MOST_CHECKED_SEGMENTS)]
        return segments.measured.delays[strongest]
    return noises.measured.delays[(noises.margin >= 1) & (noises.direct_bins > LEAST_DIRECT_BINS)]
