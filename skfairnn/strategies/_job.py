"""The draws wanted from one block of queries."""

import math
from typing import NamedTuple

import numpy as np

from .._core.jit import frozen, inline
from .._core.search import Draws, Search, no_draws
from .._core.typing import Array

#: The handover of a query that needs no scan.
DONE = math.inf


class Job(NamedTuple):
    """``draws.rows`` holds elements until the job ends.

    ``handover[i]`` is the time at which the closing scan takes query ``i`` over.
    ``format_1`` asks for the very draws that saved format 1 voted with.
    """

    keys: Array
    size: int
    replace: bool
    draws: Draws
    handover: Array
    format_1: bool


def new_job(keys: Array, size: int, replace: bool, format_1: bool = False) -> Job:
    draws, handover = no_draws(len(keys), size), np.zeros(len(keys))
    return Job(frozen(keys), int(size), bool(replace), draws, handover, format_1)


@inline
def record(
    search: Search, job: Job, i: int, found: int, element: int, time: float
) -> int:
    """Add a verified neighbor to the draws, and count them.

    Without replacement it is an outlier from here on.
    """
    verdicts, place = search.scratch.verdicts, search.scratch.place[element]
    job.draws.rows[i, found] = element
    job.draws.distances[i, found] = verdicts[place]
    job.draws.times[i, found] = time
    if not job.replace:
        verdicts[place] = math.nan
    return found + 1
