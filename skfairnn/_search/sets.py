"""Flat storage for a backend's sets of rows, and the sets that each query selects.

In a family of `CELLS`, an element is the row's position in ``members``, so that a backend
can lay out its own data in that order. In any other family it is the row itself.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled.jit import inline, read_only, slice_getter
from .._compiled.sorting import bisect_left, sorted_contains
from .._utils.arrays import fast_full, offsets_from_sizes
from .._utils.typing import Array, Matrix

#: The sets are disjoint, and all but the last have the same size.
CELLS = 0
#: Each row is in one set of every hash table, and each query selects one of every table.
TABLES = 1
#: The sets may have any sizes, and may overlap in any way.
OVERLAPPING = 2

_PROBE_BATCH_SIZE = 32


class SetFamily(NamedTuple):
    """All the sets of a backend, stored like a sparse matrix and its transpose.

    Set ``s`` holds the rows ``members[offsets[s]:offsets[s + 1]]``. Row ``r`` is in the
    sets ``row_sets[row_offsets[r]:row_offsets[r + 1]]``.
    """

    #: One of `CELLS`, `TABLES` and `OVERLAPPING`.
    kind: int
    members: Array
    offsets: Array
    #: The sets of each row, in increasing order, row after row. Empty for `CELLS`.
    row_sets: Array
    #: The start of each row in ``row_sets``, followed by the end. Empty for `CELLS`.
    row_offsets: Array


def family_of_cells(order: Array, cell_size: int) -> SetFamily:
    """Cut the row indices in ``order`` into consecutive cells of ``cell_size`` rows."""
    n_rows = len(order)
    cell_starts = np.arange(0, n_rows, cell_size)
    return SetFamily(
        kind=CELLS,
        members=order.astype(np.int32, copy=False),
        offsets=np.append(cell_starts, n_rows).astype(np.int64),
        row_sets=np.empty(0, np.int32),
        row_offsets=np.empty(0, np.int64),
    )


def family_of_one_set(order: Array) -> SetFamily:
    """Return a family whose only set has all the rows, in this order."""
    return family_of_cells(order, cell_size=len(order))


def family_of_columns(incidence: Matrix) -> SetFamily:
    """Build a family with one set for each column of a sparse matrix.

    ``incidence`` is a CSR matrix of shape (n_rows, n_sets) with sorted indices. A set
    holds the rows that have a stored entry in its column.
    """
    by_set = incidence.tocsc()
    return SetFamily(
        kind=OVERLAPPING,
        members=by_set.indices.astype(np.int32, copy=False),
        offsets=by_set.indptr.astype(np.int64, copy=False),
        row_sets=incidence.indices.astype(np.int32, copy=False),
        row_offsets=incidence.indptr.astype(np.int64, copy=False),
    )


def family_of_partitions(row_sets: Array, n_sets: int) -> SetFamily:
    """Build a family of ``n_sets`` sets, with row ``r`` in the sets ``row_sets[r]``.

    ``row_sets`` has shape (n_rows, sets_per_row), and increases along each row.
    """
    n_rows, sets_per_row = row_sets.shape
    indptr = np.arange(n_rows + 1, dtype=np.int64) * sets_per_row
    data = np.ones(row_sets.size, bool)
    incidence = sparse.csr_array((data, row_sets.ravel(), indptr), shape=(n_rows, n_sets))
    return family_of_columns(incidence)


class QuerySets(NamedTuple):
    """The sets that a backend selected for each query of a block, and its screen.

    Query ``i`` has the sets ``set_ids[indptr[i]:indptr[i + 1]]``, in increasing order. A
    backend must pass this record through `read_only` before it hands it over.
    """

    family: SetFamily
    indptr: Array
    set_ids: Array
    screen: Any
    #: For each query, the cost of scanning one slot, divided by the cost of one probe.
    #: Times the number of slots, it gives the probes that cost as much as a whole scan.
    probes_per_slot: Array
    #: For each query, how many consecutive `CELLS` one of its set ids stands for. With
    #: ``c`` of them, the id ``s`` means the cells from ``s * c`` up to ``(s + 1) * c``.
    cells_per_id: Array
    #: How many probes to make at a time, so that their memory is fetched together.
    probe_batch_size: int
    #: No query has more distinct elements than this.
    max_elements: int


def make_query_sets(
    family: SetFamily,
    indptr: Array,
    set_ids: Array,
    screen: Any,
    probes_per_slot: float,
    probe_batch_size: int = _PROBE_BATCH_SIZE,
) -> QuerySets:
    """Build read-only `QuerySets` in which each set id stands for a single set."""
    n_queries = len(indptr) - 1
    sets = QuerySets(
        family=family,
        indptr=indptr,
        set_ids=set_ids,
        screen=screen,
        probes_per_slot=fast_full(n_queries, probes_per_slot),
        cells_per_id=fast_full(n_queries, 1, np.int64),
        probe_batch_size=probe_batch_size,
        max_elements=count_elements(family),
    )
    return read_only(sets)


def select_single_set(
    family: SetFamily, n_queries: int, screen: Any, probes_per_slot: float
) -> QuerySets:
    """Build the `QuerySets` that give every query the only set of ``family``."""
    indptr = np.arange(n_queries + 1, dtype=np.int64)
    set_ids = np.zeros(n_queries, np.int32)
    return make_query_sets(family, indptr, set_ids, screen, probes_per_slot)


def count_elements(family: SetFamily) -> int:
    """Return the number of elements of a family, which is the number of its rows."""
    if family.kind == CELLS:
        return len(family.members)
    return len(family.row_offsets) - 1


def count_slots(sets: QuerySets) -> Array:
    """Return the total size of each query's sets.

    Each set id counts as one set here. Where it stands for several cells, multiply the
    result by ``cells_per_id`` to estimate the true size.
    """
    offsets = sets.family.offsets
    set_ids = sets.set_ids[: sets.indptr[-1]]
    cumulative_sizes = offsets_from_sizes(offsets[set_ids + 1] - offsets[set_ids])
    return np.diff(cumulative_sizes[sets.indptr])


def elements_to_rows(family: SetFamily, elements: Array) -> Array:
    """Convert an array of elements to row indices. The padding value -1 stays -1."""
    if family.kind != CELLS:
        return elements
    rows = family.members.take(elements).astype(np.intp)
    rows[elements < 0] = -1
    return rows


def element_of_each_row(family: SetFamily) -> Array:
    """Return, for each row, the element that stands for it in this family."""
    elements = np.arange(count_elements(family), dtype=np.int32)
    if family.kind == CELLS:
        elements[family.members] = elements.copy()
    return elements


#: In compiled code, ``sets_of_query(sets, i)`` returns the set ids of query ``i``.
sets_of_query = slice_getter("set_ids", "indptr")
#: In compiled code, ``sets_of_row(family, row)`` returns the ids of the sets of a row.
sets_of_row = slice_getter("row_sets", "row_offsets")


@inline
def total_size(family: SetFamily, set_ids: Array) -> int:
    """Return the sum of the sizes of the sets ``set_ids``."""
    n_slots = 0
    for set_id in set_ids:
        n_slots += family.offsets[set_id + 1] - family.offsets[set_id]
    return n_slots


@inline
def element_at(family: SetFamily, position: int) -> int:
    """Return the element that stands for the row at ``family.members[position]``."""
    if family.kind == CELLS:
        return position
    return family.members[position]


@inline
def row_of(family: SetFamily, element: int) -> int:
    """Return the index of the row that an element stands for."""
    if family.kind == CELLS:
        return family.members[np.uint64(element)]
    return element


@inline
def set_contains(family: SetFamily, set_ids: Array, j: int, element: int) -> bool:
    """Return whether the set ``set_ids[j]`` of a query holds an element.

    Each set id must stand for a single set, and not for several cells.
    """
    set_id = set_ids[j]
    if family.kind == CELLS:
        return family.offsets[set_id] <= element < family.offsets[set_id + 1]
    if family.kind == TABLES:
        # The row and the query each have one set in table j, so compare those two.
        # `row_sets` is here a flattened array of shape (n_rows, n_tables).
        n_tables = len(set_ids)
        return family.row_sets[element * n_tables + j] == set_id
    return sorted_contains(sets_of_row(family, element), set_id)


@inline
def add_to_set_counts(
    family: SetFamily, set_ids: Array, element: int, increment: int, counts: Array
) -> None:
    """Add ``increment`` to ``counts[j]`` for each ``set_ids[j]`` that holds an element.

    ``set_ids`` are the sorted sets of one query, and at least one holds the element.
    Each id must stand for a single set, and not for several cells.
    """
    if family.kind == CELLS:
        cell_size = family.offsets[1]  # The first cell starts at 0.
        counts[bisect_left(set_ids, element // cell_size)] += increment
    elif family.kind == TABLES:
        row_sets = sets_of_row(family, element)
        for j in range(len(set_ids)):
            counts[j] += increment * (row_sets[j] == set_ids[j])
    else:
        for set_id in sets_of_row(family, element):
            j = bisect_left(set_ids, set_id)
            if j < len(set_ids) and set_ids[j] == set_id:
                counts[j] += increment


@inline
def count_degree(family: SetFamily, set_ids: Array, element: int) -> int:
    """Return how many of a query's sets, the sorted ``set_ids``, hold an element.

    Each set id must stand for a single set, and not for several cells.
    """
    if family.kind == CELLS:
        cell_size = family.offsets[1]  # The first cell starts at 0.
        return int(sorted_contains(set_ids, element // cell_size))
    row_sets = sets_of_row(family, element)
    degree = 0
    if family.kind == TABLES:
        for j in range(len(set_ids)):
            degree += row_sets[j] == set_ids[j]
    else:
        for j in range(len(row_sets)):
            degree += sorted_contains(set_ids, row_sets[j])
    return degree
