"""Flat storage for a family of sets, and the sets that a block of queries selects.

Sets hold *elements*. In a family of CELLS an element is a position in ``members``, so
that a backend can lay its data out in that order. Elsewhere it is the row's number.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled.jit import inline, read_only, slice_getter
from .._compiled.sorting import bisect_left, sorted_contains
from .._utils.arrays import fast_full, offsets_from_sizes
from .._utils.records import saved_as
from .._utils.typing import Array, Matrix

#: Disjoint sets, all of one size but the last.
CELLS = 0
#: Each row is in one set of every table, and each query selects one set of every table.
TABLES = 1
#: Any sets.
OVERLAPPING = 2


@saved_as(
    layout="layout",
    members="members",
    offsets="offsets",
    row_sets="owners",
    row_offsets="owner_offsets",
)
class SetFamily(NamedTuple):
    """Set ``s`` is ``members[offsets[s]:offsets[s + 1]]``.

    ``owners`` is the transpose: each row's sets, in increasing order, side by side.
    """

    layout: int
    members: Array
    offsets: Array
    row_sets: Array
    row_offsets: Array


def family_of_cells(order: Array, size: int) -> SetFamily:
    """Cut the rows, taken in ``order``, into runs of ``size``."""
    offsets = np.append(np.arange(0, len(order), size), len(order)).astype(np.int64)
    no_owners = np.empty(0, np.int32), np.empty(0, np.int64)
    return SetFamily(CELLS, order.astype(np.int32, copy=False), offsets, *no_owners)


def family_of_columns(incidence: Matrix) -> SetFamily:
    """The columns of a sorted CSR matrix, each as the set of rows stored in it."""
    by_set = incidence.tocsc()
    return SetFamily(
        OVERLAPPING,
        by_set.indices.astype(np.int32, copy=False),
        by_set.indptr.astype(np.int64, copy=False),
        incidence.indices.astype(np.int32, copy=False),
        incidence.indptr.astype(np.int64, copy=False),
    )


def family_of_partitions(owners: Array, n_sets: int) -> SetFamily:
    """The family in which row ``i`` is in the sets ``owners[i]``, which increase."""
    indptr = np.arange(len(owners) + 1, dtype=np.int64) * owners.shape[1]
    arrays = np.ones(owners.size, bool), owners.ravel(), indptr
    return family_of_columns(sparse.csr_array(arrays, shape=(len(owners), n_sets)))


class QuerySets(NamedTuple):
    """Query ``i`` selects the sets ``chosen[indptr[i]:indptr[i + 1]]``, in order.

    A *slot* is one place in one selected set. Backends hand this over `read_only`.
    """

    family: SetFamily
    indptr: Array
    set_ids: Array
    #: Rules elements out without a distance (see `screens`).
    screen: Any
    #: For each query, how many random probes cost as much as scanning one slot.
    probes_per_slot: Array
    #: For each query, how many CELLS in a row one chosen number stands for.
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
    batch: int,
) -> QuerySets:
    n_queries = len(indptr) - 1
    costs, spans = (
        fast_full(n_queries, probes_per_slot),
        fast_full(n_queries, 1, np.int64),
    )
    most = count_elements(family)
    return read_only(
        QuerySets(family, indptr, set_ids, screen, costs, spans, batch, most)
    )


def select_single_set(
    family: SetFamily, n_queries: int, screen: Any, probes_per_slot: float, batch: int
) -> QuerySets:
    """Give every query the family's only set."""
    indptr = np.arange(n_queries + 1, dtype=np.int64)
    set_ids = np.zeros(n_queries, np.int32)
    return make_query_sets(family, indptr, set_ids, screen, probes_per_slot, batch)


def count_elements(family: SetFamily) -> int:
    return len(family.members) if family.layout == CELLS else len(family.row_offsets) - 1


def count_slots(sets: QuerySets) -> Array:
    """The total size of each query's sets."""
    offsets, set_ids = sets.family.offsets, sets.set_ids[: sets.indptr[-1]]
    return np.diff(
        offsets_from_sizes(offsets[set_ids + 1] - offsets[set_ids])[sets.indptr]
    )


def rows_of(family: SetFamily, elements: Array) -> Array:
    """`row_of` for a table whose rows may end in -1, which stays."""
    if family.layout != CELLS:
        return elements
    rows = family.members.take(elements).astype(np.intp)
    rows[elements < 0] = -1
    return rows


def elements_of(family: SetFamily) -> Array:
    """The element of each row."""
    elements = np.arange(count_elements(family), dtype=np.int32)
    if family.layout == CELLS:
        elements[family.members] = elements.copy()
    return elements


#: ``selected(sets, i)`` is the sets of query ``i``; ``owners_of(family, row)`` a row's.
sets_of_query, sets_of_row = (
    slice_getter("set_ids", "indptr"),
    slice_getter("row_sets", "row_offsets"),
)


@inline
def total_size(family: SetFamily, set_ids: Array) -> int:
    slots = 0
    for j in set_ids:
        slots += family.offsets[j + 1] - family.offsets[j]
    return slots


@inline
def element_at(family: SetFamily, position: int) -> int:
    return position if family.layout == CELLS else family.members[position]


@inline
def row_of(family: SetFamily, element: int) -> int:
    return family.members[np.uint64(element)] if family.layout == CELLS else element


@inline
def set_contains(family: SetFamily, set_ids: Array, j: int, element: int) -> bool:
    """Whether the set ``chosen[j]`` contains the element."""
    if family.layout == CELLS:
        return family.offsets[set_ids[j]] <= element < family.offsets[set_ids[j] + 1]
    if family.layout == TABLES:
        return family.row_sets[element * len(set_ids) + j] == set_ids[j]
    return sorted_contains(sets_of_row(family, element), set_ids[j])


@inline
def count_in_sets(
    family: SetFamily, set_ids: Array, element: int, step: int, counts: Array
) -> None:
    """Add ``step`` to ``counts[j]`` for each set ``chosen[j]`` that has the element."""
    if family.layout == CELLS:
        counts[bisect_left(set_ids, element // family.offsets[1])] += step
    elif family.layout == TABLES:
        owners = sets_of_row(family, element)
        for j in range(len(set_ids)):
            counts[j] += step * (owners[j] == set_ids[j])
    else:
        for owner in sets_of_row(family, element):
            j = bisect_left(set_ids, owner)
            if j < len(set_ids) and set_ids[j] == owner:
                counts[j] += step


@inline
def count_degree(family: SetFamily, set_ids: Array, element: int) -> int:
    """How many of the ``chosen`` sets contain the element."""
    if family.layout == CELLS:
        return int(sorted_contains(set_ids, element // family.offsets[1]))
    owners = sets_of_row(family, element)
    count = 0
    if family.layout == TABLES:
        for j in range(len(set_ids)):
            count += owners[j] == set_ids[j]
    else:
        for j in range(len(owners)):
            count += sorted_contains(set_ids, owners[j])
    return count
