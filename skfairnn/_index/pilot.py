"""A few training rows that stand in for the queries."""

from functools import cached_property

import numpy as np

from .._compiled.random import derive
from .._metrics.base import Space
from .._search.balls import balls_around
from .._search.listing import measure_rows
from .._search.nearest import collected, new_nearest
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from ..backends import BruteForce
from ..backends._base import Lookup

N_QUERIES = 192
#: Balls up to this size are counted exactly, larger ones on the sample.
_COUNTED = 64


def median_radius(nearest: Array) -> float:
    """The median radius that holds a query's nearest rows, or as many as it has."""
    radii = np.max(nearest, axis=1, where=np.isfinite(nearest), initial=-np.inf)
    radii = np.sort(radii[np.isfinite(radii)])
    return float(radii[len(radii) // 2]) if len(radii) else 0.0


class RowPilot:
    """Nothing is computed until it is asked for."""

    def __init__(
        self, space: Space, brute: BruteForce, size: int, seed: int, workers: Workers
    ) -> None:
        """``size`` is the neighborhood size that `radius` aims for."""
        self._space, self._brute, self._size, self._workers = space, brute, size, workers
        n, sample = space.n_rows, np.clip(space.rows_within(2**21), 2048, 8192)
        rows = np.random.default_rng(seed).choice(
            n, min(n, N_QUERIES + sample), replace=False
        )
        self._rows = rows[:N_QUERIES]
        self._others = np.sort(rows[N_QUERIES:] if n >= 4 * N_QUERIES else rows)

    @cached_property
    def queries(self) -> Matrix:
        return self._space.take(self._rows)

    @cached_property
    def sample(self) -> Space:
        return self._space.metric.over(self._space.take(self._others))

    @cached_property
    def distances(self) -> Array:
        sample = self.sample
        rows = np.arange(0, sample.n_rows, sample.n_rows // 1024 + 1)

        def measure(block: slice) -> Array:
            balls = balls_around(sample, sample.convert(self.queries[block]), np.inf)
            return measure_rows(balls, np.tile(rows, (len(balls.radius), 1)))

        blocks = self._workers.map(
            measure, len(self._rows), sample.block_size(self.queries, np.inf), "Sampling"
        )
        return np.concatenate(blocks)

    @cached_property
    def _nearest(self) -> Array:
        """The distances from each query to its nearest other rows; inf past the last."""
        space = self._space
        size = min(max(self._size, _COUNTED), space.n_rows)

        def search(block: slice) -> Array:
            X, rows = space.convert(self.queries[block]), self._rows[block]
            balls = balls_around(space, X, space.radius_holding(X, size + 1), rows)
            nearest = new_nearest(balls, derive(0, rows), size)
            self._brute._collect(Lookup(space, X, nearest.balls), nearest)
            return collected(nearest).distances

        step = min(space.block_size(self.queries, 0.0), max(1, 2**22 // size))
        return np.concatenate(
            self._workers.map(search, len(self._rows), step, "Measuring")
        )

    def radius(self) -> float:
        return median_radius(self._nearest[:, : self._size])

    def ball_sizes(self, radius: float) -> Array:
        counted = np.sum(self._nearest <= radius, axis=1)
        sampled = np.mean(self.distances <= radius, axis=1) * self._space.n_rows
        return np.where(
            counted < self._nearest.shape[1], counted, np.maximum(counted, sampled)
        )
