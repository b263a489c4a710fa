"""Run a single-channel denoiser over the talkers' outputs, in memory that does not grow with the recording."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from scfa import progress
from scfa.errors import InputError
from scfa.io.models import DENOISER, damaged, model_path, read_parts, require_runtime
from scfa.methods import tuning
from scfa.methods.settings import Denoiser


def choose_denoiser(denoise: bool | Denoiser) -> Denoiser | None:
    """Return the user's function, the trained network for True, or None for False."""
    if callable(denoise):
        return denoise
    if not denoise:
        return None
    require_runtime("Denoising", "denoise")
    return _network(model_path(DENOISER))


@lru_cache(maxsize=1)
def _network(path: Path) -> Denoiser:
    from scfa.filters.network import PARTS, DeepFilter

    parts = read_parts(path, PARTS)
    try:
        return DeepFilter(parts)
    except Exception as error:
        raise damaged(path, error) from None


def denoised(
    blocks: Iterable[np.ndarray], denoiser: Denoiser, rate: int, which: Callable[[], Sequence[bool]]
) -> Iterator[np.ndarray]:
    """Denoise some outputs of consecutive (outputs, mics, samples) blocks, in overlapping pieces.

    `which` marks them. It is asked for each piece, since live an output's kind is known only once it has sounded.
    """
    size = round(tuning.DENOISED_PIECE * rate)
    overlap = round(tuning.DENOISED_OVERLAP * rate)
    # The denoiser settles in the first half of the overlap, and is faded in over the second.
    rise = np.sin(np.pi / 2 * np.linspace(-1, 1, overlap).clip(0)) ** 2
    waiting: list[np.ndarray] = []
    earlier = None

    def clean(piece: np.ndarray) -> np.ndarray:
        piece = piece.copy()
        for output in np.flatnonzero(which()):
            piece[output] = [_checked(denoiser(channel.copy(), rate), len(channel)) for channel in piece[output]]
        if earlier is not None:
            piece[..., :overlap] = earlier * (1 - rise) + piece[..., :overlap] * rise
        return piece

    for block in blocks:
        waiting = [np.concatenate([*waiting, block], axis=2)]
        while waiting[0].shape[2] > size + overlap:
            finished, earlier = np.split(clean(waiting[0][..., :size]), [size - overlap], axis=2)
            waiting = [waiting[0][..., size - overlap :]]
            yield finished
    progress.advance("Denoising", 1.0)
    yield clean(waiting[0])


def _checked(samples: object, length: int) -> np.ndarray:
    result = np.asarray(samples)
    if result.shape != (length,) or result.dtype.kind not in "iuf" or not np.isfinite(result).all():
        raise InputError(
            f"The denoiser gave {result.dtype} of shape {result.shape} for {length} samples. "
            "It must give as many real, finite samples as it takes."
        )
    return result
