from typing import Any

import numpy as np

from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._search.balls import Balls
from ..._search.listing import fraction_in_ball
from ..._search.nearest import NearestCollector
from ..._search.sets import QuerySets, family_of_cells, select_single_set
from ..._utils.arrays import ceil_div
from ..._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_QUERIES, MAX_ROWS
from ..._utils.records import saved_as
from ..._utils.tuning import CURRENT_TUNING, LinearCost, Tuning, UnitCosts
from ..._utils.typing import Array
from .._base import MAX_BLOCK_PAIRS, Backend, Lookup
from .._problem import Problem
from .dense import marked, scan_rows
from .given import scan_given
from .marks import Marker, Marks
from .sparse import Columns, by_column, scan_columns

#: A row of a scan, by its columns.
_SCAN = LinearCost(0.8, 0.022)
#: The share of a scan's cost that may go to seeing if a ball is crowded, and the
#: neighbors that settle it.
_TRIAL_SHARE, _ENOUGH_HITS = 0.05, 3


@saved_as(
    _frame="_frame",
    _columns="_columns",
    _scan_cost="_scan_cost",
    _distance_cost="_distance_cost",
    _trial_rows="_trial_rows",
    _enough_hits="_enough_hits",
)
class BruteForce(Backend):
    """One set of all the rows. Exact, for any metric.

    If trying a few rows shows that the ball is crowded, random rows are tried until
    enough are neighbors. Otherwise one fast pass over the data marks the candidates.
    """

    name = "brute"
    _is_exact = True
    _finds_nearest = _serves_all = True

    _frame: Frame | None
    _columns: Columns | None  # of sparse rows
    _scan_cost: float
    _distance_cost: float
    _trial_rows: Array
    #: Trials stop at this many neighbors. A saved model that does not say tries them all.
    _enough_hits: int = MAX_ROWS

    def _fit(self, problem: Problem) -> None:
        space, frame, n = problem.space, problem.frame, problem.space.n_rows
        self._frame, self._columns = frame, None
        row_cost = 0.0  # given distances have been paid for
        if frame is not None and frame.columns is not None:
            self._columns = by_column(space, frame.columns)
            row_cost = self._columns.row_cost
        elif frame is not None:
            row_cost = _SCAN(space.values_per_row)
        self._family, self._scan_cost = family_of_cells(np.arange(n), n), n * row_cost
        self._distance_cost = space.distance_cost(CURRENT_TUNING)
        affordable = _TRIAL_SHARE * self._scan_cost / self._distance_cost
        self._trial_rows = problem.rng().integers(n, size=int(min(n, affordable)) + 1)
        self._enough_hits = _ENOUGH_HITS

    def _block_size(self, space: Space, runs: bool) -> int:
        """Narrow queries leave room in the cache for more."""
        cached = max(MAX_BLOCK_QUERIES, space.n_rows_holding(CACHE_BLOCK_VALUES // 4))
        return max(1, min(MAX_BLOCK_PAIRS // space.n_rows, cached))

    def _costs(self, ball_sizes: Array, size: int, tuning: Tuning) -> tuple[Array, Array]:
        """The cost of trying random rows, and that of marking."""
        trials = size * len(self._family.members) / np.maximum(ball_sizes, 1e-9)
        return (
            trials * self._distance_cost,
            self._scan_cost + tuning.brute_mark * ball_sizes,
        )

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        probe = float(self._distance_cost)
        return UnitCosts(probe, scan=tuning.brute_probes_per_slot * probe)

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        return self._scan_cost

    def _crowded(self, balls: Balls, size: int, tuning: Tuning) -> Array:
        share = fraction_in_ball(balls, self._trial_rows, self._enough_hits)
        trying, marking = self._costs(share * len(self._family.members), size, tuning)
        return trying < marking

    def _scan(self, lookup: Lookup, collector: Any, numbers: Array) -> None:
        """Offer the rows that may be in the balls of the queries with these numbers."""
        frame = self._frame
        if self._columns is None and frame is not None and frame.columns is not None:
            # Should two threads build them, both get the same.
            self._columns = by_column(lookup.space, frame.columns)
        if self._columns is not None:
            scan_columns(self._columns, lookup, collector, numbers)
        elif frame is not None:
            scan_rows(frame, lookup, collector, numbers)
        else:
            scan_given(collector, numbers)

    def _release_columns(self) -> None:
        """Give up the copy of sparse rows by column, until a query needs it."""
        self._columns = None

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        balls, size, n_queries = lookup.balls, lookup.n_draws, len(lookup.balls.radius)
        tuning = lookup.tuning
        crowded = (
            np.zeros(n_queries, bool)
            if size is None
            else self._crowded(balls, size, tuning)
        )
        bits = np.zeros((n_queries, ceil_div(len(self._family.members), 64)), np.uint64)
        if not crowded.all():
            self._scan(lookup, Marker(balls, bits), np.flatnonzero(~crowded))
        return select_single_set(
            self._family,
            n_queries,
            Marks(bits, crowded),
            tuning.brute_probes_per_slot,
            tuning.probe_batch_size,
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        self._scan(lookup, nearest, np.arange(len(nearest.keys), dtype=np.int64))

    def _wasted(self, problem: Problem) -> Array:
        """The cost of measuring the far rows that rounding lets a scan mark."""
        frame, pilot = self._frame, problem.pilot
        if frame is None or frame.columns is not None:
            return np.zeros(1)
        share = np.mean(marked(frame, pilot, problem.radius), axis=1)
        far = share * problem.space.n_rows - 2 * problem.ball_sizes
        return np.maximum(far, 0) * self._distance_cost

    def _estimate_cost(self, problem: Problem) -> float:
        """Unlike other backends it is always fitted, so this is the cost of itself."""
        sizes, size = problem.ball_sizes, problem.n_draws
        trying, marking = self._costs(sizes, size, CURRENT_TUNING)
        marking = marking + self._wasted(problem) * np.minimum(size / (sizes + 1), 1)
        noticed = -np.expm1(-sizes * len(self._trial_rows) / problem.space.n_rows)
        drawing = noticed * np.minimum(trying, marking) + (1 - noticed) * marking
        enough = self._enough_hits * problem.space.n_rows / (sizes + 1)
        measured = np.minimum(len(self._trial_rows), enough) + np.minimum(size, sizes + 1)
        return float(np.mean(drawing + measured * self._distance_cost))
