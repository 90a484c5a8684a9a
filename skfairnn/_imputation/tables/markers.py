"""Find the cells that hold a marker."""

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._tables.column import Column
from ..._tables.floats import equals_marker
from ..._tables.objects import column_from_objects
from ..._utils.checks import is_number
from ..._utils.typing import Array
from .text import parse_number, parse_time


def find_markers(column: Column, markers: Sequence[Any]) -> Array:
    """Return a mask of the rows that hold one of ``markers``, which are numbers or text.

    A text and the number or date that it spells match each other, so -9 matches "-9".
    Spaces around a text are ignored.
    """
    texts = {marker.strip() for marker in markers if isinstance(marker, str)}
    candidates = [*markers, *map(parse_number, texts)]
    numbers = [candidate for candidate in candidates if is_number(candidate)]

    if column.values.dtype.kind not in "OU":
        found = np.zeros(len(column), bool)
        for number in numbers:
            found |= equals_marker(column, number)
        if column.values.dtype.kind == "M":
            for date in _spelled_dates(texts):
                found |= column.values.astype(date.dtype) == date
        return found & ~column.missing

    def is_marker(value: Any) -> bool:
        if isinstance(value, str):
            if value.strip() in texts:
                return True
            return bool(numbers) and parse_number(value) in numbers
        return value in numbers

    try:
        uniques, codes = column.factorize()
    except TypeError:  # Values such as lists are refused later, with a better message.
        return np.zeros(len(column), bool)
    matches = [is_marker(value) for value in uniques.tolist()]
    matches.append(False)  # Missing values have the code -1, and take this.
    return np.array(matches)[codes]


def _spelled_dates(texts: Iterable[str]) -> list[np.datetime64]:
    """Return the dates that some of these texts spell, in UTC if they have a zone."""
    dates: list[np.datetime64] = []
    for time in map(parse_time, texts):
        if isinstance(time, datetime.datetime):
            offset = time.utcoffset() or datetime.timedelta(0)
            dates.append(np.datetime64(time.replace(tzinfo=None) - offset, "us"))
    return dates


def mark_missing(column: Column, markers: Sequence[Any]) -> Column:
    """Return a column in which the rows that hold one of ``markers`` are missing too."""
    if not markers:
        return column
    is_marker = find_markers(column, markers)
    if not is_marker.any():
        return column
    missing = column.missing | is_marker
    if column.values.dtype != object:
        # A stored factorization would not know the rows that were just marked.
        return replace(column, missing=missing, factorization=None)
    # Without the markers, the objects may all be numbers, or all be times.
    typed = column_from_objects(column.values, missing)
    return replace(typed, name=column.name, is_categorical=column.is_categorical)
