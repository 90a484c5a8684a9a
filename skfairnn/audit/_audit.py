"""The public functions that measure the fairness of a sampler.

An audit lists each ball exactly, repeats the query many times, and compares how often
each neighbor was drawn. A row is reachable if the sampler can return it for the query.
An approximate sampler may miss neighbors, and reach rows outside the ball.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from .._estimators.call import QueryCall
from .._estimators.kneighbors import KNeighborsMixin
from .._estimators.sampler import FairNeighborSampler
from .._estimators.score import sampler_score, subsample_queries
from .._index.index import require_local
from .._index.merging import listings_to_csr
from .._metrics.rows import as_user_matrix
from .._requests.queries import Queries, widen_radius
from .._utils.checks import check_positive_int, is_number, require
from .._utils.typing import Array, RandomState
from .._validation.fitted_inputs import metric_of_tree
from . import _statistics
from ._repeats import (
    RepeatedDraws,
    repeat_with_estimator,
    repeat_with_function,
    repeat_with_kneighbors,
)
from ._report import FairnessReport

_OUR_ESTIMATORS = "a fitted FairNeighborSampler, FairKNNClassifier or FairKNNRegressor"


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
    """Repeat each query many times, and compare its draws with its true neighbors.

    Each repeat is a separate query for ``n_neighbors`` rows, as a program would make it.

    Parameters
    ----------
    estimator : fitted estimator, pipeline or callable
        The sampler to audit. It can be an estimator of this package, any other object
        with ``kneighbors`` such as `~sklearn.neighbors.NearestNeighbors`, or a pipeline
        that ends in either. It can also be a callable ``draw(query, size)``, which gets
        one row of ``X`` and returns ``size`` independent draws, as row indices into
        ``data``. For another library's sampler, a neighbor counts as reachable if it was
        drawn at least once.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    draws_per_neighbor : int, default=100
        The precision of the audit, in independent draws for each reachable neighbor,
        which is a neighbor that the index can find. At 100, a perfect sampler shows a
        total variation distance of 0.04 from uniform. Four times as many draws halve that
        distance.
    random_state : int, Generator or RandomState, default=None
        Makes the audit of an estimator repeatable.
    data : {array-like, sparse matrix} of shape (n_samples, n_features), default=None
        The rows that another library's sampler draws from. They are not needed for
        scikit-learn's estimators, which keep their training rows.
    radius : float or array-like of shape (n_queries,), default=None
        The radius within which rows should have equal chances. It is required for
        another library's sampler. For an estimator of this package, None means the
        estimator's radius.
    metric : str or callable, default=None
        The metric of another library's sampler. None means the sampler's own metric if
        it has one, and the Euclidean distance otherwise.
    replace : bool, default=False
        Whether each repeat draws with replacement, as in ``sample_neighbors``. It
        applies only to an estimator of this package.
    strata : array-like, default=None
        The strata of the queries, if the estimator was fitted with strata.

    Returns
    -------
    report : FairnessReport
        The statistics of each query. Print it for a summary.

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
    estimator, X, data = _unwrap_pipeline(estimator, X, data)

    # 1. Choose the estimator of this package that will list the true neighbors.
    is_ours = isinstance(estimator, KNeighborsMixin)
    # Another library's estimator gets its queries from the data frame, with their names.
    dataframe = X if hasattr(X, "columns") else None
    if is_ours:
        reference = estimator
    else:
        reference = _fit_exact_reference(estimator, data, radius, metric)
        if dataframe is not None and not hasattr(reference, "feature_names_in_"):
            X = np.asarray(X)  # The reference would warn about names it has not seen.

    # 2. List the true neighbors of every query.
    call = QueryCall(reference, X, strata)
    queries = call.with_fresh_keys(call.queries_with_radius(radius), random_state)
    index = require_local(call.index, "An audit")
    listings = index.list_balls(call.make_request(queries, exact=True))
    indptr, neighbor_indices, distances = listings_to_csr(listings)
    balls = np.split(neighbor_indices, indptr[1:-1])

    # 3. Repeat each query, and compare its draws with its true neighbors.
    statistics_by_query = []
    frequencies_by_query = []
    for i, ball in enumerate(balls):
        query = queries[i : i + 1]
        if is_ours:
            draws = repeat_with_estimator(
                call, query, ball, draws_per_neighbor, bool(replace)
            )
        elif hasattr(estimator, "kneighbors"):
            if dataframe is None:
                query_row = as_user_matrix(query.X)
            else:
                query_row = _safe_indexing(dataframe, [i])
            draws = repeat_with_kneighbors(estimator, query_row, ball, draws_per_neighbor)
        else:
            draws = repeat_with_function(estimator, query.X, ball, draws_per_neighbor)
        statistics, frequencies = _compare_with_ball(draws, ball)
        statistics_by_query.append(statistics)
        frequencies_by_query.append(frequencies)

    return FairnessReport(
        ball_size=np.diff(indptr),
        distance=distances,
        frequency=np.concatenate(frequencies_by_query),
        **_stack_statistics(statistics_by_query),
    )


