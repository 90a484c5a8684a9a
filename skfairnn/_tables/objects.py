"""Read a column of Python objects into a NumPy dtype, if one holds them without loss."""

import datetime
import decimal
import numbers
from typing import Any

import numpy as np

from .._utils.typing import Array
from .column import Column

#: No value of these types is missing, apart from `numpy.timedelta64`. That is a subclass
#: of `numpy.integer`, and can be NaT.
_NEVER_MISSING_TYPES = (str, bytes, int, np.integer, np.bool_)
_NUMBER_TYPES = (numbers.Real, np.bool_, decimal.Decimal)
_TIME_TYPES = (datetime.date, np.datetime64)
_DURATION_TYPES = (datetime.timedelta, np.timedelta64)
#: A float64 holds every integer up to this one exactly.
_MAX_EXACT_INTEGER = np.float64(2**53)


def is_missing(value: Any) -> bool:
    """Return whether a value is None, NaN, NaT, ``pandas.NA`` or ``numpy.ma.masked``."""
    if value is None or value is np.ma.masked:
        return True
    if isinstance(value, np.ndarray):
        return False
    try:
        return bool(value != value)  # Only NaN and NaT differ from themselves.
    except TypeError:  # pandas.NA has no truth value.
        return True


def has_time_zone(value: Any) -> bool:
    """Return whether a value is a time with a time zone."""
    return getattr(value, "tzinfo", None) is not None


def to_numpy_time(value: Any) -> Any:
    """Convert a time or a duration to NumPy's type, in UTC if it has a time zone.

    Any other value is returned unchanged.
    """
    if not isinstance(value, datetime.date | datetime.timedelta):
        return value
    if hasattr(value, "to_numpy"):  # This keeps the nanoseconds of pandas' types.
        return value.to_numpy()
    if isinstance(value, datetime.timedelta):
        return np.timedelta64(value)
    if isinstance(value, datetime.datetime) and has_time_zone(value):
        value = value.astimezone(datetime.UTC).replace(tzinfo=None)
    return np.datetime64(value)


def column_from_objects(objects: Array, known_missing: Array) -> Column:
    """Make a column from an array of objects, in a NumPy dtype if one holds them all.

    Rows that hold None, NaN or the like are missing, besides the ``known_missing``.
    """
    items = objects.tolist()
    types = set(map(type, items))
    if any(map(_is_array_type, types)):
        items = list(map(_unwrap_scalar, items))
        objects = np.fromiter(items, object, len(items))

    # Testing each item is slow, so it is skipped if none of the types can be missing.
    missing = known_missing
    if np.timedelta64 in types or not _are_subclasses(types, _NEVER_MISSING_TYPES):
        missing = missing | np.fromiter(map(is_missing, items), bool, len(items))

    observed_items = objects[~missing].tolist()
    observed_values, had_time_zone = _to_typed_array(observed_items)
    if observed_values is None:
        return Column(objects, missing)
    values = insert_placeholders(observed_values, missing)
    if decimal.Decimal in types and set(map(type, observed_items)) == {decimal.Decimal}:
        return Column(values, missing, decimals=objects)
    return Column(values, missing, has_time_zone=had_time_zone)


def insert_placeholders(observed_values: Array, missing: Array) -> Array:
    """Spread values over the rows that are not ``missing``, with zeros in the others."""
    if len(observed_values) == len(missing):
        return observed_values
    values = np.zeros(len(missing), observed_values.dtype)
    values[~missing] = observed_values
    return values


def _are_subclasses(types: set[type], base_types: tuple[type, ...]) -> bool:
    return all(issubclass(item_type, base_types) for item_type in types)


def _is_array_type(item_type: type) -> bool:
    """Return whether a type is an array or a tensor. NumPy's scalars do not count."""
    return hasattr(item_type, "__array__") and not issubclass(item_type, np.generic)


def _unwrap_scalar(value: Any) -> Any:
    """Return the number in a 0-D array or tensor, and any other value unchanged."""
    is_0d_array = getattr(value, "ndim", None) == 0 and hasattr(value, "__array__")
    # NumPy's masked constant is a 0-D array too, but must stay recognizable as missing.
    if is_0d_array and value is not np.ma.masked:
        return np.asarray(value)[()]
    return value


def _to_typed_array(items: list[Any]) -> tuple[Array | None, bool]:
    """Convert objects that are all times, all durations or all numbers to an array.

    Return the array, and whether the objects are times with a time zone. The array is
    None if no NumPy dtype holds all the objects.
    """
    if not items:
        return np.empty(0), False
    types = set(map(type, items))

    # Durations are tested before numbers, since NumPy's durations count as integers.
    if _are_subclasses(types, _DURATION_TYPES) or _are_subclasses(types, _TIME_TYPES):
        time_zone_flags = set(map(has_time_zone, items))
        if len(time_zone_flags) > 1:  # Some times have a time zone, and some do not.
            return None, False
        times = np.array(list(map(to_numpy_time, items)))
        return times, time_zone_flags.pop()

    if np.timedelta64 not in types and _are_subclasses(types, _NUMBER_TYPES):
        return _to_numeric_array(items), False
    return None, False


def _to_numeric_array(items: list[Any]) -> Array | None:
    """Convert numbers to an array, or return None if that would change a large one.

    Large integers that differ, such as identifiers, could be rounded to the same float.
    """
    values = np.array(items)
    if values.dtype.kind in "biu":
        return values
    try:
        if values.dtype.kind != "f":
            values = values.astype(np.float64)
        large_indices = np.flatnonzero(
            np.isfinite(values) & (np.abs(values) >= _MAX_EXACT_INTEGER)
        )
        is_exact = all(int(values[i]) == int(items[i]) for i in large_indices)
    except OverflowError:
        return None
    return values if is_exact else None
