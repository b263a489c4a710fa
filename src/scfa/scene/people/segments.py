"""Cut the speech of each spatial class into short segments, and describe each. Nothing is decided about people here."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np

from scfa.compute.numerics import TINY, power
from scfa.scene.people import tuning
from scfa.scene.rows import Rows
from scfa.scene.spatial.spectrogram import Spectrogram
from scfa.scene.spatial.steering import Steering, SteeringEstimator
from scfa.scene.speech.features import ClassSounds
from scfa.spectra.hops import subframes_in
from scfa.spectra.smoothing import blur
from scfa.spectra.spans import runs, split_at_minima
from scfa.tuning import SYLLABLE

# A segment's class, and its sub-frames among those of the piece.
Cut = tuple[int, slice]


@dataclass(frozen=True)
class Segments(Rows):
    """Stretches of about a second of one talker's speech, in order of their starts. They may overlap.

    Attributes:
        spans: (segments, 2): the numbers in the recording of its first sub-frame, and of the one after its last.
        steering: Its direct path.
        measured: The same as measured without geometry.
        direct_bins: The effective number of time-frequency bins of direct sound that it holds.
        transfer: (segments, bins, mics, 2): `ClassSteering.transfer` as real and imaginary parts, in half precision.
        eigengap: (segments, bins), as `ClassSteering` has it. It is each bin's weight in comparing transfer functions.
        levels: (segments, mics): the logarithm of the power, less its mean over the microphones.
        traits: (segments, traits): how clearly it is speech and direct sound. They are those of `_traits`, its mean
            score, and the logarithm of its bins per sub-frame.
        voiced: The number of its sub-frames, each weighted by its harmonicity and loudness.
        octaves: Its median pitch, in octaves above the lowest that is tracked.
        spectrum: (segments, mel bands): the mean logarithmic spectrum of the voiced sub-frames, less its mean.
        envelopes: (segments, `LONGEST_SEGMENT`, bands), as `ClassSounds` has them, padded with zeros.
        embeddings: Its row of `VoiceModel.rows`. Without a model, that is a single 0.
    """

    spans: np.ndarray
    steering: Steering
    measured: Steering
    direct_bins: np.ndarray
    transfer: np.ndarray
    eigengap: np.ndarray
    levels: np.ndarray
    traits: np.ndarray
    voiced: np.ndarray
    octaves: np.ndarray
    spectrum: np.ndarray
    envelopes: np.ndarray
    embeddings: np.ndarray

    @property
    def lengths(self) -> np.ndarray:
        """The number of sub-frames in each."""
        return self.spans[:, 1] - self.spans[:, 0]

    @property
    def transfer_functions(self) -> np.ndarray:
        """`transfer` as complex (bins, segments, mics)."""
        return self.transfer.astype(np.float32).view(np.complex64)[..., 0].swapaxes(0, 1)

    def covered(self, subframes: np.ndarray) -> np.ndarray:
        """Mark the (segments, sub-frames) that each holds, of some sub-frames of the recording."""
        return (subframes >= self.spans[:, :1]) & (subframes < self.spans[:, 1:])


def cut_speech(speaks: np.ndarray, sounds: ClassSounds, subframes: np.ndarray) -> list[Cut]:
    """Cut the runs of a (classes, sub-frames) mask into segments, in order of their starts.

    A run is cut wherever digital silence was left out of the `subframes`. One that is too long is then cut at its
    quietest sub-frame, again and again. One that is too short is dropped.
    """
    stretches = np.split(np.arange(len(subframes)), np.flatnonzero(np.diff(subframes) > 1) + 1)
    cuts = []
    for k, level in enumerate(blur(sounds.envelopes.sum(2), 1)):
        spans = np.vstack([some[0] + runs(speaks[k, some]) for some in stretches])
        parts = split_at_minima(spans, level, tuning.LONGEST_SEGMENT)
        cuts += [(k, slice(start, stop)) for start, stop in parts if stop - start >= subframes_in(SYLLABLE)]
    return sorted(cuts, key=lambda cut: cut[1].start)


def describe_segments(
    spectrogram: Spectrogram,
    estimator: SteeringEstimator,
    posteriors: np.ndarray,
    sounds: ClassSounds,
    odds: np.ndarray,
    cuts: list[Cut],
) -> Segments:
    """Describe some cuts, given the (bins, classes, sub-frames) posteriors and the odds of `detect_speech`."""
    # Segments that start near each other are measured together, on only the sub-frames that they span.
    batches = [list(some) for _, some in groupby(cuts, lambda cut: cut[1].start // (3 * tuning.LONGEST_SEGMENT))]
    return Segments.join([_describe(spectrogram, estimator, posteriors, sounds, odds, batch) for batch in batches])


def _describe(
    spectrogram: Spectrogram,
    estimator: SteeringEstimator,
    posteriors: np.ndarray,
    sounds: ClassSounds,
    odds: np.ndarray,
    cuts: list[Cut],
) -> Segments:
    """Describe some cuts that lie near each other in time."""
    classes = np.array([k for k, _ in cuts])
    starts, stops = np.array([(span.start, span.stop) for _, span in cuts]).T
    span = slice(starts.min(), stops.max())
    times = np.arange(span.start, span.stop)
    masks = posteriors[:, classes, span] * ((times >= starts[:, None]) & (times < stops[:, None]))
    found = estimator.find(masks * spectrogram.direct[:, None, span], span)
    transfer = np.ascontiguousarray(found.transfer[..., spectrogram.mics].swapaxes(0, 1), np.complex64)
    weights = masks * (spectrogram.direct / np.sqrt(spectrogram.level))[:, None, span]
    levels = np.log((weights @ power(spectrogram.spectra[:, span])).sum(0)[:, spectrogram.mics] + TINY)
    voiced, octaves, spectrum = map(np.array, zip(*(_voice(sounds, cut) for cut in cuts), strict=True))
    envelopes = np.zeros((len(cuts), tuning.LONGEST_SEGMENT, sounds.envelopes.shape[2]), np.float16)
    for envelope, cut in zip(envelopes, cuts, strict=True):
        envelope[: len(sounds.envelopes[cut])] = sounds.envelopes[cut]
    traits = [_traits(sounds, odds, cut) for cut in cuts]
    return Segments(
        spans=np.c_[spectrogram.subframes[starts], spectrogram.subframes[stops - 1] + 1],
        steering=found.steering,
        measured=found.measured,
        direct_bins=found.direct_bins.clip(TINY),
        transfer=transfer[..., None].view(np.float32).astype(np.float16),
        eigengap=found.eigengap.T.astype(np.float16),
        levels=levels - levels.mean(1, keepdims=True),
        traits=np.c_[traits, found.scores, np.log1p(found.weight / (stops - starts))],
        voiced=voiced,
        octaves=octaves,
        spectrum=spectrum,
        envelopes=envelopes,
        embeddings=np.zeros((len(cuts), 1), np.float32),
    )


def _traits(sounds: ClassSounds, odds: np.ndarray, cut: Cut) -> list[float]:
    """Return the detector's two mean odds, the onset share, the harmonicity, and whether the class is diffuse."""
    return [*odds[cut].mean(0), sounds.onset_share[cut].mean(), sounds.harmonicity[cut].mean(), cut[0] == 0]


def _voice(sounds: ClassSounds, cut: Cut) -> tuple[float, float, np.ndarray]:
    """Return a segment's `voiced`, `octaves` and `spectrum`, from the sub-frames that are loud and harmonic."""
    loudness = sounds.envelopes[cut].sum(1)
    weights = sounds.harmonicity[cut].clip(0) ** 4 * loudness / (loudness.mean() + TINY) + TINY
    octaves = np.quantile(sounds.octaves[cut], 0.5, weights=weights, method="inverted_cdf")
    spectrum = np.sqrt(weights) @ sounds.spectrum[cut] / np.sqrt(weights).sum()
    return float(weights.sum()), float(octaves), spectrum - spectrum.mean()
