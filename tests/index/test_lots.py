"""Votes are the neighbors with the lowest lots, and their key survives rounding."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_iris
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize

from skfairnn import FairKNNRegressor
from skfairnn._estimators.call import Call

from ..datasets import EXACT, PAIRS, clustered
from ..fairness import assert_fair, assert_independent, true_distances


def mix(z):
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


def keys_of(model, queries):
    call = Call(model, queries)
    return call.by_row(call.within(), 1).queries.keys


def in_numpy(keys, distances, radius, y):
    lots = mix(keys[:, None] + mix(np.arange(len(y), dtype=np.uint64)))
    voters = np.lexsort((lots, np.where(distances <= radius, -np.inf, distances)))[:, :5]
    return y[voters].mean(axis=1)


@pytest.mark.parametrize("cuts", [[], [900, 1150, 1190], [3, 40, 41, 700]], ids=str)
@pytest.mark.parametrize(
    ("backend", "metric"),
    [*(p for p in PAIRS if p[0] in EXACT), ("auto", "euclidean"), ("auto", "canberra")],
)
def test_predictions_are_a_few_lines_of_numpy(backend, metric, cuts):
    X, queries = np.split(clustered(metric, 1500)[0], [1200])
    y, distances = np.arange(1200.0), true_distances(queries, X, metric)
    radius = np.quantile(distances, 0.02) + 1e-7
    settings = {"radius": radius, "metric": metric, "random_state": 0, "n_jobs": 2}
    keys = keys_of(FairKNNRegressor(**settings).fit(X[:1], y[:1]), queries)
    model = FairKNNRegressor(backend=backend, **settings)
    for rows, targets in zip(np.split(X, cuts), np.split(y, cuts), strict=True):
        model.partial_fit(rows, targets)
    assert (
        0.05 < np.mean(np.sum(distances <= radius, axis=1) < 5) < 0.95
    )  # some are filled
    np.testing.assert_allclose(
        model.predict(queries), in_numpy(keys, distances, radius, y)
    )


@pytest.mark.parametrize("container", [np.asarray, np.float32, sparse.csr_array])
@pytest.mark.parametrize("copies", [1, 5])
def test_small_data_votes_to_the_bit_as_the_compiled_backends_do(copies, container):
    """One-decimal values tie, so the last bit of a distance picks among the rows."""
    X, y = container(np.tile(load_iris().data, copies)), np.arange(150.0)
    small, *compiled = (
        FairKNNRegressor(radius=0.3 * copies**0.5, backend=backend, random_state=0).fit(
            X, y
        )
        for backend in ("auto", "brute", "tree")
    )
    for model in compiled:
        assert (model.predict(X) == small.predict(X)).all()
        np.testing.assert_equal(model.kneighbors(None, 30), small.kneighbors(None, 30))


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
