"""The one reader of tables: lists, arrays, and the data frames of any library.

It reads one column at a time, so that no column is cast to the dtype of another. Data
frames and series are read through narwhals.
"""

import contextlib
from dataclasses import replace
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import get_pandas, get_pyarrow
from scipy import sparse

from .._utils.caching import cached_property
from .._utils.checks import InvalidArgumentError
from .._utils.typing import Array
from .column import Column
from .objects import column_from_objects, insert_placeholders


class Table(NamedTuple):
    """A user's table, as `read_table` returns it."""

    #: The list is empty unless the input has one axis or two.
    columns: list[Column]
    #: The shape of the input, with any number of axes.
    shape: tuple[int, ...]
    #: The names of a data frame's columns. The list is empty for any other input.
    names: list[Any]


class Source:
    """What a user passed as a table. It is wrapped once, and read only when needed."""

    def __init__(self, original: Any) -> None:
        self.original = original
        self._data = _to_narwhals(original)
        #: The narwhals data frame, or None for any other input.
        self.dataframe: Any = self._data if isinstance(self._data, nw.DataFrame) else None

    @property
    def is_sparse_or_np_matrix(self) -> bool:
        """Whether it is sparse or a `numpy.matrix`, which are not read by column."""
        return sparse.issparse(self.original) or isinstance(self.original, np.matrix)

    @cached_property
    def numeric_array(self) -> Array | None:
        """One array, if it has one numeric dtype and no missing value other than NaN."""
        if np.ma.is_masked(self.original):
            return None
        data = self._data
        if isinstance(data, nw.DataFrame | nw.Series):
            if not _has_one_numeric_dtype(data):
                return None
            data = data.to_numpy()
        try:
            values = np.asarray(data)
        except ValueError:  # The rows differ in length.
            return None
        return values if values.dtype.kind in "biuf" else None

    @cached_property
    def table(self) -> Table:
        """Its columns, whatever its shape."""
        data = self._data
        if isinstance(data, nw.DataFrame):
            return _read_dataframe(data)
        if isinstance(data, nw.Series):
            return Table(columns=[_column_from_series(data)], shape=data.shape, names=[])
        return _read_array_like(data)

    @property
    def columns(self) -> list[Column]:
        """Its columns if it is a dense 2-D table that has values, and otherwise none."""
        if self.is_sparse_or_np_matrix:
            return []
        columns, shape, _ = self.table
        return columns if len(shape) == 2 and 0 not in shape else []


def read_table(data: Any) -> Table:
    """Read a list, an array, a series or a data frame into columns.

    An input with one axis gives one column, with no name. The columns of a 2-D input
    that is not a data frame are named by their positions.
    """
    return Source(data).table


def as_numeric_array(data: Any) -> Array | None:
    """Return ``data`` as one numeric array, or None if it must be read by column."""
    return Source(data).numeric_array


def _has_one_numeric_dtype(data: Any) -> bool:
    """Return whether a narwhals data frame or series has one float or integer dtype."""
    is_dataframe = isinstance(data, nw.DataFrame)
    dtypes = set(data.schema.values()) if is_dataframe else {data.dtype}
    if len(dtypes) != 1:
        return False
    dtype = dtypes.pop()
    return dtype.is_float() or dtype.is_integer()


def _to_narwhals(data: Any) -> Any:
    """Wrap a data frame or series of any library in narwhals, and leave other input."""
    if isinstance(data, np.ndarray | list | tuple):
        return data
    data = _to_supported_container(data)
    data = nw.from_native(data, allow_series=True, pass_through=True)
    if not isinstance(data, nw.LazyFrame):
        return data
    # A lazy table can be read only if NumPy knows how to turn it into an array.
    native = data.to_native()
    if not hasattr(native, "__array__"):
        raise InvalidArgumentError(
            "Got a lazy table, such as a polars LazyFrame. Call its collect() method "
            "first."
        )
    return native


def _to_supported_container(data: Any) -> Any:
    """Convert a pandas or PyArrow object that narwhals cannot wrap to one that it can."""
    # Each getter returns None unless the user has already imported the library.
    pd = get_pandas()
    if pd is not None:
        if isinstance(data, pd.MultiIndex):
            data = data.to_frame()
        if isinstance(data, pd.Index | pd.api.extensions.ExtensionArray):
            data = pd.Series(data)
        if isinstance(data, pd.DataFrame) and not data.columns.is_unique:
            # narwhals refuses duplicate names, so name the columns by position.
            data = data.set_axis(range(data.shape[1]), axis=1)
    pa = get_pyarrow()
    if pa is not None:
        if isinstance(data, pa.Array):
            data = pa.chunked_array([data])
        if isinstance(data, pa.RecordBatch):
            data = pa.Table.from_batches([data])
    return data


