"""The brute-force ball, and the checks that draws are fair over it."""

import numpy as np
from scipy import sparse, stats
from scipy.spatial.distance import cdist

#: A fair row strays this many standard deviations about once in 200,000 times.
LIMIT = 4.6


def dense(X):
    return np.asarray(X.toarray() if sparse.issparse(X) else X, np.float64)


def true_distances(queries, X, metric):
    """By SciPy, with scikit-learn's conventions for zero rows."""
    queries, X = dense(queries), dense(X)
    if metric == "inner_product":
        return 1 - queries @ X.T
    if metric == "jaccard":
        return cdist(queries != 0, X != 0, metric)
    if metric == "cosine":
        return np.nan_to_num(cdist(queries, X, metric), nan=1.0)
    return cdist(queries, X, {"manhattan": "cityblock"}.get(metric, metric))


def true_ball(query, X, metric, radius):
    return np.flatnonzero(true_distances(query, X, metric)[0] <= radius)


def radius_holding(size, query, X, metric):
    """A radius clear of any rounding, whose ball has at least ``size`` rows."""
    distances = np.sort(true_distances(query, X, metric)[0])
    inner = distances[size - 1]
    return (inner + distances[distances > inner + 1e-9][0]) / 2


def repeated(query, times):
    return query[np.zeros(times, int)]


def around(query, X, metric, radius, times):
    """Queries, far enough apart for their own keys, with the ball of ``query``."""
    noise = (
        radius / 300 * np.random.default_rng(0).normal(size=(2 * times, query.shape[1]))
    )
    inside = true_distances(np.vstack([query, query + noise]), X, metric) <= radius
    queries = (query + noise)[(inside[1:] == inside[0]).all(axis=1)][:times]
    assert len(queries) == times
    return queries


def assert_fair(draws, ball, *, replace=False, weights=None, tolerance=0.0):
    """Each row of ``draws`` must be a uniform or weighted sample of sorted ``ball``.

    It also fails if there are too few draws to expose, 99 times in 100, a bias of 10% in
    any one row.
    """
    draws, ball = np.asarray(draws).reshape(len(draws), -1), np.asarray(ball)
    assert np.isin(draws, ball).all(), "drew a row outside the ball"
    if not replace:
        assert (np.diff(np.sort(draws), axis=1) != 0).all(), "drew a row twice"
    chances = np.ones(len(ball)) if weights is None else np.asarray(weights, float)
    chances = chances / chances.sum()
    expected = draws.size * chances
    deviation = np.sqrt(expected * (1 - chances * (1 if replace else draws.shape[1])))
    assert (0.1 * expected >= 7 * deviation).all(), "too few draws to tell"
    errors = (
        np.bincount(np.searchsorted(ball, draws.ravel()), minlength=len(ball)) - expected
    )
    assert (abs(errors) <= LIMIT * deviation + tolerance * expected).all(), "biased"
    if not tolerance:
        statistic = np.sum((errors / deviation) ** 2 * (1 - chances))
        assert stats.chi2.sf(statistic, len(ball) - 1) > 1e-5, "biased"


def assert_independent(first, second):
    table = stats.contingency.crosstab(np.ravel(first), np.ravel(second)).count
    assert table.mean() >= 20, "too few draws to tell"
    assert stats.chi2_contingency(table).pvalue > 1e-5, "dependent"
