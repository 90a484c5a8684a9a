"""The draws that a strategy must make for one block of queries, and their progress.

A query *stalls* if its strategy stops early because neighbors are too rare. The *closing
scan* then lists the query's sets and makes the remaining draws (see `_scan`).

The *arrival time* of a draw is read from a simulated clock, by which every neighbor comes
up at rate 1. It lets the scan go on where the strategy stopped, and lets draws from
separate batches of rows be merged by keeping the earliest.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, read_only
from .._search.block import Search, find_or_add_seen
from .._search.draws import Draws, padded_draws
from .._utils.typing import Array

#: A query that needs no scan has this value as its ``scan_start_time``.
DONE = math.inf


class DrawTask(NamedTuple):
    """The request for a block's draws, together with the arrays that receive them."""

    #: The ``uint64`` key of each query's random stream.
    keys: Array
    #: The number of draws to make for each query.
    n_draws: int
    #: Whether a query may draw a row more than once.
    replace: bool
    #: The output, of shape (n_queries, n_draws). The kernels fill ``draws.rows`` with
    #: elements (the backend's numbers for its rows), which are converted at the end.
    draws: Draws
    #: For each query, the arrival time at which the closing scan takes over. It is also
    #: the query's status: `DONE` means finished, and any other value means unfinished.
    #: It starts at 0, which is also how a strategy without arrival times marks a stall.
    scan_start_time: Array
    #: Whether the draws need true arrival times. If not, ``draws.times`` has no meaning,
    #: which saves a third of the work.
    timed: bool


def new_task(keys: Array, n_draws: int, replace: bool, timed: bool = True) -> DrawTask:
    """Return a task of ``n_draws`` draws for each query, with none of them made yet.

    ``keys`` has the key of each query's random stream. ``timed`` says whether the caller
    needs the arrival times.
    """
    n_queries = len(keys)
    return DrawTask(
        keys=read_only(keys),
        n_draws=int(n_draws),
        replace=bool(replace),
        draws=padded_draws(n_queries, n_draws),
        scan_start_time=np.zeros(n_queries),
        timed=timed,
    )


def stalled_queries(task: DrawTask) -> Array:
    """Return the indices of the queries that are not done."""
    (queries,) = (task.scan_start_time != DONE).nonzero()
    return queries


@inline
def exceeds_budget(work: float, budget: float, n_found: int, n_draws: int) -> bool:
    """Return whether ``n_draws`` draws would exceed the budget, at the pace so far.

    It has taken ``work`` to make ``n_found`` draws. The estimate is optimistic: it
    assumes that the next draw is just about to come. ``budget`` is in the units of
    ``work``, and may be inf.
    """
    # This is `work / (n_found + 1) * n_draws > budget`, without the division.
    return work * n_draws > budget * (n_found + 1)


@inline
def record_draw(
    search: Search, task: DrawTask, i: int, n_found: int, element: int, time: float
) -> int:
    """Store a neighbor as the next draw of query ``i``, and return ``n_found + 1``.

    ``element`` is the backend's number for the neighbor's row. It must have passed the
    exact test `is_in_ball`, which leaves its distance in the query's cache. Without
    replacement, that cached distance is then set to NaN, so the element no longer counts
    as a neighbor.

    ``n_found`` is the number of the query's draws so far, and ``time`` is the arrival
    time of this one. A strategy that has no true arrival times passes ``n_found`` again.
    """
    cached_distances = search.scratch.distances
    cache_index, _ = find_or_add_seen(search.scratch, element)
    task.draws.rows[i, n_found] = element
    task.draws.distances[i, n_found] = cached_distances[cache_index]
    task.draws.times[i, n_found] = time
    if not task.replace:
        cached_distances[cache_index] = math.nan
    return n_found + 1
