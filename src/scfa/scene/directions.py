"""Azimuths, and the plane waves that an array's geometry allows."""

from dataclasses import dataclass, replace

import numpy as np

from scfa.model.coherence import SPEED_OF_SOUND
from scfa.scene import tuning


@dataclass(frozen=True)
class Grid:
    """The grid of plane waves that is searched for sources.

    Attributes:
        delays: (directions, mics), in seconds.
        azimuths: (directions,), in degrees, or NaN without geometry.
        elevations: (directions,), in degrees, or NaN if the array cannot tell them.
    """

    delays: np.ndarray
    azimuths: np.ndarray
    elevations: np.ndarray


def line_axis(positions: np.ndarray) -> float | None:
    """Return the azimuth in (−90, 90] of the line on which the microphones lie as seen from above, if they do."""
    _, extents, axes = np.linalg.svd((positions - positions.mean(0))[:, :2])
    if extents[1] > tuning.THIN * extents[0]:
        return None
    return 90 - (90 - round(float(np.degrees(np.arctan2(axes[0, 1], axes[0, 0]))), 6)) % 180


def angle_between(first: np.ndarray | float, second: np.ndarray | float) -> np.ndarray:
    """Return the angle between azimuths, from 0 to 180 degrees."""
    return abs((np.subtract(first, second) + 180) % 360 - 180)


def delays_apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the mean squared difference between (..., mics) TDOAs, ignoring a delay common to all microphones."""
    return np.var(first - second, axis=-1)


def visible_azimuth(azimuth: float, positions: np.ndarray) -> float:
    """Return the azimuth that a source is found at: for a line array, on its counter-clockwise side."""
    axis = line_axis(positions)
    return azimuth % 360 if axis is None else float(axis + angle_between(azimuth, axis)) % 360


def search_grid(positions: np.ndarray) -> Grid:
    """List the plane waves that are searched, on a grid of azimuths and elevations.

    | Array | Azimuths | Elevations |
    |---|---|---|
    | A vertical line | None can be resolved | A fine grid |
    | An upright plane | One side, since it cannot tell front from back | A fine grid |
    | A solid array | All around | A fine grid, at twice the step since it has twice the azimuths |
    | Any other line | One side | Only 0°, since it cannot tell elevation from azimuth |
    | A flat or nearly flat array | All around | A few, which shorten its TDOAs but are not reported |
    """
    axis, height = line_axis(positions), np.ptp(positions[:, 2])
    extents = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    is_tall = height >= tuning.LEAST_HEIGHT
    lowest, highest = tuning.ELEVATION_RANGE
    fine = np.arange(lowest, highest + 1, tuning.ELEVATION_STEP)
    around = np.arange(0, 360, tuning.AZIMUTH_STEP)
    if np.ptp(positions[:, :2], axis=0).max() < tuning.THIN * height:
        grid = _plane_waves(positions, around[:1], fine)
        unknown = np.full_like(fine, np.nan)
        return Grid(grid.delays, unknown, fine if is_tall else unknown)
    if axis is not None:
        around = (axis + around[around <= 180]) % 360
    if is_tall and extents[1] > tuning.THIN * extents[0]:
        return _plane_waves(positions, around, fine[::2] if axis is None else fine)
    elevations = list(tuning.ELEVATIONS) if axis is None else [0.0]
    if axis is None and height >= tuning.THIN * np.ptp(positions, axis=0).max():
        # Even a little height makes sound from below differ from sound from above.
        elevations.append(-tuning.ELEVATIONS[1])
    grid = _plane_waves(positions, around, np.array(elevations))
    return replace(grid, elevations=np.full_like(grid.elevations, np.nan))


def _plane_waves(positions: np.ndarray, azimuths: np.ndarray, elevations: np.ndarray) -> Grid:
    """Return the plane wave from each pair of an azimuth and an elevation, in degrees."""
    azimuths, elevations = (angles.ravel() for angles in np.meshgrid(azimuths, elevations))
    azimuth, elevation = np.radians([azimuths, elevations])
    towards = np.c_[np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    return Grid(-towards @ (positions - positions[0]).T / SPEED_OF_SOUND, azimuths, elevations)


def elevations_of(delays: np.ndarray, grid: Grid | None) -> np.ndarray:
    """Return the elevation in degrees of the plane wave nearest to each of (n, mics) delays, or NaN."""
    if grid is None:
        return np.full(len(delays), np.nan)
    nearest = np.nan_to_num(delays_apart(delays[:, None], grid.delays)).argmin(1)
    return np.where(np.isnan(delays[:, 0]), np.nan, grid.elevations[nearest])
