"""Draw neighbors so that no training row is used more than ``max_uses`` times.

The draws are made in turns, one for each column of the result. In each turn, the
queries are put in a new random order. One after another, each takes a random neighbor
among the rows that are free, which means that they have a use left.

To do that in bulk, each query has an endless stream of offers, which are its neighbors
in random order. It takes the first offer that is free. Only a few offers for each query
are kept in a buffer, so a chunk of the order is served like this:

1. Go through the chunk, and let each query take an offer from its buffer.
2. Undo what was taken after the first query whose buffer ran out.
3. Fetch new offers for the queries that ran out, and replay from the first of them.

A replay can only take rows away from later queries. So an offer that was not free stays
that way, and is never looked at again.

A query that has no free neighbor may fill its place with the nearest free row. Its
offers are then its nearest rows. If many queries fill, `free_rows` serves them instead.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, kernel, read_only
from .._index.index import Index
from .._requests.queries import Queries
from .._requests.request import Request
from .._requests.weights import DistanceWeights
from .._search.constraints import NO_MASK
from .._search.draws import Draws, padded_draws
from .._utils.limits import MAX_ROWS
from .._utils.progress import Advance, progress_bar
from .._utils.records import fast_replace
from .._utils.typing import Array
from .free_rows import FreeRowTree, can_build_tree
from .weighting import draw_weighted

#: A function that returns new offers: either random neighbors, or the nearest rows.
OfferSource = Callable[[Index, Request], Draws]

#: In place of an offer, this says that the query has no further neighbor. It equals the
#: padding of `Draws`.
_NO_MORE_NEIGHBORS = -1
#: In place of an offer, this says that more offers must be fetched.
_BUFFER_EMPTY = -2
_MIN_CHUNK_SIZE = 2**11
_MAX_CHUNK_SIZE = 2**15
#: A chunk that is above the minimum size takes at most this fraction of the uses left.
_MAX_USES_FRACTION_PER_CHUNK = 1 / 8
#: One fetch returns at most about this many offers, over all its queries.
_MAX_OFFERS_PER_FETCH = 2**17
#: If more than this fraction of the refilled queries run out again, the next fetch gets
#: twice as many offers for each query.
_MAX_FRACTION_RUN_OUT = 0.25
#: Building a `FreeRowTree` pays if there are at most this many rows for each query that
#: fills, and at least this many such queries.
_MAX_ROWS_PER_FILLING_QUERY = 1024
_MIN_FILLING_QUERIES = 128


class _OfferBuffers(NamedTuple):
    """The offers that have been fetched for each query."""

    #: The offered rows, of shape (n_queries, buffer_size). A negative entry is
    #: `_NO_MORE_NEIGHBORS` or `_BUFFER_EMPTY`.
    rows: Array
    distances: Array
    #: For each query, the position of the first offer that it has not rejected.
    cursors: Array


class _Turn(NamedTuple):
    """The state of one turn, in which each query gets at most one more row."""

    #: The column of ``out`` that this turn fills.
    column: int
    #: Query ``i`` may not take a row that is in ``out.rows[i, :n_excluded_columns]``.
    n_excluded_columns: int
    #: For each training row, how many more times it may be taken.
    uses_left: Array
    #: The rows that the queries have taken, of shape (n_queries, n_neighbors).
    out: Draws


@inline
def _find_free_offer(turn: _Turn, i: int, offered_rows: Array, position: int) -> int:
    """Return the position of the first offer that query ``i`` may take.

    The search starts at ``position``, and also stops at a negative entry or the end.
    """
    while position < len(offered_rows) and offered_rows[position] >= 0:
        row = offered_rows[position]
        is_free = turn.uses_left[row] > 0
        # Compare with the query's earlier rows only if the row has a use left.
        for column in range(turn.n_excluded_columns if is_free else 0):
            is_free &= turn.out.rows[i, column] != row
        if is_free:
            break
        position += 1
    return position


@inline
def _refill_buffer(
    turn: _Turn, buffers: _OfferBuffers, i: int, fetched: Draws, j: int
) -> None:
    """Overwrite the buffer of query ``i`` with the offers in ``fetched.rows[j]``.

    The leading offers that the query may not take are skipped.
    """
    first_free = _find_free_offer(turn, i, fetched.rows[j], 0)
    for position in range(buffers.rows.shape[1]):
        fetched_position = first_free + position
        if fetched_position < fetched.rows.shape[1]:
            buffers.rows[i, position] = fetched.rows[j, fetched_position]
            buffers.distances[i, position] = fetched.distances[j, fetched_position]
        else:
            buffers.rows[i, position] = _BUFFER_EMPTY
    buffers.cursors[i] = 0


@kernel
def _take_offers(
    turn: _Turn,
    buffers: _OfferBuffers,
    order: Array,
    refilled: Array,
    fetched: Draws,
    waiting: Array,
) -> int:
    """Let each query, in order, take its first free offer.

    Only the rows that are taken before the first query runs out of offers stay taken.

    ``refilled`` holds the increasing positions in ``order`` of the queries that get the
    new offers in ``fetched``. The positions of those that run out are written to
    ``waiting``, which is at least as long as ``order``. Return their number.
    """
    out = turn.out
    buffer_size = buffers.rows.shape[1]
    n_refilled = 0  # so far; it is also the next line of ``fetched`` to use
    n_waiting = 0

    # Go on after a query has run out, to find the others that will need more offers.
    for position, i in enumerate(order):
        if n_refilled < len(refilled) and refilled[n_refilled] == position:
            _refill_buffer(turn, buffers, i, fetched, n_refilled)
            n_refilled += 1
        cursor = _find_free_offer(turn, i, buffers.rows[i], buffers.cursors[i])
        buffers.cursors[i] = cursor
        row = buffers.rows[i, cursor] if cursor < buffer_size else _BUFFER_EMPTY
        if row >= 0:
            turn.uses_left[row] -= 1
            out.rows[i, turn.column] = row
        elif row == _BUFFER_EMPTY:
            waiting[n_waiting] = position
            n_waiting += 1

    # The first waiting query has the right to choose before all the later ones, so give
    # their rows back. The earlier choices are final, and get their distances.
    for position, i in enumerate(order):
        row = out.rows[i, turn.column]
        if row >= 0 and n_waiting and position > waiting[0]:
            turn.uses_left[row] += 1
            out.rows[i, turn.column] = -1
        elif row >= 0:
            out.distances[i, turn.column] = buffers.distances[i, buffers.cursors[i]]
    return n_waiting


def _nearest_offers(index: Index, request: Request) -> Draws:
    """Return each query's nearest rows as offers, without those of weight 0."""
    nearest = index.nearest(request)
    # Weights do not increase with distance, so the rows of weight 0 come last.
    nearest.rows[~request.has_positive_weight(nearest)] = _NO_MORE_NEIGHBORS
    return nearest


