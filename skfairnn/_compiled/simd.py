"""Explicit vectors for compiled code.

A `Lanes` value holds 64 bytes of numbers; LLVM maps it to whatever registers the
processor has. Writing the vectors out fixes the order of every sum, so loops are fast
without ``fastmath`` and a row gets the same bits wherever it is computed. The
arithmetic here also takes scalars, so one formula serves a loop and its remainder.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

from .._utils.typing import Array

VECTOR_BYTES = 64
#: A definition takes numba's typing context first and a call does not, so hide the types.
intrinsic: Any = extending.intrinsic
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class Lanes(types.Type):
    def __init__(self, dtype: Any, n_bytes: int = VECTOR_BYTES) -> None:
        self.dtype = dtype
        self.count = 8 * n_bytes // dtype.bitwidth
        super().__init__(f"skfairnn.Lanes({dtype}, {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, lanes.count))


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """An array that starts on a cache line, so that a vector never straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + VECTOR_BYTES, np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def element_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of ``array.flat[offset]``, from the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    offset = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.gep(array.data, [offset])


def call_llvm(builder: Any, name: str, result: Any, *args: Any) -> Any:
    """Call an LLVM intrinsic, whose result has the type ``result``."""
    prototype = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, prototype, name)
    return builder.call(function, args)


def _call(builder: Any, name: str, *args: Any) -> Any:
    """Call an LLVM intrinsic whose result has the type of its first argument."""
    kind = args[0].type
    vector = isinstance(kind, ir.VectorType)
    suffix = (
        f"v{kind.count}{kind.element.intrinsic_name}" if vector else kind.intrinsic_name
    )
    return call_llvm(builder, f"{name}.{suffix}", kind, *args)


