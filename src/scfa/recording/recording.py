"""Read and check a recording, in the same way for Python and for the command."""

from typing import Protocol

import numpy as np

from scfa.errors import InputError, name_channels, warn
from scfa.limits import MAX_CHANNELS, MIN_SECONDS
from scfa.recording import tuning
from scfa.recording.channels import Selection, as_floats, as_samples, check_finite, check_rate
from scfa.recording.screening import ClippingMeter, measured_coherence, polarities, survey_spectra, usable_channels


class AudioSource(Protocol):
    """Samples that can be read in pieces, from files or from memory."""

    rate: int
    channels: int
    length: int

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return (channels, stop − start) samples."""


class ArraySource:
    """A (mics, samples) array as an `AudioSource`."""

    def __init__(self, audio: np.ndarray, rate: int) -> None:
        self._audio = as_samples(audio)
        self.rate = rate
        self.channels, self.length = self._audio.shape
        if self.channels > MAX_CHANNELS and self.channels > self.length:
            raise InputError(
                f"The audio has shape {self._audio.shape}, which looks like (samples, mics). "
                "Transpose it: give audio.T, of shape (mics, samples)."
            )

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return (channels, stop − start) samples."""
        return as_floats(self._audio[:, start:stop])


def sounding(audio: np.ndarray, rate: float) -> np.ndarray:
    """Mark the samples of (mics, samples) that are not digital silence, in which no channel changes for a while."""
    still = np.r_[False, (audio[:, 1:] == audio[:, :-1]).all(0), False]
    starts, stops = np.flatnonzero(still[1:] != still[:-1]).reshape(-1, 2).T
    mask = np.ones(audio.shape[1], bool)
    long = stops - starts >= min(tuning.SHORTEST_SILENCE * rate, audio.shape[1] - 1)
    for start, stop in zip(starts[long], stops[long], strict=True):
        mask[start : stop + 1] = False
    return mask


class Recording:
    """A recording that has been checked, with its faulty channels left out.

    Attributes:
        rate: In Hz.
        length: In samples.
        chosen: The channels that the user chose.
        channels: Those among them that are used, one for each microphone.
        positions: (mics, 3), or None.
        reference: Which of the microphones is the reference.
        scale: What `read` has divided the samples by, so that no result depends on their scale.
        signs: Each microphone's polarity against the reference, ±1.
        gains: Each microphone's level and polarity against the reference.
        loudest: A sample in the loudest part.
        survey: The whole recording as `read` gives it, or excerpts from all along it, without digital silence.
    """

    def __init__(self, source: AudioSource, selection: Selection) -> None:
        check_rate(source.rate)
        self._source = source
        self.rate, self.length = source.rate, source.length
        if self.length < MIN_SECONDS * self.rate:
            raise InputError(
                f"The recording is too short: {self.length} samples, or {self.length / self.rate:.3g} s. "
                f"Give at least {MIN_SECONDS} s, and several seconds for a good result."
            )
        self.chosen = self.channels = selection.channels
        self.positions, self.reference = selection.positions, selection.reference
        self.signs = self.gains = np.ones(len(self.channels))
        self.scale, excerpts = self._scan()
        self.survey = np.hstack([excerpt[:, mask] for excerpt, mask in (self._read(*span) for span in excerpts)])
        if not self.is_silent:
            self._screen()

    def is_enough(self, samples: int) -> bool:
        """Whether so many samples of sound can be fitted."""
        return samples >= MIN_SECONDS * self.rate / 2

    @property
    def is_silent(self) -> bool:
        """Whether there is too little sound to fit anything to."""
        return not self.is_enough(self.survey.shape[1])

    @property
    def longest_piece(self) -> int:
        """The samples that may be worked on at once."""
        return max(tuning.PIECE_NUMBERS // len(self.chosen), round(tuning.LEAST_PIECE * self.rate))

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (mics, stop − start) samples with no offset and a peak of at most 2, and which are `sounding`.

        Before the start and after the end there is silence.
        """
        audio, mask = self._read(max(start, 0), min(stop, self.length))
        padding = (max(-start, 0), stop - max(start, 0) - len(mask))
        return (np.pad(audio, ((0, 0), padding)), np.pad(mask, padding)) if any(padding) else (audio, mask)

    def read_unchanged(self, start: int, stop: int) -> np.ndarray:
        """Return samples at the same scale with their offset, which only hindsight could remove. Fewer at the end."""
        return self._source.read(min(start, self.length), min(stop, self.length))[self.channels] / self.scale

    def _read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        audio = self._source.read(start, max(stop, start))[self.channels] / self.scale
        mask = sounding(audio, self.rate)
        audio -= (audio @ mask / max(mask.sum(), 1))[:, None]
        audio *= mask
        return audio, mask

    def _scan(self) -> tuple[float, list[tuple[int, int]]]:
        """Check every sample. Return the peak, and the loudest excerpt of each part of the recording."""
        clipping = ClippingMeter(len(self.channels))
        spans, loudness = [], []
        step = round(tuning.EXCERPT * self.rate)
        for start in range(0, self.length, step):
            block = self._source.read(start, min(start + step, self.length))[self.channels]
            check_finite(block, self.channels, start)
            clipping.add(block, sounding(block, self.rate))
            spans.append((start, start + block.shape[1]))
            loudness.append(abs(np.diff(block[:, ::3] / step)).sum())
        clipping.report(self.length)
        peak = float(clipping.peaks.max()) or 1.0
        self.loudest = sum(spans[int(np.argmax(loudness))]) // 2
        if self.length > self.longest_piece:
            parts = np.array_split(np.arange(len(spans)), self.longest_piece // (spans[0][1] - spans[0][0]))
            return peak, [spans[max(part, key=loudness.__getitem__)] for part in parts]
        return peak, [(0, self.length)]

    def _screen(self) -> None:
        spectra, freqs = survey_spectra(self.survey, self.rate)
        coherence = measured_coherence(spectra)
        kept = usable_channels(self.survey, coherence, freqs, self.channels)
        if self.reference not in kept:
            warn(f"The reference is now {name_channels(self.channels[kept[0]])}.")
        self.reference = kept.index(self.reference) if self.reference in kept else 0
        self.channels = [self.channels[row] for row in kept]
        self.survey = self.survey[kept]
        self.positions = None if self.positions is None else self.positions[kept]
        signs = polarities(coherence[:, kept][:, :, kept], freqs, self.positions, self.channels)
        self.signs = signs * signs[self.reference]
        levels = self.survey.std(1)
        self.gains = self.signs * levels / levels[self.reference]
