"""What the default method learns of the room before it fits: the reverberation's coherence and the steady noise."""

from dataclasses import dataclass, replace

import numpy as np

from scfa.compute.batched import invert_hermitian
from scfa.compute.numerics import TINY, from_db, mean_power
from scfa.compute.threads import map_rows
from scfa.filters.tuning import ROUNDING
from scfa.fitting import tuning
from scfa.model.covariance import Objective, adjoint, diagonal, mean_diagonal
from scfa.model.methods import Method
from scfa.model.problem import Problem, pose
from scfa.solver.tuning import NOISE_FLOOR
from scfa.spectra.covariances import summed_outer_products
from scfa.spectra.smoothing import bins_within, blur, moving_mean
from scfa.spectra.timing import frame_means
from scfa.tuning import HARMONIC_SPACING, NOISE_FLUCTUATION, PAUSE_QUANTILE, QUIET_FRAME, SMOOTH_BAND, SPEECH_RANGE_DB

_METHOD = Method(common_noise=True)


@dataclass(frozen=True)
class Room:
    """The estimates of the room, all in the units of the normalised spectra.

    Attributes:
        coherence: Φ, (bins, mics, mics).
        background: The covariance of the steady noise, (bins, mics, mics).
        tail: The power that WPE removed, (bins, frames).
    """

    coherence: np.ndarray
    background: np.ndarray
    tail: np.ndarray

    def __getitem__(self, bins: slice) -> "Room":
        return Room(self.coherence[bins], self.background[bins], self.tail[bins])

    @property
    def steady(self) -> np.ndarray:
        """The (bins,) power of the steady noise."""
        return mean_diagonal(self.background)

    def without_sources(self, ratf: np.ndarray, freqs: np.ndarray, is_speech: np.ndarray) -> "Room":
        """Remove from the steady noise what comes from a source, such as a held note, so that the source keeps it.

        That is whatever its direction holds far beyond what the other directions predict for a diffuse field. Below the
        pitch of a low voice all directions are alike, so the margin is wider, or rumble would pass for a source's own.
        A source that is not speech is expected to be steady, and needs no margin.
        """
        background = self.background
        inverse = invert_hermitian(self.coherence)[0]
        mics = ratf.shape[1]
        widening = 1 + (HARMONIC_SPACING / np.maximum(freqs, 1)) ** 4
        margins = np.outer(np.where(is_speech, tuning.DIRECTED_MARGIN, tuning.NOISE_MARGIN), widening)
        for vector, margin in zip(ratf.transpose(2, 0, 1)[..., None], margins, strict=True):
            # w = Φ⁻¹ a / (aᴴ Φ⁻¹ a) is the MVDR beamformer for a diffuse field. `along` is the noise power that it
            # passes, and `diffuse` what it would pass of a diffuse field as strong as the other M − 1 dimensions.
            gain = (adjoint(vector) @ inverse @ vector).real
            beam = adjoint(inverse @ vector) / gain
            along = (beam @ background @ adjoint(beam)).real
            total = np.einsum("fij,fji->f", inverse, background).real[:, None, None]
            diffuse = np.maximum(total / gain - along, ROUNDING * along) / (mics - 1)
            kept = np.sqrt(np.minimum(margin[:, None, None] * diffuse / along, 1))
            # I − (1 − k) a wᴴ scales sound from a by k, and leaves alone what the beamformer blocks.
            attenuate = np.eye(mics) - (1 - kept) * vector @ beam
            background = attenuate @ background @ adjoint(attenuate)
        return replace(self, background=background)

    def pose(
        self, cpsd: np.ndarray, sources: int, reference: int, objective: Objective, at_once: int | None = None
    ) -> Problem:
        """Pose the paper's `rev` problem, with a common q, the steady noise as a known term and a cap on γ.

        Left free, γ Φ acts as one more source and takes a part of the talkers, most of all with a microphone on each.
        It should hold only what WPE missed of the tail, some early reflections, and the fluctuations of the noise.

        `at_once` is how many of the sources sound at the same time, if not all do.
        """
        problem = pose(
            cpsd, sources, _METHOD, objective, coherence=self.coherence, background=self.background, reference=reference
        )
        if (at_once or sources) + 1 < cpsd.shape[2] ** 2:
            most = tuning.MOST_LATE * (self.tail + mean_diagonal(cpsd)) + NOISE_FLUCTUATION * self.steady[:, None]
            return problem.with_late_bounds(0.0, most)
        # There are too few equations to fit γ as well.
        late = tuning.HELD_LATE_OF_TAIL * self.tail
        return problem.with_late_bounds(late, late)


