"""A screen that rules rows out by counting the posting lists that they appear in.

Some saved models hold an inverted index without the data that `ScoreScreen` needs. They
use this simpler screen, so that the same neighbors vote as when they were saved.

The *items* of a row are its nonzero columns, and a *posting list* has the rows with one
item. Every screen has the methods ``admits``, ``preload`` and ``list_union``, with the
arguments that `_search.screens` sets. There ``i`` is a query, and ``element`` is the
number by which the lists refer to a row. In an inverted index, that is the row's index.
"""

from typing import NamedTuple

from ..._search.screens import list_overlapping
from ..._search.sets import SetFamily
from ..._utils.typing import Array


class OverlapScreen(NamedTuple):
    """Rules out rows that are too small, or that share too few items with the query.

    The *degree* of a row is the number of the query's selected posting lists that contain
    it. A neighbor of query ``i`` has at least ``min_sizes[i]`` items, and a degree of at
    least ``intercepts[i] + slopes[i] * row_size``.
    """

    #: The number of items in each training row.
    row_sizes: Array
    #: These three have one entry for each query.
    min_sizes: Array
    intercepts: Array
    slopes: Array

    def admits(self, i: int, element: int, degree: int) -> bool:
        """Return whether row ``element`` has enough items and a high enough degree."""
        row_size = self.row_sizes[element]
        min_degree = self.intercepts[i] + self.slopes[i] * row_size
        return (row_size >= self.min_sizes[i]) & (degree >= min_degree)

    def preload(self, element: int) -> None:
        """Do nothing: this screen prefetches no data."""

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """Write the admitted rows of the lists to ``candidates``, and count them.

        ``family`` has all the posting lists, and ``set_ids`` names those of query ``i``.
        ``degrees`` is scratch space with an entry for each row, all zeros before and
        after.
        """
        return list_overlapping(self, i, family, set_ids, candidates, degrees)
