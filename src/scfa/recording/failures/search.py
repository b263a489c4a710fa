"""Go through a whole recording for channels that fail, tell the user, and mend them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from scfa.errors import name_channels, warn
from scfa.recording import tuning as common
from scfa.recording.failures import gains, tuning
from scfa.recording.failures.filling import Filler
from scfa.recording.failures.levels import CELL_HOPS, Levels, Usual, hop_of
from scfa.recording.failures.outliers import Failure, Kind, bridged, outliers
from scfa.recording.resampling import Clock, Samples

VERBS: dict[Kind, str] = {"dropout": "drops out", "noise": "has noise or corrupt samples"}


def mended(samples: Samples, clocks: Sequence[Clock], notes: list[str]) -> tuple[Samples, list[Failure]]:
    """Return the samples without their failures, and those, with a warning for each channel's.

    The `clocks` are those that brought them into step. What their recorders missed is filled in too. Silence
    with which a channel starts is no fault, and only adds to the `notes`.
    """
    hop = hop_of(samples.rate)
    failures, cells, usual = _scan(samples)
    errors = gains.gain_errors(samples, cells, usual)
    if errors:
        samples = gains.without(samples, errors)
        failures, _, usual = _scan(samples)
    for error in errors:
        span = _describe([(error.start, error.stop)], samples.rate)
        warn(
            f"The gain of {name_channels(samples.names[error.row])} is off by {error.decibels:+.1f} dB {span}. "
            "It has been corrected."
        )
        reach = tuning.EDGE_HOPS * hop
        steps = [at for at in (error.start, error.stop) if 0 < at < samples.length]
        failures += [Failure(error.row, at - reach, at + reach, "gain") for at in steps]
    for clock in clocks:
        start, stop = clock.recorded(samples.length)
        reach = tuning.EDGE_HOPS * hop
        gaps = [(0, start + reach)] * (start > 0) + [(stop - reach, samples.length)] * (stop < samples.length)
        failures += [Failure(row, *gap, "missing") for row in clock.rows for gap in gaps]
    failures = [
        failure
        for _, own in groupby(sorted(failures), lambda bad: bad.row)
        for failure in _told([*own], samples, notes)
    ]
    return replace(samples, read=Filler(samples, failures, usual.is_live).read) if failures else samples, failures


def intact(failures: list[Failure], start: int, stop: int, rate: int) -> np.ndarray:
    """Mark the samples of a span in which no channel has had more than a click filled in."""
    mask = np.ones(stop - start, bool)
    for failure in failures:
        if failure.stop - failure.start > tuning.LONGEST_CLICK * rate:
            mask[max(failure.start - start, 0) : max(failure.stop - start, 0)] = False
    return mask


def _scan(samples: Samples) -> tuple[list[Failure], np.ndarray, Usual]:
    """Return the dropouts and the bursts, the `cell_levels`, and what is usual."""
    hop = hop_of(samples.rate)
    hops = -(-samples.length // hop)
    size, margin = tuning.WINDOW_CELLS * CELL_HOPS, tuning.MARGIN_CELLS * CELL_HOPS
    starts = range(0, hops, size)
    examples = np.unique(np.linspace(0, len(starts) - 1, tuning.USUAL_WINDOWS).round().astype(int)) * size

    def window(start: int) -> Levels:
        return Levels.read(samples, max(start - margin, 0), min(start + size + margin, hops))

    known = {start: window(start) for start in examples.tolist()}
    usual = Usual.of(list(known.values()))
    failures, cells = [], []
    for start in starts:
        levels, first = known.get(start) or window(start), max(start - margin, 0)
        cells.append(gains.cell_levels(levels)[..., (start - first) // CELL_HOPS :][..., : tuning.WINDOW_CELLS])
        for found in outliers(levels, usual):
            low, high = max(first + found.start, start), min(first + found.stop, start + size)
            if low < high:
                guard = round(tuning.GUARD[found.kind] * hop)
                failures.append(
                    replace(found, start=max(low * hop - guard, 0), stop=min(high * hop + guard, samples.length))
                )
    return failures, np.concatenate(cells, 2), usual


def _told(failures: list[Failure], samples: Samples, notes: list[str]) -> list[Failure]:
    """Join one row's sorted failures where they are close, and warn of those that nothing else explains."""
    rate, row = samples.rate, failures[0].row
    spans = np.array([(failure.start, failure.stop) for failure in failures])
    joined = []
    for start, stop in bridged(spans, tuning.LONGEST_BRIDGE * rate, tuning.BRIDGE_PER_LENGTH):
        lengths: dict[Kind, int] = {}
        for failure in failures[slice(*np.searchsorted(spans[:, 0], (start, stop)))]:
            lengths[failure.kind] = lengths.get(failure.kind, 0) + failure.stop - failure.start
        known = [kind for kind in lengths if kind not in VERBS and lengths[kind] > (stop - start) / 2]
        joined.append(Failure(row, max(start, 0), stop, known[0] if known else max(lengths, key=lengths.__getitem__)))
    if (first := joined[0]).kind == "dropout" and not first.start and first.stop < common.LONGEST_LATENCY * rate:
        joined[0] = replace(first, kind="missing")
        channel = name_channels(samples.names[row])
        notes.append(f"The first {first.stop / rate:.2f} s of {channel} were silent, and have been filled in.")
    for kind, verb in VERBS.items():
        if own := [(failure.start, failure.stop) for failure in joined if failure.kind == kind]:
            warn(
                f"The signal of {name_channels(samples.names[row])} {verb} {_describe(own, rate)}. "
                "It has been filled in from the other channels."
            )
    return joined


def _describe(spans: list[tuple[int, int]], rate: int) -> str:
    """Give the times of a few spans, and of many their number and the first and the last."""
    times = np.array(spans) / rate
    if len(times) > tuning.MOST_LISTED:
        return f"{len(times)} times from {times[0, 0]:.2f} to {times[-1, 1]:.2f} s, {np.diff(times).sum():.2f} s in all"
    return ", ".join(
        f"at {start:.2f} s" if stop - start < tuning.LONGEST_CLICK else f"from {start:.2f} to {stop:.2f} s"
        for start, stop in times
    )
