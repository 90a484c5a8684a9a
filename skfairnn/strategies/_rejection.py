"""The rejection loop of sections 3.2 to 3.4.

Every slot of the query's sets proposes its row at rate 1, so a row comes up at the rate
of its degree. A *rule* then tosses a coin to cancel the degree.

Where neighbors are rare, the sets are listed, so that each outlier is paid for once
(section 4). Only the neighbors' slots propose from then on, which keeps the law.
"""

from typing import Any

import numpy as np

from .._compiled.jit import dispatched, inline, kernel
from .._compiled.random import random_below, random_gamma
from .._compiled.sorting import bisect_left
from .._search.block import (
    Search,
    begin_query,
    draw_probes,
    is_in_ball,
    passes_screen,
    prefetch_wide_row,
)
from .._search.rules import STALL_REPLAY, STALL_RESUME
from .._search.sets import SetFamily, count_degree, set_contains, sets_of_query
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._scan import finish_by_scan, list_neighbors, resume_query
from ._task import DONE, DrawTask, exceeds_budget, record_draw, stalled_queries


@dispatched
def accepts(
    rule: Any, family: SetFamily, set_ids: Array, element: int, rng: Array
) -> bool:
    """Toss the coin for a neighbor that has come up."""
    raise NotImplementedError


@inline
def probes_to_hit(
    family: SetFamily, set_ids: Array, element: int, rng: Array, cap: int
) -> int:
    """Try random sets until one holds the element; ``cap + 1`` if ``cap`` tries fail."""
    count = 1
    while count <= cap and not set_contains(
        family, set_ids, random_below(rng, len(set_ids)), element
    ):
        count += 1
    return count


@kernel
def _reject(
    search: Search, task: DrawTask, rule: Any, impatient: bool, goals: Array, batch: Array
) -> None:
    """Without ``goals``, a query stalls once neighbors stop coming up."""
    sets, rng, sure = search.sets, search.scratch.rng, len(goals) > 0
    for i in range(len(task.keys)):
        slots, goal = (
            begin_query(search, i, task.keys[i]),
            goals[i] if sure else task.n_draws,
        )
        now, found, trials, waited, misses = 0.0, 0, 0, 0, 0
        scan_cost = sets.probes_per_slot[i] * slots
        while found < goal and (sure or misses < slots):
            if impatient and exceeds_budget(trials, scan_cost, found, goal):
                break
            draw_probes(search, i, slots, batch)
            trials += len(batch)
            wanted = goal - found + 1
            for j in range(len(batch)):
                if not passes_screen(search, i, batch[j]):
                    batch[j] = -1
                elif wanted:
                    prefetch_wide_row(search, batch[j])
                    wanted -= 1
            for element in batch:
                waited += 1
                misses += 1
                if element >= 0 and found < goal and is_in_ball(search, i, element):
                    misses = 0
                    if accepts(rule, sets.family, sets_of_query(sets, i), element, rng):
                        now += random_gamma(rng, waited) / slots if task.timed else 0.0
                        found, waited = (
                            record_draw(search, task, i, found, element, now),
                            0,
                        )
        unfinished = found < goal and slots > 0
        task.scan_start_time[i] = (
            now + random_gamma(rng, waited) / slots if unfinished else DONE
        )


@kernel
def _resume(
    search: Search, task: DrawTask, rule: Any, queries: Array, ends: Array
) -> None:
    """``ends`` is scratch for the running total of the neighbors' degrees."""
    family, candidates, rng = (
        search.sets.family,
        search.scratch.candidates,
        search.scratch.rng,
    )
    for i in queries:
        found, set_ids = resume_query(search, task, i), sets_of_query(search.sets, i)
        count = list_neighbors(search, i)
        while count and found < task.n_draws:
            n_left = slots = misses = 0
            for element in candidates[:count]:
                if is_in_ball(search, i, element):  # not drawn already
                    slots += count_degree(family, set_ids, element)
                    candidates[n_left], ends[n_left] = element, slots
                    n_left += 1
            count = n_left
            while (
                misses < count and found < task.n_draws
            ):  # then sweep out the drawn ones
                element = candidates[
                    bisect_left(ends[:count], random_below(rng, slots) + 1)
                ]
                if not is_in_ball(search, i, element):
                    misses += 1
                elif accepts(rule, family, set_ids, element, rng):
                    found = record_draw(search, task, i, found, element, float(found))
        task.scan_start_time[i] = DONE


def draw_by_rejection(
    search: Search, task: DrawTask, rule: Any, *, uniform: bool = False
) -> None:
    """Draw by rejection. If the rule is exactly ``uniform``, the scan may finish."""
    batch, stalls = np.empty(search.sets.probe_batch_size, np.int64), task.on_stall
    _reject(
        search,
        task,
        rule,
        uniform or stalls == STALL_RESUME,
        np.empty(0, np.int64),
        batch,
    )
    if uniform or not len(queries := stalled_queries(task)):
        return
    if stalls == STALL_RESUME:
        ends = np.empty(search.sets.max_elements, np.int64)
        _resume(prepare_scan(search, queries), task, rule, queries, ends)
    elif stalls == STALL_REPLAY:  # the scan only tells how many draws there are to be had
        finish_by_scan(search, task)
        goals = np.zeros(len(task.keys), np.int64)
        goals[queries] = np.sum(task.draws.rows[queries] >= 0, axis=1)
        _reject(search, task, rule, False, goals, batch)
