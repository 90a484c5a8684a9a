"""Random number streams, one for each query, and hashes of rows.

The generator is SplitMix64. Its state is a 64-bit counter. Each draw adds a constant to
the counter and scrambles the result. A stream's counter starts from its key. In compiled
code, ``rng`` is a ``uint64`` array that holds the counter, and is advanced in place.

No stream is shared, so no result depends on threads, on blocks or on the order of the
queries.
"""

import functools
import math
import numbers
import secrets
from typing import Any

import numpy as np
from scipy import sparse

from .._utils.limits import CACHE_BLOCK_VALUES
from .._utils.typing import Array, Matrix, RandomState
from .jit import helper, inline, kernel, read_only
from .simd import high_product

# The constants of SplitMix64. They are uint64, because arithmetic that mixes uint64 with
# signed integers can give floats.
_INCREMENT = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIER_1 = np.uint64(0xBF58476D1CE4E5B9)
_MULTIPLIER_2 = np.uint64(0x94D049BB133111EB)
_SHIFT_1 = np.uint64(30)
_SHIFT_2 = np.uint64(27)
_SHIFT_3 = np.uint64(31)
_ONE = np.uint64(1)

# The multipliers again, for arithmetic in Python's integers.
_INT_MULTIPLIER_1 = int(_MULTIPLIER_1)
_INT_MULTIPLIER_2 = int(_MULTIPLIER_2)
#: Masking a Python integer with this makes it wrap around like a uint64.
_LOW_64_BITS = 2**64 - 1

#: `random_gamma` draws up to this many exponential variables one by one.
_MAX_DIRECT_EXPONENTIALS = 4


@inline
def mix_bits(bits: Any) -> Any:
    """Scramble ``uint64`` values. Different inputs always give different outputs.

    From Python, pass an array, because NumPy warns when a scalar overflows.
    """
    bits = (bits ^ (bits >> _SHIFT_1)) * _MULTIPLIER_1
    bits = (bits ^ (bits >> _SHIFT_2)) * _MULTIPLIER_2
    return bits ^ (bits >> _SHIFT_3)


@inline
def _random_bits(rng: Array) -> Any:
    rng[0] += _INCREMENT
    return mix_bits(rng[0])


@inline
def to_unit_interval(bits: Any) -> Any:
    """Turn random ``uint64`` values into uniform floats strictly between 0 and 1."""
    # The top 52 bits choose one of 2**52 equal intervals. Take its midpoint.
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def random_uniform(rng: Array) -> float:
    """Draw a uniform float strictly between 0 and 1."""
    return to_unit_interval(_random_bits(rng))


@inline
def random_below(rng: Array, bound: Any) -> Any:
    """Draw an exactly uniform integer in ``[0, bound)``.

    This is Lemire's method. The result is the upper half of the 128-bit product of
    ``bound`` and a random ``uint64``. To make all results equally likely, the draw is
    repeated if the lower half is below ``2**64 % bound``.
    """
    bound = np.uint64(bound)
    while True:
        bits = _random_bits(rng)
        lower_half = bits * bound
        # The first test nearly always passes, and avoids the slow remainder. In uint64,
        # `(0 - bound) % bound` is `2**64 % bound`.
        if lower_half >= bound or lower_half >= (np.uint64(0) - bound) % bound:
            return np.int64(high_product(bits, bound))


@helper
def random_gamma(rng: Array, count: int) -> float:
    """Draw the sum of ``count`` exponential variables of mean 1.

    That sum has the gamma distribution with shape ``count``.
    """
    if count <= _MAX_DIRECT_EXPONENTIALS:
        # Each variable is -log(uniform), so one logarithm of the product gives the sum.
        product = 1.0
        for _ in range(count):
            product *= random_uniform(rng)
        return -math.log(product)

    # Marsaglia and Tsang's rejection method, with their names `d` and `v`.
    d = count - 1.0 / 3.0
    while True:
        # Draw a standard normal variable by the Box-Muller transform.
        magnitude = math.sqrt(-2.0 * math.log(random_uniform(rng)))
        normal = magnitude * math.cos(math.tau * random_uniform(rng))
        # Propose `d * v`, and accept it with the probability that makes it exact.
        cube_root = 1.0 + normal / math.sqrt(9.0 * d)
        v = cube_root * cube_root * cube_root
        # `abs` only keeps the logarithm defined: a negative `v` is rejected below.
        log_acceptance = 0.5 * normal * normal + d * (1.0 - v + math.log(abs(v)))
        if v > 0.0 and math.log(random_uniform(rng)) < log_acceptance:
            return d * v


