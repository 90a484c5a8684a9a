"""Record the candidates of a brute-force scan as *marks*: a bit for each query and row.

The marks are an array of uint64, with the shape (n_queries, ceil(n_rows / 64)). The bit
of a row is bit ``row & 63`` of word ``row >> 6``, which are ``row % 64`` and
``row // 64``.

A *scan* is one pass over all the rows, and its *candidates* are those that may be within
a query's radius. A *screen* rules rows out before their exact distance is computed. For
brute force, the *element* that a screen is asked about is simply a row index.
"""

from typing import NamedTuple

import numpy as np

from ..._search.balls import Balls
from ..._search.sets import SetFamily
from ..._search.shared_scan import list_marked
from ..._utils.typing import Array

ROWS_PER_WORD = 64


class MarkCollector(NamedTuple):
    """A collector that marks each row that a scan offers to it."""

    #: The radii that the scan compares with.
    balls: Balls
    #: The output, which must start as zeros.
    marks: Array

    def offer(self, i: int, row: int) -> bool:
        """Mark a row for query ``i``. Return False, because the radius never shrinks."""
        self.marks[i, row >> 6] |= np.uint64(1) << np.uint64(row & 63)
        return False


class MarkScreen(NamedTuple):
    """A screen that admits the rows that a scan has marked (see `_search.screens`)."""

    marks: Array
    #: Shape (n_queries,). A query that was not scanned has no marks, and admits all rows.
    is_unscanned: Array

    def admits(self, i: int, element: int) -> bool:
        """Return whether a row is marked for query ``i``, or the query is unscanned."""
        if self.is_unscanned[i]:
            return True
        word = self.marks[i, element >> 6]
        bit = (word >> np.uint64(element & 63)) & np.uint64(1)
        return bit != 0

    def preload(self, element: int) -> None:
        """Prefetch nothing, because `admits` reads only one bit."""

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """Write the rows that query ``i`` admits to ``candidates``, and count them.

        ``family`` has a single set, with all the rows. So ``set_ids`` and ``degrees``,
        which every screen is given, are not used.
        """
        n_rows = len(family.members)
        if self.is_unscanned[i]:
            for row in range(n_rows):
                candidates[row] = row
            return n_rows
        return list_marked(self.marks[i], n_rows, candidates)
