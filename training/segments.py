"""Cut simulated recordings into segments whose talkers are known, and vary those more than the dry voices do."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from scfa.compute.networks import load_weights
from scfa.scene.directions import search_grid
from scfa.scene.people.evidence import EvidenceBuilder
from scfa.scene.people.segments import Segments, cut_speech, describe_segments
from scfa.scene.spatial.steering import SteeringEstimator
from scfa.scene.speech.detector import detect_speech
from scfa.scene.speech.features import describe_classes
from scfa.scene.voices.embeddings import with_embeddings
from scfa.scene.voices.model import VoiceModel
from scfa.spectra.hops import HOP_SECONDS
from training.corpus import Corpus, Example


@dataclass(frozen=True)
class Cut:
    """A recording's segments, their gatherer, and the (segments, talkers + 1) seconds of each talker, or of none."""

    segments: Segments
    evidence_builder: EvidenceBuilder
    truth: np.ndarray

    def __getitem__(self, kept: np.ndarray) -> "Cut":
        return Cut(self.segments[kept], self.evidence_builder, self.truth[kept]) if kept.any() else self


def cut_example(corpus: Corpus, number: int) -> Cut | None:
    """Cut one recording of the corpus."""
    # A lower threshold now and then gives more of the false segments that other sounds would cause.
    threshold = -1.5 * (number % 5 == 1 and number in corpus.numbers(left_out=False))
    return cut_of(corpus.load("examples", number), lambda odds: odds[..., 0] > threshold)


def cut_of(
    example: Example, speaks: Callable[[np.ndarray], np.ndarray], voices: VoiceModel | None = None
) -> Cut | None:
    """Cut a recording where a class `speaks` by the detector's odds, and say whose each segment is, if any."""
    grid = None if example.positions is None else search_grid(example.positions)
    parts, owners, covariances = [], [], []
    for piece in example.pieces:
        spectrogram, posteriors = piece.opened()
        sounds = describe_classes(spectrogram, posteriors)
        odds = detect_speech(sounds)
        covariances.append(spectrogram.covariance)
        if cuts := cut_speech(speaks(odds), sounds, spectrogram.subframes):
            described = describe_segments(
                spectrogram, SteeringEstimator(spectrogram, grid), posteriors, sounds, odds, cuts
            )
            parts.append(with_embeddings(described, voices, spectrogram, posteriors, cuts))
        for k, span in cuts:
            weights = posteriors[:, k, span] * spectrogram.onsets[:, span]
            held = np.bincount(piece.dominant[:, span].ravel() + 1, weights.ravel(), len(example.speaks) + 1)
            shares = held[1:] / (held.sum() + 1e-9) * example.speaks[:, spectrogram.subframes[span]].mean(1)
            owners.append(np.r_[shares, 0.1].argmax())
    if not parts:
        return None
    segments = Segments.join(parts)
    truth = np.eye(len(example.speaks) + 1)[owners] * HOP_SECONDS * segments.lengths[:, None]
    return Cut(
        segments,
        EvidenceBuilder(np.mean(covariances, 0), spectrogram.freqs, spectrogram.mics, voices.metric if voices else 1.0),
        truth,
    )


def varied(cut: Cut, random: np.random.Generator) -> Cut:
    """Make another recording of the same segments, with other speakers' comings and goings and livelier voices."""
    change = [_handed_over, _introductions, _excerpt][random.choice(3, p=[0.3, 0.12, 0.58])]
    cut = change(cut, random)
    # Like voices must not make one person of two who sit apart and take turns.
    are_alike = change is _excerpt and random.random() < 0.3
    contrast = random.uniform(-1, -0.5) if are_alike else random.uniform(0, 0.7)
    octaves, spectrum = _livelier(cut.segments, cut.truth.argmax(1), contrast, random)
    return replace(cut, segments=replace(cut.segments, octaves=_intoned(octaves, random), spectrum=spectrum))


