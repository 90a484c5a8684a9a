"""``n_neighbors="auto"``: the choice of the size, and who votes under it."""

import pickle

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_digits
from sklearn.exceptions import NotFittedError
from sklearn.metrics import pairwise_distances, roc_auc_score
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler
from skfairnn._voting.sizing import Trials
from skfairnn.audit import audit_fairness

from ..datasets import CONTAINERS, EACH_BACKEND, EXACT, clustered
from ..fairness import assert_fair
from .tables import noisy

GRID = [1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 51, 64, 81, 102, 128]
GRID += [161, 203, 256, 323, 406, 512]


@pytest.mark.parametrize("weights", ["uniform", "distance"])
@pytest.mark.parametrize("noise", [0.05, 0.4, 1.5])
def test_the_size_is_that_of_scikit_learns_leave_one_out(noise, weights):
    X, y, _ = noisy(600, noise)

    def squared_error(k):
        peer = KNeighborsRegressor(k, weights=weights).fit(X, y)
        return np.mean((peer.predict(None) - y) ** 2)

    regressor = FairKNNRegressor(weights=weights).fit(X, y)
    assert regressor.neighborhood_size_ == min(GRID, key=squared_error)


def test_with_uniform_weights_a_small_neighborhood_is_k_nn():
    X, y, _ = noisy(3000, 0.5)
    queries = noisy(200, 0, seed=1)[0]
    model = FairKNNRegressor(weights="uniform", random_state=0).fit(X, y)
    size = model.neighborhood_size_
    assert 5 < size == model.n_neighbors_ <= 256
    peer = KNeighborsRegressor(size).fit(X, y)
    np.testing.assert_allclose(model.predict(queries), peer.predict(queries))
    assert (model.kneighbors(queries)[1] == model.voters(queries)[1][:, :5]).all()
    assert model.sample_neighbors(queries)[1].shape == (200, 5)
    assert model.radius_ == pytest.approx(np.median(peer.kneighbors()[0][:, -1]), 0.05)
    assert audit_fairness(model, queries[:2], random_state=0).recall.min() == 1


def test_rows_tied_for_the_last_place_vote_equally_often():
    X = np.repeat([[0.0], [1.0], [9.0]], [3, 12, 5], axis=0)
    model = FairKNNRegressor("auto", neighborhood_size=5, random_state=0)
    queries = np.linspace(-400, 0, 40_000)[:, None]
    voters = model.fit(X, np.arange(20)).voters(queries, return_distance=False)
    assert (np.sort(voters[:, :3]) == [0, 1, 2]).all()
    assert_fair(voters[:, 3:], np.arange(3, 15))

    first_tied_rows = KNeighborsRegressor(5).fit(X, np.arange(20)).kneighbors(queries)[1]
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(first_tied_rows[:, 3:], np.arange(3, 15))


def test_pure_noise_gets_a_large_neighborhood_and_256_voters():
    X = noisy(20_000, 0)[0]
    labels = np.random.default_rng(0).integers(2, size=len(X))
    model = FairKNNClassifier("auto", random_state=0).fit(X, labels)
    assert model.neighborhood_size_ > 256 == model.n_neighbors_
    distances, voters = model.voters([[0, 0]])
    assert len(np.unique(voters)) == 256
    assert distances.max() <= 1.5 * model.radius_
    assert distances.max() > model.kneighbors([[0, 0]])[0].max()


def test_the_search_goes_on_past_a_shallow_dip_within_a_category():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(4000, 12))
    X = np.column_stack([numbers, 7 * np.eye(50)[rng.integers(50, size=4000)]])
    y = rng.logistic(size=4000) < 1.5 * numbers[:, 0] - 2.5
    model = FairKNNClassifier(random_state=0).fit(X[:3000], y[:3000])
    # The first dip is at 16 rows, and gives 0.64.
    assert roc_auc_score(y[3000:], model.predict_proba(X[3000:])[:, 1]) > 0.75


