"""``return_std`` and ``predict_quantiles``."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skfairnn import FairKNNRegressor
from skfairnn._voting.moments import quantiles_of

from .tables import noisy


@pytest.mark.parametrize("n_neighbors", [9, "auto", "all"])
def test_intervals_are_the_leave_one_out_errors_of_the_79_nearest_rows(n_neighbors):
    X, y, _ = noisy(400, 1)
    y = np.column_stack([y + 1e9, X[:, 0]])
    model = FairKNNRegressor(n_neighbors, neighborhood_size=9).fit(X, y)
    queries = noisy(20, 0, seed=1)[0]
    errors = (y - model.predict(None))[model.kneighbors(queries, 79)[1]]
    means, stds = model.predict(queries, return_std=True)
    assert (means == model.predict(queries)).all()
    np.testing.assert_allclose(stds, np.sqrt(np.mean(errors**2, axis=1)), rtol=1e-5)

    quantiles = np.quantile(errors, [0.05, 0.62], axis=1, method="weibull").swapaxes(0, 1)
    expected = np.clip(means[:, None] + quantiles, y.min(axis=0), y.max(axis=0))
    found = model.predict_quantiles(queries, [0.05, 0.62])
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5)


def test_the_std_passes_through_a_pipeline_and_is_nan_without_voters():
    model = FairKNNRegressor("all", radius=3, if_short="pad")
    pipeline = make_pipeline(StandardScaler(), model).fit([[0], [1]], [2, 6])
    means, stds = pipeline.predict([[0], [99]], return_std=True)
    np.testing.assert_allclose([means, stds], [[4, np.nan], [4, np.nan]])


@given(st.integers(1, 30), st.integers(0, 999))
def test_the_ith_of_n_errors_is_the_quantile_i_over_n_plus_1(width, seed):
    rng = np.random.default_rng(seed)
    errors = rng.integers(9, size=(6, width, 1)).astype(float)
    errors[rng.random(errors.shape) < 0.3] = np.nan
    levels = rng.uniform(0.001, 0.999, 4)
    for found, values in zip(quantiles_of(errors, levels), errors, strict=True):
        values = values[~np.isnan(values)]
        is_inside = np.minimum(levels, 1 - levels) >= 1 / (len(values) + 1)
        assert not np.isfinite(found[~is_inside]).any()
        if is_inside.any():
            expected = np.quantile(values, levels[is_inside], method="weibull")
            np.testing.assert_allclose(found[is_inside, 0], expected, atol=1e-7)


def test_an_interval_is_as_narrow_as_the_noise_where_the_target_is_steep():
    rng = np.random.default_rng(0)
    x, queries = np.linspace(0, 10, 300), rng.uniform(0, 10, 2000)
    model = FairKNNRegressor().fit(x[:, None], x**2 + rng.normal(0, 0.3, 300))
    low, high = model.predict_quantiles(queries[:, None], [0.05, 0.95]).T
    y = queries**2 + rng.normal(0, 0.3, 2000)
    assert np.mean(high - low) < 1.5
    assert 0.86 < np.mean((low <= y) & (y <= high)) < 0.95


def test_a_quantile_does_not_depend_on_the_others_and_none_cross():
    X, y, _ = noisy(2000, 1)
    model = FairKNNRegressor().fit(X, y)
    levels = [1e-5, 0.002, 0.01, 0.0125, 0.3, 0.9875, 0.99, 0.9999]
    together = model.predict_quantiles(X[:50], levels)
    apart = np.hstack([model.predict_quantiles(X[:50], level) for level in levels])
    assert (together == apart).all()
    assert (np.diff(together) >= 0).all()
    assert (together[:, 0] == y.min()).all()


def test_extreme_quantiles_cover_too():
    X, y, _ = noisy(24_000, 1)
    model = FairKNNRegressor(random_state=0).fit(X[:4000], y[:4000])
    low, high = model.predict_quantiles(X[4000:], [0.002, 0.998]).T
    assert 0.992 < np.mean((low <= y[4000:]) & (y[4000:] <= high)) < 0.999


def test_copies_do_not_shrink_an_interval():
    X, y, _ = noisy(3000, 1)
    model = FairKNNRegressor().fit(X[:500].repeat(3, axis=0), y[:500].repeat(3))
    low, high = model.predict_quantiles(X[500:], [0.05, 0.95]).T
    assert np.mean((low <= y[500:]) & (y[500:] <= high)) > 0.85


@pytest.mark.parametrize(
    "parameters",
    [
        {},
        {"n_neighbors": 5},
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


@pytest.mark.parametrize("quantiles", [[0, 0.5], [5, 95], [], ["a"], [[0.5]], [np.nan]])
def test_bad_quantiles_are_refused(quantiles):
    with pytest.raises(ValueError, match="quantiles"):
        FairKNNRegressor(1).fit([[0]], [0]).predict_quantiles([[0]], quantiles)
