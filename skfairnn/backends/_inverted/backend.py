from typing import Any

import numpy as np

from ..._compiled.jit import kernel, read_only
from ..._metrics.base import Space
from ..._metrics.geometry import ANGLE, OVERLAP
from ..._metrics.rows import canonical_csr, columns_in_use, row_norms
from ..._search.nearest import NearestCollector
from ..._search.sets import QuerySets, make_query_sets
from ..._utils.records import saved_as
from ..._utils.tuning import Tuning, UnitCosts
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._problem import Problem
from .counting import OverlapScreen
from .lists import Items, as_planes, build_lists
from .scores import UNIT, Postings, ScoreScreen, collect, line_for

#: Keeps the filters on the safe side of rounding.
_SLACK = 1e-9


@kernel
def _drop_commonest(
    indptr: Array, lists: Array, masses: Array, budget: Array, dropped: Array, top: Array
) -> None:
    """Drop each query's last lists while their mass stays within its budget.

    They become -1. Report the mass dropped, and the largest that is left.
    """
    for i in range(len(budget)):
        j = indptr[i + 1] - 1
        while j >= indptr[i] and lists[j] >= 0 and dropped[i] + masses[j] < budget[i]:
            dropped[i] += masses[j]
            lists[j] = -1
            j -= 1
        for kept in range(indptr[i], j + 1):
            top[i] = max(top[i], masses[kept])


