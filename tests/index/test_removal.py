"""``remove``, and the other ways to keep rows from the nearest."""

import gc
import pickle
import tracemalloc
import weakref

import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

from ..datasets import EACH_BACKEND, clustered, reachable, scene, without_buffer
from ..fairness import assert_fair, repeated, true_distances

LINE = np.arange(100.0)[:, None]


def repeated_draws(sampler, query, size):
    calls = (sampler.sample_neighbors(repeated(query, 5000), size) for _ in range(8))
    return np.vstack([rows for _, rows in calls])


@pytest.mark.quick("tree")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_draws_are_fair_among_the_rest(backend, metric):
    sampler, query, ball = scene(backend, metric)
    sampler.remove(ball[::2]).remove(ball[:1])
    assert_fair(repeated_draws(sampler, query, 3), ball[1::2])


@pytest.mark.parametrize("share", [0.5, 0.99, 0.9995])
def test_a_large_ball_that_is_mostly_removed(share):
    rng = np.random.default_rng(0)
    X, gone = rng.random((40_000, 2)), rng.random(40_000) < share
    gone &= X[:, 0] < 0.9
    sampler = FairNeighborSampler(radius=0.4, random_state=0, n_jobs=2).fit(X)
    ball = np.flatnonzero(~gone & (np.hypot(*(X - 0.45).T) <= 0.4))
    for rows in np.array_split(np.flatnonzero(gone), 3):
        sampler.remove(rows)
    drawn = repeated_draws(sampler, np.full((1, 2), 0.45), 3)
    assert np.isin(drawn, ball).all()
    groups = np.searchsorted(ball, drawn[:, 0]) * 5 // len(ball)
    shares = np.bincount(np.arange(len(ball)) * 5 // len(ball))
    assert_fair(groups, np.arange(5), weights=shares)
    with pytest.raises(AssertionError, match="biased"):  # the earlier row of two draws
        earlier = np.searchsorted(ball, drawn[:, :2].min(axis=1)) * 5 // len(ball)
        assert_fair(earlier, np.arange(5), weights=shares)


@pytest.mark.parametrize("backend", ["auto", "tree", "brute"])
@pytest.mark.parametrize("radius", [4, "adaptive"])
def test_removed_rows_have_no_vote(backend, radius, tmp_path):
    settings = {"radius": radius, "backend": backend, "random_state": 0}
    y = (LINE[:, 0] >= 30) * 1
    for model in FairKNNClassifier(**settings), FairKNNRegressor(**settings):
        model.fit(LINE, y).remove(range(30)).partial_fit(LINE[90:], y[90:])
        joblib.dump(model, tmp_path / "saved")
        for each in model, joblib.load(tmp_path / "saved", mmap_mode="r"):
            assert (each.predict(LINE) == 1).all()
            assert (each.remove([30]).predict(LINE) == np.ones(100)).all()
        assert model.fit(LINE, y).predict([[0]]) == 0


@pytest.mark.parametrize("width", [2, 40])
def test_removed_copies_are_not_among_the_nearest(width):
    X = np.random.default_rng(0).normal(size=(5, width)).repeat(600, axis=0)
    sampler = FairNeighborSampler(radius=1).fit(X)
    sampler.kneighbors(X[:1])
    assert sorted(sampler.remove(range(597)).kneighbors(X[:1], 3)[1][0]) == [
        597,
        598,
        599,
    ]


def test_every_query_method_agrees():
    sampler = FairNeighborSampler(2, radius=2, random_state=0).fit(LINE).remove([0, 1, 3])
    assert sampler.kneighbors([[0]])[1].tolist() == [[2, 4]]
    assert sampler.kneighbors_graph([[0]]).shape == (1, 100)
    assert sampler.transform([[0]]).indices.tolist() == [2, 4, 5]
    assert sampler.count_neighbors(LINE[:3]).tolist() == [1, 1, 2]
    assert sampler.sample_neighbors([[3]] * 2, 1, max_uses=1)[1].min() >= 2
    assert sampler.score([[3]]) > 0.95
    with pytest.raises(ValueError, match="removed"):
        sampler.remove(range(99)).kneighbors([[0]])
    assert sampler.remove(99).count_neighbors([[99]]) == 0


@pytest.mark.parametrize(
    "indices",
    [
        [3, 4],
        {3, 4},
        range(3, 5),
        pd.Series([4, 3]),
        [[3], [4]],
        np.isin(range(100), [3, 4]),
    ],
    ids=lambda each: type(each).__name__,
)
def test_forms_of_indices(indices):
    sampler = FairNeighborSampler(radius=2, if_short="pad").fit(LINE)
    assert reachable(sampler.remove([]).remove(indices), [[3]]) == [[1, 2, 5]]


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([5, 100], "100, which is out of range"),
        ([5, -1], "-1, which is out of range"),
        ([5.5], "numbers of training rows"),
        (["5"], "numbers of training rows"),
        ([True, False], "a boolean for each of the 100"),
        ([5, None], "missing"),
        (None, "numbers of training rows"),
    ],
)
def test_bad_indices_change_nothing(indices, message):
    sampler = FairNeighborSampler(radius=2).fit(LINE)
    before = pickle.dumps(sampler)
    with pytest.raises(ValueError, match=message):
        sampler.remove(indices)
    assert pickle.dumps(sampler) == before
    with pytest.raises(NotFittedError):
        clone(sampler).remove([0])


