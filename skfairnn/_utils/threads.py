"""Run a task on blocks of rows in several threads.

The threads are started for one call and end with it. The calling thread works too, and
the others are called extra threads. If any thread fails or is interrupted, no further
block is started, and the error is raised in the calling thread.
"""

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
from .progress import Advance, ignore_progress, progress_bar

Result = TypeVar("Result")

#: It is not worth starting a thread for fewer rows than this.
_MIN_ROWS_PER_BLOCK = 16
#: To keep threads busy, a block of the largest size is cut into at most this many pieces.
_MAX_PIECES_PER_BLOCK = 16

#: In an extra thread, the attribute ``errors`` is the list of errors of its call.
_thread_state = threading.local()


class _Cancelled(Exception):
    """The signal to leave a block, because another thread failed or was interrupted."""


def other_threads_errors() -> list[BaseException]:
    """Return the list to which the other threads of this call add their errors.

    The list is shared, so the caller can keep it and look at it later. Outside an extra
    thread, the result is a new list that stays empty.
    """
    return getattr(_thread_state, "errors", [])


def raise_if_cancelled() -> None:
    """Raise an exception in an extra thread if another thread of its call has failed.

    A long task calls this from time to time, to stop work that is no longer needed.
    """
    if other_threads_errors():
        raise _Cancelled


@functools.cache
def _blas_libraries() -> list[Any]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _user_thread_limits() -> list[int]:
    """Return the limits that are set on the threads of numerical code, if there are any.

    They are the current thread counts of the BLAS libraries, or else OMP_NUM_THREADS.
    This package reads those settings, and never changes them.
    """
    blas_limits = [
        library.num_threads for library in _blas_libraries() if library.num_threads
    ]
    if blas_limits:
        return blas_limits
    # The variable may list one limit for each level of nesting, outermost first.
    nested_limits = os.environ.get("OMP_NUM_THREADS", "").split(",")
    outermost_limit = nested_limits[0].strip()
    if outermost_limit.isdecimal():
        return [max(int(outermost_limit), 1)]
    return []


def _run_in_threads(
    task: Callable[[slice], Result],
    blocks: list[slice],
    n_threads: int,
    advance: Advance,
) -> list[Result]:
    """Return ``task(block)`` for each block, computed by up to ``n_threads`` threads.

    The calling thread is one of them, and only it calls ``advance``, with the number of
    further rows that are done. The extra threads have ended when this returns or raises.
    """
    results: list[Any] = [None] * len(blocks)
    # Reversed, so that `pop` gives the first block. It is atomic, and needs no lock.
    pending = list(enumerate(blocks))[::-1]
    errors: list[BaseException] = []
    n_reported = 0

    def report_progress(n_rows_done: int) -> None:
        nonlocal n_reported
        advance(n_rows_done - n_reported)
        n_reported = n_rows_done

    def run_pending_blocks(report: Callable[[int], Any]) -> None:
        while not errors:
            try:
                block_index, block = pending.pop()
            except IndexError:
                return
            results[block_index] = task(block)
            # Blocks start in order, so about this many rows are done.
            report(block.stop)

    def run_extra_thread() -> None:
        _thread_state.errors = errors  # `raise_if_cancelled` reads this.
        try:
            run_pending_blocks(ignore_progress)
        except BaseException as error:
            errors.append(error)

    extra_threads = []
    try:
        # Python refuses to start threads while it shuts down. Then work without them.
        with contextlib.suppress(RuntimeError):
            for _ in range(min(n_threads, len(blocks)) - 1):
                thread = threading.Thread(target=run_extra_thread)
                thread.start()
                extra_threads.append(thread)
        run_pending_blocks(report_progress)
        for thread in extra_threads:
            thread.join()
    except BaseException as error:
        # The calling thread failed or was interrupted. Stop the others and wait for them.
        errors.append(error)
        for thread in extra_threads:
            thread.join()
        raise
    if errors:
        raise errors[0]
    report_progress(blocks[-1].stop)
    return results


def _split_into_blocks(
    n_rows: int, min_block_size: int, max_block_size: int, n_threads: int
) -> list[slice]:
    """Return consecutive slices of ``range(n_rows)`` that the threads can share evenly.

    Only the last slice can be shorter than ``min_block_size``.
    """
    # Aim at the same number of blocks for every thread, so that none is idle at the end.
    blocks_per_thread = ceil_div(n_rows, max_block_size * n_threads)
    even_block_size = ceil_div(n_rows, blocks_per_thread * n_threads)
    block_size = min(max_block_size, max(min_block_size, even_block_size))
    return [
        slice(start, min(start + block_size, n_rows))
        for start in range(0, n_rows, block_size)
    ]


@dataclass
class Workers:
    """The settings with which one call runs its blocks of rows."""

    #: The number of threads. -1 is all cores, -2 all but one, and so on. None is as many
    #: as BLAS may use.
    n_jobs: int | None = None
    verbose: bool = False
    #: If set, `map` advances this open progress bar instead of showing one of its own.
    advance: Advance | None = None

    def quiet(self) -> "Workers":
        """Return a copy that shows no progress, for work that is not the user's rows."""
        return Workers(self.n_jobs)

    @contextlib.contextmanager
    def sharing_one_bar(self, label: str, total: int, unit: str) -> Iterator["Workers"]:
        """Yield a copy whose calls of `map` all count towards one bar of ``total``."""
        if not self.verbose:
            yield self
            return
        with progress_bar(label, total, unit, self.verbose) as advance:
            yield replace(self, advance=advance)

    def serial_by_default(self) -> "Workers":
        """Return a copy that uses one thread, unless ``n_jobs`` was set.

        This is for running a user's function, which may not be thread-safe.
        """
        return replace(self, n_jobs=self.n_jobs or 1)

    def _n_threads(self) -> int:
        """Return the number of threads that ``n_jobs`` stands for at this moment."""
        if self.n_jobs is None:
            return min([joblib.cpu_count(), *_user_thread_limits()])
        if self.n_jobs > 0:
            return self.n_jobs
        return max(1, joblib.cpu_count() + 1 + self.n_jobs)

    def map(
        self,
        task: Callable[[slice], Result],
        n_rows: int,
        max_block_size: int,
        label: str = "",
        unit: str = "row",
    ) -> list[Result]:
        """Cut ``range(n_rows)`` into blocks, and run ``task`` on them in threads.

        ``task`` takes the slice of one block. Return its results in the order of the
        rows. ``label`` and ``unit`` are the progress bar's text and what it counts.
        """
        # Blocks may shrink so that every thread gets one, but only down to this size.
        smallest_piece = max_block_size // _MAX_PIECES_PER_BLOCK
        min_block_size = min(max_block_size, max(_MIN_ROWS_PER_BLOCK, smallest_piece))
        if n_rows <= min_block_size:
            result = task(slice(0, n_rows))
            if self.advance is not None:
                self.advance(n_rows)
            return [result]
        n_threads = self._n_threads()
        blocks = _split_into_blocks(n_rows, min_block_size, max_block_size, n_threads)
        if self.advance is not None:
            return _run_in_threads(task, blocks, n_threads, self.advance)
        with progress_bar(label, n_rows, unit, self.verbose) as advance:
            return _run_in_threads(task, blocks, n_threads, advance)
