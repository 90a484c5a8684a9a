"""Record the candidates of a brute-force scan as marks.

The marks are uint64, of shape (n_queries, ceil(n_rows / 64)). The bit of a row is bit
``row & 63`` of word ``row >> 6``.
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
        n_rows = len(family.members)
        if self.is_unscanned[i]:
            for row in range(n_rows):
                candidates[row] = row
            return n_rows
        return list_marked(self.marks[i], n_rows, candidates)
