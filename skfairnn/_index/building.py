"""Building a part: fitting the backends that the planner chooses."""

from dataclasses import replace

import numpy as np
from sklearn.base import clone

from .._compiled.random import derive_seed
from .._metrics.base import Space
from .._metrics.frame import Frame
from .._planning.pilot import PilotView, RowPilot
from .._planning.planner import (
    cheapest,
    cheapest_exact,
    first_index,
    is_trivial,
    requested,
)
from .._planning.settings import IndexSettings
from .._requests.queries import Queries
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.limits import check_n_rows
from .._utils.threads import Workers
from ..backends._base import Backend
from ..backends._brute.backend import BruteForce
from ..backends._problem import Problem
from .part import Part
from .small import SmallPart, is_small


class _Builder:
    """Fits backends to the rows of a part."""

    def __init__(
        self, part: Part, settings: IndexSettings, model: Part | None = None
    ) -> None:
        self.part, self.settings, self.listing_cost = part, settings, np.inf
        self.pilot = _pilot(part, settings, counts=part.space.metric.formula is not None)
        self._raw = self._embedded = PilotView(self.pilot, part.space)
        if part.space.embedded is not part.space:
            self._embedded = PilotView(self.pilot, part.space.embedded)
        frame = model.brute._frame if model else None
        lends = model is not None and frame is not None and frame.is_reusable
        self._frame = frame if lends else Frame.fit(part.space.embedded)
        self._models = (
            {each.name: each for each in model.backends} if model and lends else {}
        )

    def problem(self, backend: Backend, radius: float, requested: bool = True) -> Problem:
        space, settings, raw = self.part.space, self.settings, backend._reads_raw_rows
        return Problem(
            space if raw else space.embedded,
            float(self.part.radius_for(backend, radius)),
            settings.recall,
            settings.n_draws,
            settings.n_hashes,
            settings.n_tables,
            self._frame,
            self._raw if raw else self._embedded,
            derive_seed(settings.seed, 1),
            settings.workers,
            requested,
            self._models.get(backend.name),
            self.listing_cost,
        )

    def fit(
        self, backend: Backend, radius: float = np.nan, requested: bool = True
    ) -> None:
        """Fit a backend that is not fitted yet, and prepare the strategy for it."""
        if not backend._is_built:
            backend._fit(self.problem(backend, radius, requested))
            state = self.part.strategy._prepare(
                backend._family, derive_seed(self.part.seed, 2)
            )
            self.part.strategy_states[backend.name] = state


def _pilot(part: Part, settings: IndexSettings, counts: bool = False) -> RowPilot:
    """It searches the part as that stands."""

    def find(queries: Queries, size: int) -> Draws:
        return part.nearest(Request(queries, n_neighbors=size))

    workers = settings.workers if part.threaded else Workers(1)
    return RowPilot(part.space, find, settings, counts, workers)


def _plan(
    builder: _Builder, model: Part | None, named: bool
) -> tuple[Backend, Backend, dict[str, float]]:
    """As `cheapest`; but the model's choice, if it had to make one."""
    brute = builder.part.brute
    if model is None or not model.costs:
        problem = builder.problem(brute, builder.part.radius, False)
        choose = cheapest_exact if named else cheapest
        return choose(replace(problem, template=None), brute)
    own = {each.name: clone(each) for each in model.backends} | {brute.name: brute}
    return own[model.backend.name], own[model.exact.name], model.costs


def _with_sizes_of(part: Part, settings: IndexSettings) -> IndexSettings:
    plan = part.plan()
    if not plan.n_hashes:
        return settings
    return replace(settings, n_hashes=plan.n_hashes, n_tables=plan.n_tables)


def build_part(
    space: Space, settings: IndexSettings, alone: bool = False, model: Part | None = None
) -> Part:
    """``alone`` if the index will have no other part. A ``model`` lends its plan."""
    check_n_rows(space.n_rows)
    brute = BruteForce()
    if alone and is_small(space, settings):
        small = SmallPart(
            space, np.nan, settings.seed, settings.strategy, brute, brute, brute, {}, {}
        )
        small.radius = _pilot(small, settings).radius
        return small
    wanted, tree = requested(settings, space), first_index(settings, space)
    first = tree or brute
    part = Part(
        space, np.nan, settings.seed, settings.strategy, first, first, brute, {}, {}
    )
    if model is not None:
        settings = _with_sizes_of(model, settings)
    builder = _Builder(part, settings, model)
    builder.fit(brute)
    builder.fit(first)
    radius = part.radius = builder.pilot.radius
    backend = exact = first
    if wanted is not None and wanted._finds_nearest:
        backend = exact = first if wanted.name == first.name else wanted
    else:
        if tree is None and not is_trivial(brute):
            backend, exact, part.costs = _plan(builder, model, wanted is not None)
        backend = wanted or backend
    if exact is not brute:
        brute._release_columns()
    builder.fit(exact, radius, wanted is exact)
    if wanted is not None:
        builder.listing_cost = part.costs.get(exact.name, np.inf)
    builder.fit(backend, radius, wanted is not None)
    part.backend, part.exact = backend, exact
    return part


def rebuild_part(part: Part, settings: IndexSettings) -> None:
    """Fit again, with the same settings, what was loaded without its arrays."""
    if part.rebuilt_on_add or all(backend._is_built for backend in part.backends):
        return
    settings = replace(_with_sizes_of(part, settings), seed=part.seed)
    searched = replace(part, backend=part.brute, exact=part.brute)  # it shares ``states``
    builder = _Builder(searched, settings)
    for backend in reversed(part.backends):
        builder.fit(backend, part.radius)
