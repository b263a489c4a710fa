"""Go through a recording in pieces, and give each piece to a function as a dereverberated spectrogram."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from scfa import progress
from scfa.compute.threads import map_ahead
from scfa.filters.prediction import choose_taps, wpe
from scfa.recording.recording import Recording
from scfa.scene import tuning
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft
from scfa.tuning import PIECE_SECONDS

Result = TypeVar("Result")


class Pieces:
    """The pieces of a recording that hold sound. Both passes over the recording use the same ones."""

    def __init__(self, recording: Recording) -> None:
        self._recording = recording
        self._stft = scene_stft(recording.rate)
        count = -(-recording.length // round(PIECE_SECONDS * recording.rate))
        self._bounds = list(pairwise(np.linspace(0, self._stft.count(recording.length), count + 1).astype(int)))
        self._kept: dict[int, Spectrogram] = {}

    def map(self, work: Callable[[Spectrogram], Result], stage: str, *, keeps: bool = False) -> Iterator[Result]:
        """Yield the result of `work` for each piece in order, and report the progress of this stage.

        Several threads each take a piece. With `keeps`, as many spectrograms as the memory allows are kept for the
        next call, which then need not read and dereverberate them again.
        """
        count = len(self._bounds)
        # A spectrogram ends at the top of the speech band, so its size does not grow with the sample rate. This is the
        # length of a piece at the rate whose Nyquist frequency lies there.
        samples = 2 * self._bins * (self._bounds[-1][1] // count + 1) // self._stft.overlap
        at_once = self._recording.pieces_at_once(samples)

        def read() -> Iterator[tuple[int, Spectrogram, bool]]:
            for index, (first, last) in enumerate(self._bounds):
                progress.advance(stage, index / count)
                if index in self._kept:
                    yield index, self._kept.pop(index), True
                elif not self._recording.is_silent and (spectrogram := self._read(first, last)):
                    yield index, spectrogram, False

        def run(item: tuple[int, Spectrogram, bool]) -> Result:
            index, spectrogram, is_dereverberated = item
            if not is_dereverberated:
                _, subframes, mics = spectrogram.whole.shape
                wpe(
                    spectrogram.whole,
                    min(choose_taps(mics, subframes), tuning.WPE_TAPS),
                    self._stft.overlap,
                    iterations=1,
                )
            if keeps and index < tuning.KEPT_PER_WORKED * at_once:
                # The copy shares the spectra. It leaves out the derived arrays, which are several times as large.
                self._kept[index] = spectrogram if count == 1 else replace(spectrogram)
            return work(spectrogram)

        return map_ahead(run, read(), at_once)

    @property
    def _bins(self) -> int:
        """How many frequency bins are kept, from 0 Hz."""
        freqs = self._stft.freqs
        return int(np.searchsorted(freqs, min(tuning.SCENE_BAND[1], tuning.HIGHEST_USABLE * freqs[-1])))

    def _read(self, first: int, last: int) -> Spectrogram | None:
        """Transform the sub-frames from `first` to before `last` that hold sound. Return None if too few do."""
        recording, stft = self._recording, self._stft
        step = recording.longest_piece // stft.hop
        parts, sounding = [], []
        # The rate may be high, so only a part is held at its full bandwidth.
        for start in range(first, last, step):
            audio, mask = recording.read((start - 1) * stft.hop, min(start + step, last) * stft.hop)
            hop_sounds = mask.reshape(-1, stft.hop).min(1)
            sounding.append(hop_sounds[1:] & hop_sounds[:-1])
            spectra = stft.analyse_within(np.divide(audio, recording.gains[:, None], dtype=np.float32))
            parts.append(spectra[: self._bins].compress(sounding[-1], axis=1))
        subframes = first + np.flatnonzero(np.hstack(sounding))
        if not recording.is_enough(len(subframes) * stft.hop):
            return None
        return Spectrogram(parts[0] if len(parts) == 1 else np.hstack(parts), stft.freqs[: self._bins], subframes)
