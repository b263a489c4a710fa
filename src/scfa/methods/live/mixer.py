"""Mix the columns into the outputs, and keep account of what each holds."""

from collections import deque
from typing import Literal

import numpy as np

from scfa.compute.numerics import TINY_UNSCALED, power
from scfa.errors import warn
from scfa.methods.live import tuning
from scfa.methods.live.events import Event
from scfa.methods.live.outputs import assign_outputs, place_of, routes
from scfa.scene.tracking.tracker import Track

Job = Literal["separate", "enhance", "dereverb"]


class Mixer:
    """Whatever the columns do not account for passes through to the first output.

    Attributes:
        remembered: How many sources are remembered through their pauses: one for each output, or several for a sum.
        events: The latest, from the oldest.
    """

    def __init__(self, outputs: int, job: Job, hop: float) -> None:
        self._outputs = outputs
        self.remembered = tuning.ENHANCED_TALKERS if job == "enhance" else outputs
        self._job = job
        self._hop = hop
        self._routes: dict[Track, int | None] = {}
        self._owned: dict[Track, float] = {}  # each one's evidence when it last had an output
        self._warned: set[Track] = set()
        self._explained, self._unsteady = np.zeros((2, 2))  # over a word, and over its onset
        self._total = 0.0
        self._energies: dict[Track, float] = {}
        self.events: deque[Event] = deque(maxlen=tuning.MOST_EVENTS)

    @property
    def owners(self) -> list[int | None]:
        """The column that owns each output, if any."""
        columns = {track.output: column for column, track in enumerate(self._routes)}
        return [columns.get(output) for output in range(self._outputs)]

    def route(self, tracks: list[Track], now: float) -> None:
        """Decide where the columns of these tracks go."""
        assign_outputs(tracks, self.remembered, now)
        self._routes = dict(zip(tracks, routes(tracks, keeps_noises=self._job == "dereverb"), strict=True))
        if self._job == "enhance":
            self._routes = {track: 0 if track.is_speech else None for track in tracks}
        self._owned = {
            track: self._owned.get(track, 0.0) if track.output is None else track.evidence for track in tracks
        }
        self._warned &= set(tracks)
        for track in tracks:
            if track not in self._warned and (message := self._warning(track)):
                self._warned.add(track)
                warn(message)

    def _warning(self, track: Track) -> str | None:
        """Say why a talker may not be where the user looks for them."""
        if self._routes[track] is None:
            is_doubtful = track.odds > -tuning.WARNED_ODDS
            return f"A sound{place_of(track)} is left out as noise, but may be a talker." if is_doubtful else None
        is_sharing = track.is_speech and track.evidence - self._owned[track] > tuning.SHARED_EVIDENCE
        if is_sharing and self._job == "separate" and self._outputs > 1:
            return f"A further talker{place_of(track)} shares the nearest one's output. Raise --sources."
        return None

    def mix(self, images: np.ndarray, dry: np.ndarray, row: int, steady: float) -> np.ndarray:
        """Turn the columns' (bins, columns, mics) images into the outputs', given the (bins, mics) spectrum.

        `row` is the reference among those microphones, and `steady` the power of its steady noise over all bins.
        """
        rest = dry - np.einsum("fci->fi", images)
        energies = [float(power(image).sum()) for image in images[..., row].T]
        for track, energy in zip(self._routes, energies, strict=True):
            self._energies[track] = self._energies.get(track, 0.0) + energy
        self._total += sum(energies) + power(rest[:, row]).sum()
        weight = np.minimum(self._hop / np.array([tuning.DOUBT_MEMORY, tuning.ONSET_MEMORY]), 1)
        self._explained += weight * (sum(energies) - self._explained)
        self._unsteady += weight * (power(dry[:, row]).sum() - tuning.NOISE_SWING * steady - self._unsteady)

        mixed = np.zeros((len(dry), self._outputs, dry.shape[1]), complex)
        for column, output in enumerate(self._routes.values()):
            if output is not None:
                mixed[:, output] += images[:, column]
        if all(output is None for output in self._routes.values()):
            mixed[:, 0] = dry
        else:
            mixed[:, 0] += self._missed_share() * rest
        return mixed

    def _missed_share(self) -> float:
        """Return the share of what no column holds that passes through, since it may be a talker not yet found.

        A newcomer's first word shows at its onset, long before it outweighs the mean over a word. A tail does not rise.
        """
        expected = self._unsteady * [tuning.LEAST_EXPLAINED, tuning.LEAST_ONSET_EXPLAINED]
        shares = np.maximum(expected - self._explained, 0) / (abs(expected) + TINY_UNSCALED)
        is_onset = self._job == "enhance" and self._unsteady[1] > self._unsteady[0]
        return float(shares.max() if is_onset else shares[0])

    def emit_events(self, time: float) -> None:
        """Add an event for each source."""
        for track, output in self._routes.items():
            activity = float(self._energies.get(track, 0.0) / (self._total + TINY_UNSCALED))
            azimuth = float(track.steering.azimuths[0])
            self.events.append(
                Event(time, track.number, output, azimuth, activity, "speech" if track.is_speech else "other")
            )
        self._energies, self._total = {}, 0.0
