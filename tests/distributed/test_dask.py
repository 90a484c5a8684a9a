import os
import pickle
import signal

import numpy as np
import pytest
from scipy import sparse

from skfairnn import FairNeighborSampler

from ..datasets import EACH_BACKEND, SURE, clustered, reachable
from ..fairness import assert_fair, radius_holding, repeated, true_ball, true_distances

da = pytest.importorskip("dask.array")

from dask.sizeof import sizeof  # noqa: E402

from skfairnn.distributed import DaskFairNeighborSampler, _shards  # noqa: E402


def lopsided(metric="euclidean", **parameters):
    """One shard holds 19 rows of a ball of 20, one a single row, and the rest none."""
    X, queries = clustered(metric)
    radius = radius_holding(20, queries[:1], X, metric)
    near = true_ball(queries[:1], X, metric, radius)
    far = np.delete(X, near, axis=0)
    X = np.vstack([X[near[:19]], far, X[near[19:20]]])
    blocks = da.from_array(X, chunks=((40, 0, *[20] * 9, len(X) - 221, 1), 7))
    parameters = {"radius": radius, "recall": SURE, "random_state": 0, **parameters}
    sampler = DaskFairNeighborSampler(metric=metric, **parameters).fit(blocks)
    return sampler, queries[:1], np.append(np.arange(19), len(X) - 1), X


@pytest.mark.quick("tree")
@pytest.mark.parametrize(("backend", "metric"), EACH_BACKEND)
def test_uniform_across_lopsided_shards(backend, metric):
    sampler, query, ball, _ = lopsided(metric, backend=backend)
    assert sampler.backend_.name == backend
    assert_fair(sampler.sample_neighbors(repeated(query, 8000), 8, False), ball)
    assert_fair(sampler.sample_neighbors(query, 100_000, False, replace=True)[0], ball)


def test_with_no_radius_the_balls_are_those_of_one_process():
    X, queries = clustered("euclidean", 5000, 4)
    settings = {"neighborhood_size": 30, "if_short": "pad", "random_state": 0}
    blocks = da.from_array(X, chunks=((3000, 3, 1500, 497), 4))
    sampler = DaskFairNeighborSampler(**settings).fit(blocks)
    balls = reachable(FairNeighborSampler(**settings).fit(X), queries)
    assert reachable(sampler, queries) == balls
    drawn = sampler.sample_neighbors(repeated(queries[:1], 80_000), return_distance=False)
    assert_fair(drawn, balls[0])


def test_weights_counts_and_filling():
    sampler, query, ball, X = lopsided(if_short="nearest")
    weights = np.ones(len(X))
    weights[:15], weights[-1] = 0, 3
    draws = sampler.sample_neighbors(
        repeated(query, 1700), 20, False, replace=True, weights=weights
    )
    assert_fair(draws, ball[15:], replace=True, weights=weights[ball[15:]])
    distances = true_distances(query, X, "euclidean")[0]
    assert sorted(sampler.sample_neighbors(query, 30)[1][0]) == sorted(
        distances.argsort()[:30]
    )
    assert sampler.count_neighbors(query) == 20
    counts, intervals = sampler.count_neighbors(
        repeated(query, 1000), radius=np.inf, rtol=0.4, return_interval=True
    )
    assert counts.mean() == pytest.approx(300, rel=0.03)
    assert 0.93 < np.mean((intervals[:, 0] <= 300) & (intervals[:, 1] >= 300)) < 0.98


def test_the_radius_is_chosen_over_all_the_blocks():
    X, queries = clustered("euclidean", 2000)
    blocks = da.from_array(X, chunks=200).map_blocks(sparse.csr_matrix)
    sampler = DaskFairNeighborSampler(neighborhood_size=40, random_state=0).fit(blocks)
    assert np.median(sampler.count_neighbors(X[:300])) == pytest.approx(40, rel=0.4)
    assert (sampler.set_params(radius="adaptive").count_neighbors(queries) == 40).all()


def test_each_shard_returns_at_most_k_entries_a_query(monkeypatch):
    sampler, query, *_ = lopsided()
    shapes, answer = [], _shards._answer_on_shard

    def spy(*arguments):
        draws = answer(*arguments)
        shapes.append({array.shape for array in draws})
        return draws

    monkeypatch.setattr(_shards, "_answer_on_shard", spy)
    sampler.sample_neighbors(repeated(query, 7), 3)
    assert shapes == [{(7, 3)}] * 12


def misdeclared(change):
    return da.ones((4, 2), chunks=2).map_blocks(change, dtype=float)


@pytest.mark.parametrize(
    "parameters", [{"n_hashes": 3, "n_tables": 200}, {"metric": "canberra"}]
)
def test_the_scheduler_is_told_a_shards_true_size(parameters):
    X = da.from_array(clustered("euclidean", 3000, 2)[0])
    [shard] = DaskFairNeighborSampler(radius=1, **parameters).fit(X)._index._shards
    shard = shard.compute()
    assert sizeof(shard) > 0.9 * len(pickle.dumps(shard))
    assert sizeof(shard) < 2 * len(pickle.dumps(shard))


def test_a_shards_size_includes_scikit_learns_tree():
    X = da.from_array(clustered("euclidean", 3000, 2)[0])

    def shard_size(algorithm):
        sampler = DaskFairNeighborSampler(metric="canberra", algorithm=algorithm)
        [shard] = sampler.set_params(radius=1).fit(X)._index._shards
        return sizeof(shard.compute())

    index_array_bytes = 8 * len(X)
    assert shard_size("ball_tree") >= shard_size("brute") + index_array_bytes


