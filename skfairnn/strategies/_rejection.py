"""The rejection loop of sections 3.2 to 3.4.

Every slot of the query's sets proposes its row at rate 1, so a row comes up at the rate
of its degree. A *rule* then tosses a coin to cancel the degree.
"""

from typing import Any

import numpy as np

from .._core.jit import dispatched, inline, kernel
from .._core.random import below, gamma
from .._core.screens import anticipate
from .._core.search import Search, begin, is_neighbor, probe
from .._core.sets import Family, holds, selected
from .._core.typing import Array
from ._job import DONE, Job, record

#: Probes are made, and their memory requested, this many at a time.
_BATCH = 32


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
def _reject(search: Search, job: Job, rule: Any, hasty: bool, batch: Array) -> None:
    sets, rng = search.sets, search.scratch.rng
    for i in range(len(job.keys)):
        slots = begin(search, i, job.keys[i])
        now, found, trials, waited, misses = 0.0, 0, 0, 0, 0
        while found < job.size and misses < slots:
            if hasty and trials * job.size > sets.patience * slots * (found + 1):
                break  # at this pace, a scan is cheaper
            for j in range(len(batch)):
                batch[j] = probe(search, i, slots)
                anticipate(sets.screen, batch[j])
            trials += len(batch)
            for element in batch:
                waited += 1
                misses += 1
                if found < job.size and is_neighbor(search, i, element):
                    misses = 0
                    if accepts(rule, sets.family, selected(sets, i), element, rng):
                        now += gamma(rng, waited) / slots
                        found, waited = record(search, job, i, found, element, now), 0
        unfinished = found < job.size and slots > 0
        job.handover[i] = now + gamma(rng, waited) / slots if unfinished else DONE


def reject(search: Search, job: Job, rule: Any, *, hasty: bool = False) -> None:
    """Draw by rejection.

    A ``hasty`` loop hands over as soon as a scan looks cheaper. Otherwise it does so only
    when neighbors stop coming up at all, so that the draws show the rule's own law.
    """
    _reject(search, job, rule, hasty, np.empty(_BATCH, np.int64))
