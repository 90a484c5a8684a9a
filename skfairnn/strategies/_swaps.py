"""Ranks that `RankPerturbation` swaps, kept outside the read-only index."""

import os
import threading
from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline
from .._utils.typing import Array
from ._ranks import Ranks


class SwappedRanks(NamedTuple):
    """A writable order of the elements of one backend.

    Unlike `Ranks`, it does not keep each set sorted by rank. Updating the sets after each
    swap would cost more than listing them.
    """

    rank_of_element: Array
    element_at_rank: Array


@inline
def swap_ranks(ranks: SwappedRanks, first_rank: int, second_rank: int) -> None:
    """Exchange the elements that have two ranks, in place."""
    first_element = ranks.element_at_rank[first_rank]
    second_element = ranks.element_at_rank[second_rank]
    ranks.element_at_rank[first_rank] = second_element
    ranks.element_at_rank[second_rank] = first_element
    ranks.rank_of_element[first_element] = second_rank
    ranks.rank_of_element[second_element] = first_rank


class Swaps:
    """The ranks of each backend, as earlier draws have left them.

    Hold `lock` while drawing, because a draw modifies the ranks. To continue from saved
    ranks, pass the result of the method `orders`.
    """

    def __init__(self, orders: dict[str, Array] | None = None) -> None:
        self._initial_orders = orders or {}
        # The ranks in use, by backend name. Each is built when it is first needed.
        self._ranks: dict[str, SwappedRanks] = {}
        self._lock = threading.Lock()
        self._process_id = os.getpid()

    @property
    def lock(self) -> Any:
        """The lock that guards the ranks. It can also be used after a fork."""
        if self._process_id != os.getpid():
            if self._lock.locked():
                # The process was forked during a draw. No thread here will release the
                # lock, and a swap may be half done, so replace both lock and ranks.
                self._ranks = {}
                self._lock = threading.Lock()
            self._process_id = os.getpid()
        return self._lock

    def orders(self) -> dict[str, Array]:
        """Return each backend's elements in order of rank, by the backend's name.

        This is all that has to be saved in order to restore the ranks.
        """
        with self.lock:
            current_orders = {
                name: ranks.element_at_rank.copy() for name, ranks in self._ranks.items()
            }
        return self._initial_orders | current_orders

    def ranks_for(self, backend_name: str, fitted_ranks: Ranks) -> SwappedRanks:
        """Return the current ranks of a backend, to modify in place while holding `lock`.

        They start as a copy of the saved order, or else of ``fitted_ranks``.
        """
        if backend_name not in self._ranks:
            initial_order = self._initial_orders.get(
                backend_name, fitted_ranks.element_at_rank
            )
            order = np.array(initial_order)
            rank_of_element = np.empty_like(order)
            rank_of_element[order] = np.arange(len(order))
            self._ranks[backend_name] = SwappedRanks(
                rank_of_element=rank_of_element, element_at_rank=order
            )
        return self._ranks[backend_name]
