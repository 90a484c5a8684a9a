"""How this package compiles.

Compiled code is serial, releases the GIL and never allocates: callers pass outputs and
scratch in. That lets it run without numba's reference counting, which would otherwise
cost more than the sampling loops themselves.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin

from .cache import keep_on_disk
from .pipeline import Pipeline, call_helper, compile_helper
from .support import OBSTACLE, refusal

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

_SCALARS = frozenset([int, float, bool])
_OPTIONS: Any = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    if OBSTACLE:
        return cast(Function, refusal())
    dispatcher = numba.njit(nogil=True, pipeline_class=Pipeline, **_OPTIONS)(function)
    keep_on_disk(dispatcher)
    return dispatcher


def _register(stub: Function, choose: Callable[..., Any], inlined: bool) -> Function:
    """Let compiled code call ``stub``, as the function chosen by its arguments' types."""

    def compiled(kinds: Any) -> Any:
        # Widening spares a second compilation for each kind of row number.
        plain = (
            types.int64 if kind == types.int32 else types.unliteral(kind)
            for kind in kinds
        )
        return compile_helper(choose(*kinds), tuple(plain), inlined)

    class Template(AbstractTemplate):
        key = stub

        def generic(self, kinds: Any, keywords: Any) -> Any:
            return compiled(kinds).signature

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return call_helper(context, builder, compiled(signature.args), args)

    infer_global(stub, types.Function(Template))
    lower_builtin(stub, types.VarArg(types.Any))(emit)
    return stub


def helper(function: Function) -> Function:
    """Let compiled code call a function."""
    return _register(function, lambda *kinds: function, inlined=False)


def inline(function: Function) -> Function:
    """Like `helper`, for hot functions whose tuple arguments are costly to pass."""
    return _register(function, lambda *kinds: function, inlined=True)


def slice_getter(values: str, offsets: str) -> Any:
    """A compiled ``f(record, i)``: ``values[offsets[i]:offsets[i + 1]]`` of two fields.

    Uncounted code may not return an array. numba's ``inline="always"`` allows it, but
    then drops the caller's writes to arrays in named tuples as dead code.
    """

    def typer(_: Any, record: Any, i: Any) -> Any:
        places = [record.fields.index(name) for name in (values, offsets)]

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            run, bounds = (
                context.make_array(record[j])(
                    context, builder, builder.extract_value(args[0], j)
                )
                for j in places
            )
            ends = (args[1], builder.add(args[1], args[1].type(1)))
            start, stop = (builder.load(builder.gep(bounds.data, [end])) for end in ends)
            run.data = builder.gep(run.data, [start])
            run.nitems = builder.sub(stop, start)
            run.shape = cgutils.pack_array(builder, [run.nitems])
            return run._getvalue()

        return record[places[0]](record, numba.int64), emit

    return intrinsic(typer)


def dispatched(stub: Function) -> Function:
    """Compile ``stub(obj, ...)`` as the method of that name of the named tuple ``obj``.

    Unlike closures, jitclasses and function arguments, this can be cached on disk.
    numba tells named tuples apart by name, so give each a name of its own.
    """
    return _register(
        stub, lambda own, *_: getattr(own.instance_class, stub.__name__), True
    )


def polymorphic(record: Any) -> Any:
    """Mark a kernel's named tuple whose fields can have several types.

    numba 0.60 drops the first 40 bytes of the key by which it remembers a value's type,
    and could then run the code of another. So those bytes hold only the name.
    """
    record.__name__ = record.__name__.ljust(40, "_")
    return record


def read_only(value: Value) -> Value:
    """View an array, or all the arrays in a named tuple, as read-only.

    numba compiles again for each mix of writable and read-only arguments. Freezing
    every input gives one signature, which also serves memory maps.
    """
    result: Any = value
    if isinstance(value, tuple):
        items = [each if type(each) in _SCALARS else read_only(each) for each in value]
        result = tuple.__new__(type(value), items)
    elif isinstance(value, np.ndarray) and (
        value.flags.writeable or type(value) is not np.ndarray
    ):
        result = value.view(np.ndarray)
        result.setflags(False)
    return result
