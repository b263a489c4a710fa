"""How well the echo of a call is cancelled, in files and live, beside SpeexDSP's canceller.

It needs the library libspeexdsp, as from Debian's libspeexdsp1.
"""

import argparse
import ctypes.util
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pystoi import stoi
from scipy import signal

import scfa
from training.meetings import early_part, looped
from training.rooms import RATE, Room, draw_array, horizontal
from training.sounds import Library, read_library

SECONDS = 24
# The seconds in which the far end and the local talker speak, and those that are scored. A stream gets 5 s to learn.
FAR, NEAR = [(0, 8), (12, 24)], [(8.5, 18)]
FAR_ALONE, BOTH = [(5, 8), (19, 24)], [(12, 18)]
SPEEX_FRAME, SPEEX_TAIL = 256, 4096  # samples


@dataclass(frozen=True)
class Call:
    """What varies. The echo is 10 dB above the local talker, and diffuse noise is 30 dB below them.

    Attributes:
        mics: On a circle.
        lag: Seconds by which the loudspeaker follows the played channel.
        ppm: By which its clock is slow.
        distorts: Whether it saturates, and more so on one side, which leaves about 10 % of distortion.
        volume_db: A step of the volume, at 15 s.
        loudspeakers: Each has a played channel. With two, the far end is a pair of microphones in a room.
    """

    mics: int = 4
    lag: float = 0.04
    ppm: float = 0.0
    distorts: bool = True
    volume_db: float = 0.0
    loudspeakers: int = 1


CALLS = {
    "Four microphones": Call(),
    "No distortion": Call(distorts=False),
    "A lag of 0.5 s": Call(lag=0.5),
    "Clocks 200 ppm apart": Call(ppm=200),
    "6 dB louder from the middle": Call(volume_db=6),
    "Stereo": Call(loudspeakers=2),
    "Two microphones": Call(mics=2),
    "One microphone": Call(mics=1),
}


def during(spans: list[tuple[float, float]]) -> np.ndarray:
    """Mark the samples of some spans."""
    times = np.arange(SECONDS * RATE) / RATE
    return np.any([(times >= start) & (times < stop) for start, stop in spans], 0)


