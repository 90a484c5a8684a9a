"""Read the imputer's text as numbers or times, where it can mean only one thing."""

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np

from ..._tables.column import Column
from ..._tables.floats import parse_iso_dates, try_column_to_numbers
from ..._tables.labels import as_int_or_float
from ..._tables.objects import column_from_objects, insert_placeholders
from ..._utils.typing import Array

#: Python reads ids such as "1_12" and "101E204" as numbers, but nobody writes numbers so.
_ID_THAT_PYTHON_PARSES = re.compile(r"_|^\s*(\d{2,}[eE]\d+|\d[eE]\d{3,})\s*$", re.M)
#: A float would lose the leading zeros of "007", and the last digits of a long id.
_DIGITS_THAT_A_FLOAT_LOSES = re.compile(r"^\s*(0\d+|\d{16,})\s*$", re.M)
_CLOCK = r"(?P<hour>\d\d?)(?P<rest>:\d\d(:\d\d(\.\d+)?)?)"
_TIME_OF_DAY = re.compile(_CLOCK)
#: Only a date that starts with its year leaves no doubt about which part is the month.
_YEAR_FIRST_DATE = re.compile(
    r"(?P<year>\d{4})(?P<separator>[-/.])(?P<month>\d\d?)(?P=separator)(?P<day>\d\d?)"
    rf"([ T]{_CLOCK} ?(?P<zone>Z|UTC|[+-]\d\d(:?\d\d)?)?)?"
)


def observed_texts(column: Column) -> list[str]:
    """Return the values of a column that are text, without the missing values."""
    if column.values.dtype.kind not in "OU":
        return []
    values = column.values[~column.missing].tolist()
    return [value for value in values if isinstance(value, str)]


def parse_number(text: str) -> int | float | None:
    """Return the number that a text spells, or None if it is a word or an id."""
    if _ID_THAT_PYTHON_PARSES.search(text):
        return None
    return as_int_or_float(text)


def parse_numbers(column: Column) -> Array | None:
    """Return the numbers that a column holds or spells, or None if it has other values.

    The entries of the missing rows are placeholders.
    """
    numbers = try_column_to_numbers(column)
    if numbers is None or _any_text_matches(column, _ID_THAT_PYTHON_PARSES):
        return None
    return numbers


def has_digit_ids(column: Column) -> bool:
    """Return whether a column has text such as "007", which a float would change."""
    return _any_text_matches(column, _DIGITS_THAT_A_FLOAT_LOSES)


def _any_text_matches(column: Column, pattern: re.Pattern[str]) -> bool:
    """Return whether a multi-line pattern occurs in any text of a column."""
    # One search through all the texts is much faster than a search for each.
    return pattern.search("\n".join(observed_texts(column))) is not None


def parse_times(column: Column) -> Column | None:
    """Return a column of text or objects as times, or None unless all values are times.

    It reads dates that start with the year, with or without a time and a zone. A pandas
    period becomes its start, and a time of day becomes the duration since midnight.
    """
    if column.values.dtype.kind not in "OU" or column.missing.all():
        return None
    iso_dates = parse_iso_dates(column)  # This is the usual form, and is read faster.
    if iso_dates is not None:
        return replace(column, values=iso_dates, factorization=None)

    times = []
    for value in column.values[~column.missing].tolist():
        time = parse_time(value)
        if time is None:
            return None
        times.append(time)
    objects = np.fromiter(times, object, len(times))
    parsed = column_from_objects(objects, np.zeros(len(times), bool))
    if not parsed.is_temporal:  # The times are of several kinds.
        return None
    values = parsed.values.astype(f"{parsed.values.dtype.kind}8[us]")
    return replace(
        column,
        values=insert_placeholders(values, column.missing),
        has_time_zone=parsed.has_time_zone,
        factorization=None,
    )


def parse_time(value: Any) -> datetime.date | datetime.timedelta | None:
    """Return the time or the duration that one value stands for, or None."""
    if isinstance(value, str):
        try:
            return _parse_time_text(value.strip())
        except ValueError:  # The text has the right form, but there is no such time.
            return None
    if isinstance(value, datetime.time):
        return _since_midnight(value)
    if isinstance(value, datetime.date):
        return value
    if hasattr(value, "to_timestamp"):  # It is a pandas period.
        try:
            return value.to_timestamp()
        except (TypeError, ValueError):  # It is beyond the range of a timestamp.
            return None
    return None


def _parse_time_text(text: str) -> datetime.datetime | datetime.timedelta | None:
    """Parse a time of day or a date that starts with its year, or else return None."""
    match = _TIME_OF_DAY.fullmatch(text)
    if match:
        clock = match["hour"].zfill(2) + match["rest"]
        return _since_midnight(datetime.time.fromisoformat(clock))

    match = _YEAR_FIRST_DATE.fullmatch(text)
    if not match:
        return None
    iso_text = f"{match['year']}-{match['month'].zfill(2)}-{match['day'].zfill(2)}"
    if match["hour"]:
        iso_text += f"T{match['hour'].zfill(2)}{match['rest']}"
    if match["zone"]:
        iso_text += match["zone"].replace("UTC", "Z")
    return datetime.datetime.fromisoformat(iso_text)


def _since_midnight(time: datetime.time) -> datetime.timedelta:
    """Return a time of day as the duration since midnight, on its own clock."""
    moment = datetime.datetime.combine(datetime.date.min, time, tzinfo=None)
    return moment - datetime.datetime.min
