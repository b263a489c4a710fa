"""Azimuths, and the plane waves that an array's geometry allows."""

from dataclasses import dataclass

import numpy as np

from scfa.model.coherence import SPEED_OF_SOUND
from scfa.scene import tuning


@dataclass(frozen=True)
class Candidates:
    """Directions that may hold a source.

    Attributes:
        delays: (candidates, mics), in seconds.
        azimuths: (candidates,), in degrees, or NaN without geometry.
    """

    delays: np.ndarray
    azimuths: np.ndarray


def line_axis(positions: np.ndarray) -> float | None:
    """Return the azimuth in (−90, 90] of the line on which the microphones lie as seen from above, if they do."""
    _, extents, axes = np.linalg.svd((positions - positions.mean(0))[:, :2])
    if extents[1] > tuning.LINE_WIDTH * extents[0]:
        return None
    return 90 - (90 - round(float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))), 6)) % 180


def angle_between(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """Return the angle between azimuths, from 0 to 180 degrees."""
    return abs((np.subtract(first, second) + 180) % 360 - 180)


def delays_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mean square by which (..., mics) delays differ, but for a delay common to all microphones."""
    return np.var(first - second, axis=-1)


def visible_azimuth(azimuth: float, positions: np.ndarray) -> float:
    """Return the azimuth that a source is found at: for a line array, on its counter-clockwise side."""
    axis = line_axis(positions)
    return azimuth % 360 if axis is None else float(axis + angle_between(azimuth, axis)) % 360


def grid_candidates(positions: np.ndarray) -> Candidates:
    """List plane waves from all around. A line cannot tell its two sides apart, and gets the counter-clockwise one."""
    axis = line_axis(positions)
    elevations: tuple[float, ...] = (0.0,)
    if axis is None:
        around = np.arange(0, 360, tuning.AZIMUTH_STEP)
        elevations = (
            tuning.ELEVATIONS
            if np.ptp(positions[:, 2]) < tuning.FLAT_HEIGHT
            else (*tuning.ELEVATIONS, -tuning.ELEVATIONS[1])
        )
    else:
        around = (axis + np.arange(0, 180 + tuning.AZIMUTH_STEP, tuning.AZIMUTH_STEP)) % 360
    azimuth, elevation = (np.radians(angle).ravel() for angle in np.meshgrid(around, elevations))
    towards = np.c_[np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    azimuths = np.tile(around, len(elevations))
    return Candidates(-towards @ (positions - positions[0]).T / SPEED_OF_SOUND, azimuths)
