"""Draw neighbors with probabilities in proportion to their weights.

Each neighbor arrives at a rate equal to its weight, so the first to arrive are a weighted
sample. They are found in two stages:

1. Thinning. Uniform draws arrive at rate 1. If each is kept with probability
   ``weight / max_weight``, the kept ones arrive at that rate. Dividing the times by
   ``max_weight`` gives the rate ``weight``.
2. Listing. If too few draws were kept, all the query's neighbors are listed. Their
   arrival times are then drawn directly, from the moment at which the thinning stopped.

This module runs both stages in NumPy. That serves a user's function of the distance, and
small data, for which nothing is compiled. Otherwise `strategies._weighted` runs them.

The times of weighted draws are stored as logarithms, because weights can span the whole
range of a float.
"""

import dataclasses

import numpy as np

from .._compiled.random import derive_keys, to_unit_interval
from .._index.compiled import CompiledPart
from .._index.merging import append_draws, isin_by_query
from .._index.part import Part
from .._requests.request import Request
from .._requests.weights import MAX_WEIGHT, RowWeights, Weights
from .._search.draws import Draws, padded_draws
from .._utils.typing import Array
from .listed_weights import complete_from_listing

#: Each round of thinning makes this many uniform draws for each draw that is requested.
_OVERSAMPLING_BY_ROUND = (4, 32)
#: A round that would need more uniform draws than this for each query is not run.
_MAX_ARRIVALS_PER_ROUND = 4096
#: Drawing and thinning one arrival takes about as long as listing this many neighbors.
_LISTED_ROWS_PER_ARRIVAL = 8

# These labels derive independent random streams for the two steps of a round.
_ARRIVALS_LABEL = 0
_THINNING_LABEL = 1


def _is_first_occurrence(rows: Array) -> Array:
    """Return whether each entry of ``rows[i]`` differs from all the entries before it."""
    order = np.argsort(rows, axis=1, kind="stable")
    sorted_rows = np.take_along_axis(rows, order, axis=1)
    # No entry is -2, so the first sorted entry always counts as new.
    is_new = np.diff(sorted_rows, axis=1, prepend=-2) != 0
    is_first = np.empty(rows.shape, bool)
    np.put_along_axis(is_first, order, is_new, axis=1)
    return is_first


def _thin_arrivals(arrivals: Draws, keys: Array, weights: Weights) -> Array:
    """Return a mask that keeps each arrival with probability ``weight / max_weight``.

    Padding is never kept.
    """
    is_kept = arrivals.rows >= 0
    columns = np.arange(is_kept.shape[1])
    uniforms = to_unit_interval(derive_keys(keys[:, None], columns))[is_kept]
    if is_kept.any():
        row_weights = weights(arrivals.rows[is_kept], arrivals.distances[is_kept])
        is_kept[is_kept] = uniforms < row_weights / weights.max_weight
    return is_kept


def _run_thinning_round(
    part: Part,
    request: Request,
    pending: Array,
    oversampling: int,
    draws: Draws,
    log_elapsed: Array,
) -> Array:
    """Draw uniformly for the ``pending`` queries, and keep each draw by its weight.

    ``draws`` and ``log_elapsed``, the logarithm of the time up to which each query has
    drawn, are updated in place. Return the queries that have neighbors and need more.
    """
    weights = request.weights
    assert weights is not None
    n_draws = request.n_neighbors
    # Each round has a different oversampling, so that gives it its own random streams.
    queries = request.queries[pending].with_new_streams(oversampling)

    # Draw uniformly. The weighted time is elapsed + time / max_weight, in logarithms.
    uniform_request = dataclasses.replace(
        request,
        queries=queries.with_new_streams(_ARRIVALS_LABEL),
        n_neighbors=oversampling * n_draws,
        replace=True,
    )
    arrivals = part.draw_arrivals(uniform_request)
    log_waits = np.log(arrivals.times) - np.log(weights.max_weight)
    log_times = np.logaddexp(log_elapsed[pending, None], log_waits)
    arrivals = arrivals._replace(times=log_times)

    # Without replacement, only a row's first kept arrival counts.
    thinning_keys = queries.with_new_streams(_THINNING_LABEL).stream_keys
    is_kept = _thin_arrivals(arrivals, thinning_keys, weights)
    earlier = Draws(draws.rows[pending], draws.distances[pending], draws.times[pending])
    if not request.replace:
        is_kept &= _is_first_occurrence(np.where(is_kept, arrivals.rows, -1))
        is_kept &= ~isin_by_query(arrivals.rows, earlier.rows)
    draws.put(pending, append_draws(earlier, arrivals, is_kept, n_draws))
    log_elapsed[pending] = log_times[:, -1]

    # Padding is -1 and comes last.
    needs_more = draws.rows[pending, -1] < 0
    has_neighbors = arrivals.rows[:, 0] >= 0
    return pending[needs_more & has_neighbors]


def _draw_by_thinning(
    part: Part, request: Request, draws: Draws, log_elapsed: Array
) -> Array:
    """Run the rounds of thinning that look cheaper than listing the neighbors.

    ``draws`` and ``log_elapsed`` are modified as in `_run_thinning_round`. Return the
    indices of the queries that may have neighbors and still need more draws.
    """
    weights = request.weights
    assert weights is not None
    pending = np.arange(len(request.queries))
    # Thinning needs a finite upper bound on the weights, and `MAX_WEIGHT` stands for
    # infinity. A bound of 0 is no use either: only a listing shows whether the user's
    # function wrongly rises from 0.
    if not 0 < weights.max_weight < MAX_WEIGHT:
        return pending

    n_arrivals_so_far = 0
    left_for_listing = []
    for oversampling in _OVERSAMPLING_BY_ROUND:
        n_arrivals = oversampling * request.n_neighbors
        can_suffice = oversampling * weights.typical_fraction >= 1
        if n_arrivals > _MAX_ARRIVALS_PER_ROUND or not can_suffice:
            continue
        if n_arrivals_so_far:
            # Each neighbor arrives at the rate `max_weight`, so the time that the earlier
            # arrivals took tells the number of neighbors. Small balls are listed.
            elapsed = np.exp(log_elapsed[pending] + np.log(weights.max_weight))
            max_listed = _LISTED_ROWS_PER_ARRIVAL * n_arrivals
            is_small = n_arrivals_so_far < max_listed * elapsed
            left_for_listing.append(pending[is_small])
            pending = pending[~is_small]
        if len(pending):
            pending = _run_thinning_round(
                part, request, pending, oversampling, draws, log_elapsed
            )
        n_arrivals_so_far += n_arrivals
    return np.sort(np.concatenate([pending, *left_for_listing]))


def draw_weighted(part: Part, request: Request) -> Draws:
    """Draw neighbors from a part, with probabilities in proportion to their weights.

    ``request.weights`` must be set. The ``times`` of the result are logarithms.
    """
    queries = request.queries
    weights = request.weights
    assert weights is not None
    if isinstance(weights, RowWeights) and isinstance(part, CompiledPart):
        return part.draw_by_row_weights(request, weights)

    draws = padded_draws(len(queries), request.n_neighbors)
    log_elapsed = np.full(len(queries), -np.inf)
    pending = _draw_by_thinning(part, request, draws, log_elapsed)
    if len(pending):
        for listing in part.list_balls(request[pending]):
            # The listing numbers the pending queries from 0. Refer to the request.
            listing = listing._replace(queries=pending[listing.queries])
            complete_from_listing(
                listing, weights, draws, log_elapsed, queries.stream_keys, request.replace
            )
    return draws
