"""Sorting and searching arrays of integers in compiled code."""

import numpy as np

from .._utils.typing import Array
from .jit import helper, inline

#: The radix sort may always use digits of this many bits, however few values there are.
_MIN_DIGIT_BITS = 4
#: The counts for a digit with more bits than this would not fit in the smallest cache.
_MAX_DIGIT_BITS = 11


@inline
def bisect_left(values: Array, target: int) -> int:
    """Return how many of the sorted ``values`` are less than ``target``."""
    start = 0
    n_remaining = len(values)
    while n_remaining > 0:
        half = n_remaining >> 1
        # Skip the lower half if the middle value is too small. Multiplying by the
        # condition avoids a branch, which the processor would often mispredict.
        is_too_small = values[start + half] < target
        start += (n_remaining - half) * is_too_small
        n_remaining = half
    return start


@inline
def sorted_contains(values: Array, target: int) -> bool:
    """Return whether ``target`` is one of the sorted ``values``."""
    position = bisect_left(values, target)
    return position < len(values) and values[position] == target


@inline
def _choose_digits(n_values: int, bound: int) -> tuple[int, int]:
    """Return the number of digits and the bits per digit for a radix sort.

    The sort is of ``n_values`` integers below ``bound``. It makes one pass for each
    digit, and needs a count for each value that a digit can take.
    """
    # Find the number of bits in `bound`, which is enough for every value.
    value_bits = _MIN_DIGIT_BITS
    while (bound >> value_bits) != 0:
        value_bits += 1
    # Allow one more bit as long as its 2 ** (max_digit_bits + 1) counts would not
    # outnumber the values.
    max_digit_bits = _MIN_DIGIT_BITS
    while max_digit_bits < _MAX_DIGIT_BITS and (n_values >> (max_digit_bits + 1)) != 0:
        max_digit_bits += 1
    # Use as few digits as possible, and spread the bits evenly. Both divisions round up.
    n_digits = (value_bits + max_digit_bits - 1) // max_digit_bits
    digit_bits = (value_bits + n_digits - 1) // n_digits
    return n_digits, digit_bits


@inline
def _sort_by_digit(
    source: Array, target: Array, shift: int, digit_mask: int, counts: Array
) -> None:
    """Copy ``source`` to ``target``, sorted by one digit.

    The digit is ``(value >> shift) & digit_mask``. Values with equal digits keep their
    order. ``counts`` is scratch space for ``digit_mask + 1`` integers.
    """
    # Unsigned indices are faster: numba skips its handling of negative ones.
    for digit in range(digit_mask + 1):
        counts[digit] = 0
    for j in range(len(source)):
        counts[np.uint64((source[j] >> shift) & digit_mask)] += 1

    # Replace each count by the position of the first value with that digit.
    n_smaller = 0
    for digit in range(digit_mask + 1):
        count = counts[digit]
        counts[digit] = n_smaller
        n_smaller += count

    for j in range(len(source)):
        value_digit = np.uint64((source[j] >> shift) & digit_mask)
        target[np.uint32(counts[value_digit])] = source[j]
        counts[value_digit] += 1


@helper
def radix_sort(values: Array, bound: int, buffer: Array, counts: Array) -> None:
    """Sort integers in place, digit by digit, starting with the lowest digit.

    Unlike a sort by comparisons, this has no branches for the processor to mispredict.

    The values must be in ``[0, bound)``. The scratch arrays need at least ``len(values)``
    entries for ``buffer``, and ``max(len(values), 2**_MIN_DIGIT_BITS)`` for ``counts``.
    """
    n_values = len(values)
    n_in_order = 1
    while n_in_order < n_values and values[n_in_order - 1] < values[n_in_order]:
        n_in_order += 1
    if n_in_order >= n_values:
        return

    n_digits, digit_bits = _choose_digits(n_values, bound)
    digit_mask = (1 << digit_bits) - 1
    source = values
    target = buffer[:n_values]
    for shift in range(0, n_digits * digit_bits, digit_bits):
        _sort_by_digit(source, target, shift, digit_mask, counts)
        source, target = target, source

    # After an odd number of passes, the sorted values are in the buffer.
    if n_digits % 2:
        for j in range(n_values):
            values[j] = source[j]
