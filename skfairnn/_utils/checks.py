"""Checks of single arguments, with error messages that say which values are valid."""

import numbers
from collections.abc import Collection
from typing import Any


class InvalidArgumentError(ValueError, TypeError):
    """The error for an argument with an invalid value or type.

    As in scikit-learn, code can catch it as either a ValueError or a TypeError.
    """


def is_number(value: Any) -> bool:
    """Return whether ``value`` is a real number. Booleans and NaN do not count."""
    # The built-in types are tested first, because the test for `numbers.Real` is slow.
    is_real = type(value) in (float, int) or (
        isinstance(value, numbers.Real) and not isinstance(value, bool)
    )
    return is_real and bool(value == value)  # only NaN differs from itself


def is_positive_int(value: Any) -> bool:
    """Return whether ``value`` is an integer of at least 1. Booleans do not count."""
    is_integer = type(value) is int or (
        isinstance(value, numbers.Integral) and is_number(value)
    )
    return is_integer and int(value) >= 1


def is_one_of(value: Any, choices: Collection[str | None]) -> bool:
    """Return whether ``value`` is among ``choices``, which are strings or None.

    Unlike a plain ``in``, this is safe for any value, such as an array or a list.
    """
    return (value is None or isinstance(value, str)) and value in choices


def require(is_valid: bool, name: str, value: Any, expected: str) -> None:
    """Raise an error for the argument ``name``, which has ``value``, unless it is valid.

    ``expected`` completes the sentence "<name> must be ...".
    """
    if not is_valid:
        raise _invalid_argument(name, value, expected)


def check_choice(name: str, value: Any, choices: Collection[str | None]) -> None:
    """Check that the argument ``name`` has one of the values in ``choices``."""
    if not is_one_of(value, choices):
        listed_choices = ", ".join(map(repr, choices))
        raise _invalid_argument(name, value, f"one of {listed_choices}")


def check_positive_int(name: str, value: Any, *alternatives: str | None) -> None:
    """Check that an argument is an integer of at least 1, or one of ``alternatives``."""
    if not (is_one_of(value, alternatives) or is_positive_int(value)):
        expected = " or ".join(["an integer of at least 1", *map(repr, alternatives)])
        raise _invalid_argument(name, value, expected)


def _invalid_argument(name: str, value: Any, expected: str) -> InvalidArgumentError:
    return InvalidArgumentError(f"{name} must be {expected}. Got {value!r}.")
