"""Priorities: for each query, a random order of all the rows (section 3.1 of the paper).

A row's *priority* is a fixed function of the query's key and the row's number. So the
neighbors with the lowest priorities are a uniform sample, and that sample does not depend
on how the neighbors were found. There are two kinds:

- A *hashed* priority is a hash of the key and the row. It does not depend on how many
  rows there are.
- A *permuted* priority is the row's position in a shuffle of the row numbers. The shuffle
  is a Feistel network, which can be run backward. So finding the row that has a given
  priority is as fast as finding the priority of a row.

A query's *key* is the 64-bit number from which its random choices are derived. A *part*
is the index of one batch of rows. Priorities use a row's number in the whole index.

The predictions of saved models depend on every constant in this file. The functions also
run as plain Python on NumPy arrays, with the same results.
"""

from typing import Any, NamedTuple

import numpy as np

from .._compiled.jit import inline
from .._compiled.random import mix_bits, to_unit_interval
from .._utils.typing import Array

#: This value of `Priorities.n_bits` selects hashed priorities.
HASHED = 0
#: A Feistel network on fewer bits than this would favor some orders of a few rows.
_MIN_BITS = 12
#: This odd multiplier, from MurmurHash3, spreads every bit to the higher bits.
_FIRST_MULTIPLIER = np.uint32(0x85EBCA6B)
#: This multiplier, also from MurmurHash3, does so a second time.
_SECOND_MULTIPLIER = np.uint32(0xC2B2AE35)
#: A right shift by this many bits leaves the upper half of a 64-bit key.
_HALF_KEY_BITS = np.uint64(32)


class Priorities(NamedTuple):
    """The data that define a block of queries' priorities for the rows of one part."""

    #: The ``uint64`` key of each query.
    keys: Array
    #: The number of the part's first row in the whole index.
    first_row: int
    #: The numbers below ``2**n_bits`` are permuted. `HASHED` selects hashing instead.
    n_bits: int


def bits_to_permute(n_rows: int) -> int:
    """Return the bits needed to number ``n_rows`` rows, but at least `_MIN_BITS`."""
    return max((n_rows - 1).bit_length(), _MIN_BITS)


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
    """Derive four ``uint32`` keys, one for each Feistel round, from a query's key.

    ``keys`` is one ``uint64`` value, or an array of them. The results are the lower and
    upper halves of the key, and those of its hash.
    """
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
    """Split a number of ``n_bits`` bits into its high half and its low half.

    Return the two halves, and then the number of bits in each.
    """
    # `& 31` changes no value, but it lets the compiler keep to 32-bit arithmetic.
    n_low_bits = (n_bits >> 1) & 31  # Half of the bits, rounded down.
    n_high_bits = n_bits - n_low_bits
    low_mask = np.uint32((1 << n_low_bits) - 1)
    high = np.uint32(np.uint32(number) >> np.uint32(n_low_bits))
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
    """Return the number at position ``priority`` of a query's shuffle.

    This inverts `priority_of_row`, by running its rounds in reverse order. The result is
    below ``2**n_bits``, so it can lie beyond the last row. ``keys`` is the result of
    `round_keys` for the query.
    """
    high, low, n_high_bits, n_low_bits = _split_bits(priority, n_bits)
    high = _feistel_round(high, n_high_bits, low, keys[3])
    low = _feistel_round(low, n_low_bits, high, keys[2])
    high = _feistel_round(high, n_high_bits, low, keys[1])
    low = _feistel_round(low, n_low_bits, high, keys[0])
    return np.int32((high << np.uint32(n_low_bits)) | low)
