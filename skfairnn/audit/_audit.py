from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from .._estimators.call import Call
from .._estimators.kneighbors import KNeighborsMixin
from .._estimators.sampler import FairNeighborSampler
from .._estimators.score import sampler_score, subsample_queries
from .._index.merging import listings_to_csr
from .._metrics.rows import as_user_matrix
from .._requests.queries import widen_radius
from .._utils.checks import check_positive_int, is_number, require
from .._utils.typing import Array, RandomState
from .._validation.fitted_inputs import metric_of_tree
from . import _statistics
from ._report import FairnessReport
from ._subjects import Sample, from_function, from_kneighbors, from_ours, last_step

_ESTIMATORS = "a fitted FairNeighborSampler, FairKNNClassifier or FairKNNRegressor"


def _measure(ball: Array, sample: Sample) -> tuple[dict[str, float], Array]:
    """One query's statistics, and how often each row of its sorted ball was drawn."""
    drawn = sample.drawn[sample.drawn >= 0]
    inside = np.isin(drawn, ball)
    counts = np.bincount(np.searchsorted(ball, drawn[inside]), minlength=len(ball))
    reachable = np.unique(drawn) if sample.reachable is None else sample.reachable
    reached = np.isin(ball, reachable)
    # Rows from outside the ball take places in a query's draws, and loosen the counts.
    n_rows, total = len(np.union1d(ball, reachable)), int(counts.sum())
    ratio = _statistics.variance_ratio(n_rows, sample.size)
    if n_rows > len(ball) and ratio:
        floor = _statistics.noise_floor(len(ball), round(total / ratio))
    else:
        floor = _statistics.noise_floor(len(ball), total, sample.size)
    statistics = {
        "tvd": _statistics.total_variation(counts),
        "tvd_reachable": _statistics.total_variation(counts[reached]),
        "noise_floor": floor,
        "recall": reached.mean() if len(ball) else np.nan,
        "p_value": _statistics.p_value(counts, ratio),
        "outside": 1 - inside.mean() if len(drawn) else np.nan,
    }
    return statistics, counts * len(ball) / max(total, 1)


def _judge(estimator: Any, data: Any, radius: Any, metric: Any) -> FairNeighborSampler:
    """An exact index of the rows that another library's sampler draws from."""
    require(
        callable(estimator) or hasattr(estimator, "kneighbors"),
        "estimator",
        estimator,
        f"{_ESTIMATORS}, an object with kneighbors, a pipeline of those, or a callable",
    )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    if data is None:
        data = getattr(estimator, "_fit_X", None)
    if data is None:
        raise ValueError("To audit it, pass the data it draws from and the radius.")
    if radius is None:
        raise ValueError("Pass the radius within which rows should have equal chances.")
    params = None
    if metric is None and (metric := metric_of_tree(estimator)) is None:
        metric = getattr(estimator, "metric", "minkowski")
        metric = getattr(estimator, "effective_metric_", metric)
        params = getattr(estimator, "effective_metric_params_", None)
    judge = FairNeighborSampler(radius=0, metric=metric, metric_params=params)
    return judge.set_params(backend="brute").fit(data)


