"""The k-d tree as a backend.

The tree's points are dense float64, and most rows are used as they are. Only sparse rows,
and rows that are compared by angle or by inner product, go through the frame. It drops
the unused columns of sparse rows, and puts rows on the unit sphere for those two
geometries.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..._compiled.jit import read_only
from ..._compiled.terms import ABS_DIFFS, MAX_DIFF, SQUARED_DIFFS, SQUARED_DIFFS_SKIP_NAN
from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._metrics.geometry import (
    ANGLE,
    BOX,
    EUCLIDEAN,
    MANHATTAN,
    PRODUCT,
    SIDED,
    WITH_NAN,
)
from ..._search.nearest import NearestCollector
from ..._search.sets import QuerySets, SetFamily, family_of_cells
from ..._utils.arrays import fast_full, is_memmap, offsets_from_sizes
from ..._utils.caching import cached_property
from ..._utils.costs import LinearCost
from ..._utils.limits import check_memory
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import TrialResult, UnitCosts, WorkCounts, extrapolate_for_tree
from .._problem import Problem
from .active_rows import NO_REMOVALS, ActiveRows, all_rows_active, mark_removed
from .descent import TreeScreen, select_nodes, select_root
from .layout import LEAF_SIZE
from .nearest import NearestSearch, collect_nearest, new_nearest_search
from .nodes import MISSING_VALUE, Nodes, NodesBuilder, Tree
from .order import sort_into_leaves
from .sides import Sides, fit_sides

#: This says how a geometry combines the differences on the axes. The rest sum squares.
_TERM_BY_GEOMETRY = {
    MANHATTAN: ABS_DIFFS,
    BOX: MAX_DIFF,
    SIDED: MAX_DIFF,
    WITH_NAN: SQUARED_DIFFS_SKIP_NAN,
}
#: Sparse rows are made dense only if this many bytes for each value fit in memory.
_BYTES_PER_DENSE_VALUE = 10.0

#: A rough limit on the work of one block of queries: the number of values (rows times
#: axes) that lie at the surfaces of their balls.
_SURFACE_VALUES_PER_BLOCK = 2**30
_MIN_QUERIES_PER_BLOCK = 16
_MAX_QUERIES_PER_BLOCK = 4096

#: Before a trial, this many rows are used to see whether a tree can prune at all.
_N_PRECHECK_ROWS = 256
#: That check assumes that the tree splits this many of the widest axes.
_N_PRECHECK_AXES = 12
#: When the axes are ranked, a difference counts as at most this, to tame outliers.
_MAX_PRECHECK_DIFF = 1e3
#: No trial is made if those axes leave more than this fraction of the rows.
_MAX_UNPRUNED_FRACTION = 0.25

_PROBE_BATCH_SIZE = 4
#: The costs of scanning one row and of starting a query, by the columns.
_SCAN_COST = LinearCost(0.5, 0.06)
_QUERY_START_COST = LinearCost(300, 20)


class _SharedTreeViews(NamedTuple):
    """The read-only views that all blocks use, of the tree with no rows removed."""

    tree: Tree
    #: The leaves as sets of rows.
    family: SetFamily
    full_range: Array


def _group_by_stratum(strata: Array, n_rows: int) -> tuple[Array, Array]:
    """Return the row indices sorted by stratum, and the offsets of the strata in them.

    If ``strata`` is empty, all the rows form one stratum.
    """
    row_indices = np.arange(n_rows, dtype=np.int32)
    if not len(strata):
        return row_indices, offsets_from_sizes([n_rows])
    stratum_offsets = offsets_from_sizes(np.bincount(strata))
    # A narrow integer type is quicker to sort.
    narrow_strata = strata.astype(np.min_scalar_type(len(stratum_offsets)))
    row_indices[:] = np.argsort(narrow_strata, kind="stable")
    return row_indices, stratum_offsets


def _estimate_unpruned_fraction(problem: Problem) -> float:
    """Estimate the fraction of the rows that a tree could not rule out for a query.

    A tree splits only its few widest axes. So this is the fraction of some sampled rows
    that are within the radius of a pilot query when only those axes are counted.
    """
    frame = problem.frame
    assert frame is not None
    queries = frame.transform_queries(problem.pilot.queries)
    rows = frame.transform_rows(problem.pilot.compared_rows[:_N_PRECHECK_ROWS])

    # Rank the axes by the mean difference between consecutive rows of the sample.
    row_diffs = np.nan_to_num(np.abs(np.diff(rows, axis=0)))
    spreads = row_diffs.clip(max=_MAX_PRECHECK_DIFF).mean(axis=0)
    widest_axes = np.argsort(-spreads, kind="stable")[:_N_PRECHECK_AXES]

    diffs = np.nan_to_num(queries.points[:, None, widest_axes] - rows[:, widest_axes])
    norm_order = np.inf if frame.geometry == BOX else frame.norm_order
    distances = np.linalg.norm(diffs, norm_order, axis=2)
    scaled_radius = queries.scaled_radius(problem.radius)
    return float(np.mean(distances <= scaled_radius[:, None]))


class KDTree(Backend):
    """An exact backend that keeps the rows in a k-d tree.

    The rows are repeatedly split in half at the median of their widest feature, down to
    leaves of 32 rows. A query descends only until enough of the remaining rows lie within
    its radius. So the cost of a draw does not depend on the number of neighbors, and
    grows only with the logarithm of the number of rows. Outliers and the scales of the
    features do not matter.

    This is the fastest backend for up to about ten features, also for ``kneighbors`` and
    ``radius_neighbors``.
    """

    name = "tree"
    _geometries = (EUCLIDEAN, MANHATTAN, BOX, SIDED, WITH_NAN, ANGLE, PRODUCT)
    _is_exact = True
    _finds_nearest = True
    _serves_all = True

    _frame: Frame
    _nodes: Nodes
    #: Stratum ``s`` has the elements ``_stratum_offsets[s]:_stratum_offsets[s + 1]``.
    _stratum_offsets: Array
    _sides: Sides

    def _fit(self, problem: Problem) -> None:
        """Sort each stratum's rows into leaves, and build the nodes above them."""
        space = problem.space
        frame = problem.frame
        assert frame is not None
        # Only points on the sphere are scaled. Other rows keep their units and origin,
        # because one center for all would cost the far rows their precision.
        if not frame.spherical:
            frame = replace(frame, scale=1.0, max_coordinate=np.inf)
        self._frame = frame
        self._sides = fit_sides(space.metric.sides, space.X)
        strata = space.codes.strata
        row_indices, self._stratum_offsets = _group_by_stratum(strata, space.n_rows)

        read_points = partial(self._read_points, space.X)
        n_axes = read_points(row_indices[:1]).shape[1]
        builder = NodesBuilder(space.n_rows, n_axes)
        sort_into_leaves(
            read_points,
            row_indices,
            self._stratum_offsets,
            problem.workers,
            store_chunk=builder.add_leaves,
            low_memory=is_memmap(space.X),
        )
        self._family = family_of_cells(row_indices, LEAF_SIZE)
        self._nodes = builder.build()

    @property
    def _uses_frame(self) -> bool:
        return self._frame.spherical or self._frame.columns is not None

    def _as_points(self, X: Matrix) -> Array:
        """Convert rows to a dense float64 array, and apply the scales of the axes.

        If the tree `_uses_frame`, the rows must be in the frame already.
        """
        if not isinstance(X, np.ndarray):
            n_bytes = _BYTES_PER_DENSE_VALUE * X.shape[0] * X.shape[1]
            check_memory(n_bytes, "The tree's dense rows", "Use backend='auto'.")
            X = X.toarray()
        points = np.ascontiguousarray(X, np.float64)
        axis_scales = self._sides.axis_scales
        return points * axis_scales if len(axis_scales) else points

    def _read_points(self, X: Matrix, row_indices: Array | slice) -> Array:
        """Return the points of some training rows, in a new array that may be permuted.

        Missing values are replaced by `MISSING_VALUE`.
        """
        if isinstance(row_indices, slice) or sparse.issparse(X):
            rows = X[row_indices].astype(np.float64)  # This always makes a copy.
        else:
            rows = X.take(row_indices, axis=0)
        if self._uses_frame:
            rows = self._frame.transform_rows(rows)
        points = self._as_points(rows)
        if self._frame.geometry == WITH_NAN:
            np.nan_to_num(points, copy=False, nan=MISSING_VALUE)
        return points

    def _all_rows_active(self) -> ActiveRows:
        return all_rows_active(self._nodes.n_rows, len(self._nodes.first_tiles))

    def _mark_removed(self, rows: Array, removal_state: ActiveRows | None) -> ActiveRows:
        first_tiles = self._nodes.first_tiles
        if removal_state is None:
            active_rows = self._all_rows_active()
        else:
            active_rows = ActiveRows(*(array.copy() for array in removal_state))
        elements = self._elements[rows]
        mark_removed(active_rows, read_only(first_tiles), read_only(elements))
        return active_rows

    @cached_property
    def _shared_views(self) -> _SharedTreeViews:
        """The views that all queries use, cached to save time on each."""
        tree = Tree(
            nodes=self._nodes,
            active_rows=NO_REMOVALS,
            sum_kind=_TERM_BY_GEOMETRY.get(self._frame.geometry, SQUARED_DIFFS),
            slopes=self._sides.slopes,
        )
        return _SharedTreeViews(
            tree=read_only(tree),
            family=read_only(self._family),
            full_range=self._stratum_offsets[[0, -1]],
        )

    def _element_ranges(self, lookup: Lookup) -> Array:
        """Return the start and stop of the elements in each query's stratum.

        The shape is (n_queries, 2). A stratum with no rows in this tree gets (0, 0).
        """
        if not len(lookup.strata):
            n_queries = lookup.X.shape[0]
            return fast_full((n_queries, 2), self._shared_views.full_range, np.int64)
        stratum_and_next = lookup.strata[:, None] + np.arange(2)
        # Clipping gives an empty range to a stratum that the tree has not seen.
        ranges = self._stratum_offsets.take(stratum_and_next, mode="clip")
        has_rows = ranges[:, :1] < ranges[:, 1:]
        return np.multiply(ranges, has_rows, dtype=np.int64)

    def _block_size(self, space: Space, merge_cells: bool) -> int:
        if not merge_cells:
            # Every query may select every leaf separately, so the general bound applies.
            return super()._block_size(space, merge_cells)
        n_axes = self._nodes.codes.shape[1]
        # A query mostly works on the nodes that the surface of its ball cuts. Of n rows
        # in d dimensions, roughly n**(1 - 1 / d) lie at such a surface.
        values_per_surface = n_axes * space.n_rows ** (1 - 1 / n_axes)
        n_queries = _SURFACE_VALUES_PER_BLOCK / values_per_surface
        return int(np.clip(n_queries, _MIN_QUERIES_PER_BLOCK, _MAX_QUERIES_PER_BLOCK))

    def _prepare_queries(self, lookup: Lookup) -> tuple[TreeScreen, Array | float]:
        """Return the screen of a block, and the scale that converts its radii.

        The scale has a value for each query, or is 1.0 if the frame is not used.
        """
        queries = lookup.X
        scaled_radius = lookup.radius
        radius_scale: Array | float = 1.0
        if self._uses_frame:
            in_frame = self._frame.transform_queries(queries)
            queries = in_frame.points
            scaled_radius = in_frame.scaled_radius(scaled_radius)
            radius_scale = in_frame.radius_scale

        views = self._shared_views
        tree = views.tree
        if lookup.removal_state is not None:
            tree = tree._replace(active_rows=read_only(lookup.removal_state))
        screen = TreeScreen(
            tree=tree,
            queries=read_only(self._as_points(queries)),
            scaled_radius=scaled_radius,
            element_ranges=self._element_ranges(lookup),
            levels=np.empty(len(scaled_radius), np.int64),
            row_indices=views.family.members,
            pairs=lookup.balls.pairs,
        )
        return screen, radius_scale

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Select for each query some nodes of one level that together hold its ball."""
        screen, _ = self._prepare_queries(lookup)
        n_rows = self._nodes.n_rows
        if not lookup.merge_cells:
            # Each set must be a single leaf, which is what 0 draws select.
            selected, max_slots = select_nodes(screen, 0)
        elif lookup.n_draws is None:
            # The whole ball is needed. A scan lists it, and descends by itself.
            selected = select_root(screen)
            max_slots = n_rows
        else:
            selected, max_slots = select_nodes(screen, lookup.n_draws)
        return QuerySets(
            family=self._shared_views.family,
            indptr=selected.indptr,
            set_ids=selected.nodes,
            screen=screen,
            probes_per_slot=selected.probes_per_slot,
            cells_per_id=selected.leaves_per_node,
            probe_batch_size=_PROBE_BATCH_SIZE,
            max_elements=min(max_slots, n_rows),
        )

    def _prepare_nearest_search(self, lookup: Lookup) -> NearestSearch:
        screen, radius_scale = self._prepare_queries(lookup)
        radius_scales = fast_full(len(screen.scaled_radius), radius_scale)
        return new_nearest_search(screen, self._frame.spherical, radius_scales)

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        collect_nearest(nearest, self._prepare_nearest_search(lookup))

    def _trial_on_sample(self, problem: Problem) -> TrialResult | None:
        """Try a tree on a sample, or return None if a quick check shows it cannot prune.

        The check needs only NumPy, whereas a trial has to compile the tree's kernels.
        """
        if _estimate_unpruned_fraction(problem) > _MAX_UNPRUNED_FRACTION:
            return None
        return super()._trial_on_sample(problem)

    def _extrapolate_work(self, work: WorkCounts, n_rows: int) -> WorkCounts:
        return extrapolate_for_tree(work, self._nodes.n_rows, n_rows, LEAF_SIZE)

    def _unit_costs(self, space: Space) -> UnitCosts:
        """Price a probe as an exact distance, and a scanned slot as reading its codes."""
        return UnitCosts(
            probe=space.distance_cost(), scan=_SCAN_COST(space.values_per_row)
        )

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        return _QUERY_START_COST(space.values_per_row)
