"""Small arrays, made quickly: a single query needs a dozen."""

from typing import Any

import numpy as np

from .typing import Array


def filled(shape: int | tuple[int, int], values: Any, dtype: Any = np.float64) -> Array:
    """`np.full`, in half the time."""
    array = np.empty(shape, dtype)
    array[:] = values
    return array
