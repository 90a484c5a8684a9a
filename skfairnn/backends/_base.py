"""The contract of a backend: everything that the rest of the package may ask of one.

A backend does not draw, and it does not decide which rows are neighbors. It only narrows
the search: it gives each query of a block some sets, whose union holds the query's ball,
and a screen. A strategy then probes or scans those sets.

Writing a backend
-----------------
1. Subclass `Backend`. Set ``name``, ``_geometries`` and the other class attributes that
   apply. Parameters follow scikit-learn: ``__init__`` only stores them, and
   ``_check_parameters`` validates them.
2. Implement `Backend._fit`, which builds the index and stores its sets in ``_family``.
   Annotate every other private attribute that it builds.
3. Implement `Backend._select_sets`, which returns the sets and the screen for a block of
   queries. `_search.sets` has the constructors, and `_search.screens` says which methods
   a screen needs.
4. Implement `Backend._unit_costs` and `Backend._query_overhead`, from which costs are
   estimated.
5. Optionally, implement `Backend._can_serve` to decline some queries,
   `Backend._collect_nearest` to serve ``kneighbors``, and `Backend._mark_removed` to skip
   removed rows.
6. Export the class from `skfairnn.backends` and list it in `_names`. If
   ``backend="auto"`` should consider it, add it to the candidates of `_planning.planner`.

`BruteForce` is a short example of an exact backend, and `SignSketch` of one that is not.

Rules
-----
- The sets and the screen may let far rows through, which only costs time. An exact
  backend must never lose a neighbor, so it must widen its tests by their rounding errors.
  Any other backend must keep each neighbor with a probability of at least ``recall_``.
- Masks, strata, labels, exclusions and removed rows are checked wherever a distance is
  computed. A backend may ignore them.
- Queries run on several threads, and the arrays of a loaded model may be read-only memory
  maps. So a query must not write to the arrays of the index.
- The result for a query must not depend on the other queries of its block.
- A backend asks for the geometry of a metric (`_metrics.geometry`), and not for its name.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import clone

from .._metrics.base import Space
from .._metrics.names import METRICS
from .._metrics.row_codes import NO_CODES
from .._search.balls import Balls, make_balls, screening_radius
from .._search.block import new_search
from .._search.listing import count_work
from .._search.nearest import NearestCollector
from .._search.sets import QuerySets, SetFamily, count_elements, element_of_each_row
from .._utils.caching import cached_property
from .._utils.component import Component
from .._utils.limits import MAX_BLOCK_QUERIES
from .._utils.typing import Array, Matrix
from ._costs import TrialResult, UnitCosts, WorkCounts, drawing_cost, extrapolate_linearly
from ._problem import Problem

#: A block has at most this many pairs of a query and a training row. A scan keeps a bit
#: for each pair, which makes 32 MiB in all.
MAX_BLOCK_PAIRS = 2**28


class Lookup(NamedTuple):
    """One block of queries, with all that a backend needs to search for them."""

    space: Space
    #: The queries. They are embedded, unless the backend has ``_reads_raw_rows``.
    X: Matrix
    #: The radius of each query, and the means to compute its exact distance to a row.
    balls: Balls
    #: The number of draws for each query, or None if the whole ball is needed.
    n_draws: int | None = None
    #: Whether one set id may stand for several consecutive cells, as a tree's inner node
    #: stands for its leaves.
    merge_cells: bool = False
    #: The code of each query's stratum, or an empty array. A backend may leave out the
    #: rows of other strata.
    strata: Array = NO_CODES
    #: The latest result of `Backend._mark_removed`, if rows were removed.
    removal_state: Any = None

    @property
    def radius(self) -> Array:
        """The radius of each query in the metric's geometry, widened for rounding."""
        return screening_radius(self.balls, slice(None))


