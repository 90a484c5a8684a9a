import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.impute import KNNImputer
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from skfairnn import FairKNNImputer

from ..fairness import assert_fair, assert_independent

nan = np.nan
#: The second is past the size that needs no compiler.
SIZES = [300, 2600]


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, nan, X)


def numbered(n_rows, width=2):
    """Rows whose last column tells which donor was drawn."""
    X = np.random.default_rng(0).normal(size=(n_rows, width))
    return np.column_stack([X, np.arange(n_rows)])


def test_check_estimator():
    check_estimator(FairKNNImputer(), on_skip=None)


@pytest.mark.parametrize("n_rows", SIZES)
@pytest.mark.parametrize("width", [2, 20])
def test_equal_rows_get_fair_and_independent_donors(n_rows, width):
    X = numbered(n_rows, width)
    imputer = FairKNNImputer(random_state=0).fit(X)
    query = np.r_[nan, np.zeros(width - 1), nan]
    filled = imputer.transform(np.tile(query, (60_000, 1)))
    donors = filled[:, -1].astype(int)
    assert (filled[:, 0] == X[donors, 0]).all(), "one donor gives all of a row's cells"
    assert_fair(donors, np.sort(np.argsort(np.linalg.norm(X[:, 1:-1], axis=1))[:10]))
    assert_independent(donors[::2], donors[1::2])
    assert (imputer.transform(np.tile(query, (50, 1))) == filled[:50]).all()


@pytest.mark.parametrize("n_far", [10, 3000])
def test_distinct_rows_get_fair_donors_in_many_blocks(n_far):
    X = np.column_stack(
        [np.r_[np.zeros(12), 50 + np.arange(n_far)], np.arange(12 + n_far)]
    )
    queries = np.column_stack([np.geomspace(1e-9, 9, 70_000), np.full(70_000, nan)])
    imputer = FairKNNImputer(random_state=0, n_jobs=2).fit(X)
    donors = imputer.transform(queries)[:, 1].astype(int)
    assert_fair(donors, np.arange(12))  # ties with the tenth are included
    assert_independent(donors[::2], donors[1::2])


@settings(max_examples=40)
@given(
    st.sampled_from([8, 40, 2100]),
    st.sampled_from([2, 9, 18]),
    st.sampled_from([0.002, 0.2, 0.6]),
    st.sampled_from(["adaptive", 0, 2]),
    st.integers(0, 999),
)
def test_against_an_oracle(n_rows, width, share, radius, seed):
    rng = np.random.default_rng(seed)
    X = rng.integers(4, size=(n_rows, width)) + rng.normal(size=(n_rows, width)) * (
        seed % 2
    )
    X, queries = (
        np.vstack([X[:1], with_gaps(X[1:], share, seed)]),
        with_gaps(X[:8] + 1, 0.4),
    )
    filled = FairKNNImputer(radius=radius, random_state=seed).fit(X).transform(queries)
    complete = ~np.isnan(X).any(axis=1)
    assert (filled == queries)[~np.isnan(queries)].all()
    for i, j in np.argwhere(np.isnan(queries)):
        donors = X[complete if complete.sum() >= 10 else ~np.isnan(X[:, j])]
        squares = (donors - queries[i]) ** 2
        shared, own = (~np.isnan(squares)).sum(axis=1), (~np.isnan(queries[i])).sum()
        distances = np.sqrt(np.nansum(squares, axis=1) * own / shared.clip(1))
        if shared.any():
            known = np.sort(distances[shared > 0])
            reach = known[:10][-1] if radius == "adaptive" else max(radius, known[0])
            donors = donors[(shared > 0) & (distances <= reach + 1e-9)]
        assert filled[i, j] in donors[:, j]


def test_a_row_with_nothing_observed_draws_from_all_donors():
    X = np.vstack([numbered(12), [[0, nan, 99]]])
    filled = FairKNNImputer(random_state=0).fit(X).transform(np.full((70_000, 3), nan))
    assert_fair(filled[:, -1].astype(int), np.arange(12))


def test_without_complete_rows_each_cell_has_its_own_donor():
    numbers, none, zeros = np.arange(6.0), np.full(6, nan), np.zeros(6)
    X = np.vstack([np.c_[zeros, numbers, none], np.c_[zeros, none, numbers]])
    filled = (
        FairKNNImputer(random_state=0)
        .fit(X)
        .transform(np.tile([0, nan, nan], (30_000, 1)))
    )
    for column in filled.T[1:]:
        assert_fair(column.astype(int), np.arange(6))
    assert_independent(*filled.T[1:])


def test_the_spread_is_kept_where_means_shrink_it():
    X = np.random.default_rng(0).normal(size=(3000, 2))
    gappy = np.column_stack([X[:, 0], np.where(np.arange(3000) % 3, X[:, 1], nan)])
    ours, theirs = (
        imputer.fit_transform(gappy)[::3, 1].std()
        for imputer in (FairKNNImputer(random_state=0), KNNImputer())
    )
    assert 0.9 < ours < 1.1 and theirs < 0.6


