"""Checks of tables with gaps."""

from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin

from .._metrics.rows import as_float
from .._tables.column import Column
from .._tables.floats import columns_to_matrix, equals_marker, try_column_to_numbers
from .._tables.objects import is_missing
from .._tables.reading import as_dataframe, as_numeric_array, read_table
from .._tables.writing import ImputedColumn
from .._utils.checks import InvalidArgumentError, is_number, require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array
from .rows import check_feature_names, check_values, validate_rows


def is_nan_marker(marker: Any) -> bool:
    """Whether a table's gaps are NaN once it holds floats."""
    return not isinstance(marker, str) and np.ndim(marker) == 0 and is_missing(marker)


def check_missing_values(marker: Any) -> None:
    valid = is_nan_marker(marker) or is_number(marker)
    require(valid, "missing_values", marker, "a number, NaN, None or pandas.NA")


def validate_rows_with_missing(
    imputer: Any, X: Any, reset: bool, copy: bool
) -> tuple[Array, Array]:
    """Checked rows, writable unless ``reset``; and where their gaps are."""
    rows, marker = as_float(validate_rows(imputer, X, reset)), imputer.missing_values
    if is_nan_marker(marker):
        gaps = np.isnan(rows)
    else:
        gaps = np.column_stack(
            [equals_marker(each, marker) for each in read_table(X).columns]
        )
    return rows if reset else _writable(rows, X, copy), gaps


def _writable(rows: Array, X: Any, copy: bool) -> Array:
    """``rows`` are the checked values of X."""
    if not copy and type(X) is np.ndarray and X.dtype.kind == "f" and X.flags.writeable:
        return X
    return rows.copy() if copy or not rows.flags.writeable else rows


def _checked(column: Column, marker: Any) -> Column:
    """With the marker among its gaps."""
    title, gaps = column.describe("X"), column.missing
    if column.values.dtype.kind == "c":
        raise InvalidArgumentError(f"{title}: Complex data not supported.")
    if (numbers := try_column_to_numbers(column)) is None:
        return column
    if numbers.dtype.kind == "f":
        gaps = gaps | np.isnan(numbers)
        if float(np.abs(numbers).max(initial=0, where=~gaps)) > MAX_VALUE:
            raise InvalidArgumentError(
                f"{title} contains infinity, or values beyond {MAX_VALUE:g}."
            )
    if not is_nan_marker(marker):
        if gaps.any():
            raise InvalidArgumentError(
                f"{title} contains NaN, or another gap, but missing_values={marker!r}. "
                "Use one marker for all."
            )
        gaps = equals_marker(Column(numbers, gaps), marker)
    if (gaps == column.missing).all():
        return column
    return replace(column, missing=gaps, factors=None)


def validate_columns_with_missing(
    imputer: Any, X: Any, reset: bool, labels: Container[int] = ()
) -> list[Column]:
    """The checked columns of a raw table, in their own types.

    Text in the columns ``labels`` is never read as numbers, whatever it spells.
    """
    if sparse.issparse(X) or isinstance(X, np.matrix):
        check_values(X, imputer)  # refuses it, in scikit-learn's words
    table, frame = read_table(X), as_dataframe(X)
    if len(table.shape) != 2 or 0 in table.shape:
        check_values(X, imputer)
    check_feature_names(
        imputer, np.empty((0, table.shape[1])) if frame is None else X, frame, reset
    )
    return [
        column
        if (j in labels or column.categorical) and not column.is_numeric
        else _checked(column, imputer.missing_values)
        for j, column in enumerate(table.columns)
    ]


def filled_floats(imputer: Any, X: Any, table: list[ImputedColumn], kept: Array) -> Array:
    """A table of numbers with its fills. A column not ``kept`` can hold anything."""
    if (values := as_numeric_array(X)) is None:
        blank = Column.from_values(np.zeros(len(table[0].column), np.float32))
        pairs = zip(table, kept, strict=True)
        values = columns_to_matrix(
            [own.merged() if keep else blank for own, keep in pairs], {}, "X"
        )
    rows = _writable(as_float(check_values(values, imputer)), X, imputer.copy)
    for j, (column, fills) in enumerate(table):
        rows[column.missing, j] = fills.values
    return rows


def input_feature_names(estimator: Any, input_features: Any) -> Array:
    """The names of the input columns, checked as scikit-learn checks them."""
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)
