"""Small arrays, made quickly: a single query needs a dozen."""

import contextlib
import mmap
from collections.abc import Iterator
from typing import Any

import numpy as np

from .typing import Array


def fast_full(
    shape: int | tuple[int, int], values: Any, dtype: Any = np.float64
) -> Array:
    """`np.full`, in half the time."""
    array = np.empty(shape, dtype)
    array[:] = values
    return array


def offsets_from_sizes(sizes: Any) -> Array:
    """Where each run starts, and the last ends. NumPy's own sums can be of 32 bits."""
    starts = np.zeros(len(sizes) + 1, np.int64)
    np.cumsum(sizes, dtype=np.int64, out=starts[1:])
    return starts


def empty_bitset(count: int) -> Array:
    """Room for that many. Bit ``j`` is bit ``j % 8`` of byte ``j // 8``."""
    return np.zeros(ceil_div(count, 8), np.uint8)


def set_bits(bits: Array, which: Array) -> None:
    if len(which) < len(bits) // 4:
        np.bitwise_or.at(bits, which >> 3, (1 << (which & 7)).astype(np.uint8))
    else:  # quicker for many
        mask = np.zeros(8 * len(bits), bool)
        mask[which] = True
        bits |= np.packbits(mask, bitorder="little")


def bitset_to_mask(bits: Array, count: int) -> Array:
    """All false if there are no bits."""
    if not len(bits):
        return np.zeros(count, bool)
    return np.unpackbits(bits, count=count, bitorder="little").view(bool)


def argsort_by_group(groups: Array, values: Array) -> Array:
    """The stable order by group, and then by value."""
    # Complex numbers sort that way, and several times faster than by `np.lexsort`.
    return np.argsort(groups + 1j * values, kind="stable")


def count_earlier_duplicates(keys: Array) -> Array:
    """For each key, how many equal ones came before it."""
    order, out = np.argsort(keys, kind="stable"), np.empty(len(keys), np.intp)
    out[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return out


@contextlib.contextmanager
def ignore_blas_warnings() -> Iterator[None]:
    """For ``@`` on finite values, of which Apple's BLAS can warn falsely."""
    with np.errstate(all="ignore"):
        yield


def quiet_matmul(left: Array, right: Array) -> Array:
    with ignore_blas_warnings():
        return left @ right


def is_memmap(array: Any) -> bool:
    """Whether it is a memory map, or a view of one."""
    while isinstance(array, np.ndarray | memoryview):
        array = array.obj if isinstance(array, memoryview) else array.base
    return isinstance(array, mmap.mmap)


def ceil_div(count: int, size: int) -> int:
    """How many runs of ``size`` it takes to hold ``count``."""
    return -(-count // size)


def round_up(count: int, multiple: int) -> int:
    return ceil_div(count, multiple) * multiple
