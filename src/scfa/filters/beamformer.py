"""MVDR beamformers that follow a talker's head, steered by a first estimate of the talker.

The fit takes a talker as still for a whole segment. These are made anew every `TURN` seconds, from the covariance of
the time-frequency bins that the estimate holds, Φs, and that of the rest, Φn.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scfa.compute.batched import solve_hermitian
from scfa.compute.numerics import NEGLIGIBLE, TINY, mean_power, power
from scfa.compute.threads import map_chunks
from scfa.filters import tuning
from scfa.filters.tasks import bins_in_cache
from scfa.model.covariance import adjoint, diagonal, mean_diagonal
from scfa.spectra.covariances import summed_outer_products
from scfa.spectra.stft import Stft
from scfa.tuning import TURN


class Beam(NamedTuple):
    """The output of a beamformer, with two estimates of the noise.

    Attributes:
        images: The talker at some microphones, (bins, sub-frames, mics).
        noise: The mean power of the noise that it passes to the reference, (bins, sub-frames).
        blocked: The power that it does not pass, in times its mean. It rises with the noise and not with the talker.
    """

    images: np.ndarray
    noise: np.ndarray
    blocked: np.ndarray


def steps_in(seconds: float) -> int:
    """Return in how many steps of time a signal of this length is beamformed."""
    return max(round(seconds / TURN), 1)


def _bins_per_task(spectra: np.ndarray, steps: int) -> int:
    """A task works on one window at a time, which spans two steps, so only that need stay in the cache."""
    _, subframes, mics = spectra.shape
    return bins_in_cache(min(-(-2 * subframes // steps), subframes), mics)


def _covariances(
    spectra: np.ndarray, talker: np.ndarray, reference: int, steps: int
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """Yield the sub-frames, the weights, Φs and Φn of each of some triangular windows, which add up to 1.

    Windows in which the (bins, sub-frames) estimate of the talker is silent are left out.
    """
    own = power(talker)
    # The mask is the talker's share of the power at the reference.
    mask = own / (own + power(spectra[..., reference] - talker) + TINY)
    places = np.linspace(0, steps, spectra.shape[1], dtype=np.float32)
    for step in range(steps + 1):
        span = slice(*np.searchsorted(places, (step - 1, step + 1)) + np.array([0, step == steps]))
        if not own[:, span].any():
            continue
        window, some = 1 - abs(places[span] - step), spectra[:, span]
        wanted, rest = (summed_outer_products(some, share * window) for share in (mask[:, span], 1 - mask[:, span]))
        loading = tuning.LOADING * mean_diagonal(rest) + NEGLIGIBLE * mean_diagonal(wanted)
        rest += (loading + TINY)[:, None, None] * np.eye(spectra.shape[2])
        yield span, window, wanted, rest / ((1 - mask[:, span]) @ window + 1)[:, None, None]


def souden_filters(wanted: np.ndarray, rest: np.ndarray, least_trace: float = TINY) -> np.ndarray:
    """Return Φn⁻¹ Φs / tr(Φn⁻¹ Φs), whose column m is the MVDR beamformer for the source's image at microphone m.

    This form needs no RATF (Souden, Benesty and Affes, IEEE TASLP 18(2), 2010). The covariances are (..., mics, mics).
    """
    ratio = solve_hermitian(rest, wanted)
    return ratio / (diagonal(ratio).sum(-1) + least_trace)[..., None, None]


def follow_talker(audio: np.ndarray, estimate: np.ndarray, reference: int, mics: list[int], rate: float) -> np.ndarray:
    """Return the talker at some microphones of (mics, samples), given its (samples,) estimate at the reference.

    The beamformers are `souden_filters`, on sub-frames that are long enough to hold the early reflections.
    """
    stft = Stft.lasting(tuning.BEAMFORMER_SUBFRAME, rate)
    spectra = stft.analyse(audio)
    talker = stft.analyse(estimate[None].astype(np.float32))[..., 0]
    steps = steps_in(audio.shape[1] / rate)
    images = np.zeros((*talker.shape, len(mics)), np.complex64)

    def beamform(bins: slice) -> None:
        for span, window, wanted, rest in _covariances(spectra[bins], talker[bins], reference, steps):
            filters = souden_filters(wanted, rest)[..., mics]
            images[bins, span] += (spectra[bins, span] @ filters.conj().astype(spectra.dtype)) * window[:, None]

    map_chunks(beamform, len(spectra), _bins_per_task(spectra, steps))
    signals = stft.synthesise(images, audio.shape[1])
    # Noise that the mask lets into Φs raises the trace, and so attenuates the output. The gain of the output on the
    # estimate measures that, and is undone.
    passed = signals[mics.index(reference)] @ estimate / (estimate @ estimate + TINY)
    return signals / np.clip(passed, tuning.LEAST_BEAMFORMER_LEVEL, 1)


def distortionless_beam(spectra: np.ndarray, talker: np.ndarray, reference: int, mics: list[int], steps: int) -> Beam:
    """Apply Φn⁻¹ a / (aᴴ Φn⁻¹ a) to (bins, sub-frames, mics) spectra, in so many steps of time.

    The RATF a is the principal generalised eigenvector of Φs and Φn (Markovich, Gannot and Cohen, IEEE TASLP 17(6),
    2009). Unlike Souden's form, this does not attenuate the bins in which the talker is weak.
    """
    channels = spectra.shape[2]
    beam = Beam(np.zeros((*talker.shape, len(mics)), np.complex64), *np.zeros((2, *talker.shape), np.float32))

    def beamform(bins: slice) -> None:
        for span, window, wanted, rest in _covariances(spectra[bins], talker[bins], reference, steps):
            # A covariance of few sub-frames for each microphone is drawn towards its diagonal.
            shrinkage = tuning.BEAMFORMER_SHRINKAGE * channels / window.sum()
            root = np.linalg.cholesky(rest + shrinkage * diagonal(rest)[..., None] * np.eye(channels))
            whiten = np.linalg.inv(root)
            # With Φn = L Lᴴ, the power method finds the principal eigenvector v of L⁻¹ Φs L⁻ᴴ, and then a = L v.
            direction = whiten @ wanted[..., reference, None]
            for _ in range(tuning.BEAMFORMER_POWER_STEPS):
                direction = whiten @ (wanted @ (adjoint(whiten) @ direction))
                direction /= np.linalg.norm(direction, axis=1, keepdims=True) + TINY
            white = spectra[bins, span] @ whiten.swapaxes(1, 2).astype(np.complex64)
            along, ratf = white @ direction.conj().astype(np.complex64), (root @ direction)[..., 0]
            beam.images[bins, span] += along * ratf[:, None, mics] * window[:, None]
            beam.noise[bins, span] += power(ratf[:, reference, None]) * window
            # The whitened power outside v, for each of the other dimensions.
            blocked = abs(channels * mean_power(white) - power(along[..., 0])) / max(channels - 1, 1)
            beam.blocked[bins, span] += blocked * window

    map_chunks(beamform, len(spectra), _bins_per_task(spectra, steps))
    return beam
