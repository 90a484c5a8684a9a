from typing import Any

import numpy as np

from .._core.jit import kernel
from .._core.random import below
from .._core.search import Search, begin, is_neighbor
from .._core.sets import count_slots, element_at, selected
from .._core.typing import Array
from ._base import BaseStrategy
from ._job import DONE, Job, record


@kernel
def _draw(search: Search, job: Job, buckets: Array, slots: Array) -> None:
    """``buckets`` holds the start and size of each bucket's copy in ``slots``."""
    family, rng = search.sets.family, search.scratch.rng
    for i in range(len(job.keys)):
        begin(search, i, job.keys[i])
        n_buckets = filled = found = 0
        for chosen in selected(search.sets, i):
            start, stop = family.offsets[chosen], family.offsets[chosen + 1]
            buckets[n_buckets, 0], buckets[n_buckets, 1] = filled, stop - start
            n_buckets += stop > start
            for position in range(start, stop):
                slots[filled] = element_at(family, position)
                filled += 1
        while found < job.size and n_buckets > 0:
            j = below(rng, n_buckets)
            start, size = buckets[j, 0], buckets[j, 1]
            slot = start + below(rng, size)
            if is_neighbor(search, i, slots[slot]):
                found = record(search, job, i, found, slots[slot], float(found))
                continue
            slots[slot], buckets[j, 1] = slots[start + size - 1], size - 1
            if size == 1:
                n_buckets -= 1
                buckets[j, 0], buckets[j, 1] = (
                    buckets[n_buckets, 0],
                    buckets[n_buckets, 1],
                )
        job.handover[i] = DONE


class BucketUniform(BaseStrategy):
    """A **biased** baseline: a random bucket, then a random row in it.

    This is how plain LSH is sampled. It favors close rows and rows in small buckets
    (section 7 of the paper). A far row is dropped from its bucket for that query.
    """

    name = "bucket_uniform"

    def _attempt(self, search: Search, job: Job, state: Any) -> None:
        buckets = np.empty((len(search.scratch.ends), 2), np.int64)
        _draw(search, job, buckets, np.empty(count_slots(search.sets).max(), np.int32))
