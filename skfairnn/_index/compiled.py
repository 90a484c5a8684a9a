"""A part that routes each query to the first of its backends that can serve it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from .._metrics.base import Space
from .._planning.planner import AnyBruteForce
from .._planning.settings import Choice, Plan
from .._requests.queries import Queries, widen_radius
from .._requests.request import Request
from .._requests.weights import RowWeights
from .._search.balls import Balls
from .._search.block import Search, new_search
from .._search.draws import Draws, padded_draws
from .._search.listing import Listing, list_balls
from .._search.nearest import NO_DUPLICATES
from .._search.priorities import IndexRange, Priorities
from .._search.sets import QuerySets
from .._search.voters import RowAccess, find_voters
from .._utils.limits import MAX_ROWS
from .._utils.typing import Array, Matrix
from ..backends._base import Backend, Lookup
from ..strategies import ExactDegree
from ..strategies._base import BaseStrategy
from ..strategies._ranks import Ranks
from ..strategies._swaps import Swaps
from ..strategies._task import DrawTask, new_task
from ..strategies._weighted import draw_block_by_weight
from .arrivals import Arrivals
from .nearest import Proxy
from .part import Part
from .prefiltering import add_prefilter

#: Some of the queries of a block: an array of their indices, or `_ALL_QUERIES`.
Selection = Array | slice

_ALL_QUERIES = slice(None)
#: This strategy draws exactly uniformly, and reports true arrival times.
_EXACT_DEGREE = ExactDegree()


def _make_task(request: Request, selection: Selection, timed: bool) -> DrawTask:
    keys = request.queries.stream_keys[selection]
    return new_task(keys, request.n_neighbors, request.replace, timed)


def _combine_answers(answers: list[tuple[Selection, Draws]], request: Request) -> Draws:
    """Put the draws of several backends back into the order of the request's queries."""
    if len(answers) == 1:
        _, draws = answers[0]
        return draws
    combined = padded_draws(len(request.queries), request.n_neighbors)
    for selection, draws in answers:
        combined.put(selection, draws)
    return combined


def radius_for(space: Space, backend: Backend, radius: Any) -> Any:
    """Return a radius as ``backend`` takes it: embedded, or else unchanged."""
    return radius if backend._reads_raw_rows else space.embedded_radius(radius)


