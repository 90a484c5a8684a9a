"""Limits, other than the radius, on the rows that a query may get.

Rows are counted from the start of the part that is searched, except in ``excluded``.
"""

import math
from typing import NamedTuple

import numpy as np

from .._compiled.sorting import sorted_contains
from .._metrics.base import NONE_REMOVED
from .._metrics.row_codes import NO_CODES
from .._utils.arrays import bitset_to_mask
from .._utils.typing import Array

NO_MASK = np.empty(0, bool)
_PER_QUERY_FIELDS = ("strata", "excluded_labels", "min_radius", "excluded_spans")


class Constraints(NamedTuple):
    """The constraints on a block of queries. An empty array constrains nothing."""

    #: For each row, whether the caller hides it from all the queries. It covers the
    #: whole index until `for_part` cuts it.
    masked: Array = NO_MASK
    #: One bit for each row of the part, which is set if the row was removed.
    removed: Array = NONE_REMOVED
    #: The stratum code of each row of the part.
    row_strata: Array = NO_CODES
    #: The code of each query's stratum. A query only gets rows with the same code.
    strata: Array = NO_CODES
    #: The label code of each row. If the caller sets it, it covers the whole index until
    #: `for_part` cuts it.
    row_labels: Array = NO_CODES
    #: For each query, the code of the one label whose rows it must not get.
    excluded_labels: Array = NO_CODES
    #: For each query, the smallest distance at which it accepts a row.
    min_radius: Array = np.empty(0)
    #: For each query, the start and the stop of its span in ``excluded``.
    excluded_spans: Array = np.empty((0, 2), np.int64)
    #: The rows that single queries must not get, sorted within each span. They are
    #: numbered from the start of the whole index.
    excluded: Array = np.empty(0, np.int64)
    #: The number, in the whole index, of the first row of the part that is searched.
    first_row: int = 0

    def distance(self, i: int, row: int) -> float:
        """Return the smallest distance at which query ``i`` may get ``row``.

        The result is NaN if the row is forbidden at any distance, and -inf if there is no
        lower limit. Kernels call this through a `Pairs` handle, which dictates the name.
        """
        query_index = np.uint64(i)
        row_index = np.uint64(row)
        if len(self.masked) and self.masked[row_index]:
            return math.nan
        if len(self.removed):
            removed_byte = self.removed[np.uint64(row >> 3)]
            if (removed_byte >> (row & 7)) & 1:
                return math.nan
        if len(self.strata) and self.strata[query_index] != self.row_strata[row_index]:
            return math.nan
        if len(self.excluded_labels):
            row_label = self.row_labels[row_index]
            if row_label == self.excluded_labels[query_index]:
                return math.nan
        if len(self.excluded_spans):
            start = self.excluded_spans[query_index, 0]
            stop = self.excluded_spans[query_index, 1]
            row_in_index = self.first_row + row
            if sorted_contains(self.excluded[start:stop], row_in_index):
                return math.nan
        if len(self.min_radius):
            return self.min_radius[query_index]
        return -math.inf

    def forbidden_mask(self, n_queries: int, n_rows: int) -> Array:
        """Return a mask of shape (n_queries, n_rows), True where `distance` gives NaN.

        This uses only NumPy, so nothing is compiled.
        """
        forbidden = np.zeros((n_queries, n_rows), bool)
        if len(self.masked):
            forbidden |= self.masked
        if len(self.removed):
            forbidden |= bitset_to_mask(self.removed, n_rows)
        if len(self.strata):
            forbidden |= self.strata[:, None] != self.row_strata
        if len(self.excluded_labels):
            forbidden |= self.excluded_labels[:, None] == self.row_labels
        # The zip is not strict, because there are no spans if nothing is excluded.
        for query_mask, (start, stop) in zip(
            forbidden, self.excluded_spans, strict=False
        ):
            rows = self.excluded[start:stop] - self.first_row
            is_in_part = (rows >= 0) & (rows < n_rows)
            query_mask[rows[is_in_part]] = True
        return forbidden

    def for_queries(self, queries: Array | slice) -> "Constraints":
        """Return the constraints of the queries that the index ``queries`` selects."""
        selected = {}
        for name in _PER_QUERY_FIELDS:
            values = getattr(self, name)
            if len(values):
                selected[name] = values[queries]
        return self._replace(**selected)

    def for_part(self, offset: int, n_rows: int) -> "Constraints":
        """Return the constraints for a part that has ``n_rows`` rows from ``offset`` on.

        The part adds its own ``removed``, ``row_strata`` and ``row_labels`` later.
        """
        rows = slice(offset, offset + n_rows)
        return self._replace(
            masked=self.masked[rows],
            row_labels=self.row_labels[rows],
            first_row=self.first_row + offset,
        )
