"""Go through a whole recording for channels that fail, warn of them, and repair them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

import numpy as np

from scfa.errors import name_channels, warn
from scfa.recording.failures import gains, tuning
from scfa.recording.failures.filling import Filler
from scfa.recording.failures.levels import CELL_HOPS, DELAY_HOPS, Levels, Usual, cells_in, hop_of
from scfa.recording.failures.outliers import Failure, Kind, outliers
from scfa.recording.resampling import Clock, Samples
from scfa.recording.tuning import LONGEST_LATENCY
from scfa.spectra.spans import bridged
from scfa.tuning import BLOCK, WORD

# The kinds of failure that get a warning here, and the words for each.
VERBS: dict[Kind, str] = {"dropout": "drops out", "noise": "has noise or corrupt samples"}


def repair_failures(samples: Samples, clocks: Sequence[Clock], notes: list[str]) -> tuple[Samples, list[Failure]]:
    """Return the repaired samples and their failures, with a warning for each channel that fails.

    The `clocks` are those that brought them into step. What their recorders missed is filled in too. Silence
    with which a channel starts is no fault, and only adds to the `notes`.
    """
    failures, cells, usual = _scan(samples)
    errors = gains.gain_errors(samples, cells, usual)
    if errors:
        # A wrong gain can look like a dropout or a burst, so the search is repeated without it.
        samples = gains.without(samples, errors)
        failures, _, usual = _scan(samples)
    for error in errors:
        span = _describe([(error.start, error.stop)], samples.rate)
        warn(
            f"The gain of {name_channels(samples.names[error.row])} is off by {error.decibels:+.1f} dB {span}. "
            "It has been corrected."
        )
    failures += _gain_edges(errors, samples) + _unrecorded(clocks, samples)
    joined = []
    for _, own in groupby(sorted(failures), lambda failure: failure.row):
        in_row = _joined(list(own), samples.rate)
        _report(in_row, samples, notes)
        joined += in_row
    return replace(samples, read=Filler(samples, joined, usual.is_live).read) if joined else samples, joined


def _gain_edges(errors: list[gains.GainError], samples: Samples) -> list[Failure]:
    """Return the samples around each step of a gain, whose right gain is unknown."""
    reach = DELAY_HOPS * hop_of(samples.rate)
    steps = [(error.row, at) for error in errors for at in (error.start, error.stop) if 0 < at < samples.length]
    return [Failure(row, at - reach, at + reach, "gain") for row, at in steps]


def _unrecorded(clocks: Sequence[Clock], samples: Samples) -> list[Failure]:
    """Return the samples before each recorder started, and after it stopped."""
    reach = DELAY_HOPS * hop_of(samples.rate)
    failures = []
    for clock in clocks:
        start, stop = clock.recorded(samples.length)
        if start > 0:
            failures += [Failure(row, 0, start + reach, "missing") for row in clock.rows]
        if stop < samples.length:
            failures += [Failure(row, stop - reach, samples.length, "missing") for row in clock.rows]
    return failures


def intact(failures: list[Failure], start: int, stop: int, rate: int) -> np.ndarray:
    """Mark the samples of a span in which no channel has had more than a click filled in."""
    mask = np.ones(stop - start, bool)
    for failure in failures:
        if failure.stop - failure.start > tuning.LONGEST_CLICK * rate:
            mask[max(failure.start - start, 0) : max(failure.stop - start, 0)] = False
    return mask


def _scan(samples: Samples) -> tuple[list[Failure], np.ndarray, Usual]:
    """Return the dropouts and the bursts, the `cell_levels`, and the usual levels.

    The recording is judged in windows, each with some context either side, so the memory does not grow with its length.
    The context is as long as clatter may be, so that a burst which a window's edge cuts is not taken for that.
    """
    hop = hop_of(samples.rate)
    hops = -(-samples.length // hop)
    size, margin = cells_in(BLOCK) * CELL_HOPS, cells_in(WORD) * CELL_HOPS
    starts = range(0, hops, size)
    examples = np.unique(np.linspace(0, len(starts) - 1, tuning.USUAL_WINDOWS).round().astype(int)) * size

    def window(start: int) -> Levels:
        return Levels.read(samples, max(start - margin, 0), min(start + size + margin, hops))

    known = {start: window(start) for start in examples.tolist()}
    usual = Usual.of(list(known.values()))
    # A failure may begin or end within a hop that it hardly changes, so half a hop either side is repaired too.
    guard = hop // 2
    failures, cells = [], []
    for start in starts:
        levels, first = known.get(start) or window(start), max(start - margin, 0)
        cells.append(gains.cell_levels(levels)[..., (start - first) // CELL_HOPS :][..., : cells_in(BLOCK)])
        for found in outliers(levels, usual):
            # What lies in the context belongs to the neighbouring window.
            low, high = max(first + found.start, start), min(first + found.stop, start + size)
            if low < high:
                failures.append(
                    replace(found, start=max(low * hop - guard, 0), stop=min(high * hop + guard, samples.length))
                )
    return failures, np.concatenate(cells, 2), usual


def _joined(failures: list[Failure], rate: int) -> list[Failure]:
    """Join one row's sorted failures where they are close together."""
    spans = np.array([(failure.start, failure.stop) for failure in failures])
    joined = []
    for start, stop in bridged(spans, WORD * rate, tuning.BRIDGE_PER_LENGTH):
        lengths: dict[Kind, int] = {}
        for failure in failures[slice(*np.searchsorted(spans[:, 0], (start, stop)))]:
            lengths[failure.kind] = lengths.get(failure.kind, 0) + failure.stop - failure.start
        # A gain step or a late recorder has had its own warning. If it covers most of the span, it explains the
        # dropout or the burst that was found there. Otherwise the span is of the kind that lasts longest.
        explained = [kind for kind in lengths if kind not in VERBS and lengths[kind] > (stop - start) / 2]
        kind = explained[0] if explained else max(lengths, key=lengths.__getitem__)
        joined.append(Failure(failures[0].row, max(start, 0), stop, kind))
    return joined


def _report(failures: list[Failure], samples: Samples, notes: list[str]) -> None:
    """Warn of one row's dropouts and bursts. A short silence at its very start only adds to the `notes`."""
    rate, first = samples.rate, failures[0]
    channel = name_channels(samples.names[first.row])
    if first.kind == "dropout" and first.start == 0 and first.stop < LONGEST_LATENCY * rate:
        notes.append(f"The first {first.stop / rate:.2f} s of {channel} were silent, and have been filled in.")
        failures = failures[1:]
    for kind, verb in VERBS.items():
        if spans := [(failure.start, failure.stop) for failure in failures if failure.kind == kind]:
            times = _describe(spans, rate)
            warn(f"The signal of {channel} {verb} {times}. It has been filled in from the other channels.")


def _describe(spans: list[tuple[int, int]], rate: int) -> str:
    """Give the times of a few spans, and of many their number and the first and the last."""
    times = np.array(spans) / rate
    if len(times) > tuning.MOST_LISTED:
        return f"{len(times)} times from {times[0, 0]:.2f} to {times[-1, 1]:.2f} s, {np.diff(times).sum():.2f} s in all"
    return ", ".join(
        f"at {start:.2f} s" if stop - start < tuning.LONGEST_CLICK else f"from {start:.2f} to {stop:.2f} s"
        for start, stop in times
    )
