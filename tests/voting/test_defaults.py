"""Tapered votes, the prior, copies and groups, and a named index."""

import pickle
import tracemalloc

import numpy as np
import pytest
import sklearn
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.datasets import load_diabetes, load_digits, make_classification
from sklearn.ensemble import BaggingRegressor
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_validate
from sklearn.neighbors import KNeighborsClassifier

from skfairnn import FairKNNClassifier, FairKNNRegressor
from skfairnn._voting.taper import n_tapered_voters

from ..datasets import CONTAINERS
from ..fairness import assert_fair
from .tables import noisy


def tapered_by_hand(distances, size):
    """The weight of every training row, for one query."""
    by_rank = ((size - 1) / (size + 1)) ** np.arange(len(distances))
    by_rank[n_tapered_voters(size) :] = 0
    sorted_distances = np.sort(distances)
    weights = np.array([by_rank[sorted_distances == each].mean() for each in distances])
    return weights / weights.sum()


@settings(max_examples=20)
@given(st.integers(0, 999), st.sampled_from([2, 4, 1000]), st.sampled_from(CONTAINERS))
def test_weights_fall_with_the_rank_and_ties_share_them(seed, n_values, container):
    rng = np.random.default_rng(seed)
    X = rng.integers(n_values, size=(150, 3)) * 1.0
    y = X[:, 0] + rng.normal(0, n_values / 4, 150)
    queries = rng.integers(n_values, size=(10, 3)) * 1.0
    model = FairKNNRegressor().fit(container(X), y)
    size = model.neighborhood_size_
    expected = [tapered_by_hand(row, size) @ y for row in cdist(queries, X)]
    predictions = model.predict(container(queries))
    np.testing.assert_allclose(predictions, expected)
    assert [model.predict(query[None])[0] for query in queries] == predictions.tolist()


@pytest.mark.parametrize("n_rows", [300, 3000])
def test_the_order_of_the_rows_changes_no_probability(n_rows):
    rng = np.random.default_rng(0)
    X = rng.integers(8, size=(n_rows, 3)) / 10
    y = X.sum(axis=1) + rng.normal(0, 0.1, n_rows) > 1
    first, second = (
        FairKNNClassifier().fit(X[order], y[order]).predict_proba(X[:200])
        for order in (np.argsort(y), rng.permutation(n_rows))
    )
    np.testing.assert_allclose(first, second, rtol=1e-12)