def shuffle(builder: Any, vector: Any, lanes: Any) -> Any:
    order = ir.Constant(ir.VectorType(_INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(vector, vector, order)


def _widen(builder: Any, value: Any, stored: Any, wanted: Any) -> Any:
    """A number or a vector. ``uint16`` means finite float16, which numba lacks."""
    if stored == types.uint16:
        count = getattr(wanted, "count", None)
        whole, single = (
            ir.VectorType(each, count) if count else each
            for each in (_INT32, ir.FloatType())
        )
        # Move the fields to their places in a float32, and then mend the exponent's bias.
        moved = builder.shl(builder.sext(value, whole), whole(23 - 10))
        bits = builder.and_(moved, whole(0x8FFFE000 - 2**32))
        value = builder.fmul(builder.bitcast(bits, single), single(2.0 ** (127 - 15)))
        stored = types.float32
    if value.type == wanted:
        return value
    if isinstance(stored, types.Float):
        return builder.fpext(value, wanted)
    return (builder.sitofp if stored.signed else builder.uitofp)(value, wanted)


@intrinsic
def load(_: Any, array: Any, offset: Any, dtype: Any) -> Any:
    """Read from ``array.flat[offset]`` on, widening each number to ``dtype``."""
    lanes = Lanes(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        stored = ir.VectorType(context.get_data_type(array.dtype), lanes.count)
        address = element_address(context, builder, signature, args)
        value = builder.load(builder.bitcast(address, stored.as_pointer()), align=1)
        return _widen(builder, value, array.dtype, context.get_value_type(lanes))

    return lanes(array, offset, dtype), emit


@intrinsic
def load_scalar(_: Any, array: Any, offset: Any) -> Any:
    """``array.flat[offset]`` in float64."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = builder.load(element_address(context, builder, signature, args))
        return _widen(builder, value, array.dtype, ir.DoubleType())

    return types.float64(array, offset), emit


@intrinsic
def float32_at_byte(_: Any, array: Any, offset: Any) -> Any:
    """The float32 that starts ``offset`` bytes into an array of any type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(array)(context, builder, args[0]).data
        address = builder.gep(builder.bitcast(start, cgutils.voidptr_t), [args[1]])
        return builder.load(
            builder.bitcast(address, ir.FloatType().as_pointer()), align=1
        )

    return types.float32(array, types.intp), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, lanes: Any) -> Any:
    """Write to ``array.flat[offset]`` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = element_address(context, builder, signature, args)
        builder.store(
            args[2], builder.bitcast(address, args[2].type.as_pointer()), align=1
        )

    return (
        (types.void(array, offset, lanes), emit) if array.dtype == lanes.dtype else None
    )


@intrinsic
def broadcast(_: Any, number: Any, dtype: Any) -> Any:
    """A vector of ``dtype`` with ``number`` in every lane."""
    lanes = Lanes(dtype.dtype)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        value = context.cast(builder, args[0], signature.args[0], lanes.dtype)
        empty = ir.Constant(context.get_value_type(lanes), ir.Undefined)
        first = builder.insert_element(empty, value, _INT32(0))
        return shuffle(builder, first, [0] * lanes.count)

    return lanes(number, dtype), emit


def _unary(emit: Callable[..., Any], result: Callable[[Any], Any] = lambda a: a) -> Any:
    def typer(_: Any, a: Any) -> Any:
        return result(a)(a), lambda context, builder, _, args: emit(builder, *args)

    return intrinsic(typer)


def _binary(emit: Callable[..., Any], result: Any = None) -> Any:
    def typer(_: Any, a: Any, b: Any) -> Any:
        return (result or a)(a, a), lambda context, builder, _, args: emit(builder, *args)

    return intrinsic(typer)


def _greater(builder: Any, a: Any, b: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", a, b), a, b)


def _reduce(builder: Any, vector: Any, join: Callable[..., Any]) -> Any:
    while (half := vector.type.count // 2) > 0:
        low, high = range(half), range(half, 2 * half)
        vector = join(shuffle(builder, vector, low), shuffle(builder, vector, high))
    return builder.extract_element(vector, _INT32(0))


def _add(builder: Any, a: Any, b: Any) -> Any:
    whole = isinstance(getattr(a.type, "element", a.type), ir.IntType)
    return builder.add(a, b) if whole else builder.fadd(a, b)


def _not_above(builder: Any, a: Any, b: Any) -> Any:
    flags = builder.fcmp_unordered("<=", a, b)
    return builder.zext(builder.bitcast(flags, ir.IntType(a.type.count)), _INT64)


def _high_product(builder: Any, a: Any, b: Any) -> Any:
    wide = ir.IntType(128)
    product = builder.mul(builder.zext(a, wide), builder.zext(b, wide))
    return builder.trunc(builder.lshr(product, wide(64)), _INT64)


add = _binary(_add)
subtract = _binary(ir.IRBuilder.fsub)
multiply = _binary(ir.IRBuilder.fmul)
bitwise_and = _binary(ir.IRBuilder.and_)
bitwise_xor = _binary(ir.IRBuilder.xor)
#: The second, if the first is NaN.
maximum = _binary(_greater)
#: 1.0 where the numbers differ, else 0.0.
not_equal = _binary(lambda ops, a, b: ops.uitofp(ops.fcmp_unordered("!=", a, b), a.type))
#: An integer whose bit ``j`` is set unless ``a[j] > b[j]``; so NaN sets it.
not_greater_mask = _binary(_not_above, types.int64)
#: The upper half of the 128-bit product.
high_product = _binary(_high_product)
absolute = _unary(lambda ops, a: _call(ops, "llvm.fabs", a))
popcount = _unary(lambda ops, a: _call(ops, "llvm.ctpop", a))
lowest_set_bit = _unary(lambda ops, a: _call(ops, "llvm.cttz", a, cgutils.false_bit))
as_float32 = _unary(
    lambda ops, a: ops.sitofp(a, ir.VectorType(ir.FloatType(), 16)),
    lambda a: Lanes(types.float32),
)
#: The sum of the lanes.
reduce_sum = _unary(
    lambda ops, a: _reduce(ops, a, partial(_add, ops)), lambda lanes: lanes.dtype
)
reduce_max = _unary(
    lambda ops, a: _reduce(ops, a, partial(_greater, ops)), lambda a: a.dtype
)


@intrinsic
def multiply_add(_: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once: in software where the processor cannot do that."""
    return a(a, a, a), lambda context, ops, _, args: _call(ops, "llvm.fma", *args)


def _prefetch(builder: Any, pointer: Any) -> None:
    read, keep, data = _INT32(0), _INT32(3), _INT32(1)
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, read, keep, data)


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Start loading ``array.flat[offset]`` into the cache."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _prefetch(builder, element_address(context, builder, signature, args))

    return types.void(array, offset), emit


@intrinsic
def prefetch_address(_: Any, address: Any) -> Any:
    """The same for an address, which need not be a valid one."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _prefetch(builder, builder.inttoptr(args[0], cgutils.voidptr_t))

    return types.void(types.int64), emit
