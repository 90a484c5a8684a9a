"""Send values to Dask's workers, and run tasks on the workers that hold the shards.

A shard is large, so the queries should travel to it. A worker can be lost at any time, so
everything here is described by tasks, which Dask can run again on another worker.

A transport does this through one scheduler, which is that of the fit.
"""

import asyncio
import contextlib
import pickle
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from functools import partial
from typing import Any

import cloudpickle
import dask
import numpy as np

from .._utils.warning import warn

#: A value whose arrays have at most this many bytes travels inside the task graph.
_MAX_BYTES_IN_GRAPH = 2**12
#: Dask asks for graphs below 10 MB, so larger values are sent ahead in pieces this large.
_BYTES_PER_PIECE = 2**22
#: A waiting client checks for lost workers at intervals of this many seconds.
_WORKER_CHECK_SECONDS = 1.0
#: A query warns once it has waited this many seconds for a cluster that has no workers.
_SECONDS_BEFORE_WARNING = 30.0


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


def _unpickle_pieces(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))


def _delayed_constant(value: Any) -> Any:
    """Return a delayed task whose result is ``value``.

    The value is bound into the task's function, so that Dask does not look inside it.
    """
    return_value = partial(lambda constant: constant, value)
    return dask.delayed(return_value)()


class LocalTransport:
    """Runs tasks on one of Dask's schedulers that need no client.

    Its methods are those that a `ShardedIndex` needs from any transport.
    """

    def __init__(self, scheduler: Callable[..., Any]) -> None:
        self._scheduler = scheduler

    def send(self, value: Any) -> Any:
        """Return ``value`` as a delayed object that tasks can take as an argument."""
        return _delayed_constant(value)

    def persist(self, tasks: Sequence[Any]) -> Sequence[Any]:
        """Start the delayed tasks, and return delayed references to their results."""
        return dask.persist(*tasks, scheduler=self._scheduler)

    def compute(self, tasks: Sequence[Any]) -> Sequence[Any]:
        """Run the delayed tasks, and return their results."""
        return dask.compute(*tasks, scheduler=self._scheduler)

    def cancelling_on_error(self, tasks: Sequence[Any]) -> Any:
        """Return a context manager that does nothing: no task runs in the background."""
        return contextlib.nullcontext()

    def run_on_shards(
        self,
        shards: Sequence[Any],
        task: Any,
        arguments_by_shard: Sequence[tuple[Any, ...]],
        combine: Callable[[list[Any]], Any],
    ) -> Any:
        """Run the delayed ``task(shard, *arguments)`` for each shard, and combine them.

        ``combine`` takes the list of delayed answers and returns one delayed result,
        whose computed value is returned.
        """
        answers = [
            task(shard, *arguments)
            for shard, arguments in zip(shards, arguments_by_shard, strict=True)
        ]
        (result,) = self.compute([combine(answers)])
        return result


