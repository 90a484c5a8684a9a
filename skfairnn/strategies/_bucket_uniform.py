from typing import Any

import numpy as np

from .._compiled.jit import inline, kernel
from .._compiled.random import below
from .._search.block import Search, begin, is_neighbor, most_sets
from .._search.rules import RESUME
from .._search.sets import count_in_sets, count_slots, element_at, holds, selected
from .._search.shared_scan import ready_to_scan
from .._utils.typing import Array
from ._base import BaseStrategy
from ._scan import list_neighbors, take_over
from ._task import DONE, Job, lags, record, stalled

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
def _draw(search: Search, job: Job, buckets: Array, moved: Array, dropped: Array) -> None:
    """A far row moves to the end of its bucket, which is only noted in ``moved``.

    If a query stalls, ``dropped`` has how many rows its present draw took from each set.
    """
    sets, rng = search.sets, search.scratch.rng
    for i in range(len(job.keys)):
        slots, chosen = begin(search, i, job.keys[i]), selected(sets, i)
        allowance = sets.probes_per_slot[i] * slots if job.stalls == RESUME else np.inf
        allowance += job.tuning.bucket_counting_cost * job.size * len(chosen)
        n_buckets = start = found = work = 0
        for j in range(len(chosen)):
            bucket, first = buckets[n_buckets], sets.family.offsets[chosen[j]]
            size = sets.family.offsets[chosen[j] + 1] - first
            bucket[_SET], bucket[_START], bucket[_MEMBERS] = j, start, first
            bucket[_LEFT] = bucket[_SIZE] = size
            n_buckets, start = n_buckets + (size > 0), start + size
        n_left = n_buckets
        while found < job.size and n_left and not lags(work, allowance, found, job.size):
            bucket, work = buckets[below(rng, n_left)], work + job.tuning.bucket_step_cost
            place, last = below(rng, bucket[_LEFT]), bucket[_LEFT] - 1
            element = _element(search, i, bucket, place, moved)
            if is_neighbor(search, i, element):
                found = record(search, job, i, found, element, float(found))
                if not job.drops_for_good:  # each draw starts from whole buckets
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
        job.scan_from[i] = 0.0 if found < job.size and n_left else DONE
        for j in range(n_buckets):
            gone = buckets[j, _SIZE] - buckets[j, _LEFT]
            dropped[sets.indptr[i] + buckets[j, _SET]] = gone


@kernel
def _resume(
    search: Search, job: Job, queries: Array, dropped: Array, scratch: Array
) -> None:
    """The same steps by counts alone: which outlier is dropped makes no difference."""
    sets, pool, rng = search.sets, search.scratch.pool, search.scratch.rng
    family, near, left, live = sets.family, scratch[0], scratch[1], scratch[2]
    for i in queries:
        found, chosen = take_over(search, job, i), selected(sets, i)
        count, gone = list_neighbors(search, i), dropped[sets.indptr[i] :]
        for j in range(len(chosen)):
            near[j] = 0
        for element in pool[:count]:
            count_in_sets(family, chosen, element, 1, near)
        while found < job.size and count:
            n_live = 0  # a bucket with no neighbor only passes its turn
            for j in range(len(chosen)):
                size = family.offsets[chosen[j] + 1] - family.offsets[chosen[j]]
                live[n_live], left[j], gone[j] = j, size - gone[j], 0
                n_live += near[j] > 0
            j = live[below(rng, n_live)]
            while n_live > 1 and below(rng, left[j]) >= near[j]:
                left[j] -= 1
                j = live[below(rng, n_live)]
            at = below(rng, count)
            while not holds(family, chosen, j, pool[at]):
                at = below(rng, count)
            found = record(search, job, i, found, pool[at], float(found))
            if not job.replace:
                count_in_sets(family, chosen, pool[at], -1, near)
                count -= 1
                pool[at] = pool[count]
        job.scan_from[i] = DONE


class BucketUniform(BaseStrategy):
    """A **biased** baseline: a random bucket, then a random row in it.

    This is how plain LSH is sampled. It favors close rows and rows in small buckets
    (section 7 of the paper). A far row is dropped from its bucket for that draw.
    """

    name = "bucket_uniform"

    def _attempt(self, search: Search, job: Job, state: Any) -> None:
        n_sets, sets = most_sets(search), search.sets
        buckets = np.empty((n_sets, _SIZE + 1), np.int64)
        moved = np.zeros(count_slots(sets).max(), np.int64)
        dropped = np.zeros(sets.indptr[-1], np.int32)
        _draw(search, job, buckets, moved, dropped)
        if len(queries := stalled(job)):
            scratch = np.empty((3, n_sets), np.int32)
            _resume(ready_to_scan(search, queries), job, queries, dropped, scratch)
