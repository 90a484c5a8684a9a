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
from .._core.threads import Workers, serial_blas
from .._core.typing import Array
from ..backends import BruteForce, Sieve
from ..backends._base import Backend
from ..backends._problem import Problem
from ..strategies import ExactDegree
from .pilot import RowPilot
from .planner import Plan, Recipe, choose
from .queries import Queries, widened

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
        with serial_blas:  # BLAS rounds by its number of threads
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
        self, queries: Queries, size: int | None, exact: bool
    ) -> Iterator[tuple[Array, Backend, Search]]:
        """Send each query to the backend if it can serve it, and else to brute force."""
        queries = queries.converted(self.space)
        served = np.zeros(len(queries), bool)
        if self.backend._exact or not exact:
            served = self.backend._serves(queries.X, queries.radius)
        for backend, mask in (self.backend, served), (self.brute, ~served):
            if len(which := np.flatnonzero(mask)):
                some = queries if mask.all() else queries[which].converted(self.space)
                balls = some.balls(self.space)
                sets = backend._locate(some.X, balls, size)
                yield which, backend, new_search(sets, balls)

    def draw(self, queries: Queries, size: int, replace: bool) -> Draws:
        """Draw by the user's strategy."""
        draws = no_draws(len(queries), size)
        for which, backend, search in self._routes(queries, size, exact=False):
            keys, state = queries.keys[which], self.states[backend.name]
            draws.put(which, self.strategy._draw(search, keys, size, replace, state))
        return draws

    def arrivals(self, queries: Queries, size: int, replace: bool, exact: bool) -> Draws:
        """Draw with true times, whatever the strategy; if ``exact``, miss no row."""
        draws = no_draws(len(queries), size)
        for which, _, search in self._routes(queries, size, exact):
            keys = queries.keys[which]
            draws.put(which, _EXACT_DEGREE._draw(search, keys, size, replace))
        return draws

    def listings(self, queries: Queries, exact: bool) -> Iterator[Listing]:
        """Every neighbor within reach, in chunks of whole queries."""
        for which, _, search in self._routes(queries, None, exact):
            for listing in list_balls(search):
                yield listing._replace(queries=which[listing.queries])

    def nearest(self, queries: Queries, size: int) -> Draws:
        queries = queries.converted(self.space).within(np.inf)
        if not len(queries.excluded):  # one more, in case the query's own row is skipped
            queries = queries.within(self.space.reach(queries.X, size + 1))
        nearest = new_nearest(queries.balls(self.space), queries.keys, size)
        finder = self.backend if isinstance(self.backend, Sieve) else self.brute
        finder._collect(queries.X, nearest)
        return collected(nearest)
