"""Remember the dtypes of a training data frame, so that every result can have them.

A saved file must open under other releases of pandas and polars. So it holds a
*description* of each dtype, which is a dict of plain data whose keys never change.
"""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from narwhals.dependencies import is_pandas_dataframe, is_polars_dataframe

from ..._tables.column import Column
from ..._tables.reading import Source, read_table
from ..._utils.caching import cached_property
from .imputed import to_decimals
from .pandas_writing import cast_to_pandas, to_pandas_series

Description = dict[str, Any]

#: The arguments of the polars dtypes that take any, apart from the categories of Enum.
_POLARS_ARGUMENTS = {
    "Datetime": ("time_unit", "time_zone"),
    "Duration": ("time_unit",),
    "Decimal": ("precision", "scale"),
}


@dataclass(frozen=True)
class FittedDtypes:
    """The dtype of each column of the training table."""

    #: "pandas" or "polars", or None if the table was of neither library.
    library: str | None
    #: The description of each column's dtype, or None if the dtype says nothing.
    descriptions: list[Description | None]
    #: By position, for the columns that had no value and are not numeric: an array with
    #: the zero of the column's dtype, and whether that dtype has a time zone.
    zeros: dict[int, Any]

    @classmethod
    def from_table(cls, X: Any, had_values: Sequence[bool]) -> "FittedDtypes":
        """Describe the dtypes of X. ``had_values`` says which columns have any value."""
        if is_pandas_dataframe(X):
            library = "pandas"
            descriptions = [_describe_pandas(dtype) for dtype in X.dtypes]
        elif is_polars_dataframe(X):
            library = "polars"
            descriptions = [_describe_polars(dtype) for dtype in X.dtypes]
        else:
            return cls(None, [], {})

        dataframe = Source(X).dataframe
        zeros = {}
        for j in np.flatnonzero(np.logical_not(had_values)).tolist():
            description = descriptions[j]
            # The libraries give these dtypes to any column that has no value.
            if description is None or description["name"] in ("object", "float64"):
                descriptions[j] = None
                continue
            dtype = dataframe.get_column(dataframe.columns[j]).dtype
            zero = _zero_of(dtype, description)
            if zero is not None:
                zeros[j] = zero
        return cls(library, descriptions, zeros)

    def dtype(self, j: int, library: str) -> Any:
        """Return the dtype of column ``j`` in ``library``, or None if it is not known."""
        return self._dtypes[j] if library == self.library else None

    @cached_property
    def _dtypes(self) -> list[Any]:
        """The dtypes as objects of their library, with None for those not known."""
        assert self.library is not None
        module = importlib.import_module(self.library)
        restore = _restore_polars if self.library == "polars" else _restore_pandas
        return [
            None if description is None else restore(module, description)
            for description in self.descriptions
        ]

    def zero_fills(self, j: int, column: Column) -> Column:
        """Return a zero for each missing value of a column that had no value in ``fit``.

        The zeros are of the kind of the column's other values, or else of its dtype in
        ``fit``. So they are "0" among text, and the start of 1970 among times.
        """
        has_time_zone = False
        if column.missing.all():
            zero, has_time_zone = self.zeros.get(j, (np.zeros(1), False))
        elif column.is_numeric or column.is_temporal:
            zero = np.zeros(1, column.values.dtype)
            has_time_zone = column.has_time_zone
        else:
            zero = np.array(["0"], object)
        return Column.from_values(zero.repeat(column.missing.sum()), has_time_zone)


def _zero_of(dtype: Any, description: Description) -> tuple[Any, bool] | None:
    """Return an array with the zero of a narwhals dtype, and whether it has a time zone.

    Return None if the zero is the number 0.
    """
    categories = description.get("categories", np.empty(0))
    if len(categories) and categories.dtype.kind in "biufmM":
        return np.zeros(1, categories.dtype), description["has_time_zone"]
    if dtype in (nw.String, nw.Categorical, nw.Enum):
        return np.array(["0"], object), False
    if dtype == nw.Date:
        return np.zeros(1, "datetime64[D]"), False
    if dtype == nw.Datetime:
        return np.zeros(1, "datetime64[us]"), bool(dtype.time_zone)
    if dtype == nw.Duration:
        return np.zeros(1, "timedelta64[us]"), False
    return None


def _describe_pandas(dtype: Any) -> Description | None:
    """Return the description of a pandas dtype."""
    if hasattr(dtype, "pyarrow_dtype"):
        # pandas cannot parse the name of every Arrow type, but Arrow's format is stable.
        pa = importlib.import_module("pyarrow")
        schema = pa.schema([("values", dtype.pyarrow_dtype)])
        return {"name": "arrow", "schema": schema.serialize().to_pybytes()}
    if dtype.name == "category":
        categories = read_table(dtype.categories).columns[0]
        decimals = categories.decimals
        return {
            "name": "category",
            "categories": categories.values.copy(),
            "decimal_texts": None if decimals is None else decimals.astype(str),
            "has_time_zone": categories.has_time_zone,
            "categories_dtype": _describe_pandas(dtype.categories.dtype),
            "ordered": bool(dtype.ordered),
        }
    if dtype.name == "string":
        return {"name": f"string[{dtype.storage}]"}
    return {"name": dtype.name if isinstance(dtype, np.dtype) else str(dtype)}


def _restore_pandas(pd: Any, description: Description) -> Any:
    """Return the pandas dtype of a description, or None if this pandas lacks it."""
    try:
        if description["name"] == "arrow":
            pa = importlib.import_module("pyarrow")
            schema = pa.ipc.read_schema(pa.py_buffer(description["schema"]))
            return pd.ArrowDtype(schema.types[0])
        if description["name"] != "category":
            return pd.api.types.pandas_dtype(description["name"])
    except (ImportError, TypeError, ValueError):
        return None

    column = Column.from_values(description["categories"], description["has_time_zone"])
    if description["decimal_texts"] is not None:
        column = replace(column, decimals=to_decimals(description["decimal_texts"]))
    categories_dtype = _restore_pandas(pd, description["categories_dtype"])
    categories = None
    if categories_dtype is not None:
        categories = cast_to_pandas(pd, column, categories_dtype)
    if categories is None:
        categories = to_pandas_series(pd, column)
    index = pd.Index(categories, dtype=categories.dtype, tupleize_cols=False)
    return pd.CategoricalDtype(index, description["ordered"])


def _describe_polars(dtype: Any) -> Description | None:
    """Return the description of a polars dtype, or None for one such as a list."""
    name = dtype.base_type().__name__
    if dtype.is_nested() or name in ("Null", "Object"):
        return None
    if name == "Enum":
        return {"name": name, "arguments": {"categories": dtype.categories.to_list()}}
    # Before polars 1.32, a Categorical had no categories of its own.
    categories = getattr(dtype, "categories", None)
    if categories is not None and not categories.is_global():
        physical = str(categories.physical())
        named = [categories.name(), categories.namespace(), physical]
        return {"name": name, "arguments": {}, "named_categories": named}
    arguments = {key: getattr(dtype, key) for key in _POLARS_ARGUMENTS.get(name, ())}
    return {"name": name, "arguments": arguments}


def _restore_polars(pl: Any, description: Description) -> Any:
    """Return the polars dtype of a description, or None if this polars lacks it."""
    try:
        if "named_categories" in description:
            name, namespace, physical = description["named_categories"]
            return pl.Categorical(pl.Categories(name, namespace, getattr(pl, physical)))
        return getattr(pl, description["name"])(**description["arguments"])
    except (AttributeError, TypeError):
        return None
