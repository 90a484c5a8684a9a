"""Dot products of unsigned bytes with signed bytes, summed in 16 bits.

A dot product is built in a vector of 16 partial sums. `load_sums` starts it,
`add_byte_products` adds 64 products, and `sum_lanes` or `store_totals` finishes it.

The partial sums wrap around on overflow. So a sum is right if it ends within 16 bits,
whatever happened on the way. The caller must also make sure that the sum of two adjacent
products fits in 16 bits. Every processor then gets the same numbers, and only the
instructions differ.

`byte_shuffle_instruction` describes the argument ``target``.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .bytewise import byte_shuffle_instruction
from .intrinsics import (
    INT16,
    INT32,
    VECTOR_BYTES,
    Lanes,
    add_adjacent_lanes,
    call_llvm,
    concatenate_vectors,
    data_pointer,
    element_address,
    intrinsic,
    make_signature,
    slice_lanes,
    take_lanes_of_two,
)

#: The number of partial sums. Sum ``j`` receives the products of bytes ``2j`` and
#: ``2j + 1`` of each half of a vector.
N_SUMS = VECTOR_BYTES // 4
_SUMS_TYPE = Lanes(types.int16, n_bytes=2 * N_SUMS)
#: The x86 instructions that multiply bytes and add adjacent products, by the number of
#: bytes that they take at a time.
_MULTIPLY_INSTRUCTIONS = {
    32: "llvm.x86.avx2.pmadd.ub.sw",
    64: "llvm.x86.avx512.pmaddubs.w.512",
}


def _native_width(target: tuple[str, str, str]) -> int | None:
    """Return how many bytes one x86 instruction multiplies, or None if there is none."""
    # Those instructions belong to AVX2 and AVX-512, as do the byte shuffles (table
    # lookups) of the same widths. So the width of the widest shuffle gives the answer.
    _, width = byte_shuffle_instruction(*target)
    return width if width in _MULTIPLY_INSTRUCTIONS else None


def emit_products(
    builder: Any, target: tuple[str, str, str], unsigned: Any, signed: Any
) -> Any:
    """Emit code that multiplies two vectors of 64 bytes and adds adjacent products.

    The result has 32 lanes of 16 bits. Lane ``j`` is
    ``unsigned[2j] * signed[2j] + unsigned[2j + 1] * signed[2j + 1]``.
    """
    width = _native_width(target)
    if width is None:
        wide_type = ir.VectorType(INT16, VECTOR_BYTES)
        wide_unsigned = builder.zext(unsigned, wide_type)
        wide_signed = builder.sext(signed, wide_type)
        products = builder.mul(wide_unsigned, wide_signed)
        return add_adjacent_lanes(builder, products)

    instruction = _MULTIPLY_INSTRUCTIONS[width]
    piece_type = ir.VectorType(INT16, width // 2)
    pieces = []
    for start in range(0, VECTOR_BYTES, width):
        unsigned_piece = slice_lanes(builder, unsigned, start, width)
        signed_piece = slice_lanes(builder, signed, start, width)
        piece = call_llvm(builder, instruction, piece_type, unsigned_piece, signed_piece)
        pieces.append(piece)
    return concatenate_vectors(builder, pieces)


@intrinsic
def load_sums(typing_context: Any, array_type: Any) -> Any:
    """Return the first 16 values of an int16 array as a vector of partial sums."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (array,) = args
        start = data_pointer(context, builder, array_type, array)
        pointer = builder.bitcast(start, ir.VectorType(INT16, N_SUMS).as_pointer())
        return builder.load(pointer, align=2)

    return make_signature(returns=_SUMS_TYPE, takes=[array_type]), emit


