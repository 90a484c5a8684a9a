"""Checks of tables with gaps."""

from typing import Any

import numpy as np
from sklearn.base import OneToOneFeatureMixin

from .._metrics.rows import as_float
from .._utils.checks import is_number, require
from .._utils.typing import Array
from .inputs import validate_rows


def means_nan(marker: Any) -> bool:
    """Whether a table's gaps are NaN once it holds floats."""
    if marker is None or type(marker).__name__ == "NAType":
        return True
    return isinstance(marker, float | np.floating) and bool(np.isnan(marker))


def check_missing_values(marker: Any) -> None:
    valid = means_nan(marker) or is_number(marker)
    require(valid, "missing_values", marker, "a number, NaN, None or pandas.NA")


def rows_with_gaps(imputer: Any, X: Any, reset: bool, copy: bool) -> tuple[Array, Array]:
    """Checked rows, writable unless ``reset``; and where their gaps are."""
    rows, marker = as_float(validate_rows(imputer, X, reset)), imputer.missing_values
    if not reset and (copy or not rows.flags.writeable):
        rows = rows.copy()
    return rows, np.isnan(rows) if means_nan(marker) else rows == rows.dtype.type(marker)


def names_in(estimator: Any, input_features: Any) -> Array:
    """The names of the input columns, checked as scikit-learn checks them."""
    return OneToOneFeatureMixin.get_feature_names_out(estimator, input_features)
