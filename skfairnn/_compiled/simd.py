"""Vector operations for compiled code (SIMD: single instruction, multiple data).

A vector holds 64 bytes, such as 16 float32 values. Writing the vectors out by hand fixes
the order of every sum. So loops are fast without ``fastmath``, and a row gets the same
bits wherever it is computed. The lane-wise arithmetic also accepts scalars, so one
formula serves a vector loop and its remainder.

An argument ``dtype`` is a NumPy type such as ``np.float32``, or an array's ``dtype``.
``dtype_type.dtype`` is then the numba type of the numbers.

No operation checks bounds, and the arrays must be contiguous.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .._utils.typing import Array
from .intrinsics import (
    FLOAT32,
    FLOAT64,
    INT32,
    INT64,
    VECTOR_BYTES,
    Lanes,
    call_llvm,
    data_pointer,
    element_address,
    intrinsic,
    make_signature,
    slice_lanes,
    take_lanes,
)

#: A float32 has 23 bits of mantissa and a float16 has 10.
_FLOAT16_SHIFT = 23 - 10
#: The bits of a float32 that a shifted float16 fills: the sign, the low five bits of the
#: exponent and the high ten bits of the mantissa. LLVM takes it as a signed integer.
_FLOAT16_FIELDS = 0x8FFFE000 - 2**32
#: The exponent of a float32 is stored with a bias of 127, and that of a float16 with 15.
_FLOAT16_BIAS_FACTOR = 2.0 ** (127 - 15)


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an array of zeros that starts on a cache line. Call this from Python.

    A vector at a multiple of 64 bytes in the array then never spans two cache lines.
    """
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    buffer = np.zeros(n_bytes + VECTOR_BYTES, np.uint8)
    # The number of bytes from the buffer's address up to the next multiple of 64.
    address, _ = buffer.__array_interface__["data"]
    start = -address % VECTOR_BYTES
    return buffer[start : start + n_bytes].view(dtype).reshape(shape)


# Reading and writing memory


def _emit_float16_to_float32(builder: Any, bits: Any) -> Any:
    """Emit code that converts the bits of finite float16 values to float32 values.

    ``bits`` is one 16-bit integer or a vector of them.
    """
    int_type = INT32
    float_type = FLOAT32
    if isinstance(bits.type, ir.VectorType):
        int_type = ir.VectorType(INT32, bits.type.count)
        float_type = ir.VectorType(FLOAT32, bits.type.count)
    # Move the sign, the exponent and the mantissa to their places in a float32. Widening
    # copies the sign into all the new bits, and the mask clears all but the top copy.
    widened = builder.sext(bits, int_type)
    shifted = builder.shl(widened, int_type(_FLOAT16_SHIFT))
    fields = builder.and_(shifted, int_type(_FLOAT16_FIELDS))
    # Multiplying by a power of two corrects the bias of the exponent.
    too_small = builder.bitcast(fields, float_type)
    return builder.fmul(too_small, float_type(_FLOAT16_BIAS_FACTOR))


def _emit_widening(builder: Any, value: Any, stored_dtype: Any, result_type: Any) -> Any:
    """Emit code that converts a number or a vector to the LLVM type ``result_type``.

    ``stored_dtype`` is the numba dtype of the array that ``value`` was read from. numba
    has no float16, so ``uint16`` stands for the bits of a finite float16. If the type
    has to change, ``result_type`` must be a floating-point type.
    """
    if stored_dtype == types.uint16:
        value = _emit_float16_to_float32(builder, value)
        stored_dtype = types.float32
    if value.type == result_type:
        return value
    if isinstance(stored_dtype, types.Float):
        return builder.fpext(value, result_type)
    if stored_dtype.signed:
        return builder.sitofp(value, result_type)
    return builder.uitofp(value, result_type)


@intrinsic
def load(typing_context: Any, array_type: Any, offset_type: Any, dtype_type: Any) -> Any:
    """Return a vector of ``dtype`` with the values from ``array.flat[offset]`` onward.

    The array may have a narrower dtype than a floating-point ``dtype``. An array of
    ``uint16`` is read as float16.
    """
    lane_type = dtype_type.dtype
    vector_type = Lanes(lane_type)
    stored_dtype = array_type.dtype

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        element_type = context.get_data_type(stored_dtype)
        stored_type = ir.VectorType(element_type, vector_type.count)
        address = element_address(context, builder, signature, args)
        pointer = builder.bitcast(address, stored_type.as_pointer())
        stored = builder.load(pointer, align=1)
        result_type = context.get_value_type(vector_type)
        return _emit_widening(builder, stored, stored_dtype, result_type)

    takes = [array_type, offset_type, dtype_type]
    return make_signature(returns=vector_type, takes=takes), emit


