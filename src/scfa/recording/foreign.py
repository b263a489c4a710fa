"""Find the channels that are no microphones: what the device played, and a beam that it has formed itself."""

from dataclasses import replace

import numpy as np

from scfa.compute.numerics import NEGLIGIBLE, TINY, power
from scfa.errors import name_channels, warn
from scfa.model.covariance import adjoint, mean_diagonal
from scfa.recording import tuning
from scfa.recording.echo.lag import find_lag
from scfa.recording.echo.tuning import MOST_LAG
from scfa.recording.failures.levels import widened
from scfa.recording.resampling import Clock, Samples, in_step
from scfa.spectra.stft import Stft


def foreign_rows(samples: Samples, clocks: list[Clock], centre: int, playback: Samples | None) -> list[int]:
    """Return their rows, with a warning. They are judged around the sample `centre`, where all channels are loud.

    The channels that were given as `playback` may be microphones by mistake, and so bear witness too.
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
    """Return the (channels, cells) levels in dB, without the rumble."""
    cell = round(tuning.SUBFRAME * rate / 2)
    lag = max(round(rate / tuning.SYNC_BAND[1] / 2), 1)
    steps = (audio[:, lag:] - audio[:, :-lag]).astype(np.float32)
    cells = steps[:, : steps.shape[1] // cell * cell].reshape(len(audio), -1, cell)
    powers = np.einsum("mcn,mcn->mc", cells, cells)
    return 10 * np.log10(powers + NEGLIGIBLE * powers.max(1, keepdims=True, initial=0) + TINY)


def _played_rows(audio: np.ndarray, rate: int) -> list[int]:
    """Return the rows that another channel hears, and that do not hear what it does.

    A lapel microphone hears the other talkers faintly. One that drops out is otherwise no drier than the rest.
    """
    levels, rows = _levels(audio, rate), []
    if levels.shape[1] < 2 * tuning.LEAST_PLAYBACK_HOPS:
        return []
    floors, louds = np.quantile(levels, [tuning.PAUSE_QUANTILE, 1 - tuning.PAUSE_QUANTILE], axis=1)
    is_loud = levels > np.maximum(floors + tuning.ACTIVE_DB, louds - tuning.SPEECH_RANGE_DB)[:, None]
    # A loudspeaker may lag, and a room rings on.
    faintest = np.maximum(floors + tuning.EQUAL_POWER_DB, louds - tuning.EMPTY_DB)
    is_quiet = widened(levels, round(MOST_LAG / (tuning.SUBFRAME / 2))) < faintest[:, None]
    for row in np.flatnonzero(louds - floors > tuning.SPEECH_RANGE_DB).tolist():
        missed = (is_loud & is_quiet[row]).sum(1)
        mic = int(missed.argmax())
        if missed[mic] < tuning.LEAST_PLAYBACK_HOPS:
            continue
        lag = find_lag(audio[[mic]], 0, Samples.of(audio[[row]], rate))
        if lag is None:
            continue
        pair = np.array([audio[row], np.roll(audio[mic], -lag)])
        # The two lines of a call may correlate by chance, but each is silent while the other speaks.
        is_heard = np.quantile(_levels(pair, rate)[1, is_loud[row]], 0.25) > faintest[mic]
        if is_heard and not are_alike(pair, rate):
            rows.append(row)
    return rows


def are_alike(pair: np.ndarray, rate: int) -> bool:
    """Whether (2, samples) rise and fall together around the first one's sounds, as an array's microphones do."""
    first, second = _levels(pair, rate)
    differences = (first - second)[widened(first, tuning.ALIKE_REACH) > first.max() - tuning.SPEECH_RANGE_DB]
    return bool(np.ptp(np.quantile(differences, [0.15, 0.85])) < tuning.ALIKE_DB)


def _late_rows(samples: Samples, clocks: list[Clock], ignored: list[int]) -> list[int]:
    """Return a row that keeps pace with all the others, and is a fraction of a second behind them."""
    clocks = [replace(clock, rows=rows) for clock in clocks if (rows := tuple(set(clock.rows) - set(ignored)))]
    if len(clocks) != 1 or clocks[0].drift or abs(clocks[0].offset) > tuning.LONGEST_LATENCY * samples.rate:
        return []
    rest = [row for row in range(len(samples.names)) if row not in (*clocks[0].rows, *ignored)]
    return list(clocks[0].rows) if clocks[0].offset > 0 else rest


def _is_beam(samples: Samples, clocks: list[Clock], row: int, ignored: list[int], start: int, size: int) -> bool:
    """Whether the others predict a row far better than they do each other, once its slow gain is allowed for."""
    audio = in_step(samples, clocks).read(start, start + size)
    mics = [k for k in range(len(audio)) if k not in (row, *ignored) and np.ptp(audio[k])][: tuning.MOST_MICS]
    if len(mics) < 2 or not np.ptp(audio[row]):
        return False
    stft = Stft.lasting(tuning.SUBFRAME, samples.rate, overlap=2)
    spectra = stft.analyse(audio[[*mics, row]])[slice(*np.searchsorted(stft.freqs, tuning.BEAM_BAND))]
    spectra /= np.sqrt(power(spectra[..., :-1]).mean(2, keepdims=True) + TINY)
    own = _unexplained(spectra[..., :-1], spectra[..., -1:])
    return own < tuning.BEAM_RESIDUAL * _unexplained(spectra[..., 1:-1], spectra[..., :1])


def _unexplained(inputs: np.ndarray, output: np.ndarray) -> float:
    """Return the median share of a sub-frame that one filter in each bin, and one gain in each sub-frame, leave."""
    output = output / np.sqrt(power(output).mean(0) + TINY)
    covariance = adjoint(inputs) @ inputs
    covariance += (1e-9 * mean_diagonal(covariance) + TINY)[:, None, None] * np.eye(inputs.shape[2])
    predicted = inputs @ np.linalg.solve(covariance, adjoint(inputs) @ output)
    shared = (predicted * output.conj()).real.sum(0)
    return float(np.median(1 - shared**2 / (power(predicted).sum(0) * power(output).sum(0) + TINY)))
