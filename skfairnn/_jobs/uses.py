"""Draws that use no row more than a given number of times.

In each turn the queries, in a new random order, take the first of their *offers* that is
not used up. Offers come in random order, so that is a fair draw from what is left.
Queries that run out of offers get more, twice as many each time. Once enough offers have
been in vain to pay for it, the index is rid of the rows that are used up.
"""

from collections.abc import Callable

import numpy as np

from .._compiled.jit import frozen, kernel
from .._index.index import Index
from .._requests.request import Request
from .._search.draws import Draws, no_draws
from .._utils.records import changed
from .._utils.typing import Array

Source = Callable[[Index, Request], Draws]


@kernel
def _take(
    order: Array,
    owners: Array,
    offers: Draws,
    cursors: Array,
    uses_left: Array,
    distinct: bool,
    turn: int,
    out: Draws,
) -> int:
    """Query ``owners[j]`` reads ``offers[j]`` on from its cursor. Count those in vain."""
    in_vain = 0
    for j in order:
        i, at = owners[j], cursors[j]
        while at < offers.rows.shape[1] and offers.rows[j, at] >= 0:
            row, at = offers.rows[j, at], at + 1
            free = uses_left[row] > 0
            for earlier in range(turn if free and distinct else 0):
                free &= out.rows[i, earlier] != row
            if free:
                uses_left[row] -= 1
                out.rows[i, turn] = row
                out.distances[i, turn] = offers.distances[j, at - 1]
                break
            in_vain += 1
        cursors[j] = at
    return in_vain


def _nearest(index: Index, request: Request) -> Draws:
    found = index.nearest(request)
    found.rows[~request.weighs(found)] = -1  # weights do not rise, so these come last
    return found


class _Stock:
    """The uses that each row has left, and who has been given what."""

    def __init__(self, index: Index, request: Request, max_uses: int) -> None:
        self.index, self.request, self.max_uses = index, request, max_uses
        self.draws = no_draws(len(request.queries), request.size)
        most = min(max_uses, self.draws.rows.size, 2**31 - 1)
        self.uses_left = np.full(index.n_rows, most, np.int32)
        constraints = request.queries.constraints
        if constraints and len(constraints.barred):
            self.uses_left[constraints.barred] = 0
        self.n_indexed, self.in_vain, self.n_asked = index.n_rows, 0, 0

    def hand_out(
        self,
        order: Array,
        owners: Array,
        offers: Draws,
        cursors: Array,
        turn: int,
        again: bool,
    ) -> Array:
        """Return the queries that got nothing, but may have more to be offered."""
        distinct = self.max_uses > 1 and not again
        state = cursors, self.uses_left, distinct, turn, self.draws
        self.in_vain += _take(frozen(order), frozen(owners), offers, *state)
        waiting = (self.draws.rows[:, turn][owners] < 0) & (offers.rows[:, -1] >= 0)
        return owners[order[waiting[order]]]

    def _forget_used_rows(self) -> None:
        barred = self.uses_left == 0
        self.index = self.index.without(barred)
        self.request = self.request.about(self.request.queries.constrained(barred=barred))
        self.n_indexed, self.in_vain = len(barred) - int(np.count_nonzero(barred)), 0

    def serve(self, source: Source, waiting: Array, turn: int, again: bool) -> None:
        """Make new offers, in this order, until each query has a row or can have none."""
        size, room = 2, max(self.draws.rows.size, self.index.n_rows)
        while len(waiting):
            if 2 * self.in_vain > self.n_indexed:
                self._forget_used_rows()
            if not self.n_indexed:
                return
            self.n_asked += 1
            some, later = np.split(waiting, [max(room // size, 1)])
            queries = self.request.queries[some].forked(self.n_asked)
            offers = source(self.index, changed(self.request, queries=queries, size=size))
            order, cursors = (
                np.arange(len(some), dtype=np.int64),
                np.zeros(len(some), np.int32),
            )
            failed = self.hand_out(order, some, offers, cursors, turn, again)
            if 4 * len(failed) > len(some):
                size = min(2 * size, self.index.n_rows + 1)
            waiting = np.append(failed, later)


def draw_limited(index: Index, request: Request, max_uses: int, fill: bool) -> Draws:
    """If ``fill``, a query whose ball is used up takes the nearest rows that are not."""
    stock, first = _Stock(index, request, max_uses), index.arrivals(request)
    rng, again = np.random.default_rng(int(request.queries.keys[0])), request.replace
    everyone = drawing = living = np.arange(len(request.queries), dtype=np.int64)
    cursors = np.zeros(len(everyone), np.int32)
    for turn, given in enumerate(stock.draws.rows.T):
        waiting = stock.hand_out(
            rng.permutation(drawing), everyone, first, cursors, turn, again
        )
        stock.serve(Index.arrivals, waiting, turn, again)
        drawing = drawing[given[drawing] >= 0]
        if fill:
            stock.serve(_nearest, rng.permutation(living[given[living] < 0]), turn, False)
            living = living[given[living] >= 0]
    return stock.draws