def fairness_score(
    estimator: Any, X: ArrayLike | None, y: Any = None, *, strata: Any = None
) -> float:
    """Compute `FairNeighborSampler.score` as a scorer, also for predictors and pipelines.

    The score measures how evenly the draws cover the true neighbors. Accuracy does not
    reveal an index that misses neighbors, because a query with too few neighbors is given
    the nearest rows. Pass this function in ``scoring``, together with accuracy.

    Parameters
    ----------
    estimator : fitted estimator of this package, or a pipeline that ends in one
        The estimator to score.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    y : None
        Ignored.
    strata : array-like, default=None
        The strata of the queries, if the estimator was fitted with strata.

    Returns
    -------
    score : float
        A number from 0 to 1. A perfect sampler scores about 1.

    Examples
    --------
    >>> from sklearn.datasets import load_digits
    >>> from skfairnn import FairKNNClassifier
    >>> from skfairnn.audit import fairness_score
    >>> X, y = load_digits(return_X_y=True)
    >>> fairness_score(FairKNNClassifier(random_state=0).fit(X, y), X) > 0.97
    True
    """
    # Subsample first, so that a pipeline transforms only the queries that are scored.
    X, strata = subsample_queries(X, strata)
    estimator, X = _unwrap_pipeline(estimator, X)
    _check_is_ours(estimator)
    return sampler_score(estimator, X, strata)


def density_ratio(
    estimator: Any,
    X: ArrayLike | None,
    factor: float = 2.0,
    *,
    radius: ArrayLike | None = None,
    strata: Any = None,
) -> Array:
    """Divide the number of rows within ``factor`` times the radius by that within it.

    An index has to examine the rows just outside the radius. So the higher this ratio
    is, the more each fair draw costs (section 7.2 of Aumüller et al., 2022). The counts
    are exact.

    Parameters
    ----------
    estimator : fitted estimator of this package, or a pipeline that ends in one
        The estimator that holds the rows, the metric and the radius.
    X : {array-like, sparse matrix} of shape (n_queries, n_features) or None
        The queries. None means the training rows.
    factor : float, default=2.0
        The ratio of the outer radius to the inner one, often called c. It must be at
        least 1.
    radius : float or array-like of shape (n_queries,), default=None
        The inner radius. None means the estimator's radius.
    strata : array-like, default=None
        The strata of the queries, if the estimator was fitted with strata.

    Returns
    -------
    ratios : ndarray of shape (n_queries,)
        The ratio for each query. It is inf if only the inner radius holds no rows, and
        NaN if neither radius holds any.

    Examples
    --------
    >>> from skfairnn import FairNeighborSampler
    >>> from skfairnn.audit import density_ratio
    >>> density_ratio(FairNeighborSampler(radius=1).fit([[1], [2], [2], [5]]), [[0]])
    array([3.])
    """
    estimator, X = _unwrap_pipeline(estimator, X)
    _check_is_ours(estimator)
    is_valid = is_number(factor) and 1 <= factor < np.inf
    require(is_valid, "factor", factor, "at least 1")

    call = QueryCall(estimator, X, strata)
    inner_queries = call.queries_with_radius(radius)
    outer_queries = inner_queries.with_radius(widen_radius(inner_queries.radius, factor))
    inner_counts = _count_exactly(call, inner_queries)
    outer_counts = _count_exactly(call, outer_queries)
    with np.errstate(divide="ignore", invalid="ignore"):
        return outer_counts / inner_counts


def _check_is_ours(estimator: Any) -> None:
    is_ours = isinstance(estimator, KNeighborsMixin)
    require(is_ours, "estimator", estimator, _OUR_ESTIMATORS)


