"""Estimated costs, in rough nanoseconds on one core.

A cost decides when probing gives way to a scan, and so how a query uses its random
stream. Changing one changes seeded results, but not their distribution.
"""

from typing import NamedTuple


class LinearCost(NamedTuple):
    """A cost with a fixed part and a part for each item, such as each column."""

    fixed: float
    per_item: float

    def __call__(self, n_items: float) -> float:
        return self.fixed + self.per_item * n_items
