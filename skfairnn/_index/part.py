"""One index over one batch of rows."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._core.frame import Frame
from .._core.limits import check_rows
from .._core.listing import Listing, list_balls
from .._core.nearest import collected, new_nearest
from .._core.random import subseed
from .._core.search import Draws, Search, new_search, no_draws
from .._core.space import Space
from .._core.threads import Workers
from .._core.typing import Array
from ..backends import BruteForce, Sieve
from ..backends._base import Backend
from ..backends._problem import Problem
from ..strategies import ExactDegree
from .pilot import RowPilot
from .planner import Plan, Recipe, choose
from .queries import Queries, widened
from .request import Request

_EXACT_DEGREE = ExactDegree()


class Part:
    """Rows, the backend planned for them, and brute force for what it cannot serve.

    Every method takes one block of queries, on the calling thread.
    """

    def __init__(
        self,
        space: Space,
        recipe: Recipe,
        radius: float | None,
        neighborhood_size: int,
        seed: int,
        workers: Workers,
    ) -> None:
        """If ``radius`` is None, choose one that holds ``neighborhood_size`` rows."""
        check_rows(space.n_rows)
        self.space, self.strategy, self.brute = space, recipe.strategy, BruteForce()
        frame = Frame(space) if space.metric.compiled else None
        pilot = RowPilot(space, self.brute, neighborhood_size, subseed(seed, 0), workers)
        problem = Problem(
            space, np.nan, recipe.goals, frame, pilot, subseed(seed, 1), workers
        )
        self.brute._fit(problem)
        self.radius = pilot.radius() if radius is None else radius
        problem = replace(problem, radius=self.radius)
        self.backend, self.costs = choose(recipe, problem, self.brute)
        #: What the strategy keeps for each backend, by the backend's name.
        self.states = {
            backend.name: self.strategy._prepare(backend._family, subseed(seed, 2))
            for backend in {self.backend, self.brute}
        }

    def plan(self) -> Plan:
        backend = self.backend
        sizes = getattr(backend, "n_hashes_", None), getattr(backend, "n_tables_", None)
        return Plan(self.space.n_rows, backend, backend.recall_, *sizes, self.costs)

    def block_size(self, queries: Queries) -> int:
        radius = widened(queries.radius, queries.approx_factor)
        return min(self.space.block_size(queries.X, radius), self.backend._block_size)

    def _routes(
        self, request: Request, size: int | None
    ) -> Iterator[tuple[Array, Backend, Search]]:
        """Send each query to the backend if it can serve it, and else to brute force."""
        queries = request.queries.converted(self.space)
        served = np.zeros(len(queries), bool)
        if self.backend._exact or not request.exact:
            served = self.backend._serves(queries.X, queries.radius)
        for backend, mask in (self.backend, served), (self.brute, ~served):
            if len(which := np.flatnonzero(mask)):
                some = queries if mask.all() else queries[which].converted(self.space)
                balls = some.balls(self.space)
                sets = backend._locate(some.X, balls, size)
                yield which, backend, new_search(sets, balls)

    def draw(self, request: Request) -> Draws:
        """Draw by the user's strategy."""
        draws = no_draws(len(request.queries), request.size)
        for which, backend, search in self._routes(request, request.size):
            state = self.states[backend.name]
            if request.swaps is not None:
                state = request.swaps.over(backend.name, backend._family, state)
            draws.put(which, self.strategy._draw(search, request.job(which), state))
        return draws

    def arrivals(self, request: Request) -> Draws:
        """Draw with true times, whatever the strategy."""
        draws = no_draws(len(request.queries), request.size)
        for which, _, search in self._routes(request, request.size):
            draws.put(which, _EXACT_DEGREE._draw(search, request.job(which)))
        return draws

    def listings(self, request: Request) -> Iterator[Listing]:
        """Every neighbor within reach, in chunks of whole queries."""
        for which, _, search in self._routes(request, None):
            for listing in list_balls(search):
                yield listing._replace(queries=which[listing.queries])

    def nearest(self, request: Request) -> Draws:
        queries, size = request.queries.converted(self.space).within(np.inf), request.size
        if not len(queries.excluded):  # one more, in case the query's own row is skipped
            queries = queries.within(self.space.reach(queries.X, size + 1))
        nearest = new_nearest(queries.balls(self.space), queries.keys, size)
        finder = self.backend if isinstance(self.backend, Sieve) else self.brute
        finder._collect(queries.X, nearest)
        return collected(nearest)
