"""Choose the backends for a batch of rows.

Two roles must be filled, often by the same backend. One serves the random draws, and may
miss a few neighbors if the recall allows it. An exact backend serves the queries that
must miss nothing, such as listing a ball.

Costs are for one query. Most backends estimate theirs by a trial on the pilot's sample.
"""

from collections.abc import Iterator
from dataclasses import replace

from .._metrics.base import Space
from .._metrics.geometry import OVERLAP, SIDED
from ..backends import (
    BitScan,
    BruteForce,
    ByteCodes,
    InvertedIndex,
    RotatedSketch,
    Sieve,
    SignSketch,
)
from ..backends._base import Backend
from ..backends._names import lsh_backend_for, make_backend
from ..backends._problem import Problem
from ..backends._tree.backend import KDTree
from .settings import IndexSettings

#: A backend that serves any query by a pass over all the rows, and needs no radius.
AnyBruteForce = BruteForce | BitScan

#: If a pass over all the rows costs less than this, no index repays the time to plan it.
_MIN_SCAN_COST_TO_PLAN = 10_000
#: Estimates are rough, so an index must beat brute force by this factor.
_INDEX_HANDICAP = 1.2
#: An approximate backend must beat the best exact one by this factor.
_INEXACT_HANDICAP = 2.0
#: Up to this many columns, the tree is taken without a trial: nothing beats it by much.
_MAX_FEATURES_FOR_TREE = 10
#: Sparse rows are projected only if they use at most this many columns.
_MAX_SPARSE_COLUMNS_TO_PROJECT = 4096
#: They must also average at least this many values, so that codes add little memory.
_MIN_SPARSE_VALUES_TO_PROJECT = 64
#: Beyond this many columns, `ByteCodes` would take seconds to look for clusters.
_MAX_FEATURES_FOR_BYTE_CODES = 2**15
#: Posting lists are tried for dense sets that have at most this fraction of the items.
_MAX_DENSITY_FOR_LISTS = 1 / 16


def make_brute_force(space: Space) -> AnyBruteForce:
    """Return the unfitted backend that makes the fastest pass over all these rows."""
    return BitScan() if space.counts_bits and BitScan._supports(space) else BruteForce()


def tree_without_trial(
    settings: IndexSettings, space: Space, is_buffer: bool
) -> Backend | None:
    """Return an unfitted k-d tree if one will be needed at any radius, or else None.

    Such a tree can be built first, and then speeds up the search for the radius. A buffer
    of a few added rows gets one too: there, only the fixed cost of a query matters, and
    the tree's is the lowest.
    """
    if space.is_sparse or not KDTree._supports(space):
        return None
    has_few_features = space.values_per_row <= _MAX_FEATURES_FOR_TREE

    if settings.backend == "auto":
        only_tree_can_screen = space.metric.geometry == SIDED
        is_needed = has_few_features or only_tree_can_screen or is_buffer
        return KDTree() if is_needed else None

    requested = make_backend(settings.backend, space)
    if isinstance(requested, KDTree):
        return requested
    # A backend that cannot find the nearest rows needs an exact backend beside it.
    if has_few_features and not requested._finds_nearest:
        return KDTree()
    return None


def requested_backend(settings: IndexSettings, space: Space) -> Backend | None:
    """Return the unfitted backend that the user asked for, or None if there is none.

    The user can name a backend, or imply LSH by setting one of its parameters. LSH is not
    implied if ``recall`` is 1, or if no LSH backend supports the metric.
    """
    must_be_exact = settings.recall == 1
    if settings.backend == "auto":
        if settings.prefers_lsh and not must_be_exact:
            return lsh_backend_for(space)
        return None

    backend = make_backend(settings.backend, space)
    if must_be_exact and not backend._is_exact:
        raise ValueError(
            f"recall=1 demands an exact backend, and {backend.name!r} can miss "
            "neighbors. Lower recall, or use backend='auto'."
        )
    return backend


def is_too_cheap_to_plan(brute: AnyBruteForce) -> bool:
    """Return whether the fitted brute force is so cheap that planning cannot pay."""
    return brute._scan_cost < _MIN_SCAN_COST_TO_PLAN


def _can_project(problem: Problem) -> bool:
    """Return whether to consider the backends that project the rows to short codes."""
    space = problem.space
    if problem.frame is None:  # the metric has no coordinate system to project from
        return False
    if not space.is_sparse:
        return True
    return (
        problem.frame.n_coordinates <= _MAX_SPARSE_COLUMNS_TO_PROJECT
        and space.values_per_row >= _MIN_SPARSE_VALUES_TO_PROJECT
    )


def _eligible_backends(problem: Problem) -> Iterator[Backend]:
    """Yield the unfitted backends, other than brute force, that suit the problem."""
    space = problem.space
    # The first entry is None if no LSH backend supports the metric.
    backends = [lsh_backend_for(space), InvertedIndex() if space.is_sparse else KDTree()]
    if space.counts_bits and space.metric.geometry == OVERLAP:
        density = space.nonzeros_per_row / space.n_features
        if density <= _MAX_DENSITY_FOR_LISTS:
            backends.append(InvertedIndex())
    if _can_project(problem):
        backends.append(Sieve())
        backends.append(SignSketch() if space.is_sparse else RotatedSketch())
    if not space.is_sparse and space.values_per_row <= _MAX_FEATURES_FOR_BYTE_CODES:
        backends.append(ByteCodes())

    may_miss_neighbors = problem.recall < 1
    for backend in backends:
        if backend is None or not backend._supports(space):
            continue
        if backend._is_exact or may_miss_neighbors:
            yield backend


def _as_listing_problem(problem: Problem) -> Problem:
    """Return the problem in which each query asks for all its neighbors."""
    return replace(problem, n_draws=problem.space.n_rows)


def cheapest_exact_backend(
    problem: Problem, brute: AnyBruteForce
) -> tuple[Backend, Backend, dict[str, float]]:
    """Choose the exact backend that lists balls most cheaply, beside a user's backend.

    The result is like that of `cheapest_backends`, with the costs of listing.
    """
    exact_problem = replace(_as_listing_problem(problem), recall=1.0)
    return cheapest_backends(exact_problem, brute)


def cheapest_backends(
    problem: Problem, brute: AnyBruteForce
) -> tuple[Backend, Backend, dict[str, float]]:
    """Return a backend for draws, an exact backend, and the estimated costs by name.

    The first is chosen with handicaps that favor ``brute``, which is already fitted, and
    exact backends. If it is approximate, the exact backend is chosen separately, by the
    cost of listing whole balls, and without any handicap.

    The costs are those of ``problem.n_draws`` draws, without handicaps, and infinite for
    a backend that proved unsuitable. They are empty if only brute force was eligible.
    """
    alternatives = list(_eligible_backends(problem))
    if not alternatives:
        return brute, brute, {}
    backends = [brute, *alternatives]
    costs = {backend.name: backend._estimate_cost(problem) for backend in backends}

    def cost_with_handicaps(backend: Backend) -> float:
        cost = costs[backend.name]
        if backend is not brute:
            cost = cost * _INDEX_HANDICAP
        if not backend._is_exact:
            cost = cost * _INEXACT_HANDICAP
        return cost

    draw_backend = min(backends, key=cost_with_handicaps)
    if draw_backend._is_exact:
        return draw_backend, draw_backend, costs

    # The exact backend will mostly list whole balls, so compare the costs of that job.
    listing_problem = _as_listing_problem(problem)
    exact_backend = min(
        (backend for backend in backends if backend._is_exact),
        key=lambda backend: backend._estimate_cost(listing_problem),
    )
    return draw_backend, exact_backend, costs
