"""Dry voices and other sounds: recorded ones, split into those for fitting and those left out, and synthetic ones."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from scipy import fft, ndimage, signal

from training.rooms import RATE

# The recordings whose licences (CC0, CC BY or public domain) allow weights that ship. All others are left out.
LICENSED = (
    "sounds/cups/coffee_sip",
    "sounds/footsteps/hard_floor",
    "sounds/footsteps/tascar",
    "sounds/handling/laptop_shut",
    "sounds/music/brahms_strings",
    "sounds/music/gold_rush",
    "sounds/music/krampus_workshop",
    "sounds/music/sugar_plum_fairy",
    "sounds/traffic/night_city",
    "sounds/typing/freesound_393902",
    "sounds/ventilation/room_tone",
    "noise/doing_the_dishes",
    "noise/exercise_bike",
)
# One reader in so many is left out too.
LEFT_OUT_READERS = 8


@dataclass(frozen=True)
class Library:
    """Recordings at 16 kHz and unit power.

    Attributes:
        voices: One for each person.
        music: Without singers.
        steady: Machines, traffic and ventilation.
        events: Sounds that come and go.
        is_varied: Whether synthetic sounds are added, and the recorded ones played at other speeds.
    """

    voices: list[np.ndarray]
    music: list[np.ndarray]
    steady: list[np.ndarray]
    events: list[np.ndarray]
    is_varied: bool

    def voice(self, number: int, random: np.random.Generator) -> np.ndarray:
        """Return a person's speech."""
        return at_speed(self.voices[number], random.uniform(0.9, 1.12)) if self.is_varied else self.voices[number]

    def sound(self, kind: str, samples: int, random: np.random.Generator) -> np.ndarray:
        """Return so many samples of some `music`, of a `steady` noise or of `events`, at unit power."""
        recorded = getattr(self, kind)
        sound = recorded[random.integers(len(recorded))]
        if self.is_varied and random.random() < 0.5:
            sound = {"music": synthetic_music, "steady": synthetic_machine, "events": synthetic_events}[kind](random)
        elif self.is_varied:
            sound = coloured(at_speed(sound, np.exp(random.uniform(-0.45, 0.45))), 5, random)
        sound = np.resize(np.roll(sound, random.integers(len(sound))), samples)
        return (sound / (sound.std() + 1e-9)).astype(np.float32)


@cache
def read_library(data: Path, *, left_out: bool) -> Library:
    """Read the recordings for fitting, or those that it leaves out. docs/training.md gives the folder's layout."""

    def read(path: Path) -> np.ndarray:
        samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
        samples = signal.resample_poly(samples[:, 0], RATE, rate)
        return samples / samples.std()

    readers = sorted(data.glob("readers/*.opus"))
    if len(readers) < 24:
        raise SystemExit(f"{data / 'readers'} holds {len(readers)} Opus files. Give at least 24, of different people.")
    if left_out:
        voices = [*map(read, sorted([*data.glob("speech/*.flac"), *data.glob("voices/*.flac")]))]
        voices += map(read, readers[::LEFT_OUT_READERS])
    else:
        voices = _less_coloured([read(path) for number, path in enumerate(readers) if number % LEFT_OUT_READERS])
    kinds: dict[str, list[np.ndarray]] = {"music": [], "steady": [], "events": []}
    for path in sorted([*data.glob("sounds/*/*.flac"), *data.glob("noise/*.flac"), *data.glob("music/*.flac")]):
        if (path.relative_to(data).with_suffix("").as_posix() in LICENSED) != left_out:
            is_steady = path.parent.name in ("traffic", "ventilation") or path.stem in ("exercise_bike", "cafe")
            kinds["music" if path.parent.name == "music" else "steady" if is_steady else "events"].append(read(path))
    return Library(voices, **kinds, is_varied=not left_out)


