"""Small arrays, made quickly: a single query needs a dozen."""

from typing import Any

import numpy as np

from .typing import Array


def filled(shape: int | tuple[int, int], values: Any, dtype: Any = np.float64) -> Array:
    """`np.full`, in half the time."""
    array = np.empty(shape, dtype)
    array[:] = values
    return array


def is_mapped(array: Any) -> bool:
    """Whether it is a memory map, or a view of one."""
    while isinstance(array, np.ndarray) and not isinstance(array, np.memmap):
        array = array.base
    return isinstance(array, np.memmap)
