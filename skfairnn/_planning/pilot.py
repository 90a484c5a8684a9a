"""A few training rows that stand in for the queries."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._compiled.random import derive_keys, derive_seed
from .._metrics.base import Space
from .._requests.queries import Queries
from .._search.balls import make_balls
from .._search.draws import Draws
from .._search.listing import measure_rows
from .._utils.limits import MAX_BLOCK_QUERIES, MAX_BLOCK_VALUES
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .settings import IndexSettings

N_PILOT_QUERIES = 192
#: Under a user's function, more would cost more than the index.
_FEW_QUERIES = 9
#: Balls up to this size are counted exactly, larger ones on the sample.
_COUNTED = 64
#: A chosen radius lies this far above an observed distance, lest rounding decide ties.
_HAIR = 1e-5
#: The fewest and the most rows in a sample, and how many of them are measured.
_SAMPLE, _COMPARED = (2048, 8192), 1024
#: The share of the rows that should have enough neighbors.
_SERVED = 0.9


def _reached(nearest: Array) -> Array:
    """In order, the radius that holds each query's nearest rows, or as many as it has."""
    radii = np.max(nearest, axis=1, where=np.isfinite(nearest), initial=-np.inf)
    radii = np.sort(radii[np.isfinite(radii)])
    return radii if len(radii) else np.zeros(1)


def automatic_radius(nearest: Array, settings: IndexSettings, n_rows: int) -> float:
    """From the distances of some of ``n_rows`` rows to their nearest others."""
    radii = _reached(nearest[:, : settings.neighborhood_size])
    radius = radii[len(radii) // 2]
    if settings.min_neighbors:
        radii = _reached(nearest[:, : settings.min_neighbors])
        # Two standard errors more, if these are only some of the rows.
        variance = _SERVED * (1 - _SERVED) * max(1 / len(nearest) - 1 / n_rows, 0)
        share = _SERVED + 2 * math.sqrt(variance)
        radius = max(radius, radii[min(math.ceil(share * len(radii)), len(radii)) - 1])
    return float(radius + _HAIR * abs(radius))


@dataclass
class RowPilot:
    """Nothing is computed until it is asked for."""

    space: Space
    #: Finds the nearest rows of some queries.
    find: Callable[[Queries, int], Draws]
    settings: IndexSettings
    #: Whether `ball_sizes` may be asked for, so that one search should serve both.
    counts: bool
    workers: Workers

    @cached_property
    def _chosen(self) -> tuple[Array, Array]:
        """The numbers of the queries, and of the rows of the sample."""
        n = self.space.n_rows
        n_sampled = np.clip(self.space.n_rows_holding(MAX_BLOCK_VALUES), *_SAMPLE)
        n_queries = _FEW_QUERIES if self.space.metric.calls_python else N_PILOT_QUERIES
        rng = np.random.default_rng(derive_seed(self.settings.seed, 0))
        rows = rng.choice(n, min(n, n_queries + n_sampled), replace=False)
        has_rows_to_spare = n >= 4 * n_queries  # else the queries are in the sample too
        return rows[:n_queries], np.sort(rows[n_queries:] if has_rows_to_spare else rows)

    def _nearest(self, size: int) -> Array:
        """The distances from each query to its nearest other rows; inf past the last."""
        rows, size = self._chosen[0], min(size, self.space.n_rows)
        queries = Queries.create(
            self.space.take(rows), np.inf, derive_keys(0, rows), rows
        )
        if len(self.space.strata):
            queries = queries.with_constraints(strata=self.space.strata[rows])
        step = min(
            self.space.block_size(queries.X, 0.0),
            max(1, 2 * MAX_BLOCK_VALUES // size),
            MAX_BLOCK_QUERIES,
        )

        def search(block: slice) -> Array:
            return self.find(queries[block], size).distances

        return np.concatenate(self.workers.map(search, len(rows), step, "Measuring"))

    @cached_property
    def _counted(self) -> Array:
        return self._nearest(max(self.settings.neighborhood_size, _COUNTED))

    @cached_property
    def radius(self) -> float:
        settings = self.settings
        if settings.radius is not None:
            return settings.radius
        nearest = (
            self._counted if self.counts else self._nearest(settings.neighborhood_size)
        )
        return automatic_radius(nearest, settings, self.space.n_rows)

    def ball_sizes(self, distances: Array) -> Array:
        """Given the `Pilot`'s distances in the metric's own space."""
        counted = np.sum(self._counted <= self.radius, axis=1)
        sampled = np.mean(distances <= self.radius, axis=1) * self.space.n_rows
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
        return self._space.metric.make_space(self._space.take(self._pilot._chosen[1]))

    @cached_property
    def compared(self) -> Matrix:
        return self.sample.take(slice(None, None, self.sample.n_rows // _COMPARED + 1))

    @cached_property
    def distances(self) -> Array:
        rows, n_queries = (
            self._space.metric.space_from_input(self.compared),
            self.queries.shape[0],
        )

        def measure(block: slice) -> Array:
            balls = make_balls(rows, rows.convert(self.queries[block]), np.inf)
            return measure_rows(
                balls, np.tile(np.arange(rows.n_rows), (len(balls.radius), 1))
            )

        step = min(rows.block_size(self.queries, np.inf), MAX_BLOCK_QUERIES)
        return np.concatenate(
            self._pilot.workers.map(measure, n_queries, step, "Sampling")
        )

    def ball_sizes(self) -> Array:
        pilot = self._pilot
        raw = self if self._space is pilot.space else PilotView(pilot, pilot.space)
        return pilot.ball_sizes(raw.distances)
