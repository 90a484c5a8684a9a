"""A binary max-heap for compiled code.

A heap is a float array of shape (capacity, 3). Each row is an entry: a key, a tie-breaker
and a value. Entries are ordered by key, and then by tie-breaker. The largest entry, the
top, is in row 0, and the children of row ``j`` are rows ``2j + 1`` and ``2j + 2``.

The caller keeps ``size``, the number of entries in use. The array is modified in place.
To collect the smallest entries of a stream, use `would_keep` and `push_or_replace`, and
finally `drain_sorted`.
"""

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline

KEY = 0
TIE = 1
VALUE = 2
_N_COLUMNS = 3


def new_heap(capacity: int) -> Array:
    """Return an uninitialized array with room for ``capacity`` entries."""
    return np.empty((capacity, _N_COLUMNS))


@inline
def _is_larger(heap: Array, node: int, key: float, tie: float) -> bool:
    # For speed: an unsigned index skips numba's handling of negative indices, and `|`
    # and `&` need no branches.
    row = np.uint64(node)
    return (heap[row, KEY] > key) | ((heap[row, KEY] == key) & (heap[row, TIE] > tie))


@inline
def _copy_entry(heap: Array, source: int, target: int) -> None:
    for column in range(_N_COLUMNS):
        heap[np.uint64(target), column] = heap[np.uint64(source), column]


@helper
def push(heap: Array, size: int, key: float, tie: float, value: float) -> int:
    """Add an entry to a heap that has room for it, and return the new size."""
    # Move parents down until one is larger than the new entry.
    node = size
    while node > 0 and not _is_larger(heap, (node - 1) >> 1, key, tie):
        parent = (node - 1) >> 1
        _copy_entry(heap, parent, node)
        node = parent
    heap[node, KEY] = key
    heap[node, TIE] = tie
    heap[node, VALUE] = value
    return size + 1


@helper
def replace_top(heap: Array, size: int, key: float, tie: float, value: float) -> None:
    """Replace the largest entry by a new one, and restore the order of the heap."""
    # Start at the top, and move the larger child up while it exceeds the new entry.
    node = 0
    while 2 * node + 1 < size:
        child = 2 * node + 1  # the left child
        if child + 1 < size:
            # Step to the right child if it is the larger one: True counts as 1.
            child += _is_larger(heap, child + 1, heap[child, KEY], heap[child, TIE])
        if not _is_larger(heap, child, key, tie):
            break
        _copy_entry(heap, child, node)
        node = child
    heap[node, KEY] = key
    heap[node, TIE] = tie
    heap[node, VALUE] = value


@inline
def pop(heap: Array, size: int) -> int:
    """Remove the largest entry, and return the new size."""
    size -= 1
    # The last entry gives up its row, and takes the place of the top.
    replace_top(heap, size, heap[size, KEY], heap[size, TIE], heap[size, VALUE])
    return size


@inline
def would_keep(heap: Array, size: int, key: float, tie: float) -> bool:
    """Return whether a heap that collects the smallest entries would take this one."""
    return size < len(heap) or _is_larger(heap, 0, key, tie)


@inline
def push_or_replace(heap: Array, size: int, key: float, tie: float, value: float) -> int:
    """Add an entry, in place of the largest if the heap is full. Return the new size.

    The caller must first check the entry with `would_keep`.
    """
    if size < len(heap):
        return push(heap, size, key, tie, value)
    replace_top(heap, size, key, tie, value)
    return size


@helper
def drain_sorted(heap: Array, size: int, keys: Array, ties: Array, values: Array) -> None:
    """Move all the entries of a heap into three arrays, smallest entry first.

    ``keys``, ``ties`` and ``values`` have one length, which is at least ``size``. After
    the last entry they are padded with inf, inf and -1.
    """
    for j in range(size, len(keys)):
        keys[j] = np.inf
        ties[j] = np.inf
        values[j] = -1
    # The heap gives its largest entry first, so fill the arrays backward.
    for j in range(size - 1, -1, -1):
        keys[j] = heap[0, KEY]
        ties[j] = heap[0, TIE]
        values[j] = heap[0, VALUE]
        pop(heap, j + 1)
