"""Decide which queries use the exact backend as a prefilter, and how.

Some backends, such as LSH, have no *screen*: a cheap test that rules rows out before
their distances are computed. The exact backend can help them in two ways. It can screen
the rows of their sets. And it can list the candidates of a query itself, where that is
faster than going through their sets.

The costs here are rough nanoseconds. A *slot* is a position in one of a query's sets. A
*probe* tries one random slot, and a *scan* goes through all the slots. A query probes
first, and scans once it has made ``probes_per_slot`` probes for each of its slots.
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

    ``prefiltered`` holds the indices of the queries that use the prefilter. For each of
    those, ``exact_sets`` has its sets, and ``exact_scan_is_cheaper`` says whether the
    exact backend should list its candidates. For other queries, every row passes.
    """
    position_in_prefilter = np.full(n_queries, -1, np.int64)
    position_in_prefilter[prefiltered] = np.arange(len(prefiltered))
    is_listed_by_prefilter = np.zeros(n_queries, bool)
    is_listed_by_prefilter[prefiltered] = exact_scan_is_cheaper

    # This is scratch space for listing. A row's degree is the number of the query's sets
    # that hold it. Sets in the CELLS layout are disjoint, so they need no degrees.
    # ``max_elements`` is the most rows that a query can list.
    n_degrees = 0 if exact_sets.family.kind == CELLS else exact_sets.max_elements
    degrees = np.zeros(n_degrees, np.uint8)
    # A branch-free append may write one entry past the last candidate.
    candidates = np.empty(exact_sets.max_elements + 1, np.int32)

    # For each row, this is the number under which the exact backend stores it.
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
    """Give the sets of a backend a prefilter, for the queries that gain from one.

    Every choice is made for each query alone, so that no answer depends on the batch.

    Parameters
    ----------
    sets : QuerySets
        The sets that ``backend`` selected for a block of queries.
    backend : Backend
        A backend that has no screen of its own.
    exact_backend : Backend
        The backend that acts as the prefilter.
    space : Space
        The rows that both backends index.
    exact_can_serve : ndarray of bool of shape (n_queries,)
        Which queries the exact backend can answer.
    select_exact_sets : callable
        Takes an array of query indices, and returns the exact backend's sets for them.

    Returns
    -------
    sets : QuerySets
        The same sets, with a new screen and a new ``probes_per_slot``. They are unchanged
        if no query gains from a prefilter.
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
