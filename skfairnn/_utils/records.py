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

#: Maps each class that is saved to a dict from its attribute names to their saved keys.
SAVED_KEYS: dict[type, dict[str, str]] = {}

#: Returns a class's annotations by attribute name. Evaluating them is slow, so it caches.
_attribute_types: Any = functools.cache(typing.get_type_hints)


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
    """Return ``value`` with records replaced by dicts and tuples by lists, recursively.

    Anything else is returned as it is. So arrays are shared, not copied.
    """
    keys = SAVED_KEYS.get(type(value))
    if keys is not None:
        return {key: to_plain(getattr(value, name)) for name, key in keys.items()}
    if hasattr(value, "_fields"):  # a named tuple
        raise TypeError(f"{type(value).__name__} needs @saved_as in order to be saved.")
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return value


def from_plain(annotation: Any, plain: Any) -> Any:
    """Rebuild the value of type ``annotation`` that `to_plain` turned into ``plain``."""
    if plain is None:
        return None
    type_args = typing.get_args(annotation)
    if isinstance(annotation, types.UnionType):  # always of the form `Type | None`
        return from_plain(type_args[0], plain)
    if typing.get_origin(annotation) is tuple:
        item_types = type_args
        if type_args[-1] is ...:  # `tuple[Type, ...]`, of any length
            item_types = (type_args[0],) * len(plain)
        return tuple(map(from_plain, item_types, plain))
    if annotation in SAVED_KEYS:
        return annotation(**attributes_from_plain(annotation, plain))
    return plain


def attributes_from_plain(cls: type, plain: dict[str, Any]) -> dict[str, Any]:
    """Rebuild the attributes of ``cls`` from the saved dict ``plain``.

    Return them by attribute name. Those whose keys are not in ``plain`` are left out.
    """
    annotations = _attribute_types(cls)
    return {
        name: from_plain(annotations[name], plain[key])
        for name, key in SAVED_KEYS[cls].items()
        if key in plain
    }


def fast_replace(record: Record, **changes: Any) -> Record:
    """Return a shallow copy of a dataclass with some attributes changed.

    This is ten times as fast as `dataclasses.replace`, which matters to single queries.
    """
    # Going through `__dict__` skips `__init__`, and also works on a frozen dataclass.
    copy = object.__new__(type(record))
    copy.__dict__.update(record.__dict__, **changes)
    return copy