def test_blocks_of_unknown_length():
    X = da.arange(100, chunks=10).reshape(-1, 1)
    sampler = DaskFairNeighborSampler(1, radius=0).fit(X[X[:, 0] >= 45])
    assert (sampler.n_samples_fit_, sampler.sample_neighbors([[99]])[1][0, 0]) == (55, 54)


@pytest.mark.parametrize(
    ("parameters", "X", "message"),
    [
        ({"strategy": "rank"}, da.ones((4, 2)), "Strategy 'rank' cannot merge"),
        (
            {"strategy": "approx_degree"},
            da.ones((4, 2)),
            "Strategy 'approx_degree' cannot",
        ),
        ({"metric": "precomputed"}, da.ones((4, 4)), "'precomputed' cannot be split"),
        ({"backend": "minhash"}, da.ones((4, 2)), "Backend 'minhash' does not support"),
        ({}, np.ones((4, 2)), "a 2-D Dask array"),
        ({}, da.ones((0, 2)), "at least one row"),
        ({}, da.full((4, 2), np.nan), "NaN"),
        ({}, misdeclared(lambda b: b[1:]), r"shape \(1, 2\), but its chunks declare"),
        ({}, misdeclared(lambda b: np.tile(b, (2, 1))), "compute_chunk_sizes"),
        ({}, misdeclared(lambda b: b[:, 1:]), r"shape \(2, 1\)"),
    ],
)
def test_refusals(parameters, X, message):
    sampler = DaskFairNeighborSampler(**parameters)
    with pytest.raises(ValueError, match=message):
        sampler.fit(X)
    assert vars(sampler).keys() == sampler.get_params().keys()


def test_nothing_gathers_the_rows():
    sampler, *_ = lopsided()
    with pytest.raises(ValueError, match="would gather"):
        sampler.sample_neighbors()
    with pytest.raises(TypeError, match="cannot be saved"):
        pickle.dumps(sampler)


# A cluster that is shutting down leaves sockets for the garbage collector.
@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_a_cluster_survives_the_loss_of_a_worker():
    distributed = pytest.importorskip("distributed")
    local, query, ball, _ = lopsided()
    queries = repeated(query, 8000)
    expected = local.sample_neighbors(queries, 8, False, random_state=1)
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    )
    with cluster, distributed.Client(cluster) as client:
        sampler, *_ = lopsided()
        assert (
            sampler.sample_neighbors(queries, 8, False, random_state=1) == expected
        ).all()
        shards = client.futures_of(list(sampler._index._shards))
        holders = [workers[0] for workers in client.who_has(shards).values()]
        assert len(holders) == 12
        pid = client.run(os.getpid)[holders[0]]
        os.kill(pid, signal.SIGKILL if os.name == "posix" else signal.SIGTERM)
        after = sampler.sample_neighbors(queries, 8, False, random_state=1)
        assert pid not in client.run(os.getpid).values()
    assert (after == expected).all()
    assert_fair(after, ball)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_no_index_leaves_its_worker():
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "n_workers": 2, "threads_per_worker": 1}
    X = np.random.default_rng(0).random((64 * 300, 3))
    with distributed.Client(
        host="127.0.0.1", protocol="tcp", dashboard_address="127.0.0.1:0", **settings
    ) as client:
        sampler = DaskFairNeighborSampler(1, radius=0.1).fit(da.from_array(X, chunks=300))
        keys = {future.key for future in client.futures_of(list(sampler._index._shards))}

        def moves(dask_worker):
            log = dask_worker.transfer_incoming_log
            return sum(key in keys for entry in log for key in entry["keys"])

        before = client.run(moves)
        for weights in None, np.arange(len(X)) + 1, None:
            assert (sampler.sample_neighbors(X[:500], weights=weights)[1] >= 0).all()
        assert client.run(moves) == before


@pytest.mark.parametrize(("n_rows", "backend"), [(2000, "brute"), (8000, "tree")])
def test_all_the_rows_decide_whether_data_is_small(n_rows, backend):
    X = da.arange(n_rows, chunks=1000).reshape(-1, 1)
    assert DaskFairNeighborSampler(radius=1).fit(X).backend_.name == backend


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning")
def test_large_queries_and_weights_make_no_large_graph():
    distributed = pytest.importorskip("distributed")
    settings = {"processes": False, "n_workers": 1, "dashboard_address": "127.0.0.1:0"}
    with distributed.Client(host="127.0.0.1", protocol="tcp", **settings):
        wide = DaskFairNeighborSampler(1, radius=0).fit(da.eye(784)[:50])
        queries = np.eye(784)[np.arange(4000) % 50]
        assert (wide.sample_neighbors(queries)[1][:, 0] == np.arange(4000) % 50).all()
        X = da.arange(1_400_000.0, chunks=350_000)[:, None]
        long = DaskFairNeighborSampler(1, radius=0, backend="brute").fit(X)
        weights = np.arange(1.0, 1_400_001)
        assert long.sample_neighbors([[7e5]], weights=weights)[1] == 700_000


def test_remove_is_refused_by_name():
    sampler = DaskFairNeighborSampler(radius=1).fit(da.zeros((10, 1), chunks=5))
    with pytest.raises(ValueError, match="remove needs all the rows in one process"):
        sampler.remove([0])
