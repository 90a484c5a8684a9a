"""The draws that a strategy must make for one block of queries, and their progress."""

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

    keys: Array
    n_draws: int
    replace: bool
    #: The output, of shape (n_queries, n_draws). The kernels fill ``draws.rows`` with
    #: elements, which are converted at the end.
    draws: Draws
    #: For each query, the arrival time at which the closing scan takes over, or `DONE`.
    #: It starts at 0, which is also how a strategy without arrival times marks a stall.
    scan_start_time: Array
    #: Whether the draws need true arrival times. If not, ``draws.times`` has no meaning,
    #: which saves a third of the work.
    timed: bool


def new_task(keys: Array, n_draws: int, replace: bool, timed: bool = True) -> DrawTask:
    """Return a task with none of its draws made yet."""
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
    (queries,) = (task.scan_start_time != DONE).nonzero()
    return queries


@inline
def exceeds_budget(work: float, budget: float, n_found: int, n_draws: int) -> bool:
    """Return whether ``n_draws`` draws would exceed the budget, at the pace so far.

    The estimate is optimistic: it assumes that the next draw is just about to come.
    ``budget`` is in the units of ``work``, and may be inf.
    """
    # This is `work / (n_found + 1) * n_draws > budget`, without the division.
    return work * n_draws > budget * (n_found + 1)


@inline
def record_draw(
    search: Search, task: DrawTask, i: int, n_found: int, element: int, time: float
) -> int:
    """Store a neighbor as the next draw of query ``i``, and return ``n_found + 1``.

    The element must have passed `is_in_ball`, which caches its distance. Without
    replacement, that distance becomes NaN, so the element is no longer a neighbor. A
    strategy without true arrival times passes ``n_found`` as ``time``.
    """
    cached_distances = search.scratch.distances
    cache_index, _ = find_or_add_seen(search.scratch, element)
    task.draws.rows[i, n_found] = element
    task.draws.distances[i, n_found] = cached_distances[cache_index]
    task.draws.times[i, n_found] = time
    if not task.replace:
        cached_distances[cache_index] = math.nan
    return n_found + 1
