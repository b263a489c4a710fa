"""Detect the sources of a live signal and follow them, with the steering vectors and speech detector used for files.

The tracker works in rounds, each on the latest window of sub-frames. A round

1. shares the time-frequency bins among the tracks and diffuse sound, and notes which tracks are active;
2. estimates a candidate direction from the bins that are left to diffuse sound;
3. moves the active tracks to where their bins now come from;
4. makes a track of the candidate if its `excess` over the other tracks is large enough;
5. drops tracks that have long been silent, and tests one track for speech.

The `excess` of a direction is the evidence for it, in standard deviations, beyond what chance and the other sources'
reflections explain. A round takes more time than the caller has for one hop of the live signal. So it is a generator,
which pauses at each `yield` until the next call of `work`.
"""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from scfa.model.coherence import SPEED_OF_SOUND, distance_matrix
from scfa.scene.directions import search_grid
from scfa.scene.spatial.steering import Steering, are_same
from scfa.scene.speech.detector import speech_odds
from scfa.scene.tracking import tuning
from scfa.scene.tracking.buffer import SubframeBuffer
from scfa.scene.tracking.window import (
    Classes,
    PlaneWaves,
    Window,
    busiest_syllable,
    candidate_significance,
    classify,
    estimate_steering,
    excess,
)
from scfa.scene.tuning import AZIMUTH_STEP
from scfa.spectra.hops import subframes_in
from scfa.tuning import PHRASE, STATISTICS_SECONDS, SYLLABLE


@dataclass(eq=False)
class Track:
    """A source in one direction. Times are in seconds of sound, without digital silence.

    Attributes:
        number: In the order of detection, from 0.
        steering: Its TDOAs and gains.
        is_plane: Whether those are a plane wave of the grid.
        found_at: When it was detected.
        last_active: When it was last active.
        total_excess: Its `excess` integrated over time, in standard deviations times seconds. It grows with how long
            and how clearly the source has been active.
        odds: The log odds that it is a talker.
        speech_tests: How many results of the speech detector those odds average.
        untested: For how long it has been active since the last of those tests.
        output: The output that it owns, if any. `methods.live.outputs` sets this and the next.
        lost_output: The output that another track took from it, and that it may take back.
    """

    number: int
    steering: Steering
    is_plane: bool
    found_at: float
    last_active: float
    total_excess: float
    odds: float = 0.0
    speech_tests: int = 0
    untested: float = 0.0
    output: int | None = None
    lost_output: int | None = None

    @property
    def is_speech(self) -> bool:
        """Whether it counts as a talker. In doubt it does, since losing a talker is worse than keeping a noise."""
        return self.odds > -tuning.SURE_ODDS

    @property
    def is_confirmed(self) -> bool:
        """Whether it has been active for too long to be a false alarm."""
        return self.total_excess > tuning.CONFIRMED