def _unwrap_pipeline(estimator: Any, *tables: Any) -> tuple[Any, ...]:
    """Return a pipeline's final estimator, and then each table as it would reach it.

    Pipelines may be nested. An estimator that is not a pipeline is returned unchanged,
    and so is a table that is None.
    """
    while isinstance(estimator, Pipeline):
        *earlier_steps, estimator = [step for _, step in estimator.steps]
        for step in earlier_steps:
            if hasattr(step, "transform"):  # This skips "passthrough" and resamplers.
                tables = tuple(None if X is None else step.transform(X) for X in tables)
    return estimator, *tables


def _fit_exact_reference(
    estimator: Any, data: Any, radius: Any, metric: Any
) -> FairNeighborSampler:
    """Fit a brute-force index to the rows that another library's sampler draws from.

    The arguments are those of `audit_fairness`, and are checked here. If ``data`` or
    ``metric`` is None, it is read from ``estimator``.
    """
    require(
        callable(estimator) or hasattr(estimator, "kneighbors"),
        "estimator",
        estimator,
        f"{_OUR_ESTIMATORS}, an object with kneighbors, a pipeline of those, or a "
        "callable",
    )
    if isinstance(estimator, BaseEstimator):
        check_is_fitted(estimator)
    if data is None:
        data = getattr(estimator, "_fit_X", None)
    if data is None:
        raise ValueError(
            "To audit a sampler from outside skfairnn, pass the data it draws from and "
            "the radius, as the arguments data and radius."
        )
    if radius is None:
        raise ValueError(
            "Pass the radius within which rows should have equal chances. It is required "
            "for a sampler from outside skfairnn."
        )

    metric_params = None
    if metric is None:
        metric, metric_params = _infer_metric(estimator)
    # The radius of the fit does not matter, because every query passes its own.
    reference = FairNeighborSampler(
        radius=0, metric=metric, metric_params=metric_params, backend="brute"
    )
    return reference.fit(data)


def _infer_metric(estimator: Any) -> tuple[Any, dict[str, Any] | None]:
    """Return the metric that another library's sampler uses, and its parameters."""
    tree_metric = metric_of_tree(estimator)
    if tree_metric is not None:
        return tree_metric, None
    declared_metric = getattr(estimator, "metric", "minkowski")
    metric = getattr(estimator, "effective_metric_", declared_metric)
    metric_params = getattr(estimator, "effective_metric_params_", None)
    return metric, metric_params


def _compare_with_ball(
    draws: RepeatedDraws, ball: Array
) -> tuple[dict[str, float], Array]:
    """Compare one query's draws with equal chances over its true neighbors.

    Return its statistics, under the names of `FairnessReport`'s attributes, and how often
    each neighbor was drawn, relative to its fair share.
    """
    ball_size = len(ball)
    drawn = draws.row_indices[draws.row_indices >= 0]
    is_inside = np.isin(drawn, ball)
    counts = np.bincount(np.searchsorted(ball, drawn[is_inside]), minlength=ball_size)
    n_inside = int(counts.sum())

    reachable = np.unique(drawn) if draws.reachable is None else draws.reachable
    is_reachable = np.isin(ball, reachable)

    # A perfect sampler would draw from the ball and from any reachable rows outside it.
    n_rows = len(np.union1d(ball, reachable))
    relative_variance = _statistics.variance_ratio(n_rows, draws.n_distinct)
    if n_rows > ball_size and relative_variance:
        # Rows from outside the ball take some places in each repeat, so the counts vary
        # more. Use the number of independent draws that would vary as much.
        n_independent_draws = round(n_inside / relative_variance)
        noise_floor = _statistics.noise_floor(ball_size, n_independent_draws)
    else:
        noise_floor = _statistics.noise_floor(ball_size, n_inside, draws.n_distinct)

    statistics = {
        "tvd": _statistics.total_variation(counts),
        "tvd_reachable": _statistics.total_variation(counts[is_reachable]),
        "noise_floor": noise_floor,
        "recall": is_reachable.mean() if ball_size else np.nan,
        "p_value": _statistics.p_value(counts, relative_variance),
        "outside": 1 - is_inside.mean() if len(drawn) else np.nan,
    }
    frequencies = counts * ball_size / max(n_inside, 1)
    return statistics, frequencies


def _stack_statistics(statistics_by_query: list[dict[str, float]]) -> dict[str, Array]:
    """Return an array for each statistic. There is a query, as an empty X is refused."""
    names = statistics_by_query[0].keys()
    return {
        name: np.array([statistics[name] for statistics in statistics_by_query])
        for name in names
    }


def _count_exactly(call: QueryCall, queries: Queries) -> Array:
    return call.index.count_exactly(call.make_request(queries, exact=True))
