"""The steps that every reading of X shares: its columns, its shape and its features.

`rows` goes on from here to a numeric matrix, and `missing` to the imputer's raw columns.
As in scikit-learn, ``reset`` is True in ``fit``, which records what X looks like, and
False in later calls, which compare X with that record.
"""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils.validation import validate_data

from .._tables.reading import Table, read_table
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Matrix


def is_sparse_or_np_matrix(X: Any) -> bool:
    """Return whether X is sparse or a `numpy.matrix`, which are not read by column."""
    return sparse.issparse(X) or isinstance(X, np.matrix)


def read_2d_table(X: Any) -> Table:
    """Read X into columns, if it is a dense 2-D table with some rows and columns.

    Any other input gives a table with no columns. The caller then passes X itself to
    `rows.check_matrix`, so that scikit-learn accepts it or explains what is wrong.
    """
    if is_sparse_or_np_matrix(X):
        return Table(columns=[], shape=X.shape, names=[])
    table = read_table(X)
    if len(table.shape) != 2 or 0 in table.shape:
        return Table(columns=[], shape=table.shape, names=[])
    return table


def check_feature_names(estimator: Any, X: Any, dataframe: Any, reset: bool) -> None:
    """Record the names and the number of a data frame's columns, or compare them.

    ``X`` is the data frame as the user passed it, and ``dataframe`` is its narwhals
    wrapper. With ``reset``, this sets ``feature_names_in_`` and ``n_features_in_``.
    """
    is_pandas = hasattr(X, "iloc")
    if not is_pandas:
        # scikit-learn does not see the names in the data frames of every library.
        names = np.array(dataframe.columns, object)
        if reset:
            estimator.feature_names_in_ = names
            estimator.n_features_in_ = len(names)
            return
        fitted_names = list(getattr(estimator, "feature_names_in_", ()))
        if list(names) == fitted_names:
            return
        if fitted_names:
            raise InvalidArgumentError(
                "The feature names should match those that were passed during fit, in "
                f"the same order. X has {list(names)}, but fit had {fitted_names}."
            )
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def check_n_features(estimator: Any, matrix: Matrix, reset: bool) -> None:
    """Record the number of columns of an input that has no names, or compare it.

    Only the shape of ``matrix`` is read. Without ``reset``, scikit-learn also warns if
    the estimator was fitted with feature names.
    """
    validate_data(estimator, matrix, reset=reset, skip_check_array=True)
