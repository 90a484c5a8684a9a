"""The decorators with which this package compiles, in place of `numba.njit`.

Compiled code never allocates: callers pass in the outputs and the scratch space. It can
therefore run without numba's reference counting, which would cost more than the sampling
loops themselves.

An intrinsic is written like this, and compiled code calls it as ``subtract(a, b)``::

    @intrinsic
    def subtract(typing_context, a_type, b_type):
        def emit(context, builder, signature, args):
            a, b = args
            return builder.fsub(a, b)

        return make_signature(returns=a_type, takes=[a_type, a_type]), emit

Both functions run only while numba compiles that call:

1. The outer function receives the numba types of the arguments. Its signature gives the
   type of the result, and the types to which numba casts the arguments.
2. ``emit`` writes the LLVM instructions. ``args`` stand for what the arguments will be at
   run time. Each method of ``builder`` appends one instruction and returns what stands
   for its result. ``context`` knows how numba's types are represented in LLVM.
"""

import contextlib
import os
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from .cache import enable_disk_cache
from .intrinsics import intrinsic, make_signature
from .pipeline import ShortPipeline, compile_helper, emit_helper_call
from .support import IS_DISABLED, unavailable_kernel

Function = TypeVar("Function", bound=Callable[..., Any])
Value = TypeVar("Value")

_KERNEL_OPTIONS: Any = {
    "nogil": True,
    "pipeline_class": ShortPipeline,
    "_nrt": False,  # no reference counting, and so no allocation
    "error_model": "numpy",  # division by zero does not raise
    "no_cfunc_wrapper": True,  # no entry point for callers in C
}
#: numba 0.60 ignores this many bytes at the start of the key that identifies a type.
_N_IGNORED_KEY_BYTES = 40
_SCALAR_TYPES = frozenset([int, float, bool])


def _wait_for_compiler() -> None:
    """Take numba's lock before a fork, so that the child inherits no half-done work."""
    # Python forks even if this is interrupted, so go on waiting.
    while True:
        with contextlib.suppress(KeyboardInterrupt):
            return global_compiler_lock.acquire()


