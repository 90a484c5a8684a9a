"""One pass over an index, shared by all the queries of a block that need a scan.

A *scan* lists all the candidates of a query: the elements that its screen cannot rule
out. *Elements* are the backend's own numbers for its rows, and the *screen* is a cheap
test that runs before the exact distance.

A scan mostly waits for memory. So the queries take turns on each stretch of the index
while that stretch is in the CPU cache. They share this memory traffic, but no random
numbers.

The pass leaves *marks*: for each query, a bitmap in which the bits of its candidates are
set. A screen that supports this has the method ``with_marks(sets, queries)``, which runs
the pass and returns a screen that holds the marks.
"""

from typing import Any

import numpy as np

from .._compiled import simd
from .._compiled.jit import inline
from .._utils.typing import Array
from .block import Search

#: Each word of the marks has one bit for this many consecutive elements.
_ELEMENTS_PER_WORD = 64


def prepare_scan(search: Search, queries: Array | None = None) -> Search:
    """Return a search that is ready to list the candidates of some queries.

    Call this before any kernel that calls `list_union`. If the screen supports a shared
    scan, it is run for the query indices ``queries``, or by default for all the queries.
    Otherwise ``search`` is returned as it is.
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
    """Append to ``candidates`` the elements whose bits are set in one 64-bit word.

    Bit ``b`` stands for the element ``first_element + b``. Bits for elements from
    ``n_elements`` on are ignored. ``candidates`` has ``n_candidates`` entries before the
    call, and the new number of entries is returned.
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
    """Write to ``candidates`` the elements whose bits are set, and return their number.

    ``marks`` is the bitmap of one query over ``n_elements`` elements, in 64-bit words.
    """
    n_candidates = 0
    for j in range(len(marks)):
        word = np.int64(marks[j])
        first_element = _ELEMENTS_PER_WORD * j
        n_candidates = append_marked(
            word, first_element, n_elements, candidates, n_candidates
        )
    return n_candidates
