"""Small helpers for NumPy arrays.

Some of them exist for speed: a single query makes a dozen small arrays, so the overhead
of each NumPy call matters.

A bitset is a ``uint8`` array that stores one flag in each bit. Flag ``j`` is bit
``j % 8`` of byte ``j // 8``.
"""

import contextlib
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from .typing import Array


def fast_full(
    shape: int | tuple[int, int], values: Any, dtype: Any = np.float64
) -> Array:
    """Return a new array filled with ``values``, like `np.full` but in half the time."""
    array = np.empty(shape, dtype)
    array[:] = values
    return array


def offsets_from_sizes(sizes: Any) -> Array:
    """Return 0 followed by the cumulative sums of ``sizes``, like a CSR ``indptr``.

    The result is always int64. NumPy's default integer has 32 bits on some platforms.
    """
    offsets = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=offsets[1:])
    return offsets


def empty_bitset(n_bits: int) -> Array:
    return np.zeros(ceil_div(n_bits, 8), np.uint8)


def set_bits(bitset: Array, indices: Array) -> None:
    """Set the flags at ``indices`` in a bitset, in place."""
    # Fewer than one flag in 32 counts as few, which is a rough estimate.
    if len(indices) < len(bitset) // 4:
        byte_indices = indices >> 3
        bit_masks = (1 << (indices & 7)).astype(np.uint8)
        # Unlike `|=`, this applies every mask when several fall in the same byte.
        np.bitwise_or.at(bitset, byte_indices, bit_masks)
    else:
        # For many indices, it is faster to build a full boolean mask.
        mask = np.zeros(8 * len(bitset), bool)
        mask[indices] = True
        bitset |= np.packbits(mask, bitorder="little")


def bits_at(bitset: Array, indices: Array) -> Array:
    """Return whether each of these bits is set. An empty bitset has no bit set."""
    if len(bitset) == 0:
        return np.zeros(len(indices), bool)
    return (bitset[indices // 8] >> (indices % 8)) & 1 == 1


def bitset_to_mask(bitset: Array, n_bits: int) -> Array:
    """Return the first ``n_bits`` flags as booleans; all False if it has no bytes."""
    if not len(bitset):
        return np.zeros(n_bits, bool)
    return np.unpackbits(bitset, count=n_bits, bitorder="little").view(bool)


def argsort_by_group(groups: Array, values: Array) -> Array:
    """Return the indices that sort by group and then by value. Ties keep their order."""
    # NumPy sorts complex numbers by their real and then by their imaginary part. That is
    # several times faster than `np.lexsort`.
    return np.argsort(groups + 1j * values, kind="stable")


def positions_in_groups(groups: Array) -> Array:
    """Return the position of each entry within its group, for sorted group numbers.

    For example, ``[0, 0, 2, 2, 2]`` gives ``[0, 1, 0, 1, 2]``.
    """
    sizes = np.bincount(groups)
    starts = np.cumsum(sizes) - sizes
    return np.arange(len(groups)) - np.repeat(starts, sizes)


def count_earlier_duplicates(keys: Array) -> Array:
    """Return, for each key, how many equal keys come before it.

    For example, ``[7, 3, 7, 7]`` gives ``[0, 0, 1, 2]``.
    """
    order = np.argsort(keys, kind="stable")
    sorted_keys = keys[order]
    # In sorted order, the count is the distance to the first of the equal keys.
    first_positions = np.searchsorted(sorted_keys, sorted_keys)
    counts = np.empty(len(keys), np.intp)
    counts[order] = np.arange(len(keys)) - first_positions
    return counts


@contextlib.contextmanager
def ignore_blas_warnings() -> Iterator[None]:
    """Silence floating-point warnings, for matrix products of finite values.

    Apple's BLAS can give false warnings for such products.
    """
    with np.errstate(all="ignore"):
        yield


def quiet_matmul(left: Array, right: Array) -> Array:
    """Return ``left @ right`` for finite values, without false warnings from BLAS."""
    with ignore_blas_warnings():
        return left @ right


def is_memmap(array: Any) -> bool:
    """Return whether ``array`` is a memory map, or a view of one."""
    owner = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.obj if isinstance(owner, memoryview) else owner.base
    return isinstance(owner, mmap.mmap)


def positions_of_set_bits(bitset: Array) -> Array:
    """Return the positions of the bits that are set. This is quick if they are few."""
    nonzero_bytes = np.flatnonzero(bitset != 0)
    bits = np.flatnonzero(np.unpackbits(bitset[nonzero_bytes], bitorder="little"))
    return 8 * nonzero_bytes[bits >> 3] + (bits & 7)


def narrow_text(values: Array) -> Array:
    """Return text in a dtype no wider than its longest value, and other values as is.

    A wider dtype would tell the length of a value that has been removed.
    """
    if values.dtype.kind not in "SU":
        return values
    width = np.char.str_len(values).max(initial=1)
    return values.astype((values.dtype.type, width), copy=False)


def ceil_div(numerator: int, denominator: int) -> int:
    """Return ``numerator / denominator`` rounded up, in exact integer arithmetic."""
    return -(-numerator // denominator)


def round_up(value: int, multiple: int) -> int:
    """Return the smallest multiple of ``multiple`` that is at least ``value``."""
    return ceil_div(value, multiple) * multiple
