"""Searching sorted arrays."""

from .._utils.typing import Array
from .jit import inline


@inline
def bisect(values: Array, target: int) -> int:
    """How many of the sorted ``values`` are below ``target``."""
    low, size = 0, len(values)
    while size > 0:
        half = size >> 1
        low += (size - half) * (values[low + half] < target)  # no branch to mispredict
        size = half
    return low


@inline
def contains(values: Array, target: int) -> bool:
    j = bisect(values, target)
    return j < len(values) and values[j] == target
