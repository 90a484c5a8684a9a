"""Give queries, one after another, their nearest row that still has a use left.

Under ``max_uses``, many queries can have the same nearest rows, as when all the cases are
older than all the controls. A search for many queries at once then finds rows that the
first few of them use up. Here each query searches a k-d tree after the one before it has
chosen, and the tree drops the rows that are used up.

The tree holds one point for each group of equal rows in one stratum, so that thousands of
ties cost no more than one row.

Ties are broken by a race: each row arrives after an exponential wait, and the first one
that the query may take wins. Only the first arrivals of a group need to be drawn.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, kernel, read_only
from .._compiled.random import random_below, random_uniform
from .._index.batch import Batch
from .._index.compiled import CompiledPart
from .._index.index import Index
from .._index.proxies import build_exact_part, group_equal_rows
from .._metrics.pairs import pair_distance
from .._metrics.row_codes import RowCodes
from .._requests.queries import Queries
from .._search.balls import Balls, make_balls, min_allowed_distance
from .._search.draws import Draws
from .._utils.typing import Array
from ..backends._base import Lookup
from ..backends._tree.active_rows import ActiveRows, mark_element_removed
from ..backends._tree.backend import KDTree
from ..backends._tree.nearest import NearestSearch, offer_nearest_rows


class _Groups(NamedTuple):
    """The groups of equal rows, and which of their rows are still free."""

    #: The row indices, group after group. Their order within a group changes.
    rows: Array
    #: The start of each group in ``rows``.
    starts: Array
    #: How many of each group's first rows may be free. The others are used up.
    sizes: Array
    uses_left: Array
    #: The groups that the tree still visits.
    active_groups: ActiveRows
    #: Where each level of the tree starts, which `mark_element_removed` needs to know.
    first_tiles: Array
    elements: Array


class _FreeRowCollector(NamedTuple):
    """A collector that keeps the nearest free row of the query that is searching."""

    #: The queries' balls. A radius shrinks to the distance of the best row so far.
    balls: Balls
    groups: _Groups
    #: The rows that each query has taken in earlier turns, which it may not take again.
    earlier_rows: Array
    #: The best row so far for each query, and its arrival time. They start as -1 and inf.
    best_rows: Array
    best_times: Array
    #: Shape (1,).
    rng: Array

    def offer(self, i: int, group: int) -> bool:
        """Keep the first arrival of a group if it is the best row so far for query ``i``.

        Return whether the query's radius has shrunk.
        """
        old_radius = self.balls.radius[i]
        distance = pair_distance(self.balls.pairs, i, group)
        if not distance <= old_radius:  # This also rejects a distance of NaN.
            return False
        row, time = _first_allowed_arrival(self, i, group, distance)
        if row < 0 or (distance == old_radius and time >= self.best_times[i]):
            return False
        self.best_rows[i] = row
        self.best_times[i] = time
        self.balls.radius[i] = distance
        return distance < old_radius


@inline
def _may_take(collector: _FreeRowCollector, i: int, row: int, distance: float) -> bool:
    """Return whether query ``i`` may take a free row that lies at this distance."""
    for earlier_row in collector.earlier_rows[i]:
        if earlier_row == row:
            return False
    # The comparison fails for NaN, which marks a row that a constraint forbids.
    return min_allowed_distance(collector.balls, i, row) <= distance


@inline
def _first_allowed_arrival(
    collector: _FreeRowCollector, i: int, group: int, distance: float
) -> tuple[int, float]:
    """Return the first row of a group to arrive that query ``i`` may take, and its time.

    The row is -1 if there is none. Rows that prove to be used up are dropped from the
    group, and an empty group is dropped from the tree.
    """
    groups = collector.groups
    start = groups.starts[group]
    rows = groups.rows[start : start + groups.sizes[group]]
    n_rejected = 0  # These rows have been moved to the front.
    time = 0.0
    while n_rejected < groups.sizes[group]:
        n_waiting = groups.sizes[group] - n_rejected
        time -= math.log(random_uniform(collector.rng)) / n_waiting
        position = n_rejected + random_below(collector.rng, n_waiting)
        row = int(rows[position])
        if groups.uses_left[row] == 0:
            groups.sizes[group] -= 1
            rows[position] = rows[groups.sizes[group]]
        elif _may_take(collector, i, row, distance):
            return row, time
        else:
            rows[position] = rows[n_rejected]
            rows[n_rejected] = row
            n_rejected += 1

    if groups.sizes[group] == 0:
        element = groups.elements[group]
        mark_element_removed(groups.active_groups, groups.first_tiles, element)
    return -1, time


@kernel
def _take_in_order(
    collector: _FreeRowCollector, search: NearestSearch, keys: Array
) -> None:
    """Let each query find its nearest free row, and use it before the next one searches.

    The rows are left in the collector.
    """
    for i in range(len(keys)):
        collector.rng[0] = keys[i]
        offer_nearest_rows(collector, search, i)
        row = collector.best_rows[i]
        if row >= 0:
            collector.groups.uses_left[row] -= 1


def can_build_tree(index: Index) -> bool:
    """Return whether the index is dense and uses a k-d tree, as `FreeRowTree` needs."""
    part = index.parts[0]
    has_tree = isinstance(part, CompiledPart) and isinstance(part.exact_backend, KDTree)
    return has_tree and not index.space.is_sparse


class FreeRowTree:
    """A tree of the free rows of an index, which lasts for one call.

    The index must have an active row. ``uses_left`` is an int32 for each row.
    `take_nearest` lowers it in place, and the caller may lower it between calls.
    """

    def __init__(self, index: Index, uses_left: Array) -> None:
        """Group the equal rows, and build the tree of the groups."""
        self._codes = index.codes()
        row_indices = index.active_rows()
        X = index.rows()[row_indices]
        strata = self._codes.strata
        if len(strata):
            strata = strata[row_indices]
        equal_rows = group_equal_rows(np.column_stack([X, strata]) if len(strata) else X)

        first_rows = equal_rows.rows[equal_rows.offsets[:-1]]
        codes = RowCodes(strata=strata).take(first_rows)
        batch = Batch(X[first_rows], codes)
        original = index.parts[0]
        assert isinstance(original, CompiledPart)
        part = build_exact_part(batch, original, index.settings)
        self._space = part.space
        tree = part.exact_backend
        assert isinstance(tree, KDTree)
        self._tree = tree

        self._groups = _Groups(
            rows=row_indices[equal_rows.rows].astype(np.int32),
            starts=equal_rows.offsets[:-1],
            sizes=np.diff(equal_rows.offsets),
            uses_left=uses_left,
            active_groups=tree._all_rows_active(),
            first_tiles=read_only(tree._nodes.first_tiles),
            elements=tree._elements,
        )

    def take_nearest(self, queries: Queries, earlier_rows: Array) -> Draws:
        """Give each query in turn its nearest free row, or -1 if it may take none.

        ``earlier_rows``, of shape (n_queries, n_earlier_turns), holds rows that a query
        may not take. The arrays of the result have the shape (n_queries,).
        """
        space = self._space
        X = space.convert(queries.X)
        # Distances are computed to groups, but constraints apply to the original rows.
        constraints = queries.constraints
        if constraints is not None:
            constraints = constraints._replace(
                row_strata=self._codes.strata, row_labels=self._codes.labels
            )
        balls = make_balls(space, X, np.inf, queries.skipped_row, constraints)
        collector = _FreeRowCollector(
            balls=balls,
            groups=self._groups,
            earlier_rows=np.ascontiguousarray(earlier_rows),
            best_rows=np.full(len(queries), -1, np.intp),
            best_times=np.full(len(queries), np.inf),
            rng=np.empty(1, np.uint64),
        )
        lookup = Lookup(
            space=space,
            X=space.metric.embed(X),
            balls=balls,
            strata=queries.strata,
            # The tree reads the same arrays that the collector changes.
            removal_state=read_only(self._groups.active_groups),
        )
        search = self._tree._prepare_nearest_search(lookup)
        _take_in_order(collector, search, read_only(queries.keys))
        return Draws(collector.best_rows, balls.radius, collector.best_times)
