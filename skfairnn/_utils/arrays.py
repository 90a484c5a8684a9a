"""Small arrays, made quickly: a single query needs a dozen."""

import mmap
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
    while isinstance(array, np.ndarray | memoryview):
        array = array.obj if isinstance(array, memoryview) else array.base
    return isinstance(array, mmap.mmap)
