"""The rejection sampling loop of sections 3.2 to 3.4 of the paper.

A *slot* is one position in one of the query's sets, and a *probe* tries the row in a
random slot. A row therefore comes up in proportion to its *degree*, the number of the
query's sets that hold it. A *rule* cancels this bias: it accepts a neighbor with a chance
that is exactly or nearly proportional to one over the degree.

Think of each slot as proposing its row at random times, at rate 1. The *arrival time* of
a draw is the time at which its probe came up. It lets a scan go on where the probes
stopped, and lets draws from separate batches of rows be merged by keeping the earliest.

If neighbors are rare, the query *stalls*: probing stops. A *scan* then lists its sets, so
that each far row is paid for only once (section 4). `draw_by_rejection` says how the
remaining draws are made.

An *element* is the backend's own number for a row. The *screen* is a cheap test that
rules out far rows before `is_in_ball` computes their exact distance.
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

    ``family`` has all the backend's sets, ``set_ids`` are those of the query, and ``rng``
    is its random stream. Compiled code never runs this body: it calls the method
    ``accepts`` of the named tuple ``rule``, with the other four arguments.
    """
    raise NotImplementedError


@inline
def count_tries_until_hit(
    family: SetFamily, set_ids: Array, element: int, rng: Array, max_tries: int
) -> int:
    """Try random sets out of ``set_ids`` until one holds an element, and count the tries.

    The count includes the hit. If all of ``max_tries`` tries fail, it is
    ``max_tries + 1``.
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

    A query stalls as soon as a scan looks cheaper than more probes. It may have too few
    neighbors, so it also stalls after as many probes without a neighbor as it has slots.

    Parameters
    ----------
    search : Search
        The block of queries.
    task : DrawTask
        Receives the draws. Its ``scan_start_time`` receives the time at which each query
        stalled, or `DONE` if the query needs no scan.
    rule : named tuple
        Its method ``accepts`` decides whether a neighbor is kept.
    batch : ndarray of shape (probe_batch_size,)
        Scratch space for the probes that are made together.
    """
    sets = search.sets
    rng = search.scratch.rng
    n_draws = task.n_draws
    for i in range(len(task.keys)):
        n_slots = begin_query(search, i, task.keys[i])
        # `probes_per_slot` is the cost of scanning one slot, in probes.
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

            # Screen the batch. Prefetch only about as many rows as draws are missing.
            n_to_prefetch = n_draws - n_found + 1
            for j in range(len(batch)):
                if not passes_screen(search, i, batch[j]):
                    batch[j] = RULED_OUT
                elif n_to_prefetch:
                    prefetch_wide_row(search, batch[j])
                    n_to_prefetch -= 1

            # Test the rest by their exact distances, and apply the rule to the neighbors.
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

    Parameters
    ----------
    search : Search
        The block of queries, which `prepare_scan` has made ready for listing.
    task : DrawTask
        Has the draws so far, and receives the remaining ones.
    rule : named tuple
        Its method ``accepts`` decides whether a neighbor is kept.
    queries : ndarray of int
        The indices of the stalled queries.
    cumulative_degrees : ndarray of shape (max_elements,)
        Scratch space for the running total of the neighbors' degrees.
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

    The draws are written to ``task``. Pass ``leave_stalled=True`` if the caller will
    finish the stalled queries by a scan whose draws have the same distribution as the
    rule's. For an exactly uniform rule, that is the *closing scan*. Otherwise their
    neighbors are listed, and the probing goes on among those alone.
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
