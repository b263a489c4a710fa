"""Mix the columns' images into the outputs, and report on each source through events and warnings."""

from collections import deque
from typing import Literal

import numpy as np

from scfa.compute.numerics import TINY_UNSCALED, power
from scfa.errors import warn
from scfa.methods.live import tuning
from scfa.methods.live.events import Event
from scfa.methods.live.outputs import assign_outputs, place_of, routes
from scfa.scene.tracking.tracker import Track
from scfa.tuning import NOISE_FLUCTUATION, WORD

Job = Literal["separate", "enhance", "dereverb"]


class Mixer:
    """Sums the sources into their outputs. The sound of a source that has no column yet goes to the first output.

    Attributes:
        remembered: How many sources keep their tracks through pauses: one for each output, or several when enhancing.
        events: The latest, from the oldest.
    """

    def __init__(self, outputs: int, job: Job, hop: float) -> None:
        self._outputs = outputs
        self.remembered = tuning.ENHANCED_TALKERS if job == "enhance" else outputs
        self._job = job
        self._hop = hop
        self._routes: dict[Track, int | None] = {}
        self._excess_when_owner: dict[Track, float] = {}  # each track's total excess when it last owned an output
        self._warned: set[Track] = set()
        # Running means of the power that the columns explain, and of the power above the steady noise. Each has two
        # entries: the mean over a word, and the much shorter mean over its onset.
        self._explained, self._unsteady = np.zeros((2, 2))
        self._total = 0.0
        self._energies: dict[Track, float] = {}
        self.events: deque[Event] = deque(maxlen=tuning.MOST_EVENTS)

    @property
    def owners(self) -> list[int | None]:
        """The column that owns each output, if any."""
        columns = {track.output: column for column, track in enumerate(self._routes)}
        return [columns.get(output) for output in range(self._outputs)]

    def route(self, tracks: list[Track], now: float) -> None:
        """Decide which output each track's column goes to, and warn once of each track that may be misplaced."""
        assign_outputs(tracks, self.remembered, now)
        self._routes = dict(zip(tracks, routes(tracks, keeps_noises=self._job == "dereverb"), strict=True))
        if self._job == "enhance":
            self._routes = {track: 0 if track.is_speech else None for track in tracks}
        self._excess_when_owner = {
            track: self._excess_when_owner.get(track, 0.0) if track.output is None else track.total_excess
            for track in tracks
        }
        self._warned &= set(tracks)
        for track in tracks:
            if track not in self._warned and (message := self._warning(track)):
                self._warned.add(track)
                warn(message)

    def _warning(self, track: Track) -> str | None:
        """Return a warning if a talker may not be in the output where the user expects them."""
        if self._routes[track] is None:
            is_doubtful = track.odds > -tuning.WARNED_ODDS
            return f"A sound{place_of(track)} is left out as noise, but may be a talker." if is_doubtful else None
        excess_without_output = track.total_excess - self._excess_when_owner[track]
        is_sharing = track.is_speech and excess_without_output > tuning.SHARING_EXCESS
        if is_sharing and self._job == "separate" and self._outputs > 1:
            return f"A further talker{place_of(track)} shares the nearest one's output. Raise --sources."
        return None

    def mix(self, images: np.ndarray, dry: np.ndarray, row: int, steady: float) -> np.ndarray:
        """Sum the columns' (bins, columns, mics) images into the outputs', given the (bins, mics) spectrum.

        `row` is the reference among those microphones, and `steady` the power of its steady noise over all bins.
        """
        residual = dry - np.einsum("fci->fi", images)
        self._measure_powers(images[..., row], dry[:, row], residual[:, row], steady)
        mixed = np.zeros((len(dry), self._outputs, dry.shape[1]), complex)
        for column, output in enumerate(self._routes.values()):
            if output is not None:
                mixed[:, output] += images[:, column]
        if all(output is None for output in self._routes.values()):
            mixed[:, 0] = dry
        else:
            mixed[:, 0] += self._missed_share() * residual
        return mixed

    def _measure_powers(self, images: np.ndarray, dry: np.ndarray, residual: np.ndarray, steady: float) -> None:
        """Add a hop at the reference microphone to the sums for the events, and to the means for `_missed_share`."""
        energies = [float(power(image).sum()) for image in images.T]
        for track, energy in zip(self._routes, energies, strict=True):
            self._energies[track] = self._energies.get(track, 0.0) + energy
        self._total += sum(energies) + power(residual).sum()
        weight = np.minimum(self._hop / np.array([WORD, tuning.ONSET_MEMORY]), 1)
        self._explained += weight * (sum(energies) - self._explained)
        self._unsteady += weight * (power(dry).sum() - NOISE_FLUCTUATION * steady - self._unsteady)

    def _missed_share(self) -> float:
        """Return the gain with which the residual, the sound that no column holds, goes to the first output.

        The residual is normally noise and reverberation, and the gain 0. But if the columns explain less of the power
        than expected, it may be a talker who has not been detected yet. The gain is then 1 − explained / expected.

        The mean over a word reacts too late for a new talker's first word. So when enhancing, the mean over an onset
        counts too, but only while the power rises, which a reverberant tail does not.
        """
        expected = self._unsteady * [tuning.LEAST_EXPLAINED, tuning.LEAST_ONSET_EXPLAINED]
        shares = np.maximum(expected - self._explained, 0) / (abs(expected) + TINY_UNSCALED)
        is_onset = self._job == "enhance" and self._unsteady[1] > self._unsteady[0]
        return float(shares.max() if is_onset else shares[0])

    def emit_events(self, time: float) -> None:
        """Add an event for each source, and start the sums of power again."""
        for track, output in self._routes.items():
            activity = float(self._energies.get(track, 0.0) / (self._total + TINY_UNSCALED))
            azimuth = float(track.steering.azimuths[0])
            self.events.append(
                Event(time, track.number, output, azimuth, activity, "speech" if track.is_speech else "other")
            )
        self._energies, self._total = {}, 0.0
