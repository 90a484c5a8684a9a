"""Predictive mean matching: who donates, and how good the fills are."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.spatial.distance import cdist
from sklearn.datasets import load_breast_cancer

from skfairnn import FairKNNImputer
from skfairnn._imputation.donors import Donors

from ..fairness import assert_fair, assert_independent
from .test_by_distance import with_gaps

nan = np.nan
#: Without the weights of a posterior, donors have equal chances within one fit.
unweighted = partial(FairKNNImputer, sample_posterior=False)


def filled(X, **parameters):
    imputer = FairKNNImputer(**{"random_state": 0, **parameters})
    if isinstance(X, pd.DataFrame):
        imputer.set_output(transform="pandas")
    return imputer.fit_transform(X)


@given(st.integers(1, 4), st.integers(1, 60), st.integers(1, 12), st.integers(0, 999))
def test_donors_are_the_nearest_and_their_ties_in_equal_shares(width, n_rows, size, seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(2 + seed % 9, size=(n_rows, width)).astype(float)
    wanted = rng.integers(-2, 9, size=(1, width)).astype(float)
    distances = cdist(wanted, points)[0]
    ball = np.flatnonzero(distances <= np.sort(distances)[:size][-1])
    evenly = (np.arange(3 * len(ball)) + 0.5) / (3 * len(ball))
    donors = Donors.from_predictions(points, np.arange(n_rows), size)
    drawn = donors.draw(wanted.repeat(len(evenly), axis=0), evenly)
    assert sorted(drawn) == sorted(ball.repeat(3))


@given(st.integers(1, 4), st.integers(1, 60), st.integers(1, 12), st.integers(0, 999))
def test_weighted_donors_are_drawn_in_proportion(width, n_rows, size, seed):
    rng = np.random.default_rng(seed)
    points = rng.integers(2 + seed % 9, size=(n_rows, width)).astype(float)
    weights = rng.integers(1, 5, n_rows)
    query = rng.integers(-2, 9, size=(1, width)).astype(float)
    distances = cdist(query, points)[0]
    ball = np.flatnonzero(distances <= np.sort(distances)[:size][-1])
    n_draws = weights[ball].sum()
    evenly = (np.arange(n_draws) + 0.5) / n_draws
    donors = Donors.from_predictions(points, np.arange(n_rows), size, weights / 7)
    drawn = donors.draw(query.repeat(n_draws, axis=0), evenly)
    assert sorted(drawn) == sorted(ball.repeat(weights[ball]))


def test_the_posterior_draws_tied_donors_by_their_weights_over_many_small_calls():
    X = np.column_stack([np.repeat([0, 100, 200], 6), np.arange(18)])
    imputer = FairKNNImputer(sample_posterior=True, max_iter=1, n_jobs=2, random_state=7)
    donors = imputer.fit(X)._chain.models[1].donors
    weights = donors.weights[np.argsort(donors.row_indices)][6:12]
    queries = np.column_stack([np.linspace(95, 105, 100_000), np.full(100_000, nan)])
    fills = np.vstack([imputer.transform(batch) for batch in np.split(queries, 500)])
    drawn = fills[:, 1].astype(int)
    assert_fair(drawn, np.arange(6, 12), weights=weights)
    assert_independent(drawn[::2], drawn[1::2])
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(drawn, np.arange(6, 12), weights=weights * ([1.1, 1] * 3))


def ranked(n_rows):
    """The second column tells which donor was drawn, and rises with the first."""
    x = np.sort(np.random.default_rng(0).normal(size=n_rows))
    return np.column_stack([x, np.arange(n_rows)])


@pytest.mark.parametrize("n_rows", [300, 5000])
def test_equal_rows_get_fair_and_independent_donors(n_rows):
    X = ranked(n_rows)
    imputer = unweighted(random_state=0, n_jobs=2).fit(X)
    donors = imputer.transform(np.tile([0.3, nan], (80_000, 1)))[:, 1].astype(int)
    assert_fair(donors, np.sort(np.argsort(abs(X[:, 0] - 0.3))[:5]))
    assert_independent(donors[::2], donors[1::2])
    assert (imputer.transform(np.tile([0.3, nan], (50, 1)))[:, 1] == donors[:50]).all()


def test_tied_donors_are_fair_over_many_small_calls_of_distinct_rows():
    X = np.column_stack([np.repeat([0, 100, 200], 14), np.arange(42)])
    imputer = unweighted(random_state=0, max_iter=1).fit(X)
    queries = np.column_stack([np.linspace(80, 120, 70_000), np.full(70_000, nan)])
    donors = np.concatenate([imputer.transform(own) for own in np.split(queries, 700)])
    donors = donors[:, 1].astype(int)
    assert_fair(donors, np.arange(14, 28))
    assert_independent(donors[::2], donors[1::2])
    with pytest.raises(AssertionError, match="biased"):  # had the ties been cut off
        assert_fair(14 + donors % 10, np.arange(14, 28))


def test_columns_that_go_missing_together_open_with_a_fair_donor(monkeypatch):
    """Each of the twins settles the other, so the opening sweep's donor stays."""
    X = np.column_stack([np.repeat([0, 100, 200], 14), np.arange(42), 2 * np.arange(42)])
    X = np.vstack([X, X[::2] * [1, nan, nan]])
    queries = np.column_stack([np.linspace(80, 120, 70_000), np.full((70_000, 2), nan)])
    ball = np.flatnonzero(abs(X[:42, 0] - 100) <= 20)

    def donors():
        imputer = unweighted(neighborhood_size=1, random_state=0, n_jobs=2).fit(X)
        fills = np.vstack([imputer.transform(own) for own in np.split(queries, 700)])
        return fills[:, 1].astype(int)

    drawn = donors()
    assert_fair(drawn, ball)
    assert_independent(drawn[::2], drawn[1::2])

    draw = Donors.draw
    monkeypatch.setattr(Donors, "draw", lambda own, at, u: draw(own, at, u**1.1))
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(donors(), ball)


