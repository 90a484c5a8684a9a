"""Bad input gets an error that names the cause, and changes nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import config_context
from sklearn.exceptions import NotFittedError

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler
from skfairnn._utils import limits

from ..datasets import EACH_BACKEND, clustered, forced

X, _ = clustered("euclidean", 50, 2)
y = np.arange(50) % 2
any_kind = pytest.mark.parametrize(
    "kind", [FairNeighborSampler, FairKNNClassifier, FairKNNRegressor]
)

BAD_ROWS = [
    ([[np.nan, 1]], "NaN"),
    (sparse.csr_matrix([[np.inf, 1]]), "infinity"),
    (pd.DataFrame([[1, None]], dtype="Int64"), "NaN"),
    ([["a", "b"]], "could not convert string"),
    (pd.DataFrame([[1, "tall"]]), "Column 1 of X holds .* not numbers. Drop it"),
    (pd.DataFrame([[pd.Timestamp(0), 1.5]]), "Column 0 of X holds datetime"),
    ([1.0, 2.0], "Expected 2D array"),
    (np.empty((0, 2)), "0 sample"),
    ([[1e200, 0]], "would overflow"),
    ([[1j, 0]], "(?i)complex"),
]
BAD_PARAMETERS = [
    ({"n_neighbors": 2.5}, "n_neighbors must be an integer of at least 1"),
    ({"n_neighbors": 0}, "n_neighbors must be"),
    ({"radius": -1}, "negative only with metric='inner_product'"),
    ({"radius": np.nan}, "radius must be a number, None, 'auto' or 'adaptive'"),
    ({"radius": "big"}, "'auto' or 'adaptive'"),
    ({"strategy": "exact"}, "strategy must be one of 'auto', 'exact_degree',"),
    ({"backend": "hnsw"}, "backend must be one of 'auto', 'lsh', 'pstable',"),
    ({"metric": "euclid"}, "metric must be .*'euclidean'"),
    ({"metric_params": 3}, "metric_params must be a dict"),
    ({"p": 0}, "p must be a positive number"),
    ({"if_short": "skip"}, "if_short must be one of 'auto', 'warn', 'pad'"),
    ({"recall": 0}, "recall must be"),
    ({"approx_factor": 0.5}, "approx_factor must be"),
    ({"n_tables": 0}, "n_tables must be"),
    ({"neighborhood_size": None}, "neighborhood_size must be"),
    ({"algorithm": "tree"}, "algorithm must be"),
    ({"n_jobs": 0}, "n_jobs must be"),
    ({"verbose": "yes"}, "verbose must be"),
    ({"random_state": "seed"}, "random_state must be"),
    ({"n_hashes": 300}, r"would take [\d,.]+ GiB.*Lower n_hashes"),
    ({"n_tables": 10**10}, r"would take [\d,.]+ GiB.*Lower n_hashes"),
    ({"n_hashes": 10**10, "n_tables": 1}, r"would take [\d,.]+ GiB"),
]


@any_kind
@pytest.mark.parametrize(("rows", "message"), BAD_ROWS)
def test_bad_rows(kind, rows, message):
    estimator = kind(1).fit(X, y)
    before = dict(vars(estimator))
    for call in estimator.fit, estimator.partial_fit:
        with pytest.raises((ValueError, TypeError), match=message):
            call(rows, y[:1])
    for call in estimator.sample_neighbors, estimator.kneighbors:
        with pytest.raises((ValueError, TypeError), match=message):
            call(rows)
    assert vars(estimator).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(estimator).items())


@any_kind
@pytest.mark.parametrize(("parameters", "message"), BAD_PARAMETERS)
def test_bad_parameters(kind, parameters, message):
    estimator = kind(**parameters)
    with pytest.raises(ValueError, match=message):
        estimator.fit(X, y)
    with pytest.raises(NotFittedError):
        estimator.sample_neighbors(X)
    assert vars(estimator).keys() == estimator.get_params().keys()


def test_a_failed_refit_keeps_the_old_model():
    model = FairKNNClassifier(random_state=0).fit(X, y)
    expected = model.predict_proba(X)
    with pytest.raises(ValueError, match="does not support"):
        model.set_params(backend="minhash").fit(
            pd.DataFrame(np.eye(3), columns=list("abc")), [7, 8, 9]
        )
    assert (model.predict_proba(X) == expected).all()


@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": np.ones((1, 3))}, "X has 3 features"),
        ({"n_neighbors": 2.5}, "n_neighbors must be an integer"),
        ({"n_neighbors": 10**12}, r"would take [\d,.]+ GiB.*Lower n_neighbors"),
        ({"radius": [1, 2]}, "one for each of the 50 queries"),
        ({"radius": np.nan}, "must not be NaN"),
        ({"radius": "auto"}, "radius must be a number"),
    ],
)
def test_bad_queries(backend, metric, arguments, message):
    with pytest.raises(ValueError, match=message):
        forced(backend, metric, X, 0.3).sample_neighbors(**arguments)


def test_more_neighbors_than_rows():
    sampler = FairNeighborSampler(50).fit(X)
    assert sampler.kneighbors(X)[1].shape == (50, 50)
    with pytest.raises(ValueError, match="Expected n_neighbors < n_samples_fit"):
        sampler.kneighbors()
    with pytest.raises(ValueError, match="mode must be one of"):
        sampler.kneighbors_graph(X, mode="weights")


def test_too_many_rows_and_too_much_output(monkeypatch):
    sampler = FairNeighborSampler(radius=np.inf).fit(X)
    monkeypatch.setattr(limits, "MAX_ROWS", 60)
    with pytest.raises(ValueError, match="at most 60 rows; got 100"):
        sampler.partial_fit(X)
    monkeypatch.setattr(limits, "memory_limit", lambda: 10_000)
    with pytest.raises(ValueError, match="Use a smaller radius"):
        sampler.radius_neighbors(X)


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "NaN"), (np.inf, "infinity")])
def test_what_assume_finite_lets_through_is_named(value, word, container):
    with config_context(assume_finite=True), pytest.raises(ValueError, match=word):
        FairNeighborSampler().fit(container([[value, 1.0]]))


@pytest.mark.parametrize("radius", [0.01, "auto", "adaptive"])
def test_advice_leaves_out_what_is_set(radius):
    sampler = FairNeighborSampler(radius=radius, neighborhood_size=1, if_short="raise")
    with pytest.raises(ValueError, match="fewer than 5") as caught:
        sampler.fit(X).sample_neighbors(X)
    assert ("unset" in str(caught.value)) == (radius != "adaptive")
    assert ("neighborhood_size" in str(caught.value)) == (radius != 0.01)


@pytest.mark.parametrize("dtype", [np.float16, np.float32, np.float64])
def test_infinity_is_refused_beside_nan_in_every_float_type(dtype):
    rows = np.array([[0, np.nan], [-np.inf, 1], [2, 3]], dtype)
    with pytest.raises(ValueError, match="Column 0 of X contains infinity"):
        FairNeighborSampler(metric="nan_euclidean").fit(rows)
