"""What the imputer does under either method."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from sklearn.impute import KNNImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from skfairnn import FairKNNImputer

from ..imputation.test_by_distance import SIZES, numbered, with_gaps

nan = np.nan


@pytest.fixture(params=["auto", "distance"])
def make(request):
    return partial(FairKNNImputer, method=request.param)


@pytest.mark.parametrize(
    "parameters", [{}, {"sample_posterior": False}, {"method": "distance"}]
)
@pytest.mark.filterwarnings("ignore:Only .* rows are complete")
def test_check_estimator(parameters):
    check_estimator(FairKNNImputer(**parameters), on_skip=None)


def test_the_spread_is_kept_where_means_shrink_it(make):
    X = np.random.default_rng(0).normal(size=(3000, 2))
    gappy = np.column_stack([X[:, 0], np.where(np.arange(3000) % 3, X[:, 1], nan)])
    ours, theirs = (
        imputer.fit_transform(gappy)[::3, 1].std()
        for imputer in (make(random_state=0), KNNImputer())
    )
    assert 0.9 < ours < 1.1 and theirs < 0.6


@pytest.mark.parametrize("n_rows", SIZES)
def test_a_fit_is_repeatable_and_another_seed_is_not(make, n_rows):
    X = with_gaps(numbered(n_rows, 3)[:, :3], 0.05)
    imputer = make()
    filled, some = imputer.fit_transform(X), np.isnan(X).sum(axis=1) < 3
    loaded = pickle.loads(pickle.dumps(imputer.set_params(n_jobs=3)))
    assert (loaded.transform(X[some][::-1]) == filled[some][::-1]).all()
    assert (
        np.mean(imputer.transform(X + 1e-12)[np.isnan(X)] == filled[np.isnan(X)]) > 0.99
    )
    other = make(random_state=1).fit_transform(X)
    assert np.mean(other[np.isnan(X)] == filled[np.isnan(X)]) < 0.4


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("marker", [nan, -1, 0])
def test_columns_and_names_are_those_of_knn_imputer(make, keep, marker):
    table = pd.DataFrame(
        {"a": [1, marker, 1], "empty": [marker] * 3, "c": [4, 4, 4]}, index=[7, 5, 6]
    )
    options = {
        "missing_values": marker,
        "add_indicator": True,
        "keep_empty_features": keep,
    }
    ours, theirs = make(**options), KNNImputer(**options)
    filled = ours.set_output(transform="pandas").fit_transform(table)
    assert (filled.to_numpy() == theirs.fit_transform(table)).all()
    marks = ["missingindicator_a", "missingindicator_empty"]
    assert list(filled) == ["a", *["empty"] * keep, "c", *marks]
    assert list(filled.index) == [7, 5, 6]
    assert ours.indicator_.features_.tolist() == theirs.indicator_.features_.tolist()


def test_nullable_columns_and_nothing_but_gaps(make):
    table = pd.DataFrame({"a": [1, None, 1], "b": [2.5, 2.5, None]}).convert_dtypes()
    assert make(missing_values=pd.NA).fit_transform(table).tolist() == [[1, 2.5]] * 3
    assert make().fit_transform([[nan], [nan]]).shape == (2, 0)


def test_the_input_changes_only_on_request(make):
    X = with_gaps(numbered(50), 0.1)
    imputer = make()
    filled = imputer.fit_transform(X)
    assert np.isnan(X).any()
    assert imputer.set_params(copy=False).transform(X) is X and (filled == X).all()


def test_in_a_pipeline(make):
    X = np.random.default_rng(0).normal(size=(500, 1)) + np.zeros(3)
    pipeline = make_pipeline(StandardScaler(), make(random_state=0), LinearRegression())
    gappy = np.column_stack([X[:, 0], with_gaps(X[:, 1:], 0.2)])
    assert pipeline.fit(gappy, X[:, 1]).score(gappy, X[:, 1]) > 0.99


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({"neighborhood_size": 0}, [[1]], "neighborhood_size"),
        ({"radius": -1}, [[1]], "radius"),
        ({"missing_values": [["?"]]}, [[1]], "missing_values"),
        ({"add_indicator": "yes"}, [[1]], "add_indicator"),
        ({"missing_values": -1}, [[nan]], "NaN"),
        ({}, [[np.inf]], "infinity"),
        ({"method": "mice"}, [[1]], "method must be one of"),
        ({"max_iter": 0}, [[1]], "max_iter"),
        ({"sample_posterior": 1}, [[1]], "sample_posterior"),
        ({"method": "predictive", "radius": 2}, [[1]], "needs method='distance'"),
        ({}, [[1e200]], "beyond"),
        ({}, [[{1}], [{2}]], "Column 0"),
        ({}, [1, 2], "2D array"),
    ],
)
def test_bad_input(make, parameters, X, message):
    with pytest.raises(ValueError, match=message):
        make(**parameters).fit(X)
