"""Read the imputer's X: as a matrix for "distance", and as columns for "predictive"."""

from collections.abc import Container
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from ..._metrics.rows import widen_narrow_dtype
from ..._tables.column import Column
from ..._tables.floats import columns_to_matrix, try_column_to_numbers
from ..._tables.objects import is_missing
from ..._tables.reading import Source, as_numeric_array, read_table
from ..._utils.checks import InvalidArgumentError, is_number, require
from ..._utils.limits import MAX_VALUE
from ..._utils.typing import Array
from ..._validation.rows import (
    check_feature_names,
    check_matrix,
    check_n_features,
    validate_rows,
)
from .imputed import ImputedColumn, to_decimals
from .markers import find_markers, mark_missing
from .text import parse_numbers

#: This marker always applies. It also matches text that has only spaces.
_BLANK = ""


def _is_nan_marker(marker: Any) -> bool:
    """Return whether a marker is NaN, None or ``pandas.NA``."""
    is_scalar = not isinstance(marker, str | list | tuple) and np.ndim(marker) == 0
    return is_scalar and is_missing(marker)


def list_markers(missing_values: Any) -> list[Any]:
    """Return the markers in ``missing_values``, without NaN and the like."""
    is_list = isinstance(missing_values, list | tuple)
    markers = missing_values if is_list else [missing_values]
    return [marker for marker in markers if not _is_nan_marker(marker)]


def allows_nan(missing_values: Any) -> bool:
    """Return whether NaN counts as missing. As in scikit-learn, one number bars it."""
    return not is_number(missing_values)


def check_missing_values(missing_values: Any) -> None:
    """Check the imputer's parameter ``missing_values``."""
    is_valid = all(
        isinstance(marker, str) or is_number(marker)
        for marker in list_markers(missing_values)
    )
    expected = "a number, a text, NaN, None, pandas.NA or a list of those"
    require(is_valid, "missing_values", missing_values, expected)


def validate_rows_with_missing(
    imputer: Any, X: Any, reset: bool, copy: bool
) -> tuple[Array, Array]:
    """Read and check X, and return a matrix of floats and a mask of its missing values.

    Without ``reset`` the matrix is writable, and with ``copy`` writing to it does not
    change X. With ``reset``, ``copy`` is ignored.
    """
    markers = list_markers(imputer.missing_values)
    nan_is_missing = allows_nan(imputer.missing_values)
    mark = partial(mark_missing, markers=[*markers, _BLANK])
    rows = validate_rows(imputer, X, reset, mark if nan_is_missing else None)
    # Booleans, bytes and float16 become float32. Other rows are floats already.
    rows = widen_narrow_dtype(rows)
    missing = np.isnan(rows)
    if markers:
        # Each column is compared in its own dtype, which may have rounded the marker.
        missing |= np.column_stack(
            [find_markers(column, markers) for column in _columns_of(X, rows)]
        )
    if not reset:
        rows = _writable_rows(rows, X, copy)
    return rows, missing


def _columns_of(X: Any, rows: Array) -> list[Column]:
    """Return the columns of X, or of its checked ``rows`` if only NumPy can read X."""
    return Source(X).columns or read_table(rows).columns


def _writable_rows(rows: Array, X: Any, copy: bool) -> Array:
    """Return the array to write imputed values into, given the checked ``rows`` of X.

    Without ``copy``, that is X itself if X is a writable array of floats.
    """
    if copy:
        return rows.copy()
    if type(X) is np.ndarray and X.dtype.kind == "f" and X.flags.writeable:
        return X
    return rows if rows.flags.writeable else rows.copy()


def validate_columns_with_missing(
    imputer: Any,
    X: Any,
    reset: bool,
    label_columns: Container[int] = (),
) -> list[Column]:
    """Read and check X as a list of columns, each in its own dtype.

    The ``missing`` masks include the markers. ``label_columns`` has the positions of the
    columns that held labels in ``fit``. Their text is never read as numbers.
    """
    source = Source(X)
    # scikit-learn refuses X in its own words if it has no columns, or makes it a matrix.
    given_columns = source.columns or read_table(check_matrix(X, imputer)).columns
    if source.dataframe is None:
        check_n_features(imputer, len(given_columns), reset)
    else:
        check_feature_names(imputer, source, reset)

    markers = [*list_markers(imputer.missing_values), _BLANK]
    columns = []
    for j, given in enumerate(given_columns):
        holds_labels = j in label_columns or given.is_categorical
        column = mark_missing(given, markers)
        if column.is_numeric or not holds_labels:
            # Only the fit decides whether text such as "12E3" is a number or an id.
            numbers = parse_numbers(column) if reset else try_column_to_numbers(column)
            column = _check_numbers(column, numbers)
            if numbers is not None and not allows_nan(imputer.missing_values):
                _refuse_other_missing_values(given, numbers, imputer.missing_values)
        columns.append(column)
    return columns


