"""Write completed columns as polars series. The functions take polars as ``pl``."""

from typing import Any

import numpy as np

from ..._tables.column import Column
from .imputed import ImputedColumn

#: polars reads NumPy's times and durations only in these units.
_POLARS_TIME_UNITS = ("D", "ms", "us", "ns")


def join_polars_series(pl: Any, all_series: list[Any]) -> Any:
    """Join series into a data frame, whose columns are named by position."""
    return pl.DataFrame({str(j): series for j, series in enumerate(all_series)})


def complete_polars_series(
    pl: Any, series: Any, imputed: ImputedColumn, fitted_dtype: Any
) -> Any:
    """Return a column as a filled series, as `complete_pandas_series` does."""
    if fitted_dtype is not None and (series is None or series.dtype != fitted_dtype):
        cast = _cast(pl, imputed.merged(round_fills=False), fitted_dtype)
        if cast is not None:
            return cast
    if series is None:
        return _to_series(pl, imputed.merged())

    column, fills = imputed
    if not len(fills):
        return series
    fill_series = _cast(pl, fills, series.dtype, may_round=True)
    if fill_series is None:
        return _to_series(pl, imputed.merged())
    # polars would take a name such as "*" for a pattern.
    observed = series.alias("").filter(~column.missing)
    joined = pl.concat([observed.cast(fill_series.dtype), fill_series])
    return joined.gather(imputed.restoring_order())


def _to_series(pl: Any, column: Column) -> Any:
    """Convert a column that has no missing values to a polars series."""
    values: Any = column.exact_values
    if column.is_temporal:
        unit_code, _ = np.datetime_data(values.dtype)
        if unit_code not in _POLARS_TIME_UNITS:
            values = values.astype(f"{values.dtype.kind}8[ms]")
    elif values.dtype == object:
        values = values.tolist()  # polars infers a dtype from a list.

    series = pl.Series(values, strict=False)
    if column.is_categorical and series.dtype == pl.String:
        return series.cast(pl.Categorical)
    if column.has_time_zone:
        return series.dt.replace_time_zone("UTC")
    return series


def _cast(pl: Any, column: Column, dtype: Any, may_round: bool = False) -> Any:
    """Return a complete column as a series of ``dtype``, or None if a value would change.

    An Enum gains the categories that it lacks. With ``may_round``, rounding numbers to a
    float dtype does not count as a change.
    """
    series = _to_series(pl, column)
    if series.dtype == dtype:
        return series
    if _kind(pl, series.dtype) != _kind(pl, dtype):
        return None
    if dtype == pl.Enum:
        series = series.cast(pl.String)
        categories = pl.concat([dtype.categories, series]).unique(maintain_order=True)
        return series.cast(pl.Enum(categories))

    try:
        cast = series.cast(dtype, strict=False)
        if cast.null_count():  # polars gives null for a value that it cannot cast.
            return None
        if may_round and dtype.is_float():
            return cast
        return cast if (cast.cast(series.dtype) == series).all() else None
    except pl.exceptions.PolarsError:
        return None


def _kind(pl: Any, dtype: Any) -> str:
    """Return what a dtype holds. A cast to another kind would change the meaning."""
    if dtype.base_type() in (pl.String, pl.Categorical, pl.Enum):
        return "text"
    if dtype.is_numeric() or dtype in (pl.Boolean, pl.Decimal):
        return "numbers"
    if dtype in (pl.Date, pl.Datetime):
        return "times"
    return str(dtype.base_type())