@pytest.mark.parametrize("n_rows", SIZES)
def test_a_fit_is_repeatable_and_another_seed_is_not(n_rows):
    X = with_gaps(numbered(n_rows, 3)[:, :3], 0.05)
    imputer = FairKNNImputer()
    filled, some = imputer.fit_transform(X), np.isnan(X).sum(axis=1) < 3
    loaded = pickle.loads(pickle.dumps(imputer.set_params(n_jobs=3)))
    assert (loaded.transform(X[some][::-1]) == filled[some][::-1]).all()
    assert (
        np.mean(imputer.transform(X + 1e-12)[np.isnan(X)] == filled[np.isnan(X)]) > 0.99
    )
    other = FairKNNImputer(random_state=1).fit_transform(X)
    assert np.mean(other[np.isnan(X)] == filled[np.isnan(X)]) < 0.4


@pytest.mark.parametrize("keep", [False, True])
@pytest.mark.parametrize("marker", [nan, -1, 0])
def test_columns_and_names_are_those_of_knn_imputer(keep, marker):
    table = pd.DataFrame(
        {"a": [1, marker, 1], "empty": [marker] * 3, "c": [4, 4, 4]}, index=[7, 5, 6]
    )
    options = {
        "missing_values": marker,
        "add_indicator": True,
        "keep_empty_features": keep,
    }
    ours, theirs = FairKNNImputer(**options), KNNImputer(**options)
    filled = ours.set_output(transform="pandas").fit_transform(table)
    assert (filled.to_numpy() == theirs.fit_transform(table)).all()
    marks = ["missingindicator_a", "missingindicator_empty"]
    assert list(filled) == ["a", *["empty"] * keep, "c", *marks]
    assert list(filled.index) == [7, 5, 6]
    assert ours.indicator_.features_.tolist() == theirs.indicator_.features_.tolist()


def test_nullable_columns_and_nothing_but_gaps():
    table = pd.DataFrame({"a": [1, None, 1], "b": [2.5, 2.5, None]}).convert_dtypes()
    assert (
        FairKNNImputer(missing_values=pd.NA).fit_transform(table).tolist()
        == [[1, 2.5]] * 3
    )
    assert FairKNNImputer().fit_transform([[nan], [nan]]).shape == (2, 0)


def test_the_input_changes_only_on_request():
    X = with_gaps(numbered(50), 0.1)
    imputer = FairKNNImputer()
    filled = imputer.fit_transform(X)
    assert np.isnan(X).any()
    assert imputer.set_params(copy=False).transform(X) is X and (filled == X).all()


def test_in_a_pipeline():
    X = np.random.default_rng(0).normal(size=(500, 1)) + np.zeros(3)
    pipeline = make_pipeline(
        StandardScaler(), FairKNNImputer(random_state=0), LinearRegression()
    )
    gappy = np.column_stack([X[:, 0], with_gaps(X[:, 1:], 0.2)])
    assert pipeline.fit(gappy, X[:, 1]).score(gappy, X[:, 1]) > 0.99


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({"neighborhood_size": 0}, [[1]], "neighborhood_size"),
        ({"radius": -1}, [[1]], "radius"),
        ({"missing_values": "?"}, [[1]], "missing_values"),
        ({"add_indicator": "yes"}, [[1]], "add_indicator"),
        ({"missing_values": -1}, [[nan]], "NaN"),
        ({}, [[np.inf]], "infinity"),
        ({}, pd.DataFrame({"town": ["a"]}), "Column 'town'"),
    ],
)
def test_bad_input(parameters, X, message):
    with pytest.raises(ValueError, match=message):
        FairKNNImputer(**parameters).fit(X)


@pytest.mark.parametrize("n_far", [0, 3000])
def test_an_empty_ball_draws_among_its_tied_nearest_donors(n_far):
    X = np.column_stack(
        [np.r_[-3, -3, 3, 3, 9 + np.arange(8 + n_far)], range(12 + n_far)]
    )
    imputer = FairKNNImputer(radius=1, random_state=0).fit(X)
    donors = imputer.transform(np.tile([0, nan], (20_000, 1)))[:, 1]
    assert_fair(donors.astype(int), np.arange(4))


@pytest.mark.parametrize(("n_complete", "donors"), [(3, {0, 1, 2}), (2, {0, 1, 99})])
def test_just_enough_complete_rows_are_the_only_donors(n_complete, donors):
    X = [*([5, 5, j] for j in range(n_complete)), [0, nan, 99]]
    imputer = FairKNNImputer(neighborhood_size=3, radius=99, random_state=0).fit(X)
    assert set(imputer.transform(np.tile([0, 0, nan], (99, 1)))[:, 2]) == donors
