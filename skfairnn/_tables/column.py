"""One column of a table, in its own dtype and with a mask of its missing values."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array


@dataclass(frozen=True)
class Column:
    """A column of a user's table, whichever library the table came from."""

    #: Numbers, text, times, durations or objects, of shape (n_rows,). The entries of the
    #: missing rows are placeholders, and can be anything.
    values: Array
    missing: Array
    #: Its name or position in the table. None if it was passed alone, not in a table.
    name: Any = None
    #: Whether its times had a time zone. ``values`` then holds them in UTC.
    has_time_zone: bool = False
    #: Whether its dtype says that the values are categories, even if they are numbers.
    is_categorical: bool = False
    #: The result of `factorize`, if the table's library has already computed it.
    factorization: tuple[Array, Array] | None = None
    #: If it held `~decimal.Decimal` objects, those objects. ``values`` are then floats.
    decimals: Array | None = None
    #: Whether ``values`` were converted to or from text, and so are not the user's own.
    is_converted: bool = False

    @classmethod
    def from_values(cls, values: Array, has_time_zone: bool = False) -> "Column":
        """Make a column in which no value is missing."""
        missing = np.zeros(len(values), bool)
        return cls(values, missing, has_time_zone=has_time_zone)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def exact_values(self) -> Array:
        """The values, with decimals as they were before they were rounded to floats."""
        return self.values if self.decimals is None else self.decimals

    @property
    def is_temporal(self) -> bool:
        """Whether the column holds dates, times or durations."""
        return self.values.dtype.kind in "mM"

    @property
    def is_numeric(self) -> bool:
        """Whether the column's dtype is boolean, integer or float."""
        return self.values.dtype.kind in "biuf"

    def describe(self, argument: str) -> str:
        """Return its name in a message, such as "Column 'age' of X"."""
        if self.name is None:
            return argument
        return f"Column {self.name!r} of {argument}"

    def check_no_missing(self, argument: str, value_noun: str, remedy: str) -> None:
        """Raise an error that names the first row with a missing value, if any."""
        if self.missing.any():
            raise InvalidArgumentError(
                f"{self.describe(argument)} has a missing {value_noun}, first in row "
                f"{self.missing.argmax()}. {remedy}"
            )

    def factorize(self) -> tuple[Array, Array]:
        """Return the distinct values, and each row's code, which is -1 if missing."""
        if self.factorization is not None:
            return self.factorization
        if not self.missing.any():
            return factorize_values(self.values)
        observed = ~self.missing
        uniques, observed_codes = factorize_values(self.values[observed])
        codes = np.full(len(self), -1, np.intp)
        codes[observed] = observed_codes
        return uniques, codes


def factorize_values(values: Array) -> tuple[Array, Array]:
    """Return ``uniques`` and ``codes`` such that ``uniques[codes]`` equals ``values``.

    The distinct values are sorted. Objects are the exception, since they may have no
    order: they come in the order in which they first appear.
    """
    if values.dtype == object:
        return _factorize_objects(values)
    # Counting needs one counter for each integer up to the largest. It is used only if
    # those take about as little memory as the values.
    has_integers = values.dtype.kind in "biu" and len(values) > 0
    if has_integers and values.min() >= 0 and values.max() <= len(values):
        return _factorize_small_integers(values)
    return np.unique(values, return_inverse=True)


def _factorize_objects(values: Array) -> tuple[Array, Array]:
    objects = values.tolist()
    code_of = {value: code for code, value in enumerate(dict.fromkeys(objects))}
    uniques = np.fromiter(code_of, object, len(code_of))
    codes = np.fromiter(map(code_of.__getitem__, objects), np.intp, len(objects))
    return uniques, codes


def _factorize_small_integers(values: Array) -> tuple[Array, Array]:
    """Factorize small non-negative integers by counting them, which replaces a sort."""
    integers = values.astype(np.intp, copy=False)
    occurs = np.bincount(integers) > 0
    # The code of an integer is the number of smaller integers that occur.
    code_of = np.cumsum(occurs, dtype=np.intp) - 1
    uniques = np.flatnonzero(occurs).astype(values.dtype)
    return uniques, code_of[integers]