@saved_as(
    _of_sets="_of_sets",
    _columns="_columns",
    _numbers="_numbers",
    _postings="_postings",
    _sizes="_sizes",
)
class InvertedIndex(Backend):
    """The posting lists of the query's rarest items. Exact.

    A neighbor must share so much with the query that the commonest items cannot be all
    of it, so their long lists are never read. Products are added up along the others, and
    only the rows that could reach the radius are measured. For sets, and sparse rows
    under cosine. It also speeds up ``kneighbors`` and ``radius_neighbors``.
    """

    name = "inverted"
    _geometries = (OVERLAP, ANGLE)
    _is_exact = _finds_nearest = True
    _layout = 2

    _of_sets: bool
    _columns: Array
    _numbers: Array
    _postings: Postings
    _sizes: Array  # in place of the postings, in a saved model that has none

    @classmethod
    def _upgrade_layout(cls, layout: int, arrays: dict[str, Any]) -> dict[str, Any]:
        """Layout 1 has no planes."""
        if "_postings" not in arrays:
            return arrays
        rows = arrays["_postings"]
        return {**arrays, "_postings": {**rows, "planes": as_planes(rows["masks"])}}

    def _items(self, X: Matrix) -> Items:
        return Items.of(X, self._columns, self._numbers)

    def _fit(self, problem: Problem) -> None:
        X = canonical_csr(problem.space.X)
        self._of_sets = problem.space.metric.geometry == OVERLAP
        self._columns, counts = columns_in_use(X)
        # Lists are numbered from the rarest. The last entry serves unseen columns.
        self._numbers = np.append(np.argsort(np.argsort(counts, kind="stable")), -1)
        self._family, self._postings = build_lists(
            X, counts, self._items, self._of_sets, problem
        )

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        # Otherwise a row that shares no item can be a neighbor.
        empty_is_far = not self._of_sets and hasattr(self, "_postings")
        return (radius < 1 - _SLACK) & ((row_norms(X) > 0) | empty_is_far)

    def _screen(
        self, items: Items, read: Array, similarity: Array
    ) -> tuple[ScoreScreen, Array]:
        """For the lists that are ``read``; and each query's size, or else its slack."""
        rows, sizes = self._postings, np.diff(items.X.indptr).astype(np.float64)
        common, units = items.lists >= rows.first_common, items.units()
        unread = ~read & (items.lists >= 0)
        if self._of_sets:
            own, least = sizes, similarity * sizes * (1 - 1e-6)
        else:  # the slack covers the rounding of the values, and of their sum in float32
            own = items.sum(np.abs(units)) / UNIT + 2e-7 * (sizes + 8)
            least = np.zeros(len(sizes))
        slope, base = line_for(similarity, self._of_sets, own)
        if self._of_sets:
            weights, base = np.ones(len(units)), base - items.sum(unread & ~common)
        else:  # by Cauchy and Schwarz
            slope, rest = (
                np.sqrt(items.sum(units**2 * (unread & kind)))
                for kind in (common, ~common)
            )
            weights, base = units / UNIT, base - rest
        masks = items.masks(rows.first_common, len(rows.masks))
        screen = ScoreScreen(
            rows=read_only(rows),
            indptr=items.select(read)[0],
            weights=weights[read].astype(np.float32),
            masks=masks,
            slope=slope,
            base=base,
            least=least,
            scores=np.zeros(64 * rows.planes.shape[1], np.float32),
            wanted=np.empty(len(rows.planes), np.uint32),
            counts=np.empty(64, np.uint8),
        )
        return screen, own

    def _scan_costs(
        self, items: Items, read: Array, tuning: Tuning
    ) -> tuple[Array, Array]:
        """For each query, its slots, and the rough nanoseconds of scanning them."""
        offsets, rows = self._family.offsets, self._postings
        sizes = (offsets[items.lists + 1] - offsets[items.lists]) * read
        # The common items of sets are counted by their bits instead.
        added = sizes * (items.lists < rows.first_common) if self._of_sets else sizes
        slots, every_row = items.sum(sizes), len(rows.factors) * (1 + len(rows.masks))
        return slots, items.sum(added) + np.minimum(
            tuning.inverted_sweep * every_row, tuning.inverted_revisit * slots
        )

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Each item has a *mass*; a neighbor shares a known part of the query's total."""
        items = self._items(lookup.X)
        tuning = lookup.tuning
        similarity = np.maximum(1 - lookup.radius - _SLACK, 0)
        total, left = row_norms(items.X) ** 2, items.lists.copy()
        needed = total * (similarity if self._of_sets else similarity**2)
        budget = (
            needed - tuning.inverted_extra_prefix * total if self._of_sets else needed
        )
        dropped, top = np.zeros((2, len(total)))
        _drop_commonest(
            read_only(items.X.indptr), left, items.values**2, budget, dropped, top
        )
        indptr, set_ids = items.select(left >= 0)
        if not hasattr(self, "_postings"):
            none, slope = np.zeros(len(total)), similarity / (1 + similarity)
            if self._of_sets:
                tests = needed, slope * np.diff(items.X.indptr) - dropped, slope
            else:
                tests = none, (needed - dropped) / top, none
            return make_query_sets(
                self._family,
                indptr,
                set_ids,
                OverlapScreen(self._sizes, *tests),
                tuning.counting_probes_per_slot,
                tuning.probe_batch_size,
            )
        slots, cost = self._scan_costs(items, left >= 0, tuning)
        probes = (
            tuning.inverted_patience * cost / lookup.space.distance_cost(lookup.tuning)
        )
        return make_query_sets(
            self._family, indptr, set_ids, None, 0.0, tuning.inverted_batch_size
        )._replace(
            screen=self._screen(items, left >= 0, similarity)[0],
            probes_per_slot=read_only(probes / np.maximum(slots, 1)),
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        items = self._items(lookup.X)
        known = items.lists >= 0
        screen, own = self._screen(items, known, np.zeros(len(nearest.keys)))
        set_ids = items.select(known)[1]
        collect(nearest, screen, read_only(self._family), set_ids, self._of_sets, own)

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        return UnitCosts(
            probe=space.distance_cost(tuning),
            scan=tuning.inverted_set_slot
            if self._of_sets
            else tuning.inverted_weighted_slot,
        )

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        return tuning.inverted_start(space.values_per_row)
