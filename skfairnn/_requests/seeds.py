"""The source of all the randomness of a fitted estimator.

For sampling, the keys are fresh in every call. For predictions, a key is a function of
the query, so that the same query always gets the same answer.
"""

import os
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from .._compiled.random import as_seed, derive_keys, derive_seed
from .._utils.locks import ForkSafeLock
from .._utils.typing import Array, RandomState
from .._utils.warning import warn
from ..strategies._swaps import Swaps
from .key_scale import KeyScale
from .keys import grid_cell_keys
from .queries import Queries

# These labels derive an independent seed for each purpose from the root seed.
_INDEX_LABEL = 0
_CALLS_LABEL = 1
_VALUES_LABEL = 2
_ROW_NUMBERS_LABEL = 3
_LANDMARKS_LABEL = 4


class IndexForKeys(Protocol):
    """The attributes of an index that are needed to compute keys from query values."""

    @property
    def radius(self) -> float:
        """The radius that the index was built for."""

    @property
    def key_scale(self) -> KeyScale:
        """The spread of the training rows."""


class CallCounter:
    """The number of calls that have derived fresh keys. Threads may share it."""

    def __init__(self, n_calls: int = 0) -> None:
        self.n_calls = n_calls
        self._lock = ForkSafeLock()
        self._process_id = os.getpid()

    def next_call(self) -> int:
        """Count one more call, and return its number.

        Warn on the first call in a forked process, whose numbers its siblings get too.
        """
        if os.getpid() != self._process_id:
            self._process_id = os.getpid()
            warn(
                "This estimator has a random_state and was copied into a forked process, "
                "such as a data loader's worker. Every such copy makes the same draws. "
                "Pass a different random_state to each call, or create the estimator "
                "with random_state=None."
            )
        with self._lock:
            self.n_calls += 1
            return self.n_calls


@dataclass
class Seeds:
    """The random state of a fitted estimator.

    ``calls`` and ``lasting_swaps`` are the only fitted state that a query changes.
    """

    #: The seed, chosen in ``fit``, from which the other seeds are derived.
    root_seed: int
    #: Whether the user gave the estimator a ``random_state``.
    has_random_state: bool
    #: Counts the calls that have derived fresh keys from ``root_seed``. The states before
    #: and after a ``partial_fit`` share it, so that no two calls get the same number.
    calls: CallCounter = field(default_factory=CallCounter)
    #: The swaps of ranks that some strategies make after each draw, which last from one
    #: call to the next.
    lasting_swaps: Swaps = field(default_factory=Swaps)

    @classmethod
    def from_random_state(cls, random_state: RandomState) -> Self:
        return cls(
            root_seed=as_seed(random_state), has_random_state=random_state is not None
        )

    def without_swaps(self) -> Self:
        """Return a copy that forgets how earlier draws changed the ranks of the rows."""
        return replace(self, lasting_swaps=Swaps())

    def swaps_for_call(self, random_state: RandomState) -> Swaps:
        """Return the record in which a call keeps its changes to the ranks of the rows.

        A call that has a ``random_state`` argument gets a new, empty record, so that it
        is independent of all other calls. The other calls share one record.
        """
        return self.lasting_swaps if random_state is None else Swaps()

    @property
    def index_seed(self) -> int:
        return derive_seed(self.root_seed, _INDEX_LABEL)

    @property
    def landmark_seed(self) -> int:
        """The seed that decides which rows are landmarks."""
        return derive_seed(self.root_seed, _LANDMARKS_LABEL)

    def fresh_keys(self, n_queries: int, random_state: RandomState) -> Array:
        """Return an independent ``uint64`` key for each query of a call.

        ``random_state`` is the argument of the call. If it is not None, it alone decides
        the keys. Otherwise the keys differ from those of every other call.
        """
        if random_state is not None or not self.has_random_state:
            # Without any seed, each call takes new entropy from the operating system.
            # So two copies of one estimator cannot repeat each other's draws.
            seed = as_seed(random_state)
        else:
            call_number = self.calls.next_call()
            seed = derive_seed(derive_seed(self.root_seed, _CALLS_LABEL), call_number)
        # For a single query, the plain index 0 gives the same key faster.
        query_indices = np.arange(n_queries) if n_queries > 1 else 0
        return derive_keys(seed, query_indices)

    def keys_from_values(
        self, queries: Queries, index: IndexForKeys, nearest: bool = False
    ) -> Array:
        """Return a ``uint64`` key for each query, computed from its values and radius.

        A key does not depend on the other queries in the batch. Set ``nearest`` if the
        keys will break ties among the nearest rows, so that the queries have no radius.
        The radius of the index then takes its place.
        """
        if nearest:
            queries = queries.with_radius(index.radius)
        seed = derive_seed(self.root_seed, _VALUES_LABEL)
        return grid_cell_keys(queries, index.key_scale, seed, nearest)

    def keys_from_row_numbers(self, n_rows: int) -> Array:
        """Return a fixed ``uint64`` key for each training row that is used as a query."""
        return derive_keys(
            derive_seed(self.root_seed, _ROW_NUMBERS_LABEL), np.arange(n_rows)
        )
