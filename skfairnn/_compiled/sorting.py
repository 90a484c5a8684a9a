"""Sorting and searching arrays of integers."""

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline

#: Of a digit. The counts of a longer one would leave the smallest cache.
_LEAST_BITS, _MOST_BITS = 4, 11


@inline
def bisect_left(values: Array, target: int) -> int:
    """How many of the sorted ``values`` are below ``target``."""
    low, size = 0, len(values)
    while size > 0:
        half = size >> 1
        low += (size - half) * (values[low + half] < target)  # no branch to mispredict
        size = half
    return low


@inline
def sorted_contains(values: Array, target: int) -> bool:
    j = bisect_left(values, target)
    return j < len(values) and values[j] == target


@helper
def radix_sort(values: Array, bound: int, spare: Array, counts: Array) -> None:
    """Sort numbers below ``bound`` digit by digit, which has no branch to mispredict.

    ``spare`` needs as much room as ``values``, and so does ``counts``, but at least 16.
    """
    n, ordered = len(values), 1
    while ordered < n and values[ordered - 1] < values[ordered]:
        ordered += 1
    if ordered >= n:
        return
    n_bits = most = _LEAST_BITS
    while bound >> n_bits:
        n_bits += 1
    while most < _MOST_BITS and n >> (most + 1):  # no more counts than values
        most += 1
    n_passes = (n_bits + most - 1) // most
    digit = (n_bits + n_passes - 1) // n_passes
    mask, source, target = (1 << digit) - 1, values, spare[:n]
    for shift in range(0, n_passes * digit, digit):
        for j in range(mask + 1):
            counts[j] = 0
        for j in range(n):
            counts[np.uint64(source[j] >> shift & mask)] += 1
        total = 0
        for j in range(mask + 1):
            counts[j], total = total, total + counts[j]
        for j in range(n):
            at = np.uint64(source[j] >> shift & mask)
            target[np.uint32(counts[at])] = source[j]
            counts[at] += 1
        source, target = target, source
    if n_passes % 2:  # they have ended up in the spare room
        for j in range(n):
            values[j] = source[j]
