"""Tools for writing intrinsics, of which `jit` has an example.

Calling an LLVM type makes a constant, as in ``INT32(0)``. For a vector type, that puts
the number in every lane.

The builder's methods have LLVM's names:

- ``add``, ``sub``, ``mul``: integer arithmetic, which wraps around on overflow.
- ``fadd``, ``fsub``, ``fmul``: floating-point arithmetic.
- ``shl``, ``lshr``: ``<<``, and a ``>>`` that shifts in zeros.
- ``zext``, ``sext``, ``fpext``: widen an unsigned integer, a signed integer or a float.
- ``uitofp``, ``sitofp``: convert an unsigned or a signed integer to a float.
- ``bitcast``: read the same bits as another type, like ``ndarray.view``.
- ``gep``: advance a pointer by a number of elements.
"""

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import models, register_model

#: The size of a full vector, which is also the size of a cache line.
VECTOR_BYTES = 64

# LLVM's types for single numbers. Its integer types do not say whether they are signed.
INT8 = ir.IntType(8)
INT16 = ir.IntType(16)
INT32 = ir.IntType(32)
INT64 = ir.IntType(64)
FLOAT32 = ir.FloatType()
FLOAT64 = ir.DoubleType()

#: numba's decorator, with its type hidden from mypy. The definition of an intrinsic takes
#: the typing context as its first argument and a call does not, which mypy would reject.
intrinsic: Any = extending.intrinsic


class Lanes(types.Type):
    """The numba type of a vector: ``count`` numbers of ``dtype`` that fill ``n_bytes``.

    LLVM spreads a vector over whatever registers the processor has.
    """

    def __init__(self, dtype: Any, n_bytes: int = VECTOR_BYTES) -> None:
        self.dtype = dtype
        self.count = 8 * n_bytes // dtype.bitwidth
        super().__init__(f"skfairnn.Lanes({dtype}, {self.count})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    """The rule that tells numba to represent a `Lanes` value as an LLVM vector."""

    def __init__(self, manager: Any, lanes: Lanes) -> None:
        # numba passes `manager`, its registry of such rules for all types.
        element_type = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element_type, lanes.count))


def make_signature(*, returns: Any, takes: Sequence[Any]) -> Any:
    return returns(*takes)  # calling a numba type with other types makes a signature


def data_pointer(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    """Emit code for the address of the first element of ``array``."""
    return context.make_array(array_type)(context, builder, array).data


def element_address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Emit code for the address of ``array.flat[offset]``, with no check of bounds.

    The arguments are those of the ``emit`` of an intrinsic whose first two arguments are
    a contiguous array and an offset.
    """
    array, offset = args[:2]
    array_type, offset_type = signature.args[:2]
    start = data_pointer(context, builder, array_type, array)
    offset = context.cast(builder, offset, offset_type, types.intp)
    return builder.gep(start, [offset])


def call_llvm(builder: Any, name: str, result_type: Any, *args: Any) -> Any:
    """Emit a call to the function ``name`` that is built into LLVM; return its result."""
    function_type = ir.FunctionType(result_type, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, function_type, name)
    return builder.call(function, args)


def take_lanes(builder: Any, vector: Any, lanes: Sequence[int]) -> Any:
    """Emit code for ``vector[lanes]``, where ``lanes`` are constant lane numbers."""
    return take_lanes_of_two(builder, vector, vector, lanes)


def take_lanes_of_two(builder: Any, a: Any, b: Any, lanes: Sequence[int]) -> Any:
    """Emit code for ``concatenate([a, b])[lanes]``, where ``lanes`` are constants."""
    indices = ir.Constant(ir.VectorType(INT32, len(lanes)), list(lanes))
    return builder.shuffle_vector(a, b, indices)


def slice_lanes(builder: Any, vector: Any, start: int, n_lanes: int) -> Any:
    """Emit code for ``vector[start : start + n_lanes]``."""
    return take_lanes(builder, vector, range(start, start + n_lanes))


def concatenate_vectors(builder: Any, pieces: list[Any]) -> Any:
    """Emit code that joins vectors of one type. Their number must be a power of two."""
    # LLVM joins only two vectors of equal length at a time, so join them in pairs.
    while len(pieces) > 1:
        all_lanes = range(2 * pieces[0].type.count)
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [take_lanes_of_two(builder, a, b, all_lanes) for a, b in pairs]
    return pieces[0]


def add_adjacent_lanes(builder: Any, vector: Any) -> Any:
    """Emit code for ``vector[0::2] + vector[1::2]``, for a vector of integers."""
    n_lanes = vector.type.count
    even_lanes = take_lanes(builder, vector, range(0, n_lanes, 2))
    odd_lanes = take_lanes(builder, vector, range(1, n_lanes, 2))
    return builder.add(even_lanes, odd_lanes)
