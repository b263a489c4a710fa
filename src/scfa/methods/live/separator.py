"""The live method, one hop at a time: WPE, SCFA on the latest sub-frames and a Wiener filter."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, TINY_UNSCALED, from_db, mean_power, power
from scfa.errors import name_channels, warn
from scfa.filters.prediction.recursive import RecursivePredictor
from scfa.filters.wiener import extract
from scfa.io.parameters import Parameters
from scfa.methods.live import tuning
from scfa.methods.live.learner import Learner
from scfa.methods.live.mixer import Job, Mixer
from scfa.methods.live.parameters import factors_of, parameters_of
from scfa.methods.live.prediction import LivePredictor, limited_tail
from scfa.methods.live.segment import LiveSegment
from scfa.methods.settings import Settings
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.covariance import Factors
from scfa.recording.channels import Selection
from scfa.recording.failures.live import LiveJudge
from scfa.scene.spatial.steering import Steering
from scfa.scene.tracking.tracker import Tracker
from scfa.spectra.hops import HOP_SECONDS
from scfa.spectra.live import LiveStft
from scfa.tuning import EMPTY_DB, SMOOTH_BAND, TURN


@cache
def load_kernels() -> None:
    """Compile or load the kernels now, by running them on a tiny input, so that no live block waits for that."""
    spectrum = np.ones((2, 2), complex)
    segment = LiveSegment(np.array([0, SMOOTH_BAND]), 2, None)
    segment.set_columns([], spectrum[:, None])
    extract(
        spectrum[:, None], segment.model, segment.infer(spectrum, spectrum, 1.0, np.zeros(2, bool))[0][:, None], [0]
    )
    RecursivePredictor(2, 2, np.ones(1), 1, 2.0, 1.0).step(spectrum, np.ones(2))


class LiveSeparator:
    """Separates each hop at once. Each hop also does a little of the tracking and the fit, so that none takes long.

    Attributes:
        tracker: Detects and follows the sources.
        mixer: Sums them into the outputs, and holds the events.
        activity: Each output's power in the latest hop, (outputs,).
    """

    def __init__(
        self,
        stft: LiveStft,
        rate: int,
        selection: Selection,
        outputs: int,
        settings: Settings,
        *,
        job: Job = "separate",
        all_mics: bool = False,
    ) -> None:
        self._stft = stft
        self._rate = rate
        self._selection = selection
        self._outputs = outputs
        self._settings = settings
        self._all_mics = all_mics
        mics, positions = len(selection.channels), selection.positions
        self._hop = stft.hop / rate
        # With short hops, only every few of them enter the segment, and they share the work that follows.
        self._stride = max(round(HOP_SECONDS / self._hop), 1)
        diffuse = None if positions is None else diffuse_coherence(distance_matrix(positions), stft.freqs)
        self._segment = LiveSegment(stft.freqs, mics, diffuse, sums_talkers=job == "enhance")
        self.mixer = Mixer(outputs, job, self._hop)
        self.tracker = Tracker(rate, mics, positions, self.mixer.remembered, tuning.SUBFRAMES * HOP_SECONDS)
        self._predictor = LivePredictor(rate, mics) if settings.predicts else None
        self._learner = Learner(self._segment, self.tracker, stft.freqs, has_tail=settings.predicts)
        fit, track = self._learner.fit, self._track
        # These run once for each sub-frame that enters the segment.
        self._tasks: list[Callable[[], None]] = [track, fit, track, fit, track, self._learner.learn_room]
        self._pending: list[Callable[[], None]] = []

        self._hops = self._sounding_hops = 0
        self._was_silent = True
        self._offset = np.zeros((mics, 1))
        self._levels = np.zeros(mics)
        self._judge = LiveJudge(rate, selection)
        self._failed_at = np.full(mics, -np.inf)
        self._hops_per_subframe = tuning.FILTER_SUBFRAME / self._hop
        self._intact_at = 0
        self.activity = np.zeros(outputs)

    def step(self, samples: np.ndarray) -> np.ndarray:
        """Take (mics, hop) samples, and return (outputs, mics or 1, hop) from `latency − hop` samples earlier."""
        self.catch_up()
        self._hops += 1
        mics = list(range(len(samples))) if self._all_mics else [self._selection.reference]
        # Nothing is learnt from digital silence, which is a constant and need not be zero.
        is_silent = np.ptp(samples, axis=1).max() < TINY
        if is_silent:
            self._offset = self._offset if self._sounding_hops else samples[:, :1].copy()
            samples = np.zeros_like(samples)
        else:
            samples = self._cleaned(samples)
        dry, tail = self._dereverberated(samples, is_silent=is_silent)
        images = np.zeros((len(dry), self._outputs, len(mics)), complex)
        # The first silent hop is still filtered, since its sub-frame holds the end of the sound.
        if not (is_silent and self._was_silent):
            images = self._filter(dry, tail, mics)
        self._was_silent = is_silent
        if not is_silent:
            self._plan_work(dry, tail)
        self.activity = power(images[..., mics.index(self._selection.reference)]).mean(0)
        if self._hops % round(tuning.EVENT_SPACING / self._hop) == 0:
            self.mixer.emit_events(self._hops * self._hop)
        return self._stft.synthesise(images.reshape(len(images), -1)).reshape(*images.shape[1:], -1)

    def padded(self, samples: np.ndarray, length: int) -> np.ndarray:
        """Pad the end of a signal to (mics, length) with silence, at the microphones' DC offsets."""
        return np.hstack([samples, self._offset.repeat(length - samples.shape[1], axis=1)])

    def catch_up(self) -> None:
        """Do the last hop's work while there is time to spare. Otherwise the next hop does it, to the same effect."""
        while self._pending:
            self._pending.pop(0)()

    @property
    def is_behind(self) -> bool:
        """Whether `catch_up` has anything to do."""
        return bool(self._pending)

    @property
    def steering(self) -> Steering:
        """The direction of each output's own source, or NaN."""
        unknown = Steering.unknown(1, len(self._offset))
        columns = self._learner.columns
        return Steering.join([unknown if column is None else columns[column].steering for column in self.mixer.owners])

    @property
    def factors(self) -> Factors:
        """The fit of each output's own source to the current segment."""
        return factors_of(self._segment, self.mixer.owners, self._selection.reference)

    @property
    def parameters(self) -> Parameters | None:
        """That fit as the public `Parameters`, or None until the segment holds a whole frame."""
        self.catch_up()
        if self._segment.added < tuning.PER_FRAME:
            return None
        return parameters_of(self._segment, self.factors, self.steering.azimuths, self._selection, self._rate)

    @property
    def _level_weight(self) -> float:
        """The weight of the latest hop in the running means of the levels and the DC offsets."""
        return max(self._hop / TURN, 1 / max(self._sounding_hops, 1))

    def _cleaned(self, samples: np.ndarray) -> np.ndarray:
        """Remove the DC offsets, set failed channels to zero, and update the levels of the others."""
        self._sounding_hops += 1
        works = ~self._judge.failed(samples, self._hops * self._hop)
        self._failed_at[~works] = self._hops
        weights = self._level_weight * works
        self._offset[:, 0] += (samples.mean(1) - self._offset[:, 0]) * weights
        samples = (samples - self._offset) * works[:, None]
        self._levels += (mean_power(samples) - self._levels) * weights
        return samples

    def _can_track(self) -> bool:
        """Return whether the tracker may be given this hop.

        A channel that falls silent changes every steering vector, as if all the sources had moved. So the tracker waits
        for a turn, and goes on with the other channels only if the failure lasts.
        """
        works = self._failed_at < self._hops
        if works.all():
            self._intact_at = self._hops
            return True
        return bool(works.sum() > 1) and (self._hops - self._intact_at) * self._hop > TURN

    def _dereverberated(self, samples: np.ndarray, *, is_silent: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the (bins, mics) spectrum without its tail, and that tail."""
        predicted = samples * 0 if self._predictor is None else self._predictor.tail(samples, learns=not is_silent)
        if not is_silent and self._can_track():
            self.tracker.buffer.add(samples - predicted)
        spectra = self._stft.analyse(np.vstack([samples, predicted]))
        spectrum, tail = (np.ascontiguousarray(part) for part in np.hsplit(spectra, 2))
        tail = limited_tail(spectrum, tail)
        return spectrum - tail, tail

    def _filter(self, dry: np.ndarray, tail: np.ndarray, mics: list[int]) -> np.ndarray:
        """Return the outputs' (bins, outputs, mics) images."""
        segment, settings, reference = self._segment, self._settings, self._selection.reference
        least = NEGLIGIBLE * self._levels.mean() + TINY_UNSCALED
        powers, whitened = segment.infer(dry, tail, least, self._hops - self._failed_at < self._hops_per_subframe)
        model = segment.model
        if settings.removes_all_noise or not self._learner.columns:
            # This is the plain Wiener filter p R Σ⁻¹ y, for which `infer` has already found Σ⁻¹ y.
            images = np.einsum("fcim,fm->fci", model.covariances[:, :-2, mics], whitened) * powers[:, :-1, None]
        else:
            images = extract(dry[:, None], model, powers[:, None], mics, settings.filter, settings.floor)[:, 0]
        steady = segment.background[:, reference, reference].real.sum()
        return self.mixer.mix(images, dry[:, mics], mics.index(reference), steady)

    def _plan_work(self, dry: np.ndarray, tail: np.ndarray) -> None:
        """Add the sub-frame to the segment if one is due, and queue this hop's part of the tasks."""
        phase = self._sounding_hops % self._stride
        if phase == 0:
            self._segment.add(dry, tail, self._hops * self._hop - HOP_SECONDS)
        if self._segment.added:
            self._pending = [
                work for k, work in enumerate(self._tasks) if k * self._stride // len(self._tasks) == phase
            ]

    def _track(self) -> None:
        if not self._learner.track(self._levels):
            return
        self.mixer.route(self._learner.columns, self.tracker.now)
        self._check_reference()

    def _check_reference(self) -> None:
        """Make the loudest microphone the reference if the present one is dead."""
        selection = self._selection
        if self._levels[selection.reference] < from_db(-EMPTY_DB) * self._levels.max():
            self._selection = replace(selection, reference=int(self._levels.argmax()))
            new, old = (name_channels(selection.channels[one.reference]) for one in (self._selection, selection))
            warn(f"The reference is now {new}: {old} is dead.")
