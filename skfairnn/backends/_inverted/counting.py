"""A screen that only counts lists, for the votes of saved models with no scores."""

from typing import NamedTuple

from ..._search.screens import list_overlapping
from ..._search.sets import SetFamily
from ..._utils.typing import Array


class OverlapScreen(NamedTuple):
    """A neighbor has at least ``least_size`` items, and ``base + slope * size`` lists."""

    sizes: Array
    least_size: Array
    base: Array
    slope: Array

    def admits(self, i: int, element: int, degree: int) -> bool:
        size = self.sizes[element]
        return (size >= self.least_size[i]) & (
            degree >= self.base[i] + self.slope[i] * size
        )

    def preload(self, element: int) -> None:
        pass

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        return list_overlapping(self, i, family, set_ids, candidates, degrees)
