"""One column of a table, in its own type."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array


@dataclass(frozen=True)
class Column:
    """``values`` has numbers, times, durations or objects; anything at the ``gaps``."""

    values: Array
    gaps: Array
    #: None if it stood alone, and not in a table.
    name: Any = None
    #: Whether its times had a zone. They are then in UTC.
    zoned: bool = False
    #: Whether its type says that the values are categories, even if they are numbers.
    categorical: bool = False
    #: The distinct values and each row's place among them, if the table knew them.
    factors: tuple[Array, Array] | None = None

    @classmethod
    def of(cls, values: Array, zoned: bool = False) -> "Column":
        """Without gaps."""
        return cls(values, np.zeros(len(values), bool), zoned=zoned)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_timed(self) -> bool:
        """Whether it holds dates, times or durations."""
        return self.values.dtype.kind in "mM"

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "biuf"

    def title(self, argument: str) -> str:
        """How a message names it."""
        return argument if self.name is None else f"Column {self.name!r} of {argument}"

    def refuse_gaps(self, argument: str, thing: str, remedy: str) -> None:
        if self.gaps.any():
            raise InvalidArgumentError(
                f"{self.title(argument)} has a missing {thing}, first in row "
                f"{self.gaps.argmax()}. {remedy}"
            )

    def factorized(self) -> tuple[Array, Array]:
        """The distinct values, and each row's place among them; -1 at a gap."""
        if self.factors is not None:
            return self.factors
        if not self.gaps.any():
            return numbered(self.values)
        places = np.full(len(self), -1, np.intp)
        distinct, places[~self.gaps] = numbered(self.values[~self.gaps])
        return distinct, places


def numbered(values: Array) -> tuple[Array, Array]:
    """The distinct values, and each one's place among them."""
    if values.dtype == object:
        cells = values.tolist()
        known = {value: j for j, value in enumerate(dict.fromkeys(cells))}
        places = np.fromiter(map(known.__getitem__, cells), np.intp, len(cells))
        return np.fromiter(known, object, len(known)), places
    is_whole = values.dtype.kind in "biu" and len(values) > 0
    if is_whole and values.min() >= 0 and values.max() <= len(values):  # needs no sorting
        seen = np.bincount(codes := values.astype(np.intp, copy=False)) > 0
        places = np.cumsum(seen, dtype=np.intp) - 1
        return np.flatnonzero(seen).astype(values.dtype), places[codes]
    return np.unique(values, return_inverse=True)
