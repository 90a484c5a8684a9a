"""Records as plain data, so that a saved file need not name their classes.

A record is a named tuple or a dataclass. It is saved as a dict of its fields, and comes
back by their annotations.
"""

import dataclasses
import functools
import types
import typing
from typing import Any, TypeVar

Record = TypeVar("Record")

_field_types: Any = functools.cache(typing.get_type_hints)


def _is_record(kind: Any) -> bool:
    return isinstance(kind, type) and (
        dataclasses.is_dataclass(kind) or hasattr(kind, "_fields")
    )


def to_plain(value: Any) -> Any:
    """Dicts and lists in place of records and tuples. Arrays are shared, not copied."""
    if _is_record(type(value)):
        names = getattr(value, "_fields", None) or _field_types(type(value))
        return {name: to_plain(getattr(value, name)) for name in names}
    return [to_plain(item) for item in value] if isinstance(value, tuple) else value


def from_plain(kind: Any, plain: Any) -> Any:
    """The value of type ``kind`` that `to_plain` was given."""
    options = typing.get_args(kind)
    if plain is None:
        return None
    if isinstance(kind, types.UnionType):  # with None
        return from_plain(options[0], plain)
    if typing.get_origin(kind) is tuple:
        kinds = options[:1] * len(plain) if options[-1] is ... else options
        return tuple(map(from_plain, kinds, plain))
    if _is_record(kind):
        fields = _field_types(kind).items()
        return kind(**{name: from_plain(hint, plain[name]) for name, hint in fields})
    return plain


def changed(record: Record, **changes: Any) -> Record:
    """`dataclasses.replace` in a tenth of the time, for what every query goes through."""
    copy = object.__new__(type(record))
    copy.__dict__.update(record.__dict__, **changes)
    return copy
