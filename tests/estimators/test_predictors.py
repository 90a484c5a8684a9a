import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_digits
from sklearn.ensemble import BaggingClassifier
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import MinMaxScaler

from skfairnn import FairKNNClassifier, FairKNNRegressor, ShortNeighborhoodWarning
from skfairnn.backends import PStableLSH
from skfairnn.strategies import ApproxDegree

from ..datasets import EACH_BACKEND, clustered, scene
from ..fairness import around, assert_fair

X, y = load_digits(return_X_y=True)
ROWS, QUERIES = clustered("euclidean")
LABELS = np.random.default_rng(0).integers(3, size=(300, 2))


@pytest.mark.parametrize("outputs", [0, slice(None)])
@pytest.mark.parametrize("weights", ["uniform", "distance", lambda d: np.exp(-d)])
def test_with_no_ball_they_are_scikit_learns(weights, outputs):
    targets = LABELS[:, outputs]
    for queries in np.vstack([QUERIES, ROWS[:5]]), None:
        ours = FairKNNClassifier(5, radius=0, weights=weights).fit(ROWS, targets)
        theirs = KNeighborsClassifier(weights=weights, algorithm="kd_tree").fit(
            ROWS, targets
        )
        np.testing.assert_allclose(
            ours.predict_proba(queries), theirs.predict_proba(queries)
        )
        ours = FairKNNRegressor(5, radius=0, weights=weights).fit(ROWS, targets)
        theirs = KNeighborsRegressor(weights=weights, algorithm="kd_tree").fit(
            ROWS, targets
        )
        np.testing.assert_allclose(ours.predict(queries), theirs.predict(queries))


def test_every_neighbor_is_as_likely_to_decide():
    sampler, query, ball = scene("sieve", "euclidean")
    nearby = around(query, ROWS, "euclidean", sampler.radius_, 60_000)
    own_class = np.where(np.isin(np.arange(300), ball), np.arange(300), 300)
    for size in 1, 4:  # with four voters from different classes, every vote is a tie
        classifier = FairKNNClassifier(size, radius=sampler.radius_, random_state=0)
        predicted = classifier.fit(ROWS, own_class).predict(nearby)
        assert_fair(predicted, ball)
        assert (
            predicted == classifier.classes_[classifier.predict_proba(nearby).argmax(1)]
        ).all()
    regressor = FairKNNRegressor(1, radius=sampler.radius_, random_state=0)
    assert_fair(regressor.fit(ROWS, own_class).predict(nearby), ball)


@pytest.mark.quick("tree|sieve|pstable")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_a_prediction_is_a_function_of_the_row(backend, metric):
    model = FairKNNRegressor(3, backend=backend, metric=metric, neighborhood_size=60)
    rows, queries = (X > 7 if metric in ("jaccard", "hamming") else X), np.s_[1500:]
    model.fit(rows[:1500], np.arange(1500))
    queries = rows[queries].astype(float)
    expected = model.predict(queries)
    sevens = [model.predict(queries[i : i + 7]) for i in range(0, len(queries), 7)]
    assert (np.concatenate(sevens) == expected).all()
    assert (model.predict(queries[::-1])[::-1] == expected).all()
    for same in (
        sparse.csr_matrix(queries),
        queries.astype(np.uint8),
        np.where(queries, queries, -0.0),
    ):
        assert (model.predict(same) == expected).all()
    assert (model.set_params(n_jobs=1).predict(queries) == expected).all()


def test_leave_one_out():
    classifier = FairKNNClassifier(1, radius=1.5).fit([[0], [1], [5], [6]], list("abcd"))
    assert classifier.predict(None).tolist() == list("badc")
    assert classifier.score(None, list("badd")) == 0.75


def lonely(labels, **parameters):
    model = FairKNNClassifier(2, radius=1, if_short="pad", **parameters)
    return model.fit([[0], [1], [5]], labels)


def test_outlier_label():
    labels, queries = ["b", "b", "a"], [[5], [99]]
    with pytest.raises(ValueError, match="No neighbors found for 1 queries"):
        lonely(labels).predict(queries)
    frequent = lonely(labels, outlier_label="most_frequent")
    assert frequent.predict(queries).tolist() == ["a", "b"]
    assert frequent.predict_proba(queries).tolist() == [[1, 0], [0, 1]]
    unknown = lonely(labels, outlier_label="unknown")
    assert unknown.predict(queries).tolist() == ["a", "unknown"]
    with pytest.warns(UserWarning, match="not among the classes"):
        assert unknown.predict_proba(queries).tolist() == [[1, 0], [0, 0]]
    several = lonely([[0, 1], [0, 1], [1, 2]], outlier_label=[-1, -2])
    assert several.predict(queries).tolist() == [[1, 2], [-1, -2]]