@intrinsic
def add_byte_products(
    typing_context: Any, sums_type: Any, unsigned_type: Any, signed_type: Any
) -> Any:
    """Return the 16 partial ``sums`` with the 64 products ``unsigned * signed`` added.

    ``unsigned`` is a vector of uint8 and ``signed`` is a vector of int8. Lane ``j``
    receives the products of bytes ``2j``, ``2j + 1``, ``2j + 32`` and ``2j + 33``.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, unsigned, signed = args
        target = context.codegen().magic_tuple()
        pair_sums = emit_products(builder, target, unsigned, signed)
        lower_half = slice_lanes(builder, pair_sums, 0, N_SUMS)
        upper_half = slice_lanes(builder, pair_sums, N_SUMS, N_SUMS)
        return builder.add(sums, builder.add(lower_half, upper_half))

    takes = [sums_type, unsigned_type, signed_type]
    return make_signature(returns=sums_type, takes=takes), emit


def _emit_int32_pair_sums(context: Any, builder: Any, sums: Any) -> Any:
    """Emit code for ``sums[0::2] + sums[1::2]``, from 16 int16 lanes to 8 int32 lanes."""
    target = context.codegen().magic_tuple()
    if _native_width(target) is None:
        wide_sums = builder.sext(sums, ir.VectorType(INT32, N_SUMS))
        return add_adjacent_lanes(builder, wide_sums)
    # This instruction multiplies two vectors and adds adjacent products in 32 bits.
    # With a vector of ones, it only adds.
    ones = sums.type(1)
    result_type = ir.VectorType(INT32, N_SUMS // 2)
    return call_llvm(builder, "llvm.x86.avx2.pmadd.wd", result_type, sums, ones)


@intrinsic
def sum_lanes(typing_context: Any, sums_type: Any) -> Any:
    """Return the total of the 16 partial ``sums``, as an int32."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums,) = args
        pair_sums = _emit_int32_pair_sums(context, builder, sums)
        return call_llvm(builder, "llvm.vector.reduce.add.v8i32", INT32, pair_sums)

    return make_signature(returns=types.int32, takes=[sums_type]), emit


def _emit_interleaved_sum(builder: Any, a: Any, b: Any, lanes: list[int]) -> Any:
    """Emit code for ``both[lanes] + both[lanes + 2]``, where ``both`` joins a and b.

    ``a`` and ``b`` have 8 lanes each, so lanes 8 to 15 of ``both`` are those of ``b``.
    """
    first_terms = take_lanes_of_two(builder, a, b, lanes)
    second_terms = take_lanes_of_two(builder, a, b, [lane + 2 for lane in lanes])
    return builder.add(first_terms, second_terms)


def _emit_four_totals(builder: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Emit code for ``[sum(a), sum(b), sum(c), sum(d)]``, for vectors of 8 integers."""
    # ab = [a0+a2, b0+b2, a1+a3, b1+b3, a4+a6, b4+b6, a5+a7, b5+b7], and likewise cd.
    alternating_lanes = [0, 8, 1, 9, 4, 12, 5, 13]
    ab = _emit_interleaved_sum(builder, a, b, alternating_lanes)
    cd = _emit_interleaved_sum(builder, c, d, alternating_lanes)
    # abcd = [sum(a[:4]), ..., sum(d[:4]), sum(a[4:]), ..., sum(d[4:])]
    alternating_pairs = [0, 1, 8, 9, 4, 5, 12, 13]
    abcd = _emit_interleaved_sum(builder, ab, cd, alternating_pairs)
    lower_half = slice_lanes(builder, abcd, 0, 4)
    upper_half = slice_lanes(builder, abcd, 4, 4)
    return builder.add(lower_half, upper_half)


@intrinsic
def store_totals(
    typing_context: Any, array_type: Any, offset_type: Any, four_sums_type: Any
) -> Any:
    """Write the totals of four vectors of partial sums to ``array[offset : offset + 4]``.

    ``array`` has dtype int32, and ``four_sums`` is a tuple of the vectors. This takes a
    third of the steps of four calls to `sum_lanes`.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        _, _, four_sums = args
        pair_sums = [
            _emit_int32_pair_sums(context, builder, sums)
            for sums in cgutils.unpack_tuple(builder, four_sums)
        ]
        totals = _emit_four_totals(builder, *pair_sums)
        address = element_address(context, builder, signature, args)
        pointer = builder.bitcast(address, totals.type.as_pointer())
        builder.store(totals, pointer, align=4)

    takes = [array_type, offset_type, four_sums_type]
    return make_signature(returns=types.void, takes=takes), emit
