"""An exact index, lent to sets that have no screen of their own, such as LSH's buckets.

It rules out far rows before they are measured. And it can list a thin ball much sooner
than the buckets can: the candidates that share no bucket with the query are then dropped,
so just the same neighbors are reached. It is called through pointers, so the drawing
loops compile once for all lenders.
"""

from typing import NamedTuple

import numpy as np

from .._compiled import opaque, simd
from .._compiled.jit import kernel, polymorphic, read_only
from .._utils.tuning import SLOTS_PER_DEGREE
from .._utils.typing import Array
from .listing import list_candidates
from .screens import NoScreen, admits, list_overlapping, preload
from .sets import QuerySets, SetFamily, count_degree, sets_of_query, total_size

_LOOKAHEAD = 8


@polymorphic
class Prefilter(NamedTuple):
    """The methods are as `opaque` needs them: from two integers to a float."""

    sets: QuerySets
    #: The element of each row.
    elements: Array
    #: Scratch, as in `Scratch`.
    candidates: Array
    degrees: Array

    def admit(self, i: int, row: int) -> float:
        element, sets = self.elements[np.uint64(row)], self.sets
        return (
            1.0 if admits(sets.screen, i, element, len(sets_of_query(sets, i))) else 0.0
        )

    def load(self, _: int, row: int) -> float:
        preload(self.sets.screen, self.elements[np.uint64(row)])
        return 0.0

    def fill(self, i: int, _: int) -> float:
        """Put the rows of a query's candidates in the pool, and count them."""
        return float(list_candidates(self.sets, i, self.candidates, self.degrees)[1])


_admit, _load, _fill = map(opaque.method_address_getter, ["admit", "load", "fill"])


@kernel
def _export(prefilter: Prefilter, memory: Array) -> tuple[int, int, int]:
    opaque.store(memory, prefilter)
    return _admit(prefilter), _load(prefilter), _fill(prefilter)


class PrefilterScreen(NamedTuple):
    memory: Array
    #: The addresses of the lender's methods.
    admit: int
    load: int
    fill: int
    candidates: Array
    #: For each query: its number among the lender's or -1, and whether that lists it.
    places: Array
    listed: Array

    @classmethod
    def create(
        cls, prefilter: Prefilter, places: Array, listed: Array
    ) -> "PrefilterScreen":
        memory = opaque.allocate_for(prefilter)
        admit, load, fill = _export(prefilter, memory)
        return read_only(
            cls(memory, admit, load, fill, prefilter.candidates, places, listed)
        )

    def admits(self, i: int, element: int, degree: int) -> bool:
        place = self.places[np.uint64(i)]
        return place < 0 or opaque.call(self.admit, self.memory, place, element) > 0.0

    def preload(self, element: int) -> None:
        opaque.call(self.load, self.memory, 0, element)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        count, slots = 0, 0
        if self.listed[i]:
            count = int(opaque.call(self.fill, self.memory, self.places[i], 0))
            slots = total_size(family, set_ids)
        if count * SLOTS_PER_DEGREE >= slots:
            return list_overlapping(NoScreen(0), i, family, set_ids, candidates, degrees)
        size = 0
        for j in range(count):
            coming = self.candidates[min(j + _LOOKAHEAD, count - 1)]
            simd.prefetch(family.row_sets, family.row_offsets[coming])
            candidates[np.uint64(size)] = self.candidates[j]
            size += count_degree(family, set_ids, self.candidates[j]) > 0
        return size

    def marked(self, sets: QuerySets, queries: Array) -> "PrefilterScreen":
        prefilter = opaque.stored_value(self.memory)
        own, theirs = prefilter.sets, self.places[queries[self.listed[queries]]]
        if not (len(theirs) and hasattr(own.screen, "marked")):
            return self
        own = own._replace(screen=own.screen.marked(own, theirs))
        return PrefilterScreen.create(
            prefilter._replace(sets=own), self.places, self.listed
        )
