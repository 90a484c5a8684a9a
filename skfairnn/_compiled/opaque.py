"""Calling a named tuple's method through a pointer.

A kernel is compiled again for each type of its arguments. Behind a pointer the type does
not show, so one compiled search loop serves every metric and every layout of rows.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._utils.typing import Array
from .pipeline import compile_helper, try_helper
from .simd import intrinsic
from .support import CHECKS_BOUNDS

_BYTES = 4096
_INT64 = ir.IntType(64)
#: Every method takes two integers and gives a float.
_METHOD = ir.FunctionType(ir.DoubleType(), [cgutils.voidptr_t, _INT64, _INT64])


class _Owner(np.ndarray):
    """Memory that keeps alive the arrays whose addresses it holds."""

    value: Any


def allocate_for(value: Any) -> Array:
    owner = _Owner(_BYTES // 8, np.uint64)
    owner.value = value
    return owner.view(np.ndarray)


def stored_value(memory: Any) -> Any:
    """The named tuple that `allocate_for` was given."""
    return memory.value if isinstance(memory, _Owner) else stored_value(memory.base)


def _start(context: Any, builder: Any, kind: Any, array: Any, pointer: Any) -> Any:
    return builder.bitcast(
        context.make_array(kind)(context, builder, array).data, pointer
    )


def _failure_flag(builder: Any, memory: Any) -> Any:
    """The last byte, since a method's result has no room to say that it failed."""
    last = builder.gep(memory, [_INT64(_BYTES - 1)])
    return builder.bitcast(last, cgutils.bool_t.as_pointer())


@intrinsic
def store(_: Any, memory: Any, value: Any) -> Any:
    """Write a named tuple into its `allocate_for`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        assert context.get_abi_sizeof(args[1].type) < _BYTES
        target = _start(context, builder, memory, args[0], args[1].type.as_pointer())
        builder.store(args[1], target, align=8)

    return types.void(memory, value), emit


def method_address_getter(name: str) -> Any:
    """A compiled function that gives the address of its argument's method ``name``."""

    @intrinsic
    def typer(_: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            method = getattr(value.instance_class, name)
            # Inlined, so that only the fields in use are read.
            compiled = compile_helper(method, (value, types.int64, types.int64), True)
            symbol = f"opaque.{compiled.fndesc.mangled_name}"
            entry = ir.Function(builder.module, _METHOD, symbol)
            entry.linkage = "internal"
            body = ir.IRBuilder(entry.append_basic_block())
            memory, *numbers = entry.args
            stored = body.load(body.bitcast(memory, args[0].type.as_pointer()), align=8)
            status, result = try_helper(context, body, compiled, [stored, *numbers])
            if CHECKS_BOUNDS:
                body.store(status.is_error, _failure_flag(body, memory))
            body.ret(result)
            return builder.ptrtoint(entry, _INT64)

        return types.int64(value), emit

    return typer


@intrinsic
def call(_: Any, address: Any, memory: Any, first: Any, second: Any) -> Any:
    """Call the method at ``address`` on the named tuple in ``memory``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        method = builder.inttoptr(args[0], _METHOD.as_pointer())
        stored = _start(context, builder, memory, args[1], cgutils.voidptr_t)
        result = builder.call(method, [stored, *args[2:]])
        if CHECKS_BOUNDS:
            with builder.if_then(builder.load(_failure_flag(builder, stored))):
                message = ("index is out of bounds",)
                context.call_conv.return_user_exc(builder, IndexError, message)
        return result

    return types.float64(types.int64, memory, types.int64, types.int64), emit
