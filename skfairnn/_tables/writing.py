"""Put imputed values into a table's columns, and keep the columns' dtypes if possible.

The *fills* of a column are the values that replace its missing values. pandas and polars
are optional, so the functions that need one take its module as ``pd`` or ``pl``.
"""

import contextlib
import importlib
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .column import Column

#: These are the libraries whose data frames `to_dataframe` can write.
DATAFRAME_LIBRARIES = ("pandas", "polars")
#: polars reads NumPy's times and durations only in these units.
_POLARS_TIME_UNITS = ("D", "ms", "us", "ns")


class ImputedColumn(NamedTuple):
    """A column as the user passed it, and the values that replace its missing ones."""

    column: Column
    #: One value for each missing value of ``column``, in the order of the rows.
    fills: Column

    def merged(self) -> Column:
        """Return the column with the fills in place of its missing values."""
        column, fills = self
        if not len(fills):
            return column
        if len(fills) == len(column):
            return replace(fills, is_categorical=column.is_categorical)

        values = _copy_in_common_dtype(column, fills)
        if values.dtype == object:
            values[column.missing] = _to_objects(fills.values)
        else:
            values[column.missing] = fills.values
        merged = Column.from_values(values, column.has_time_zone)
        return replace(merged, is_categorical=column.is_categorical)


def _copy_in_common_dtype(column: Column, fills: Column) -> Array:
    """Return a copy of a column's values, in a dtype that can hold the fills too."""
    if column.values.dtype.kind == "f" and fills.is_numeric:
        return column.values.copy()  # Floats keep their width, and the fills are rounded.
    is_same_kind = column.values.dtype.kind == fills.values.dtype.kind
    if is_same_kind or (column.is_numeric and fills.is_numeric):
        return column.values.astype(np.result_type(column.values, fills.values))
    return _to_objects(column.values)


def _to_objects(values: Array) -> Array:
    """Return a copy of a 1-D array with dtype object, in which times stay times."""
    if values.dtype.kind in "mM":
        # `astype` would turn times in nanoseconds into integers.
        return np.fromiter(values, object, len(values))
    return values.astype(object)


def to_object_array(imputed_columns: Sequence[ImputedColumn]) -> Array:
    """Return the completed table as a 2-D array of objects."""
    arrays = [_to_objects(imputed.merged().values) for imputed in imputed_columns]
    return np.column_stack(arrays)


def to_dataframe(
    imputed_columns: Sequence[ImputedColumn],
    is_kept: Array,
    extra_columns: Array,
    library: str,
    X: Any,
) -> Any:
    """Return the completed table as a data frame, with columns named by position.

    Parameters
    ----------
    imputed_columns : sequence of ImputedColumn
        Every column of ``X``, with its fills.
    is_kept : ndarray of bool, of shape (n_features,)
        Which of those columns to return.
    extra_columns : ndarray of shape (n_extra_columns, n_rows)
        Columns to append, such as the indicators of missing values.
    library : {"pandas", "polars"}
        The library of the result.
    X : object
        The table as the user passed it. If it is a data frame of ``library``, the result
        takes its dtypes and its index.
    """
    module = importlib.import_module(library)
    build = _polars_dataframe if library == "polars" else _pandas_dataframe
    original = X if isinstance(X, module.DataFrame) else None
    return build(module, imputed_columns, is_kept, extra_columns, original)


def _restoring_order(missing: Array) -> Array:
    """Return the indices that put "observed values, then fills" back in row order."""
    n_observed = np.count_nonzero(~missing)
    # The running counts start from 1, and positions from 0.
    return np.where(missing, n_observed + missing.cumsum(), (~missing).cumsum()) - 1


def _pandas_dataframe(
    pd: Any,
    imputed_columns: Sequence[ImputedColumn],
    is_kept: Array,
    extra_columns: Array,
    original: Any,
) -> Any:
    """Build a pandas data frame of the kept columns, followed by the extra ones.

    ``original`` is the user's pandas data frame, whose dtypes and index are kept. It is
    None if the user passed another kind of table.
    """
    original_series = []
    if original is not None:
        original_series = [series for _, series in original.items()]

    all_series = []
    for j in np.flatnonzero(is_kept).tolist():
        if original is None:
            series = _to_pandas_series(pd, imputed_columns[j].merged())
        else:
            series = _fill_pandas_series(pd, original_series[j], imputed_columns[j])
        all_series.append(series)
    all_series.extend(pd.Series(values) for values in extra_columns)

    # pandas aligns series by their indices, so they must all have the same one.
    all_series = [series.reset_index(drop=True) for series in all_series]
    n_rows = len(imputed_columns[0].column)
    dataframe = pd.DataFrame(dict(enumerate(all_series)), index=range(n_rows))
    return dataframe if original is None else dataframe.set_axis(original.index)


def _to_pandas_series(pd: Any, column: Column) -> Any:
    """Convert a column that has no missing values to a pandas series."""
    dtype = "category" if column.is_categorical else None
    series = pd.Series(column.values, dtype=dtype)
    if column.has_time_zone:
        return series.dt.tz_localize("UTC")
    return series


