"""Where an estimator's randomness comes from."""

import copy
import threading
from typing import Any

import numpy as np

from .._core.random import as_seed, derive, hash_rows, subseed
from .._core.typing import Array, Matrix, RandomState
from ..strategies._swaps import Swaps

_INDEX, _CALLS, _VALUES, _NUMBERS = range(4)


class Seeds:
    """The count of calls and the swaps are the only fitted state that a query changes."""

    def __init__(self, random_state: RandomState) -> None:
        self._root, self._repeatable = as_seed(random_state), random_state is not None
        self._calls, self._lock = 0, threading.Lock()
        self._swaps, self.format_1 = Swaps(), False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"_swaps": Swaps(), "format_1": True, **state})
        self._lock = threading.Lock()

    def without_swaps(self) -> "Seeds":
        seeds = copy.copy(self)
        seeds._swaps = Swaps()
        return seeds

    def swaps(self, random_state: RandomState) -> Swaps:
        """Those of the sequence of calls; a call with its own seed stands apart."""
        return self._swaps if random_state is None else Swaps()

    @property
    def index(self) -> int:
        return subseed(self._root, _INDEX)

    def fresh(self, n_queries: int, random_state: RandomState) -> Array:
        """Keys that no other call or query has had."""
        if random_state is not None or not self._repeatable:
            # Without a seed, entropy is taken anew, so copies cannot repeat each other.
            seed = as_seed(random_state)
        else:
            with self._lock:
                self._calls = call = self._calls + 1
            seed = int(derive(subseed(self._root, _CALLS), call)[0])
        return derive(seed, np.arange(n_queries))

    def by_values(self, X: Matrix) -> Array:
        """Keys that depend on nothing but each row's values."""
        return derive(subseed(self._root, _VALUES), hash_rows(X))

    def by_numbers(self, n_rows: int) -> Array:
        return derive(subseed(self._root, _NUMBERS), np.arange(n_rows))
