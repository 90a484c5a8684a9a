"""Find the rows that are copies of each other, which leave-one-out must leave out.

Bagging, oversampling and careless joins repeat rows. A row is then predicted perfectly by
its own copy, which no new row will have. But where the features take few values, rows are
equal by chance, and new rows will have equals too. Those are not copies.
"""

import numpy as np
from scipy import sparse

from .._compiled.random import derive_keys, mix_bits
from .._metrics.row_codes import NO_CODES
from .._metrics.rows import take_columns
from .._utils.limits import CACHE_BLOCK_VALUES
from .._utils.typing import Array, Matrix

#: The chance of an equal row is estimated for this many repeated rows, from the
#: frequencies of their values among this many distinct rows.
_N_EXAMINED_ROWS = 64
_N_REFERENCE_ROWS = 512
#: Rows are equal by chance if chance alone would give the median one this many equals.
_MIN_EQUALS_BY_CHANCE = 0.5


def _hash_values(values: Array, columns: Array) -> Array:
    """Hash each value with its column. A zero gets 0, as if it was not stored."""
    value_bits = values.astype(np.float64).view(np.uint64)
    return mix_bits(mix_bits(value_bits) + derive_keys(0, columns)) * (values != 0)


def _hash_rows(X: Matrix) -> Array:
    """Return a hash of each row, in NumPy so that small data compiles nothing."""
    if sparse.issparse(X):
        running_sums = np.cumsum(np.append(np.uint64(0), _hash_values(X.data, X.indices)))
        return np.diff(running_sums[X.indptr])
    columns = np.arange(X.shape[1])
    block_size = max(CACHE_BLOCK_VALUES // X.shape[1], 1)
    blocks = (X[start : start + block_size] for start in range(0, len(X), block_size))
    return np.concatenate([_hash_values(block, columns).sum(axis=1) for block in blocks])


def _are_equal_by_chance(repeated: Matrix, others: Matrix, n_rows: int) -> bool:
    """Return whether independent columns would repeat these rows among ``n_rows``."""
    if sparse.issparse(repeated):
        columns = np.unique(repeated.indices)
        repeated = take_columns(repeated, columns).toarray()
        others = take_columns(others, columns).toarray()
    chances = []
    for row in repeated:
        # The reference rows include this one.
        n_sharing_value = np.count_nonzero(others == row, axis=0) - 1
        chances.append(np.prod(n_sharing_value.clip(0) / max(len(others) - 1, 1)))
    return bool(n_rows * np.median(chances) >= _MIN_EQUALS_BY_CHANCE)


def find_copies(X: Matrix, active_rows: Array, targets: Array | None) -> Array:
    """Return a code for each row that only its copies share, or `NO_CODES` if none do.

    Copies have the same features, and the same ``targets`` if those are given.
    """
    hashes = _hash_rows(X)
    if targets is not None:
        hashes = mix_bits(hashes) + _hash_rows(targets)
    _, first, counts = np.unique(
        hashes[active_rows], return_index=True, return_counts=True
    )
    # These are in the order of their hashes, which is random.
    distinct_rows = active_rows[first]
    repeated_rows = distinct_rows[counts > 1][:_N_EXAMINED_ROWS]
    if not len(repeated_rows):
        return NO_CODES
    reference_rows = np.union1d(repeated_rows, distinct_rows[:_N_REFERENCE_ROWS])
    if _are_equal_by_chance(X[repeated_rows], X[reference_rows], len(active_rows)):
        return NO_CODES
    return np.unique(hashes, return_inverse=True)[1].astype(np.int32)
