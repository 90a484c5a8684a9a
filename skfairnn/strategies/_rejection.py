"""The rejection loop of sections 3.2 to 3.4.

Every slot of the query's sets proposes its row at rate 1, so a row comes up at the rate
of its degree. A *rule* then tosses a coin to cancel the degree.

Where neighbors are rare, the sets are listed, so that each outlier is paid for once
(section 4). Only the neighbors' slots propose from then on, which keeps the law.
"""

from typing import Any

import numpy as np

from .._compiled.jit import dispatched, inline, kernel
from .._compiled.random import below, gamma
from .._compiled.sorting import bisect
from .._search.block import Search, begin, fetch_row, is_near, passes, probe
from .._search.rules import REPLAY, RESUME
from .._search.sets import Family, degree, holds, selected
from .._search.shared_scan import ready_to_scan
from .._utils.typing import Array
from ._scan import finish, list_neighbors, take_over
from ._task import DONE, Job, lags, record, stalled


@dispatched
def accepts(rule: Any, family: Family, chosen: Array, element: int, rng: Array) -> bool:
    """Toss the coin for a neighbor that has come up."""
    raise NotImplementedError


@inline
def probes_to_hit(
    family: Family, chosen: Array, element: int, rng: Array, cap: int
) -> int:
    """Try random sets until one holds the element; ``cap + 1`` if ``cap`` tries fail."""
    count = 1
    while count <= cap and not holds(family, chosen, below(rng, len(chosen)), element):
        count += 1
    return count


@kernel
def _reject(
    search: Search, job: Job, rule: Any, impatient: bool, goals: Array, batch: Array
) -> None:
    """Without ``goals``, a query stalls once neighbors stop coming up."""
    sets, rng, sure = search.sets, search.scratch.rng, len(goals) > 0
    for i in range(len(job.keys)):
        slots, goal = begin(search, i, job.keys[i]), goals[i] if sure else job.size
        now, found, trials, waited, misses = 0.0, 0, 0, 0, 0
        scan_cost = sets.probes_per_slot[i] * slots
        while found < goal and (sure or misses < slots):
            if impatient and lags(trials, scan_cost, found, goal):
                break
            probe(search, i, slots, batch)
            trials += len(batch)
            wanted = goal - found + 1
            for j in range(len(batch)):
                if not passes(search, i, batch[j]):
                    batch[j] = -1
                elif wanted:
                    fetch_row(search, batch[j])
                    wanted -= 1
            for element in batch:
                waited += 1
                misses += 1
                if element >= 0 and found < goal and is_near(search, i, element):
                    misses = 0
                    if accepts(rule, sets.family, selected(sets, i), element, rng):
                        now += gamma(rng, waited) / slots if job.timed else 0.0
                        found, waited = record(search, job, i, found, element, now), 0
        unfinished = found < goal and slots > 0
        job.scan_from[i] = now + gamma(rng, waited) / slots if unfinished else DONE


@kernel
def _resume(search: Search, job: Job, rule: Any, queries: Array, ends: Array) -> None:
    """``ends`` is scratch for the running total of the neighbors' degrees."""
    family, pool, rng = search.sets.family, search.scratch.pool, search.scratch.rng
    for i in queries:
        found, chosen = take_over(search, job, i), selected(search.sets, i)
        count = list_neighbors(search, i)
        while count and found < job.size:
            n_left = slots = misses = 0
            for element in pool[:count]:
                if is_near(search, i, element):  # not drawn already
                    slots += degree(family, chosen, element)
                    pool[n_left], ends[n_left] = element, slots
                    n_left += 1
            count = n_left
            while misses < count and found < job.size:  # then sweep out the drawn ones
                element = pool[bisect(ends[:count], below(rng, slots) + 1)]
                if not is_near(search, i, element):
                    misses += 1
                elif accepts(rule, family, chosen, element, rng):
                    found = record(search, job, i, found, element, float(found))
        job.scan_from[i] = DONE


def reject(search: Search, job: Job, rule: Any, *, uniform: bool = False) -> None:
    """Draw by rejection. If the rule is exactly ``uniform``, the scan may finish."""
    batch, stalls = np.empty(search.sets.batch, np.int64), job.stalls
    _reject(search, job, rule, uniform or stalls == RESUME, np.empty(0, np.int64), batch)
    if uniform or not len(queries := stalled(job)):
        return
    if stalls == RESUME:
        ends = np.empty(search.sets.most, np.int64)
        _resume(ready_to_scan(search, queries), job, rule, queries, ends)
    elif stalls == REPLAY:  # the scan only tells how many draws there are to be had
        finish(search, job)
        goals = np.zeros(len(job.keys), np.int64)
        goals[queries] = np.sum(job.draws.rows[queries] >= 0, axis=1)
        _reject(search, job, rule, False, goals, batch)
