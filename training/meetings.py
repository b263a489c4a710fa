"""Simulate recordings: conversations, simultaneous talkers or nobody, on many kinds of array and among other sounds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import fft, ndimage, signal

from training.rooms import RATE, Array, Room, draw_array, horizontal
from training.sounds import Library, at_speed, coloured, synthetic_voice

FRAME = RATE // 100  # samples
SPEECH_RANGE = 28  # dB below a phrase's loud frames that still count as speech
LONGEST_PAUSE = 50  # frames of quiet that are part of a turn
NOISE_LOOP = 12 * RATE  # samples after which diffuse noise repeats
ARRAYS = {"circle": 0.4, "line": 0.08, "pair": 0.12, "head": 0.13, "coincident": 0.04, "devices": 0.1, "lapels": 0.13}


@dataclass(frozen=True)
class Setup:
    """What a recording is made of. The rest is drawn at random.

    Attributes:
        seconds: Its length.
        talkers: How many people speak.
        array: A key of `ARRAYS`, or "call" for a channel that holds each talker alone.
        mics: How many a circle or a line has, or None to draw that.
        at_once: Whether they all speak at once, and do not take turns.
        walkers: How many walk to and fro while they speak.
        movers: How many change seats halfway.
        guests: How many speak for `guest_seconds` in all.
        guest_seconds: That time.
        on_loudspeaker: How many, the last ones, speak through one loudspeaker.
        array_turns: Whether the array turns to and fro, as on a head.
        noises: The kind of each noise that comes from one place, as `Library.sound` has it.
        snr_db: Of the speech against the diffuse noise.
        is_processed: Whether the channels may be clipped, band-limited or under automatic gain.
    """

    seconds: float
    talkers: int
    array: str = "circle"
    mics: int | None = None
    at_once: bool = False
    walkers: int = 0
    movers: int = 0
    guests: int = 0
    guest_seconds: float = 6.0
    on_loudspeaker: int = 0
    array_turns: bool = False
    noises: tuple[str, ...] = ()
    snr_db: float = 22.0
    is_processed: bool = False


@dataclass
class Meeting:
    """A recording and its truth.

    Attributes:
        mixture: (mics, samples).
        positions: (mics, 3), or None for an array whose geometry a user would not know.
        images: (talkers + 1, samples): each talker at one microphone, and then all the noise.
        targets: (talkers, samples): each one's direct sound and first 50 ms at the first microphone, if asked for.
        turns: (talker, start, stop), in seconds.
    """

    mixture: np.ndarray
    positions: np.ndarray | None
    images: np.ndarray
    targets: np.ndarray | None
    turns: list[tuple[int, float, float]] = field(default_factory=list)


def draw_setup(random: np.random.Generator) -> Setup:
    """Draw a recording to fit weights on."""
    style = random.choice(["long", "turns", "at once", "one", "none"], p=[0.11, 0.32, 0.29, 0.19, 0.09])
    array = "call" if random.random() < 0.025 else str(random.choice(list(ARRAYS), p=list(ARRAYS.values())))
    most = 2 if array == "call" else 4 if array != "circle" else 10 if style == "long" else 6
    talkers = {"none": 0, "one": 1, "at once": random.choice([2, 2, 2, 3, 3, 4])}.get(
        style, random.integers(2, most + 1)
    )
    talkers = int(min(talkers, most))
    shortest, longest = {"long": (90, 240), "turns": (6, 70), "one": (2, 45)}.get(style, (3, 28))
    seconds = max(np.exp(random.uniform(np.log(shortest), np.log(longest))), 3.0 * talkers * (style == "turns"))
    noises = random.choice(["music", "steady", "events", "events"], random.poisson(1.3 if style == "none" else 0.8))
    is_apart = array in ("lapels", "call")
    return Setup(
        seconds=float(seconds),
        talkers=talkers,
        array=array,
        at_once=style == "at once",
        walkers=int(not is_apart and random.random() < {"at once": 0.1, "one": 0.55}.get(style, 0.3)),
        movers=int(not is_apart and seconds > 25 and random.random() < 0.15),
        guests=int(talkers > 1 and seconds > 15 and random.random() < 0.4),
        guest_seconds=random.uniform(2, 8),
        on_loudspeaker=2 * (talkers > 2 and style != "at once" and not is_apart and random.random() < 0.08),
        array_turns=array in ("head", "pair") and random.random() < 0.25,
        noises=tuple(map(str, noises)),
        snr_db=random.uniform(2, 40),
        is_processed=True,
    )


def draw_long_setup(random: np.random.Generator) -> Setup:
    """Draw a meeting of some minutes around a table, in which the clustering meets its rarer cases."""
    array = str(random.choice(["circle", "line", "pair", "head"], p=[0.8, 0.08, 0.06, 0.06]))
    talkers = int(random.integers(3, 12 if array == "circle" else 6))
    return Setup(
        seconds=random.uniform(100, 260),
        talkers=talkers,
        array=array,
        walkers=int(random.random() < 0.55),
        movers=int(random.random() < 0.25),
        guests=int(random.integers(1 + talkers // 3 + 1)),
        guest_seconds=random.uniform(4, 12),
        noises=tuple(map(str, random.choice(["steady", "events", "events", "events"], random.poisson(1.8)))),
        snr_db=random.uniform(12, 32),
        is_processed=random.random() < 0.3,
    )


def speech_spans(dry: np.ndarray) -> np.ndarray:
    """Return the (n, 2) seconds in which a dry phrase holds speech."""
    level = dry[: len(dry) // FRAME * FRAME].reshape(-1, FRAME).var(1)
    is_loud = np.pad(level > np.quantile(level, 0.95) * 10 ** (-SPEECH_RANGE / 10), LONGEST_PAUSE)
    edges = np.flatnonzero(np.diff(ndimage.binary_closing(is_loud, np.ones(LONGEST_PAUSE)), prepend=False))
    return (edges.reshape(-1, 2) - LONGEST_PAUSE) * FRAME / RATE


class Speaker:
    """Hands out one voice in phrases that are cut at its quietest moments."""

    def __init__(self, voice: np.ndarray, variation: float, random: np.random.Generator) -> None:
        self._voice, self._variation, self._random = np.tile(voice, 2 + 30 * RATE // len(voice)), variation, random
        self._period = len(voice) // FRAME
        self._levels = ndimage.uniform_filter1d(self._voice[: len(self._voice) // FRAME * FRAME] ** 2, 4 * FRAME)[
            ::FRAME
        ]
        self._at = self._cut(int(random.integers(self._period)), 30)

    def _cut(self, near: int, reach: int) -> int:
        first = max(near - reach, 0)
        return first + int(self._levels[first : near + reach].argmin())

    def say(self, seconds: float) -> np.ndarray:
        """Return the next phrase, of about this length. Its pace and colour vary, as a voice does between turns."""
        while True:
            start = self._at % self._period
            self._at = self._cut(start + round(100 * seconds), min(round(30 * seconds), 40))
            phrase = self._voice[FRAME * start : FRAME * self._at]
            if phrase.std() > 0.4:
                break
        if self._variation:
            phrase = at_speed(phrase, np.exp(self._random.normal(0, 0.04 * self._variation)))
            phrase = coloured(phrase, 1.5 * self._variation, self._random)
        return phrase * signal.windows.tukey(len(phrase), 2 * FRAME / len(phrase)).astype(np.float32)


def converse(
    setup: Setup, speakers: list[Speaker], random: np.random.Generator
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Yield (talker, start, phrase). The guests are the last talkers."""
    regulars = setup.talkers - setup.guests
    visits = sorted(
        (random.uniform(0.05, 0.75) * setup.seconds, talker, setup.guest_seconds / parts)
        for talker in range(regulars, setup.talkers)
        for parts in [1 + int(setup.guest_seconds // 4)]
        for _ in range(parts)
    )
    if setup.at_once or regulars <= 1:
        for talker in range(regulars):
            clock, pause = random.exponential(0.3), random.choice([0.02, 0.3]) * (1 if setup.at_once else 4)
            while clock < setup.seconds - 0.5:
                yield talker, clock, (phrase := speakers[talker].say(random.uniform(2, 9)))
                clock += len(phrase) / RATE + random.exponential(pause)
        yield from ((talker, start, speakers[talker].say(seconds)) for start, talker, seconds in visits)
        return
    shares, free = np.exp(random.normal(0, 0.7, regulars)), np.zeros(setup.talkers)
    usual, gap = min(random.uniform(1.5, 5), setup.seconds / (2 * regulars)), random.uniform(-0.6, 0.6)
    clock, talker, unheard = random.uniform(0, 1), -1, list(random.permutation(regulars))
    while clock < setup.seconds - 0.7:
        seconds = float(np.clip(random.lognormal(np.log(usual), 0.7), 0.6, 18))
        if visits and clock > visits[0][0]:
            _, talker, seconds = visits.pop(0)
        elif unheard and (setup.seconds < 60 or random.random() < 0.5):
            talker, seconds = unheard.pop(), float(np.clip(seconds, 1.5, 2 * usual))
        else:
            others = shares * (np.arange(regulars) != talker)
            talker = random.choice(regulars, p=others / others.sum())
        start, phrase = max(clock, free[talker]), speakers[talker].say(seconds)
        free[talker] = stop = start + len(phrase) / RATE
        yield int(talker), start, phrase
        listener = int(random.integers(regulars))
        if stop - start > 2.5 and free[listener] < start and random.random() < 0.5:
            murmur = random.uniform(0.35, 0.8) * speakers[listener].say(random.uniform(0.3, 0.8))
            yield listener, (at := random.uniform(start + 0.7, stop - 1)), murmur
            free[listener] = at + len(murmur) / RATE
        clock = max(start + 0.4, stop + (random.uniform(2, 9) if random.random() < 0.04 else random.normal(gap, 0.45)))


class Stage:
    """The room, the array, and where everyone is at each moment."""

    def __init__(self, setup: Setup, random: np.random.Generator) -> None:
        self._setup, self._random = setup, random
        size = random.uniform([4, 3.6, 2.5], [9.5, 7, 3.6])
        self.room = Room(
            size, random.uniform(0.15, 0.65) if random.random() < 0.85 else random.uniform(0.6, 1.3), random
        )
        self.centre = np.r_[size[:2] * random.uniform(0.4, 0.6, 2), random.uniform(0.75, 1.2)]
        count = max(setup.talkers, 2)
        # People sit at least this far apart in azimuth, but for a few who sit behind another.
        is_planar = setup.array in ("circle", "lapels", "devices")
        span = 2 * np.pi if is_planar or random.random() < 0.3 else np.pi
        least = min(np.radians(random.uniform(15, 40)), 0.8 * span / count)
        azimuths = np.cumsum(least + random.dirichlet(np.ones(count)) * (span - count * least)) - least / 2
        azimuths = random.permutation(azimuths + is_planar * random.uniform(0, span))
        self.seats = np.array([self.place(azimuth) for azimuth in azimuths])
        if not setup.at_once and setup.array != "lapels" and random.random() < 0.08:
            self.seats[1] = self.place(azimuths[0], 2.2)
            self.seats[0] = self.place(azimuths[0], random.uniform(0.5, 1.1))
        if setup.on_loudspeaker:
            self.seats[-setup.on_loudspeaker :] = self.seats[-setup.on_loudspeaker]
        turn = random.choice([-1, 1]) * random.uniform(0.6, 2.4)
        self._far_end = self.place(azimuths[0] + turn, random.uniform(1.2, 2.8)) + np.array([0, 0, 0.3])
        if setup.walkers:
            self.seats[0] = self.place(azimuths[0], random.uniform(1.2, 2.8)) + np.array([0, 0, 0.3])
        self._pace = random.uniform(0.15, 0.9) / np.linalg.norm(self._far_end - self.seats[0])
        # Some walkers stand for a while at each end of their path.
        self._overshoot = random.choice([1, random.uniform(1, 3)])
        self._new_seat = self.place(random.uniform(0, span))
        self._moves_at = random.uniform(0.3, 0.7) * setup.seconds
        self._fidget = random.choice([0, 0.03, 0.06, 0.06, 0.1]) * (0.2 if setup.array == "lapels" else 1)
        self._is_restless = self._fidget > 0 and random.random() < 0.4
        self._directivity = random.uniform(0.1, 0.45)
        self._swing = setup.array_turns * random.uniform(0.1, 0.6), random.uniform(0.3, 1.5)
        self.array: Array = draw_array(
            setup.array.replace("call", "lapels"), setup.mics, self.centre, self.seats, random
        )

    def place(self, azimuth: float, distance: float | None = None) -> np.ndarray:
        """Return a place at an azimuth from the array, a little above it and within the room."""
        offset = horizontal(azimuth) * (distance or self._random.uniform(0.55, 2.7))
        room = np.where(offset > 0, self.room.size - self.centre, self.centre) - 0.35
        return self.centre + offset / max((abs(offset) / room).max(), 1) + [0, 0, self._random.uniform(0.1, 0.55)]

    def responses(self, talker: int, start: float, seconds: float) -> tuple[int, list[np.ndarray]]:
        """Return the samples between the poses of one phrase, and the response of each pose."""
        setup, random = self._setup, self._random
        if setup.array == "call":
            return round(seconds * RATE) + 1, [np.outer(np.arange(2) == talker, [1.0, 0.0])]
        walks = talker < setup.walkers
        is_person = talker < setup.talkers - setup.on_loudspeaker
        step = 0.2 if walks else 0.3 if setup.array_turns else 0.8 if self._is_restless and is_person else np.inf
        has_moved = setup.movers and talker == min(1, setup.talkers - 1) and start > self._moves_at
        seat = self._new_seat if has_moved and is_person else self.seats[talker]
        pose, responses = random.uniform(-1, 1, 4) * is_person * (self._fidget > 0), []
        for time in start + np.arange(0, seconds + step, step) if step < np.inf else [start]:
            place = seat + self._fidget * pose[:3] * (not walks)
            if walks:
                phase = abs((self._pace * time / self._overshoot + 1) % 2 - 1)
                place = place + (self._far_end - seat) * np.clip(0.5 + self._overshoot * (phase - 0.5), 0, 1)
            facing = np.arctan2(*(self.centre - place)[1::-1]) + 0.9 * pose[3]
            array = self.array.turned(self._swing[0] * np.sin(self._swing[1] * time))
            responses.append(self.room.response(array, place, facing, self._directivity))
            pose = (pose + random.normal(0, 0.3 * min(step, 1), 4) * is_person).clip(-1.2, 1.2)
        return round(min(step, seconds + 1) * RATE), responses


def add_phrase(canvas: np.ndarray, dry: np.ndarray, start: int, step: int, responses: list[np.ndarray]) -> None:
    """Convolve a phrase into (channels, samples), fading from each response to the next."""
    for number, response in enumerate(responses):
        first = max((number - 1) * step, 0)
        part = dry[first : (number + 1) * step]
        if len(responses) > 1:
            part = part * (1 - abs(np.arange(first, first + len(part), dtype=np.float32) / step - number))
        if len(part) and (space := canvas[:, start + first :]).size:
            wet = signal.oaconvolve(part[None], response.astype(np.float32), axes=1)[:, : space.shape[1]]
            space[:, : wet.shape[1]] += wet


def early_part(response: np.ndarray) -> np.ndarray:
    """Return the direct sound and the next 50 ms of a response, at the first microphone."""
    return response[:1, : np.argmax(abs(response[0]) >= abs(response[0]).max() / 2) + RATE // 20]


def looped(drys: list[np.ndarray], responses: list[np.ndarray]) -> np.ndarray:
    """Return the (mics, samples) sum of some sounds that repeat, at unit power."""
    size = len(drys[0])
    spectra = (fft.rfft(dry) * fft.rfft(response, size) for dry, response in zip(drys, responses, strict=True))
    wet = fft.irfft(sum(spectra), size).astype(np.float32)
    return wet / (wet.std() + 1e-12)


def _noises(
    setup: Setup, stage: Stage, library: Library, random: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each noise's (mics, n) loop and its gain in each frame, against speech of unit power."""
    frames = round(setup.seconds * 100) + 2
    places = [stage.place(random.uniform(0, 2 * np.pi), 4.0) for _ in range(len(stage.array.positions) + 3)]
    tails = [stage.room.response(stage.array, place, late_only=True) for place in places]
    if random.random() < 0.2:
        voices = [library.voices[k] for k in random.integers(len(library.voices), size=2 * len(tails))]
        drys = [np.resize(np.roll(voice, random.integers(len(voice))), NOISE_LOOP) for voice in voices]
        drys = [first + second for first, second in zip(drys[::2], drys[1::2], strict=True)]
    else:
        sound = library.sound("steady", NOISE_LOOP, random)
        drys = [np.roll(sound, k * NOISE_LOOP // len(tails)) for k in range(len(tails))]
    yield looped(drys, tails), np.full(frames, 10 ** (-setup.snr_db / 20))
    for kind in setup.noises:
        place = stage.place(random.uniform(0, 2 * np.pi)) - [0, 0, 0.25]
        if kind == "events" and random.random() < 0.3:
            place = random.choice(stage.seats)
        loop = library.sound(kind, min(round(setup.seconds * RATE), 40 * RATE), random)
        is_on = np.ones(frames)
        if setup.talkers and kind == "events" and random.random() < 0.7:
            starts = random.uniform(0, frames, (1 + round(min(setup.seconds / 25, 10 + setup.seconds / 100)), 1))
            is_on = (abs(np.arange(frames) - starts) < random.uniform(40, 300, starts.shape)).any(0) * 1.0
        elif setup.seconds > 30 and random.random() < 0.4:
            is_on = (abs(np.linspace(0, 1, frames) - random.random()) < 0.35) * 1.0
        below_db = random.uniform(-3, 15) if setup.seconds < 50 else random.uniform(5, 20)
        yield looped([loop], [stage.room.response(stage.array, place)]), is_on * 10 ** (-below_db / 20)


def _on_own_clock(channel: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Leave a channel as a rough alignment of two recorders does: a few milliseconds off, and drifting."""
    times = np.arange(len(channel))
    drift = random.normal(0, 2e-5) * min(30 * RATE / len(channel), 1)
    return ndimage.map_coordinates(channel, [times * (1 + drift) + random.normal(0, 0.0015 * RATE)])


def _process(mixture: np.ndarray, setup: Setup, random: np.random.Generator) -> np.ndarray:
    """Do to the channels what recorders do."""
    if setup.array in ("lapels", "devices"):
        mixture = np.array([coloured(channel, 2.5, random) for channel in mixture])
        if random.random() < (0.6 if setup.array == "devices" else 0.2):
            mixture = np.array([_on_own_clock(channel, random) for channel in mixture])
    if random.random() < (0.4 if setup.array in ("lapels", "devices") else 0.03):
        level = signal.lfilter([1e-4], [1, 1e-4 - 1], mixture**2, zi=mixture.var(1, keepdims=True))[0]
        mixture = mixture * (level + 0.003 * level.mean()) ** -random.uniform(0.2, 0.45)
    if random.random() < (0.6 if setup.array == "call" else 0.08):
        mixture = signal.sosfilt(signal.ellip(8, 0.5, 70, random.uniform(3400, 5500), fs=RATE, output="sos"), mixture)
    if random.random() < 0.15:
        mixture = signal.sosfilt(signal.butter(2, random.uniform(120, 400), "high", fs=RATE, output="sos"), mixture)
    if random.random() < 0.05:
        mixture = mixture.clip(*np.array([-1, 1]) * np.quantile(abs(mixture), random.uniform(0.8, 0.99)))
    return mixture


def simulate(
    setup: Setup,
    library: Library,
    random: np.random.Generator,
    *,
    with_targets: bool = False,
    voices: Sequence[np.ndarray] = (),
) -> Meeting:
    """Simulate a recording at 16 kHz. Unless the talkers' `voices` are given, they are drawn from the library."""
    stage, samples = Stage(setup, random), round(setup.seconds * RATE)
    if not voices and library.is_varied and random.random() < 0.07:
        voices = [synthetic_voice(random) for _ in range(setup.talkers)]
    elif not voices:
        voices = [library.voice(k, random) for k in random.choice(len(library.voices), setup.talkers, replace=False)]
    speakers = [Speaker(voice, random.uniform(0.3, 1.3) * library.is_varied, random) for voice in voices]
    mics = len(stage.array.positions)
    # The rows after the microphones' are the talkers' own, and then the noise's.
    canvas = np.zeros((mics + setup.talkers + 1, samples), np.float32)
    targets = np.zeros((setup.talkers, samples), np.float32) if with_targets else None
    levels, gains, turns = random.uniform(-5, 3, setup.talkers) * (0.6 if setup.at_once else 1), {}, []
    for talker, start, dry in converse(setup, speakers, random):
        step, responses = stage.responses(talker, start, len(dry) / RATE)
        norms = np.linalg.norm(responses[0], axis=1)
        gain = gains.setdefault(talker, 10 ** (levels[talker] / 20) / norms.max()) * 10 ** (random.normal(0, 2) / 20)
        said, first = (gain * dry).astype(np.float32), round(start * RATE)
        wet = np.zeros((mics, min(len(said) + responses[0].shape[1], max(samples - first, 0))), np.float32)
        add_phrase(wet, said, 0, step, responses)
        canvas[:mics, first : first + wet.shape[1]] += wet
        canvas[mics + talker, first : first + wet.shape[1]] += wet[norms.argmax()]
        if targets is not None:
            add_phrase(
                targets[talker : talker + 1], said, first, step, [early_part(response) for response in responses]
            )
        spans = np.minimum(start + speech_spans(dry), setup.seconds)
        turns += [(talker, float(a), float(b)) for a, b in spans if b > a]
    if setup.array != "call" or not setup.talkers or random.random() < 0.4:
        for loop, gain in _noises(setup, stage, library, random):
            gain = np.repeat(ndimage.uniform_filter1d(gain, 5).astype(np.float32), FRAME)[:samples]
            for row, channel in [*enumerate(loop), (-1, loop[0])]:
                canvas[row] += gain * np.resize(channel, samples)
        hiss = 10 ** (-random.uniform(30, 55) / 20)
        for row in *range(mics), -1:
            canvas[row] += hiss * random.standard_normal(samples, np.float32)
    mixture = canvas[:mics]
    mixture[1:] *= 10 ** (random.uniform(-1.5, 1.5, (mics - 1, 1)) / 20)
    if setup.is_processed:
        mixture = _process(mixture, setup, random).astype(np.float32)
    scale = np.float32(0.5 / max(mixture.max(), -mixture.min()))
    mixture *= scale
    has_geometry = setup.array in ("circle", "line", "pair") and (not setup.is_processed or random.random() < 0.65)
    positions = stage.array.positions - stage.centre if has_geometry else None
    return Meeting(mixture, positions, canvas[mics:], None if targets is None else scale * targets, turns)