def simulate_call(call: Call, library: Library, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Return the microphones and then the played channels, the local talker's early sound, and the positions."""
    random, samples = np.random.default_rng([seed, 3]), SECONDS * RATE
    size = random.uniform([3.5, 3, 2.4], [7, 6, 3.2])
    room, centre = Room(size, random.uniform(0.25, 0.6), random), np.r_[size[:2] * random.uniform(0.4, 0.6, 2), 0.8]
    array = draw_array("circle", max(call.mics, 2), centre, np.zeros((0, 3)), random)

    def response(least: float, most: float, height: float) -> np.ndarray:
        offset = random.uniform(least, most) * horizontal(random.uniform(0, 2 * np.pi))
        return room.response(array, centre + offset + [0, 0, height])

    def convolved(dry: np.ndarray, responses: np.ndarray) -> np.ndarray:
        return signal.oaconvolve(dry[None], responses, axes=1)[:, :samples]

    far, near = (np.resize(library.voices[k], samples) for k in random.choice(len(library.voices), 2, replace=False))
    far, near = (
        signal.oaconvolve(during(spans), np.hanning(321) / 160, "same") * dry
        for spans, dry in ((FAR, far), (NEAR, near))
    )
    seat, far_room = response(0.6, 1.4, 0.4), response(0.5, 1, 0.4)
    played = far[None] if call.loudspeakers == 1 else convolved(far, far_room[:2])
    played = played / np.quantile(abs(played), 0.999)
    sound = played * np.where(during([(15, SECONDS)]), 10 ** (call.volume_db / 20), 1)
    if call.distorts:
        sound = np.tanh(1.3 * sound + 0.2 * sound**2)
    sound = np.pad(
        signal.resample(sound, round(samples * (1 + call.ppm * 1e-6)), axis=1), ((0, 0), (round(call.lag * RATE), 0))
    )
    bass_cut = signal.butter(2, 200, "high", fs=RATE)
    echo = sum(convolved(signal.lfilter(*bass_cut, own), response(0.2, 0.6, 0)) for own in sound)
    talker = convolved(near, seat)
    level = talker[0, during(NEAR)].std()
    tails = [room.response(array, random.uniform(0.3, size - 0.3), late_only=True) for _ in range(6)]
    noise = looped([signal.lfilter([1], [1, -0.9], random.normal(size=samples)) for _ in tails], tails)
    noise += 0.1 * random.normal(size=noise.shape)
    mixture = talker / level + 10**0.5 * echo / echo[0, during(FAR)].std() + 10**-1.5 * noise
    positions = array.positions - centre if call.mics > 1 else None
    return (
        np.vstack([0.02 * mixture[: call.mics], 0.3 * played]),
        0.02 * convolved(near, early_part(seat))[0] / level,
        positions,
    )


def speex(mics: np.ndarray, played: np.ndarray, *, suppresses: bool) -> np.ndarray:
    """Return the microphones after SpeexDSP's canceller, and perhaps its suppressor of what is left."""
    dsp, pointer = ctypes.CDLL(ctypes.util.find_library("speexdsp")), ctypes.c_void_p
    dsp.speex_echo_state_init_mc.restype = dsp.speex_preprocess_state_init.restype = pointer
    sent = np.ascontiguousarray(np.rint(32767 * played.clip(-1, 1)).T, np.int16)
    outputs = np.zeros(mics.shape, np.int16)
    for recorded, output in zip(np.rint(32767 * mics.clip(-1, 1)).astype(np.int16, "C"), outputs, strict=True):
        state = pointer(dsp.speex_echo_state_init_mc(SPEEX_FRAME, SPEEX_TAIL, 1, len(played)))
        suppressor = pointer(dsp.speex_preprocess_state_init(SPEEX_FRAME, RATE))
        # These requests set the rate, and tie the suppressor to the canceller.
        dsp.speex_echo_ctl(state, 24, ctypes.byref(ctypes.c_int(RATE)))
        dsp.speex_preprocess_ctl(suppressor, 24, state)
        for start in range(0, len(recorded), SPEEX_FRAME):
            frames = [pointer(part[start:].ctypes.data) for part in (recorded, sent, output)]
            dsp.speex_echo_cancellation(state, *frames)
            if suppresses:
                dsp.speex_preprocess_run(suppressor, frames[2])
        dsp.speex_preprocess_state_destroy(suppressor)
        dsp.speex_echo_state_destroy(state)
    return np.roll(outputs, -SPEEX_FRAME * suppresses, 1) / 32767


def scores(output: np.ndarray, microphone: np.ndarray, target: np.ndarray) -> tuple[float, float]:
    """Return the dB that are removed while the far end talks alone, and the ESTOI while both talk."""
    alone, both = during(FAR_ALONE), during(BOTH)
    removed = 10 * np.log10(microphone[alone].var() / (output[alone].var() + 1e-6 * microphone[alone].var()))
    return removed, stoi(target[both], output[both], RATE, extended=True)


def measure(call: Call, library: Library, seed: int) -> list[tuple[float, float]]:
    """Return the scores of the microphone, of the peer at its best, of a file and of a stream."""
    audio, target, positions = simulate_call(call, library, seed)
    options = {"mics": positions, "playback": list(range(call.mics, len(audio)))}
    # The peer is told the lag, for which it has no search.
    in_step = np.roll(audio[call.mics :], round((call.lag - 0.005) * RATE), 1)
    cancelled = [speex(audio[: call.mics], in_step, suppresses=suppresses) for suppresses in (False, True)]
    peers = [scfa.enhance(mics, RATE, mics=positions) if call.mics > 1 else mics[0] for mics in cancelled]
    stream = scfa.Stream.enhancing(RATE, **options)
    live = np.hstack([stream.process(audio), stream.flush()])[0, stream.latency :]
    microphone, *peer, in_file, live = (
        scores(output, audio[0], target) for output in (audio[0], *peers, scfa.enhance(audio, RATE, **options), live)
    )
    return [microphone, np.max(peer, 0), in_file, live]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of dry voices and sounds")
    parser.add_argument("--rooms", type=int, default=3, help="for each kind of call")
    args = parser.parse_args()
    warnings.simplefilter("ignore", scfa.InputWarning)
    library = read_library(args.data, left_out=True)
    print("| Call | Microphone | SpeexDSP, then `enhance` | `enhance --playback` | `stream --enhance --playback` |")
    for number, (name, call) in enumerate(CALLS.items()):
        means = np.mean([measure(call, library, 100 * number + room) for room in range(args.rooms)], 0)
        cells = [f"{means[0, 1]:.3f}", *(f"{removed:.1f} dB, {estoi:.3f}" for removed, estoi in means[1:])]
        print("|", " | ".join([name, *cells]), "|", flush=True)


if __name__ == "__main__":
    main()
