"""The biased baseline that picks a random bucket, and then a random row in it.

Here a bucket is any non-empty set of the query. If the picked row is an outlier (a row
that cannot be drawn), it is dropped from that bucket, and a bucket is picked again.

To drop a row, a query swaps it to the end of the bucket and shortens the bucket. It notes
the swap only in the scratch array ``moved``, since it never writes to the index.
"""

from typing import Any

import numpy as np

from .._compiled.jit import inline, kernel
from .._compiled.random import random_below
from .._search.block import Search, begin_query, is_neighbor, max_sets_per_query
from .._search.sets import (
    SetFamily,
    add_to_set_counts,
    count_slots,
    element_at,
    set_contains,
    sets_of_query,
)
from .._search.shared_scan import prepare_scan
from .._utils.typing import Array
from ._base import BaseStrategy
from ._scan import list_neighbors, resume_query
from ._task import DONE, DrawTask, exceeds_budget, record_draw, stalled_queries

#: The cost in probes of one random pick, whose memory is not fetched in a batch.
_PICK_COST = 3
#: The cost in probes of a draw by counts, for each of the query's sets.
_COUNTING_COST = 0.25

#: The columns of the table of buckets start with the index among the query's sets.
_SET_INDEX = 0
#: The total size of the query's earlier sets.
_FIRST_SLOT = 1
#: The position at which the bucket starts in ``family.members``.
_FIRST_MEMBER = 2
#: The number of rows that have not been dropped.
_N_LEFT = 3
_SIZE = 4
_N_COLUMNS = 5

# An entry of ``moved`` has an element in its low bits. Above them is a stamp, 1 plus the
# index of the query that wrote the entry. So the array is never cleared between queries.
_STAMP_SHIFT = 32
_ELEMENT_MASK = 0xFFFFFFFF


@inline
def _fill_buckets(family: SetFamily, set_ids: Array, buckets: Array) -> int:
    """Write a row of ``buckets`` for each non-empty set of a query, and count them."""
    n_buckets = 0
    n_slots = 0
    for j in range(len(set_ids)):
        first_member = family.offsets[set_ids[j]]
        set_size = family.offsets[set_ids[j] + 1] - first_member
        bucket = buckets[n_buckets]
        bucket[_SET_INDEX] = j
        bucket[_FIRST_SLOT] = n_slots
        bucket[_FIRST_MEMBER] = first_member
        bucket[_N_LEFT] = set_size
        bucket[_SIZE] = set_size
        # The row of an empty set is overwritten by the next set, which saves a branch.
        n_buckets += set_size > 0
        n_slots += set_size
    return n_buckets


@inline
def _element_in_bucket(
    search: Search, i: int, bucket: Array, position: int, moved: Array
) -> int:
    """Return the element at a position of a bucket, after the swaps of query ``i``."""
    entry = moved[bucket[_FIRST_SLOT] + position]
    if (entry >> _STAMP_SHIFT) == i + 1:
        return entry & _ELEMENT_MASK
    return element_at(search.sets.family, bucket[_FIRST_MEMBER] + position)


@kernel
def _draw_from_buckets(
    search: Search, task: DrawTask, buckets: Array, moved: Array, n_dropped: Array
) -> None:
    """Draw for each query by picking a random bucket, and then a random row in it.

    ``moved`` has an entry for each slot, and starts as zeros. ``n_dropped``, aligned with
    ``sets.set_ids``, receives the number of rows that a stalled query's unfinished draw
    has dropped from each set.
    """
    sets = search.sets
    rng = search.scratch.rng
    for i in range(len(task.keys)):
        n_slots = begin_query(search, i, task.keys[i])
        set_ids = sets_of_query(sets, i)
        n_buckets = _fill_buckets(sets.family, set_ids, buckets)

        # The budget is the cost, in probes, of a scan followed by `_resume_by_counts`.
        budget = sets.probes_per_slot[i] * n_slots
        budget += _COUNTING_COST * task.n_draws * len(set_ids)

        # The first `n_active` buckets of the table are those that have rows left.
        n_active = n_buckets
        n_found = 0
        work = 0
        while (
            n_found < task.n_draws
            and n_active
            and not exceeds_budget(work, budget, n_found, task.n_draws)
        ):
            work += _PICK_COST
            bucket = buckets[random_below(rng, n_active)]
            position = random_below(rng, bucket[_N_LEFT])
            last_position = bucket[_N_LEFT] - 1
            element = _element_in_bucket(search, i, bucket, position, moved)

            if is_neighbor(search, i, element):
                n_found = record_draw(search, task, i, n_found, element, float(n_found))
                # The next draw starts from whole buckets. The swaps can stay, because
                # they only reorder the rows within a bucket.
                n_active = n_buckets
                for j in range(n_buckets):
                    buckets[j, _N_LEFT] = buckets[j, _SIZE]
                continue

            # Drop the outlier: swap it with the last row, and shorten the bucket.
            stamp = (i + 1) << _STAMP_SHIFT
            last_element = _element_in_bucket(search, i, bucket, last_position, moved)
            moved[bucket[_FIRST_SLOT] + position] = stamp | last_element
            moved[bucket[_FIRST_SLOT] + last_position] = stamp | element
            bucket[_N_LEFT] = last_position

            # If that emptied the bucket, swap it with the last active bucket.
            if last_position == 0:
                n_active -= 1
                last_bucket = buckets[n_active]
                for j in range(len(bucket)):
                    bucket[j], last_bucket[j] = last_bucket[j], bucket[j]

        is_stalled = n_found < task.n_draws and n_active > 0
        task.scan_start_time[i] = 0.0 if is_stalled else DONE
        for j in range(n_buckets):
            set_position = sets.indptr[i] + buckets[j, _SET_INDEX]
            n_dropped[set_position] = buckets[j, _SIZE] - buckets[j, _N_LEFT]


