"""Simulate talkers in noisy places, with what real noise has and a loudspeaker in a shoebox room lacks.

The level and the colour of the noise drift, several weak sources come and go, each microphone has its own colour,
rumble and rattle, the talker may be close and moves within a second, and the clip may last only a few seconds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from training.meetings import Speaker, add_phrase, early_part, looped
from training.rooms import RATE, Array, Room, draw_array, horizontal
from training.sounds import Library, coloured, synthetic_voice

POSE = 0.5  # seconds between the poses of a talker's head
ARRAYS = {"circle": 0.35, "line": 0.2, "pair": 0.25, "head": 0.08, "devices": 0.07, "coincident": 0.05}


@dataclass(frozen=True)
class Place:
    """A recording and its truth.

    Attributes:
        mixture: (mics, samples).
        positions: (mics, 3), or None where a user would not know them.
        targets: (talkers, samples): each one's direct sound and first 50 ms, at the first microphone.
        snr_db: Of the speech against the noise at that microphone, from 200 Hz up.
    """

    mixture: np.ndarray
    positions: np.ndarray | None
    targets: np.ndarray
    snr_db: float


def simulate_place(library: Library, random: np.random.Generator, *, talkers: int = 1, is_real: bool = True) -> Place:
    """Draw a recording at 16 kHz. Unless it `is_real`, the noise is steady and all the microphones are alike."""
    samples = round(np.exp(random.uniform(np.log(2.0 * talkers), np.log(20))) * RATE)
    size = random.uniform([3.2, 2.6, 2.2], [10, 7, 3.6])
    room = Room(size, np.exp(random.uniform(np.log(0.12), np.log(0.9))), random)
    centre = np.r_[size[:2] * random.uniform(0.35, 0.65, 2), random.uniform(0.8, 1.2)]
    kind = str(random.choice(list(ARRAYS), p=list(ARRAYS.values())))
    mics = int(random.choice([8, 12, 16])) if kind == "line" and random.random() < 0.25 else None
    array = draw_array(kind, mics, centre, np.zeros((0, 3)), random)

    def somewhere(nearest: float, furthest: float) -> np.ndarray:
        offset = np.exp(random.uniform(np.log(nearest), np.log(furthest))) * horizontal(random.uniform(0, 2 * np.pi))
        return np.clip(centre + offset + [0, 0, random.uniform(0.15, 0.5)], 0.25, size - 0.25)

    speech, targets = np.zeros((len(array.positions), samples), np.float32), np.zeros((talkers, samples), np.float32)
    overlap, is_synthetic = random.random(), library.is_varied and random.random() < 0.15

    def draw_voice() -> np.ndarray:
        if is_synthetic:
            return synthetic_voice(random)
        return library.voice(int(random.integers(len(library.voices))), random)

    for number in range(talkers):
        turn = slice(round((1 - overlap) * number * samples / talkers), None)
        span = np.arange(samples)[turn][: round(samples * (overlap + (1 - overlap) / talkers))]
        speaker = Speaker(draw_voice(), 2.0 * library.is_varied, random)
        _add_talker(speech, targets[number], span, room, array, somewhere(0.3, 2.5), speaker, random)
    late = [room.response(array, somewhere(1.5, 5), late_only=True) for _ in range(min(len(speech), 8) + 3)]
    direct = [room.response(array, somewhere(0.6, 4)) for _ in range(random.poisson(1.2))]
    crowd = [draw_voice() for _ in range(2 * len(late))] if random.random() < 0.3 else []
    noise = _noise(late, direct, crowd, samples, library, random, is_real)
    snr_db = random.uniform(-7, 12) if random.random() < 0.8 else random.uniform(12, 40)
    mixture = speech + noise * (_level(speech[0]) / _level(noise[0]) * 10 ** (-snr_db / 20))
    if is_real:
        mixture[1:] = [coloured(channel, 1.0, random) * 10 ** (random.normal(0, 1.5) / 20) for channel in mixture[1:]]
    scale = 0.5 / abs(mixture).max()
    has_geometry = kind in ("circle", "line", "pair") and random.random() < 0.6
    positions = array.positions - centre if has_geometry else None
    return Place((scale * mixture).astype(np.float32), positions, scale * targets, snr_db)


def _level(samples: np.ndarray) -> float:
    return signal.sosfilt(signal.butter(4, 200, "high", fs=RATE, output="sos"), samples).std() + 1e-12


def _add_talker(
    speech: np.ndarray,
    target: np.ndarray,
    turn: np.ndarray,
    room: Room,
    array: Array,
    place: np.ndarray,
    speaker: Speaker,
    random: np.random.Generator,
) -> None:
    """Add a talker within some samples to the (mics, samples) speech, and their early sound to the target."""
    lead, trail = np.minimum(random.exponential(0.5, 2), 0.2 * len(turn) / RATE)
    phrase = speaker.say(len(turn) / RATE - lead - trail).astype(np.float32)
    poses = int(len(phrase) / RATE / POSE) + 2 if random.random() < 0.6 else 1
    sway = random.choice([0.004, 0.01, 0.025]) * random.normal(size=(poses, 3)).cumsum(0)
    stride = (random.random() < 0.12) * random.uniform(0.03, 0.15) * horizontal(random.uniform(0, 2 * np.pi))
    path = np.clip(place + sway + np.outer(np.arange(poses), stride), 0.2, room.size - 0.2)
    facing = np.arctan2(*(array.positions.mean(0) - place)[1::-1]) + random.uniform(-0.8, 0.8)
    directivity = random.uniform(0.1, 0.45)
    responses = [room.response(array, pose, facing, directivity) for pose in path]
    gain = 10 ** (random.normal(0, 3) / 20) / np.linalg.norm(responses[0][0])
    start, step = turn[0] + round(lead * RATE), round(POSE * RATE) if poses > 1 else len(phrase)
    add_phrase(speech, gain * phrase, start, step, responses)
    add_phrase(target[None], gain * phrase, start, step, [early_part(response) for response in responses])


def _noise(
    late: list[np.ndarray],
    direct: list[np.ndarray],
    crowd: list[np.ndarray],
    samples: int,
    library: Library,
    random: np.random.Generator,
    is_real: bool,
) -> np.ndarray:
    """Return (mics, samples) of diffuse noise through the `late` responses, and of a source for each `direct` one.

    The diffuse noise is the babble of the `crowd`'s voices, if there are any.
    """
    loop = max(samples, 8 * RATE)
    if crowd:
        drys = [np.resize(np.roll(voice, random.integers(len(voice))), loop) for voice in crowd]
        drys = [first + second for first, second in zip(drys[::2], drys[1::2], strict=True)]
    else:
        sound = library.sound("steady", loop, random)
        drys = [np.roll(sound, k * loop // len(late)) for k in range(len(late))]
    swing = random.uniform(0, 4) * is_real
    noise = _drifting(looped(drys, late)[:, :samples], swing, random)
    # In some places, such as a living room with a loudspeaker, there is hardly any diffuse noise.
    noise *= 0.1 if random.random() < 0.2 else 1
    for response in direct:
        kind = str(random.choice(["steady", "music", "events"] if is_real else ["steady"]))
        image = looped([library.sound(kind, loop, random)], [response])[:, :samples]
        noise += _drifting(image, swing, random) * 10 ** (random.uniform(-12, 12) / 20)
    noise /= noise.std()
    if is_real and random.random() < 0.6:
        noise = np.array([coloured(channel, 2.5, random) for channel in noise]) + _vibration(noise, library, random)
    return noise + 10 ** (-random.uniform(15, 45) / 20) * random.standard_normal(noise.shape, np.float32)


def _drifting(noise: np.ndarray, decibels: float, random: np.random.Generator) -> np.ndarray:
    """Let the levels below and above 1 kHz each wander, with this standard deviation."""
    low = signal.lfilter(*signal.butter(1, 1000, fs=RATE), noise).astype(np.float32)
    knots = 2 + round(noise.shape[1] / RATE / random.uniform(0.3, 2))
    levels = decibels * (0.8 * random.normal(size=knots) + 0.6 * random.normal(size=(2, knots)))
    gains = [np.interp(np.linspace(0, knots - 1, noise.shape[1]), np.arange(knots), 10 ** (own / 20)) for own in levels]
    return (gains[0] * low + gains[1] * (noise - low)).astype(np.float32)


def _vibration(noise: np.ndarray, library: Library, random: np.random.Generator) -> np.ndarray:
    """Return the rumble and the rattle that reach each microphone through its housing, and so from no direction."""
    mics, samples = noise.shape
    rumble = random.normal(size=(mics, samples)) * random.uniform(0.1, 1) + random.normal(size=samples)
    rumble = signal.lfilter(*signal.butter(2, np.exp(random.uniform(np.log(30), np.log(250))), fs=RATE), rumble)
    rumble = _drifting(rumble / rumble.std(), 3, random) * 10 ** (random.uniform(-10, 15) / 20)
    paths = random.normal(size=(mics, 200)) * np.exp(-np.arange(200) / random.uniform(5, 50))
    rattle = looped([library.sound("events", samples, random)], [paths]) * 10 ** (random.uniform(-30, -5) / 20)
    return (rumble + rattle) * 10 ** (random.normal(0, 3, (mics, 1)) / 20)
