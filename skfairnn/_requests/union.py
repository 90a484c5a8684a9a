"""The sets of a `UnionSampler`, in the form that a strategy draws from."""

from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._search.sets import SetFamily, family_of_columns
from .._utils.typing import Array
from ..strategies._base import BaseStrategy
from ..strategies._ranks import Ranks

#: If all the sets together have at most this many entries, NumPy can list their union and
#: nothing needs to be compiled.
_MAX_ENTRIES_TO_LIST = 2**14


class IndexedSets(NamedTuple):
    """Sets of the numbers from 0 up, and what a strategy has prepared for them."""

    family: SetFamily
    strategy: BaseStrategy
    strategy_state: Ranks | None
    #: The seed of ``strategy_state``.
    seed: int
    #: Whether small sets may be listed, because the user named no strategy.
    prefers_listing: bool

    @classmethod
    def build(
        cls,
        members: Array,
        offsets: Array,
        strategy: BaseStrategy,
        seed: int,
        prefers_listing: bool,
    ) -> Self:
        """Index the sets ``members[offsets[j]:offsets[j + 1]]``."""
        shape = (len(offsets) - 1, members.max(initial=-1) + 1)
        incidence = sparse.csr_array(
            (np.ones(len(members), bool), members, offsets), shape
        )
        family = family_of_columns(incidence.T.tocsr())
        state = strategy._build_state(family, seed)
        return cls(family, strategy, state, seed, prefers_listing)

    @property
    def draws_by_listing(self) -> bool:
        """Whether to list the union with NumPy instead of running the strategy."""
        return self.prefers_listing and len(self.family.members) <= _MAX_ENTRIES_TO_LIST
