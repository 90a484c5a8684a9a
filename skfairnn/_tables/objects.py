"""Columns of Python objects: which are gaps, and what type holds the rest whole."""

import contextlib
import datetime
import decimal
import numbers
from typing import Any

import numpy as np

from .._utils.typing import Array
from .column import Column

_NEVER_GAPS = str, bytes, int, np.integer, np.bool_
_NUMBERS = numbers.Real, np.bool_, decimal.Decimal
_TIMES, _DURATIONS = (datetime.date, np.datetime64), (datetime.timedelta, np.timedelta64)


def is_missing(value: Any) -> bool:
    if value is None or value is np.ma.masked:
        return True
    if isinstance(value, np.ndarray):
        return False
    try:
        return bool(value != value)
    except TypeError:  # pandas.NA has no truth value
        return True


def has_time_zone(value: Any) -> bool:
    return getattr(value, "tzinfo", None) is not None


def to_numpy_time(value: Any) -> Any:
    """A time or duration as NumPy's, in UTC if it has a zone; anything else as it is."""
    if not isinstance(value, datetime.date | datetime.timedelta):
        return value
    if hasattr(value, "to_numpy"):  # pandas' own have nanoseconds
        return value.to_numpy()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if isinstance(value, datetime.datetime) and has_time_zone(value):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value)


def _as_numbers(cells: list[Any]) -> Array | None:
    """None if no type of NumPy's holds them all exactly."""
    values = np.array(cells)
    if values.dtype.kind in "biu":
        return values
    with contextlib.suppress(OverflowError):
        values = values if values.dtype.kind == "f" else values.astype(np.float64)
        large = np.flatnonzero(
            np.isfinite(values) & (np.abs(values) >= np.float64(2**53))
        )
        if all(int(values[j]) == int(cells[j]) for j in large):
            return values
    return None


def _typed(cells: list[Any]) -> tuple[Array | None, bool]:
    """The cells in one type of NumPy's if there is one, and whether they had a zone."""
    types = set(map(type, cells))
    if not cells:
        return np.empty(0), False
    for kinds in _DURATIONS, _TIMES:  # first, since NumPy's durations count as integers
        if all(issubclass(each, kinds) for each in types):
            zones = set(map(has_time_zone, cells))
            if len(zones) > 1:
                return None, False
            return np.array(list(map(to_numpy_time, cells))), zones.pop()
    if np.timedelta64 not in types and all(issubclass(each, _NUMBERS) for each in types):
        return _as_numbers(cells), False
    return None, False


def _unboxed(value: Any) -> Any:
    """The number in an array or tensor of no dimensions."""
    is_box = getattr(value, "ndim", None) == 0 and hasattr(value, "__array__")
    return np.asarray(value)[()] if is_box and value is not np.ma.masked else value


def column_from_objects(objects: Array, gaps: Array) -> Column:
    """``gaps`` are those that are known already."""
    cells = objects.tolist()
    types = set(map(type, cells))
    if any(
        hasattr(each, "__array__") and not issubclass(each, np.generic) for each in types
    ):
        cells = list(map(_unboxed, cells))
        objects = np.fromiter(cells, object, len(cells))
    if np.timedelta64 in types or not all(
        issubclass(each, _NEVER_GAPS) for each in types
    ):
        gaps = gaps | np.fromiter(map(is_missing, cells), bool, len(cells))
    present, zoned = _typed(objects[~gaps].tolist())
    if present is None:
        return Column(objects, gaps)
    return Column(insert_placeholders(present, gaps), gaps, has_time_zone=zoned)


def insert_placeholders(present: Array, gaps: Array) -> Array:
    """The values of a column from those that are present."""
    if len(present) == len(gaps):
        return present
    values = np.zeros(len(gaps), present.dtype)
    values[~gaps] = present
    return values
