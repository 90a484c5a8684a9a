"""One pass over an index, shared by all the queries of a block that need a scan.

A scan mostly waits for memory. So the queries take turns on each stretch of the index
while that stretch is in the CPU cache. They share this memory traffic, but no random
numbers. A screen that supports this has the method ``with_marks(sets, queries)``, which
runs the pass and returns a screen that holds the marks.
"""

from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.typing import Array
from .block import Search

_ELEMENTS_PER_WORD = 64


def prepare_scan(search: Search, queries: Array | None = None) -> Search:
    """Return a search that is ready to list the candidates of ``queries``, or of all.

    Call this before any kernel that calls `list_union`.
    """
    sets = search.sets
    if not hasattr(sets.screen, "with_marks"):
        return search
    if queries is None:
        n_queries = len(sets.indptr) - 1
        queries = np.arange(n_queries, dtype=np.int64)
    marked_screen = sets.screen.with_marks(sets, queries)
    return search._replace(sets=sets._replace(screen=marked_screen))


@inline
def append_marked(
    word: Any, first_element: int, n_elements: int, candidates: Array, n_candidates: int
) -> int:
    """Append the elements of a word's set bits, and return the new count.

    Bit ``b`` stands for ``first_element + b``. Those from ``n_elements`` on are ignored.
    """
    n_valid_bits = n_elements - first_element
    if n_valid_bits < _ELEMENTS_PER_WORD:
        word &= (1 << n_valid_bits) - 1  # Keep only the lowest `n_valid_bits` bits.
    while word:
        candidates[np.uint64(n_candidates)] = first_element + simd.lowest_set_bit(word)
        n_candidates += 1
        word &= word - 1  # Clear the lowest set bit.
    return n_candidates


@inline
def list_marked(marks: Array, n_elements: int, candidates: Array) -> int:
    """Write to ``candidates`` the elements in one query's marks, and count them."""
    n_candidates = 0
    for j in range(len(marks)):
        word = np.int64(marks[j])
        first_element = _ELEMENTS_PER_WORD * j
        n_candidates = append_marked(
            word, first_element, n_elements, candidates, n_candidates
        )
    return n_candidates
