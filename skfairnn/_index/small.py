"""Small data, which needs no compiler: a table of products, and lots.

The table only screens. The metric's formula decides, to the same bit as when compiled, so
the votes are those of any exact backend.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse

from .._compiled.random import derive_keys, to_unit_interval
from .._metrics.base import Space
from .._metrics.squares import NanSquaredDistanceTable, SquaredDistanceTable
from .._planning.settings import IndexSettings
from .._requests.queries import Queries, widen_radius
from .._requests.request import Request
from .._search.draws import Draws, padded_draws
from .._search.listing import Listing
from .._search.nearest import NO_DUPLICATES, Duplicates
from .._search.priorities import HASHED, hashed_bits, priority_of_row, round_keys
from .._utils.arrays import argsort_by_group
from .._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES
from .._utils.records import fast_replace
from .._utils.typing import Array, Matrix
from ..strategies._base import BaseStrategy
from .part import Part

#: A row's number and a query's share one word with the top of the lot, to sort by.
_ROW_BITS, _QUERY_BITS = 11, 12
#: NumPy measures wide rows slowly, so for more values compiling soon pays.
_MOST_VALUES = 2**17
#: Up to this many fresh draws are picked by place. For more, lots are quicker.
_FEW = 32
#: The nearest rows are first bounded by this many groups of rows for each.
_GROUPS = 12
#: A square may have lost this much to underflow. A longer radius would overflow.
_TINY, _LONGEST = 1e-290, 1e154


def is_small(space: Space, settings: IndexSettings) -> bool:
    """By all the fitted rows, and never by a batch of queries."""
    n_rows = space.n_rows + settings.n_rows_elsewhere
    by_default = (
        settings.backend == "auto"
        and settings.votes_by_priority
        and not settings.prefers_lsh
    )
    fits = n_rows <= 2**_ROW_BITS and n_rows * space.values_per_row <= _MOST_VALUES
    return by_default and fits and space.metric.numpy_formula is not None


def _take(X: Matrix, rows: Array) -> Matrix:
    return X[rows] if sparse.issparse(X) else X.take(rows, axis=0)


def _first(owners: Array, n_queries: int, size: int) -> tuple[Array, Array]:
    """Of entries sorted by query: each one's first ``size``, and their places."""
    counts = np.bincount(owners, minlength=n_queries)
    places = np.arange(len(owners)) - np.repeat(np.cumsum(counts) - counts, counts)
    kept = np.flatnonzero(places < size)
    return kept, owners[kept] * size + places[kept]


def _scattered(n_queries: int, size: int, places: Array, *values: Array) -> Draws:
    draws = padded_draws(n_queries, size)
    for array, column in zip(draws, values, strict=True):
        array.ravel()[places] = column
    return draws


def _lots(queries: Queries, owners: Array, rows: Array, n_bits: int) -> Array:
    """As `uint64` values that fill the top bits."""
    rows = rows + queries.first_row
    if n_bits == HASHED:
        return hashed_bits(queries.keys[owners], rows.astype(np.uint64))
    keys = [each.take(owners) for each in round_keys(queries.keys)]
    return priority_of_row(keys, n_bits, rows).astype(np.uint64) << np.uint64(64 - n_bits)


def _by_lot(
    queries: Queries, owners: Array, rows: Array, n_bits: int
) -> tuple[Array, Array]:
    """The rows in each query's order of lots, and the leading bits of those lots."""
    words = _lots(queries, owners, rows, n_bits) >> np.uint64(_QUERY_BITS + _ROW_BITS)
    words <<= np.uint64(_ROW_BITS)
    words |= owners.astype(np.uint64) << np.uint64(64 - _QUERY_BITS)
    words |= rows.astype(np.uint64)
    # Short runs, already in order among themselves, suit a merge sort.
    words.sort(kind="stable" if len(words) < 32 * len(queries) else None)
    lots = words >> np.uint64(_ROW_BITS) << np.uint64(_QUERY_BITS + _ROW_BITS)
    return words.astype(np.intp) & (2**_ROW_BITS - 1), lots


