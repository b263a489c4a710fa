"""A layout in which each SIMD lane holds a band of bins, so that a kernel averages a band within one lane."""

import numpy as np

from scfa.compute.arrays import LaneArray
from scfa.compute.lanes import LANES


class Bands:
    """Groups the bins into bands, and the bands into blocks of `LANES`.

    A run is what the lanes hold at one time: the k-th bin of each band of a block. With bands of 3 bins, the first run
    has the bins 0, 3, 6 and so on. The last block is padded with copies of the highest bin.

    Attributes:
        blocks: How many there are.
        width: The bins in a band, and so the runs in a block.
    """

    def __init__(self, bins: int, width: int) -> None:
        self.width = -(-bins // (LANES * max(round(bins / (LANES * width)), 1)))
        # Rounding the width up may save a block, which would otherwise hold nothing but padding.
        self.blocks = -(-bins // (LANES * self.width))
        self._count = bins
        places = np.arange(self.blocks * LANES * self.width).reshape(self.blocks, LANES, self.width)
        self._bins = np.minimum(places, bins - 1).swapaxes(1, 2).reshape(-1, LANES)

    def __len__(self) -> int:
        return len(self._bins)

    def bins(self, block: int) -> slice:
        """Return a block's bins."""
        return slice(block * LANES * self.width, min((block + 1) * LANES * self.width, self._count))

    def runs(self, block: int | None) -> slice:
        """Return a block's runs, or all."""
        return slice(0, len(self)) if block is None else slice(block * self.width, (block + 1) * self.width)

    def load(self, target: LaneArray, values: np.ndarray, block: int | None = None) -> None:
        """Copy a block of (bins, ...) values, or all of them, into an array of (runs, ...) lanes."""
        runs = self.runs(block)
        rows = values.reshape(len(values), -1).take(self._bins[runs], 0).view(float)
        target.numbers[runs].reshape(len(rows), -1, LANES)[:] = rows.swapaxes(1, 2)

    def unload(self, numbers: np.ndarray, block: int | None = None) -> np.ndarray:
        """Return the (bins, numbers) of a block, or of all, from the `numbers` of (runs, ...) lanes."""
        some = numbers[self.runs(block)]
        rows = some.reshape(len(some) // self.width, self.width, -1, LANES).transpose(0, 3, 1, 2)
        return np.ascontiguousarray(rows).reshape(len(some) * LANES, -1)[
            : self._count - (block or 0) * LANES * self.width
        ]
