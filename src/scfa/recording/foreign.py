"""Find the channels that are no microphones: what the device played, and a beam that it has formed itself."""

from dataclasses import replace

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, power, to_db
from scfa.errors import name_channels, warn
from scfa.model.covariance import adjoint, mean_diagonal
from scfa.recording import tuning
from scfa.recording.echo.lag import find_lag
from scfa.recording.failures.levels import widened
from scfa.recording.resampling import Clock, Samples, in_step
from scfa.spectra.hops import HOP_SECONDS, subframes_in
from scfa.spectra.stft import Stft
from scfa.tuning import (
    EMPTY_DB,
    MOST_MICS,
    NOISE_FLUCTUATION,
    PHRASE,
    SPEECH_RANGE_DB,
    STRONG_BAND,
    SUBFRAME,
    SYLLABLE,
)


def foreign_rows(samples: Samples, clocks: list[Clock], centre: int, playback: Samples | None) -> list[int]:
    """Return the rows that are no microphones, with a warning for each.

    They are judged around the sample `centre`, where all channels are loud. The channels that were given as `playback`
    may be microphones by mistake, so the rows are compared with them too.
    """
    size = min(round(tuning.FIRST_SPAN * samples.rate), tuning.PIECE_NUMBERS // len(samples.names), samples.length)
    start = min(max(centre - size // 2, 0), samples.length - size)
    audio = np.vstack([part.read(start, start + size) for part in (samples, playback) if part])
    played = [row for row in _played_rows(audio, samples.rate) if row < len(samples.names)]
    if played:
        numbers = [samples.names[row] for row in played]
        fate = "It has been left out. " * (len(samples.names) - len(played) > 1)
        warn(
            f"The signal of {name_channels(*numbers)} seems to be what the device played: the microphones hear it, "
            f"and it hears nothing of the room. {fate}To cancel its echo, give "
            f"--playback {','.join(str(number + 1) for number in numbers)}, or playback={numbers} in Python."
        )
    beams = [row for row in _late_rows(samples, clocks, played) if _is_beam(samples, clocks, row, played, start, size)]
    for row in beams:
        preset = ", or --mics respeaker-usb-4 if that is the device" * (samples.names == list(range(6)) and not row)
        warn(
            f"Left out {name_channels(samples.names[row])}: it is a late mix of the others, which the device seems "
            f"to have processed. Choose the microphones with --channels{preset}."
        )
    return played + beams


def _levels(audio: np.ndarray, rate: int) -> np.ndarray:
    """Return the (channels, hops) levels in dB, in hops of half a sub-frame."""
    hop = round(HOP_SECONDS * rate)
    # The difference x[n] − x[n − lag] removes rumble. Its gain peaks at the top of the band, at any sample rate.
    lag = max(round(rate / STRONG_BAND[1] / 2), 1)
    steps = (audio[:, lag:] - audio[:, :-lag]).astype(np.float32)
    hops = steps[:, : steps.shape[1] // hop * hop].reshape(len(audio), -1, hop)
    powers = np.einsum("mtn,mtn->mt", hops, hops)
    return 10 * np.log10(powers + NEGLIGIBLE * powers.max(1, keepdims=True, initial=0) + TINY)


def _played_rows(audio: np.ndarray, rate: int) -> list[int]:
    """Return the rows of (channels, samples) that hold what the device played.

    Such a row passes three tests:

    1. It is silent while some microphone has a sound. A lapel microphone fails this, as it hears the others faintly.
    2. That microphone has an echo of it.
    3. Their levels do not rise and fall together. A microphone that drops out for a while fails this.
    """
    levels, rows = _levels(audio, rate), []
    if audio.shape[1] < PHRASE * rate:
        return []
    floors, louds = np.quantile(levels, [tuning.FLOOR_QUANTILE, 1 - tuning.FLOOR_QUANTILE], axis=1)
    is_loud = levels > np.maximum(floors + tuning.ACTIVE_DB, louds - SPEECH_RANGE_DB)[:, None]
    silent_below = np.maximum(floors + to_db(NOISE_FLUCTUATION), louds - EMPTY_DB)
    # The row must be silent for the longest lag of an echo either way, or the microphone's sound could be that echo.
    is_silent = widened(levels, subframes_in(tuning.LONGEST_LATENCY)) < silent_below[:, None]
    for row in np.flatnonzero(louds - floors > SPEECH_RANGE_DB).tolist():
        missed = (is_loud & is_silent[row]).sum(1)
        mic = int(missed.argmax())
        if missed[mic] < subframes_in(SYLLABLE):
            continue
        lag = find_lag(audio[[mic]], 0, Samples.of(audio[[row]], rate))
        if lag is None:
            continue
        pair = np.array([audio[row], np.roll(audio[mic], -lag)])
        # The two lines of a call may correlate by chance, but each is silent while the other speaks. So the microphone
        # must have a sound in three quarters of the row's loud hops.
        has_echo = np.quantile(_levels(pair, rate)[1, is_loud[row]], 0.25) > silent_below[mic]
        if has_echo and not are_alike(pair, rate):
            rows.append(row)
    return rows


def are_alike(pair: np.ndarray, rate: int) -> bool:
    """Whether (2, samples) rise and fall together around the first one's sounds, as an array's microphones do."""
    first, second = _levels(pair, rate)
    differences = (first - second)[widened(first, subframes_in(SYLLABLE / 2)) > first.max() - SPEECH_RANGE_DB]
    # The range of the middle 70 % is about two standard deviations, and ignores a dropout.
    return bool(np.ptp(np.quantile(differences, [0.15, 0.85])) < tuning.ALIKE_DB)


def _late_rows(samples: Samples, clocks: list[Clock], ignored: list[int]) -> list[int]:
    """Return the rows that may be a device's own beam: they have no drift, and lag the others by a short latency.

    The clocks are relative to the reference. If that is itself the late row, the other rows have a negative offset.
    """
    clocks = [replace(clock, rows=rows) for clock in clocks if (rows := tuple(set(clock.rows) - set(ignored)))]
    if len(clocks) != 1 or clocks[0].drift or abs(clocks[0].offset) > tuning.LONGEST_LATENCY * samples.rate:
        return []
    rest = [row for row in range(len(samples.names)) if row not in (*clocks[0].rows, *ignored)]
    return list(clocks[0].rows) if clocks[0].offset > 0 else rest


def _is_beam(samples: Samples, clocks: list[Clock], row: int, ignored: list[int], start: int, size: int) -> bool:
    """Whether the microphones predict a row far better than they predict one of themselves.

    A beam is a linear combination of the microphones, whereas each microphone has some sound that the others lack.
    """
    audio = in_step(samples, clocks).read(start, start + size)
    mics = [k for k in range(len(audio)) if k not in (row, *ignored) and np.ptp(audio[k])][:MOST_MICS]
    if len(mics) < 2 or not np.ptp(audio[row]):
        return False
    stft = Stft.lasting(SUBFRAME, samples.rate, overlap=2)
    spectra = stft.analyse(audio[[*mics, row]])[slice(*np.searchsorted(stft.freqs, tuning.BEAM_BAND))]
    # Every time-frequency bin gets the same weight, so that a few loud ones do not decide.
    spectra /= np.sqrt(power(spectra[..., :-1]).mean(2, keepdims=True) + TINY)
    own = _unexplained(spectra[..., :-1], spectra[..., -1:])
    return own < tuning.BEAM_RESIDUAL * _unexplained(spectra[..., 1:-1], spectra[..., :1])


def _unexplained(inputs: np.ndarray, output: np.ndarray) -> float:
    """Return the share of the output's power that the inputs cannot predict, as a median over the sub-frames.

    Both are (bins, sub-frames, channels). The prediction is a least-squares filter in each bin, and then a gain in
    each sub-frame, which allows for a device's automatic gain control.
    """
    output = output / np.sqrt(power(output).mean(0) + TINY)
    covariance = adjoint(inputs) @ inputs
    # This loading only keeps the matrix invertible when two inputs are the same.
    covariance += (NEGLIGIBLE * mean_diagonal(covariance) + TINY)[:, None, None] * np.eye(inputs.shape[2])
    predicted = inputs @ np.linalg.solve(covariance, adjoint(inputs) @ output)
    # The best gain leaves 1 − ρ² of a sub-frame, where ρ is the correlation of the prediction and the output.
    shared = (predicted * output.conj()).real.sum(0)
    return float(np.median(1 - shared**2 / (power(predicted).sum(0) * power(output).sum(0) + TINY)))