def test_the_256_voters_of_a_large_neighborhood_are_a_fair_sample():
    X = np.repeat([[0.0], [5000.0]], [400, 2600], axis=0)
    model = FairKNNRegressor("auto", radius=100, random_state=0).fit(X, np.arange(3000))
    queries = np.linspace(-100, 100, 250)[:, None]
    draws = [
        model.set_params(random_state=seed).fit(X, np.arange(3000)).voters(batch)[1]
        for seed in range(12)
        for batch in np.split(queries, 2)
    ]
    assert_fair(np.vstack(draws), np.arange(400))


def test_given_sizes_are_kept():
    X, y, _ = noisy(1500, 0.01)
    for size, n_voters in (40, 40), (700, 256), (10**6, 256):
        model = FairKNNRegressor("auto", neighborhood_size=size).fit(X, y)
        assert (model.neighborhood_size_, model.n_neighbors_) == (
            min(size, 1500),
            n_voters,
        )
    model = FairKNNRegressor(7).fit(X, y)
    assert (model.neighborhood_size_, model.n_neighbors_) == (14, 7)


def test_under_a_given_radius_only_an_empty_ball_is_short():
    X, y = [[0], [1], [2], [10]], [0, 3, 6, 100]
    model = FairKNNRegressor("auto", radius=1, if_short="raise").fit(X, y)
    assert (model.radius_, model.neighborhood_size_) == (1, None)
    assert model.predict([[0], [1]]).tolist() == [1.5, 3]
    with pytest.raises(ValueError, match="1 of 2 queries") as error:
        model.predict([[0], [7]])
    assert "lower n_neighbors" not in str(error.value)
    assert model.set_params(if_short="nearest").predict([[0], [7]]).tolist() == [1.5, 100]


@pytest.mark.quick("tree.*asarray|inverted.*csr")
@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize(
    ("backend", "metric"), [pair for pair in EACH_BACKEND if pair[0] in EXACT]
)
def test_every_exact_backend_makes_the_same_choice_and_predictions(
    backend, metric, container
):
    X, queries = clustered(metric, 500)
    y = X[:, :3] + np.random.default_rng(0).normal(size=(500, 3))
    models = [
        FairKNNRegressor("auto", metric=metric, backend=name, random_state=0)
        for name in (backend, "brute")
    ]
    model, reference = (each.fit(container(X), y) for each in models)
    assert model.backend_.name == backend
    assert model.neighborhood_size_ == reference.neighborhood_size_
    assert getattr(model.backend_, "radius_", model.radius_) == model.radius_
    expected = reference.predict(container(queries))
    assert (model.predict(container(queries)) == expected).all()
    assert (pickle.loads(pickle.dumps(model)).predict(queries) == expected).all()


@pytest.mark.parametrize("metric", ["precomputed", "canberra", "nan_euclidean", "own"])
def test_metrics_without_a_backend_of_their_own(metric):
    X, y, _ = noisy(90, 0.5, width=3)
    X += 2
    if metric == "nan_euclidean":
        X[::7, 2] = np.nan
    if metric == "own":
        metric = lambda a, b: abs(a - b).sum()  # noqa: E731
    X = pairwise_distances(X) if metric == "precomputed" else X
    model = FairKNNRegressor(metric=metric, weights="uniform").fit(X, y)
    peer = KNeighborsRegressor(model.n_neighbors_, metric=metric, algorithm="brute")
    assert model.n_neighbors_ > 1
    np.testing.assert_allclose(model.predict(None), peer.fit(X, y).predict(None))


def test_the_choice_is_repeatable_and_ignores_threads_and_the_targets_unit():
    X, y, _ = noisy(9000, 1)
    both = np.column_stack([y, np.sin(15 * X[:, 0])])

    def size(targets, **parameters):
        model = FairKNNRegressor("auto", random_state=0, **parameters)
        return model.fit(X, targets).neighborhood_size_

    assert size(y) == size(y, n_jobs=1) == size(1e200 * y) == size(y + 1e9)
    assert size(both) == size(both * [1, 1e6]) < size(y)


