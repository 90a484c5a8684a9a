"""Pickle what an estimator has built into bytes that the outer pickle does not read.

Those bytes name private classes, so other sources must be able to skip them. Two kinds of
object stay outside: arrays, which `joblib` can then map into memory, and the user's own
code, which only the outer pickler may know how to save.
"""

import copyreg
import io
import pickle
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.caching import cached_property
from ..backends._base import Backend
from .index import rows_from_data, rows_to_data

#: The classes and functions of these packages can be pickled by name.
_IMPORTABLE_PACKAGES = {"skfairnn", "numpy", *sys.stdlib_module_names}
_SCALAR_TYPES = (str, int, float, types.NoneType)


def _objects_in(data: Any) -> Iterator[Any]:
    """Yield the arrays and other objects in nested dicts and lists, in a fixed order."""
    if isinstance(data, dict):
        data = list(data.values())
    if isinstance(data, list):
        for item in data:
            yield from _objects_in(item)
    elif not isinstance(data, _SCALAR_TYPES):
        yield data


def _stays_outside(value: Any) -> bool:
    """Return whether a value is an array, or a class or function of the user's."""
    if isinstance(value, type | types.FunctionType):
        package, _, _ = str(value.__module__).partition(".")
        return package not in _IMPORTABLE_PACKAGES
    return isinstance(value, np.ndarray)


def _without_cached_properties(cls: type, state: dict[str, Any]) -> dict[str, Any]:
    """Return the state of an instance of ``cls``, less what it computes on first use."""
    return {
        name: value
        # A query on another thread may be adding to the state.
        for name, value in state.copy().items()
        if not isinstance(getattr(cls, name, None), cached_property)
    }


class _Packer(pickle.Pickler):
    """A pickler that refers to some objects by their positions in the list `outside`."""

    def __init__(self, file: io.BytesIO, outside: list[Any]) -> None:
        super().__init__(file, pickle.HIGHEST_PROTOCOL)
        self.outside = list(outside)
        self._positions = {id(value): j for j, value in enumerate(outside)}

    def persistent_id(self, value: Any) -> int | None:
        if id(value) not in self._positions and _stays_outside(value):
            self._positions[id(value)] = len(self.outside)
            self.outside.append(value)
        return self._positions.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if sparse.issparse(value) and value.format == "csr":
            return rows_from_data, (rows_to_data(value),)

        cls = type(value)
        if isinstance(value, Backend):
            state = value.__getstate__() | value._built_attributes()
        elif cls.__module__.startswith("skfairnn") and _has_default_pickling(value):
            state = value.__getstate__() or {}
        else:
            return NotImplemented
        new_instance = copyreg.__newobj__  # type: ignore[attr-defined]
        return new_instance, (cls,), _without_cached_properties(cls, state)


def _has_default_pickling(value: Any) -> bool:
    """Return whether pickle would save a value as its class and a dict."""
    cls = type(value)
    return (
        hasattr(value, "__dict__")
        and not isinstance(value, tuple)
        and cls.__reduce__ is object.__reduce__
    )


class _Unpacker(pickle.Unpickler):
    """The reader of what `_Packer` wrote."""

    def __init__(self, file: io.BytesIO, outside: list[Any]) -> None:
        super().__init__(file)
        self._outside = outside

    def persistent_load(self, position: int) -> Any:
        return self._outside[position]


def pack(built: Any, data: Any = None) -> dict[str, Any]:
    """Return ``built`` as bytes, beside a list of the objects that they refer to.

    The objects in ``data`` are left out, because the caller saves those anyway.
    """
    shared = list(_objects_in(data))
    file = io.BytesIO()
    packer = _Packer(file, shared)
    packer.dump(built)
    return {"bytes": file.getvalue(), "objects": packer.outside[len(shared) :]}


def unpack(packed: dict[str, Any], data: Any = None) -> Any:
    """Return what was given to `pack` along with this ``data``."""
    outside = [*_objects_in(data), *packed["objects"]]
    return _Unpacker(io.BytesIO(packed["bytes"]), outside).load()
