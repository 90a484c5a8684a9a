from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skfairnn import FairKNNImputer

from ..fairness import assert_fair, assert_independent

nan = np.nan
by_distance = partial(FairKNNImputer, method="distance")
#: The second is past the size that needs no compiler.
SIZES = [300, 2600]


def with_gaps(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, nan, X)


def numbered(n_rows, width=2):
    """Rows whose last column tells which donor was drawn."""
    X = np.random.default_rng(0).normal(size=(n_rows, width))
    return np.column_stack([X, np.arange(n_rows)])


@pytest.mark.parametrize("n_rows", SIZES)
@pytest.mark.parametrize("width", [2, 20])
def test_equal_rows_get_fair_and_independent_donors(n_rows, width):
    X = numbered(n_rows, width)
    imputer = by_distance(random_state=0).fit(X)
    query = np.r_[nan, np.zeros(width - 1), nan]
    filled = imputer.transform(np.tile(query, (60_000, 1)))
    donors = filled[:, -1].astype(int)
    assert (filled[:, 0] == X[donors, 0]).all(), "one donor gives all of a row's cells"
    assert_fair(donors, np.sort(np.argsort(np.linalg.norm(X[:, 1:-1], axis=1))[:5]))
    assert_independent(donors[::2], donors[1::2])
    assert (imputer.transform(np.tile(query, (50, 1))) == filled[:50]).all()


@pytest.mark.parametrize("n_far", [10, 3000])
def test_distinct_rows_get_fair_donors_in_many_blocks(n_far):
    X = np.column_stack(
        [np.r_[np.zeros(12), 50 + np.arange(n_far)], np.arange(12 + n_far)]
    )
    queries = np.column_stack([np.geomspace(1e-9, 9, 70_000), np.full(70_000, nan)])
    imputer = by_distance(random_state=0, n_jobs=2).fit(X)
    donors = imputer.transform(queries)[:, 1].astype(int)
    assert_fair(donors, np.arange(12))  # ties with the tenth are included
    assert_independent(donors[::2], donors[1::2])


@pytest.mark.filterwarnings("ignore:Only .* rows are complete")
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
    filled = by_distance(radius=radius, random_state=seed).fit(X).transform(queries)
    complete = ~np.isnan(X).any(axis=1)
    assert (filled == queries)[~np.isnan(queries)].all()
    for i, j in np.argwhere(np.isnan(queries)):
        donors = X[complete if complete.sum() >= 5 else ~np.isnan(X[:, j])]
        squares = (donors - queries[i]) ** 2
        shared, own = (~np.isnan(squares)).sum(axis=1), (~np.isnan(queries[i])).sum()
        distances = np.sqrt(np.nansum(squares, axis=1) * own / shared.clip(1))
        if shared.any():
            known = np.sort(distances[shared > 0])
            reach = known[:5][-1] if radius == "adaptive" else max(radius, known[0])
            donors = donors[(shared > 0) & (distances <= reach + 1e-9)]
        assert filled[i, j] in donors[:, j]


def test_a_row_with_nothing_observed_draws_from_all_donors():
    X = np.vstack([numbered(12), [[0, nan, 99]]])
    filled = by_distance(random_state=0).fit(X).transform(np.full((70_000, 3), nan))
    assert_fair(filled[:, -1].astype(int), np.arange(12))


def test_without_complete_rows_each_cell_has_its_own_donor():
    numbers, none, zeros = np.arange(6.0), np.full(6, nan), np.zeros(6)
    X = np.vstack([np.c_[zeros, numbers, none], np.c_[zeros, none, numbers]])
    filled = (
        by_distance(random_state=0).fit(X).transform(np.tile([0, nan, nan], (30_000, 1)))
    )
    for column in filled.T[1:]:
        assert_fair(column.astype(int), np.arange(6))
    assert_independent(*filled.T[1:])


@pytest.mark.parametrize("n_far", [0, 3000])
def test_an_empty_ball_draws_among_its_tied_nearest_donors(n_far):
    X = np.column_stack(
        [np.r_[-3, -3, 3, 3, 9 + np.arange(8 + n_far)], range(12 + n_far)]
    )
    imputer = by_distance(radius=1, random_state=0).fit(X)
    donors = imputer.transform(np.tile([0, nan], (20_000, 1)))[:, 1]
    assert_fair(donors.astype(int), np.arange(4))


@pytest.mark.parametrize(("n_complete", "donors"), [(3, {0, 1, 2}), (2, {0, 1, 99})])
def test_just_enough_complete_rows_are_the_only_donors(n_complete, donors):
    X = [*([5, 5, j] for j in range(n_complete)), [0, nan, 99]]
    imputer = by_distance(neighborhood_size=3, radius=99, random_state=0).fit(X)
    assert set(imputer.transform(np.tile([0, 0, nan], (99, 1)))[:, 2]) == donors


def test_few_complete_rows_are_a_warning_that_names_the_columns():
    table = pd.DataFrame(numbered(100), columns=["age", "wage", "cause"])
    table.loc[:49, "cause"] = nan
    by_distance().fit(table)
    table.loc[48:52, "age"] = nan
    with pytest.warns(UserWarning, match=r"47 of 100 .* 'cause' \(50\), 'age' \(5\)\."):
        by_distance().fit(table)


@pytest.mark.parametrize("radius", [2, "auto"])
def test_a_radius_chooses_this_method(radius):
    X = with_gaps(numbered(200), 0.1)
    filled = FairKNNImputer(radius=radius, random_state=0).fit_transform(X)
    assert (filled == by_distance(radius=radius, random_state=0).fit_transform(X)).all()


def test_text_is_refused():
    with pytest.raises(ValueError, match="Column 'town'"):
        by_distance().fit(pd.DataFrame({"town": ["a"]}))
