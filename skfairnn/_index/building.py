"""Build a part: find its radius, choose its backends, and fit them.

Brute force is fitted first, and a k-d tree too if it is sure to be needed. The pilot
finds the radius with their help, and the planner chooses backends for that radius.

A template is an existing part of the same index. A new part that has one reuses its
choice of backends, and what those have learned, instead of planning again.
"""

from dataclasses import replace

import numpy as np
from sklearn.base import clone

from .._compiled.random import derive_seed
from .._metrics.base import Space
from .._metrics.frame import Frame
from .._planning.pilot import PilotView, RowPilot
from .._planning.planner import (
    cheapest_backends,
    cheapest_exact_backend,
    is_too_cheap_to_plan,
    make_brute_force,
    requested_backend,
    tree_without_trial,
)
from .._planning.settings import IndexSettings
from .._requests.queries import Queries
from .._requests.request import Request
from .._search.draws import Draws
from .._search.nearest import NO_DUPLICATES
from .._search.priorities import RowIndices
from .._utils.limits import MAX_ROWS, check_n_rows
from .._utils.records import fast_replace
from .._utils.threads import Workers
from ..backends._base import Backend
from ..backends._brute.backend import BruteForce
from ..backends._problem import Problem
from ..strategies._ranks import Ranks
from .batch import Batch
from .compiled import CompiledPart, radius_for
from .nearest import Proxy
from .part import Part
from .small import SmallPart, is_small

# These labels derive independent seeds from the seed of a part. The pilot uses label 0.
_BACKEND_SEED_LABEL = 1
_STRATEGY_SEED_LABEL = 2
#: A buffer has fewer rows than this, and fewer values than this. It is then about as
#: quick to build again as a few queries are.
_MAX_BUFFER_ROWS = 1024
_MAX_BUFFER_VALUES = 2**17


class _Builder:
    """The shared state for fitting several backends to the rows of one part."""

    def __init__(
        self,
        space: Space,
        indices: RowIndices,
        settings: IndexSettings,
        tree: Backend | None,
        template: CompiledPart | None,
    ) -> None:
        """Fit the backends that need no radius, with which the pilot can then search."""
        self.space = space
        self.settings = settings
        self.brute = make_brute_force(space)
        self.first_backend = self.brute if tree is None else tree
        #: What the strategy has prepared for each fitted backend, by its name.
        self.strategy_states: dict[str, Ranks | None] = {}
        #: The estimated cost of listing a ball with the exact backend, once it is known.
        self.listing_cost = np.inf

        # A reference to `self` here would be a cycle, which keeps old rows in memory.
        search = Proxy(space, self.first_backend, NO_DUPLICATES)

        def find_nearest(queries: Queries, n_neighbors: int) -> Draws:
            return search.nearest(queries.prepared_for(space), n_neighbors, indices)

        # Only a compiled metric gets a choice of backends, which needs the ball sizes.
        is_compiled = space.metric.formula is not None
        self.pilot = RowPilot(
            space, find_nearest, settings, is_compiled, settings.workers.quiet()
        )
        self._raw_pilot = PilotView(self.pilot, space)
        if space.embedded is space:
            self._embedded_pilot = self._raw_pilot
        else:
            self._embedded_pilot = PilotView(self.pilot, space.embedded)

        # What the template's backends have learned is only valid in the template's frame.
        frame = None if template is None else getattr(template.brute, "_frame", None)
        if template is not None and frame is not None and frame.is_reusable:
            self._templates = {backend.name: backend for backend in template.backends}
        else:
            self._templates = {}
            frame = Frame.fit(space.embedded)
        self._frame = frame

        self.fit_backend(self.brute)
        self.fit_backend(self.first_backend)

    def make_problem(
        self, backend: Backend, radius: float, chosen_by_user: bool
    ) -> Problem:
        """Return all that ``backend`` needs in order to be fitted for this radius.

        The rows, the radius and the pilot are embedded, unless the backend reads raw
        rows. A backend that was ``chosen_by_user`` may take more memory.
        """
        space = self.space
        settings = self.settings
        reads_raw_rows = backend._reads_raw_rows
        return Problem(
            space=space if reads_raw_rows else space.embedded,
            radius=float(radius_for(space, backend, radius)),
            recall=settings.recall,
            n_draws=settings.n_draws,
            n_hashes=settings.n_hashes,
            n_tables=settings.n_tables,
            frame=self._frame,
            pilot=self._raw_pilot if reads_raw_rows else self._embedded_pilot,
            seed=derive_seed(settings.seed, _BACKEND_SEED_LABEL),
            workers=settings.workers,
            chosen_by_user=chosen_by_user,
            template=self._templates.get(backend.name),
            listing_cost=self.listing_cost,
        )

    def fit_backend(
        self, backend: Backend, radius: float = np.nan, chosen_by_user: bool = True
    ) -> None:
        """Fit a backend in place unless it is fitted, and store the strategy's state.

        Brute force and the tree do not need a radius.
        """
        if backend._is_built:
            return
        backend._fit(self.make_problem(backend, radius, chosen_by_user))
        seed = derive_seed(self.settings.seed, _STRATEGY_SEED_LABEL)
        state = self.settings.strategy._build_state(backend._family, seed)
        self.strategy_states[backend.name] = state


