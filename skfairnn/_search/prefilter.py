"""An exact index, lent to sets that have no screen of their own, such as LSH's buckets.

It rules out far rows before they are measured. And it can list a thin ball much sooner
than the buckets can: the candidates that share no bucket with the query are then dropped,
so just the same neighbors are reached. It is called through pointers, so the drawing
loops compile once for all lenders.
"""

from typing import NamedTuple

import numpy as np

from .._compiled import opaque, simd
from .._compiled.jit import frozen, kernel, varying
from .._utils.tuning import SLOTS_PER_DEGREE
from .._utils.typing import Array
from .listing import list_screened
from .screens import NoScreen, admits, list_overlapping, preload
from .sets import Family, Sets, degree, selected, slots_in

_LOOKAHEAD = 8


@varying
class Lender(NamedTuple):
    """The methods are as `opaque` needs them: from two integers to a float."""

    sets: Sets
    #: The element of each row.
    elements: Array
    #: Scratch, as in `Scratch`.
    pool: Array
    degrees: Array

    def admit(self, i: int, row: int) -> float:
        element, sets = self.elements[np.uint64(row)], self.sets
        return 1.0 if admits(sets.screen, i, element, len(selected(sets, i))) else 0.0

    def load(self, _: int, row: int) -> float:
        preload(self.sets.screen, self.elements[np.uint64(row)])
        return 0.0

    def fill(self, i: int, _: int) -> float:
        """Put the rows of a query's candidates in the pool, and count them."""
        return float(list_screened(self.sets, i, self.pool, self.degrees)[1])


_admit, _load, _fill = map(opaque.address_of, ["admit", "load", "fill"])


@kernel
def _export(lender: Lender, memory: Array) -> tuple[int, int, int]:
    opaque.stash(memory, lender)
    return _admit(lender), _load(lender), _fill(lender)


class BorrowedScreen(NamedTuple):
    memory: Array
    #: The addresses of the lender's methods.
    admit: int
    load: int
    fill: int
    pool: Array
    #: For each query: its number among the lender's or -1, and whether that lists it.
    places: Array
    listed: Array

    @classmethod
    def of(cls, lender: Lender, places: Array, listed: Array) -> "BorrowedScreen":
        memory = opaque.memory_for(lender)
        admit, load, fill = _export(lender, memory)
        return frozen(cls(memory, admit, load, fill, lender.pool, places, listed))

    def admits(self, i: int, element: int, degree: int) -> bool:
        place = self.places[np.uint64(i)]
        return place < 0 or opaque.call(self.admit, self.memory, place, element) > 0.0

    def preload(self, element: int) -> None:
        opaque.call(self.load, self.memory, 0, element)

    def list_union(
        self, i: int, family: Family, chosen: Array, pool: Array, degrees: Array
    ) -> int:
        count, slots = 0, 0
        if self.listed[i]:
            count = int(opaque.call(self.fill, self.memory, self.places[i], 0))
            slots = slots_in(family, chosen)
        if count * SLOTS_PER_DEGREE >= slots:
            return list_overlapping(NoScreen(0), i, family, chosen, pool, degrees)
        size = 0
        for j in range(count):
            coming = self.pool[min(j + _LOOKAHEAD, count - 1)]
            simd.prefetch(family.owners, family.owner_offsets[coming])
            pool[np.uint64(size)] = self.pool[j]
            size += degree(family, chosen, self.pool[j]) > 0
        return size

    def marked(self, sets: Sets, queries: Array) -> "BorrowedScreen":
        lender = opaque.value_in(self.memory)
        own, theirs = lender.sets, self.places[queries[self.listed[queries]]]
        if not (len(theirs) and hasattr(own.screen, "marked")):
            return self
        own = own._replace(screen=own.screen.marked(own, theirs))
        return BorrowedScreen.of(lender._replace(sets=own), self.places, self.listed)
