"""Call a method of a named tuple through a pointer, so that a kernel never sees its type.

numba compiles a kernel again for each type of its arguments. Behind a pointer the type
is hidden, so one compiled search loop serves every metric and every layout of rows.

1. In Python, ``memory = allocate_for(record)`` reserves room for the named tuple.
2. A small kernel, compiled for each type of record, runs ``store(memory, record)``. It
   gets the method's address from a function that `method_address_getter` made.
3. A large kernel takes only the address and the memory, whose types never vary. It runs
   the method with ``call(address, memory, first, second)``.

Every such method takes two integers and returns a float.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._utils.typing import Array
from .intrinsics import FLOAT64, INT64, data_pointer, intrinsic, make_signature
from .pipeline import compile_helper, emit_call_with_status
from .support import CHECKS_BOUNDS

#: The size of the memory for one record. Its last byte is an error flag.
_MEMORY_BYTES = 4096
#: The LLVM type of the function at a method's address.
_WRAPPER_TYPE = ir.FunctionType(FLOAT64, [cgutils.voidptr_t, INT64, INT64])


class _RecordMemory(np.ndarray):
    """Memory for a record. It keeps alive the arrays whose addresses it holds."""

    record: Any


def allocate_for(record: Any) -> Array:
    """Return memory into which `store` can write the named tuple ``record``."""
    # Words of 8 bytes give the memory the alignment that `store` assumes.
    memory = _RecordMemory(_MEMORY_BYTES // 8, np.uint64)
    memory.record = record
    # Kernels take plain arrays. The view refers to the original through its `base`.
    return memory.view(np.ndarray)


def stored_record(memory: Any) -> Any:
    """Return the named tuple for which `allocate_for` made ``memory`` (or its base)."""
    while not isinstance(memory, _RecordMemory):
        memory = memory.base
    return memory.record


def _error_flag_pointer(builder: Any, memory_start: Any) -> Any:
    """Emit code for the address of the flag that says that a method raised an error.

    The method's float result has no room to say so. The flag is the memory's last byte.
    """
    last_byte = builder.gep(memory_start, [INT64(_MEMORY_BYTES - 1)])
    return builder.bitcast(last_byte, cgutils.bool_t.as_pointer())


@intrinsic
def store(typing_context: Any, memory_type: Any, record_type: Any) -> Any:
    """Write the named tuple ``record`` into the ``memory`` from `allocate_for`.

    For an array field, this writes its address and shape, and not its data.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        memory, record = args
        # The record must fit, and leave the last byte for the error flag.
        assert context.get_abi_sizeof(record.type) < _MEMORY_BYTES
        start = data_pointer(context, builder, memory_type, memory)
        pointer = builder.bitcast(start, record.type.as_pointer())
        builder.store(record, pointer, align=8)

    return make_signature(returns=types.void, takes=[memory_type, record_type]), emit


def _define_wrapper(
    context: Any, module: Any, compiled_method: Any, record_llvm_type: Any
) -> Any:
    """Add a function to an LLVM module that runs a method on a stored record.

    Return that function. It is the equivalent of::

        def wrapper(memory_start, first, second):
            record = read_record(memory_start)
            return compiled_method(record, first, second)
    """
    name = f"opaque.{compiled_method.fndesc.mangled_name}"
    wrapper = ir.Function(module, _WRAPPER_TYPE, name)
    wrapper.linkage = "internal"  # other modules know it only by its address
    builder = ir.IRBuilder(wrapper.append_basic_block())

    memory_start, first, second = wrapper.args
    record_pointer = builder.bitcast(memory_start, record_llvm_type.as_pointer())
    record = builder.load(record_pointer, align=8)
    status, result = emit_call_with_status(
        context, builder, compiled_method, [record, first, second]
    )
    # A method can only fail if numba checks indices. `call` then reads the flag.
    if CHECKS_BOUNDS:
        builder.store(status.is_error, _error_flag_pointer(builder, memory_start))
    builder.ret(result)
    return wrapper


def method_address_getter(method_name: str) -> Any:
    """Return an intrinsic ``get_address(record)`` that gives an address for `call`."""

    @intrinsic
    def get_address(typing_context: Any, record_type: Any) -> Any:
        """Compile the method for this type of record, and return its address."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            (record,) = args
            method = getattr(record_type.instance_class, method_name)
            arg_types = (record_type, types.int64, types.int64)
            # The method is inlined, so that the wrapper reads only the fields in use.
            compiled = compile_helper(method, arg_types, force_inline=True)
            wrapper = _define_wrapper(context, builder.module, compiled, record.type)
            return builder.ptrtoint(wrapper, INT64)

        return make_signature(returns=types.int64, takes=[record_type]), emit

    return get_address


@intrinsic
def call(
    typing_context: Any,
    address_type: Any,
    memory_type: Any,
    first_type: Any,
    second_type: Any,
) -> Any:
    """Return ``record.method(first, second)``, for two integers.

    ``address`` is the method's address, and ``memory`` holds the stored record.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address, memory, first, second = args
        wrapper = builder.inttoptr(address, _WRAPPER_TYPE.as_pointer())
        start = data_pointer(context, builder, memory_type, memory)
        memory_start = builder.bitcast(start, cgutils.voidptr_t)
        result = builder.call(wrapper, [memory_start, first, second])
        if CHECKS_BOUNDS:
            # The only error that a method can raise is an index that is out of bounds.
            has_failed = builder.load(_error_flag_pointer(builder, memory_start))
            with builder.if_then(has_failed):
                error_args = ("index is out of bounds",)
                context.call_conv.return_user_exc(builder, IndexError, error_args)
        return result

    takes = [types.int64, memory_type, types.int64, types.int64]
    return make_signature(returns=types.float64, takes=takes), emit
