"""Sound in the containers and encodings that PyAV and libsndfile can write."""

import io
from fractions import Fraction

import av
import numpy as np
import soundfile

RATE, LENGTH = 48000, 24000
FRAME = 1024
LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 4: "quad", 5: "5.0", 6: "5.1", 7: "6.1", 8: "7.1"}


def tones(channels, first=0, length=LENGTH):
    """Each channel has its own pitch, low enough for a surround layout's bass channel."""
    pitches = 40 + 10 * np.arange(first, first + channels)
    return np.rint(6000 * np.sin(2 * np.pi * np.outer(pitches, np.arange(length)) / RATE)) / 32768


def which_tones(audio):
    return np.rint((np.abs(np.fft.rfft(audio, RATE)).argmax(1) - 40) / 10).tolist()


def encode(
    kind, codec, *tracks, rates=(RATE, RATE), starts=(0, 0), video=False, options=None, quality=None, retime=None
):
    """`retime` takes a packet's time in seconds, and gives the time to stamp it with, or None to leave it out."""
    with av.open(file := io.BytesIO(), "w", format=kind, options=options) as container:
        picture = container.add_stream("mpeg4", 10, width=16, height=16) if video else None
        streams = [
            container.add_stream(codec, rate, options=quality, layout=LAYOUTS[len(track)])
            for track, rate in zip(tracks, rates, strict=False)
        ]
        if picture:
            container.mux(picture.encode(av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), "u1"))) + picture.encode())
        for stream, track, rate, start in zip(streams, tracks, rates, starts, strict=False):
            packets = []
            for first in range(0, track.shape[1], FRAME):
                packed = np.rint(32768 * track[:, first : first + FRAME].T).astype("i2").reshape(1, -1)
                frame = av.AudioFrame.from_ndarray(packed, "s16", LAYOUTS[len(track)])
                frame.sample_rate, frame.pts, frame.time_base = rate, start + first, Fraction(1, rate)
                packets += stream.encode(frame)
            for packet in packets + stream.encode():
                if retime and packet.size:
                    if (time := retime(float(packet.pts * packet.time_base))) is None:
                        continue
                    packet.pts = packet.dts = round(time / float(packet.time_base))
                container.mux(packet)
    return file.getvalue()


def with_libsndfile(samples, kind, subtype=None, rate=RATE):
    soundfile.write(file := io.BytesIO(), samples.T, rate, subtype, format=kind)
    return file.getvalue()
