"""Use an exact backend as a prefilter for a backend that has no screen, such as LSH.

Candidates that share no set with the query are dropped, so exactly the same neighbors are
reachable as without a prefilter. The exact backend is called through pointers, so the
drawing loops are compiled once, and not again for each kind of exact backend.
"""

from typing import NamedTuple

import numpy as np

from .._compiled import opaque, simd
from .._compiled.jit import kernel, polymorphic, read_only
from .._utils.typing import Array
from .listing import list_candidates
from .screens import admits, list_overlapping, preload
from .sets import QuerySets, SetFamily, count_degree, total_size

#: Memory is prefetched this many candidates before it is needed.
_LOOKAHEAD = 8
#: Counting one row's degree takes as long as listing this many slots.
_SLOTS_PER_DEGREE = 16


@polymorphic
class Prefilter(NamedTuple):
    """The sets and the screen of an exact backend, ready to be called through pointers.

    `opaque` requires that each method takes two integers and returns a float. That is
    why some arguments are unused. A query index counts only the prefiltered queries.
    """

    sets: QuerySets
    #: The exact backend's element for each row.
    elements: Array
    #: Receives the result of `list_rows`.
    candidates: Array
    #: Scratch space for `list_rows`. It is all zeros between uses.
    degrees: Array

    def admits_row(self, i: int, row: int) -> float:
        """Return 1.0 if ``row`` passes the screen for query ``i``, and otherwise 0.0."""
        element = self.elements[np.uint64(row)]
        return 1.0 if admits(self.sets.screen, i, element) else 0.0

    def preload_row(self, unused: int, row: int) -> float:
        preload(self.sets.screen, self.elements[np.uint64(row)])
        return 0.0

    def list_rows(self, i: int, unused: int) -> float:
        """List in ``candidates`` the rows that may be near a query, and count them."""
        _, n_passed = list_candidates(self.sets, i, self.candidates, self.degrees)
        return float(n_passed)


_address_of_admits_row = opaque.method_address_getter("admits_row")
_address_of_preload_row = opaque.method_address_getter("preload_row")
_address_of_list_rows = opaque.method_address_getter("list_rows")


@kernel
def _store_prefilter(prefilter: Prefilter, memory: Array) -> tuple[int, int, int]:
    """Write a prefilter into ``memory``, and return the addresses of its methods."""
    opaque.store(memory, prefilter)
    return (
        _address_of_admits_row(prefilter),
        _address_of_preload_row(prefilter),
        _address_of_list_rows(prefilter),
    )


class PrefilterScreen(NamedTuple):
    """A screen that passes its work on to a `Prefilter`, whose type it hides.

    It serves sets whose elements are plain rows, such as the buckets of LSH.
    """

    #: Holds the prefilter, and keeps its arrays alive.
    memory: Array
    admits_address: int
    preload_address: int
    list_address: int
    #: The array into which the prefilter lists rows.
    candidates: Array
    #: For each query, its index among the prefilter's queries, or -1 if it has none.
    prefilter_queries: Array
    #: For each query, whether the prefilter should list its candidates.
    lists_candidates: Array

    @classmethod
    def create(
        cls, prefilter: Prefilter, prefilter_queries: Array, lists_candidates: Array
    ) -> "PrefilterScreen":
        """Build the screen that calls ``prefilter``."""
        memory = opaque.allocate_for(prefilter)
        admits_address, preload_address, list_address = _store_prefilter(
            prefilter, memory
        )
        screen = cls(
            memory=memory,
            admits_address=admits_address,
            preload_address=preload_address,
            list_address=list_address,
            candidates=prefilter.candidates,
            prefilter_queries=prefilter_queries,
            lists_candidates=lists_candidates,
        )
        return read_only(screen)

    def admits(self, i: int, element: int) -> bool:
        prefilter_query = self.prefilter_queries[np.uint64(i)]
        if prefilter_query < 0:
            return True
        verdict = opaque.call(self.admits_address, self.memory, prefilter_query, element)
        return verdict > 0.0

    def preload(self, element: int) -> None:
        opaque.call(self.preload_address, self.memory, 0, element)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """List the rows from the sets or from the prefilter, whichever is cheaper."""
        n_prefiltered = 0
        n_slots = 0
        if self.lists_candidates[i]:
            count = opaque.call(
                self.list_address, self.memory, self.prefilter_queries[i], 0
            )
            n_prefiltered = int(count)
            n_slots = total_size(family, set_ids)

        # Read the sets if that is faster than looking up each of the prefilter's rows in
        # them. A query that the prefilter did not list goes this way too, as 0 >= 0.
        if n_prefiltered * _SLOTS_PER_DEGREE >= n_slots:
            return list_overlapping(family, set_ids, candidates, degrees)

        # Keep the prefilter's rows that are in at least one of the sets.
        n_kept = 0
        for j in range(n_prefiltered):
            row_ahead = self.candidates[min(j + _LOOKAHEAD, n_prefiltered - 1)]
            simd.prefetch(family.row_sets, family.row_offsets[row_ahead])
            row = self.candidates[j]
            candidates[np.uint64(n_kept)] = row
            n_kept += count_degree(family, set_ids, row) > 0
        return n_kept

    def with_marks(self, sets: QuerySets, queries: Array) -> "PrefilterScreen":
        """Run the exact screen's shared scan, if any, for the queries that it lists."""
        prefilter = opaque.stored_record(self.memory)
        exact_sets = prefilter.sets
        listed_queries = queries[self.lists_candidates[queries]]
        prefilter_queries = self.prefilter_queries[listed_queries]
        if len(prefilter_queries) == 0 or not hasattr(exact_sets.screen, "with_marks"):
            return self
        marked_screen = exact_sets.screen.with_marks(exact_sets, prefilter_queries)
        marked_sets = exact_sets._replace(screen=marked_screen)
        marked_prefilter = prefilter._replace(sets=marked_sets)
        return PrefilterScreen.create(
            marked_prefilter, self.prefilter_queries, self.lists_candidates
        )
