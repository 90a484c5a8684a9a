"""``RelevanceScaler``."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import approx_fprime
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNRegressor, RelevanceScaler
from skfairnn._voting.relevance import Sample, _Objective


def table(n_rows, seed=0):
    """Ten columns in wild units, of which the first two decide the target."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 10))
    y = np.sin(2 * X[:, 0]) + X[:, 1] + rng.normal(0, 0.2, n_rows)
    return X * 10.0 ** np.arange(10) + 5, y


def fitted(X, y, **options):
    return RelevanceScaler(random_state=0).fit(X, y, **options)


@pytest.mark.parametrize(
    "as_target",
    [
        lambda y: y,
        lambda y: np.rint(100 * y).astype(int),
        lambda y: np.where(y > 0, "yes", "no"),
        lambda y: np.digitize(y, [-1, 0, 1]) * 7 % 4,
        lambda y: pd.qcut(y, 40),
        lambda y: pd.DataFrame({"size": y, "kind": np.where(y > 0, "a", "b")}),
    ],
    ids=["floats", "prices", "text", "numbered", "categories", "table"],
)
def test_the_columns_that_matter_get_the_weight(as_target):
    X, y = table(600)
    importances = fitted(X, as_target(y)).feature_importances_
    assert importances.sum() == pytest.approx(1)
    assert importances[:2].sum() > 0.75


@pytest.mark.parametrize("model", [FairKNNRegressor, KNeighborsRegressor])
def test_it_beats_standardizing(model):
    def score(scaler):
        return make_pipeline(scaler, model()).fit(*table(600)).score(*table(1000, seed=1))

    assert score(RelevanceScaler(random_state=0)) > 0.9 > 0.75 > score(StandardScaler())


def test_where_nothing_helps_it_standardizes_and_divides_two_values_by_their_range():
    X, _ = table(300)
    X[:, 3] = np.where(np.arange(300) < 9, 7.0, 2.0)
    X[:, 4] = 0.1
    scaled = fitted(X, np.ones(300)).transform(X)
    expected = StandardScaler().fit_transform(X)
    expected[:, 3] = (X[:, 3] - X[:, 3].mean()) / 5
    np.testing.assert_allclose(scaled, expected, atol=1e-9)


def test_noise_seldom_gets_unequal_weights():
    rng = np.random.default_rng(0)
    scalers = [fitted(table(150, seed)[0], rng.normal(size=150)) for seed in range(10)]
    assert sum(np.ptp(each.feature_importances_) > 0 for each in scalers) <= 3


def test_the_gradient_is_that_of_the_objective():
    X, y = table(80)
    points = StandardScaler().fit_transform(X).astype(np.float32)
    sample = Sample(points, np.column_stack([y, y**2]), np.arange(80) // 2)
    objective = _Objective(sample, np.ones(10), penalty=2)
    start = np.random.default_rng(0).normal(-0.5, 0.3, 10)
    numeric = approx_fprime(start, lambda each: objective(each)[0], 1e-3)
    np.testing.assert_allclose(objective(start)[1], numeric, atol=0.05)


def test_a_column_that_only_identifies_a_group_gains_nothing():
    rng = np.random.default_rng(0)
    person = np.arange(150).repeat(5)
    X = np.column_stack([rng.normal(size=150)[person], rng.normal(size=(750, 2))])
    y = X[:, 1] + rng.normal(size=150)[person]
    assert fitted(X, y).feature_importances_.argmax() == 0
    assert fitted(X, y, groups=person).feature_importances_.argmax() == 1


def test_copies_do_not_hide_the_weights():
    X, y = table(400)
    assert fitted(X.repeat(3, axis=0), y.repeat(3)).feature_importances_[:2].sum() > 0.75


def test_sparse_rows_stay_sparse_and_get_the_same_scale():
    X, y = table(300)
    X[np.random.default_rng(0).random(X.shape) < 0.5] = 0
    rows = sparse.csr_array(X)
    scaler = fitted(rows, y)
    np.testing.assert_allclose(scaler.scale_, fitted(X, y).scale_)
    scaled = scaler.transform(rows)
    np.testing.assert_allclose(scaled.toarray(), X / scaler.scale_)
    np.testing.assert_allclose(scaler.inverse_transform(scaled).toarray(), X)
    assert (rows.toarray() == X).all()
    with pytest.raises(ValueError, match="fitted on dense rows"):
        fitted(X, y).transform(rows)
    with pytest.raises(ValueError, match="TruncatedSVD"):
        fitted(sparse.eye(3000, format="csr"), np.arange(3000))


def test_a_frame_keeps_its_names_and_its_missing_values():
    X, y = table(300)
    frame = pd.DataFrame(X, columns=list("abcdefghij")).assign(j=np.nan)
    frame.loc[::9, "a"] = np.nan
    scaler = pickle.loads(pickle.dumps(fitted(frame, y).set_output(transform="pandas")))
    scaled = scaler.transform(frame)
    pd.testing.assert_frame_equal(scaled.isna(), frame.isna())
    np.testing.assert_allclose(scaler.inverse_transform(scaled), frame)
    with pytest.raises(ValueError, match="Column 'b'"):
        fitted(frame.assign(b="text"), y)
    with pytest.raises(ValueError, match="y has a missing value"):
        fitted(frame, np.where(y > 2, np.nan, y))
