"""A speaker embedding, from an ONNX file or a function, with its cosines brought to one scale."""

import os
import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import lru_cache
from importlib.resources import as_file, files
from pathlib import Path

import numpy as np

from scfa.compute.numerics import TINY, from_db, unit
from scfa.compute.threads import map_chunks
from scfa.errors import InputError
from scfa.filters.tuning import NETWORK_LEVEL
from scfa.io.audio import read_audio
from scfa.io.models import CAMPPLUS, model_path, require_runtime
from scfa.io.paths import PathLike, file_state, open_input
from scfa.scene.voices import tuning
from scfa.scene.voices.filterbank import BANDS, RATE, log_mel
from scfa.tuning import EMPTY_DB

Embedding = Callable[[np.ndarray, int], np.ndarray]
Voices = PathLike | Embedding
# The name by which a user asks for the CAM++ speaker embedding, in place of an ONNX file's path.
DEFAULT_VOICES = "campplus"


class VoiceModel:
    """Turns speech into embeddings that add up: the sum of some rows stands for all their speech together.

    A row is w [e, 1], where e is the embedding at unit length and w its seconds. The product of two sums of rows, each
    entry weighted by `metric`, is then the weighted sum of a cos(e₁, e₂) + b over their pairs. That line maps this
    model's mean cosines for one voice and for two to CAM++'s, which the comparison's weights are fitted to.

    Args:
        embed: Gives a vector, for (samples,) and the rate.
        is_thread_safe: Whether several threads may call it at once.

    Attributes:
        metric: (dimensions + 1,): a for each dimension, and then b.
    """

    def __init__(self, embed: Embedding, *, is_thread_safe: bool = False) -> None:
        self.embed = embed
        self._guard = nullcontext() if is_thread_safe else threading.Lock()
        self._dimensions: int | None = None
        different, same = self.calibration_cosines()
        if not same > different + TINY:
            raise InputError("The voice model does not tell a woman's voice from a man's. Give a speaker embedding.")
        reference_different, reference_same = tuning.REFERENCE_COSINES
        slope = (reference_same - reference_different) / (same - different)
        self.metric = np.r_[np.full(self._dimensions or 0, slope), reference_different - slope * different]

    def calibration_cosines(self) -> tuple[float, float]:
        """Return the mean cosine between pieces of the two packaged voices, and between pieces of one."""
        size, pieces = round(tuning.CALIBRATION_SECONDS * RATE), []
        for name in "female", "male":
            with as_file(files("scfa") / "lab" / "data" / f"{name}.ogg") as path:
                samples = read_audio(path)[0][0]
            pieces += np.split(samples[: tuning.CALIBRATION_PIECES * size], tuning.CALIBRATION_PIECES)
        embeddings = unit(self.rows(pieces)[:, :-1].astype(float), 1)
        cosines, is_male = embeddings @ embeddings.T, np.arange(len(pieces)) >= tuning.CALIBRATION_PIECES
        is_same = is_male[:, None] == is_male
        return cosines[~is_same].mean(), cosines[np.triu(is_same, 1)].mean()

    def rows(self, signals: Sequence[np.ndarray], seconds: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the (signals, dimensions + 1) rows of some speech at 16 kHz, which counts for so many `seconds`."""
        chunks = map_chunks(lambda some: list(map(self._embedding, signals[some])), len(signals), 1)
        embeddings = unit(np.concatenate(chunks), 1)
        weights = seconds * np.any(embeddings, axis=1)
        return (np.reshape(weights, (-1, 1)) * np.c_[embeddings, np.ones(len(signals))]).astype(np.float32)

    def _embedding(self, signal: np.ndarray) -> np.ndarray:
        samples = np.resize(signal / (signal.std() + TINY), max(len(signal), round(tuning.SHORTEST_INPUT * RATE)))
        # With a faint dither, the features of an empty band do not hold rounding errors.
        dither = from_db(-EMPTY_DB) ** 0.5 * np.random.default_rng(0).standard_normal(len(samples))
        samples = NETWORK_LEVEL * (samples + dither)
        with self._guard:
            vector = np.atleast_1d(np.squeeze(np.array(self.embed(samples.astype(np.float32), RATE))))
        self._dimensions = self._dimensions or len(vector)
        if vector.shape != (self._dimensions,) or vector.dtype.kind not in "iuf" or not np.isfinite(vector).all():
            raise InputError(
                f"The voice model gave {vector.dtype} of shape {vector.shape} for {len(samples)} samples. "
                "It must give one vector of real, finite numbers, which always has the same length."
            )
        return vector.astype(float)


def choose_voice_model(voices: Voices | None) -> VoiceModel | None:
    """Return the model that the user asked for: a function, CAM++, an ONNX file, or none."""
    if voices is None:
        return None
    if callable(voices):
        return VoiceModel(voices)
    require_runtime("Comparing voices", "voices")
    if voices == DEFAULT_VOICES:
        path = model_path(CAMPPLUS)
    elif not os.path.lexists(path := Path(voices)):
        raise InputError(f"The voice model {path} does not exist. Give {DEFAULT_VOICES!r}, or an ONNX file.")
    return _onnx_model(path.absolute(), file_state(path))


@lru_cache(maxsize=1)
def _onnx_model(path: Path, _state: object) -> VoiceModel:
    import onnxruntime

    def refused(error: Exception) -> InputError:
        cause = str(error).splitlines()[0].rpartition(" : ")[2].rstrip(".")
        return InputError(
            f"{path} is damaged, or is not a voice model: {cause}. Give an ONNX file that takes "
            f"(batch, frames, {BANDS}) filter-bank features and gives one vector, as those of WeSpeaker do."
        )

    open_input(path).close()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = 1, 4
    try:
        session = onnxruntime.InferenceSession(path, options, ["CPUExecutionProvider"])
    except Exception as error:
        raise refused(error) from None

    def embed(samples: np.ndarray, _rate: int) -> np.ndarray:
        features = log_mel(samples)
        try:
            return session.run(None, {session.get_inputs()[0].name: (features - features.mean(0))[None]})[-1]
        except Exception as error:
            raise refused(error) from None

    return VoiceModel(embed, is_thread_safe=True)
