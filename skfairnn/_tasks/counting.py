"""Estimate the number of neighbors of a query from the arrival times of its draws.

Each of N neighbors has arrived by time ``t`` with probability ``u = 1 - exp(-t)``. At the
time of the k-th distinct arrival, ``u`` has the distribution Beta(k, N - k + 1), and ``(k
- 1) / u`` is an unbiased estimate of N.

An estimate below k is raised to k. That adds less than one row on average when N is
close to k.
"""

import functools

import numpy as np
from scipy.special import gammainc
from scipy.stats import nbinom

from .._index.arrivals import Arrivals
from .._index.protocol import AnyIndex
from .._requests.request import Request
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

    too_few = 2
    enough = max(n_rows + 1, 3)
    while enough - too_few > 1:
        middle = (too_few + enough) // 2
        if is_enough(middle):
            enough = middle
        else:
            too_few = middle
    return enough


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


def find_arrivals(index: AnyIndex, request: Request) -> Arrivals:
    """Count each query's neighbors at least as accurately as its draws would.

    ``request.n_neighbors`` is the number of draws, from `draws_needed`. Where listing the
    neighbors is cheaper, the count is exact.
    """
    if not _may_gain_from_listing(index, request):
        return index.count_arrivals(request)
    listing_request = request.asking_for(1)
    max_listed = _LISTED_ROWS_PER_DRAW * request.n_neighbors
    if index.n_rows <= max_listed:
        return Arrivals.from_counts(index.count_exactly(listing_request))

    # The rough count only chooses the method. It has random numbers of its own, so that
    # the choice does not bias the result.
    rough_request = request.with_queries(request.queries.with_new_streams(0))
    rough_request = rough_request.asking_for(_N_DRAWS_FOR_ROUGH_COUNT).quiet()
    arrivals = index.count_arrivals(rough_request)
    is_rough = ~arrivals.is_exact
    is_large = estimate_counts(arrivals) > max_listed

    to_list = np.flatnonzero(is_rough & ~is_large)
    if len(to_list):
        counts = index.count_exactly(listing_request[to_list])
        arrivals.put(to_list, Arrivals.from_counts(counts))
    to_draw = np.flatnonzero(is_rough & is_large)
    if len(to_draw):
        arrivals.put(to_draw, index.count_arrivals(request[to_draw]))
    return arrivals


def _fraction_arrived(time: Array) -> Array:
    return -np.expm1(-time)  # 1 - exp(-t), accurate for a small t


def estimate_counts(arrivals: Arrivals) -> Array:
    """Estimate the number of neighbors of each query. An exact count stays as it is."""
    n_found = arrivals.n_found
    return np.maximum((n_found - 1) / _fraction_arrived(arrivals.last_time), n_found)


def count_intervals(arrivals: Arrivals, confidence: float) -> Array:
    """Return the lowest and the highest count that a two-sided test would not reject.

    The shape is (n_queries, 2). For an exact count, both ends are that count.
    """
    bounds = np.repeat(arrivals.n_found[:, None], 2, axis=1).astype(np.float64)
    is_estimated = ~arrivals.is_exact
    n_found = arrivals.n_found[is_estimated, None]
    fraction_arrived = _fraction_arrived(arrivals.last_time[is_estimated, None])

    # Add the neighbors that have not arrived yet, by negative binomial quantiles.
    quantiles = [(1 - confidence) / 2, (1 + confidence) / 2]
    bounds[is_estimated] += nbinom.ppf(quantiles, n_found, fraction_arrived)
    return bounds
