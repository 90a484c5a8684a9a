"""Products of unsigned and signed bytes, summed in 16 bits.

Sums wrap around, so a total is right if it ends in range, whatever happened on the way.
Two neighboring products must fit in 16 bits together. Every processor then gets the same
numbers, and only the instructions differ.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .bytewise import byte_shuffle_instruction, concatenate_vectors
from .simd import VECTOR_BYTES, Lanes, call_llvm, element_address, intrinsic, shuffle

_INT16, _INT32 = ir.IntType(16), ir.IntType(32)
#: By the width of its vectors, the instruction of an x86 processor.
_MULTIPLY_BYTES = {32: "llvm.x86.avx2.pmadd.ub.sw", 64: "llvm.x86.avx512.pmaddubs.w.512"}
#: Sum ``j`` takes bytes ``2 j`` and ``2 j + 1`` of each half of a vector.
N_SUMS = VECTOR_BYTES // 4
_SUMS = Lanes(types.int16, 2 * N_SUMS)


def _width(target: tuple[str, str, str]) -> int | None:
    """Of the processor's own instruction, if it has one."""
    width = byte_shuffle_instruction(*target)[1]
    return width if width in _MULTIPLY_BYTES else None


def _add_neighbors(builder: Any, vector: Any) -> Any:
    count = vector.type.count
    return builder.add(*(shuffle(builder, vector, range(j, count, 2)) for j in (0, 1)))


def emit_products(
    builder: Any, target: tuple[str, str, str], unsigned: Any, signed: Any
) -> Any:
    """From two vectors of 64 bytes, the 32 sums of neighboring products."""
    if (width := _width(target)) is None:
        wide = ir.VectorType(_INT16, VECTOR_BYTES)
        products = builder.mul(builder.zext(unsigned, wide), builder.sext(signed, wide))
        return _add_neighbors(builder, products)
    pieces = [
        call_llvm(
            builder,
            _MULTIPLY_BYTES[width],
            ir.VectorType(_INT16, width // 2),
            *(
                shuffle(builder, each, range(at, at + width))
                for each in (unsigned, signed)
            ),
        )
        for at in range(0, VECTOR_BYTES, width)
    ]
    return concatenate_vectors(builder, pieces)


@intrinsic
def load_sums(_: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(array)(context, builder, args[0]).data
        pointer = ir.VectorType(_INT16, N_SUMS).as_pointer()
        return builder.load(builder.bitcast(start, pointer), align=2)

    return _SUMS(array), emit


@intrinsic
def add_byte_products(_: Any, sums: Any, unsigned: Any, signed: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        target = context.codegen().magic_tuple()
        pairs = emit_products(builder, target, *args[1:])
        halves = (shuffle(builder, pairs, range(at, at + N_SUMS)) for at in (0, N_SUMS))
        return builder.add(args[0], builder.add(*halves))

    return sums(sums, unsigned, signed), emit


def _widened(context: Any, builder: Any, sums: Any) -> Any:
    """Add neighboring sums in 32 bits."""
    if _width(context.codegen().magic_tuple()) is None:
        return _add_neighbors(builder, builder.sext(sums, ir.VectorType(_INT32, N_SUMS)))
    result = ir.VectorType(_INT32, N_SUMS // 2)
    return call_llvm(builder, "llvm.x86.avx2.pmadd.wd", result, sums, sums.type(1))


def _interleaved_sum(builder: Any, a: Any, b: Any, low: list[int]) -> Any:
    """Of the lanes ``low`` of both vectors, and those two further on."""
    orders = (ir.Constant(a.type, [lane + step for lane in low]) for step in (0, 2))
    return builder.add(*(builder.shuffle_vector(a, b, order) for order in orders))


@intrinsic
def sum_lanes(_: Any, sums: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _widened(context, builder, args[0])
        return call_llvm(builder, "llvm.vector.reduce.add.v8i32", _INT32, vector)

    return types.int32(sums), emit


@intrinsic
def store_totals(_: Any, array: Any, offset: Any, four: Any) -> Any:
    """Write the `sum_lanes` of four vectors, in a third of the steps that they take alone."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        vectors = cgutils.unpack_tuple(builder, args[2])
        a, b, c, d = (_widened(context, builder, each) for each in vectors)
        by_ones, by_twos = [0, 8, 1, 9, 4, 12, 5, 13], [0, 1, 8, 9, 4, 5, 12, 13]
        ab, cd = (_interleaved_sum(builder, *pair, by_ones) for pair in ((a, b), (c, d)))
        twice = _interleaved_sum(builder, ab, cd, by_twos)
        totals = builder.add(*(shuffle(builder, twice, range(j, j + 4)) for j in (0, 4)))
        address = element_address(context, builder, signature, args)
        builder.store(totals, builder.bitcast(address, totals.type.as_pointer()), align=4)

    return types.void(array, offset, four), emit
