"""A max-heap in a float array with three columns: key, tie-breaker and value."""

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline

KEY, TIE, VALUE = 0, 1, 2


def new_heap(capacity: int) -> Array:
    return np.empty((capacity, 3))


@inline
def _exceeds(heap: Array, node: int, key: float, tie: float) -> bool:
    at = np.uint64(node)  # unsigned: no check for wrapping
    return (heap[at, KEY] > key) | ((heap[at, KEY] == key) & (heap[at, TIE] > tie))


@inline
def _move(heap: Array, source: int, target: int) -> None:
    for column in range(3):
        heap[np.uint64(target), column] = heap[np.uint64(source), column]


@helper
def push(heap: Array, size: int, key: float, tie: float, value: float) -> int:
    """Add an entry, and return the new size."""
    node = size
    while node > 0 and not _exceeds(heap, (node - 1) >> 1, key, tie):
        _move(heap, (node - 1) >> 1, node)
        node = (node - 1) >> 1
    heap[node, KEY], heap[node, TIE], heap[node, VALUE] = key, tie, value
    return size + 1


@helper
def replace_top(heap: Array, size: int, key: float, tie: float, value: float) -> None:
    node = 0
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size:
            child += _exceeds(heap, child + 1, heap[child, KEY], heap[child, TIE])
        if not _exceeds(heap, child, key, tie):
            break
        _move(heap, child, node)
        node = child
    heap[node, KEY], heap[node, TIE], heap[node, VALUE] = key, tie, value


@inline
def pop(heap: Array, size: int) -> int:
    """Drop the top entry, and return the new size."""
    size -= 1
    replace_top(heap, size, heap[size, KEY], heap[size, TIE], heap[size, VALUE])
    return size


@inline
def would_keep(heap: Array, size: int, key: float, tie: float) -> bool:
    """Whether a heap that keeps the smallest entries would take this one."""
    return size < len(heap) or _exceeds(heap, 0, key, tie)


@inline
def push_or_replace(heap: Array, size: int, key: float, tie: float, value: float) -> int:
    """Add an entry for which the heap `would_keep`, and return the new size."""
    if size < len(heap):
        return push(heap, size, key, tie, value)
    replace_top(heap, size, key, tie, value)
    return size


@helper
def drain_sorted(heap: Array, size: int, keys: Array, ties: Array, values: Array) -> None:
    """Empty a heap into three arrays, smallest first. Pad them with inf, inf and -1."""
    for j in range(size, len(keys)):
        keys[j], ties[j], values[j] = np.inf, np.inf, -1
    for j in range(size - 1, -1, -1):
        keys[j], ties[j], values[j] = heap[0, KEY], heap[0, TIE], heap[0, VALUE]
        pop(heap, j + 1)
