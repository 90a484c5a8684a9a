"""Show the progress of long work in a bar that counts the user's rows or queries."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from .locks import ForkSafeLock

#: A function that is told how many more rows or queries are done. Only the thread that
#: opened the bar may call it.
Advance = Callable[[float], Any]

_DELAY_SECONDS = 0.5
#: This replaces tqdm's own lock, whose creation would fix the start method of
#: `multiprocessing` for the user's whole process.
_BAR_LOCK = ForkSafeLock()


def ignore_progress(n_done: float) -> None:
    """Do nothing, in place of advancing a progress bar."""


@contextlib.contextmanager
def progress_bar(label: str, total: int, unit: str, verbose: bool) -> Iterator[Advance]:
    """Yield a function that advances a bar towards ``total``, if ``verbose``.

    The function accepts fractions, and the bar shows whole numbers. It never goes beyond
    ``total``, and is completed when the work ends without an error.
    """
    if not verbose:
        yield ignore_progress
        return
    # Imported late, because in a notebook the import searches for widgets.
    from tqdm.auto import tqdm

    class Bar(tqdm):
        """A bar without tqdm's monitor thread, which would outlive the call."""

        monitor_interval = 0

    Bar.set_lock(_BAR_LOCK)
    n_done = 0.0

    def advance(n_more: float) -> None:
        nonlocal n_done
        n_done = min(n_done + n_more, total)
        bar.update(int(n_done) - bar.n)

    with Bar(desc=label, total=total, unit=unit, delay=_DELAY_SECONDS) as bar:
        yield advance
        advance(total)
