"""Answer queries on small data with NumPy alone, so that nothing has to be compiled.

One matrix product gives a table of lower bounds on the squared distances from all the
queries to all the rows. The table is only a shortcut: where it leaves any doubt, the
metric's own formula decides. That formula gives the same bits as the compiled one, so the
votes are the same as with any exact backend.

Pairs of a query and a row are stored as two flat arrays of equal length, named
``query_indices`` and ``row_indices``. They are always sorted by query.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from .._compiled.random import derive_keys, to_unit_interval
from .._metrics.squares import NanSquaredDistanceTable, SquaredDistanceTable
from .._planning.planner import make_brute_force
from .._planning.settings import IndexSettings, Plan
from .._requests.queries import Queries, widen_radius
from .._requests.request import Request
from .._search.draws import Draws, padded_draws
from .._search.listing import Listing
from .._search.priorities import (
    HASHED,
    HASHED_INDICES,
    IndexRange,
    RowIndices,
    hashed_bits,
    priority_of_row,
    round_keys,
)
from .._utils.arrays import argsort_by_group, positions_in_groups
from .._utils.caching import cached_property
from .._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES
from .._utils.typing import Array, Matrix
from ..strategies._swaps import Swaps
from .arrivals import Arrivals
from .part import Part

#: To sort pairs, a row index is packed into this many bits. That limits the rows.
_ROW_BITS = 11
#: A query index is packed into this many bits. That limits the queries in a block.
_QUERY_BITS = 12
#: Data with more rows than this is not small.
MAX_SMALL_ROWS = 2**_ROW_BITS
#: NumPy is slow at distances between wide rows, so with more values compiling soon pays.
_MAX_STORED_VALUES = 2**17
#: With fewer pairs than this for each query, a merge sort is the fastest way to sort.
_MAX_PAIRS_PER_QUERY_FOR_MERGE_SORT = 32
#: Up to this many draws without replacement are picked by their positions in the list of
#: neighbors. For more draws, sorting the neighbors by priority is faster.
_MAX_DRAWS_BY_POSITION = 32
#: The search for the nearest rows first splits the rows into this many groups for each
#: neighbor that it must find.
_GROUPS_PER_NEIGHBOR = 12
#: That search widens its limit by this many rounding errors, a generous estimate.
_SLACK_IN_ROUNDING_ERRORS = 16
#: A squared distance may have lost this much to underflow.
_UNDERFLOW_ERROR = 1e-290
#: The square of a longer radius would overflow.
_MAX_RADIUS = 1e154


def is_small(X: Matrix, settings: IndexSettings) -> bool:
    """Return whether these training rows should be indexed by a `SmallPart`.

    The rows of other shards count too. The number of queries never matters.
    """
    has_default_settings = (
        settings.backend == "auto"
        and settings.votes_by_priority
        and not settings.prefers_lsh
    )
    n_rows = X.shape[0] + settings.n_rows_elsewhere
    n_values = n_rows * (X.size / X.shape[0])  # A sparse size counts stored values.
    has_few_rows = n_rows <= MAX_SMALL_ROWS and n_values <= _MAX_STORED_VALUES
    has_numpy_formula = settings.metric.numpy_formula is not None
    return has_default_settings and has_few_rows and has_numpy_formula


def _take_rows(X: Matrix, row_indices: Array) -> Matrix:
    """Return ``X[row_indices]``, by the fastest method for dense or sparse rows."""
    return X[row_indices] if sparse.issparse(X) else X.take(row_indices, axis=0)


def _first_pairs_of_each_query(
    query_indices: Array, n_neighbors: int
) -> tuple[Array, Array]:
    """Return the indices of each query's first pairs, and their places in the result.

    The places are flat positions in an array of shape (n_queries, n_neighbors).
    """
    rank_in_query = positions_in_groups(query_indices)
    selected = np.flatnonzero(rank_in_query < n_neighbors)
    flat_positions = query_indices[selected] * n_neighbors + rank_in_query[selected]
    return selected, flat_positions


def _scatter_into_draws(
    shape: tuple[int, int],
    flat_positions: Array,
    row_indices: Array,
    distances: Array,
    times: Array,
) -> Draws:
    """Return `Draws` with these entries at ``flat_positions``, and padding elsewhere."""
    draws = padded_draws(*shape)
    draws.rows.ravel()[flat_positions] = row_indices
    draws.distances.ravel()[flat_positions] = distances
    draws.times.ravel()[flat_positions] = times
    return draws


def _pair_priorities(
    queries: Queries, query_indices: Array, indices: Array, n_bits: int
) -> Array:
    """Return the priority of each pair, in the top bits of a ``uint64``.

    ``indices`` are the user's indices of the rows. Unless ``n_bits`` is `HASHED`, a
    priority is a position in a random permutation of the numbers with that many bits.
    """
    if n_bits == HASHED:
        return hashed_bits(queries.keys[query_indices], indices.astype(np.uint64))
    # The permutation takes several rounds, and each round has a key for each query.
    pair_keys = [keys.take(query_indices) for keys in round_keys(queries.keys)]
    priorities = priority_of_row(pair_keys, n_bits, indices)
    return priorities.astype(np.uint64) << np.uint64(64 - n_bits)


def _sort_pairs_by_priority(
    queries: Queries,
    query_indices: Array,
    row_indices: Array,
    indices: RowIndices,
    n_bits: int,
) -> tuple[Array, Array]:
    """Sort the pairs of each query by increasing priority.

    Return the sorted rows, and the leading bits of their ``uint64`` priorities.
    ``query_indices`` stays valid.
    """
    # Pack each pair into one word, which sorts much faster than several keys. From the
    # top, the word holds the query index, the leading bits of the priority, and the row.
    n_index_bits = np.uint64(_QUERY_BITS + _ROW_BITS)
    words = _pair_priorities(queries, query_indices, indices.take(row_indices), n_bits)
    words >>= n_index_bits
    words <<= np.uint64(_ROW_BITS)
    words |= query_indices.astype(np.uint64) << np.uint64(64 - _QUERY_BITS)
    words |= row_indices.astype(np.uint64)

    # The queries are already in order, so with few pairs each the words are nearly
    # sorted. That suits a merge sort, which NumPy calls "stable".
    has_short_runs = len(words) < _MAX_PAIRS_PER_QUERY_FOR_MERGE_SORT * len(queries)
    words.sort(kind="stable" if has_short_runs else None)

    # Unpack. The first shift drops the row, and the second drops the query index.
    priorities = (words >> np.uint64(_ROW_BITS)) << n_index_bits
    sorted_rows = words.astype(np.intp) & (2**_ROW_BITS - 1)
    return sorted_rows, priorities


def _pairs_below_limits(table: Array, limits: Array) -> tuple[Array, Array, Array]:
    """Find the entries of ``table[i]`` that are finite and at most ``limits[i]``.

    Return their flat positions, query indices and row indices, sorted by query and then
    by row. The limits are first widened by the error that underflow can cause.
    """
    n_queries, n_rows = table.shape
    # The cap keeps infinite entries out, even under an infinite limit.
    finite_limits = np.minimum(limits + _UNDERFLOW_ERROR, _MAX_RADIUS**2)
    flat_positions = np.flatnonzero(table <= finite_limits[:, None])
    # This splits the positions into queries and rows without a slow integer division.
    query_offsets = np.searchsorted(flat_positions, n_rows * np.arange(n_queries + 1))
    query_indices = np.repeat(np.arange(n_queries), np.diff(query_offsets))
    row_indices = flat_positions - query_indices * n_rows
    return flat_positions, query_indices, row_indices


def _skip_taken_positions(picks: Array) -> None:
    """Convert picks without replacement to positions in the full list, in place.

    ``picks`` has shape (n_queries, n_draws). On entry, ``picks[i, j]`` is a position
    among the neighbors that the first ``j`` draws of query ``i`` have left.
    """
    # Put the taken neighbors back into the list, starting with the last one. Each shifts
    # the later picks at or after its position by one.
    for j in reversed(range(picks.shape[1] - 1)):
        later_picks = picks[:, j + 1 :]
        later_picks += later_picks >= picks[:, j, None]


@dataclass(kw_only=True)
class SmallPart(Part):
    """A part with so few rows that NumPy answers its queries."""

    is_small: ClassVar[bool] = True

    def plan(self) -> Plan:
        """Report brute force, which is what this amounts to."""
        backend = make_brute_force(self.space)
        return Plan(
            self.space.n_rows, backend, 1.0, n_hashes=None, n_tables=None, costs={}
        )

    @cached_property
    def _lower_bound_table(self) -> SquaredDistanceTable | NanSquaredDistanceTable:
        """A callable that gives lower bounds on the squared distances to all the rows.

        Its ``relative_error`` is the largest rounding error, as a fraction of the sum of
        a query's and a row's squared norms.
        """
        if self.space.metric.allows_nan:
            return NanSquaredDistanceTable(self.space)
        return SquaredDistanceTable(self.space)

    def block_size(self, request: Request) -> int:
        # The factors 2 and 1/2 are rough. The last limit lets a query index be packed.
        max_for_table = 2 * CACHE_BLOCK_VALUES // self.space.n_rows
        max_for_queries = self.space.n_rows_holding(MAX_BLOCK_VALUES // 2)
        return min(max_for_table, max_for_queries, 2**_QUERY_BITS)

    def _pair_distances(
        self, queries: Queries, query_indices: Array, row_indices: Array
    ) -> Array:
        """Return the exact distance of each pair, by the metric's NumPy formula."""
        formula = self.space.metric.numpy_formula
        assert formula is not None
        # The formula gets a copy of both rows of each pair, so work in cache-sized steps.
        chunk_size = self.space.n_rows_holding(CACHE_BLOCK_VALUES // 2)
        distances = np.empty(len(row_indices))
        for start in range(0, len(row_indices), chunk_size):
            chunk = slice(start, start + chunk_size)
            distances[chunk] = formula(
                _take_rows(self.space.X, row_indices[chunk]),
                _take_rows(queries.X, query_indices[chunk]),
            )
        return distances

    def _allowed_lower_bounds(self, queries: Queries) -> tuple[Array, Array]:
        """Return lower bounds on the squared distances to the rows that a query may get.

        The bound from query ``i`` to row ``j`` is ``squared_norms[i] + table[i, j]``, up
        to the rounding of the norm. It is infinite if the query may not get that row.
        """
        squared_norms, table = self._lower_bound_table(queries.X)
        n_queries, n_rows = table.shape

        # An index out of range means no row of this part.
        skipping_queries = np.flatnonzero(
            (queries.skipped_row >= 0) & (queries.skipped_row < n_rows)
        )
        table[skipping_queries, queries.skipped_row[skipping_queries]] = np.inf

        constraints = queries.constraints
        if constraints is None:
            return squared_norms, table
        table[constraints.forbidden_mask(n_queries, n_rows)] = np.inf

        min_radius = constraints.min_radius
        if len(min_radius):
            query_indices, row_indices = self._pairs_within_radius(
                queries, squared_norms, table, min_radius
            )
            # A row at exactly the minimum radius is allowed.
            distances = self._pair_distances(queries, query_indices, row_indices)
            is_too_near = distances < min_radius[query_indices]
            table[query_indices[is_too_near], row_indices[is_too_near]] = np.inf
        return squared_norms, table

    def _pairs_within_radius(
        self, queries: Queries, squared_norms: Array, table: Array, radius: Array
    ) -> tuple[Array, Array]:
        """Return the query and row indices of the pairs that are within ``radius``.

        ``squared_norms`` and ``table`` come from `_allowed_lower_bounds`. The pairs are
        sorted by query, then by row. Only those near the boundary need an exact distance.
        """
        error = self._lower_bound_table.relative_error
        squared_radius = np.minimum(radius, _MAX_RADIUS) ** 2

        # Keep the pairs whose lower bound is within the radius. The table lacks the
        # query's squared norm, so that is subtracted from the limit instead.
        maybe_limits = squared_radius * (1 + error) - (1 - error) * squared_norms
        flat_positions, query_indices, row_indices = _pairs_below_limits(
            table, maybe_limits
        )

        # A pair is certain if its upper bound is within the radius too.
        certain_limits = (
            squared_radius * (1 - error) - (1 + error) * squared_norms - _UNDERFLOW_ERROR
        )
        # The table was lowered by one error for the row. Undo that, and add one more.
        row_errors = 2 * error * self._lower_bound_table.row_squares
        upper_bounds = table.take(flat_positions) + row_errors.take(row_indices)
        uncertain = np.flatnonzero(upper_bounds > certain_limits.take(query_indices))

        uncertain_queries = query_indices[uncertain]
        distances = self._pair_distances(
            queries, uncertain_queries, row_indices[uncertain]
        )
        too_far = uncertain[distances > radius[uncertain_queries]]
        if len(too_far):
            query_indices = np.delete(query_indices, too_far)
            row_indices = np.delete(row_indices, too_far)
        return query_indices, row_indices

    def _neighbor_pairs(self, queries: Queries) -> tuple[Array, Array]:
        """Return the query and row indices of all the neighbors of all the queries."""
        radius = widen_radius(queries.radius, queries.approx_factor)
        squared_norms, table = self._allowed_lower_bounds(queries)
        return self._pairs_within_radius(queries, squared_norms, table, radius)

    def vote(self, request: Request, shuffled_indices: IndexRange) -> Draws:
        """List every ball, and keep its rows of the lowest priorities."""
        queries = request.queries.prepared_for(self.space)
        shape = (len(queries), request.n_neighbors)
        query_indices, row_indices = self._neighbor_pairs(queries)
        row_indices, priorities = _sort_pairs_by_priority(
            queries,
            query_indices,
            row_indices,
            self.indices,
            shuffled_indices.n_bits,
        )

        voters, flat_positions = _first_pairs_of_each_query(
            query_indices, request.n_neighbors
        )
        voter_rows = row_indices[voters]
        distances = self._pair_distances(queries, query_indices[voters], voter_rows)
        times = to_unit_interval(priorities[voters])
        return _scatter_into_draws(shape, flat_positions, voter_rows, distances, times)

    def count_exactly(self, request: Request) -> Array:
        queries = request.queries.prepared_for(self.space)
        query_indices, _ = self._neighbor_pairs(queries)
        return np.bincount(query_indices, minlength=len(queries))

    def count_arrivals(self, request: Request) -> Arrivals:
        return Arrivals.from_counts(self.count_exactly(request))

    def draw(self, request: Request, timed: bool, swaps: Swaps | None) -> Draws:
        # Only the default strategy, which is uniform, gets a small part.
        return self.draw_arrivals(request)

    def draw_arrivals(self, request: Request, timed: bool = True) -> Draws:
        if not request.replace and request.n_neighbors > _MAX_DRAWS_BY_POSITION:
            return self._draw_by_priority(request)
        return self._draw_by_position(request)

    def _draw_by_priority(self, request: Request) -> Draws:
        """Draw without replacement by taking the neighbors with the lowest priorities."""
        draws = self.vote(request, HASHED_INDICES)
        # Turn the uniform priorities into exponential arrival times, in the same order.
        is_drawn = draws.rows >= 0
        draws.times[is_drawn] = -np.log1p(-draws.times[is_drawn])
        return draws

    def _draw_by_position(self, request: Request) -> Draws:
        """Draw by picking random positions in the list of each query's neighbors."""
        queries = request.queries.prepared_for(self.space)
        n_draws = request.n_neighbors
        query_indices, row_indices = self._neighbor_pairs(queries)
        query_offsets = np.searchsorted(query_indices, np.arange(len(queries) + 1))

        # Shape (n_queries, n_draws).
        n_taken = np.zeros(n_draws, np.intp) if request.replace else np.arange(n_draws)
        n_choices = np.diff(query_offsets)[:, None] - n_taken
        is_drawn = n_choices > 0
        n_choices = np.maximum(n_choices, 1)  # avoid dividing by 0 for the padding

        # Each draw takes one random number for its position, and one for its time.
        random_bits = derive_keys(queries.stream_keys[:, None], np.arange(2 * n_draws))
        uniforms = to_unit_interval(random_bits)
        picks = (uniforms[:, :n_draws] * n_choices).astype(np.intp)
        if not request.replace:
            _skip_taken_positions(picks)
        drawn_pairs = (query_offsets[:-1, None] + picks)[is_drawn]

        # Each neighbor arrives at rate 1, so the next of n neighbors arrives at rate n.
        waiting_times = -np.log(uniforms[:, n_draws:]) / n_choices
        times = np.cumsum(waiting_times, axis=1)[is_drawn]

        drawn_rows = row_indices[drawn_pairs]
        if request.replace:
            # A pair can be drawn many times. Compute its distance only once.
            distinct_pairs, inverse = np.unique(drawn_pairs, return_inverse=True)
            distances = self._pair_distances(
                queries, query_indices[distinct_pairs], row_indices[distinct_pairs]
            )
            distances = distances[inverse]
        else:
            distances = self._pair_distances(
                queries, query_indices[drawn_pairs], drawn_rows
            )
        flat_positions = np.flatnonzero(is_drawn)
        return _scatter_into_draws(
            is_drawn.shape, flat_positions, drawn_rows, distances, times
        )

    def list_balls(self, request: Request) -> Iterator[Listing]:
        queries = request.queries.prepared_for(self.space)
        query_indices, row_indices = self._neighbor_pairs(queries)
        yield Listing(
            queries=np.arange(len(queries)),
            counts=np.bincount(query_indices, minlength=len(queries)),
            rows=row_indices,
            distances=self._pair_distances(queries, query_indices, row_indices),
        )

    def _nearest_candidates(
        self, queries: Queries, n_neighbors: int
    ) -> tuple[Array, Array]:
        """Return the query and row indices of the pairs that may be among the nearest.

        They include all the rows that tie with a query's ``n_neighbors``-th nearest.
        """
        squared_norms, table = self._allowed_lower_bounds(queries)
        n_queries, n_rows = table.shape

        # Split the rows into groups. With k = n_neighbors, the k-th smallest of the
        # groups' minima is at least the k-th smallest entry of all, and is quicker to
        # find. That also holds if the few rows that are left over are in no group.
        n_groups = min(_GROUPS_PER_NEIGHBOR * n_neighbors, n_rows)
        n_grouped_rows = n_rows // n_groups * n_groups
        groups = table[:, :n_grouped_rows].reshape(n_queries, -1, n_groups)
        kth = min(n_neighbors, n_rows) - 1
        limits = np.partition(groups.min(axis=1), kth, axis=1)[:, kth]

        # Allow for rounding. The error of an entry grows with the norm of its row. A row
        # x at the limit has |q - x|**2 = limit + |q|**2, so by the triangle inequality
        # |x|**2 is at most 2 * (limit + 2 * |q|**2).
        error = self._lower_bound_table.relative_error
        slack = _SLACK_IN_ROUNDING_ERRORS * error * (abs(limits) + 2 * squared_norms)
        _, query_indices, row_indices = _pairs_below_limits(table, limits + slack)
        return query_indices, row_indices

    def nearest(
        self, request: Request, among_landmarks: bool, max_duplicates: int
    ) -> Draws:
        """Measure the candidates exactly, and keep the nearest. Priorities break ties."""
        queries = request.queries.prepared_for(self.space)
        n_neighbors = request.n_neighbors
        shape = (len(queries), n_neighbors)
        query_indices, row_indices = self._nearest_candidates(queries, n_neighbors)

        # Sort by priority first. The stable sort by distance then keeps ties that way.
        row_indices, _ = _sort_pairs_by_priority(
            queries, query_indices, row_indices, self.indices, HASHED
        )
        distances = self._pair_distances(queries, query_indices, row_indices)
        by_distance = argsort_by_group(query_indices, distances)

        # The sort only moved pairs within a query, so ``query_indices`` is still valid.
        first_pairs, flat_positions = _first_pairs_of_each_query(
            query_indices, request.n_neighbors
        )
        nearest_pairs = by_distance[first_pairs]
        nearest_rows = row_indices[nearest_pairs]
        priorities = _pair_priorities(
            queries, query_indices[nearest_pairs], self.indices.take(nearest_rows), HASHED
        )
        times = to_unit_interval(priorities)
        return _scatter_into_draws(
            shape, flat_positions, nearest_rows, distances[nearest_pairs], times
        )
