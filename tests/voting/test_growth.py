"""An automatic radius and size follow the rows that ``partial_fit`` adds."""

import pickle

import numpy as np
import pytest
from sklearn.datasets import load_digits

from skfairnn import FairKNNClassifier, FairKNNRegressor

from .tables import noisy


def streamed(model, X, y, batch_size):
    for start in range(0, len(X), batch_size):
        model.partial_fit(X[start : start + batch_size], y[start : start + batch_size])
    return model


@pytest.mark.parametrize("n_neighbors", [5, "auto", "all"])
@pytest.mark.parametrize(
    ("batch_size", "by_class"), [(32, False), (1, False), (32, True)]
)
def test_small_batches_score_like_one_fit(batch_size, by_class, n_neighbors):
    X, y = load_digits(return_X_y=True)
    rows = np.arange(0, len(X), 2)
    rows = rows[np.argsort(y[rows], kind="stable")] if by_class else rows
    model = FairKNNClassifier(n_neighbors, radius="auto", random_state=0)
    assert streamed(model, X[rows], y[rows], batch_size).score(X[1::2], y[1::2]) > 0.96


def test_the_choice_is_made_again_only_when_the_rows_have_doubled():
    X, y, _ = noisy(1600, 1)
    model = FairKNNRegressor("auto", random_state=0).fit(X[:100], y[:100])
    changes = []
    for start in range(100, 1600, 50):
        radius = model.radius_
        model = pickle.loads(pickle.dumps(model))
        model.partial_fit(X[start : start + 50], y[start : start + 50])
        changes += [model.n_samples_fit_] * (model.radius_ != radius)
    assert changes == [200, 400, 800, 1600]
    whole = FairKNNRegressor("auto", random_state=0).fit(X, y)
    assert model.neighborhood_size_ == whole.neighborhood_size_
    assert model.radius_ == whole.radius_


def test_a_given_radius_stays():
    X, y, _ = noisy(400, 1)
    assert streamed(FairKNNRegressor("auto", radius=0.4), X, y, 20).radius_ == 0.4


@pytest.mark.parametrize("backend", ["auto", "tree", "pstable"])
def test_removed_rows_stay_removed_and_have_no_say_in_the_choice(backend):
    X, y, _ = noisy(600, 0.01)
    junk = np.random.default_rng(0).normal(0, 100, 600)
    model = FairKNNRegressor("auto", backend=backend, random_state=0).fit(X, junk)
    assert model.neighborhood_size_ > 50
    model.remove(range(600)).partial_fit(X, y)
    clean = FairKNNRegressor("auto", backend=backend, random_state=0).fit(X, y)
    assert model.neighborhood_size_ == clean.neighborhood_size_ < 10
    assert model.radius_ == clean.radius_
    assert model.sample_neighbors(X)[1].min() >= 600
    assert getattr(model.backend_, "radius_", model.radius_) == model.radius_


def test_a_failed_choice_leaves_the_model_as_it_was():
    X, y, _ = noisy(200, 1)
    model = FairKNNRegressor("auto").fit(X[:100], y[:100])
    before = model.predict(X)
    with pytest.raises(ValueError, match="non-negative"):
        model.set_params(weights=np.negative).partial_fit(X[100:], y[100:])
    assert (model.set_params(weights="auto").predict(X) == before).all()
