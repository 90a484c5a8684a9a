"""Estimates from filled tables with derived columns, rare outcomes and clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from skfairnn import FairKNNImputer

from .test_by_prediction import filled

either_way = pytest.mark.parametrize("sample_posterior", [False, True])


def children(rng, n_rows=700):
    """Heights and weights that rise with age, and the BMI that follows from them."""
    age = 20 * rng.random(n_rows) ** 1.6
    height = (0.5 + 0.3 * age**0.5) * rng.lognormal(0, 0.04, n_rows)
    bmi = (15 + 0.015 * age**2) * rng.lognormal(0, 0.11, n_rows)
    return pd.DataFrame(
        {"age": age, "height": height, "weight": bmi * height**2, "bmi": bmi}
    )


@either_way
@pytest.mark.parametrize("first_column", ["age", "bmi"])
def test_a_derived_column_does_not_lead_its_sources_astray(
    first_column, sample_posterior
):
    rng = np.random.default_rng(0)
    truth = children(rng)
    table = truth.copy()
    table.loc[rng.random(700) < 0.25, ["height", "bmi"]] = np.nan
    table.loc[rng.random(700) < 0.25, ["weight", "bmi"]] = np.nan
    table.insert(0, first_column, table.pop(first_column))
    result = pd.concat(
        filled(table, sample_posterior=sample_posterior, random_state=seed)
        for seed in range(5)
    )

    assert result.weight[result.age < 1].max() < 20
    computed_bmi = result.weight / result.height**2
    true_slope, _ = np.polyfit(truth.age, truth.bmi, 1)
    for bmi in result.bmi, computed_bmi:
        assert np.polyfit(result.age, bmi, 1)[0] == pytest.approx(true_slope, abs=0.04)


def test_a_column_that_is_left_out_still_agrees_with_the_target():
    """It comes first in the table, but must be filled after the target."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=1000)
    table = pd.DataFrame({"copy": x + rng.normal(0, 0.1, 1000), "x": x})
    table.loc[:300, "x"] = np.nan
    table.loc[:500, "copy"] = np.nan
    assert filled(table).loc[:300].corr().iloc[0, 1] > 0.97


def test_one_shared_missing_row_does_not_cost_new_rows_a_predictor():
    x = np.random.default_rng(0).normal(size=300)
    table = np.column_stack([x, x])
    table[:1, 0] = np.nan
    table[:30, 1] = np.nan
    result = (
        FairKNNImputer(random_state=0).fit(table).transform([[np.nan, 1], [np.nan, -1]])
    )
    np.testing.assert_allclose(result[:, 0], [1, -1], atol=0.1)


@either_way
@pytest.mark.parametrize("values", [(0, 1), ("no", "yes")])
def test_a_rare_outcome_keeps_its_odds_ratio(values, sample_posterior):
    """Students owe more, yet default less at the same balance."""
    rng = np.random.default_rng(0)
    student = rng.random(30_000) < 0.3
    balance = rng.normal(0.45 * student, 1)
    has_defaulted = rng.random(30_000) < expit(2.8 * balance - student - 6.2)
    is_hidden = rng.random(30_000) < expit(balance - 0.5)
    outcome = pd.Series(np.take(values, has_defaulted)).mask(is_hidden)
    table = pd.DataFrame({"student": student, "balance": balance, "default": outcome})

    result = filled(table, sample_posterior=sample_posterior)
    is_filled_as_default = result.default == values[1]
    fit = LogisticRegression().fit(table[["student", "balance"]], is_filled_as_default)
    np.testing.assert_allclose(fit.coef_[0], [-1, 2.8], atol=0.3)


def test_the_posterior_carries_the_uncertainty_of_a_small_tied_pool():
    """Twenty donors give a share whose standard error is about 0.11."""
    table = np.append(np.tile([0, 1], 10), np.full(2000, np.nan))[:, None]

    def shares(sample_posterior):
        return [
            filled(
                table, sample_posterior=sample_posterior, max_iter=1, random_state=seed
            ).mean()
            for seed in range(200)
        ]

    posterior_shares = shares(True)
    assert np.mean(posterior_shares) == pytest.approx(0.5, abs=0.025)
    assert np.std(posterior_shares) == pytest.approx((0.25 / 21) ** 0.5, rel=0.15)
    assert np.std(shares(False)) < 0.015


