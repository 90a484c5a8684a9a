"""A growing collection of rows, kept as a few parts."""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeVar

import numpy as np

from .._core.general import new_space
from .._core.limits import check_memory, check_rows
from .._core.listing import Listing
from .._core.random import subseed
from .._core.search import Draws
from .._core.space import Metric, Space, stack
from .._core.threads import Workers
from .._core.typing import Array, Matrix
from .counting import summarize
from .merging import closest, earliest, join, renumber
from .part import Part
from .planner import Plan, Recipe
from .queries import Queries
from .weighting import Weights, draw_weighted

Result = TypeVar("Result")

#: Each part is at least this many times the next. A row is then indexed again only when
#: its part grows by a quarter, so adding n rows costs O(n log n).
_RATIO = 4


class Index:
    """Answers batches of queries. Nothing in it changes once it is built."""

    def __init__(
        self,
        X: Matrix,
        metric: Metric,
        recipe: Recipe,
        radius: float | None,
        neighborhood_size: int,
        seed: int,
        workers: Workers,
    ) -> None:
        self.recipe, self.seed = recipe, seed
        space = new_space(X, metric)
        self.parts = [Part(space, recipe, radius, neighborhood_size, seed, workers)]

    @property
    def space(self) -> Space:
        """That of the largest part, whose layout the others share."""
        return self.parts[0].space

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
        space = new_space(stack(blocks), self.space.metric)
        seed = subseed(self.seed, total)
        index = copy.copy(self)
        index.parts = [*parts, Part(space, self.recipe, self.radius, 1, seed, workers)]
        return index

    def _shares(self, queries: Queries) -> Iterator[tuple[Part, int, Queries]]:
        """Each part, its first row's number, and the queries as it sees them."""
        offset = 0
        for part in self.parts:
            yield part, offset, queries.shifted(offset, part.space.n_rows)
            offset += part.space.n_rows

    def _map(
        self,
        task: Callable[[Queries], Result],
        queries: Queries,
        size: int,
        workers: Workers,
    ) -> list[Result]:
        """Run a task that needs room for ``size`` rows a query, block by block."""
        step = min(
            max(1, 2**20 // size), *(part.block_size(queries) for part in self.parts)
        )
        return workers.map(
            lambda block: task(queries[block]), len(queries), step, "Querying"
        )

    def draw(
        self,
        queries: Queries,
        size: int,
        replace: bool,
        weights: Weights | None,
        workers: Workers,
    ) -> Draws:
        def from_part(part: Part, offset: int, share: Queries) -> Draws:
            if weights is None:
                return renumber(part.draw(share, size, replace), offset)
            own = weights.shifted(offset, part.space.n_rows)
            return renumber(draw_weighted(part, share, size, replace, own), offset)

        def task(block: Queries) -> Draws:
            return earliest([from_part(*share) for share in self._shares(block)], size)

        return join(self._map(task, queries, size, workers))

    def _arrivals(self, block: Queries, size: int, exact: bool) -> Draws:
        parts = [
            renumber(part.arrivals(share, size, replace=False, exact=exact), offset)
            for part, offset, share in self._shares(block)
        ]
        return earliest(parts, size)

    def arrivals(
        self, queries: Queries, size: int, workers: Workers, exact: bool
    ) -> Draws:
        """The first distinct neighbors to arrive; if ``exact``, from the true ball."""
        task = partial(self._arrivals, size=size, exact=exact)
        return join(self._map(task, queries, size, workers))

    def count(self, queries: Queries, size: int, workers: Workers) -> Array:
        """A summary of the `arrivals`, which are not kept."""

        def task(block: Queries) -> Array:
            return summarize(self._arrivals(block, size, exact=True))

        return np.concatenate(self._map(task, queries, size, workers))

    def _map_nearest(
        self,
        keep: Callable[[Draws], Result],
        queries: Queries,
        size: int,
        workers: Workers,
    ) -> list[Result]:
        def task(block: Queries) -> Result:
            parts = [
                renumber(part.nearest(share, size), offset)
                for part, offset, share in self._shares(block)
            ]
            return keep(closest(parts, size))

        # The radius only sizes the blocks: without a filter, few rows are looked at.
        queries = queries.within(np.inf if len(queries.excluded) else 0.0)
        return self._map(task, queries, size, workers)

    def nearest(self, queries: Queries, size: int, workers: Workers) -> Draws:
        return join(self._map_nearest(lambda found: found, queries, size, workers))

    def radius_through(self, queries: Queries, size: int, workers: Workers) -> Array:
        """The distance to each query's ``size``-th nearest row; inf if there is none."""

        def last(found: Draws) -> Array:
            return found.distances[:, -1].copy()

        return np.concatenate(self._map_nearest(last, queries, size, workers))

    def listing(
        self, queries: Queries, workers: Workers, exact: bool = True
    ) -> tuple[Array, Array, Array]:
        """The balls as CSR arrays in row order: indptr, rows and distances.

        Unless ``exact``, only the rows that a draw could reach.
        """
        sizes: list[int] = []

        def chunks(block: Queries) -> Iterator[Listing]:
            for part, offset, share in self._shares(block):
                for chunk in part.listings(share, exact):
                    sizes.append(len(chunk.rows))
                    check_memory(
                        48 * sum(sizes),
                        "The neighbors listed so far",
                        "Use a smaller radius or fewer queries, or sample_neighbors.",
                    )
                    chunk.rows[:] += offset
                    yield chunk

        def task(block: Queries) -> tuple[Array, Array, Array]:
            owners, rows, distances = map(
                np.concatenate, zip(*chunks(block), strict=True)
            )
            in_order = (owners[1:] >= owners[:-1]).all()
            order = slice(None) if in_order else np.argsort(owners, kind="stable")
            return (
                np.bincount(owners, minlength=len(block)),
                rows[order],
                distances[order],
            )

        blocks = self._map(task, queries, 1, workers)
        counts, rows, distances = map(np.concatenate, zip(*blocks, strict=True))
        return np.append(0, np.cumsum(counts)), rows, distances
