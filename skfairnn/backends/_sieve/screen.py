"""The sieve's screen: a cheap test that rules rows out before their exact distance.

Each row has a short *head* and a longer *body* of byte codes, whose distances to a query
are lower bounds on the true distance. A *scan*, which lists all the candidates of a
query, first tests the heads of whole cells of 64 rows. A single row, whether it was
probed at random or listed by a scan, is tested by its body.

An *element* is the position of a row in the order of the cells. *Marks* are the result of
testing heads: one 64-bit word for a query and a cell, with a bit for each row that
passes. A *scaled radius* is a radius in the units of the heads and bodies. The argument
``sum_kind`` says whether absolute or squared differences are summed.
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
    """Return whether the body of one row may be within the radius of query ``i``.

    Compiled code replaces this by a call of the method ``bodies.screen_row``.
    ``bodies`` is a `DifferenceCodes` or a `ProductBodies`. ``sum_kind`` says whether
    absolute or squared differences are summed.
    """
    raise NotImplementedError


@dispatched
def screen_cell(
    heads: Any, sum_kind: int, i: int, cell: int, upcoming_cell: int, scaled_radius: float
) -> int:
    """Return a bit mask of a cell's rows whose heads may be near query ``i``.

    The heads of ``upcoming_cell`` are prefetched meanwhile. Compiled code replaces this
    by a call of the method ``heads.screen_cell``. ``heads`` is a `DifferenceCodes` or a
    `ProductHeads`. ``sum_kind`` says whether absolute or squared differences are summed.
    """
    raise NotImplementedError


class SieveScreen(NamedTuple):
    """The codes of the rows and of a block of queries.

    The methods and their arguments are those that `_search.screens` asks of a screen.
    """

    #: Whether absolute or squared differences are summed: see `_compiled.terms`.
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
        """Return whether the body of an element may be within query ``i``'s radius."""
        # An unsigned index saves numba's check for negative indices.
        scaled_radius = self.scaled_radius[np.uint64(i)]
        return screen_row(self.bodies, self.sum_kind, i, element, scaled_radius)

    def preload(self, element: int) -> None:
        """Prefetch the body of an element, by its flat indices into the codes."""
        bytes_per_body = self.bodies.codes.shape[1]
        for offset in range(0, bytes_per_body, _BYTES_PER_CACHE_LINE):
            simd.prefetch(self.bodies.codes, element * bytes_per_body + offset)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """List the elements of the cells ``set_ids`` that are marked for query ``i``.

        They are written to ``candidates``, and their number is returned. The screen must
        come from a call of `with_marks` that included this query. ``family`` has the rows
        of the cells. ``degrees`` is unused, because only sets that overlap need it.
        """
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
        """Return a copy of the screen with the marks of the queries at these indices.

        The queries test the heads of their cells in one shared pass over the index.
        ``sets`` has the cells that each query of the block has selected.
        """
        # A query in `queries` gets one word for each of its cells. The others get none.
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

    The index is read in batches of cells. All the queries go through one batch while it
    is in the cache.

    Parameters
    ----------
    screen : SieveScreen
        The codes and the queries, with ``mark_offsets`` set.
    indptr, set_ids : ndarray
        Query ``i`` has selected the cells ``set_ids[indptr[i]:indptr[i + 1]]``, in
        increasing order.
    n_cells : int
        The number of cells in the index.
    query_indices : ndarray of shape (n_scanning,)
        The queries to mark for.
    n_done : ndarray of shape (n_scanning,)
        Scratch space for how many of its cells each of them has tested. It must start as
        zeros.
    marks : ndarray
        Output: a word for each selected cell, with a bit for each row that passes.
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
