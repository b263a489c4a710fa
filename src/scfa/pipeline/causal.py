"""The default method, one hop at a time: online WPE, a sliding SCFA fit and a Wiener filter."""

from collections.abc import Callable
from functools import cache, partial
from itertools import cycle, pairwise

import numpy as np

from scfa.errors import name_channels, warn
from scfa.filters.prediction import OnlinePredictor
from scfa.filters.wiener import extract, refit_powers
from scfa.model.coherence import diffuse_coherence, distance_matrix
from scfa.model.covariance import mean_diagonal
from scfa.pipeline.channels import Selection
from scfa.pipeline.room import Room
from scfa.pipeline.settings import Settings
from scfa.pipeline.sliding_segment import SlidingSegment
from scfa.sources.tracker import Tracker
from scfa.spectra.sliding import SlidingStft
from scfa.spectra.stft import mean_power, power

DEFAULT_LATENCY = 0.064
SUBFRAME = 0.128
FRAME = 0.192
_MODEL_HOP = 0.032
_BINS_PER_TURN = 96
_MOST_TURNS = 16
_LEAST_FRAMES = 3
_POWER_MEMORY = 0.2
_LEVEL_MEMORY = 4.0  # seconds


@cache
def load_kernels() -> None:
    """Compile or load the kernels now, by running them on a scrap, so that no live block waits for that."""
    spectra = np.random.default_rng(0).normal(size=(2, 8, 2)) + 0j
    segment = SlidingSegment(np.arange(2.0), mics=2, sources=1, per_frame=8, reference=0, diffuse=None)
    segment.add(spectra, spectra, np.ones((2, 2)), 0, 0.0)
    segment.point(0, np.zeros(2))
    segment.fit(slice(0, 2), "ml", has_tail=True)
    extract(spectra, segment.model, np.ones((2, 8, 2)), [0])


class CausalSeparator:
    """Separates each hop at once. Each hop also does one small chore of the fit, so that no hop takes long.

    Attributes:
        segment: The frames and their fit.
        tracker: The talkers' directions.
    """

    def __init__(
        self,
        stft: SlidingStft,
        rate: float,
        selection: Selection,
        sources: int,
        settings: Settings,
        *,
        all_mics: bool = False,
    ) -> None:
        self._stft, self._settings, self._selection, self._all_mics = stft, settings, selection, all_mics
        freqs, mics, positions = stft.freqs, len(selection.channels), selection.positions
        self._hop = stft.hop / rate
        # With short hops, only every few of them enter the model or do a chore.
        self._stride = max(round(_MODEL_HOP / self._hop), 1)
        per_frame = round(FRAME / (self._hop * self._stride))
        diffuse = None if positions is None else diffuse_coherence(distance_matrix(positions), freqs)
        self.segment = SlidingSegment(freqs, mics, sources, per_frame, selection.reference, diffuse)
        self.tracker = Tracker(sources, mics, freqs[::2], positions, per_frame * self._stride * self._hop)

        chores: list[Callable[[], None]] = []
        turns = min(-(-len(freqs) // _BINS_PER_TURN), _MOST_TURNS)
        for start, stop in pairwise(np.linspace(0, len(freqs), turns + 1).astype(int)):
            # The fit takes longer for each bin than WPE does.
            parts = pairwise(np.linspace(start, stop, 4).astype(int))
            chores += [partial(self._renew, slice(start, stop)), *(partial(self._fit, slice(*ends)) for ends in parts)]
        self._chores = cycle([*chores, self.segment.align])
        backlog = 2 * (len(chores) + 1) * self._stride
        self._predictor = OnlinePredictor(len(freqs), mics, self._hop, backlog) if settings.predicts else None

        self._frame: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._finished: list[np.ndarray] | None = None
        self._unlearnt: tuple[np.ndarray, np.ndarray] | None = None
        self._hops = self._heard = 0
        self._offset, self._level = np.zeros((mics, 1)), np.zeros((len(freqs), mics))
        self._powers = np.zeros((len(freqs), 1, sources + 1))

    def step(self, samples: np.ndarray) -> np.ndarray:
        """Take (mics, hop) samples, and return (sources, mics or 1, hop) from `latency − hop` samples earlier."""
        self.catch_up()
        self._hops += 1
        mics = list(range(len(samples))) if self._all_mics else [self.segment.reference]
        images = np.zeros((len(self._level), len(self.segment.active), len(mics)), complex)
        if np.ptp(samples, axis=1).max() < 1e-30:
            # Digital silence teaches the model nothing.
            self._offset = self._offset if self._heard else samples[:, :1].copy()
            images[:, 0] = self._stft.analyse(np.zeros_like(samples))[:, mics] * (not self._ready)
        else:
            self._heard += 1
            weight = max(self._hop / _LEVEL_MEMORY, 1 / self._heard)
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
        """Do the last hop's chore while there is time to spare. Otherwise the next hop does it, to the same effect."""
        unlearnt, self._unlearnt = self._unlearnt, None
        if unlearnt:
            self._learn(*unlearnt)

    @property
    def _ready(self) -> bool:
        """Whether there is a talker to filter for. Until then the first output carries the reference microphone."""
        return bool(self.segment.active.any())

    def _filter(self, dry: np.ndarray, tail: np.ndarray, mics: list[int]) -> np.ndarray:
        segment, spectra = self.segment, dry[:, None]
        level = mean_power(dry)[:, None] + 1e-9 * self._level.mean(1, keepdims=True) + 1e-100
        room = Room(segment.coherence, segment.background, mean_power(tail)[:, None])
        in_use = np.append(segment.active, True) / mean_diagonal(segment.model.shapes[:, :-1])
        # The refit multiplies, so no PSD in use may start at zero.
        before = self._powers + (0.02 * level * in_use)[:, None]
        after = refit_powers(spectra, segment.model, before, room.late_cap(level))
        self._powers = _POWER_MEMORY * self._powers + (1 - _POWER_MEMORY) * after
        powers = self._powers.copy()
        powers[..., -1] += 1e-6 * level
        images = extract(spectra, segment.model, powers, mics, self._settings.filter, self._settings.floor)
        return images[:, 0] * segment.active[:, None]

    def _learn(self, dry: np.ndarray, tail: np.ndarray) -> None:
        """Collect the frame, and do the most urgent piece of work."""
        self._frame.append((dry, tail, self._powers[:, 0]))
        if len(self._frame) == self.segment.spectra.shape[2]:
            self._finished, self._frame = [np.stack(part, axis=1) for part in zip(*self._frame, strict=True)], []
            level = self._level.mean(0)
            self.tracker.listen(self._finished[0][::2] / np.sqrt(level + 1e-9 * level.max()))
        elif self._finished:
            self._slide(*self._finished)
            self._finished = None
        else:
            next(self._chores)()

    def _slide(self, spectra: np.ndarray, tail: np.ndarray, powers: np.ndarray) -> None:
        changed = self.tracker.update()
        self.segment.add(spectra, tail, powers.mean(1), self.tracker.speaker, self._hops * self._hop - FRAME)
        level, names = self._level.mean(0), self._selection.channels
        if level[self.segment.reference] < 1e-6 * level.max():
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
        if self._ready and len(self.segment.slots) >= _LEAST_FRAMES:
            self.segment.fit(bins, self._settings.objective, self._predictor is not None)
