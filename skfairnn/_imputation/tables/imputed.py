"""A column together with its *fills*: the values that replace its missing values."""

from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from ..._tables.column import Column
from ..._utils.typing import Array


class ImputedColumn(NamedTuple):
    """A column as the user passed it, and the values that replace its missing ones."""

    column: Column
    #: One value for each missing value of ``column``, in the order of the rows.
    fills: Column

    def merged(self, round_fills: bool = True) -> Column:
        """Return the column with the fills in place of its missing values.

        With ``round_fills``, the fills may be rounded to the column's dtype: a float32
        column stays float32. Large integers may then be rounded to floats too.
        """
        column, fills = self
        if len(fills) == len(column):
            return replace(fills, is_categorical=column.is_categorical)
        if not len(fills):
            return replace(column, decimals=self._merged_decimals())

        values = _copy_in_common_dtype(column, fills, round_fills)
        if values.dtype == object:
            values[column.missing] = to_objects(fills.values)
        else:
            values[column.missing] = fills.values
        return replace(
            Column.from_values(values, column.has_time_zone),
            is_categorical=column.is_categorical,
            decimals=self._merged_decimals(),
        )

    def _merged_decimals(self) -> Array | None:
        """Return the completed column as decimals, or None if the fills are not such."""
        column, fills = self
        if fills.decimals is None or column.values.dtype.kind not in "iuf":
            return None
        if column.decimals is None:
            decimals = to_decimals(column.values)
        else:
            decimals = column.decimals.copy()
        decimals[column.missing] = fills.decimals
        return decimals

    def restoring_order(self) -> Array:
        """Return the indices that put "observed values, then fills" back in row order."""
        missing = self.column.missing
        n_observed = np.count_nonzero(~missing)
        # The running counts start from 1, and positions from 0.
        return np.where(missing, n_observed + missing.cumsum(), (~missing).cumsum()) - 1


def _copy_in_common_dtype(column: Column, fills: Column, round_fills: bool) -> Array:
    """Return a copy of a column's values, in a dtype that can hold the fills too."""
    if round_fills and column.values.dtype.kind == "f" and fills.is_numeric:
        return column.values.copy()
    is_same_kind = column.values.dtype.kind == fills.values.dtype.kind
    if is_same_kind or (column.is_numeric and fills.is_numeric):
        dtype = np.result_type(column.values, fills.values)
        if round_fills or not _rounds_integers(column, fills, dtype):
            return column.values.astype(dtype)
    return to_objects(column.values)


def _rounds_integers(column: Column, fills: Column, dtype: np.dtype) -> bool:
    """Return whether ``dtype`` is a float that would change integers of either column."""
    if dtype.kind != "f":
        return False
    for values in column.values[~column.missing], fills.values:
        if values.dtype.kind in "iu" and values.astype(dtype).tolist() != values.tolist():
            return True
    return False


def to_decimals(values: Array) -> Array:
    """Return numbers or their texts as an array of `~decimal.Decimal` objects."""
    return np.array([Decimal(str(value)) for value in values], object)


def to_objects(values: Array) -> Array:
    """Return a copy of a 1-D array with dtype object, in which times stay times."""
    if values.dtype.kind in "mM":
        # `astype` would turn times in nanoseconds into integers.
        return np.fromiter(values, object, len(values))
    return values.astype(object)
