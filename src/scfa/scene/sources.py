"""The sources of a recording, as the methods get them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.compute.numerics import from_db
from scfa.scene import tuning
from scfa.scene.directions import delays_apart
from scfa.scene.spatial.steering import Steering
from scfa.spectra.hops import subframes_in
from scfa.spectra.smoothing import moving_mean
from scfa.tuning import ARRAY_DELAY, BALANCE_DB, OWN_MIC_DB, PHRASE


def over_a_phrase(activity: np.ndarray) -> np.ndarray:
    """Average a (rows, cells) activity over a few words either way, which evens out the syllables."""
    return moving_mean(activity.T.astype(float), round(subframes_in(PHRASE) / tuning.ACTIVITY_CELL)).T


@dataclass(frozen=True)
class Sources:
    """The sources of a recording: the talkers and then the others, each in order of azimuth.

    A direction is one direct path, with a TDOA and a gain at each microphone. A talker who walks or changes seats has
    several. Activity is kept in cells of about a quarter of a second. The onsets are the time-frequency bins whose
    power has just risen, and which hold mostly direct sound.

    Attributes:
        is_speech: (sources,).
        is_spare: (sources,): whether it was not detected, and is there only because the user asked for so many.
        main: (sources,): each one's strongest direction.
        steering: The direct path of each direction. That of a spare source may be unknown.
        source_of: (directions,): the source that each belongs to.
        activity: (directions, cells): a talker's share of the onsets over time, and a noise's share of the power.
        cell: The samples in a cell.
        speech: (sources, sub-frames): the probability that each speaks, or NaN for one that has no segments.
        embeddings: For each, the sum of the speaker embeddings of its segments of speech, or None.
        same_place: (directions, directions): whether two talkers have the same transfer function, as on a loudspeaker.
    """

    is_speech: np.ndarray
    is_spare: np.ndarray
    main: np.ndarray
    steering: Steering
    source_of: np.ndarray
    activity: np.ndarray
    cell: int
    speech: np.ndarray
    embeddings: list[np.ndarray | None]
    same_place: np.ndarray

    def __len__(self) -> int:
        return len(self.main)

    @property
    def azimuths(self) -> np.ndarray:
        """Each source's azimuth in degrees, or NaN."""
        return self.steering.azimuths[self.main]

    @cached_property
    def most_at_once(self) -> int:
        """The most sources that are active within a few seconds of each other. Only those must be separated."""
        own = (self.source_of == np.arange(len(self))[:, None]) @ self.activity
        smoothed = over_a_phrase(own)
        sounds = smoothed > tuning.SHARE_OF_PEAK * smoothed.max(1, keepdims=True)
        return int((sounds | self.is_spare[:, None]).sum(0).max(initial=1))

    def nearest_mics(self, otherwise: int) -> np.ndarray:
        """Return each source's nearest microphone, or `otherwise` if its direction is unknown.

        Gain errors can hide which microphone is loudest, so it is the earliest among those that are about the loudest.
        """
        steering = self.steering[self.main]
        powers = steering.gains**2
        is_loud = powers >= from_db(-BALANCE_DB) * powers.max(1, keepdims=True)
        return np.where(
            np.isnan(steering.delays[:, 0]), otherwise, np.where(is_loud, steering.delays, np.inf).argmin(1)
        )

    @property
    def have_own_mics(self) -> bool:
        """Whether several talkers are each far nearer to a microphone of their own than to any other."""
        steering = self.steering[self.main[self.is_speech & ~self.is_spare]]
        second, first = np.sort(steering.gains**2)[:, -2:].T
        # A head or directional microphones also give level differences, but smaller ones, and only short TDOAs.
        is_apart = (np.ptp(steering.delays, axis=1) > ARRAY_DELAY) | (first > from_db(2 * OWN_MIC_DB) * second)
        is_own = is_apart & (first > from_db(OWN_MIC_DB) * second)
        return len(set(abs(steering.gains[is_own]).argmax(1))) > 1

    def nearest(self, delays: np.ndarray) -> np.ndarray:
        """Return the source whose direction is nearest each of (n, mics) delays, or the first source for NaN."""
        apart = delays_apart(delays[:, None], self.steering.delays)
        return self.source_of[np.nan_to_num(apart, nan=np.inf).argmin(1)]

    def activity_at(self, samples: np.ndarray) -> np.ndarray:
        """Return the (directions, samples) activity at some samples of the recording."""
        return self.activity.take(samples // self.cell, axis=1, mode="clip")

    def track(self, source: int, samples: np.ndarray) -> np.ndarray:
        """Return the azimuth of a source's most active direction at some samples of the recording."""
        own = self.source_of == source
        return self.steering.azimuths[own][self.activity[own].argmax(0).take(samples // self.cell, mode="clip")]

    def active_between(self, start: int, stop: int) -> np.ndarray:
        """Return the directions that are active between two samples of the recording, and at least one."""
        amount = self.activity[:, start // self.cell : stop // self.cell + 1].max(1)
        # A faint source is active wherever it comes near its own peak.
        least = np.minimum(tuning.SPEAKING_SHARE, tuning.SHARE_OF_PEAK * self.activity.max(1))
        return np.flatnonzero(amount >= np.minimum(least, amount.max()))
