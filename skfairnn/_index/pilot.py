"""A few training rows that stand in for the queries."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._compiled.random import derive
from .._metrics.base import Space
from .._search.balls import balls_around
from .._search.draws import Draws
from .._search.listing import measure_rows
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .queries import Queries

N_QUERIES = 192
#: Under a user's function, more would cost more than the index.
_FEW_QUERIES = 9
#: Balls up to this size are counted exactly, larger ones on the sample.
_COUNTED = 64


def median_radius(nearest: Array) -> float:
    """The median radius that holds a query's nearest rows, or as many as it has."""
    radii = np.max(nearest, axis=1, where=np.isfinite(nearest), initial=-np.inf)
    radii = np.sort(radii[np.isfinite(radii)])
    return float(radii[len(radii) // 2]) if len(radii) else 0.0


@dataclass
class RowPilot:
    """Nothing is computed until it is asked for."""

    space: Space
    #: Finds the nearest rows of some queries.
    find: Callable[[Queries, int], Draws]
    #: The radius, or None for one that holds ``size`` rows.
    given_radius: float | None
    size: int
    seed: int
    workers: Workers

    @cached_property
    def _chosen(self) -> tuple[Array, Array]:
        """The numbers of the queries, and of the rows of the sample."""
        n, sample = self.space.n_rows, np.clip(self.space.rows_within(2**21), 2048, 8192)
        n_queries = _FEW_QUERIES if self.space.metric.calls_python else N_QUERIES
        rng = np.random.default_rng(self.seed)
        rows = rng.choice(n, min(n, n_queries + sample), replace=False)
        return rows[:n_queries], np.sort(rows[n_queries:] if n >= 4 * n_queries else rows)

    def _nearest(self, size: int) -> Array:
        """The distances from each query to its nearest other rows; inf past the last."""
        rows, size = self._chosen[0], min(size, self.space.n_rows)
        queries = Queries.of(self.space.take(rows), np.inf, derive(0, rows), rows)
        step = min(self.space.block_size(queries.X, 0.0), max(1, 2**22 // size), 256)

        def search(block: slice) -> Array:
            return self.find(queries[block], size).distances

        return np.concatenate(self.workers.map(search, len(rows), step, "Measuring"))

    @cached_property
    def _counted(self) -> Array:
        return self._nearest(max(self.size, _COUNTED))

    @cached_property
    def radius(self) -> float:
        if self.given_radius is not None:
            return self.given_radius
        if self.space.metric.formula is None:  # no costs will be estimated
            return median_radius(self._nearest(self.size))
        return median_radius(self._counted[:, : self.size])

    @cached_property
    def raw(self) -> "PilotView":
        return PilotView(self, self.space)

    @cached_property
    def embedded(self) -> "PilotView":
        space = self.space.embedded
        return self.raw if space is self.space else PilotView(self, space)

    @cached_property
    def ball_sizes(self) -> Array:
        counted = np.sum(self._counted <= self.radius, axis=1)
        sampled = np.mean(self.raw.distances <= self.radius, axis=1) * self.space.n_rows
        exact = counted < self._counted.shape[1]
        return np.where(exact, counted, np.maximum(counted, sampled))


@dataclass
class PilotView:
    """The `Pilot` in the metric's own space, or in its embedding."""

    _pilot: RowPilot
    _space: Space

    @cached_property
    def queries(self) -> Matrix:
        return self._space.take(self._pilot._chosen[0])

    @cached_property
    def sample(self) -> Space:
        return self._space.metric.over(self._space.take(self._pilot._chosen[1]))

    @cached_property
    def distances(self) -> Array:
        sample, n_queries = self.sample, self.queries.shape[0]
        rows = np.arange(0, sample.n_rows, sample.n_rows // 1024 + 1)

        def measure(block: slice) -> Array:
            balls = balls_around(sample, sample.convert(self.queries[block]), np.inf)
            return measure_rows(balls, np.tile(rows, (len(balls.radius), 1)))

        step = min(sample.block_size(self.queries, np.inf), 256)
        return np.concatenate(
            self._pilot.workers.map(measure, n_queries, step, "Sampling")
        )

    def ball_sizes(self) -> Array:
        return self._pilot.ball_sizes
