from typing import Any

import numpy as np

from .._compiled.jit import inline, kernel
from .._compiled.random import random_below
from .._search.block import Search, begin_query, is_neighbor, max_sets_per_query
from .._search.rules import STALL_RESUME
from .._search.sets import (
    count_in_sets,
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

#: The columns of a bucket: its place among the query's sets, where its slots start among
#: the query's and among the members, how many are not dropped, and how many there are.
_SET, _START, _MEMBERS, _LEFT, _SIZE = range(5)


@inline
def _element(search: Search, i: int, bucket: Array, place: int, moved: Array) -> int:
    """What a bucket has in a place, once query ``i`` has moved some rows."""
    entry = moved[bucket[_START] + place]
    if entry >> 32 == i + 1:
        return entry & 0xFFFFFFFF
    return element_at(search.sets.family, bucket[_MEMBERS] + place)


@kernel
def _draw(
    search: Search, task: DrawTask, buckets: Array, moved: Array, dropped: Array
) -> None:
    """A far row moves to the end of its bucket, which is only noted in ``moved``.

    If a query stalls, ``dropped`` has how many rows its present draw took from each set.
    """
    sets, rng = search.sets, search.scratch.rng
    for i in range(len(task.keys)):
        slots, set_ids = begin_query(search, i, task.keys[i]), sets_of_query(sets, i)
        allowance = (
            sets.probes_per_slot[i] * slots if task.on_stall == STALL_RESUME else np.inf
        )
        allowance += task.tuning.bucket_counting_cost * task.n_draws * len(set_ids)
        n_buckets = start = found = work = 0
        for j in range(len(set_ids)):
            bucket, first = buckets[n_buckets], sets.family.offsets[set_ids[j]]
            size = sets.family.offsets[set_ids[j] + 1] - first
            bucket[_SET], bucket[_START], bucket[_MEMBERS] = j, start, first
            bucket[_LEFT] = bucket[_SIZE] = size
            n_buckets, start = n_buckets + (size > 0), start + size
        n_left = n_buckets
        while (
            found < task.n_draws
            and n_left
            and not exceeds_budget(work, allowance, found, task.n_draws)
        ):
            bucket, work = (
                buckets[random_below(rng, n_left)],
                work + task.tuning.bucket_step_cost,
            )
            place, last = random_below(rng, bucket[_LEFT]), bucket[_LEFT] - 1
            element = _element(search, i, bucket, place, moved)
            if is_neighbor(search, i, element):
                found = record_draw(search, task, i, found, element, float(found))
                if not task.keep_rows_dropped:  # each draw starts from whole buckets
                    n_left = n_buckets
                    for j in range(n_buckets):
                        buckets[j, _LEFT] = buckets[j, _SIZE]
                continue
            stamp, other = (i + 1) << 32, _element(search, i, bucket, last, moved)
            moved[bucket[_START] + place] = stamp | other
            moved[bucket[_START] + last] = stamp | element
            bucket[_LEFT] = last
            if not last:
                n_left -= 1
                for c in range(len(bucket)):
                    bucket[c], buckets[n_left, c] = buckets[n_left, c], bucket[c]
        task.scan_start_time[i] = 0.0 if found < task.n_draws and n_left else DONE
        for j in range(n_buckets):
            gone = buckets[j, _SIZE] - buckets[j, _LEFT]
            dropped[sets.indptr[i] + buckets[j, _SET]] = gone


@kernel
def _resume(
    search: Search, task: DrawTask, queries: Array, dropped: Array, scratch: Array
) -> None:
    """The same steps by counts alone: which outlier is dropped makes no difference."""
    sets, candidates, rng = search.sets, search.scratch.candidates, search.scratch.rng
    family, near, left, live = sets.family, scratch[0], scratch[1], scratch[2]
    for i in queries:
        found, set_ids = resume_query(search, task, i), sets_of_query(sets, i)
        count, gone = list_neighbors(search, i), dropped[sets.indptr[i] :]
        for j in range(len(set_ids)):
            near[j] = 0
        for element in candidates[:count]:
            count_in_sets(family, set_ids, element, 1, near)
        while found < task.n_draws and count:
            n_live = 0  # a bucket with no neighbor only passes its turn
            for j in range(len(set_ids)):
                size = family.offsets[set_ids[j] + 1] - family.offsets[set_ids[j]]
                live[n_live], left[j], gone[j] = j, size - gone[j], 0
                n_live += near[j] > 0
            j = live[random_below(rng, n_live)]
            while n_live > 1 and random_below(rng, left[j]) >= near[j]:
                left[j] -= 1
                j = live[random_below(rng, n_live)]
            at = random_below(rng, count)
            while not set_contains(family, set_ids, j, candidates[at]):
                at = random_below(rng, count)
            found = record_draw(search, task, i, found, candidates[at], float(found))
            if not task.replace:
                count_in_sets(family, set_ids, candidates[at], -1, near)
                count -= 1
                candidates[at] = candidates[count]
        task.scan_start_time[i] = DONE


class BucketUniform(BaseStrategy):
    """A **biased** baseline: a random bucket, then a random row in it.

    This is how plain LSH is sampled. It favors close rows and rows in small buckets
    (section 7 of the paper). A far row is dropped from its bucket for that draw.
    """

    name = "bucket_uniform"

    def _draw_until_stalled(self, search: Search, task: DrawTask, state: Any) -> None:
        n_sets, sets = max_sets_per_query(search), search.sets
        buckets = np.empty((n_sets, _SIZE + 1), np.int64)
        moved = np.zeros(count_slots(sets).max(), np.int64)
        dropped = np.zeros(sets.indptr[-1], np.int32)
        _draw(search, task, buckets, moved, dropped)
        if len(queries := stalled_queries(task)):
            scratch = np.empty((3, n_sets), np.int32)
            _resume(prepare_scan(search, queries), task, queries, dropped, scratch)
