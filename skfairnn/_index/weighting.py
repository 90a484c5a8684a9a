"""Weighted draws: a neighbor of weight ``w`` arrives at rate ``w``.

Arrivals at rate 1, each kept with chance ``w / top``, come at rate ``w / top``. If too
few are kept, the ball is listed and the rest are timed directly, from that moment on.
Times here are logarithms, because weights can span the whole range of a float.
"""

import dataclasses

import numpy as np

from .._compiled.random import derive_keys, to_unit_interval
from .._requests.request import Request
from .._requests.weights import MAX_WEIGHT, Weights
from .._search.draws import Draws, padded_draws
from .._search.listing import Listing
from .._utils.typing import Array
from .merging import append_draws, isin_by_query
from .part import Part

#: How many arrivals to thin for each draw wanted, round by round.
_ROUNDS = (4, 32)
_LONGEST_ROUND = 4096


def _first_occurrences(rows: Array) -> Array:
    order = np.argsort(rows, axis=1, kind="stable")
    in_order = np.take_along_axis(rows, order, axis=1)
    first = np.empty(rows.shape, bool)
    np.put_along_axis(first, order, np.diff(in_order, axis=1, prepend=-2) != 0, axis=1)
    return first


def _thin(arrivals: Draws, keys: Array, weights: Weights) -> Array:
    """Which arrivals to keep."""
    kept = arrivals.rows >= 0
    lots = to_unit_interval(derive_keys(keys[:, None], np.arange(kept.shape[1])))[kept]
    if kept.any():
        rates = weights(arrivals.rows[kept], arrivals.distances[kept])
        kept[kept] = lots < rates / weights.max_weight
    return kept


def _time(ball: Draws, rates: Array, size: int, replace: bool, key: int) -> Draws:
    """The first arrivals from one listed ball, given as 1-D arrays."""
    rng = np.random.default_rng(key)
    if replace:
        shares = rates / rates.max()
        picks = rng.choice(len(rates), size, p=shares / shares.sum())
        times = np.log(rng.exponential(size=size).cumsum()) - np.log(rates.sum())
    else:
        times = np.log(rng.exponential(size=len(rates))) - np.log(rates)
        picks = np.argsort(times)[:size]
        times = times[picks]
    return Draws(ball.rows[picks], ball.distances[picks], times)


def _finish(
    listing: Listing,
    weights: Weights,
    draws: Draws,
    now: Array,
    keys: Array,
    replace: bool,
) -> None:
    rates = weights(listing.rows, listing.distances)
    spans = np.split(np.arange(len(rates)), np.cumsum(listing.counts[:-1]))
    for i, span in zip(listing.queries, spans, strict=True):
        found = np.count_nonzero(draws.rows[i] >= 0)
        span = span[rates[span] > 0]
        if not replace:
            span = span[~np.isin(listing.rows[span], draws.rows[i, :found])]
        if len(span):
            ball = Draws(listing.rows[span], listing.distances[span], np.empty(0))
            more = _time(ball, rates[span], draws.rows.shape[1] - found, replace, keys[i])
            places = i, slice(found, found + len(more.rows))
            draws.put(places, more._replace(times=np.logaddexp(now[i], more.times)))


def draw_weighted(part: Part, request: Request) -> Draws:
    queries, weights = request.queries, request.weights
    size, replace = request.n_neighbors, request.replace
    assert weights is not None
    draws, now = padded_draws(len(queries), size), np.full(len(queries), -np.inf)
    pending = np.arange(len(queries))
    # A top of 0 bounds nothing: only a listing shows whether the function rises from it.
    can_thin = 0 < weights.max_weight < MAX_WEIGHT
    for factor in _ROUNDS:
        if not (can_thin and len(pending)) or factor * size > _LONGEST_ROUND:
            break
        some = queries[pending].with_new_streams(factor)
        plain = dataclasses.replace(request, n_neighbors=factor * size, replace=True)
        arrivals = part.draw_arrivals(plain.with_queries(some.with_new_streams(0)))
        waits = np.log(arrivals.times) - np.log(weights.max_weight)
        arrivals = arrivals._replace(times=np.logaddexp(now[pending, None], waits))
        kept = _thin(arrivals, some.with_new_streams(1).stream_keys, weights)
        so_far = Draws(*(array[pending] for array in draws))
        if not replace:
            kept &= _first_occurrences(np.where(kept, arrivals.rows, -1))
            kept &= ~isin_by_query(arrivals.rows, so_far.rows)
        draws.put(pending, append_draws(so_far, arrivals, kept, size))
        now[pending] = arrivals.times[:, -1]
        pending = pending[(draws.rows[pending, -1] < 0) & (arrivals.rows[:, 0] >= 0)]
    if len(pending):
        for listing in part.list_balls(request[pending]):
            if len(listing.rows):
                listing = listing._replace(queries=pending[listing.queries])
                _finish(listing, weights, draws, now, queries.stream_keys, replace)
    return draws
