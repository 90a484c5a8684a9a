"""One pass over an index for all the queries of a block that must scan.

A scan waits for memory, so the queries take each stretch of the index in turn while it is
in the cache. They share that traffic, and no randomness. The pass leaves *marks*: a word
for each 64 elements, with a bit for each that a query's screen cannot rule out.
"""

from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.typing import Array
from .block import Search


def prepare_scan(search: Search, queries: Array | None = None) -> Search:
    """Call this before `list_union`, for the queries with these numbers, or else all."""
    sets = search.sets
    if not hasattr(sets.screen, "marked"):
        return search
    queries = (
        np.arange(len(sets.indptr) - 1, dtype=np.int64) if queries is None else queries
    )
    return search._replace(sets=sets._replace(screen=sets.screen.marked(sets, queries)))


@inline
def append_marked(
    word: Any, first: int, n_elements: int, candidates: Array, size: int
) -> int:
    """Add the elements that a word marks to the pool, and return its size."""
    if n_elements - first < 64:
        word &= (1 << n_elements - first) - 1
    while word:
        candidates[np.uint64(size)] = first + simd.lowest_set_bit(word)
        size += 1
        word &= word - 1
    return size


@inline
def list_marked(marks: Array, n_elements: int, candidates: Array) -> int:
    """Fill the pool from the marks of all the elements, and return its size."""
    size = 0
    for j in range(len(marks)):
        size = append_marked(np.int64(marks[j]), 64 * j, n_elements, candidates, size)
    return size
