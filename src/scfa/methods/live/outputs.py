"""Give each live source an output to keep, and say where the sound of those without one goes."""

import numpy as np

from scfa.scene.directions import delays_apart
from scfa.scene.tracking import tuning
from scfa.scene.tracking.tracker import Track


def assign_outputs(tracks: list[Track], outputs: int, now: float) -> None:
    """Find an output for each sounding track that has none, the best-founded talkers first."""
    for track in sorted(tracks, key=lambda track: (not track.is_speech, -track.evidence)):
        if track.output is not None or now - track.last_active > tuning.MOVED:
            continue
        owners = [other for other in tracks if other.output is not None]
        if free := set(range(outputs)) - {owner.output for owner in owners}:
            track.output = min(free)
        elif (owner := _displaced(track, owners, now)) is not None:
            # What gives way to one who comes back was only a guest there, and has no claim itself.
            owner.lost = None if owner.output == track.lost else owner.output
            track.output, owner.output = owner.output, None


def _displaced(track: Track, owners: list[Track], now: float) -> Track | None:
    """Return what gives way to a track: a noise, a chance direction, a talker's last place, or one who has left."""
    weakest = min(owners, key=lambda owner: (owner.is_speech, owner.evidence))
    if track.is_speech and not weakest.is_speech and track.judged:
        return weakest
    owners = [owner for owner in owners if track.is_speech or not owner.is_speech]
    for owner in owners:
        if (
            owner.output == track.lost
            and track.last_active > owner.born + tuning.MOVED
            and track.evidence > tuning.FOUNDED
        ):
            return owner
    if (
        weakest in owners
        and weakest.evidence < min(tuning.FOUNDED, track.evidence)
        and now - weakest.last_active > tuning.MOVED
    ):
        return weakest
    if not owners or track.evidence < tuning.FOUNDED:
        return None
    nearest = _nearest(track, owners)
    if track.last_active - nearest.last_active > tuning.MOVED and nearest.last_active < track.born + tuning.MOVED:
        return nearest
    quietest = min(owners, key=lambda owner: owner.last_active)
    return quietest if track.last_active - quietest.last_active > tuning.LEFT else None


def _nearest(track: Track, others: list[Track]) -> Track:
    return min(others, key=lambda other: delays_apart(other.steering.delays, track.steering.delays).item())


def routes(tracks: list[Track], *, keeps_noises: bool) -> list[int | None]:
    """Return the output that each track is heard in. A talker without one shares the nearest talker's."""
    owners = [track for track in tracks if track.output is not None]
    owners = [owner for owner in owners if owner.is_speech] or owners

    def route(track: Track) -> int | None:
        if track.output is not None or not (track.is_speech or keeps_noises):
            return track.output
        return _nearest(track, owners).output if owners else 0

    return [route(track) for track in tracks]


def place_of(track: Track) -> str:
    """Say where a track is, if that is known, for a warning."""
    azimuth = track.steering.azimuths[0]
    return "" if np.isnan(azimuth) else f" at {azimuth:.0f}°"
