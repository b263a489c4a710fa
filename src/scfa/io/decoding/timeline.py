"""Put a track's samples at the times that a player shows for them.

A track is first decoded with its frames end to end. Its time stamps then give the shifts that move each part to its
place, with silence in between.
"""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from scfa.errors import InputError, warn
from scfa.io.paths import ffmpeg_command

# Seconds by which samples may stay off their time stamps. One lost packet of 20 ms is more, and rounding is far less.
TOLERANCE = 0.015
# Frames over which the median time stamp is taken. It removes up to four stray ones, and leaves a step where it is.
_MEDIAN_FRAMES = 9
# Twice this quantile of the stamps' distances from their median covers the jitter that the median leaves.
_JITTER_QUANTILE = 0.9
# Seconds. A clock's drift is corrected in smaller steps than this, so a larger step back is a clock that restarted.
_MOST_OVERLAP = 0.1
# Seconds. Cameras start their sound a few frames after the picture, which is worth no warning.
_NOTABLE_LAG = 0.25
# A track may get this many seconds of silence, and so many times the length of the file's sound. That allows for
# someone who joins a call late or says little, and keeps a corrupt time stamp from filling the memory.
_FREE_SILENCE = 600.0
_SILENCE_PER_SOUND = 10

Cause = Literal["lag", "gap", "damage", "estimate", "overlap", "restart"]


class Shift(NamedTuple):
    """Before the decoded sample `at` stand `by` samples of silence. If `by` is negative, so many are left out."""

    at: int
    by: int
    cause: Cause


_MESSAGES: dict[Cause, str] = {
    "lag": "starts {seconds:.3f} s after the video or another track. Silence stands before it, so that times are "
    "those that a player shows.",
    "gap": "has {count} gap(s) where sound was lost or not recorded, the first at {first:.3f} s. Silence fills them, "
    "{seconds:.3f} s in all, so that times are those that a player shows.",
    "damage": "is damaged in {count} place(s), the first at {first:.3f} s. Silence stands for the {seconds:.3f} s that "
    "are lost, so that the rest keeps its time.",
    "estimate": "is damaged in {count} place(s), the first at {first:.3f} s, and has no time stamps. The loss is "
    "estimated from the bit rate, and filled with {seconds:.3f} s of silence. Later times may be off.",
    "overlap": "has more samples than its time stamps allow, first at {first:.3f} s. In {count} place(s), "
    "{seconds:.3f} s in all are left out, so that times are those that a player shows.",
    "restart": "has time stamps that jump back {count} time(s), first at {first:.3f} s, as where recordings were "
    "joined. The sound follows on without a break.",
}


def shifts_from_stamps(
    counts: NDArray[np.int64], stamps: NDArray[np.float64], damaged: Collection[int], rate: int, tick: float
) -> list[Shift]:
    """Find where a track's frames do not follow on from each other.

    Args:
        counts: The samples in each frame.
        stamps: The time of each frame, in seconds.
        damaged: The frames before which a packet could not be decoded.
        rate: In Hz.
        tick: The resolution of the time stamps, in seconds.
    """
    firsts = np.cumsum(counts) - counts
    # How many samples later than its place in the decoded track each frame belongs.
    lags = (stamps - stamps[0]) * rate - firsts
    medians = np.median(sliding_window_view(np.pad(lags, _MEDIAN_FRAMES // 2, "edge"), _MEDIAN_FRAMES), axis=1)
    tolerance = TOLERANCE * rate + 2 * np.quantile(np.abs(lags - medians), _JITTER_QUANTILE)
    usual_count = int(np.median(counts))
    shifts = []
    applied = 0
    for frame, (at, lag) in enumerate(zip(firsts.tolist(), medians.tolist(), strict=True)):
        step = lag - applied
        if abs(step) <= tolerance and frame not in damaged:
            continue
        # A loss of whole frames is restored to the sample, so that the tracks of one array stay in step.
        whole = round(step / usual_count) * usual_count
        by = whole if abs(step - whole) <= tick * rate else round(step)
        if step < -tolerance:
            restarts = step < -tolerance - _MOST_OVERLAP * rate
            shifts.append(Shift(at, 0, "restart") if restarts else Shift(at, by, "overlap"))
        else:
            by = max(by, 0)
            shifts.append(Shift(at, by, "damage" if frame in damaged else "gap"))
        applied += by
    return shifts


def check_silence(
    path: Path, shifts: Sequence[Shift], rate: int, sound_seconds: float, tracks: Sequence[int] = (0,)
) -> None:
    """Refuse shifts that add implausibly much silence to a file's sound. `tracks` numbers those in use, from 0."""
    seconds = sum(max(shift.by, 0) for shift in shifts) / rate
    if seconds > _FREE_SILENCE + _SILENCE_PER_SOUND * sound_seconds:
        maps = " ".join(f"-map 0:a:{number}" for number in tracks)
        command = ffmpeg_command([path], f"{maps} -af asetpts=N/SR/TB -c:a pcm_f32le closed.mka")
        raise InputError(
            f"The time stamps of {path} put {seconds:.0f} s of silence into {sound_seconds:.1f} s of sound, which is "
            f"implausible. To close the gaps, and so lose the times: {command}"
        )


def warn_of_shifts(subject: str, shifts: Sequence[Shift], rate: int) -> None:
    """Give one warning for each cause. `subject` names the track."""
    times: dict[Cause, list[tuple[float, float]]] = {}
    moved = 0
    for shift in shifts:
        if abs(shift.by) >= {"lag": _NOTABLE_LAG * rate, "damage": 1}.get(shift.cause, 0):
            times.setdefault(shift.cause, []).append(((shift.at + moved) / rate, abs(shift.by) / rate))
        moved += shift.by
    for cause, places in times.items():
        seconds = sum(length for _, length in places)
        warn(f"{subject} " + _MESSAGES[cause].format(count=len(places), first=places[0][0], seconds=seconds))
