"""A growing collection of rows, kept as a few parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np

from .._compiled.random import subseed
from .._metrics.base import Metric, Space
from .._metrics.rows import stack
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.limits import check_memory, check_rows
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .counting import summarize
from .merging import closest, earliest, join, renumber
from .part import Part
from .planner import Blueprint, Plan, Recipe
from .request import Request
from .weighting import draw_weighted

Result = TypeVar("Result")

#: Each part is at least this many times the next. A row is then indexed again only when
#: its part grows by a quarter, so adding n rows costs O(n log n).
_RATIO = 4


def _unbounded(request: Request) -> Request:
    """The radius only sizes the blocks: without a filter, few rows are looked at."""
    queries = request.queries
    return request.about(queries.within(np.inf if len(queries.excluded) else 0.0))


@dataclass(frozen=True)
class Index:
    """An `AnyIndex` in this process. Nothing in it changes once it is built."""

    recipe: Recipe
    seed: int
    parts: list[Part]

    @classmethod
    def build(cls, X: Matrix, blueprint: Blueprint) -> Self:
        part = Part.build(blueprint.metric.space(X), blueprint)
        return cls(blueprint.recipe, blueprint.seed, [part])

    @property
    def space(self) -> Space:
        """That of the largest part, whose layout the others share."""
        return self.parts[0].space

    @property
    def metric(self) -> Metric:
        return self.space.metric

    @property
    def radius(self) -> float:
        return self.parts[0].radius

    @property
    def n_rows(self) -> int:
        return sum(part.space.n_rows for part in self.parts)

    def plans(self) -> list[Plan]:
        return [part.plan() for part in self.parts]

    def rows(self) -> Matrix:
        return stack([part.space.X for part in self.parts])

    def extended(self, X: Matrix, workers: Workers) -> "Index":
        """A new index that also holds a copy of ``X``."""
        total = self.n_rows + X.shape[0]
        check_rows(total)
        parts, blocks = list(self.parts), [self.space.convert(X).copy()]
        while parts and not (
            self.recipe.strategy._merges
            and parts[-1].space.n_rows >= _RATIO * sum(block.shape[0] for block in blocks)
        ):
            blocks.insert(0, parts.pop().space.X)
        seed = subseed(self.seed, total)
        blueprint = Blueprint(self.metric, self.recipe, self.radius, 1, seed, workers)
        part = Part.build(self.metric.space(stack(blocks)), blueprint)
        return replace(self, parts=[*parts, part])

    def _shares(self, request: Request) -> Iterator[tuple[Part, int, Request]]:
        """Each part, its first row's number, and the request as it sees it."""
        offset = 0
        for part in self.parts:
            yield part, offset, request.shifted(offset, part.space.n_rows)
            offset += part.space.n_rows

    def _map(self, task: Callable[[Request], Result], request: Request) -> list[Result]:
        queries = request.queries
        step = min(
            max(1, 2**20 // request.size),
            *(part.block_size(queries) for part in self.parts),
        )
        return request.workers.map(
            lambda block: task(request[block]), len(queries), step, "Querying"
        )

    def _gather(
        self,
        ask: Callable[[Part, Request], Draws],
        merge: Callable[[Sequence[Draws], int], Draws],
        request: Request,
        keep: Callable[[Draws], Any] = lambda draws: draws,
    ) -> list[Any]:
        """For each block, ask every part, merge the answers, and ``keep`` something."""

        def task(block: Request) -> Any:
            answers = [
                renumber(ask(part, share), offset)
                for part, offset, share in self._shares(block)
            ]
            return keep(merge(answers, request.size))

        return self._map(task, request)

    def draw(self, request: Request) -> Draws:
        if request.weights is not None:
            return join(self._gather(draw_weighted, earliest, request))
        if request.swaps is None:
            return join(self._gather(Part.draw, earliest, request))
        in_order = replace(request, workers=replace(request.workers, n_jobs=1))
        with request.swaps.lock:
            return join(self._gather(Part.draw, earliest, in_order))

    def arrivals(self, request: Request) -> Draws:
        """The first neighbors to arrive, whatever the strategy."""
        return join(self._gather(Part.arrivals, earliest, request))

    def count(self, request: Request) -> Array:
        return np.concatenate(self._gather(Part.arrivals, earliest, request, summarize))

    def nearest(self, request: Request) -> Draws:
        return join(self._gather(Part.nearest, closest, _unbounded(request)))

    def radius_through(self, request: Request) -> Array:
        def last(found: Draws) -> Array:
            return found.distances[:, -1].copy()

        return np.concatenate(
            self._gather(Part.nearest, closest, _unbounded(request), last)
        )

    def listing(self, request: Request) -> tuple[Array, Array, Array]:
        """The balls as CSR arrays in row order: indptr, rows and distances."""
        sizes: list[int] = []

        def chunks(block: Request) -> Iterator[Listing]:
            for part, offset, share in self._shares(block):
                for chunk in part.listings(share):
                    sizes.append(len(chunk.rows))
                    check_memory(
                        48 * sum(sizes),
                        "The neighbors listed so far",
                        "Use a smaller radius or fewer queries, or sample_neighbors.",
                    )
                    chunk.rows[:] += offset
                    yield chunk

        def task(block: Request) -> tuple[Array, Array, Array]:
            owners, rows, distances = map(
                np.concatenate, zip(*chunks(block), strict=True)
            )
            in_order = (owners[1:] >= owners[:-1]).all()
            order = slice(None) if in_order else np.argsort(owners, kind="stable")
            return (
                np.bincount(owners, minlength=len(block.queries)),
                rows[order],
                distances[order],
            )

        blocks = self._map(task, request)
        counts, rows, distances = map(np.concatenate, zip(*blocks, strict=True))
        return np.append(0, np.cumsum(counts)), rows, distances