def _empty_buffers(n_queries: int, buffer_size: int) -> _OfferBuffers:
    """Return buffers that hold no offers: every cursor is at the end of its buffer."""
    return _OfferBuffers(
        rows=np.empty((n_queries, buffer_size), np.int32),
        distances=np.empty((n_queries, buffer_size)),
        cursors=np.full(n_queries, buffer_size, np.int32),
    )


class _RowAllocator:
    """The record of which rows the queries have taken, and of the uses that are left."""

    def __init__(
        self, index: Index, request: Request, max_uses: int, advance: Advance
    ) -> None:
        """Start with no row taken. ``advance`` moves a progress bar, in queries."""
        self._advance = advance
        # Masked rows are treated as used up. So they are removed from the index once,
        # and need not be tested in every fetch.
        queries = request.queries
        masked_rows = np.empty(0, np.intp)
        if queries.constraints:
            masked_rows = np.flatnonzero(queries.constraints.masked)
            other_constraints = queries.constraints._replace(masked=NO_MASK)
            queries = fast_replace(queries, constraints=other_constraints)

        #: The index from which offers are fetched. Used-up rows get removed from it.
        self.index = index
        self.request = fast_replace(
            request, queries=queries, workers=request.workers.quiet(), replace=False
        )
        self.draws = padded_draws(len(queries), request.n_neighbors)

        # No row can be taken more often than there are draws, and the count is an int32.
        uses_per_row = min(max_uses, self.draws.rows.size, MAX_ROWS)
        self.uses_left = np.full(index.n_rows, uses_per_row, np.int32)
        #: The total over the rows that are not masked.
        self.n_uses_left = uses_per_row * (index.n_rows - len(masked_rows))
        #: Arrays of the rows that are used up, but not yet removed from the index.
        self.rows_to_remove = [masked_rows]
        #: The number of fetches so far. It gives each fetch its own random numbers.
        self.n_fetches = 0
        #: The size that the next chunk should have, before its limits are applied.
        self.chunk_size = _MAX_CHUNK_SIZE
        #: The tree that serves the queries that fill, once there are enough of them.
        self.free_rows: FreeRowTree | None = None

    def _index_of_free_rows(self) -> Index:
        """Remove the rows that are used up from the index, and return the index."""
        if self.rows_to_remove:
            self.index = self.index.with_removed(np.concatenate(self.rows_to_remove))
            self.rows_to_remove = []
        return self.index

    def _queries_with_new_streams(self, query_indices: Array) -> Queries:
        """Return these queries, with random numbers that no earlier fetch has used."""
        self.n_fetches += 1
        return self.request.queries[query_indices].with_new_streams(self.n_fetches)

    def _fetch_offers(
        self, source: OfferSource, query_indices: Array, n_offers: int
    ) -> Draws:
        queries = self._queries_with_new_streams(query_indices)
        request = fast_replace(self.request, queries=queries, n_neighbors=n_offers)
        return source(self._index_of_free_rows(), request)

    def _record_final_choices(self, taken_rows: Array) -> None:
        """Count these rows as taken, and note those that are used up. -1 is ignored."""
        taken_rows = taken_rows[taken_rows >= 0]
        self._advance(len(taken_rows) / self.request.n_neighbors)
        self.n_uses_left -= len(taken_rows)
        used_up = taken_rows[self.uses_left[taken_rows] == 0]
        if len(used_up):
            self.rows_to_remove.append(used_up)

    def _serve_chunk(
        self, source: OfferSource, buffers: _OfferBuffers, order: Array, turn: _Turn
    ) -> bool:
        """Give one row to each query in ``order``, fetching offers as they run out.

        Return whether the chunk was crowded, which means that some fetch needed more
        offers for each query than a buffer holds.
        """
        buffer_size = buffers.rows.shape[1]
        n_offers = buffer_size
        # ``waiting`` and ``refilled`` hold positions in ``order``.
        waiting_scratch = np.empty(len(order), np.int64)
        refilled = waiting_scratch[:0]
        fetched = padded_draws(0, n_offers)

        while True:
            # The choices before the first query that runs out are final.
            n_waiting = _take_offers(
                turn,
                buffers,
                read_only(order),
                read_only(refilled),
                fetched,
                waiting_scratch,
            )
            waiting = waiting_scratch[:n_waiting]
            n_done = waiting[0] if n_waiting else len(order)
            self._record_final_choices(self.draws.rows[order[:n_done], turn.column])
            if n_waiting == 0 or self.n_uses_left == 0:
                return n_offers > buffer_size

            # If the last fetch did not help enough, make the next one longer. With more
            # offers than rows, it must end in `_NO_MORE_NEIGHBORS`.
            if len(refilled):
                n_run_out = np.count_nonzero(np.isin(refilled, waiting, kind="table"))
                if n_done == 0 or n_run_out > _MAX_FRACTION_RUN_OUT * len(refilled):
                    n_offers = min(2 * n_offers, self.index.n_rows + 1)

            # Fetch offers for the waiting queries, and replay from the first of them.
            # Positions in ``order`` shift as the finished queries are dropped.
            order = order[n_done:]
            max_refilled = _MAX_OFFERS_PER_FETCH // n_offers + 1
            refilled = waiting[:max_refilled] - n_done
            fetched = self._fetch_offers(source, order[refilled], n_offers)

    def serve_turn(
        self,
        source: OfferSource,
        buffers: _OfferBuffers,
        order: Array,
        column: int,
        distinct: bool,
    ) -> None:
        """Give each query in ``order`` the first of its offers that is free, if any.

        ``buffers`` holds the offers that ``source`` gave earlier, and is modified. Under
        ``distinct``, a query may not take a row that it took in an earlier turn.
        """
        turn = _Turn(
            column=column,
            n_excluded_columns=column if distinct else 0,
            uses_left=self.uses_left,
            out=self.draws,
        )
        while len(order) and self.n_uses_left:
            max_chunk_size = min(
                _MAX_USES_FRACTION_PER_CHUNK * self.n_uses_left, _MAX_CHUNK_SIZE
            )
            chunk_size = int(max(min(self.chunk_size, max_chunk_size), _MIN_CHUNK_SIZE))
            was_crowded = self._serve_chunk(source, buffers, order[:chunk_size], turn)
            order = order[chunk_size:]
            # A new offer is wasted only if its row is used up within the same chunk. So
            # smaller chunks waste fewer offers, while larger chunks need fewer fetches.
            self.chunk_size = chunk_size // 2 if was_crowded else 2 * chunk_size

    def _should_build_tree(self, n_filling: int) -> bool:
        """Return whether a `FreeRowTree` should serve this many queries that fill."""
        # The tree cannot ask the user's function which distances have the weight 0.
        if isinstance(self.request.weights, DistanceWeights):
            return False
        min_filling = self.index.n_rows // _MAX_ROWS_PER_FILLING_QUERY
        has_many_queries = n_filling >= max(min_filling, _MIN_FILLING_QUERIES)
        return has_many_queries and can_build_tree(self.index)

    def fill_turn(self, buffers: _OfferBuffers, order: Array, column: int) -> None:
        """Give each query in ``order`` its nearest free row, if it may take any."""
        if not self.n_uses_left:
            return
        if self.free_rows is None and self._should_build_tree(len(order)):
            self.free_rows = FreeRowTree(self._index_of_free_rows(), self.uses_left)
        if self.free_rows is None:
            self.serve_turn(_nearest_offers, buffers, order, column, distinct=True)
            return

        # Chunks bound the memory, and let an interrupt through.
        for start in range(0, len(order), _MAX_CHUNK_SIZE):
            chunk = order[start : start + _MAX_CHUNK_SIZE]
            queries = self._queries_with_new_streams(chunk)
            taken = self.free_rows.take_nearest(queries, self.draws.rows[chunk, :column])
            self.draws.rows[chunk, column] = taken.rows
            self.draws.distances[chunk, column] = taken.distances
            self._record_final_choices(taken.rows)


