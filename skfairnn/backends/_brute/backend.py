"""Brute force as a backend, with a single set that holds all the rows.

A ball is crowded if probing it is cheaper than a scan. A few fixed random rows show which
case applies to a query. They are called trial rows here, but are not those of a vote.
"""

from typing import Any

import numpy as np

from ..._compiled.jit import read_only
from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._search.balls import Balls
from ..._search.listing import fraction_in_ball
from ..._search.nearest import NearestCollector
from ..._search.sets import (
    QuerySets,
    family_of_one_set,
    select_single_set,
)
from ..._utils.arrays import ceil_div
from ..._utils.costs import LinearCost
from ..._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_QUERIES
from ..._utils.typing import Array
from .._base import MAX_BLOCK_PAIRS, Backend, Lookup
from .._costs import UnitCosts
from .._problem import Problem
from .dense import predict_offered_pairs, scan_dense
from .every_row import measure_every_row
from .marks import ROWS_PER_WORD, MarkCollector, MarkScreen
from .precomputed import scan_precomputed
from .sparse import RowsByColumn, scan_sparse, store_by_column

#: By its number of features.
_DENSE_ROW_SCAN_COST = LinearCost(0.8, 0.022)
_MARK_COST = 6.0
#: Probes are nearly free once the ball is marked, but so is listing the marks.
_PROBES_PER_SLOT = 0.02
#: The trial rows may take this fraction of the cost of a scan.
_MAX_TRIAL_COST_FRACTION = 0.05
#: This many neighbors among the trial rows are enough to judge whether a ball is crowded.
_MAX_TRIAL_HITS = 3
#: An empty ball counts as having this size, to avoid a division by zero.
_MIN_BALL_SIZE = 1e-9


