"""Find the sources of a live signal and follow them, with the tiles, wavefronts and kinds of the survey of files."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.scene.directions import grid_candidates
from scfa.scene.spatial.steering import Steering, are_same
from scfa.scene.speech.detector import speech_odds
from scfa.scene.tracking import tuning
from scfa.scene.tracking.listener import Listener
from scfa.scene.tracking.window import (
    Classes,
    PlaneWaves,
    Window,
    busiest_syllable,
    classify,
    further_significance,
    lead,
    measure,
)
from scfa.scene.tuning import AZIMUTH_STEP


@dataclass(eq=False)
class Track:
    """A direction that a source has been heard from. Times are in seconds of sound, without digital silence.

    Attributes:
        number: In the order of finding, from 0.
        steering: Its one wavefront.
        is_plane: Whether that is a plane wave of the grid.
        born: When it was found.
        last_active: When it last sounded.
        evidence: Its `lead` summed over time, in standard deviations times seconds.
        odds: The log odds that it is a talker.
        judged: How often those have been judged.
        unjudged: For how long it has sounded since.
        output: The output that is its own, if any.
        lost: The one that another took from it while it was quiet.
    """

    number: int
    steering: Steering
    is_plane: bool
    born: float
    last_active: float
    evidence: float
    odds: float = tuning.UNJUDGED_ODDS
    judged: int = 0
    unjudged: float = 0.0
    output: int | None = None
    lost: int | None = None

    @property
    def is_speech(self) -> bool:
        """Whether it counts as a talker: until it is surely none, as to lose one is worse than to keep a noise."""
        return self.odds > -tuning.SURE_ODDS


class Tracker:
    """Surveys the latest tiles again and again, in steps that each take a small part of a hop.

    Attributes:
        listener: Where the samples go.
        tracks: From the oldest, and at most a few more than are `expected`.
    """

    def __init__(self, rate: float, mics: int, positions: np.ndarray | None, expected: int) -> None:
        self.listener = Listener(rate, mics, positions)
        self.tracks: list[Track] = []
        self._expected = expected
        self._most = max(expected + tuning.SPARE_TRACKS, tuning.LEAST_TRACKS)
        self._planes = None if positions is None else PlaneWaves(grid_candidates(positions), self.listener.layout)
        span = 0.0 if positions is None else distance_matrix(positions).max() / SPEED_OF_SOUND
        self._is_grid_fine = positions is not None and span * np.radians(AZIMUTH_STEP) < tuning.COARSE_GRID
        self._none = Steering.unknown(0, mics)
        self._numbers = count()
        self._rounds = self._analysed = 0
        self._steps: Iterator[None] | None = None

    @property
    def now(self) -> float:
        """The seconds of sound so far."""
        return self.listener.count * self.listener.hop

    def work(self) -> bool:
        """Take the next step of the survey, and say whether one was due."""
        if self._steps is None:
            latest = max((track.born for track in self.tracks), default=self.now)
            is_eager = len(self.tracks) < self._expected and self.now < latest + tuning.EAGER_FOR
            if self.listener.count < max(
                self._analysed + (tuning.EAGER_ROUND if is_eager else tuning.ROUND), tuning.LEAST_SUBFRAMES
            ):
                return False
            self._rounds += 1
            self._steps = self._round()
        if next(self._steps, True):
            self._steps = None
        return True

    def _steering(self, *more: Steering) -> Steering:
        return Steering.join([self._none, *(track.steering for track in self.tracks), *more])

    def _nearest(self, window: Window, weights: np.ndarray) -> Steering | None:
        return None if self._planes is None else self._planes.nearest(window, weights)

    def _round(self) -> Iterator[None]:
        window = self.listener.window(tuning.WINDOW)
        fresh = window.fresh
        yield
        classes = classify(window, self._steering())
        self._update_activity(window, classes)
        yield
        weights = classes.posteriors * fresh[:, None]
        # A grid finds the strongest of several sources. Delays that are measured on several would be a mix.
        of_syllable = self._planes is None or self._rounds % 2
        if of_syllable:
            weights[:, -1] = busiest_syllable(weights[:, -1])
        planes = self._nearest(window, weights)
        if planes and (self._is_grid_fine or not of_syllable):
            proposal = planes[-1:]
        else:
            yield
            proposal = measure(window, weights[:, -1], planes and planes[-1:])[0]
        # A second talker beside a track leaves few tiles over, so while one is expected the screening is lenient.
        others = (
            tuning.SCREENING * classes.significance * (1 if len(self.tracks) >= self._expected else tuning.SCREENING)
        )
        further = lead(further_significance(window, classes, proposal), others)
        yield from self._follow(window, classes, weights, planes)
        if further.sum() * self.listener.hop > tuning.SCREENING * tuning.TO_ARRIVE:
            yield from self._try(window, proposal)
        self._forget()
        yield from self._judge()

    def _update_activity(self, window: Window, classes: Classes) -> None:
        """Note who has sounded since the last round."""
        hop = self.listener.hop
        for track, leads in zip(self.tracks, classes.leads * (window.subframes >= self._analysed), strict=True):
            sounding = window.subframes[leads > tuning.ACTIVE_LEAD]
            track.evidence += float(leads.sum()) * hop
            track.unjudged += len(sounding) * hop
            track.last_active = max(track.last_active, sounding.max(initial=0) * hop)
        self._analysed = window.subframes[-1] + 1

    def _follow(self, window: Window, classes: Classes, weights: np.ndarray, planes: Steering | None) -> Iterator[None]:
        """Move each sounding track to where its tiles come from, unless that is a jump or another track's place."""
        moved = [track.steering for track in self.tracks]
        for k in np.flatnonzero(classes.leads.sum(1) * self.listener.hop > tuning.TO_ARRIVE).tolist():
            if planes and self.tracks[k].is_plane:
                moved[k] = planes[[k]]
            elif self._rounds % len(moved) == k:
                yield
                moved[k], self.tracks[k].is_plane = measure(window, weights[:, k], planes and planes[[k]])
        changed = [k for k, track in enumerate(self.tracks) if (moved[k].delays != track.steering.delays).any()]
        if changed:
            yield
            steering = self._steering(*(moved[k] for k in changed))
            same = are_same(steering, steering.whitened(window.freqs, window.mics, window.whiten))
            for k, row in zip(changed, same[len(moved) :, : len(moved)], strict=True):
                if row[k] and row.sum() == 1:
                    self.tracks[k].steering = moved[k]

    def _try(self, window: Window, proposal: Steering) -> Iterator[None]:
        """Make a track of a proposal if the window needs it."""
        yield
        classes = classify(window, self._steering(proposal))
        if not self._is_needed(classes, proposal):
            return
        yield
        weights = classes.posteriors[:, -2] * window.fresh
        proposal, is_plane = measure(window, weights, self._nearest(window, weights[:, None]))
        yield
        classes = classify(window, self._steering(proposal))
        if not self._is_needed(classes, proposal):
            return
        if len(self.tracks) == self._most:
            self.tracks.remove(min(self.tracks, key=lambda track: (track.output is not None, track.last_active)))
        evidence = float(classes.leads[-1].sum()) * self.listener.hop
        self.tracks.append(Track(next(self._numbers), proposal, is_plane, self.now, self.now, evidence))

    def _is_needed(self, classes: Classes, proposal: Steering) -> bool:
        """Whether the last class leads for long enough. It must beat a track that the array sees as the same."""
        same = are_same(self._steering(proposal), classes.vectors)[-1, :-1, None]
        if same.any() and len(self.tracks) >= self._expected:
            return False
        others = classes.significance[:-1] * np.where(same, tuning.SAME_SHARE / tuning.REFLECTED_SHARE, 1)
        return lead(classes.significance[-1], others).sum() * self.listener.hop > tuning.TO_ARRIVE

    def _forget(self) -> None:
        """Drop the tracks that have gone quiet, but for well-founded ones that have an output."""
        self.tracks = [
            track
            for track in self.tracks
            if self.now - track.last_active < tuning.FORGOTTEN
            or (track.output is not None and track.evidence > tuning.FOUNDED)
        ]

    def _judge(self) -> Iterator[None]:
        """Judge the kind of the track that has waited longest. The surer a kind, the less often it is judged."""
        waits = [track.unjudged / (tuning.TO_JUDGE * min(2**track.judged, tuning.JUDGEMENTS)) for track in self.tracks]
        if max(waits, default=0) < 1 or self.listener.count < tuning.JUDGED_SUBFRAMES:
            return
        yield
        k = int(np.argmax(waits))
        window = self.listener.window(tuning.KIND_SUBFRAMES)
        own = classify(window, self._steering()).posteriors[:, k]
        yield
        odds = speech_odds(window, own)
        track = self.tracks[k]
        track.judged, track.unjudged = min(track.judged + 1, tuning.JUDGEMENTS), 0.0
        track.odds += (odds - track.odds) / track.judged
