"""Convert columns to numbers, with NaN for missing values and times in a known unit.

A time becomes the number of units since 1970, and a duration its number of units. The
unit is that of the column's dtype in ``fit``, so that later tables are comparable even
if their dtype has another unit.
"""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .column import Column
from .objects import insert_placeholders

#: For a column of times or durations: the name of its NumPy dtype, and whether it has a
#: time zone. An example is ``("datetime64[us]", False)``.
TimeUnit = tuple[str, bool]
#: The unit of each column of times or durations, by position. It is saved as it is.
TimeUnits = dict[int, TimeUnit]

_UNIT_NAMES = {
    "Y": "years",
    "M": "months",
    "W": "weeks",
    "D": "days",
    "h": "hours",
    "m": "minutes",
    "s": "seconds",
    "ms": "milliseconds",
    "us": "microseconds",
    "ns": "nanoseconds",
}
_NANOSECOND = np.timedelta64(1, "ns")
#: This matches a date such as "1967-07-01", with or without a time of day.
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T]\d\d:\d\d(:\d\d(\.\d+)?)?)?")


def time_units_of(columns: Sequence[Column]) -> TimeUnits:
    """Return the unit of each column that holds times or durations, by position."""
    return {
        j: (column.values.dtype.name, column.has_time_zone)
        for j, column in enumerate(columns)
        if column.is_temporal
    }


def unit_name(dtype: Any) -> str:
    """Return the unit of a time or duration dtype in words, such as "days"."""
    unit_code, multiple = np.datetime_data(dtype)
    name = _UNIT_NAMES.get(unit_code, unit_code)
    return name if multiple == 1 else f"steps of {multiple} {name}"


def kind_of_time(dtype: Any, has_time_zone: bool) -> str:
    """Return in words what a temporal dtype holds. Different kinds are not comparable."""
    if np.dtype(dtype).kind == "m":
        return "durations"
    return "times with a zone" if has_time_zone else "dates or times"


def unit_duration(dtype: Any) -> Any:
    """Return one unit of a time or duration dtype, as a `numpy.timedelta64`."""
    # The unit is a pair, such as ("s", 10) for "datetime64[10s]". NumPy accepts the pair
    # in place of a code, so one unit is then ten seconds.
    code_and_multiple: Any = np.datetime_data(dtype)
    return np.timedelta64(1, code_and_multiple)


def is_in_months_or_years(dtype: Any) -> bool:
    """Return whether a temporal dtype counts months or years, whose lengths vary."""
    unit_code, _ = np.datetime_data(dtype)
    return unit_code in "YM"  # "Y" is years and "M" is months. Minutes are "m".


def to_days(values: Any) -> Any:
    """Cast NumPy times or durations, an array or a scalar, to a unit of one day."""
    return values.astype(f"{values.dtype.kind}8[D]")


