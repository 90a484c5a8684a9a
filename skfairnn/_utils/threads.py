"""Running blocks of rows on threads that live for one call."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from .arrays import ceil_div

Result = TypeVar("Result")

_this_thread = threading.local()
#: A thread is not worth starting for fewer rows, or to cut a block into more pieces.
_FEWEST_ROWS, _MOST_CUTS = 16, 16


class _Stopped(Exception):
    """Another thread of the call has failed, or was interrupted."""


def other_threads_errors() -> list[BaseException]:
    """The list to which the other threads of this call add their errors."""
    return getattr(_this_thread, "errors", [])


def raise_if_cancelled() -> None:
    """Leave a long block early if its result is no longer wanted."""
    if other_threads_errors():
        raise _Stopped


@functools.cache
def _blas() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _thread_limits() -> list[int]:
    """What the user has allowed numerical code. It is only ever read."""
    limits = [library.num_threads for library in _blas() if library.num_threads]
    outermost = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    return limits or ([max(int(outermost), 1)] if outermost.isdecimal() else [])


@contextlib.contextmanager
def _progress(label: str, total: int, shown: bool) -> Iterator[Callable[[int], Any]]:
    """A bar that appears once the work has taken half a second."""
    if not shown:
        yield lambda done: None
        return
    from tqdm.auto import tqdm  # in a notebook, importing it looks for widgets

    class Bar(tqdm):
        monitor_interval = 0  # or a thread would outlive the call

    with Bar(desc=label, total=total, unit="row", delay=0.5) as bar:
        yield lambda done: bar.update(done - bar.n)


def _share(
    task: Callable[[slice], Result],
    blocks: list[slice],
    n_threads: int,
    report: Callable[[int], Any],
) -> list[Result]:
    """Work through the blocks on the calling thread and ``n_threads - 1`` more."""
    results: list[Any] = [None] * len(blocks)
    waiting = list(enumerate(blocks))[::-1]
    errors: list[BaseException] = []

    def work(report: Callable[[int], Any]) -> None:
        while not errors:
            try:
                number, block = waiting.pop()
            except IndexError:
                return
            results[number] = task(block)
            report(block.stop)

    def assist() -> None:
        _this_thread.errors = errors
        try:
            work(lambda done: None)
        except BaseException as error:
            errors.append(error)

    threads = []
    try:
        with contextlib.suppress(RuntimeError):  # no new threads while Python shuts down
            for _ in range(min(n_threads, len(blocks)) - 1):
                thread = threading.Thread(target=assist)
                thread.start()
                threads.append(thread)
        work(report)
        for thread in threads:
            thread.join()
    except BaseException as error:
        errors.append(error)
        for thread in threads:
            thread.join()
        raise
    if errors:
        raise errors[0]
    report(blocks[-1].stop)
    return results


@dataclass
class Workers:
    """The ``n_jobs`` and ``verbose`` of a call."""

    n_jobs: int | None = None
    verbose: bool = False

    def serial_by_default(self) -> "Workers":
        """For a user's function, which may not be safe to call from several threads."""
        return replace(self, n_jobs=self.n_jobs or 1)

    def _count(self) -> int:
        if self.n_jobs is None:
            return min([joblib.cpu_count(), *_thread_limits()])
        if self.n_jobs > 0:
            return self.n_jobs
        return max(1, joblib.cpu_count() + 1 + self.n_jobs)

    def map(
        self, task: Callable[[slice], Result], total: int, step: int, label: str
    ) -> list[Result]:
        """Run ``task`` on slices of ``range(total)``, at most ``step`` long, in order."""
        least = min(step, max(_FEWEST_ROWS, step // _MOST_CUTS))
        if total <= least:
            return [task(slice(0, total))]
        n_threads = self._count()
        rounds = ceil_div(total, step * n_threads)  # equal shares, so no thread idles
        step = min(step, max(least, ceil_div(total, rounds * n_threads)))
        blocks = [slice(i, min(i + step, total)) for i in range(0, total, step)]
        with _progress(label, total, self.verbose) as report:
            return _share(task, blocks, n_threads, report)
