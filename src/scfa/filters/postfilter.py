"""Combine several estimates of the speech, with weights and a gain that a small trained network chooses.

Each estimate fails in its own way. The Wiener filter rests on RATFs that a short and noisy clip cannot give, a
beamformer passes much of the noise, and the microphone passes all of it. The network sees how they agree and how each
rises above its noise floor, and weighs them in each band and sub-frame. `training/postfilter.py` fits it.

It runs three times. First it is given only the reference microphone, so that speech which the fit gave to a noise is
not lost. The mean of that result and the Wiener filter's steers the beamformers, and the next result steers them anew.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scfa.compute.networks import load_weights, probability, spectral_network
from scfa.compute.numerics import TINY, power
from scfa.filters import tuning
from scfa.filters.beamformer import distortionless_beam, follow_talker, steps_in
from scfa.spectra.smoothing import blur
from scfa.spectra.stft import Stft

# The order of the estimates.
MICROPHONE, WIENER, LONG_BEAM, SHORT_BEAM = range(4)


class Estimates(NamedTuple):
    """The estimates of one talker's speech.

    Attributes:
        spectra: (bins, sub-frames, mics, estimates).
        features: What the network is given, (bands, sub-frames, features).
    """

    spectra: np.ndarray
    features: np.ndarray


class Postfilter:
    """The post-filter of one talker.

    Args:
        microphone: The reference microphone as recorded, (samples,).
        dry: All the microphones after WPE, (channels, samples).
        talker: The Wiener filter's (mics, samples).
        others: The same of the sources in other directions, which are taken off the microphone.
        mics: The channels at which those two are given. The first is the reference.
        rate: In Hz.

    Attributes:
        stft: That of all its spectra.
        spread: (bins, bands): interpolates from the bands to the bins.
    """

    def __init__(
        self,
        microphone: np.ndarray,
        dry: np.ndarray,
        talker: np.ndarray,
        others: np.ndarray | float,
        mics: list[int],
        rate: int,
    ) -> None:
        self.stft = Stft.lasting(tuning.POSTFILTER_SUBFRAME, rate, overlap=2)
        self.spread, self._gather = _bands(self.stft.freqs)
        self._dry, self._mics, self._rate = dry, mics, rate
        self._spectra, self._wiener, self._rest = map(self.analyse, (dry, talker, dry[mics] - others))
        self._tail = self._gather @ power(self.analyse(microphone[None] - dry[mics[0]])[..., 0])

    def analyse(self, signals: np.ndarray) -> np.ndarray:
        """Return the spectra of (n, samples)."""
        return self.stft.analyse(signals.astype(np.float32))

    def run(self, denoiser: Callable[[np.ndarray, int], np.ndarray] | None = None) -> np.ndarray:
        """Return the talker's (mics, samples).

        A single-channel `denoiser` takes the place of the first pass. Its errors differ from the post-filter's, so
        what it makes of the microphone and of the beamformers is also averaged into the result.
        """
        first = None if denoiser is None else self._denoised(self._rest, denoiser)
        estimates = self.estimates_of_pass(2, first)
        speech, beam = self.combine(estimates), estimates.spectra[..., LONG_BEAM]
        if denoiser is not None and first is not None:
            beams = (beam + estimates.spectra[..., SHORT_BEAM]) / 2
            speech = (speech + first + self._denoised(beams, denoiser)) / 3
        return self._synthesise(speech + tuning.UNFILTERED_SHARE * (beam - speech))

    def run_first_pass(self) -> np.ndarray:
        """Return the talker's (mics, samples) as the network finds them with no beamformer, as for one microphone."""
        speech = self.combine(self._microphone_alone())
        return self._synthesise(speech + tuning.UNFILTERED_SHARE * (self._rest - speech))

    def estimates_of_pass(self, number: int, first: np.ndarray | None = None) -> Estimates:
        """Return what the network weighs in pass 0, 1 or 2. The result of the `first` may be given."""
        if number == 0:
            return self._microphone_alone()
        first = self.combine(self._microphone_alone()) if first is None else first
        estimates = self._steered_by((first + self._wiener) / 2)
        return estimates if number == 1 else self._steered_by(self.combine(estimates))

    def combine(self, estimates: Estimates) -> np.ndarray:
        """Sum the estimates. The network's first output gives a gain, and the softmax of the others their weights."""
        odds = spectral_network(load_weights("postfilter"), estimates.features)
        choice = np.exp(odds[..., 1:] - odds[..., 1:].max(2, keepdims=True))
        weights = probability(odds[..., :1]) * choice / choice.sum(2, keepdims=True)
        return np.einsum("ftmk,ftk->ftm", estimates.spectra, np.tensordot(self.spread, weights, 1))

    def _synthesise(self, spectra: np.ndarray) -> np.ndarray:
        return self.stft.synthesise(spectra, self._dry.shape[1])

    def _denoised(self, spectra: np.ndarray, denoiser: Callable[[np.ndarray, int], np.ndarray]) -> np.ndarray:
        return self.analyse(np.array([denoiser(channel, self._rate) for channel in self._synthesise(spectra)]))

    def _microphone_alone(self) -> Estimates:
        """Let the microphone stand for every estimate."""
        spectra = np.repeat(self._rest[..., None], 4, axis=3)
        floor = np.quantile(blur(power(self._rest[..., 0]), 1), tuning.FLOOR_SHARE, 1, keepdims=True)
        return Estimates(spectra, self._describe(spectra[:, :, 0], floor, np.ones(spectra.shape[:2], "f"), 1))

    def _steered_by(self, speech: np.ndarray) -> Estimates:
        """Steer the beamformers by the (bins, sub-frames, mics) speech, and describe all the estimates."""
        reference, steps = self._mics[0], steps_in(self._dry.shape[1] / self._rate)
        long = follow_talker(self._dry, self._synthesise(speech[..., :1])[0], reference, self._mics, self._rate)
        short = distortionless_beam(self._spectra, speech[..., 0], reference, self._mics, steps)
        spectra = np.stack([self._rest, self._wiener, self.analyse(long), short.images], axis=3)
        return Estimates(spectra, self._describe(spectra[:, :, 0], short.noise, short.blocked, len(self._dry)))

    def _describe(self, spectra: np.ndarray, noise: np.ndarray, blocked: np.ndarray, channels: int) -> np.ndarray:
        """Return features of the (bins, sub-frames, estimates) spectra. None depends on the recording's level."""
        powers = np.tensordot(self._gather, power(spectra), 1).transpose(2, 0, 1)
        least = tuning.POSTFILTER_RANGE * powers[MICROPHONE].mean(1).max() + TINY
        microphone, wiener, long, short = levels = np.log(powers + least)
        floors = np.quantile(blur(levels, 2), tuning.FLOOR_SHARE, axis=2, keepdims=True)
        products = np.tensordot(self._gather, (spectra * spectra[..., LONG_BEAM, None].conj()).real, 1)
        cosines = products.transpose(2, 0, 1) * np.exp(-(levels + long) / 2)
        others, unlike_wiener = [MICROPHONE, WIENER, SHORT_BEAM], [MICROPHONE, LONG_BEAM, SHORT_BEAM]
        features = [
            # How far each estimate is above its noise floor, and how well it agrees with the long beamformer.
            *(levels - floors)[unlike_wiener],
            *cosines[others],
            # The ratios of their levels, and that of the tail that WPE removed. tanh bounds those that can be extreme.
            microphone - long,
            short - long,
            np.tanh((wiener - long) / 4),
            np.tanh((np.log(self._tail + least) - microphone) / 4),
            # The short beamformer's SNR, and the power that it blocks.
            short - np.log(self._gather @ (noise * blocked) + least),
            np.log1p(self._gather @ blocked),
            # The spectrum's shape, against the median of the bands' mean levels.
            long - np.median(np.log(powers[LONG_BEAM].mean(1) + least)),
            np.full_like(long, np.log(channels)),
        ]
        return np.stack(features, axis=2)


def band_centres() -> np.ndarray:
    """Return the frequencies of the network's bands, in Hz."""
    corner, top = tuning.POSTFILTER_EDGES
    narrow = np.arange(0, corner, 1 / tuning.POSTFILTER_SUBFRAME)
    return np.r_[narrow, np.geomspace(corner, top, tuning.POSTFILTER_BANDS - len(narrow))]


def _bands(freqs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (bins, bands) matrix that interpolates between the bands, and the (bands, bins) one that averages.

    The bins above the highest band get its weights, and are left out of its mean.
    """
    centres = band_centres()
    spread = np.array([np.interp(freqs, centres, unit) for unit in np.eye(len(centres))], np.float32).T
    gather = spread.T * (freqs <= centres[-1])
    return spread, gather / (gather.sum(1, keepdims=True) + TINY)
