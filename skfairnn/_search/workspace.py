"""Working memory that the blocks of one call hand on to each other."""

import threading
from typing import Any

import numpy as np

from .._utils.typing import Array


class Workspace(threading.local):
    """Each thread has its own arrays. New memory costs more than a cheap query does."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, ()

    def take(self, name: str, size: int, dtype: Any, make: Any = np.empty) -> Array:
        """An array as its last user left it."""
        kept = vars(self).get(name)
        if kept is None or len(kept) < size:
            kept = vars(self)[name] = make(size, dtype)
        return kept[:size]
