"""The scan that finishes any query, however few neighbors it has.

The union of the sets is listed, and verified lazily in random order. Each row gets an
exponential arrival time after it takes over. Exponentials have no memory, so the result
is as if the strategy had gone on, provided it stopped *before* seeing its next trial.
"""

import math

from .._compiled.jit import inline, kernel
from .._compiled.random import below, gamma, mix
from .._search.block import Search, begin, is_neighbor, place_of
from .._search.screens import list_union, preload
from .._search.sets import selected
from ._job import DONE, Job, record

_LOOKAHEAD = 20


@inline
def _shuffle_step(search: Search, j: int, size: int) -> None:
    """Settle place ``j`` of a Fisher-Yates shuffle of the pool."""
    if j < size:
        pool, other = search.scratch.pool, j + below(search.scratch.rng, size - j)
        pool[j], pool[other] = pool[other], pool[j]
        preload(search.sets.screen, pool[j])


@kernel
def finish(search: Search, job: Job) -> None:
    sets, rng = search.sets, search.scratch.rng
    pool, degrees = search.scratch.pool, search.scratch.degrees
    for i in range(len(job.keys)):
        now = job.scan_from[i]
        if now == DONE:
            continue
        begin(search, i, mix(job.keys[i]))
        found = 0
        while found < job.size and job.draws.rows[i, found] >= 0:
            if not job.replace:
                place = place_of(search.scratch, job.draws.rows[i, found])[0]
                search.scratch.distances[place] = math.nan
            found += 1
        size = list_union(sets.screen, i, sets.family, selected(sets, i), pool, degrees)
        for j in range(_LOOKAHEAD):
            _shuffle_step(search, j, size)

        passed = known = 0  # pool[:known] are the neighbors that may come again
        while found < job.size:
            j = passed
            while j < size:
                _shuffle_step(search, j + _LOOKAHEAD, size)
                if is_neighbor(search, i, pool[j]):
                    break
                j += 1
            arrival = math.inf
            if j < size and (job.timed or job.replace):
                # An order statistic of the times of the rows still waiting
                arrival = now + math.log1p(
                    gamma(rng, j + 1 - passed) / gamma(rng, size - j)
                )
            while known > 0 and found < job.size:
                now += gamma(rng, 1) / known
                if now >= arrival:
                    break
                found = record(search, job, i, found, pool[below(rng, known)], now)
            if j >= size or found == job.size:
                break
            now, passed = arrival, j + 1
            found = record(search, job, i, found, pool[j], now)
            if job.replace:
                pool[known] = pool[j]
                known += 1
