"""Checks of single arguments, with errors that name the valid choices."""

import numbers
from collections.abc import Collection
from typing import Any


class InvalidArgumentError(ValueError, TypeError):
    """Both kinds, as in scikit-learn, so that code which catches either still works."""


def is_number(value: Any) -> bool:
    plain = type(value) in (float, int)  # spares the slow check
    real = plain or (isinstance(value, numbers.Real) and not isinstance(value, bool))
    return real and bool(value == value)  # NaN is not


def is_positive_int(value: Any) -> bool:
    whole = type(value) is int or (
        isinstance(value, numbers.Integral) and is_number(value)
    )
    return whole and int(value) >= 1


def is_one_of(value: Any, choices: Collection[str | None]) -> bool:
    return (value is None or isinstance(value, str)) and value in choices


def require(valid: bool, name: str, value: Any, expected: str) -> None:
    if not valid:
        raise InvalidArgumentError(f"{name} must be {expected}. Got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    if not is_one_of(value, choices):
        require(False, name, value, f"one of {', '.join(map(repr, choices))}")


def check_positive_int(name: str, value: Any, *others: str | None) -> None:
    """Accept an integer of at least 1, or one of ``others``."""
    if not (is_one_of(value, others) or is_positive_int(value)):
        expected = " or ".join(["an integer of at least 1", *map(repr, others)])
        require(False, name, value, expected)
