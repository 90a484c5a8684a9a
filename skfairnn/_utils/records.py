"""Convert records to plain data and back, so that a saved file names no private class.

A record is a named tuple or a dataclass that is decorated with `saved_as`. It is saved as
a dict, and is rebuilt from the annotations of its fields.
"""

import functools
import types
import typing
from collections.abc import Callable
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)
Record = TypeVar("Record")

#: For each class that is saved, the key of each attribute in the file.
SAVED_KEYS: dict[type, dict[str, str]] = {}

attribute_types: Any = functools.cache(typing.get_type_hints)


def saved_as(**keys: str) -> Callable[[Class], Class]:
    """Declare the key under which each attribute of a class is saved.

    Each argument is ``attribute="key"``. The keys are part of the saved format and must
    never change. The attributes are free to be renamed. A new attribute needs a default,
    which it takes when an older file lacks its key.
    """

    def declare(cls: Class) -> Class:
        SAVED_KEYS[cls] = keys
        return cls

    return declare


def to_plain(value: Any) -> Any:
    """Replace records by dicts, and tuples by lists. Arrays are shared, not copied."""
    keys = SAVED_KEYS.get(type(value))
    if keys is not None:
        return {key: to_plain(getattr(value, name)) for name, key in keys.items()}
    if hasattr(value, "_fields"):
        raise TypeError(f"{type(value).__name__} needs @saved_as in order to be saved.")
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value


def from_plain(annotation: Any, plain: Any) -> Any:
    """Undo `to_plain` for a value whose type is ``annotation``."""
    if plain is None:
        return None
    type_args = typing.get_args(annotation)
    if isinstance(annotation, types.UnionType):  # always of the form `Type | None`
        return from_plain(type_args[0], plain)
    if typing.get_origin(annotation) is tuple:
        has_any_length = type_args[-1] is ...
        item_types = type_args[:1] * len(plain) if has_any_length else type_args
        return tuple(map(from_plain, item_types, plain))
    if annotation in SAVED_KEYS:
        return annotation(**attributes_from_plain(annotation, plain))
    return plain


def attributes_from_plain(cls: type, plain: dict[str, Any]) -> dict[str, Any]:
    """Return, by name, the attributes that ``cls`` declares and ``plain`` has."""
    annotations = attribute_types(cls)
    return {
        name: from_plain(annotations[name], plain[key])
        for name, key in SAVED_KEYS[cls].items()
        if key in plain
    }


def fast_replace(record: Record, **changes: Any) -> Record:
    """Return a shallow copy of a dataclass with some attributes changed.

    This is ten times as fast as `dataclasses.replace`, which matters to single queries.
    """
    copy = object.__new__(type(record))
    copy.__dict__.update(record.__dict__, **changes)
    return copy
