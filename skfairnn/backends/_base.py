"""What every backend shares, and all that the index may ask of one."""

from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import clone

from .._metrics.base import NO_STRATA, Space
from .._metrics.names import METRICS
from .._search.balls import Balls, make_balls, screening_radius
from .._search.block import new_search
from .._search.listing import count_work
from .._search.nearest import NearestCollector
from .._search.sets import QuerySets, SetFamily, count_elements, elements_of
from .._utils.component import Component
from .._utils.limits import MAX_BLOCK_QUERIES
from .._utils.records import SAVED_KEYS, attributes_from_plain, saved_as, to_plain
from .._utils.tuning import CURRENT_TUNING, Tuning, UnitCosts
from .._utils.typing import Array, Matrix
from ._costs import WorkCounts, drawing_cost
from ._problem import Problem

#: Of a block's queries and the rows. A scan keeps a bit for each: 32 MiB in all.
MAX_BLOCK_PAIRS = 2**28


class Lookup(NamedTuple):
    """One block of queries, as a backend gets it."""

    space: Space
    #: Embedded, unless the backend reads raw rows.
    X: Matrix
    balls: Balls
    #: How many draws each query wants; None for its whole ball.
    n_draws: int | None = None
    #: Whether a chosen number may stand for a run of cells.
    merge_cells: bool = False
    #: The code of each query's stratum. A backend may leave out the rows of others.
    strata: Array = NO_STRATA
    #: From `Backend._spare`, if rows are removed.
    removal_state: Any = None
    tuning: Tuning = CURRENT_TUNING

    @property
    def radius(self) -> Array:
        """In the geometry."""
        return screening_radius(self.balls, slice(None))


@saved_as(_family="_family")
class Backend(Component):
    """An index that gives each query sets whose union holds its ball.

    A built-in backend declares with `saved_as` the private attributes that `_fit` builds.
    They are saved as plain data, under the number `_layout`.
    """

    #: The names of the metrics it serves; None for all.
    metrics: ClassVar[tuple[str, ...] | None] = None

    #: The spaces it can screen. A built-in backend sets this, and `metrics` follows.
    _geometries: ClassVar[tuple[int, ...] | None] = None
    #: Whether it can miss nothing.
    _is_exact: ClassVar[bool] = False
    #: Whether a query is sure to reach the rows that equal it.
    _finds_equal_rows: ClassVar[bool] = True
    #: Whether it has `_collect`.
    _finds_nearest: ClassVar[bool] = False
    #: Whether it is exact and `_serves` every query.
    _serves_all: ClassVar[bool] = False
    #: Whether it has no screen, and gains by that of an exact backend (see `lending`).
    _uses_prefilter: ClassVar[bool] = False
    #: Raise this when what `_fit` builds changes its meaning, and see `_convert`.
    _layout: ClassVar[int] = 1
    #: The attributes that are computed on first use, and never saved.
    _cached_attributes: ClassVar[tuple[str, ...]] = ("_elements",)

    _family: SetFamily
    recall_: float = 1.0

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if spaces := vars(cls).get("_geometries"):
            cls.metrics = tuple(kind.name for kind in METRICS if kind.geometry in spaces)
        elif "metrics" in vars(cls):
            cls._geometries = None

    @classmethod
    def _supports(cls, space: Space) -> bool:
        return cls._geometries is None or space.metric.geometry in cls._geometries

    @property
    def _reads_raw_rows(self) -> bool:
        """Whether it works in the metric itself, and not in its geometry."""
        return False

    @cached_property
    def _elements(self) -> Array:
        """The element of each row. Made for the first vote, and never saved."""
        return elements_of(self._family)

    def _block_size(self, space: Space, runs: bool) -> int:
        """How many queries to take at once, at most, to bound memory and time."""
        return max(1, min(MAX_BLOCK_PAIRS // space.n_rows, 2 * MAX_BLOCK_QUERIES))

    def _fit(self, problem: Problem) -> None:
        raise NotImplementedError

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        """Which queries it can answer at its recall. Brute force takes the others."""
        return np.ones(len(radius), bool)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """The sets of each query."""
        raise NotImplementedError

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        """Offer every row that may be among the nearest."""
        raise NotImplementedError

    def _mark_removed(self, rows: Array, removal_state: Any) -> Any:
        """What lets it skip these rows too, as `Lookup.spared`; None if it cannot."""
        return None

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        """The cost of `_locate` for one query among ``n_rows`` rows."""
        raise NotImplementedError

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        raise NotImplementedError

    def _extrapolate_work(self, work: WorkCounts, n_rows: int) -> WorkCounts:
        """From the work on this index to that on one of ``n_rows`` rows."""
        return WorkCounts(
            *(count * n_rows / count_elements(self._family) for count in work)
        )

    def _trial_on_sample(
        self, problem: Problem
    ) -> tuple[float, WorkCounts, UnitCosts] | None:
        """A query's overhead, work and prices, by an index of a sample; None if unfit."""
        trial, small = clone(self), problem.on_sample()
        trial._fit(small)
        X, space = problem.pilot.queries, problem.space
        balls = make_balls(small.space, X, problem.radius)
        if not trial._can_serve(X, balls.radius).all():
            return None
        sets = trial._select_sets(Lookup(small.space, X, balls))
        work = trial._extrapolate_work(
            WorkCounts(*count_work(new_search(sets, balls))), space.n_rows
        )
        return (
            trial._query_overhead(space.n_rows, space, CURRENT_TUNING),
            work,
            trial._unit_costs(space, CURRENT_TUNING),
        )

    def _estimate_cost(self, problem: Problem) -> float:
        """The mean cost of a query."""
        if self.name not in problem.trials:
            problem.trials[self.name] = self._trial_on_sample(problem)
        if problem.trials[self.name] is None:
            return np.inf
        overhead, work, prices = problem.trials[self.name]
        return overhead + drawing_cost(problem, work, prices)

    @property
    def _is_built(self) -> bool:
        """False also after loading a layout that could not be converted."""
        return hasattr(self, "_family")

    @classmethod
    def _upgrade_layout(cls, layout: int, arrays: dict[str, Any]) -> dict[str, Any]:
        """Bring arrays of an older layout to the present one, or drop them for a refit.

        Arrays that a saved predictor's votes depend on must be converted.
        """
        return {}

    def __getstate__(self) -> dict[str, Any]:
        """Return the parameters and public attributes, and the index as plain data."""
        state = dict(super().__getstate__())
        for name in self._cached_attributes:
            state.pop(name, None)
        arrays = {
            key: to_plain(state.pop(name))
            for base in type(self).__mro__
            for name, key in SAVED_KEYS.get(base, {}).items()
            if name in state
        }
        return {**state, "_built": {"layout": self._layout, "arrays": arrays}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Restore what `__getstate__` returned, in this or an earlier release."""
        state = dict(state)
        built = state.pop("_built", {"layout": self._layout, "arrays": {}})
        layout = built["layout"]
        arrays = built["arrays"]
        if arrays and layout > self._layout:
            raise ValueError(
                f"This {type(self).__name__} was saved in layout {layout}, and this "
                f"release reads up to {self._layout}. Upgrade skfairnn to open it."
            )
        if layout < self._layout:
            arrays = self._upgrade_layout(layout, arrays)
        for base in type(self).__mro__:
            if base in SAVED_KEYS:
                state.update(attributes_from_plain(base, arrays))
        super().__setstate__(state)
