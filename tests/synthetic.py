"""Data for the tests: draws from the model, and talkers in rooms."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import signal
from scipy.optimize import linear_sum_assignment

import scfa
from scfa.jobs import demo
from scfa.model.coherence import distance_matrix
from scfa.model.covariance import Factors, adjoint, model_covariance

RATE = 16000
MICS = "circle:4:0.04"
POSITIONS = scfa.read_mics(MICS).positions


def complex_normal(random, *shape):
    return (random.normal(size=shape) + 1j * random.normal(size=shape)) / np.sqrt(2)


class Draw(NamedTuple):
    truth: Factors
    coherence: np.ndarray
    distances: np.ndarray
    cpsd: np.ndarray


def draw(bins=8, frames=12, mics=4, sources=2, *, late=True, snapshots=None, seed=0):
    """Parameters and their covariances: exact ones, or samples of so many snapshots."""
    random = np.random.default_rng(seed)
    distances = distance_matrix(scfa.read_mics(f"circle:{mics}:0.05").positions)
    coherence = scfa.diffuse_coherence(distances, np.linspace(800, 2500, bins))
    ratf = np.exp(2j * np.pi * random.random((bins, mics, sources))) * random.uniform(0.7, 1.3, (bins, mics, sources))
    ratf[:, 0] = 1
    powers = np.exp(random.normal(size=(bins, frames, sources + late))) * ([0.2] * sources + [0.04] * late)
    truth = Factors(ratf, powers, np.full((bins, 1), 0.01))
    cpsd = model_covariance(truth, coherence if late else None)
    if snapshots:
        samples = np.linalg.cholesky(cpsd) @ complex_normal(random, bins, frames, mics, snapshots)
        cpsd = samples @ adjoint(samples) / snapshots
    return Draw(truth, coherence, distances, cpsd)


def babble(seconds, seed, rate=RATE, pitches=(100, 240)):
    """Something like speech: voiced and breathy syllables of changing pitch and colour, with pauses."""
    random, parts = np.random.default_rng(seed), []
    while sum(map(len, parts)) < seconds * rate:
        count = round(random.uniform(0.12, 0.35) * rate)
        phase = np.cumsum(np.linspace(*random.uniform(*pitches, 2), count)) / rate
        source = np.diff(np.floor(phase), prepend=0) * 8 + 0.5 * random.normal(size=count)
        formant = signal.iirpeak(random.uniform(300, 2500), 2, fs=rate)
        syllable = (signal.lfilter(*formant, source) + 0.25 * source) * signal.windows.tukey(count, 0.4)
        parts += [syllable * random.uniform(0.4, 1), np.zeros(round(random.exponential(0.15) * rate))]
    speech = np.concatenate(parts)[: round(seconds * rate)]
    return speech / speech.std()


def music(seconds, seed=0, rate=RATE):
    """Chords of held notes."""
    random, time = np.random.default_rng(seed), np.arange(round(0.6 * rate)) / rate
    chords = []
    for _ in range(int(seconds / 0.6) + 1):
        pitches = 110 * 2 ** (random.choice(30, 3, replace=False) / 12)
        partials = [np.sin(2 * np.pi * k * pitch * time + k * k) / k for pitch in pitches for k in range(1, 12)]
        chords.append(sum(partials) * signal.windows.tukey(len(time), 0.05) * np.exp(-time))
    tune = np.concatenate(chords)[: round(seconds * rate)]
    return tune / tune.std()


def machine(seconds, seed=0, rate=RATE):
    """A steady hiss and hum."""
    time = np.arange(round(seconds * rate)) / rate
    sound = np.random.default_rng(seed).normal(size=len(time)) + sum(
        np.sin(2 * np.pi * 100 * k * time) / k for k in range(1, 9)
    )
    return sound / sound.std()


def crowd(seconds, positions=POSITIONS):
    """The (mics, samples) of many distant voices, of unit power."""
    voices = [in_room(babble(seconds, 50 + k), 23 + 47 * k, positions=positions, t60=2.0, seed=k) for k in range(6)]
    late = sum(whole - early for whole, early in voices)
    return late / late[0].std()


def in_room(dry, azimuth, *, positions=POSITIONS, t60=0.3, rate=RATE, seed=0):
    """Return a talker's (mics, samples) image, and its early part: a plane wave, then reflections from all around."""
    responses = _responses(azimuth, tuple(map(tuple, positions)), t60, rate, seed)
    return [signal.fftconvolve(dry[None], response, axes=1)[:, : len(dry)] for response in responses]


