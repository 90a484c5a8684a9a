"""One bit for each query and row."""

from typing import NamedTuple

import numpy as np

from ..._search.balls import Balls
from ..._search.sets import SetFamily
from ..._search.shared_scan import list_marked
from ..._utils.typing import Array


class Marker(NamedTuple):
    """A collector that sets the bit of each row it is offered."""

    balls: Balls
    bits: Array

    def offer(self, i: int, row: int) -> bool:
        self.bits[i, row >> 6] |= np.uint64(1) << np.uint64(row & 63)
        return False


class Marks(NamedTuple):
    """A screen that admits the marked rows, or all for a query that was not scanned."""

    bits: Array
    unscanned: Array

    def admits(self, i: int, element: int, degree: int) -> bool:
        if self.unscanned[i]:
            return True
        return (self.bits[i, element >> 6] >> np.uint64(element & 63)) & np.uint64(1) != 0

    def preload(self, element: int) -> None:
        pass

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        if self.unscanned[i]:
            for row in range(len(family.members)):
                candidates[row] = row
            return len(family.members)
        return list_marked(self.bits[i], len(family.members), candidates)
