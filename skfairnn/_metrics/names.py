"""Turn scikit-learn's arguments ``metric``, ``p`` and ``metric_params`` into a metric.

A name selects one of the classes in `METRICS`. Whatever those classes do not handle, such
as a user's function, becomes a `Delegated` metric, which scikit-learn computes.
"""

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

#: These are the metrics that this package implements and that users can ask for.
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
_CLASS_BY_NAME = {name: cls for cls in METRICS for name in (cls.name, *cls.aliases)}
#: A user may pass any of these names: this package's and scikit-learn's.
_VALID_NAMES = sorted(set(_CLASS_BY_NAME).union(*VALID_METRICS.values()))
# Loading an imputer looks this metric up by name. It is not among the valid names above,
# so users cannot select it.
_CLASS_BY_NAME[Observed.name] = Observed
#: Without weights, the Minkowski distance has its own name for these values of ``p``.
_MINKOWSKI_NAME_BY_P = {1: "manhattan", 2: "euclidean", np.inf: "chebyshev"}


def metric_class(name: Any) -> type[Metric]:
    """Return the class for a ``metric`` argument, which need not be valid.

    Anything but a name of this package's metrics gives `Delegated`.
    """
    if not isinstance(name, str):
        return Delegated
    return _CLASS_BY_NAME.get(name, Delegated)


def effective_metric(metric: Any, p: Any, params: Any) -> tuple[Any, dict[str, Any]]:
    """Check the arguments, and return ``effective_metric_`` and its parameters.

    The results are those that scikit-learn's `NearestNeighbors` reports. For example,
    "minkowski" with ``p=2`` and no weights becomes "euclidean". ``params`` is the
    argument ``metric_params``, and is not modified.
    """
    is_valid_metric = (
        callable(metric)
        or isinstance(metric, DistanceMetric)
        or is_one_of(metric, _VALID_NAMES)
    )
    choices = ", ".join(map(repr, _VALID_NAMES))
    require(is_valid_metric, "metric", metric, f"a callable or one of {choices}")
    are_valid_params = params is None or isinstance(params, dict)
    require(are_valid_params, "metric_params", params, "a dict or None")

    params = dict(params or {})
    if not is_one_of(metric, ["minkowski"]):
        return metric, params

    p = params.pop("p", p)  # a ``p`` in ``metric_params`` overrides the argument
    weights = params.pop("w", None)
    require(is_number(p) and p > 0, "p", p, "a positive number")
    if weights is None and p in _MINKOWSKI_NAME_BY_P:
        return _MINKOWSKI_NAME_BY_P[p], params
    return metric, {**params, "p": p, "w": weights}


def unwrap_distance_metric(metric: DistanceMetric) -> tuple[Any, dict[str, Any]]:
    """Return the name and the parameters of one of scikit-learn's metric objects.

    This is done only where this package has faster or safer code for the metric. Any
    other object is returned as it is, with no parameters.
    """
    # For example, the class "EuclideanDistance64" gives "euclidean".
    prefix, _, _ = type(metric).__name__.partition("Distance")
    name = prefix.lower()
    if name in ("euclidean", "manhattan", "chebyshev", "haversine"):
        return name, {}
    if name not in ("minkowski", "seuclidean", "mahalanobis"):
        return metric, {}

    # The object reveals its parameters only in the state that it pickles.
    p, vector, matrix = metric.__getstate__()
    if name == "minkowski":
        return name, {"p": p, "w": vector if len(vector) else None}
    if name == "seuclidean":
        return name, {"V": vector}
    return name, {"VI": matrix}


def make_metric(
    name: Any, params: dict[str, Any], algorithm: str, leaf_size: int, X: Matrix
) -> Metric:
    """Build the metric for the validated rows ``X``, or raise if it cannot work.

    ``name`` and ``params`` come from `effective_metric`. Only a `Delegated` metric uses
    scikit-learn's ``algorithm`` and ``leaf_size``.
    """
    if isinstance(name, DistanceMetric):
        name, params = unwrap_distance_metric(name)
        algorithm = "auto"
    name, params = resolve_synonyms(name, params)

    cls = metric_class(name)
    if cls is not Delegated:
        name = cls.name  # in place of an alias
        if cls.supports(params, X):
            return cls(cls.check_params(params, X))

    # Otherwise scikit-learn computes the distances.
    if "packed" in params and not callable(name):
        raise ValueError(
            "metric_params['packed'] works only under the metrics 'hamming' and "
            "'jaccard', and with no other parameter. Unpack the rows by np.unpackbits."
        )
    # The user may change an array after the fit.
    params = {
        key: value.copy() if isinstance(value, np.ndarray) else value
        for key, value in params.items()
    }
    metric = Delegated(name, params, algorithm, leaf_size)
    metric.check_supported(X)
    if callable(name) and algorithm == "auto" and behaves_as_a_metric(metric, X):
        # The user's function seems to keep the triangle inequality, so a tree is safe.
        metric.algorithm = "ball_tree"
    return metric


def resolve_synonyms(name: Any, params: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Replace a name that only scikit-learn's trees know by the usual metric."""
    if is_one_of(name, ["p"]):
        return effective_metric("minkowski", p=2, params=params)
    if is_one_of(name, ["pyfunc"]):
        params = dict(params)
        function = params.pop("func", None)
        require(callable(function), "metric_params['func']", function, "a callable")
        return function, params
    if is_one_of(name, ["infinity"]):
        return "chebyshev", params
    return name, params
