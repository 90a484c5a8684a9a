"""Changing the inputs after ``fit`` changes no answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.neighbors import KDTree

from skfairnn import FairKNNClassifier, FairKNNRegressor, FairNeighborSampler

KINDS = [FairNeighborSampler, FairKNNClassifier, FairKNNRegressor]


def answers(model, queries):
    predictions = model.predict(queries) if hasattr(model, "predict") else None
    return predictions, model.kneighbors(queries)


@pytest.mark.parametrize("method", ["fit", "partial_fit"])
@pytest.mark.parametrize("n_rows", [100, 5000])
@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.uint8])
@pytest.mark.parametrize("kind", KINDS)
def test_shuffling_the_arrays(kind, dtype, n_rows, method):
    rng = np.random.default_rng(0)
    X = (rng.random((n_rows, 3)) * 255).astype(dtype)
    y = rng.integers(3, size=n_rows)
    queries = X[:50].copy()
    model = getattr(kind(random_state=0), method)(X, y)
    expected = answers(model, queries)
    rng.shuffle(X)
    rng.shuffle(y)
    np.testing.assert_equal(answers(model, queries), expected)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda X: pd.DataFrame(X, copy=False),
        lambda X: sparse.csr_array((X.ravel(), [0, 1] * 30, range(0, 61, 2)), copy=False),
        memoryview,
        KDTree,
    ],
    ids=["frame", "sparse", "buffer", "tree"],
)
def test_changing_what_a_container_shares(wrap):
    X = np.random.default_rng(0).random((30, 2))
    queries = X.copy()
    sampler = FairNeighborSampler(1).fit(wrap(X))
    X[:] = X[::-1]
    assert sampler.kneighbors(queries)[1].ravel().tolist() == list(range(30))


@pytest.mark.parametrize(
    ("metric", "params"),
    [
        ("precomputed", None),
        ("seuclidean", {"V": np.ones(30)}),
        ("canberra", {"w": np.ones(30)}),
    ],
)
def test_changing_distances_or_the_parameters_of_a_metric(metric, params):
    X = np.random.default_rng(0).random((30, 30))
    sampler = FairNeighborSampler(metric=metric, metric_params=params).fit(X)
    expected = sampler.kneighbors()
    for values in X, *(params or {}).values():
        values[:10] *= 9
    np.testing.assert_equal(sampler.kneighbors(), expected)


@pytest.mark.parametrize("dtype", [np.float32, np.uint8])
@pytest.mark.parametrize("kind", KINDS)
def test_what_is_not_copied(kind, dtype, tmp_path):
    X = np.eye(20, dtype=dtype)
    y = np.arange(20) % 2
    assert np.shares_memory(kind(copy=False).fit(X, y)._index.rows(), X)
    np.save(tmp_path / "rows.npy", X)
    on_disk = np.load(tmp_path / "rows.npy", mmap_mode="r")
    assert np.shares_memory(kind().fit(on_disk, y)._index.rows(), on_disk)
    with pytest.raises(ValueError, match="copy must be True or False"):
        kind(copy="no").fit(X, y)
