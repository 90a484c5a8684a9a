"""Turn the user's X into a checked numeric matrix, dense or sparse.

``estimator._scales_columns`` is True if the metric gives each column a scale of its own,
as the caliper metric does. Such a metric must see the columns in their own dtypes, and
can take times in any unit.
"""

from collections.abc import Callable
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
from .._tables.reading import Source
from .._utils.checks import InvalidArgumentError
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix
from .._utils.warning import warn

ColumnChange = Callable[[Column], Column]

#: For fewer values than this, a Python loop ends before a NumPy reduction has started.
_MIN_VALUES_FOR_NUMPY = 32
_FLOAT_DTYPES = (np.dtype(np.float64), np.dtype(np.float32))


def validate_rows(
    estimator: Any, X: Any, reset: bool, prepare: ColumnChange | None = None
) -> Matrix:
    """Read and check X, and return a matrix as `check_matrix` does.

    ``reset`` records the number of features, their names and their time units.
    ``prepare`` is applied to each column, unless X has one numeric dtype. The result may
    share memory with X.
    """
    if not reset and _is_valid_query(estimator, X):
        return X

    source = Source(X)
    # Names are checked before values, since wrong names explain an error better.
    if source.dataframe is not None:
        check_feature_names(estimator, source, reset)

    numbers, time_units = _read_numbers(estimator, source, reset, prepare)
    rows = check_matrix(numbers, estimator, original_X=X)

    if source.dataframe is None:
        check_n_features(estimator, rows.shape[1], reset)
    if reset:
        estimator._time_units = time_units
    return rows


def check_feature_names(estimator: Any, source: Source, reset: bool) -> None:
    """Record the names and the number of a data frame's columns, or compare them."""
    X = source.original
    is_pandas = hasattr(X, "iloc")
    if not is_pandas:
        # scikit-learn does not see the names in the data frames of every library.
        names = np.array(source.dataframe.columns, object)
        if reset:
            estimator.feature_names_in_ = names
            estimator.n_features_in_ = len(names)
            return
        fitted_names = list(getattr(estimator, "feature_names_in_", ()))
        if list(names) == fitted_names:
            return
        if fitted_names:
            raise InvalidArgumentError(
                "The feature names should match those that were passed during fit, in "
                f"the same order. X has {list(names)}, but fit had {fitted_names}."
            )
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def check_n_features(estimator: Any, n_features: int, reset: bool) -> None:
    """Record the number of columns of an input that has no names, or compare it.

    Without ``reset``, scikit-learn also warns if the estimator was fitted with names.
    """
    no_rows = np.empty((0, n_features))
    validate_data(estimator, no_rows, reset=reset, skip_check_array=True)


def _is_valid_query(estimator: Any, X: Any) -> bool:
    """Return whether a fitted estimator can take X as it is, with no further checks.

    This is the usual case, in which scikit-learn's checks would cost more than a query.
    """
    # Missing names need a warning. `_pairwise` means that X holds precomputed distances,
    # which must be non-negative.
    if hasattr(estimator, "feature_names_in_") or estimator._pairwise:
        return False
    if estimator._time_units:  # Plain numbers in place of times are an error.
        return False
    if not _is_valid_float_array(X) or X.shape[1] != estimator.n_features_in_:
        return False
    # A metric that scales each column must see the columns of any dtype but float64.
    return X.dtype == np.float64 or not estimator._scales_columns


def _is_valid_float_array(X: Any) -> bool:
    """Return whether X is a non-empty, C-ordered 2-D float array of bounded values."""
    return (
        type(X) is np.ndarray
        and X.ndim == 2
        and X.size > 0
        and X.flags.c_contiguous
        and X.dtype in _FLOAT_DTYPES
        and _is_bounded(X)
    )


def _is_bounded(values: Array) -> bool:
    """Return whether no value is NaN, or larger in magnitude than `MAX_VALUE`."""
    if values.size < _MIN_VALUES_FOR_NUMPY:
        return all(-MAX_VALUE <= value <= MAX_VALUE for value in values.ravel().tolist())
    # If any value is NaN, so are both extremes, and the comparison is false.
    max_magnitude = max(float(values.max()), -float(values.min()))
    return max_magnitude <= MAX_VALUE


