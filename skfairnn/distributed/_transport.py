"""What things weigh, and how they get to the workers."""

import pickle
import sys
from functools import partial
from typing import Any

import numpy as np

from .._utils.extras import import_extra

dask = import_extra("dask", "dask")

#: Dask asks for graphs below 10 MB, so larger values go ahead of theirs, in pieces.
_PIECE = 2**22
_SMALL = 2**12


def footprint(value: Any) -> int:
    """The bytes of all the arrays that an object holds, each counted once."""
    seen, spans, waiting = {}, {}, [value]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type):
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            spans[item.ctypes.data, item.nbytes] = item.nbytes
        elif isinstance(item, list | tuple | dict):
            waiting.extend(item.values() if isinstance(item, dict) else item)
        else:
            waiting.extend([getattr(item, "__dict__", ()), getattr(item, "arrays", ())])
    return sum(spans.values())


def _has_client() -> bool:
    try:
        return sys.modules["distributed"].get_client() is not None
    except (KeyError, ValueError):
        return False


def _assemble(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))


def _opaque(value: Any) -> Any:
    return dask.delayed(partial(lambda held: held, value))()


def send(value: Any) -> Any:
    """A value for tasks to use. Unlike a scattered one, it outlives a lost worker."""
    if not _has_client() or footprint(value) <= _SMALL:
        return _opaque(value)
    payload = import_extra("cloudpickle", "dask").dumps(value)
    starts = range(0, len(payload), _PIECE)
    pieces = [_opaque(payload[start : start + _PIECE]).persist() for start in starts]
    return dask.delayed(_assemble)(*pieces)