@cache
def _responses(azimuth, places, t60, rate, seed):
    positions = np.array(places)
    random, length = np.random.default_rng([seed, int(azimuth) % 360]), round(0.4 * rate)
    times = np.r_[0, random.uniform(0.004, 0.35, 300)]
    towards = np.vstack([[np.cos(np.radians(azimuth)), np.sin(np.radians(azimuth)), 0], random.normal(size=(300, 3))])
    towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    gains = np.r_[1, 0.22 * random.normal(size=300) * 10 ** (-3 * times[1:] / t60)] if t60 else times == 0
    delays = 0.003 + times - (positions - positions[0]) @ towards.T / 343
    waves = np.exp(-2j * np.pi * np.fft.rfftfreq(length, 1 / rate)[:, None, None] * delays)
    return [np.fft.irfft((waves @ (gains * part)).T, length) for part in (times >= 0, times < 0.05)]


class Scene(NamedTuple):
    audio: np.ndarray
    images: np.ndarray  # (sources, mics, samples), early

    @property
    def targets(self):
        return self.images[:, 0]


def mix(talkers, noise=0.01, **room):
    """Mix (dry signal, azimuth) pairs."""
    whole, early = np.array([in_room(dry, azimuth, **room) for dry, azimuth in talkers]).swapaxes(0, 1)
    audio = whole.sum(0) + noise * np.random.default_rng(0).normal(size=whole.shape[1:])
    return Scene(0.02 * audio, 0.02 * early)


@cache
def scene(azimuths=(40, 150), seconds=5, array=MICS, **options):
    talkers = [(babble(seconds, seed), azimuth) for seed, azimuth in enumerate(azimuths)]
    made = mix(talkers, positions=scfa.read_mics(array).positions, **options)
    made.audio.flags.writeable = False
    return made


def si_sdr(targets, estimates):
    """The mean over the targets, each with the estimate that suits it."""
    table = demo.si_sdr(np.atleast_2d(targets), np.atleast_2d(estimates))
    return table[linear_sum_assignment(table, maximize=True)].mean()


def decibels(signal, against):
    return 10 * np.log10((np.sum(signal**2) + 1e-300) / np.sum(against**2))


@cache
def conversation():
    """Four seconds: the talker at 150° speaks until 2.2 s, and the one at 40° from 1.8 s."""
    early = np.arange(4 * RATE) < 2.2 * RATE
    made = mix([(babble(4, 0) * early[::-1], 40), (babble(4, 1) * early, 150)])
    made.audio.flags.writeable = False
    return made


# A person is a range of pitch in Hz, and two fixed resonances.
PEOPLE = {"low": ((90, 140), (500, 2600)), "middle": ((130, 200), (1500, 4200)), "high": ((190, 290), (900, 3300))}


def meeting(*turns, array=MICS, noise=0.01):
    """Mix (person, azimuth, start, stop) turns. A fifth entry is the seat, whose reflections differ from others'.

    A person is a key of `PEOPLE`, or a value like theirs. The targets are the people, in the order in which they first
    speak.
    """
    people = list(dict.fromkeys(turn[0] for turn in turns))
    positions = scfa.read_mics(array).positions
    length = round((max(turn[3] for turn in turns) + 0.5) * RATE)
    audio = noise * np.random.default_rng(0).normal(size=(len(positions), length))
    images = np.zeros((len(people), *audio.shape))
    for number, (person, azimuth, start, stop, *seat) in enumerate(turns):
        pitches, resonances = PEOPLE.get(person, person)
        dry = babble(stop - start, number, pitches=pitches)
        dry += 3 * sum(signal.lfilter(*signal.iirpeak(hertz, 4, fs=RATE), dry) for hertz in resonances)
        wet = in_room(np.pad(dry / dry.std(), (0, RATE // 3)), azimuth, positions=positions, seed=sum(seat))
        first = round(start * RATE)
        for total, part in zip((audio, images[people.index(person)]), wet, strict=True):
            total[:, first : first + part.shape[1]] += part
    return Scene(0.02 * audio, 0.02 * images)
