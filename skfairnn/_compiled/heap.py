"""A max-heap in a float array with three columns: key, tie-breaker and value."""

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline

KEY, TIE, VALUE = 0, 1, 2


def new_heap(capacity: int) -> Array:
    return np.empty((capacity, 3))


@inline
def _exceeds(heap: Array, node: int, key: float, tie: float) -> bool:
    return heap[node, KEY] > key or (heap[node, KEY] == key and heap[node, TIE] > tie)


@inline
def _move(heap: Array, source: int, target: int) -> None:
    for column in range(3):
        heap[target, column] = heap[source, column]


@helper
def push(heap: Array, size: int, key: float, tie: float, value: float) -> int:
    """Add an entry, and return the new size."""
    node = size
    while node > 0 and not _exceeds(heap, (node - 1) // 2, key, tie):
        _move(heap, (node - 1) // 2, node)
        node = (node - 1) // 2
    heap[node, KEY], heap[node, TIE], heap[node, VALUE] = key, tie, value
    return size + 1


@helper
def replace_top(heap: Array, size: int, key: float, tie: float, value: float) -> None:
    node = 0
    while 2 * node + 1 < size:
        child = 2 * node + 1
        if child + 1 < size and _exceeds(
            heap, child + 1, heap[child, KEY], heap[child, TIE]
        ):
            child += 1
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
def keep_smallest(heap: Array, size: int, key: float, tie: float, value: float) -> int:
    """Offer an entry to a heap that keeps the smallest it has room for."""
    if size < len(heap):
        return push(heap, size, key, tie, value)
    if _exceeds(heap, 0, key, tie):
        replace_top(heap, size, key, tie, value)
    return size
