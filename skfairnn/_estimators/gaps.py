"""Checks of tables with gaps."""

from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from .._metrics.rows import as_float
from .._tables.floats import is_marker
from .._tables.objects import is_gap
from .._tables.reading import read_table
from .._utils.checks import is_number, require
from .._utils.typing import Array
from .inputs import validate_rows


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
    if reset:
        return rows, gaps
    is_own = type(X) is np.ndarray and X.dtype.kind == "f" and X.flags.writeable
    if is_own and not copy:
        return X, gaps
    return rows.copy() if copy or not rows.flags.writeable else rows, gaps


def names_in(estimator: Any, input_features: Any) -> Array:
    """The names of the input columns, checked as scikit-learn checks them."""
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)
