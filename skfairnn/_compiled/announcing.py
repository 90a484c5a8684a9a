"""Tell the user when a pause is caused by numba compiling this package's code."""

import functools
import logging


# numba compiles one function at a time, under a lock, so two threads cannot race here.
@functools.cache
def announce_compiling() -> None:
    """Log that compiling has begun, the first time that this is called in a process.

    A log record at this level shows by default. Unlike a warning, it does not become an
    error under ``-W error``.
    """
    logging.getLogger("skfairnn").warning(
        "skfairnn is compiling code, which takes a few seconds for each new kind of "
        "call. The compiled code is cached on disk."
    )
