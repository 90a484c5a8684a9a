"""A lock that a forked process can use."""

import os
import threading
from typing import Any


class ForkSafeLock:
    """A reentrant lock of which each process has its own.

    An ordinary lock that is held during a fork stays held in the child, because the
    thread that would release it does not exist there.
    """

    def __init__(self) -> None:
        self._lock_by_process: dict[int, Any] = {}

    def acquire(self) -> None:
        self._lock_by_process.setdefault(os.getpid(), threading.RLock()).acquire()

    def release(self) -> None:
        self._lock_by_process[os.getpid()].release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *error: object) -> None:
        self.release()
