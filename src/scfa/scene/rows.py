"""Tables whose columns are arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np


@dataclass(frozen=True)
class Rows:
    """A dataclass whose fields each have a row for each item. A field is an array, or `Rows` itself."""

    def columns(self) -> list[Any]:
        """Return the fields."""
        return [getattr(self, field.name) for field in fields(self)]

    def __len__(self) -> int:
        return len(self.columns()[0])

    def __getitem__(self, which: np.ndarray | list[int] | slice) -> Self:
        return type(self)(*(column[which] for column in self.columns()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Put them end to end."""
        columns = zip(*(part.columns() for part in parts), strict=True)
        return cls(*(some[0].join(some) if isinstance(some[0], Rows) else np.concatenate(some) for some in columns))

    def summed(self, members: np.ndarray) -> Self:
        """Add up the rows that each row of a mask marks."""
        return type(self)(*(np.tensordot(members.astype(column.dtype), column, 1) for column in self.columns()))
