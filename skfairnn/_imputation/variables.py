"""A column as the regressions see it: one number for each cell.

That is a standardized value for numbers and times, and the number of a level for labels.
"""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._compiled.random import mix_bits
from .._tables.column import Column
from .._tables.floats import (
    column_to_floats,
    kind_of_time,
    parse_iso_dates,
    try_column_to_numbers,
)
from .._tables.labels import Vocabulary, factorize_labels
from .._utils.checks import InvalidArgumentError
from .._utils.records import saved_as
from .._utils.typing import Array

#: Only the commonest labels are levels, or a column of names would be one for each row.
_MOST_LEVELS = 64
#: The cell of a label that is no level.
_OTHER = -1
#: The usual values are all but this share at either end, and all but one from this many.
_TAIL, _FEWEST_TO_TRIM = 0.01, 20
#: A value counts as at most this many spans of the usual ones beyond them, so that one
#: slip of the pen cannot decide a regression. It is still donated as it is.
_FENCE = 3
#: Steps in a standard deviation, to which a value is rounded for its row's key. It is no
#: round number, so that no natural value lies at a threshold.
_KEY_STEPS = 1e8 * np.pi
_GAP_BITS = np.uint64(2**64 - 1)


def _bits_of_label(label: Any) -> int:
    """The same in every process, unlike `hash`."""
    if isinstance(label, bool) or (isinstance(label, float) and label.is_integer()):
        label = int(label)
    return int.from_bytes(hashlib.blake2b(repr(label).encode(), digest_size=8).digest())


def _labels(column: Column) -> tuple[list[Any], Array]:
    try:
        return factorize_labels(column)
    except TypeError as error:
        raise InvalidArgumentError(
            f"{column.describe('X')} must hold numbers, text, categories or times: {error}."
        ) from None


@saved_as(
    values="values",
    zoned="zoned",
    levels="levels",
    center="center",
    spread="spread",
    lowest="lowest",
    highest="highest",
    spells_dates="spells_dates",
)
@dataclass(frozen=True)
class Variable:
    #: The training column in its own type, from which donors' cells are copied.
    values: Array
    zoned: bool
    #: For labels; None for numbers and times.
    levels: list[Any] | None = None
    center: float = 0.0
    spread: float = 1.0
    lowest: float = 0.0
    highest: float = 0.0
    #: Whether it holds dates as text.
    spells_dates: bool = False

    @classmethod
    def of(cls, column: Column) -> "Variable":
        own = column.values.copy(), column.has_time_zone
        dates = None if column.categorical else parse_iso_dates(column)
        if dates is not None:
            column = replace(column, values=dates)
        numbers = (
            column_to_floats(column, None, "X")
            if column.is_temporal
            else try_column_to_numbers(column)
        )
        if column.categorical or numbers is None:
            levels = _levels_of(column)
            if levels or not column.is_numeric:  # numbers that never repeat still tell
                return cls(*own, levels=levels)
        assert numbers is not None
        known = np.sort(numbers[~column.missing].astype(np.float64))
        trim = max(int(_TAIL * len(known)), int(len(known) >= _FEWEST_TO_TRIM))
        low, high = known[trim], known[-1 - trim]
        if low == high:
            low, high = known[0], known[-1]
        lowest, highest = low - _FENCE * (high - low), high + _FENCE * (high - low)
        center = known[len(known) // 2]
        spread = (known.clip(lowest, highest) - center).std() or 1.0
        return cls(
            *own,
            None,
            float(center),
            float(spread),
            float(lowest),
            float(highest),
            dates is not None,
        )

    @property
    def is_numeric(self) -> bool:
        """Whether a float can stand for each of its values."""
        kind = self.values.dtype.kind
        return kind in "biuf" or (self.levels is None and self._unit is None)

    @property
    def _unit(self) -> tuple[str, bool] | None:
        """As `column_to_floats` takes it."""
        if self.spells_dates:
            return "datetime64[us]", False
        return (
            (self.values.dtype.name, self.zoned)
            if self.values.dtype.kind in "mM"
            else None
        )

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.levels or [])

    def cells(self, column: Column) -> Array:
        """Those at the gaps mean nothing."""
        if self.levels is None:
            return self._standardized(
                self._numbers(column).clip(self.lowest, self.highest)
            )
        labels, places = _labels(column)
        self._vocabulary.check(labels, column.describe("X"))
        numbers = {label: j for j, label in enumerate(self.levels)}
        return np.array([*(numbers.get(each, _OTHER) for each in labels), _OTHER])[places]

    def bits(self, column: Column) -> Array:
        """A hash of each cell. It tells apart what `cells` joins, but not roundings."""
        if self.levels is None:
            with np.errstate(over="ignore"):
                steps = np.rint(self._standardized(self._numbers(column)) * _KEY_STEPS)
            bits = (steps + 0.0).view(np.uint64)  # one zero
        else:
            labels, places = _labels(column)
            bits = np.array([*map(_bits_of_label, labels), 0], np.uint64)[places]
        return mix_bits(np.where(column.missing, _GAP_BITS, bits))

    def _standardized(self, numbers: Array) -> Array:
        return (numbers - self.center) / self.spread

    def _numbers(self, column: Column) -> Array:
        if column.missing.all():  # then its type says nothing
            return np.zeros(len(column))
        unit = self._unit
        if unit and (dates := parse_iso_dates(column)) is not None:
            column = replace(column, values=dates)
        if column.is_temporal != bool(unit):
            raise InvalidArgumentError(
                f"{column.describe('X')} holds {column.values.dtype} values, but in fit it "
                f"held {kind_of_time(*unit) if unit else 'numbers'}."
            )
        return column_to_floats(column, unit, "X").astype(np.float64, copy=False)


def _levels_of(column: Column) -> list[Any]:
    labels, places = _labels(column)
    Vocabulary([]).check(labels, column.describe("X"))
    counts = np.bincount(places[places >= 0], minlength=len(labels))
    commonest = np.argsort(-counts, kind="stable")[:_MOST_LEVELS]
    return list(dict.fromkeys(labels[j] for j in commonest if counts[j] > 1))
