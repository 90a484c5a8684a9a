"""Copy records quickly."""

from typing import Any, TypeVar

Record = TypeVar("Record")


def fast_replace(record: Record, **changes: Any) -> Record:
    """Return a shallow copy of a dataclass with some attributes changed.

    This is ten times as fast as `dataclasses.replace`, which matters to single queries.
    """
    # Going through `__dict__` skips `__init__`, and also works on a frozen dataclass.
    copy = object.__new__(type(record))
    copy.__dict__.update(record.__dict__, **changes)
    return copy
