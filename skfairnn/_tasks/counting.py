"""Estimate the number of neighbors of a query from the arrival times of its draws.

While a query draws, each of its N neighbors first arrives at an independent random time,
exponential with rate 1. So a neighbor has arrived by time ``t`` with probability
``u = 1 - exp(-t)``. At the time of the k-th distinct arrival, ``u`` has the distribution
Beta(k, N - k + 1), and ``(k - 1) / u`` is an unbiased estimate of N.

An estimate below k is raised to k. That adds less than one row on average when N is
close to k.
"""

import functools

import numpy as np
from scipy.special import gammainc
from scipy.stats import nbinom

from .._index.protocol import AnyIndex
from .._requests.request import Request
from .._search.draws import Draws
from .._utils.records import fast_replace
from .._utils.typing import Array
from ..backends import KDTree

#: This many draws give a rough count, by which to choose between listing and drawing.
_N_DRAWS_FOR_ROUGH_COUNT = 16
#: Up to this many draws cost less than a second scan of the rows does.
_MAX_DRAWS_WITHOUT_ROUGH_COUNT = 512
#: For fewer queries than this, a second search costs more than it can save.
_MIN_QUERIES_FOR_ROUGH_COUNT = 32
#: One draw takes about as long as listing this many neighbors.
_LISTED_ROWS_PER_DRAW = 4


@functools.lru_cache
def draws_needed(rtol: float, confidence: float, n_rows: int) -> int:
    """Return the smallest number of draws that gives a count of the desired accuracy.

    With that many draws, the relative error is at most ``rtol`` with probability
    ``confidence``, however many neighbors a query has. The result need not exceed
    ``n_rows + 1``, because asking for more draws than there are rows counts exactly. It
    is at least 3, the fewest draws for which the estimate has a finite variance.
    """

    def is_enough(k: int) -> bool:
        # For a large N, (k - 1) * N / estimate has a gamma distribution of shape k.
        # ``gammainc(k, x)`` is the probability that such a variable is at most x.
        p_not_too_low = gammainc(k, (k - 1) / (1 - rtol))
        p_too_high = gammainc(k, (k - 1) / (1 + rtol))
        return p_not_too_low - p_too_high >= confidence

    # Search by bisection.
    too_few = 2
    enough = max(n_rows + 1, 3)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_few = middle
    return enough


def summarize_draws(draws: Draws) -> Array:
    """Reduce each query's draws to the two numbers that a count needs.

    The result has shape (n_queries, 2). Its columns are the number of rows found and the
    arrival time of the last draw. That time is infinite if the neighbors ran out.
    """
    n_found = np.sum(draws.rows >= 0, axis=1)
    last_time = draws.times[:, -1]
    return np.column_stack([n_found, last_time])


def summarize_exact_counts(counts: Array) -> Array:
    """Return exact counts in the form of `summarize_draws`, with infinite times."""
    return np.column_stack([counts, np.full(len(counts), np.inf)])


def _may_gain_from_listing(index: AnyIndex, request: Request) -> bool:
    """Return whether it is worth finding out which queries are cheaper to list."""
    n_draws = request.n_neighbors
    if n_draws > min(_MAX_DRAWS_WITHOUT_ROUGH_COUNT, index.n_rows):
        return True
    # Only in a tree does a query's cost follow its ball, and not the number of rows.
    return (
        n_draws > _N_DRAWS_FOR_ROUGH_COUNT
        and len(request.queries) >= _MIN_QUERIES_FOR_ROUGH_COUNT
        and isinstance(index.plans()[0].backend, KDTree)
    )


def find_count_summaries(index: AnyIndex, request: Request) -> Array:
    """Count each query's neighbors at least as accurately as its draws would.

    ``request.n_neighbors`` is the number of draws, from `draws_needed`. Where listing the
    neighbors is cheaper, the count is exact. `summarize_draws` defines the result.
    """
    if not _may_gain_from_listing(index, request):
        return index.count_summaries(request)
    listing_request = fast_replace(request, n_neighbors=1)
    max_listed = _LISTED_ROWS_PER_DRAW * request.n_neighbors
    if index.n_rows <= max_listed:
        return summarize_exact_counts(index.count_exactly(listing_request))

    # The rough count only chooses the method. It has random numbers of its own, so that
    # the choice does not bias the result.
    rough_request = fast_replace(
        request,
        queries=request.queries.with_new_streams(0),
        workers=request.workers.quiet(),
        n_neighbors=_N_DRAWS_FOR_ROUGH_COUNT,
    )
    summary = index.count_summaries(rough_request)
    is_rough = np.isfinite(summary[:, 1])
    is_large = estimate_counts(summary) > max_listed

    to_list = np.flatnonzero(is_rough & ~is_large)
    if len(to_list):
        counts = index.count_exactly(listing_request[to_list])
        summary[to_list] = summarize_exact_counts(counts)
    to_draw = np.flatnonzero(is_rough & is_large)
    if len(to_draw):
        summary[to_draw] = index.count_summaries(request[to_draw])
    return summary


def estimate_counts(summary: Array) -> Array:
    """Estimate the number of neighbors of each query, given `summarize_draws`.

    The count is exact for a query whose neighbors ran out before the last draw.
    """
    n_found, last_time = summary.T
    fraction_arrived = -np.expm1(-last_time)  # 1 - exp(-t), accurate for a small t
    estimates = np.maximum((n_found - 1) / fraction_arrived, n_found)
    return np.where(np.isinf(last_time), n_found, estimates)


def count_intervals(summary: Array, confidence: float) -> Array:
    """Return a confidence interval for the number of neighbors of each query.

    ``summary`` comes from `summarize_draws`. The result has shape (n_queries, 2), and
    holds the lowest and highest counts that a two-sided test would not reject. For an
    exact count, both ends are that count.
    """
    # Both ends start from the number of neighbors that were found.
    bounds = summary[:, [0, 0]]
    is_estimated = np.isfinite(summary[:, 1])
    n_found = summary[is_estimated, :1]
    last_time = summary[is_estimated, 1:]

    # Add the neighbors that have not arrived yet, by negative binomial quantiles.
    fraction_arrived = -np.expm1(-last_time)
    quantiles = [(1 - confidence) / 2, (1 + confidence) / 2]
    bounds[is_estimated] += nbinom.ppf(quantiles, n_found, fraction_arrived)
    return bounds
