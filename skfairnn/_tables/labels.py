"""Labels that are equal if their values are, whatever their types. They are saved so."""

import decimal
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .._utils.checks import InvalidArgumentError
from .column import Column
from .floats import kind_of_time, to_nanoseconds
from .objects import has_time_zone, to_numpy_time

TEXT, NUMBERS = "text", "numbers"
_TIME_KINDS = {
    kind_of_time(dtype, zoned) for dtype in ("M8", "m8") for zoned in (False, True)
}


def _time_label(value: Any, zoned: bool) -> tuple[str, int]:
    """Its kind, and its nanoseconds."""
    if np.datetime_data(value.dtype)[0] in "YM":
        value = value.astype(f"{value.dtype.kind}8[D]")
    return kind_of_time(value.dtype, zoned), to_nanoseconds(value)


def as_label(value: Any, zoned: bool = False) -> Any:
    if isinstance(time := to_numpy_time(value), np.datetime64 | np.timedelta64):
        return _time_label(time, zoned or has_time_zone(value))
    if isinstance(value, decimal.Decimal):
        return int(value) if value == value.to_integral_value() else float(value)
    return value.item() if isinstance(value, np.generic) else value


def factorize_labels(column: Column) -> tuple[list[Any], Any]:
    """The distinct labels, and each row's place among them; -1 at a gap.

    Values of several types can give one label twice.
    """
    distinct, places = column.factorize()
    if distinct.dtype.kind not in "mMO":
        return distinct.tolist(), places
    zoned = column.has_time_zone
    labels = [each if type(each) is str else as_label(each, zoned) for each in distinct]
    return labels, places


def label_kind(label: Any) -> str:
    """Labels of different kinds are never equal."""
    if isinstance(label, str):
        return TEXT
    if isinstance(label, numbers.Real):
        return NUMBERS
    if isinstance(label, tuple) and len(label) == 2 and label[0] in _TIME_KINDS:
        return label[0]
    return "bytes" if isinstance(label, bytes) else "other objects"


def _spelled(text: str) -> int | float | None:
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    return None


def _rounded_twin(label: float, others: Collection[Any]) -> float | None:
    """What a label would be in a narrower float, if that is another label."""
    with np.errstate(over="ignore"):
        twins = float(np.float32(label)), float(np.float16(label))
    return next((t for t in twins if t != label and t % 1 and t in others), None)


class Vocabulary:
    """The labels that one column had in fit."""

    def __init__(self, labels: Collection[Any]) -> None:
        self.labels, self.kinds = set(labels), set(map(label_kind, labels))

    def check(self, labels: Collection[Any], title: str) -> None:
        """Refuse new labels that could meet no others, or that look like another one."""
        if not (new := set(labels) - self.labels):
            return
        kinds = set(map(label_kind, new))
        if self.kinds and self.kinds.isdisjoint(map(label_kind, labels)):
            raise InvalidArgumentError(
                f"{title} holds {' and '.join(sorted(kinds))}, unlike those of the fit, "
                f"which are {' and '.join(sorted(self.kinds))}."
            )
        if {TEXT, NUMBERS} <= kinds | self.kinds:
            every = new | self.labels
            for label in every:
                if isinstance(label, str) and (number := _spelled(label)) in every:
                    raise InvalidArgumentError(
                        f"{title} has both the number {number} and the text {label!r}, "
                        "which would be two labels. Give them one type."
                    )
        if floats := {each for each in new if isinstance(each, float)}:
            self._refuse_roundings(floats, title)

    def _refuse_roundings(self, floats: set[float], title: str) -> None:
        if not (known := [each for each in self.labels if isinstance(each, float)]):
            return
        for wide, narrow in (floats, self.labels), (known, floats):
            for label in wide:
                if (twin := _rounded_twin(label, narrow)) is not None:
                    raise InvalidArgumentError(
                        f"{title} and the fit have the labels {label!r} and {twin!r}, "
                        "which differ only by the rounding of a narrower float. Give "
                        "both sides one type."
                    )
