"""Build a part, which is the index of one batch of rows.

Brute force is fitted first, and a k-d tree too if it is sure to be needed. With their
help, the pilot (a few training rows that stand in for the queries) finds the radius. The
planner then chooses the backends for that radius, and they are fitted. A query's *ball*
is the set of rows within the radius.

A new part can have a *template*: an existing part of the same index. It then reuses the
template's choice of backends, and what those have learned, instead of planning again.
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
from .._utils.limits import check_n_rows
from .._utils.threads import Workers
from ..backends._base import Backend
from ..backends._brute.backend import BruteForce
from ..backends._problem import Problem
from .batch import Batch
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
        self, part: Part, settings: IndexSettings, template: Part | None = None
    ) -> None:
        """Set up the pilot and the frame, which all the backends of the part share."""
        self.part = part
        self.settings = settings
        #: The estimated cost of listing a ball with the exact backend, once it is known.
        self.listing_cost = np.inf

        space = part.space
        # Only a compiled metric gets a choice of backends, which needs the ball sizes.
        is_compiled = space.metric.formula is not None
        self.pilot = _make_pilot(part, settings, may_count_balls=is_compiled)
        self._raw_pilot = PilotView(self.pilot, space)
        if space.embedded is space:
            self._embedded_pilot = self._raw_pilot
        else:
            self._embedded_pilot = PilotView(self.pilot, space.embedded)

        # The frame is the centered and scaled coordinate system in which backends work.
        # What the template's backends have learned is only valid in the template's frame.
        frame = None if template is None else getattr(template.brute, "_frame", None)
        if template is not None and frame is not None and frame.is_reusable:
            self._templates = {backend.name: backend for backend in template.backends}
        else:
            self._templates = {}
            frame = Frame.fit(space.embedded)
        self._frame = frame

    def make_problem(
        self, backend: Backend, radius: float, chosen_by_user: bool
    ) -> Problem:
        """Return all that ``backend`` needs in order to be fitted for this radius.

        Some metrics *embed* their rows, as haversine maps places to unit vectors. The
        rows, the radius and the pilot are embedded, unless the backend reads raw rows.
        A backend that was ``chosen_by_user`` may take more memory.
        """
        space = self.part.space
        settings = self.settings
        reads_raw_rows = backend._reads_raw_rows
        return Problem(
            space=space if reads_raw_rows else space.embedded,
            radius=float(self.part.radius_for(backend, radius)),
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
        """Fit a backend in place, and store the strategy's state for it in the part.

        Do nothing if the backend is fitted already. Brute force and the tree do not need
        a radius. A backend that was ``chosen_by_user`` may take more memory.
        """
        if backend._is_built:
            return
        backend._fit(self.make_problem(backend, radius, chosen_by_user))
        part = self.part
        seed = derive_seed(part.seed, _STRATEGY_SEED_LABEL)
        # ``_family`` holds all the sets of rows that the backend can give to a query.
        part.strategy_states[backend.name] = part.strategy._build_state(
            backend._family, seed
        )


def _make_pilot(part: Part, settings: IndexSettings, may_count_balls: bool) -> RowPilot:
    """Build a pilot that searches with whatever backends the part has at the time.

    ``may_count_balls`` says whether the planner may ask it for the sizes of the balls.
    """

    def find_nearest(queries: Queries, n_neighbors: int) -> Draws:
        return part.nearest(Request(queries, n_neighbors=n_neighbors))

    return RowPilot(
        space=part.space,
        find_nearest=find_nearest,
        settings=settings,
        may_count_balls=may_count_balls,
        workers=settings.workers.quiet() if part.uses_threads else Workers(1),
    )


def _choose_backends(
    builder: _Builder, template: Part | None, user_chose_backend: bool
) -> tuple[Backend, Backend, dict[str, float]]:
    """Choose the backends for the part that ``builder`` is building.

    Return the backend for draws, the backend for exact queries, and the estimated costs
    by backend name. If the template's backends were chosen by their costs, repeat that
    choice with unfitted clones. Otherwise ask the planner, which considers only exact
    backends if the user has already chosen the one for draws.
    """
    part = builder.part
    brute = part.brute
    if template is not None and template.was_chosen_by_cost:
        by_name = {backend.name: clone(backend) for backend in template.backends}
        by_name[brute.name] = brute
        draw_backend = by_name[template.backend.name]
        exact_backend = by_name[template.exact_backend.name]
        return draw_backend, exact_backend, template.costs

    problem = builder.make_problem(brute, part.radius, chosen_by_user=False)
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


def _new_part(
    part_class: type[Part],
    space: Space,
    batch: Batch,
    settings: IndexSettings,
    tree: Backend | None,
) -> Part:
    """Return a part that has no radius yet, and whose backends are not fitted.

    It uses ``tree`` for all queries if there is one, and brute force otherwise.
    """
    brute = make_brute_force(space)
    initial_backend = brute if tree is None else tree
    return part_class(
        space=space,
        targets=batch.targets,
        indices=batch.indices,
        radius=np.nan,
        seed=settings.seed,
        strategy=settings.strategy,
        backend=initial_backend,
        exact_backend=initial_backend,
        brute=brute,
        costs={},
        strategy_states={},
    )


def fits_in_buffer(space: Space) -> bool:
    """Return whether these rows are few enough to be indexed again after each add."""
    return space.n_rows < min(_MAX_BUFFER_ROWS, space.n_rows_holding(_MAX_BUFFER_VALUES))


def build_part(
    batch: Batch,
    settings: IndexSettings,
    is_only_part: bool = False,
    template: Part | None = None,
) -> Part:
    """Index a batch of rows: find the radius, then choose and fit the backends.

    Parameters
    ----------
    batch : Batch
        The rows to index, converted for storage.
    settings : IndexSettings
        What the user asked for.
    is_only_part : bool, default=False
        Whether the index will have no other part. Only then can it be a `SmallPart`.
    template : Part, default=None
        An existing part whose plan the new part should follow.
    """
    check_n_rows(batch.n_rows)
    space = settings.metric.make_space(batch.X).with_codes(batch.codes)
    if is_only_part and is_small(batch.X, settings):
        part = _new_part(SmallPart, space, batch, settings, tree=None)
        part.radius = _make_pilot(part, settings, may_count_balls=False).radius
        return part

    # 1. Fit the backends that need no radius, and let the pilot find it with them.
    requested = requested_backend(settings, space)
    is_buffer = not is_only_part and fits_in_buffer(space)
    tree = tree_without_trial(settings, space, is_buffer)
    part = _new_part(Part, space, batch, settings, tree)
    initial_backend = part.backend
    if template is not None:
        settings = _with_lsh_sizes_of(template, settings)
    builder = _Builder(part, settings, template)
    builder.fit_backend(part.brute)
    builder.fit_backend(initial_backend)
    part.radius = builder.pilot.radius

    # 2. Choose the backend for draws, and the backend for exact queries.
    user_chose_backend = requested is not None
    draw_backend = initial_backend
    exact_backend = initial_backend
    if requested is not None and requested._finds_nearest:
        # The user's backend serves both roles. It may be the one that is fitted already.
        if requested.name != initial_backend.name:
            draw_backend = requested
            exact_backend = requested
    else:
        if tree is None and not is_too_cheap_to_plan(part.brute):
            draw_backend, exact_backend, part.costs = _choose_backends(
                builder, template, user_chose_backend
            )
            follows_template = template is not None and template.was_chosen_by_cost
            part.was_chosen_by_cost = follows_template or bool(part.costs)
        if requested is not None:
            draw_backend = requested

    # 3. Fit the chosen backends. Beside another exact backend, brute force is seldom
    # used, so it can first free its copy of the sparse rows.
    if isinstance(part.brute, BruteForce) and exact_backend is not part.brute:
        part.brute._release_columns()
    builder.fit_backend(exact_backend, part.radius, exact_backend is requested)
    if user_chose_backend:
        # In this case the planner compared only the costs of listing whole balls.
        builder.listing_cost = part.costs.get(exact_backend.name, np.inf)
    builder.fit_backend(draw_backend, part.radius, user_chose_backend)
    part.backend = draw_backend
    part.exact_backend = exact_backend
    return part