def test_an_empty_ball_has_no_mean():
    regressor = FairKNNRegressor(2, radius=1, if_short="warn").fit([[0], [9]], [4, 8])
    with pytest.warns(ShortNeighborhoodWarning):
        np.testing.assert_array_equal(regressor.predict([[0], [5]]), [4, np.nan])


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"outlier_label": "text"}, "differs from that of the classes"),
        ({"outlier_label": [1, 2]}, "2 labels for 1 outputs"),
        ({"weights": "closest"}, "'uniform', 'distance' or a callable"),
        ({"weights": "distance", "metric": "inner_product"}, "not negative"),
        ({"weights": lambda d: 0 * d}, "zero to every neighbor"),
        ({"weights": lambda d: -1 - d}, "non-negative"),
    ],
)
def test_bad_settings_are_refused(parameters, message):
    with pytest.raises(ValueError, match=message):
        lonely([0, 0, 1], **parameters).predict([[0]])


@pytest.mark.parametrize(
    "wrap",
    [
        lambda model: model,
        lambda model: CalibratedClassifierCV(model, cv=3),
        lambda model: BaggingClassifier(model, 3, max_features=0.8, random_state=0),
    ],
)
def test_inside_other_estimators(wrap):
    model = wrap(FairKNNClassifier(neighborhood_size=10, random_state=0))
    assert cross_val_score(model, X, y.astype(str), cv=3).mean() > 0.9


@pytest.mark.filterwarnings("ignore:The index finds a row")
def test_grid_search_parameters_take_effect():
    grid = {
        "fairknnclassifier__n_neighbors": [1, 9],
        "fairknnclassifier__n_hashes": [3, 12],
        "fairknnclassifier__n_tables": [2, 30],
        "fairknnclassifier__strategy": ["exact_degree", "collect"],
    }
    pipeline = make_pipeline(
        MinMaxScaler(), FairKNNClassifier(radius=2.2, random_state=0)
    )
    search = GridSearchCV(pipeline, grid, cv=2, n_jobs=2, error_score="raise").fit(X, y)
    scores = search.cv_results_["mean_test_score"].reshape(2, 2, 2, 2)
    assert all(np.diff(scores, axis=axis).any() for axis in range(4))
    best, chosen = search.best_estimator_[-1], search.best_params_
    assert best.n_hashes_ == chosen["fairknnclassifier__n_hashes"]
    assert best.n_tables_ == chosen["fairknnclassifier__n_tables"]
    assert best.strategy_.name == chosen["fairknnclassifier__strategy"]


@pytest.mark.exhaustive
def test_nested_parameters_take_effect_on_copies():
    backend = PStableLSH()
    model = FairKNNClassifier(backend=backend, strategy=ApproxDegree(), random_state=0)
    grid = {"backend__bucket_width": [90.0], "strategy__epsilon": [0.2]}
    best = GridSearchCV(model, grid, cv=2).fit(X, y).best_estimator_
    assert (best.backend_.bucket_width_, best.strategy_.epsilon) == (90.0, 0.2)
    model.fit(X, y)
    assert vars(backend) == {"bucket_width": "auto"}


def test_labels_do_not_wrap_or_round():
    assert lonely(np.uint8([0, 0, 1]), outlier_label=-1).predict([[99]]).tolist() == [-1]
    labels = pd.Series([2**60 + 1, 2**60 + 1, 2**60 + 2], dtype="Int64")
    assert lonely(labels).predict([[0], [1], [5]]).tolist() == labels.tolist()


def test_a_tie_among_rows_that_fill_a_ball_goes_to_the_nearest():
    model = FairKNNClassifier(2, radius=0).fit([[0], [10]], ["left", "right"])
    assert model.predict([[4], [6]]).tolist() == ["left", "right"]


def test_a_weights_function_may_return_lists():
    model = FairKNNRegressor(2, radius=5, weights=lambda d: (1 + d).tolist())
    assert model.fit([[0], [2]], [0, 4]).predict([[0]]) == 3
