"""The interface of screens, which may admit far rows but never rule out a neighbor.

A screen is a named tuple with the methods ``admits``, ``preload`` and ``list_union``.
Compiled code calls them through the stubs of the same names below. A screen may also have
the plain Python method ``with_marks`` (see `shared_scan`).
"""

from typing import Any

import numpy as np

from .._compiled.jit import Stateless, dispatched, inline
from .._utils.typing import Array
from .sets import SetFamily

#: A union is listed by going through all the rows if its sets have more than one slot for
#: this many rows. Otherwise it is listed set by set, which gives another order.
_ROWS_PER_SLOT_TO_SWEEP = 4


@dispatched
def admits(screen: Any, i: int, element: int) -> bool:
    """Return whether an element may be a neighbor of query ``i``."""
    raise NotImplementedError


@dispatched
def preload(screen: Any, element: int) -> None:
    """Prefetch the data that `admits` will read for an element."""
    raise NotImplementedError


@dispatched
def list_union(
    screen: Any,
    i: int,
    family: SetFamily,
    set_ids: Array,
    candidates: Array,
    degrees: Array,
) -> int:
    """Write each element of a query's sets once to ``candidates``, and count them.

    The screen may leave out elements that are not neighbors. ``candidates`` has shape
    (max_elements + 1,). ``degrees`` is ``uint8`` scratch space with an entry for each
    row, or empty if the sets are cells. It is all zeros before and after.
    """
    raise NotImplementedError


@inline
def list_overlapping(
    family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
) -> int:
    """Implement `list_union` for sets that may overlap, whose elements are plain rows."""
    n_rows = len(degrees)

    # It only matters whether a row's degree is positive, so the count stops at 1.
    n_slots = 0
    for set_id in set_ids:
        members = family.members[family.offsets[set_id] : family.offsets[set_id + 1]]
        n_slots += len(members)
        for position in range(len(members)):
            row = np.uint32(members[position])
            degrees[row] = 1

    n_listed = 0
    if _ROWS_PER_SLOT_TO_SWEEP * n_slots > n_rows:
        # The sets are large, so it is faster to go through all the rows in order.
        for j in range(n_rows):
            if degrees[j]:
                candidates[n_listed] = j
                degrees[j] = 0
                n_listed += 1
        return n_listed

    # Go through the sets again. Clearing a row's degree keeps it from being listed twice.
    for set_id in set_ids:
        members = family.members[family.offsets[set_id] : family.offsets[set_id + 1]]
        for member in members:
            row = np.uint32(member)
            candidates[n_listed] = row
            n_listed += degrees[row] > 0
            degrees[row] = 0
    return n_listed


class NoScreen(Stateless):
    """The screen that admits every row."""

    def admits(self, i: int, element: int) -> bool:
        return True

    def preload(self, element: int) -> None:
        """Do nothing, because `admits` reads no data."""

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        return list_overlapping(family, set_ids, candidates, degrees)
