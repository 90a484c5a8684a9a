"""The rejection sampling loop of sections 3.2 to 3.4 of the paper.

Probes find a row in proportion to its degree. A rule cancels this bias: it accepts a
neighbor with a chance that is exactly or nearly proportional to one over the degree.
After a stall, a scan pays for each far row only once (section 4).
"""

from typing import Any

import numpy as np

from .._compiled.jit import Stateless, dispatched, inline, kernel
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
from .._search.sets import SetFamily, count_degree, set_contains, sets_of_query
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._scan import RULED_OUT, list_neighbors, resume_query
from ._task import DONE, DrawTask, exceeds_budget, record_draw, stalled_queries


@dispatched
def accepts(
    rule: Any, family: SetFamily, set_ids: Array, element: int, rng: Array
) -> bool:
    """Decide at random whether to keep a neighbor that a probe has found.

    Compiled code calls the method ``accepts`` of the named tuple ``rule``. ``set_ids``
    are the query's sets, and ``rng`` is its random stream.
    """
    raise NotImplementedError


class AcceptAll(Stateless):
    """The rule that keeps every neighbor, which is uniform only for disjoint sets."""

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        return True


@inline
def count_tries_until_hit(
    family: SetFamily, set_ids: Array, element: int, rng: Array, max_tries: int
) -> int:
    """Try random sets out of ``set_ids`` until one holds an element, and count the tries.

    The count includes the hit. It is ``max_tries + 1`` if all the tries fail.
    """
    n_tries = 1
    while n_tries <= max_tries:
        set_index = random_below(rng, len(set_ids))
        if set_contains(family, set_ids, set_index, element):
            break
        n_tries += 1
    return n_tries


@kernel
def _probe_and_reject(search: Search, task: DrawTask, rule: Any, batch: Array) -> None:
    """Probe random slots for each query, and record the neighbors that a rule accepts.

    A query may have too few neighbors, so it also stalls after as many probes without a
    neighbor as it has slots. ``batch`` is scratch space of shape (probe_batch_size,).
    """
    sets = search.sets
    rng = search.scratch.rng
    n_draws = task.n_draws
    for i in range(len(task.keys)):
        n_slots = begin_query(search, i, task.keys[i])
        scan_cost = sets.probes_per_slot[i] * n_slots
        time = 0.0  # the arrival time of the latest draw
        n_found = 0
        n_probes = 0
        probes_since_draw = 0
        probes_since_neighbor = 0

        while n_found < n_draws and probes_since_neighbor < n_slots:
            # Decide this before seeing the next probes, or the draws would be biased.
            if exceeds_budget(n_probes, scan_cost, n_found, n_draws):
                break
            draw_probes(search, i, n_slots, batch)
            n_probes += len(batch)

            # Prefetch only about as many rows as draws are missing.
            n_to_prefetch = n_draws - n_found + 1
            for j in range(len(batch)):
                if not passes_screen(search, i, batch[j]):
                    batch[j] = RULED_OUT
                elif n_to_prefetch:
                    prefetch_wide_row(search, batch[j])
                    n_to_prefetch -= 1

            for element in batch:
                probes_since_draw += 1
                probes_since_neighbor += 1
                passed_screen = element >= 0  # `RULED_OUT` is negative
                if passed_screen and n_found < n_draws and is_in_ball(search, i, element):
                    probes_since_neighbor = 0
                    if accepts(rule, sets.family, sets_of_query(sets, i), element, rng):
                        if task.timed:
                            # Each probe adds an exponential wait of mean 1 / n_slots, and
                            # a sum of exponentials is a gamma variable.
                            time += random_gamma(rng, probes_since_draw) / n_slots
                        n_found = record_draw(search, task, i, n_found, element, time)
                        probes_since_draw = 0

        if n_found < n_draws and n_slots > 0:
            # The query has stalled. The probes since its last draw took time too.
            time_since_draw = random_gamma(rng, probes_since_draw) / n_slots
            task.scan_start_time[i] = time + time_since_draw
        else:
            task.scan_start_time[i] = DONE


@kernel
def _resume_among_neighbors(
    search: Search, task: DrawTask, rule: Any, queries: Array, cumulative_degrees: Array
) -> None:
    """Finish stalled queries by listing their neighbors, and probing only among those.

    A neighbor still comes up in proportion to its degree, and the same rule is applied.
    So the draws have the same distribution as if the probing had gone on.
    ``cumulative_degrees`` is scratch space of shape (max_elements,).
    """
    family = search.sets.family
    neighbors = search.scratch.candidates
    rng = search.scratch.rng
    for i in queries:
        n_found = resume_query(search, task, i)
        set_ids = sets_of_query(search.sets, i)
        n_neighbors = list_neighbors(search, i)
        while n_neighbors and n_found < task.n_draws:
            # Remove the neighbors that were drawn without replacement, which no longer
            # pass `is_in_ball`. Give each of the others as many slots as its degree.
            n_kept = 0
            n_slots = 0
            for element in neighbors[:n_neighbors]:
                if is_in_ball(search, i, element):
                    n_slots += count_degree(family, set_ids, element)
                    neighbors[n_kept] = element
                    cumulative_degrees[n_kept] = n_slots
                    n_kept += 1
            n_neighbors = n_kept

            # Probe those slots, until drawn rows have come up so often that it pays to
            # remove them again: the repeats have then cost about as much as the removal.
            n_repeats = 0
            while n_repeats < n_neighbors and n_found < task.n_draws:
                slot = random_below(rng, n_slots)
                # The slot belongs to the first neighbor whose running total exceeds it.
                index = bisect_left(cumulative_degrees[:n_neighbors], slot + 1)
                element = neighbors[index]
                if not is_in_ball(search, i, element):
                    n_repeats += 1
                elif accepts(rule, family, set_ids, element, rng):
                    n_found = record_draw(
                        search, task, i, n_found, element, float(n_found)
                    )
        task.scan_start_time[i] = DONE


def draw_by_rejection(
    search: Search, task: DrawTask, rule: Any, *, leave_stalled: bool = False
) -> None:
    """Draw by probing random slots, and keep the neighbors that ``rule`` accepts.

    Pass ``leave_stalled=True`` if the caller will finish the stalled queries by a scan
    with the rule's distribution, as the closing scan does for an exactly uniform rule.
    """
    batch = np.empty(search.sets.probe_batch_size, np.int64)
    _probe_and_reject(search, task, rule, batch)
    if leave_stalled:
        return
    queries = stalled_queries(task)
    if len(queries):
        cumulative_degrees = np.empty(search.sets.max_elements, np.int64)
        search = prepare_scan(search, queries)
        _resume_among_neighbors(search, task, rule, queries, cumulative_degrees)
