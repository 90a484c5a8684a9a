"""An index for each block of a Dask array, merged by arrival time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from sklearn.base import clone

from .._core.extras import import_extra
from .._core.random import derive, subseed
from .._core.search import Draws
from .._core.space import NOTHING_EXCLUDED, Metric, nbytes, stack
from .._core.threads import Workers
from .._core.typing import Array, Matrix
from .._index.counting import summarize
from .._index.index import Index
from .._index.merging import closest, earliest, join, renumber
from .._index.pilot import N_QUERIES, median_radius
from .._index.planner import Plan, Recipe
from .._index.queries import Queries
from .._index.weighting import Weights

dask = import_extra("dask", "dask")

#: How many answers one task merges.
_FAN_IN = 8
#: The most entries that a shard returns in one round.
_ROUND = 2**21


@dataclass(frozen=True)
class _Shard:
    index: Index
    offset: int

    def __sizeof__(self) -> int:
        """Tells the scheduler that it is the queries that should travel."""
        return nbytes(self.index.space.X)

    def plan(self) -> Plan:
        plan = self.index.plans()[0]
        return plan._replace(backend=clone(plan.backend))  # without its data


def _build(make: Callable[..., Index], offset: int, seed: int, block: Matrix) -> _Shard:
    return _Shard(make(block, seed=seed), offset)


def _answer(
    ask: Callable[[Index, Queries], Draws],
    excluded: Array,
    shard: _Shard,
    queries: Queries,
) -> Draws:
    share = replace(queries.shifted(shard.offset, shard.index.n_rows), excluded=excluded)
    return renumber(ask(shard.index, share), shard.offset)


def _task(function: Callable[..., Any], *settings: Any, **options: Any) -> Any:
    """Bind what Dask should pass on as it is, without looking inside."""
    return dask.delayed(partial(function, *settings, **options))


class ShardedIndex:
    """Answers like an `Index`. The client holds only references to the shards."""

    def __init__(
        self,
        X: Any,
        metric: Metric,
        recipe: Recipe,
        radius: float | None,
        neighborhood_size: int,
        seed: int,
        workers: Workers,
    ) -> None:
        """``X`` is a Dask array of checked blocks of whole rows, none of them empty."""
        self.recipe, self.n_rows = recipe, int(X.shape[0])
        self._offsets = np.cumsum([0, *X.chunks[0]]).tolist()
        self._workers = Workers(workers.n_jobs or 1)  # Dask runs the shards side by side
        blocks = dask.persist(*X.to_delayed().ravel())
        make = partial(Index, metric=metric, neighborhood_size=1, workers=self._workers)
        if radius is None:
            exhaustive = replace(recipe, backend="brute")
            self._shards = self._build(
                blocks, partial(make, recipe=exhaustive, radius=0.0), seed
            )
            radius = self._choose_radius(blocks, neighborhood_size, seed)
        self.radius = radius
        self._shards = dask.persist(
            *self._build(blocks, partial(make, recipe=recipe, radius=radius), seed)
        )
        self._plans = dask.compute(*(_task(_Shard.plan)(shard) for shard in self._shards))

    def __reduce__(self) -> Any:
        raise TypeError(
            "A fitted DaskFairNeighborSampler cannot be saved or copied: its index lives "
            "with the blocks. Fit again; an integer random_state gives the same index."
        )

    def _build(
        self, blocks: Sequence[Any], make: Callable[..., Index], seed: int
    ) -> Sequence[Any]:
        return [
            _task(_build, make, offset, subseed(seed, offset))(block)
            for block, offset in zip(blocks, self._offsets, strict=False)
        ]

    def _choose_radius(self, blocks: Sequence[Any], size: int, seed: int) -> float:
        rng = np.random.default_rng(seed)
        rows = np.sort(
            rng.choice(self.n_rows, min(self.n_rows, N_QUERIES), replace=False)
        )
        owners = np.searchsorted(self._offsets, rows, "right") - 1
        pieces = [
            blocks[j][rows[owners == j] - self._offsets[j]] for j in np.unique(owners)
        ]
        pilot = Queries.of(stack(dask.compute(*pieces)), np.inf, derive(seed, rows), rows)
        return median_radius(self.nearest(pilot, size, self._workers).distances)

    def plans(self) -> list[Plan]:
        return list(self._plans)

    def rows(self) -> Matrix:
        raise ValueError(
            "X=None would gather the training rows on the client. Pass queries."
        )

    def _gather(
        self,
        ask: Callable[[int, int], Callable[[Index, Queries], Draws]],
        merge: Callable[[Sequence[Draws], int], Draws],
        queries: Queries,
        size: int,
        keep: Callable[[Draws], Any] = lambda draws: draws,
    ) -> list[Any]:
        """Ask every shard, and merge the answers in a tree, for one round after another.

        ``ask`` gets a shard's first row and number of rows, and gives its question.
        """
        results, step = [], max(1, _ROUND // size)
        for start in range(0, len(queries), step):
            batch = replace(queries[start : start + step], excluded=NOTHING_EXCLUDED)
            sent = dask.delayed(batch, traverse=False)
            answers = []
            for shard, (low, high) in zip(
                self._shards, pairwise(self._offsets), strict=True
            ):
                answer = _task(_answer, ask(low, high - low), queries.excluded[low:high])
                answers.append(answer(shard, sent))
            while len(answers) > 1:
                groups = (
                    answers[j : j + _FAN_IN] for j in range(0, len(answers), _FAN_IN)
                )
                answers = [_task(merge, size=size)(group) for group in groups]
            results.append(_task(keep)(answers[0]).compute())
        return results

    def draw(
        self,
        queries: Queries,
        size: int,
        replace: bool,
        weights: Weights | None,
        workers: Workers,
    ) -> Draws:
        def ask(offset: int, n_rows: int) -> Callable[[Index, Queries], Draws]:
            own = weights and weights.shifted(offset, n_rows)
            return partial(
                Index.draw, size=size, replace=replace, weights=own, workers=self._workers
            )

        return join(self._gather(ask, earliest, queries, size))

    def count(self, queries: Queries, size: int, workers: Workers) -> Array:
        ask = partial(Index.arrivals, size=size, workers=self._workers, exact=True)
        return np.concatenate(
            self._gather(lambda *_: ask, earliest, queries, size, summarize)
        )

    def nearest(self, queries: Queries, size: int, workers: Workers) -> Draws:
        ask = partial(Index.nearest, size=size, workers=self._workers)
        return join(self._gather(lambda *_: ask, closest, queries, size))

    def radius_through(self, queries: Queries, size: int, workers: Workers) -> Array:
        return self.nearest(queries, size, workers).distances[:, -1]