def _choose_backends(
    builder: _Builder, template: CompiledPart | None, user_chose_backend: bool
) -> tuple[Backend, Backend, dict[str, float]]:
    """Return the backend for draws, the exact backend, and the estimated costs by name.

    A template's choice is repeated with unfitted clones, if it was made by cost.
    """
    brute = builder.brute
    if template is not None and template.was_chosen_by_cost:
        by_name = {backend.name: clone(backend) for backend in template.backends}
        by_name[brute.name] = brute
        draw_backend = by_name[template.backend.name]
        exact_backend = by_name[template.exact_backend.name]
        return draw_backend, exact_backend, template.costs

    problem = builder.make_problem(brute, builder.pilot.radius, chosen_by_user=False)
    # All the backends are tried on this problem, so it must not carry one's template.
    problem = replace(problem, template=None)
    if user_chose_backend:
        return cheapest_exact_backend(problem, brute)
    return cheapest_backends(problem, brute)


def _with_lsh_sizes_of(part: Part, settings: IndexSettings) -> IndexSettings:
    """Return the settings with the part's ``n_hashes`` and ``n_tables``, if any."""
    plan = part.plan()
    if not plan.n_hashes:
        return settings
    return replace(settings, n_hashes=plan.n_hashes, n_tables=plan.n_tables)


def fits_in_buffer(space: Space) -> bool:
    """Return whether these rows are few enough to be indexed again after each add."""
    return space.n_rows < min(_MAX_BUFFER_ROWS, space.n_rows_holding(_MAX_BUFFER_VALUES))


def _build_small_part(batch: Batch, space: Space, settings: IndexSettings) -> SmallPart:
    part = SmallPart(space=space, targets=batch.targets, indices=batch.indices, radius=0)

    def find_nearest(queries: Queries, n_neighbors: int) -> Draws:
        request = Request(queries, n_neighbors=n_neighbors)
        return part.nearest(request, among_landmarks=False, max_duplicates=MAX_ROWS)

    pilot = RowPilot(
        space, find_nearest, settings, may_count_balls=False, workers=Workers(1)
    )
    return fast_replace(part, radius=pilot.radius)


def build_compiled_part(
    batch: Batch,
    settings: IndexSettings,
    is_only_part: bool = False,
    template: CompiledPart | None = None,
) -> CompiledPart:
    """Find the radius, choose the backends, and fit them."""
    space = settings.metric.make_space(batch.X).with_codes(batch.codes)
    requested = requested_backend(settings, space)
    is_buffer = not is_only_part and fits_in_buffer(space)
    tree = tree_without_trial(settings, space, is_buffer)
    if template is not None:
        settings = _with_lsh_sizes_of(template, settings)
    builder = _Builder(space, batch.indices, settings, tree, template)
    brute = builder.brute
    radius = builder.pilot.radius

    user_chose_backend = requested is not None
    draw_backend = builder.first_backend
    exact_backend = builder.first_backend
    costs: dict[str, float] = {}
    was_chosen_by_cost = False
    if requested is not None and requested._finds_nearest:
        # The user's backend serves both roles. It may be the one that is fitted already.
        if requested.name != exact_backend.name:
            draw_backend = requested
            exact_backend = requested
    else:
        if tree is None and not is_too_cheap_to_plan(brute):
            draw_backend, exact_backend, costs = _choose_backends(
                builder, template, user_chose_backend
            )
            follows_template = template is not None and template.was_chosen_by_cost
            was_chosen_by_cost = follows_template or bool(costs)
        if requested is not None:
            draw_backend = requested

    # Beside another exact backend, brute force is seldom used, so it can first free its
    # copy of the sparse rows.
    if isinstance(brute, BruteForce) and exact_backend is not brute:
        brute._release_columns()
    builder.fit_backend(exact_backend, radius, exact_backend is requested)
    if user_chose_backend:
        # In this case the planner compared only the costs of listing whole balls.
        builder.listing_cost = costs.get(exact_backend.name, np.inf)
    builder.fit_backend(draw_backend, radius, user_chose_backend)

    return CompiledPart(
        space=space,
        targets=batch.targets,
        indices=batch.indices,
        radius=radius,
        seed=settings.seed,
        strategy=settings.strategy,
        backend=draw_backend,
        exact_backend=exact_backend,
        brute=brute,
        costs=costs,
        strategy_states=builder.strategy_states,
        was_chosen_by_cost=was_chosen_by_cost,
    )


def build_part(
    batch: Batch,
    settings: IndexSettings,
    is_only_part: bool,
    template: Part | None = None,
) -> Part:
    """Index rows that are converted for storage. Only an only part can be small."""
    check_n_rows(batch.n_rows)
    if is_only_part and is_small(batch.X, settings):
        space = settings.metric.make_space(batch.X).with_codes(batch.codes)
        return _build_small_part(batch, space, settings)
    if not isinstance(template, CompiledPart):
        template = None
    return build_compiled_part(batch, settings, is_only_part, template)