def _read_dataframe(dataframe: Any) -> Table:
    names = list(dataframe.columns)
    columns = []
    for name in names:
        column = _column_from_series(dataframe.get_column(name))
        columns.append(replace(column, name=name))
    return Table(columns=columns, shape=dataframe.shape, names=names)


def _read_array_like(data: Any) -> Table:
    """Read a list, an array or a masked array of any shape into columns."""
    # A list is read as objects. Otherwise a NaN among strings would become "nan".
    dtype = None if hasattr(data, "__array__") else object
    values = np.asarray(data, dtype)
    if np.ma.isMaskedArray(data):
        masked = np.ma.getmaskarray(data)
    else:
        masked = np.zeros(values.shape, bool)

    columns = []
    if values.ndim == 1:
        columns.append(_column_from_array(values, masked))
    elif values.ndim == 2:
        for j in range(values.shape[1]):
            column = _column_from_array(values[:, j], masked[:, j])
            columns.append(replace(column, name=j))
    return Table(columns=columns, shape=values.shape, names=[])


def _column_from_array(values: Array, known_missing: Array) -> Column:
    """Make a column in which NaN, NaT and None are missing, besides ``known_missing``."""
    if not values.dtype.isnative:  # pandas and polars need the native byte order.
        values = values.astype(values.dtype.newbyteorder("="))
    kind = values.dtype.kind
    # "T" is NumPy's string of any length, which can hold missing values as objects can.
    if kind in "OT":
        return column_from_objects(values.astype(object, copy=False), known_missing)
    if kind in "fmM":
        return Column(values, known_missing | np.isnan(values))
    return Column(values, known_missing)


def _column_from_series(series: Any) -> Column:
    """Make a column from a narwhals series, with the facts that its dtype declares."""
    if series.implementation.is_polars():
        series = series.alias("")  # polars would take a name such as "*" for a pattern.
    column = _read_series_values(series)
    dtype = series.dtype
    dtype_has_time_zone = bool(getattr(dtype, "time_zone", None))
    return replace(
        column,
        has_time_zone=column.has_time_zone or dtype_has_time_zone,
        is_categorical=dtype in (nw.Categorical, nw.Enum),
    )


def _read_series_values(series: Any) -> Column:
    """Read the values of a narwhals series, and which are missing, into a column."""
    native = series.to_native()
    native_dtype = getattr(native, "dtype", None)
    if isinstance(native_dtype, np.dtype) and not native_dtype.isnative:
        return _column_from_array(np.asarray(native), np.zeros(len(native), bool))

    is_text_or_category = series.dtype in (nw.String, nw.Categorical, nw.Enum)
    if is_text_or_category and hasattr(native, "factorize"):  # It is a pandas series.
        with contextlib.suppress(TypeError, NotImplementedError):
            return _column_from_pandas_factorize(native)

    missing = series.is_null().to_numpy().astype(bool)
    if not _has_numpy_dtype(series):
        # The nulls stay in, because Arrow cannot filter every type.
        objects = np.fromiter(series.to_list(), object, len(series))
        return column_from_objects(objects, missing)

    # The nulls are taken out first, or they would turn integers into floats.
    observed = series.filter(~series.is_null()) if missing.any() else series
    return _column_from_array(insert_placeholders(observed.to_numpy(), missing), missing)


def _has_numpy_dtype(series: Any) -> bool:
    """Return whether a narwhals series can be read with ``to_numpy``.

    Numbers, booleans, datetimes and durations can. Other series are read as Python
    objects. That includes plain dates, which then get the unit of days in any library.
    """
    dtype = series.dtype
    if dtype in (nw.Decimal, nw.Int128, nw.UInt128):
        return False
    if dtype.is_numeric() or dtype in (nw.Boolean, nw.Datetime, nw.Duration):
        return True
    # Older releases of narwhals do not know float16.
    native_dtype = getattr(series.to_native(), "dtype", "")
    return str(native_dtype) == "float16"


def _column_from_pandas_factorize(pandas_series: Any) -> Column:
    """Make a column from a pandas series by reading only its distinct values.

    This is much quicker for text and categories, whose values mostly repeat. It raises a
    TypeError if the series has no values, or has a missing value that pandas overlooks.
    """
    codes, uniques = pandas_series.factorize()
    unique_objects = np.fromiter(uniques, object, len(uniques))
    distinct = column_from_objects(unique_objects, np.zeros(len(unique_objects), bool))
    if distinct.missing.any() or not len(distinct):
        raise TypeError("This series must be read value by value.")
    # A missing value has the code -1, so it takes the last value as a placeholder.
    return Column(
        values=distinct.values[codes],
        missing=codes < 0,
        has_time_zone=distinct.has_time_zone,
        factorization=(distinct.values, codes),
        decimals=None if distinct.decimals is None else distinct.decimals[codes],
    )