@dataclass(kw_only=True)
class CompiledPart(Part):
    """A part with three backends, which need not be different objects."""

    seed: int
    strategy: BaseStrategy
    #: The backend for random draws. It may be approximate.
    backend: Backend
    #: The backend for exact queries, and for the draws that ``backend`` cannot serve.
    exact_backend: Backend
    #: The backend for the queries that neither of the others can serve.
    brute: AnyBruteForce
    #: The estimated cost of a query for each backend that was considered, by name.
    costs: dict[str, float]
    #: What the strategy has prepared for each backend, by the backend's name.
    strategy_states: dict[str, Ranks | None]
    #: Whether the backends won on their costs. Later parts then repeat the choice.
    was_chosen_by_cost: bool = False
    #: An index of the rows that are landmarks, if there are any.
    landmarks: Proxy | None = None
    #: If many rows are equal, an index of the distinct rows. It is built on first use.
    distinct_index: Proxy | None = None
    #: Whether it has been decided if ``distinct_index`` is needed.
    searched_for_duplicates: bool = False
    #: What the exact backend keeps in order to skip the removed rows.
    removal_state: Any = None

    is_small: ClassVar[bool] = False

    @property
    def backends(self) -> list[Backend]:
        """The distinct backends of the part, in order of preference."""
        return list(dict.fromkeys([self.backend, self.exact_backend, self.brute]))

    def plan(self) -> Plan:
        return Plan(
            n_rows=self.space.n_rows,
            backend=self.backend,
            recall=self.backend.recall_,
            n_hashes=getattr(self.backend, "n_hashes_", None),
            n_tables=getattr(self.backend, "n_tables_", None),
            costs=self.costs,
        )

    def choice(self) -> Choice:
        return super().choice()._replace(was_chosen_by_cost=self.was_chosen_by_cost)

    def __getstate__(self) -> dict[str, Any]:
        """Return the state without the index of the distinct rows, built on first use."""
        state = dict(vars(self))
        state.pop("distinct_index", None)
        state.pop("searched_for_duplicates", None)
        return state

    def with_removed(self, rows: Array) -> Self:
        part = super().with_removed(rows)
        part.removal_state = self.exact_backend._mark_removed(rows, self.removal_state)
        if self.landmarks is not None:
            part.landmarks = self.landmarks.with_removed(rows)
        if part.removal_state is not None:
            # The exact backend can skip the removed rows, whereas an index of the
            # distinct rows would visit them all.
            part.distinct_index = None
            part.searched_for_duplicates = True
        return part

    def _backends_to_try(self, exact_only: bool) -> list[Backend]:
        """Return the backends in order of preference, up to the first that serves all."""
        backends = []
        for backend in self.backend, self.exact_backend, self.brute:
            if backend in backends or (exact_only and not backend._is_exact):
                continue
            backends.append(backend)
            if backend._serves_all:
                break
        return backends

    def block_size(self, request: Request) -> int:
        queries = request.queries
        radius = widen_radius(queries.radius, queries.approx_factor)
        block_size = self.space.block_size(queries.X, radius)

        merge_cells = request.exact or self.strategy._allows_merged_cells
        for backend in self._backends_to_try(request.exact):
            block_size = min(block_size, backend._block_size(self.space, merge_cells))
        return block_size

    def _points_for(self, backend: Backend, X: Matrix) -> Matrix:
        """Return queries as ``backend`` takes them: embedded, or else unchanged."""
        return X if backend._reads_raw_rows else self.space.metric.embed(X)

    def _can_serve(self, backend: Backend, X: Matrix, radius: Array) -> Array:
        """Return a mask of the queries that ``backend`` can answer at its recall."""
        backend_radius = radius_for(self.space, backend, radius)
        return backend._can_serve(self._points_for(backend, X), backend_radius)

    def _assign_to_backends(
        self, request: Request
    ) -> Iterator[tuple[Selection, Backend, Queries]]:
        """Assign each query to the first backend that can serve it.

        Yield positions in the request, their backend, and those queries, prepared for the
        rows of this part.
        """
        remaining = request.queries.prepared_for(self.space)
        selection: Selection = _ALL_QUERIES
        *preferred_backends, fallback = self._backends_to_try(request.exact)

        for backend in preferred_backends:
            radius = remaining.radius
            if remaining.max_promised_radius < np.inf and not backend._is_exact:
                radius = np.minimum(radius, remaining.max_promised_radius)
            is_served = self._can_serve(backend, remaining.X, radius)
            if is_served.all():
                yield selection, backend, remaining
                return
            if is_served.any():
                query_indices = np.arange(len(request.queries))[selection]
                served = remaining[is_served].prepared_for(self.space)
                yield query_indices[is_served], backend, served
                remaining = remaining[~is_served].prepared_for(self.space)
                selection = query_indices[~is_served]
        yield selection, fallback, remaining

    def _sets_from(
        self,
        backend: Backend,
        queries: Queries,
        balls: Balls,
        n_draws: int | None,
        merge_cells: bool,
    ) -> QuerySets:
        """Ask a backend for each query's sets. `Lookup` describes the arguments."""
        lookup = Lookup(
            space=self.space,
            X=self._points_for(backend, queries.X),
            balls=balls,
            n_draws=n_draws,
            merge_cells=merge_cells,
            strata=queries.strata,
            removal_state=self.removal_state if backend is self.exact_backend else None,
        )
        return backend._select_sets(lookup)

    def _with_prefilter(
        self,
        sets: QuerySets,
        backend: Backend,
        queries: Queries,
        balls: Balls,
        n_draws: int | None,
    ) -> QuerySets:
        """Return the ``sets`` of ``backend``, with the exact backend as their prefilter.

        The other arguments are those with which `_sets_from` gave ``sets``.
        """

        def select_exact_sets(query_indices: Array) -> QuerySets:
            if len(query_indices) == len(queries):
                subset = queries
                subset_balls = balls
            else:
                subset = queries[query_indices].prepared_for(self.space)
                subset_balls = subset.make_balls(self.space)
            return self._sets_from(
                self.exact_backend, subset, subset_balls, n_draws, merge_cells=True
            )

        return add_prefilter(
            sets,
            backend=backend,
            exact_backend=self.exact_backend,
            space=self.space,
            exact_can_serve=self._can_serve(self.exact_backend, queries.X, balls.radius),
            select_exact_sets=select_exact_sets,
        )

    def _searches_by_backend(
        self, request: Request, n_draws: int | None, merge_cells: bool = True
    ) -> Iterator[tuple[Selection, Backend, Search]]:
        """Split the queries among the backends, and set up one search for each backend.

        ``n_draws`` is None if all the neighbors are needed. ``merge_cells`` lets a
        backend join consecutive sets into one.
        """
        for selection, backend, queries in self._assign_to_backends(request):
            balls = queries.make_balls(self.space)
            sets = self._sets_from(backend, queries, balls, n_draws, merge_cells)
            if backend._uses_prefilter:
                sets = self._with_prefilter(sets, backend, queries, balls, n_draws)
            yield selection, backend, new_search(sets, balls, request.workspace)

    def _draw_with_strategy(
        self, request: Request, strategy: BaseStrategy, timed: bool, swaps: Swaps | None
    ) -> Draws:
        answers = []
        searches = self._searches_by_backend(
            request, request.n_neighbors, strategy._allows_merged_cells
        )
        for selection, backend, search in searches:
            state: Any = self.strategy_states[backend.name]
            if swaps is not None:
                state = swaps.ranks_for(backend.name, state)
            task = _make_task(request, selection, timed)
            answers.append((selection, strategy._draw_block(search, task, state)))
        return _combine_answers(answers, request)

    def vote(self, request: Request, shuffled_indices: IndexRange) -> Draws:
        n_voters = request.n_neighbors
        # The search tries the rows in order of priority, and estimates the cost of that
        # from the sets for a draw. If it lists the ball instead, it refines those sets.
        answers = []
        for selection, backend, search in self._searches_by_backend(request, n_voters):
            probe_cost = backend._unit_costs(self.space).probe
            row_access = RowAccess(backend._elements, probe_cost)
            keys = request.queries.keys[selection]
            priorities = Priorities(keys, self.indices, shuffled_indices)
            voters = find_voters(search, priorities, row_access, n_voters)
            answers.append((selection, voters))
        return _combine_answers(answers, request)

    def draw(self, request: Request, timed: bool, swaps: Swaps | None) -> Draws:
        return self._draw_with_strategy(request, self.strategy, timed, swaps)

    def draw_arrivals(self, request: Request, timed: bool = True) -> Draws:
        return self._draw_with_strategy(request, _EXACT_DEGREE, timed, swaps=None)

    def draw_by_row_weights(self, request: Request, weights: RowWeights) -> Draws:
        """Draw by the rows' weights. The ``times`` of the result are logarithms."""
        # The backend should prepare for the neighbors that the weights will reject too.
        n_needed = request.n_neighbors / max(weights.typical_fraction, 1 / MAX_ROWS)
        n_needed = int(min(n_needed, MAX_ROWS))

        answers = []
        for selection, _, search in self._searches_by_backend(request, n_needed):
            task = _make_task(request, selection, timed=True)
            draws = draw_block_by_weight(
                search, task, weights.values, weights.max_weight, n_needed
            )
            answers.append((selection, draws))
        return _combine_answers(answers, request)

    def count_exactly(self, request: Request) -> Array:
        counts = np.empty(len(request.queries), np.intp)
        for listing in self.list_balls(request):
            counts[listing.queries] = listing.counts
        return counts

    def count_arrivals(self, request: Request) -> Arrivals:
        return Arrivals.from_draws(self.draw_arrivals(request))

    def list_balls(self, request: Request) -> Iterator[Listing]:
        all_query_indices = np.arange(len(request.queries))
        for selection, _, search in self._searches_by_backend(request, n_draws=None):
            query_indices = all_query_indices[selection]
            for listing in list_balls(search, self.space.n_rows):
                # The search numbers its queries from 0. Refer to the request instead.
                yield listing._replace(queries=query_indices[listing.queries])

    def _index_for_nearest(self, among_landmarks: bool) -> Proxy | None:
        """Return the index in which to search, or None if it would have no row."""
        if among_landmarks:
            return self.landmarks
        if self.distinct_index is not None:
            return self.distinct_index
        return Proxy(self.space, self.exact_backend, NO_DUPLICATES, self.removal_state)

    def nearest(
        self, request: Request, among_landmarks: bool, max_duplicates: int
    ) -> Draws:
        proxy = self._index_for_nearest(among_landmarks)
        if proxy is None:
            return padded_draws(len(request.queries), request.n_neighbors)
        return proxy.nearest(
            request.queries.prepared_for(self.space),
            request.n_neighbors,
            self.indices,
            breaks_ties=not among_landmarks,
            max_duplicates=max_duplicates,
        )
