"""Work on 64 bytes at once: looking them up in tables of 16, counting and weighing.

The results are the same on every processor. Only the instructions differ.
"""

import functools
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils

from .simd import VECTOR_BYTES, Lanes, call_llvm, element_address, intrinsic, shuffle

_BYTE, _INT32 = ir.IntType(8), ir.IntType(32)
_BYTES, _PAIRS = (
    ir.VectorType(_BYTE, VECTOR_BYTES),
    ir.VectorType(ir.IntType(16), VECTOR_BYTES // 2),
)
_PROBE = "define void @f(<64 x i8>* %p) { %a = load <64 x i8>, <64 x i8>* %p\n"
_PROBE += "%b = add <64 x i8> %a, %a\n store <64 x i8> %b, <64 x i8>* %p\n ret void }"


@functools.cache
def byte_shuffle_instruction(
    triple: str, processor: str, features: str
) -> tuple[str | None, int]:
    """The name of the widest byte shuffle, and its width; None if there is none."""
    if triple.startswith(("aarch64", "arm64")):
        return "llvm.aarch64.neon.tbl1.v16i8", 16
    if triple.startswith("x86_64"):
        # A processor's name implies features, so see which registers LLVM adds bytes in.
        machine = binding.Target.from_triple(triple).create_target_machine(
            processor, features
        )
        code = machine.emit_assembly(binding.parse_assembly(_PROBE))
        additions = " ".join(line for line in code.splitlines() if "paddb" in line)
        if "zmm" in additions:
            return "llvm.x86.avx512.pshuf.b.512", 64
        if "ymm" in additions:
            return "llvm.x86.avx2.pshuf.b", 32
    return None, 16


def _look_up(builder: Any, name: str | None, table: Any, places: Any) -> Any:
    if name is None:  # LLVM turns this into a shuffle where it can
        found = places
        for lane in map(_INT32, range(16)):
            value = builder.extract_element(table, builder.extract_element(places, lane))
            found = builder.insert_element(found, value, lane)
        return found
    return call_llvm(builder, name, places.type, table, places)


def emit_lookups(
    builder: Any, target: tuple[str, str, str], table: Any, places: Any
) -> Any:
    name, width = byte_shuffle_instruction(*target)
    table = builder.bitcast(table, ir.VectorType(_BYTE, 16).as_pointer())
    table = builder.load(table, align=1)
    table = shuffle(builder, table, [lane % 16 for lane in range(width)])
    pieces = [
        _look_up(builder, name, table, shuffle(builder, places, range(at, at + width)))
        for at in range(0, VECTOR_BYTES, width)
    ]
    return concatenate_vectors(builder, pieces)


def concatenate_vectors(builder: Any, pieces: list[Any]) -> Any:
    """One vector from a power of two of them."""
    while len(pieces) > 1:
        count = 2 * pieces[0].type.count
        order = ir.Constant(ir.VectorType(_INT32, count), list(range(count)))
        pairs = zip(pieces[::2], pieces[1::2], strict=True)
        pieces = [builder.shuffle_vector(*pair, order) for pair in pairs]
    return pieces[0]


@intrinsic
def split_nibbles(_: Any, codes: Any) -> Any:
    """The low four bits of each byte, and the high four."""
    result = types.UniTuple(codes, 2)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = builder.and_(args[0], _BYTES(15)), builder.lshr(args[0], _BYTES(4))
        return context.make_tuple(builder, result, halves)

    return result(codes), emit


@intrinsic
def lookup_bytes(_: Any, tables: Any, offset: Any, places: Any) -> Any:
    """The entries at 64 places below 16, in the table that starts at ``offset``."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = element_address(context, builder, signature, args)
        return emit_lookups(builder, context.codegen().magic_tuple(), address, args[2])

    return places(tables, offset, places), emit


@intrinsic
def accumulate_bytes(_: Any, sums: Any, found: Any) -> Any:
    """Add 64 bytes to two vectors of 16-bit sums: of the pairs, and of the odd ones."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pairs = builder.bitcast(args[1], _PAIRS)
        both, odd = cgutils.unpack_tuple(builder, args[0])
        added = builder.add(both, pairs), builder.add(odd, builder.lshr(pairs, _PAIRS(8)))
        return context.make_tuple(builder, sums, added)

    return sums(sums, found), emit


@intrinsic
def accumulated_totals(_: Any, sums: Any) -> Any:
    """The 64 totals as four vectors of float32: the even bytes', then the odd ones'."""
    result = types.UniTuple(Lanes(types.float32), 4)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        both, odd = cgutils.unpack_tuple(builder, args[0])
        even = builder.sub(both, builder.shl(odd, _PAIRS(8)))
        floats = ir.VectorType(ir.FloatType(), 16)
        quarters = [
            builder.uitofp(shuffle(builder, half, range(at, at + 16)), floats)
            for half in (even, odd)
            for at in (0, 16)
        ]
        return context.make_tuple(builder, result, quarters)

    return result(sums), emit


@intrinsic
def count_bits(_: Any, counts: Any, word: Any) -> Any:
    """Add each bit of a 64-bit word to the byte in its place."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        eight = builder.bitcast(args[1], ir.VectorType(_BYTE, 8))
        spread = shuffle(builder, eight, [lane // 8 for lane in range(VECTOR_BYTES)])
        bits = _BYTES([1 << lane % 8 for lane in range(VECTOR_BYTES)])
        is_set = builder.icmp_unsigned("==", builder.and_(spread, bits), bits)
        return builder.sub(args[0], builder.sext(is_set, _BYTES))

    return counts(counts, types.uint64), emit


@intrinsic
def add_weighted_bytes(_: Any, total: Any, codes: Any, even: Any, odd: Any) -> Any:
    """Add to each 32-bit lane its four bytes of ``codes``, each times a 16-bit weight.

    Each lane of ``even`` and ``odd`` holds two weights: for bytes 0 and 2, and 1 and 3.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.VectorType(_INT32, VECTOR_BYTES // 2)
        result, words = args[0], builder.bitcast(args[1], _PAIRS)
        halves = builder.and_(words, _PAIRS(255)), builder.lshr(words, _PAIRS(8))
        for half, weights in zip(halves, args[2:], strict=True):
            weights = builder.bitcast(weights, _PAIRS)
            # Only in this form does LLVM find the instruction for pairs of products.
            products = builder.mul(builder.sext(half, wide), builder.sext(weights, wide))
            sums = builder.add(
                *(shuffle(builder, products, range(j, 32, 2)) for j in (0, 1))
            )
            result = builder.add(result, sums)
        return result

    return total(total, codes, total, total), emit
