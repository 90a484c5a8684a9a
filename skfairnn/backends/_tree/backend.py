from dataclasses import replace
from functools import cached_property, partial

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
from ..._utils.limits import check_memory
from ..._utils.records import saved_as
from ..._utils.tuning import Tuning, UnitCosts
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import WorkCounts, with_smaller_cells
from .._problem import Problem
from .active_rows import NO_REMOVALS, ActiveRows, everything, mark_removed
from .descent import TreeScreen, at_the_root, descend
from .nearest import collect
from .nodes import UNKNOWN, Leaves, Nodes, Tree
from .order import FAN, LEAF, arrange
from .sides import EVEN, Sides, sides_for

_TERMS = {
    MANHATTAN: ABS_DIFFS,
    BOX: MAX_DIFF,
    SIDED: MAX_DIFF,
    WITH_NAN: SQUARED_DIFFS_SKIP_NAN,
}
#: No trial is made if this many columns leave more than this share of the rows.
_SPLIT_COLUMNS, _UNPRUNED = 12, 0.25
#: Room for the children of a node on each of the most levels.
_STACK = 16 * FAN
#: A block has about this many values on the surfaces of its balls, within these queries.
_BLOCK_WORK, _BLOCK_QUERIES = 2**30, (16, 4096)
#: The rows that tell if a trial is worth it, and the most that an outlier's gap counts.
_GLANCE, _LARGEST_GAP = 256, 1e3


