"""The scan that finishes any query, however few neighbors it has.

The union of the sets is listed, and verified lazily in random order. Each row gets an
exponential arrival time after it takes over. Exponentials have no memory, so the result
is as if the strategy had gone on, provided it stopped *before* seeing its next trial.
"""

import math

import numpy as np

from .._compiled.jit import helper, inline, kernel
from .._compiled.random import mix_bits, random_below, random_gamma
from .._search.block import (
    Search,
    begin_query,
    find_or_add_seen,
    is_in_ball,
    passes_screen,
    prefetch_wide_row,
)
from .._search.screens import list_union, preload
from .._search.sets import sets_of_query
from .._search.shared_scan import prepare_scan
from .._utils.tuning import SCAN_MEASURE_DELAY, SCAN_SCREEN_DELAY
from ._task import DONE, DrawTask, record_draw, stalled_queries


@inline
def _step(search: Search, i: int, j: int, size: int) -> None:
    """Settle place ``j`` of a shuffle of the pool, and screen an earlier one, to -1."""
    candidates, earlier = search.scratch.candidates, np.uint64(j - SCAN_SCREEN_DELAY)
    if j < size:
        at, other = (
            np.uint64(j),
            np.uint64(j + random_below(search.scratch.rng, size - j)),
        )
        candidates[at], candidates[other] = candidates[other], candidates[at]
        preload(search.sets.screen, candidates[at])
    if 0 <= j - SCAN_SCREEN_DELAY < size:
        if passes_screen(search, i, candidates[earlier]):
            prefetch_wide_row(search, candidates[earlier])
        else:
            candidates[earlier] = -1


@inline
def resume_query(search: Search, task: DrawTask, i: int) -> int:
    """Turn to a stalled query, with a new random stream. Count the draws that it has."""
    begin_query(search, i, mix_bits(task.keys[i]))
    found = 0
    while found < task.n_draws and task.draws.rows[i, found] >= 0:
        if not task.replace:
            place = find_or_add_seen(search.scratch, task.draws.rows[i, found])[0]
            search.scratch.distances[place] = math.nan
        found += 1
    return found


@helper
def list_neighbors(search: Search, i: int) -> int:
    """Fill the pool with the neighbors that can still be drawn, and count them."""
    sets, candidates, degrees = (
        search.sets,
        search.scratch.candidates,
        search.scratch.degrees,
    )
    size = list_union(
        sets.screen, i, sets.family, sets_of_query(sets, i), candidates, degrees
    )
    n_passed = n_near = 0
    for j in range(size):
        preload(sets.screen, candidates[min(j + SCAN_SCREEN_DELAY, size - 1)])
        candidates[n_passed] = candidates[j]
        n_passed += passes_screen(search, i, candidates[j])
    for j in range(n_passed):
        prefetch_wide_row(search, candidates[min(j + SCAN_MEASURE_DELAY, n_passed - 1)])
        candidates[n_near] = candidates[j]
        n_near += is_in_ball(search, i, candidates[j])
    return n_near


@kernel
def _finish(search: Search, task: DrawTask) -> None:
    sets, rng = search.sets, search.scratch.rng
    candidates, degrees = search.scratch.candidates, search.scratch.degrees
    for i in range(len(task.keys)):
        now = task.scan_start_time[i]
        if now == DONE:
            continue
        found = resume_query(search, task, i)
        size = list_union(
            sets.screen, i, sets.family, sets_of_query(sets, i), candidates, degrees
        )
        for j in range(SCAN_SCREEN_DELAY + SCAN_MEASURE_DELAY):
            _step(search, i, j, size)

        passed = known = 0  # pool[:known] are the neighbors that may come again
        while found < task.n_draws:
            j = passed
            while j < size:
                _step(search, i, j + SCAN_SCREEN_DELAY + SCAN_MEASURE_DELAY, size)
                if candidates[j] >= 0 and is_in_ball(search, i, candidates[j]):
                    break
                j += 1
            arrival = math.inf
            if j < size and (task.timed or task.replace):
                # An order statistic of the times of the rows still waiting
                arrival = now + math.log1p(
                    random_gamma(rng, j + 1 - passed) / random_gamma(rng, size - j)
                )
            while known > 0 and found < task.n_draws:
                now += random_gamma(rng, 1) / known
                if now >= arrival:
                    break
                found = record_draw(
                    search, task, i, found, candidates[random_below(rng, known)], now
                )
            if j >= size or found == task.n_draws:
                break
            now, passed = arrival, j + 1
            found = record_draw(search, task, i, found, candidates[j], now)
            if task.replace:
                candidates[known] = candidates[j]
                known += 1


def finish_by_scan(search: Search, task: DrawTask) -> None:
    if len(queries := stalled_queries(task)):
        _finish(prepare_scan(search, queries), task)