def _read_numbers(
    estimator: Any, source: Source, reset: bool, prepare: ColumnChange | None
) -> tuple[Any, TimeUnits]:
    """Convert X to numbers, and return them with the units of its columns of times.

    Sparse input is returned as it is. So is input that is not a table, which
    scikit-learn refuses in the next step.
    """
    X = source.original
    if source.is_sparse_or_np_matrix or _is_sparse_dataframe(X):
        return X, {}

    scales_columns = estimator._scales_columns
    # After `fit`, such a metric checks that each column's dtype is precise enough for its
    # scale. So X must be split into columns even if it has a single dtype.
    metric_checks_columns = scales_columns and not reset
    fitted_units = {} if reset else estimator._time_units
    needs_columns = metric_checks_columns or fitted_units
    if not needs_columns and source.numeric_array is not None:
        return source.numeric_array, {}

    columns = source.columns
    if not columns:
        return X, {}
    if prepare is not None:
        columns = [prepare(column) for column in columns]
    if metric_checks_columns:
        columns = estimator._index.metric.check_columns(columns)

    matrix = columns_to_matrix(columns, fitted_units, "X")
    refuse_numbers_for_times(columns, fitted_units, "X")
    # In `fit`, such a metric converts its scales to the units of the times, so those
    # units need no warning.
    metric_scales_times = scales_columns and reset
    if not metric_scales_times:
        _check_new_time_columns(columns, fitted_units)
    return matrix, time_units_of(columns)


def _is_sparse_dataframe(X: Any) -> bool:
    """Return whether X is a pandas data frame whose columns are all sparse."""
    # The class always has the accessor, but an instance only if all columns are sparse.
    return (
        hasattr(X, "iloc")
        and X.ndim == 2
        and hasattr(type(X), "sparse")
        and hasattr(X, "sparse")
    )


def _check_new_time_columns(columns: list[Column], fitted_units: TimeUnits) -> None:
    """Warn about the unit of each column of times that has none in ``fitted_units``.

    Beside plain numbers or times of another unit, only days are accepted. A count of
    seconds, say, would decide every distance by itself.
    """
    new_time_columns = [
        column
        for j, column in enumerate(columns)
        if column.is_temporal and j not in fitted_units
    ]
    units = {column.is_temporal and unit_name(column.values.dtype) for column in columns}
    for column in new_time_columns:
        dtype = column.values.dtype
        unit = unit_name(dtype)
        if len(units) > 1 and unit != "days":
            raise InvalidArgumentError(
                f"{column.describe('X')} holds {dtype} values. Measured in {unit}, they "
                "would dominate the distance. Convert them to numbers, such as days, or "
                "use metric='caliper' with a width for each column."
            )
    warn_about_time_units(new_time_columns, "X")


def refuse_numbers_for_times(
    columns: list[Column], fitted_units: TimeUnits, argument: str
) -> None:
    """Raise an error if a column holds plain numbers, but held times in ``fit``."""
    for j, column in enumerate(columns):
        if j not in fitted_units or column.is_temporal or column.missing.all():
            continue
        kind = kind_of_time(*fitted_units[j])
        raise InvalidArgumentError(
            f"{column.describe(argument)} holds plain numbers, but in fit it held "
            f"{kind}. Pass {kind}, as in fit."
        )


def refuse_radius_in_fine_units(time_units: TimeUnits) -> None:
    """Raise an error if a radius that the user gave would count seconds, or the like."""
    for dtype_name, _ in time_units.values():
        unit = unit_name(dtype_name)
        if unit != "days":
            raise InvalidArgumentError(
                f"X holds {dtype_name} values, so a radius would be in {unit}. Convert "
                "them to numbers, or use metric='caliper' with durations as widths."
            )


def warn_about_time_units(columns: list[Column], argument: str) -> None:
    """Tell the user in which unit each of these columns of times is measured.

    The unit follows from the dtype, which few users look at.
    """
    for column in columns:
        kind = kind_of_time(column.values.dtype, has_time_zone=False)
        unit = unit_name(column.values.dtype)
        warn(
            f"{column.describe(argument)} holds {kind}, which are measured in {unit}. To "
            "choose the unit, turn them into numbers."
        )


