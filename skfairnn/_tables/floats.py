"""From columns to floats, with NaN at the gaps and each time in a known unit."""

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .column import Column
from .objects import insert_placeholders

#: For each column of times or durations, by position: the name of its type in NumPy, and
#: whether it has a zone. It is saved as it is.
TimeUnits = dict[int, tuple[str, bool]]

_UNIT_NAMES = {
    **{"Y": "years", "M": "months", "W": "weeks", "D": "days", "h": "hours"},
    **{"m": "minutes", "s": "seconds", "ms": "milliseconds"},
    **{"us": "microseconds", "ns": "nanoseconds"},
}
_NANOSECOND = np.timedelta64(1, "ns")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


def time_units_of(columns: Sequence[Column]) -> TimeUnits:
    return {
        j: (column.values.dtype.name, column.has_time_zone)
        for j, column in enumerate(columns)
        if column.is_temporal
    }


def unit_name(dtype: Any) -> str:
    unit, count = np.datetime_data(dtype)
    name = _UNIT_NAMES.get(unit, unit)
    return name if count == 1 else f"steps of {count} {name}"


def kind_of_time(dtype: Any, zoned: bool) -> str:
    if np.dtype(dtype).kind == "m":
        return "durations"
    return "times with a zone" if zoned else "dates or times"


def unit_duration(dtype: Any) -> Any:
    """The duration of one unit."""
    unit: Any = np.datetime_data(dtype)
    return np.timedelta64(1, unit)


def to_nanoseconds(value: Any) -> int:
    """Of a time or duration of NumPy's, in Python's own integers, which cannot overflow.

    Months and years have none, and raise a TypeError.
    """
    return int(value.astype(np.int64)) * int(unit_duration(value.dtype) // _NANOSECOND)


def to_time_unit(values: Array, dtype: Any) -> Array:
    """Times or durations in the unit of ``dtype``. Equal ones give equal floats."""
    if values.dtype != dtype and np.datetime_data(values.dtype)[0] in "YM":
        values = values.astype(f"{values.dtype.kind}8[D]")
    if np.datetime_data(dtype)[0] in "YM":  # they have no fixed length
        values = values.astype(dtype)
    counts = values.astype(np.int64)
    own, wanted = unit_duration(values.dtype), unit_duration(dtype)
    if own >= wanted:
        return counts * (own / wanted)
    whole, rest = np.divmod(counts, wanted // own)
    return whole + rest / (wanted // own)


def parse_iso_dates(column: Column) -> Array | None:
    """The times of a column of text such as "1967-07-01"; else None."""
    if column.values.dtype.kind not in "OU" or column.missing.all():
        return None
    texts = column.values[~column.missing]
    if not all(isinstance(each, str) and _ISO_DATE.fullmatch(each) for each in texts):
        return None
    with contextlib.suppress(ValueError):  # no such day
        return insert_placeholders(texts.astype("M8[us]"), column.missing)
    return None


def column_to_floats(
    column: Column, unit: tuple[str, bool] | None, argument: str
) -> Array:
    """Its values at the gaps mean nothing. ``unit`` is the fit's, if that had one."""
    values = column.values
    if column.is_temporal:
        own = values.dtype.name, column.has_time_zone
        if kind_of_time(*own) != kind_of_time(*(unit := unit or own)):
            raise InvalidArgumentError(
                f"{column.describe(argument)} holds {kind_of_time(*own)}, but in fit it "
                f"held {kind_of_time(*unit)}."
            )
        return to_time_unit(values, np.dtype(unit[0]))
    if values.dtype.kind in "biuf":
        return values
    try:
        if values.dtype.kind == "c":
            raise TypeError("Complex data not supported")
        return np.where(column.missing, 0, values.astype(object)).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        remedy = "Drop it, or turn it into numbers, as a OneHotEncoder does with text"
        if parse_iso_dates(column) is not None:
            remedy = "They are dates as text: parse them, as pandas.to_datetime does"
        raise InvalidArgumentError(
            f"{column.describe(argument)} holds values that are not numbers. {remedy} "
            f"({error})."
        ) from None


def try_column_to_numbers(column: Column) -> Array | None:
    """The values of a column of numbers, or of text that spells them; else None."""
    with contextlib.suppress(InvalidArgumentError):
        return None if column.is_temporal else column_to_floats(column, None, "X")
    return None


def columns_to_matrix(
    columns: Sequence[Column], units: TimeUnits, argument: str
) -> Array:
    """In the columns' own type if they share one and have no gaps; else in floats."""
    arrays = [
        column_to_floats(column, units.get(j), argument)
        for j, column in enumerate(columns)
    ]
    dtypes, gappy = {array.dtype for array in arrays}, [c.missing.any() for c in columns]
    dtype = np.result_type(*dtypes)
    if dtype.kind != "f" and (len(dtypes) > 1 or any(gappy)):
        dtype = np.dtype(np.float64)
    matrix = np.empty((len(columns[0]), len(columns)), dtype)
    for j, (array, column) in enumerate(zip(arrays, columns, strict=True)):
        matrix[:, j] = array
        if gappy[j]:
            matrix[column.missing, j] = np.nan
    return matrix


def equals_marker(column: Column, marker: Any) -> Array:
    """Where a column holds the number ``marker``, as its own type would round that."""
    values = column.values
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return values == values.dtype.type(marker)
    if values.dtype.kind in "biuO":
        return ~column.missing & (np.where(column.missing, False, values) == marker)
    return np.zeros(len(values), bool)
