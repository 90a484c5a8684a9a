"""The one reader of tables. It takes a column at a time, and casts nothing."""

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_pyarrow

from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .column import Column
from .objects import column_from_objects, insert_placeholders


class Table(NamedTuple):
    #: Empty unless the ``shape`` has one axis or two.
    columns: list[Column]
    shape: tuple[int, ...]
    #: Those of a data frame's columns; empty for any other table.
    names: list[Any]


def _wrapped(data: Any) -> Any:
    """As a data frame or series of narwhals, if it is one in any library."""
    if isinstance(data, np.ndarray | list | tuple):
        return data
    if (pd := get_pandas()) is not None:
        if isinstance(data, pd.MultiIndex):
            data = data.to_frame()
        if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
            data = pd.Series(data)
        if isinstance(data, pd.DataFrame) and not data.columns.is_unique:
            data = data.set_axis(range(data.shape[1]), axis=1)
    if (pa := get_pyarrow()) is not None:
        if isinstance(data, pa.Array):
            data = pa.chunked_array([data])
        if isinstance(data, pa.RecordBatch):
            data = pa.Table.from_batches([data])
    data = nw.from_native(data, allow_series=True, pass_through=True)
    if isinstance(data, nw.LazyFrame):
        if not hasattr(data.to_native(), "__array__"):
            raise InvalidArgumentError("Got a lazy table. Call its collect() first.")
        return data.to_native()
    return data


def as_dataframe(data: Any) -> Any:
    """A data frame of narwhals, or None."""
    frame = _wrapped(data)
    return frame if isinstance(frame, nw.DataFrame) else None


def _from_array(values: Array, gaps: Array) -> Column:
    """``gaps`` are those that are known already."""
    kind = values.dtype.kind
    if kind in "OT":  # NumPy's strings of any length can have gaps too
        return column_from_objects(values.astype(object, copy=False), gaps)
    return Column(values, gaps | np.isnan(values) if kind in "fmM" else gaps)


def _from_factors(native: Any) -> Column:
    """Much quicker for pandas' words and categories, which mostly repeat."""
    places, distinct = native.factorize()
    objects = np.fromiter(distinct, object, len(distinct))
    levels = column_from_objects(objects, np.zeros(len(objects), bool))
    if levels.missing.any() or not len(levels):
        raise TypeError("pandas did not know a gap")
    values, factors = levels.values[places], (levels.values, places)
    return Column(values, places < 0, has_time_zone=levels.has_time_zone, factors=factors)


def _from_series(series: Any) -> Column:
    column, dtype = _values_of(series), series.dtype
    zoned = column.has_time_zone or bool(getattr(dtype, "time_zone", None))
    return replace(
        column, has_time_zone=zoned, categorical=dtype in (nw.Categorical, nw.Enum)
    )


def _values_of(series: Any) -> Column:
    native, dtype = series.to_native(), series.dtype
    is_plain = dtype.is_numeric() or dtype in (nw.Boolean, nw.Datetime, nw.Duration)
    is_plain |= str(getattr(native, "dtype", "")) == "float16"  # older narwhals lack it
    if hasattr(native, "factorize") and dtype in (nw.String, nw.Categorical, nw.Enum):
        with contextlib.suppress(TypeError, NotImplementedError):
            return _from_factors(native)
    gaps = series.is_null().to_numpy().astype(bool)
    present = series.filter(~series.is_null()) if gaps.any() else series
    if is_plain and dtype not in (nw.Decimal, nw.Int128, nw.UInt128):
        values = present.to_numpy()
    else:
        values = np.fromiter(present.to_list(), object, len(present))
    return _from_array(insert_placeholders(values, gaps), gaps)


def read_table(data: Any) -> Table:
    """Anything with rows. What has one axis gives one column, with no name."""
    data = _wrapped(data)
    if isinstance(data, nw.DataFrame):
        names = list(data.columns)
        columns = [
            replace(_from_series(data.get_column(name)), name=name) for name in names
        ]
        return Table(columns, data.shape, names)
    if isinstance(data, nw.Series):
        return Table([_from_series(data)], data.shape, [])
    # A list is read as objects, or NaN among words would become a word.
    values = np.asarray(data, None if hasattr(data, "__array__") else object)
    masked = np.ma.isMaskedArray(data)
    gaps = np.ma.getmaskarray(data) if masked else np.zeros(values.shape, bool)
    if values.ndim != 2:
        return Table(
            [_from_array(values, gaps)] if values.ndim == 1 else [], values.shape, []
        )
    columns = [
        replace(_from_array(values[:, j], gaps[:, j]), name=j)
        for j in range(values.shape[1])
    ]
    return Table(columns, values.shape, [])


def as_numeric_array(data: Any) -> Array | None:
    """The array that a table is, if it holds only numbers and has no gaps but NaN."""
    if np.ma.is_masked(data):
        return None
    data = _wrapped(data)
    if isinstance(data, nw.DataFrame | nw.Series):
        dtypes = (
            set(data.schema.values()) if isinstance(data, nw.DataFrame) else {data.dtype}
        )
        if len(dtypes) != 1 or not any(d.is_float() or d.is_integer() for d in dtypes):
            return None
        data = data.to_numpy()
    try:
        values = np.asarray(data)
    except ValueError:  # ragged
        return None
    return values if values.dtype.kind in "biuf" else None
