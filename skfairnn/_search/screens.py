"""Screens: cheap tests that rule rows out before the exact distance is computed.

A screen may admit far rows, but it never rules out a neighbor in the query's sets.
The *sets* are the groups of rows that a backend selected for the query. They hold
*elements*, the numbers under which the backend stores its rows (see `sets`). A *slot*
is one position in one of those sets, and *cells* are sets that never overlap.

A screen is a named tuple with the methods ``admits``, ``preload`` and ``list_union``.
Compiled code calls them through the three functions of the same names below. Those are
stubs: `dispatched` replaces each call by the screen's method. A screen may also have the
plain Python method ``with_marks`` (see `shared_scan`).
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
    """List the elements in the union of a query's sets, each of them once.

    The screen may leave out elements that are not neighbors.

    Parameters
    ----------
    screen : named tuple
        The screen whose method ``list_union`` is called.
    i : int
        The query.
    family : SetFamily
        All the sets of the backend.
    set_ids : ndarray of shape (n_sets,)
        The sets of the query.
    candidates : ndarray of shape (max_elements + 1,)
        Output. Its first ``n_listed`` entries receive the elements.
    degrees : ndarray of uint8
        Scratch space with an entry for each row, or empty if the sets are cells. It is
        all zeros before and after.

    Returns
    -------
    n_listed : int
        The number of elements that were listed.
    """
    raise NotImplementedError


@inline
def list_overlapping(
    family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
) -> int:
    """Write each row of the sets ``set_ids`` once to ``candidates``, and count the rows.

    This implements `list_union` for sets that may overlap, whose elements are plain row
    indices. ``degrees`` is scratch space with an entry for each row, which is all zeros
    before and after.
    """
    n_rows = len(degrees)

    # It only matters whether a row's degree is positive, so the count stops at 1.
    n_slots = 0
    for set_id in set_ids:
        members = family.members[family.offsets[set_id] : family.offsets[set_id + 1]]
        n_slots += len(members)
        for position in range(len(members)):
            # An unsigned index is faster: numba does not test it for being negative.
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
    # For speed, each row is written first, and only counted if it is kept.
    for set_id in set_ids:
        members = family.members[family.offsets[set_id] : family.offsets[set_id + 1]]
        for member in members:
            row = np.uint32(member)
            candidates[n_listed] = row
            n_listed += degrees[row] > 0
            degrees[row] = 0
    return n_listed


class NoScreen(Stateless):
    """The screen that admits every row.

    Its methods take the arguments of `admits`, `preload` and `list_union`, as those of
    every screen must, even where they ignore them.
    """

    def admits(self, i: int, element: int) -> bool:
        """Return True for every element."""
        return True

    def preload(self, element: int) -> None:
        """Do nothing, because `admits` reads no data."""

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """Write each row of the sets once to ``candidates``, and count the rows."""
        return list_overlapping(family, set_ids, candidates, degrees)