@pytest.mark.parametrize("backend", ["auto", "tree", "brute"])
def test_an_adaptive_radius_looks_only_at_allowed_rows(backend):
    sampler = FairNeighborSampler(radius="adaptive", neighborhood_size=5, backend=backend)
    sampler.set_params(if_short="pad").fit(LINE)
    expected = [list(range(50, 55))]
    assert reachable(sampler, [[0]], weights=LINE[:, 0] >= 50) == expected
    assert reachable(sampler, [[0]], exclude=[range(50)]) == expected
    assert reachable(sampler.remove(range(50)), [[0]]) == expected


def test_filling_from_one_corner():
    X = np.random.default_rng(0).random((20_000, 2))
    corner = (X < 0.1).all(axis=1)
    sampler = FairNeighborSampler(radius=0, if_short="nearest").fit(X[:15_000])
    queries = X[:200] + 1e-9
    found = sampler.partial_fit(X[15_000:]).sample_neighbors(queries, weights=corner)[0]
    true = np.sort(true_distances(queries, X[corner], "euclidean"))[:, :5]
    np.testing.assert_allclose(found, true, atol=1e-12)


@pytest.mark.parametrize("selection", ["nearest", "fair"])
def test_kneighbors_with_exclusions(selection):
    sampler = FairNeighborSampler(2, radius=0.5, selection=selection).fit(LINE)
    exclude = [[0, 1], []]
    assert sampler.kneighbors([[0], [0]], exclude=exclude)[1].tolist() == [[2, 3], [0, 1]]
    graph = sampler.kneighbors_graph([[0], [0]], exclude=exclude)
    assert graph.indices.tolist() == [2, 3, 0, 1]
    with pytest.raises(ValueError, match="excluded"):
        sampler.kneighbors([[0]], exclude=[range(99)])


@pytest.mark.parametrize("backend", ["auto", "tree"])
@without_buffer()
def test_removed_rows_keep_their_numbers_when_parts_merge(backend):
    X = np.arange(9000.0)[:, None]
    sampler = FairNeighborSampler(radius=np.inf, backend=backend)
    sampler.fit(X[:4000]).partial_fit(X[4000:5000]).partial_fit(X[5000:5200])
    assert len(sampler._index.parts) == 3
    removed = [3, 4010, 5020]  # one in each part
    sampler.remove(removed).partial_fit(X[5200:])
    assert len(sampler._index.parts) == 1
    ball = sampler.radius_neighbors([[0]], return_distance=False)[0]
    assert np.setdiff1d(np.arange(9000), ball).tolist() == removed


@pytest.mark.parametrize("mask", [[0, 0, 0, 0, 1, 1], [0] * 6, [1] * 6])
def test_a_mask_of_integers_is_not_taken_for_row_numbers(mask):
    model = FairNeighborSampler(radius=100).fit(np.zeros((6, 1)))
    with pytest.raises(ValueError, match="pass booleans"):
        model.remove(mask)
    assert len(model.radius_neighbors([[0]], return_distance=False)[0]) == 6


@pytest.mark.quick("tree")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_draws_are_fair_after_the_rows_are_dropped(backend, metric):
    sampler, query, ball = scene(backend, metric, ball_size=24)
    outside = np.setdiff1d(np.arange(300), ball)
    sampler.remove(ball[::3]).remove(outside[:200])
    assert sampler._index.n_rows == 300 - len(ball[::3]) - 200
    sampler.remove(ball[1::3])  # These are only hidden.
    assert_fair(repeated_draws(sampler, query, 3), ball[2::3])


