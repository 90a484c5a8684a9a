"""Putting values into the gaps of a table's columns, which keep their types."""

import contextlib
import importlib
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from .._utils.typing import Array
from .column import Column

LIBRARIES = "pandas", "polars"
_POLARS_UNITS = "D", "ms", "us", "ns"


class ImputedColumn(NamedTuple):
    column: Column
    #: A value for each of its gaps.
    fills: Column

    def merged(self) -> Column:
        column, fills = self.column, self.fills
        if not len(fills):
            return column
        if len(fills) == len(column):
            return replace(fills, categorical=column.categorical)
        kinds = {column.values.dtype.kind, fills.values.dtype.kind}
        if column.values.dtype.kind == "f" and fills.is_numeric:
            values = column.values.copy()
        elif len(kinds) == 1 or kinds <= set("biuf"):
            values = column.values.astype(np.result_type(column.values, fills.values))
        else:
            values = _objects(column.values)
        is_boxed = values.dtype == object
        values[column.missing] = _objects(fills.values) if is_boxed else fills.values
        return replace(
            Column.from_values(values, column.has_time_zone),
            categorical=column.categorical,
        )


def _objects(values: Array) -> Array:
    """A cast would turn times in nanoseconds into integers."""
    if values.dtype.kind in "mM":
        return np.fromiter(values, object, len(values))
    return values.astype(object)


def to_object_array(patched: Sequence[ImputedColumn]) -> Array:
    return np.column_stack([_objects(each.merged().values) for each in patched])


def _is_in_days(values: Array) -> bool:
    return values.dtype == np.dtype("M8[D]")


def _pandas_series(pd: Any, column: Column) -> Any:
    series = pd.Series(column.values, dtype="category" if column.categorical else None)
    return series.dt.tz_localize("UTC") if column.has_time_zone else series


def _pandas_column(pd: Any, patched: ImputedColumn, series: Any) -> Any:
    column, fills = patched
    if series is None:
        return _pandas_series(pd, patched.merged())
    if not len(fills):
        return series
    new = _pandas_series(pd, fills)
    if isinstance(series.dtype, pd.CategoricalDtype):
        with contextlib.suppress(AttributeError):
            new = (
                new.dt.tz_convert(series.cat.categories.tz)
                if fills.has_time_zone
                else new
            )
        unseen = new[~new.isin(series.cat.categories)].unique()
        series = series.cat.add_categories(unseen) if len(unseen) else series
    elif series.dtype == object and _is_in_days(fills.values):
        new = new.dt.date
    elif series.dtype == object and isinstance(
        series.iloc[column.missing.argmin()], Decimal
    ):
        new = new.map(lambda number: Decimal(str(number)))
    has_no_type = column.missing.all() and series.dtype in (object, np.dtype(float))
    if not has_no_type:
        with contextlib.suppress(TypeError, ValueError):
            cast = new.astype(series.dtype)
            if series.dtype.kind == "f" or (cast.astype(new.dtype) == new).all():
                new = cast
    kept = [] if column.missing.all() else [series[~column.missing]]
    return pd.concat([*kept, new]).iloc[_places(column.missing)]


def _polars_series(pl: Any, column: Column) -> Any:
    values = column.values
    if column.is_temporal and np.datetime_data(values.dtype)[0] not in _POLARS_UNITS:
        values = values.astype(f"{values.dtype.kind}8[ms]")
    series = pl.Series(
        values.tolist() if values.dtype == object else values, strict=False
    )
    if column.categorical and series.dtype == pl.String:
        return series.cast(pl.Categorical)
    return series.dt.replace_time_zone("UTC") if column.has_time_zone else series


def _polars_column(pl: Any, patched: ImputedColumn, series: Any) -> Any:
    column, fills = patched
    if series is None:
        return _polars_series(pl, patched.merged())
    if not len(fills):
        return series
    new = _polars_series(pl, fills)
    cast = new.cast(series.dtype, strict=False)
    is_rounded = series.dtype.is_float() and fills.is_numeric
    if cast.null_count() or not (is_rounded or (cast.cast(new.dtype) == new).all()):
        return _polars_series(pl, patched.merged())  # its type cannot hold the new values
    return pl.concat([series.filter(~column.missing), cast]).gather(
        _places(column.missing)
    )


def _places(gaps: Array) -> Array:
    """Of each row, among the values that it had and then those for its gaps."""
    return np.where(gaps, np.count_nonzero(~gaps) + gaps.cumsum(), (~gaps).cumsum()) - 1


def to_dataframe(
    table: Sequence[ImputedColumn], kept: Array, more: Array, library: str, given: Any
) -> Any:
    """The ``kept`` columns and then ``more``, named by position.

    If the table was ``given`` as a frame of that library, it lends its types and index.
    """
    module = importlib.import_module(library)
    is_own = isinstance(given, module.DataFrame)
    series = [None] * len(table)
    if is_own:
        series = (
            given.get_columns() if library == "polars" else [s for _, s in given.items()]
        )
    write = _polars_column if library == "polars" else _pandas_column
    pairs = compress(zip(table, series, strict=True), kept)
    columns = [*(write(module, *pair) for pair in pairs), *map(module.Series, more)]
    if library == "polars":
        return module.DataFrame({str(j): own for j, own in enumerate(columns)})
    columns = [own.reset_index(drop=True) for own in columns]
    frame = module.DataFrame(dict(enumerate(columns)), range(len(table[0].column)))
    return frame.set_axis(given.index) if is_own else frame
