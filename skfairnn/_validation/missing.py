"""Check the imputer's X, which has missing values.

The imputer reads X as a numeric matrix for ``method="distance"``, and as raw columns for
``method="predictive"``. The package's docstring shows the steps that the two share.

The *marker* is the imputer's ``missing_values``: what stands for a missing value in X.
"""

from collections.abc import Container
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from .._metrics.rows import widen_narrow_dtype
from .._tables.column import Column
from .._tables.floats import columns_to_matrix, equals_marker, try_column_to_numbers
from .._tables.objects import is_missing
from .._tables.reading import as_dataframe, as_numeric_array, read_table
from .._tables.writing import ImputedColumn
from .._utils.checks import InvalidArgumentError, is_number, require
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array
from .rows import check_matrix, validate_rows
from .table import check_feature_names, check_n_features, read_2d_table


def is_nan_marker(marker: Any) -> bool:
    """Return whether a marker of missing values becomes NaN in a table of floats.

    That is so for NaN, None and ``pandas.NA``, but not for a number such as -1.
    """
    return not isinstance(marker, str) and np.ndim(marker) == 0 and is_missing(marker)


def check_missing_values(marker: Any) -> None:
    """Check the imputer's parameter ``missing_values``."""
    is_valid = is_nan_marker(marker) or is_number(marker)
    require(is_valid, "missing_values", marker, "a number, NaN, None or pandas.NA")


def validate_rows_with_missing(
    imputer: Any, X: Any, reset: bool, copy: bool
) -> tuple[Array, Array]:
    """Read and check X as a matrix of floats, and find its missing values.

    Parameters
    ----------
    imputer : FairKNNImputer
        The imputer that received X.
    X : array-like or data frame
        The table as the user passed it.
    reset : bool
        True to record the features of X in ``fit``, and False to compare them.
    copy : bool
        Whether the caller must be able to write to the result without changing X. It is
        ignored if ``reset`` is True.

    Returns
    -------
    rows : ndarray of shape (n_rows, n_features)
        The values. The array is writable unless ``reset`` is True.
    missing : ndarray of bool, of shape (n_rows, n_features)
        Which values are missing.
    """
    # Booleans, bytes and float16 become float32. Other rows are floats already.
    rows = widen_narrow_dtype(validate_rows(imputer, X, reset))
    marker = imputer.missing_values
    if is_nan_marker(marker):
        missing = np.isnan(rows)
    else:
        # Each column is compared in its own dtype, which may have rounded the marker.
        missing = np.column_stack(
            [equals_marker(column, marker) for column in read_table(X).columns]
        )
    if not reset:
        rows = _writable_rows(rows, X, copy)
    return rows, missing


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
    imputer: Any, X: Any, reset: bool, label_columns: Container[int] = ()
) -> list[Column]:
    """Read and check X as a list of columns, each in its own dtype.

    Parameters
    ----------
    imputer : FairKNNImputer
        The imputer that received X.
    X : array-like or data frame
        The table as the user passed it. It may hold text, categories and times.
    reset : bool
        True to record the features of X in ``fit``, and False to compare them.
    label_columns : container of int, default=()
        The positions of the columns that held labels in ``fit``. Their text is never
        read as numbers, whatever it spells.

    Returns
    -------
    columns : list of Column
        The ``missing`` mask of each includes the rows that hold the imputer's marker.
    """
    table = read_2d_table(X)
    if not table.columns:
        check_matrix(X, imputer)  # This refuses X, in scikit-learn's words.

    dataframe = as_dataframe(X)
    if dataframe is None:
        n_features = table.shape[1]
        # Only the number of columns is read, so an array with no rows will do.
        check_n_features(imputer, np.empty((0, n_features)), reset)
    else:
        check_feature_names(imputer, X, dataframe, reset)

    columns = []
    for j, column in enumerate(table.columns):
        holds_labels = j in label_columns or column.is_categorical
        if column.is_numeric or not holds_labels:
            column = _check_numbers_and_mark_missing(column, imputer.missing_values)
        columns.append(column)
    return columns


def _check_numbers_and_mark_missing(column: Column, marker: Any) -> Column:
    """Check a column's numbers, and return it with the rows of ``marker`` as missing.

    Text that spells numbers counts as numbers. Any other column is returned unchanged.
    """
    description = column.describe("X")
    if column.values.dtype.kind == "c":
        raise InvalidArgumentError(f"{description}: Complex data not supported.")
    numbers = try_column_to_numbers(column)
    if numbers is None:
        return column

    missing = column.missing
    if numbers.dtype.kind == "f":
        missing = missing | np.isnan(numbers)  # Text can spell "nan".
        max_magnitude = float(np.abs(numbers).max(initial=0, where=~missing))
        if max_magnitude > MAX_VALUE:
            raise InvalidArgumentError(
                f"{description} contains infinity, or values beyond {MAX_VALUE:g}."
            )

    if not is_nan_marker(marker):
        if missing.any():
            raise InvalidArgumentError(
                f"{description} contains NaN, or another gap, but "
                f"missing_values={marker!r}. Use one marker for all."
            )
        missing = equals_marker(Column(numbers, missing), marker)

    if (missing == column.missing).all():
        return column
    # A stored factorization would not know the rows that were just marked.
    return replace(column, missing=missing, factorization=None)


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
