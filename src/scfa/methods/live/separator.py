"""The live method, one hop at a time: WPE, SCFA on the latest frames and a Wiener filter."""

from collections.abc import Callable
from functools import cache, partial
from itertools import cycle, pairwise

import numpy as np

from scfa.compute.numerics import TINY, TINY_UNSCALED, mean_power, power
from scfa.errors import name_channels, warn
from scfa.filters.prediction import LivePredictor
from scfa.filters.wiener import extract
from scfa.fitting.powers import refit_powers
from scfa.fitting.room import Room
from scfa.fitting.segment import unexplained
from scfa.io.parameters import Parameters
from scfa.methods.live import tuning
from scfa.methods.live.segment import LiveSegment
from scfa.methods.settings import Settings
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.recording.channels import Selection
from scfa.scene.tracking.tracker import Tracker
from scfa.spectra.covariances import sample_covariances
from scfa.spectra.live import LiveStft


@cache
def load_kernels() -> None:
    """Compile or load the kernels now, by running them on a scrap, so that no live block waits for that."""
    spectra = np.random.default_rng(0).normal(size=(2, 8, 2)) + 0j
    segment = LiveSegment(np.arange(2.0), mics=2, sources=1, per_frame=8, reference=0, diffuse=None)
    segment.add(spectra, spectra, np.ones((2, 2)), 0, 0.0)
    segment.point(0, np.zeros(2))
    segment.fit(slice(0, 2), "ml", has_tail=True)
    extract(spectra, segment.model, np.ones((2, 8, 2)), [0])


