"""``voters`` explains every prediction, and a prediction is a function of the row."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skfairnn import FairKNNClassifier, FairKNNRegressor
from skfairnn._estimators import voters

from .tables import count_votes, noisy

#: One setting for each way to find voters.
SETTINGS = {
    "drawn": {"n_neighbors": 7},
    "adaptive": {"n_neighbors": 7, "radius": "adaptive"},
    "nearest": {"n_neighbors": "auto"},
    "large": {"n_neighbors": "auto", "neighborhood_size": 300},
    "within radius": {"n_neighbors": "auto", "radius": 0.7},
    "all": {"n_neighbors": "all", "radius": 0.2},
    "all, automatic radius": {"n_neighbors": "all"},
}


def kernel(distances):
    return np.exp(-distances)


@given(
    st.sampled_from(list(SETTINGS)),
    st.sampled_from([None, kernel]),
    st.sampled_from([None, "balanced", {0: 3.0}]),
    st.sampled_from([2, 5, 300]),
    st.booleans(),
    st.integers(0, 999),
)
def test_the_voters_reproduce_the_probabilities(
    name, weigh, class_weight, n_labels, leave_one_out, seed
):
    rng = np.random.default_rng(seed)
    X = noisy(700, 0, seed=seed)[0].round(1)
    y = np.append(0, rng.geometric(1 / n_labels, 699) % n_labels)
    model = FairKNNClassifier(weights=weigh, class_weight=class_weight, **SETTINGS[name])
    model.set_params(random_state=seed).fit(X, y)
    queries = None if leave_one_out else rng.uniform(-1.5, 1.5, (30, 2))

    classes, codes, counts = np.unique(y, return_inverse=True, return_counts=True)
    class_weights = {
        "None": np.ones(len(classes)),
        "balanced": 1 / counts,
        "{0: 3.0}": np.where(classes == 0, 3.0, 1.0),
    }[str(class_weight)]
    expected = count_votes(
        *model.voters(queries), codes, len(classes), weigh, class_weights
    )
    frequencies = counts * class_weights / (counts @ class_weights)
    expected += model.prior_weight_ * (frequencies - expected)
    probabilities = model.predict_proba(queries)
    np.testing.assert_allclose(probabilities, expected, rtol=1e-12)
    assert (model.predict(queries) == classes[probabilities.argmax(axis=1)]).all()


@pytest.mark.parametrize("n_rows", [900, 2500])
@pytest.mark.parametrize("name", SETTINGS)
def test_a_prediction_is_the_same_in_any_batch_and_after_saving(
    name, n_rows, monkeypatch
):
    X, y, labels = noisy(n_rows, 1)
    queries = 1.3 * noisy(150, 0, seed=1)[0]
    settings = {"weights": kernel, "random_state": 0, **SETTINGS[name]}
    regressor = FairKNNRegressor(**settings).fit(X, y)
    classifier = FairKNNClassifier(class_weight="balanced", **settings).fit(X, labels)

    def answers(regressor, classifier, rows):
        return np.column_stack(
            [
                *regressor.predict(rows, return_std=True),
                regressor.predict_quantiles(rows, [0.1, 0.8]),
                classifier.predict_proba(rows),
                classifier.predict(rows),
            ]
        )

    expected = answers(regressor, classifier, queries)
    pieces = np.split(queries[::-1], [1, 2, 9, 80])
    in_pieces = np.vstack([answers(regressor, classifier, piece) for piece in pieces])
    assert (in_pieces[::-1] == expected).all()
    assert (
        answers(*pickle.loads(pickle.dumps([regressor, classifier])), queries) == expected
    ).all()
    monkeypatch.setattr(voters, "MAX_VOTERS_PER_BATCH", 500)
    assert (answers(regressor, classifier, queries) == expected).all()


def test_voters_are_laid_out_as_draws_are():
    model = FairKNNRegressor(3, radius=1, if_short="pad").fit([[0], [1], [5]], [1, 2, 3])
    distances, indices = model.voters([[5.5], [99]])
    assert indices.tolist() == [[2, -1, -1], [-1, -1, -1]]
    assert distances.tolist() == [[0.5, np.inf, np.inf], [np.inf] * 3]
    assert (model.voters([[5.5], [99]], return_distance=False) == indices).all()


@pytest.mark.parametrize("n_neighbors", [2, "auto", "all"])
@pytest.mark.parametrize("if_short", ["nearest", "pad", "warn", "raise"])
def test_an_empty_ball_gets_the_outlier_label_under_every_if_short(if_short, n_neighbors):
    model = FairKNNClassifier(n_neighbors, radius=1, outlier_label=-1, if_short=if_short)
    model.fit(np.arange(6)[:, None], [0, 0, 0, 1, 1, 1])
    assert model.predict([[0], [1000]]).tolist() == [0, -1]
    assert (model.voters([[1000]])[1][0] < 0).all()


def test_a_ball_that_is_short_but_not_empty_is_still_filled():
    model = FairKNNClassifier(3, radius=1, outlier_label=-1)
    model.fit([[0], [3], [4], [9]], [0, 1, 1, 2])
    assert model.predict([[0], [-5]]).tolist() == [1, -1]


def test_the_most_frequent_class_is_that_of_the_rows_that_are_left():
    model = FairKNNClassifier(1, radius=1, outlier_label="most_frequent")
    model.fit([[0], [1], [2], [3]], list("aaab"))
    assert model.predict([[99]]).tolist() == ["a"]
    assert model.remove([0, 1, 2]).predict([[99]]).tolist() == ["b"]
    assert model.partial_fit([[4], [5]], ["A", "A"]).predict([[99]]).tolist() == ["A"]