class Tracker:
    """Runs the rounds, in steps that each take a small part of a hop.

    Args:
        rate: In Hz.
        mics: How many there are.
        positions: (mics, 3), or None.
        expected: The number of sources that is searched for.
        memory: Seconds for which a silent track is kept, since the caller's fit still holds its sound.

    Attributes:
        buffer: The caller adds the samples to it.
        tracks: From the oldest. There are at most a few more than the `expected` number of sources.
    """

    def __init__(self, rate: float, mics: int, positions: np.ndarray | None, expected: int, memory: float) -> None:
        self.buffer = SubframeBuffer(rate, mics, positions)
        self.tracks: list[Track] = []
        self._expected, self._memory = expected, memory
        self._most = expected + tuning.EXTRA_TRACKS
        self._planes = None if positions is None else PlaneWaves(search_grid(positions), self.buffer.layout)
        # One step of the grid changes a TDOA by at most the longest TDOA times the step in radians.
        longest_tdoa = 0.0 if positions is None else distance_matrix(positions).max() / SPEED_OF_SOUND
        self._is_grid_fine = positions is not None and longest_tdoa * np.radians(AZIMUTH_STEP) < tuning.COARSE_GRID
        self._no_steering = Steering.unknown(0, mics)
        self._numbers = count()
        self._rounds = 0
        self._analysed = 0  # the number of sub-frames that the rounds have covered
        self._steps: Iterator[None] | None = None

    @property
    def now(self) -> float:
        """The seconds of sound so far."""
        return self.buffer.count * self.buffer.hop

    def work(self) -> bool:
        """Take the next step of the current round, or start a round that is due. Return whether there was a step."""
        if self._steps is None:
            if not self._is_round_due():
                return False
            self._rounds += 1
            self._steps = self._round()
        # A step yields None, so this is true only when the round has ended.
        if next(self._steps, True):
            self._steps = None
        return True

    @property
    def _expects_more(self) -> bool:
        return len(self.tracks) < self._expected

    def _is_round_due(self) -> bool:
        """Return whether enough sub-frames have come since the last round. The first round waits for a syllable.

        Rounds come faster while sources are missing, provided that there is no track yet or the latest one is new.
        """
        latest = max((track.found_at for track in self.tracks), default=self.now)
        is_searching = self._expects_more and self.now < latest + tuning.NEW_TRACK
        wait = tuning.FAST_ROUND if is_searching else tuning.ROUND
        return self.buffer.count >= max(self._analysed + wait, subframes_in(SYLLABLE))

    def _steering(self, *more: Steering) -> Steering:
        """Return the steering vectors of the tracks, followed by any others."""
        return Steering.join([self._no_steering, *(track.steering for track in self.tracks), *more])

    def _nearest_planes(self, window: Window, weights: np.ndarray) -> Steering | None:
        return None if self._planes is None else self._planes.nearest(window, weights)

    def _integral(self, excesses: np.ndarray) -> float:
        """Integrate a (sub-frames,) excess over time."""
        return float(excesses.sum()) * self.buffer.hop

    def _round(self) -> Iterator[None]:
        window = self.buffer.window(tuning.WINDOW)
        onset_weights = window.onset_weights
        yield
        classes = classify(window, self._steering())
        self._update_activity(window, classes)
        yield
        weights = classes.posteriors * onset_weights[:, None]
        candidate, planes = yield from self._find_candidate(window, weights)
        is_promising = self._passes_screening(window, classes, candidate)
        yield from self._follow(window, classes, weights, planes)
        if is_promising:
            yield from self._test_candidate(window, candidate)
        self._drop_silent_tracks()
        yield from self._test_for_speech()

    def _update_activity(self, window: Window, classes: Classes) -> None:
        """Add the sub-frames since the last round to each track's record."""
        hop = self.buffer.hop
        for track, excesses in zip(self.tracks, classes.excesses * (window.subframes >= self._analysed), strict=True):
            active = window.subframes[excesses > tuning.ACTIVE_EXCESS]
            track.total_excess += self._integral(excesses)
            track.untested += len(active) * hop
            track.last_active = max(track.last_active, active.max(initial=0) * hop)
        self._analysed = window.subframes[-1] + 1

    def _find_candidate(
        self, window: Window, weights: np.ndarray
    ) -> Generator[None, None, tuple[Steering, Steering | None]]:
        """Estimate a direction from the diffuse class, the last of the (bins, classes, sub-frames) weights.

        Returns that direction and, if there is geometry, every class's best plane wave, since one search finds all.
        The diffuse class's weights may be changed in place.
        """
        # The diffuse class may hold several new sources. A grid search finds the strongest of them, but TDOAs that are
        # estimated freely would mix them, so those use a single syllable. With a grid, the rounds alternate.
        uses_syllable = self._planes is None or self._rounds % 2
        if uses_syllable:
            weights[:, -1] = busiest_syllable(weights[:, -1])
        planes = self._nearest_planes(window, weights)
        # A coarse grid can miss a talker between its points, so there the syllable's TDOAs are also estimated freely.
        if planes and (self._is_grid_fine or not uses_syllable):
            return planes[-1:], planes
        yield
        return estimate_steering(window, weights[:, -1], planes and planes[-1:])[0], planes

    def _passes_screening(self, window: Window, classes: Classes, candidate: Steering) -> bool:
        """Apply a lenient form of `_is_new_source` that needs no new classification."""
        # A track takes most of the bins of a second talker beside it, so the test is more lenient while one is missing.
        others = tuning.SCREENING * classes.significance * (tuning.SCREENING if self._expects_more else 1)
        excesses = excess(candidate_significance(window, classes, candidate), others)
        return self._integral(excesses) > tuning.SCREENING * tuning.DETECTED

    def _follow(self, window: Window, classes: Classes, weights: np.ndarray, planes: Steering | None) -> Iterator[None]:
        """Move each active track to where its bins come from, unless that is a jump or another track's direction."""
        moved, is_plane = [track.steering for track in self.tracks], [track.is_plane for track in self.tracks]
        for k in np.flatnonzero(classes.excesses.sum(1) * self.buffer.hop > tuning.DETECTED).tolist():
            if planes and self.tracks[k].is_plane:
                moved[k] = planes[[k]]
            elif self._rounds % len(moved) == k:
                # A free estimate takes a step of its own, so each round makes one for one track only.
                yield
                moved[k], is_plane[k] = estimate_steering(window, weights[:, k], planes and planes[[k]])
        changed = [k for k, track in enumerate(self.tracks) if (moved[k].delays != track.steering.delays).any()]
        if changed:
            yield
            steering = self._steering(*(moved[k] for k in changed))
            same = are_same(steering, steering.whitened(window.freqs, window.mics, window.whiten))
            # Each row compares one new direction with all the old ones. It must match its own track's and no other.
            for k, row in zip(changed, same[len(moved) :, : len(moved)], strict=True):
                if row[k] and row.sum() == 1:
                    self.tracks[k].steering, self.tracks[k].is_plane = moved[k], is_plane[k]

    def _test_candidate(self, window: Window, candidate: Steering) -> Iterator[None]:
        """Give a candidate a class, refine its direction from that class, and add a track if both pass the test."""
        yield
        classes = classify(window, self._steering(candidate))
        if not self._is_new_source(classes, candidate):
            return
        yield
        weights = classes.posteriors[:, -2] * window.onset_weights  # The candidate comes just before the diffuse class.
        candidate, is_plane = estimate_steering(window, weights, self._nearest_planes(window, weights[:, None]))
        yield
        classes = classify(window, self._steering(candidate))
        if self._is_new_source(classes, candidate):
            self._add_track(candidate, is_plane, self._integral(classes.excesses[-1]))

    def _is_new_source(self, classes: Classes, candidate: Steering) -> bool:
        """Return whether the candidate, the last direction of the classes, has enough excess over the tracks.

        If the array can hardly tell it from a track, it counts only while sources are missing, and must exceed
        all of that track's significance, and not only the `REFLECTED_SHARE` that `excess` applies.
        """
        same = are_same(self._steering(candidate), classes.vectors)[-1, :-1, None]
        if same.any() and not self._expects_more:
            return False
        others = classes.significance[:-1] * np.where(same, 1 / tuning.REFLECTED_SHARE, 1)
        return self._integral(excess(classes.significance[-1], others)) > tuning.DETECTED

    def _add_track(self, steering: Steering, is_plane: bool, total_excess: float) -> None:
        """If there is no room, first drop the track that has been silent longest, if possible one with no output."""
        if len(self.tracks) == self._most:
            self.tracks.remove(min(self.tracks, key=lambda track: (track.output is not None, track.last_active)))
        self.tracks.append(Track(next(self._numbers), steering, is_plane, self.now, self.now, total_excess))

    def _drop_silent_tracks(self) -> None:
        """A confirmed track that owns an output is kept, so that a talker has the same output after any pause."""
        self.tracks = [
            track
            for track in self.tracks
            if self.now - track.last_active < self._memory or (track.output is not None and track.is_confirmed)
        ]

    def _test_for_speech(self) -> Iterator[None]:
        """Run the speech detector on the track whose test is most overdue.

        The first test is due after a phrase of activity, so that the detector has a few words to judge. The wait then
        doubles with each test, up to a limit. No test runs before the signal is long enough for reliable covariances.
        """
        overdue = [track.untested / (PHRASE * min(2**track.speech_tests, tuning.SPEECH_TESTS)) for track in self.tracks]
        if max(overdue, default=0) < 1 or self.now < STATISTICS_SECONDS:
            return
        yield
        k = int(np.argmax(overdue))
        window = self.buffer.window(tuning.SPEECH_WINDOW)
        posterior = classify(window, self._steering()).posteriors[:, k]
        yield
        odds = speech_odds(window, posterior)
        track = self.tracks[k]
        # This is the plain mean of the first few tests, and an exponential mean from then on.
        track.speech_tests, track.untested = min(track.speech_tests + 1, tuning.SPEECH_TESTS), 0.0
        track.odds += (odds - track.odds) / track.speech_tests
