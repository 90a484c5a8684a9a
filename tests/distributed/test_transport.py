import os
import time

import numpy as np
import pytest
from sklearn import config_context

dask = pytest.importorskip("dask")
da = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

from skfairnn.distributed import DaskFairNeighborSampler, _transport  # noqa: E402

# A cluster that is shutting down leaves sockets for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning"
)
# With port 0, clusters of several test processes can run at once.
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


@pytest.fixture
def client():
    settings = {"processes": False, "n_workers": 1, "protocol": "tcp"}
    with distributed.Client(**settings, **LOCAL) as client:
        yield client


def beside(shard, task, *arguments):
    return _transport.current_transport().run_on_shards(
        [shard], dask.delayed(task), [arguments], dask.delayed(sum)
    )


@pytest.mark.exhaustive
def test_an_answer_may_come_just_as_a_wait_ends(client, monkeypatch):
    shard = dask.delayed(abs)(0).persist()
    for i, seconds in enumerate(np.random.default_rng(0).uniform(1e-4, 1e-2, 1000)):
        monkeypatch.setattr(_transport, "_WORKER_CHECK_SECONDS", seconds)
        assert beside(shard, max, i) == i
    assert client.submit(abs, -3).result() == 3


def test_a_tasks_own_timeout_is_raised(client):
    def fail(shard):
        raise TimeoutError("the task's own")

    with pytest.raises(TimeoutError, match="the task's own"):
        beside(dask.delayed(abs)(0).persist(), fail)


@pytest.mark.exhaustive
def test_a_worker_may_be_lost_in_the_middle_of_a_task(tmp_path):
    def crash_once(shard, mark):
        if not mark.exists():
            mark.touch()
            os._exit(1)
        return shard

    with distributed.Client(n_workers=2, **LOCAL):
        assert beside(dask.delayed(abs)(-7).persist(), crash_once, tmp_path / "mark") == 7
    assert (tmp_path / "mark").exists()


@pytest.mark.exhaustive
def test_a_task_that_kills_its_worker_is_given_up(tmp_path):
    def crash(shard, log):
        with log.open("a") as file:
            file.write("x")
        os._exit(1)

    settings = {"distributed.scheduler.allowed-failures": 1}
    with dask.config.set(settings), distributed.Client(n_workers=3, **LOCAL) as client:
        with pytest.raises(RuntimeError, match="lost in each of 2 attempts"):
            beside(dask.delayed(abs)(0).persist(), crash, tmp_path / "log")
        assert client.submit(abs, -3).result() == 3
    assert (tmp_path / "log").read_text() == "xx"


def test_an_interrupt_cancels_the_tasks_that_have_not_started(
    client, tmp_path, monkeypatch
):
    def slow(shard):
        (tmp_path / str(shard)).touch()
        time.sleep(0.2)

    def interrupt_after_two(*args, **kwargs):
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        raise KeyboardInterrupt

    shards = dask.persist(*map(dask.delayed(abs), range(20)))
    monkeypatch.setattr(_transport, "wait", interrupt_after_two)
    with pytest.raises(KeyboardInterrupt) as caught:  # The traceback keeps the futures.
        _transport.current_transport().run_on_shards(
            shards, dask.delayed(slow), [()] * 20, dask.delayed(len)
        )
    # The worker has one thread, so this runs after any task that is still wanted.
    assert client.submit(abs, -3, priority=-1).result() == 3
    assert caught.traceback
    assert len(list(tmp_path.iterdir())) < 10


def fitted():
    rows = da.from_array(np.arange(40.0)[:, None], chunks=(10, 1))
    return DaskFairNeighborSampler(1, neighborhood_size=2).fit(rows)


def draw(sampler):
    return sampler.sample_neighbors([[17]], radius=0, return_distance=False).item()


def test_a_task_can_fit_and_query_on_a_worker_with_one_thread(client):
    assert client.submit(lambda: draw(fitted())).result(timeout=60) == 17


@pytest.mark.filterwarnings("ignore:Running on a single-machine scheduler")
def test_a_local_scheduler_is_used_beside_a_client(client):
    with dask.config.set(scheduler="threads"):
        sampler = fitted()
        assert draw(sampler) == 17
    assert draw(sampler) == 17
    assert not client.who_has()


def test_labels_are_excluded_on_a_cluster(client):
    rows = da.from_array(np.arange(40.0)[:, None], chunks=(10, 1))
    sampler = DaskFairNeighborSampler(20, radius=99).fit(rows, labels=np.arange(40) % 2)
    drawn = sampler.sample_neighbors([[0], [0]], exclude_labels=[0, 1])[1]
    assert np.sort(drawn).tolist() == [list(range(1, 40, 2)), list(range(0, 40, 2))]


def test_a_sampler_stays_with_the_scheduler_of_its_fit():
    local = fitted()
    settings = {"processes": False, "n_workers": 1, "protocol": "tcp"}
    with distributed.Client(**settings, **LOCAL):
        on_cluster = fitted()
        assert draw(local) == draw(on_cluster) == 17
    assert draw(local) == 17
    with pytest.raises(RuntimeError, match=r"has been closed.* fit again"):
        draw(on_cluster)


def test_an_interrupted_fit_stops_loading_the_blocks(client, tmp_path, monkeypatch):
    def load(block):
        (tmp_path / str(block[0, 0])).touch()
        time.sleep(0.2)
        return block

    def interrupt_after_two(*args, **kwargs):
        while len(list(tmp_path.iterdir())) < 2:
            time.sleep(0.01)
        raise KeyboardInterrupt

    rows = da.from_array(np.arange(20.0)[:, None], chunks=1)
    rows = rows.map_blocks(load, meta=np.empty((0, 0)))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as caught:
        patch.setattr(client, "gather", interrupt_after_two)
        DaskFairNeighborSampler(radius=1).fit(rows)
    assert client.submit(abs, -3, priority=-1).result() == 3
    assert caught.traceback
    assert len(list(tmp_path.iterdir())) < 10


def test_a_lost_index_and_a_cluster_without_workers_are_reported(client, monkeypatch):
    sampler = fitted()
    client.cancel(sampler._index._shards)
    with pytest.raises(RuntimeError, match=r"no longer on the Dask cluster.* fit again"):
        draw(sampler)

    sampler = fitted()
    monkeypatch.setattr(_transport, "_SECONDS_BEFORE_WARNING", 0)
    client.cluster.scale(0)
    with pytest.raises(UserWarning, match="has no workers"):  # Warnings are errors here.
        while True:
            draw(sampler)


def test_a_second_fit_after_a_metadata_request(client):
    X = da.arange(100, chunks=50).reshape(-1, 1)
    with config_context(enable_metadata_routing=True):
        sampler = DaskFairNeighborSampler(radius=1).set_fit_request(strata=True)
    assert sampler.fit(X).fit(X).count_neighbors([[50]]) == 3


def test_degrees_in_a_later_block_are_refused():
    X = da.from_array(np.array([[0.1, 0.2], [48.1, 11.6]]), chunks=(1, 2))
    with pytest.raises(ValueError, match=r"np\.radians"):
        DaskFairNeighborSampler(radius=0.1, metric="haversine").fit(X)
