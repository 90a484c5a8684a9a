"""The sieve's screen.

A scan first tests the heads of whole cells. A single row, whether it was probed or listed
by a scan, is tested by its body.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import dispatched, kernel, read_only
from ..._search.sets import QuerySets, SetFamily
from ..._search.shared_scan import append_marked
from ..._utils.typing import Array
from .boxes import CELL_SIZE

#: The heads of this many cells, at 32 bytes for each row, take 128 KiB. They stay in a
#: core's private cache.
_CELLS_PER_BATCH = 2**17 // (32 * CELL_SIZE)
#: While a query tests one of its cells, it prefetches the cell this many places later.
_PREFETCH_DISTANCE = 2
_BYTES_PER_CACHE_LINE = 64


@dispatched
def screen_row(
    bodies: Any, sum_kind: int, i: int, element: int, scaled_radius: float
) -> bool:
    """Return whether the body of one row may be within the radius of query ``i``."""
    raise NotImplementedError


@dispatched
def screen_cell(
    heads: Any, sum_kind: int, i: int, cell: int, upcoming_cell: int, scaled_radius: float
) -> int:
    """Return a bit mask of a cell's rows whose heads may be near query ``i``.

    The heads of ``upcoming_cell`` are prefetched meanwhile.
    """
    raise NotImplementedError


class SieveScreen(NamedTuple):
    """The codes of the rows and of a block of queries.

    `list_union` serves only the queries that `with_marks` has scanned.
    """

    sum_kind: int
    #: `DifferenceCodes` or `ProductHeads`, stored by cell and axis for scans.
    heads: Any
    #: `DifferenceCodes` or `ProductBodies`, stored by row for probes.
    bodies: Any
    #: Shape (n_queries,). The radii in the units of the heads and bodies.
    scaled_radius: Array
    #: The marks of query ``i`` start at ``marks[mark_offsets[i]]``.
    mark_offsets: Array = np.empty(0, np.int64)
    #: A word for each cell that a query has selected. It is empty until `with_marks`
    #: runs.
    marks: Array = np.empty(0, np.int64)

    def admits(self, i: int, element: int) -> bool:
        scaled_radius = self.scaled_radius[np.uint64(i)]
        return screen_row(self.bodies, self.sum_kind, i, element, scaled_radius)

    def preload(self, element: int) -> None:
        bytes_per_body = self.bodies.codes.shape[1]
        for offset in range(0, bytes_per_body, _BYTES_PER_CACHE_LINE):
            simd.prefetch(self.bodies.codes, element * bytes_per_body + offset)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        # The query has one word for each of its cells, in the order of `set_ids`.
        query_marks = self.marks[self.mark_offsets[i] :]
        n_elements = len(family.members)
        n_found = 0
        for j in range(len(set_ids)):
            first_element = set_ids[j] * CELL_SIZE
            n_found = append_marked(
                query_marks[j], first_element, n_elements, candidates, n_found
            )
        return n_found

    def with_marks(self, sets: QuerySets, queries: Array) -> "SieveScreen":
        n_marks = np.zeros(len(self.scaled_radius), np.int64)
        n_marks[queries] = np.diff(sets.indptr)[queries]
        mark_offsets = np.cumsum(n_marks) - n_marks
        screen = self._replace(mark_offsets=read_only(mark_offsets))

        marks = np.empty(n_marks.sum(), np.int64)
        n_done = np.zeros(len(queries), np.int64)
        n_cells = len(sets.family.offsets) - 1
        _mark_candidates(
            screen, sets.indptr, sets.set_ids, n_cells, queries, n_done, marks
        )
        return screen._replace(marks=read_only(marks))


@kernel
def _mark_candidates(
    screen: SieveScreen,
    indptr: Array,
    set_ids: Array,
    n_cells: int,
    query_indices: Array,
    n_done: Array,
    marks: Array,
) -> None:
    """Test the heads in the cells that some queries selected, and record which pass.

    All the queries go through one batch of cells while it is in the cache, so the cells
    of each must be in increasing order. ``n_done`` counts the cells that each query of
    ``query_indices`` has tested, and must start as zeros.
    """
    for batch_start in range(0, n_cells, _CELLS_PER_BATCH):
        batch_stop = batch_start + _CELLS_PER_BATCH
        for position in range(len(query_indices)):
            i = query_indices[position]
            cells = set_ids[indptr[i] : indptr[i + 1]]
            query_marks = marks[screen.mark_offsets[i] :]
            scaled_radius = screen.scaled_radius[i]

            # Go on from where this query stopped in the previous batch.
            j = n_done[position]
            while j < len(cells) and cells[j] < batch_stop:
                upcoming_cell = cells[min(j + _PREFETCH_DISTANCE, len(cells) - 1)]
                query_marks[j] = screen_cell(
                    screen.heads,
                    screen.sum_kind,
                    i,
                    cells[j],
                    upcoming_cell,
                    scaled_radius,
                )
                j += 1
            n_done[position] = j
