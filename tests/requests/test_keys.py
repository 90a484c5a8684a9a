"""A query's key survives rounding, and tells it from its neighbors at any offset."""

import numpy as np
import pytest
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer, load_wine
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler, normalize

from skfairnn import FairKNNImputer, FairKNNRegressor, FairNeighborSampler

from ..fairness import assert_fair, assert_independent
from ..index.test_priorities import keys_of

nan = np.nan


def continuous(kind):
    rng = np.random.default_rng(0)
    return {
        "normal": lambda: rng.normal(size=(8000, 10)),
        "one column": lambda: rng.random((8000, 1)),
        "places": lambda: rng.normal([0.85, 0.04], 0.05, (8000, 2)),
        "unit length": lambda: normalize(rng.normal(size=(8000, 40))),
        "tiny": lambda: 1e-4 * rng.lognormal(size=(8000, 3)),
    }[kind]()


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        *(
            (kind, {})
            for kind in ["normal", "one column", "places", "unit length", "tiny"]
        ),
        ("normal", {"radius": "adaptive"}),
        ("normal", {"radius": np.inf}),
        ("normal", {"strategy": "collect", "backend": "tree"}),
        ("places", {"metric": "haversine"}),
        ("unit length", {"metric": "cosine", "recall": 1.0}),
    ],
    ids=str,
)
def test_rounding_the_queries_hardly_changes_a_prediction(kind, parameters):
    X, queries = np.split(continuous(kind), [3000])
    model = FairKNNRegressor(random_state=0, **parameters).fit(X, np.arange(3000))
    expected = model.predict(queries)
    assert np.mean(model.predict(queries + 1e-12) != expected) <= 0.001
    assert np.mean(model.predict(queries.astype(np.float32)) != expected) <= 0.01


def test_behind_a_pca_the_batch_does_not_matter():
    X, queries = np.split(continuous("unit length"), [7500])
    pipeline = make_pipeline(PCA(5), FairKNNRegressor(random_state=0)).fit(X, X[:, 0])
    singly = [pipeline.predict(query[None])[0] for query in queries]
    assert (pipeline.predict(queries) == singly).all()