@pytest.mark.parametrize("kept", [np.s_[-2100:], np.s_[::3]], ids=["window", "scattered"])
@pytest.mark.parametrize("radius", [0.03, 0.5], ids=["listed", "walked"])
def test_votes_are_fair_after_the_rows_are_dropped(kept, radius):
    X = np.random.default_rng(0).random((20_000, 2))
    indices = np.arange(len(X))[kept]
    model = FairKNNRegressor(1, radius=radius, random_state=0).fit(X, np.zeros(len(X)))
    model.remove(np.setdiff1d(np.arange(len(X)), indices))
    assert model._index.n_rows == len(indices)

    # The fifths of the indices must get their shares of the neighbors.
    queries = np.random.default_rng(1).random((40_000, 2)) * 0.8 + 0.1
    voters = model.voters(queries)[1][:, 0]
    brute = FairKNNRegressor(1, radius=radius, random_state=0, backend="brute")
    brute.fit(X, np.zeros(len(X))).remove(np.setdiff1d(np.arange(len(X)), indices))
    assert (brute.voters(queries[:500])[1][:, 0] == voters[:500]).all()
    inside = true_distances(queries[:4000], X[indices], "euclidean") <= radius
    chances = (inside / inside.sum(axis=1, keepdims=True).clip(1)).sum(axis=0)
    fifths = np.arange(len(indices)) * 5 // len(indices)
    groups = fifths[np.searchsorted(indices, voters)]
    assert_fair(
        groups, np.arange(5), weights=np.bincount(fifths, chances), tolerance=0.02
    )


def test_arguments_and_results_use_the_old_indices_after_the_rows_are_dropped():
    sampler = FairNeighborSampler(2, radius=4, if_short="pad").fit(LINE)
    sampler.remove(np.flatnonzero(LINE % 4)).partial_fit([[50]])
    assert sampler._index.n_rows == 26
    assert sampler.n_samples_fit_ == 101
    assert reachable(sampler, [[50]]) == [[48, 52, 100]]
    assert reachable(sampler, [[50]], exclude=[[1, 52]]) == [[48, 100]]
    assert reachable(sampler, [[50]], weights=np.arange(101) > 50) == [[52, 100]]
    assert reachable(sampler, [[50]], weights=np.arange(101.0) % 48) == [[52, 100]]
    assert sampler.radius_neighbors([[50]])[1][0].tolist() == [48, 52, 100]
    assert sampler.radius_neighbors_graph([[50]]).indices.tolist() == [48, 52, 100]
    assert sampler.kneighbors([[51]])[1].tolist() in ([[52, 100]], [[100, 52]])
    assert sampler.transform([[52]]).indices[0] == 52
    assert sorted(sampler.sample_neighbors([[50]] * 3, 1, max_uses=1)[1]) == [48, 52, 100]
    assert reachable(sampler.remove([49, 100]), [[50]]) == [[48, 52]]

    model = FairKNNRegressor("all", radius=4).fit(LINE, LINE[:, 0] ** 2)
    model.remove(np.flatnonzero(LINE % 4))
    assert model.voters([[50]])[1][0].tolist() == [48, 52]
    assert model.predict([[50]]) == (48**2 + 52**2) / 2


@pytest.mark.parametrize(
    "kind", [FairNeighborSampler, FairKNNClassifier, FairKNNRegressor]
)
def test_a_sliding_window_takes_bounded_space(kind):
    rng = np.random.default_rng(0)

    def slide(model, turns):
        for turn in turns:
            indices = np.arange(200) + 200 * turn
            X = rng.normal(size=(200, 8))
            model.partial_fit(X, indices // 20, labels=indices)
            if turn:
                model.remove(indices - 200)
        gc.collect()
        return tracemalloc.get_traced_memory()[0], len(pickle.dumps(model))

    model = kind(radius=1)
    tracemalloc.start()
    early_memory, early_size = slide(model, range(5))
    late_memory, late_size = slide(model, range(5, 60))
    tracemalloc.stop()
    assert late_size < 1.1 * early_size
    assert late_memory < early_memory + 4 * early_size
    assert model.kneighbors(np.zeros((1, 8)), 200)[1].min() == 59 * 200


@pytest.mark.quick("^(auto|tree)")
@pytest.mark.parametrize(("backend", "metric"), [*EACH_BACKEND, ("auto", "euclidean")])
def test_dropped_rows_are_freed_without_the_garbage_collector(backend, metric):
    X, queries = clustered(metric, 5000, 16)
    sampler = FairNeighborSampler(metric=metric, backend=backend)
    sampler.fit(X[:2500]).sample_neighbors(queries)  # Compiling makes cycles of its own.
    gc.disable()
    try:
        sampler.fit(X[:2500]).sample_neighbors(queries)
        old_rows = weakref.ref(sampler._index.space.X)
        sampler.partial_fit(X[2500:]).remove(range(2500))
        assert old_rows() is None
    finally:
        gc.enable()


def test_the_training_rows_are_no_queries_after_a_removal():
    sampler = FairNeighborSampler(radius=4).fit(LINE).remove([3])
    for call in sampler.sample_neighbors, sampler.kneighbors, sampler.radius_neighbors:
        with pytest.raises(ValueError, match="Pass the rows themselves"):
            call()
    with pytest.raises(ValueError, match="Pass the rows themselves"):
        FairNeighborSampler().fit(sampler)
