"""The four query methods give the answers of NearestNeighbors."""

import inspect
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.metrics import DistanceMetric, pairwise_distances
from sklearn.neighbors import VALID_METRICS, NearestNeighbors, kneighbors_graph

from skfairnn import FairNeighborSampler
from skfairnn._estimators.call import QueryCall

from ..datasets import PAIRS, clustered, reachable, scene
from ..fairness import around, assert_fair, dense, repeated, true_distances

METHODS = ["kneighbors", "kneighbors_graph", "radius_neighbors", "radius_neighbors_graph"]


def assert_same_answers(ours, theirs, queries, their_queries, size, rank):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about conversions to bool, and the like
        n = theirs.n_samples_fit_ - (queries is None)
        table = theirs.kneighbors_graph(their_queries, n, "distance").toarray()
        values = np.unique(table)
        gaps = np.flatnonzero(np.diff(values) > 1e-5)  # a radius clear of their rounding
        radius = values[gaps[rank % len(gaps)]] + 5e-6 if len(gaps) else values[-1] + 0.5
        k_distances, _ = theirs.kneighbors(their_queries, size)
        r_distances, r_rows = theirs.radius_neighbors(their_queries, radius)
        r_graph = theirs.radius_neighbors_graph(their_queries, radius)

    distances, rows = ours.kneighbors(queries, size)
    assert (distances.dtype, rows.dtype) == (k_distances.dtype, np.intp)
    np.testing.assert_allclose(distances, k_distances, atol=1e-6)
    np.testing.assert_allclose(np.take_along_axis(table, rows, 1), distances, atol=1e-6)
    assert (np.diff(np.sort(rows)) > 0).all()
    graph = ours.kneighbors_graph(queries, size, "distance")
    assert (type(graph), graph.shape) == (type(r_graph), r_graph.shape)
    assert (graph.indices == rows.ravel()).all()
    assert (graph.data == distances.ravel()).all()

    distances, rows = ours.radius_neighbors(queries, radius, sort_results=True)
    assert (rows.shape, rows.dtype, rows[0].dtype) == (
        r_rows.shape,
        object,
        np.intp,
    )
    for i in range(len(rows)):
        assert sorted(rows[i]) == sorted(r_rows[i])
        np.testing.assert_allclose(distances[i], np.sort(r_distances[i]), atol=1e-6)
    assert (ours.radius_neighbors_graph(queries, radius) != r_graph).nnz == 0
    assert reachable(ours, queries, radius=radius) == [sorted(ball) for ball in r_rows]


@pytest.mark.exhaustive
@settings(max_examples=150)
@given(
    st.sampled_from([pair for pair in PAIRS if pair[1] != "inner_product"]),
    st.sampled_from([np.asarray, np.ndarray.tolist, sparse.csr_matrix, sparse.coo_array]),
    st.sampled_from([np.float64, np.float32, np.int64, np.uint8]),
    st.integers(2, 150),
    st.integers(1, 20),
    st.booleans(),
    st.integers(0, 10_000),
)
def test_compiled_metrics(pair, container, dtype, n, width, training, seed):
    rng, (backend, metric) = np.random.default_rng(seed), pair
    X, queries = (
        (rng.uniform(0, 5, (rows, width)) * (rng.random((rows, width)) < 0.6)).astype(
            dtype
        )
        for rows in (n, 4)
    )
    ours = FairNeighborSampler(
        metric=metric, backend=backend, recall=1 - 1e-7, if_short="pad"
    )
    ours.set_params(random_state=seed).fit(container(X))
    theirs = NearestNeighbors(metric=metric, algorithm="brute").fit(dense(X))
    both = (None, None) if training else (container(queries), dense(queries))
    assert_same_answers(ours, theirs, *both, size=1 + seed % (n - 1), rank=seed)


def taxicab(a, b, factor=1):
    return factor * abs(a - b).sum()