def test_a_tie_too_large_to_vote_whole_is_sampled_fairly():
    X = np.append(np.arange(3000.0) + 9000, np.zeros(1500))[:, None]
    model = FairKNNRegressor(random_state=0).fit(X, X[:, 0])
    queries = np.linspace(-900, -1, 300)[:, None]
    _, voters, weights = model.voters(queries, return_weights=True)
    np.testing.assert_allclose(weights, 1 / 1024)
    assert_fair((voters.ravel() - 3000) // 150, np.arange(10))


@pytest.mark.parametrize("class_weight", [None, "balanced", {0: 0.0, 2: 5.0}])
@pytest.mark.parametrize("n_neighbors", ["auto", 7, "all"])
def test_the_voters_and_the_prior_reproduce_the_probabilities(n_neighbors, class_weight):
    X, y, _ = noisy(500, 0.5)
    y = np.digitize(y, [0, 1.5])
    model = FairKNNClassifier(n_neighbors, class_weight=class_weight).fit(X, y)
    assert (model.prior_weight_ > 0) == (n_neighbors == "auto")
    totals = np.bincount(y, sklearn.utils.compute_sample_weight(class_weight, y))
    voters, weights = model.voters(X[:50], return_distance=False, return_weights=True)
    shares = np.array(
        [np.bincount(y[v], w, 3) for v, w in zip(voters, weights, strict=True)]
    )
    expected = shares + model.prior_weight_ * (totals / totals.sum() - shares)
    probabilities = model.predict_proba(X[:50])
    np.testing.assert_allclose(probabilities, expected, atol=1e-12)
    assert (model.predict(X[:50]) == probabilities.argmax(axis=1)).all()


def test_the_most_frequent_class_can_win_without_a_voter():
    y = np.append(np.arange(1, 21), np.zeros(200, int))
    X = np.append(np.arange(20), np.arange(200) + 1000.0)[:, None]
    model = FairKNNClassifier().fit(X, y)
    model._prior_weight = 0.5
    assert 0 not in y[model.voters([[9.1]])[1]]
    assert model.predict([[9.1]]) == model.predict_proba([[9.1]]).argmax() == 0


def test_no_probability_is_0_and_the_log_loss_is_low():
    X, y = make_classification(3000, 8, n_informative=4, weights=[0.85], random_state=0)
    model = FairKNNClassifier(random_state=0).fit(X[::2], y[::2])
    for each in model, pickle.loads(pickle.dumps(model)):
        probabilities = each.predict_proba(X[1::2])
        assert probabilities.min() > 0
        base_rate = log_loss(y[1::2], np.full(1500, y.mean()))
        assert log_loss(y[1::2], probabilities) < 0.7 * base_rate


def test_a_given_size_has_no_prior_and_no_taper():
    X, _, y = noisy(300, 1)
    ours = FairKNNClassifier(neighborhood_size=7).fit(X, y).predict_proba(X + 0.01)
    np.testing.assert_allclose(
        ours, KNeighborsClassifier(7).fit(X, y).predict_proba(X + 0.01)
    )


def test_repeated_rows_do_not_collapse_the_choice():
    X, y = load_diabetes(return_X_y=True)
    clean = FairKNNRegressor().fit(X[::2], y[::2]).score(X[1::2], y[1::2])
    repeated = np.r_[0 : len(X) : 2, 0 : len(X) : 4]
    for model in (
        FairKNNRegressor().fit(X[repeated], y[repeated]),
        FairKNNRegressor().fit(sparse.csr_array(X[repeated]), y[repeated]),
        BaggingRegressor(FairKNNRegressor(), random_state=0).fit(X[::2], y[::2]),
    ):
        assert model.score(X[1::2], y[1::2]) > clean - 0.04 > 0.3


def test_oversampling_does_not_collapse_the_choice():
    X, y = make_classification(4000, 6, weights=[0.9], flip_y=0.1, random_state=0)
    rare = np.flatnonzero(y[:1000])
    oversampled = np.append(np.arange(1000), np.random.default_rng(0).choice(rare, 700))

    def auc(rows):
        model = FairKNNClassifier().fit(X[rows], y[rows])
        return roc_auc_score(y[1000:], model.predict_proba(X[1000:])[:, 1])

    assert auc(oversampled) > auc(np.arange(1000)) - 0.02


def test_rows_that_are_equal_by_chance_are_no_copies():
    X = np.random.default_rng(0).integers(2, size=(200, 3))
    parity = X.sum(axis=1) % 2
    assert log_loss(parity, FairKNNClassifier().fit(X, parity).predict_proba(X)) < 0.02


def test_huge_groups_of_equal_rows_are_drawn_from():
    rng = np.random.default_rng(0)
    X = rng.integers(2, size=(60_000, 3))
    y = np.sort(rng.random(60_000) < 0.5)  # A group's first rows would all be False.
    model = FairKNNClassifier(random_state=0).fit(X, y)
    assert model.n_neighbors_ == 256
    np.testing.assert_allclose(model.predict_proba(X[:20]), 0.5, atol=0.12)


def test_updating_every_row_gives_one_choice_in_either_order():
    X, y, _ = noisy(600, 1)
    moved = X + 1e-4
    first = FairKNNRegressor().fit(X, y).partial_fit(moved, y).remove(range(600))
    second = FairKNNRegressor().fit(X, y).remove(range(600)).partial_fit(moved, y)
    assert first.neighborhood_size_ == second.neighborhood_size_ > 10


def people(n_people, seed):
    """Five similar rows for each person, whose target is half a personal trait."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_people, 4))
    y = X[:, 0] + rng.normal(size=n_people)
    person = np.arange(n_people).repeat(5)
    return X[person] + rng.normal(0, 0.02, (len(person), 4)), y[person], person


def test_groups_are_left_out_whole():
    X, y, person = people(300, 0)
    X_new, y_new, _ = people(1000, 1)
    assert FairKNNRegressor().fit(X, y).score(X_new, y_new) < 0.15

    grown = FairKNNRegressor()
    for rows in np.split(np.arange(1500), [100, 700]):
        grown.partial_fit(X[rows], y[rows], groups=[f"p{each}" for each in person[rows]])
        grown = pickle.loads(pickle.dumps(grown))
    for model in FairKNNRegressor().fit(X, y, groups=person), grown:
        assert model.score(X_new, y_new) > 0.38
        low, high = model.predict_quantiles(X_new, [0.05, 0.95]).T
        assert np.mean((low <= y_new) & (y_new <= high)) > 0.8
    with pytest.raises(ValueError, match="Pass groups"):
        grown.partial_fit(X, y)


def test_routed_groups_reach_the_fit_and_one_group_is_harmless():
    X, y, person = people(200, 0)
    with sklearn.config_context(enable_metadata_routing=True):
        results = cross_validate(
            FairKNNRegressor(), X, y, cv=GroupKFold(2), params={"groups": person}
        )
    assert results["test_score"].mean() > 0.25
    model = FairKNNRegressor().fit(X, y, groups=np.zeros(len(y)))
    assert np.isfinite(model.predict(X[:5])).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("n_neighbors", ["auto", 5])
def test_a_grid_search_scores_the_index_that_it_tunes(n_neighbors):
    X, y = load_digits(return_X_y=True)
    grid = {
        "n_hashes": [2, 30],
        "n_tables": [1, 20],
        "strategy": ["exact_degree", "bucket_uniform"],
    }
    model = FairKNNClassifier(n_neighbors, random_state=0)
    scoring = ["accuracy", "neg_log_loss"]
    search = GridSearchCV(model, grid, cv=2, scoring=scoring, refit="accuracy").fit(X, y)
    losses = search.cv_results_["mean_test_neg_log_loss"].reshape(2, 2, 2)
    assert len(np.unique(losses[:, :, 0])) == 4
    # With 30 hashes a query finds hardly any row, so only here can strategies differ.
    assert (losses[0, :, 0] != losses[0, :, 1]).all()
    assert search.best_estimator_.recall_ > 0.99
    assert search.cv_results_["mean_test_accuracy"].min() < 0.3


@pytest.mark.parametrize("n_neighbors", ["auto", 5])
def test_a_query_that_a_named_index_gives_no_voter_gets_the_overall_answer(n_neighbors):
    X, y, _ = noisy(300, 0.1, width=8)
    useless = {"n_hashes": 200, "n_tables": 1, "random_state": 0}
    queries = X[:5] + 9
    regressor = FairKNNRegressor(n_neighbors, **useless).fit(X, y)
    np.testing.assert_allclose(regressor.predict(queries), y.mean())
    classifier = FairKNNClassifier(n_neighbors, **useless).fit(X, y < 1)
    np.testing.assert_allclose(classifier.predict_proba(queries)[:, 1], np.mean(y < 1))
    assert classifier.predict(queries).all()


def test_a_named_strategy_draws_its_voters_fairly():
    X = np.append(np.zeros(12), np.arange(100.0) + 5000)[:, None]
    model = FairKNNRegressor(radius=100, strategy="exact_degree", backend="tree")
    model.set_params(random_state=0).fit(X, X[:, 0])
    voters = model.voters(np.linspace(-99, 99, 250)[:, None])[1]
    assert_fair(voters, np.arange(12), replace=True)


def test_many_outputs_take_bounded_memory():
    X, y, _ = noisy(1000, 1)
    model = FairKNNRegressor("all", radius=9).fit(X, y[:, None] * np.arange(300))
    tracemalloc.start()
    predictions = model.predict(X[:200])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # One array of all the voters' targets has 480 MB.
    np.testing.assert_allclose(predictions[0], y.mean() * np.arange(300))


def test_large_integer_classes_do_not_merge():
    big = 2**60
    model = FairKNNClassifier(1, radius=0.1)
    model.fit([[0], [1]], np.array([big, big + 1], np.uint64))
    model.partial_fit([[2]], [big + 2], classes=[big + 3]).partial_fit([[3]], [1.0])
    assert model.classes_.tolist() == [1, big, big + 1, big + 2, big + 3]
    assert model.predict([[0], [1], [2], [3]]).tolist() == [big, big + 1, big + 2, 1]
    with pytest.raises(ValueError, match="no dtype holds both"):
        model.partial_fit([[4]], [-1])


@pytest.mark.parametrize(
    ("classes", "expected"),
    [({2, 7}, [0, 1, 2, 7]), (range(3), [0, 1, 2]), ([], [0, 1]), (np.array([]), [0, 1])],
)
def test_forms_of_classes(classes, expected):
    model = FairKNNClassifier().partial_fit([[0], [1]], [0, 1], classes=classes)
    assert model.classes_.tolist() == expected
    assert model.classes_.dtype.kind == "i"


@pytest.mark.parametrize(
    ("y", "classes", "message"),
    [
        ([0, 1], [0, np.nan], "missing label"),
        ([0, 1], ["a"], "all text or all numbers"),
        ([0, 1], [[0, 1]], "must be flat"),
        ([[0, 1], [1, 0]], [0, 1], "one such collection for each output"),
        ([[0, 1], [1, 0]], [[0, 1]], "each of the 2 outputs"),
        ([[0, 1], [1, 0]], 2, "collection"),
    ],
)
def test_bad_classes_are_named(y, classes, message):
    with pytest.raises(ValueError, match=message):
        FairKNNClassifier().partial_fit([[0], [1]], y, classes=classes)
