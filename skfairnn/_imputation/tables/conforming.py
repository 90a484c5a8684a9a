"""Read a column of a new batch as the kind of values that it held in ``fit``.

A reader of files guesses each dtype from the rows at hand. So the codes "1" and "4+" are
text in the training table, but numbers in a batch that has only "1".
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._tables.column import Column
from ..._tables.floats import to_days
from ..._tables.objects import column_from_objects, insert_placeholders
from ..._utils.caching import cached_property
from ..._utils.checks import InvalidArgumentError
from ..._utils.typing import Array
from .suspicious import refuse_markers
from .text import observed_texts, parse_number, parse_times

_BOOLEANS = {"true": True, "false": False}


class Conformer:
    """Converts new columns between text and other values, to match a training column.

    ``holds_labels`` says that its values are labels, and neither numbers nor times.
    """

    def __init__(self, training: Column, holds_labels: bool) -> None:
        self.training = training
        self.holds_labels = holds_labels

    def conform(self, column: Column) -> Column:
        """Return a column with the kind of values that the training column has.

        A column that cannot be converted is returned as it is, for the caller to refuse.
        """
        is_typed = column.is_numeric or column.is_temporal
        training_is_typed = self.training.is_numeric or self.training.is_temporal
        if is_typed == training_is_typed or column.missing.all():
            return column
        converted = self._to_text(column) if is_typed else self._from_text(column)
        if converted is None:
            return column
        return replace(
            converted,
            name=column.name,
            is_categorical=column.is_categorical,
            is_converted=True,
        )

    def refuse_new_markers(self, column: Column) -> None:
        """Refuse, in a column of labels, a usual marker that ``fit`` did not see."""
        if self.holds_labels:
            new_texts = set(observed_texts(column)) - self._texts
            refuse_markers(column, new_texts, self._texts)

    @cached_property
    def _texts(self) -> set[str]:
        return set(observed_texts(self.training))

    @cached_property
    def _is_all_text(self) -> bool:
        n_observed = np.count_nonzero(~self.training.missing)
        return len(observed_texts(self.training)) == n_observed

    @cached_property
    def _has_times_as_text(self) -> bool:
        return parse_times(self.training) is not None

    @cached_property
    def _spellings(self) -> dict[Any, list[str]]:
        """The training texts that spell each number or boolean."""
        spellings: dict[Any, list[str]] = {}
        for text in sorted(self._texts):
            value = _parse_number_or_boolean(text)
            if value is not None:
                spellings.setdefault(value, []).append(text)
        return spellings

    def _to_text(self, column: Column) -> Column | None:
        """Write numbers or times as text, or return None if ``fit`` had no such text."""
        if not self._is_all_text:
            return None
        uniques, codes = column.factorize()
        if column.is_numeric and self._spellings:
            texts = [self._spell(value, column) for value in uniques.tolist()]
        elif uniques.dtype.kind == "M" and self._has_times_as_text:
            texts = _spell_times(uniques, column.has_time_zone)
        else:
            return None
        # A missing value has the code -1, so it takes the last text as a placeholder.
        return Column(np.array(texts, object)[codes], column.missing)

    def _spell(self, number: Any, column: Column) -> str:
        """Return the training text that spells a number, or else its plainest text."""
        spellings = self._spellings.get(number, [])
        if len(spellings) > 1 and self.holds_labels:
            raise InvalidArgumentError(
                f"{column.describe('X')} holds the number {number}, which can be any of "
                f"the labels {spellings} seen in fit. Read the column as text."
            )
        if spellings:
            return spellings[0]
        # pandas reads whole numbers as floats if one of them is missing.
        return str(number).removesuffix(".0")

    def _from_text(self, column: Column) -> Column | None:
        """Parse text into numbers or times, or return None if it spells neither."""
        if self.training.is_temporal:
            return self._parse_times(column)
        texts = observed_texts(column)
        if len(texts) < np.count_nonzero(~column.missing):
            return None
        is_boolean = self.training.values.dtype == bool
        parse = _parse_number_or_boolean if is_boolean else parse_number
        numbers = [parse(text) for text in texts]
        if None in numbers:
            return None
        objects = insert_placeholders(np.array(numbers, object), column.missing)
        return column_from_objects(objects, column.missing)

    def _parse_times(self, column: Column) -> Column | None:
        """Parse text into times, which are plain dates if those of ``fit`` were."""
        times = parse_times(column)
        if times is None or self.training.values.dtype != np.dtype("datetime64[D]"):
            return times
        days = to_days(times.values)
        return replace(times, values=days) if (days == times.values).all() else times


def _parse_number_or_boolean(text: str) -> Any:
    return _BOOLEANS.get(text.strip().lower(), parse_number(text))


def _spell_times(times: Array, has_time_zone: bool) -> list[str]:
    """Return times as ISO text. If they had a time zone, they are in UTC."""
    if has_time_zone:
        return np.datetime_as_string(times, unit="us", timezone="UTC").tolist()
    return np.datetime_as_string(times, unit="auto").tolist()
