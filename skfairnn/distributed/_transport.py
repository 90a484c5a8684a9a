"""Send values to Dask's workers, and run tasks on the workers that hold the shards.

A shard is the index of one block of rows. It is large, so the queries should travel to
the shard and not the other way. A worker can be lost at any time. Everything here is
therefore described by tasks, which Dask can run again on another worker.

Without a ``distributed`` client, all tasks run on Dask's local scheduler.
"""

import asyncio
import pickle
import sys
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import numpy as np

from .._utils.extras import import_extra

dask = import_extra("dask", "dask")

#: A value whose arrays have at most this many bytes travels inside the task graph.
_MAX_BYTES_IN_GRAPH = 2**12
#: Dask asks for graphs below 10 MB, so larger values are sent ahead in pieces this large.
_BYTES_PER_PIECE = 2**22
#: A waiting client checks for lost workers at intervals of this many seconds.
_WORKER_CHECK_SECONDS = 1.0


def total_array_bytes(value: Any) -> int:
    """Return the total size of the NumPy arrays that an object holds, at any depth.

    Arrays with the same address and size are counted once.
    """
    # Keeping the objects alive prevents Python from reusing their ids.
    visited_by_id = {}
    memory_regions = set()
    pending = [value]
    while pending:
        item = pending.pop()
        if id(item) in visited_by_id or isinstance(item, type):
            continue
        visited_by_id[id(item)] = item
        if isinstance(item, np.ndarray):
            memory_regions.add((item.ctypes.data, item.nbytes))
        elif isinstance(item, dict):
            pending.extend(item.values())
        elif isinstance(item, list | tuple):
            pending.extend(item)
        else:
            pending.append(getattr(item, "__dict__", ()))
            # The wrapper of a scikit-learn tree lists the tree's data under this name.
            pending.append(getattr(item, "arrays", ()))
    return sum(n_bytes for _, n_bytes in memory_regions)


def _active_client() -> Any:
    """Return the active ``distributed`` client, or None if there is none."""
    # If `distributed` has not been imported, there is no client and no need to import it.
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):  # not imported, or no client is running
        return None


def _unpickle_pieces(*pieces: bytes) -> Any:
    """Return the value whose pickle was cut into these pieces."""
    return pickle.loads(b"".join(pieces))


def _delayed_constant(value: Any) -> Any:
    """Return a delayed task whose result is ``value``.

    The value is bound into the task's function, so that Dask does not look inside it.
    """
    return_value = partial(lambda constant: constant, value)
    return dask.delayed(return_value)()


def send_to_workers(value: Any) -> Any:
    """Return ``value`` as a delayed object that tasks can take as an argument.

    On a cluster, a large value is sent at once, in pieces. Unlike a value from
    ``client.scatter``, it survives the loss of a worker.
    """
    if _active_client() is None or total_array_bytes(value) <= _MAX_BYTES_IN_GRAPH:
        return _delayed_constant(value)
    cloudpickle = import_extra("cloudpickle", "dask")
    pickled = cloudpickle.dumps(value)
    pieces = []
    for start in range(0, len(pickled), _BYTES_PER_PIECE):
        piece = _delayed_constant(pickled[start : start + _BYTES_PER_PIECE])
        pieces.append(piece.persist())
    return dask.delayed(_unpickle_pieces)(*pieces)


def _locate_shards(client: Any, shards: Sequence[Any]) -> list[list[str]]:
    """Return, for each persisted shard, the addresses of the workers that hold it.

    Wait until every shard is on a worker, which includes building lost shards again. If
    building a shard has failed, raise that error.
    """
    futures = [client.futures_of(shard)[0] for shard in shards]
    while True:
        workers_by_key = client.who_has(futures)
        workers_by_shard = [
            list(workers_by_key.get(future.key, ())) for future in futures
        ]
        if all(workers_by_shard):
            return workers_by_shard
        for future in futures:
            if future.status in ("error", "cancelled"):
                future.result()  # raises the error
        # Nothing ends this sleep early when a shard is ready, so keep it short.
        time.sleep(_WORKER_CHECK_SECONDS / 10)


def _start_fetching(client: Any, dask_future: Any) -> Future[Any]:
    """Start to fetch the result of a Dask future, and return a standard `Future` for it.

    The caller can wait for the standard `Future` with a timeout, again and again. Dask's
    own timeout would cancel the fetch, which can leave the client unable to fetch
    anything.
    """
    coroutine = client.gather(dask_future, asynchronous=True)
    return asyncio.run_coroutine_threadsafe(coroutine, client.loop.asyncio_loop)


def run_on_shards(
    shards: Sequence[Any],
    task: Any,
    arguments_by_shard: Sequence[tuple[Any, ...]],
    combine: Callable[[list[Any]], Any],
) -> Any:
    """Run a task for each shard, on the worker that holds it, and combine the answers.

    Parameters
    ----------
    shards : sequence of Delayed
        The shards.
    task : Delayed
        A delayed function, which is called as ``task(shard, *arguments)``.
    arguments_by_shard : sequence of tuple
        The other arguments of the task, for each shard.
    combine : callable
        Takes the list of delayed answers, and returns one delayed result.

    Returns
    -------
    result : object
        The computed value of that result.
    """
    client = _active_client()
    if client is None:
        answers = [
            task(shard, *arguments)
            for shard, arguments in zip(shards, arguments_by_shard, strict=True)
        ]
        return combine(answers).compute()

    # Each pass is one attempt, which is given up if a worker with a shard is lost.
    while True:
        # Pin each task to its shard's workers. Otherwise the scheduler would move shards
        # to balance the load.
        workers_by_shard = _locate_shards(client, shards)
        answers = []
        for shard, arguments, workers in zip(
            shards, arguments_by_shard, workers_by_shard, strict=True
        ):
            with dask.annotate(workers=workers):
                answers.append(task(shard, *arguments))
        # Optimizing the graph could drop those annotations.
        dask_future = client.compute(combine(answers), optimize_graph=False)
        fetch = _start_fetching(client, dask_future)

        # A task that is pinned to a lost worker would wait forever. So wait only while
        # all the needed workers are connected. Those are the keys of `client.nthreads()`.
        needed_workers = {worker for workers in workers_by_shard for worker in workers}
        while needed_workers <= client.nthreads().keys():
            if wait([fetch], timeout=_WORKER_CHECK_SECONDS).done:
                return fetch.result()
        dask_future.cancel()
