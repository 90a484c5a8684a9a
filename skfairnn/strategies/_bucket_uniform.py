from typing import Any

import numpy as np

from .._compiled.jit import kernel
from .._compiled.random import below
from .._search.block import Search, begin, is_neighbor, most_sets
from .._search.sets import count_slots, element_at, selected
from .._utils.typing import Array
from ._base import BaseStrategy
from ._job import DONE, Job, record

_START, _LEFT, _SIZE = range(3)


@kernel
def _draw(search: Search, job: Job, buckets: Array, slots: Array) -> None:
    """``slots`` holds a copy of each bucket, with the rows dropped so far at its end."""
    family, rng = search.sets.family, search.scratch.rng
    for i in range(len(job.keys)):
        begin(search, i, job.keys[i])
        n_buckets = filled = found = 0
        for chosen in selected(search.sets, i):
            start, stop = family.offsets[chosen], family.offsets[chosen + 1]
            buckets[n_buckets, _START] = filled
            buckets[n_buckets, _LEFT] = buckets[n_buckets, _SIZE] = stop - start
            n_buckets += stop > start
            for position in range(start, stop):
                slots[filled] = element_at(family, position)
                filled += 1
        n_left = n_buckets
        while found < job.size and n_left > 0:
            j = below(rng, n_left)
            start, size = buckets[j, _START], buckets[j, _LEFT]
            slot, last = start + below(rng, size), start + size - 1
            if is_neighbor(search, i, slots[slot]):
                found = record(search, job, i, found, slots[slot], float(found))
                if not job.rules.drops_for_good:  # each draw starts from whole buckets
                    n_left = n_buckets
                    for j in range(n_buckets):
                        buckets[j, _LEFT] = buckets[j, _SIZE]
                continue
            slots[slot], slots[last] = slots[last], slots[slot]
            buckets[j, _LEFT] -= 1
            if size == 1:
                n_left -= 1
                for c in range(3):
                    buckets[j, c], buckets[n_left, c] = buckets[n_left, c], buckets[j, c]
        job.scan_from[i] = DONE


class BucketUniform(BaseStrategy):
    """A **biased** baseline: a random bucket, then a random row in it.

    This is how plain LSH is sampled. It favors close rows and rows in small buckets
    (section 7 of the paper). A far row is dropped from its bucket for that draw.
    """

    name = "bucket_uniform"

    def _attempt(self, search: Search, job: Job, state: Any) -> None:
        buckets = np.empty((most_sets(search), 3), np.int64)
        _draw(search, job, buckets, np.empty(count_slots(search.sets).max(), np.int32))
