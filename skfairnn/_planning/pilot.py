"""Choose the pilot's rows, and estimate the radius and the sizes of balls from them.

The distances from the pilot's queries to their nearest rows give the automatic radius.
The planner runs those queries against a sample of the other rows, to estimate costs.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._compiled.random import derive_keys, derive_seed
from .._metrics.base import Space
from .._requests.queries import Queries
from .._search.balls import make_balls
from .._search.draws import Draws
from .._search.listing import measure_rows
from .._utils.caching import cached_property
from .._utils.limits import MAX_BLOCK_QUERIES, MAX_BLOCK_VALUES
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .settings import IndexSettings
from .ties import MAX_SWELLING, just_above, just_below, last_finite

#: The pilot has this many queries, if there are enough rows.
N_PILOT_QUERIES = 192
#: It has only this many if the metric is a Python function. More queries would then cost
#: more than building the index.
_N_QUERIES_FOR_PYTHON_METRIC = 9
#: The size of the sample lies between these limits. It is smaller for wider rows.
_MIN_SAMPLE_ROWS = 2048
_MAX_SAMPLE_ROWS = 8192
#: With fewer rows than this for each query, the sample includes the queries themselves.
_MIN_ROWS_PER_QUERY = 4
#: Distances are computed from each query to at most this many rows of the sample.
_MAX_COMPARED_ROWS = 1024
#: Balls with fewer rows than this, or than ``neighborhood_size``, are counted exactly.
#: The others are estimated from the sample.
_MAX_COUNTED_NEIGHBORS = 64
#: An automatic radius exceeds an observed distance by this fraction, so that rounding
#: does not decide whether the rows at that distance are neighbors.
_RADIUS_MARGIN = 1e-5
_PILOT_SEED_LABEL = 0


def _median_radius(nearest_distances: Array) -> float:
    """Return the radius that gives the median query all of these rows that it has."""
    radii = last_finite(nearest_distances)
    radii = np.sort(radii[np.isfinite(radii)])
    return float(radii[len(radii) // 2]) if len(radii) else 0.0


def automatic_radius(nearest_distances: Callable[[int], Array], size: int) -> float:
    """Choose the radius at which the median row has ``size`` neighbors.

    ``nearest_distances(n)`` returns the increasing distances from some random training
    rows to their ``n`` nearest other rows, padded with infinity.
    """
    distances = nearest_distances(size + 1)
    radius = _median_radius(distances[:, :size])
    if np.isfinite(distances[:, size:]).any():
        ends_in_tie = _median_radius(distances) <= just_above(radius)
        has_closer_row = (distances <= just_below(radius)).any()
        if ends_in_tie and has_closer_row:
            wider_radius = _median_radius(nearest_distances(MAX_SWELLING * size))
            if wider_radius <= just_above(radius):
                return float(just_below(radius))
    # A radius can be negative, as under the inner product. It must still grow.
    return radius + _RADIUS_MARGIN * abs(radius)


class _PilotRows(NamedTuple):
    """The indices of the training rows that are the pilot's queries and its sample."""

    queries: Array
    sample: Array


