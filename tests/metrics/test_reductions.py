"""A metric's map into a geometry only screens: it never costs a neighbor."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.neighbors import NearestNeighbors

from skfairnn import FairNeighborSampler

from ..datasets import SURE, clustered, reachable, without_buffer
from ..fairness import assert_fair, repeated
from .test_metrics import direct

WIDTH = 10
SCALES = np.geomspace(0.3, 3, WIDTH)
MIXING = np.eye(WIDTH) + 0.3
EUCLIDEAN = ["tree", "sieve", "brute", "sketch", "pstable"]
#: Each metric, its parameters, and the backends that its reduction suits.
REDUCED = [
    ("haversine", {}, EUCLIDEAN),
    ("sqeuclidean", {}, EUCLIDEAN),
    ("seuclidean", {"V": SCALES}, EUCLIDEAN),
    ("mahalanobis", {"VI": MIXING}, EUCLIDEAN),
    ("mahalanobis", {"VI": np.eye(WIDTH) - 1 / WIDTH}, ["tree", "brute"]),  # singular
    ("minkowski", {"p": 3}, EUCLIDEAN),
    ("minkowski", {"p": 2, "w": SCALES}, ["tree", "pstable"]),
    ("minkowski", {"p": 0.5}, ["tree", "sieve", "brute"]),
    ("minkowski", {"p": 1.2, "w": SCALES * (SCALES > 0.5)}, ["tree", "sieve", "pstable"]),
    ("minkowski", {"p": 20.5}, ["tree", "brute"]),
    ("chebyshev", {}, ["tree", "brute"]),
    ("correlation", {}, ["tree", "sieve", "brute", "sketch", "simhash", "filter"]),
    ("nan_euclidean", {}, ["tree", "brute"]),
]
CASES = [(name, params, backend) for name, params, each in REDUCED for backend in each]
EXACT_CASES = [case for case in CASES if case[2] in ("tree", "sieve", "brute")]


def rows_for(name, seed=0):
    X, queries = clustered("euclidean", 400, WIDTH, seed)
    if name == "nan_euclidean":
        X[::3, 1], X[::7, 4], queries[::2, 2] = np.nan, np.nan, np.nan
    return (X[:, :2] / 3, queries[:, :2] / 3) if name == "haversine" else (X, queries)


def fitted(name, params, backend, X, radius):
    sampler = FairNeighborSampler(radius=radius, metric=name, metric_params=params)
    sampler.set_params(backend=backend, recall=SURE, if_short="pad", random_state=0)
    return sampler.fit(X)


@pytest.mark.quick("haversine-..-tree|correlation-..-brute")
@pytest.mark.parametrize(("name", "params", "backend"), CASES, ids=lambda v: str(v)[:14])
@without_buffer()
def test_draws_are_uniform_over_the_true_ball(name, params, backend):
    X, queries = rows_for(name)
    distances = direct(queries, X, name, params)
    radius = np.sort(distances[0])[11:13].mean()
    sampler = fitted(name, params, backend, X[:350], radius).partial_fit(X[350:])
    sampler = pickle.loads(pickle.dumps(sampler))
    assert sampler.backend_.name == backend
    assert sampler._index.metric.formula is not None
    draws = sampler.sample_neighbors(repeated(queries, 20_400), 3, False)
    assert_fair(draws, np.flatnonzero(distances[0] <= radius))
    np.testing.assert_allclose(sampler.kneighbors(queries)[0], np.sort(distances)[:, :5])


@pytest.mark.exhaustive
@settings(max_examples=250)
@given(
    st.sampled_from(EXACT_CASES),
    st.sampled_from([1e-30, 1e-6, 1.0, 1e8, 1e100]),
    st.sampled_from([0.0, 1e3, 1e12]),
    st.sampled_from([1.0, 1e9, 1e30]),
    st.integers(0, 1000),
)
def test_screens_keep_the_boundary_at_any_scale(case, scale, offset, outlier, seed):
    X, queries = (scale * (rows + offset) for rows in rows_for(case[0], seed))
    X[0] *= outlier
    queries[0] *= outlier
    if case[0] == "haversine":  # Larger values are not radians.
        X, queries = np.fmod(X, np.pi / 2), np.fmod(queries, np.pi / 2)
    sampler = fitted(*case, X, 0)
    everything = sampler.radius_neighbors(queries, np.inf)
    assert all(len(rows) == len(X) for rows in everything[1])
    distances = np.stack(everything[0])
    radii = np.sort(distances)[:, seed % 20]
    balls = [np.flatnonzero(row).tolist() for row in distances <= radii[:, None]]
    assert reachable(sampler, queries, radius=radii) == balls
    assert (sampler.kneighbors(queries, 9)[0] == np.sort(distances)[:, :9]).all()


def test_places_across_the_date_line_and_at_the_antipode():
    X = np.radians([[0, 179.9], [0, -179.9], [0, 0.1], [90, 0], [89.9, 180]])
    sampler = FairNeighborSampler(
        metric="haversine", radius=np.radians(0.21), if_short="pad"
    )
    assert reachable(sampler.fit(X), X) == [[0, 1], [0, 1], [2], [3, 4], [3, 4]]
    assert sampler.kneighbors(X[1:2])[0][0, -1] == pytest.approx(np.pi)


class Counted:
    def __init__(self, function):
        self.function, self.n_calls = function, 0

    def __call__(self, a, b):
        self.n_calls += 1
        return self.function(a, b)


def test_a_true_metric_is_called_about_as_often_as_by_scikit_learn():
    X, queries = np.split(np.random.default_rng(0).random((2100, 3)), [2000])
    calls = []
    for kind in FairNeighborSampler, NearestNeighbors:
        metric = Counted(lambda a, b: abs(a - b).sum())
        index = kind(radius=0.2, metric=metric).fit(X)
        counts = [metric.n_calls]
        for method in index.kneighbors, index.radius_neighbors:
            method(queries)
            counts.append(metric.n_calls)
        calls.append(np.diff(counts, prepend=0))
    assert (calls[0] <= 1.2 * calls[1]).all()


@pytest.mark.parametrize(
    "function",
    [
        lambda a, b: np.sum((a - b) ** 2),
        lambda a, b: abs(a - b).sum() / abs(a + b).sum(),
        lambda a, b: np.sqrt(abs(a - b)).sum() ** 2,
        lambda a, b: np.maximum(a - b, 0).sum(),
        lambda a, b: 1 - a @ b / np.sqrt((a @ a) * (b @ b)),
    ],
)
def test_a_callable_that_is_no_metric_gets_no_tree(function):
    X = np.random.default_rng(0).random((400, 4)) ** 3
    sampler = FairNeighborSampler(metric=function, radius=0.25, if_short="pad").fit(X)
    assert sampler._index.space._tree is None
    balls = [[j for j, row in enumerate(X) if function(q, row) <= 0.25] for q in X[:20]]
    assert reachable(sampler, X[:20]) == balls