def test_tied_donors_of_a_category_are_fair():
    shares = {"a": "xxxxxxxxyyyyzzzz", "b": "xyyyyyyyyyyyyyzz", "c": "xxyzzzzzzzzzzzzz"}
    X = [[group, label] for group, labels in shares.items() for label in labels]
    imputer = unweighted(random_state=0, n_jobs=2).fit(X)
    labels = imputer.transform([["a", None]] * 70_000)[:, 1].astype(str)
    assert_fair(np.searchsorted(list("xyz"), labels), range(3), weights=[2, 1, 1])
    assert_independent(labels[::2], labels[1::2])


def survey(n_rows=600, seed=0):
    rng = np.random.default_rng(seed)
    age = rng.integers(18, 80, n_rows)
    return pd.DataFrame(
        {
            "name": [f"person {j}" for j in range(n_rows)],
            "age": age,
            "pay": 500.0 * age + rng.normal(0, 3000, n_rows),
            "stage": np.array(["young", "middle", "old"])[np.digitize(age, [35, 60])],
            "retired": pd.array(age > 64, "boolean"),
            "born": pd.Timestamp("2020-01-01") - pd.to_timedelta(365 * age, "D"),
            "region": pd.Categorical(rng.choice(list("nsew"), n_rows)),
        },
        index=rng.permutation(n_rows),
    )


def hidden(table, share=0.15):
    return table.mask(np.random.default_rng(1).random(table.shape) < share)


@pytest.mark.parametrize("sample_posterior", [False, True])
def test_every_kind_of_column_is_used_and_filled(sample_posterior):
    truth = survey()
    gappy = hidden(truth).assign(name=truth.name)
    result = filled(gappy, sample_posterior=sample_posterior)
    assert result.dtypes.equals(gappy.dtypes) and result.index.equals(gappy.index)
    assert result.notna().all(axis=None) and result.where(gappy.notna()).equals(gappy)
    for name in truth:
        assert result[name].isin(gappy[name]).all()
    gaps = gappy.isna()
    assert (result.stage == truth.stage)[gaps.stage].mean() > 0.85
    assert (result.retired == truth.retired)[gaps.retired].mean() > 0.85
    assert (result.born - truth.born)[gaps.born].abs().median().days < 2 * 365


