"""Building a part: fitting the backends that the planner chooses."""

from dataclasses import replace

import numpy as np

from .._compiled.random import subseed
from .._metrics.base import Space
from .._metrics.frame import Frame
from .._search.draws import Draws
from .._utils.limits import check_rows
from .._utils.threads import Workers
from ..backends._base import Backend
from ..backends._brute.backend import BruteForce
from ..backends._problem import Problem
from .part import Part
from .pilot import RowPilot
from .planner import Blueprint, Recipe, cheapest, first_index, requested
from .queries import Queries
from .request import Request
from .small import SmallPart, is_small


class _Builder:
    """Fits backends to the rows of a part."""

    def __init__(self, part: Part, blueprint: Blueprint) -> None:
        self.part, self.blueprint = part, blueprint
        self.pilot = _pilot(part, blueprint, counts=part.space.metric.formula is not None)
        self._frame = Frame.of(part.space.embedded)

    def problem(self, backend: Backend, radius: float, requested: bool = True) -> Problem:
        space, blueprint, raw = self.part.space, self.blueprint, backend._reads_raw_rows
        return Problem(
            space if raw else space.embedded,
            float(self.part.radius_for(backend, radius)),
            blueprint.recipe.goals,
            self._frame,
            self.pilot.raw if raw else self.pilot.embedded,
            subseed(blueprint.seed, 1),
            blueprint.workers,
            requested,
        )

    def fit(
        self, backend: Backend, radius: float = np.nan, requested: bool = True
    ) -> None:
        """Fit a backend that is not fitted yet, and prepare the strategy for it."""
        if not backend._is_built:
            backend._fit(self.problem(backend, radius, requested))
            state = self.part.strategy._prepare(
                backend._family, subseed(self.part.seed, 2)
            )
            self.part.states[backend.name] = state


def _pilot(part: Part, blueprint: Blueprint, counts: bool = False) -> RowPilot:
    """It searches the part as that stands."""

    def find(queries: Queries, size: int) -> Draws:
        return part.nearest(Request(queries, size=size))

    workers = blueprint.workers if part.threaded else Workers(1)
    return RowPilot(part.space, find, blueprint, counts, workers)


def build_part(space: Space, blueprint: Blueprint, alone: bool = False) -> Part:
    """``alone`` if the index will have no other part."""
    check_rows(space.n_rows)
    recipe, brute = blueprint.recipe, BruteForce()
    if alone and is_small(space, recipe):
        small = SmallPart(
            space, np.nan, blueprint.seed, recipe.strategy, brute, brute, brute, {}, {}
        )
        small.radius = _pilot(small, blueprint).radius
        return small
    wanted, tree = requested(recipe, space), first_index(recipe, space)
    first = tree or brute
    part = Part(
        space, np.nan, blueprint.seed, recipe.strategy, first, first, brute, {}, {}
    )
    builder = _Builder(part, blueprint)
    builder.fit(brute)
    builder.fit(first)
    radius = part.radius = builder.pilot.radius
    backend = exact = first
    if wanted is not None:
        backend = first if wanted.name == first.name else wanted
        exact = backend if backend._finds_nearest else first
    elif tree is None:
        backend, exact, part.costs = cheapest(
            builder.problem(brute, radius, False), brute
        )
    builder.fit(exact, radius, wanted is not None)
    builder.fit(backend, radius, wanted is not None)
    part.backend, part.exact = backend, exact
    return part


def rebuild_part(part: Part, recipe: Recipe) -> None:
    """Fit again, with the same settings, what was loaded without its arrays."""
    if isinstance(part, SmallPart) or all(backend._is_built for backend in part.backends):
        return
    plan = part.plan()
    goals = recipe.goals._replace(n_hashes=plan.n_hashes, n_tables=plan.n_tables)
    recipe, metric = replace(recipe, goals=goals), part.space.metric
    searched = replace(part, backend=part.brute, exact=part.brute)  # it shares ``states``
    builder = _Builder(
        searched, Blueprint(metric, recipe, part.radius, 1, part.seed, Workers())
    )
    for backend in reversed(part.backends):
        builder.fit(backend, part.radius)
