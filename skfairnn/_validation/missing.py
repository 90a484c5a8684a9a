"""Checks of tables with gaps."""

from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import OneToOneFeatureMixin

from .._metrics.rows import as_float
from .._tables.column import Column
from .._tables.floats import as_matrix, as_numbers, is_marker
from .._tables.objects import is_gap
from .._tables.reading import as_frame, plain_numbers, read_table
from .._tables.writing import Patched
from .._utils.checks import InvalidArgumentError, is_number, require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array
from .rows import check_names, check_values, validate_rows


def means_nan(marker: Any) -> bool:
    """Whether a table's gaps are NaN once it holds floats."""
    return not isinstance(marker, str) and np.ndim(marker) == 0 and is_gap(marker)


def check_missing_values(marker: Any) -> None:
    valid = means_nan(marker) or is_number(marker)
    require(valid, "missing_values", marker, "a number, NaN, None or pandas.NA")


def rows_with_gaps(imputer: Any, X: Any, reset: bool, copy: bool) -> tuple[Array, Array]:
    """Checked rows, writable unless ``reset``; and where their gaps are."""
    rows, marker = as_float(validate_rows(imputer, X, reset)), imputer.missing_values
    if means_nan(marker):
        gaps = np.isnan(rows)
    else:
        gaps = np.column_stack(
            [is_marker(each, marker) for each in read_table(X).columns]
        )
    return rows if reset else _writable(rows, X, copy), gaps


def _writable(rows: Array, X: Any, copy: bool) -> Array:
    """``rows`` are the checked values of X."""
    if not copy and type(X) is np.ndarray and X.dtype.kind == "f" and X.flags.writeable:
        return X
    return rows.copy() if copy or not rows.flags.writeable else rows


def _checked(column: Column, marker: Any) -> Column:
    """With the marker among its gaps."""
    title, gaps = column.title("X"), column.gaps
    if column.values.dtype.kind == "c":
        raise InvalidArgumentError(f"{title}: Complex data not supported.")
    if (numbers := as_numbers(column)) is None:
        return column
    if numbers.dtype.kind == "f":
        gaps = gaps | np.isnan(numbers)
        if float(np.abs(numbers).max(initial=0, where=~gaps)) > MAX_VALUE:
            raise InvalidArgumentError(
                f"{title} contains infinity, or values beyond {MAX_VALUE:g}."
            )
    if not means_nan(marker):
        if gaps.any():
            raise InvalidArgumentError(
                f"{title} contains NaN, or another gap, but missing_values={marker!r}. "
                "Use one marker for all."
            )
        gaps = is_marker(Column(numbers, gaps), marker)
    if (gaps == column.gaps).all():
        return column
    return replace(column, gaps=gaps, factors=None)


def columns_with_gaps(
    imputer: Any, X: Any, reset: bool, labels: Container[int] = ()
) -> list[Column]:
    """The checked columns of a raw table, in their own types.

    Text in the columns ``labels`` is never read as numbers, whatever it spells.
    """
    if sparse.issparse(X) or isinstance(X, np.matrix):
        check_values(X, imputer)  # refuses it, in scikit-learn's words
    table, frame = read_table(X), as_frame(X)
    if len(table.shape) != 2 or 0 in table.shape:
        check_values(X, imputer)
    check_names(
        imputer, np.empty((0, table.shape[1])) if frame is None else X, frame, reset
    )
    return [
        column
        if (j in labels or column.categorical) and not column.is_numeric
        else _checked(column, imputer.missing_values)
        for j, column in enumerate(table.columns)
    ]


def filled_floats(imputer: Any, X: Any, table: list[Patched], kept: Array) -> Array:
    """A table of numbers with its fills. A column not ``kept`` can hold anything."""
    if (values := plain_numbers(X)) is None:
        blank = Column.of(np.zeros(len(table[0].column), np.float32))
        pairs = zip(table, kept, strict=True)
        values = as_matrix(
            [own.whole() if keep else blank for own, keep in pairs], {}, "X"
        )
    rows = _writable(as_float(check_values(values, imputer)), X, imputer.copy)
    for j, (column, fills) in enumerate(table):
        rows[column.gaps, j] = fills.values
    return rows


def names_in(estimator: Any, input_features: Any) -> Array:
    """The names of the input columns, checked as scikit-learn checks them."""
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)
