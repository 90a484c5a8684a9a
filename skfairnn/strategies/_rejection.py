"""The rejection loop of sections 3.2 to 3.4.

Every slot of the query's sets proposes its row at rate 1, so a row comes up at the rate
of its degree. A *rule* then tosses a coin to cancel the degree.
"""

from typing import Any

import numpy as np

from .._compiled.jit import dispatched, inline, kernel
from .._compiled.random import below, gamma
from .._search.block import Search, begin, fetch_row, is_near, passes, probe
from .._search.screens import preload
from .._search.sets import Family, holds, selected
from .._utils.typing import Array
from ._job import DONE, Job, record
from ._scan import finish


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
    search: Search, job: Job, rule: Any, may_scan: bool, goals: Array, batch: Array
) -> None:
    """Without ``goals``, a query is handed over once neighbors stop coming up."""
    sets, rng, sure = search.sets, search.scratch.rng, len(goals) > 0
    for i in range(len(job.keys)):
        slots, goal = begin(search, i, job.keys[i]), goals[i] if sure else job.size
        now, found, trials, waited, misses = 0.0, 0, 0, 0, 0
        while found < goal and (sure or misses < slots):
            if may_scan and trials * goal > sets.probes_per_slot[i] * slots * (found + 1):
                break  # at this pace, a scan is cheaper
            for j in range(len(batch)):
                batch[j] = probe(search, i, slots)
                preload(sets.screen, batch[j])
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


def reject(search: Search, job: Job, rule: Any, *, may_scan: bool = False) -> None:
    """Draw by rejection.

    If it ``may_scan``, the loop hands over as soon as a scan looks cheaper. That is right
    only if the rule's law is the scan's. Otherwise a scan just tells how many draws there
    are to be had, and the loop runs again, on the same random stream, until it has them.
    """
    batch = np.empty(search.sets.batch, np.int64)
    _reject(search, job, rule, may_scan, np.empty(0, np.int64), batch)
    stalled = job.scan_from != DONE
    if stalled.any() and not (may_scan or job.rules.scan_draws_for_all):
        finish(search, job)
        goals = stalled * np.sum(job.draws.rows >= 0, axis=1, dtype=np.int64)
        _reject(search, job, rule, False, goals, batch)
