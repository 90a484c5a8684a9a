"""The kinds of sampler that can be audited, and how each is asked."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing

from .._compiled.random import derive_keys
from .._estimators.call import Call
from .._metrics.rows import as_user_matrix
from .._requests.queries import Queries
from .._utils.checks import require
from .._utils.limits import MAX_BLOCK_VALUES, check_memory
from .._utils.typing import Array, Matrix
from ._statistics import variance_ratio


class Sample(NamedTuple):
    """What one query got, over all its repeats."""

    drawn: Array
    reachable: Array | None  # None if only the draws can tell
    size: int = 1  # how many distinct rows came at a time


def last_step(estimator: Any, *tables: Any) -> tuple[Any, ...]:
    """A pipeline's final estimator, and the tables as they would reach it."""
    while isinstance(estimator, Pipeline):
        *steps, estimator = (step for _, step in estimator.steps)
        for step in steps:
            if hasattr(step, "transform"):  # not "passthrough", nor a resampler
                tables = tuple(X if X is None else step.transform(X) for X in tables)
    return estimator, *tables


def _n_repeats(n_rows: int, n_reachable: int, size: int, draws_per_neighbor: int) -> int:
    """How many queries give counts as steady as that many independent draws would."""
    ratio = variance_ratio(n_rows, size)
    needed = (
        draws_per_neighbor * n_reachable * ratio / size if ratio else draws_per_neighbor
    )
    check_memory(
        16.0 * needed * size,
        f"{math.ceil(needed) * size:,} draws",
        "Lower draws_per_neighbor or the radius.",
    )
    return math.ceil(needed)


def _batches(n_repeats: int, values_each: float) -> Iterator[Array]:
    step = max(1, int(MAX_BLOCK_VALUES / max(values_each, 64)))
    for start in range(0, n_repeats, step):
        yield np.arange(start, min(start + step, n_repeats))


def _row_numbers(drawn: Any) -> Array:
    drawn = np.asarray(drawn)
    valid = drawn.dtype.kind in "iu" or not drawn.size
    require(valid, "What the sampler draws", drawn, "row numbers")
    return drawn


def from_ours(
    call: Call,
    query: Queries,
    ball: Array,
    draws_per_neighbor: int,
    replace: bool,
) -> Sample:
    """Repeat the query as one call of ``sample_neighbors`` with its own seed would."""
    size, index = call.check_n_neighbors(), call.local_index("An audit")
    reachable = index.list_balls(call.with_approx_factor(call.make_request(query)))[
        0
    ].rows
    distinct, n_rows = 1 if replace else size, len(np.union1d(ball, reachable))
    n_repeats = _n_repeats(n_rows, len(reachable), distinct, draws_per_neighbor)
    n_repeats = math.ceil(n_repeats * distinct / size) if len(reachable) else 0
    request = call.make_request(
        query, size, replace=replace, timed=False, swaps=call.swaps(0)
    )
    drawn = [np.empty(0, np.intp)]
    for numbers in _batches(n_repeats, query.X.size + size):
        copies = query[np.zeros_like(numbers)]
        copies = dataclasses.replace(copies, keys=derive_keys(copies.keys, numbers))
        drawn.append(call.draw(request.with_queries(copies), fill=False).rows.ravel())
    return Sample(np.concatenate(drawn), reachable, distinct)


def from_kneighbors(
    index: Any, row: Matrix, ball: Array, draws_per_neighbor: int
) -> Sample:
    """Repeat the query in calls of another library's ``kneighbors``."""

    def repeat(times: int) -> Array:
        found = index.kneighbors(_safe_indexing(row, np.zeros(times, np.intp)))
        return _row_numbers(found[1] if isinstance(found, tuple) else found).ravel()

    drawn = [repeat(1)]
    size = max(len(drawn[0]), 1)
    n_repeats = _n_repeats(len(ball), len(ball), size, draws_per_neighbor)
    drawn += [
        repeat(len(numbers))
        for numbers in _batches(n_repeats - 1, math.prod(row.shape) + size)
    ]
    return Sample(np.concatenate(drawn), None, size)


def from_function(
    draw: Callable[..., Any], row: Matrix, ball: Array, draws_per_neighbor: int
) -> Sample:
    size = _n_repeats(len(ball), len(ball), 1, draws_per_neighbor)
    drawn = draw(as_user_matrix(row)[0], size) if size else []
    return Sample(_row_numbers(drawn).ravel(), None)
