"""Decide which queries use the exact backend as a prefilter, and how.

The exact backend can screen the rows of another backend's sets. It can also list a
query's candidates itself, where that is faster than going through those sets.
"""

from collections.abc import Callable

import numpy as np

from .._compiled.jit import read_only
from .._metrics.base import Space
from .._search.prefilter import Prefilter, PrefilterScreen
from .._search.sets import CELLS, QuerySets, count_slots
from .._utils.typing import Array
from ..backends._base import Backend

#: Balls vary so much in size that probes which have failed for a while go on failing. So
#: under a prefilter they get only this share of the time of a scan.
_PATIENCE = 0.7
#: The usual share of a query's slots that hold a row for the first time.
_DISTINCT_SLOT_SHARE = 0.5


def _make_screen(
    exact_backend: Backend,
    exact_sets: QuerySets,
    n_queries: int,
    prefiltered: Array,
    exact_scan_is_cheaper: Array,
) -> PrefilterScreen:
    """Wrap the exact backend's sets as a screen for a block of ``n_queries`` queries.

    ``exact_sets`` and ``exact_scan_is_cheaper`` cover only the queries whose indices are
    in ``prefiltered``. For the others, every row passes.
    """
    position_in_prefilter = np.full(n_queries, -1, np.int64)
    position_in_prefilter[prefiltered] = np.arange(len(prefiltered))
    is_listed_by_prefilter = np.zeros(n_queries, bool)
    is_listed_by_prefilter[prefiltered] = exact_scan_is_cheaper

    # Sets in the CELLS layout are disjoint, so listing them needs no degrees.
    n_degrees = 0 if exact_sets.family.kind == CELLS else exact_sets.max_elements
    degrees = np.zeros(n_degrees, np.uint8)
    # A branch-free append may write one entry past the last candidate.
    candidates = np.empty(exact_sets.max_elements + 1, np.int32)

    elements = read_only(exact_backend._elements)
    prefilter = Prefilter(exact_sets, elements, candidates, degrees)
    return PrefilterScreen.create(
        prefilter, position_in_prefilter, is_listed_by_prefilter
    )


def add_prefilter(
    sets: QuerySets,
    backend: Backend,
    exact_backend: Backend,
    space: Space,
    exact_can_serve: Array,
    select_exact_sets: Callable[[Array], QuerySets],
) -> QuerySets:
    """Return the sets with a new screen and ``probes_per_slot``, where a prefilter pays.

    Every choice is made for each query alone, so that no answer depends on the batch.
    ``exact_can_serve`` is a mask of the queries, and ``select_exact_sets`` returns the
    exact backend's sets for an array of query indices.
    """
    n_slots = count_slots(sets)
    costs = backend._unit_costs(space)
    exact_costs = exact_backend._unit_costs(space)

    # Without a prefilter, a scan computes the distance to each distinct row in the sets.
    # A prefilter can only pay if that costs more than querying the exact backend at all.
    distance_cost = space.distance_cost()
    unfiltered_scan_cost = n_slots * (costs.scan + _DISTINCT_SLOT_SHARE * distance_cost)
    exact_overhead = exact_backend._query_overhead(space.n_rows, space)
    gains_from_prefilter = exact_can_serve & (unfiltered_scan_cost > exact_overhead)
    prefiltered = np.flatnonzero(gains_from_prefilter)
    if not len(prefiltered):
        return sets
    exact_sets = select_exact_sets(prefiltered)
    n_slots = n_slots[prefiltered]

    # With a prefilter, a query can either scan its sets and screen each distinct row, or
    # scan the sets of the exact backend. One id there may stand for several equal sets
    # (cells), and ``probes_per_slot`` converts a scan of them to a number of probes.
    screened_scan_cost = n_slots * (costs.scan + _DISTINCT_SLOT_SHARE * exact_costs.probe)
    n_exact_slots = count_slots(exact_sets) * exact_sets.cells_per_id
    exact_scan_cost = n_exact_slots * exact_sets.probes_per_slot * exact_costs.probe

    # Before it falls back on the cheaper scan, a query may spend a fraction of that
    # scan's cost on random probes.
    scan_cost = np.minimum(screened_scan_cost, exact_scan_cost)
    probe_cost = costs.probe + exact_costs.probe
    probe_budget = _PATIENCE * scan_cost / probe_cost
    probes_per_slot = sets.probes_per_slot.copy()
    probes_per_slot[prefiltered] = probe_budget / n_slots

    screen = _make_screen(
        exact_backend,
        exact_sets,
        n_queries=len(exact_can_serve),
        prefiltered=prefiltered,
        exact_scan_is_cheaper=exact_scan_cost < screened_scan_cost,
    )
    return sets._replace(screen=screen, probes_per_slot=read_only(probes_per_slot))
