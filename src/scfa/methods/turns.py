"""Find who speaks when, from the speech detector or else from the model's PSDs."""

from dataclasses import replace

import numpy as np

from scfa.compute.numerics import TINY
from scfa.fitting.presence import stretches
from scfa.io.rttm import KnownTurns, Turn
from scfa.methods import tuning
from scfa.methods.plan import Plan, spans_of_speech
from scfa.tuning import QUIET_FRAME


def known_spans(known: KnownTurns | None, source: int) -> np.ndarray:
    """Return the (n, 2) times of a source's turns among those that the user gave."""
    turns = known.turns if known else ()
    return np.reshape([(turn.start, turn.stop) for turn in turns if turn.source == source], (-1, 2))


def detected_turns(plan: Plan) -> list[Turn]:
    """Return the turns that the search for people gave, before any fit, in order of their starts."""
    found, rate = plan.found, plan.recording.rate
    centres, turns = plan.scene.hop * np.arange(plan.scene.subframes), []
    for source in np.flatnonzero(found.is_speech).tolist():
        spans, probabilities = plan.detected_spans[source], np.nan_to_num(found.speech[source]).astype(float)
        azimuths = found.track(source, centres)
        turns += _as_turns(source, spans, probabilities, azimuths, centres / rate, plan.recording.length / rate)
    return sorted(turns, key=lambda turn: turn.start)


def presence_from_power(own: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Approximate the presence by the squared share of the power, given (sources, frames) and (frames,) powers."""
    return np.square(own / (total + QUIET_FRAME * total.mean() + TINY))


def find_turns(
    plan: Plan,
    output: int,
    sources: list[int],
    values: np.ndarray,
    azimuths: np.ndarray,
    times: np.ndarray,
    known: KnownTurns | None = None,
) -> list[Turn]:
    """Return an output's turns: the `known` ones if it is named there, and otherwise the detector's.

    The detector knows nothing of a spare source, or of live outputs, which talkers take as they arrive. Their turns
    come from their presence in the fit.

    Args:
        plan: That of the recording.
        output: Its number.
        sources: The talkers that it holds.
        values: Its (frames,) presence.
        azimuths: Where it is in each frame, in degrees or NaN.
        times: The frames' middles, in seconds.
        known: The user's turns, or None.
    """
    seconds = plan.recording.length / plan.recording.rate
    if known and output < len(known.names):
        spans = known_spans(known, output)
    elif sources and plan.traits.keeps_sources and not plan.found.is_spare[sources].any():
        spans = spans_of_speech(plan.scene, plan.found, sources)
    else:
        spans = stretches(*_whole(values, times, seconds), tuning.PRESENT, tuning.SURELY_PRESENT, tuning.LONGEST_PAUSE)
    return _as_turns(output, spans, values, azimuths, times, seconds)


def _as_turns(
    source: int, spans: np.ndarray, values: np.ndarray, azimuths: np.ndarray, times: np.ndarray, seconds: float
) -> list[Turn]:
    """Make turns of (n, 2) times. Each one's azimuth is the mean of its frames', weighted by the `values`."""
    turns = [Turn(source, round(start, 3), min(round(stop, 3), seconds)) for start, stop in spans.tolist()]
    return [replace(turn, azimuth=_azimuth(turn, values, azimuths, times)) for turn in turns if turn.stop > turn.start]


def _whole(values: np.ndarray, times: np.ndarray, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Extend some frames' values and times to the ends of the recording, and by zeros where digital silence was cut."""
    edges = np.r_[0, times, seconds]
    step = np.median(np.diff(edges))
    is_gap = np.diff(edges) > step + tuning.LONGEST_PAUSE
    values = np.r_[values[0] * ~is_gap[0], values, values[-1] * ~is_gap[-1]]
    gaps = np.flatnonzero(is_gap)
    reach = min(step, tuning.LONGEST_PAUSE) / 2
    silent = np.c_[edges[gaps] + reach, edges[gaps + 1] - reach].ravel()
    return np.insert(values, gaps.repeat(2) + 1, 0), np.insert(edges, gaps.repeat(2) + 1, silent)


def _azimuth(turn: Turn, values: np.ndarray, azimuths: np.ndarray, times: np.ndarray) -> float:
    first, last = np.searchsorted(times, (turn.start, turn.stop))
    frames = slice(max(first - 1, 0), last + 1)
    arrows = (values[frames] + TINY) * np.exp(1j * np.radians(azimuths[frames]))
    arrows = arrows[~np.isnan(arrows)]
    return round(float(np.degrees(np.angle(arrows.sum()))), 1) % 360 if len(arrows) else np.nan