@pytest.mark.quick("^3-1000000000.0-auto")
@pytest.mark.parametrize("backend", ["auto", "tree"])
@pytest.mark.parametrize(("width", "offset"), [(1, 0), (3, 0), (3, 1e9), (30, 0)])
def test_queries_a_hundredth_of_the_radius_apart_are_independent(width, offset, backend):
    rng, n = np.random.default_rng(0), 20_000
    # Balls of radius 1 around a line of centers, each with four rows.
    centers = offset + 3 * np.arange(500)[:, None] * np.ones(width)
    model = FairKNNRegressor(1, radius=1, backend=backend, random_state=0)
    model.fit(np.repeat(centers, 4, axis=0), np.arange(2000) % 4)
    shifts = np.repeat(np.linspace(-0.8, 0.8, n // 500), 500)[:, None] / np.sqrt(width)
    first = np.tile(centers, (n // 500, 1)) + shifts
    second = first + 0.01 * normalize(rng.normal(size=first.shape))
    assert_fair(model.predict(first), np.arange(4))
    assert_independent(model.predict(first), model.predict(second))


@pytest.mark.parametrize("parameters", [{}, {"radius": "adaptive"}, {"p": 1}], ids=str)
@pytest.mark.parametrize("table", [load_wine, load_breast_cancer])
def test_a_cast_ahead_of_a_scaler_and_a_pca_changes_few_predictions(table, parameters):
    X = table().data
    queries = np.repeat(X, 10, axis=0)
    queries *= np.random.default_rng(0).normal(1, 0.02, queries.shape)
    model = FairKNNRegressor(random_state=0, **parameters)
    pipeline = make_pipeline(StandardScaler(), PCA(8), model).fit(X, np.arange(len(X)))
    cast = pipeline.predict(queries.astype(np.float32))
    assert np.mean(cast != pipeline.predict(queries)) <= 0.01


def test_an_axis_of_pure_rounding_does_not_count():
    X = np.random.default_rng(0).normal(size=(900, 3)) @ np.eye(3, 4) @ np.tri(4)
    pipeline = make_pipeline(PCA(), FairKNNRegressor(random_state=0)).fit(X, X[:, 0])
    assert (pipeline.predict(X[:200]) == pipeline.predict(X[:200] * (1 + 1e-15))).all()


def kilometers(a, b):
    return 111 * np.abs(a - b).sum()


COVARIANCE = np.eye(6) + 0.8
METRICS = [
    *(
        (name, {})
        for name in [
            *["euclidean", "manhattan", "chebyshev", "sqeuclidean", "nan_euclidean"],
            *["cosine", "correlation", "canberra", "braycurtis", kilometers],
        ]
    ),
    *(("minkowski", {"p": p}) for p in (0.5, 1.5, 3)),
    ("minkowski", {"p": 2, "w": [1e-4, 1, 1, 1, 1, 1e4]}),
    ("seuclidean", {"V": np.geomspace(0.01, 100, 6)}),
    ("mahalanobis", {"VI": np.linalg.inv(COVARIANCE)}),
    ("caliper", {"widths": [0, 0.1, 1, 1, 5, 50]}),
    ("haversine", {}),
]


def distances_to(query, rows, metric, params):
    if metric in ("cosine", "correlation"):  # by chords, which keep tiny angles
        both = np.vstack([query, rows])
        both = normalize(both - both.mean(axis=1, keepdims=True) * (metric != "cosine"))
        return np.sum((both[1:] - both[0]) ** 2, axis=1) / 2
    if callable(metric):
        return 111 * cdist(rows, [query], "cityblock")
    sampler = FairNeighborSampler(1, metric=metric, metric_params=params, radius=0)
    return sampler.fit([query]).kneighbors(rows)[0]


@pytest.mark.quick("^(euclidean|manhattan|chebyshev)-..-17")
@pytest.mark.parametrize("offset", [0, 20240101, 1.7e15])
@pytest.mark.parametrize(("metric", "params"), METRICS, ids=lambda each: str(each)[:14])
def test_no_constant_in_a_column_joins_neighboring_queries(metric, params, offset):
    longest = 10
    if metric == "haversine":  # Larger values are not radians.
        offset, longest = min(offset, 1), 1
    rng, width = np.random.default_rng(0), 2 if metric == "haversine" else 6
    X = rng.uniform(0.2, 1, (330, width)) * (np.arange(width) > 0)
    X[:, 0] += offset
    model = FairKNNRegressor(metric=metric, metric_params=params, random_state=0)
    model.set_params(radius="auto", neighborhood_size=50).fit(X[:300], X[:300, 1])
    # Beside a huge column all angles round to 0. Any plain gap must then count.
    wanted = model.radius_ / 100 or np.inf
    lengths, shared = np.geomspace(1e-6, longest, 120)[:, None, None], []
    for query in X[300:]:
        directions = rng.normal(size=(40, width)) * (np.arange(width) > 0)
        directions[:10] *= np.eye(width)[rng.integers(1, width, 10)]  # along one column
        moved = query + lengths * directions
        distances = distances_to(query, moved.reshape(-1, width), metric, params)
        apart = distances.reshape(len(lengths), -1) >= wanted
        first = np.where(apart.any(axis=0), apart.argmax(axis=0), len(lengths) - 1)
        keys = keys_of(model, np.vstack([query, moved[first, range(40)]]))
        shared.append(keys[1:] == keys[0])
    assert np.mean(shared) <= 0.005


def assert_all_win_alike(winners, n_rows):
    assert_fair(winners, np.arange(n_rows))
    assert_independent(winners[::2] % 4, winners[1::2] % 4)


@pytest.mark.parametrize("backend", ["auto", "tree"])
@pytest.mark.parametrize("others", [0, 300])
def test_ties_far_from_the_origin_go_to_every_row(others, backend):
    rng, place = np.random.default_rng(0), np.array([691_000, 5_334_000])
    X = place + np.vstack([np.zeros((20, 2)), rng.uniform(100, 900, (others, 2))])
    sampler = FairNeighborSampler(1, backend=backend, random_state=0).fit(X)
    queries = place + rng.uniform(-20, 20, (100_000, 2))
    if others:  # their radius sets the grid, so keep to queries that it tells apart
        assert len(np.unique(sampler.kneighbors(queries[:1000])[1])) == 20
        assert np.bincount(sampler.kneighbors(queries[:1000])[1][:, 0]).max() < 80
    else:
        assert_all_win_alike(sampler.kneighbors(queries)[1][:, 0], 20)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("constant", [1, 20240101, 1.7e18])
def test_hamming_tells_every_query_apart(constant, container):
    X = np.column_stack([np.full(8, constant), np.zeros(8), np.arange(1, 9)])
    sampler = FairNeighborSampler(1, radius=0.7, metric="hamming", selection="fair")
    sampler.set_params(random_state=0).fit(container(X))
    queries = np.zeros((40_000, 3)) + X[0]
    queries[:, 1:] = np.column_stack([1e-9 * np.arange(1, 40_001), np.zeros(40_000)])
    assert_all_win_alike(sampler.kneighbors(container(queries))[1][:, 0], 8)


@pytest.mark.parametrize("metric", ["jaccard", "dice"])
def test_a_large_count_does_not_hide_a_small_one_in_a_set(metric):
    X = np.random.default_rng(0).integers(2, size=(200, 12)) * 1e9
    model = FairKNNRegressor(metric=metric, radius=0.5, random_state=0).fit(X, X[:, 0])
    queries = np.arange(4096)[:, None] >> np.arange(12) & 1
    assert len(np.unique(keys_of(model, queries))) == 4096


@pytest.mark.quick("86400000000000.0-fair")
@pytest.mark.parametrize("selection", ["nearest", "fair"])
@pytest.mark.parametrize("day", [1, 86_400e9])
@pytest.mark.parametrize(
    "parameters",
    [
        {"metric": "caliper", "metric_params": {"widths": [0, 5]}, "radius": 1},
        {"radius": 5},
        {},
        {"metric": "canberra"},
    ],
    ids=str,
)
def test_time_stamps_do_not_swallow_ages(parameters, day, selection):
    """Eight equal rows on each of 400 days, and a hundred ages of queries on each."""
    days = (19_676 + np.arange(400)) * day * (1 if day > 1 else 10)
    X = np.column_stack([np.repeat(days, 8), np.full(3200, 40.0)])
    sampler = FairNeighborSampler(1, neighborhood_size=7, selection=selection)
    sampler.set_params(random_state=0, **parameters).fit(X)
    queries = np.column_stack(
        [np.repeat(days, 100), np.tile(np.linspace(37, 43, 100), 400)]
    )
    assert_all_win_alike(sampler.kneighbors(queries)[1][:, 0] % 8, 8)


@pytest.mark.parametrize("offset", [0, 20240101, 1.7e15])
@pytest.mark.parametrize(
    ("method", "radius"),
    [("distance", 0.5), ("distance", "adaptive"), ("predictive", "adaptive")],
)
def test_the_imputer_tells_groups_apart(offset, method, radius):
    """Each group has the same eight values, so a shared key would give the same one."""
    groups = np.repeat(np.arange(100), 8)
    X = np.column_stack([np.full(800, offset), groups, np.arange(800) % 8])
    gappy = np.column_stack([X[::8, :2], np.full(100, nan)])
    imputer = FairKNNImputer(method=method, neighborhood_size=8, radius=radius)
    imputer.set_params(random_state=0).fit(X)
    singly = np.vstack([imputer.transform(row[None]) for row in gappy])
    assert np.bincount(singly[:, 2].astype(int), minlength=8).max() < 30
    assert (imputer.transform(gappy[::-1])[::-1] == singly).all()


@pytest.mark.parametrize("radius", [0.0, 0.4, 1e9, np.inf])
@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "cosine", "inner_product"])
def test_keys_are_the_same_dense_or_sparse_and_in_any_batches(metric, radius):
    X = sparse.random(700, 30, 0.1, "csr", random_state=0)
    model = FairKNNRegressor(metric=metric, radius=radius, random_state=0)
    expected = keys_of(model.fit(X.toarray(), np.zeros(700)), X.toarray())
    model.fit(X[:1], [0])
    for rows in np.s_[1:500], np.s_[500:690], np.s_[690:]:
        model.partial_fit(X[rows], np.zeros(700)[rows])
    assert (keys_of(model, X) == expected).all()
    assert len(np.unique(expected)) > 0.9 * len(np.unique(X.toarray(), axis=0))


@pytest.mark.parametrize(
    "metric", ["euclidean", "manhattan", "chebyshev", "nan_euclidean"]
)
def test_the_radius_sets_the_grid_however_far_the_rows_are_spread(metric):
    centers = 1e4 * np.arange(500)[:, None] * np.ones(3)
    model = FairKNNRegressor(1, radius=1, metric=metric, random_state=0)
    model.fit(np.repeat(centers, 4, axis=0), np.arange(2000) % 4)
    shifts = np.repeat(np.linspace(-0.8, 0.8, 40), 500)[:, None] * [1, 0, 0]
    first = np.tile(centers, (40, 1)) + shifts
    assert_independent(model.predict(first), model.predict(first + np.eye(3)[1] / 100))
