"""Put imputed values into a table's columns, and give them the dtypes of ``fit``.

pandas and polars are optional. Each has a module that completes one series.
"""

import importlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils.typing import Array
from .dtypes import FittedDtypes
from .imputed import ImputedColumn, to_objects
from .pandas_writing import complete_pandas_series, join_pandas_series
from .polars_writing import complete_polars_series, join_polars_series

DATAFRAME_LIBRARIES = ("pandas", "polars")


def to_object_array(imputed_columns: Sequence[ImputedColumn]) -> Array:
    """Return the completed table as a 2-D array of objects."""
    arrays = [to_objects(imputed.merged().exact_values) for imputed in imputed_columns]
    return np.column_stack(arrays)


def to_dataframe(
    imputed_columns: Sequence[ImputedColumn],
    is_kept: Array,
    extra_columns: Array,
    library: str,
    X: Any,
    fitted_dtypes: FittedDtypes,
) -> Any:
    """Return the completed table as a data frame, with columns named by position.

    It has the columns that ``is_kept`` marks, and then ``extra_columns``, of shape
    (n_extra_columns, n_rows). A column gets its dtype of ``fit`` if that changes none of
    its values. If the user's ``X`` is a data frame of ``library``, the result takes its
    index, and its dtypes where those of ``fit`` do not serve.
    """
    module = importlib.import_module(library)
    is_polars = library == "polars"
    complete = complete_polars_series if is_polars else complete_pandas_series

    original = X if isinstance(X, module.DataFrame) else None
    if original is None:
        original_series = [None] * len(imputed_columns)
    elif is_polars:
        original_series = original.get_columns()
    else:
        original_series = [series for _, series in original.items()]

    all_series = []
    for j in np.flatnonzero(is_kept).tolist():
        imputed = imputed_columns[j]
        # The user's series does not hold the values of a column that was converted.
        series = None if imputed.column.is_converted else original_series[j]
        dtype = fitted_dtypes.dtype(j, library)
        all_series.append(complete(module, series, imputed, dtype))
    all_series.extend(module.Series(values) for values in extra_columns)

    if is_polars:
        return join_polars_series(module, all_series)
    n_rows = len(imputed_columns[0].column)
    return join_pandas_series(module, all_series, n_rows, original)