class BruteForce(Backend):
    """An exact backend that considers all the rows. It supports every metric.

    A query first tries a few rows. If they show that it has many neighbors, it tries
    random rows until enough of them are neighbors. Otherwise one fast pass over the data
    marks the rows that may be neighbors.
    """

    name = "brute"
    _is_exact = True
    _finds_nearest = True
    _serves_all = True

    #: None for precomputed distances, and metrics that are not compiled or count bits.
    _frame: Frame | None
    #: The copy of sparse rows that a scan reads. It is None for other input, and after
    #: `_release_columns`.
    _columns: RowsByColumn | None
    #: The cost of scanning all the rows for one query.
    _scan_cost: float
    #: The cost of one exact distance to a random row.
    _distance_cost: float
    _trial_rows: Array

    def _fit(self, problem: Problem) -> None:
        """Price a scan, and pick the trial rows that tell if probing would be cheaper."""
        space = problem.space
        frame = problem.frame
        n_rows = space.n_rows
        self._frame = frame
        self._columns = None
        if space.counts_bits:
            scan_cost_per_row = space.distance_cost()
        elif frame is None:
            scan_cost_per_row = 0.0  # The distances are computed before the scan.
        elif frame.columns is None:
            scan_cost_per_row = _DENSE_ROW_SCAN_COST(space.values_per_row)
        else:
            # The rows are sparse, and `frame.columns` has the columns that they use.
            self._columns = store_by_column(space, frame.columns)
            scan_cost_per_row = self._columns.scan_cost_per_row
        self._family = family_of_one_set(np.arange(n_rows))
        self._scan_cost = n_rows * scan_cost_per_row
        self._distance_cost = space.distance_cost()

        # Each trial row costs one exact distance. There is always at least one.
        n_affordable = _MAX_TRIAL_COST_FRACTION * self._scan_cost / self._distance_cost
        n_trial_rows = int(min(n_rows, n_affordable)) + 1
        self._trial_rows = problem.rng().integers(n_rows, size=n_trial_rows)

    def _release_columns(self) -> None:
        """Free the copy of the sparse rows. It is built again if a scan needs it."""
        self._columns = None

    def _block_size(self, space: Space, merge_cells: bool) -> int:
        # Queries with few features may exceed the usual number, as long as they fill
        # only a quarter of the cache. That share is a rough choice.
        n_fitting_in_cache = space.n_rows_holding(CACHE_BLOCK_VALUES // 4)
        max_queries_for_speed = max(MAX_BLOCK_QUERIES, n_fitting_in_cache)
        max_queries_for_memory = MAX_BLOCK_PAIRS // space.n_rows
        return max(1, min(max_queries_for_memory, max_queries_for_speed))

    def _probing_and_scanning_costs(
        self, ball_sizes: Array, n_draws: int
    ) -> tuple[Array, Array]:
        """Return for each ball size the cost of drawing by probes, and by a scan."""
        n_rows = len(self._family.members)
        # A probe finds a neighbor with probability ball_size / n_rows.
        n_probes = n_draws * n_rows / np.maximum(ball_sizes, _MIN_BALL_SIZE)
        probing_cost = n_probes * self._distance_cost
        scanning_cost = self._scan_cost + _MARK_COST * ball_sizes
        return probing_cost, scanning_cost

    def _is_crowded(self, balls: Balls, n_draws: int) -> Array:
        """Return a mask of the crowded balls, as estimated from the trial rows."""
        fractions = fraction_in_ball(balls, self._trial_rows, _MAX_TRIAL_HITS)
        ball_sizes = fractions * len(self._family.members)
        probing_cost, scanning_cost = self._probing_and_scanning_costs(
            ball_sizes, n_draws
        )
        return probing_cost < scanning_cost

    def _scan_all_rows(
        self, lookup: Lookup, collector: Any, query_indices: Array
    ) -> None:
        """Offer to a collector the rows that may be near the queries at these indices."""
        frame = self._frame
        if self._columns is None and frame is not None and frame.columns is not None:
            # The copy of the sparse rows was released. Building it again needs no lock,
            # because two threads would both get the same.
            self._columns = store_by_column(lookup.space, frame.columns)

        if lookup.space.counts_bits:
            measure_every_row(collector, lookup.space.n_rows, read_only(query_indices))
        elif self._columns is not None:
            scan_sparse(self._columns, lookup, collector, query_indices)
        elif frame is not None:
            scan_dense(frame, lookup, collector, query_indices)
        else:
            scan_precomputed(collector, query_indices)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Give each query the set of all rows, and scan unless its ball is crowded."""
        balls = lookup.balls
        n_queries = len(balls.radius)
        if lookup.n_draws is None:
            # A whole ball can only be found by a scan.
            is_crowded = np.zeros(n_queries, bool)
        else:
            is_crowded = self._is_crowded(balls, lookup.n_draws)

        n_words = ceil_div(len(self._family.members), ROWS_PER_WORD)
        marks = np.zeros((n_queries, n_words), np.uint64)
        if not is_crowded.all():
            collector = MarkCollector(balls, marks)
            self._scan_all_rows(lookup, collector, np.flatnonzero(~is_crowded))
        return select_single_set(
            self._family,
            n_queries,
            MarkScreen(marks, is_unscanned=is_crowded),
            _PROBES_PER_SLOT,
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        all_queries = np.arange(len(nearest.keys), dtype=np.int64)
        self._scan_all_rows(lookup, nearest, all_queries)

    def _unit_costs(self, space: Space) -> UnitCosts:
        probe_cost = float(self._distance_cost)
        return UnitCosts(probe=probe_cost, scan=_PROBES_PER_SLOT * probe_cost)

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        """Return the cost of one scan of the fitted rows."""
        return self._scan_cost

    def _false_candidate_costs(self, problem: Problem) -> Array:
        """Return what each pilot query pays for far rows that a scan marks by mistake.

        A dense scan works in float32, and marks the rows that its rounding cannot tell
        from neighbors. Each costs an exact distance. For other input the result is a
        single 0.
        """
        frame = self._frame
        if frame is None or frame.columns is not None:
            return np.zeros(1)
        is_marked = predict_offered_pairs(frame, problem.pilot, problem.radius)
        n_marked = np.mean(is_marked, axis=1) * problem.space.n_rows
        # Both counts are rough, so only the marks beyond twice the ball count as false.
        n_false = np.maximum(n_marked - 2 * problem.ball_sizes, 0)
        return n_false * self._distance_cost

    def _estimate_cost(self, problem: Problem) -> float:
        """Estimate from the fitted costs: brute force is fitted before it is asked."""
        ball_sizes = problem.ball_sizes
        n_draws = problem.n_draws
        n_rows = problem.space.n_rows
        n_trial_rows = len(self._trial_rows)

        probing_cost, scanning_cost = self._probing_and_scanning_costs(
            ball_sizes, n_draws
        )
        # Marked rows are measured only until enough of them are neighbors. Here and
        # below, adding 1 to the size of a ball avoids a division by zero.
        fraction_examined = np.minimum(n_draws / (ball_sizes + 1), 1)
        false_candidate_cost = self._false_candidate_costs(problem) * fraction_examined
        scanning_cost = scanning_cost + false_candidate_cost

        # A query can choose to probe only if one of the trial rows is its neighbor. That
        # has about the probability 1 - exp(-expected number of such rows).
        hit_probability = -np.expm1(-ball_sizes * n_trial_rows / n_rows)
        search_cost = (
            hit_probability * np.minimum(probing_cost, scanning_cost)
            + (1 - hit_probability) * scanning_cost
        )

        # Exact distances are also computed for the trial rows and for the drawn rows.
        n_rows_until_enough_hits = _MAX_TRIAL_HITS * n_rows / (ball_sizes + 1)
        n_tried = np.minimum(n_trial_rows, n_rows_until_enough_hits)
        n_drawn = np.minimum(n_draws, ball_sizes + 1)
        return float(np.mean(search_cost + (n_tried + n_drawn) * self._distance_cost))
