"""The index of a changing collection of rows, which `updating` keeps in a few parts."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
from scipy import sparse

from .._metrics.base import Metric, Space
from .._metrics.row_codes import RowCodes, concatenate_codes
from .._metrics.rows import stack_rows
from .._planning.settings import IndexSettings, Plan
from .._requests.key_scale import KeyScale, rows_to_measure
from .._requests.queries import Queries
from .._requests.request import Request
from .._search.draws import Draws
from .._search.listing import Listing
from .._search.priorities import IndexRange
from .._utils.arrays import bits_at, positions_of_set_bits
from .._utils.caching import cached_property
from .._utils.limits import BYTES_PER_NEIGHBOR, MAX_ROWS, check_memory, usable_memory
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from ..strategies._swaps import Swaps
from .arrivals import Arrivals
from .batch import Batch
from .building import build_part
from .copies import find_copies
from .merging import (
    concatenate_blocks,
    merge_by_distance,
    merge_by_time,
    merge_listings,
    offset_rows,
)
from .part import Part
from .protocol import AnyIndex
from .proxies import index_distinct_rows, with_landmarks
from .targets import Targets

Result = TypeVar("Result")

#: One block of queries asks for at most this many draws in total.
_MAX_DRAWS_PER_BLOCK = 2**20


def _as_nearest_request(request: Request) -> Request:
    """Return the request in the form that a search for the nearest rows needs.

    That search ignores the radius, which only sets the size of the blocks. It looks at
    few rows, as under a radius of 0, but under constraints it may look at them all.
    """
    radius = np.inf if request.queries.constraints else 0.0
    return fast_replace(request, queries=request.queries.with_radius(radius), exact=True)


def settings_for_later_parts(settings: IndexSettings, radius: float) -> IndexSettings:
    """Fix the radius, and reset the settings that only applied to the first build."""
    return replace(
        settings,
        radius=radius,
        neighborhood_size=1,
        n_rows_elsewhere=0,
        workers=Workers(),
    )


@dataclass(frozen=True)
class Index:
    """An index whose rows are all in this process. It implements `AnyIndex`.

    Its rows never change. Adding or removing rows returns a new index.
    """

    #: The settings for building further parts, with the radius that the first part chose.
    settings: IndexSettings
    #: The parts in the order of their rows, which is also from largest to smallest.
    parts: list[Part]
    #: The number of rows that were ever added, and so the index of the next one.
    n_indices: int

    @classmethod
    def build(cls, batch: Batch, settings: IndexSettings) -> Self:
        """Build an index of validated rows. It may share their memory."""
        X = settings.metric.convert_for_storage(batch.X, sparse.issparse(batch.X))
        part = build_part(batch._replace(X=X), settings, is_only_part=True)
        part = with_landmarks(part, settings)
        return cls(settings_for_later_parts(settings, part.radius), [part], batch.n_rows)

    @property
    def space(self) -> Space:
        """The rows of the largest part. The other parts store theirs in the same form."""
        return self.parts[0].space

    @property
    def metric(self) -> Metric:
        return self.space.metric

    @property
    def radius(self) -> float:
        return self.parts[0].radius

    @cached_property
    def n_rows(self) -> int:
        return sum(part.space.n_rows for part in self.parts)

    @cached_property
    def n_active(self) -> int:
        return self.n_rows - sum(part.n_removed for part in self.parts)

    @property
    def has_removed_rows(self) -> bool:
        """Whether any row was removed, even if it is no longer stored."""
        return self.n_active < self.n_indices

    @cached_property
    def targets(self) -> Targets:
        return Targets([part.targets for part in self.parts])

    @cached_property
    def target_range(self) -> tuple[Array, Array]:
        """The least and the greatest target of each output, among the active rows."""
        targets = self.targets.take(self.active_rows())
        return targets.min(axis=0, initial=np.inf), targets.max(axis=0, initial=-np.inf)

    def _parts_with_offsets(self) -> Iterator[tuple[Part, int]]:
        """Yield each part, with the position of its first row."""
        offset = 0
        for part in self.parts:
            yield part, offset
            offset += part.space.n_rows

    def _split_rows_by_part(self, rows: Array) -> Iterator[tuple[Part, Array]]:
        """Yield each part with those of the rows that it holds, as positions in it."""
        for part, offset in self._parts_with_offsets():
            is_in_part = (rows >= offset) & (rows < offset + part.space.n_rows)
            yield part, rows[is_in_part] - offset

    def indices_of(self, rows: Array) -> Array:
        if self.n_rows == self.n_indices:
            return rows
        indices = rows.astype(np.intp)
        for part, offset in self._parts_with_offsets():
            is_in_part = (rows >= offset) & (rows < offset + part.space.n_rows)
            indices[is_in_part] = part.indices.take(rows[is_in_part] - offset)
        return indices

    def positions_of(self, indices: Array) -> Array:
        if self.n_rows == self.n_indices:
            return indices
        rows = np.full(len(indices), -1, np.intp)
        for part, offset in self._parts_with_offsets():
            part_rows = part.indices.find(indices, part.space.n_rows)
            rows[part_rows >= 0] = offset + part_rows[part_rows >= 0]
        return rows

    def select_stored(self, values: Matrix) -> Matrix:
        if self.n_rows == self.n_indices:
            return values
        indices = self.indices_of(np.arange(self.n_rows))
        return values[indices] if values.ndim == 1 else values[:, indices]

    def _nth_active_rows(self, ranks: Array) -> Array:
        """Return the positions of the active rows that have these ranks among them."""
        if self.n_active in (self.n_rows, 0):  # With no active row, the blank stands in.
            return ranks
        removed = np.concatenate(
            [
                offset + positions_of_set_bits(part.space.removed)
                for part, offset in self._parts_with_offsets()
            ]
        )
        n_active_before = removed - np.arange(len(removed))
        return ranks + np.searchsorted(n_active_before, ranks, side="right")

    # Votes must not change when removed rows are dropped from storage. So the next two
    # properties depend on the active rows alone.

    @cached_property
    def key_scale(self) -> KeyScale:
        """The spread of the rows, measured on a few of them."""
        rows = self._nth_active_rows(rows_to_measure(max(self.n_active, 1)))
        measured_rows = [
            part.space.X[part_rows]
            for part, part_rows in self._split_rows_by_part(rows)
            if len(part_rows)
        ]
        return KeyScale(self.space, stack_rows(measured_rows))

    @cached_property
    def shuffled_indices(self) -> IndexRange:
        """The indices that a vote puts in a random order, which include all in use."""
        (first_index,) = self.indices_of(self._nth_active_rows(np.arange(1))).tolist()
        return IndexRange.covering(first_index, self.n_indices)

    def plans(self) -> list[Plan]:
        return [part.plan() for part in self.parts]

    def rows(self) -> Matrix:
        return stack_rows([part.space.X for part in self.parts])

    def codes(self) -> RowCodes:
        return concatenate_codes([part.space.codes for part in self.parts])

    @cached_property
    def _left_out_codes(self) -> dict[bool, Array]:
        """The results of `codes_to_leave_out` so far."""
        return {}

    def codes_to_leave_out(self, compare_targets: bool) -> Array:
        """Return a code for each row, which those share that are left out together.

        Those are the user's groups, or else the copies of a row. The array is empty if
        each row is alone.
        """
        if compare_targets not in self._left_out_codes:
            codes = self.codes().groups
            if not len(codes):
                targets = np.concatenate(self.targets.chunks) if compare_targets else None
                codes = find_copies(self.rows(), self.active_rows(), targets)
            self._left_out_codes[compare_targets] = codes
        return self._left_out_codes[compare_targets]

    def left_out_queries(self, rows: Array, keys: Array, codes: Array) -> Queries:
        """Return the rows at these positions as queries that do not get themselves.

        Nor do they get the rows that have the same ``codes``, unless that is empty.
        """
        order = np.argsort(rows)
        split_rows = list(self._split_rows_by_part(rows[order]))
        X = stack_rows([part.space.X[part_rows] for part, part_rows in split_rows])
        strata = [
            part.space.codes.take(part_rows).strata for part, part_rows in split_rows
        ]
        queries = Queries.create(X, np.inf, keys[order], rows[order])
        queries = queries.with_constraints(strata=np.concatenate(strata))
        queries = queries[np.argsort(order)]
        if not len(codes):
            return queries
        return queries.with_constraints(row_labels=codes, excluded_labels=codes[rows])

    def with_removed(self, rows: Array) -> "Index":
        """Return an index that hides the rows at these positions, but stores them."""
        parts = [
            part.with_removed(part_rows) if len(part_rows) else part
            for part, part_rows in self._split_rows_by_part(rows)
        ]
        return Index(self.settings, parts, self.n_indices)

    def active_rows(self) -> Array:
        """Return the positions of the rows that are not removed, in increasing order."""
        return np.concatenate(
            [offset + part.active_rows() for part, offset in self._parts_with_offsets()]
        )

    def without_removed(self, rows: Array) -> Array:
        """Return those of these sorted positions whose rows are not removed."""
        is_removed = [
            bits_at(part.space.removed, part_rows)
            for part, part_rows in self._split_rows_by_part(rows)
        ]
        return rows[~np.concatenate(is_removed)]

    def _requests_by_part(self, request: Request) -> Iterator[tuple[Part, int, Request]]:
        """Yield each part, the position of its first row, and its own request."""
        if len(self.parts) == 1:
            yield self.parts[0], 0, request
            return
        for part, offset in self._parts_with_offsets():
            yield part, offset, request.for_part(offset, part.space.n_rows)

    def map_blocks(
        self, task: Callable[[slice], Result], request: Request
    ) -> list[Result]:
        """Cut the queries into blocks, and call ``task`` with the slice of each block.

        The calls may run on several threads. The results are in the order of the blocks.
        """
        n_queries = len(request.queries)
        block_size = max(_MAX_DRAWS_PER_BLOCK // request.n_neighbors, 1)
        if n_queries > 1:
            for part in self.parts:
                block_size = min(block_size, part.block_size(request))

        workers = request.workers
        if self.parts[0].is_small:  # Threads would only queue for the GIL.
            workers = fast_replace(workers, n_jobs=1)
        return workers.map(task, n_queries, block_size, "Querying", "query")

    def _query_all_parts(
        self,
        query_part: Callable[[Part, Request], Draws],
        merge: Callable[[Sequence[Draws], int], Draws],
        request: Request,
        reduce_block: Callable[[Draws], Any] | None = None,
    ) -> list[Any]:
        """Send each block of queries to every part, and merge the answers.

        Return the merged draws of each block, or only what ``reduce_block`` makes of
        them, which saves memory.
        """

        def answer_block(block: slice) -> Any:
            answers = [
                offset_rows(query_part(part, part_request), offset)
                for part, offset, part_request in self._requests_by_part(request[block])
            ]
            draws = merge(answers, request.n_neighbors)
            return draws if reduce_block is None else reduce_block(draws)

        return self.map_blocks(answer_block, request)

    def draw_from_parts(
        self, request: Request, draw_in_part: Callable[[Part, Request], Draws]
    ) -> Draws:
        return concatenate_blocks(
            self._query_all_parts(draw_in_part, merge_by_time, request)
        )

    def draw(
        self, request: Request, timed: bool = True, swaps: Swaps | None = None
    ) -> Draws:
        timed = timed or len(self.parts) > 1

        def draw_in_part(part: Part, part_request: Request) -> Draws:
            return part.draw(part_request, timed, swaps)

        if swaps is None:
            return self.draw_from_parts(request, draw_in_part)
        # Each draw swaps some ranks for the next, so the queries must take turns.
        one_thread = fast_replace(request.workers, n_jobs=1)
        with swaps.lock:
            return self.draw_from_parts(
                fast_replace(request, workers=one_thread), draw_in_part
            )

    def draw_arrivals(self, request: Request, timed: bool = True) -> Draws:
        """Draw exactly uniformly, whatever the user's strategy is."""
        timed = timed or len(self.parts) > 1
        return self.draw_from_parts(
            request, lambda part, block: part.draw_arrivals(block, timed)
        )

    def vote(self, request: Request) -> Draws:
        """Find each query's voters, which are a function of its key.

        If the user named a strategy, it draws them. Otherwise they are the neighbors with
        the lowest priorities.
        """
        if not self.settings.votes_by_priority:
            return self.draw(request)
        shuffled = self.shuffled_indices
        return self.draw_from_parts(
            request, lambda part, block: part.vote(block, shuffled)
        )

    def count_exactly(self, request: Request) -> Array:
        def count_block(block: slice) -> Array:
            counts_by_part = [
                part.count_exactly(part_request)
                for part, _, part_request in self._requests_by_part(request[block])
            ]
            return np.sum(counts_by_part, axis=0)

        return np.concatenate(self.map_blocks(count_block, request))

    def count_arrivals(self, request: Request) -> Arrivals:
        if len(self.parts) > 1:
            blocks = self._query_all_parts(
                lambda part, block: part.draw_arrivals(block),
                merge_by_time,
                request,
                Arrivals.from_draws,
            )
        else:
            # A single part may know a better way: a small one counts exactly.
            part = self.parts[0]
            blocks = self.map_blocks(
                lambda block: part.count_arrivals(request[block]), request
            )
        return Arrivals.concatenate(blocks)

    def nearest(
        self,
        request: Request,
        among_landmarks: bool = False,
        max_duplicates: int = MAX_ROWS,
    ) -> Draws:
        """Find each query's nearest rows in every part, and merge them by distance."""
        # Do this before the threads start, so that no two of them build the same index.
        if not among_landmarks:
            for part in self.parts:
                index_distinct_rows(part, self.settings)

        # If the caller's mask hides most rows, remove them, so that the backend can skip
        # them. Otherwise a query far from the allowed rows would visit all the others.
        index = self
        constraints = request.queries.constraints
        if constraints and 2 * np.count_nonzero(constraints.masked) > self.n_rows:
            index = self.with_removed(np.flatnonzero(constraints.masked))

        blocks = index._query_all_parts(
            lambda part, block: part.nearest(block, among_landmarks, max_duplicates),
            merge_by_distance,
            _as_nearest_request(request),
        )
        return concatenate_blocks(blocks)

    def list_balls(self, request: Request) -> list[Listing]:
        """List all the reachable neighbors, in chunks of whole queries in their order.

        Raise an error as soon as they would not fit in memory.
        """
        chunks, n_listed = self.list_balls_up_to(
            request, usable_memory() / BYTES_PER_NEIGHBOR
        )
        check_memory(
            BYTES_PER_NEIGHBOR * n_listed,
            "The neighbors listed so far",
            "Use a smaller radius or fewer queries, or sample_neighbors.",
        )
        return chunks

    def list_balls_up_to(
        self, request: Request, limit: float
    ) -> tuple[list[Listing], int]:
        """Do as `list_balls`, but give up once more than ``limit`` neighbors are listed.

        Also return the number of neighbors listed. If that is above the limit, there are
        no chunks.
        """
        # All the threads append to this list, so that each can check the total.
        chunk_sizes: list[int] = []

        def list_block(block: slice) -> list[Listing]:
            chunks = []
            for part, offset, part_request in self._requests_by_part(request[block]):
                if sum(chunk_sizes) > limit:
                    return []
                for chunk in part.list_balls(part_request):
                    chunk_sizes.append(len(chunk.rows))
                    if sum(chunk_sizes) > limit:
                        return []
                    if offset:
                        chunk.rows[:] += offset
                    chunks.append(chunk)
            return merge_listings(chunks, block.stop - block.start)

        chunks_by_block = self.map_blocks(list_block, request)
        n_listed = sum(chunk_sizes)
        if n_listed > limit:
            return [], n_listed
        return [chunk for chunks in chunks_by_block for chunk in chunks], n_listed


def require_local(index: AnyIndex, operation: str) -> Index:
    """Return the index, or refuse ``operation`` if it is spread over Dask workers."""
    if not isinstance(index, Index):
        raise ValueError(
            f"{operation} needs all the rows in one process. Use FairNeighborSampler."
        )
    return index