class ClusterTransport:
    """Runs tasks through one ``distributed`` client, with `LocalTransport`'s methods."""

    def __init__(self, client: Any) -> None:
        self._fitted_client = client

    @property
    def _client(self) -> Any:
        if self._fitted_client.status in ("closing", "closed"):
            raise RuntimeError(
                "The Dask client of this sampler's fit has been closed, and its index "
                "was lost with it. Call fit again."
            )
        return self._fitted_client

    def send(self, value: Any) -> Any:
        """Send a large value at once, in pieces, and leave a small one in the graph.

        Unlike a value from ``client.scatter``, it survives the loss of a worker.
        """
        if total_array_bytes(value) <= _MAX_BYTES_IN_GRAPH:
            return _delayed_constant(value)
        pickled = cloudpickle.dumps(value)
        pieces: list[Any] = []
        for start in range(0, len(pickled), _BYTES_PER_PIECE):
            piece = _delayed_constant(pickled[start : start + _BYTES_PER_PIECE])
            pieces.extend(self.persist([piece]))
        return dask.delayed(_unpickle_pieces)(*pieces)

    def persist(self, tasks: Sequence[Any]) -> Sequence[Any]:
        return self._client.persist(list(tasks))

    def compute(self, tasks: Sequence[Any]) -> Sequence[Any]:
        futures = self._client.compute(list(tasks))
        with _without_worker_thread(), self.cancelling_on_error(futures):
            return self._client.gather(futures)

    @contextlib.contextmanager
    def cancelling_on_error(self, tasks: Sequence[Any]) -> Iterator[None]:
        """Cancel these futures or persisted tasks on any error, even an interrupt."""
        try:
            yield
        except BaseException:
            if self._fitted_client.status == "running":
                self._client.cancel(list(tasks))
            raise

    def run_on_shards(
        self,
        shards: Sequence[Any],
        task: Any,
        arguments_by_shard: Sequence[tuple[Any, ...]],
        combine: Callable[[list[Any]], Any],
    ) -> Any:
        """Run a task for each shard, on the shard's worker, and combine the answers.

        If a worker with a shard is lost, start again. Dask cannot count those failures,
        since each attempt has new tasks. So its limit on them is applied here.
        """
        n_attempts = 1 + dask.config.get("distributed.scheduler.allowed-failures")
        with _without_worker_thread():
            for _ in range(n_attempts):
                # Pin each task to its shard's workers. Otherwise the scheduler would move
                # shards to balance the load.
                workers_by_shard = self._locate_shards(shards)
                answers = []
                for shard, arguments, workers in zip(
                    shards, arguments_by_shard, workers_by_shard, strict=True
                ):
                    with dask.annotate(workers=workers):
                        answers.append(task(shard, *arguments))
                needed_workers = set().union(*workers_by_shard)
                with contextlib.suppress(_WorkerLostError):
                    return self._compute_on(needed_workers, combine(answers))
        raise RuntimeError(
            f"A Dask worker was lost in each of {n_attempts} attempts at this query, "
            "which may be what kills them. Look at the workers' logs. If they run out of "
            "memory, pass fewer queries at a time, or use smaller blocks. The setting "
            "distributed.scheduler.allowed-failures allows more attempts."
        )

    def _compute_on(self, needed_workers: set[str], task: Any) -> Any:
        """Return the result of a delayed task that is pinned to these workers.

        Raise `_WorkerLostError` if one is lost, since the task would wait forever.
        """
        # Optimizing the graph could drop the annotations that pin the tasks.
        future = self._client.compute(task, optimize_graph=False)
        with self.cancelling_on_error([future]):
            fetch = self._start_fetching(future)
            # The keys of `nthreads()` are the workers that are connected.
            while needed_workers <= self._client.nthreads().keys():
                if wait([fetch], timeout=_WORKER_CHECK_SECONDS).done:
                    return fetch.result()
            raise _WorkerLostError

    def _locate_shards(self, shards: Sequence[Any]) -> list[list[str]]:
        """Return, for each persisted shard, the addresses of the workers that hold it.

        Wait until every shard is on a worker, which includes building lost shards again.
        If building a shard has failed, raise that error.
        """
        client = self._client
        distributed = sys.modules["distributed"]
        futures = [distributed.futures_of(shard)[0] for shard in shards]
        warning_time = time.monotonic() + _SECONDS_BEFORE_WARNING
        while True:
            if any(future.cancelled() for future in futures):
                raise RuntimeError(
                    "The index of this sampler is no longer on the Dask cluster, as "
                    "happens after a restart. Call fit again."
                )
            workers_by_key = client.who_has(futures)
            workers_by_shard = [
                list(workers_by_key.get(future.key, ())) for future in futures
            ]
            if all(workers_by_shard):
                return workers_by_shard
            for future in futures:
                if future.status == "error":
                    future.result()  # raises the error
            if time.monotonic() > warning_time and not client.nthreads():
                # This is no error, because an adaptive cluster may yet start a worker.
                warn(
                    "The Dask cluster has no workers. This query waits until it has one."
                )
                warning_time = np.inf
            # Nothing ends this sleep early when a shard is ready, so keep it short.
            time.sleep(_WORKER_CHECK_SECONDS / 10)

    def _start_fetching(self, dask_future: Any) -> Future[Any]:
        """Start to fetch the result of a Dask future, and return a standard `Future`.

        The caller can wait for the standard `Future` with a timeout, again and again.
        Dask's own timeout would cancel the fetch, which can leave the client unable to
        fetch anything.
        """
        coroutine = self._client.gather(dask_future, asynchronous=True)
        return asyncio.run_coroutine_threadsafe(coroutine, self._client.loop.asyncio_loop)


class _WorkerLostError(Exception):
    """A worker that a running query needs has left the cluster."""


def _without_worker_thread() -> Any:
    """Return a context manager in which a Dask task gives up its worker's thread.

    The tasks that it waits for may need that thread. Outside a task, this does nothing.
    """
    distributed = sys.modules["distributed"]
    try:
        distributed.get_worker()
    except ValueError:  # This is not a task.
        return contextlib.nullcontext()
    return distributed.worker_client()


def current_transport() -> LocalTransport | ClusterTransport:
    """Return a transport that stays with the scheduler that Dask would use now."""
    scheduler = dask.base.get_scheduler() or dask.threaded.get
    # A client's scheduler is its method `get`. There is no client without that import.
    owner = getattr(scheduler, "__self__", None)
    distributed = sys.modules.get("distributed")
    if distributed is not None and isinstance(owner, distributed.Client):
        return ClusterTransport(owner)
    return LocalTransport(scheduler)
