"""Ranks that change from one draw to the next, while the index stays as it was fitted."""

import os
import threading
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import frozen, helper
from .._compiled.sorting import bisect
from .._search.sets import CELLS, Family, owners_of
from .._utils.typing import Array
from ._ranks import Ranks, ranks_of


class SwappedRanks(NamedTuple):
    """As `Ranks`. A set's part of ``in_sets`` is copied from ``start`` on first use."""

    elements: Array
    in_sets: Array
    start: Array
    copied: Array


@helper
def copy_set(ranks: SwappedRanks, family: Family, number: int) -> None:
    if not ranks.copied[number]:
        ranks.copied[number] = True
        for position in range(family.offsets[number], family.offsets[number + 1]):
            ranks.in_sets[position] = ranks.start[position]


@helper
def _replace(
    ranks: SwappedRanks, family: Family, number: int, old: int, new: int
) -> None:
    """Replace a rank in one set, and keep the set in order."""
    copy_set(ranks, family, number)
    held = ranks.in_sets[family.offsets[number] : family.offsets[number + 1]]
    source, target = bisect(held, old), bisect(held, new)
    if target < len(held) and held[target] == new:
        return  # the set has both elements of the swap
    step = 1 if new > old else -1
    target -= new > old
    for position in range(source, target, step):
        held[position] = held[position + step]
    held[target] = new


@helper
def swap(ranks: SwappedRanks, family: Family, first: int, second: int) -> None:
    """Exchange the elements at two ranks."""
    for old, new in (first, second), (second, first):
        element = ranks.elements[old]
        if family.layout == CELLS:
            _replace(ranks, family, element // family.offsets[1], old, new)
        else:
            for number in owners_of(family, element):
                _replace(ranks, family, number, old, new)
    elements = ranks.elements
    elements[first], elements[second] = elements[second], elements[first]


class Swaps:
    """What draws have done to the ranks of each backend. Hold ``lock`` while drawing."""

    def __init__(self, orders: dict[str, Array] | None = None) -> None:
        self._saved = orders or {}
        self._ranks: dict[str, SwappedRanks] = {}
        self._lock, self._process = threading.Lock(), os.getpid()

    @property
    def lock(self) -> Any:
        if self._process != os.getpid():
            if self._lock.locked():  # forked during a draw, whose swap may be half done
                self._ranks, self._lock = {}, threading.Lock()
            self._process = os.getpid()
        return self._lock

    def orders(self) -> dict[str, Array]:
        """Each backend's elements by rank, which is all that needs saving."""
        with self.lock:
            live = {name: ranks.elements.copy() for name, ranks in self._ranks.items()}
        return self._saved | live

    def over(self, name: str, family: Family, fitted: Ranks) -> SwappedRanks:
        """The present ranks of the backend ``name``."""
        if name not in self._ranks:
            start = ranks_of(family, self._saved[name]) if name in self._saved else fitted
            self._ranks[name] = SwappedRanks(
                np.array(start.elements),
                np.empty(len(start.in_sets), np.int32),
                frozen(start.in_sets),
                np.zeros(len(family.offsets), bool),
            )
        return self._ranks[name]
