"""Checks of the rows that users pass."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import check_array, check_non_negative, validate_data

from .._metrics.rows import NARROW_DTYPES, canonical_csr
from .._tables.column import Column
from .._tables.floats import (
    TimeUnits,
    columns_to_matrix,
    kind_of_time,
    time_units_of,
    unit_name,
)
from .._tables.reading import as_dataframe, as_numeric_array, read_table
from .._utils.checks import InvalidArgumentError
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .._utils.warning import warn

#: For fewer, NumPy's reductions cost more to start than Python's loop does in all.
_FEW_VALUES = 32
_FLOATS = np.dtype(np.float64), np.dtype(np.float32)


def _is_bounded(values: Array) -> bool:
    """False for NaN too."""
    if values.size < _FEW_VALUES:
        return all(-MAX_VALUE <= each <= MAX_VALUE for each in values.ravel().tolist())
    return max(float(values.max()), -float(values.min())) <= MAX_VALUE


def _is_ready(X: Any) -> bool:
    """The usual case, in which scikit-learn's checks would cost more than a query."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.size > 0 and X.flags.c_contiguous
    return plain and X.dtype in _FLOATS and _is_bounded(X)


def _refuse_extremes(X: Matrix, allow_nan: bool, given: Any, by_column: bool) -> None:
    """Name the first column that has a gap, an infinity or too large a value."""
    values = X.data if sparse.issparse(X) else X
    if _is_bounded(values) or (allow_nan and _is_bounded(np.nan_to_num(values))):
        return
    sizes = np.abs(values, dtype=np.float64)
    remedy = "Impute it, or use metric='nan_euclidean'"
    if by_column:
        remedy = "Drop those rows, or fill it: an open end with the last day of the study"
    problems = {
        f"contains NaN, or another gap. {remedy}": np.isnan(sizes) & (not allow_nan),
        "contains infinity": np.isinf(sizes),
        f"has values beyond {MAX_VALUE:g}: distances would overflow. Rescale it": (
            sizes > MAX_VALUE
        ),
    }
    problem, wrong = next(item for item in problems.items() if item[1].any())
    j = int(X.indices[wrong].min() if sparse.issparse(X) else wrong.any(axis=0).argmax())
    name = j if (frame := as_dataframe(given)) is None else frame.columns[j]
    raise ValueError(f"Column {name!r} of X {problem}.")


def warn_about_time_units(columns: list[Column], argument: str) -> None:
    """Say how times are measured, which follows from a type that few users look at."""
    for column in columns:
        kind = kind_of_time(column.values.dtype, zoned=False)
        unit = unit_name(column.values.dtype)
        warn(
            f"{column.describe(argument)} holds {kind}, which are measured in {unit}. To "
            "choose the unit, turn them into numbers."
        )


def _check_times(columns: list[Column], known: TimeUnits) -> None:
    """Only days are a fit unit to stand beside other numbers."""
    new = [each for j, each in enumerate(columns) if each.is_temporal and j not in known]
    has_numbers = not all(each.is_temporal for each in columns)
    for column in new:
        if has_numbers and (unit := unit_name(column.values.dtype)) != "days":
            raise InvalidArgumentError(
                f"{column.describe('X')} holds {column.values.dtype} values, whose {unit} "
                "would swamp the other columns. Turn them into numbers, such as days, "
                "or give each column a width under the caliper metric."
            )
    warn_about_time_units(new, "X")


def _is_sparse_frame(X: Any) -> bool:
    """pandas gives a frame this attribute only if all its columns are sparse."""
    return (
        hasattr(X, "iloc")
        and X.ndim == 2
        and hasattr(type(X), "sparse")
        and hasattr(X, "sparse")
    )


def _as_numbers(X: Any, estimator: Any, reset: bool) -> tuple[Any, TimeUnits]:
    """An array or a sparse matrix, and the units of its times.

    What is no table comes back as it is, for scikit-learn to refuse.
    """
    if sparse.issparse(X) or isinstance(X, np.matrix) or _is_sparse_frame(X):
        return X, {}
    by_column = estimator._scales_columns
    if (reset or not by_column) and (values := as_numeric_array(X)) is not None:
        return values, {}
    columns, shape, _ = read_table(X)
    if len(shape) != 2 or 0 in shape:
        return X, {}
    if by_column and not reset:
        columns = estimator._index.metric.check_columns(columns)
    units = {} if reset else estimator._units
    matrix = columns_to_matrix(columns, units, "X")
    if not (by_column and reset):
        _check_times(columns, units)
    return matrix, time_units_of(columns)


def _type_for(X: Any) -> Any:
    if isinstance(dtype := getattr(X, "dtype", None), np.dtype):
        if dtype in NARROW_DTYPES:
            return dtype
        if np.can_cast(dtype, np.float32):
            return np.float32
    return np.float64, np.float32


def check_values(X: Any, estimator: Any, given: Any = None) -> Matrix:
    """A C-ordered array of floats or of a `NARROW_DTYPES` type, or a CSR array of floats.

    ``given`` is the table that ``X`` was read from, if it was.
    """
    tags = get_tags(estimator).input_tags
    if _is_ready(X) and not tags.positive_only:
        return X
    if sparse.issparse(X) and X.ndim == 2 and X.dtype.kind in "biuf":
        # Repeated integers must add up as floats. The usual input is not copied here.
        usual = X.format == "csr" and X.dtype.kind == "f" and not tags.positive_only
        X = sparse.csr_array(X) if usual else canonical_csr(X, keep_zeros=True)
    X = check_array(
        X,
        accept_sparse="csr" if tags.sparse else False,
        dtype=_type_for(X),
        order="C",
        ensure_all_finite=False,
        estimator=estimator,
        input_name="X",
    )
    _refuse_extremes(X, tags.allow_nan, given, estimator._scales_columns)
    if tags.positive_only:
        check_non_negative(X, "X, a precomputed distance matrix")
    return X


def check_feature_names(estimator: Any, X: Any, frame: Any, reset: bool) -> None:
    """scikit-learn's bookkeeping, also for a ``frame`` whose names it would not see."""
    if frame is not None and not hasattr(X, "iloc"):
        names = np.array(frame.columns, object)
        if reset:
            estimator.feature_names_in_, estimator.n_features_in_ = names, len(names)
            return
        if list(names) == list(getattr(estimator, "feature_names_in_", ())):
            return
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def validate_rows(estimator: Any, X: Any, reset: bool) -> Matrix:
    """Read and check a table, and keep or compare its columns' names and units."""
    plain = not (reset or hasattr(estimator, "feature_names_in_") or estimator._pairwise)
    is_ready = plain and _is_ready(X) and X.shape[1] == estimator.n_features_in_
    if is_ready and (X.dtype == np.float64 or not estimator._scales_columns):
        return X
    if (frame := as_dataframe(X)) is not None:  # wrong names are the better explanation
        check_feature_names(estimator, X, frame, reset)
    numbers, units = _as_numbers(X, estimator, reset)
    rows = check_values(numbers, estimator, X)
    if frame is None:
        check_feature_names(estimator, rows, None, reset)
    if reset:
        estimator._units = units
    return rows


def count_rows(table: Any) -> int:
    """Of a table that is not checked yet; 0 if it is none."""
    shape = getattr(table, "shape", None)
    if shape:
        return shape[0]
    return len(table) if isinstance(table, list | tuple) else 0


def take_rows(table: Any, rows: Array) -> Any:
    return _safe_indexing(table.tocsr() if sparse.issparse(table) else table, rows)
