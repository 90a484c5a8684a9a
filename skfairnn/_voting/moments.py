"""Summarize numbers over the neighbors of each query.

The numbers have the shape (n_queries, n_neighbors, n_outputs). A query without any
neighbor gets NaN.
"""

import numpy as np

from .._index.targets import Targets
from .._utils.limits import MAX_BLOCK_VALUES
from .._utils.typing import Array


def mean_targets(targets: Targets, voter_rows: Array, weights: Array) -> Array:
    """Return the weighted mean of the voters, of shape (n_queries, n_outputs)."""
    n_queries, n_voters = voter_rows.shape
    sums = np.empty((n_queries, targets.n_outputs))
    block_size = max(MAX_BLOCK_VALUES // (n_voters * targets.n_outputs), 1)
    for start in range(0, n_queries, block_size):
        block = slice(start, start + block_size)
        values = targets.take(voter_rows[block])
        values *= weights[block, :, None]
        sums[block] = values.sum(axis=1)
    total_weights = weights.sum(axis=1, keepdims=True)
    # Dividing by NaN instead of 0 gives NaN without a warning.
    return sums / np.where(total_weights > 0, total_weights, np.nan)


def root_mean_squares(errors: Array) -> Array:
    """Return the typical size of each query's errors, ignoring those that are NaN."""
    is_known = ~np.isnan(errors)
    lengths = np.hypot.reduce(
        np.where(is_known, errors, 0), axis=1
    )  # This cannot overflow.
    n_known = is_known.sum(axis=1)
    return np.abs(lengths) / np.sqrt(np.where(n_known > 0, n_known, np.nan))


def quantiles_of(errors: Array, levels: Array) -> Array:
    """Return quantiles of the errors that are not NaN, in place of the neighbors' axis.

    The i-th smallest of n errors is the quantile ``i / (n + 1)``. A new error falls below
    it with just that probability, so intervals are not too narrow. Quantiles in between
    are interpolated, and those beyond the first or the last error are infinite.
    """
    errors = np.sort(errors, axis=1)  # NaN goes last.
    n_known = np.count_nonzero(~np.isnan(errors), axis=1, keepdims=True)
    # Rounding keeps 1 - 0.9, which is just below 0.1, from falling off the end.
    positions = np.round(levels[:, None] * (n_known + 1), 9) - 1
    last = np.maximum(n_known - 1, 0)
    lower = np.floor(positions).astype(np.intp).clip(0, last)
    lower_errors = np.take_along_axis(errors, lower, axis=1)
    upper_errors = np.take_along_axis(errors, np.minimum(lower + 1, last), axis=1)
    quantiles = lower_errors + (positions - lower) * (upper_errors - lower_errors)
    quantiles[positions > n_known - 1] = np.inf
    quantiles[positions < 0] = -np.inf
    return quantiles
