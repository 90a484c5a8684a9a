"""An index for each block of a Dask array, merged by arrival time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import clone

from .._compiled.random import derive_keys, derive_seed
from .._index.counting import summarize
from .._index.index import Index
from .._index.merging import (
    concatenate_blocks,
    merge_by_distance,
    merge_by_time,
    offset_rows,
)
from .._metrics.rows import stack_rows
from .._planning.pilot import N_PILOT_QUERIES, automatic_radius
from .._planning.settings import IndexSettings, Plan
from .._requests.queries import Queries
from .._requests.request import Request
from .._search.constraints import NO_MASK, Constraints
from .._search.draws import Draws
from .._utils.arrays import offsets_from_sizes
from .._utils.extras import import_extra
from .._utils.threads import Workers
from .._utils.typing import Array, Matrix
from ._transport import beside, footprint, send

dask = import_extra("dask", "dask")

#: How many answers one task merges.
_FAN_IN = 8
#: The most entries that a shard returns in one round.
_ROUND = 2**21
_NO_ROWS = "X=None would gather the training rows on the client. Pass queries."


@dataclass(frozen=True)
class _Shard:
    index: Index
    offset: int

    def __sizeof__(self) -> int:
        """Tells the scheduler that it is the queries that should travel."""
        return footprint(self.index)

    def plan(self) -> Plan:
        plan = self.index.plans()[0]
        return plan._replace(backend=clone(plan.backend))  # without its data


def _build(
    settings: IndexSettings, offset: int, n_rows: int, block: Matrix, strata: Array
) -> _Shard:
    settings = replace(settings, n_rows_elsewhere=n_rows - block.shape[0])
    own = replace(settings, seed=derive_seed(settings.seed, offset))
    return _Shard(Index.build(block, own, strata), offset)


def _answer(
    ask: Callable[[Index, Request], Draws], shard: _Shard, request: Request, own: Any
) -> Draws:
    """``own`` is the shard's part of the barred rows and of the weights."""
    masked, weights = own
    queries = request.queries.for_part(shard.offset, shard.index.n_rows)
    share = replace(
        request, queries=queries.with_constraints(masked=masked), weights=weights
    )
    return offset_rows(ask(shard.index, share), shard.offset)


def _task(function: Callable[..., Any], *settings: Any, **options: Any) -> Any:
    """Bind what Dask should pass on as it is, without looking inside."""
    return dask.delayed(partial(function, *settings, **options))


class ShardedIndex:
    """An `AnyIndex` whose client holds only references to the shards."""

    has_removed_rows = False

    def __init__(self, X: Any, settings: IndexSettings, strata: Array) -> None:
        """``X`` is a Dask array of checked blocks of whole rows, none of them empty."""
        self.metric, self.settings = settings.metric, settings
        self.n_rows = int(X.shape[0])
        self._offsets = offsets_from_sizes(X.chunks[0]).tolist()
        # Dask runs the shards side by side.
        self._workers = Workers(settings.workers.n_jobs or 1)
        blocks = dask.persist(*X.to_delayed().ravel())
        self._strata = [send(strata[low:high]) for low, high in pairwise(self._offsets)]
        each = replace(settings, neighborhood_size=1, workers=self._workers)
        radius = settings.radius
        if radius is None:
            self._shards = self._build(blocks, replace(each, backend="brute", radius=0.0))
            radius = self._choose_radius(blocks, strata)
        self.radius = radius
        self._shards = dask.persist(*self._build(blocks, replace(each, radius=radius)))
        self._plans = dask.compute(*(_task(_Shard.plan)(shard) for shard in self._shards))

    def __reduce__(self) -> Any:
        raise TypeError(
            "A fitted DaskFairNeighborSampler cannot be saved or copied: its index lives "
            "with the blocks. Fit again; an integer random_state gives the same index."
        )

    def _build(self, blocks: Sequence[Any], settings: IndexSettings) -> Sequence[Any]:
        return [
            _task(_build, settings, offset, self.n_rows)(block, strata)
            for block, strata, offset in zip(
                blocks, self._strata, self._offsets, strict=False
            )
        ]

    def _choose_radius(self, blocks: Sequence[Any], strata: Array) -> float:
        settings = self.settings
        size, seed = settings.neighborhood_size, settings.seed
        rng = np.random.default_rng(seed)
        rows = np.sort(
            rng.choice(self.n_rows, min(self.n_rows, N_PILOT_QUERIES), replace=False)
        )
        owners = np.searchsorted(self._offsets, rows, "right") - 1
        pieces = [
            blocks[j][rows[owners == j] - self._offsets[j]] for j in np.unique(owners)
        ]
        pilot = Queries.create(
            stack_rows(dask.compute(*pieces)), np.inf, derive_keys(seed, rows), rows
        )
        if len(strata):
            pilot = pilot.with_constraints(strata=strata[rows])
        nearest = self.nearest(Request(pilot, n_neighbors=size)).distances
        return automatic_radius(nearest, settings, self.n_rows)

    def plans(self) -> list[Plan]:
        return list(self._plans)

    def rows(self) -> Matrix:
        raise ValueError(_NO_ROWS)

    def strata(self) -> Array:
        raise ValueError(_NO_ROWS)

    def _gather(
        self,
        ask: Callable[[Index, Request], Draws],
        merge: Callable[[Sequence[Draws], int], Draws],
        request: Request,
        keep: Callable[[Draws], Any] = lambda draws: draws,
    ) -> list[Any]:
        """Ask every shard, and merge the answers in a tree, round by round."""
        queries, weights, size = request.queries, request.weights, request.n_neighbors
        masked = (queries.constraints or Constraints()).masked
        owns = [
            send((masked[low:high], weights and weights.for_part(low, high - low)))
            for low, high in pairwise(self._offsets)
        ]
        if queries.constraints:
            queries = replace(
                queries, constraints=queries.constraints._replace(masked=NO_MASK)
            )
        request = replace(request, queries=queries, workers=self._workers, weights=None)

        def merged(answers: list[Any]) -> Any:
            while len(answers) > 1:
                groups = (
                    answers[j : j + _FAN_IN] for j in range(0, len(answers), _FAN_IN)
                )
                answers = [_task(merge, size=size)(group) for group in groups]
            return _task(keep)(answers[0])

        results, step = [], max(1, _ROUND // size)
        for start in range(0, len(queries), step):
            sent = send(request[start : start + step])
            arguments = [(sent, own) for own in owns]
            results.append(beside(self._shards, _task(_answer, ask), arguments, merged))
        return results

    def draw(self, request: Request) -> Draws:
        return concatenate_blocks(
            self._gather(Index.draw, merge_by_time, replace(request, timed=True))
        )

    def count(self, request: Request) -> Array:
        return np.concatenate(
            self._gather(Index.draw_arrivals, merge_by_time, request, summarize)
        )

    def nearest(self, request: Request) -> Draws:
        return concatenate_blocks(self._gather(Index.nearest, merge_by_distance, request))

    def kth_distances(self, request: Request) -> Array:
        return self.nearest(request).distances[:, -1]
