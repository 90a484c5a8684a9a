"""What every backend shares, and all that the index may ask of one."""

import inspect
import typing
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from sklearn.base import clone

from .._metrics.base import NO_STRATA, Space
from .._metrics.names import METRICS
from .._search.balls import Balls, balls_around, screened_radius
from .._search.block import new_search
from .._search.listing import count_work
from .._search.nearest import Nearest
from .._search.sets import Family, Sets, count_elements, elements_of
from .._utils.component import Component
from .._utils.limits import BLOCK_QUERIES
from .._utils.records import from_plain, to_plain
from .._utils.typing import Array, Matrix
from ._costs import Prices, Work, drawing_cost
from ._problem import Problem

#: Of a block's queries and the rows. A scan keeps a bit for each: 32 MiB in all.
MOST_PAIRS = 2**28


class Lookup(NamedTuple):
    """One block of queries, as a backend gets it."""

    space: Space
    #: Embedded, unless the backend reads raw rows.
    X: Matrix
    balls: Balls
    #: How many draws each query wants; None for its whole ball.
    size: int | None = None
    #: Whether a chosen number may stand for a run of cells.
    runs: bool = False
    #: The code of each query's stratum. A backend may leave out the rows of others.
    strata: Array = NO_STRATA
    #: From `Backend._spare`, if rows are removed.
    spared: Any = None

    @property
    def radius(self) -> Array:
        """In the geometry."""
        return screened_radius(self.balls, slice(None))


class Backend(Component):
    """An index that gives each query sets whose union holds its ball.

    The private attributes annotated in the body of a built-in backend are what `_fit`
    builds. They are saved as plain data, under the number `_layout`.
    """

    #: The names of the metrics it serves; None for all.
    metrics: ClassVar[tuple[str, ...] | None] = None

    #: The spaces it can screen. A built-in backend sets this, and `metrics` follows.
    _geometries: ClassVar[tuple[int, ...] | None] = None
    #: Whether it can miss nothing.
    _exact: ClassVar[bool] = False
    #: Whether a query is sure to reach the rows that equal it.
    _finds_equal_rows: ClassVar[bool] = True
    #: Whether it has `_collect`.
    _finds_nearest: ClassVar[bool] = False
    #: Whether it is exact and `_serves` every query.
    _serves_all: ClassVar[bool] = False
    #: Whether it has no screen, and gains by that of an exact backend (see `lending`).
    _borrows: ClassVar[bool] = False
    #: Raise this when what `_fit` builds changes its meaning, and see `_convert`.
    _layout: ClassVar[int] = 1
    _prices: ClassVar[Prices]

    _family: Family
    recall_: float = 1.0

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if spaces := vars(cls).get("_geometries"):
            cls.metrics = tuple(kind.name for kind in METRICS if kind.geometry in spaces)
        elif "metrics" in vars(cls):
            cls._geometries = None

    @classmethod
    def _suits(cls, space: Space) -> bool:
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
        return max(1, min(MOST_PAIRS // space.n_rows, 2 * BLOCK_QUERIES))

    def _fit(self, problem: Problem) -> None:
        raise NotImplementedError

    def _serves(self, X: Matrix, radius: Array) -> Array:
        """Which queries it can answer at its recall. Brute force takes the others."""
        return np.ones(len(radius), bool)

    def _locate(self, lookup: Lookup) -> Sets:
        """The sets of each query."""
        raise NotImplementedError

    def _collect(self, lookup: Lookup, nearest: Nearest) -> None:
        """Offer every row that may be among the nearest."""
        raise NotImplementedError

    def _spare(self, rows: Array, spared: Any) -> Any:
        """What lets it skip these rows too, as `Lookup.spared`; None if it cannot."""
        return None

    def _overhead(self, n_rows: int, space: Space) -> float:
        """The cost of `_locate` for one query among ``n_rows`` rows."""
        raise NotImplementedError

    def _priced(self, space: Space) -> Prices:
        return self._prices

    def _scale_up(self, work: Work, n_rows: int) -> Work:
        """From the work on this index to that on one of ``n_rows`` rows."""
        return Work(*(count * n_rows / count_elements(self._family) for count in work))

    def _try(self, problem: Problem) -> tuple[float, Work, Prices] | None:
        """A query's overhead, work and prices, by an index of a sample; None if unfit."""
        trial, small = clone(self), problem.on_sample()
        trial._fit(small)
        X, space = problem.pilot.queries, problem.space
        balls = balls_around(small.space, X, problem.radius)
        if not trial._serves(X, balls.radius).all():
            return None
        sets = trial._locate(Lookup(small.space, X, balls))
        work = trial._scale_up(Work(*count_work(new_search(sets, balls))), space.n_rows)
        return trial._overhead(space.n_rows, space), work, trial._priced(space)

    def _cost(self, problem: Problem) -> float:
        """The mean cost of a query."""
        if self.name not in problem.trials:
            problem.trials[self.name] = self._try(problem)
        if problem.trials[self.name] is None:
            return np.inf
        overhead, work, prices = problem.trials[self.name]
        return overhead + drawing_cost(problem, work, prices)

    @property
    def _is_built(self) -> bool:
        """False also after loading a layout that could not be converted."""
        return hasattr(self, "_family")

    @classmethod
    def _convert(cls, layout: int, arrays: dict[str, Any]) -> dict[str, Any]:
        """Bring arrays of an older layout to the present one, or drop them for a refit.

        Arrays that a saved predictor's votes depend on must be converted.
        """
        return {}

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        for name in "_elements", "_views":  # made on first use
            state.pop(name, None)
        built = [name for name in _built_types(type(self)) if name in state]
        arrays = {name: to_plain(state.pop(name)) for name in built}
        return {**state, "_built": {"layout": self._layout, "arrays": arrays}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        built = state.pop("_built", {"layout": self._layout, "arrays": {}})
        layout, arrays = built["layout"], built["arrays"]
        if arrays and layout > self._layout:
            raise ValueError(
                f"This {type(self).__name__} was saved in layout {layout}, and this "
                f"release reads up to {self._layout}. Upgrade skfairnn to open it."
            )
        arrays = self._convert(layout, arrays) if layout < self._layout else arrays
        kinds = _built_types(type(self))
        state.update({name: from_plain(kinds[name], arrays[name]) for name in arrays})
        super().__setstate__(state)


def _built_types(kind: type) -> dict[str, Any]:
    return {
        name: hint
        for base in kind.__mro__
        if base.__module__.startswith(__package__)
        for name, hint in inspect.get_annotations(base).items()
        if name.startswith("_") and typing.get_origin(hint) is not ClassVar
    }
