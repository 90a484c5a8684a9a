"""The draws wanted from one block of queries."""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, read_only
from .._search.block import Search, find_or_add_seen
from .._search.draws import Draws, padded_draws
from .._search.rules import CURRENT_RULES, Rules
from .._utils.tuning import StrategyTuning
from .._utils.typing import Array

#: The ``scan_from`` of a query that needs no scan.
DONE = math.inf


class DrawTask(NamedTuple):
    """``draws.rows`` holds elements until the job ends.

    ``scan_from[i]`` is the time at which the closing scan takes query ``i`` over.
    Unless it is ``timed``, the times of its draws mean nothing, which saves a third.
    """

    keys: Array
    n_draws: int
    replace: bool
    draws: Draws
    scan_start_time: Array
    timed: bool
    #: These three come from the model's `Rules`.
    on_stall: int
    keep_rows_dropped: bool
    tuning: StrategyTuning


def new_task(
    keys: Array,
    size: int,
    replace: bool,
    timed: bool = True,
    rules: Rules = CURRENT_RULES,
) -> DrawTask:
    draws, scan_from = padded_draws(len(keys), size), np.zeros(len(keys))
    timed |= rules.always_timed
    return DrawTask(
        read_only(keys),
        int(size),
        bool(replace),
        draws,
        scan_from,
        timed,
        rules.on_stall,
        rules.keep_rows_dropped,
        rules.tuning.strategies,
    )


def stalled_queries(task: DrawTask) -> Array:
    """The numbers of the queries that are not done."""
    return (task.scan_start_time != DONE).nonzero()[0]


@inline
def exceeds_budget(work: float, allowance: float, found: int, goal: int) -> bool:
    """Whether, at the pace so far, the draws would take more than the allowance.

    The next draw is taken to be just about to come.
    """
    return work * goal > allowance * (found + 1)


@inline
def record_draw(
    search: Search, task: DrawTask, i: int, found: int, element: int, time: float
) -> int:
    """Add a verified neighbor to the draws, and count them.

    Without replacement it is an outlier from here on.
    """
    distances, place = (
        search.scratch.distances,
        find_or_add_seen(search.scratch, element)[0],
    )
    task.draws.rows[i, found] = element
    task.draws.distances[i, found] = distances[place]
    task.draws.times[i, found] = time
    if not task.replace:
        distances[place] = math.nan
    return found + 1