def _handed_over(cut: Cut, random: np.random.Generator) -> Cut:
    """Let one talker stop and another start. Mostly the second takes the first voice, as after a change of seat."""
    talkers, times = cut.truth.argmax(1), HOP_SECONDS * cut.segments.spans[:, 0]
    moment, gap = random.uniform(0.3, 0.7) * times[-1], random.uniform(3, 20)
    is_early, is_late = times < moment - gap / 2, times > moment + gap / 2
    earlier, later = (np.count_nonzero(cut.truth[some, :-1], axis=0) >= 7 for some in (is_early, is_late))
    if not len(pairs := np.argwhere(np.outer(earlier, later) & ~np.eye(len(later), dtype=bool))):
        return cut
    first, second = random.choice(pairs)
    truth, octaves, spectrum = cut.truth.copy(), cut.segments.octaves.copy(), cut.segments.spectrum.copy()
    rows = cut.segments.embeddings.copy()
    if random.random() < 0.75:
        before, after = talkers == first, talkers == second
        octaves[after] += np.median(octaves[before]) - np.median(octaves[after]) + random.normal(0, 0.03)
        # Each seat colours a voice in its own way.
        spectrum[after] += spectrum[before].mean(0) - spectrum[after].mean(0) + _colours(1, 0.7, random)
        if rows.any():
            rows[after] += rows[after, -1:] * (
                rows[before].sum(0) / rows[before, -1].sum() - rows[after].sum(0) / rows[after, -1].sum()
            )
        truth[:, first], truth[:, second] = truth[:, first] + truth[:, second], 0
    segments = replace(cut.segments, octaves=octaves, spectrum=spectrum, embeddings=rows)
    return Cut(segments, cut.evidence_builder, truth)[(is_early | (talkers != first)) & (is_late | (talkers != second))]


def _introductions(cut: Cut, random: np.random.Generator) -> Cut:
    """Let everyone speak once, for a few seconds."""
    talkers, kept = cut.truth.argmax(1), np.zeros(len(cut.truth), bool)
    for talker in np.unique(talkers):
        own = np.flatnonzero(talkers == talker)
        kept[own[random.integers(max(len(own) - 3, 1)) :][: random.integers(3, 9)]] = True
    return cut[kept]


def _excerpt(cut: Cut, random: np.random.Generator) -> Cut:
    """Keep a random stretch of the segments, and perhaps only a little of one talker."""
    kept = np.ones(len(cut.truth), bool)
    if random.random() < 0.4 and len(kept) > 8:
        length = random.integers(4, len(kept))
        kept = abs(np.arange(len(kept)) - random.uniform(length / 2, len(kept) - length / 2)) <= length / 2
    if random.random() < 0.4 and cut.truth.shape[1] > 2:
        own = np.flatnonzero(kept & (cut.truth[:, random.integers(cut.truth.shape[1] - 1)] > 0))
        first = random.integers(len(own) + 1)
        kept[np.delete(own, slice(first, first + random.integers(2, 10)))] = False
    return cut[kept]


def _colours(count: int, spread: float, random: np.random.Generator) -> np.ndarray:
    """Draw (count, mel bands) changes of a spectrum. The spread's unit is the scatter of one talker's segments."""
    projection = load_weights("voices")["projection"]
    return random.normal(0, spread, (count, len(projection))) @ np.linalg.pinv(projection).T


def _livelier(
    segments: Segments, talkers: np.ndarray, contrast: float, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return the pitches and the spectra of voices whose manner changes between sentences.

    Each dry voice is one short utterance that repeats, so it has only one manner. A positive `contrast` sets the
    spectra further apart, and at −1 all the voices are the same.
    """
    octaves, spectrum = segments.octaves.copy(), segments.spectrum.copy()
    for talker in np.unique(talkers):
        own = talkers == talker
        manner = np.cumsum(random.random(own.sum()) < 1 / random.uniform(4, 20))
        liveliness = random.choice([0.1, 0.3, 0.5, 0.8, 1.1])
        octaves[own] += min(contrast, 0) * (np.median(segments.octaves[own]) - np.median(segments.octaves))
        octaves[own] += random.normal(0, 0.14 * liveliness, manner[-1] + 1)[manner]
        spectrum[own] += contrast * (segments.spectrum[own].mean(0) - segments.spectrum.mean(0))
        spectrum[own] += _colours(manner[-1] + 1, liveliness, random)[manner]
    return octaves, spectrum


def _intoned(octaves: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Add the swings of intonation to each segment's pitch, and the octave errors of creaky or low voices."""
    spread, error_rate = random.choice([0, 0.06, 0.12]), random.choice([0, 0.03, 0.1])
    # Neighbouring segments are mostly of one phrase, and share its pitch.
    fluctuations = np.convolve(random.normal(0, spread / 2**0.5, len(octaves) + 1), [1, 1], "valid")
    errors = (random.random(len(octaves)) < error_rate) * np.where(octaves < np.median(octaves), 1, -1)
    return octaves + fluctuations + errors * random.uniform(0.5, 1, len(octaves))
