"""What the page's timeline draws: each output's level, its turns and their directions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from scfa.compute.numerics import TINY_UNSCALED
from scfa.io.rttm import Turn

# The most turns that are drawn, about twice those of a lively hour. Each adds 300 bytes to the page.
MOST_TURNS = 2500
# dB below the loudest level that a row shows, which takes in a quiet talker. Each is one unit of the row's height.
LEVEL_RANGE = 50


@dataclass(frozen=True)
class Timeline:
    """The whole recording.

    Attributes:
        turns: In order of their starts.
        powers: (outputs, cells).
        cell: The seconds in a cell. The last may reach past the recording's end.
    """

    turns: Sequence[Turn]
    powers: np.ndarray
    cell: float

    def drawn_turns(self) -> list[list[Turn]]:
        """Give each output's turns. If there are too many, those with the shortest pauses between them become one."""
        rows = [[turn for turn in self.turns if turn.source == output] for output in range(len(self.powers))]
        pauses = sorted(
            (row[index].start - row[index - 1].stop, output, index)
            for output, row in enumerate(rows)
            for index in range(1, len(row))
        )
        bridged = {(output, index) for _, output, index in pauses[: max(len(self.turns) - MOST_TURNS, 0)]}
        drawn: list[list[Turn]] = [[] for _ in rows]
        for output, (row, kept) in enumerate(zip(rows, drawn, strict=True)):
            for index, turn in enumerate(row):
                kept.append(replace(kept.pop(), stop=turn.stop) if (output, index) in bridged else turn)
        return drawn

    def outlines(self) -> list[str]:
        """Give each output's level as an SVG path, in cells to the right and dB down from the loudest."""
        decibels = 10 * np.log10(self.powers + TINY_UNSCALED)
        depths = np.where(self.powers > 0, decibels.max() - decibels, LEVEL_RANGE).clip(0, LEVEL_RANGE).round()
        return [f"M0 {LEVEL_RANGE}{''.join(f'V{depth:.0f}h1' for depth in row)}V{LEVEL_RANGE}z" for row in depths]


def clock(seconds: float) -> str:
    """Write a time as a player does: 2:05, or 1:02:05."""
    minutes, rest = divmod(math.floor(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours}:{minutes:02}:{rest:02}" if hours else f"{minutes}:{rest:02}"
