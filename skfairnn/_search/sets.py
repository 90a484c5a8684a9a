"""Flat storage for a family of sets, and the sets that a block of queries selects.

Sets hold *elements*. In a family of CELLS an element is a position in ``members``, so
that a backend can lay its data out in that order. Elsewhere it is the row's number.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._compiled.jit import frozen, inline, run_of
from .._compiled.sorting import bisect, contains
from .._utils.arrays import filled, starts_of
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
    owners="owners",
    owner_offsets="owner_offsets",
)
class Family(NamedTuple):
    """Set ``s`` is ``members[offsets[s]:offsets[s + 1]]``.

    ``owners`` is the transpose: each row's sets, in increasing order, side by side.
    """

    layout: int
    members: Array
    offsets: Array
    owners: Array
    owner_offsets: Array


def cells(order: Array, size: int) -> Family:
    """Cut the rows, taken in ``order``, into runs of ``size``."""
    offsets = np.append(np.arange(0, len(order), size), len(order)).astype(np.int64)
    no_owners = np.empty(0, np.int32), np.empty(0, np.int64)
    return Family(CELLS, order.astype(np.int32, copy=False), offsets, *no_owners)


def overlapping(incidence: Matrix) -> Family:
    """The columns of a sorted CSR matrix, each as the set of rows stored in it."""
    by_set = incidence.tocsc()
    return Family(
        OVERLAPPING,
        by_set.indices.astype(np.int32, copy=False),
        by_set.indptr.astype(np.int64, copy=False),
        incidence.indices.astype(np.int32, copy=False),
        incidence.indptr.astype(np.int64, copy=False),
    )


def partitions(owners: Array, n_sets: int) -> Family:
    """The family in which row ``i`` is in the sets ``owners[i]``, which increase."""
    indptr = np.arange(len(owners) + 1, dtype=np.int64) * owners.shape[1]
    arrays = np.ones(owners.size, bool), owners.ravel(), indptr
    return overlapping(sparse.csr_array(arrays, shape=(len(owners), n_sets)))


class Sets(NamedTuple):
    """Query ``i`` selects the sets ``chosen[indptr[i]:indptr[i + 1]]``, in order.

    A *slot* is one place in one selected set. Backends hand this over `frozen`.
    """

    family: Family
    indptr: Array
    chosen: Array
    #: Rules elements out without a distance (see `screens`).
    screen: Any
    #: For each query, how many random probes cost as much as scanning one slot.
    probes_per_slot: Array
    #: For each query, how many CELLS in a row one chosen number stands for.
    spans: Array
    #: How many probes to make at a time, so that their memory is fetched together.
    batch: int
    #: No query has more distinct elements than this.
    most: int


def plain_sets(
    family: Family,
    indptr: Array,
    chosen: Array,
    screen: Any,
    probes_per_slot: float,
    batch: int,
) -> Sets:
    n_queries = len(indptr) - 1
    costs, spans = filled(n_queries, probes_per_slot), filled(n_queries, 1, np.int64)
    most = count_elements(family)
    return frozen(Sets(family, indptr, chosen, screen, costs, spans, batch, most))


def whole(
    family: Family, n_queries: int, screen: Any, probes_per_slot: float, batch: int
) -> Sets:
    """Give every query the family's only set."""
    indptr = np.arange(n_queries + 1, dtype=np.int64)
    chosen = np.zeros(n_queries, np.int32)
    return plain_sets(family, indptr, chosen, screen, probes_per_slot, batch)


def count_elements(family: Family) -> int:
    return (
        len(family.members) if family.layout == CELLS else len(family.owner_offsets) - 1
    )


def count_slots(sets: Sets) -> Array:
    """The total size of each query's sets."""
    offsets, chosen = sets.family.offsets, sets.chosen[: sets.indptr[-1]]
    return np.diff(starts_of(offsets[chosen + 1] - offsets[chosen])[sets.indptr])


def rows_of(family: Family, elements: Array) -> Array:
    """`row_of` for a table whose rows may end in -1, which stays."""
    if family.layout != CELLS:
        return elements
    rows = family.members.take(elements).astype(np.intp)
    rows[elements < 0] = -1
    return rows


def elements_of(family: Family) -> Array:
    """The element of each row."""
    elements = np.arange(count_elements(family), dtype=np.int32)
    if family.layout == CELLS:
        elements[family.members] = elements.copy()
    return elements


#: ``selected(sets, i)`` is the sets of query ``i``; ``owners_of(family, row)`` a row's.
selected, owners_of = run_of("chosen", "indptr"), run_of("owners", "owner_offsets")


@inline
def slots_in(family: Family, chosen: Array) -> int:
    slots = 0
    for j in chosen:
        slots += family.offsets[j + 1] - family.offsets[j]
    return slots


@inline
def element_at(family: Family, position: int) -> int:
    return position if family.layout == CELLS else family.members[position]


@inline
def row_of(family: Family, element: int) -> int:
    return family.members[np.uint64(element)] if family.layout == CELLS else element


@inline
def holds(family: Family, chosen: Array, j: int, element: int) -> bool:
    """Whether the set ``chosen[j]`` contains the element."""
    if family.layout == CELLS:
        return family.offsets[chosen[j]] <= element < family.offsets[chosen[j] + 1]
    if family.layout == TABLES:
        return family.owners[element * len(chosen) + j] == chosen[j]
    return contains(owners_of(family, element), chosen[j])


@inline
def count_in_sets(
    family: Family, chosen: Array, element: int, step: int, counts: Array
) -> None:
    """Add ``step`` to ``counts[j]`` for each set ``chosen[j]`` that has the element."""
    if family.layout == CELLS:
        counts[bisect(chosen, element // family.offsets[1])] += step
    elif family.layout == TABLES:
        owners = owners_of(family, element)
        for j in range(len(chosen)):
            counts[j] += step * (owners[j] == chosen[j])
    else:
        for owner in owners_of(family, element):
            j = bisect(chosen, owner)
            if j < len(chosen) and chosen[j] == owner:
                counts[j] += step


@inline
def degree(family: Family, chosen: Array, element: int) -> int:
    """How many of the ``chosen`` sets contain the element."""
    if family.layout == CELLS:
        return int(contains(chosen, element // family.offsets[1]))
    owners = owners_of(family, element)
    count = 0
    if family.layout == TABLES:
        for j in range(len(chosen)):
            count += owners[j] == chosen[j]
    else:
        for j in range(len(owners)):
            count += contains(chosen, owners[j])
    return count
