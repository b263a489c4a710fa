"""`Stream`: separate and dereverberate live audio, block by block."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from scfa.compute.threads import using_threads
from scfa.errors import InputError
from scfa.filters.wiener import Filter
from scfa.io.geometry import MicsLike, as_mics
from scfa.io.parameters import Parameters
from scfa.limits import MAX_CHANNELS, MAX_LIVE_SAMPLE, MIN_LATENCY
from scfa.methods.live import tuning
from scfa.methods.live.events import Event
from scfa.methods.live.mixer import Job
from scfa.methods.live.separator import LiveSeparator, load_kernels
from scfa.methods.settings import Settings
from scfa.model.identifiability import identifiability
from scfa.recording.channels import Selection, as_floats, as_samples, check_finite, check_rate
from scfa.recording.echo.live import LiveCanceller
from scfa.recording.echo.tuning import LATENCY_SHARE
from scfa.spectra.live import LiveStft

_FRAMES = tuning.SUBFRAMES // tuning.PER_FRAME


class Stream:
    """A live separator. Its output does not depend on how the input is cut into blocks.

    A source takes a free output on first sounding, keeps it through pauses, and is followed on moving. Until one is
    found, the first output carries the reference microphone. A talker who finds no output free takes a noise's, or
    else shares the nearest talker's.

    Args:
        rate: In Hz.
        mics: The geometry: positions (mics, 2 or 3) in metres, a path, a preset's name, or `Mics`.
        sources: How many outputs there are.
        max_latency: In seconds, from 0.008 up. Hearing devices want 0.016 or less.
        unit: That of the geometry: "m", "cm" or "mm".
        channels: The channels to use, counted from 0.
        reference: The reference microphone's channel, counted from 0.
        wpe: Whether linear prediction runs first.
        filter: "wiener" or "mvdr".
        floor_db: The least gain of the Wiener filter, such as −15.
        playback: The channel, or the channels, that hold what the device played, counted from 0. Their echo is
            cancelled, within the same latency. One microphone is then enough.

    Attributes:
        latency: By how many samples the output is late.

    Example:
        >>> stream = Stream(16000, mics="circle:4:0.05", sources=2)
        >>> stream.process(np.zeros((4, 160))).shape, stream.latency, stream.flush().shape
        ((2, 160), 1024, (2, 1024))
    """

    def __init__(
        self,
        rate: int,
        *,
        mics: MicsLike | None = None,
        sources: int = 1,
        max_latency: float = tuning.LATENCY,
        unit: str | None = None,
        channels: Sequence[int] | None = None,
        reference: int | None = None,
        wpe: bool = True,
        filter: Filter = "wiener",
        floor_db: float | None = None,
        playback: int | Sequence[int] | None = None,
    ) -> None:
        check_rate(rate)
        if not isinstance(max_latency, int | float | np.floating) or not MIN_LATENCY <= max_latency < np.inf:
            raise InputError(f"The latency is {max_latency!r}. Give seconds, from {MIN_LATENCY} up.")
        geometry = None if mics is None else as_mics(mics, unit)
        self._settings = Settings(
            mics=geometry,
            sources=sources,
            channels=channels,
            reference=reference,
            wpe=wpe,
            filter=filter,
            floor_db=floor_db,
            playback=playback,
        )
        if self._settings.nearest:
            raise InputError("The reference is 'nearest', which needs the whole recording. Give a stream one channel.")
        self._rate = rate
        self._job: Job = "separate"
        self._sources = sources or 1
        self._stft = LiveStft(rate, tuning.FILTER_SUBFRAME, max_latency)
        self.latency = self._stft.latency
        self._separator: LiveSeparator | None = None
        self._canceller: LiveCanceller | None = None
        self._selection: Selection | None = None
        self._input = np.empty((0, 0))
        self._output = np.empty((0, 0))
        self._recorded = self._samples = 0
        if geometry is not None:
            # A matrix of two rows may yet turn out to have a column for each of three microphones.
            identifiability(
                len(geometry.positions) + (geometry._readings is not None), self._sources, _FRAMES, "no-rev1"
            ).require()
        load_kernels()

    @staticmethod
    def enhancing(rate: int, **options: Any) -> "Stream":
        """Return a stream whose one output, (1, n), holds all the talkers and no source that is surely not speech.

        Args:
            rate: In Hz.
            options: Those of `Stream`, but for `sources`.

        Example:
            >>> Stream.enhancing(16000, mics="circle:4:0.05").process(np.zeros((4, 160))).shape
            (1, 160)
        """
        if options.pop("sources", 1) not in (1, None):
            raise InputError("Enhancing gives one output with all the talkers. Leave the number of sources out.")
        stream = Stream(rate, **options)
        stream._job = "enhance"
        return stream

    def process(self, block: np.ndarray) -> np.ndarray:
        """Turn the next (mics, n) samples into (sources, n), which are late by `latency` samples.

        A bad block raises an `InputError`, and leaves the stream as it was.
        """
        block = as_samples(block, "The block")
        if (self._recorded and len(block) != self._recorded) or len(block) > MAX_CHANNELS >= block.shape[1] > 1:
            expected = f"({self._recorded or 'mics'}, samples)"
            raise InputError(f"The block has shape {block.shape}. Give {expected}, transposing it if need be.")
        selection = self._selection or self._settings.select(len(block))
        channels = [*selection.channels, *selection.playback]
        samples = as_floats(block[channels])
        check_finite(samples, channels, self._samples)
        if samples.size and abs(samples).max() > MAX_LIVE_SAMPLE:
            raise InputError(f"The block holds a sample of {abs(samples).max():.3g}. Keep below {MAX_LIVE_SAMPLE:.0e}.")
        if self._selection is None:
            self._start(selection)
            self._recorded = len(block)
        return self._feed(samples)

    def _start(self, selection: Selection) -> None:
        """Set up for these channels. A canceller takes its share of the latency from the separator."""
        mics, rate, hop = len(selection.channels), self._rate, self._stft.hop
        if mics > 1:
            identifiability(mics, self._sources, _FRAMES, "no-rev1").require()
        elif self._sources > 1:
            raise InputError("One microphone gives one output. Leave the number of sources out.")
        if selection.playback:
            share = LATENCY_SHARE if mics > 1 else 1
            self._canceller = LiveCanceller(rate, mics, list(selection.playback), 2 * round(share * hop) / rate)
            hop -= self._canceller.latency // 2
        if mics > 1:
            self._stft = LiveStft(rate, tuning.FILTER_SUBFRAME, 2 * hop / rate)
            self._separator = LiveSeparator(self._stft, rate, selection, self._sources, self._settings, job=self._job)
        self._selection, self._input = selection, np.zeros((mics, 0))
        self._output = np.zeros((self._sources, hop if mics > 1 else 2 * hop))

    def flush(self) -> np.ndarray:
        """Return the last (sources, latency) samples, by feeding as much silence."""
        if self._selection is None:
            return np.zeros((self._sources, self.latency))
        silence = np.zeros((len(self._input) + len(self._selection.playback), self.latency))
        if self._separator:
            silence[: len(self._input)] = self._separator.padded(self._input[:, :0], self.latency)
        return self._feed(silence)

    def _feed(self, samples: np.ndarray) -> np.ndarray:
        count = samples.shape[1]
        if self._canceller:
            with using_threads(1):
                samples = self._canceller.process(samples)
        hops = self._separated(self._separator, samples) if self._separator else [samples]
        output, self._output = np.hsplit(np.hstack([self._output, *hops]), [count])
        self._samples += count
        return output

    def _separated(self, separator: LiveSeparator, samples: np.ndarray) -> list[np.ndarray]:
        """Return the hops of the outputs that some samples complete."""
        hop = self._stft.hop
        waiting = np.hstack([self._input, samples])
        whole = waiting.shape[1] // hop * hop
        hops = []
        if whole or separator.is_behind:
            with using_threads(1):
                separator.catch_up()
                hops = [separator.step(waiting[:, at : at + hop])[:, 0] for at in range(0, whole, hop)]
        self._input = waiting[:, whole:]
        return hops

    def events(self) -> list[Event]:
        """Return the reports on the sources since the last call: an `Event` for each, every 0.128 s or so.

        They do not depend on how the input is cut into blocks. Only the latest 4096 are kept.

        Example:
            >>> stream = Stream(16000, mics="circle:4:0.05")
            >>> _ = stream.process(np.zeros((4, 16000)))
            >>> [event.azimuth for event in stream.events() if event.activity > 0.5]
            []
        """
        if self._separator is None:
            return []
        events = self._separator.mixer.events
        return [events.popleft() for _ in range(len(events))]

    @property
    def parameters(self) -> Parameters | None:
        """The fit to the current segment, after linear prediction if that is on. None until a frame has come in."""
        with using_threads(1):
            return None if self._separator is None else self._separator.parameters

    def __repr__(self) -> str:
        return (
            f"<Stream: {self._sources} source(s) at {self._rate} Hz, latency {1000 * self.latency / self._rate:.3g} ms>"
        )
