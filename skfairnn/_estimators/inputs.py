"""Checks of the arrays that users pass."""

import contextlib
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import _safe_indexing, get_tags
from sklearn.utils.validation import check_array, check_non_negative, validate_data

from .._metrics.rows import NARROW, canonical
from .._requests.weights import DistanceWeights, RowWeights, Weights
from .._search.constraints import NONE_BARRED
from .._utils.checks import InvalidArgumentError
from .._utils.limits import MAX_VALUE
from .._utils.typing import Array, Matrix


def _is_bounded(values: Array) -> bool:
    """False for NaN too."""
    return max(float(values.max(initial=0)), -float(values.min(initial=0))) <= MAX_VALUE


def _is_ready(X: Any) -> bool:
    """The usual case, in which scikit-learn's checks would cost more than a query."""
    plain = type(X) is np.ndarray and X.ndim == 2 and X.size > 0 and X.flags.c_contiguous
    return plain and X.dtype in (np.float32, np.float64) and _is_bounded(X)


def _refuse_columns(X: Any) -> None:
    """Name the first column of a data frame that does not hold numbers, if any."""
    for j, name in enumerate(getattr(X, "columns", ())):
        column = X.iloc[:, j] if hasattr(X, "iloc") else X[name]
        values = np.asarray(column.dropna() if hasattr(column, "dropna") else column)
        if values.dtype.kind in "biufc":
            continue
        if values.dtype.kind not in "mM":
            with contextlib.suppress(TypeError, ValueError):
                values.astype(np.float64)
                continue
        raise InvalidArgumentError(
            f"Column {name!r} of X holds {column.dtype} values, not numbers. Drop it, or "
            "turn it into numbers: dates into days, text with a OneHotEncoder."
        )


def _refuse_extremes(values: Array, allow_nan: bool) -> None:
    """Also what scikit-learn lets through under ``assume_finite=True``."""
    if _is_bounded(values):
        return
    if not allow_nan and np.isnan(values).any():
        raise ValueError(
            "Input X contains NaN. Impute it, or use metric='nan_euclidean'."
        )
    if np.isinf(values).any():
        raise ValueError("Input X contains infinity.")
    if not _is_bounded(np.nan_to_num(values)):
        raise ValueError(
            f"X has values beyond {MAX_VALUE:g}: distances would overflow. Rescale it."
        )


def _type_for(X: Any) -> Any:
    own = (
        set(X.dtypes)
        if hasattr(X, "columns") and hasattr(X, "dtypes")
        else [getattr(X, "dtype", None)]
    )
    if len(own) == 1 and isinstance(dtype := next(iter(own)), np.dtype):
        if dtype in NARROW:
            return dtype
        if np.can_cast(dtype, np.float32):
            return np.float32
    return np.float64, np.float32


def check_values(X: Any, estimator: Any) -> Matrix:
    """A C-ordered array of floats or of a `NARROW` type, or a CSR array of floats."""
    tags = get_tags(estimator).input_tags
    if _is_ready(X) and not tags.positive_only:
        return X
    if sparse.issparse(X) and X.ndim == 2 and X.dtype.kind in "biuf":
        # Repeated integers must add up as floats. The usual input is not copied here.
        usual = X.format == "csr" and X.dtype.kind == "f" and not tags.positive_only
        X = sparse.csr_array(X) if usual else canonical(X, keep_zeros=True)
    try:
        X = check_array(
            X,
            accept_sparse="csr" if tags.sparse else False,
            dtype=_type_for(X),
            order="C",
            ensure_all_finite="allow-nan" if tags.allow_nan else True,
            estimator=estimator,
            input_name="X",
        )
    except (TypeError, ValueError):
        _refuse_columns(X)
        raise
    if tags.positive_only:
        check_non_negative(X, "X, a precomputed distance matrix")
    _refuse_extremes(X.data if sparse.issparse(X) else X, tags.allow_nan)
    return X


def validate_rows(estimator: Any, X: Any, reset: bool) -> Matrix:
    """`check_values`, with scikit-learn's bookkeeping of columns and their names."""
    plain = not (reset or hasattr(estimator, "feature_names_in_") or estimator._pairwise)
    if plain and _is_ready(X) and X.shape[1] == estimator.n_features_in_:
        return X
    if hasattr(X, "columns"):  # wrong names are the better explanation, so they go first
        validate_data(estimator, X, reset=reset, skip_check_array=True)
        return check_values(X, estimator)
    return validate_data(
        estimator, check_values(X, estimator), reset=reset, skip_check_array=True
    )


def count_rows(table: Any) -> int:
    """Of a table that is not checked yet; 0 if it is none."""
    shape = getattr(table, "shape", None)
    return shape[0] if shape else len(table) if isinstance(table, list | tuple) else 0


def take_rows(table: Any, rows: Array) -> Any:
    return _safe_indexing(table.tocsr() if sparse.issparse(table) else table, rows)


def check_radii(radius: Any, n_queries: int, signed: bool, name: str = "radius") -> Array:
    radii = np.asarray(radius)
    if radii.dtype.kind not in "iuf" or radii.shape not in ((), (n_queries,)):
        raise InvalidArgumentError(
            f"{name} must be a number, or one for each of the {n_queries} queries. Got "
            f"{radius!r}."
        )
    if not (radii >= (-np.inf if signed else 0)).all():
        raise InvalidArgumentError(
            f"{name} must not be NaN, and may be negative only with "
            f"metric='inner_product'. Got {radii.min()}."
        )
    return radii


def check_weights(
    weights: Any, n_rows: int, signed: bool
) -> tuple[Array, Weights | None]:
    """Split weights into the rows to bar, and what else tells rows apart."""
    if weights is None:
        return NONE_BARRED, None
    if callable(weights):
        return NONE_BARRED, DistanceWeights.of(weights, bounded=not signed)
    values = np.asarray(weights)
    if values.dtype.kind not in "biuf" or values.shape != (n_rows,):
        raise InvalidArgumentError(
            "weights must be a function of distance, or one number or boolean for each "
            f"of the {n_rows} training rows. Got {values.dtype} of shape {values.shape}."
        )
    if values.dtype == bool:
        return ~values, None
    if not (values.min() >= 0 and values.max() < np.inf):
        raise InvalidArgumentError("weights must be finite and non-negative.")
    if not values.any():
        return values == 0, None
    return values == 0, RowWeights(values / np.float64(values.max()), 1.0)
