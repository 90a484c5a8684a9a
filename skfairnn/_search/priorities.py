"""Lots: for each query, a random order of all the rows (section 3.1 of the paper).

A lot is a fixed function of the query's key and the row's number. So the neighbors with
the lowest lots are a uniform sample that does not depend on how they were found.

A *hashed* lot stands alone. A *permuted* one is the row's place in a shuffle of the row
numbers, by a Feistel network, so the row at a place is as quick to find as the place of a
row. Saved predictors rely on every constant here. NumPy can run these functions too.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline
from .._compiled.random import mix_bits, to_unit_interval
from .._utils.typing import Array

#: The `Lots.n_bits` of hashed lots.
HASHED = 0
#: A network on fewer bits would favor some orders of a few rows.
_LEAST_BITS = 12
#: Odd factors that spread every bit upward, from MurmurHash3.
_FIRST, _SECOND = np.uint32(0x85EBCA6B), np.uint32(0xC2B2AE35)
_UPPER = np.uint64(32)


class Priorities(NamedTuple):
    """Those of a block of queries, for the rows of one part."""

    keys: Array
    #: The number of the part's first row in the whole index.
    first_row: int
    #: The numbers below two to this power are permuted.
    n_bits: int


def bits_to_permute(n_rows: int) -> int:
    return max((n_rows - 1).bit_length(), _LEAST_BITS)


@inline
def hashed_bits(keys: Any, rows: Any) -> Any:
    """Both are ``uint64``."""
    return mix_bits(keys + mix_bits(rows))


@inline
def hashed_priority(key: Any, row: int) -> float:
    return to_unit_interval(hashed_bits(key, np.uint64(row)))


@inline
def round_keys(keys: Any) -> tuple[Any, Any, Any, Any]:
    more = mix_bits(keys)
    first, second = np.uint32(keys), np.uint32(keys >> _UPPER)
    return first, second, np.uint32(more), np.uint32(more >> _UPPER)


@inline
def _round(target: Any, n_bits: int, source: Any, key: Any) -> Any:
    """Flip the ``n_bits`` of one half by a hash of the other. Twice is not at all."""
    hashed = np.uint32(np.uint32(source ^ key) * _FIRST)
    hashed = np.uint32(np.uint32(hashed ^ hashed >> np.uint32(16)) * _SECOND)
    return np.uint32(target ^ hashed >> np.uint32(32 - n_bits & 31))


@inline
def _halves(number: Any, n_bits: int) -> tuple[Any, Any, int, int]:
    """The high and the low bits of a number, and how many each has."""
    n_low = n_bits >> 1 & 31  # the mask lets the compiler keep to 32 bits
    high = np.uint32(np.uint32(number) >> np.uint32(n_low))
    low = np.uint32(np.uint32(number) & np.uint32((1 << n_low) - 1))
    return high, low, n_bits - n_low, n_low


@inline
def priority_of_row(keys: Any, n_bits: int, row: Any) -> Any:
    """``keys`` are `round_keys`."""
    high, low, n_high, n_low = _halves(row, n_bits)
    low = _round(low, n_low, high, keys[0])
    high = _round(high, n_high, low, keys[1])
    low = _round(low, n_low, high, keys[2])
    high = _round(high, n_high, low, keys[3])
    return np.int32(high << np.uint32(n_low) | low)


@inline
def row_with_priority(keys: Any, n_bits: int, place: Any) -> Any:
    high, low, n_high, n_low = _halves(place, n_bits)
    high = _round(high, n_high, low, keys[3])
    low = _round(low, n_low, high, keys[2])
    high = _round(high, n_high, low, keys[1])
    low = _round(low, n_low, high, keys[0])
    return np.int32(high << np.uint32(n_low) | low)