@kernel
def _resume_by_counts(
    search: Search, task: DrawTask, queries: Array, n_dropped: Array, counters: Array
) -> None:
    """Finish stalled queries, with the same distribution, from a list of their neighbors.

    It makes no difference which outlier is dropped from a bucket. So the picks can be
    simulated from two counts for each bucket: its neighbors, and the rows it has left.
    ``n_dropped`` is overwritten, and ``counters`` has shape (3, max_sets_per_query).
    """
    sets = search.sets
    family = sets.family
    rng = search.scratch.rng
    neighbors = search.scratch.candidates
    neighbors_per_set = counters[0]
    rows_left_per_set = counters[1]
    active_sets = counters[2]

    for i in queries:
        n_found = resume_query(search, task, i)
        set_ids = sets_of_query(sets, i)
        dropped_per_set = n_dropped[sets.indptr[i] :]

        n_neighbors = list_neighbors(search, i)
        for j in range(len(set_ids)):
            neighbors_per_set[j] = 0
        for element in neighbors[:n_neighbors]:
            add_to_set_counts(family, set_ids, element, 1, neighbors_per_set)

        while n_found < task.n_draws and n_neighbors:
            # Start a draw. Only the first one has rows dropped already. A set without
            # neighbors is left out, because picking it would only lead to another pick.
            n_active = 0
            for j in range(len(set_ids)):
                set_size = family.offsets[set_ids[j] + 1] - family.offsets[set_ids[j]]
                rows_left_per_set[j] = set_size - dropped_per_set[j]
                dropped_per_set[j] = 0
                # A set that is left out is overwritten by the next one.
                active_sets[n_active] = j
                n_active += neighbors_per_set[j] > 0

            # Pick sets until a random row of the picked set is a neighbor. If only one
            # set is active, the draw is sure to end there. Only the counts matter, so
            # take a set's neighbors to be in its first positions.
            picked = active_sets[random_below(rng, n_active)]
            while n_active > 1:
                position = random_below(rng, rows_left_per_set[picked])
                if position < neighbors_per_set[picked]:
                    break
                rows_left_per_set[picked] -= 1
                picked = active_sets[random_below(rng, n_active)]

            # Choose uniformly among the neighbors that the picked set holds.
            index = random_below(rng, n_neighbors)
            while not set_contains(family, set_ids, picked, neighbors[index]):
                index = random_below(rng, n_neighbors)
            drawn = neighbors[index]
            n_found = record_draw(search, task, i, n_found, drawn, float(n_found))

            if not task.replace:
                # The drawn row stays in its sets, but is an outlier from now on.
                add_to_set_counts(family, set_ids, drawn, -1, neighbors_per_set)
                n_neighbors -= 1
                neighbors[index] = neighbors[n_neighbors]
        task.scan_start_time[i] = DONE


class BucketUniform(BaseStrategy):
    """A **biased** baseline that picks a random bucket, and then a random row in it.

    This is the usual way to sample from plain LSH. It favors close rows, and rows in
    small buckets (section 7 of Aumüller et al., 2022). If the picked row is too far, it
    is dropped from its bucket for the rest of that draw.
    """

    name = "bucket_uniform"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        sets = search.sets
        max_sets = max_sets_per_query(search)
        buckets = np.empty((max_sets, _N_COLUMNS), np.int64)
        moved = np.zeros(count_slots(sets).max(), np.int64)
        n_dropped = np.zeros(sets.indptr[-1], np.int32)
        _draw_from_buckets(search, task, buckets, moved, n_dropped)

        queries = stalled_queries(task)
        if len(queries):
            counters = np.empty((3, max_sets), np.int32)
            search = prepare_scan(search, queries)
            _resume_by_counts(search, task, queries, n_dropped, counters)
