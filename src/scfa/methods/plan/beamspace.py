"""Reduce a large array to its reference microphone and a few fixed beams, so that the fit's time stops growing.

The solver's time grows with the cube of the channels, and WPE has fewer taps and a piece fewer seconds the more there
are. The beams are the principal components of the other microphones. They are real, orthonormal and the same at every
frequency, so they are an array like any other: y′ = B y has the steering vectors B a and the coherence B Φ Bᵀ, and
uncorrelated sensor noise stays uncorrelated.
"""

import numpy as np

from scfa.methods import tuning
from scfa.model.covariance import mean_diagonal
from scfa.recording.recording import Recording
from scfa.scene.spatial.steering import Steering, relative_where_known


class Beamspace:
    """The channels that the default method works on: the microphones at equal gain, or beams formed from them.

    Args:
        recording: That of the array.
        image_mics: The microphones at which the sources are wanted.
        reduces: Whether a large array may be reduced. It is not if the sources are wanted at all its microphones.

    Attributes:
        channels: How many there are.
        reference: The channel that is the reference microphone.
        image_channels: The channels that are the `image_mics`.
        longest_piece: The samples that may be worked on at once.
    """

    def __init__(self, recording: Recording, image_mics: list[int], *, reduces: bool) -> None:
        self._gains = recording.gains
        self._beams: np.ndarray | None = None
        self.channels, self.reference, self.image_channels = len(recording.channels), recording.reference, image_mics
        self.longest_piece = recording.longest_piece
        if reduces and len(image_mics) == 1 and self.channels > tuning.MOST_BEAMS:
            self._beams = _principal_beams(recording.correlation, recording.reference, tuning.MOST_BEAMS)
            self.channels, self.reference, self.image_channels = tuning.MOST_BEAMS, 0, [0]
            self.longest_piece = recording.samples_per_piece(self.channels)

    def signals(self, audio: np.ndarray) -> np.ndarray:
        """Turn the microphones' (mics, samples) into (channels, samples), in single precision."""
        if self._beams is None:
            return np.divide(audio, self._gains[:, None], dtype=np.float32)
        return (self._beams / self._gains).astype(np.float32) @ audio.astype(np.float32, copy=False)

    def steering_vectors(self, steering: Steering, freqs: np.ndarray) -> np.ndarray:
        """Return the (bins, channels, directions) response to the direct sound from some directions."""
        vectors = steering.response(freqs)
        return vectors if self._beams is None else self._beams @ vectors

    def ratf(self, steering: Steering, freqs: np.ndarray) -> np.ndarray:
        """Return the same relative to the reference. That of an unknown direction is NaN."""
        return relative_where_known(self.steering_vectors(steering, freqs), self.reference)

    def coherence(self, coherence: np.ndarray) -> np.ndarray:
        """Turn the microphones' (bins, mics, mics) coherence into the channels', with a mean diagonal of 1."""
        if self._beams is None:
            return coherence
        reduced = self._beams @ coherence @ self._beams.T
        return reduced / mean_diagonal(reduced)[:, None, None]


def _principal_beams(correlation: np.ndarray, reference: int, count: int) -> np.ndarray:
    """Return B, (count, mics): the reference microphone, and then the others' strongest principal components."""
    others = np.delete(np.eye(len(correlation)), reference, axis=0)
    components = np.linalg.eigh(others @ correlation @ others.T)[1][:, ::-1]
    return np.vstack([np.eye(len(correlation))[reference], components[:, : count - 1].T @ others])
