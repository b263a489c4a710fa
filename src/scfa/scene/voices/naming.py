"""Name the talkers whose voices the user gave samples of. The embeddings stay in memory.

A *row* is a sum of `VoiceModel.rows`: speaker embeddings weighted by their seconds, with the total seconds last.
"""

from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import lru_cache
from pathlib import Path

import numpy as np

from scfa import progress
from scfa.compute.numerics import TINY
from scfa.errors import InputError, warn
from scfa.io.audio import AudioReader
from scfa.io.paths import file_state
from scfa.recording.resampling import Samples
from scfa.scene.people.segments import cut_speech
from scfa.scene.people.tuning import AMPLE_SPEECH
from scfa.scene.single import AsPair
from scfa.scene.sources import Sources
from scfa.scene.spatial.classes import fit_classes
from scfa.scene.spatial.spectrogram import Spectrogram, scene_stft
from scfa.scene.spatial.steering import SteeringEstimator
from scfa.scene.speech.detector import detect_speech, talking_classes
from scfa.scene.speech.features import describe_classes
from scfa.scene.tuning import SCENE_BAND
from scfa.scene.voices import tuning
from scfa.scene.voices.embeddings import embed_cuts
from scfa.scene.voices.filterbank import RATE
from scfa.scene.voices.model import VoiceModel
from scfa.tuning import PIECE_SECONDS


class KnownPeople:
    """The people of whom the user gave samples, by name. Making it raises an `InputError` for a useless sample."""

    def __init__(self, samples: Mapping[str, list[Path]], model: VoiceModel) -> None:
        self._names, self._metric, rows = list(samples), model.metric, []
        for name, paths in samples.items():
            progress.advance(f"Learning the voice of {name}", 0)
            row = np.sum([_sample_row(path.absolute(), file_state(path), model) for path in paths], 0)
            if row[-1] < tuning.LEAST_SAMPLE:
                found = f"only {row[-1]:.1f} s of clear speech" if row[-1] else "no clear speech"
                raise InputError(
                    f"The sample of {name} in {' and '.join(map(str, paths))} holds {found}. "
                    f"Give at least {tuning.LEAST_SAMPLE:g} s of them speaking alone, and 10 s or more if you can."
                )
            rows.append(row)
        self._rows = np.array(rows)

    def cosines(self, talkers: np.ndarray) -> np.ndarray:
        """Return the (talkers, people) calibrated cosines, given each talker's sum of `VoiceModel.rows`.

        The mean of little speech is noisy, which lowers every cosine. To correct for that, each is divided by the root
        of both means' reliabilities (Spearman, 1904). The reliability of w seconds is w / (w + `NOISY_SECONDS`).
        """
        squares = [
            np.square(rows) @ self._metric * rows[:, -1] / (rows[:, -1] + tuning.NOISY_SECONDS)
            for rows in (talkers, self._rows)
        ]
        # The calibration can leave a mean with no positive norm. It is then noise, and resembles nobody.
        scales = [(square > 0) / np.sqrt(abs(square) + TINY) for square in squares]
        return (talkers * self._metric) @ self._rows.T * np.outer(*scales)

    def names_of(self, sources: Sources) -> list[str | None]:
        """Give each talker the likeliest name, unless none is near enough or another talker is nearer to it."""
        names: list[str | None] = [None] * len(sources)
        talkers = np.array([0 * self._metric if row is None else row for row in sources.embeddings])
        cosines = self.cosines(talkers) * sources.is_speech[:, None]
        for talker in np.argsort(-cosines.max(1), kind="stable").tolist():
            name = self._names[cosines[talker].argmax()]
            if cosines[talker].max() < tuning.SAME_VOICE:
                break
            if name in names:
                warn(
                    f"Sources {names.index(name) + 1} and {talker + 1} (counting from 1) both sound like {name}, and "
                    "only the first of them gets the name. If they are one person, give a lower number of --talkers."
                )
            else:
                names[talker] = name
        return names


@lru_cache(maxsize=1024)
def _sample_row(path: Path, _state: object, model: VoiceModel) -> np.ndarray:
    """Return the row of a sample file, which is read until it has given `AMPLE_SPEECH`.

    The result is cached for a batch of recordings. `_state` is only part of the cache's key, so that a changed file is
    read again.
    """
    row = np.zeros(len(model.metric))
    for samples in _pieces(path):
        row += _speech_row(samples, model)
        if row[-1] >= AMPLE_SPEECH:
            break
    return row


def _pieces(path: Path) -> Iterator[np.ndarray]:
    """Yield a file's loudest channel at 16 kHz, in pieces."""
    from scipy.signal import resample_poly

    with AudioReader(path) as reader:
        size, ratio = round(PIECE_SECONDS * reader.rate), Fraction(RATE, reader.rate).limit_denominator(1000)
        for start in range(0, reader.length, size):
            audio = np.nan_to_num(reader.read(start, min(start + size, reader.length)), posinf=0, neginf=0)
            samples = audio[audio.std(1).argmax()]
            if len(samples) >= tuning.SHORTEST_INPUT * reader.rate and np.ptp(samples):
                yield resample_poly((samples - samples.mean()) / samples.std(), ratio.numerator, ratio.denominator)


def _speech_row(samples: np.ndarray, model: VoiceModel) -> np.ndarray | float:
    """Cut mono samples into segments of speech as a recording's are cut, and sum the rows of the clear ones."""
    stft = scene_stft(RATE)
    pair = AsPair(Samples.of(samples[None], RATE)).read(0, len(samples))
    bins = slice(np.searchsorted(stft.freqs, SCENE_BAND[1]))
    spectra = stft.analyse(pair.astype(np.float32))[bins]
    spectrogram = Spectrogram(spectra, stft.freqs[bins], np.arange(spectra.shape[1]))
    posteriors = fit_classes(spectrogram, SteeringEstimator(spectrogram, None))
    sounds = describe_classes(spectrogram, posteriors)
    odds = detect_speech(sounds)
    cuts = cut_speech(talking_classes(odds), sounds, spectrogram.subframes)
    cuts = [cut for cut in cuts if odds[cut][:, 0].mean() > tuning.CLEAR_SPEECH]
    return embed_cuts(model, spectrogram, posteriors, cuts).sum(0) if cuts else 0.0
