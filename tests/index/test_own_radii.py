"""With no radius, each query draws fairly from a ball of its own."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import load_diabetes, load_digits, load_iris, make_blobs
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.neighbors import NearestNeighbors
from sklearn.preprocessing import normalize

from skfairnn import FairKNNRegressor, FairNeighborSampler
from skfairnn._estimators.call import QueryCall
from skfairnn.audit import audit_fairness
from skfairnn.strategies._names import STRATEGIES

from ..datasets import EACH_BACKEND, SURE, clustered, reachable, without_buffer
from ..fairness import assert_fair, assert_independent, repeated, true_distances

N_ROWS = 4000
AUTOMATIC = [None, "adaptive", "auto"]


def radii_of(sampler, queries, **constraints):
    return QueryCall(sampler, queries, **constraints).queries_with_radius().radius


def uneven(n_rows, seed=0):
    """Rows whose density varies a millionfold."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n_rows, 3)) * rng.lognormal(0, 1.5, (n_rows, 1))


def landmark_sampler(X, **parameters):
    sampler = FairNeighborSampler(
        **{"neighborhood_size": 30, "recall": SURE, "random_state": 0, **parameters}
    )
    assert sampler.fit(X)._index.parts[0].landmarks is not None
    return sampler


def many_draws(sampler, query, n_calls=12, **options):
    queries = repeated(query, 5000)
    calls = (sampler.sample_neighbors(queries, **options)[1] for _ in range(n_calls))
    return np.vstack(list(calls))


def ball_of(sampler, query, X, metric):
    """By brute force. The margin keeps the landmark at the edge inside."""
    radius = radii_of(sampler, query)[0] + 1e-12
    return np.flatnonzero(true_distances(query, X, metric)[0] <= radius)


@pytest.mark.quick("tree|inverted")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_draws_are_fair_and_independent(backend, metric):
    X, queries = clustered(metric, N_ROWS, 24 if backend == "tree" else 64)
    sampler = landmark_sampler(X, backend=backend, metric=metric)
    query = X[:1] if metric in ("hamming", "jaccard") else queries[:1]
    ball = ball_of(sampler, query, X, metric)
    drawn = many_draws(sampler, query, n_calls=2 + len(ball) // 4)
    assert_fair(drawn, ball)
    assert_independent(drawn[::2, 0] % 4, drawn[1::2, 0] % 4)
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(drawn[:, :2].min(axis=1).repeat(5), ball)


@pytest.mark.quick("exact_degree")
@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_stays_in_the_ball(strategy):
    X = uneven(N_ROWS)
    sampler = landmark_sampler(X, strategy=strategy)
    distances, _ = sampler.sample_neighbors(X[:200])
    assert (distances <= radii_of(sampler, X[:200])[:, None]).all()


def test_weighted_draws_are_fair():
    X = uneven(N_ROWS)
    sampler = landmark_sampler(X)
    ball = ball_of(sampler, X[:1], X, "euclidean")
    weights = 1.0 + np.arange(N_ROWS) % 2
    drawn = many_draws(sampler, X[:1], 20, weights=weights, replace=True)
    assert_fair(drawn, ball, replace=True, weights=weights[ball])


@pytest.mark.parametrize(("n_neighbors", "size"), [(5, 50), (10, 1000), (1, 100)])
def test_balls_are_even_where_the_density_is_not(n_neighbors, size):
    X = uneven(50_000)
    sampler = landmark_sampler(X, n_neighbors=n_neighbors, neighborhood_size=size)
    counts = sampler.count_neighbors(uneven(1000, seed=1), rtol=0)
    low, median, high = np.percentile(counts, [10, 50, 90]) / size
    assert low > 0.4 and 0.8 < median < 1.2 and high < 2
    assert counts.min() >= n_neighbors


@pytest.mark.parametrize("metric", ["euclidean", "manhattan", "canberra"])
def test_a_radius_depends_on_neither_batch_nor_history(metric):
    X = uneven(6000)
    queries = uneven(60, seed=1)
    whole = landmark_sampler(X, metric=metric)
    expected = radii_of(whole, queries)
    assert radii_of(whole, queries[7:8]) == expected[7]

    grown = FairNeighborSampler(neighborhood_size=30, metric=metric, random_state=0)
    for batch in np.split(X, [100, 4500, 5700, 5995]):
        grown.partial_fit(batch)
    assert (radii_of(grown, queries) == expected).all()

    whole.remove(range(0, 6000, 3))
    expected = radii_of(whole, queries)
    assert (radii_of(pickle.loads(pickle.dumps(whole)), queries) == expected).all()
    assert (radii_of(grown.remove(range(0, 6000, 3)), queries) == expected).all()


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(["auto", "brute"]), st.booleans())
def test_only_the_allowed_landmarks_count(seed, backend, has_strata):
    rng = np.random.default_rng(seed)
    X = uneven(N_ROWS, seed)
    strata, labels = rng.integers(2, size=(2, N_ROWS))
    sampler = FairNeighborSampler(neighborhood_size=40, backend=backend, if_short="pad")
    with without_buffer():
        for rows in np.split(np.arange(N_ROWS), [3000, 3900]):
            row_strata = strata[rows] if has_strata else None
            sampler.partial_fit(X[rows], strata=row_strata, labels=labels[rows])
    is_landmark = np.zeros(N_ROWS, bool)
    for part in sampler._index.parts:
        is_landmark[part.indices.take(part.landmarks.stands_for.rows)] = True

    removed = rng.random(N_ROWS) < rng.choice([0.1, 0.45])
    mask = rng.random(N_ROWS) < rng.choice([0.01, 0.3, 0.9])
    distances = true_distances(X[:9], X, "euclidean")
    options = {
        "strata": strata[:9] if has_strata else None,
        "exclude_labels": labels[:9],
        "exclude": np.argsort(distances)[:, :40],
        "min_radius": np.sort(distances)[:, 60] + 1e-9,
    }
    is_allowed = mask & ~removed & (labels != labels[:9, None])
    is_allowed &= distances >= options["min_radius"][:, None]
    is_allowed &= strata == strata[:9, None] if has_strata else True
    radii = np.sort(np.where(is_allowed & is_landmark, distances, np.inf))[:, 4:5]
    balls = [np.flatnonzero(row).tolist() for row in is_allowed & (distances <= radii)]
    assert reachable(sampler.remove(removed), X[:9], weights=mask, **options) == balls


