"""Choosing a backend."""

from collections.abc import Iterator
from dataclasses import replace

from .._metrics.base import Space
from .._metrics.geometry import SIDED
from ..backends import (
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

#: Below this cost of a full scan, no index could repay its planning.
_TRIVIAL = 10_000
#: Estimates are rough, so an index must beat brute force by this factor.
_MARGIN = 1.2
#: An approximate backend must beat the best exact one by this factor.
_INEXACT_MARGIN = 2.0
#: Up to this many columns the tree is taken without a trial: nothing beats it by much.
_NARROW = 10
#: Sparse rows are projected only if they use at most this many columns, and hold so many
#: values that their codes take little memory beside them.
_WIDEST, _SHORTEST = 4096, 64
#: Beyond this many columns, looking for clusters would take seconds.
_WIDEST_CODES = 2**15


def first_index(settings: IndexSettings, space: Space) -> Backend | None:
    """The tree, if it will be wanted whatever the radius. The pilot can then use it."""
    if space.is_sparse or not KDTree._supports(space):
        return None
    if settings.backend == "auto":
        has_no_rival = space.values_per_row <= _NARROW or space.metric.geometry == SIDED
        return KDTree() if has_no_rival else None
    wanted = make_backend(settings.backend, space)
    if isinstance(wanted, KDTree):
        return wanted
    return (
        KDTree()
        if space.values_per_row <= _NARROW and not wanted._finds_nearest
        else None
    )


def requested(settings: IndexSettings, space: Space) -> Backend | None:
    """The backend that the user named or implied."""
    exact_only = settings.recall == 1
    if settings.backend == "auto":
        return lsh_backend_for(space) if settings.prefers_lsh and not exact_only else None
    backend = make_backend(settings.backend, space)
    if exact_only and not backend._is_exact:
        raise ValueError(
            f"recall=1 demands an exact backend, and {backend.name!r} can miss "
            "neighbors. Lower recall, or use backend='auto'."
        )
    return backend


def is_trivial(brute: BruteForce) -> bool:
    return brute._scan_cost < _TRIVIAL


def _candidates(problem: Problem) -> Iterator[Backend]:
    space, frame = problem.space, problem.frame
    backends = [lsh_backend_for(space), InvertedIndex() if space.is_sparse else KDTree()]
    is_compact = frame and frame.width <= _WIDEST and space.values_per_row >= _SHORTEST
    if frame and (is_compact or not space.is_sparse):
        backends += [Sieve(), SignSketch() if space.is_sparse else RotatedSketch()]
    if not space.is_sparse and space.values_per_row <= _WIDEST_CODES:
        backends.append(ByteCodes())
    may_miss = problem.recall < 1
    for backend in backends:
        if backend and backend._supports(space) and (backend._is_exact or may_miss):
            yield backend


def _for_listing(problem: Problem) -> Problem:
    return replace(problem, n_draws=problem.space.n_rows)


def cheapest_exact(
    problem: Problem, brute: BruteForce
) -> tuple[Backend, Backend, dict[str, float]]:
    """As `cheapest`, for listing whole balls beside a backend that the user named."""
    return cheapest(replace(_for_listing(problem), recall=1.0), brute)


def cheapest(
    problem: Problem, brute: BruteForce
) -> tuple[Backend, Backend, dict[str, float]]:
    """The best backend for draws, the one for exact queries, and the costs of all."""
    candidates = list(_candidates(problem))
    if not candidates:
        return brute, brute, {}
    costs = {
        backend.name: backend._estimate_cost(problem) for backend in [brute, *candidates]
    }

    def handicapped(backend: Backend) -> float:
        margin = 1 if backend is brute else _MARGIN
        return (
            costs[backend.name] * margin * (1 if backend._is_exact else _INEXACT_MARGIN)
        )

    best = min([brute, *candidates], key=handicapped)
    if best._is_exact:
        return best, best, costs
    # The second index is for whole balls, which another backend may list faster.
    listing = _for_listing(problem)
    exact = [brute, *(backend for backend in candidates if backend._is_exact)]
    return best, min(exact, key=lambda backend: backend._estimate_cost(listing)), costs