def mean_covariance(spectra: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the mean of y yᴴ under (bins, sub-frames) weights."""
    return map_rows(summed_outer_products, spectra, weights / weights.sum(1, keepdims=True))


def blend_coherence(reverberant: np.ndarray, diffuse: np.ndarray | None) -> np.ndarray:
    """Make Φ of a measured covariance of reverberation and, if there is geometry, of the diffuse field's coherence.

    The measured part covers the microphones' gains and any head or housing between them.
    """
    coherence = reverberant / (mean_diagonal(reverberant)[:, None, None] + TINY)
    if diffuse is not None:
        coherence = tuning.DIFFUSE_SHARE * diffuse + (1 - tuning.DIFFUSE_SHARE) * coherence
    return coherence + tuning.COHERENCE_LOADING * np.eye(coherence.shape[1])


def learn_room(
    spectra: np.ndarray, tail: np.ndarray | None, frame: np.ndarray, freqs: np.ndarray, diffuse: np.ndarray | None
) -> Room:
    """Learn from the normalised spectra, from those of the tail that WPE removed, and from each sub-frame's frame."""
    level = mean_power(spectra)
    tail_level = np.zeros_like(level) if tail is None else mean_power(tail)
    # Where WPE removes next to nothing, as in a short or dry recording, its tail is only rounding error. A small share
    # of the recording's own covariance then decides Φ.
    covariance = tuning.LEAST_TAIL * _typical_covariance(spectra, level)
    if tail is not None:
        covariance += _typical_covariance(tail, tail_level)
    coherence = blend_coherence(moving_mean(covariance, bins_within(tuning.SMOOTHING, freqs)), diffuse)
    removed = blur(frame_means(tail_level, frame), 1)
    floor = 10 * NOISE_FLOOR * np.eye(spectra.shape[2])
    return Room(coherence, steady_noise(spectra, level, freqs) + floor, removed)


def _typical_covariance(spectra: np.ndarray, level: np.ndarray) -> np.ndarray:
    """Return a mean covariance in which loud sub-frames count no more than others, given their power."""
    return mean_covariance(spectra, 1 / (level + QUIET_FRAME * level.mean(1, keepdims=True) + TINY))


def steady_noise(spectra: np.ndarray, level: np.ndarray, freqs: np.ndarray) -> np.ndarray:
    """Return the covariance of the quietest sub-frames, given the (bins, sub-frames) power."""
    # They are chosen over a band, since a bin's own dips would underrate its noise. The ends are partly padding.
    band = moving_mean(np.log(level + from_db(-SPEECH_RANGE_DB)), bins_within(SMOOTH_BAND, freqs))
    band[:, :2] = band[:, -2:] = np.inf
    # Steady noise keeps them all near the very quietest. Any well above it hold a sound that seldom stops.
    ranked = np.sort(band, axis=1)
    limit = np.minimum(ranked[:, int(PAUSE_QUANTILE * band.shape[1])], ranked[:, 0] + np.log(NOISE_FLUCTUATION))
    quiet = band <= limit[:, None]
    background = moving_mean(mean_covariance(spectra, quiet), 1)
    # The loading covers the rounding of single precision.
    return background + ROUNDING * diagonal(background).sum(1)[:, None, None] * np.eye(spectra.shape[2])
