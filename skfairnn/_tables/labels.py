"""Convert values to labels, which are equal if the values are, whatever their types.

A label is a plain Python object that is only hashed and compared, such as the name of a
stratum or a category. For example, one instant gives the same label as a `datetime`, as
a pandas ``Timestamp`` and as a `numpy.datetime64` of any unit. Labels are saved in this
form, so the form must not change.
"""

import contextlib
import decimal
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .column import Column
from .floats import is_in_months_or_years, kind_of_time, to_days, to_nanoseconds
from .objects import has_time_zone, to_numpy_time

# These are kinds of label, in the words that `label_kind` returns and messages use.
TEXT = "text"
NUMBERS = "numbers"
_TIME_KINDS = {
    kind_of_time("datetime64", has_time_zone=False),
    kind_of_time("datetime64", has_time_zone=True),
    kind_of_time("timedelta64", has_time_zone=False),
}


def _time_label(time: Any, had_time_zone: bool) -> tuple[str, int]:
    """Return the label of a NumPy time or duration: its kind and its nanoseconds."""
    if is_in_months_or_years(time.dtype):
        time = to_days(time)
    return kind_of_time(time.dtype, had_time_zone), to_nanoseconds(time)


def as_label(value: Any, column_has_time_zone: bool = False) -> Any:
    """Return the label of one value.

    A time or a duration becomes a pair of its kind and its nanoseconds. A decimal or a
    NumPy scalar becomes the plain Python value. Anything else is its own label.

    A NumPy time cannot hold a time zone, so ``column_has_time_zone`` says whether the
    column that the value comes from had one.
    """
    time = to_numpy_time(value)
    if isinstance(time, np.datetime64 | np.timedelta64):
        return _time_label(time, column_has_time_zone or has_time_zone(value))
    if isinstance(value, decimal.Decimal):
        is_integer = value == value.to_integral_value()
        return int(value) if is_integer else float(value)
    if isinstance(value, np.generic):
        return value.item()
    return value


def factorize_labels(column: Column) -> tuple[list[Any], Array]:
    """Return the labels of a column's distinct values, and a code for each row.

    A row's code is the position of its label in the list, or -1 if its value is missing.
    The list can hold a label twice, if values of different types give the same label.
    """
    uniques, codes = column.factorize()
    holds_times_or_objects = uniques.dtype.kind in "mMO"
    if not holds_times_or_objects:
        return uniques.tolist(), codes
    # Text is the usual case, and is its own label.
    labels = [
        value if type(value) is str else as_label(value, column.has_time_zone)
        for value in uniques
    ]
    return labels, codes


def label_kind(label: Any) -> str:
    """Return the kind of a label in words. Labels of different kinds are never equal."""
    if isinstance(label, str):
        return TEXT
    if isinstance(label, numbers.Real):
        return NUMBERS
    if isinstance(label, tuple) and len(label) == 2:
        # `as_label` turns a time or a duration into the pair (kind, nanoseconds). Any
        # other pair is a tuple of the user's, and is one of the "other objects".
        time_kind, _nanoseconds = label
        if time_kind in _TIME_KINDS:
            return time_kind
    if isinstance(label, bytes):
        return "bytes"
    return "other objects"


class Vocabulary:
    """The labels that one column had in ``fit``, against which later ones are checked."""

    def __init__(self, labels: Collection[Any]) -> None:
        self.labels = set(labels)
        self.kinds = set(map(label_kind, labels))

    def check(self, labels: Collection[Any], column_description: str) -> None:
        """Refuse unseen labels that probably come from a mistake in the column's type.

        Unseen labels are allowed as a rule. They are refused if no label is of a kind
        seen in ``fit``, or if two labels look like one value in two types, such as 1 and
        "1". ``column_description`` names the column in the message.
        """
        unseen = set(labels) - self.labels
        if not unseen:
            return

        unseen_kinds = set(map(label_kind, unseen))
        if self.kinds and self.kinds.isdisjoint(map(label_kind, labels)):
            raise InvalidArgumentError(
                f"{column_description} holds {' and '.join(sorted(unseen_kinds))}, "
                f"unlike those of the fit, which are {' and '.join(sorted(self.kinds))}."
            )

        all_kinds = unseen_kinds | self.kinds
        if TEXT in all_kinds and NUMBERS in all_kinds:
            _refuse_number_and_its_text(unseen | self.labels, column_description)

        unseen_floats = {label for label in unseen if isinstance(label, float)}
        if unseen_floats:
            fitted_floats = [label for label in self.labels if isinstance(label, float)]
            if fitted_floats:
                # Either side may be the one that went through a narrower dtype.
                _refuse_rounded_floats(unseen_floats, self.labels, column_description)
                _refuse_rounded_floats(fitted_floats, unseen_floats, column_description)


def _parse_number(text: str) -> int | float | None:
    """Return the number that a text spells, or None if it spells no number."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        return float(text)
    return None


def _refuse_number_and_its_text(labels: set[Any], column_description: str) -> None:
    """Raise an error if the labels hold both a number and a text that spells it."""
    for label in labels:
        if not isinstance(label, str):
            continue
        number = _parse_number(label)
        if number in labels:
            raise InvalidArgumentError(
                f"{column_description} has both the number {number} and the text "
                f"{label!r}, which would be two labels. Give them one type."
            )


def _refuse_rounded_floats(
    floats: Collection[float], other_labels: Collection[Any], column_description: str
) -> None:
    """Raise an error if rounding one of ``floats`` gives one of ``other_labels``.

    The roundings tried are those to float32 and to float16. One that gives a whole
    number is ignored, because whole numbers are likely labels in their own right.
    """
    for label in floats:
        with np.errstate(over="ignore"):
            roundings = [float(np.float32(label)), float(np.float16(label))]
        for rounded in roundings:
            is_whole = rounded % 1 == 0
            if rounded != label and not is_whole and rounded in other_labels:
                raise InvalidArgumentError(
                    f"{column_description} and the fit have the labels {label!r} and "
                    f"{rounded!r}, which differ only by the rounding of a narrower "
                    "float. Give both sides one type."
                )
