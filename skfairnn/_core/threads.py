"""Running blocks of rows on a thread pool that lives for one call."""

import contextlib
import functools
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


@functools.cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class _SerialBlas:
    """Holds BLAS to one thread while any call is inside.

    The limit is global to the process. If overlapping calls each restored what they
    found, the last one out could leave it at 1 for good.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None
        self._threads_before = 1

    def _threads_now(self) -> int:
        counts = [library.num_threads for library in _blas().lib_controllers]
        return min(counts, default=_cores())

    def threads(self) -> int:
        """How many threads BLAS may use, this class's own limit aside."""
        with self._lock:
            return self._threads_before if self._users else self._threads_now()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._threads_before = self._threads_now()
                self._limit = _blas().limit(limits=1)
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()

    def after_fork(self) -> None:
        """Forget the calls in progress: their threads did not come along."""
        if self._users:
            self._limit.restore_original_limits()
        self._lock, self._users = threading.Lock(), 0


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.after_fork)


@contextlib.contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """A bar on stderr, which appears once the work has taken half a second."""
    due, drawn = time.monotonic() + 0.5, False

    def report(done: int) -> None:
        nonlocal due, drawn
        if shown and (time.monotonic() >= due or (drawn and done == total)):
            bar = "#" * (30 * done // total)
            print(
                f"\r{label} [{bar:<30}] {done}/{total}",
                end="",
                file=sys.stderr,
                flush=True,
            )
            due, drawn = time.monotonic() + 0.1, True

    try:
        yield report
    finally:
        if drawn:
            print(file=sys.stderr)


@dataclass(frozen=True)
class Workers:
    """The ``n_jobs`` and ``verbose`` of a call."""

    n_jobs: int | None = None
    verbose: bool = False

    def _count(self) -> int:
        if self.n_jobs is None:
            return serial_blas.threads()
        return self.n_jobs if self.n_jobs > 0 else max(1, _cores() + 1 + self.n_jobs)

    def map(
        self, task: Callable[[slice], Result], total: int, step: int, label: str
    ) -> list[Result]:
        """Run ``task`` on slices of ``range(total)``, at most ``step`` long, in order."""
        if total <= min(step, 16):
            return [task(slice(0, total))]
        n_threads = self._count()
        rounds = -(-total // (step * n_threads))  # equal shares, so no thread idles
        step = min(step, max(16, -(-total // (rounds * n_threads))))
        blocks = [slice(i, min(i + step, total)) for i in range(0, total, step)]
        results = []
        with serial_blas, _progress(label, total, self.verbose) as report:
            pool = ThreadPoolExecutor(n_threads)
            try:
                run = pool.map if n_threads > 1 else map
                for block, result in zip(blocks, run(task, blocks), strict=True):
                    results.append(result)
                    report(block.stop)
            finally:  # on Ctrl-C, wait only for the blocks already running
                pool.shutdown(cancel_futures=True)
        return results
