from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.checks import check_count, is_number, require
from .._core.limits import check_memory
from .._core.typing import Array, RandomState
from .._estimators.kneighbors import KNeighborsEstimator
from .._estimators.sampler import FairNeighborSampler
from .._index.queries import Queries, widened
from . import _statistics
from ._report import FairnessReport

_ESTIMATORS = "a fitted FairNeighborSampler, FairKNNClassifier or FairKNNRegressor"


def _measure(
    ball: Array, reachable: Array | None, drawn: Array
) -> tuple[dict[str, float], Array]:
    """One query's statistics, and how often each row of its sorted ball was drawn."""
    drawn = drawn[drawn >= 0]
    inside = np.isin(drawn, ball)
    counts = np.bincount(np.searchsorted(ball, drawn[inside]), minlength=len(ball))
    reached = counts > 0 if reachable is None else np.isin(ball, reachable)
    statistics = {
        "tvd": _statistics.total_variation(counts),
        "tvd_reachable": _statistics.total_variation(counts[reached]),
        "noise_floor": _statistics.noise_floor(len(ball), int(counts.sum())),
        "recall": reached.mean() if len(ball) else np.nan,
        "p_value": _statistics.p_value(counts),
        "outside": 1 - inside.mean() if len(drawn) else np.nan,
    }
    return statistics, counts * len(ball) / max(counts.sum(), 1)


def _call(draw: Callable[..., ArrayLike], query: Queries, size: int) -> Array:
    row = query.X[0]
    drawn = np.asarray(draw(row, size)).ravel()
    require(
        drawn.dtype.kind in "iu" or not drawn.size,
        "What the function draws",
        drawn,
        "row numbers",
    )
    return drawn


def audit_fairness(
    estimator: Any,
    X: ArrayLike | None,
    draws_per_neighbor: int = 100,
    random_state: RandomState = None,
    *,
    data: ArrayLike | None = None,
    radius: ArrayLike | None = None,
    metric: Any = "euclidean",
) -> FairnessReport:
    """Draw many times for each query, and compare with its true ball.

    Parameters
    ----------
    estimator : fitted estimator of this package, or callable
        What to audit. A callable stands for another index: ``draw(query, size)`` gets one
        row of ``X`` and returns ``size`` independent draws, as row numbers of ``data``.
        Its reachable neighbors are taken to be those that it ever drew.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    draws_per_neighbor : int, default=100
        Draws for each reachable neighbor. At 100, a perfect sampler is at a distance of
        0.04 from uniform; four times as many halve that.
    random_state : int, Generator or RandomState, default=None
        Makes the audit of an estimator repeatable.
    data : {array-like, sparse matrix} of shape (n_samples, n_features), default=None
        The rows that a callable draws from.
    radius : float or array-like of shape (n_queries,), default=None
        Required for a callable; for an estimator, by default its own.
    metric : str or callable, default="euclidean"
        The metric, for a callable.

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
    check_count("draws_per_neighbor", draws_per_neighbor)
    ours = isinstance(estimator, KNeighborsEstimator)
    require(
        ours or callable(estimator),
        "estimator",
        estimator,
        f"{_ESTIMATORS}, or a callable",
    )
    judge = estimator
    if not ours:
        if data is None or radius is None:
            raise ValueError(
                "To audit a callable, pass the data it draws from and the radius."
            )
        judge = FairNeighborSampler(radius=0, metric=metric, backend="brute").fit(data)
    queries = judge._around(judge._queries(X, True, random_state), radius)
    indptr, rows, distances = judge._index.listing(queries, judge._workers)
    results = []
    for i, ball in enumerate(np.split(rows, indptr[1:-1])):
        query = replace(queries[i : i + 1], approx_factor=judge.approx_factor)
        reachable = (
            judge._index.listing(query, judge._workers, exact=False)[1] if ours else None
        )
        size = draws_per_neighbor * len(ball if reachable is None else reachable)
        check_memory(
            48.0 * size, f"{size:,} draws", "Lower draws_per_neighbor or the radius."
        )
        if not size:
            drawn = np.empty(0, np.intp)
        elif ours:
            drawn = judge._draw(query, size, fill=False, replace=True).rows[0]
        else:
            drawn = _call(estimator, query, size)
        results.append(_measure(ball, reachable, drawn))
    statistics, frequencies = zip(*results, strict=True)
    return FairnessReport(
        ball_size=np.diff(indptr),
        distance=distances,
        frequency=np.concatenate(frequencies),
        **{name: np.array([row[name] for row in statistics]) for name in statistics[0]},
    )


def density_ratio(
    estimator: Any,
    X: ArrayLike | None,
    factor: float = 2.0,
    *,
    radius: ArrayLike | None = None,
) -> Array:
    """How many times more rows lie within ``factor`` times the radius than within it.

    An index wades through the rows just outside the ball, so the higher this ratio, the
    more each fair draw costs (section 7.2 of the paper). The counts are exact.

    Parameters
    ----------
    estimator : fitted estimator of this package
        Holds the rows, the metric and the radius.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    factor : float, default=2.0
        The paper's c; at least 1.
    radius : float or array-like of shape (n_queries,), default=None
        The radius, if not the estimator's.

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
    require(
        isinstance(estimator, KNeighborsEstimator), "estimator", estimator, _ESTIMATORS
    )
    require(is_number(factor) and 1 <= factor < np.inf, "factor", factor, "at least 1")
    inner = estimator._around(estimator._queries(X, True, random_state=0), radius)
    outer = inner.within(widened(inner.radius, factor))
    index, every_row = estimator._index, estimator.n_samples_fit_ + 1
    near, far = (
        index.count(ball, every_row, estimator._workers)[:, 0] for ball in (inner, outer)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return far / near
