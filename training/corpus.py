"""The simulated recordings that weights are fitted and judged on, kept in a scratch folder at each stage."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from scfa import InputWarning
from scfa.compute.numerics import power
from scfa.compute.threads import using_threads
from scfa.recording.channels import select_channels
from scfa.recording.recording import ArraySource, Recording
from scfa.scene.directions import search_grid
from scfa.scene.spatial.classes import fit_classes
from scfa.scene.spatial.pieces import Pieces
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft
from scfa.scene.spatial.steering import SteeringEstimator
from training.meetings import Setup, draw_long_setup, draw_setup, simulate
from training.rooms import RATE
from training.sounds import Library, read_library

# Every so manieth recording is made of the voices and sounds that are left out of the fit.
LEFT_OUT = 7


@dataclass(frozen=True)
class Piece:
    """The spectra of one piece, its spatial classes, and the truth.

    Attributes:
        spectra: What `Spectrogram` is made of.
        posteriors: (bins, classes, sub-frames).
        dominant: (bins, sub-frames): the talker who is louder than all else together, or −1.
    """

    spectra: tuple[np.ndarray, np.ndarray, np.ndarray]
    posteriors: np.ndarray
    dominant: np.ndarray

    def opened(self) -> tuple[Spectrogram, np.ndarray]:
        """Return the spectrogram and the posteriors."""
        return Spectrogram(*self.spectra), self.posteriors.astype(np.float32)


@dataclass(frozen=True)
class Example:
    """A recording's setup, its geometry or None, who `speaks` as (talkers, sub-frames), and its pieces."""

    setup: Setup
    positions: np.ndarray | None
    speaks: np.ndarray
    pieces: list[Piece]


@dataclass(frozen=True)
class Corpus:
    """Recordings made from a data folder. Each has a number, which is its seed.

    Attributes:
        data: The folder of dry voices and sounds.
        scratch: The folder for what the stages make.
        varied: How many recordings are of every kind.
        long: How many long meetings follow those.
        workers: Processes.
    """

    data: Path
    scratch: Path
    varied: int
    long: int
    workers: int

    @property
    def size(self) -> int:
        """How many recordings there are."""
        return self.varied + self.long

    def numbers(self, *, left_out: bool) -> list[int]:
        """List the recordings for fitting, or the others."""
        return [number for number in range(self.size) if (number % LEFT_OUT == 0) == left_out]

    def load(self, stage: str, number: int) -> Any:
        """Return what a stage made of one recording."""
        return pickle.loads((self.scratch / stage / str(number)).read_bytes())

    def all_of(self, stage: str, *, left_out: bool) -> Iterator[Any]:
        """Yield what a stage made of each recording for fitting, or of each other one."""
        return (self.load(stage, number) for number in self.numbers(left_out=left_out))

    def run(self, stage: str, work: Callable[["Corpus", int], Any]) -> None:
        """Keep what `work` makes of each recording. To run a stage again, delete its folder."""
        (self.scratch / stage).mkdir(parents=True, exist_ok=True)
        missing = [number for number in range(self.size) if not (self.scratch / stage / str(number)).exists()]
        with get_context("spawn").Pool(self.workers) as pool:
            for done, _ in enumerate(pool.imap_unordered(partial(self._keep, stage, work), missing), 1):
                print(f"{stage}: {done} of {len(missing)}", end="\n" if done == len(missing) else "\r", flush=True)

    def _keep(self, stage: str, work: Callable[["Corpus", int], Any], number: int) -> None:
        warnings.simplefilter("ignore", InputWarning)
        path = self.scratch / stage / str(number)
        with using_threads(1):
            path.with_suffix(".part").write_bytes(pickle.dumps(work(self, number)))
        path.with_suffix(".part").rename(path)


def make_example(corpus: Corpus, number: int) -> Example:
    """Simulate one recording of the corpus."""
    random = np.random.default_rng(number)
    setup = draw_setup(random) if number < corpus.varied else draw_long_setup(random)
    return example_of(setup, read_library(corpus.data, left_out=number % LEFT_OUT == 0), random)


def example_of(setup: Setup, library: Library, random: np.random.Generator) -> Example:
    """Simulate a recording, and fit the spatial classes of its pieces."""
    meeting, stft = simulate(setup, library, random), scene_stft(RATE)
    if not np.ptp(meeting.mixture, axis=1).all():
        # A call in which one party never speaks is mono, which the package refuses.
        return Example(setup, None, np.zeros((setup.talkers, 0), bool), [])
    recording = Recording(ArraySource(meeting.mixture, RATE), select_channels(len(meeting.mixture), meeting.positions))
    grid = None if recording.positions is None else search_grid(recording.positions)
    levels = power(stft.analyse(meeting.images))
    dominant = np.where(2 * levels[..., :-1].max(2, initial=0) > levels.sum(2), levels.argmax(2), -1).astype(np.int8)
    times = np.arange(levels.shape[1]) * stft.hop / RATE
    speaks = np.zeros((setup.talkers, len(times)), bool)
    for talker, start, stop in meeting.turns:
        speaks[talker] |= (times >= start) & (times <= stop)
    pieces = [
        Piece(
            (spectrogram.whole, spectrogram.whole_freqs, spectrogram.subframes),
            fit_classes(spectrogram, SteeringEstimator(spectrogram, grid)).astype(np.float16),
            dominant[spectrogram.bins][:, spectrogram.subframes],
        )
        for spectrogram in Pieces(recording).map(lambda spectrogram: spectrogram, "")
    ]
    return Example(setup, recording.positions, speaks, pieces)