@pytest.mark.parametrize("n_rows", [1, 2, 3, 40])
def test_tiny_and_constant_tables(n_rows):
    X = np.arange(n_rows, dtype=float)[:, None]
    model = FairKNNClassifier("auto").fit(X, ["a"] * n_rows)
    assert model.neighborhood_size_ == max(min(5, n_rows - 1), 1)
    assert model.predict([[0.3]]).tolist() == ["a"]
    assert FairKNNRegressor("auto").fit(0 * X, [7] * n_rows).predict([[1]]) == 7


def test_trial_rows_stand_for_all_rows_under_their_importance():
    X = noisy(50_000, 0)[0]
    is_rare = np.arange(len(X)) < 50
    importance = np.where(is_rare, 999.0, 1.0)
    index = FairNeighborSampler(radius=0, random_state=0).fit(X)._index
    trials = Trials(index, index.settings.workers, importance)
    weights = trials._loss_weights(2000)
    in_rare_class = is_rare[trials._rows[:2000]]
    assert in_rare_class.sum() == 50
    assert weights[in_rare_class].sum() / weights.sum() == pytest.approx(0.5, abs=0.03)


def test_auto_after_the_fit_asks_for_another_fit():
    X, y, _ = noisy(50, 1)
    model = FairKNNRegressor(5).fit(X, y).set_params(n_neighbors="auto")
    with pytest.raises(NotFittedError, match="Call fit again"):
        model.predict(X)
    assert model.fit(X, y).set_params(n_neighbors=3).voters(X)[1].shape == (50, 3)
    assert not hasattr(FairKNNRegressor("auto"), "n_neighbors_")


def test_other_words_are_refused_and_so_are_these_by_a_sampler():
    with pytest.raises(ValueError, match="or 'auto' or 'all'"):
        FairKNNRegressor("best").fit([[0]], [0])
    with pytest.raises(ValueError, match="n_neighbors must be an integer"):
        FairNeighborSampler("auto").fit([[0]])


def test_in_a_pipeline_and_a_grid_search():
    X, y = load_digits(return_X_y=True)
    pipeline = make_pipeline(StandardScaler(with_mean=False), FairKNNClassifier())
    grid = {
        "fairknnclassifier__n_neighbors": [5, "auto"],
        "fairknnclassifier__random_state": [0],
    }
    search = GridSearchCV(pipeline, grid, cv=2, error_score="raise")
    search.fit(sparse.csr_array(X[:600]), y[:600])
    assert search.best_params_["fairknnclassifier__n_neighbors"] == "auto"


@pytest.mark.parametrize("estimator", [FairKNNClassifier, FairKNNRegressor])
def test_an_isolated_row_without_any_weight_does_not_stop_the_fit(estimator):
    X = np.append(np.linspace(0, 1, 60), 100)[:, None]
    y = (X[:, 0] > 0.5).astype(int)
    model = estimator("auto", weights=lambda distances: np.exp(-(distances**2)))
    assert model.fit(X, y).predict([[0.1], [0.9]]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="nearest of which is at the distance 100"):
        model.predict([[200]])


def test_neighbors_without_weight_do_not_pass_for_a_perfect_prediction():
    rng = np.random.default_rng(0)
    X = np.repeat(rng.random(100), 2)[:, None]  # Each row's nearest is at the distance 0.
    model = FairKNNRegressor("auto", weights=np.sign, random_state=0)
    assert model.fit(X, X[:, 0] + rng.normal(0, 0.1, 200)).n_neighbors_ > 1


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
def test_an_outlier_label_without_a_radius_warns(method):
    model = FairKNNClassifier("auto", outlier_label=-1)
    with pytest.warns(UserWarning, match="outlier_label has no effect"):
        getattr(model, method)([[0], [1], [2]], [0, 0, 1])
