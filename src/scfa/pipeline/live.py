"""Run a recording through the causal separator, as if it were live, and take the latency out again."""

from collections.abc import Iterator

import numpy as np

from scfa import progress
from scfa.pipeline.causal import DEFAULT_LATENCY, SUBFRAME, CausalSeparator
from scfa.pipeline.channels import Selection
from scfa.pipeline.pieces import Separation
from scfa.spectra.sliding import SlidingStft

_HOPS_PER_BLOCK = 128


class LiveSeparation(Separation):
    """A `Separation` in which each output sample depends on no more of the future than a `Stream` allows."""

    def _blocks(self) -> Iterator[np.ndarray]:
        plan, recording = self._plan, self._plan.recording
        stft = SlidingStft(recording.rate, SUBFRAME, DEFAULT_LATENCY)
        selection = Selection(recording.channels, plan.positions, recording.reference)
        all_mics, signs = len(plan.image_mics) > 1, recording.signs[:, None]
        separator = CausalSeparator(stft, recording.rate, selection, plan.sources, plan.settings, all_mics=all_mics)
        late, size = stft.latency - stft.hop, _HOPS_PER_BLOCK * stft.hop
        for start in range(0, recording.length + late, size):
            progress.advance("Separating", start / (recording.length + late))
            audio = recording.read_unchanged(start, start + size) * signs
            parts = (audio[:, at : at + stft.hop] for at in range(0, size, stft.hop))
            hops = [separator.step(separator.padded(part, stft.hop)) for part in parts]
            images = np.concatenate(hops, axis=2)[..., max(late - start, 0) : recording.length + late - start]
            azimuths = separator.tracker.azimuths
            yield self._mix(images * signs[plan.image_mics], azimuths, np.arange(plan.sources))
