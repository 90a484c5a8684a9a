"""An index over a Dask array, made of one ordinary index for each block of rows.

A shard stays on the worker that built it. Every query goes to every shard, and the draws
are merged by arrival time, so no shard needs to know how many neighbors the others have.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import dask
import numpy as np
from sklearn.base import clone

from .._compiled.random import derive_keys, derive_seed
from .._index.arrivals import Arrivals
from .._index.batch import Batch
from .._index.index import Index
from .._index.merging import (
    concatenate_blocks,
    merge_by_distance,
    merge_by_time,
    offset_rows,
)
from .._index.part import Part
from .._metrics.row_codes import RowCodes
from .._metrics.rows import stack_rows
from .._planning.pilot import N_PILOT_QUERIES, automatic_radius
from .._planning.settings import IndexSettings, Plan
from .._requests.queries import Queries
from .._requests.request import Request
from .._saving import cache
from .._search.constraints import NO_MASK, Constraints
from .._search.draws import Draws
from .._search.priorities import RowIndices
from .._utils.arrays import offsets_from_sizes
from .._utils.limits import MAX_ROWS
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from ..strategies._swaps import Swaps
from ._transport import current_transport, total_array_bytes

#: A method of `Index` that answers a request with `Draws`, or with counts.
_QueryMethod = Callable[[Index, Request], Any]
#: A function that merges the answers of several shards. It is also given the number of
#: draws to keep for each query.
_MergeFunction = Callable[[Sequence[Any], int], Any]

#: One task merges the answers of at most this many other tasks.
_MAX_ANSWERS_PER_MERGE = 8
#: Queries are sent in batches, for each of which a shard returns at most this many draws.
_MAX_DRAWS_PER_BATCH = 2**21
_NO_TRAINING_ROWS_MESSAGE = (
    "X=None would gather the training rows on the client. Pass queries."
)


@dataclass(frozen=True)
class _Shard:
    """The index of one block of rows."""

    index: Index
    #: The position of the block's first row in the whole array.
    offset: int

    def __sizeof__(self) -> int:
        """Return the shard's true size, so that Dask prefers to move the queries."""
        return total_array_bytes(self.index)

    def __reduce__(self) -> tuple[Any, ...]:
        """Move between workers with all that the backends have built."""
        return _unpack_shard, (cache.pack(self.index), self.offset)

    def plan(self) -> Plan:
        """Return a description of what was built that is small enough for the client."""
        # An index has one plan for each batch of rows, and a shard has only one batch.
        plan = self.index.plans()[0]
        unfitted_backend = clone(plan.backend)
        return plan._replace(backend=unfitted_backend)


def _unpack_shard(packed_index: dict[str, Any], offset: int) -> _Shard:
    return _Shard(cache.unpack(packed_index), offset)


def _build_shard(
    settings: IndexSettings,
    offset: int,
    n_total_rows: int,
    block: Matrix,
    codes: RowCodes,
) -> _Shard:
    """Index the block of rows that starts at row ``offset``. This runs on a worker."""
    settings.metric.check_rows(block)
    shard_settings = replace(
        settings,
        n_rows_elsewhere=n_total_rows - block.shape[0],
        seed=derive_seed(settings.seed, offset),
    )
    batch = Batch(block, codes, indices=RowIndices(first=offset))
    return _Shard(index=Index.build(batch, shard_settings), offset=offset)


def _answer_on_shard(
    query_method: _QueryMethod, shard: _Shard, request: Request, mask_and_weights: Any
) -> Draws | Array:
    """Return one shard's answer to a request. This runs on the shard's worker.

    ``mask_and_weights`` comes from `_send_masks_and_weights`. The row indices in the
    result refer to the whole array.
    """
    masked, weights = mask_and_weights
    # Make the queries' row indices count from this shard's first row.
    queries = request.queries.for_part(shard.offset, shard.index.n_rows)
    queries = queries.with_constraints(masked=masked)
    shard_request = replace(request, queries=queries, weights=weights)
    answer = query_method(shard.index, shard_request)
    return offset_rows(answer, shard.offset) if isinstance(answer, Draws) else answer


def _add_counts(counts_by_shard: Sequence[Array], n_neighbors: int) -> Array:
    return np.sum(counts_by_shard, axis=0)


def _identity(value: Any) -> Any:
    return value


def _delayed_partial(function: Callable[..., Any], *bound_args: Any) -> Any:
    """Return ``function`` as a delayed function, with its first arguments bound.

    Dask passes the bound arguments on as they are, without searching them for tasks.
    """
    return dask.delayed(partial(function, *bound_args))


