"""Ranks that change from one draw to the next, while the index stays as it was fitted."""

import os
import threading
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline
from .._utils.typing import Array
from ._ranks import Ranks


class SwappedRanks(NamedTuple):
    """As `Ranks`, but no set is kept in order: that would cost more than listing it."""

    of_element: Array
    elements: Array


@inline
def swap(ranks: SwappedRanks, first: int, second: int) -> None:
    """Exchange the elements at two ranks."""
    a, b = ranks.elements[first], ranks.elements[second]
    ranks.elements[first], ranks.elements[second] = b, a
    ranks.of_element[a], ranks.of_element[b] = second, first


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

    def ranks_for(self, name: str, fitted: Ranks) -> SwappedRanks:
        """The present ranks of the backend ``name``."""
        if name not in self._ranks:
            elements = np.array(self._saved.get(name, fitted.elements))
            of_element = np.empty_like(elements)
            of_element[elements] = np.arange(len(elements))
            self._ranks[name] = SwappedRanks(of_element, elements)
        return self._ranks[name]
