"""Repeat one query many times, for each kind of sampler that can be audited.

``ball`` always holds the sorted indices of the query's true neighbors, and ``query_row``
is a table with one row.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import _safe_indexing

from .._compiled.random import derive_keys
from .._estimators.call import QueryCall
from .._index.index import require_local
from .._metrics.rows import as_user_matrix
from .._requests.queries import Queries
from .._utils.checks import require
from .._utils.limits import MAX_BLOCK_VALUES, check_memory
from .._utils.typing import Array, Matrix
from ._statistics import variance_ratio

#: A draw is one 64-bit row index, which is held twice while the batches are joined.
_BYTES_PER_DRAW = 16.0
#: A repeat counts as at least this many values, which bounds the length of a batch.
_MIN_VALUES_PER_REPEAT = 64


class RepeatedDraws(NamedTuple):
    """The rows that one query got, over all its repeats."""

    #: The index of the row of every draw. A negative entry is padding, and not a draw.
    row_indices: Array
    #: The rows that the sampler can return for the query. None if only its draws tell.
    reachable: Array | None
    #: How many different rows came at a time. It is 1 if the draws are independent.
    n_distinct: int


def repeat_with_estimator(
    call: QueryCall, query: Queries, ball: Array, draws_per_neighbor: int, replace: bool
) -> RepeatedDraws:
    """Repeat a query on an estimator of this package.

    The draws are those that one call of ``sample_neighbors`` with its own seed would
    make for many duplicates of the query.
    """
    n_neighbors = call.check_n_neighbors()
    index = require_local(call.index, "An audit")
    # This request is not exact, so it lists only the rows that the index can reach.
    listings = index.list_balls(call.with_approx_factor(call.make_request(query)))
    reachable = listings[0].rows  # There is one query, and so one listing.

    n_distinct = 1 if replace else n_neighbors
    n_rows = len(np.union1d(ball, reachable))
    n_samples = _n_samples_needed(n_rows, len(reachable), n_distinct, draws_per_neighbor)
    # With replacement, one repeat gives `n_neighbors` samples of one row each.
    n_repeats = math.ceil(n_samples * n_distinct / n_neighbors) if len(reachable) else 0

    # Some strategies reorder the rows with each draw. Passing any seed gives the audit
    # its own record of those swaps, and leaves the estimator's alone.
    swaps = call.rank_swaps(0)
    request = call.make_request(query, n_neighbors, replace=replace)
    batches = [np.empty(0, np.intp)]
    for repeat_numbers in _split_repeats(n_repeats, query.X.size + n_neighbors):
        duplicates = query[np.zeros_like(repeat_numbers)]
        keys = derive_keys(duplicates.keys, repeat_numbers)
        duplicates = dataclasses.replace(duplicates, keys=keys)
        batch_request = request.with_queries(duplicates)
        batches.append(call.draw(batch_request, fill=False, swaps=swaps).rows.ravel())
    return RepeatedDraws(np.concatenate(batches), reachable, n_distinct)


def repeat_with_kneighbors(
    estimator: Any, query_row: Matrix, ball: Array, draws_per_neighbor: int
) -> RepeatedDraws:
    """Repeat a query in calls of another library's ``kneighbors``."""

    def ask(n_duplicates: int) -> Array:
        duplicates = _safe_indexing(query_row, np.zeros(n_duplicates, np.intp))
        result = estimator.kneighbors(duplicates)
        # A tuple starts with the distances, and has the indices second.
        row_indices = result[1] if isinstance(result, tuple) else result
        return _check_row_indices(row_indices).ravel()

    # The first repeat shows how many rows the estimator returns for a query.
    first_answer = ask(1)
    n_distinct = max(len(first_answer), 1)
    n_repeats = _n_samples_needed(len(ball), len(ball), n_distinct, draws_per_neighbor)

    batches = [first_answer]
    values_per_repeat = math.prod(query_row.shape) + n_distinct
    for repeat_numbers in _split_repeats(n_repeats - 1, values_per_repeat):
        batches.append(ask(len(repeat_numbers)))
    return RepeatedDraws(np.concatenate(batches), reachable=None, n_distinct=n_distinct)


def repeat_with_function(
    draw: Callable[..., Any], query_row: Matrix, ball: Array, draws_per_neighbor: int
) -> RepeatedDraws:
    """Ask the user's function ``draw(query, n_draws)`` for independent draws, once."""
    n_draws = _n_samples_needed(
        n_rows=len(ball),
        n_reachable=len(ball),
        n_distinct=1,
        draws_per_neighbor=draws_per_neighbor,
    )
    drawn = draw(as_user_matrix(query_row)[0], n_draws) if n_draws else []
    return RepeatedDraws(_check_row_indices(drawn).ravel(), reachable=None, n_distinct=1)


def _n_samples_needed(
    n_rows: int, n_reachable: int, n_distinct: int, draws_per_neighbor: int
) -> int:
    """Return how many samples of ``n_distinct`` different rows an audit must take.

    Their counts are then as precise as those of ``draws_per_neighbor`` independent draws
    for each of the ``n_reachable`` rows. ``n_rows`` counts the rows that are neighbors or
    reachable. Raise an error if the draws would not fit in memory.
    """
    relative_variance = variance_ratio(n_rows, n_distinct)
    if relative_variance:
        # Counts that vary less need fewer draws, and a sample holds `n_distinct` draws.
        n_samples = draws_per_neighbor * n_reachable * relative_variance / n_distinct
    else:
        # A perfect sampler returns every row in every sample.
        n_samples = draws_per_neighbor
    check_memory(
        _BYTES_PER_DRAW * n_samples * n_distinct,
        f"{math.ceil(n_samples) * n_distinct:,} draws",
        "Lower draws_per_neighbor or the radius.",
    )
    return math.ceil(n_samples)


def _split_repeats(n_repeats: int, values_per_repeat: float) -> Iterator[Array]:
    """Yield the numbers from 0 to ``n_repeats - 1``, in batches that bound the memory."""
    values_per_repeat = max(values_per_repeat, _MIN_VALUES_PER_REPEAT)
    batch_size = max(1, int(MAX_BLOCK_VALUES / values_per_repeat))
    for start in range(0, n_repeats, batch_size):
        stop = min(start + batch_size, n_repeats)
        yield np.arange(start, stop)


def _check_row_indices(drawn: Any) -> Array:
    """Return what another library's sampler drew as an array, which must be integers."""
    drawn = np.asarray(drawn)
    is_valid = drawn.dtype.kind in "iu" or not drawn.size
    require(is_valid, "What the sampler draws", drawn, "row numbers")
    return drawn
