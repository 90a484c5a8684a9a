"""Where an estimator's randomness comes from."""

import threading
from dataclasses import dataclass, field, replace
from typing import Any, Protocol, Self

import numpy as np
from scipy import sparse

from .._compiled.random import as_seed, derive_keys, derive_seed, hash_rows
from .._metrics.base import Space
from .._metrics.rows import as_csr
from .._search.rules import CURRENT_RULES, KEY_FROM_BITS, KEY_FROM_PROJECTIONS, Rules
from .._utils.typing import Array, RandomState
from ..strategies._swaps import Swaps
from .key_scale import KeyScale
from .keys import grid_cell_keys
from .projected_keys import projected_keys
from .queries import Queries

_INDEX, _CALLS, _VALUES, _NUMBERS = range(4)


class Rows(Protocol):
    """What keys need to know of an index."""

    @property
    def space(self) -> Space: ...

    @property
    def radius(self) -> float: ...

    @property
    def key_scale(self) -> KeyScale: ...


@dataclass
class Seeds:
    """The count of calls and the swaps are the only fitted state that a query changes."""

    root: int
    #: Whether the user gave a seed.
    repeatable: bool
    #: How the model votes.
    rules: Rules = CURRENT_RULES
    calls: int = 0
    lasting_swaps: Swaps = field(default_factory=Swaps)
    _lock: Any = field(default_factory=threading.Lock)

    @classmethod
    def from_random_state(cls, random_state: RandomState) -> Self:
        return cls(as_seed(random_state), random_state is not None)

    def without_swaps(self) -> Self:
        return replace(self, lasting_swaps=Swaps())

    def swaps(self, random_state: RandomState) -> Swaps:
        """Those of the sequence of calls; a call with its own seed stands apart."""
        return self.lasting_swaps if random_state is None else Swaps()

    @property
    def index_seed(self) -> int:
        return derive_seed(self.root, _INDEX)

    def fresh_keys(self, n_queries: int, random_state: RandomState) -> Array:
        """Keys that no other call or query has had."""
        if random_state is not None or not self.repeatable:
            # Without a seed, entropy is taken anew, so copies cannot repeat each other.
            seed = as_seed(random_state)
        else:
            with self._lock:
                self.calls = call = self.calls + 1
            seed = derive_seed(derive_seed(self.root, _CALLS), call)
        return derive_keys(seed, np.arange(n_queries) if n_queries > 1 else 0)

    def keys_from_values(
        self, queries: Queries, rows: Rows, nearest: bool = False
    ) -> Array:
        """Keys that depend on nothing in the batch but each query's values and radius.

        They are for the ``nearest`` rows if the queries have no radius.
        """
        seed = derive_seed(self.root, _VALUES)
        if self.rules.key_method == KEY_FROM_BITS:
            X = as_csr(queries.X) if sparse.issparse(queries.X) else queries.X
            return derive_keys(seed, hash_rows(X))
        if self.rules.key_method == KEY_FROM_PROJECTIONS:
            return projected_keys(queries, rows.space, seed)
        queries = queries.with_radius(rows.radius) if nearest else queries
        return grid_cell_keys(
            queries, rows.key_scale, seed, nearest, self.rules.tuning.grid
        )

    def keys_from_row_numbers(self, n_rows: int) -> Array:
        return derive_keys(derive_seed(self.root, _NUMBERS), np.arange(n_rows))
