"""What `scfa mics` prints and draws."""

from pathlib import Path

import numpy as np

from scfa.cli.display import say
from scfa.compute.numerics import TINY
from scfa.errors import InputError
from scfa.io.geometry import PRESET_DESCRIPTIONS, Mics, read_mics
from scfa.io.outputs import StagedOutputs
from scfa.model.coherence import distance_matrix

_COLUMNS, _ROWS = 44, 11  # Characters in the sketch.


def list_presets() -> None:
    """Print one line for each preset."""
    for name, description in PRESET_DESCRIPTIONS.items():
        say(f"{name:17}{description}")


def show_geometry(source: str, unit: str | None) -> Mics:
    """Print each microphone's channel and position, and a sketch from above."""
    mics = read_mics(source, unit)
    channels = [channel + 1 for channel in mics.channels or range(len(mics.positions))]
    recorded = (
        f", on a device that records {mics.channel_count} channels" if mics.channels and mics.channel_count else ""
    )
    say(f"{len(channels)} microphones, {100 * distance_matrix(mics.positions).max():.3g} cm across{recorded}\n")
    say(f"{'channel':>7}{'x (m)':>10}{'y (m)':>10}{'z (m)':>10}")
    for channel, position in zip(channels, mics.positions.round(4) + 0.0, strict=True):
        say(f"{channel:7}" + "".join(f"{value:10.4f}" for value in position))
    say(f"\nFrom above, with +x to the right and +y up:\n\n{_sketch(mics.positions, channels)}")
    return mics


def _sketch(positions: np.ndarray, channels: list[int]) -> str:
    # A character is about twice as tall as it is wide.
    points = (positions[:, :2] - positions[:, :2].min(0)) * [2, 1]
    cells = np.rint(points / max(points[:, 0].max() / _COLUMNS, points[:, 1].max() / _ROWS, TINY)).astype(int)
    lines = [""] * (cells[:, 1].max() + 1)
    for (column, row), channel in sorted(zip(cells.tolist(), channels, strict=True)):
        line = lines[-1 - row]
        lines[-1 - row] = f"{line + ',' if len(line) >= column + 4 else line:{column + 4}}{channel}"
    return "\n".join(lines)


def save_plot(mics: Mics, path: Path, source: Path) -> None:
    """Draw the geometry that was read from `source` in an image file."""
    from matplotlib.figure import Figure

    from scfa.report import plots

    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"Cannot draw in {path}. End the name in .png, .svg or .pdf.")
    figure = Figure((5, 5), layout="constrained")
    plots.array(mics, figure.add_subplot(), first=1)
    with StagedOutputs([source]) as outputs:
        figure.savefig(outputs.stage(path))
    say(f"\nWrote {path}")
