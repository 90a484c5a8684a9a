"""One index over one batch of rows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._compiled.random import subseed
from .._metrics.base import Space
from .._metrics.frame import Frame
from .._search.block import Search, new_search
from .._search.draws import Draws, no_draws
from .._search.listing import Listing, list_balls
from .._search.nearest import collected, new_nearest
from .._utils.limits import check_rows
from .._utils.threads import Workers
from .._utils.typing import Array
from ..backends import BruteForce
from ..backends._base import Backend, Lookup
from ..backends._problem import Problem
from ..strategies import ExactDegree
from ..strategies._base import BaseStrategy
from ..strategies._ranks import Ranks
from .pilot import RowPilot
from .planner import Blueprint, Plan, Recipe, choose
from .queries import Queries, widened
from .request import Request

_EXACT_DEGREE = ExactDegree()


def _problem(space: Space, brute: BruteForce, blueprint: Blueprint) -> Problem:
    """What backends are fitted to. Fits ``brute``, by which the pilot searches."""
    seed, workers = blueprint.seed, blueprint.workers
    pilot = RowPilot(space, brute, blueprint.neighborhood_size, subseed(seed, 0), workers)
    goals, frame = blueprint.recipe.goals, Frame.of(space)
    problem = Problem(space, np.nan, goals, frame, pilot, subseed(seed, 1), workers)
    brute._fit(problem)
    radius = pilot.radius() if blueprint.radius is None else blueprint.radius
    return replace(problem, radius=radius)


@dataclass
class Part:
    """Rows, the backend planned for them, and brute force for what it cannot serve.

    Every query method takes one block of queries, on the calling thread.
    """

    space: Space
    radius: float
    seed: int
    strategy: BaseStrategy
    backend: Backend
    brute: BruteForce
    #: The estimated cost of a query, for each backend that was considered.
    costs: dict[str, float]
    #: What the strategy keeps for each backend, by the backend's name.
    states: dict[str, Ranks | None]

    @classmethod
    def build(cls, space: Space, blueprint: Blueprint) -> Self:
        check_rows(space.n_rows)
        brute, recipe = BruteForce(), blueprint.recipe
        problem = _problem(space, brute, blueprint)
        backend, costs = choose(recipe, problem, brute)
        seed, strategy = blueprint.seed, recipe.strategy
        part = cls(space, problem.radius, seed, strategy, backend, brute, costs, {})
        part._prepare(backend, brute)
        return part

    def _prepare(self, *backends: Backend) -> None:
        for backend in set(backends):
            state = self.strategy._prepare(backend._family, subseed(self.seed, 2))
            self.states[backend.name] = state

    def rebuild(self, recipe: Recipe) -> None:
        """Fit again, with the same settings, what was loaded without its arrays."""
        stale = [each for each in (self.backend, self.brute) if not each._is_built]
        if not stale:
            return
        plan = self.plan()
        goals = recipe.goals._replace(n_hashes=plan.n_hashes, n_tables=plan.n_tables)
        recipe, metric = replace(recipe, goals=goals), self.space.metric
        blueprint = Blueprint(metric, recipe, self.radius, 1, self.seed, Workers())
        brute = BruteForce() if self.brute._is_built else self.brute
        problem = _problem(self.space, brute, blueprint)
        if not self.backend._is_built:
            self.backend._fit(problem)
        self._prepare(*stale)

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
                sets = backend._locate(Lookup(self.space, some.X, balls, size))
                yield which, backend, new_search(sets, balls)

    def draw(self, request: Request) -> Draws:
        """Draw by the user's strategy."""
        draws = no_draws(len(request.queries), request.size)
        for which, backend, search in self._routes(request, request.size):
            state: Any = self.states[backend.name]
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
            queries = queries.within(self.space.radius_holding(queries.X, size + 1))
        nearest = new_nearest(queries.balls(self.space), queries.keys, size)
        finder = self.backend if self.backend._finds_nearest else self.brute
        finder._collect(Lookup(self.space, queries.X, nearest.balls), nearest)
        return collected(nearest)