@pytest.mark.parametrize("load", [load_iris, load_digits, load_diabetes])
def test_every_query_gets_real_and_random_neighbors(load):
    X = load().data
    sampler = FairNeighborSampler(random_state=0).fit(X[::2])
    first, second = (np.sort(sampler.sample_neighbors(X[1::2])[1]) for _ in range(2))
    assert first.min() >= 0
    assert (first != second).any(axis=1).mean() > 0.9


@pytest.mark.parametrize("n_rows", [500, 20_000])
def test_a_call_for_more_rows_draws_from_more_rows(n_rows):
    X = uneven(n_rows)
    sampler = FairNeighborSampler(random_state=0).fit(X)
    drawn = sampler.sample_neighbors(repeated(X[:1], 100), 60)[1]
    assert 110 < len(np.unique(drawn)) < 600
    one_each = sampler.sample_neighbors(repeated(X[:1], 3000), 1)[1]
    assert len(np.unique(one_each)) == sampler.count_neighbors(X[:1])


def titles(n_rows):
    """Rows of two words. Each word is in two rows, except one word that is in a tenth."""
    words = np.column_stack([np.arange(n_rows) // 2, n_rows + np.arange(n_rows)])
    words[: n_rows // 10, 1] = n_rows
    values = np.random.default_rng(0).uniform(0.5, 1, words.size).astype(np.float32)
    return normalize(sparse.csr_array((values, words.ravel(), np.arange(n_rows + 1) * 2)))


@pytest.mark.parametrize("n_rows", [30, 400, N_ROWS])
@pytest.mark.parametrize("metric", ["cosine", "euclidean", "jaccard"])
@pytest.mark.parametrize("radius", AUTOMATIC)
def test_unrelated_texts_only_fill_a_short_result(radius, metric, n_rows):
    X = titles(n_rows)
    sampler = FairNeighborSampler(radius=radius, metric=metric, random_state=0).fit(X)
    last = n_rows - 1
    assert sampler.count_neighbors(X[[last]]) == 2
    drawn = sampler.sample_neighbors(repeated(X[[last]], 50))[1]
    assert (np.sort(drawn[:, :2]) == [last - 1, last]).all()
    assert drawn.min() >= 0


@pytest.mark.parametrize("n_rows", [100, N_ROWS])
@pytest.mark.parametrize("radius", AUTOMATIC)
def test_a_tie_is_the_ball_if_no_row_is_closer(radius, n_rows):
    X = np.arange(n_rows)[:, None] % 2 * 1.0
    sampler = FairNeighborSampler(radius=radius, random_state=0).fit(X)
    assert sampler.count_neighbors([[0]], rtol=0) == n_rows // 2
    drawn = many_draws(sampler, np.array([[0.25]]), n_calls=4)
    assert_fair(drawn.ravel() // 2 % 10, np.arange(10))
    assert (drawn % 2 == 0).all()


def test_a_small_tie_stays_in_the_ball():
    X = np.repeat(np.arange(100.0), 4)[:, None]
    sampler = FairNeighborSampler(radius="adaptive", neighborhood_size=6).fit(X)
    assert sampler.count_neighbors([[50], [50.1]]).tolist() == [12, 8]


@pytest.mark.parametrize("radius", AUTOMATIC)
def test_negatives_are_the_nearest_rows_of_other_classes(radius):
    X, y = make_blobs(N_ROWS, 5, centers=20, cluster_std=0.1, random_state=0)
    miner = FairNeighborSampler(radius=radius, random_state=0).fit(X, labels=y)
    _, negatives = miner.sample_neighbors(X[:100], exclude_labels=y[:100])
    distances = true_distances(X[:100], X, "euclidean")
    distances[y[:100, None] == y] = np.inf
    ranks = np.take_along_axis(distances.argsort().argsort(), negatives, axis=1)
    assert negatives.min() >= 0 and ranks.max() < 200


def test_a_given_radius_raises_an_error_in_place_of_padding():
    X = np.arange(20.0)[:, None]
    choices = r"if_short to 'nearest'.* or 'pad'"
    with pytest.raises(ValueError, match=choices):
        FairNeighborSampler(radius=1).fit(X).sample_neighbors([[0]])
    with pytest.raises(ValueError, match=choices):
        FairNeighborSampler().fit(X).sample_neighbors([[0]], radius=1)
    matcher = FairNeighborSampler(metric="caliper", metric_params={"widths": [1]})
    with pytest.raises(ValueError, match=f"Raise the widths.*{choices}"):
        matcher.fit(X).sample_neighbors([[0]])


def test_no_row_left_raises_an_error_except_in_a_graph():
    X = np.arange(20.0)[:, None]
    sampler = FairNeighborSampler().fit(X, strata=X[:, 0] < 3)
    with pytest.raises(ValueError, match=r"No other training rows.*'pad'"):
        sampler.sample_neighbors([[0]], strata=[True])
    with pytest.raises(ValueError, match=r"within max_uses.*'pad'"):
        sampler.sample_neighbors([[9]] * 4, strata=[False] * 4, max_uses=1)
    graph = sampler.transform([[0], [9]], strata=[True, False])
    assert np.diff(graph.indptr).tolist() == [3, 6]


def test_a_listing_with_no_radius_is_that_of_scikit_learn():
    X = uneven(300)
    ours, theirs = FairNeighborSampler().fit(X), NearestNeighbors().fit(X)
    assert (ours.radius_neighbors_graph(X) != theirs.radius_neighbors_graph(X)).nnz == 0


@pytest.mark.parametrize("kind", [FairNeighborSampler, FairKNNRegressor])
def test_one_automatic_radius_follows_the_rows(kind):
    X = np.random.default_rng(0).random((8000, 2))
    model = kind(5, radius="auto", neighborhood_size=40, random_state=0)

    def median_ball():
        distances = true_distances(X[:100], model._index.rows(), "euclidean")
        is_inside = distances[:, model._index.active_rows()] <= model.radius_
        return np.median(is_inside.sum(axis=1))

    for batch in np.split(X, 80):
        model.partial_fit(batch, batch[:, 0])
    assert 30 < median_ball() < 85
    model.remove(range(7000))
    assert 30 < median_ball() < 50


def test_a_grid_search_and_the_audit_see_a_useless_index():
    X, _ = clustered("euclidean", N_ROWS, 16)
    grid = {"n_hashes": [2, 40], "n_tables": [30], "strategy": ["exact_degree", "rank"]}
    search = GridSearchCV(
        FairNeighborSampler(random_state=0), grid, cv=ShuffleSplit(1, random_state=0)
    )
    fair, by_rank, useless, _ = search.fit(X).cv_results_["mean_test_score"]
    assert fair > 0.95 and by_rank < 0.2 and useless < 0.4

    assert "no evidence of bias" in repr(
        audit_fairness(search.best_estimator_, X[:9], 30, 0)
    )
    sampler = FairNeighborSampler(n_hashes=40, n_tables=30, random_state=0).fit(X)
    assert audit_fairness(sampler, X[:20] + 0.1, 5, 0).recall.mean() < 0.5