def test_a_row_does_not_depend_on_the_other_rows_of_its_batch():
    imputer = FairKNNImputer(random_state=0).set_output(transform="pandas")
    imputer.fit(hidden(survey()))
    new = hidden(survey(60, seed=1), 0.3).dropna(subset="name").drop_duplicates()
    twins = new.iloc[[0] * 5].assign(name=list("abcde"), pay=nan)  # only names differ
    new = pd.concat([new, twins], ignore_index=True)
    together = imputer.transform(new)
    assert imputer.transform(new[::-1])[::-1].equals(together)
    for j in [*range(0, len(new), 4), len(new) - 1]:
        assert imputer.transform(new.iloc[[j]]).iloc[0].equals(together.iloc[j])


def test_gaps_in_columns_that_had_none_and_unseen_categories():
    imputer = FairKNNImputer(random_state=0).set_output(transform="pandas").fit(survey())
    truth = survey(300, seed=1).assign(region="moon")
    result = imputer.transform(truth.assign(age=nan, stage=None))
    assert np.corrcoef(result.age, truth.age)[0, 1] > 0.99
    assert (result.stage == truth.stage).mean() > 0.9 and set(result.region) == {"moon"}


def test_many_balanced_levels_stay_apart():
    towns = np.arange(1200) % 40
    table = pd.DataFrame(
        {"town": [f"t{j}" for j in towns], "code": pd.Categorical(towns)}
    )
    gappy = table.assign(town=table.town.mask(np.arange(1200) < 200))
    assert filled(gappy).equals(table)


@pytest.mark.parametrize("sample_posterior", [False, True])
def test_degenerate_columns(sample_posterior):
    x = np.random.default_rng(0).normal(size=400)
    lone = np.where(np.arange(400) == 7, 3.0, nan)
    truth = np.column_stack([x, 2 * x, 1e140 * x, 1.7e15 + 1e3 * x, np.full(400, 0.1)])
    X = np.column_stack([with_gaps(truth, 0.1), lone, np.full(400, nan)])
    result = filled(X, sample_posterior=sample_posterior)
    assert result.shape == (400, 6) and (result[:, 4:] == [0.1, 3]).all()
    for j, gaps in enumerate(np.isnan(X).T[:4]):
        assert np.corrcoef(result[gaps, j], x[gaps])[0, 1] > 0.95


def test_one_wild_value_does_not_blind_the_regressions():
    x, other = np.random.default_rng(0).normal(size=(2, 500))
    X = np.column_stack([np.r_[x[:-1], 999_999], other, np.r_[[nan] * 100, x[100:]]])
    assert np.corrcoef(filled(X)[:100, 2], x[:100])[0, 1] > 0.9


@pytest.mark.parametrize("sample_posterior", [False, True])
def test_a_column_that_only_the_dead_have(sample_posterior):
    rng = np.random.default_rng(0)
    age = rng.uniform(50, 90, 4000).round()
    dead = rng.random(4000) < (age - 50) / 60
    cause = np.where(dead, rng.choice(["heart", "cancer", "lungs"], 4000), None)
    lost = rng.random(4000) < 0.2
    table = pd.DataFrame({"age": np.where(lost, nan, age), "dead": dead, "cause": cause})
    result = filled(table, sample_posterior=sample_posterior)
    assert abs(result.age[lost].mean() - age[lost].mean()) < 1.5
    assert age[dead].mean() - age.mean() > 5


def test_a_wage_that_only_adults_have():
    rng = np.random.default_rng(0)
    age = rng.uniform(0, 70, 3000)
    height = np.minimum(55 + 6.5 * age, 170) + rng.normal(0, 5, 3000)
    wage = np.where(age > 18, rng.normal(30, 8, 3000), nan)
    lost = rng.random(3000) < 0.2
    result = filled(np.column_stack([age, np.where(lost, nan, height), wage]))
    children = lost & (age < 6)
    assert abs(result[children, 1].mean() - height[children].mean()) < 5


def test_a_u_shape_beside_other_columns():
    x = np.random.default_rng(0).normal(size=(2000, 4))
    y = x[:, 0] ** 2 + x[:, 1] / 5
    result = filled(np.column_stack([x, np.r_[[nan] * 300, y[300:]]]))
    assert np.corrcoef(result[:300, 4], y[:300])[0, 1] > 0.9


