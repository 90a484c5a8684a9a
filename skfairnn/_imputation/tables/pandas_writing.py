"""Write completed columns as pandas series. The functions take pandas as ``pd``."""

import contextlib
import importlib
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from ..._tables.column import Column
from .imputed import ImputedColumn, to_decimals


def join_pandas_series(pd: Any, all_series: list[Any], n_rows: int, original: Any) -> Any:
    """Join series into a data frame, with the index of ``original`` unless it is None."""
    # pandas aligns series by their indices, so they must all have the same one.
    all_series = [series.reset_index(drop=True) for series in all_series]
    dataframe = pd.DataFrame(dict(enumerate(all_series)), index=range(n_rows))
    return dataframe if original is None else dataframe.set_axis(original.index)


def complete_pandas_series(
    pd: Any, series: Any, imputed: ImputedColumn, fitted_dtype: Any
) -> Any:
    """Return a column as a series, with the fills in place of its missing values.

    ``series`` is the user's series, which is not modified. The result has the first
    dtype that holds all its values: ``fitted_dtype``, that of ``series``, or a wider
    one. Either argument can be None. The index of the result means nothing.
    """
    if fitted_dtype is not None and not _keeps_its_dtype(pd, series, fitted_dtype):
        cast = cast_to_pandas(pd, imputed.merged(round_fills=False), fitted_dtype)
        if cast is not None:
            return cast
    # pandas cannot reorder a series whose byte order is not the native one.
    dtype = getattr(series, "dtype", None)
    if series is None or (isinstance(dtype, np.dtype) and not dtype.isnative):
        return to_pandas_series(pd, imputed.merged())
    return _fill_series(pd, series, imputed, has_fitted_dtype=fitted_dtype is not None)


def _keeps_its_dtype(pd: Any, series: Any, fitted_dtype: Any) -> bool:
    """Return whether the user's series, if any, need not be cast to ``fitted_dtype``."""
    if series is None:
        return False
    dtypes = series.dtype, fitted_dtype
    if not all(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes):
        return bool(series.dtype == fitted_dtype)
    if series.dtype.ordered != fitted_dtype.ordered:
        return False
    # A series that has all the fitted categories in order knows where new ones belong.
    categories = series.dtype.categories
    if fitted_dtype.ordered:
        categories = categories[categories.isin(fitted_dtype.categories)]
    return categories.equals(fitted_dtype.categories)


def _fill_series(
    pd: Any, series: Any, imputed: ImputedColumn, has_fitted_dtype: bool
) -> Any:
    """Put the fills into the user's series, which keeps its dtype if that holds them."""
    column, fills = imputed
    if not len(fills):
        return series

    if column.missing.all():
        # pandas gives these dtypes to any series with no values, so they say nothing.
        has_default_dtype = series.dtype in (object, np.dtype(float))
        if has_default_dtype and not has_fitted_dtype:
            return to_pandas_series(pd, fills)
    elif fills.is_numeric and fills.decimals is None and series.dtype == object:
        first_observed = series.iloc[column.missing.argmin()]
        if isinstance(first_observed, Decimal):
            fills = replace(fills, decimals=to_decimals(fills.values))

    fill_series = cast_to_pandas(pd, fills, series.dtype, may_round=True)
    if fill_series is None:
        return to_pandas_series(pd, imputed.merged())
    if column.missing.all():
        return fill_series
    observed = series[~column.missing]
    if isinstance(series.dtype, pd.CategoricalDtype):  # The fills may have added some.
        observed = observed.cat.set_categories(fill_series.cat.categories)
    joined = pd.concat([observed, fill_series], ignore_index=True)
    return joined.iloc[imputed.restoring_order()]


def to_pandas_series(pd: Any, column: Column) -> Any:
    """Convert a column that has no missing values to a pandas series."""
    series = pd.Series(column.exact_values)
    if column.has_time_zone:
        series = series.dt.tz_localize("UTC")
    return series.astype("category") if column.is_categorical else series


def cast_to_pandas(pd: Any, column: Column, dtype: Any, may_round: bool = False) -> Any:
    """Return a complete column as a series of ``dtype``, or None if a value would change.

    A categorical dtype gains the categories that it lacks. With ``may_round``, rounding
    numbers to a float dtype does not count as a change.
    """
    column = replace(column, is_categorical=False)
    if isinstance(dtype, pd.CategoricalDtype):
        return _cast_to_categorical(pd, column, dtype)
    if hasattr(getattr(dtype, "pyarrow_dtype", None), "index_type"):
        return _cast_to_arrow_dictionary(pd, column, dtype)
    if column.values.dtype == object and dtype == np.dtype(object):
        return pd.Series(column.values, dtype=object)

    series = to_pandas_series(pd, column)
    if dtype == np.dtype(object):
        is_date = column.values.dtype == np.dtype("datetime64[D]")
        return series.dt.date if is_date else series.astype(object)
    if series.dtype == dtype:
        return series
    is_typed = column.is_numeric or column.is_temporal
    if is_typed and pd.api.types.is_string_dtype(dtype):
        return None

    errors = TypeError, ValueError, OverflowError, NotImplementedError
    with contextlib.suppress(*errors), np.errstate(all="ignore"):
        if column.is_numeric and dtype.kind in "mM":
            return None
        if column.is_temporal and dtype.kind in "biuf":
            return None
        cast = series.astype(dtype)
        if may_round and column.is_numeric and dtype.kind == "f":
            return cast
        if (cast.astype(series.dtype) == series).all():
            return cast
    return None


def _cast_to_arrow_dictionary(pd: Any, column: Column, dtype: Any) -> Any:
    """Return a column as a series of an Arrow dictionary dtype, or None if that fails."""
    pa = importlib.import_module("pyarrow")
    arrow_type = dtype.pyarrow_dtype
    series = cast_to_pandas(pd, column, pd.ArrowDtype(arrow_type.value_type))
    if series is None:
        return None
    try:
        encoded = pa.array(series).dictionary_encode().cast(arrow_type)
    except pa.ArrowException:  # There are more values than its indices can count.
        return None
    return pd.Series(pd.arrays.ArrowExtensionArray(encoded))


def _cast_to_categorical(pd: Any, column: Column, dtype: Any) -> Any:
    """Return a column as a categorical series, with new categories after those known."""
    categories = dtype.categories
    # Values are found among the categories only if they have the same form.
    series = cast_to_pandas(pd, column, categories.dtype)
    if series is None:
        series = to_pandas_series(pd, column)
    values = pd.Index(series, dtype=series.dtype, tupleize_cols=False)
    is_known = values.isin(categories)
    if not is_known.all():
        unseen = values[~is_known].unique()
        categories = categories.append(unseen) if len(categories) else unseen
        dtype = pd.CategoricalDtype(categories, dtype.ordered)
    codes = categories.get_indexer_for(values)
    return pd.Series(pd.Categorical.from_codes(codes, dtype=dtype))
