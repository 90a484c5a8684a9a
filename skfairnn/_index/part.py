"""One index over one batch of rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._metrics.base import Space
from .._planning.settings import Plan
from .._requests.queries import Queries, widen_radius
from .._requests.request import Request
from .._search.balls import Balls, make_balls
from .._search.block import Search, new_search
from .._search.draws import Draws, padded_draws
from .._search.listing import Listing, list_balls
from .._search.nearest import NO_DUPLICATES, Duplicates, collected_rows, new_collector
from .._search.priorities import HASHED
from .._search.sets import QuerySets
from .._search.voters import RowAccess, find_voters
from .._utils.arrays import bitset_to_mask
from .._utils.records import fast_replace
from .._utils.tuning import Tuning
from .._utils.typing import Array, Matrix
from ..backends import BruteForce
from ..backends._base import Backend, Lookup
from ..strategies import ExactDegree
from ..strategies._base import BaseStrategy
from ..strategies._ranks import Ranks
from .counting import summarize
from .prefiltering import add_prefilter

_EXACT_DEGREE = ExactDegree()
_ALL: Any = slice(None)


def _assembled(answers: list[tuple[Any, Draws]], request: Request) -> Draws:
    """The draws of a block, from those of the backends that shared it."""
    if len(answers) == 1:
        return answers[0][1]
    draws = padded_draws(len(request.queries), request.n_neighbors)
    for answer in answers:
        draws.put(*answer)
    return draws


@dataclass
class Part:
    """Rows, and the backends that answer for them. Two of those may be the same.

    Every query method takes one block of queries, on the calling thread.
    """

    space: Space
    radius: float
    seed: int
    strategy: BaseStrategy
    #: The one planned for draws.
    backend: Backend
    #: For exact queries, and for draws that the first cannot serve.
    exact: Backend
    #: For whatever is left.
    brute: BruteForce
    #: The estimated cost of a query, for each backend that was considered.
    costs: dict[str, float]
    #: What the strategy keeps for each backend, by the backend's name.
    strategy_states: dict[str, Ranks | None]
    #: The index of the distinct rows, if many are equal. Made on first use, never saved.
    distinct: tuple["Part", Duplicates] | None = None
    searched_for_copies: bool = False
    #: What the exact backend keeps in order to skip the removed rows. It is never saved.
    removal_state: Any = None
    #: Whether its blocks gain from threads.
    threaded: ClassVar[bool] = True
    #: Whether it is planned anew, with them, as soon as rows are added.
    rebuilt_on_add: ClassVar[bool] = False

    @property
    def backends(self) -> list[Backend]:
        """Each once, in the order in which they are asked."""
        return list(dict.fromkeys([self.backend, self.exact, self.brute]))

    def plan(self) -> Plan:
        backend = self.backend
        sizes = getattr(backend, "n_hashes_", None), getattr(backend, "n_tables_", None)
        return Plan(self.space.n_rows, backend, backend.recall_, *sizes, self.costs)

    def with_removed(self, rows: Array) -> "Part":
        """A part that never gives these rows, and visits them as little as it can."""
        removal_state = self.exact._mark_removed(rows, self.removal_state)
        part = fast_replace(
            self, space=self.space.with_removed(rows), removal_state=removal_state
        )
        if (
            removal_state is not None
        ):  # an index of the distinct rows would visit them all
            part.distinct, part.searched_for_copies = None, True
        return part

    def removed_rows(self) -> Array:
        return np.flatnonzero(bitset_to_mask(self.space.removed, self.space.n_rows))

    def _asked(self, exact: bool) -> list[Backend]:
        """Up to the first that serves every query."""
        asked = []
        for backend in self.backend, self.exact, self.brute:
            if (backend._is_exact or not exact) and backend not in asked:
                asked.append(backend)
                if backend._serves_all:
                    break
        return asked

    def block_size(self, request: Request) -> int:
        queries, runs = (
            request.queries,
            request.exact or self.strategy._allows_merged_cells,
        )
        return min(
            self.space.block_size(
                queries.X, widen_radius(queries.radius, queries.approx_factor)
            ),
            *(each._block_size(self.space, runs) for each in self._asked(request.exact)),
        )

    def _seen_by(self, backend: Backend, X: Matrix) -> Matrix:
        return X if backend._reads_raw_rows else self.space.metric.embed(X)

    def radius_for(self, backend: Backend, radius: Any) -> Any:
        return radius if backend._reads_raw_rows else self.space.embedded_radius(radius)

    def _shares(self, request: Request) -> Iterator[tuple[Any, Backend, Queries]]:
        """Send each query to the first backend that can serve it."""
        queries, which = request.queries.prepared_for(self.space), _ALL
        *choosy, last = self._asked(request.exact)
        for backend in choosy:
            radius = self.radius_for(backend, queries.radius)
            served = backend._can_serve(self._seen_by(backend, queries.X), radius)
            if served.all():
                last = backend
                break
            if served.any():
                numbers = np.arange(len(request.queries))[which]
                yield numbers[served], backend, queries[served].prepared_for(self.space)
                queries, which = (
                    queries[~served].prepared_for(self.space),
                    numbers[~served],
                )
        yield which, last, queries

    def _locate(
        self,
        backend: Backend,
        queries: Queries,
        balls: Balls,
        size: int | None,
        runs: bool,
        tuning: Tuning,
    ) -> QuerySets:
        X = self._seen_by(backend, queries.X)
        removal_state = self.removal_state if backend is self.exact else None
        lookup = Lookup(
            self.space, X, balls, size, runs, queries.strata, removal_state, tuning
        )
        return backend._select_sets(lookup)

    def _borrow(
        self,
        sets: QuerySets,
        backend: Backend,
        queries: Queries,
        balls: Balls,
        size: int | None,
        tuning: Tuning,
    ) -> QuerySets:
        """The same sets, with the help of the exact backend."""
        space, exact = self.space, self.exact

        def locate(which: Array) -> QuerySets:
            if len(which) == len(queries):
                return self._locate(exact, queries, balls, size, True, tuning)
            some = queries[which].prepared_for(space)
            return self._locate(exact, some, some.make_balls(space), size, True, tuning)

        radius = self.radius_for(exact, balls.radius)
        served = exact._can_serve(self._seen_by(exact, queries.X), radius)
        return add_prefilter(sets, backend, exact, space, served, locate, tuning)

    def _routes(
        self, request: Request, size: int | None, runs: bool = True
    ) -> Iterator[tuple[Any, Backend, Search]]:
        tuning = request.rules.tuning
        for which, backend, queries in self._shares(request):
            balls = queries.make_balls(self.space)
            sets = self._locate(backend, queries, balls, size, runs, tuning)
            if backend._uses_prefilter and not request.rules.no_prefilter:
                sets = self._borrow(sets, backend, queries, balls, size, tuning)
            yield which, backend, new_search(sets, balls, request.workspace)

    def _draw(self, request: Request, strategy: BaseStrategy) -> Draws:
        answers, runs = [], strategy._allows_merged_cells
        for which, backend, search in self._routes(request, request.n_neighbors, runs):
            state: Any = self.strategy_states[backend.name]
            if request.swaps is not None:
                state = request.swaps.ranks_for(backend.name, state)
            answers.append(
                (which, strategy._draw_block(search, request.make_task(which), state))
            )
        return _assembled(answers, request)

    def vote(self, request: Request) -> Draws:
        """The neighbors with the lowest lots, which are their ``times``."""
        answers, size = [], request.n_neighbors
        # A walk is priced by the sets of a draw. A listing finds its own way down.
        n_draws = None if request.priority_bits == HASHED else size
        for which, backend, search in self._routes(request, n_draws):
            probes = RowAccess(
                backend._elements,
                backend._unit_costs(self.space, request.rules.tuning).probe,
            )
            answers.append(
                (which, find_voters(search, request.priorities(which), probes, size))
            )
        return _assembled(answers, request)

    def draw(self, request: Request) -> Draws:
        """Draw by the user's strategy."""
        return self._draw(request, self.strategy)

    def draw_arrivals(self, request: Request) -> Draws:
        """Draw with true times, whatever the strategy."""
        return self._draw(fast_replace(request, swaps=None), _EXACT_DEGREE)

    def count(self, request: Request) -> Array:
        """As `AnyIndex.count`, for an index of this part alone."""
        return summarize(self.draw_arrivals(request))

    def list_balls(self, request: Request) -> Iterator[Listing]:
        """Every neighbor within reach, in chunks of whole queries."""
        numbers = np.arange(len(request.queries))
        for which, _, search in self._routes(request, None):
            for listing in list_balls(search, self.space.n_rows):
                yield listing._replace(queries=numbers[which][listing.queries])

    def nearest(self, request: Request, copies: Duplicates = NO_DUPLICATES) -> Draws:
        space, size = self.space, request.n_neighbors
        queries = request.queries.prepared_for(space)
        # A query's own row may be skipped, and a filter may leave out any number.
        wanted = space.n_rows if queries.constraints else size + (queries.skip.max() >= 0)
        pairs, radius = space.nearest_pairs(queries.X, int(wanted))
        balls = make_balls(
            space, queries.X, radius, queries.skip, queries.constraints, pairs
        )
        keys, first_row = queries.keys, queries.first_row
        if request.rules.ties_by_part:
            keys, first_row = queries.stream_keys, 0
        nearest = new_collector(balls, keys, first_row, size, copies)
        X = space.metric.embed(queries.X)
        lookup = Lookup(
            space,
            X,
            nearest.balls,
            strata=queries.strata,
            removal_state=self.removal_state,
        )
        self.exact._collect_nearest(lookup, nearest)
        return collected_rows(nearest)
