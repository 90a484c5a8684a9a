"""Choosing a backend."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

from .._metrics.base import Metric
from .._utils.threads import Workers
from ..backends import BruteForce, InvertedIndex, Sieve, SignSketch
from ..backends._base import Backend
from ..backends._names import as_backend, family_for
from ..backends._problem import Goals, Problem
from ..strategies._base import BaseStrategy

#: Below this cost of a full scan, no index could repay its planning.
_TRIVIAL = 10_000
#: An index must beat brute force by this factor, and an approximate one must beat the
#: best exact one: estimates are rough, and exact backends also speed up exact queries.
_MARGIN = 1.5
#: Sparse rows are projected only if they use at most this many columns.
_WIDEST = 4096


@dataclass(frozen=True)
class Recipe:
    """How to index any batch of rows."""

    backend: str | Backend
    strategy: BaseStrategy
    goals: Goals
    #: Whether the user set something that only matters to LSH.
    prefers_lsh: bool


@dataclass(frozen=True)
class Blueprint:
    """All that it takes to start an index, but the rows."""

    metric: Metric
    recipe: Recipe
    #: None chooses one that holds ``neighborhood_size`` rows.
    radius: float | None
    neighborhood_size: int
    seed: int
    workers: Workers


class Plan(NamedTuple):
    """What was built for a batch of rows, and the estimated costs it was chosen by."""

    n_rows: int
    backend: Backend
    recall: float
    n_hashes: int | None
    n_tables: int | None
    costs: dict[str, float]

    def __str__(self) -> str:
        text = (
            f"{self.n_rows:,} rows: backend {self.backend.name}, recall {self.recall:.6g}"
        )
        if self.n_hashes:
            text += f", n_hashes {self.n_hashes}, n_tables {self.n_tables}"
        costs = [
            f"{name} {cost / self.costs['brute']:.2g}"
            for name, cost in self.costs.items()
        ]
        return f"{text} (relative costs: {', '.join(costs)})" if costs else text


def _candidates(problem: Problem) -> Iterator[Backend]:
    space, frame = problem.space, problem.frame
    backends: list[Backend | None] = [family_for(space)]
    if space.is_sparse:
        backends.append(InvertedIndex())
    if frame is not None and not (space.is_sparse and frame.width > _WIDEST):
        backends += [Sieve(), SignSketch()]
    for backend in backends:
        if (
            backend
            and backend._suits(space)
            and (backend._exact or problem.goals.recall < 1)
        ):
            yield backend


def _cheapest(problem: Problem, brute: BruteForce) -> tuple[Backend, dict[str, float]]:
    candidates = list(_candidates(problem))
    if brute._scan_cost < _TRIVIAL or not candidates:
        return brute, {}
    costs = {backend.name: backend._cost(problem) for backend in [brute, *candidates]}

    def handicapped(backend: Backend) -> float:
        return costs[backend.name] * _MARGIN ** (
            (backend is not brute) + (not backend._exact)
        )

    return min([brute, *candidates], key=handicapped), costs


def choose(
    recipe: Recipe, problem: Problem, brute: BruteForce
) -> tuple[Backend, dict[str, float]]:
    """A fitted backend, and the estimated cost of a query for each one considered."""
    backend: Backend | None = None
    costs: dict[str, float] = {}
    if recipe.backend != "auto":
        backend = as_backend(recipe.backend, problem.space)
        if problem.goals.recall == 1 and not backend._exact:
            raise ValueError(
                f"recall=1 demands an exact backend, and {backend.name!r} can miss "
                "neighbors. Lower recall, or use backend='auto'."
            )
    elif recipe.prefers_lsh and problem.goals.recall < 1:
        backend = family_for(problem.space)
    if backend is None:
        problem = replace(problem, requested=False)
        backend, costs = _cheapest(problem, brute)
    if backend.name == brute.name:
        return brute, costs
    backend._fit(problem)
    return backend, costs