class LiveSeparator:
    """Separates each hop at once. Each hop also does one small update of the fit, so that no hop takes long.

    Attributes:
        segment: The frames and their fit.
        tracker: The talkers' directions.
    """

    def __init__(
        self,
        stft: LiveStft,
        rate: float,
        selection: Selection,
        sources: int,
        settings: Settings,
        *,
        all_mics: bool = False,
    ) -> None:
        self._stft = stft
        self._rate = rate
        self._settings = settings
        self._selection = selection
        self._all_mics = all_mics
        freqs = stft.freqs
        mics = len(selection.channels)
        positions = selection.positions
        self._hop = stft.hop / rate
        # With short hops, only every few of them enter the model or do an update.
        self._stride = max(round(tuning.LIVE_MODEL_HOP / self._hop), 1)
        per_frame = round(tuning.LIVE_FRAME / (self._hop * self._stride))
        diffuse = None if positions is None else diffuse_coherence(distance_matrix(positions), freqs)
        self.segment = LiveSegment(freqs, mics, sources, per_frame, selection.reference, diffuse)
        self.tracker = Tracker(sources, mics, freqs[::2], positions, per_frame * self._stride * self._hop)

        updates: list[Callable[[], None]] = []
        runs = min(-(-len(freqs) // tuning.LIVE_BINS_PER_UPDATE), tuning.LIVE_MOST_UPDATES)
        for start, stop in pairwise(np.linspace(0, len(freqs), runs + 1).astype(int)):
            parts = pairwise(np.linspace(start, stop, tuning.LIVE_FITS_PER_PREDICTION + 1).astype(int))
            updates += [partial(self._renew, slice(start, stop)), *(partial(self._fit, slice(*ends)) for ends in parts)]
        self._updates = cycle([*updates, self.segment.align])
        backlog = 2 * (len(updates) + 1) * self._stride
        self._predictor = LivePredictor(len(freqs), mics, self._hop, backlog) if settings.predicts else None

        self._frame: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._finished: list[np.ndarray] | None = None
        self._unlearnt: tuple[np.ndarray, np.ndarray] | None = None
        self._hops = self._heard = 0
        self._offset = np.zeros((mics, 1))
        self._level = np.zeros((len(freqs), mics))
        self._powers = np.zeros((len(freqs), 1, sources + 1))

    def step(self, samples: np.ndarray) -> np.ndarray:
        """Take (mics, hop) samples, and return (sources, mics or 1, hop) from `latency − hop` samples earlier."""
        self.catch_up()
        self._hops += 1
        mics = list(range(len(samples))) if self._all_mics else [self.segment.reference]
        images = np.zeros((len(self._level), len(self.segment.active), len(mics)), complex)
        if np.ptp(samples, axis=1).max() < TINY:
            # Digital silence teaches the model nothing.
            self._offset = self._offset if self._heard else samples[:, :1].copy()
            images[:, 0] = self._stft.analyse(np.zeros_like(samples))[:, mics] * (not self._ready)
        else:
            self._heard += 1
            weight = max(self._hop / tuning.LIVE_LEVEL_MEMORY, 1 / self._heard)
            self._offset += (samples.mean(1, keepdims=True) - self._offset) * weight
            spectrum = self._stft.analyse(samples - self._offset)
            self._level += (power(spectrum) - self._level) * weight
            tail = np.zeros_like(spectrum) if self._predictor is None else self._predictor.tail(spectrum)
            dry = spectrum - tail
            if self._ready:
                images = self._filter(dry, tail, mics)
            else:
                images[:, 0] = dry[:, mics]
            if self._heard % self._stride == 0:
                self._unlearnt = dry, tail
        return self._stft.synthesise(images.reshape(len(images), -1)).reshape(*images.shape[1:], -1)

    def padded(self, samples: np.ndarray, length: int) -> np.ndarray:
        """Make the end of a signal up to (mics, length) with silence, at the microphones' DC offsets."""
        return np.hstack([samples, self._offset.repeat(length - samples.shape[1], axis=1)])

    def catch_up(self) -> None:
        """Do the last hop's update while there is time to spare. Otherwise the next hop does it, to the same effect."""
        unlearnt, self._unlearnt = self._unlearnt, None
        if unlearnt:
            self._learn(*unlearnt)

    @property
    def activity(self) -> np.ndarray:
        """Each source's power in the latest hop, (sources,)."""
        return self._powers[:, 0, :-1].mean(0)

    @property
    def parameters(self) -> Parameters | None:
        """The fit to the current segment, or None until a frame has been heard."""
        segment = self.segment
        if not segment.slots:
            return None
        positions = self._selection.positions
        factors = segment.factors
        bins, _, per_frame, mics = segment.spectra.shape
        cpsd = sample_covariances(segment.spectra[:, segment.slots].reshape(bins, -1, mics), per_frame)
        return Parameters(
            ratf=factors.ratf[None].copy(),
            source_psd=np.moveaxis(factors.source_powers, 2, 0),
            late_psd=factors.late_power,
            noise_psd=(factors.noise + np.einsum("fii->fi", segment.background).real)[None],
            unexplained=unexplained(cpsd - segment.background[:, None], factors, segment.coherence)[None],
            freqs=self._stft.freqs.copy(),
            times=segment.times[segment.slots],
            segment_of_frame=np.zeros(len(segment.slots), int),
            azimuths=self.tracker.azimuths.copy(),
            positions=np.full((mics, 3), np.nan) if positions is None else positions,
            channels=np.array(self._selection.channels),
            reference=segment.reference,
            rate=self._rate,
        )

    @property
    def _ready(self) -> bool:
        """Whether there is a talker to filter for. Until then the first output carries the reference microphone."""
        return bool(self.segment.active.any())

    def _filter(self, dry: np.ndarray, tail: np.ndarray, mics: list[int]) -> np.ndarray:
        segment = self.segment
        spectra = dry[:, None]
        level = mean_power(dry)[:, None] + tuning.LIVE_LEAST_LEVEL * self._level.mean(1, keepdims=True) + TINY_UNSCALED
        room = Room(segment.coherence, segment.background, mean_power(tail)[:, None])
        in_use = np.append(segment.active, True)
        after = refit_powers(spectra, segment.model, self._powers, level, room.late_cap(level), in_use=in_use)
        self._powers = tuning.LIVE_POWER_MEMORY * self._powers + (1 - tuning.LIVE_POWER_MEMORY) * after
        powers = self._powers.copy()
        powers[..., -1] += tuning.LIVE_LEAST_LATE * level
        images = extract(spectra, segment.model, powers, mics, self._settings.filter, self._settings.floor)
        return images[:, 0] * segment.active[:, None]

    def _learn(self, dry: np.ndarray, tail: np.ndarray) -> None:
        """Collect the frame, and do the most urgent piece of work."""
        self._frame.append((dry, tail, self._powers[:, 0]))
        if len(self._frame) == self.segment.spectra.shape[2]:
            self._finished = [np.stack(part, axis=1) for part in zip(*self._frame, strict=True)]
            self._frame = []
            level = self._level.mean(0)
            self.tracker.listen(self._finished[0][::2] / np.sqrt(level + tuning.LIVE_LEAST_LEVEL * level.max()))
        elif self._finished:
            self._add_frame(*self._finished)
            self._finished = None
        else:
            next(self._updates)()

    def _add_frame(self, spectra: np.ndarray, tail: np.ndarray, powers: np.ndarray) -> None:
        changed = self.tracker.update()
        self.segment.add(
            spectra, tail, powers.mean(1), self.tracker.speaker, self._hops * self._hop - tuning.LIVE_FRAME
        )
        level = self._level.mean(0)
        names = self._selection.channels
        if level[self.segment.reference] < tuning.LIVE_DEAD_REFERENCE * level.max():
            dead, self.segment.reference = self.segment.reference, int(level.argmax())
            new, old = name_channels(names[self.segment.reference]), name_channels(names[dead])
            warn(f"The reference is now {new}: {old} is dead.")
            changed = np.flatnonzero(~np.isnan(self.tracker.delays[:, 0])).tolist()
        for source in changed:
            self.segment.point(source, self.tracker.delays[source])

    def _renew(self, bins: slice) -> None:
        if self._predictor is not None:
            self._predictor.renew(bins)

    def _fit(self, bins: slice) -> None:
        if self._ready and len(self.segment.slots) >= tuning.LIVE_LEAST_FRAMES:
            self.segment.fit(bins, self._settings.objective, self._predictor is not None)
