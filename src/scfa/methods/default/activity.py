"""When each direction of one piece is active, according to the scene analysis and before any fit.

That analysis goes by onsets: the time-frequency bins whose power has just risen, and which hold mostly direct sound.
A spare source is one that it did not detect, and that is there only because the user asked for so many.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from scfa.methods import tuning
from scfa.methods.plan import Plan
from scfa.scene.tuning import SPEAKING_SHARE
from scfa.spectra.smoothing import moving_mean
from scfa.tuning import PHRASE


@dataclass(frozen=True)
class Activity:
    """The activity of some directions over the frames of one piece. Each array has a row for each direction.

    Attributes:
        plan: That of the recording.
        directions: Their rows in the plan's `Sources`.
        shares: (directions, frames): `Sources.activity`, which for a talker is their share of the onsets.
    """

    plan: Plan
    directions: np.ndarray
    shares: np.ndarray

    @staticmethod
    def of(plan: Plan, directions: np.ndarray, centres: np.ndarray) -> "Activity":
        """Look the activity up at the (frames,) samples of the recording that are the frames' centres."""
        return Activity(plan, directions, plan.found.activity_at(centres)[directions])

    @property
    def frame_seconds(self) -> float:
        """The time from one frame to the next."""
        model = self.plan.model
        return model.per_frame * model.stft.hop / self.plan.recording.rate

    @property
    def sources(self) -> np.ndarray:
        """The source that each direction belongs to."""
        return self.plan.found.source_of[self.directions]

    @property
    def is_talker(self) -> np.ndarray:
        """Whether each is a detected talker's, and so pauses. A noise or a spare source may always sound."""
        found = self.plan.found
        return found.is_speech[self.sources] & ~found.is_spare[self.sources]

    @property
    def speaks(self) -> np.ndarray:
        """The (directions, frames) in which each holds enough of the onsets to be speaking."""
        return self.shares >= SPEAKING_SHARE

    @cached_property
    def solo(self) -> np.ndarray:
        """The (directions, frames) in which each speaks and no other talker does.

        Two simultaneous talkers dominate alternately, syllable by syllable. So the neighbouring frames must be free of
        other talkers too.
        """
        others_speak = self._other_talkers @ self.shares >= SPEAKING_SHARE
        return self.speaks & (self._mean_within(tuning.TURN_MARGIN, others_speak) == 0)

    @property
    def has_solo_speech(self) -> np.ndarray:
        """Whether each speaks alone for a few words at least, so that its RATF can be measured in those frames."""
        least = np.maximum(PHRASE / self.frame_seconds, tuning.LEAST_SOLO_SHARE * self.speaks.sum(1))
        return self.is_talker & (self.solo.sum(1) >= least)

    @property
    def allowed(self) -> np.ndarray:
        """The (directions, frames) in which each may have power in the fit. Elsewhere its PSD is held at zero."""
        found = self.plan.found
        # This is the share of the nearby frames in which each speaks, and so is above zero in and around its turns.
        in_turn = self._mean_within(tuning.TURN_MARGIN, self.speaks)
        # A speaker without a direction is known only from the user's turns, and may be someone else under a wrong
        # name. Their column gets no wide margin, in which it would take that person's speech.
        has_no_direction = np.isnan(found.steering.delays[self.directions, :1])
        near_speech = np.where(has_no_direction, in_turn, self._mean_within(tuning.ALLOWED_REACH, self.speaks)) > 0
        # The model cannot separate talkers who share a place, such as a loudspeaker. So each is silenced wherever one
        # of the others is more active, unless they are speaking themselves.
        neighbours = found.same_place[np.ix_(self.directions, self.directions)] & self._other_talkers
        source_speaks = (self.sources[:, None] == self.sources) @ self.speaks
        in_neighbours_turn = (neighbours @ in_turn > in_turn) & ~source_speaks
        return (near_speech & ~in_neighbours_turn) | ~self.is_talker[:, None]

    @property
    def power_shares(self) -> np.ndarray:
        """A guess at each one's (directions, frames) share of the power, from which its RATF can be measured."""
        return self.shares / np.maximum(self.shares.sum(0), SPEAKING_SHARE)

    @property
    def _other_talkers(self) -> np.ndarray:
        """(directions, directions): whether the second is a talker's, and of another source than the first."""
        return self.is_talker & (self.sources[:, None] != self.sources)

    def _mean_within(self, seconds: float, values: np.ndarray) -> np.ndarray:
        """Average (directions, frames) values over so many seconds either way."""
        return moving_mean(values.T.astype(float), round(seconds / self.frame_seconds)).T
