"""The scan that finishes any query, however few neighbors it has.

The union of the sets is listed, and verified lazily in random order. Each row gets an
exponential arrival time after it takes over. Exponentials have no memory, so the result
is as if the strategy had gone on, provided it stopped *before* seeing its next trial.
"""

import math

import numpy as np

from .._compiled.jit import helper, inline, kernel
from .._compiled.random import below, gamma, mix
from .._search.block import Search, begin, fetch_row, is_near, passes, place_of
from .._search.screens import list_union, preload
from .._search.sets import selected
from .._search.shared_scan import ready_to_scan
from .._utils.tuning import SCAN_MEASURE_DELAY, SCAN_SCREEN_DELAY
from ._task import DONE, Job, record, stalled


@inline
def _step(search: Search, i: int, j: int, size: int) -> None:
    """Settle place ``j`` of a shuffle of the pool, and screen an earlier one, to -1."""
    pool, earlier = search.scratch.pool, np.uint64(j - SCAN_SCREEN_DELAY)
    if j < size:
        at, other = np.uint64(j), np.uint64(j + below(search.scratch.rng, size - j))
        pool[at], pool[other] = pool[other], pool[at]
        preload(search.sets.screen, pool[at])
    if 0 <= j - SCAN_SCREEN_DELAY < size:
        if passes(search, i, pool[earlier]):
            fetch_row(search, pool[earlier])
        else:
            pool[earlier] = -1


@inline
def take_over(search: Search, job: Job, i: int) -> int:
    """Turn to a stalled query, with a new random stream. Count the draws that it has."""
    begin(search, i, mix(job.keys[i]))
    found = 0
    while found < job.size and job.draws.rows[i, found] >= 0:
        if not job.replace:
            place = place_of(search.scratch, job.draws.rows[i, found])[0]
            search.scratch.distances[place] = math.nan
        found += 1
    return found


@helper
def list_neighbors(search: Search, i: int) -> int:
    """Fill the pool with the neighbors that can still be drawn, and count them."""
    sets, pool, degrees = search.sets, search.scratch.pool, search.scratch.degrees
    size = list_union(sets.screen, i, sets.family, selected(sets, i), pool, degrees)
    n_passed = n_near = 0
    for j in range(size):
        preload(sets.screen, pool[min(j + SCAN_SCREEN_DELAY, size - 1)])
        pool[n_passed] = pool[j]
        n_passed += passes(search, i, pool[j])
    for j in range(n_passed):
        fetch_row(search, pool[min(j + SCAN_MEASURE_DELAY, n_passed - 1)])
        pool[n_near] = pool[j]
        n_near += is_near(search, i, pool[j])
    return n_near


@kernel
def _finish(search: Search, job: Job) -> None:
    sets, rng = search.sets, search.scratch.rng
    pool, degrees = search.scratch.pool, search.scratch.degrees
    for i in range(len(job.keys)):
        now = job.scan_from[i]
        if now == DONE:
            continue
        found = take_over(search, job, i)
        size = list_union(sets.screen, i, sets.family, selected(sets, i), pool, degrees)
        for j in range(SCAN_SCREEN_DELAY + SCAN_MEASURE_DELAY):
            _step(search, i, j, size)

        passed = known = 0  # pool[:known] are the neighbors that may come again
        while found < job.size:
            j = passed
            while j < size:
                _step(search, i, j + SCAN_SCREEN_DELAY + SCAN_MEASURE_DELAY, size)
                if pool[j] >= 0 and is_near(search, i, pool[j]):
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


def finish(search: Search, job: Job) -> None:
    if len(queries := stalled(job)):
        _finish(ready_to_scan(search, queries), job)
