"""``n_neighbors="all"``: scikit-learn's radius predictors, in bounded memory."""

import tracemalloc

import numpy as np
import pytest
from sklearn.neighbors import RadiusNeighborsClassifier, RadiusNeighborsRegressor

from skfairnn import FairKNNClassifier, FairKNNRegressor, ShortNeighborhoodWarning
from skfairnn._estimators import voters

from ..datasets import CONTAINERS, EACH_BACKEND, clustered, without_buffer
from ..fairness import assert_fair, true_distances
from .tables import noisy


@pytest.mark.parametrize("outputs", [0, slice(None)])
@pytest.mark.parametrize("weights", ["uniform", "distance", lambda d: 1 / (1 + d)])
@pytest.mark.parametrize("n_rows", [500, 2500])
def test_it_equals_scikit_learns_radius_predictors(n_rows, weights, outputs):
    X = noisy(n_rows, 0)[0]
    y = np.random.default_rng(0).integers(4, size=(n_rows, 2))[:, outputs] * 1.0
    settings = {"radius": 0.3, "weights": weights}
    for queries in np.vstack([noisy(200, 0, seed=1)[0], X[:9]]), None:
        ours = FairKNNClassifier("all", **settings).fit(X, y)
        peer = RadiusNeighborsClassifier(**settings).fit(X, y)
        np.testing.assert_allclose(
            ours.predict_proba(queries), peer.predict_proba(queries), rtol=1e-12
        )
        ours = FairKNNRegressor("all", **settings).fit(X, y)
        peer = RadiusNeighborsRegressor(**settings).fit(X, y)
        np.testing.assert_allclose(
            ours.predict(queries), peer.predict(queries), rtol=1e-12
        )


@pytest.mark.quick("(tree|pstable).*asarray|inverted.*csr")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
@without_buffer()
def test_the_true_ball_votes_on_every_backend(backend, metric, container):
    X, queries = np.split(clustered(metric, 440)[0], [400])
    distances = true_distances(queries, X, metric)
    radius = np.quantile(distances, 0.15) + 1e-9
    model = FairKNNRegressor("all", radius=radius, metric=metric, backend=backend)
    model.set_params(recall=0.6, if_short="pad", random_state=0)
    for rows in np.split(np.arange(400), [330, 390]):
        model.partial_fit(container(X[rows]), rows)
    model.remove(range(0, 400, 3))
    inside = (distances <= radius) & (np.arange(400) % 3 > 0)
    found = model.voters(container(queries), return_distance=False)
    assert [rows.tolist() for rows in found] == [
        np.flatnonzero(ball).tolist() for ball in inside
    ]


def test_only_an_empty_ball_is_short():
    X, y, queries = [[0], [1], [9]], [2, 4, 50], [[0], [9], [6]]
    model = FairKNNRegressor("all", radius=1).fit(X, y)
    assert (model.n_neighbors_, model.neighborhood_size_) == ("all", None)
    assert model.predict(queries).tolist() == [3, 50, 50]
    with pytest.warns(ShortNeighborhoodWarning, match="1 of 3 queries"):
        means = model.set_params(if_short="warn").predict(queries)
    np.testing.assert_array_equal(means, [3, 50, np.nan])
    assert model.set_params(if_short="pad").voters(queries)[1][2].size == 0


def test_tied_classes_win_equally_often_whatever_the_order_of_the_rows():
    X, y = np.zeros((6, 1)), [0, 0, 1, 1, 2, 2]
    queries = np.linspace(-100, 100, 250)[:, None]
    models = [
        FairKNNClassifier("all", radius=100, random_state=seed).fit(X, y)
        for seed in range(48)
    ]
    assert_fair(np.concatenate([model.predict(queries) for model in models]), [0, 1, 2])
    assert (
        models[0].predict(queries) == models[0].predict_proba(queries).argmax(1)
    ).all()
    with pytest.raises(AssertionError, match="biased"):
        peer = RadiusNeighborsClassifier(100).fit(X, y)
        assert_fair(np.tile(peer.predict(queries), 48), [0, 1, 2])


def test_memory_stays_bounded_when_balls_suddenly_grow(monkeypatch):
    X = np.repeat([[0.0], [10.0]], [3, 20_000], axis=0)
    y = np.random.default_rng(0).random(len(X))
    model = FairKNNRegressor("all", radius=1, n_jobs=1).fit(X, y)
    model.predict(X[-1:])  # compiles
    monkeypatch.setattr(voters, "MAX_VOTERS_PER_BATCH", 2**18)

    def peak_bytes(n_crowded):
        queries = np.repeat([[0.0], [10.0]], [500, n_crowded], axis=0)
        tracemalloc.start()
        means = model.predict(queries)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        expected = np.repeat([y[:3].mean(), y[3:].mean()], [500, n_crowded])
        np.testing.assert_allclose(means, expected)
        return peak

    # Batches vary in size, but whole balls would take four times as much: 640 MB.
    assert peak_bytes(2000) < min(2 * peak_bytes(500), 160e6)
