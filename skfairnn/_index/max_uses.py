"""Draws that use no row more than a given number of times.

In each turn the queries, in a new random order, draw from the rows that are free at that
moment. Each has an endless stream of *offers*, its neighbors in random order, and takes
the first that is free. Only a few offers are at hand, so a chunk of the order is played
through, those who ran out get more, and it is replayed from the first of them. A replay
only takes rows away from later queries, so an offer that was in vain stays so.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, kernel, read_only
from .._requests.request import Request
from .._search.constraints import NO_MASK
from .._search.draws import Draws, padded_draws
from .._utils.limits import MAX_ROWS
from .._utils.records import fast_replace
from .._utils.typing import Array
from .index import Index

Source = Callable[[Index, Request], Draws]

#: In place of an offer: the query has no further neighbor; or none is at hand.
_ENDED, _RUN_OUT = -1, -2
#: The fewest and the most queries of a chunk, and the most offers fetched at once.
_LEAST_CHUNK, _MOST_CHUNK, _MOST_OFFERS = 2**11, 2**15, 2**17
#: A chunk can take at most this share of the uses that are left.
_CHUNK_SHARE = 1 / 8
#: Offers are fetched twice as long if more than this share ran out again.
_TOO_MANY = 0.25


class _Offers(NamedTuple):
    """Query ``i`` reads ``rows[i]`` on from ``cursors[i]``."""

    rows: Array
    distances: Array
    cursors: Array


class _Turn(NamedTuple):
    number: int
    #: How many rows that a query has had already are barred to it.
    n_barred: int
    uses_left: Array
    out: Draws


@inline
def _first_free(turn: _Turn, i: int, rows: Array, at: int) -> int:
    """The place of the first offer that is free or is no row; else the end."""
    while at < len(rows) and rows[at] >= 0:
        is_free = turn.uses_left[rows[at]] > 0
        for earlier in range(turn.n_barred if is_free else 0):
            is_free &= turn.out.rows[i, earlier] != rows[at]
        if is_free:
            break
        at += 1
    return at


@inline
def _refill(turn: _Turn, offers: _Offers, i: int, fresh: Draws, j: int) -> None:
    """Keep at hand the fresh offers ``j`` from the first free one on."""
    at = _first_free(turn, i, fresh.rows[j], 0)
    for place in range(offers.rows.shape[1]):
        if at + place < fresh.rows.shape[1]:
            offers.rows[i, place] = fresh.rows[j, at + place]
            offers.distances[i, place] = fresh.distances[j, at + place]
        else:
            offers.rows[i, place] = _RUN_OUT
    offers.cursors[i] = 0


@kernel
def _play(
    turn: _Turn,
    offers: _Offers,
    order: Array,
    served: Array,
    fresh: Draws,
    waiting: Array,
) -> int:
    """List the places in the ``order`` of those who run out, and count them.

    The places ``served`` have ``fresh`` offers. Only what is taken ahead of the first who
    runs out stays taken.
    """
    out, n_served, n_waiting = turn.out, 0, 0
    for place, i in enumerate(order):
        if n_served < len(served) and served[n_served] == place:
            _refill(turn, offers, i, fresh, n_served)
            n_served += 1
        at = offers.cursors[i] = _first_free(turn, i, offers.rows[i], offers.cursors[i])
        row = offers.rows[i, at] if at < offers.rows.shape[1] else _RUN_OUT
        if row >= 0:
            turn.uses_left[row] -= 1
            out.rows[i, turn.number] = row
        elif row == _RUN_OUT:
            waiting[n_waiting] = place
            n_waiting += 1
    for place, i in enumerate(order):
        row = out.rows[i, turn.number]
        if row >= 0 and n_waiting and place > waiting[0]:
            turn.uses_left[row] += 1
            out.rows[i, turn.number] = -1
        elif row >= 0:
            out.distances[i, turn.number] = offers.distances[i, offers.cursors[i]]
    return n_waiting


def _nearest(index: Index, request: Request) -> Draws:
    found = index.nearest(request)
    found.rows[~request.has_positive_weight(found)] = (
        _ENDED  # weights do not rise, so these come last
    )
    return found


def _no_offers(n_queries: int, size: int) -> _Offers:
    shape, cursors = (n_queries, size), np.full(n_queries, size, np.int32)
    return _Offers(np.empty(shape, np.int32), np.empty(shape), cursors)


class _Stock:
    """The uses that each row has left, and who has been given what."""

    def __init__(self, index: Index, request: Request, max_uses: int) -> None:
        queries, masked = request.queries, np.empty(0, np.intp)
        if queries.constraints:  # the index drops them once, as it does the spent rows
            masked = np.flatnonzero(queries.constraints.masked)
            others = queries.constraints._replace(masked=NO_MASK)
            queries = fast_replace(queries, constraints=others)
        self.index, self.request = (
            index,
            fast_replace(request, queries=queries, replace=False),
        )
        self.draws = padded_draws(len(request.queries), request.n_neighbors)
        most = min(max_uses, self.draws.rows.size, MAX_ROWS)
        self.uses_left = np.full(index.n_rows, most, np.int32)
        self.n_uses_left, self.n_fetches = most * (index.n_rows - len(masked)), 0
        #: The rows that are used up, but still in the index.
        self.spent = [masked]
        self.chunk = _MOST_CHUNK

    def _fetch(self, source: Source, queries: Array, size: int) -> Draws:
        if self.spent:
            self.index, self.spent = (
                self.index.with_removed(np.concatenate(self.spent)),
                [],
            )
        self.n_fetches += 1
        asked = self.request.queries[queries].with_new_streams(self.n_fetches)
        return source(
            self.index, fast_replace(self.request, queries=asked, n_neighbors=size)
        )

    def _settle(self, rows: Array) -> None:
        rows = rows[rows >= 0]
        self.n_uses_left -= len(rows)
        if len(spent := rows[self.uses_left[rows] == 0]):
            self.spent.append(spent)

    def _serve_chunk(
        self, source: Source, offers: _Offers, order: Array, turn: _Turn
    ) -> bool:
        """Whether some needed longer lists of offers."""
        size, places = offers.rows.shape[1], np.empty(len(order), np.int64)
        served, fresh = places[:0], padded_draws(0, size)
        while True:
            n_waiting = _play(
                turn, offers, read_only(order), read_only(served), fresh, places
            )
            waiting = places[:n_waiting]
            done = waiting[0] if n_waiting else len(order)
            self._settle(self.draws.rows[order[:done], turn.number])
            if not (n_waiting and self.n_uses_left):
                return size > offers.rows.shape[1]
            n_again = np.count_nonzero(np.isin(served, waiting, kind="table"))
            if len(served) and (done == 0 or n_again > _TOO_MANY * len(served)):
                size = min(2 * size, self.index.n_rows + 1)
            order, served = order[done:], waiting[: _MOST_OFFERS // size + 1] - done
            fresh = self._fetch(source, order[served], size)

    def serve(
        self, source: Source, offers: _Offers, order: Array, number: int, distinct: bool
    ) -> None:
        """In this order, give each query the first of its offers that is free, if any."""
        turn = _Turn(number, number if distinct else 0, self.uses_left, self.draws)
        while len(order) and self.n_uses_left:
            most = min(_CHUNK_SHARE * self.n_uses_left, _MOST_CHUNK)
            self.chunk = int(max(min(self.chunk, most), _LEAST_CHUNK))
            chunk, order = order[: self.chunk], order[self.chunk :]
            # Offers can be in vain only for rows taken within the chunk.
            was_crowded = self._serve_chunk(source, offers, chunk, turn)
            self.chunk = self.chunk // 2 if was_crowded else 2 * self.chunk


def draw_with_max_uses(
    index: Index, request: Request, max_uses: int, fill: bool
) -> Draws:
    """If ``fill``, a turn ends with the short queries taking the nearest free rows."""
    stock, n_queries = _Stock(index, request, max_uses), len(request.queries)
    rng = np.random.default_rng(int(request.queries.keys[0]))
    n_turns = min(
        request.n_neighbors, stock.n_uses_left // n_queries + 1
    )  # if all shared alike
    drawn, nearest = (_no_offers(n_queries, n_turns + 1) for _ in range(2))
    drawing = np.arange(n_queries, dtype=np.int64)
    filling = drawing[:0]
    for turn, given in enumerate(stock.draws.rows.T):
        if request.replace:  # the next offers would leave out the row just taken
            drawn.cursors[:] = drawn.rows.shape[1]
        order = rng.permutation(drawing)
        stock.serve(Index.draw_arrivals, drawn, order, turn, distinct=not request.replace)
        is_short = given[drawing] < 0
        if fill:
            filling = rng.permutation(np.append(filling, drawing[is_short]))
            stock.serve(_nearest, nearest, filling, turn, distinct=True)
            filling = filling[given[filling] >= 0]
        drawing = drawing[~is_short]
    return stock.draws