def _check_numbers(column: Column, numbers: Array | None) -> Column:
    """Check a column's numbers, and return it with text such as "nan" as missing.

    ``numbers`` are those that the column holds or spells, or None if it has other values.
    """
    description = column.describe("X")
    if column.values.dtype.kind == "c":
        raise InvalidArgumentError(f"{description}: Complex data not supported.")
    if numbers is None or numbers.dtype.kind != "f":
        return column

    missing = column.missing | np.isnan(numbers)
    max_magnitude = float(np.abs(numbers).max(initial=0, where=~missing))
    if max_magnitude > MAX_VALUE:
        raise InvalidArgumentError(
            f"{description} contains infinity, or values beyond {MAX_VALUE:g}."
        )
    if (missing == column.missing).all():
        return column
    # A stored factorization would not know the rows that were just marked.
    return replace(column, missing=missing, factorization=None)


def _refuse_other_missing_values(column: Column, numbers: Array, marker: Any) -> None:
    """Raise an error if a column of ``numbers`` has NaN or a null, besides ``marker``."""
    if column.missing.any() or np.isnan(numbers).any():
        raise InvalidArgumentError(
            f"{column.describe('X')} contains NaN, or another missing value, but "
            f"missing_values={marker!r}. To fill both, set "
            f"missing_values=[{marker!r}, np.nan]."
        )


def split_filled_rows(X: Any, rows: Array, missing: Array) -> list[ImputedColumn]:
    """Pair each column of X with its fills, which are the ``missing`` cells of ``rows``.

    ``rows`` is X as a filled matrix of floats. A column of X that is not numeric is
    replaced by its floats.
    """
    imputed_columns = []
    for j, column in enumerate(_columns_of(X, rows)):
        is_missing_row = missing[:, j]
        fill_values = rows[is_missing_row, j]
        if not column.is_numeric:
            column = Column(rows[:, j], is_missing_row, is_converted=True)
        column = replace(column, missing=is_missing_row, factorization=None)
        fills = Column.from_values(fill_values)
        if column.decimals is not None:
            fills = replace(fills, decimals=to_decimals(fill_values))
        imputed_columns.append(ImputedColumn(column, fills))
    return imputed_columns


def fill_float_matrix(
    imputer: Any, X: Any, imputed_columns: list[ImputedColumn], is_kept: Array
) -> Array:
    """Return a table of numbers as a float matrix, with its missing values filled.

    ``imputed_columns`` has every column of X, with the values to fill in. A column for
    which ``is_kept`` is False may hold anything, even text. It keeps its place in the
    result, for the caller to drop. X is filled in place if ``imputer.copy`` allows it.
    """
    values = as_numeric_array(X)
    if values is None:
        values = _kept_columns_to_matrix(imputed_columns, is_kept)
    rows = _writable_rows(
        widen_narrow_dtype(check_matrix(values, imputer)), X, imputer.copy
    )
    for j, (column, fills) in enumerate(imputed_columns):
        rows[column.missing, j] = fills.values
    return rows


def _kept_columns_to_matrix(
    imputed_columns: list[ImputedColumn], is_kept: Array
) -> Array:
    """Join the filled columns into a matrix, with zeros for those that are not kept."""
    n_rows = len(imputed_columns[0].column)
    # The zeros are float32, so that they do not widen a table of float32.
    zeros = Column.from_values(np.zeros(n_rows, np.float32))
    columns = [
        imputed.merged() if keep else zeros
        for imputed, keep in zip(imputed_columns, is_kept, strict=True)
    ]
    return columns_to_matrix(columns, fitted_units={}, argument="X")


def input_feature_names(estimator: Any, input_features: Any) -> Array:
    """Return the names of the input columns, checked as scikit-learn checks them."""
    # This mixin's output names are its input names. The estimator need not inherit it.
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)