@saved_as(_frame="_frame", _nodes="_nodes", _starts="_starts", _sides="_sides")
class KDTree(Backend):
    """Ranges of rows in a k-d tree. Exact.

    Rows are halved at the median of their widest column, down to leaves of 32. A query
    descends only until enough of what is left lies inside its ball, so the cost of a draw
    follows neither the size of the ball nor, beyond a logarithm, that of the data.
    Outliers and the scales of the columns do not matter. It is the fastest backend on
    rows of up to about ten columns, for ``kneighbors`` and ``radius_neighbors`` too.
    """

    name = "tree"
    _geometries = (EUCLIDEAN, MANHATTAN, BOX, SIDED, WITH_NAN, ANGLE, PRODUCT)
    _is_exact = True
    _finds_nearest = _serves_all = True
    _cached_attributes = (*Backend._cached_attributes, "_views")

    _frame: Frame
    _nodes: Nodes
    #: Stratum ``s`` has the elements from ``_starts[s]`` to ``_starts[s + 1]``.
    _starts: Array
    _sides: Sides = EVEN

    def _points(self, X: Matrix) -> Array:
        """Rows that are in the frame, or need not be, as a dense float64 array."""
        if not isinstance(X, np.ndarray):
            size = 10.0 * X.shape[0] * X.shape[1]
            check_memory(size, "The tree's dense rows", "Use backend='auto'.")
            X = X.toarray()
        points = np.ascontiguousarray(X, np.float64)
        return points * self._sides.stretch if len(self._sides.stretch) else points

    def _fit(self, problem: Problem) -> None:
        frame, X = problem.frame, problem.space.X
        assert frame is not None
        # Only the sphere needs a scale. One center for all would cost far rows digits.
        self._frame = (
            frame if frame.spherical else replace(frame, scale=1.0, max_coordinate=np.inf)
        )
        self._sides = sides_for(problem.space.metric.sides, X)
        strata, n = problem.space.strata, X.shape[0]
        self._starts = offsets_from_sizes(np.bincount(strata) if len(strata) else [n])
        codes = strata.astype(np.min_scalar_type(len(self._starts)))  # quicker to sort
        rows = np.arange(n, dtype=np.int32)
        if len(codes):
            rows[:] = np.argsort(codes, kind="stable")
        read = partial(self._read, X)
        leaves = Leaves(n, read(rows[:1]).shape[1])
        arrange(read, rows, self._starts, problem.workers, leaves.fill, is_memmap(X))
        self._family, self._nodes = family_of_cells(rows, LEAF), leaves.nodes()

    def _read(self, X: Matrix, rows: Array | slice) -> Array:
        if isinstance(rows, slice) or sparse.issparse(X):
            X = X[rows].astype(np.float64)  # a copy
        else:
            X = X.take(rows, axis=0)
        framed = self._frame.spherical or self._frame.columns is not None
        points = self._points(self._frame.transform_rows(X) if framed else X)
        if self._frame.geometry == WITH_NAN:
            np.nan_to_num(points, copy=False, nan=UNKNOWN)
        return points

    def _mark_removed(self, rows: Array, removal_state: ActiveRows | None) -> ActiveRows:
        nodes = self._nodes
        if removal_state is None:
            active_rows = everything(nodes.n_rows, len(nodes.first_tiles))
        else:
            active_rows = ActiveRows(*(array.copy() for array in removal_state))
        mark_removed(
            active_rows, *map(read_only, (nodes.first_tiles, self._elements[rows]))
        )
        return read_only(active_rows)

    @cached_property
    def _views(self) -> tuple[Tree, SetFamily, Array]:
        """What every block's search shares: the tree, its cells, and its whole range."""
        term = _TERMS.get(self._frame.geometry, SQUARED_DIFFS)
        tree = Tree(self._nodes, NO_REMOVALS, term, self._sides.slopes)
        return read_only(tree), read_only(self._family), self._starts[[0, -1]]

    def _ranges(self, lookup: Lookup) -> Array:
        """Where each query's stratum starts and stops; 0 and 0 if it is empty."""
        if not len(lookup.strata):
            return fast_full((lookup.X.shape[0], 2), self._views[2], np.int64)
        ranges = self._starts.take(lookup.strata[:, None] + np.arange(2), mode="clip")
        return np.multiply(ranges, ranges[:, :1] < ranges[:, 1:], dtype=np.int64)

    def _block_size(self, space: Space, runs: bool) -> int:
        if not runs:  # every leaf may be listed for every query
            return super()._block_size(space, runs)
        width = self._nodes.codes.shape[1]
        surface = width * space.n_rows ** (1 - 1 / width)
        return int(np.clip(_BLOCK_WORK / surface, *_BLOCK_QUERIES))

    def _aim(self, lookup: Lookup) -> tuple[TreeScreen, Array | float]:
        """Also what a radius is multiplied by, for each query or for all."""
        points, reach = lookup.X, lookup.radius
        radius_scale: Array | float = 1.0
        if self._frame.spherical or self._frame.columns is not None:
            image = self._frame.transform_queries(points)
            points, reach = image.points, image.scaled_radius(reach)
            radius_scale = image.radius_scale
        tree, family, _ = self._views
        screen = TreeScreen(
            tree
            if lookup.removal_state is None
            else tree._replace(active_rows=lookup.removal_state),
            read_only(self._points(points)),
            reach,
            self._ranges(lookup),
            np.empty(len(reach), np.int64),
            family.members,
            lookup.balls.pairs,
        )
        return screen, radius_scale

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        screen = self._aim(lookup)[0]
        if lookup.merge_cells and lookup.n_draws is None:  # a scan descends by itself
            choice, slots = at_the_root(screen), self._nodes.n_rows
        else:
            n_draws = lookup.n_draws if lookup.merge_cells and lookup.n_draws else 0
            choice, slots = descend(screen, n_draws, lookup.tuning.descent)
        indptr, set_ids, costs, spans = choice
        most = min(slots, self._nodes.n_rows)
        return QuerySets(
            self._views[1],
            indptr,
            set_ids,
            screen,
            costs,
            spans,
            lookup.tuning.tree_batch_size,
            most,
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        screen, radius_scale = self._aim(lookup)
        stack, places = np.empty(_STACK), np.empty(_STACK, np.int64)
        spherical, scales = (
            self._frame.spherical,
            fast_full(len(screen.reach), radius_scale),
        )
        collect(nearest, screen, spherical, scales, np.empty(FAN), stack, places)

    def _trial_on_sample(
        self, problem: Problem
    ) -> tuple[float, WorkCounts, UnitCosts] | None:
        """A trial means compiling, so first see if the columns it would split prune."""
        frame, pilot = problem.frame, problem.pilot
        assert frame is not None
        image, rows = (
            frame.transform_queries(pilot.queries),
            frame.transform_rows(pilot.compared[:_GLANCE]),
        )
        steps = np.nan_to_num(np.abs(np.diff(rows, axis=0)))
        spreads = steps.clip(max=_LARGEST_GAP).mean(axis=0)
        widest = np.argsort(-spreads, kind="stable")[:_SPLIT_COLUMNS]
        gaps = np.nan_to_num(image.points[:, None, widest] - rows[:, widest])
        apart = np.linalg.norm(
            gaps, np.inf if frame.geometry == BOX else frame.norm_order, 2
        )
        if np.mean(apart <= image.scaled_radius(problem.radius)[:, None]) > _UNPRUNED:
            return None
        return super()._trial_on_sample(problem)

    def _extrapolate_work(self, work: WorkCounts, n_rows: int) -> WorkCounts:
        return with_smaller_cells(work, self._nodes.n_rows, n_rows, LEAF)

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        """A probe is measured, and a leaf's codes are read whole."""
        return UnitCosts(
            probe=space.distance_cost(tuning), scan=tuning.tree_scan(space.values_per_row)
        )

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        return tuning.tree_start(space.values_per_row)
