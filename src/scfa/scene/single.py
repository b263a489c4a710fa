"""Find when there is speech in one channel alone, such as a laptop's microphone or what it played."""

from dataclasses import replace

import numpy as np

from scfa.errors import collect_warnings
from scfa.recording.channels import Selection
from scfa.recording.recording import Recording
from scfa.recording.resampling import Samples
from scfa.scene import tuning
from scfa.scene.count import count_sources
from scfa.scene.people.counting import count_people
from scfa.scene.people.tuning import SURE_COUNT
from scfa.scene.scene import Scene, find_scene
from scfa.scene.sources import Sources
from scfa.scene.voices.model import VoiceModel

_NOISE_SAMPLES = 1 << 17  # After so many the noise repeats, which is far beyond any filter's reach.


class AsPair:
    """The sum of some channels as an `AudioSource` of two microphones, each with a faint noise of its own.

    The speech detector needs an array. To the detector, this pair is an anechoic room in which all sound comes from
    broadside.
    """

    channels = 2

    def __init__(self, samples: Samples) -> None:
        self._samples, self.rate, self.length = samples, samples.rate, samples.length
        spans = [(start, min(start + self.rate, self.length)) for start in range(0, self.length, self.rate)]
        powers = np.array([samples.read(*span).sum(0).var() for span in spans])
        # Weighting each second by its power leaves the pauses out, however long they are.
        level = np.sqrt(np.average(powers, weights=powers)) if powers.any() else 0.0
        self._noise = tuning.PAIR_NOISE * level * np.random.default_rng(0).standard_normal((2, _NOISE_SAMPLES))

    def read(self, start: int, stop: int) -> np.ndarray:
        """Return (2, stop − start) samples."""
        return self._samples.read(start, stop).sum(0) + self._noise.take(np.arange(start, stop), axis=1, mode="wrap")


def single_source(
    samples: Samples, voices: VoiceModel | None = None, talkers: int | None = None
) -> tuple[Scene, Sources]:
    """Return the one source that holds all of a channel. It is speech if anyone speaks, or if `talkers` is 1."""
    # The pair is an internal device, so warnings about its channels and directions would only confuse the user.
    with collect_warnings():
        scene = find_scene(Recording(AsPair(samples), Selection([0, 1], None, 0)), voices=voices)
        found = count_sources(scene, sources=1, talkers=talkers)
    if voices and scene.evidence:
        probabilities = count_people(scene.evidence[0]).probabilities
        if probabilities[2:].sum() > 1 - SURE_COUNT:
            # Several people may share the source, so it must not get the name of one of them.
            found = replace(found, embeddings=[None])
    return scene, found
