"""Draw neighbors in proportion to a fixed weight for each training row.

Each neighbor arrives at a rate equal to its weight. Probes keep a neighbor with the
probability ``weight / max_weight``, and after a stall, a scan draws the arrival times
directly. The results hold the logarithms of the times, because weights can span the whole
range of a float.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.jit import inline, kernel, read_only
from .._compiled.random import random_below, random_uniform
from .._compiled.sum_tree import TOTAL, add_up, drop_item, pick_item
from .._search.block import Search, is_neighbor
from .._search.draws import Draws
from .._search.screens import list_union
from .._search.sets import (
    CELLS,
    SetFamily,
    count_degree,
    count_slots,
    elements_to_rows,
    row_of,
    sets_of_query,
)
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._rejection import draw_by_rejection
from ._scan import resume_query
from ._task import DrawTask, record_draw, stalled_queries

#: Scanning one slot costs at most this many probes.
_MAX_PROBES_PER_SLOT = 0.25


class _WeightedRule(NamedTuple):
    """The rule by which probes keep a neighbor in proportion to its weight."""

    #: The weight of each row.
    weights: Array
    max_weight: float

    def accepts(
        self, family: SetFamily, set_ids: Array, element: int, rng: Array
    ) -> bool:
        weight = self.weights[np.uint64(row_of(family, element))]
        if random_uniform(rng) >= weight / self.max_weight:
            return False
        if family.kind == CELLS:  # Each row is in exactly one set.
            return True
        return random_below(rng, count_degree(family, set_ids, element)) == 0


@inline
def _log_of_sum(log_a: float, log_b: float) -> float:
    """Return ``log(a + b)`` from the logarithms of ``a`` and ``b``, without overflow."""
    return max(log_a, log_b) + math.log1p(math.exp(-abs(log_a - log_b)))


@kernel
def _scan_by_weight(
    search: Search, task: DrawTask, rule: _WeightedRule, queries: Array, tree_room: Array
) -> None:
    """Make the remaining draws of the stalled ``queries``.

    ``tree_room``, of shape (2 * max_elements,), is scratch space for a sum tree.
    """
    sets = search.sets
    rng = search.scratch.rng
    candidates = search.scratch.candidates
    for i in queries:
        n_found = resume_query(search, task, i)
        set_ids = sets_of_query(sets, i)
        n_candidates = list_union(
            sets.screen, i, sets.family, set_ids, candidates, search.scratch.degrees
        )
        if n_candidates == 0:
            continue
        tree = tree_room[: 2 * n_candidates]
        for j in range(n_candidates):
            row = row_of(sets.family, candidates[j])
            tree[n_candidates + j] = rule.weights[np.uint64(row)]
        add_up(tree)

        # The candidates arrive at their total rate, from the time of the stall. Only
        # those that arrive are measured. On the probes' clock, the heaviest row has the
        # rate 1.
        log_time = math.log(task.scan_start_time[i]) - math.log(rule.max_weight)
        while n_found < task.n_draws and tree[TOTAL] > 0.0:
            log_wait = math.log(-math.log(random_uniform(rng))) - math.log(tree[TOTAL])
            log_time = _log_of_sum(log_time, log_wait)
            j = pick_item(tree, random_uniform(rng))
            is_drawn = is_neighbor(search, i, candidates[j])
            if is_drawn:
                n_found = record_draw(search, task, i, n_found, candidates[j], log_time)
            if not (is_drawn and task.replace):
                drop_item(tree, j)


def _with_probe_budget(search: Search, n_needed: int) -> Search:
    """Return the search with a limit on probes that suits ``n_needed`` uniform draws.

    The backend's limit includes what a uniform scan pays for each draw. A scan by weight
    pays only for the rows that it lists, so the limit is lowered here. A query whose
    limit is below ``n_needed`` cannot finish by probes, and gets none.
    """
    sets = search.sets
    probes_per_slot = np.minimum(sets.probes_per_slot, _MAX_PROBES_PER_SLOT)
    n_slots = count_slots(sets) * sets.cells_per_id
    probes_per_slot[probes_per_slot * n_slots < n_needed] = 0.0
    # The kernels are compiled for the array's flag, so keep that as the backend set it.
    probes_per_slot.flags.writeable = sets.probes_per_slot.flags.writeable
    return search._replace(sets=sets._replace(probes_per_slot=probes_per_slot))


def draw_block_by_weight(
    search: Search, task: DrawTask, weights: Array, max_weight: float, n_needed: int
) -> Draws:
    """Make all the draws for a block of queries, and return them as row indices.

    ``weights`` has a float64 weight for each row, and ``max_weight`` is a positive upper
    bound on them. Their sum must be finite. ``n_needed`` estimates how many neighbors the
    probes must find for each query. ``task`` must record arrival times. The ``times`` of
    the result are logarithms.
    """
    search = _with_probe_budget(search, n_needed)
    rule = _WeightedRule(read_only(weights), max_weight)
    draw_by_rejection(search, task, rule, leave_stalled=True)
    # On the clock of the probes, the heaviest row arrives at rate 1.
    task.draws.times[:] = np.log(task.draws.times) - math.log(max_weight)

    queries = stalled_queries(task)
    if len(queries):
        tree_room = np.empty(2 * search.sets.max_elements)
        _scan_by_weight(prepare_scan(search, queries), task, rule, queries, tree_room)
    rows = elements_to_rows(search.sets.family, task.draws.rows)
    return task.draws._replace(rows=rows)