def fit_and_spread(truth, share, seed=0):
    X = with_gaps(truth, share, seed)
    ours, true = (
        ((each - truth.mean(0)) / truth.std(0))[np.isnan(X)]
        for each in (filled(X), truth)
    )
    return np.corrcoef(ours, true)[0, 1], ours.std() / true.std()


@pytest.mark.parametrize("sample_posterior", [False, True])
@pytest.mark.parametrize(
    ("block", "also_alone"),
    [
        (["kg", "lb"], []),
        (["kg", "lb"], ["kg"]),
        (["kg", "lb"], ["lb", "height"]),
        (["kg", "build", "code"], []),
        (["kg", "gain", "later"], []),
    ],
)
def test_related_columns_that_go_missing_together(block, also_alone, sample_posterior):
    rng = np.random.default_rng(0)
    height, gain = rng.normal(170, 10, 3000), rng.normal(0, 10, 3000)
    kg = height - 100 + rng.normal(0, 5, 3000)
    code = np.digitize(kg, [60, 70, 80])
    related = {"kg": kg, "lb": 2.2 * kg, "gain": gain, "later": kg + gain}
    related |= {"code": code, "build": np.array([*"smlx"])[code]}
    truth = pd.DataFrame(related)[block].assign(height=height)
    gappy, together = truth.copy(), rng.random(3000) < 0.3
    gappy[block] = truth[block][~together]
    for name in also_alone:
        gappy[name] = gappy[name].mask(rng.random(3000) < 0.4)

    imputer = FairKNNImputer(sample_posterior=sample_posterior, random_state=0)
    result = imputer.set_output(transform="pandas").fit(gappy[:2000]).transform(gappy)
    rows = together & gappy.height.notna()
    assert abs(result.kg[rows].corr(truth.height) - truth.kg.corr(truth.height)) < 0.04
    assert 0.9 < result.kg[rows].std() / kg.std() < 1.1
    if "lb" in block:
        assert result.kg[gappy.kg.isna()].corr(result.lb) > 0.99


def test_a_raw_table_with_hardly_a_complete_row():
    truth = load_breast_cancer().data
    fit, spread = np.mean(
        [fit_and_spread(truth, 0.12, seed) for seed in range(4)], axis=0
    )
    assert fit > 0.85 and spread > 0.93


def test_more_columns_than_rows():
    rng = np.random.default_rng(0)
    truth = rng.normal(size=(60, 2)) @ rng.normal(size=(2, 150))
    fit, spread = fit_and_spread(truth + rng.normal(0, 0.3, truth.shape), 0.03)
    assert fit > 0.75 and spread > 0.8


def pooled_slope(seed, n_imputations=10):
    """Its error, and half its 95% interval by Rubin's rules, in the benchmark's study."""
    rng = np.random.default_rng(seed)
    x = rng.multivariate_normal(np.zeros(8), 0.3 + 0.7 * np.eye(8), 500)
    table = np.column_stack([x, x[:, 0] + x[:, 1] / 2 + rng.normal(size=500)])
    chances = 2 * special.expit(x[:, :1]) * [0, *[0.15] * 7, 1 / 3]
    table[rng.random(table.shape) < chances] = nan
    slopes, variances = [], []
    for j in range(n_imputations):
        own = filled(table, sample_posterior=True, random_state=10 * seed + j)
        design = np.column_stack([own[:, :-1], np.ones(500)])
        fit, squares = np.linalg.lstsq(design, own[:, -1], rcond=None)[:2]
        slopes.append(fit[0])
        variances.append(squares[0] / 491 * np.linalg.inv(design.T @ design)[0, 0])
    between = (1 + 1 / n_imputations) * np.var(slopes, ddof=1)
    total = np.mean(variances) + between
    freedom = (n_imputations - 1) * (total / between) ** 2
    return np.mean(slopes) - 1, stats.t.ppf(0.975, freedom) * total**0.5


@pytest.mark.exhaustive
def test_pooled_intervals_cover_the_truth():
    errors, reaches = np.transpose([pooled_slope(seed) for seed in range(100)])
    assert abs(errors.mean()) < 0.03 and np.mean(abs(errors) < reaches) >= 0.9