def panel(rng, n_subjects=500, n_visits=8):
    """Repeated measures, of whose variance half lies between the subjects."""
    subject = np.arange(n_subjects).repeat(n_visits)
    level = rng.normal(size=n_subjects)[subject]
    return pd.DataFrame(
        {
            "subject": [f"s{number}" for number in subject],
            "x": rng.normal(size=len(subject)),
            "y": level + rng.normal(size=len(subject)),
        }
    )


def intraclass_correlation(table):
    return 1 - table.groupby("subject").y.var().mean() / table.y.var()


@either_way
def test_every_subject_keeps_its_level(sample_posterior):
    rng = np.random.default_rng(0)
    truth = panel(rng)
    table = truth.assign(y=truth.y.mask(rng.random(len(truth)) < 0.3))
    result = filled(table, sample_posterior=sample_posterior)
    expected = intraclass_correlation(truth)
    assert intraclass_correlation(result) == pytest.approx(expected, abs=0.03)


@either_way
@pytest.mark.parametrize("n_labels", [None, 2, 12, 120])
def test_a_value_that_is_constant_in_each_site(n_labels, sample_posterior):
    rng = np.random.default_rng(0)
    site = np.arange(250).repeat(20)
    if n_labels is None:
        values = rng.normal(size=250)
    else:
        values = np.char.add("label ", rng.integers(n_labels, size=250).astype(str))
    truth = pd.DataFrame(
        {"site": pd.Categorical(site), "x": rng.normal(size=5000), "value": values[site]}
    )
    is_hidden = rng.random(5000) < 0.3
    table = truth.assign(value=truth.value.mask(is_hidden))
    result = filled(table, sample_posterior=sample_posterior)
    assert (result.value == truth.value)[is_hidden].mean() > 0.98


def test_two_crossed_groupings_both_count():
    rng = np.random.default_rng(0)
    shop, product = rng.integers(100, size=(2, 4000))
    price = rng.normal(size=100)[shop] + rng.normal(size=100)[product]
    is_hidden = rng.random(4000) < 0.3
    table = pd.DataFrame({"shop": shop, "product": product}, dtype="category")
    result = filled(table.assign(price=np.where(is_hidden, np.nan, price)))
    assert np.std((result.price - price)[is_hidden]) < 0.1


@pytest.mark.parametrize("n_names", [10**9, 20_000, 300], ids=["unique", "few", "many"])
@pytest.mark.parametrize("has_two_values", [False, True])
def test_names_that_repeat_only_by_chance_say_nothing(n_names, has_two_values):
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    y = x + rng.standard_t(3, 3000)
    names = np.char.add("name ", rng.integers(n_names, size=3000).astype(str))
    table = pd.DataFrame({"name": names, "x": x, "y": y > 3 if has_two_values else y})
    imputer = FairKNNImputer(random_state=0).fit(table)
    model = imputer._chain.models[2]
    assert model.intercepts == ()
    assert set(model.predictors.columns) == {1}


def test_new_subjects_differ_as_much_as_known_ones():
    rng = np.random.default_rng(0)
    # A subject's rows share their donors here, so few donors would make them too alike.
    imputer = FairKNNImputer(neighborhood_size=50, random_state=0)
    imputer.set_output(transform="pandas").fit(panel(rng))
    new_rows = panel(rng).assign(subject=lambda table: "new " + table.subject, y=np.nan)
    result = imputer.transform(new_rows)
    assert intraclass_correlation(result) == pytest.approx(0.5, abs=0.07)


@either_way
def test_grouped_rows_get_the_same_fills_alone_and_after_saving(sample_posterior):
    rng = np.random.default_rng(0)
    table = panel(rng, 120, 4)
    table = table.mask(rng.random(table.shape) < 0.2)
    imputer = FairKNNImputer(sample_posterior=sample_posterior, random_state=0)
    imputer.fit(table[:400])  # The last twenty subjects are new.
    rows = table[360:].drop_duplicates()
    together = imputer.transform(rows)
    loaded = pickle.loads(pickle.dumps(imputer))
    alone = [loaded.transform(rows.iloc[[i]]) for i in range(len(rows))]
    np.testing.assert_array_equal(np.vstack(alone), together)
