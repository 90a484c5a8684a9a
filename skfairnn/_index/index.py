"""A growing collection of rows, kept as a few parts."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from .._compiled.announcing import announce_compiling
from .._compiled.random import derive_seed
from .._metrics.base import NO_STRATA, Metric, Space
from .._metrics.rows import stack_rows
from .._planning.settings import IndexSettings, Plan
from .._requests.key_scale import KeyScale, rows_to_measure
from .._requests.request import Request
from .._search.draws import Draws
from .._search.listing import Listing
from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory, check_n_rows
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .building import build_part
from .counting import summarize
from .duplicates import index_distinct_rows
from .merging import (
    concatenate_blocks,
    merge_by_distance,
    merge_by_time,
    merge_listings,
    offset_rows,
)
from .part import Part
from .weighting import draw_weighted

Result = TypeVar("Result")

#: Each part is at least this many times the next. A row is then indexed again only when
#: its part grows by half, so adding n rows costs O(n log n).
_RATIO = 2
#: New parts follow the plan of the largest, until the rows have grown about this much.
_GROWTH = 8
#: The most draws in one block of queries.
_BLOCK_DRAWS = 2**20


def _unbounded(request: Request) -> Request:
    """The radius only sizes the blocks: without a filter, few rows are looked at."""
    queries = request.queries
    queries = queries.with_radius(np.inf if queries.constraints else 0.0)
    return fast_replace(request, queries=queries, exact=True)


@dataclass(frozen=True)
class Index:
    """An `AnyIndex` in this process. Nothing in it changes once it is built."""

    #: Those for further parts. They have the radius that the first part chose.
    settings: IndexSettings
    parts: list[Part]

    @classmethod
    def build(cls, X: Matrix, settings: IndexSettings, strata: Array = NO_STRATA) -> Self:
        space = settings.metric.space_from_input(X).with_strata(strata)
        part = build_part(space, settings, alone=True)
        settings = replace(
            settings,
            radius=part.radius,
            neighborhood_size=1,
            min_neighbors=0,
            n_rows_elsewhere=0,
            workers=Workers(),
        )
        return cls(settings, [part])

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

    @property
    def has_removed_rows(self) -> bool:
        return any(len(part.space.removed) for part in self.parts)

    def _by_part(self, rows: Array) -> Iterator[tuple[Part, Array]]:
        """Each part, and those of the rows that it has, in its own numbers."""
        for part in self.parts:
            yield part, rows[(rows >= 0) & (rows < part.space.n_rows)]
            rows = rows - part.space.n_rows

    @cached_property
    def key_scale(self) -> KeyScale:
        shares = self._by_part(rows_to_measure(self.n_rows))
        return KeyScale(
            self.space, stack_rows([part.space.X[own] for part, own in shares])
        )

    def plans(self) -> list[Plan]:
        return [part.plan() for part in self.parts]

    def rows(self) -> Matrix:
        return stack_rows([part.space.X for part in self.parts])

    def strata(self) -> Array:
        return np.concatenate([part.space.strata for part in self.parts])

    def with_removed(self, rows: Array) -> "Index":
        """A new index that never gives these rows. The others keep their numbers."""
        shares = self._by_part(rows)
        parts = [part.with_removed(own) if len(own) else part for part, own in shares]
        return fast_replace(self, parts=parts)

    def _stays_apart(self, part: Part, blocks: list[Matrix]) -> bool:
        """Whether a part is left as it is when these rows come after it."""
        is_large = part.space.n_rows >= _RATIO * sum(block.shape[0] for block in blocks)
        return self.settings.strategy._can_merge and is_large and not part.rebuilt_on_add

    def with_rows_added(self, X: Matrix, strata: Array, workers: Workers) -> "Index":
        """A new index that also holds a copy of ``X``."""
        total = self.n_rows + X.shape[0]
        check_n_rows(total)
        parts = list(self.parts)
        blocks = [self.metric.convert_for_storage(X, self.space.is_sparse, copy=True)]
        removed = np.empty(0, np.intp)
        while parts and not self._stays_apart(parts[-1], blocks):
            merged = parts.pop()
            last = merged.space
            removed = np.append(merged.removed_rows(), removed + last.n_rows)
            blocks, strata = [last.X, *blocks], np.append(last.strata, strata)
        seed = derive_seed(self.settings.seed, total)
        settings = replace(self.settings, seed=seed, workers=workers)
        space = self.metric.make_space(stack_rows(blocks)).with_strata(strata)
        sizes = space.n_rows, self.space.n_rows
        new, old = (int(math.log(size, _GROWTH)) for size in sizes)
        stale = new > old or self.parts[0].rebuilt_on_add
        model = None if stale else self.parts[0]
        part = build_part(space, settings, alone=not parts, model=model)
        part = part.with_removed(removed) if len(removed) else part
        return Index(self.settings, [*parts, part])

    def _shares(self, request: Request) -> Iterator[tuple[Part, int, Request]]:
        """Each part, its first row's number, and the request as it sees it."""
        offset, is_whole = 0, len(self.parts) == 1
        for part in self.parts:
            share = request if is_whole else request.for_part(offset, part.space.n_rows)
            yield part, offset, share
            offset += part.space.n_rows

    def map_blocks(
        self, task: Callable[[slice], Result], request: Request
    ) -> list[Result]:
        """Run a task for each block of the queries."""
        step = max(_BLOCK_DRAWS // request.n_neighbors, 1)
        if len(request.queries) > 1:
            step = min(step, *(part.block_size(request) for part in self.parts))
        workers = request.workers
        if not self.parts[0].threaded:
            workers = fast_replace(workers, n_jobs=1)
        with announce_compiling(workers.verbose):
            return workers.map(task, len(request.queries), step, "Querying")

    def _gather(
        self,
        ask: Callable[[Part, Request], Draws],
        merge: Callable[[Sequence[Draws], int], Draws],
        request: Request,
        keep: Callable[[Draws], Any] = lambda draws: draws,
    ) -> list[Any]:
        """For each block, ask every part, merge the answers, and ``keep`` something."""

        def task(block: slice) -> Any:
            answers = [
                offset_rows(ask(part, share), offset)
                for part, offset, share in self._shares(request[block])
            ]
            return keep(merge(answers, request.n_neighbors))

        return self.map_blocks(task, request)

    def _timed(self, request: Request) -> Request:
        """Parts are merged, and weights are reached, by the times of arrival."""
        needed = len(self.parts) > 1 or request.weights is not None
        return fast_replace(request, timed=True) if needed else request

    def draw(self, request: Request) -> Draws:
        if request.weights is not None:
            return self.draw_arrivals(request)
        request = self._timed(request)
        if request.swaps is None:
            return concatenate_blocks(self._gather(Part.draw, merge_by_time, request))
        in_order = fast_replace(request, workers=fast_replace(request.workers, n_jobs=1))
        with request.swaps.lock:
            return concatenate_blocks(self._gather(Part.draw, merge_by_time, in_order))

    def vote(self, request: Request) -> Draws:
        """Find each query's voters, which are a function of its key.

        They are the neighbors with the lowest priorities, unless the user named a strategy.
        """
        if not self.settings.votes_by_priority:
            return self.draw(request)

        def ask(part: Part, share: Request) -> Draws:
            return part.vote(share)

        return concatenate_blocks(self._gather(ask, merge_by_time, request))

    def draw_arrivals(self, request: Request) -> Draws:
        """The first neighbors to arrive, whatever the strategy."""
        ask = Part.draw_arrivals if request.weights is None else draw_weighted
        return concatenate_blocks(self._gather(ask, merge_by_time, self._timed(request)))

    def count(self, request: Request) -> Array:
        if len(self.parts) > 1:
            blocks = self._gather(Part.draw_arrivals, merge_by_time, request, summarize)
        else:
            blocks = self.map_blocks(
                lambda block: self.parts[0].count(request[block]), request
            )
        return np.concatenate(blocks)

    def _nearest(self, request: Request, keep: Callable[[Draws], Any]) -> list[Any]:
        for part in self.parts:  # here, so that no two of our threads build one
            if not part.searched_for_copies:
                part.distinct = index_distinct_rows(part, self.settings)
                part.searched_for_copies = True

        def ask(part: Part, share: Request) -> Draws:
            if part.distinct is None:
                return part.nearest(share)
            searched, copies = part.distinct
            return searched.nearest(
                share.with_queries(share.queries.prepared_for(part.space)), copies
            )

        index, constraints = self, request.queries.constraints
        if constraints and 2 * np.count_nonzero(constraints.masked) > self.n_rows:
            # Or a query that is far from the allowed rows would visit all the others.
            index = self.with_removed(np.flatnonzero(constraints.masked))
        return index._gather(ask, merge_by_distance, _unbounded(request), keep)

    def nearest(self, request: Request) -> Draws:
        return concatenate_blocks(self._nearest(request, lambda found: found))

    def kth_distances(self, request: Request) -> Array:
        last = self._nearest(request, lambda found: found.distances[:, -1].copy())
        return np.concatenate(last)

    def list_balls(self, request: Request) -> list[Listing]:
        """The balls, in chunks that follow the order of the queries."""
        sizes: list[int] = []

        def task(block: slice) -> list[Listing]:
            chunks = []
            for part, offset, share in self._shares(request[block]):
                for chunk in part.list_balls(share):
                    sizes.append(len(chunk.rows))
                    check_memory(
                        BYTES_PER_NEIGHBOR * sum(sizes),
                        "The neighbors listed so far",
                        "Use a smaller radius or fewer queries, or sample_neighbors.",
                    )
                    if offset:
                        chunk.rows[:] += offset
                    chunks.append(chunk)
            return merge_listings(chunks, block.stop - block.start)

        return [chunk for chunks in self.map_blocks(task, request) for chunk in chunks]