def to_nanoseconds(value: Any) -> int:
    """Return a NumPy time or duration in nanoseconds.

    The result is a Python integer, which cannot overflow. Months and years have no fixed
    number of nanoseconds, and raise a TypeError.
    """
    n_units = int(value.astype(np.int64))
    nanoseconds_per_unit = int(unit_duration(value.dtype) // _NANOSECOND)
    return n_units * nanoseconds_per_unit


def to_time_unit(values: Array, dtype: Any) -> Array:
    """Return times or durations as floats that count the unit of ``dtype``.

    Equal times give equal floats, whichever unit ``values`` has.
    """
    # Months and years have no fixed length, so only NumPy's calendar can convert them.
    if values.dtype != dtype and is_in_months_or_years(values.dtype):
        values = to_days(values)
    if is_in_months_or_years(dtype):
        values = values.astype(dtype)

    counts = values.astype(np.int64)
    source_unit = unit_duration(values.dtype)
    target_unit = unit_duration(dtype)
    if source_unit >= target_unit:
        return counts * (source_unit / target_unit)
    # Divide as integers, because a float may be too short to hold the counts exactly.
    counts_per_unit = target_unit // source_unit
    whole_units, remainder = np.divmod(counts, counts_per_unit)
    return whole_units + remainder / counts_per_unit


def parse_iso_dates(column: Column) -> Array | None:
    """Parse a column of text such as "1967-07-01" into times, in microseconds.

    Return None unless the column has some value, and all its values are such dates.
    """
    if column.values.dtype.kind not in "OU" or column.missing.all():
        return None
    texts = column.values[~column.missing]
    if not all(isinstance(text, str) and _ISO_DATE.fullmatch(text) for text in texts):
        return None
    try:
        times = texts.astype("M8[us]")
    except ValueError:  # A text has the right form, but there is no such day.
        return None
    return insert_placeholders(times, column.missing)


def column_to_floats(
    column: Column, fitted_unit: TimeUnit | None, argument: str
) -> Array:
    """Return the values of a column as numbers, or raise an error that names the column.

    Times are counted in ``fitted_unit``, or else in the column's unit. A numeric column
    gives its own array, and any other float64. Missing rows hold placeholders.
    """
    if column.is_temporal:
        return _times_to_floats(column, fitted_unit, argument)
    if column.is_numeric:
        return column.values
    return _objects_to_floats(column, argument)


def _times_to_floats(
    column: Column, fitted_unit: TimeUnit | None, argument: str
) -> Array:
    """Count a column's times in ``fitted_unit``, and refuse another kind of time."""
    column_unit = (column.values.dtype.name, column.has_time_zone)
    dtype_name, had_time_zone = fitted_unit or column_unit
    kind = kind_of_time(*column_unit)
    fitted_kind = kind_of_time(dtype_name, had_time_zone)
    if kind != fitted_kind:
        raise InvalidArgumentError(
            f"{column.describe(argument)} holds {kind}, but in fit it held {fitted_kind}."
        )
    return to_time_unit(column.values, np.dtype(dtype_name))


def _objects_to_floats(column: Column, argument: str) -> Array:
    """Cast a column of text or objects to float64, with 0 for its missing values."""
    values = column.values
    try:
        if values.dtype.kind == "c":
            raise TypeError("Complex data not supported")
        return np.where(column.missing, 0, values.astype(object)).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        if parse_iso_dates(column) is None:
            remedy = "Drop it, or turn it into numbers, as a OneHotEncoder does with text"
            if argument == "X":
                remedy += ". To match on it exactly, pass it to a sampler as strata"
        else:
            remedy = "They are dates as text: parse them, as pandas.to_datetime does"
        raise InvalidArgumentError(
            f"{column.describe(argument)} holds values that are not numbers. {remedy} "
            f"({error})."
        ) from None


def try_column_to_numbers(column: Column) -> Array | None:
    """Return the numbers that a column holds or spells, or else None, as for times."""
    if column.is_temporal:
        return None
    try:
        # "X" only goes into the message, which is discarded.
        return column_to_floats(column, None, "X")
    except InvalidArgumentError:
        return None


def columns_to_matrix(
    columns: Sequence[Column], fitted_units: TimeUnits, argument: str
) -> Array:
    """Join columns into a numeric matrix, with NaN for the missing values.

    The matrix keeps the columns' dtype if they all have the same numeric one and no value
    is missing. Otherwise it holds floats. Times are counted in ``fitted_units``, or else
    in their column's unit.
    """
    arrays = [
        column_to_floats(column, fitted_units.get(j), argument)
        for j, column in enumerate(columns)
    ]
    has_missing = [column.missing.any() for column in columns]

    dtypes = {array.dtype for array in arrays}
    dtype = np.result_type(*dtypes)
    needs_floats = len(dtypes) > 1 or any(has_missing)
    if needs_floats and dtype.kind != "f":
        dtype = np.dtype(np.float64)

    n_rows = len(columns[0])
    matrix = np.empty((n_rows, len(columns)), dtype)
    for j, column in enumerate(columns):
        matrix[:, j] = arrays[j]
        if has_missing[j]:
            matrix[column.missing, j] = np.nan
    return matrix


def equals_marker(column: Column, marker: Any) -> Array:
    """Return a mask of the rows that hold ``marker``, a number that means "missing".

    For a column of floats, the marker is first rounded to the column's dtype.
    """
    values = column.values
    if values.dtype.kind == "f":
        with np.errstate(over="ignore"):
            return values == values.dtype.type(marker)
    if values.dtype.kind in "biuO":
        # Hide the missing values, because some of them cannot be compared (pandas.NA).
        is_marker = np.where(column.missing, False, values) == marker
        return ~column.missing & is_marker
    return np.zeros(len(values), bool)
