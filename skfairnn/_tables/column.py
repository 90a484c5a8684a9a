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
    missing: Array
    #: None if it stood alone, and not in a table.
    name: Any = None
    #: Whether its times had a zone. They are then in UTC.
    has_time_zone: bool = False
    #: Whether its type says that the values are categories, even if they are numbers.
    categorical: bool = False
    #: The distinct values and each row's place among them, if the table knew them.
    factors: tuple[Array, Array] | None = None

    @classmethod
    def from_values(cls, values: Array, zoned: bool = False) -> "Column":
        """Without gaps."""
        return cls(values, np.zeros(len(values), bool), has_time_zone=zoned)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def is_temporal(self) -> bool:
        """Whether it holds dates, times or durations."""
        return self.values.dtype.kind in "mM"

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "biuf"

    def describe(self, argument: str) -> str:
        """How a message names it."""
        return argument if self.name is None else f"Column {self.name!r} of {argument}"

    def check_no_missing(self, argument: str, thing: str, remedy: str) -> None:
        if self.missing.any():
            raise InvalidArgumentError(
                f"{self.describe(argument)} has a missing {thing}, first in row "
                f"{self.missing.argmax()}. {remedy}"
            )

    def factorize(self) -> tuple[Array, Array]:
        """The distinct values, and each row's place among them; -1 at a gap."""
        if self.factors is not None:
            return self.factors
        if not self.missing.any():
            return factorize_values(self.values)
        places = np.full(len(self), -1, np.intp)
        distinct, places[~self.missing] = factorize_values(self.values[~self.missing])
        return distinct, places


def factorize_values(values: Array) -> tuple[Array, Array]:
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