NEEDS = {
    "seuclidean": {"V": np.arange(1.0, 7)},
    "mahalanobis": {"VI": np.eye(6) + 0.3},
    "pyfunc": {"func": taxicab},
}
BOOLEAN = {"dice", "rogerstanimoto", "russellrao", "sokalmichener", "sokalsneath", "yule"}
SETTINGS = [
    {"metric": name, "algorithm": algorithm, "metric_params": NEEDS.get(name)}
    for name in sorted(set().union(*VALID_METRICS.values()) - {"precomputed"})
    for algorithm in ["auto", *VALID_METRICS]
    if algorithm == "auto" or name in VALID_METRICS[algorithm]
] + [
    {"p": 1},
    {"p": 3, "leaf_size": 2},
    {"p": np.inf},
    {"p": 0.5},
    {"p": None, "metric_params": {"p": 3}},
    {"metric_params": {"w": np.arange(1.0, 7)}},
    {"metric": taxicab},
    {"metric": taxicab, "metric_params": {"factor": 2}, "algorithm": "ball_tree"},
]


@pytest.mark.quick("(cosine|canberra|dice)-auto")
@pytest.mark.parametrize(
    "parameters",
    SETTINGS,
    ids=lambda setting: "-".join(v for v in setting.values() if isinstance(v, str)),
)
def test_every_metric_and_algorithm(parameters):
    X, metric = np.random.default_rng(0).random((65, 6)), parameters.get("metric")
    if metric in BOOLEAN | {"jaccard", "hamming", "kulsinski", "matching"}:
        X = np.column_stack([X > 0.5, np.ones(65), np.zeros(65)])
    if metric == "nan_euclidean":
        X[::3, 0] = np.nan
    X, queries = np.split(X[:, :2] if metric == "haversine" else X, [60])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = NearestNeighbors(**parameters).fit(X)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # SciPy is retiring some
        ours = FairNeighborSampler(if_short="pad", **parameters).fit(X)
        assert ours.effective_metric_ == theirs.effective_metric_
        assert (
            ours.effective_metric_params_.keys() == theirs.effective_metric_params_.keys()
        )
        for both in queries, None:
            assert_same_answers(ours, theirs, both, both, size=4, rank=30)


@pytest.mark.parametrize("as_graph", [False, True])
def test_precomputed(as_graph):
    X, _ = clustered("euclidean", 60)
    X[1] = X[0]
    D = true_distances(X, X, "euclidean")
    D = kneighbors_graph(X, 60, mode="distance", include_self=True) if as_graph else D
    ours = FairNeighborSampler(metric="precomputed", if_short="pad").fit(D)
    theirs = NearestNeighbors(metric="precomputed").fit(D)
    assert_same_answers(ours, theirs, D[:7], D[:7], size=4, rank=100)
    assert ours.kneighbors(n_neighbors=1)[1][:2].tolist() == [[1], [0]]


def test_what_a_precomputed_graph_omits_is_far():
    graph = kneighbors_graph(clustered("euclidean", 60)[0], 3, mode="distance")
    sampler = FairNeighborSampler(
        metric="precomputed", radius=np.inf, if_short="pad"
    ).fit(graph)
    assert reachable(sampler, graph) == np.sort(graph.indices.reshape(-1, 3)).tolist()
    with pytest.raises(ValueError, match="5 neighbors are required"):
        sampler.kneighbors(graph)


def test_a_distance_metric_object():
    X, queries = clustered("euclidean")
    ours = FairNeighborSampler(metric=DistanceMetric.get_metric("chebyshev")).fit(X)
    expected = np.sort(true_distances(queries, X, "chebyshev"))[:, :5]
    np.testing.assert_allclose(ours.kneighbors(queries)[0], expected)


@pytest.mark.parametrize("algorithm", ["brute", "ball_tree"])
def test_sampling_is_fair_under_a_general_metric(algorithm):
    sampler, query, ball = scene("auto", "canberra", algorithm=algorithm)
    assert_fair(sampler.sample_neighbors(repeated(query, 20_000), 3, False), ball)


