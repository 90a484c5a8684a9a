"""From scikit-learn's ``metric``, ``p`` and ``metric_params`` to a metric."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import VALID_METRICS, VALID_METRICS_SPARSE

from .._core.checks import is_among, is_number, require
from .._core.space import Metric
from .._core.typing import Array, Matrix

_NAMES = sorted({"inner_product"}.union(*VALID_METRICS.values()))
_ALIASES = {
    "l1": "manhattan",
    "cityblock": "manhattan",
    "l2": "euclidean",
    "infinity": "chebyshev",
}
_MINKOWSKI = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}


def effective_metric(metric: Any, p: Any, params: Any) -> tuple[Any, dict[str, Any]]:
    """``effective_metric_`` and its parameters, as `NearestNeighbors` reports them."""
    valid = (
        callable(metric) or isinstance(metric, DistanceMetric) or is_among(metric, _NAMES)
    )
    require(
        valid, "metric", metric, f"a callable or one of {', '.join(map(repr, _NAMES))}"
    )
    require(
        params is None or isinstance(params, dict),
        "metric_params",
        params,
        "a dict or None",
    )
    params = dict(params or {})
    if not is_among(metric, ["minkowski"]):
        return metric, params
    p, weights = params.pop("p", p), params.pop("w", None)
    require(is_number(p) and p > 0, "p", p, "a positive number")
    if weights is None and p in _MINKOWSKI:
        return _MINKOWSKI[p], params
    return metric, {**params, "p": p, "w": weights}


def plain_metric(metric: DistanceMetric) -> tuple[Any, dict[str, Any]]:
    """The name and parameters of a metric object that has faster or safer code here."""
    kind = type(metric).__name__.partition("Distance")[0].lower()
    if kind == "minkowski":
        p, weights, _ = metric.__getstate__()
        return kind, {"p": p, "w": weights if len(weights) else None}
    named = kind in ("euclidean", "manhattan", "chebyshev", "haversine")
    return kind if named else metric, {}


def _array(params: dict[str, Any], key: str, shape: tuple[int, ...]) -> Array:
    array = np.asarray(params[key])
    valid = (
        array.dtype.kind in "biuf" and array.shape == shape and np.isfinite(array).all()
    )
    require(valid, f"metric_params[{key!r}]", params[key], f"finite, of shape {shape}")
    return array.astype(np.float64)


def _checked_params(name: str, params: dict[str, Any], width: int) -> dict[str, Any]:
    """Refuse at fit what scikit-learn would refuse at a query, or answer wrongly."""
    if name == "haversine" and width != 2:
        raise ValueError(
            f"metric='haversine' takes latitude and longitude. X has {width} columns."
        )
    if name == "minkowski" and params.get("w") is not None:
        weights = _array(params, "w", (width,))
        require(weights.min() >= 0, "metric_params['w']", weights, "non-negative")
        return {**params, "w": weights}
    if name == "seuclidean":
        if params.get("V") is None:
            raise ValueError(
                "metric='seuclidean' needs each column's variance. Pass "
                "metric_params={'V': X.var(axis=0)}."
            )
        variances = _array(params, "V", (width,))
        require(variances.min() > 0, "metric_params['V']", variances, "positive")
        return {**params, "V": variances}
    if name != "mahalanobis":
        return params
    if params.get("VI") is not None:
        return {"VI": _array(params, "VI", (width, width))}
    if params.get("V") is None:
        raise ValueError(
            "metric='mahalanobis' needs the covariance V or its inverse VI. Pass "
            "metric_params={'V': np.cov(X.T)}."
        )
    try:
        return {"VI": np.linalg.inv(_array(params, "V", (width, width)))}
    except np.linalg.LinAlgError:
        raise ValueError(
            "metric_params['V'] is singular. Drop the redundant columns, or pass "
            "metric_params={'VI': np.linalg.pinv(V)}."
        ) from None


def as_metric(
    name: Any, params: dict[str, Any], algorithm: str, leaf_size: int, X: Matrix
) -> Metric:
    """The metric for the training rows ``X``, if the combination can work."""
    if isinstance(name, DistanceMetric):
        name, params = plain_metric(name)
        algorithm = "auto"
    elif is_among(name, ["pyfunc"]):
        params = dict(params)
        name = params.pop("func", None)
        require(callable(name), "metric_params['func']", name, "a callable")
    if not isinstance(name, str):
        if algorithm == "kd_tree":
            raise ValueError(
                "algorithm='kd_tree' cannot take a callable metric. Use 'auto'."
            )
        return Metric(name, params, algorithm, leaf_size)
    if name == "p":
        name, params = effective_metric("minkowski", 2, params)
    name = _ALIASES.get(name, name)
    if not sparse.issparse(X):
        params = _checked_params(name, params, X.shape[1])
    metric = Metric(name, params, algorithm, leaf_size)
    if metric.compiled:
        return metric
    if name == "inner_product":
        raise ValueError(
            f"metric='inner_product' takes no metric_params. Got {params!r}."
        )
    if algorithm != "auto" and name not in VALID_METRICS[algorithm]:
        raise ValueError(
            f"algorithm={algorithm!r} cannot take metric={name!r}. Use 'auto'."
        )
    if algorithm.endswith("tree") and params.get("p", 1) < 1:
        raise ValueError(f"algorithm={algorithm!r} cannot take p below 1. Use 'auto'.")
    if name == "precomputed" and X.shape[0] != X.shape[1]:
        raise ValueError(f"Precomputed matrix must be square. Got shape {X.shape}.")
    if sparse.issparse(X) and (
        name not in VALID_METRICS_SPARSE["brute"] or name == "nan_euclidean"
    ):
        raise ValueError(
            f"Metric {name!r} is not valid for sparse input. Pass a dense array, or use "
            "'euclidean', 'manhattan', 'cosine', 'jaccard', 'hamming', 'inner_product', "
            "'precomputed' or a callable."
        )
    return metric
