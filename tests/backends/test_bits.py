"""Bit vectors, packed and unpacked, against SciPy's distances."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from skfairnn import FairKNNRegressor, FairNeighborSampler
from skfairnn._utils.arrays import is_memmap
from skfairnn.backends import MinHashLSH

from ..datasets import SURE, reachable, without_buffer
from ..fairness import assert_fair, radius_holding, repeated, true_ball, true_distances

METRICS = ["hamming", "jaccard"]
PACKED = {"packed": True}
both_metrics = pytest.mark.parametrize("metric", METRICS)


def bit_rows(n_rows, width, seed=0):
    """Clusters of very different densities, with an empty row and a full one."""
    rng = np.random.default_rng(seed)
    centers = rng.random((4, width)) < [[0.02], [0.2], [0.5], [0.95]]
    flips = rng.random((n_rows, width)) < rng.uniform(0, 0.1, (n_rows, 1))
    X = centers[rng.integers(4, size=n_rows)] ^ flips
    X[0] = False
    X[1] = True
    return X


def pack(X):
    return np.packbits(X, axis=1)


def sampler_for(metric, radius, packed=False, **parameters):
    parameters = {"if_short": "pad", "random_state": 0, "n_jobs": 2, **parameters}
    return FairNeighborSampler(
        radius=radius, metric=metric, metric_params={"packed": packed}, **parameters
    )


def assert_exact(sampler, queries, distances, radius):
    inside = distances <= radius
    balls = [np.flatnonzero(row).tolist() for row in inside]
    found, rows = sampler.radius_neighbors(queries)
    assert [ball.tolist() for ball in rows] == balls
    assert (np.concatenate(found) == distances[inside]).all()
    assert reachable(sampler, queries) == balls
    assert (sampler.count_neighbors(queries, rtol=0) == inside.sum(axis=1)).all()
    assert (sampler.kneighbors(queries, 7)[0] == np.sort(distances)[:, :7]).all()


@settings(max_examples=120)
@given(
    st.sampled_from(METRICS),
    st.integers(1, 140) | st.sampled_from([247, 248, 249, 512, 2048, 4095, 4096]),
    st.sampled_from([12, 64, 65, 700, 2500]),
    st.booleans(),
    st.sampled_from([0, 0.01, 0.2, 0.6, 1]),
    st.integers(0, 999),
)
def test_against_scipy(metric, width, n_rows, packed, quantile, seed):
    X = bit_rows(n_rows, width, seed)
    given_X = pack(X) if packed else X
    X = np.unpackbits(given_X, axis=1) if packed else X
    distances = true_distances(X[:8], X, metric)
    radius = np.quantile(distances, quantile, method="lower")  # Some rows lie on it.
    sampler = sampler_for(metric, radius, packed, backend="bits").fit(given_X)
    assert_exact(sampler, given_X[:8], distances, radius)


@both_metrics
@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32])
def test_auto_finds_the_bits_and_lsh_uses_them(metric, dtype):
    X = bit_rows(3000, 96).astype(dtype)
    assert sampler_for(metric, 0.3).fit(X).backend_.name == "bits"
    sampler = sampler_for(metric, 0.3, backend="lsh").fit(X)
    assert sampler._index.parts[0].exact_backend.name == "bits"


@both_metrics
@pytest.mark.parametrize("ball_size", [8, 150], ids=["scanned", "probed"])
@pytest.mark.parametrize("backend", ["bits", "lsh", "brute"])
@pytest.mark.quick("bits|lsh-scanned")
def test_packed_draws_are_uniform_in_small_calls(metric, ball_size, backend):
    X = bit_rows(1500, 200)
    query = X[X.sum(axis=1).argsort()[[900]]]
    radius = radius_holding(ball_size, query, X, metric)
    ball = true_ball(query, X, metric, radius)
    sampler = sampler_for(metric, radius, True, backend=backend, recall=SURE).fit(pack(X))
    queries = repeated(pack(query), 1000)
    calls = [sampler.sample_neighbors(queries, 3, False) for _ in range(2 * len(ball))]
    assert_fair(np.vstack(calls), ball)
    with pytest.raises(AssertionError, match="biased"):
        assert_fair(np.sort(np.vstack(calls))[:, :2].repeat(2, axis=0), ball)


@both_metrics
def test_ties_for_the_nearest_are_broken_evenly(metric):
    """Each query is equally far from the twelve rows, which lie in different tiles."""
    rng = np.random.default_rng(0)
    X = np.zeros((3000, 128), bool)
    X[:, 64:] = rng.random((3000, 64)) < 0.7
    tied = np.arange(12) * 250
    X[tied, 64:] = False
    X[tied, 64 + np.arange(12)] = True
    X[:, :8] = True
    queries = np.zeros((24_000, 128), bool)
    queries[:, :8] = True
    queries[:, 8:64] = rng.random((24_000, 56)) < 0.5
    sampler = sampler_for(metric, 0.1, True, backend="bits").fit(pack(X))
    assert_fair(sampler.kneighbors(pack(queries), 3, return_distance=False), tied)


@both_metrics
@pytest.mark.parametrize("backend", ["auto", "bits", "brute", "lsh"])
@pytest.mark.parametrize("n_added", [5, 400])
@pytest.mark.quick("5-auto|400-bits")
@without_buffer()
def test_values_other_than_0_and_1(metric, backend, n_added):
    rng = np.random.default_rng(0)
    X = bit_rows(600 + n_added, 40).astype(float)
    X[600:] *= rng.choice([1, 1, 2, -1, 0.5], (n_added, 40))
    queries = X[595:605]
    distances = true_distances(queries, X, metric)
    sampler = sampler_for(metric, 0.3, backend=backend, recall=SURE).fit(X[:600])
    assert_exact(sampler, queries, distances[:, :600], 0.3)
    sampler.partial_fit(sparse.csr_array(X[600:]))
    assert_exact(sampler, sparse.csr_array(queries), distances, 0.3)


@both_metrics
def test_votes_are_the_same_for_dense_and_sparse_rows(metric):
    """Only the dense rows have their bits counted."""
    X = bit_rows(2500, 64)
    model = FairKNNRegressor(radius=0.25, metric=metric, random_state=0)
    dense, from_sparse = (
        model.fit(container(X), np.arange(2500)).predict(X[:200])
        for container in (np.asarray, sparse.csr_array)
    )
    assert (dense == from_sparse).all()


@both_metrics
def test_packed_rows_through_a_models_life(metric):
    X = bit_rows(3000, 72)
    rows = pack(X)
    labels = np.arange(3000) % 3
    model = FairKNNRegressor("all", radius=0.2, metric=metric, metric_params=PACKED)
    model.fit(pd.DataFrame(rows[:2900]), labels[:2900], labels=labels[:2900])
    model.partial_fit(rows[2900:], labels[2900:], labels=labels[2900:]).remove([4, 2950])
    model = pickle.loads(pickle.dumps(model.set_params(if_short="pad")))

    inside = true_distances(X[:9], X, metric) <= 0.2
    inside[:, [4, 2950]] = False
    np.testing.assert_allclose(model.predict(rows[:9]), inside @ labels / inside.sum(1))
    found = reachable(model, rows[:9], exclude_labels=labels[:9])
    inside &= labels[:9, None] != labels
    assert found == [np.flatnonzero(row).tolist() for row in inside]
    model.set_params(n_neighbors="auto", radius="auto").fit(rows, X.sum(axis=1))
    assert model.score(rows[2:], X[2:].sum(axis=1)) > 0.95


@both_metrics
def test_packed_rows_on_dask(metric):
    da = pytest.importorskip("dask.array")
    from skfairnn.distributed import DaskFairNeighborSampler

    X = bit_rows(900, 64)
    sampler = DaskFairNeighborSampler(metric=metric, metric_params=PACKED, if_short="pad")
    sampler.set_params(radius="auto").fit(da.from_array(pack(X), chunks=(400, 3)))
    inside = true_distances(X[:9], X, metric) <= sampler.radius_
    assert sampler.backend_.name == "bits"
    assert reachable(sampler, pack(X[:9])) == [np.flatnonzero(r).tolist() for r in inside]


def test_a_memory_map_is_neither_copied_nor_unpacked(tmp_path):
    rows = np.random.default_rng(0).integers(256, size=(400_000, 48), dtype=np.uint8)
    np.save(tmp_path / "rows.npy", rows)
    sampler = sampler_for("hamming", 0.4, True).fit(rows[:50_000])  # This compiles.
    tracemalloc.start()
    sampler.fit(np.load(tmp_path / "rows.npy", mmap_mode="r"))
    held, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert is_memmap(sampler._index.space.X)
    assert held < 1.2 * rows.nbytes
    assert peak < 3 * rows.nbytes
    assert sampler.kneighbors(rows[-2:], 1)[1].ravel().tolist() == [399_998, 399_999]


def test_rows_too_wide_for_tiles():
    X = bit_rows(20, 70_000)
    sampler = sampler_for("hamming", 0.2, True).fit(pack(X))
    assert_exact(sampler, pack(X[:4]), true_distances(X[:4], X, "hamming"), 0.2)


def test_a_users_family_gets_unpacked_sparse_sets():
    class Checking(MinHashLSH):
        def hash(self, X):
            assert sparse.issparse(X) and X.shape[1] == self.n_features_in_ == 64
            return super().hash(X)

    X = bit_rows(300, 64)
    for packed, rows in (False, X), (True, pack(X)):
        sampler = sampler_for("jaccard", 0, packed, backend=Checking()).fit(rows)
        assert reachable(sampler, rows[1:2]) == [np.flatnonzero(X.all(axis=1)).tolist()]


@pytest.mark.parametrize(
    "convert",
    [np.int8, np.uint64, np.float32, np.bool_, np.ndarray.tolist, sparse.csr_array],
)
def test_packed_rows_must_be_dense_uint8(convert):
    rows = pack(bit_rows(30, 16))
    sampler = sampler_for("hamming", 0.2, True).fit(rows)
    for method in sampler.fit, sampler.partial_fit, sampler.sample_neighbors:
        with pytest.raises(ValueError, match="dense array of dtype uint8"):
            method(convert(rows))
    assert sampler.n_samples_fit_ == 30
    assert sampler._seeds.calls.n_calls == 0


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"metric_params": {"packed": "yes"}}, "packed.* must be True or False"),
        ({"metric": "euclidean"}, "packed.*'hamming' and 'jaccard'"),
        ({"metric": "dice"}, "packed.*'hamming' and 'jaccard'"),
        ({"metric_params": {"packed": True, "w": [1, 2]}}, "packed.*no other"),
        ({"metric": "jaccard", "backend": "inverted"}, "packed rows .*'bits'"),
    ],
)
def test_bad_settings_for_packed_rows(parameters, message):
    sampler = sampler_for("hamming", 0.2, True).set_params(**parameters)
    with pytest.raises(ValueError, match=message):
        sampler.fit(pack(bit_rows(30, 16)))
