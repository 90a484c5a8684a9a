"""What every backend shares."""

from typing import ClassVar

import numpy as np
from sklearn.base import clone

from .._core.component import Component
from .._core.listing import census
from .._core.search import Balls, new_search
from .._core.sets import Family, Sets, count_elements
from .._core.space import Space
from .._core.typing import Array, Matrix
from ._costs import Prices, Work, drawing_cost
from ._problem import Problem


class Backend(Component):
    """An index that gives each query sets whose union holds its ball."""

    #: The metrics it serves; None for all.
    metrics: ClassVar[tuple[str, ...] | None] = None

    #: Whether it can miss nothing.
    _exact: ClassVar[bool] = False
    #: Whether a query is sure to reach the rows that equal it.
    _finds_equal_rows: ClassVar[bool] = True
    _prices: ClassVar[Prices]

    _family: Family
    recall_: float = 1.0

    @classmethod
    def _suits(cls, space: Space) -> bool:
        metric = space.metric
        return cls.metrics is None or (metric.compiled and metric.name in cls.metrics)

    @property
    def _block_size(self) -> int:
        """How many queries to `_locate` at once, at most."""
        return 256

    def _fit(self, problem: Problem) -> None:
        raise NotImplementedError

    def _serves(self, X: Matrix, radius: Array) -> Array:
        """Which queries it can answer at its recall. Brute force takes the others."""
        return np.ones(len(radius), bool)

    def _locate(self, X: Matrix, balls: Balls, size: int | None) -> Sets:
        """The sets of each query, for ``size`` draws or, if None, the whole ball."""
        raise NotImplementedError

    def _overhead(self, n_rows: int, space: Space) -> float:
        """The cost of `_locate` for one query among ``n_rows`` rows."""
        raise NotImplementedError

    def _scale_up(self, work: Work, n_rows: int) -> Work:
        """From the work on this index to that on one of ``n_rows`` rows."""
        return Work(*(count * n_rows / count_elements(self._family) for count in work))

    def _cost(self, problem: Problem) -> float:
        """The mean cost of a query, from the work counted on an index of a sample."""
        trial, small = clone(self), problem.on_sample()
        trial._fit(small)
        X = problem.pilot.queries
        balls = small.space.balls(X, problem.radius)
        if not trial._serves(X, balls.radius).all():
            return np.inf
        counts = census(new_search(trial._locate(X, balls, None), balls))
        work = trial._scale_up(Work(*counts), problem.space.n_rows)
        overhead = trial._overhead(problem.space.n_rows, problem.space)
        return overhead + drawing_cost(problem, work, self._prices)
