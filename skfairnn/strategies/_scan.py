"""The closing scan, which finishes any query, however few neighbors it has.

It tests the candidates in random order, and only as far as needed. Each row gets an
exponential waiting time from the moment of the stall. Such times have no memory, so the
result is as if the strategy had gone on, provided that it decided to stop before it saw
its next trial.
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
from ._task import DONE, DrawTask, record_draw, stalled_queries

#: This negative value replaces an element that the screen has ruled out.
RULED_OUT = -1
#: A scan screens a row this many steps after shuffling it into place, and measures it
#: `_MEASURE_DELAY` steps after that. Meanwhile, the row's data is prefetched.
_SCREEN_DELAY = 16
_MEASURE_DELAY = 4
_SHUFFLE_LEAD = _SCREEN_DELAY + _MEASURE_DELAY


@inline
def _shuffle_and_screen(search: Search, i: int, position: int, n_candidates: int) -> None:
    """Shuffle one more candidate into ``position``, and screen an earlier one.

    This is one step of a Fisher-Yates shuffle. The candidate `_SCREEN_DELAY` positions
    earlier becomes `RULED_OUT` if it fails the screen.
    """
    candidates = search.scratch.candidates
    if position < n_candidates:
        offset = random_below(search.scratch.rng, n_candidates - position)
        current = np.uint64(position)
        chosen = np.uint64(position + offset)
        candidates[current], candidates[chosen] = candidates[chosen], candidates[current]
        preload(search.sets.screen, candidates[current])

    screen_position = position - _SCREEN_DELAY
    if 0 <= screen_position < n_candidates:
        earlier = np.uint64(screen_position)
        if passes_screen(search, i, candidates[earlier]):
            prefetch_wide_row(search, candidates[earlier])
        else:
            candidates[earlier] = RULED_OUT


@inline
def resume_query(search: Search, task: DrawTask, i: int) -> int:
    """Reset the scratch space for the stalled query ``i``, and count its draws so far.

    The key is scrambled, so as not to reuse the random numbers from before the stall.
    Without replacement, the rows already drawn get a cached distance of NaN.
    """
    begin_query(search, i, mix_bits(task.keys[i]))
    n_found = 0
    while n_found < task.n_draws and task.draws.rows[i, n_found] >= 0:
        if not task.replace:
            element = task.draws.rows[i, n_found]
            cache_index, _ = find_or_add_seen(search.scratch, element)
            search.scratch.distances[cache_index] = math.nan
        n_found += 1
    return n_found


@helper
def list_neighbors(search: Search, i: int) -> int:
    """List in ``scratch.candidates`` the neighbors left to draw, and count them."""
    sets = search.sets
    candidates = search.scratch.candidates
    set_ids = sets_of_query(sets, i)
    n_candidates = list_union(
        sets.screen, i, sets.family, set_ids, candidates, search.scratch.degrees
    )

    # For speed, each candidate is written first, and only counted if it is kept.
    n_passed = 0
    for j in range(n_candidates):
        ahead = min(j + _SCREEN_DELAY, n_candidates - 1)
        preload(sets.screen, candidates[ahead])
        candidates[n_passed] = candidates[j]
        n_passed += passes_screen(search, i, candidates[j])

    n_neighbors = 0
    for j in range(n_passed):
        ahead = min(j + _MEASURE_DELAY, n_passed - 1)
        prefetch_wide_row(search, candidates[ahead])
        candidates[n_neighbors] = candidates[j]
        n_neighbors += is_in_ball(search, i, candidates[j])
    return n_neighbors


@kernel
def _scan_stalled_queries(search: Search, task: DrawTask) -> None:
    """Make the remaining draws of each stalled query, uniformly among its neighbors.

    The candidates are shuffled, and that is the order in which they first arrive. With
    replacement, a neighbor that has arrived keeps arriving again at rate 1, so its
    repeats are mixed in among the first arrivals of the others.
    """
    sets = search.sets
    rng = search.scratch.rng
    candidates = search.scratch.candidates
    degrees = search.scratch.degrees
    for i in range(len(task.keys)):
        time = task.scan_start_time[i]
        if time == DONE:
            continue
        n_found = resume_query(search, task, i)
        set_ids = sets_of_query(sets, i)
        n_candidates = list_union(
            sets.screen, i, sets.family, set_ids, candidates, degrees
        )
        # Give the shuffle and the screen their lead over the exact distances.
        for j in range(_SHUFFLE_LEAD):
            _shuffle_and_screen(search, i, j, n_candidates)

        # The first `n_arrived` candidates of the shuffle have arrived by `time`. Their
        # room is reused for the `n_repeatable` neighbors that may be drawn again.
        n_arrived = 0
        n_repeatable = 0
        while n_found < task.n_draws:
            # 1. Find the position of the next neighbor in the shuffle.
            position = n_arrived
            while position < n_candidates:
                _shuffle_and_screen(search, i, position + _SHUFFLE_LEAD, n_candidates)
                element = candidates[position]
                passed_screen = element >= 0  # `RULED_OUT` is negative
                if passed_screen and is_in_ball(search, i, element):
                    break
                position += 1
            has_new_neighbor = position < n_candidates

            # 2. Draw its arrival time, if that is needed. It is the k-th of the m waiting
            # candidates, and the k-th smallest of m exponential times is distributed as
            # log(1 + Gamma(k) / Gamma(m - k + 1)). The time is needed if the caller asked
            # for it, or to place the repeats. Otherwise it stays inf.
            arrival_time = math.inf
            if has_new_neighbor and (task.timed or task.replace):
                gamma_before = random_gamma(rng, position + 1 - n_arrived)
                gamma_after = random_gamma(rng, n_candidates - position)
                arrival_time = time + math.log1p(gamma_before / gamma_after)

            # 3. Record the repeats of earlier neighbors that arrive before that time. The
            # wait is exponential (a gamma of shape 1), with mean 1 / n_repeatable.
            while n_repeatable > 0 and n_found < task.n_draws:
                time += random_gamma(rng, 1) / n_repeatable
                if time >= arrival_time:
                    break
                repeated = candidates[random_below(rng, n_repeatable)]
                n_found = record_draw(search, task, i, n_found, repeated, time)
            if not has_new_neighbor or n_found == task.n_draws:
                break

            # 4. Record the new neighbor.
            time = arrival_time
            n_arrived = position + 1
            n_found = record_draw(search, task, i, n_found, candidates[position], time)
            if task.replace:
                candidates[n_repeatable] = candidates[position]
                n_repeatable += 1


def finish_by_scan(search: Search, task: DrawTask) -> None:
    """Add uniform draws to ``task`` for the queries that stalled, if there are any."""
    queries = stalled_queries(task)
    if len(queries):
        _scan_stalled_queries(prepare_scan(search, queries), task)