def _draw_offers(index: Index, request: Request) -> Draws:
    if request.weights is None:
        return index.draw_arrivals(request, timed=False)
    return index.draw_from_parts(request, draw_weighted)


def _run_turns(allocator: _RowAllocator, request: Request, fill: bool) -> None:
    """Fill in the allocator's draws, one column after another."""
    n_queries = len(request.queries)
    # The first key also seeds the order of the queries.
    rng = np.random.default_rng(int(request.queries.keys[0]))

    # A buffer holds an offer for each turn that a query would get if all the queries
    # shared the uses equally, and one offer more.
    n_expected_turns = min(request.n_neighbors, allocator.n_uses_left // n_queries + 1)
    buffer_size = n_expected_turns + 1
    random_buffers = _empty_buffers(n_queries, buffer_size)
    nearest_buffers = _empty_buffers(n_queries, buffer_size)

    # A query draws until it has no free neighbor left. Then it may go on by filling.
    drawing_queries = np.arange(n_queries, dtype=np.int64)
    filling_queries = drawing_queries[:0]
    distinct = not request.replace
    for column in range(request.n_neighbors):
        taken_rows = allocator.draws.rows[:, column]  # a view, which the turn fills
        if request.replace:
            # Discard the buffered offers: they would never repeat the row just taken.
            random_buffers.cursors[:] = buffer_size
        order = rng.permutation(drawing_queries)
        allocator.serve_turn(_draw_offers, random_buffers, order, column, distinct)
        got_no_row = taken_rows[drawing_queries] < 0

        if fill:
            filling_queries = np.append(filling_queries, drawing_queries[got_no_row])
            filling_queries = rng.permutation(filling_queries)
            allocator.fill_turn(nearest_buffers, filling_queries, column)
            filling_queries = filling_queries[taken_rows[filling_queries] >= 0]
        drawing_queries = drawing_queries[~got_no_row]


def draw_with_max_uses(
    index: Index, request: Request, max_uses: int, fill: bool
) -> Draws:
    """Draw neighbors for all the queries, using no row more than ``max_uses`` times.

    If ``fill`` is true, then at the end of each turn, the queries that found no free
    neighbor take the nearest free row instead. The ``times`` of the result are not set.
    """
    n_queries = len(request.queries)
    with progress_bar("Matching", n_queries, "query", request.workers.verbose) as advance:
        allocator = _RowAllocator(index, request, max_uses, advance)
        _run_turns(allocator, request, fill)
    return allocator.draws