def _fill_pandas_series(pd: Any, series: Any, imputed: ImputedColumn) -> Any:
    """Return the user's pandas series with the fills in place of its missing values.

    The series keeps its dtype if that can hold the fills. It is not modified, and the
    index of the result means nothing.
    """
    column, fills = imputed
    if not len(fills):
        return series

    # 1. Bring the fills to the form in which the series holds its values.
    fill_series = _to_pandas_series(pd, fills)
    if isinstance(series.dtype, pd.CategoricalDtype):
        if fills.has_time_zone:
            with contextlib.suppress(AttributeError):  # The categories are not times.
                fill_series = fill_series.dt.tz_convert(series.cat.categories.tz)
        series = _add_unseen_categories(series, fill_series)
    elif series.dtype == object:
        # Match the Python objects that the series holds: dates or decimals.
        first_observed = series.iloc[column.missing.argmin()]
        if fills.values.dtype == np.dtype("datetime64[D]"):
            fill_series = fill_series.dt.date
        elif isinstance(first_observed, Decimal):
            fill_series = fill_series.map(lambda number: Decimal(str(number)))

    # 2. Cast them to its dtype. pandas gives object or float to a series with no values
    # by default, so those dtypes then say nothing.
    is_all_missing = column.missing.all()
    has_default_dtype = is_all_missing and series.dtype in (object, np.dtype(float))
    if not has_default_dtype:
        fill_series = _try_pandas_cast(fill_series, series.dtype)

    # 3. Append them to the observed values, and restore the order of the rows.
    pieces = [fill_series] if is_all_missing else [series[~column.missing], fill_series]
    return pd.concat(pieces).iloc[_restoring_order(column.missing)]


def _add_unseen_categories(series: Any, new_values: Any) -> Any:
    """Return a categorical pandas series whose categories include all ``new_values``."""
    unseen = new_values[~new_values.isin(series.cat.categories)].unique()
    return series.cat.add_categories(unseen) if len(unseen) else series


def _try_pandas_cast(series: Any, dtype: Any) -> Any:
    """Cast a pandas series to ``dtype``, unless that fails or changes a value.

    Rounding to a float dtype does not count as a change.
    """
    with contextlib.suppress(TypeError, ValueError):
        cast = series.astype(dtype)
        if dtype.kind == "f" or (cast.astype(series.dtype) == series).all():
            return cast
    return series


def _polars_dataframe(
    pl: Any,
    imputed_columns: Sequence[ImputedColumn],
    is_kept: Array,
    extra_columns: Array,
    original: Any,
) -> Any:
    """Build a polars data frame of the kept columns, followed by the extra ones.

    ``original`` is the user's polars data frame, whose dtypes are kept. It is None if
    the user passed another kind of table.
    """
    original_series = [] if original is None else original.get_columns()
    all_series = []
    for j in np.flatnonzero(is_kept).tolist():
        if original is None:
            series = _to_polars_series(pl, imputed_columns[j].merged())
        else:
            series = _fill_polars_series(pl, original_series[j], imputed_columns[j])
        all_series.append(series)
    all_series.extend(pl.Series(values) for values in extra_columns)
    return pl.DataFrame({str(j): series for j, series in enumerate(all_series)})


def _to_polars_series(pl: Any, column: Column) -> Any:
    """Convert a column that has no missing values to a polars series."""
    values: Any = column.values
    if column.is_temporal:
        unit_code, _ = np.datetime_data(values.dtype)
        if unit_code not in _POLARS_TIME_UNITS:
            # "M8" is short for datetime64, and "m8" for timedelta64.
            values = values.astype(f"{values.dtype.kind}8[ms]")
    elif values.dtype == object:
        values = values.tolist()  # polars infers a dtype from a list.

    series = pl.Series(values, strict=False)
    if column.is_categorical and series.dtype == pl.String:
        return series.cast(pl.Categorical)
    if column.has_time_zone:
        return series.dt.replace_time_zone("UTC")
    return series


def _fill_polars_series(pl: Any, series: Any, imputed: ImputedColumn) -> Any:
    """Return the user's polars series with the fills in place of its missing values.

    The series keeps its dtype if that can hold the fills. It is not modified.
    """
    column, fills = imputed
    if not len(fills):
        return series

    fill_series = _to_polars_series(pl, fills)
    cast_fills = fill_series.cast(series.dtype, strict=False)
    if cast_fills.null_count():  # polars gives null for a value that it cannot cast.
        dtype_holds_fills = False
    elif series.dtype.is_float() and fills.is_numeric:  # Rounding is allowed.
        dtype_holds_fills = True
    else:  # Casting back must restore the fills.
        dtype_holds_fills = (cast_fills.cast(fill_series.dtype) == fill_series).all()
    if not dtype_holds_fills:
        return _to_polars_series(pl, imputed.merged())

    joined = pl.concat([series.filter(~column.missing), cast_fills])
    return joined.gather(_restoring_order(column.missing))