def _less_coloured(voices: list[np.ndarray]) -> list[np.ndarray]:
    """Take each long-term spectrum halfway to the mean. Readers have their own microphones, and a meeting has one."""
    frames = (voice[: len(voice) // 256 * 256].reshape(-1, 256) * np.hanning(256) for voice in voices)
    levels = ndimage.gaussian_filter1d(np.log([fft.rfft(some).var(0) + 0.1 for some in frames]), 3)
    return [_filtered(voice, np.exp((levels.mean(0) - own) / 4)) for voice, own in zip(voices, levels, strict=True)]


def _filtered(samples: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """Apply gains that are given at evenly spaced frequencies, and keep the power."""
    size = fft.next_fast_len(len(samples), real=True)
    gains = np.interp(np.linspace(0, 1, size // 2 + 1), np.linspace(0, 1, len(gains)), gains).astype(np.float32)
    result = fft.irfft(fft.rfft(samples, size) * gains, size)[: len(samples)]
    return result * (samples.std() / (result.std() + 1e-12))


def coloured(samples: np.ndarray, decibels: float, random: np.random.Generator) -> np.ndarray:
    """Give the samples a smooth random colour with this standard deviation."""
    octaves = np.log2(np.linspace(1, 80, 200))
    return _filtered(samples, 10 ** (np.interp(octaves, np.linspace(0, 6.4, 6), random.normal(0, decibels, 6)) / 20))


def at_speed(samples: np.ndarray, speed: float) -> np.ndarray:
    """Play the samples faster or slower, which moves the pitch and the formants too."""
    return signal.resample_poly(samples, 50, round(50 * speed)).astype(np.float32)


def _resonate(samples: np.ndarray, hertz: float, quality: float) -> np.ndarray:
    return signal.lfilter(*signal.iirpeak(hertz, quality, fs=RATE), samples)


def synthetic_voice(random: np.random.Generator) -> np.ndarray:
    """Return 15 s of syllables from a source-filter model, so that synthesised speech counts as speech too."""
    middle, spread = np.exp(random.uniform(np.log(100), np.log(250))), random.uniform(0.15, 0.5)
    breath, leak, pause = random.uniform([0.1, 0.05, 0.05], [0.7, 0.4, 0.2])
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < 15 * RATE:
        count = round(random.uniform(0.1, 0.38) * RATE)
        cycles = np.cumsum(np.linspace(*middle * np.exp(random.uniform(-spread, spread, 2)), count)) / RATE
        source = 8 * np.diff(np.floor(cycles), prepend=0) + breath * random.normal(size=count)
        syllable = _resonate(source, random.uniform(300, 2600), random.uniform(1.5, 4)) + leak * source
        parts += [syllable * signal.windows.tukey(count, 0.4) * random.uniform(0.4, 1)]
        parts += [np.zeros(round(random.exponential(pause) * RATE))]
    voice = np.concatenate(parts)
    voice += random.uniform(0, 4) * sum(_resonate(voice, hz, 4) for hz in random.uniform([400, 2400], [1600, 4400]))
    return (voice / voice.std()).astype(np.float32)


def synthetic_music(random: np.random.Generator) -> np.ndarray:
    """Return 12 s of up to four instruments, plucked or held, some with vibrato, and perhaps drums."""
    music, beat = np.zeros(14 * RATE), random.uniform(0.12, 0.45)
    for _ in range(random.integers(1, 5)):
        lowest, slope = random.uniform([55, 0.5], [330, 2])
        decay, vibrato = random.choice([0.3, 1, 4, 10]), random.choice([0, 0, 0.005, 0.015])
        partials = np.arange(1, 15)
        table = random.uniform(0.3, 1, 14) / partials**slope @ np.sin(np.outer(partials, np.arange(1024) * np.pi / 512))
        start = 0
        while start < 12 * RATE:
            time = np.arange(round(beat * random.choice([1, 1, 2, 4]) * RATE)) / RATE
            cycles = lowest * 2 ** (random.integers(16) / 12) * (time + vibrato / 35 * np.sin(35 * time))
            note = table[(1024 * cycles).astype(int) % 1024] * np.exp(-decay * time) * (random.random() < 0.85)
            music[start : start + len(time)] += note * signal.windows.tukey(len(time), 0.06)
            start += len(time)
    if random.random() < 0.5:
        step = round(beat * RATE)
        hits = np.resize(np.exp(-np.arange(step) / random.uniform(200, 1500)), len(music))
        music += coloured(random.normal(size=len(music)), 10, random) * hits * music.std() * random.uniform(0.5, 3)
    if random.random() < 0.25:
        music = np.tanh(3 * music / music.std())
    return coloured(music[: 12 * RATE], 4, random)


def synthetic_machine(random: np.random.Generator) -> np.ndarray:
    """Return 12 s of coloured noise, with a hum and a slow or a periodic swell."""
    time = np.arange(12 * RATE) / RATE
    noise = signal.lfilter([1], [1, -random.choice([0, 0.8, 0.95, 0.99])], random.normal(size=len(time)))
    cycles = random.uniform(45, 300) * (time + random.choice([0, 0.02]) * np.sin(time))
    hum = sum(np.sin(2 * np.pi * k * cycles) * random.random() / k for k in range(1, 10))
    swell = 1 + random.choice([0, 0, 0.3, 0.7]) * np.sin(2 * np.pi * np.exp(random.uniform(-2, 2.5)) * time)
    return coloured((noise / noise.std() + random.choice([0, 0, 0.5, 2]) * hum) * swell, 5, random)


def synthetic_events(random: np.random.Generator) -> np.ndarray:
    """Return 12 s of one kind of event: clicks, knocks, rustles, coughs or the tones of a telephone."""
    kind = random.choice(["click", "knock", "rustle", "cough", "cough", "tone"])
    tones, warble, pace = random.uniform(350, 3000, 3), random.choice([2, 6, 12, 25]), random.uniform(0.05, 0.6)
    parts: list[np.ndarray] = []
    while sum(map(len, parts)) < 12 * RATE:
        longest = {"click": 0.08, "knock": 0.3, "cough": 0.5}.get(kind, 1.5)
        time = np.arange(round(random.uniform(0.35, 1) * longest * RATE)) / RATE
        event, decay = random.normal(size=len(time)), np.exp(-random.uniform(2, 7) * time / time[-1])
        if kind == "tone":
            cycles = np.cumsum(tones[(warble * time).astype(int) % 3]) / RATE
            event = np.tanh(2 * np.sin(2 * np.pi * cycles))
        elif kind == "rustle":
            event *= np.exp(np.interp(time, np.linspace(0, time[-1], 40), random.normal(size=40))) * np.hanning(
                len(time)
            )
        elif kind == "cough":
            # A cough is a burst of breath through the vocal tract, which often ends in a rough voiced part.
            cycles = np.cumsum(random.uniform(120, 400) * np.exp(-time + random.normal(0, 0.8, len(time)))) / RATE
            event += random.choice([0, 10, 20]) * np.diff(np.floor(cycles), prepend=0) * np.sqrt(time / time[-1])
            formants = random.uniform([350, 1100, 2200], [800, 1900, 3500])
            event = (
                sum(_resonate(event, hz, 5) * 500 / hz for hz in formants) * np.sqrt(decay) * np.minimum(80 * time, 1)
            )
        else:
            highest, quality = (6000, 10) if kind == "click" else (1200, 30)
            event = decay * sum(_resonate(event * decay**2, hz, quality) for hz in random.uniform(80, highest, 4))
        parts += [event / event.std() * np.exp(random.normal(0, 0.5)), np.zeros(round(random.exponential(pace) * RATE))]
    return coloured(np.concatenate(parts), 5, random)
