"""Which rows a query may get: the one test of masks, strata, exclusions and rings."""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.sorting import sorted_contains
from .._metrics.base import NO_STRATA, NONE_REMOVED
from .._utils.arrays import bitset_to_mask
from .._utils.typing import Array

NO_MASK = np.empty(0, bool)
#: The fields that have an entry for each query.
_BY_QUERY = "strata", "min_radius", "excluded_spans"


class Constraints(NamedTuple):
    """An empty array constrains nothing."""

    #: For each row, whether no query may get it.
    masked: Array = NO_MASK
    #: The same as bits, for the rows that the index itself has dropped.
    removed: Array = NONE_REMOVED
    #: The code of each row's stratum, and of each query's.
    row_strata: Array = NO_STRATA
    strata: Array = NO_STRATA
    #: For each query, the least distance, and the span of ``excluded`` that is its own.
    min_radius: Array = np.empty(0)
    excluded_spans: Array = np.empty((0, 2), np.int64)
    #: Sorted within a span. Like ``first_row``, they count from the start of the index.
    excluded: Array = np.empty(0, np.int64)
    first_row: int = 0

    def distance(self, i: int, row: int) -> float:
        """The least at which query ``i`` may get a row; NaN if it may not at all."""
        query, at = np.uint64(i), np.uint64(row)
        if len(self.masked) and self.masked[at]:
            return math.nan
        if len(self.removed) and self.removed[np.uint64(row >> 3)] >> (row & 7) & 1:
            return math.nan
        if len(self.strata) and self.strata[query] != self.row_strata[at]:
            return math.nan
        if len(self.excluded_spans):
            own = self.excluded[
                self.excluded_spans[query, 0] : self.excluded_spans[query, 1]
            ]
            if sorted_contains(own, self.first_row + row):
                return math.nan
        return self.min_radius[query] if len(self.min_radius) else -math.inf

    def forbidden_mask(self, n_queries: int, n_rows: int) -> Array:
        """A table of where `distance` is NaN, made without the compiler."""
        table = np.zeros((n_queries, n_rows), bool)
        if len(self.masked):
            table |= self.masked
        if len(self.removed):
            table |= bitset_to_mask(self.removed, n_rows)
        if len(self.strata):
            table |= self.strata[:, None] != self.row_strata
        for line, (start, stop) in zip(table, self.excluded_spans, strict=False):
            rows = self.excluded[start:stop] - self.first_row
            line[rows[(rows >= 0) & (rows < n_rows)]] = True
        return table

    def for_queries(self, which: Array | slice) -> "Constraints":
        names = [name for name in _BY_QUERY if len(getattr(self, name))]
        return self._replace(**{name: getattr(self, name)[which] for name in names})

    def for_part(self, offset: int, n_rows: int) -> "Constraints":
        masked = self.masked[offset : offset + n_rows]
        return self._replace(masked=masked, first_row=self.first_row + offset)
