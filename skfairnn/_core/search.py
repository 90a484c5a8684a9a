"""One block of queries in progress: what a backend hands to a strategy."""

import math
from typing import Any, NamedTuple

import numpy as np

from .distances import bisect, distance
from .jit import frozen, helper, inline
from .random import below
from .sets import CELLS, Sets, admits, count_elements, row_of, selected, sweep
from .typing import Array

#: The count of an element's sets stops here, to fit in a byte.
_MANY = 255


class Balls(NamedTuple):
    """Which rows are neighbors.

    Query ``i`` accepts those within ``radius[i]``, except ``skip[i]`` and the rows
    flagged in ``excluded`` (which may be empty).
    """

    pairs: Any
    radius: Array
    skip: Array
    excluded: Array


class Scratch(NamedTuple):
    """Working memory for one query at a time.

    ``seen[:n_seen[0]]`` lists the elements measured so far, ``verdicts`` their
    distances and ``place`` each one's index in those. An entry counts only if the two
    directions agree, so nothing needs clearing between queries.
    """

    rng: Array
    ends: Array  # running total of the sizes of the query's sets
    pool: Array
    tally: Array  # zero between uses
    place: Array
    seen: Array
    verdicts: Array
    n_seen: Array


class Search(NamedTuple):
    sets: Sets
    balls: Balls
    scratch: Scratch


class Draws(NamedTuple):
    """Rows for each query, in order of ``times``; -1, inf and inf where there is none."""

    rows: Array
    distances: Array
    times: Array

    def reorder(self, order: Array) -> "Draws":
        """Keep the columns ``order[i]`` of each query ``i``."""
        return Draws(*(np.take_along_axis(array, order, axis=1) for array in self))

    def put(self, where: Any, other: "Draws") -> None:
        for array, values in zip(self, other, strict=True):
            array[where] = values


def no_draws(n_queries: int, size: int) -> Draws:
    shape = n_queries, size
    return Draws(
        np.full(shape, -1, np.intp), np.full(shape, np.inf), np.full(shape, np.inf)
    )


def new_search(sets: Sets, balls: Balls) -> Search:
    n = count_elements(sets.family)
    scratch = Scratch(
        rng=np.empty(1, np.uint64),
        ends=np.empty(np.diff(sets.indptr).max(), np.int64),
        pool=np.empty(n + 1, np.int32),  # branchless appends write one past the end
        tally=np.zeros(0 if sets.family.layout == CELLS else n, np.uint8),
        place=np.empty(n, np.uint32),
        seen=np.empty(n, np.int32),
        verdicts=np.empty(n),
        n_seen=np.empty(1, np.int64),
    )
    return Search(frozen(sets), frozen(balls), scratch)


@inline
def eligible(balls: Balls, i: int, row: int) -> bool:
    return row != balls.skip[i] and not (len(balls.excluded) > 0 and balls.excluded[row])


@inline
def measure(balls: Balls, i: int, row: int) -> float:
    """The distance to a neighbor of query ``i``; NaN for any other row."""
    if not eligible(balls, i, row):
        return math.nan
    value = distance(balls.pairs, i, row)
    return value if value <= balls.radius[i] else math.nan


@inline
def begin(search: Search, i: int, key: Any) -> int:
    """Turn to query ``i`` and its random stream. Return the number of its slots."""
    scratch, offsets = search.scratch, search.sets.family.offsets
    scratch.rng[0] = key
    scratch.n_seen[0] = 0
    chosen = selected(search.sets, i)
    slots = 0
    for j in range(len(chosen)):
        slots += offsets[chosen[j] + 1] - offsets[chosen[j]]
        scratch.ends[j] = slots
    return slots


@inline
def probe(search: Search, i: int, slots: int) -> int:
    """The element in a random slot: a set picked by size, then a place in it."""
    family, scratch = search.sets.family, search.scratch
    chosen = selected(search.sets, i)
    slot = below(scratch.rng, slots)
    if family.layout == CELLS:
        size = family.offsets[1]
        cell = np.int64(np.uint32(slot) // np.uint32(size))
        return slot + (chosen[cell] - cell) * size
    j = bisect(scratch.ends[: len(chosen)], slot + 1)
    return family.members[family.offsets[chosen[j] + 1] - (scratch.ends[j] - slot)]


@inline
def remember(scratch: Scratch, element: int, verdict: float) -> None:
    """Note the verdict on an element that this query has not seen yet."""
    j = scratch.n_seen[0]
    scratch.place[element], scratch.seen[j], scratch.verdicts[j] = j, element, verdict
    scratch.n_seen[0] += 1


@inline
def verify(search: Search, i: int, element: int) -> float:
    """`measure` an element, once for each query however often it comes up."""
    scratch = search.scratch
    j = np.int64(scratch.place[element])
    if j >= scratch.n_seen[0] or scratch.seen[j] != element:
        row = row_of(search.sets.family, element)
        remember(scratch, element, measure(search.balls, i, row))
    return scratch.verdicts[scratch.place[element]]


@inline
def is_neighbor(search: Search, i: int, element: int) -> bool:
    """Screen an element of the query's sets, then `verify` it."""
    if not admits(search.sets.screen, i, element, len(selected(search.sets, i))):
        return False
    return not math.isnan(verify(search, i, element))


@inline
def _sift(sets: Sets, i: int, element: Any, pool: Array, tally: Array, size: int) -> int:
    """Add a tallied element to the pool if the screen admits it, and clear its tally."""
    count = tally[element]
    degree = count if count < _MANY else len(selected(sets, i))
    tally[element], pool[np.uint64(size)] = 0, element
    return size + ((count > 0) & admits(sets.screen, i, element, degree))


@helper
def gather(sets: Sets, i: int, pool: Array, tally: Array) -> int:
    """List the union of the query's sets in ``pool``, coarsely screened; count it."""
    family, chosen = sets.family, selected(sets, i)
    if family.layout == CELLS:
        return sweep(sets.screen, i, chosen, len(family.members), pool)
    slots = size = 0
    for j in chosen:
        members = family.members[family.offsets[j] : family.offsets[j + 1]]
        slots += len(members)
        for position in range(len(members)):
            element = np.uint32(members[position])  # unsigned: no check for wrapping
            tally[element] += tally[element] < _MANY
    if 2 * slots > len(tally):  # then it is quicker to go through all the rows in order
        for row in range(len(tally)):
            size = _sift(sets, i, np.uint32(row), pool, tally, size)
        return size
    for j in chosen:
        for member in family.members[family.offsets[j] : family.offsets[j + 1]]:
            size = _sift(sets, i, np.uint32(member), pool, tally, size)
    return size