@dataclass
class RowPilot:
    """The random choice of the pilot's rows, and the search for their nearest rows.

    Nothing is computed until it is first needed.
    """

    space: Space
    #: ``find_nearest(queries, n_neighbors)`` returns the nearest training rows.
    find_nearest: Callable[[Queries, int], Draws]
    settings: IndexSettings
    #: Whether `ball_sizes` may be called. If so, one search serves it and `radius`.
    may_count_balls: bool
    workers: Workers

    @cached_property
    def row_indices(self) -> _PilotRows:
        """The random rows that are the queries, and those of the sample."""
        n_rows = self.space.n_rows
        n_sampled = np.clip(
            self.space.n_rows_holding(MAX_BLOCK_VALUES),
            _MIN_SAMPLE_ROWS,
            _MAX_SAMPLE_ROWS,
        )
        if self.space.metric.calls_python:
            n_queries = _N_QUERIES_FOR_PYTHON_METRIC
        else:
            n_queries = N_PILOT_QUERIES

        rng = np.random.default_rng(derive_seed(self.settings.seed, _PILOT_SEED_LABEL))
        chosen = rng.choice(n_rows, min(n_rows, n_queries + n_sampled), replace=False)
        can_leave_out_queries = n_rows >= _MIN_ROWS_PER_QUERY * n_queries
        sample = chosen[n_queries:] if can_leave_out_queries else chosen
        return _PilotRows(queries=chosen[:n_queries], sample=np.sort(sample))

    def _nearest_distances(self, n_neighbors: int) -> Array:
        """Return the distances from each pilot query to its nearest other rows.

        The result has shape (n_queries, min(n_neighbors, n_rows)), and is padded with
        infinity. If the rows have strata, only the query's stratum counts.
        """
        query_rows = self.row_indices.queries
        n_neighbors = min(n_neighbors, self.space.n_rows)
        queries = Queries.create(
            self.space.take(query_rows),
            radius=np.inf,
            keys=derive_keys(0, query_rows),
            skip=query_rows,
        )
        strata = self.space.codes.strata
        if len(strata):
            queries = queries.with_constraints(strata=strata[query_rows])

        def search_block(block: slice) -> Array:
            return self.find_nearest(queries[block], n_neighbors).distances

        # Bound the memory of the queries and of the results. A search for the nearest
        # rows looks at few rows, as under a radius of 0.
        block_size = min(
            self.space.block_size(queries.X, 0.0),
            max(1, 2 * MAX_BLOCK_VALUES // n_neighbors),
            MAX_BLOCK_QUERIES,
        )
        blocks = self.workers.map(search_block, len(queries), block_size)
        return np.concatenate(blocks)

    @cached_property
    def _distances_for_counting(self) -> Array:
        """Each query's nearest distances: enough to count a small ball exactly."""
        n_neighbors = max(self.settings.neighborhood_size + 1, _MAX_COUNTED_NEIGHBORS)
        return self._nearest_distances(n_neighbors)

    @cached_property
    def radius(self) -> float:
        """The radius of the settings if they have one, or else the automatic radius."""
        settings = self.settings
        if settings.radius is not None:
            return settings.radius

        def nearest_distances(n_neighbors: int) -> Array:
            if self.may_count_balls and n_neighbors <= settings.neighborhood_size + 1:
                return self._distances_for_counting[:, :n_neighbors]
            return self._nearest_distances(n_neighbors)

        return automatic_radius(nearest_distances, settings.neighborhood_size)

    def ball_sizes(self, sample_distances: Array) -> Array:
        """Estimate how many training rows lie within the radius of each pilot query.

        Small balls are counted exactly. Large ones are extrapolated from
        ``sample_distances``, of shape (n_queries, n_compared_rows). Those distances must
        be in the metric itself, and not between embedded rows (see `PilotView`).
        """
        nearest_distances = self._distances_for_counting
        n_counted = np.sum(nearest_distances <= self.radius, axis=1)
        # If all of a query's nearest rows are inside, its ball may hold more.
        is_count_complete = n_counted < nearest_distances.shape[1]

        fraction_inside = np.mean(sample_distances <= self.radius, axis=1)
        n_estimated = fraction_inside * self.space.n_rows
        return np.where(is_count_complete, n_counted, np.maximum(n_counted, n_estimated))


@dataclass
class PilotView:
    """The pilot's rows as a backend sees them: either as they are, or embedded.

    This implements the `Pilot` protocol of `backends._problem`.
    """

    _pilot: RowPilot
    #: The training rows: the pilot's space, or the embedding of that space.
    _space: Space

    @cached_property
    def queries(self) -> Matrix:
        return self._space.take(self._pilot.row_indices.queries)

    @cached_property
    def sample(self) -> Space:
        sample_rows = self._space.take(self._pilot.row_indices.sample)
        return self._space.metric.make_space(sample_rows)

    @cached_property
    def compared_rows(self) -> Matrix:
        stride = self.sample.n_rows // _MAX_COMPARED_ROWS + 1
        return self.sample.take(slice(None, None, stride))

    @cached_property
    def distances(self) -> Array:
        compared = self._space.metric.space_from_input(self.compared_rows)
        n_queries = self.queries.shape[0]

        def measure_block(block: slice) -> Array:
            # Balls of infinite radius only serve to compute the distances.
            balls = make_balls(compared, compared.convert(self.queries[block]), np.inf)
            all_rows = np.tile(np.arange(compared.n_rows), (len(balls.radius), 1))
            return measure_rows(balls, all_rows)

        block_size = min(compared.block_size(self.queries, np.inf), MAX_BLOCK_QUERIES)
        blocks = self._pilot.workers.map(measure_block, n_queries, block_size)
        return np.concatenate(blocks)

    def ball_sizes(self) -> Array:
        pilot = self._pilot
        # The radius applies to the metric itself, so embedded distances will not do.
        raw_view = self if self._space is pilot.space else PilotView(pilot, pilot.space)
        return pilot.ball_sizes(raw_view.distances)
