"""Read and check the widths that users give for the caliper metric."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._tables.column import Column
from .._tables.floats import to_nanoseconds, unit_duration, unit_name
from .._tables.objects import to_numpy_time
from .._utils.checks import InvalidArgumentError, is_number, require
from .._utils.typing import Array

_ARGUMENT_NAME = "metric_params['widths']"
#: A float64 holds every integer up to this one exactly.
_MAX_EXACT_INTEGER = 2**53
#: A width of at least this needs no check of precision: no 64-bit integer changes by as
#: much when it becomes a float64.
_MIN_SAFE_WIDTH = 2**12
_NANOSECONDS_PER_MICROSECOND = 1000


def _widths_in_column_order(
    widths: Any, column_names: list[Any], n_columns: int
) -> Sequence[Any]:
    """Return one width for each column, from a sequence or from a mapping by name."""
    is_mapping = hasattr(widths, "keys")
    if not is_mapping:
        has_one_per_column = bool(np.iterable(widths)) and len(widths) == n_columns
        expected = f"{n_columns} numbers, durations or pairs, one for each column"
        require(has_one_per_column, _ARGUMENT_NAME, widths, expected)
        return list(widths)

    if not column_names:
        raise InvalidArgumentError(
            f"{_ARGUMENT_NAME} names columns, but X has no column names. Pass a "
            "DataFrame, or a list of widths."
        )
    unmatched_names = sorted(set(widths.keys()) ^ set(column_names), key=str)
    if unmatched_names:
        raise InvalidArgumentError(
            f"{_ARGUMENT_NAME} must name every column of X and no others, but "
            f"{unmatched_names} are in only one of the two. To ignore a column, give it "
            "a width of infinity."
        )
    return [widths[name] for name in column_names]


def _duration_in_nanoseconds(duration: Any) -> int:
    """Return a Python, pandas or NumPy duration as a whole number of nanoseconds."""
    if type(duration) is datetime.timedelta:
        # Do not go through NumPy, whose durations may be too short to hold this one.
        microseconds = duration // datetime.timedelta(microseconds=1)
        return microseconds * _NANOSECONDS_PER_MICROSECOND
    return to_nanoseconds(to_numpy_time(duration))


def _read_duration(duration: Any, column: Column, subject: str) -> float:
    """Convert a width that is a duration to a number in the column's time unit."""
    if not column.is_temporal:
        raise InvalidArgumentError(
            f"{subject} is the duration {duration!r}, but the column holds numbers. Give "
            "a number, or turn the column into dates."
        )
    try:
        nanoseconds_per_unit = to_nanoseconds(unit_duration(column.values.dtype))
        return _duration_in_nanoseconds(duration) / nanoseconds_per_unit
    except TypeError:
        raise InvalidArgumentError(
            f"{subject} is {duration!r}, but months and years have no fixed length. Give "
            "the column and its width in days."
        ) from None


def _read_number(number: Any, column: Column, subject: str) -> float:
    """Check a width that is not a duration, and return it as a float."""
    # NaN passes here, so that the caller can refuse it with a more precise message.
    is_valid = is_number(number) or isinstance(number, float | np.floating)
    expected = "a number, a duration such as timedelta(days=30), or a pair of them"
    require(is_valid, subject, number, expected)
    width = float(number)

    if column.is_temporal and 0 < width < np.inf:
        raise InvalidArgumentError(
            f"{subject} is a plain number, but the column holds dates or durations. Give "
            "a duration, such as datetime.timedelta(days=30)."
        )
    return width


def _read_one_width(value: Any, column: Column) -> float:
    """Check one number or duration, and return it as a float in the column's unit."""
    subject = f"The width of column {column.name!r}"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        width = _read_duration(value, column, subject)
    else:
        width = _read_number(value, column, subject)
    require(width >= 0, subject, value, "neither negative nor NaN")
    return width


def read_widths(widths: Any, columns: Sequence[Column], column_names: list[Any]) -> Array:
    """Check the user's widths, and return floats of shape (n_features, 2).

    ``widths`` is a sequence, or a mapping by name, of numbers, durations or pairs
    ``(below, above)``. The result is in each column's own unit. ``column_names`` is empty
    if the table has none.
    """
    widths = _widths_in_column_order(widths, column_names, len(columns))

    width_pairs = []
    for width, column in zip(widths, columns, strict=True):
        is_pair = isinstance(width, tuple | list | np.ndarray) and np.shape(width) == (2,)
        if is_pair:
            below = _read_one_width(width[0], column)
            above = _read_one_width(width[1], column)
        else:
            below = _read_one_width(width, column)
            above = below
        width_pairs.append((below, above))
    return np.array(width_pairs, np.float64)


def relative_rounding_error(dtype: Any) -> float:
    """Return the largest rounding error of a value of this dtype, relative to the value.

    Every dtype but float16 and float32 counts as float64, to which it is converted.
    """
    is_narrow_float = dtype.kind == "f" and dtype.itemsize < 8
    float_dtype = dtype if is_narrow_float else np.float64
    # Rounding to the nearest float errs by at most half the gap between floats.
    return float(np.finfo(float_dtype).eps) / 2


def _max_conversion_error(column: Column) -> int:
    """Return the most that an integer or a time in a column changes as a float64.

    Times count only if their unit is nanoseconds. The result is 0 for other times, and
    for floats.
    """
    values = column.values
    if column.is_temporal and unit_name(values.dtype) == "nanoseconds":
        values = values[~column.missing].view(np.int64)
        # Whole microseconds remain distinct as floats, so only finer times matter.
        values = values[values % _NANOSECONDS_PER_MICROSECOND != 0]

    if values.dtype.kind in "iu":
        values = values[(values > _MAX_EXACT_INTEGER) | (values < -_MAX_EXACT_INTEGER)]
    elif values.dtype.kind != "O":  # a column of objects may hold Python integers
        return 0
    integers = (value for value in values.tolist() if type(value) is int)
    return max((abs(int(float(value)) - value) for value in integers), default=0)


def check_float_precision(column: Column, widths: Array) -> None:
    """Raise an error if floats are too coarse to apply a column's widths to its values.

    Large integers, such as IDs or times in nanoseconds, can become equal as floats, and
    would then match wrongly. ``widths`` holds the widths below and above the query.
    """
    # For times, only the wider side is checked. Two times within a microsecond of each
    # other may be taken in either order, but must not be matched as equal.
    width = widths.max() if column.is_temporal else widths.min()
    if width >= _MIN_SAFE_WIDTH:
        return
    error = _max_conversion_error(column)
    # The row and the query can each move by `error`, so their difference by twice that.
    if error and width <= 2 * error:
        raise InvalidArgumentError(
            f"{column.describe('X')} has values that float64 cannot tell apart, so a "
            f"width of {width:g} could match the wrong rows. Subtract a constant from "
            "the column. Or, to match on equal values, pass the column as strata."
        )
