"""The draws wanted from one block of queries."""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import frozen, inline
from .._search.block import Search, place_of
from .._search.draws import Draws, no_draws
from .._search.rules import CURRENT_RULES, Rules
from .._utils.tuning import StrategyTuning
from .._utils.typing import Array

#: The ``scan_from`` of a query that needs no scan.
DONE = math.inf


class Job(NamedTuple):
    """``draws.rows`` holds elements until the job ends.

    ``scan_from[i]`` is the time at which the closing scan takes query ``i`` over.
    Unless it is ``timed``, the times of its draws mean nothing, which saves a third.
    """

    keys: Array
    size: int
    replace: bool
    draws: Draws
    scan_from: Array
    timed: bool
    #: These three come from the model's `Rules`.
    stalls: int
    drops_for_good: bool
    tuning: StrategyTuning


def new_job(
    keys: Array,
    size: int,
    replace: bool,
    timed: bool = True,
    rules: Rules = CURRENT_RULES,
) -> Job:
    draws, scan_from = no_draws(len(keys), size), np.zeros(len(keys))
    timed |= rules.always_timed
    return Job(
        frozen(keys),
        int(size),
        bool(replace),
        draws,
        scan_from,
        timed,
        rules.stalls,
        rules.drops_for_good,
        rules.tuning.strategies,
    )


def stalled(job: Job) -> Array:
    """The numbers of the queries that are not done."""
    return (job.scan_from != DONE).nonzero()[0]


@inline
def lags(work: float, allowance: float, found: int, goal: int) -> bool:
    """Whether, at the pace so far, the draws would take more than the allowance.

    The next draw is taken to be just about to come.
    """
    return work * goal > allowance * (found + 1)


@inline
def record(
    search: Search, job: Job, i: int, found: int, element: int, time: float
) -> int:
    """Add a verified neighbor to the draws, and count them.

    Without replacement it is an outlier from here on.
    """
    distances, place = search.scratch.distances, place_of(search.scratch, element)[0]
    job.draws.rows[i, found] = element
    job.draws.distances[i, found] = distances[place]
    job.draws.times[i, found] = time
    if not job.replace:
        distances[place] = math.nan
    return found + 1
