"""Azimuths, and the plane waves that an array's geometry allows."""

from dataclasses import dataclass

import numpy as np

from scfa.model.coherence import SPEED_OF_SOUND
from scfa.scene import tuning


@dataclass(frozen=True)
class Candidates:
    """The grid of plane waves that is searched for sources.

    Attributes:
        delays: (candidates, mics), in seconds.
        azimuths: (candidates,), in degrees, or NaN without geometry.
        elevations: (candidates,), in degrees, or NaN if the array cannot tell them.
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


def grid_candidates(positions: np.ndarray) -> Candidates:
    """List the plane waves that are searched, on a grid of azimuths and elevations.

    A line array cannot tell its two sides apart, so it gets only the counter-clockwise one. A flat array gets a few
    elevations, which shorten its TDOAs but are not reported. An array with enough height gets a fine grid of them.
    """
    axis = line_axis(positions)
    height, elevations = np.ptp(positions[:, 2]), np.zeros(1)
    if axis is None:
        around = np.arange(0, 360, tuning.AZIMUTH_STEP)
        is_flat = height < tuning.THIN * np.ptp(positions, axis=0).max()
        elevations = np.array([*tuning.ELEVATIONS, *[-tuning.ELEVATIONS[1]] * int(not is_flat)])
    else:
        around = (axis + np.arange(0, 180 + tuning.AZIMUTH_STEP, tuning.AZIMUTH_STEP)) % 360
    # A vertical line, or pole, resolves only the elevation. A sloping line cannot tell azimuth from elevation, and so
    # gets no fine grid however tall it is.
    extents = np.linalg.svd(positions - positions.mean(0), compute_uv=False)
    is_pole = np.ptp(positions[:, :2], axis=0).max() < tuning.THIN * height
    if is_tall := height >= tuning.LEAST_HEIGHT and (is_pole or extents[1] > tuning.THIN * extents[0]):
        lowest, highest = tuning.ELEVATION_RANGE
        elevations = np.arange(lowest, highest + 1, tuning.ELEVATION_STEP * (2 if axis is None and not is_pole else 1))
        around = around[:1] if is_pole else around
    azimuth, elevation = (np.radians(angle).ravel() for angle in np.meshgrid(around, elevations))
    towards = np.c_[np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)]
    return Candidates(
        -towards @ (positions - positions[0]).T / SPEED_OF_SOUND,
        np.tile(around, len(elevations)) * (np.nan if is_pole else 1),
        elevations.repeat(len(around)) * (1 if is_tall else np.nan),
    )


def elevations_of(delays: np.ndarray, grid: Candidates | None) -> np.ndarray:
    """Return the elevation in degrees of the plane wave nearest to each of (n, mics) delays, or NaN."""
    if grid is None:
        return np.full(len(delays), np.nan)
    nearest = np.nan_to_num(delays_apart(delays[:, None], grid.delays)).argmin(1)
    return np.where(np.isnan(delays[:, 0]), np.nan, grid.elevations[nearest])