def audit_fairness(
    estimator: Any,
    X: ArrayLike | None,
    draws_per_neighbor: int = 100,
    random_state: RandomState = None,
    *,
    data: ArrayLike | None = None,
    radius: ArrayLike | None = None,
    metric: Any = None,
    replace: bool = False,
    strata: Any = None,
) -> FairnessReport:
    """Repeat each query many times, and compare what it gets with its true ball.

    Each repeat is a query of its own for ``n_neighbors`` rows, as a program would make.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or callable
        What to audit: an estimator of this package, any other object with ``kneighbors``
        such as `~sklearn.neighbors.NearestNeighbors`, or a pipeline that ends in either.
        A callable ``draw(query, size)`` gets one row of ``X`` and returns ``size``
        independent draws, as row numbers of ``data``. For another library's sampler, the
        reachable neighbors are taken to be those that it ever drew.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    draws_per_neighbor : int, default=100
        The precision, in independent draws for each reachable neighbor. At 100, a perfect
        sampler is at a distance of 0.04 from uniform; four times as many halve that.
    random_state : int, Generator or RandomState, default=None
        Makes the audit of an estimator repeatable.
    data : {array-like, sparse matrix} of shape (n_samples, n_features), default=None
        The rows that another library's sampler draws from. scikit-learn's know theirs.
    radius : float or array-like of shape (n_queries,), default=None
        Required for another library's sampler; for ours, by default its own.
    metric : str or callable, default=None
        The metric of another library's sampler. None is its own, or else Euclidean.
    replace : bool, default=False
        As in ``sample_neighbors``, for an estimator of this package.
    strata : array-like, default=None
        The queries' strata, if the estimator was fitted with strata.

    Returns
    -------
    report : FairnessReport

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skfairnn import FairNeighborSampler
    >>> from skfairnn.audit import audit_fairness
    >>> X = load_digits().data
    >>> sampler = FairNeighborSampler(radius=30).fit(X)
    >>> audit_fairness(sampler, X[:20], random_state=0)
    20 queries with a median of ... neighbors: no evidence of bias
    ...
    """
    check_positive_int("draws_per_neighbor", draws_per_neighbor)
    estimator, X, data = last_step(estimator, X, data)
    ours = isinstance(estimator, KNeighborsMixin)
    judge = estimator if ours else _judge(estimator, data, radius, metric)
    frame = X if hasattr(X, "columns") else None  # another estimator may want the names
    if frame is not None and not (ours or hasattr(judge, "feature_names_in_")):
        X = np.asarray(X)
    call = Call(judge, X, strata)
    queries = call.with_fresh_keys(call.queries_with_radius(radius), random_state)
    balls = call.local_index("An audit").list_balls(
        call.make_request(queries, exact=True)
    )
    indptr, rows, distances = listings_to_csr(balls)
    results = []
    for i, ball in enumerate(np.split(rows, indptr[1:-1])):
        query = queries[i : i + 1]
        if ours:
            sample = from_ours(call, query, ball, draws_per_neighbor, bool(replace))
        elif hasattr(estimator, "kneighbors"):
            row = as_user_matrix(query.X) if frame is None else _safe_indexing(frame, [i])
            sample = from_kneighbors(estimator, row, ball, draws_per_neighbor)
        else:
            sample = from_function(estimator, query.X, ball, draws_per_neighbor)
        results.append(_measure(ball, sample))
    statistics, frequencies = zip(*results, strict=True)
    return FairnessReport(
        ball_size=np.diff(indptr),
        distance=distances,
        frequency=np.concatenate(frequencies),
        **{name: np.array([row[name] for row in statistics]) for name in statistics[0]},
    )


def fairness_score(
    estimator: Any, X: ArrayLike | None, y: Any = None, *, strata: Any = None
) -> float:
    """`FairNeighborSampler.score` as a scorer, for predictors and pipelines too.

    Accuracy cannot see an index that misses neighbors, because short balls are filled
    with the nearest rows. Pass this as a ``scoring`` beside it.

    Parameters
    ----------
    estimator : fitted estimator of this package, or a pipeline that ends in one
        What to score.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    y : None
        Ignored.
    strata : array-like, default=None
        The queries' strata, if the estimator was fitted with strata.

    Returns
    -------
    score : float
        From 0 to 1. A perfect sampler scores about 1.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skfairnn import FairKNNClassifier
    >>> from skfairnn.audit import fairness_score
    >>> X, y = load_digits(return_X_y=True)
    >>> fairness_score(FairKNNClassifier(random_state=0).fit(X, y), X) > 0.97
    True
    """
    X, strata = subsample_queries(X, strata)
    estimator, X = last_step(estimator, X)
    require(isinstance(estimator, KNeighborsMixin), "estimator", estimator, _ESTIMATORS)
    return sampler_score(estimator, X, strata)


def density_ratio(
    estimator: Any,
    X: ArrayLike | None,
    factor: float = 2.0,
    *,
    radius: ArrayLike | None = None,
    strata: Any = None,
) -> Array:
    """How many times more rows lie within ``factor`` times the radius than within it.

    An index wades through the rows just outside the ball, so the higher this ratio, the
    more each fair draw costs (section 7.2 of the paper). The counts are exact.

    Parameters
    ----------
    estimator : fitted estimator of this package, or a pipeline that ends in one
        Holds the rows, the metric and the radius.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    factor : float, default=2.0
        The paper's c; at least 1.
    radius : float or array-like of shape (n_queries,), default=None
        The radius, if not the estimator's.
    strata : array-like, default=None
        The queries' strata, if the estimator was fitted with strata.

    Returns
    -------
    ratios : ndarray of shape (n_queries,)
        inf where only the inner ball is empty, and NaN where both are.

    Examples
    --------
    >>> from skfairnn import FairNeighborSampler
    >>> from skfairnn.audit import density_ratio
    >>> density_ratio(FairNeighborSampler(radius=1).fit([[1], [2], [2], [5]]), [[0]])
    array([3.])
    """
    estimator, X = last_step(estimator, X)
    require(isinstance(estimator, KNeighborsMixin), "estimator", estimator, _ESTIMATORS)
    require(is_number(factor) and 1 <= factor < np.inf, "factor", factor, "at least 1")
    call = Call(estimator, X, strata)
    inner = call.queries_with_radius(radius)
    outer = inner.with_radius(widen_radius(inner.radius, factor))
    every_row = call.index.n_rows + 1
    near, far = (
        call.index.count(call.make_request(ball, every_row, exact=True))[:, 0]
        for ball in (inner, outer)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return far / near
