"""Run a recording through the live separator, and take the latency out again."""

from collections.abc import Iterator

import numpy as np

from scfa import progress
from scfa.methods.interface import Separated
from scfa.methods.live import tuning
from scfa.methods.live.mixer import Job
from scfa.methods.live.separator import LiveSeparator
from scfa.methods.plan import Plan
from scfa.recording.channels import Selection
from scfa.spectra.live import LiveStft
from scfa.tuning import TURN


def separate(plan: Plan) -> Iterator[Separated]:
    """Separate the recording so that no sample depends on more of the future than a `Stream` allows."""
    recording = plan.recording
    stft = LiveStft(recording.rate, tuning.FILTER_SUBFRAME, tuning.LATENCY)
    selection = Selection(recording.channels, plan.scene.positions, recording.reference)
    all_mics = len(plan.image_mics) > 1
    # To enhance a file, the caller sums the sources that the plan chooses. So here they are separated as usual.
    job: Job = "dereverb" if plan.job == "dereverb" else "separate"
    separator = LiveSeparator(stft, recording.rate, selection, plan.sources, plan.settings, job=job, all_mics=all_mics)
    signs = recording.signs[:, None]
    # The output lags the input by this many samples. So as many more are read, and the first of the output dropped.
    delay = stft.latency - stft.hop
    # The outputs are matched to the plan's sources once for each block, so a block is no longer than a turn.
    size = round(TURN * recording.rate / stft.hop) * stft.hop
    for start in range(0, recording.length + delay, size):
        progress.advance("Separating", start / (recording.length + delay))
        audio = recording.read_unchanged(start, start + size) * signs
        hops, activity = [], []
        for at in range(0, size, stft.hop):
            hops.append(separator.step(separator.padded(audio[:, at : at + stft.hop], stft.hop)))
            activity.append(separator.activity)
        skipped = max(delay - start, 0)
        images = np.concatenate(hops, axis=2)[..., skipped : recording.length + delay - start]
        centres = np.arange(0, size, stft.hop) + stft.hop // 2 - skipped
        inside = (centres >= 0) & (centres < images.shape[2])
        yield Separated(
            images=images * signs[plan.image_mics],
            activity=np.transpose(activity)[:, inside],
            centres=centres[inside],
            azimuths=separator.steering.azimuths,
            sources=plan.found.nearest(separator.steering.delays),
            outputs=np.arange(plan.sources),
            start=max(start - delay, 0),
        )
