"""Convert values to labels, which are equal if the values are, whatever their types.

A label is a plain Python object that is only hashed and compared, such as the name of a
stratum or a category. For example, one instant gives the same label as a `datetime`, as
a pandas ``Timestamp`` and as a `numpy.datetime64` of any unit. Labels are saved in this
form, so the form must not change.
"""

import contextlib
import decimal
import numbers
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from .._utils.caching import cached_property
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

    A missing value has the code -1. The list can hold a label twice, if values of
    different types give the same label.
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


def as_int_or_float(text: str) -> int | float | None:
    """Return the number that a text spells, or None if it spells no number."""
    with contextlib.suppress(ValueError):
        return int(text)
    with contextlib.suppress(ValueError):
        return float(text)
    return None


class Vocabulary:
    """Some labels of one column, with the tables in which `check_labels` looks them up.

    The tables are built on first use, so that a later check takes no time for each label
    of the vocabulary.
    """

    def __init__(self, labels: Collection[Any]) -> None:
        self.labels = set(labels)
        self.kinds = set(map(label_kind, self.labels))
        self.has_floats = any(isinstance(label, float) for label in self.labels)

    @cached_property
    def texts_by_number(self) -> dict[Any, str]:
        """The labels that are text, by the number that each spells, if it spells one."""
        texts = (label for label in self.labels if isinstance(label, str))
        texts_by_number = {as_int_or_float(text): text for text in texts}
        texts_by_number.pop(None, None)
        return texts_by_number

    @cached_property
    def floats_by_rounding(self) -> dict[float, float]:
        """The labels that are floats, by what they become in float32 and in float16.

        A rounding that changes nothing is left out. So is one that gives a whole number,
        because whole numbers are likely labels in their own right.
        """
        floats = np.array([label for label in self.labels if isinstance(label, float)])
        floats_by_rounding: dict[float, float] = {}
        for dtype in np.float32, np.float16:
            with np.errstate(over="ignore"):
                rounded = floats.astype(dtype).astype(np.float64)
            is_kept = (rounded != floats) & (rounded != np.floor(rounded))
            pairs = zip(rounded[is_kept].tolist(), floats[is_kept].tolist(), strict=True)
            floats_by_rounding.update(pairs)
        return floats_by_rounding


def check_labels(
    labels: Collection[Any], fitted: Sequence[Vocabulary], column_description: str
) -> None:
    """Refuse unseen labels that probably come from a mistake in the column's type.

    ``fitted`` has the labels that the column had in ``fit``, in any number of pieces.
    Unseen labels are allowed as a rule. They are refused if no label is of a kind seen in
    ``fit``, or if two labels look like one value in two types, such as 1 and "1".
    """
    unseen_labels = set(labels)
    for vocabulary in fitted:
        unseen_labels = unseen_labels - vocabulary.labels
    if not unseen_labels:
        return
    unseen = Vocabulary(unseen_labels)

    fitted_kinds = {kind for vocabulary in fitted for kind in vocabulary.kinds}
    if fitted_kinds and fitted_kinds.isdisjoint(map(label_kind, labels)):
        raise InvalidArgumentError(
            f"{column_description} holds {' and '.join(sorted(unseen.kinds))}, but in "
            f"fit it held {' and '.join(sorted(fitted_kinds))}. Use the same type of "
            "labels as in fit."
        )

    _refuse_number_and_its_text(unseen, unseen, column_description)
    for vocabulary in fitted:
        # Either side may be the one that has the wrong type.
        for first, second in (unseen, vocabulary), (vocabulary, unseen):
            _refuse_number_and_its_text(first, second, column_description)
            _refuse_rounded_floats(first, second, column_description)


def _find_shared_key(table: dict[Any, Any], labels: set[Any]) -> Any:
    """Return a key of ``table`` that is among ``labels``, or None if there is none."""
    smaller, larger = (table, labels) if len(table) < len(labels) else (labels, table)
    return next((key for key in smaller if key in larger), None)


def _refuse_number_and_its_text(
    with_text: Vocabulary, with_numbers: Vocabulary, column_description: str
) -> None:
    """Raise an error if a text of one vocabulary spells a number of the other."""
    if TEXT not in with_text.kinds or NUMBERS not in with_numbers.kinds:
        return
    number = _find_shared_key(with_text.texts_by_number, with_numbers.labels)
    if number is not None:
        text = with_text.texts_by_number[number]
        raise InvalidArgumentError(
            f"{column_description} has both the number {number} and the text {text!r}, "
            "which would be two labels. Convert all labels to the same type."
        )


def _refuse_rounded_floats(
    precise: Vocabulary, narrow: Vocabulary, column_description: str
) -> None:
    """Raise an error if rounding a float of ``precise`` gives a label of ``narrow``."""
    if not (precise.has_floats and narrow.has_floats):
        return
    rounded = _find_shared_key(precise.floats_by_rounding, narrow.labels)
    if rounded is not None:
        label = precise.floats_by_rounding[rounded]
        raise InvalidArgumentError(
            f"{column_description} and the data seen in fit have the labels {label!r} "
            f"and {rounded!r}, which differ only by the rounding of a narrower float "
            "dtype, such as float32. Use the same dtype as in fit."
        )
