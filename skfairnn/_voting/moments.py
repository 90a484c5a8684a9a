"""Summarize the numeric targets of each query's voters.

In every function, ``targets`` has the shape (n_queries, n_voters, n_outputs), and
``weights`` has the shape (n_queries, n_voters). Padding has the weight 0. A query without
voters gets NaN.
"""

import math

import numpy as np

from .._utils.typing import Array


def weighted_mean(targets: Array, weights: Array) -> Array:
    """Return the mean target of each query, with shape (n_queries, n_outputs)."""
    total_weights = weights.sum(axis=1, keepdims=True)
    weighted_sums = (targets * weights[..., None]).sum(axis=1)
    # Dividing by NaN instead of 0 gives NaN without a warning.
    return weighted_sums / np.where(total_weights > 0, total_weights, np.nan)


def weighted_std(targets: Array, weights: Array, means: Array) -> Array:
    """Return the standard deviation of the targets around their `weighted_mean`."""
    is_voter = weights[..., None] > 0
    deviations = np.where(is_voter, targets - means[:, None], 0)
    return np.sqrt(weighted_mean(deviations**2, weights))


def n_voters_for_quantiles(quantiles: Array) -> int:
    """Return how many voters put the most extreme quantile at the second from the end.

    The i-th of n voters stands for the quantile ``i / (n + 1)``. So the quantile q needs
    ``2 / q - 1`` voters, or it would rest on the single most extreme target.
    """
    tail = min(quantiles.min(), 1 - quantiles.max())
    # Rounding first keeps 1 - 0.9, which is just below 0.1, from asking for one more.
    return math.ceil(round(2 / tail - 1, 6))


def weighted_quantiles(targets: Array, weights: Array, quantiles: Array) -> Array:
    """Return the targets' quantiles, with shape (n_queries, n_quantiles, n_outputs).

    Under equal weights, the i-th smallest of n targets is the quantile ``i / (n + 1)``.
    A new target falls below it with just that probability, so intervals are not too
    narrow. Quantiles between two targets are interpolated.
    """
    n_queries, _, n_outputs = targets.shape
    is_voter = weights > 0
    result = np.full((n_queries, len(quantiles), n_outputs), np.nan)
    has_voters = is_voter.any(axis=1)
    is_voter = is_voter[has_voters]
    last_voters = is_voter.sum(axis=1) - 1
    for output in range(n_outputs):
        values = targets[has_voters, :, output]
        # Padding is sorted to the end.
        order = np.argsort(np.where(is_voter, values, np.inf), axis=1, kind="stable")
        values = np.take_along_axis(values, order, axis=1)
        levels = _quantile_levels(np.take_along_axis(weights[has_voters], order, axis=1))
        for j, quantile in enumerate(quantiles):
            result[has_voters, j, output] = _interpolate(
                quantile, levels, values, last_voters
            )
    return result


def _quantile_levels(sorted_weights: Array) -> Array:
    """Return the quantile that each voter stands for, given the weights in target order.

    A voter stands in the middle of its own weight. The new target counts as one more
    voter of typical weight, half below all the others and half above them.
    """
    shares = sorted_weights / sorted_weights.sum(axis=1, keepdims=True)
    typical_share = (shares**2).sum(axis=1, keepdims=True)
    midpoints = shares.cumsum(axis=1) - shares / 2
    return (midpoints + typical_share / 2) / (1 + typical_share)


def _interpolate(level: float, levels: Array, values: Array, last_voters: Array) -> Array:
    """Apply `numpy.interp` to each row, using its columns up to ``last_voters``."""
    queries = np.arange(len(values))
    n_below = np.count_nonzero(levels < level, axis=1)
    lower = np.clip(n_below - 1, 0, last_voters)
    upper = np.minimum(n_below, last_voters)
    # Beyond the first or last voter the two ends are equal, and any fraction will do.
    width = np.where(upper > lower, levels[queries, upper] - levels[queries, lower], 1)
    fraction = (level - levels[queries, lower]) / width
    lower_values = values[queries, lower]
    return lower_values + fraction * (values[queries, upper] - lower_values)
