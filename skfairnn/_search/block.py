"""One block of queries in progress: what a backend hands to a strategy."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._compiled.bisect import bisect
from .._compiled.jit import frozen, inline
from .._compiled.random import below
from .._utils.typing import Array
from .balls import Balls, measure
from .screens import admits
from .sets import CELLS, Sets, count_elements, row_of, selected


class Scratch(NamedTuple):
    """Working memory for one query at a time.

    ``seen[:n_seen[0]]`` lists the elements measured so far, ``distances`` how far
    they are, and ``place`` each one's index in those. An entry counts only if the two
    directions agree, so nothing needs clearing between queries.
    """

    rng: Array
    ends: Array  # running total of the sizes of the query's sets
    pool: Array
    degrees: Array  # zero between uses
    place: Array
    seen: Array
    distances: Array
    n_seen: Array


class Search(NamedTuple):
    sets: Sets
    balls: Balls
    scratch: Scratch


def new_search(sets: Sets, balls: Balls) -> Search:
    n = count_elements(sets.family)
    scratch = Scratch(
        rng=np.empty(1, np.uint64),
        ends=np.empty(np.diff(sets.indptr).max(), np.int64),
        pool=np.empty(n + 1, np.int32),  # branchless appends write one past the end
        degrees=np.zeros(0 if sets.family.layout == CELLS else n, np.uint8),
        place=np.empty(n, np.uint32),
        seen=np.empty(n, np.int32),
        distances=np.empty(n),
        n_seen=np.empty(1, np.int64),
    )
    return Search(frozen(sets), frozen(balls), scratch)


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
def remember(scratch: Scratch, element: int, distance: float) -> None:
    """Note an element that this query has not seen yet; NaN if it is no neighbor."""
    j = scratch.n_seen[0]
    scratch.place[element], scratch.seen[j], scratch.distances[j] = j, element, distance
    scratch.n_seen[0] += 1


@inline
def verify(search: Search, i: int, element: int) -> float:
    """`measure` an element, once for each query however often it comes up."""
    scratch = search.scratch
    j = np.int64(scratch.place[element])
    if j >= scratch.n_seen[0] or scratch.seen[j] != element:
        row = row_of(search.sets.family, element)
        remember(scratch, element, measure(search.balls, i, row))
    return scratch.distances[scratch.place[element]]


@inline
def is_neighbor(search: Search, i: int, element: int) -> bool:
    """Screen an element of the query's sets, then `verify` it."""
    if not admits(search.sets.screen, i, element, len(selected(search.sets, i))):
        return False
    return not math.isnan(verify(search, i, element))