def _merge_group(merge: _MergeFunction, n_neighbors: int, group: list[Draws]) -> Draws:
    """Reorder the arguments of ``merge``, so that all but ``group`` can be bound."""
    return merge(group, n_neighbors)


def _merge_in_tree(
    merge: _MergeFunction,
    n_neighbors: int,
    finish: Callable[[Draws], Any],
    answers: list[Any],
) -> Any:
    """Return a delayed ``finish(draws)``, where ``draws`` merges the delayed ``answers``.

    The answers are merged in small groups, and those results again, until one is left.
    So no task has to hold the answers of all the shards.
    """
    while len(answers) > 1:
        merged_answers = []
        for start in range(0, len(answers), _MAX_ANSWERS_PER_MERGE):
            group = answers[start : start + _MAX_ANSWERS_PER_MERGE]
            merge_task = _delayed_partial(_merge_group, merge, n_neighbors)
            merged_answers.append(merge_task(group))
        answers = merged_answers
    return _delayed_partial(finish)(answers[0])


class ShardedIndex:
    """An `AnyIndex` whose rows are spread over shards, which the client only refers to.

    Each block of the validated Dask array ``X`` must have whole rows, and none may be
    empty. If ``settings`` has no radius, one radius is chosen for all the shards.
    """

    # No row can be removed, so the position of a row is its index.
    has_removed_rows = False
    indices_of = staticmethod(_identity)
    positions_of = staticmethod(_identity)
    select_stored = staticmethod(_identity)

    def __init__(self, X: Any, settings: IndexSettings, codes: RowCodes) -> None:
        """Build the shards on the workers, and wait until they are ready."""
        self.metric = settings.metric
        self.settings = settings
        self.n_rows = int(X.shape[0])
        self.n_indices = self.n_rows
        self.n_active = self.n_rows
        # Shard j holds the rows from `_offsets[j]` up to `_offsets[j + 1]`.
        self._offsets = offsets_from_sizes(X.chunks[0]).tolist()
        # Dask already runs the shards in parallel, so by default each gets one thread.
        self._workers = Workers(settings.workers.n_jobs or 1)
        self._transport = current_transport()

        # The wrapping tasks belong to this fit alone. So cancelling them stops the
        # loading of X, unless another computation needs it too.
        wrap = _delayed_partial(_identity)
        blocks = self._transport.persist(list(map(wrap, X.to_delayed().ravel())))
        with self._transport.cancelling_on_error(blocks):
            self._build_shards(blocks, codes)

    def _build_shards(self, blocks: Sequence[Any], codes: RowCodes) -> None:
        """Set the radius, index each of the delayed blocks, and fetch the plans."""
        settings = self.settings
        self._shard_codes = [
            self._transport.send(codes.take(slice(start, stop)))
            for start, stop in pairwise(self._offsets)
        ]
        # A shard is always given its radius, so it needs no neighborhood size.
        shard_settings = replace(settings, neighborhood_size=1, workers=self._workers)

        radius = settings.radius
        if radius is None:
            # Choosing a radius takes a search, for which temporary shards are enough.
            brute_settings = replace(
                shard_settings, backend="brute", radius=0.0, landmark_rate=0.0
            )
            self._shards = self._delayed_shards(blocks, brute_settings)
            radius = self._choose_radius(blocks, codes.strata)
        self.radius = radius

        shard_settings = replace(shard_settings, radius=radius)
        self._shards = self._transport.persist(
            self._delayed_shards(blocks, shard_settings)
        )
        delayed_plans = [_delayed_partial(_Shard.plan)(shard) for shard in self._shards]
        with self._transport.cancelling_on_error(self._shards):
            self._plans = self._transport.compute(delayed_plans)

    def _delayed_shards(
        self, blocks: Sequence[Any], settings: IndexSettings
    ) -> Sequence[Any]:
        """Return a delayed `_Shard` for each delayed block. Nothing is built yet."""
        shards = []
        for j, block in enumerate(blocks):
            offset = self._offsets[j]
            build = _delayed_partial(_build_shard, settings, offset, self.n_rows)
            shards.append(build(block, self._shard_codes[j]))
        return shards

    def _fetch_rows(self, blocks: Sequence[Any], row_indices: Array) -> Matrix:
        """Bring the rows with these sorted indices from the blocks to the client."""
        block_of_row = np.searchsorted(self._offsets, row_indices, "right") - 1
        pieces = []
        for j in np.unique(block_of_row):
            indices_in_block = row_indices[block_of_row == j] - self._offsets[j]
            pieces.append(blocks[j][indices_in_block])
        return stack_rows(self._transport.compute(pieces))

    def _choose_radius(self, blocks: Sequence[Any], strata: Array) -> float:
        """Return the radius that gives a typical row the requested ball size."""
        settings = self.settings
        rng = np.random.default_rng(settings.seed)
        n_queries = min(self.n_rows, N_PILOT_QUERIES)
        row_indices = np.sort(rng.choice(self.n_rows, n_queries, replace=False))

        rows = self._fetch_rows(blocks, row_indices)
        keys = derive_keys(settings.seed, row_indices)
        # The radius is infinite, and each query skips the row that it was taken from.
        pilot = Queries.create(rows, np.inf, keys, row_indices)
        if len(strata):
            pilot = pilot.with_constraints(strata=strata[row_indices])

        def nearest_distances(n_neighbors: int) -> Array:
            return self.nearest(Request(pilot, n_neighbors=n_neighbors)).distances

        return automatic_radius(nearest_distances, settings.neighborhood_size)

    def plans(self) -> list[Plan]:
        return list(self._plans)

    def rows(self) -> Matrix:
        """Refuse ``X=None``, because the training rows are not on the client."""
        raise ValueError(_NO_TRAINING_ROWS_MESSAGE)

    def codes(self) -> RowCodes:
        """Refuse ``X=None``, as `rows` does."""
        raise ValueError(_NO_TRAINING_ROWS_MESSAGE)

    def _send_masks_and_weights(self, request: Request) -> list[Any]:
        """Return a delayed pair ``(masked, weights)`` for the rows of each shard.

        The request's mask and weights can have an entry for every training row, so each
        shard is sent only its own slice. ``masked`` is true for the rows to hide, and is
        empty if there is no mask. ``weights`` is None if there are no weights.
        """
        masked = (request.queries.constraints or Constraints()).masked
        pairs = []
        for start, stop in pairwise(self._offsets):
            shard_weights = None
            if request.weights is not None:
                shard_weights = request.weights.for_part(start, stop - start)
            pairs.append(self._transport.send((masked[start:stop], shard_weights)))
        return pairs

    def _request_for_all_shards(self, request: Request) -> Request:
        """Return the request without its mask and weights, and with a shard's threads."""
        queries = request.queries
        if queries.constraints:
            constraints = queries.constraints._replace(masked=NO_MASK)
            queries = replace(queries, constraints=constraints)
        return replace(request, queries=queries, workers=self._workers, weights=None)

    def _query_shards(
        self,
        query_method: _QueryMethod,
        merge: _MergeFunction,
        request: Request,
        finish: Callable[[Draws], Any] = lambda draws: draws,
    ) -> list[Any]:
        """Send a request to every shard, one batch of queries at a time, and merge.

        Return a result for each batch, in order. ``finish`` runs on a worker, and turns
        the merged draws of a batch into its result.
        """
        masks_and_weights = self._send_masks_and_weights(request)
        request = self._request_for_all_shards(request)
        combine = partial(_merge_in_tree, merge, request.n_neighbors, finish)

        results = []
        batch_size = max(1, _MAX_DRAWS_PER_BATCH // request.n_neighbors)
        for start in range(0, len(request.queries), batch_size):
            batch = self._transport.send(request[start : start + batch_size])
            arguments_by_shard = [(batch, pair) for pair in masks_and_weights]
            task = _delayed_partial(_answer_on_shard, query_method)
            results.append(
                self._transport.run_on_shards(
                    self._shards, task, arguments_by_shard, combine
                )
            )
        return results

    def draw(
        self, request: Request, timed: bool = True, swaps: Swaps | None = None
    ) -> Draws:
        # Merging always needs the times, and no strategy that can merge swaps ranks.
        return concatenate_blocks(self._query_shards(Index.draw, merge_by_time, request))

    def draw_from_parts(
        self, request: Request, draw_in_part: Callable[[Part, Request], Draws]
    ) -> Draws:
        draw = partial(Index.draw_from_parts, draw_in_part=draw_in_part)
        return concatenate_blocks(self._query_shards(draw, merge_by_time, request))

    def count_exactly(self, request: Request) -> Array:
        batches = self._query_shards(Index.count_exactly, _add_counts, request)
        return np.concatenate(batches)

    def count_arrivals(self, request: Request) -> Arrivals:
        batches = self._query_shards(
            Index.draw_arrivals, merge_by_time, request, finish=Arrivals.from_draws
        )
        return Arrivals.concatenate(batches)

    def nearest(
        self,
        request: Request,
        among_landmarks: bool = False,
        max_duplicates: int = MAX_ROWS,
    ) -> Draws:
        search = partial(
            Index.nearest, among_landmarks=among_landmarks, max_duplicates=max_duplicates
        )
        return concatenate_blocks(self._query_shards(search, merge_by_distance, request))
