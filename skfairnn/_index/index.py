"""The index of a growing collection of rows.

The rows are kept in a few *parts*, each of which indexes one batch of consecutive rows.
``fit`` builds one part. ``partial_fit`` adds a part, and merges it with the last ones if
they are not much larger. A small last part is a *buffer*: it is merged with every batch
that follows, so that rows which are added one at a time do not make many tiny parts.

To answer a request, the index cuts the queries into blocks for a pool of threads. Every
part answers each block, and the answers are merged. Random draws are merged by *arrival
time*: each neighbor arrives at an independent random time, so the earliest arrivals over
all the parts are a fair sample. Votes are merged in the same way by *priority*, a random
number that is fixed by a row's index and the query's *key* (its random seed).

A row's *stratum* is a group label. A query that has one only gets rows of that stratum.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

from .._compiled.random import derive_seed
from .._metrics.base import Metric, Space
from .._metrics.row_codes import NO_ROW_CODES, RowCodes, concatenate_codes
from .._metrics.rows import stack_rows
from .._planning.settings import IndexSettings, Plan
from .._requests.key_scale import KeyScale, rows_to_measure
from .._requests.request import Request
from .._search.draws import Draws
from .._search.listing import Listing
from .._search.rules import Rules
from .._utils.arrays import bits_at, bitset_to_mask
from .._utils.limits import BYTES_PER_NEIGHBOR, check_memory, check_n_rows, usable_memory
from .._utils.records import fast_replace
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from .building import build_part, fits_in_buffer
from .counting import summarize_draws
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

#: Each part is at least this many times as large as the next. A row is then indexed again
#: only when its part grows by half, so adding n rows costs O(n log n).
_MIN_PART_SIZE_RATIO = 2
#: A new part follows the plan of the largest part, unless its number of rows has reached
#: a higher power of this number.
_GROWTH_PER_PLAN = 8
#: One block of queries asks for at most this many draws in total.
_MAX_DRAWS_PER_BLOCK = 2**20


def _as_nearest_request(request: Request) -> Request:
    """Return the request in the form that a search for the nearest rows needs.

    That search is exact and ignores the radius, which then only sets the size of the
    blocks. Without constraints, the search looks at few rows, as under a radius of 0.
    With constraints it may look at all of them, as under an infinite radius.
    """
    radius = np.inf if request.queries.constraints else 0.0
    return fast_replace(request, queries=request.queries.with_radius(radius), exact=True)


def _nearest_in_part(part: Part, request: Request) -> Draws:
    """Find a part's nearest rows, through its index of distinct rows if it has one."""
    if part.distinct_index is None:
        return part.nearest(request)
    distinct_part, duplicates = part.distinct_index
    # The constraints, such as removed rows, refer to the rows of the original part.
    queries = request.queries.prepared_for(part.space)
    return distinct_part.nearest(request.with_queries(queries), duplicates)


