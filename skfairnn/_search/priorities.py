"""Priorities: for each query, a random order of all the rows (section 3.1 of the paper).

A priority is a fixed function of the query's key and the row's index. So the neighbors
with the lowest priorities are a uniform sample, however they were found.

- A hashed priority does not depend on how many rows there are. These break ties for the
  nearest rows, and order draws on small data.
- A permuted priority is the row's position in a shuffle of the indices. The shuffle is a
  Feistel network, which runs as fast backward as forward. These choose the voters.

The functions also run as plain Python on NumPy arrays, with the same results.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline
from .._compiled.random import mix_bits, to_unit_interval
from .._utils.typing import Array

#: In place of a number of bits to permute, this selects hashed priorities on small data.
HASHED = 0
#: A Feistel network on fewer bits than this would favor some orders of a few rows.
_MIN_BITS = 12
#: These odd multipliers, from MurmurHash3, spread every bit to the higher bits.
_FIRST_MULTIPLIER = np.uint32(0x85EBCA6B)
_SECOND_MULTIPLIER = np.uint32(0xC2B2AE35)
_HALF_KEY_BITS = np.uint64(32)


class RowIndices(NamedTuple):
    """The increasing indices by which the user knows the rows of one part."""

    first: int = 0
    #: The index of each row. The array is empty if the indices are consecutive.
    listed: Array = np.empty(0, np.int32)

    @classmethod
    def from_array(cls, indices: Array) -> "RowIndices":
        """Return these increasing indices, which are listed only if they have gaps."""
        if not len(indices):
            return cls()
        first = int(indices[0])
        if indices[-1] - first == len(indices) - 1:
            return cls(first)
        return cls(first, indices.astype(np.int32))

    def take(self, rows: Array) -> Array:
        """Return the indices of the rows at these positions."""
        return self.listed[rows] if len(self.listed) else self.first + rows

    def find(self, indices: Array, n_rows: int) -> Array:
        """Return the position of each index among the ``n_rows`` rows, or else -1."""
        if len(self.listed):
            # A wider dtype would make NumPy convert the whole list.
            rows = np.searchsorted(self.listed, indices.astype(np.int32))
        else:
            rows = indices - self.first
        rows = rows.clip(0, n_rows - 1)
        return np.where(self.take(rows) == indices, rows, -1)


class IndexRange(NamedTuple):
    """The ``2**n_bits`` indices from ``start`` on, which a query shuffles.

    The shuffle permutes their low bits, which differ within such a range. So the cost of
    a walk follows the span of the indices in use, and sliding it moves no priority.
    """

    start: int
    n_bits: int

    @classmethod
    def covering(cls, start: int, stop: int) -> "IndexRange":
        """Return the shortest range from ``start`` on that reaches ``stop``."""
        return cls(start, max((stop - start - 1).bit_length(), _MIN_BITS))


#: In place of a range to shuffle, this selects hashed priorities.
HASHED_INDICES = IndexRange(start=0, n_bits=HASHED)


class Priorities(NamedTuple):
    """The permuted priorities of a block of queries, for the rows of one part."""

    keys: Array
    row_indices: RowIndices
    shuffled: IndexRange


@inline
def index_of_row(row_indices: RowIndices, row: int) -> int:
    """Return the user's index of the row at this position of its part."""
    if len(row_indices.listed):
        return np.int64(row_indices.listed[np.uint64(row)])  # type: ignore[return-value]
    return row_indices.first + row


@inline
def hashed_bits(keys: Any, rows: Any) -> Any:
    """Hash query keys with row numbers. The arguments and the result are ``uint64``."""
    return mix_bits(keys + mix_bits(rows))


@inline
def hashed_priority(key: Any, row: int) -> float:
    """Return a row's hashed priority, between 0 and 1, for the query with this key."""
    return to_unit_interval(hashed_bits(key, np.uint64(row)))


@inline
def round_keys(keys: Any) -> tuple[Any, Any, Any, Any]:
    """Derive a ``uint32`` key for each Feistel round from one or many ``uint64`` keys."""
    mixed_keys = mix_bits(keys)
    return (
        np.uint32(keys),
        np.uint32(keys >> _HALF_KEY_BITS),
        np.uint32(mixed_keys),
        np.uint32(mixed_keys >> _HALF_KEY_BITS),
    )


@inline
def _feistel_round(half: Any, n_bits: int, other_half: Any, key: Any) -> Any:
    """Return ``half`` XOR a hash of ``other_half`` and ``key``.

    ``half`` has ``n_bits`` bits, and so has the result. Applying this twice restores
    ``half``. The casts keep the arithmetic in 32 bits, which numba would widen to 64.
    """
    hashed = np.uint32(other_half ^ key)
    hashed = np.uint32(hashed * _FIRST_MULTIPLIER)
    # A product only carries bits upward, so fold the upper 16 bits into the lower.
    hashed = np.uint32(hashed ^ (hashed >> np.uint32(16)))
    hashed = np.uint32(hashed * _SECOND_MULTIPLIER)
    # Use the top `n_bits` bits of the hash, which are the best mixed. `& 31` changes no
    # value, but it lets the compiler keep to 32-bit arithmetic.
    shift = np.uint32((32 - n_bits) & 31)
    return np.uint32(half ^ (hashed >> shift))


@inline
def _split_bits(number: Any, n_bits: int) -> tuple[Any, Any, int, int]:
    """Return the high and low halves of the lowest ``n_bits`` bits, and their widths."""
    # `& 31` changes no value, but it lets the compiler keep to 32-bit arithmetic.
    n_low_bits = (n_bits >> 1) & 31  # Half of the bits, rounded down.
    n_high_bits = n_bits - n_low_bits
    low_mask = np.uint32((1 << n_low_bits) - 1)
    high_mask = np.uint32((1 << n_high_bits) - 1)
    high = np.uint32(np.uint32(np.uint32(number) >> np.uint32(n_low_bits)) & high_mask)
    low = np.uint32(np.uint32(number) & low_mask)
    return high, low, n_high_bits, n_low_bits


@inline
def priority_of_row(keys: Any, n_bits: int, row: Any) -> Any:
    """Return a row's position in a query's shuffle of the numbers below ``2**n_bits``.

    ``keys`` is the result of `round_keys` for the query.
    """
    high, low, n_high_bits, n_low_bits = _split_bits(row, n_bits)
    low = _feistel_round(low, n_low_bits, high, keys[0])
    high = _feistel_round(high, n_high_bits, low, keys[1])
    low = _feistel_round(low, n_low_bits, high, keys[2])
    high = _feistel_round(high, n_high_bits, low, keys[3])
    return np.int32((high << np.uint32(n_low_bits)) | low)


@inline
def row_with_priority(keys: Any, n_bits: int, priority: Any) -> Any:
    """Invert `priority_of_row`. The result can lie beyond the last row."""
    high, low, n_high_bits, n_low_bits = _split_bits(priority, n_bits)
    high = _feistel_round(high, n_high_bits, low, keys[3])
    low = _feistel_round(low, n_low_bits, high, keys[2])
    high = _feistel_round(high, n_high_bits, low, keys[1])
    low = _feistel_round(low, n_low_bits, high, keys[0])
    return np.int32((high << np.uint32(n_low_bits)) | low)
