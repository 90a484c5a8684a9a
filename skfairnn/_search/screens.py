"""Screens: cheap tests that rule elements out, but never a neighbor within reach.

A screen is a named tuple with the three dispatched methods below. It may also have the
plain method ``marked`` (see `passes`).
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import dispatched, inline
from .._utils.tuning import ROWS_PER_SLOT_TO_SWEEP
from .._utils.typing import Array
from .sets import SetFamily

#: The count of an element's sets stops here, to fit in a byte.
_MANY = 255


@dispatched
def admits(screen: Any, i: int, element: int, degree: int) -> bool:
    """Whether the element, in at most ``degree`` of its sets, may be near query ``i``."""
    raise NotImplementedError


@dispatched
def preload(screen: Any, element: int) -> None:
    """Prefetch what `admits` will read."""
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
    """List the union of the chosen sets in ``pool``, and count it.

    It may leave out elements that are no neighbors. ``degrees`` is zero before and after.
    """
    raise NotImplementedError


@inline
def _passes(screen: Any, i: int, row: Any, count: int, n_sets: int) -> bool:
    return (count > 0) & admits(screen, i, row, count if count < _MANY else n_sets)


@inline
def list_overlapping(
    screen: Any,
    i: int,
    family: SetFamily,
    set_ids: Array,
    candidates: Array,
    degrees: Array,
) -> int:
    """A `list_union` that counts each row's sets, and screens it by that degree."""
    slots = size = 0
    for j in set_ids:
        members = family.members[family.offsets[j] : family.offsets[j + 1]]
        slots += len(members)
        for position in range(len(members)):
            row = np.uint32(members[position])  # unsigned: no check for wrapping
            degrees[row] += degrees[row] < _MANY
    if ROWS_PER_SLOT_TO_SWEEP * slots > len(degrees):
        # It is quicker to screen all the rows, as vectors.
        for j in range(len(degrees)):
            degrees[j] = _passes(screen, i, j, degrees[j], len(set_ids))
        for j in range(len(degrees)):
            if degrees[j]:
                candidates[size], degrees[j] = j, 0
                size += 1
        return size
    for j in set_ids:
        for member in family.members[family.offsets[j] : family.offsets[j + 1]]:
            candidates[size] = row = np.uint32(member)
            size += _passes(screen, i, row, degrees[row], len(set_ids))
            degrees[row] = 0
    return size


class NoScreen(NamedTuple):
    """The screen that admits everything."""

    unused: int = 0  # numba cannot tell empty tuples apart

    def admits(self, i: int, element: int, degree: int) -> bool:
        return True

    def preload(self, element: int) -> None:
        pass

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        return list_overlapping(self, i, family, set_ids, candidates, degrees)
