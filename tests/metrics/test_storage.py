"""Rows stay in their own type, and take little memory beside it."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from skfairnn import FairKNNRegressor, FairNeighborSampler

from ..backends.test_inverted import texts
from ..datasets import SURE, reachable, without_buffer
from ..fairness import true_distances

NARROW = [bool, np.uint8, np.int8, np.float16]


def narrow_rows(dtype, n_rows=400, width=19):
    """Over the type's whole range; float16 down to its subnormal numbers."""
    rng = np.random.default_rng(0)
    if dtype is np.float16:
        return (
            rng.normal(size=(n_rows, width)) * np.geomspace(1e-7, 1e4, n_rows)[:, None]
        ).astype(dtype)
    values = rng.integers(256, size=(n_rows, width), dtype=np.uint8)
    return values > 127 if dtype is bool else values.view(dtype)


def traced(function):
    """The bytes that the result holds, and the most on the way."""
    function()  # compile
    tracemalloc.start()
    result = function()  # noqa: F841
    sizes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return sizes


@pytest.mark.quick("auto-euclidean-bool|tree-euclidean-(uint8|float16)")
@pytest.mark.parametrize("dtype", NARROW)
@pytest.mark.parametrize(
    ("backend", "metric"),
    [
        *(
            (name, "euclidean")
            for name in ["auto", "tree", "sieve", "brute", "rotated", "lsh"]
        ),
        *(
            ("brute", name)
            for name in ["chebyshev", "correlation", "hamming", "canberra"]
        ),
        ("inverted", "cosine"),
    ],
)
@without_buffer()
def test_narrow_rows_give_the_answers_of_their_values(backend, metric, dtype):
    X = narrow_rows(dtype)
    distances = true_distances(X[::40], X, metric)
    radius = np.median(distances) * (1 + 1e-9)
    sampler = FairNeighborSampler(
        radius=radius, metric=metric, backend=backend, recall=SURE
    )
    sampler.set_params(if_short="pad", random_state=0).fit(X[:300]).partial_fit(X[300:])
    sampler = pickle.loads(pickle.dumps(sampler))
    assert metric == "canberra" or sampler._index.rows().dtype == dtype
    assert reachable(sampler, X[::40]) == [
        np.flatnonzero(r).tolist() for r in distances <= radius
    ]
    np.testing.assert_allclose(
        sampler.kneighbors(X[::40])[0], np.sort(distances)[:, :5], atol=1e-12
    )


def test_batches_of_several_types_predict_as_one():
    batches = [narrow_rows(dtype, 900, 3) for dtype in [*NARROW, np.uint8]]
    X = np.vstack(batches, dtype=float)
    model = FairKNNRegressor(radius=40, random_state=0)
    expected = model.fit(X, np.arange(4500)).predict(X[::9])
    model = FairKNNRegressor(radius=40, random_state=0)
    for batch, y in zip(batches, np.arange(4500).reshape(5, -1), strict=True):
        model.partial_fit(batch, y)
    assert (model.predict(X[::9]) == expected).all()


@pytest.mark.parametrize(
    "container", [np.asarray, lambda X: sparse.csr_array(X, dtype="f4")]
)
def test_the_buffer_of_narrow_or_sparse_rows_may_be_used_again(container):
    X = container(narrow_rows(np.uint8))
    sampler, queries = FairNeighborSampler(1, backend="brute").fit(X), X[:5].copy()
    (X.data if sparse.issparse(X) else X)[:] = 1
    assert not sampler.kneighbors(queries)[0].any()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("backend", "dtype", "shape"),
    [
        ("auto", np.uint8, (120_000, 784)),
        ("rotated", np.float32, (50_000, 400)),
        ("tree", np.float64, (600_000, 12)),
    ],
)
def test_a_memory_map_is_never_copied_whole(backend, dtype, shape, tmp_path):
    rng = np.random.default_rng(0)
    np.save(
        tmp_path / "X.npy", rng.integers(256, size=shape, dtype=np.uint8).astype(dtype)
    )
    X = np.load(tmp_path / "X.npy", "r")
    sampler = FairNeighborSampler(radius=1, backend=backend, n_jobs=1)
    peak = traced(lambda: sampler.fit(X))[1]
    found = sampler.sample_neighbors(X[::9000], 1)[1]
    assert found.ravel().tolist() == list(range(0, len(X), 9000))
    assert np.shares_memory(sampler._index.rows(), X)
    assert peak < X.nbytes


@pytest.mark.exhaustive
@pytest.mark.parametrize("metric", ["cosine", "jaccard"])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_a_sparse_index_is_small(metric, dtype):
    X = texts(60_000, 40, 1.1).astype(dtype)
    X.indices, X.indptr = X.indices.astype(np.int32), X.indptr.astype(np.int32)
    sampler = FairNeighborSampler(metric=metric, radius=0.5, random_state=0, n_jobs=1)
    held, peak = traced(lambda: sampler.set_params(copy=False).fit(X))
    size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    assert held < 2.5 * size and peak < 4 * size
