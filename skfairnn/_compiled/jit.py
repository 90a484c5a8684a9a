"""How this package compiles.

Compiled code is serial, releases the GIL and never allocates: callers pass outputs and
scratch in. That lets it run without numba's reference counting, which would otherwise
cost more than the sampling loops themselves.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload, register_jitable

from .cache import keep_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    keep_on_disk(dispatcher)
    return dispatcher


def helper(function: Function) -> Function:
    """Let compiled code call a function."""
    return register_jitable(**_OPTIONS)(function)


def inline(function: Function) -> Function:
    """Like `helper`, for hot functions whose tuple arguments are costly to pass."""
    return register_jitable(forceinline=True, **_OPTIONS)(function)


def view(function: Function) -> Function:
    """Like `inline`, for a function that returns part of an array."""
    # Only counted code may return an array, but once inlined the body is the caller's.
    return register_jitable(inline="always", _nrt=True)(function)


def dispatched(stub: Function) -> Function:
    """Compile ``stub(obj, ...)`` as the method of that name of the named tuple ``obj``.

    Unlike closures, jitclasses and function arguments, this can be cached on disk.
    numba tells named tuples apart by name, so give each a name of its own.
    """

    @functools.wraps(stub)
    def select(obj: Any, *args: Any) -> Any:
        return getattr(obj.instance_class, stub.__name__)

    overload(stub, jit_options={"forceinline": True, **_OPTIONS}, strict=False)(select)
    return stub


def frozen(value: Value) -> Value:
    """View an array, or all the arrays in a named tuple, as read-only.

    numba compiles again for each mix of writable and read-only arguments. Freezing
    every input gives one signature, which also serves memory maps.
    """
    result: Any = value
    if isinstance(value, np.ndarray):
        result = value.view(np.ndarray)
        result.flags.writeable = False
    elif isinstance(value, tuple):
        result = type(value)(*map(frozen, value))
    return result
