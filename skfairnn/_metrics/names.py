"""From scikit-learn's ``metric``, ``p`` and ``metric_params`` to a metric."""

from typing import Any

import numpy as np
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import VALID_METRICS

from .._utils.checks import is_number, is_one_of, require
from .._utils.typing import Matrix
from .base import Metric
from .caliper import Caliper
from .chebyshev import Chebyshev
from .correlation import Correlation
from .cosine import Cosine
from .delegated.metric import Delegated
from .delegated.trees import behaves_as_a_metric
from .euclidean import Euclidean
from .hamming import Hamming
from .haversine import Haversine
from .inner_product import InnerProduct
from .jaccard import Jaccard
from .mahalanobis import Mahalanobis
from .manhattan import Manhattan
from .minkowski import Minkowski
from .nan_euclidean import NanEuclidean
from .observed import Observed
from .precomputed import Precomputed
from .seuclidean import SEuclidean
from .sqeuclidean import SqEuclidean

METRICS: tuple[type[Metric], ...] = (
    Euclidean,
    Manhattan,
    Hamming,
    Cosine,
    Jaccard,
    InnerProduct,
    Chebyshev,
    Minkowski,
    SqEuclidean,
    SEuclidean,
    Mahalanobis,
    Haversine,
    Correlation,
    NanEuclidean,
    Caliper,
    Precomputed,
)
_BY_NAME = {name: kind for kind in METRICS for name in (kind.name, *kind.aliases)}
_NAMES = sorted(set(_BY_NAME).union(*VALID_METRICS.values()))
_BY_NAME[Observed.name] = Observed  # for saved imputers; no user can ask for it
_MINKOWSKI = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}


def metric_class(name: Any) -> type[Metric]:
    """The class that knows about a ``metric`` argument, valid or not."""
    return _BY_NAME.get(name, Delegated) if isinstance(name, str) else Delegated


def effective_metric(metric: Any, p: Any, params: Any) -> tuple[Any, dict[str, Any]]:
    """``effective_metric_`` and its parameters, as `NearestNeighbors` reports them."""
    valid = (
        callable(metric)
        or isinstance(metric, DistanceMetric)
        or is_one_of(metric, _NAMES)
    )
    require(
        valid, "metric", metric, f"a callable or one of {', '.join(map(repr, _NAMES))}"
    )
    valid = params is None or isinstance(params, dict)
    require(valid, "metric_params", params, "a dict or None")
    params = dict(params or {})
    if not is_one_of(metric, ["minkowski"]):
        return metric, params
    p, weights = params.pop("p", p), params.pop("w", None)
    require(is_number(p) and p > 0, "p", p, "a positive number")
    if weights is None and p in _MINKOWSKI:
        return _MINKOWSKI[p], params
    return metric, {**params, "p": p, "w": weights}


def unwrap_distance_metric(metric: DistanceMetric) -> tuple[Any, dict[str, Any]]:
    """The name and parameters of a metric object that has faster or safer code here."""
    kind = type(metric).__name__.partition("Distance")[0].lower()
    if kind in ("euclidean", "manhattan", "chebyshev", "haversine"):
        return kind, {}
    if kind in ("minkowski", "seuclidean", "mahalanobis"):
        p, vector, matrix = metric.__getstate__()
        return kind, {
            "minkowski": {"p": p, "w": vector if len(vector) else None},
            "seuclidean": {"V": vector},
            "mahalanobis": {"VI": matrix},
        }[kind]
    return metric, {}


def make_metric(
    name: Any, params: dict[str, Any], algorithm: str, leaf_size: int, X: Matrix
) -> Metric:
    """The metric for the training rows ``X``, if the combination can work."""
    if isinstance(name, DistanceMetric):
        (name, params), algorithm = unwrap_distance_metric(name), "auto"
    name, params = resolve_synonyms(name, params)
    kind = metric_class(name)
    if kind is not Delegated:
        name = kind.name
        if kind.supports(params, X):
            return kind(kind.check_params(params, X))
    metric = Delegated(name, params, algorithm, leaf_size)
    metric.refuse_if_impossible(X)
    if callable(name) and algorithm == "auto" and behaves_as_a_metric(metric, X):
        metric.algorithm = "ball_tree"
    return metric


def resolve_synonyms(name: Any, params: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Replace the names that only scikit-learn's trees know."""
    if is_one_of(name, ["p"]):
        return effective_metric("minkowski", 2, params)
    if is_one_of(name, ["pyfunc"]):
        params = dict(params)
        name = params.pop("func", None)
        require(callable(name), "metric_params['func']", name, "a callable")
    return "chebyshev" if is_one_of(name, ["infinity"]) else name, params
