"""The imputer's regressions, against direct computations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit, log_expit
from sklearn import linear_model

from skfairnn import FairKNNImputer
from skfairnn._imputation import logistic
from skfairnn._imputation.features import Features
from skfairnn._imputation.intercepts import Grouping, draw_intercepts
from skfairnn._imputation.ridge import Moments, select_knots
from skfairnn._imputation.selection import Terms


def numbers(columns, knots=-np.inf):
    """The features of some columns of numbers."""
    columns, knots = np.broadcast_arrays(columns, knots)
    return Features(columns, knots, np.full(len(columns), np.nan))


@given(st.integers(0, 999))
def test_a_weighted_ridge_fit_is_that_of_least_squares(seed):
    rng = np.random.default_rng(seed)
    encoded = rng.normal(size=(3, 60))
    weights = rng.exponential(size=60) * (rng.random(60) < 0.8)
    expected = linear_model.LinearRegression().fit(encoded[:2].T, encoded[2], weights)
    for outputs in numbers([2]), encoded[2:].T:
        fit = Moments.from_rows(numbers([0, 1]), outputs, encoded, weights).solve()
        np.testing.assert_allclose(fit.slopes[:, 0], expected.coef_, atol=1e-3)
        np.testing.assert_allclose(fit.intercept, expected.intercept_, atol=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_knots_are_added_while_the_bic_improves(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(2, 300))
    y = seed / 20 * (x[0] ** 2 - abs(x[1])) + rng.normal(size=300)
    encoded = np.vstack([x, y])
    predictors = numbers(np.repeat([0, 1], 4), np.tile([-np.inf, -0.7, 0, 0.7], 2))
    design = predictors.evaluate(encoded, slice(None)).T

    def bic(kept):
        fit = linear_model.LinearRegression().fit(design[:, kept], y)
        squares = np.sum((y - fit.predict(design[:, kept])) ** 2)
        return 300 * np.log(squares) + len(kept) * np.log(300)

    expected = [0, 4]
    while True:
        best = min(([*expected, j] for j in range(8)), key=bic)
        if bic(best) >= bic(expected):
            break
        expected = best

    moments = Moments.from_rows(predictors, numbers([2]), encoded, np.ones(300))
    kept = select_knots(moments.scatter, predictors.has_knot, 300)
    assert kept.tolist() == sorted(expected)


def logistic_fit(x, y, predictors):
    terms = Terms(len(x), numbers([len(x)]), predictors, groupings=())
    encoded = np.vstack([x, y])
    is_observed = np.ones(len(y), bool)
    rng = np.random.default_rng(0)
    return logistic.LogisticRegression(terms, encoded, is_observed, rng)


@pytest.mark.parametrize("steepness", [1, 1000], ids=["noisy", "separated"])
def test_the_logistic_fit_is_the_mode_under_a_cauchy_prior(steepness):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2, 800))
    y = rng.random(800) < expit(steepness * (2 * x[0] - x[1] - 3))
    weights = rng.exponential(size=800)

    def loss(solution, row_weights):
        log_odds = solution[:2] @ x + solution[2]
        log_likelihood = log_expit(np.where(y, log_odds, -log_odds)) @ row_weights
        return -log_likelihood - stats.cauchy.logpdf(solution[:2], 0, 12.5**0.5).sum()

    fit = logistic_fit(x, y, numbers([0, 1]))
    for coefficients, row_weights in (
        (fit.coefficients, np.ones(800)),
        (fit.refit(weights), weights),
    ):
        mode = optimize.minimize(loss, np.zeros(3), args=(row_weights,))
        solution = np.append(coefficients.slopes, coefficients.intercept)
        # A log likelihood within 1 of the best is well within the noise of the data.
        assert loss(solution, row_weights) < mode.fun + 1
        np.testing.assert_allclose(solution / solution[0], mode.x / mode.x[0], rtol=0.02)


def test_a_skewed_predictor_that_separates_the_outcome_decides_it():
    """Only those who have a card spend anything, and most of them spend little."""
    rng = np.random.default_rng(0)
    has_card = rng.random(1500) < 0.75
    spending = has_card * rng.lognormal(0, 1.2, 1500)
    weak_hints = rng.normal(has_card[:, None] / 2, size=(1500, 4))
    is_hidden = rng.random(1500) < 0.3
    X = np.column_stack([np.where(is_hidden, np.nan, has_card), spending, weak_hints])
    filled = FairKNNImputer(random_state=0).fit_transform(X)[:, 0]
    assert np.mean(filled[is_hidden] == has_card[is_hidden]) > 0.98


def test_a_logistic_fit_on_a_sample_of_each_value_has_the_odds_of_the_table():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1, 100_000))
    y = rng.random(100_000) < expit(x[0] - 4)
    coefficients = logistic_fit(x, y, numbers([0])).coefficients
    assert coefficients.slopes.item() == pytest.approx(1, abs=0.1)
    assert coefficients.intercept.item() == pytest.approx(-4, abs=0.1)


@pytest.mark.parametrize("bend", [0, 3])
def test_the_log_odds_bend_only_if_they_must(bend):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(1, 3000))
    y = rng.random(3000) < expit(2 * x[0] - bend * abs(x[0]) - 1)
    predictors = logistic_fit(x, y, numbers(0, [-np.inf, -0.7, 0, 0.7])).predictors
    assert predictors.has_any_knot == (0 in predictors.knots) == (bend > 0)


@pytest.mark.parametrize("group_size", [2, 10])
def test_drawn_intercepts_leave_both_variances_as_they_are(group_size):
    """Shrunken means alone would leave too little of both."""
    rng = np.random.default_rng(0)
    codes = np.arange(5000).repeat(group_size)
    values = rng.normal(0, 1, 5000)[codes] + rng.normal(0, 2, len(codes))
    (intercepts,) = draw_intercepts(
        [Grouping(0, 6000)], codes[None], values[:, None], np.ones(len(codes)), rng
    )
    drawn = intercepts.values[:, 0]
    assert drawn[:5000].std() == pytest.approx(1, abs=0.07)
    assert drawn[5000:].std() == pytest.approx(1, abs=0.1)  # the codes without rows
    assert np.std(values - drawn[codes]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("unit", [1e-100, 1, -1e9, 1e100])
def test_columns_that_span_powers_of_ten_get_donors_of_their_size(unit):
    rng = np.random.default_rng(0)
    sizes = rng.normal(0, 1.2, (200, 1))
    exponents = sizes + rng.normal(0, 0.1, (200, 3))
    is_hidden = rng.random(exponents.shape) < 0.12
    X = np.where(is_hidden, np.nan, unit * 10**exponents)
    imputer = FairKNNImputer(random_state=0).fit(X[:150])
    errors = (np.log10(imputer.transform(X) / unit) - exponents)[is_hidden]
    assert np.quantile(abs(errors), 0.9) < 0.5


@pytest.mark.parametrize("seed", range(5))
def test_logarithms_are_not_taken_where_they_would_bend_a_straight_relation(seed):
    rng = np.random.default_rng(seed)
    dose = rng.uniform(0, 100, 1000) * (rng.random(1000) > 0.6)
    parts = np.exp(2 * rng.normal(size=(2, 1000)))
    unrelated = rng.normal(size=(2, 1000))
    for columns in [dose, dose + rng.normal(size=1000)], [*parts, parts.sum(axis=0)]:
        X = np.column_stack([*unrelated, *columns])
        X[:300, -1] = np.nan
        chain = FairKNNImputer(random_state=0).fit(X)._chain
        assert chain.variables[-1].log_threshold is None


def test_a_wide_column_may_have_extreme_values():
    rng = np.random.default_rng(0)
    X = 1e-140 * np.exp(2 * rng.normal(size=(300, 1)) + rng.normal(size=(300, 3)))
    X[0] = 1e150
    X[1:30, 0] = np.nan
    assert np.isin(FairKNNImputer().fit_transform(X)[1:30, 0], X[:, 0]).all()
