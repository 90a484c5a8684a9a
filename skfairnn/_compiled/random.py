"""Counter-based random streams (SplitMix64), one for each query.

A stream is named by a 64-bit key, and its state is a one-element ``uint64`` array. No
stream is shared, so no result depends on threads, blocks or the order of queries.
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

_STEP = np.uint64(0x9E3779B97F4A7C15)
_FACTORS = 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_FIRST, _SECOND = map(np.uint64, _FACTORS)
_ALL_BITS = 2**64 - 1
_ONE, _27, _30, _31 = map(np.uint64, [1, 27, 30, 31])


@inline
def mix_bits(z: Any) -> Any:
    """Scramble ``uint64`` values, one to one. From Python, pass an array."""
    z = (z ^ (z >> _30)) * _FIRST
    z = (z ^ (z >> _27)) * _SECOND
    return z ^ (z >> _31)


@inline
def _bits(rng: Array) -> Any:
    rng[0] += _STEP
    return mix_bits(rng[0])


@inline
def to_unit_interval(bits: Any) -> Any:
    """Turn random ``uint64`` values into floats strictly between 0 and 1."""
    return ((bits >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def random_uniform(rng: Array) -> float:
    return to_unit_interval(_bits(rng))


@inline
def random_below(rng: Array, n: Any) -> Any:
    """An exactly uniform integer in ``[0, n)``: Lemire's method, with its rejection."""
    n = np.uint64(n)
    while True:
        bits = _bits(rng)
        low = bits * n
        if low >= n or low >= (np.uint64(0) - n) % n:
            return np.int64(high_product(bits, n))


@helper
def random_gamma(rng: Array, count: int) -> float:
    """The sum of ``count`` unit exponentials (Marsaglia and Tsang's method)."""
    if count <= 4:
        product = 1.0
        for _ in range(count):
            product *= random_uniform(rng)
        return -math.log(product)
    d = count - 1.0 / 3.0
    while True:
        length = math.sqrt(-2.0 * math.log(random_uniform(rng)))
        normal = length * math.cos(math.tau * random_uniform(rng))
        root = 1.0 + normal / math.sqrt(9.0 * d)
        v = root * root * root
        bound = 0.5 * normal * normal + d * (1.0 - v + math.log(abs(v)))
        if v > 0.0 and math.log(random_uniform(rng)) < bound:
            return d * v


def as_seed(random_state: RandomState) -> int:
    """A 64-bit seed. None gives fresh entropy and leaves NumPy's global state alone."""
    if random_state is None:
        return secrets.randbits(64)
    if isinstance(random_state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(random_state.bytes(8), "little")
    if isinstance(random_state, numbers.Integral) and random_state >= 0:
        return int(
            np.random.SeedSequence(int(random_state)).generate_state(1, np.uint64)[0]
        )
    raise ValueError(
        "random_state must be None, a non-negative integer, a numpy Generator or a "
        f"numpy RandomState. Got {random_state!r}."
    )


def derive_keys(keys: Any, labels: Any) -> Array:
    """Keys of independent streams, one for each key and label; the two broadcast."""
    keys = np.asarray(keys, np.uint64)
    if isinstance(labels, int):
        if keys.shape in ((), (1,)):
            return np.array([derive_seed(keys.item(), labels)], np.uint64)
        return mix_bits(keys + np.uint64(_spread(labels)))
    return mix_bits(
        keys + mix_bits((np.atleast_1d(labels).astype(np.uint64) + _ONE) * _STEP)
    )


def _mix_one(z: int) -> int:
    z = (z ^ z >> 30) * _FACTORS[0] & _ALL_BITS
    z = (z ^ z >> 27) * _FACTORS[1] & _ALL_BITS
    return z ^ z >> 31


@functools.lru_cache
def _spread(label: int) -> int:
    return _mix_one((label + 1) * int(_STEP) & _ALL_BITS)


def derive_seed(seed: int, label: int) -> int:
    """`derive_keys` for one key, in Python's own integers, which is many times quicker."""
    return _mix_one(seed + _spread(label) & _ALL_BITS)


@inline
def _entry_hash(column: int, bits: Any) -> Any:
    """Hash a float64, given as bits, with its column. Both zeros hash to 0."""
    is_zero = bits << np.uint64(1) == 0
    return (
        np.uint64(0) if is_zero else mix_bits(mix_bits(bits) + np.uint64(column) * _STEP)
    )


@kernel
def _hash_dense(bits: Array, out: Array) -> None:
    for i in range(len(out)):
        total = np.uint64(0)
        for j in range(bits.shape[1]):
            total += _entry_hash(j, bits[i, j])
        out[i] = total


@kernel
def _hash_sparse(indptr: Array, indices: Array, bits: Array, out: Array) -> None:
    for i in range(len(out)):
        for j in range(indptr[i], indptr[i + 1]):
            out[i] += _entry_hash(indices[j], bits[j])


def hash_rows(X: Matrix) -> Array:
    """A hash of each row's values: the same dense or sparse, and in any dtype."""
    out = np.zeros(X.shape[0], np.uint64)
    if sparse.issparse(X):
        bits = X.data.astype(np.float64, copy=False).view(np.uint64)
        _hash_sparse(read_only(X.indptr), read_only(X.indices), read_only(bits), out)
        return out
    step = max(1, CACHE_BLOCK_VALUES // X.shape[1])
    for start in range(0, len(X), step):
        block = np.ascontiguousarray(X[start : start + step], np.float64)
        _hash_dense(read_only(block.view(np.uint64)), out[start : start + step])
    return out
