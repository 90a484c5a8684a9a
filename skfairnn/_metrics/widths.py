"""A caliper's widths as users give them, beside the columns that they are for."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tables.column import Column
from .._tables.floats import to_nanoseconds, unit_duration, unit_name
from .._tables.objects import to_numpy_time
from .._utils.checks import InvalidArgumentError, is_number, require
from .._utils.typing import Array
from .._utils.warning import warn

_NAME = "metric_params['widths']"
#: Beyond this, a float cannot hold every integer.
_LAST_WHOLE = 2**53
#: No integer of 64 bits moves by as much when it becomes one.
_SAFE_WIDTH = 2**12
_NANOSECONDS_IN_A_MICROSECOND = 1000


def _in_order(widths: Any, names: list[Any], n_columns: int) -> Sequence[Any]:
    if not hasattr(widths, "keys"):
        valid = bool(np.iterable(widths)) and len(widths) == n_columns
        require(
            valid, _NAME, widths, f"{n_columns} numbers, durations or pairs, one a column"
        )
        return list(widths)
    if not names:
        raise InvalidArgumentError(
            f"{_NAME} names columns, but X has no column names. Pass a DataFrame, or a "
            "list of widths."
        )
    if odd := sorted(set(widths.keys()) ^ set(names), key=str):
        raise InvalidArgumentError(
            f"{_NAME} must name just the columns of X, but {odd} are in only one of the "
            "two. A width of infinity ignores a column."
        )
    return [widths[name] for name in names]


def _nanoseconds(duration: Any) -> int:
    if type(duration) is datetime.timedelta:  # it can be longer than any of NumPy's
        microseconds = duration // datetime.timedelta(microseconds=1)
        return microseconds * _NANOSECONDS_IN_A_MICROSECOND
    return to_nanoseconds(to_numpy_time(duration))


def _duration_in_unit(duration: Any, column: Column, title: str) -> float:
    if not column.is_temporal:
        raise InvalidArgumentError(
            f"{title} is the duration {duration!r}, but the column holds numbers. Give a "
            "number, or turn the column into dates."
        )
    try:
        unit = to_nanoseconds(unit_duration(column.values.dtype))
        return _nanoseconds(duration) / unit
    except TypeError:
        raise InvalidArgumentError(
            f"{title} is {duration!r}, but months and years have no fixed length. Give "
            "the column and its width in days."
        ) from None


def _side(side: Any, column: Column, only_times: bool) -> float:
    title = f"The width of column {column.name!r}"
    if isinstance(side, datetime.timedelta | np.timedelta64):
        value = _duration_in_unit(side, column, title)
    else:
        valid = is_number(side) or isinstance(side, float | np.floating)
        require(
            valid,
            title,
            side,
            "a number, a duration such as timedelta(days=30), or a pair of them",
        )
        value = float(side)
        if column.is_temporal and 0 < value < np.inf:
            unit = unit_name(column.values.dtype)
            problem = (
                f"{title} is a plain number, but the column holds dates or durations"
            )
            remedy = "Give a duration, such as datetime.timedelta(days=30)."
            if not (only_times or unit == "days"):
                raise InvalidArgumentError(f"{problem}. {remedy}")
            warn(f"{problem}. It is taken as {value:g} {unit}. {remedy}")
    require(value >= 0, title, side, "neither negative nor NaN")
    return value


def read_widths(widths: Any, columns: Sequence[Column], names: list[Any]) -> Array:
    """For each column, how far a row may lie below and above the query, in its unit."""
    only_times, sides = all(column.is_temporal for column in columns), []
    widths = _in_order(widths, names, len(columns))
    for width, column in zip(widths, columns, strict=True):
        is_pair = isinstance(width, tuple | list | np.ndarray) and np.shape(width) == (2,)
        given = width if is_pair else [width]
        own = [_side(each, column, only_times) for each in given]
        sides.append((own[0], own[-1]))
    return np.array(sides, np.float64)


def rounding_of(dtype: Any) -> float:
    """The most by which a value is off, as a share of itself. Integers become floats."""
    is_narrow = dtype.kind == "f" and dtype.itemsize < 8
    return float(np.finfo(dtype if is_narrow else np.float64).eps) / 2


def _largest_loss(column: Column) -> int:
    """By how much a whole number or a time can move when it becomes a float."""
    values = column.values
    if column.is_temporal and unit_name(values.dtype) == "nanoseconds":
        values = values[~column.missing].view(np.int64)
        # Whole microseconds stay apart.
        values = values[values % _NANOSECONDS_IN_A_MICROSECOND != 0]
    if values.dtype.kind not in "iuO":
        return 0
    if values.dtype.kind != "O":
        values = values[(values > _LAST_WHOLE) | (values < -_LAST_WHOLE)]
    whole = (each for each in values.tolist() if type(each) is int)
    return max((abs(int(float(each)) - each) for each in whole), default=0)


def refuse_merging(column: Column, sides: Array) -> None:
    """Where a width is finer than a float can hold the column."""
    # Times within a microsecond of each other may be in either order, but are not equal.
    width = sides.max() if column.is_temporal else sides.min()
    loss = _largest_loss(column) if width < _SAFE_WIDTH else 0
    if loss and width <= 2 * loss:
        raise InvalidArgumentError(
            f"{column.describe('X')} has values that a float cannot tell apart, so a width "
            f"of {width:g} would not hold. Subtract a constant from it, or to match on "
            "equal values, pass it as strata."
        )
