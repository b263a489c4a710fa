"""Give each live source an output that it keeps, and route the sound of the sources that have none.

There may be more tracks than outputs. A track that has an output is its owner.
"""

import numpy as np

from scfa.scene.directions import delays_apart
from scfa.scene.tracking import tuning
from scfa.scene.tracking.tracker import Track
from scfa.tuning import TURN


def assign_outputs(tracks: list[Track], outputs: int, now: float) -> None:
    """Find an output for each active track that has none. Talkers choose first, in order of their total excess."""
    for track in sorted(tracks, key=lambda track: (not track.is_speech, -track.total_excess)):
        if track.output is not None or _is_silent(track, now):
            continue
        owners = [other for other in tracks if other.output is not None]
        if free := set(range(outputs)) - {owner.output for owner in owners}:
            track.output = min(free)
        elif (owner := _owner_to_replace(track, owners, now)) is not None:
            # An owner may later take back the output that it loses here, unless this track is itself taking it back.
            # Otherwise the two would keep swapping.
            owner.lost_output = None if owner.output == track.lost_output else owner.output
            track.output, owner.output = owner.output, None


def _owner_to_replace(track: Track, owners: list[Track], now: float) -> Track | None:
    """Return the owner whose output a track may take, if any. The first rule that applies decides."""
    weakest = min(owners, key=lambda owner: (owner.is_speech, owner.total_excess))
    # 1. A talker replaces a noise, once the speech detector has tested that talker.
    if track.is_speech and not weakest.is_speech and track.speech_tests:
        return weakest
    # A noise never replaces a talker.
    owners = [owner for owner in owners if track.is_speech or not owner.is_speech]
    # 2. A track takes back its lost output if it is active well after the new owner appeared. The new owner was then
    # another source, and not this one in a new place.
    for owner in owners:
        is_back = track.last_active > owner.found_at + tuning.MOVED
        if owner.output == track.lost_output and is_back and track.is_confirmed:
            return owner
    # 3. An owner that fell silent before it was confirmed was probably a false alarm.
    is_unconfirmed = weakest.total_excess < min(tuning.CONFIRMED, track.total_excess)
    if weakest in owners and is_unconfirmed and _is_silent(weakest, now):
        return weakest
    if not owners or not track.is_confirmed:
        return None
    # 4. If the nearest owner fell silent by the time that this track appeared, it is the same talker, who has moved.
    nearest = _nearest(track, owners)
    if _is_silent(nearest, track.last_active) and nearest.last_active < track.found_at + tuning.MOVED:
        return nearest
    # 5. An owner that has been silent for a whole turn may have left.
    longest_silent = min(owners, key=lambda owner: owner.last_active)
    return longest_silent if track.last_active - longest_silent.last_active > TURN else None


def _is_silent(track: Track, time: float) -> bool:
    """Return whether, at some time, a track has been silent for long enough that its talker may have moved."""
    return time - track.last_active > tuning.MOVED


def _nearest(track: Track, others: list[Track]) -> Track:
    return min(others, key=lambda other: delays_apart(other.steering.delays, track.steering.delays).item())


def routes(tracks: list[Track], *, keeps_noises: bool) -> list[int | None]:
    """Return the output that each track's sound goes to, or None if it is left out.

    A talker who owns no output shares the nearest talker's. So does a noise, but only with `keeps_noises`.
    """
    owners = [track for track in tracks if track.output is not None]
    owners = [owner for owner in owners if owner.is_speech] or owners

    def route(track: Track) -> int | None:
        if track.output is not None or not (track.is_speech or keeps_noises):
            return track.output
        return _nearest(track, owners).output if owners else 0

    return [route(track) for track in tracks]


def place_of(track: Track) -> str:
    """Return a phrase such as " at 40°" for a warning, or an empty one if the azimuth is not known."""
    azimuth = track.steering.azimuths[0]
    return "" if np.isnan(azimuth) else f" at {azimuth:.0f}°"