@intrinsic
def load_scalar(typing_context: Any, array_type: Any, offset_type: Any) -> Any:
    """Return ``array.flat[offset]`` as a float64. ``uint16`` is read as float16."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = element_address(context, builder, signature, args)
        stored = builder.load(address)
        return _emit_widening(builder, stored, array_type.dtype, FLOAT64)

    return make_signature(returns=types.float64, takes=[array_type, offset_type]), emit


def _byte_offset_reader(number_type: Any) -> Any:
    """Return an intrinsic that reads a number of a numba type from any byte offset."""

    @intrinsic
    def read_at_byte(typing_context: Any, array_type: Any, offset_type: Any) -> Any:
        """Return the number that starts ``offset`` bytes into an array of any dtype."""

        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            array, offset = args
            start = data_pointer(context, builder, array_type, array)
            first_byte = builder.bitcast(start, cgutils.voidptr_t)
            address = builder.gep(first_byte, [offset])
            pointer_type = context.get_value_type(number_type).as_pointer()
            return builder.load(builder.bitcast(address, pointer_type), align=1)

        return make_signature(returns=number_type, takes=[array_type, types.intp]), emit

    return read_at_byte


float32_at_byte = _byte_offset_reader(types.float32)
int64_at_byte = _byte_offset_reader(types.int64)


@intrinsic
def store(
    typing_context: Any, array_type: Any, offset_type: Any, vector_type: Any
) -> Any:
    """Write ``vector`` to ``array.flat[offset]`` onward. The dtypes must be equal."""
    if array_type.dtype != vector_type.dtype:
        return None  # numba then reports a typing error

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _, _, vector = args
        address = element_address(context, builder, signature, args)
        pointer = builder.bitcast(address, vector.type.as_pointer())
        builder.store(vector, pointer, align=1)

    takes = [array_type, offset_type, vector_type]
    return make_signature(returns=types.void, takes=takes), emit


def _emit_prefetch(builder: Any, pointer: Any) -> None:
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    for_reading = INT32(0)
    keep_in_all_caches = INT32(3)
    data_not_code = INT32(1)
    options = [for_reading, keep_in_all_caches, data_not_code]
    call_llvm(builder, "llvm.prefetch.p0", ir.VoidType(), address, *options)


@intrinsic
def prefetch(typing_context: Any, array_type: Any, offset_type: Any) -> Any:
    """Start loading ``array.flat[offset]`` into the cache, without waiting for it."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = element_address(context, builder, signature, args)
        _emit_prefetch(builder, address)

    return make_signature(returns=types.void, takes=[array_type, offset_type]), emit


@intrinsic
def prefetch_address(typing_context: Any, address_type: Any) -> Any:
    """Start loading the memory at an integer ``address``, which need not be valid."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        (address,) = args
        pointer = builder.inttoptr(address, cgutils.voidptr_t)
        _emit_prefetch(builder, pointer)

    return make_signature(returns=types.void, takes=[types.int64]), emit


# Making and converting vectors


@intrinsic
def broadcast(typing_context: Any, number_type: Any, dtype_type: Any) -> Any:
    """Return a vector of ``dtype`` with ``number`` in every lane."""
    lane_type = dtype_type.dtype
    vector_type = Lanes(lane_type)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number, _ = args
        number = context.cast(builder, number, signature.args[0], vector_type.dtype)
        # Put the number in lane 0 of an uninitialized vector, then repeat that lane.
        vector = ir.Constant(context.get_value_type(vector_type), ir.Undefined)
        vector = builder.insert_element(vector, number, INT32(0))
        return take_lanes(builder, vector, [0] * vector_type.count)

    return make_signature(returns=vector_type, takes=[number_type, dtype_type]), emit


@intrinsic
def as_float32(typing_context: Any, vector_type: Any) -> Any:
    """Convert a vector of 16 int32 values to float32."""
    result_type = Lanes(types.float32)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,) = args
        return builder.sitofp(vector, ir.VectorType(FLOAT32, result_type.count))

    return make_signature(returns=result_type, takes=[vector_type]), emit


# Lane-wise arithmetic


def _call_same_type(builder: Any, name: str, *args: Any) -> Any:
    """Emit a call to an LLVM function whose result has the type of its first argument.

    LLVM has one version of such a function for each type, and the type ends its name.
    For example, "llvm.fabs.v16f32" is "llvm.fabs" for a vector of 16 float32 values.
    """
    value_type = args[0].type
    if isinstance(value_type, ir.VectorType):
        suffix = f"v{value_type.count}{value_type.element.intrinsic_name}"
    else:
        suffix = value_type.intrinsic_name
    return call_llvm(builder, f"{name}.{suffix}", value_type, *args)


def _emit_add(builder: Any, a: Any, b: Any) -> Any:
    element_type = a.type.element if isinstance(a.type, ir.VectorType) else a.type
    if isinstance(element_type, ir.IntType):
        return builder.add(a, b)
    return builder.fadd(a, b)


def _emit_maximum(builder: Any, a: Any, b: Any) -> Any:
    is_greater = builder.fcmp_ordered(">", a, b)  # "ordered": false if either is NaN
    return builder.select(is_greater, a, b)


@intrinsic
def add(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return ``a + b`` in each lane, for floats or integers."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        return _emit_add(builder, a, b)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def subtract(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return ``a - b`` in each lane, for floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        return builder.fsub(a, b)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def multiply(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return ``a * b`` in each lane, for floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        return builder.fmul(a, b)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def multiply_add(typing_context: Any, a_type: Any, b_type: Any, c_type: Any) -> Any:
    """Return ``a * b + c`` in each lane, rounded only once (a fused multiply-add).

    A processor that has no such instruction gets the same result in software.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call_same_type(builder, "llvm.fma", *args)

    return make_signature(returns=a_type, takes=[a_type, a_type, a_type]), emit