def check_matrix(X: Any, estimator: Any, original_X: Any = None) -> Matrix:
    """Check the shape and the values of X, and convert it to the form that indexes take.

    That is a C-ordered array of floats or of one of `NARROW_DTYPES`, or a CSR array of
    floats. The estimator's tags say whether sparse input, NaN and negative values are
    allowed. Errors use the column names of ``original_X``, from which X was read.
    """
    tags = get_tags(estimator).input_tags
    if _is_valid_float_array(X) and not tags.positive_only:
        return X

    if sparse.issparse(X) and X.ndim == 2 and X.dtype.kind in "biuf":
        is_float_csr = X.format == "csr" and X.dtype.kind == "f"
        if is_float_csr and not tags.positive_only:
            X = sparse.csr_array(X)  # This is the usual input, and is not copied here.
        else:
            # Duplicate entries must add up as floats, since integers could overflow.
            X = canonical_csr(X, keep_zeros=True)

    if _is_numeric_table(X):
        # `check_array` would change the warning filters, which is unsafe under threads.
        X = np.ascontiguousarray(X, _stored_dtype(X.dtype))
    else:
        X = check_array(
            X,
            accept_sparse="csr" if tags.sparse else False,
            dtype=_stored_dtype(getattr(X, "dtype", None)),
            order="C",
            ensure_all_finite=False,
            estimator=estimator,
            input_name="X",
        )
    _check_bounded(X, tags.allow_nan, original_X, estimator._scales_columns)
    if tags.positive_only:
        check_non_negative(X, "X, a precomputed distance matrix")
    return X


def _is_numeric_table(X: Any) -> bool:
    """Return whether X is a plain, non-empty 2-D array of real numbers or booleans."""
    is_plain = type(X) in (np.ndarray, np.memmap)
    return is_plain and X.ndim == 2 and X.size > 0 and X.dtype.kind in "biuf"


def _stored_dtype(dtype: Any) -> Any:
    """Return the dtype for values of ``dtype``, which is no wider than they need."""
    if isinstance(dtype, np.dtype):
        if dtype in NARROW_DTYPES:
            return dtype
        if np.can_cast(dtype, np.float32):
            return np.float32
    return np.float64


def _check_bounded(
    X: Matrix, allow_nan: bool, original_X: Any, scales_columns: bool
) -> None:
    """Raise an error that names the first column with NaN, infinity or a huge value."""
    values = X.data if sparse.issparse(X) else X
    if _is_bounded(values):
        return
    if allow_nan and _is_bounded(np.where(np.isnan(values), 0, values)):
        return

    problem, is_invalid = _find_invalid_values(values, allow_nan, scales_columns)
    if sparse.issparse(X):
        j = int(X.indices[is_invalid].min())
    else:
        j = int(is_invalid.any(axis=0).argmax())
    dataframe = Source(original_X).dataframe
    name = j if dataframe is None else dataframe.columns[j]
    raise ValueError(f"Column {name!r} of X {problem}.")


def _find_invalid_values(
    values: Array, allow_nan: bool, scales_columns: bool
) -> tuple[str, Array]:
    """Return the words for what is wrong with ``values``, and a mask of where it is.

    Some value must be invalid. NaN is reported first, unless ``allow_nan``, then
    infinity, then huge values. ``scales_columns`` chooses the remedy offered for NaN.
    """
    magnitudes = np.abs(values, dtype=np.float64)

    is_nan = np.isnan(magnitudes)
    if is_nan.any() and not allow_nan:
        if scales_columns:
            remedy = (
                "Drop those rows, or fill in the missing values. For example, replace a "
                "missing end date with the last day of the study"
            )
        else:
            remedy = "Impute the missing values, or use metric='nan_euclidean'"
        return f"contains NaN, or another missing value. {remedy}", is_nan

    is_infinite = np.isinf(magnitudes)
    if is_infinite.any():
        return "contains infinity", is_infinite

    problem = f"has values beyond {MAX_VALUE:g}: distances would overflow. Rescale it"
    return problem, magnitudes > MAX_VALUE


def count_rows(table: Any) -> int:
    """Return the number of rows of an unchecked table, or 0 if it is not a table."""
    shape = getattr(table, "shape", None)
    if shape:
        return shape[0]
    return len(table) if isinstance(table, list | tuple) else 0


def take_rows(table: Any, row_indices: Array) -> Any:
    """Return some rows of an unchecked table: a list, array, data frame or sparse one."""
    if sparse.issparse(table):
        table = table.tocsr()  # Not every sparse format can be indexed.
    return _safe_indexing(table, row_indices)