if hasattr(os, "register_at_fork"):  # Windows cannot fork.
    os.register_at_fork(
        before=_wait_for_compiler,
        after_in_parent=global_compiler_lock.release,
        after_in_child=global_compiler_lock.release,
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and cache it on disk."""
    if IS_DISABLED:
        return cast(Function, unavailable_kernel)
    dispatcher = numba.njit(**_KERNEL_OPTIONS)(function)
    enable_disk_cache(dispatcher)
    return dispatcher


def _generalize_type(arg_type: Any) -> Any:
    """Return the numba type for which a helper is compiled, given an argument's type.

    An int32 becomes an int64, and the type of a constant becomes its ordinary type. This
    avoids compiling a helper again for each dtype of row indices and for each constant.
    """
    if arg_type == types.int32:
        return types.int64
    return types.unliteral(arg_type)


def _make_callable_from_kernels(
    function: Function, choose_implementation: Callable[[Any], Any], force_inline: bool
) -> Function:
    """Teach numba how to compile calls to ``function``, and return it unchanged.

    ``choose_implementation`` maps the numba types of a call's arguments to the Python
    function to compile for that call.
    """

    def compile_for(arg_types: Any) -> Any:
        implementation = choose_implementation(arg_types)
        general_types = tuple(_generalize_type(arg_type) for arg_type in arg_types)
        return compile_helper(implementation, general_types, force_inline=force_inline)

    class CallTyping(AbstractTemplate):
        """The rule from which numba gets the signature of a call to ``function``."""

        # numba requires the names `key` and `generic`.
        key = function

        def generic(self, arg_types: Any, keyword_types: Any) -> Any:
            return compile_for(arg_types).signature

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emit_helper_call(context, builder, compile_for(signature.args), args)

    infer_global(function, types.Function(CallTyping))
    lower_builtin(function, types.VarArg(types.Any))(emit)
    return function


def helper(function: Function) -> Function:
    """Let compiled code call ``function``, with positional arguments only.

    A call from Python still runs the plain Python function.
    """
    return _make_callable_from_kernels(
        function, lambda arg_types: function, force_inline=False
    )


def inline(function: Function) -> Function:
    """Let compiled code call ``function``, and always copy its code into the caller.

    Use this in place of `helper` for functions in inner loops, where passing large named
    tuples would be slow.
    """
    return _make_callable_from_kernels(
        function, lambda arg_types: function, force_inline=True
    )


def dispatched(stub: Function) -> Function:
    """Compile a call ``stub(record, ...)`` as ``record.stub(...)``, for a named tuple.

    The method with the stub's name is chosen at compile time, from the class of
    ``record``, and is inlined. If the class lacks it, the stub itself is the default.
    Unlike closures, jitclasses and functions as arguments, this can be cached on disk.

    numba tells named tuples apart by their class names, so those must be unique.
    """

    def choose_method(arg_types: Any) -> Any:
        record_class = arg_types[0].instance_class
        return getattr(record_class, stub.__name__, stub)

    return _make_callable_from_kernels(stub, choose_method, force_inline=True)


class Stateless(NamedTuple):
    """The base of a record that has only methods, for `dispatched`."""

    #: numba cannot tell empty named tuples apart.
    unused: int = 0


def slice_getter(values_field: str, offsets_field: str) -> Any:
    """Return a function ``get_slice(record, i)`` for compiled code.

    ``record`` is a named tuple. Its fields with the two given names are contiguous 1-D
    arrays, as in a CSR matrix. The function returns the view
    ``values[offsets[i] : offsets[i + 1]]``, with no check of bounds.

    It is an intrinsic because a helper cannot return an array without reference counting.
    numba's ``inline="always"`` would allow that, but it then drops the caller's writes to
    arrays in named tuples as dead code.
    """

    @intrinsic
    def get_slice(typing_context: Any, record_type: Any, index_type: Any) -> Any:
        """Return ``values[offsets[i] : offsets[i + 1]]`` for two fields of a record."""
        values_position = record_type.fields.index(values_field)
        offsets_position = record_type.fields.index(offsets_field)

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            """Emit code that builds the view, without copying any values."""
            record, i = args

            def array_header(position: int) -> Any:
                """Return a copy of the data pointer, shape and size of an array field."""
                array = builder.extract_value(record, position)
                return context.make_array(record_type[position])(context, builder, array)

            view = array_header(values_position)
            offsets = array_header(offsets_position)
            next_i = builder.add(i, i.type(1))
            start = builder.load(builder.gep(offsets.data, [i]))  # offsets[i]
            stop = builder.load(builder.gep(offsets.data, [next_i]))  # offsets[i + 1]
            # Turn the header of `values` into that of values[start:stop].
            view.data = builder.gep(view.data, [start])
            view.nitems = builder.sub(stop, start)
            view.shape = cgutils.pack_array(builder, [view.nitems])
            return view._getvalue()

        values_type = record_type[values_position]
        return make_signature(returns=values_type, takes=[record_type, types.int64]), emit

    return get_slice


def polymorphic(record_class: Any) -> Any:
    """Decorate a named tuple that kernels take, if its fields can have several types.

    numba 0.60 drops the first 40 bytes of the key by which it remembers a value's type.
    It could then run the code that was compiled for other field types. The key starts
    with the class name, so padding the name keeps the field types out of those bytes.
    """
    record_class.__name__ = record_class.__name__.ljust(_N_IGNORED_KEY_BYTES, "_")
    return record_class


def read_only(value: Value) -> Value:
    """Return a read-only view of an array, or a named tuple with such views.

    Nested tuples are converted too. Any other value is returned as it is.

    numba compiles a kernel again for each mix of writable and read-only arguments. Making
    every input read-only gives one signature, which also serves memory maps.
    """
    # Every query passes through here, so this avoids calls and keywords where it can.
    result: Any = value
    if isinstance(value, tuple):
        items = [
            item if type(item) in _SCALAR_TYPES else read_only(item) for item in value
        ]
        # This builds a plain tuple or a named tuple, whichever `value` is.
        result = tuple.__new__(type(value), items)
    elif isinstance(value, np.ndarray):
        is_subclass = type(value) is not np.ndarray  # such as np.memmap
        if is_subclass or value.flags.writeable:
            result = value.view(np.ndarray)
            result.setflags(False)  # write=False
    return result
