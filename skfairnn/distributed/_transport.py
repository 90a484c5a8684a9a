"""What things weigh, how they get to the workers, and how the shards stay there."""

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

#: Dask asks for graphs below 10 MB, so larger values go ahead of theirs, in pieces.
_PIECE = 2**22
_SMALL = 2**12
#: The seconds after which a waiting client looks whether a worker has been lost.
_WATCH = 1.0


def footprint(value: Any) -> int:
    """The bytes of all the arrays that an object holds, each counted once."""
    seen, spans, waiting = {}, {}, [value]
    while waiting:
        item = waiting.pop()
        if id(item) in seen or isinstance(item, type):
            continue
        seen[id(item)] = item
        if isinstance(item, np.ndarray):
            spans[item.ctypes.data, item.nbytes] = item.nbytes
        elif isinstance(item, list | tuple | dict):
            waiting.extend(item.values() if isinstance(item, dict) else item)
        else:
            waiting.extend([getattr(item, "__dict__", ()), getattr(item, "arrays", ())])
    return sum(spans.values())


def _client() -> Any:
    try:
        return sys.modules["distributed"].get_client()
    except (KeyError, ValueError):
        return None


def _assemble(*pieces: bytes) -> Any:
    return pickle.loads(b"".join(pieces))


def _opaque(value: Any) -> Any:
    return dask.delayed(partial(lambda held: held, value))()


def send(value: Any) -> Any:
    """A value for tasks to use. Unlike a scattered one, it outlives a lost worker."""
    if _client() is None or footprint(value) <= _SMALL:
        return _opaque(value)
    payload = import_extra("cloudpickle", "dask").dumps(value)
    starts = range(0, len(payload), _PIECE)
    pieces = [_opaque(payload[start : start + _PIECE]).persist() for start in starts]
    return dask.delayed(_assemble)(*pieces)


def _holders(client: Any, shards: Sequence[Any]) -> list[list[str]]:
    """The workers that have each shard, once any that was lost has been built again."""
    futures = [client.futures_of(shard)[0] for shard in shards]
    while True:
        places = client.who_has(futures)
        holders = [list(places.get(future.key, ())) for future in futures]
        if all(holders):
            return holders
        for future in futures:
            if future.status in ("error", "cancelled"):
                future.result()
        time.sleep(_WATCH / 10)


def _fetching(client: Any, result: Any) -> Future[Any]:
    """Start to fetch a result, in a way that can be waited for a little at a time.

    Dask's own timeout cancels the fetch, which can leave the client unable to make any.
    """
    gathering = client.gather(result, asynchronous=True)
    return asyncio.run_coroutine_threadsafe(gathering, client.loop.asyncio_loop)


def beside(
    shards: Sequence[Any],
    task: Any,
    arguments: Sequence[tuple[Any, ...]],
    combine: Callable[[list[Any]], Any],
) -> Any:
    """Run a delayed ``task`` on each shard and its arguments; ``combine`` the results.

    Left to itself, the scheduler moves shards to even out the load. So each task is bound
    to its shard's worker. It would then wait for ever if that were lost, so the client
    watches, and starts again.
    """
    if (client := _client()) is None:
        answers = [
            task(shard, *own) for shard, own in zip(shards, arguments, strict=True)
        ]
        return combine(answers).compute()
    while True:
        holders, answers = _holders(client, shards), []
        for shard, own, workers in zip(shards, arguments, holders, strict=True):
            with dask.annotate(workers=workers):
                answers.append(task(shard, *own))
        result = client.compute(combine(answers), optimize_graph=False)
        fetch = _fetching(client, result)
        alive = {worker for workers in holders for worker in workers}
        while alive <= client.nthreads().keys():
            if wait([fetch], _WATCH).done:
                return fetch.result()
        result.cancel()