@pytest.mark.parametrize("method", METHODS)
def test_signatures(method):
    ours, theirs = (
        [
            (p.name, p.default, p.kind)
            for p in inspect.signature(getattr(kind, method)).parameters.values()
        ]
        for kind in (FairNeighborSampler, NearestNeighbors)
    )
    assert ours[: len(theirs)] == theirs
    added = {tuple(rest) for _, *rest in ours[len(theirs) :]}
    assert added == {(None, inspect.Parameter.KEYWORD_ONLY)}


def test_constructor_arguments_and_later_changes():
    sampler = FairNeighborSampler(**NearestNeighbors().get_params()).fit([[0], [1], [3]])
    assert sampler.radius_neighbors([[0]])[1][0].tolist() == [0, 1]
    sampler.set_params(radius=3, n_neighbors=2)
    assert sampler.radius_neighbors([[0]])[1][0].tolist() == [0, 1, 2]
    assert sampler.kneighbors([[0]])[1].tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("backend", "metric"),
    [("brute", "l2"), ("sieve", "l2"), ("auto", "l2"), ("auto", "chebyshev")],
)
def test_ties_at_the_last_place_are_fair(backend, metric):
    X = np.array([[0.5, 0], [1, 0], [-1, 0], [0, 1], [0, -1], [1, 0], [3, 3]])
    sampler = FairNeighborSampler(3, backend=backend, metric=metric).fit(X)
    call = QueryCall(sampler, np.zeros((8000, 2)))
    queries = call.with_fresh_keys(call.queries, 0)  # as by many seeds
    rows = sampler._index.nearest(call.make_request(queries, 3)).rows
    assert (rows[:, 0] == 0).all()
    assert_fair(rows[:, 1:], np.arange(1, 6))


def test_fair_selection_is_a_sorted_fair_sample():
    sampler, query, ball = scene("sieve", "euclidean", selection="fair", n_neighbors=3)
    nearby = around(
        query, clustered("euclidean")[0], "euclidean", sampler.radius_, 20_000
    )
    distances, rows = sampler.kneighbors(nearby)
    assert_fair(rows, ball)
    assert (np.diff(distances) >= 0).all()
    assert (sampler.kneighbors_graph(nearby[:9]).indices == rows[:9].ravel()).all()
    filled = sampler.kneighbors(query, 20)[1]
    assert (
        filled == sampler.set_params(selection="nearest").kneighbors(query, 20)[1]
    ).all()


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({"metric": "precomputed"}, np.ones((3, 2)), "must be square"),
        ({"metric": "precomputed"}, -np.ones((2, 2)), "Negative values"),
        ({"metric": "chebyshev"}, sparse.eye(3), "not valid for sparse"),
        ({"metric": "canberra", "algorithm": "kd_tree"}, np.eye(3), "cannot take"),
        (
            {"metric": taxicab, "algorithm": "kd_tree"},
            np.eye(3),
            "cannot take a callable",
        ),
    ],
)
def test_impossible_settings_are_refused(parameters, X, message):
    with pytest.raises(ValueError, match=message):
        FairNeighborSampler(**parameters).fit(X)


@pytest.mark.parametrize(("metric", "radius"), [("braycurtis", 0.3), ("haversine", 3.15)])
def test_no_row_is_lost_where_a_tree_would_lose_some(metric, radius):
    rng = np.random.default_rng(0)
    X = rng.random((2000, 4)) ** 3
    if metric == "haversine":
        X = rng.uniform(-1, 1, (2000, 2)) * [np.pi / 2, np.pi]
    graph = (
        FairNeighborSampler(metric=metric, radius=radius).fit(X).radius_neighbors_graph(X)
    )
    assert graph.nnz == np.sum(pairwise_distances(X, metric=metric) <= radius)


def test_a_row_with_missing_values_is_at_zero_from_itself():
    X = np.random.default_rng(0).normal(100, 10, (200, 30))
    X[X > 115] = np.nan
    distances, rows = (
        FairNeighborSampler(metric="nan_euclidean")
        .fit(X)
        .sample_neighbors(X, 1, radius=0)
    )
    assert (distances == 0).all()
    assert (rows[:, 0] == np.arange(200)).all()
