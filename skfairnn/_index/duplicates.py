"""Speed up the search for the nearest rows when many training rows are equal.

Ties for the last place are broken by a random priority, so the search must visit every
tied row. A second index, of the distinct rows only, computes each distance just once.
For the duplicates of a row, only the priorities are then left to compute.
"""

from dataclasses import replace

import numpy as np

from .._compiled.jit import read_only
from .._compiled.random import hash_rows
from .._planning.settings import IndexSettings
from .._search.nearest import Duplicates
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array
from ..strategies._exact_degree import ExactDegree
from .batch import Batch
from .building import build_part
from .part import Part

#: The number of duplicates is estimated from a sample of at most this many rows.
_MAX_SAMPLE_ROWS = 1024
#: Up to this many ordered pairs of equal rows in the sample may be mere chance.
_MAX_PAIRS_BY_CHANCE = 4
#: The second index pays once a random row has more duplicates than this, on average.
_MIN_DUPLICATES_PER_ROW = 64


def _has_many_duplicates(X: Array) -> bool:
    """Estimate from a sample whether an average row of ``X`` has many duplicates."""
    n_rows = len(X)
    n_sampled = min(n_rows, _MAX_SAMPLE_ROWS)
    sample = np.random.default_rng(0).choice(n_rows, n_sampled, replace=False)
    _, group_sizes = np.unique(hash_rows(X[sample]), return_counts=True)

    # Count ordered pairs. Their fraction of the n_sampled**2 pairs is about the chance
    # that two random rows are equal.
    n_equal_pairs = np.sum(group_sizes * (group_sizes - 1))
    duplicates_per_row = n_equal_pairs * n_rows / n_sampled**2
    return (
        n_equal_pairs > _MAX_PAIRS_BY_CHANCE
        and duplicates_per_row > _MIN_DUPLICATES_PER_ROW
    )


def group_equal_rows(X: Array) -> Duplicates:
    """Return the row indices of ``X`` in groups of equal rows.

    Missing values count as equal to each other.
    """
    # Sorting by hash brings equal rows together.
    hashes = hash_rows(X)
    order = np.argsort(hashes)
    starts_group = np.append(True, hashes[order[1:]] != hashes[order[:-1]])

    # Unequal rows can share a hash, so also compare each row with the one before it.
    # Consecutive blocks overlap by one row.
    block_size = max(1, MAX_BLOCK_VALUES // X.shape[1])
    for start in range(0, len(X) - 1, block_size):
        block = X[order[start : start + block_size + 1]]
        differs = block[1:] != block[:-1]
        differs &= ~(np.isnan(block[1:]) & np.isnan(block[:-1]))
        starts_group[start + 1 : start + len(block)] |= differs.any(axis=1)

    # The start of each group in ``order``, followed by the end of the last group.
    offsets = np.flatnonzero(np.append(starts_group, True)).astype(np.int64)
    return Duplicates(order.astype(np.int32), offsets)


def build_exact_part(batch: Batch, original: Part, settings: IndexSettings) -> Part:
    """Index rows for finding the nearest ones, by the exact backend of ``original``."""
    settings = replace(
        settings,
        backend=original.exact_backend.name,
        strategy=ExactDegree(),
        prefers_lsh=False,
        radius=original.radius,
        seed=original.seed,
    )
    return build_part(batch, settings)


def index_distinct_rows(
    part: Part, settings: IndexSettings
) -> tuple[Part, Duplicates] | None:
    """Build an index of the distinct rows of a part, if it has many duplicates.

    Return the new part, and the group of original rows that each of its rows stands for.
    Return None if there are few duplicates, and also for sparse rows, for rows with
    strata (group labels that a query must match), and for a metric that is not compiled.
    """
    space = part.space
    if space.is_sparse or len(space.codes.strata) or space.metric.formula is None:
        return None
    if not _has_many_duplicates(space.X):
        return None

    duplicates = group_equal_rows(space.X)
    group_starts = duplicates.offsets[:-1]
    # Ties are broken by the indices of the original rows.
    distinct = Batch(space.X[duplicates.rows[group_starts]], indices=part.indices)
    return build_exact_part(distinct, part, settings), read_only(duplicates)