@dataclass
class SmallPart(Part):
    """Its backends are never fitted. Pairs are two arrays: ``owners`` and ``rows``."""

    searched_for_copies: bool = True
    threaded: ClassVar[bool] = False  # NumPy's small steps would only queue for the GIL
    rebuilt_on_add: ClassVar[bool] = True

    @cached_property
    def _table(self) -> SquaredDistanceTable | NanSquaredDistanceTable:
        return (
            NanSquaredDistanceTable
            if self.space.metric.allows_nan
            else SquaredDistanceTable
        )(self.space)

    def block_size(self, request: Request) -> int:
        most = min(
            2 * CACHE_BLOCK_VALUES // self.space.n_rows,
            self.space.n_rows_holding(MAX_BLOCK_VALUES // 2),
        )
        return min(most, 2**_QUERY_BITS)

    def _measure(self, queries: Queries, owners: Array, rows: Array) -> Array:
        formula = self.space.metric.numpy_formula
        step = self.space.n_rows_holding(CACHE_BLOCK_VALUES // 2)
        assert formula is not None
        out = np.empty(len(rows))
        for start in range(0, len(rows), step):
            some = slice(start, start + step)
            out[some] = formula(
                _take(self.space.X, rows[some]), _take(queries.X, owners[some])
            )
        return out

    def _bounds(self, queries: Queries) -> tuple[Array, Array]:
        """As the table gives them; inf for the rows that a query may not have."""
        squares, table = self._table(queries.X)
        own = np.flatnonzero((queries.skip >= 0) & (queries.skip < table.shape[1]))
        table[own, queries.skip[own]] = np.inf
        if constraints := queries.constraints:
            table[constraints.forbidden_mask(*table.shape)] = np.inf
            if len(floors := constraints.min_radius):
                owners, rows = self._inside(queries, squares, table, floors)
                near = self._measure(queries, owners, rows) < floors[owners]
                table[owners[near], rows[near]] = np.inf
        return squares, table

    @staticmethod
    def _within(table: Array, limits: Array) -> tuple[Array, Array, Array]:
        """The pairs whose entries are finite and not above their query's limit."""
        flat = np.flatnonzero(table <= np.minimum(limits + _TINY, _LONGEST**2)[:, None])
        ends = np.searchsorted(flat, table.shape[1] * np.arange(len(table) + 1))
        owners = np.repeat(np.arange(len(table)), np.diff(ends))
        return flat, owners, flat - owners * table.shape[1]

    def _neighbors(self, queries: Queries) -> tuple[Array, Array]:
        radius = widen_radius(queries.radius, queries.approx_factor)
        return self._inside(queries, *self._bounds(queries), radius)

    def _inside(
        self, queries: Queries, squares: Array, table: Array, radius: Array
    ) -> tuple[Array, Array]:
        """In order of query and row. Only those near the boundary are measured."""
        error = self._table.error
        limits = np.minimum(radius, _LONGEST) ** 2
        flat, owners, rows = self._within(
            table, limits * (1 + error) - (1 - error) * squares
        )
        sure = limits * (1 - error) - (1 + error) * squares - _TINY
        highest = table.take(flat) + (2 * error * self._table.squares).take(rows)
        close = np.flatnonzero(highest > sure.take(owners))
        distances = self._measure(queries, owners[close], rows[close])
        if len(far := close[distances > radius[owners[close]]]):
            owners, rows = np.delete(owners, far), np.delete(rows, far)
        return owners, rows

    def vote(self, request: Request) -> Draws:
        queries, size = request.queries.prepared_for(self.space), request.n_neighbors
        owners, rows = self._neighbors(queries)
        kept, places = _first(owners, len(queries), size)
        rows, lots = _by_lot(queries, owners, rows, request.priority_bits)
        owners, rows, lots = owners[kept], rows[kept], lots[kept]
        distances = self._measure(queries, owners, rows)
        return _scattered(
            len(queries), size, places, rows, distances, to_unit_interval(lots)
        )

    def count(self, request: Request) -> Array:
        """Exact, since the ball is listed anyway."""
        owners = self._neighbors(request.queries.prepared_for(self.space))[0]
        counts = np.bincount(owners, minlength=len(request.queries))
        return np.column_stack([counts, np.full(len(counts), np.inf)])

    def _draw(self, request: Request, strategy: BaseStrategy) -> Draws:
        if not request.replace and request.n_neighbors > _FEW:  # fresh lots, as times
            draws = self.vote(fast_replace(request, priority_bits=HASHED))
            drawn = draws.rows >= 0
            draws.times[drawn] = -np.log1p(-draws.times[drawn])
            return draws
        queries, size = request.queries.prepared_for(self.space), request.n_neighbors
        owners, rows = self._neighbors(queries)
        ends = np.searchsorted(owners, np.arange(len(queries) + 1))
        n_taken = np.zeros(size, np.intp) if request.replace else np.arange(size)
        left = np.diff(ends)[:, None] - n_taken
        drawn, left = left > 0, np.maximum(left, 1)
        uniforms = to_unit_interval(
            derive_keys(queries.stream_keys[:, None], np.arange(2 * size))
        )
        picks = (uniforms[:, :size] * left).astype(np.intp)
        if not request.replace:
            for j in reversed(range(size - 1)):
                later = picks[:, j + 1 :]
                later += later >= picks[:, j, None]  # step over what is taken
        picks = (ends[:-1, None] + picks)[drawn]
        times = np.cumsum(-np.log(uniforms[:, size:]) / left, axis=1)[drawn]
        if request.replace:  # measure each pair once
            distinct, back = np.unique(picks, return_inverse=True)
            distances = self._measure(queries, owners[distinct], rows[distinct])[back]
        else:
            distances = self._measure(queries, owners[picks], rows[picks])
        places = np.flatnonzero(drawn)
        return _scattered(len(queries), size, places, rows[picks], distances, times)

    def list_balls(self, request: Request) -> Iterator[Listing]:
        queries = request.queries.prepared_for(self.space)
        owners, rows = self._neighbors(queries)
        counts = np.bincount(owners, minlength=len(queries))
        distances = self._measure(queries, owners, rows)
        yield Listing(np.arange(len(queries)), counts, rows, distances)

    def nearest(self, request: Request, copies: Duplicates = NO_DUPLICATES) -> Draws:
        queries, size = request.queries.prepared_for(self.space), request.n_neighbors
        squares, table = self._bounds(queries)
        # The minima of groups of rows bound the last place, and are quicker to rank.
        last = min(size, table.shape[1]) - 1
        n_groups = min(_GROUPS * size, table.shape[1])
        whole = table[:, : table.shape[1] // n_groups * n_groups]
        minima = whole.reshape(len(table), -1, n_groups).min(axis=1)
        limits = np.partition(minima, last, axis=1)[:, last]
        # The error of such a row follows its length, which the query's and this bound.
        slack = 16 * self._table.error * (abs(limits) + 2 * squares)
        _, owners, rows = self._within(table, limits + slack)
        rows = _by_lot(queries, owners, rows, HASHED)[0]
        distances = self._measure(queries, owners, rows)
        kept, places = _first(owners, len(queries), size)
        kept = argsort_by_group(owners, distances)[kept]
        owners, rows = owners[kept], rows[kept]
        lots = to_unit_interval(_lots(queries, owners, rows, HASHED))
        return _scattered(len(queries), size, places, rows, distances[kept], lots)
