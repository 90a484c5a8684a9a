import os

import numpy as np
import pytest

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")

from skfairnn.distributed import _transport  # noqa: E402

# A cluster that is shutting down leaves sockets for the garbage collector.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::DeprecationWarning"
)
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


@pytest.fixture
def client():
    settings = {"processes": False, "n_workers": 1, "protocol": "tcp"}
    with distributed.Client(**settings, **LOCAL) as client:
        yield client


def beside(shard, task, *arguments):
    return _transport.run_on_shards(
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
