"""``return_std`` and ``predict_quantiles``."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNRegressor, ShortNeighborhoodWarning
from skfairnn._voting.moments import n_voters_for_quantiles, weighted_quantiles

from .tables import noisy


@pytest.mark.parametrize("n_neighbors", [9, "auto", "all"])
def test_the_std_is_that_of_the_voters_targets(n_neighbors):
    X, y, _ = noisy(400, 1)
    y = np.column_stack([y + 1e9, X[:, 0]])
    model = FairKNNRegressor(n_neighbors, weights=lambda d: 1 / (1 + d)).fit(X, y)
    means, stds = model.predict(X[:20], return_std=True)
    assert (means == model.predict(X[:20])).all()
    for std, distances, rows in zip(stds, *model.voters(X[:20]), strict=True):
        covariance = np.cov(y[rows].T, aweights=1 / (1 + distances), ddof=0)
        np.testing.assert_allclose(std, np.sqrt(covariance.diagonal()), rtol=1e-6)


def test_the_std_passes_through_a_pipeline_and_is_nan_without_voters():
    model = FairKNNRegressor("all", radius=3, if_short="pad")
    pipeline = make_pipeline(StandardScaler(), model).fit([[0], [1]], [2, 6])
    means, stds = pipeline.predict([[0], [99]], return_std=True)
    np.testing.assert_array_equal([means, stds], [[4, np.nan], [2, np.nan]])


@given(st.integers(1, 30), st.integers(0, 999))
def test_equal_weights_place_the_ith_of_n_at_i_over_n_plus_1(width, seed):
    rng = np.random.default_rng(seed)
    targets = rng.integers(9, size=(6, width, 2)).astype(float)
    is_voter = rng.random((6, width)) < 0.7
    levels = rng.uniform(0.001, 0.999, 4)
    result = weighted_quantiles(targets, 0.3 * is_voter, levels)
    for found, values, votes in zip(result, targets, is_voter, strict=True):
        if votes.any():
            expected = np.quantile(values[votes], levels, axis=0, method="weibull")
            np.testing.assert_allclose(found, expected, atol=1e-9)
        else:
            assert np.isnan(found).all()


def test_weights_move_the_quantiles():
    targets = np.arange(1000.0).reshape(1, -1, 1)
    rising = weighted_quantiles(targets, targets[..., 0], np.array([0.25, 0.81]))
    np.testing.assert_allclose(rising.ravel(), [500, 900], atol=1.5)


@pytest.mark.parametrize(
    ("levels", "n_voters"), [([0.05, 0.95], 39), ([0.5, 0.9], 19), ([0.5], 3), ([0.3], 6)]
)
def test_the_most_extreme_quantile_sets_the_number_of_voters(levels, n_voters):
    assert n_voters_for_quantiles(np.array(levels)) == n_voters
    line = np.arange(100.0)
    model = FairKNNRegressor("auto", neighborhood_size=1).fit(line[:, None], line)
    expected = np.quantile(line[:n_voters], levels, method="weibull")
    np.testing.assert_allclose(model.predict_quantiles([[-1]], levels), [expected])


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"n_neighbors": "auto"},
        {"n_neighbors": "all", "radius": 0.05},
        {"n_neighbors": "auto", "radius": 0.3},
        {"n_neighbors": "auto", "weights": "distance"},
    ],
    ids=str,
)
def test_intervals_cover_new_targets_even_of_rows_that_were_seen(parameters):
    X = noisy(2000, 0)[0]
    rng = np.random.default_rng(1)
    old, new = X[:, 0] + (1.1 + X[:, 1]) * rng.exponential(size=(2, 2000))
    model = FairKNNRegressor(random_state=0, **parameters).fit(X, old)
    low, high = model.predict_quantiles(X, [0.05, 0.95]).T
    assert 0.87 < np.mean((low <= new) & (new <= high)) < 0.96
    is_noisy = X[:, 1] > 0
    assert (high - low)[is_noisy].mean() > 2 * (high - low)[~is_noisy].mean()


def test_shapes():
    X, y, _ = noisy(100, 1)
    assert FairKNNRegressor().fit(X, y).predict_quantiles(None, 0.5).shape == (100, 1)
    model = FairKNNRegressor().fit(X, np.column_stack([y, -y, y]))
    result = model.predict_quantiles(X[:7], [0.9, 0.1])
    assert result.shape == (7, 2, 3)
    np.testing.assert_allclose(result[:, 0, 0], -result[:, 1, 1])


@pytest.mark.parametrize(
    ("n_rows", "if_short"), [(20, "nearest"), (500, "pad"), (500, "warn")]
)
def test_too_few_voters_give_one_warning(n_rows, if_short):
    X, y, _ = noisy(n_rows, 1)
    model = FairKNNRegressor(if_short=if_short).fit(X, y)
    with pytest.warns(ShortNeighborhoodWarning, match="need 39 voters") as caught:
        model.predict_quantiles(X, [0.05, 0.95])
    assert len(caught) == 1


@pytest.mark.parametrize("quantiles", [[0, 0.5], [5, 95], [], ["a"], [[0.5]], [np.nan]])
def test_bad_quantiles_are_refused(quantiles):
    with pytest.raises(ValueError, match="quantiles"):
        FairKNNRegressor(1).fit([[0]], [0]).predict_quantiles([[0]], quantiles)
