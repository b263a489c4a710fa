"""The audio that the page holds: which parts of the recording, and their encoding. Its size is bounded."""

import io
import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain

import av
import numpy as np

from scfa.io.rttm import Span, joined

# Gives the (stop − start,) samples of one signal.
Signal = Callable[[int, int], np.ndarray]

# Seconds of audio, over all the tracks, up to which pauses are kept too. That is 4 MB at the highest bit rate.
WHOLE_SECONDS = 1000.0
# The most seconds of audio: 12 MB at the lowest bit rate, and enough for an hour's turns before and after.
MOST_SECONDS = 8000.0
# Seconds played on each side of a turn, so that its first and last sounds are whole.
MARGIN = 0.2
# Bits a second. At the highest, reverberation and noise sound as they are; at the lowest, speech is still wideband.
_HIGHEST_BIT_RATE, _LOWEST_BIT_RATE = 32_000, 12_000
# Bytes of audio past which the bit rate is lowered, so that the page of a short meeting can be sent by mail.
_USUAL_BYTES = 6_000_000
# A source without turns is played in so many excerpts of so many seconds, which is enough to tell what it is.
_EXCERPTS, _EXCERPT_SECONDS = 12, 5.0
# Seconds to which a shortened turn's length is rounded down.
_LENGTH_STEP = 0.5
# Samples that are encoded at once, which bounds the memory.
_BLOCK = 1 << 17
# Of libopus's 0 to 10. This one encodes minutes in a second, and is as near the waveform as 5 at these bit rates.
_COMPLEXITY = 2


@dataclass(frozen=True)
class Selection:
    """The spans that the page can play.

    Attributes:
        outputs: For each output, in order of time.
        longest: The seconds that are kept of a turn, from its start.
    """

    outputs: list[list[Span]]
    longest: float = math.inf

    @property
    def tracks(self) -> list[list[Span]]:
        """The microphone's spans, which cover those of all the outputs, and then each output's."""
        return [joined(chain(*self.outputs)), *self.outputs]

    @property
    def seconds(self) -> float:
        """The length of all the tracks together."""
        return sum(stop - start for start, stop in chain(*self.tracks))

    @property
    def bit_rate(self) -> int:
        """In bits a second."""
        return int(np.clip(8 * _USUAL_BYTES / self.seconds, _LOWEST_BIT_RATE, _HIGHEST_BIT_RATE))


def select_spans(turns: Sequence[Sequence[Span]], seconds: float) -> Selection:
    """Keep all of a short recording. Of a longer one keep each output's turns, or as much of each as fits."""
    whole = Selection([[(0.0, seconds)]] * len(turns))
    if whole.seconds <= WHOLE_SECONDS:
        return whole
    starts = np.linspace(0, max(seconds - _EXCERPT_SECONDS, 0), _EXCERPTS).tolist()
    wanted = [own or [(start, start + _EXCERPT_SECONDS) for start in starts] for own in turns]

    def shortened(longest: float) -> Selection:
        def kept(start: float, stop: float) -> Span:
            return max(start - MARGIN, 0), min(min(stop, start + longest) + MARGIN, seconds)

        return Selection([joined(kept(*span) for span in own) for own in wanted], longest)

    if (every_turn := shortened(math.inf)).seconds <= MOST_SECONDS:
        return every_turn
    steps = range(1, math.ceil(seconds / _LENGTH_STEP))
    fitting = bisect_right(steps, MOST_SECONDS, key=lambda count: shortened(count * _LENGTH_STEP).seconds)
    return shortened(max(fitting, 1) * _LENGTH_STEP)


def encode(signal: Signal, spans: Sequence[Span], rate: int, gain: float, bit_rate: int) -> bytes:
    """Put the spans of a signal end to end, as Ogg Opus. The same samples give the same bytes."""
    content = io.BytesIO()
    options = {"vbr": "constrained", "compression_level": str(_COMPLEXITY), "frame_duration": "60"}
    with av.open(content, "w", format="ogg", options={"fflags": "+bitexact"}) as container:
        stream = container.add_stream("libopus", 16000 if rate <= 16000 else 48000, options, layout="mono")
        stream.bit_rate = bit_rate
        elapsed, written = 0.0, 0
        for start, stop in spans:
            # Counted from the track's start, so that rounding to samples does not add up over the spans.
            elapsed += stop - start
            first, count = round(start * rate), round(elapsed * rate) - written
            written += count
            for at in range(first, first + count, _BLOCK):
                size = min(_BLOCK, first + count - at)
                samples = (gain * signal(at, at + size)).astype(np.float32)
                frame = av.AudioFrame.from_ndarray(np.pad(samples, (0, size - len(samples)))[None], "flt", "mono")
                frame.sample_rate = rate
                container.mux(stream.encode(frame))
        container.mux(stream.encode(None))
    return content.getvalue()