def as_seed(random_state: RandomState) -> int:
    """Return a 64-bit seed for a user's ``random_state``.

    None gives fresh entropy, and leaves NumPy's global random state alone. A Generator
    or a RandomState is advanced.
    """
    if random_state is None:
        return secrets.randbits(64)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little")
    if isinstance(random_state, numbers.Integral) and random_state >= 0:
        seed_sequence = np.random.SeedSequence(int(random_state))
        return int(seed_sequence.generate_state(1, np.uint64)[0])
    raise ValueError(
        "random_state must be None, a non-negative integer, a numpy Generator or a "
        f"numpy RandomState. Got {random_state!r}."
    )


def derive_keys(keys: Any, labels: Any) -> Array:
    """Return the key of a new, independent stream for each pair of a key and a label.

    A label is an integer that tells apart the streams that come from one key, such as a
    row index. ``keys`` and ``labels`` are integers or arrays that broadcast together. The
    result is a ``uint64`` array with at least one dimension.
    """
    keys = np.asarray(keys, np.uint64)
    if not isinstance(labels, int):
        return mix_bits(keys + _hash_labels(labels))
    # A single label, and a single key, are faster in Python's integers than in NumPy.
    if keys.shape in ((), (1,)):
        return np.array([derive_seed(keys.item(), labels)], np.uint64)
    return mix_bits(keys + np.uint64(_hash_label(labels)))


def derive_seed(seed: int, label: int) -> int:
    """Return the key of a new, independent stream for one seed and one integer label.

    This gives the same number as `derive_keys`, many times faster.
    """
    return _mix_python_int((seed + _hash_label(label)) & _LOW_64_BITS)


def _mix_python_int(bits: int) -> int:
    """Scramble one 64-bit Python integer, with the same result as `mix_bits`."""
    bits = ((bits ^ (bits >> 30)) * _INT_MULTIPLIER_1) & _LOW_64_BITS
    bits = ((bits ^ (bits >> 27)) * _INT_MULTIPLIER_2) & _LOW_64_BITS
    return bits ^ (bits >> 31)


def _hash_labels(labels: Any) -> Array:
    # This is draw number `label + 1` of the stream with key 0. Without the 1, the label 0
    # would hash to 0.
    return mix_bits((np.atleast_1d(labels).astype(np.uint64) + _ONE) * _INCREMENT)


@functools.lru_cache
def _hash_label(label: int) -> int:
    """Return the hash of one Python integer, with the same result as `_hash_labels`."""
    return _mix_python_int(((label + 1) * int(_INCREMENT)) & _LOW_64_BITS)


@inline
def _hash_entry(column: int, value_bits: Any) -> Any:
    """Return a hash of a column index and a float64, which is given as ``uint64`` bits.

    Both 0.0 and -0.0 hash to 0, so it does not matter whether a sparse row stores them.
    """
    bits_without_sign = value_bits << np.uint64(1)  # the sign is the highest bit
    if bits_without_sign == 0:
        return np.uint64(0)
    return mix_bits(mix_bits(value_bits) + np.uint64(column) * _INCREMENT)


@kernel
def _hash_dense_rows(value_bits: Array, hashes: Array) -> None:
    """Hash each row of float64 bits, as the sum of the hashes of its entries."""
    for row in range(len(hashes)):
        total = np.uint64(0)
        for column in range(value_bits.shape[1]):
            total += _hash_entry(column, value_bits[row, column])
        hashes[row] = total


@kernel
def _hash_sparse_rows(
    indptr: Array, indices: Array, value_bits: Array, hashes: Array
) -> None:
    """Hash CSR rows like `_hash_dense_rows`. ``hashes`` must start at zero."""
    for row in range(len(hashes)):
        for entry in range(indptr[row], indptr[row + 1]):
            hashes[row] += _hash_entry(indices[entry], value_bits[entry])


def hash_rows(X: Matrix) -> Array:
    """Return a ``uint64`` hash of each row of ``X``.

    Equal values give equal hashes, in any dtype and whether they are dense or sparse.
    """
    hashes = np.zeros(X.shape[0], np.uint64)
    if sparse.issparse(X):
        value_bits = X.data.astype(np.float64, copy=False).view(np.uint64)
        _hash_sparse_rows(
            read_only(X.indptr), read_only(X.indices), read_only(value_bits), hashes
        )
        return hashes
    # Convert one block at a time to float64, to avoid a copy of all the rows.
    rows_per_block = max(1, CACHE_BLOCK_VALUES // X.shape[1])
    for start in range(0, len(X), rows_per_block):
        stop = start + rows_per_block
        value_bits = np.ascontiguousarray(X[start:stop], np.float64).view(np.uint64)
        _hash_dense_rows(read_only(value_bits), hashes[start:stop])
    return hashes
