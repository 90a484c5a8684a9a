"""From scikit-learn's ``metric``, ``p`` and ``metric_params`` to a metric."""

from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import VALID_METRICS, VALID_METRICS_SPARSE

from .._core.checks import is_among, is_number, require
from .._core.space import Metric
from .._core.typing import Matrix

_NAMES = sorted({"inner_product"}.union(*VALID_METRICS.values()))
_ALIASES = {"l1": "manhattan", "cityblock": "manhattan", "l2": "euclidean"}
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


def as_metric(
    name: Any, params: dict[str, Any], algorithm: str, leaf_size: int, X: Matrix
) -> Metric:
    """The metric for the training rows ``X``, if the combination can work."""
    if not isinstance(name, str):
        if algorithm == "kd_tree":
            raise ValueError(
                "algorithm='kd_tree' cannot take a callable metric. Use 'auto'."
            )
        return Metric(name, params, algorithm, leaf_size)
    metric = Metric(_ALIASES.get(name, name), params, algorithm, leaf_size)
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