def test_the_posterior_moves_the_donors_of_a_row():
    rng = np.random.default_rng(0)
    x = rng.normal(size=300)
    X = np.column_stack([x, x + rng.normal(0, 3, 300)])

    def seen(sample_posterior):
        imputer = FairKNNImputer(sample_posterior=sample_posterior, neighborhood_size=1)
        fits = (imputer.set_params(random_state=seed).fit(X) for seed in range(20))
        return {each.transform([[0.5, nan]])[0, 1] for each in fits}

    assert len(seen(False)) == 1 and len(seen(True)) > 10


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"age": "old"}, "Column 'age' of X holds values that are not numbers"),
        ({"stage": 3}, "Column 'stage' of X holds numbers, but in fit it held text"),
        ({"born": 1980}, "Column 'born' of X holds int64 .* held dates or times"),
        ({"pay": pd.Timestamp(0)}, "Column 'pay' of X holds datetime64.* held numbers"),
        (
            {"born": pd.Timestamp(0, tz="UTC")},
            "Column 'born' of X holds times with a zone",
        ),
        ({"pay": np.inf}, "Column 'pay' of X contains infinity"),
        ({"more": 1}, "more"),
    ],
)
def test_a_column_of_another_kind_than_in_fit(change, message):
    with pytest.raises(ValueError, match=message):
        FairKNNImputer().fit(survey(50)).transform(survey(5).assign(**change))


def test_dates_as_text_count_as_dates():
    days = pd.date_range("1990-01-01", periods=400).strftime("%Y-%m-%d")
    truth = pd.DataFrame({"day": days, "count": np.arange(400.0)})
    place = np.arange(400) % 9
    result = filled(truth.mask(np.column_stack([place == 0, place == 4])))
    assert (result["count"] - truth["count"]).abs().max() < 15
    assert abs(days.get_indexer(result.day) - np.arange(400)).max() < 15


def test_a_word_stays_a_word_alone_in_its_batch():
    table = pd.DataFrame({"x": range(5), "name": ["Nan", "Bo", "Bo", None, "Inf"]})
    imputer = FairKNNImputer().fit(table)
    assert [imputer.transform(table.iloc[[j]])[0, 1] for j in (0, 4)] == ["Nan", "Inf"]


def test_a_marker_among_columns_of_several_types():
    table = pd.DataFrame({"a": [1, -1, 1], "b": [2.5, 2.5, -1], "c": [True, False, True]})
    result = FairKNNImputer(missing_values=-1).fit_transform(table)
    assert result.tolist() == [[1, 2.5, 1], [1, 2.5, 0], [1, 2.5, 1]]


def test_a_kept_empty_column_that_later_has_text():
    imputer = FairKNNImputer(keep_empty_features=True).fit([[1, None], [2, None]])
    assert imputer.transform([[1, "a"], [2, None]]).tolist() == [[1, "a"], [2, 0]]


def test_in_place_also_under_set_output():
    X = np.array([[1, 5], [2, nan]])
    FairKNNImputer(copy=False).set_output(transform="pandas").fit_transform(X)
    assert X[1, 1] == 5


def test_sample_posterior_draws_the_slope_as_widely_as_it_is_uncertain():
    """The fills at either end of a line show its slope, and not its intercept."""
    rng = np.random.default_rng(0)
    x = np.linspace(-1, 1, 30)
    y = x + 0.6 * rng.normal(size=30)
    table = np.column_stack([x, y])
    recipients = np.array([[-0.5, nan], [0.5, nan]])

    def donor_slope(seed, sample_posterior):
        imputer = FairKNNImputer(
            neighborhood_size=1, sample_posterior=sample_posterior, random_state=seed
        )
        fills = imputer.fit(table).transform(recipients)[:, 1]
        low, high = (x[y == fill][0] for fill in fills)
        return high - low

    fit = stats.linregress(x, y)
    spread = np.std([donor_slope(seed, True) for seed in range(200)])
    assert spread == pytest.approx(fit.stderr / fit.slope, rel=0.3)
    assert len({donor_slope(seed, False) for seed in range(5)}) == 1
