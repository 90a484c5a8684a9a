"""Vector operations on 64 bytes at a time: table lookups, counts and weighted sums.

The results are the same on every processor. Only the instructions differ.
"""

import functools
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .intrinsics import (
    FLOAT32,
    INT8,
    INT16,
    INT32,
    VECTOR_BYTES,
    Lanes,
    add_adjacent_lanes,
    call_llvm,
    concatenate_vectors,
    element_address,
    intrinsic,
    make_signature,
    slice_lanes,
    take_lanes,
)

_BYTE_VECTOR = ir.VectorType(INT8, VECTOR_BYTES)
#: The same bytes as 32 lanes of 16 bits. Lane ``j`` is ``byte[2j] + 256 * byte[2j + 1]``.
_PAIR_VECTOR = ir.VectorType(INT16, VECTOR_BYTES // 2)
#: A lookup table has this many entries of one byte, so an index has four bits.
_TABLE_SIZE = 16
#: An LLVM function that adds a vector of 64 bytes to itself. It is never run. Its
#: assembly code shows how wide the processor's vector registers are.
_ADD_BYTES_SOURCE = """
define void @f(<64 x i8>* %p) {
    %a = load <64 x i8>, <64 x i8>* %p
    %b = add <64 x i8> %a, %a
    store <64 x i8> %b, <64 x i8>* %p
    ret void
}
"""


@functools.cache
def byte_shuffle_instruction(
    triple: str, processor: str, features: str
) -> tuple[str | None, int]:
    """Find a processor's widest instruction for looking up bytes in a table of 16.

    The arguments are LLVM's names for the platform ("x86_64-unknown-linux-gnu"), the
    processor model ("haswell") and the instruction sets that are on or off ("+avx2").
    Together they are called a ``target``. Return LLVM's name for the instruction, or None
    if no known one is available, and the number of bytes to look up at a time.
    """
    if triple.startswith(("aarch64", "arm64")):
        return "llvm.aarch64.neon.tbl1.v16i8", 16
    if triple.startswith("x86_64"):
        # A processor's name implies features that are not listed. So compile an addition
        # of bytes ("paddb"), and see which registers LLVM uses for it.
        target = binding.Target.from_triple(triple)
        machine = target.create_target_machine(processor, features)
        assembly = machine.emit_assembly(binding.parse_assembly(_ADD_BYTES_SOURCE))
        additions = " ".join(line for line in assembly.splitlines() if "paddb" in line)
        if "zmm" in additions:  # the 64-byte registers of AVX-512
            return "llvm.x86.avx512.pshuf.b.512", 64
        if "ymm" in additions:  # the 32-byte registers of AVX2
            return "llvm.x86.avx2.pshuf.b", 32
    return None, 16


def _emit_piece_lookup(
    builder: Any, instruction: str | None, table: Any, indices: Any
) -> Any:
    """Emit code for ``table[indices]``, for vectors as wide as ``instruction`` takes.

    If ``instruction`` is None, both vectors have 16 bytes.
    """
    if instruction is not None:
        return call_llvm(builder, instruction, indices.type, table, indices)
    # Look up one lane at a time. LLVM turns this into one instruction where it can.
    entries = indices  # only a start: every lane is overwritten
    for lane in range(indices.type.count):
        index = builder.extract_element(indices, INT32(lane))
        entry = builder.extract_element(table, index)
        entries = builder.insert_element(entries, entry, INT32(lane))
    return entries


def emit_lookups(
    builder: Any, target: tuple[str, str, str], table_address: Any, indices: Any
) -> Any:
    """Emit code for ``table[indices]``: 64 lookups in 16 bytes at ``table_address``."""
    instruction, width = byte_shuffle_instruction(*target)

    table_type = ir.VectorType(INT8, _TABLE_SIZE)
    table_pointer = builder.bitcast(table_address, table_type.as_pointer())
    table = builder.load(table_pointer, align=1)
    # In a wide instruction, each group of 16 lanes reads its own copy of the table.
    table = take_lanes(builder, table, [lane % _TABLE_SIZE for lane in range(width)])

    pieces = []
    for start in range(0, VECTOR_BYTES, width):
        piece_indices = slice_lanes(builder, indices, start, width)
        pieces.append(_emit_piece_lookup(builder, instruction, table, piece_indices))
    return concatenate_vectors(builder, pieces)


@intrinsic
def split_nibbles(typing_context: Any, codes_type: Any) -> Any:
    """Return two vectors: the low and the high four bits of each byte of ``codes``."""
    result_type = types.UniTuple(codes_type, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (codes,) = args
        low_bits = builder.and_(codes, _BYTE_VECTOR(15))
        high_bits = builder.lshr(codes, _BYTE_VECTOR(4))
        return context.make_tuple(builder, result_type, [low_bits, high_bits])

    return make_signature(returns=result_type, takes=[codes_type]), emit


@intrinsic
def lookup_bytes(
    typing_context: Any, tables_type: Any, offset_type: Any, indices_type: Any
) -> Any:
    """Return the vector ``tables.flat[offset + indices]``.

    ``tables`` is an array of bytes, and ``indices`` is a vector of 64 bytes below 16.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        _, _, indices = args
        table_address = element_address(context, builder, signature, args)
        target = context.codegen().magic_tuple()  # the processor to compile for
        return emit_lookups(builder, target, table_address, indices)

    takes = [tables_type, offset_type, indices_type]
    return make_signature(returns=indices_type, takes=takes), emit


@intrinsic
def accumulate_bytes(typing_context: Any, sums_type: Any, values_type: Any) -> Any:
    """Add a vector of 64 bytes to 64 running totals of 16 bits, and return the new sums.

    To avoid widening each byte, ``sums`` holds the totals indirectly, as a tuple of two
    vectors of 32 lanes that start at zero. The first sums each pair of adjacent bytes,
    read as one 16-bit number. The second sums only the odd bytes. `accumulated_totals`
    recovers the totals.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums, values = args
        # pairs = values[0::2] + 256 * values[1::2]
        pairs = builder.bitcast(values, _PAIR_VECTOR)
        pair_sums, odd_sums = cgutils.unpack_tuple(builder, sums)
        pair_sums = builder.add(pair_sums, pairs)
        odd_bytes = builder.lshr(pairs, _PAIR_VECTOR(8))  # values[1::2]
        odd_sums = builder.add(odd_sums, odd_bytes)
        return context.make_tuple(builder, sums_type, [pair_sums, odd_sums])

    return make_signature(returns=sums_type, takes=[sums_type, values_type]), emit


@intrinsic
def accumulated_totals(typing_context: Any, sums_type: Any) -> Any:
    """Return the 64 totals that `accumulate_bytes` has summed, as four float32 vectors.

    The first two vectors hold the totals of bytes 0, 2, ..., 62. The other two hold the
    totals of bytes 1, 3, ..., 63.
    """
    vector_type = Lanes(types.float32)
    result_type = types.UniTuple(vector_type, 4)
    n_lanes = vector_type.count

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (sums,) = args
        pair_sums, odd_sums = cgutils.unpack_tuple(builder, sums)
        # even_sums = pair_sums - 256 * odd_sums, which is right even after an overflow.
        even_sums = builder.sub(pair_sums, builder.shl(odd_sums, _PAIR_VECTOR(8)))
        totals = []
        for integer_sums in (even_sums, odd_sums):
            for start in (0, n_lanes):
                half = slice_lanes(builder, integer_sums, start, n_lanes)
                totals.append(builder.uitofp(half, ir.VectorType(FLOAT32, n_lanes)))
        return context.make_tuple(builder, result_type, totals)

    return make_signature(returns=result_type, takes=[sums_type]), emit


@intrinsic
def add_bits_to_counts(typing_context: Any, counts_type: Any, word_type: Any) -> Any:
    """Return the 64 bytes ``counts``, with bit ``j`` of ``word`` added to lane ``j``.

    ``word`` is a uint64. A count wraps around after 255.
    """
    lanes = range(VECTOR_BYTES)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        counts, word = args
        # Give lane j the byte of the word that contains bit j.
        word_bytes = builder.bitcast(word, ir.VectorType(INT8, 8))
        lane_bytes = take_lanes(builder, word_bytes, [lane // 8 for lane in lanes])
        bit_masks = _BYTE_VECTOR([1 << (lane % 8) for lane in lanes])
        lane_bits = builder.and_(lane_bytes, bit_masks)
        is_set = builder.icmp_unsigned("==", lane_bits, bit_masks)
        # Widening with the sign turns true into -1, so subtracting it adds one.
        return builder.sub(counts, builder.sext(is_set, _BYTE_VECTOR))

    return make_signature(returns=counts_type, takes=[counts_type, types.uint64]), emit


def _emit_weighted_pairs(builder: Any, values: Any, weights: Any) -> Any:
    """Emit code that multiplies 16-bit numbers and adds adjacent products in 32 bits.

    Both vectors are read as 32 signed numbers. Lane ``j`` of the result is
    ``values[2j] * weights[2j] + values[2j + 1] * weights[2j + 1]``.
    """
    weights = builder.bitcast(weights, _PAIR_VECTOR)
    # Only in this form does LLVM find the one instruction that does all of these steps.
    wide_type = ir.VectorType(INT32, _PAIR_VECTOR.count)
    wide_values = builder.sext(values, wide_type)
    wide_weights = builder.sext(weights, wide_type)
    products = builder.mul(wide_values, wide_weights)
    return add_adjacent_lanes(builder, products)


@intrinsic
def add_weighted_bytes(
    typing_context: Any,
    totals_type: Any,
    codes_type: Any,
    even_weights_type: Any,
    odd_weights_type: Any,
) -> Any:
    """Return the 16 int32 ``totals``, each plus a weighted sum of four uint8 ``codes``.

    Lane ``j`` receives ``codes[4j : 4j + 4]``. Each int32 lane of the weights packs two
    int16 values: ``even_weights`` for bytes 0 and 2, and ``odd_weights`` for 1 and 3.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        totals, codes, even_weights, odd_weights = args
        pairs = builder.bitcast(codes, _PAIR_VECTOR)
        even_bytes = builder.and_(pairs, _PAIR_VECTOR(255))  # codes[0::2], in 16 bits
        odd_bytes = builder.lshr(pairs, _PAIR_VECTOR(8))  # codes[1::2], in 16 bits
        even_sums = _emit_weighted_pairs(builder, even_bytes, even_weights)
        totals = builder.add(totals, even_sums)
        odd_sums = _emit_weighted_pairs(builder, odd_bytes, odd_weights)
        return builder.add(totals, odd_sums)

    takes = [totals_type, codes_type, totals_type, totals_type]
    return make_signature(returns=totals_type, takes=takes), emit
