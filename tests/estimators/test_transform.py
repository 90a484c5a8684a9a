import numpy as np
import pytest
from sklearn.datasets import make_blobs
from sklearn.manifold import TSNE, Isomap, SpectralEmbedding, trustworthiness
from sklearn.neighbors import (
    KNeighborsClassifier,
    KNeighborsTransformer,
    LocalOutlierFactor,
)
from sklearn.pipeline import make_pipeline

from skfairnn import FairNeighborSampler

from ..datasets import EACH_BACKEND, clustered, pairs_for, scene
from ..fairness import around, assert_fair, true_distances

X, y = make_blobs(300, centers=[[0, 0, 0], [4, 0, 0]], random_state=0)


def ending_in(step, n_neighbors=10):
    sampler = FairNeighborSampler(n_neighbors, neighborhood_size=40, random_state=0)
    return make_pipeline(sampler, step)


@pytest.mark.parametrize(
    ("backend", "metric"), [p for p in EACH_BACKEND if p[0] != "filter"]
)
def test_layout(backend, metric):
    sampler, *_ = scene(backend, metric)
    rows, queries = clustered(metric)
    both = np.vstack([rows, queries, 100 * queries + 1])
    graph = sampler.transform(both)
    assert graph.shape == (310, 300)
    assert (np.diff(graph.indptr) == 6).all()
    columns, distances = graph.indices.reshape(-1, 6), graph.data.reshape(-1, 6)
    assert (np.diff(distances) >= 0).all()
    assert (np.diff(np.sort(columns)) > 0).all()
    assert (distances[:300, 0] == 0).all()
    truth = np.take_along_axis(true_distances(both, rows, metric), columns, axis=1)
    np.testing.assert_allclose(distances, truth, atol=1e-9)


def test_with_no_ball_it_is_the_nearest_neighbor_graph():
    ours = FairNeighborSampler(radius=0).fit_transform(X)
    theirs = KNeighborsTransformer(mode="distance").fit_transform(X)
    assert (ours.indices == theirs.indices).all()
    np.testing.assert_allclose(ours.data, theirs.data)


def test_the_edges_are_a_fair_sample():
    sampler, query, ball = scene("sieve", "euclidean", n_neighbors=2)
    nearby = around(
        query, clustered("euclidean")[0], "euclidean", sampler.radius_, 20_000
    )
    assert_fair(sampler.transform(nearby).indices.reshape(-1, 3), ball)


def test_before_a_classifier():
    pipeline = ending_in(KNeighborsClassifier(10, metric="precomputed")).fit(
        X[:200], y[:200]
    )
    assert pipeline.score(X[200:], y[200:]) > 0.9


@pytest.mark.parametrize(
    "embedding",
    [
        Isomap(n_neighbors=10, metric="precomputed"),
        SpectralEmbedding(
            n_neighbors=10, affinity="precomputed_nearest_neighbors", random_state=0
        ),
        TSNE(
            perplexity=5,
            metric="precomputed",
            init="random",
            max_iter=300,
            random_state=0,
        ),
    ],
    ids=lambda step: type(step).__name__,
)
def test_before_an_embedding(embedding):
    assert trustworthiness(X, ending_in(embedding, 20).fit_transform(X)) > 0.8


def test_before_an_outlier_detector():
    detector = LocalOutlierFactor(10, metric="precomputed", novelty=True)
    assert ending_in(detector).fit(X).predict([[0, 0, 0], [0, 30, 0]]).tolist() == [1, -1]


def test_feature_names():
    names = FairNeighborSampler().fit(X).get_feature_names_out()
    assert (len(names), names[-1]) == (300, "fairneighborsampler299")


@pytest.mark.parametrize(("backend", "metric"), pairs_for("cosine", "euclidean"))
def test_a_row_is_its_own_first_neighbor_at_any_recall(backend, metric):
    rows = np.random.default_rng(0).normal(size=(2000, 16))
    sampler = FairNeighborSampler(radius=0.4, metric=metric, backend=backend, recall=0.6)
    graph = sampler.set_params(random_state=0).fit_transform(rows)
    assert (graph.indices[::6] == np.arange(2000)).all()