class Backend(Component):
    """An index that gives each query some sets of rows, whose union holds its ball.

    The docstring of this module explains how to write one.
    """

    #: The names of the metrics that the backend supports, or None for all metrics.
    metrics: ClassVar[tuple[str, ...] | None] = None

    #: The geometries that the backend supports, or None for all. A built-in backend sets
    #: this, and `metrics` is derived from it.
    _geometries: ClassVar[tuple[int, ...] | None] = None
    #: Whether the backend never misses a neighbor.
    _is_exact: ClassVar[bool] = False
    #: Whether a query is sure to reach the training rows that are equal to it.
    _finds_equal_rows: ClassVar[bool] = True
    #: Whether the backend implements `_collect_nearest`.
    _finds_nearest: ClassVar[bool] = False
    #: Whether the backend is exact, and `_can_serve` accepts every query.
    _serves_all: ClassVar[bool] = False
    #: Whether the backend has no screen, and gains from using the screen of an exact
    #: backend as a prefilter (see `_search.prefilter`).
    _uses_prefilter: ClassVar[bool] = False

    #: All the sets of rows that a query can select. `_fit` must set it.
    _family: SetFamily
    #: A lower bound on the probability that a neighbor is reachable.
    recall_: float = 1.0

    # Which metrics and rows the backend takes

    def __init_subclass__(cls, **kwargs: Any) -> None:
        """Keep `metrics` and `_geometries` consistent, whichever the subclass sets."""
        super().__init_subclass__(**kwargs)
        geometries = vars(cls).get("_geometries")
        if geometries:
            cls.metrics = tuple(
                metric.name for metric in METRICS if metric.geometry in geometries
            )
        elif "metrics" in vars(cls):
            # A list of metrics replaces the geometries of the parent class.
            cls._geometries = None

    @classmethod
    def _supports(cls, space: Space) -> bool:
        """Return whether the backend can index these rows under their metric."""
        return cls._geometries is None or space.metric.geometry in cls._geometries

    @property
    def _reads_raw_rows(self) -> bool:
        """Whether it takes rows and radii as the metric has them, and not embedded."""
        return False

    # Fitting

    def _fit(self, problem: Problem) -> None:
        """Build the index of the rows in ``problem.space``.

        This must set ``_family``, and also ``recall_`` if the backend is not exact. All
        randomness must come from ``problem.seed``, usually through ``problem.rng()``.
        """
        raise NotImplementedError

    @property
    def _is_built(self) -> bool:
        return hasattr(self, "_family")

    def _built_attributes(self) -> dict[str, Any]:
        """Return the private attributes, which hold the index."""
        attributes = vars(self).copy()  # A query on another thread may be adding one.
        return {name: value for name, value in attributes.items() if name[0] == "_"}

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the index, which only an estimator can save."""
        state = super().__getstate__().copy()
        return {name: value for name, value in state.items() if name[0] != "_"}

    @cached_property
    def _elements(self) -> Array:
        """The element of each training row."""
        return element_of_each_row(self._family)

    # Queries

    def _block_size(self, space: Space, merge_cells: bool) -> int:
        """Return the most queries that one block may have, to bound memory and time.

        `Lookup.merge_cells` shortens a query's list of sets, so an override may allow
        larger blocks with it.
        """
        # The second limit is a rough one, which leaves enough blocks for several threads.
        max_queries_for_memory = MAX_BLOCK_PAIRS // space.n_rows
        return max(1, min(max_queries_for_memory, 2 * MAX_BLOCK_QUERIES))

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        """Return a boolean mask of the queries that can be answered at ``recall_``.

        ``radius`` has the radius of each query in ``X``. The queries that are declined go
        to an exact backend, in the last resort to brute force.
        """
        return np.ones(len(radius), bool)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Return the sets that each query of a block must search, and their screen.

        The sets are taken from ``_family``. This is called only for queries that
        `_can_serve` has accepted.
        """
        raise NotImplementedError

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        """Offer to ``nearest`` every row that may be among the nearest to a query.

        Call `_search.nearest.offer` at most once for each pair of a query and a row. It
        returns True when it has shrunk the query's radius in ``nearest.balls``. Rows
        beyond the current radius need not be offered.
        """
        raise NotImplementedError

    def _mark_removed(self, rows: Array, removal_state: Any) -> Any:
        """Return a state with which queries can skip removed rows, or None if it cannot.

        ``rows`` has the indices of the newly removed rows. ``removal_state`` is the
        result of the previous call, or None, and must not be modified. Later queries
        bring the result back as `Lookup.removal_state`. This only saves time: a removed
        row is never returned in any case.
        """
        return None

    # Costs, in rough nanoseconds on one core (see `_costs`)

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        """Return the cost of `_select_sets` for one query, with ``n_rows`` rows indexed.

        ``n_rows`` is larger than this index if the index was fitted on a sample.
        """
        raise NotImplementedError

    def _unit_costs(self, space: Space) -> UnitCosts:
        """Return the costs of probing a slot, scanning a slot and screening a row."""
        raise NotImplementedError

    def _extrapolate_work(self, work: WorkCounts, n_rows: int) -> WorkCounts:
        """Predict the work on an index of ``n_rows`` rows from the work on this index.

        By default the work grows in proportion to the number of rows.
        """
        return extrapolate_linearly(work, count_elements(self._family), n_rows)

    def _trial_on_sample(self, problem: Problem) -> TrialResult | None:
        """Fit a clone on a sample of the rows, and count the work of the pilot queries.

        The result is extrapolated to all the rows. It is None if the backend does not
        suit the problem, which by default means that it declines a pilot query.
        """
        sample_problem = problem.on_sample()
        trial_backend = clone(self)
        trial_backend._fit(sample_problem)

        queries = problem.pilot.queries
        balls = make_balls(sample_problem.space, queries, problem.radius)
        if not trial_backend._can_serve(queries, balls.radius).all():
            return None
        sets = trial_backend._select_sets(Lookup(sample_problem.space, queries, balls))
        work_on_sample = WorkCounts(*count_work(new_search(sets, balls)))

        space = problem.space
        return TrialResult(
            overhead=trial_backend._query_overhead(space.n_rows, space),
            work=trial_backend._extrapolate_work(work_on_sample, space.n_rows),
            unit_costs=trial_backend._unit_costs(space),
        )

    def _estimate_cost(self, problem: Problem) -> float:
        """Return the estimated mean cost of a query, or inf if the backend is unsuitable.

        The planner calls this on unfitted backends in order to choose one. By default it
        runs `_trial_on_sample` once, and caches the result in ``problem.trials``.
        """
        if self.name not in problem.trials:
            problem.trials[self.name] = self._trial_on_sample(problem)
        trial = problem.trials[self.name]
        if trial is None:
            return np.inf
        return trial.overhead + drawing_cost(problem, trial.work, trial.unit_costs)
