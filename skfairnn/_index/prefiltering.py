"""Which queries borrow from the exact backend, and what their scans then cost."""

from collections.abc import Callable

import numpy as np

from .._compiled.jit import read_only
from .._metrics.base import Space
from .._search.prefilter import Prefilter, PrefilterScreen
from .._search.sets import CELLS, QuerySets, count_slots
from .._utils.tuning import Tuning
from .._utils.typing import Array
from ..backends._base import Backend


def add_prefilter(
    sets: QuerySets,
    backend: Backend,
    exact: Backend,
    space: Space,
    served: Array,
    locate: Callable[[Array], QuerySets],
    tuning: Tuning,
) -> QuerySets:
    """``locate`` gives the sets of ``exact`` for any of the queries ``served`` by it.

    Every choice is made for each query alone, so that no answer depends on the batch.
    """
    slots, own, theirs = (
        count_slots(sets),
        backend._unit_costs(space, tuning),
        exact._unit_costs(space, tuning),
    )
    alone = slots * (own.scan + tuning.distinct_slot_share * space.distance_cost(tuning))
    borrowers = np.flatnonzero(
        served & (alone > exact._query_overhead(space.n_rows, space, tuning))
    )
    if not len(borrowers):
        return sets
    lent, slots = locate(borrowers), slots[borrowers]
    by_sets = slots * (own.scan + tuning.distinct_slot_share * theirs.probe)
    by_lender = (
        count_slots(lent) * lent.cells_per_id * lent.probes_per_slot * theirs.probe
    )

    places, listed = np.full(len(served), -1, np.int64), np.zeros(len(served), bool)
    places[borrowers], listed[borrowers] = np.arange(len(borrowers)), by_lender < by_sets
    probes = (
        tuning.prefilter_patience
        * np.minimum(by_sets, by_lender)
        / (own.probe + theirs.probe)
    )
    probes_per_slot = sets.probes_per_slot.copy()
    probes_per_slot[borrowers] = probes / slots

    degrees = np.zeros(0 if lent.family.layout == CELLS else lent.max_elements, np.uint8)
    pool = np.empty(lent.max_elements + 1, np.int32)
    prefilter = Prefilter(lent, read_only(exact._elements), pool, degrees)
    return sets._replace(
        screen=PrefilterScreen.create(prefilter, places, listed),
        probes_per_slot=read_only(probes_per_slot),
    )