@intrinsic
def absolute(typing_context: Any, a_type: Any) -> Any:
    """Return ``abs(a)`` in each lane, for floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (a,) = args
        return _call_same_type(builder, "llvm.fabs", a)

    return make_signature(returns=a_type, takes=[a_type]), emit


@intrinsic
def maximum(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return the larger of ``a`` and ``b`` in each lane; ``b`` if one is NaN."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        return _emit_maximum(builder, a, b)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def not_equal(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return 1.0 in each lane where the floats ``a`` and ``b`` differ, and else 0.0."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        differs = builder.fcmp_unordered("!=", a, b)  # "unordered": true for NaN
        return builder.uitofp(differs, a.type)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def not_greater_mask(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Compare two vectors of floats, and return the result as the bits of an integer.

    Bit ``j`` is set unless ``a[j] > b[j]``. So a NaN sets its bit.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        flags = builder.fcmp_unordered("<=", a, b)  # "unordered": true for NaN
        # Read the one-bit flags as a single integer, and pad that with zeros.
        bits = builder.bitcast(flags, ir.IntType(a.type.count))
        return builder.zext(bits, INT64)

    return make_signature(returns=types.int64, takes=[a_type, a_type]), emit


# Operations on the bits of integers


@intrinsic
def bitwise_and(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return ``a & b`` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        return builder.and_(a, b)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def bitwise_xor(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return ``a ^ b`` in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        return builder.xor(a, b)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


@intrinsic
def popcount(typing_context: Any, a_type: Any) -> Any:
    """Return the number of bits that are set in an integer, or in each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (a,) = args
        return _call_same_type(builder, "llvm.ctpop", a)

    return make_signature(returns=a_type, takes=[a_type]), emit


@intrinsic
def lowest_set_bit(typing_context: Any, a_type: Any) -> Any:
    """Return the position of the lowest set bit of ``a``; for 0, the number of bits."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (a,) = args
        # "cttz" counts trailing zeros. Its flag "undefined for 0" is set to false.
        return _call_same_type(builder, "llvm.cttz", a, cgutils.false_bit)

    return make_signature(returns=a_type, takes=[a_type]), emit


@intrinsic
def high_product(typing_context: Any, a_type: Any, b_type: Any) -> Any:
    """Return the upper 64 bits of the 128-bit product of two ``uint64`` scalars."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        a, b = args
        int128 = ir.IntType(128)
        product = builder.mul(builder.zext(a, int128), builder.zext(b, int128))
        upper_half = builder.lshr(product, int128(64))
        return builder.trunc(upper_half, INT64)

    return make_signature(returns=a_type, takes=[a_type, a_type]), emit


# Reducing a vector to one number


def _emit_reduction(builder: Any, vector: Any, combine: Callable[..., Any]) -> Any:
    """Emit code that combines all the lanes of a vector into one number.

    Each step replaces the vector by ``combine(builder, lower_half, upper_half)``. The
    order is fixed, so the rounding is the same on every processor.
    """
    while vector.type.count > 1:
        half = vector.type.count // 2
        lower_half = slice_lanes(builder, vector, 0, half)
        upper_half = slice_lanes(builder, vector, half, half)
        vector = combine(builder, lower_half, upper_half)
    return builder.extract_element(vector, INT32(0))


@intrinsic
def reduce_sum(typing_context: Any, vector_type: Any) -> Any:
    """Return the sum of the lanes of a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,) = args
        return _emit_reduction(builder, vector, _emit_add)

    return make_signature(returns=vector_type.dtype, takes=[vector_type]), emit


@intrinsic
def reduce_max(typing_context: Any, vector_type: Any) -> Any:
    """Return the largest lane of a vector of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (vector,) = args
        return _emit_reduction(builder, vector, _emit_maximum)

    return make_signature(returns=vector_type.dtype, takes=[vector_type]), emit
