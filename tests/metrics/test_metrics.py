"""Every metric gives the true balls, whatever the algorithm and the threads."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import VALID_METRICS, BallTree, KDTree, NearestNeighbors

from skfairnn import (
    FairKNNClassifier,
    FairKNNRegressor,
    FairNeighborSampler,
    ShortNeighborhoodWarning,
)

from ..datasets import reachable

WEIGHTS, MIXING = np.arange(1.0, 7), np.eye(6) + 0.3
BOOLEAN = {"dice", "jaccard", "hamming", "yule", "rogerstanimoto", "russellrao"}
BOOLEAN |= {"sokalmichener", "sokalsneath", "kulsinski", "matching"}


def taxicab(a, b):
    return abs(a - b).sum()


NEEDS = {
    "seuclidean": {"V": WEIGHTS},
    "mahalanobis": {"VI": MIXING},
    "minkowski": {"p": 3},
    "p": {"p": 1.5},
    "pyfunc": {"func": taxicab},
}
SCIPY_NAMES = {
    **dict.fromkeys(["l1", "manhattan", "pyfunc"], "cityblock"),
    **dict.fromkeys(["l2", "precomputed"], "euclidean"),
    "p": "minkowski",
    "infinity": "chebyshev",
    "sokalmichener": "rogerstanimoto",
    "matching": "hamming",
}


def direct(queries, X, name, params):
    """In float64, from the differences."""
    if name == "haversine":
        halves = np.sin((queries[:, None] - X) / 2) ** 2
        cosines = np.cos(queries[:, :1]) * np.cos(X[:, 0])
        return 2 * np.arcsin(np.sqrt(halves[..., 0] + cosines * halves[..., 1]))
    if name == "nan_euclidean":
        return np.sqrt(X.shape[1] * np.nanmean((queries[:, None] - X) ** 2, axis=2))
    params = {} if name == "pyfunc" else params
    return cdist(queries, X, SCIPY_NAMES.get(name, name), **params)


def rows_for(name, n):
    X = np.random.default_rng(0).random((n, 6)) ** 3
    if name in BOOLEAN:
        return np.column_stack([X > 0.1, X < 0.3, np.ones(n), np.zeros(n)]).astype(bool)
    if name == "nan_euclidean":
        X[::3, 0] = np.nan
    return (X[:, :2] - 0.5) * [3, 6] if name == "haversine" else X


def assert_true_balls(sampler, queries, distances):
    values = np.unique(distances)
    clear = np.flatnonzero(
        (np.diff(values) > 1e-9) & (values[:-1] >= np.quantile(distances, 0.03))
    )
    radius = values[clear[0]] + 5e-10
    balls = [np.flatnonzero(row).tolist() for row in distances <= radius]
    found, rows = sampler.radius_neighbors(queries, radius)
    assert [ball.tolist() for ball in rows] == balls
    np.testing.assert_allclose(
        np.hstack(found), distances[distances <= radius], atol=1e-12
    )
    assert reachable(sampler, queries, radius=radius) == balls
    found, rows = sampler.kneighbors(queries)
    np.testing.assert_allclose(found, np.sort(distances)[:, :5], atol=1e-12)
    np.testing.assert_allclose(found, np.take_along_axis(distances, rows, 1), atol=1e-12)


@pytest.mark.quick("canberra-(ball_tree|brute)")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # SciPy is retiring some
@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        (name, algorithm)
        for name in sorted(set().union(*VALID_METRICS.values()) - {"kulsinski"})
        for algorithm in ["auto", *VALID_METRICS]
        if algorithm == "auto" or name in VALID_METRICS[algorithm]
    ],
)
def test_many_blocks_on_several_threads(name, algorithm):
    n_rows = 100 if name == "pyfunc" else 1500
    X, queries = np.split(rows_for(name, n_rows + 1000), [n_rows])
    distances = direct(queries, X, name, NEEDS.get(name, {}))
    if name == "precomputed":
        X, queries = cdist(X, X), distances
    sampler = FairNeighborSampler(metric=name, metric_params=NEEDS.get(name), n_jobs=4)
    sampler.set_params(algorithm=algorithm, if_short="pad", recall=1.0).fit(X)
    assert_true_balls(sampler, queries, distances)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "parameters",
    [
        {"metric": "mahalanobis", "metric_params": {"VI": MIXING}},
        {"metric": DistanceMetric.get_metric("mahalanobis", VI=MIXING)},
    ],
    ids=["name", "object"],
)
def test_on_the_callers_threads(parameters):
    X, queries = np.split(rows_for("", 4000), [3000])
    distances = cdist(queries, X, "mahalanobis", VI=MIXING)
    sampler = FairNeighborSampler(n_jobs=1, if_short="pad", **parameters).fit(X)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: assert_true_balls(sampler, queries, distances), range(4)))


def test_a_callable_stays_on_the_callers_thread_unless_told():
    threads, X = set(), rows_for("", 200)

    def spy(a, b):
        threads.add(threading.get_ident())
        return taxicab(a, b)

    sampler = FairNeighborSampler(metric=spy).fit(X)
    sampler.kneighbors(X)
    assert threads == {threading.get_ident()}
    sampler.set_params(n_jobs=2).kneighbors(X)
    assert len(threads) == 2


@pytest.mark.parametrize("algorithm", ["auto", *VALID_METRICS])
@pytest.mark.parametrize("weights", [None, [1.0, 0.0]])
@pytest.mark.parametrize(("p", "unit"), [(150, 1), (150, 1e-6), (3, 1e-120), (3, 1e120)])
def test_high_powers_neither_overflow_nor_underflow(p, unit, weights, algorithm):
    X = unit * np.column_stack([np.r_[0, 1000, 3000, -np.arange(200.0)], np.zeros(203)])
    sampler = FairNeighborSampler(2, p=p, radius=600 * unit, metric_params={"w": weights})
    sampler.set_params(algorithm=algorithm, leaf_size=2, if_short="pad").fit(X)
    query = [[2500 * unit, 0]]
    np.testing.assert_allclose(sampler.kneighbors(query)[0], [[500 * unit, 1500 * unit]])
    assert reachable(sampler, query) == [[2]]
    far = [[2500 * unit * 1e10, 0]]
    np.testing.assert_allclose(sampler.kneighbors(far)[0], far[0][0], rtol=1e-9)


def test_mahalanobis_from_a_covariance_of_many_columns():
    X = np.random.default_rng(0).normal(size=(200, 16))
    sampler = FairNeighborSampler(metric="mahalanobis", metric_params={"V": np.cov(X.T)})
    distances = cdist(X[:9], X, "mahalanobis", VI=np.linalg.inv(np.cov(X.T)))
    assert_true_balls(sampler.set_params(if_short="pad").fit(X), X[:9], distances)


@pytest.mark.parametrize(
    ("name", "params", "message"),
    [
        ("seuclidean", None, "needs each column's variance.*'V'"),
        ("seuclidean", {"V": np.zeros(6)}, r"\['V'\] must be positive"),
        ("seuclidean", {"V": np.ones(5)}, r"of shape \(6,\)"),
        ("mahalanobis", None, "needs the covariance V or its inverse VI"),
        ("mahalanobis", {"V": np.ones((6, 6))}, "singular"),
        ("mahalanobis", {"VI": MIXING * np.nan}, r"\['VI'\] must be finite"),
        ("minkowski", {"w": -WEIGHTS}, "non-negative"),
        ("haversine", None, "latitude and longitude. X has 6 columns"),
        ("pyfunc", None, r"\['func'\] must be a callable"),
    ],
)
def test_missing_or_bad_parameters_are_refused_at_fit(name, params, message):
    sampler = FairNeighborSampler(radius=1, metric=name, metric_params=params)
    with pytest.raises(ValueError, match=message):
        sampler.fit(rows_for("", 20))


@pytest.mark.parametrize("name", ["euclidean", "chebyshev", "minkowski", "canberra"])
def test_a_metric_object_under_any_algorithm(name):
    X, params = rows_for("", 300), NEEDS.get(name, {})
    metric = DistanceMetric.get_metric(name, **params)
    sampler = FairNeighborSampler(metric=metric, algorithm="kd_tree", if_short="pad")
    assert_true_balls(sampler.fit(X), X[:9], direct(X[:9], X, name, params))


@pytest.mark.parametrize(
    "fitted",
    [
        KDTree,
        lambda X: KDTree(X, metric="minkowski", p=3),
        lambda X: BallTree(X, metric="canberra"),
        lambda X: NearestNeighbors(metric="manhattan").fit(X),
        lambda X: NearestNeighbors(algorithm="brute").fit(X),
    ],
)
def test_fitting_on_a_tree_or_an_estimator(fitted):
    X = rows_for("", 300)
    expected = NearestNeighbors().fit(fitted(X)).kneighbors(X[:9] + 0.01)[0]
    for kind in FairNeighborSampler, FairKNNClassifier, FairKNNRegressor:
        ours = kind().fit(fitted(X), np.arange(300) % 2)
        np.testing.assert_allclose(ours.kneighbors(X[:9] + 0.01)[0], expected)
    assert FairNeighborSampler().fit(ours).n_samples_fit_ == 300


@pytest.mark.parametrize(
    ("name", "value"), [("nan_euclidean", np.nan), ("correlation", 1)]
)
def test_undefined_distances_are_named(name, value):
    X, y = rows_for("", 50), np.arange(50) % 2
    queries = np.vstack([X[:2], np.full(6, value)])
    message = rf"Rows \[2\] of X have NaN distances .*{name}"
    sampler = FairNeighborSampler(1, metric=name).fit(X)
    for call in sampler.kneighbors, sampler.transform, sampler.sample_neighbors:
        with pytest.raises(ValueError, match=message):
            call(queries)
    with pytest.warns(ShortNeighborhoodWarning, match=message):
        assert np.isnan(FairKNNRegressor(metric=name).fit(X, y).predict(queries)[2])
    with (
        pytest.warns(ShortNeighborhoodWarning),
        pytest.raises(ValueError, match=message) as caught,
    ):
        FairKNNClassifier(metric=name).fit(X, y).predict(queries)
    assert "if_short" not in str(caught.value)


@pytest.mark.parametrize("zero", [-2e-16, -0.0])
def test_a_distance_rounded_below_zero_is_an_exact_match(zero):
    X, y = [[0.0], [1.0], [2.0]], [10, 20, 30]
    settings = {"radius": 5, "metric": lambda a, b: taxicab(a, b) or zero}
    for weights in "distance", lambda d: 1 / d:
        model = FairKNNRegressor(3, weights=weights, **settings).fit(X, y)
        assert model.predict(X).tolist() == y
    assert model.sample_neighbors(X, 1, False, weights=weights).tolist() == [
        [0],
        [1],
        [2],
    ]
    assert FairNeighborSampler(1, **settings).fit_transform(X).data.min() == 0


def test_a_truly_negative_distance_is_blamed_on_the_metric():
    model = FairKNNRegressor(1, radius=5, weights="distance", metric=lambda a, b: -2.0)
    with pytest.raises(ValueError, match="The metric gave the negative distance -2"):
        model.fit([[0.0]], [1]).predict([[0.0]])


@pytest.mark.parametrize("algorithm", ["brute", "ball_tree"])
def test_an_error_in_a_callable_reaches_the_caller(algorithm):
    def picky(a, b):
        if max(a.max(), b.max()) > 5:
            raise OverflowError("too far")
        return taxicab(a, b)

    sampler = FairNeighborSampler(radius=1, metric=picky, algorithm=algorithm)
    with pytest.raises(OverflowError, match="too far"):
        sampler.fit(rows_for("", 100)).radius_neighbors(np.full((1, 6), 9.0))
