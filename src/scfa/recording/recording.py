"""Read and check a recording, in the same way for Python and for the command."""

from typing import Protocol

import numpy as np

from scfa.compute.numerics import TINY_UNSCALED, power
from scfa.errors import InputError, name_channels, warn
from scfa.limits import MAX_CHANNELS, MIN_SECONDS
from scfa.recording import tuning
from scfa.recording.channels import Selection, as_floats, as_samples, check_finite, check_rate
from scfa.recording.clocks import find_clocks, report_clock
from scfa.recording.echo.files import cancel_echo
from scfa.recording.failures.outliers import Failure
from scfa.recording.failures.search import intact, repair_failures
from scfa.recording.foreign import foreign_rows
from scfa.recording.resampling import Clock, Samples, in_step
from scfa.recording.screening import (
    ClippingMeter,
    measured_coherence,
    normalised_spectra,
    ordinary_excerpts,
    polarities,
    sounding,
    usable_channels,
)
from scfa.recording.size import size_factor
from scfa.spectra.stft import speech_bins
from scfa.tuning import STATISTICS_SECONDS, TURN, WORD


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


class Recording:
    """A recording that has been checked: in step, repaired where a channel fails, and without unusable channels.

    Attributes:
        rate: In Hz.
        length: In samples.
        chosen: The channels that the user chose.
        channels: Those among them that are used, one for each microphone.
        positions: (mics, 3), at the size that the recording shows, or None.
        size_factor: What the given positions were multiplied by for that.
        clocks: Those of the recorders that were out of step with the reference.
        reference: Which of the microphones is the reference.
        scale: What `read` has divided the samples by, so that no result depends on their scale.
        signs: Each microphone's polarity against the reference, ±1.
        gains: Each microphone's level and polarity against the reference.
        correlation: (mics, mics): the real part of their coherence, as a mean over the speech band.
        played: What the device played, delayed to when it reached the microphones, or None. Its echo is cancelled.
        notes: What was corrected that needs no warning.
        loudest: A sample in the loudest part.
        excerpts: The first microphone as `read` gives it, whole or in excerpts from all along, without digital silence.
        sounding_samples: How many samples those are.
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
        self.size_factor, self.correlation = 1.0, np.eye(len(self.channels))
        self.scale, spans, centre = self._scan()
        self._kept: list[int] | slice = slice(None)
        self.clocks: list[Clock] = []
        self.notes: list[str] = []
        playback = self._checked_playback(list(selection.playback)) if selection.playback else None
        self._with_echo, failures = self._repaired(centre, playback)
        self._samples, self.played = self._with_echo, None
        if playback:
            self._samples, self.played = cancel_echo(self._with_echo, playback)
        excerpts, is_original = self._read_excerpts(spans, failures)
        self.sounding_samples = excerpts.shape[1]
        if not (self.is_silent or self.is_single):
            self._screen(excerpts, is_original, selection.levels_differ)
        self.excerpts = excerpts[self._kept][0].astype(np.float32)

    def _read_excerpts(self, spans: list[tuple[int, int]], failures: list[Failure]) -> tuple[np.ndarray, np.ndarray]:
        """Join some spans without their digital silence. Also mark the samples in which nothing was filled in."""
        parts, is_original = [], []
        for span in spans:
            audio, mask = self._read(*span)
            parts.append(audio if mask.all() else audio[:, mask])
            is_original.append(intact(failures, *span, self.rate)[mask])
        return np.hstack(parts), np.hstack(is_original)

    def _channels(self, channels: list[int]) -> Samples:
        """Return some channels of the source, divided by `scale`."""
        source, scale = self._source, self.scale

        def read(start: int, stop: int) -> np.ndarray:
            return source.read(start, stop)[channels] / scale

        return Samples(read, self.rate, self.length, channels)

    def _checked_playback(self, channels: list[int]) -> Samples:
        playback = self._channels(channels)
        for start in range(0, self.length, self.longest_piece):
            check_finite(playback.padded(start, start + self.longest_piece), channels, start)
        return playback

    def _repaired(self, centre: int, playback: Samples | None) -> tuple[Samples, list[Failure]]:
        """Leave out the channels that are no microphones, bring the rest into step, and repair their failures."""
        samples = self._channels(self.channels)
        clocks = [] if self.is_single else find_clocks(samples, self.reference, self.positions, centre)
        foreign = foreign_rows(samples, clocks, centre, playback)
        if len(kept := [row for row in range(len(self.channels)) if row not in foreign]) < 2:
            return samples, []
        if foreign:
            self._keep(kept)
            samples = samples.rows(kept)
            # The rows have new numbers now, and the reference may have moved.
            clocks = find_clocks(samples, self.reference, self.positions, centre)
        for clock in clocks:
            report_clock(clock, samples, self.reference)
        self.clocks = clocks
        return repair_failures(in_step(samples, clocks), clocks, self.notes)

    def _keep(self, rows: list[int]) -> None:
        """Keep only these microphones, and move the reference if it is not among them."""
        if self.reference not in rows:
            warn(f"The reference is now {name_channels(self.channels[rows[0]])}.")
        self.reference = rows.index(self.reference) if self.reference in rows else 0
        self.channels = [self.channels[row] for row in rows]
        self.signs = self.gains = np.ones(len(rows))
        self.positions = None if self.positions is None else self.positions[rows]

    @property
    def is_single(self) -> bool:
        """Whether there is only one microphone, beside the playback."""
        return len(self.channels) == 1

    @property
    def microphones(self) -> Samples:
        """The samples of `read_unchanged`."""
        return Samples(self.read_unchanged, self.rate, self.length, self.channels)

    def read_reference(self, start: int, stop: int) -> np.ndarray:
        """Return the reference microphone at its own scale, with any echo still in it."""
        if self.played is None:
            return self.read(start, stop)[0][self.reference] * self.scale
        return self._with_echo.padded(start, stop)[self._kept][self.reference] * self.scale

    def is_enough(self, samples: int) -> bool:
        """Whether so many samples of sound can be fitted."""
        return samples >= MIN_SECONDS * self.rate / 2

    @property
    def is_silent(self) -> bool:
        """Whether there is too little sound to fit anything to."""
        return not self.is_enough(self.sounding_samples)

    @property
    def longest_piece(self) -> int:
        """The samples that may be worked on at once."""
        return self.samples_per_piece(len(self.chosen))

    def samples_per_piece(self, channels: int) -> int:
        """Return the samples that may be worked on at once with this many channels."""
        return max(tuning.PIECE_NUMBERS // channels, round(tuning.LEAST_PIECE * self.rate))

    def pieces_at_once(self, samples: int) -> int:
        """Return how many pieces of so many samples the memory allows threads to work on together."""
        return max(tuning.NUMBERS_AT_ONCE // (samples * len(self.channels)), 1)

    def corrections(self) -> dict[str, object]:
        """Give the figures of what was corrected, as `summary.json` holds them. Channels count from 1."""
        recorders = [
            {
                "channels": sorted(self._samples.names[row] + 1 for row in clock.rows),
                "start_s": round(clock.start / self.rate, 6) + 0.0,
                "drift_ppm": round(clock.drift * 1e6, 2),
            }
            for clock in self.clocks
        ]
        return {"recorders": recorders, "size_factor": round(self.size_factor, 3)}

    def read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Return (mics, stop − start) samples with no offset and a peak of at most 2, and which are `sounding`.

        Before the start and after the end there is silence.
        """
        audio, mask = self._read(max(start, 0), min(stop, self.length))
        padding = (max(-start, 0), stop - max(start, 0) - len(mask))
        return (np.pad(audio, ((0, 0), padding)), np.pad(mask, padding)) if any(padding) else (audio, mask)

    def read_unchanged(self, start: int, stop: int) -> np.ndarray:
        """Return samples at the same scale as `read`, but with their DC offset, and cut short at the end.

        The live method reads these, since it cannot know the offset in advance. They are in step and repaired, so only
        a recording with no such fault is exactly as it was recorded.
        """
        return self._samples.read(min(start, self.length), min(stop, self.length))[self._kept]

    def _read(self, start: int, stop: int) -> tuple[np.ndarray, np.ndarray]:
        """Read a span within the recording, subtract the mean of its sound, and set digital silence to 0."""
        audio = self.read_unchanged(start, max(stop, start))
        mask = sounding(audio, self.rate)
        audio -= (audio @ mask / max(mask.sum(), 1))[:, None]
        audio *= mask
        return audio, mask

    def _scan(self) -> tuple[float, list[tuple[int, int]], int]:
        """Go through all the samples, to refuse those that are not finite, warn of clipping and set `loudest`.

        Returns:
            The peak; the spans of the excerpts on which the channels are judged; and a sample at which all channels
            are loud, around which they are best compared.
        """
        clipping = ClippingMeter(len(self.channels))
        blocks, activities, amplitudes = [], [], []
        # An excerpt is only a word, so that the excerpts together hold many talkers.
        excerpt = round(WORD * self.rate)
        size = round(TURN / WORD) * excerpt
        for start in range(0, self.length, size):
            block = self._source.read(start, min(start + size, self.length))[self.channels]
            check_finite(block, self.channels, start)
            clipping.add(block, sounding(block, self.rate))
            blocks.append((start, start + block.shape[1]))
            # Differences measure the amplitude without DC offset or rumble, and every third sample is enough for that.
            # The division keeps their sums from overflowing.
            steps = abs(np.diff(block[:, ::3] / size))
            activities.append(steps.sum(1))
            firsts = range(0, block.shape[1] - excerpt + 1, excerpt)
            amplitudes += [steps[:, first // 3 : (first + excerpt) // 3].sum() for first in firsts]
        clipping.report(self.length)
        peak = float(clipping.peaks.max()) or 1.0
        # The sum over the channels is high if any is loud, and the sum of their logarithms only if all are.
        self.loudest = sum(blocks[np.sum(activities, axis=1).argmax()]) // 2
        centre = sum(blocks[np.log(np.add(activities, TINY_UNSCALED)).sum(1).argmax()]) // 2
        if self.length > self.longest_piece:
            chosen = ordinary_excerpts(np.array(amplitudes), self.longest_piece // excerpt)
            return peak, [(number * excerpt, (number + 1) * excerpt) for number in chosen], centre
        return peak, [(0, self.length)], centre

    def _screen(self, excerpts: np.ndarray, is_original: np.ndarray, levels_differ: bool) -> None:
        """Leave out the unusable channels, and measure the polarities, the gains and the array's size.

        A channel that was filled in is coherent with the others whatever the room, which would hide its noise and
        bias the size. So only the samples that `is_original` marks are used. If they are too few, all are used, and
        the two tests that would be misled are skipped.
        """
        has_original = is_original.sum() >= min(STATISTICS_SECONDS * self.rate, len(is_original) / 2)
        audio = excerpts[:, is_original] if has_original and not is_original.all() else excerpts
        spectra, freqs = normalised_spectra(audio, self.rate)
        coherence = measured_coherence(spectra)
        # A coherence of 0 throughout disables the test for incoherent channels.
        kept = usable_channels(
            audio, power(spectra).mean(1), coherence * has_original, freqs, self.channels, levels_differ
        )
        self._keep(kept)
        self._kept = kept
        signs = polarities(coherence[:, kept][:, :, kept], freqs, self.positions, self.channels)
        self.signs = signs * signs[self.reference]
        self.correlation = coherence[speech_bins(freqs)].real.mean(0)[np.ix_(kept, kept)] * np.outer(signs, signs)
        levels = audio.std(1)[kept]
        self.gains = self.signs * levels / levels[self.reference]
        if self.positions is not None and has_original and audio.shape[1] >= STATISTICS_SECONDS * self.rate:
            self._resize(self.positions, size_factor(spectra[..., kept], freqs, self.positions, self.signs))

    def _resize(self, positions: np.ndarray, factor: float) -> None:
        """Scale the positions about their centre, with a warning."""
        if factor != 1:
            self.size_factor = factor
            self.positions = positions.mean(0) + factor * (positions - positions.mean(0))
            warn(
                f"The array is {factor:.2f} times as large as its geometry says, to judge by the reverberation. "
                "The positions have been scaled by that factor."
            )
