"""``class_weight``: its forms, and the counts that "balanced" goes by."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import balanced_accuracy_score
from sklearn.utils.class_weight import compute_class_weight

from skfairnn import FairKNNClassifier

X = np.zeros((4, 1))


def everyone_votes(class_weight):
    return FairKNNClassifier("all", radius=1, class_weight=class_weight)


@pytest.mark.parametrize(
    ("class_weight", "expected"),
    [
        (None, [0.75, 0.25]),
        ({}, [0.75, 0.25]),
        ("balanced", [0.5, 0.5]),
        ({"b": 9}, [0.25, 0.75]),
        ({"a": 0, "b": 1, "absent from this fold": 5}, [0, 1]),
        ({"a": 0, "b": 0}, [0.75, 0.25]),
    ],
    ids=str,
)
def test_it_multiplies_each_vote(class_weight, expected):
    model = everyone_votes(class_weight).fit(X, pd.Series(list("aaab")))
    np.testing.assert_allclose(model.predict_proba([[0]]), [expected])


def test_each_output_has_its_own_weights():
    y = [[0, 5], [0, 6], [0, 6], [1, 7]]
    first, second = everyone_votes([{1: 3}, {5: 5}]).fit(X, y).predict_proba([[0]])
    np.testing.assert_allclose(first, [[1 / 2, 1 / 2]])
    np.testing.assert_allclose(second, [[5 / 8, 2 / 8, 1 / 8]])
    second = everyone_votes("balanced").fit(X, y).predict_proba([[0]])[1]
    np.testing.assert_allclose(second, [[1 / 3] * 3])


@given(st.integers(0, 999))
def test_balanced_follows_added_and_removed_rows(seed):
    rng = np.random.default_rng(seed)
    model, y, is_active = everyone_votes("balanced"), np.empty(0, int), np.empty(0, bool)
    for _ in range(4):
        labels = rng.integers(9, size=rng.integers(1, 30))
        model.partial_fit(np.zeros((len(labels), 1)), labels, classes=[4, 99])
        y, is_active = np.append(y, labels), np.append(is_active, labels >= 0)
        removed = rng.integers(len(y), size=len(y) // 3)  # some of them again
        model.remove(removed)
        is_active[removed] = False

        present = np.unique(y[is_active])
        weights = model._priors()[0].class_weights[np.isin(model.classes_, present)]
        expected = compute_class_weight("balanced", classes=present, y=y[is_active])
        np.testing.assert_allclose(weights, expected)


@pytest.mark.parametrize(
    ("class_weight", "message"),
    [
        ("auto", "None, 'balanced', a dict"),
        ([1, 2], "None, 'balanced', a dict"),
        ([{0: 1}, {0: 1}], "one dict for each of the 1 outputs"),
        ({0: -1}, r"class_weight\[0\] must be a finite, non-negative"),
        ({0: np.nan}, "finite, non-negative"),
        ({"0": 1, "1": 9}, r"classes, \[0, 1\], are not in class_weight"),
    ],
    ids=str,
)
def test_bad_weights_are_refused_and_nothing_is_fitted(class_weight, message):
    model = everyone_votes(class_weight)
    with pytest.raises(ValueError, match=message):
        model.fit(X, [0, 0, 0, 1])
    assert not hasattr(model, "classes_")


def test_a_class_may_come_in_a_later_batch_but_a_key_of_another_kind_is_refused():
    model = everyone_votes({2: 4}).partial_fit(X, [0, 0, 1, 1]).partial_fit(X[:1], [2])
    np.testing.assert_allclose(model.predict_proba([[0]]), [[0.25, 0.25, 0.5]])
    with pytest.raises(ValueError, match="are not in class_weight"):
        everyone_votes({"1": 4}).partial_fit(X, [0, 0, 1, 1])


def test_auto_widens_the_neighborhood_until_a_rare_class_is_heard():
    rng = np.random.default_rng(0)
    labels = rng.random(120_000) < 0.005
    rows = rng.normal(size=(120_000, 2)) + 1.2 * labels[:, None]

    def score(**parameters):
        model = FairKNNClassifier(random_state=0, **parameters)
        model.fit(rows[:20_000], labels[:20_000])
        return balanced_accuracy_score(labels[20_000:], model.predict(rows[20_000:]))

    # The best possible is 0.80.
    assert score(n_neighbors="auto", class_weight="balanced") > 0.75
    assert score(n_neighbors=5, class_weight="balanced") < 0.65
    assert score(n_neighbors="auto") < 0.55