def _settings_for_later_parts(settings: IndexSettings, radius: float) -> IndexSettings:
    """Fix the radius, and reset the settings that only applied to the first build."""
    return replace(
        settings,
        radius=radius,
        neighborhood_size=1,
        min_neighbors=0,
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

    @classmethod
    def build(
        cls, X: Matrix, settings: IndexSettings, codes: RowCodes = NO_ROW_CODES
    ) -> Self:
        """Build an index of ``X``, whose rows have the strata and labels in ``codes``."""
        space = settings.metric.space_from_input(X).with_codes(codes)
        part = build_part(space, settings, is_only_part=True)
        return cls(_settings_for_later_parts(settings, part.radius), [part])

    @property
    def space(self) -> Space:
        """The rows of the largest part. The other parts store theirs in the same form."""
        return self.parts[0].space

    @property
    def metric(self) -> Metric:
        """The metric in which distances are computed."""
        return self.space.metric

    @property
    def radius(self) -> float:
        """The radius that the index was built for."""
        return self.parts[0].radius

    @property
    def n_rows(self) -> int:
        """The number of rows in all the parts, including removed rows."""
        return sum(part.space.n_rows for part in self.parts)

    @property
    def has_removed_rows(self) -> bool:
        """Whether rows have been hidden from queries by `with_removed`."""
        return any(len(part.space.removed) for part in self.parts)

    def _split_rows_by_part(self, row_indices: Array) -> Iterator[tuple[Part, Array]]:
        """Yield each part with those of the rows that it holds, as indices into it."""
        for part in self.parts:
            n_rows = part.space.n_rows
            yield part, row_indices[(row_indices >= 0) & (row_indices < n_rows)]
            row_indices = row_indices - n_rows

    @cached_property
    def key_scale(self) -> KeyScale:
        """The spread of the rows, measured on a few of them.

        A vote derives its key from the query's values, rounded to a grid. The spread
        helps to set the step of that grid.
        """
        row_indices = rows_to_measure(self.n_rows)
        measured_rows = [
            part.space.X[part_rows]
            for part, part_rows in self._split_rows_by_part(row_indices)
        ]
        return KeyScale(self.space, stack_rows(measured_rows))

    def plans(self) -> list[Plan]:
        """Return a summary of what was built for each part."""
        return [part.plan() for part in self.parts]

    def rows(self) -> Matrix:
        """Return the rows of all the parts as one matrix, including removed rows."""
        return stack_rows([part.space.X for part in self.parts])

    def codes(self) -> RowCodes:
        """Return the codes of the strata and the labels of all the rows."""
        return concatenate_codes([part.space.codes for part in self.parts])

    def with_removed(self, rows: Array) -> "Index":
        """Return an index that hides these rows. The other rows keep their indices."""
        parts = [
            part.with_removed(part_rows) if len(part_rows) else part
            for part, part_rows in self._split_rows_by_part(rows)
        ]
        return fast_replace(self, parts=parts)

    def active_rows(self) -> Array:
        """Return the indices of the rows that are not removed, in increasing order."""
        masks = [
            bitset_to_mask(part.space.removed, part.space.n_rows) for part in self.parts
        ]
        return np.flatnonzero(~np.concatenate(masks))

    def without_removed(self, rows: Array) -> Array:
        """Return those of these sorted row indices that are not removed."""
        is_removed = [
            bits_at(part.space.removed, part_rows)
            for part, part_rows in self._split_rows_by_part(rows)
        ]
        return rows[~np.concatenate(is_removed)]

    def for_radius(self, settings: IndexSettings) -> "Index":
        """Return an index of the same rows for ``settings``, which give a new radius.

        Exact backends serve any radius, so they are kept. Otherwise all the rows are
        indexed again, because the recall holds only up to the radius that was planned.
        """
        assert settings.radius is not None
        if all(part.backend._is_exact for part in self.parts):
            parts = [fast_replace(part, radius=settings.radius) for part in self.parts]
            return Index(_settings_for_later_parts(settings, settings.radius), parts)

        index = Index.build(self.rows(), settings, self.codes())
        removed_rows = np.delete(np.arange(self.n_rows), self.active_rows())
        return index.with_removed(removed_rows)

    def _must_merge(self, part: Part, later_batches: list[Matrix], rules: Rules) -> bool:
        """Return whether a part must be rebuilt together with the rows that follow it."""
        if part.rebuilt_on_add or (fits_in_buffer(part.space) and not rules.no_buffer):
            return True
        if not self.settings.strategy._can_merge:  # it can only draw from a single part
            return True
        n_later_rows = sum(batch.shape[0] for batch in later_batches)
        return part.space.n_rows < _MIN_PART_SIZE_RATIO * n_later_rows

    def _template_for(self, n_rows: int) -> Part | None:
        """Return the part whose plan a new part of ``n_rows`` rows should follow.

        Return None if the new part should make a plan of its own.
        """
        largest_part = self.parts[0]
        # The size class is the highest power of `_GROWTH_PER_PLAN` that has been reached.
        new_size_class = int(math.log(n_rows, _GROWTH_PER_PLAN))
        old_size_class = int(math.log(largest_part.space.n_rows, _GROWTH_PER_PLAN))
        if new_size_class > old_size_class or largest_part.rebuilt_on_add:
            return None
        return largest_part

    def with_rows_added(
        self, X: Matrix, codes: RowCodes, workers: Workers, rules: Rules
    ) -> "Index":
        """Return an index that also holds a copy of ``X``, after the existing rows.

        ``codes`` holds the strata and the labels of the new rows. ``rules`` are those
        of the model's fit.
        """
        n_total_rows = self.n_rows + X.shape[0]
        check_n_rows(n_total_rows)

        # Gather the rows of the new part: X, preceded by the parts that it absorbs.
        kept_parts = list(self.parts)
        batches = [self.metric.convert_for_storage(X, self.space.is_sparse, copy=True)]
        removed_rows = np.empty(0, np.intp)
        while kept_parts and self._must_merge(kept_parts[-1], batches, rules):
            absorbed = kept_parts.pop()
            batches.insert(0, absorbed.space.X)
            codes = concatenate_codes([absorbed.space.codes, codes])
            # The absorbed rows go in front, which shifts the indices of the later rows.
            removed_rows = np.append(
                absorbed.removed_rows(), removed_rows + absorbed.space.n_rows
            )

        seed = derive_seed(self.settings.seed, n_total_rows)
        space = self.metric.make_space(stack_rows(batches)).with_codes(codes)
        new_part = build_part(
            space,
            replace(self.settings, seed=seed, workers=workers),
            is_only_part=not kept_parts,
            template=self._template_for(space.n_rows),
            is_buffer=bool(kept_parts) and fits_in_buffer(space) and not rules.no_buffer,
        )
        if len(removed_rows):
            new_part = new_part.with_removed(removed_rows)
        return Index(self.settings, [*kept_parts, new_part])

    def _requests_by_part(self, request: Request) -> Iterator[tuple[Part, int, Request]]:
        """Yield each part, the index of its first row, and the request adapted to it."""
        if len(self.parts) == 1:
            yield self.parts[0], 0, request
            return
        offset = 0
        for part in self.parts:
            yield part, offset, request.for_part(offset, part.space.n_rows)
            offset += part.space.n_rows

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
        if not self.parts[0].uses_threads:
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

        Parameters
        ----------
        query_part : callable
            ``query_part(part, request)`` returns one part's answer for one block.
        merge : callable
            ``merge(answers, n_neighbors)`` combines the answers of all the parts.
        request : Request
            The whole batch of queries.
        reduce_block : callable, default=None
            If given, it is applied to each block's merged draws, and only its result is
            kept. That saves memory.

        Returns
        -------
        results : list
            The merged draws of each block, or what ``reduce_block`` made of them.
        """

        def answer_block(block: slice) -> Any:
            answers = [
                offset_rows(query_part(part, part_request), offset)
                for part, offset, part_request in self._requests_by_part(request[block])
            ]
            draws = merge(answers, request.n_neighbors)
            return draws if reduce_block is None else reduce_block(draws)

        return self.map_blocks(answer_block, request)

    def _with_times_if_needed(self, request: Request) -> Request:
        """Turn on arrival times if they are needed to merge parts or to apply weights."""
        if len(self.parts) > 1 or request.weights is not None:
            return fast_replace(request, timed=True)
        return request

    def draw(self, request: Request) -> Draws:
        """Draw random neighbors: by the request's weights, or else by the strategy."""
        if request.weights is not None:
            return self.draw_arrivals(request)
        request = self._with_times_if_needed(request)
        if request.swaps is None:
            blocks = self._query_all_parts(Part.draw, merge_by_time, request)
        else:
            # The strategy keeps the rows in a random order, and each draw swaps some of
            # them for the next. So the queries must run one after another.
            one_thread = fast_replace(request.workers, n_jobs=1)
            serial_request = fast_replace(request, workers=one_thread)
            with request.swaps.lock:
                blocks = self._query_all_parts(Part.draw, merge_by_time, serial_request)
        return concatenate_blocks(blocks)

    def vote(self, request: Request) -> Draws:
        """Find each query's voters: the neighbors from which to predict its target.

        They are a function of the query's key. If the user named a strategy, it draws
        them. Otherwise they are the neighbors with the lowest priorities.
        """
        if not self.settings.votes_by_priority:
            return self.draw(request)

        # Passing `Part.vote` itself would bypass the override in `SmallPart`.
        def vote_in_part(part: Part, part_request: Request) -> Draws:
            return part.vote(part_request)

        blocks = self._query_all_parts(vote_in_part, merge_by_time, request)
        return concatenate_blocks(blocks)

    def draw_arrivals(self, request: Request) -> Draws:
        """Draw the neighbors that arrive first, whatever the user's strategy is.

        The draws are exactly uniform, or follow the request's weights if it has any.
        """
        query_part = Part.draw_arrivals if request.weights is None else draw_weighted
        request = self._with_times_if_needed(request)
        blocks = self._query_all_parts(query_part, merge_by_time, request)
        return concatenate_blocks(blocks)

    def count_exactly(self, request: Request) -> Array:
        """Return the number of neighbors of each query, by listing them."""

        def count_block(block: slice) -> Array:
            counts_by_part = [
                part.count_exactly(part_request)
                for part, _, part_request in self._requests_by_part(request[block])
            ]
            return np.sum(counts_by_part, axis=0)

        return np.concatenate(self.map_blocks(count_block, request))

    def count_summaries(self, request: Request) -> Array:
        """Return the data from which to estimate each query's number of neighbors.

        The result has shape (n_queries, 2). It holds the number of distinct neighbors
        drawn and the arrival time of the last draw, as `counting.summarize_draws` gives
        them. An infinite time means that the first number is the exact count.
        """
        if len(self.parts) > 1:
            summaries = self._query_all_parts(
                Part.draw_arrivals, merge_by_time, request, summarize_draws
            )
        else:
            # A single part may know a better way: a `SmallPart` counts exactly.
            part = self.parts[0]
            summaries = self.map_blocks(
                lambda block: part.count_summaries(request[block]), request
            )
        return np.concatenate(summaries)

    def _nearest_by_block(
        self, request: Request, reduce_block: Callable[[Draws], Any] | None = None
    ) -> list[Any]:
        """Find the nearest rows, and return a list with one result for each block.

        A result is the block's `Draws`, or what ``reduce_block`` makes of them.
        """
        # Do this before the threads start, so that no two of them build the same index.
        for part in self.parts:
            if not part.searched_for_duplicates:
                part.distinct_index = index_distinct_rows(part, self.settings)
                part.searched_for_duplicates = True

        # If the caller's mask hides most rows, remove them, so that the backend can skip
        # them. Otherwise a query far from the allowed rows would visit all the others.
        index = self
        constraints = request.queries.constraints
        if constraints and 2 * np.count_nonzero(constraints.masked) > self.n_rows:
            index = self.with_removed(np.flatnonzero(constraints.masked))

        return index._query_all_parts(
            _nearest_in_part,
            merge_by_distance,
            _as_nearest_request(request),
            reduce_block,
        )

    def nearest(self, request: Request) -> Draws:
        """Return each query's nearest rows, closest first. The radius is ignored."""
        return concatenate_blocks(self._nearest_by_block(request))

    def kth_distances(self, request: Request) -> Array:
        """Return the distance from each query to its ``n_neighbors``-th nearest row.

        The distance is infinite if the query has fewer rows to choose from.
        """

        def last_distances(nearest: Draws) -> Array:
            return nearest.distances[:, -1].copy()  # a view would keep the whole block

        return np.concatenate(self._nearest_by_block(request, last_distances))

    def list_balls(self, request: Request) -> list[Listing]:
        """List all the reachable rows within the radius of each query.

        The result is a list of chunks of whole queries, in the order of the queries.
        Raise an error as soon as it would not fit in memory.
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
