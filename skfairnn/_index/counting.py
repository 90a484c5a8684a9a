"""The size of a ball, from the time that its k-th distinct neighbor arrives.

Of N neighbors, each has come by time ``t`` with chance ``u = 1 - exp(-t)``. At the k-th
arrival ``u`` is Beta(k, N - k + 1), so ``(k - 1) / u`` is an unbiased estimate of N.
It is raised to k where it falls below, which adds less than one row when N is near k.
"""

import functools

import numpy as np
from scipy.special import gammainc
from scipy.stats import nbinom

from .._search.draws import Draws
from .._utils.typing import Array


@functools.lru_cache
def draws_needed(rtol: float, confidence: float, n_rows: int) -> int:
    """The least k that is within ``rtol`` at that confidence, however large the ball."""

    def enough(k: int) -> bool:
        covered = gammainc(k, (k - 1) / (1 - rtol)) - gammainc(k, (k - 1) / (1 + rtol))
        return covered >= confidence

    low, high = 2, max(n_rows + 1, 3)  # more draws than rows is an exact count
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def summarize(draws: Draws) -> Array:
    """All that a count needs of each query's draws: their number, and the last time."""
    return np.column_stack([np.sum(draws.rows >= 0, axis=1), draws.times[:, -1]])


def estimate(summary: Array) -> Array:
    """Exact for a ball that ran out."""
    found, last = summary.T
    return np.where(
        np.isinf(last), found, np.maximum((found - 1) / -np.expm1(-last), found)
    )


def interval(summary: Array, confidence: float) -> Array:
    """The sizes that a two-sided test would not reject."""
    bounds, sampled = summary[:, [0, 0]], np.isfinite(summary[:, 1])
    found, last = summary[sampled].T[:, :, None]
    tails = [(1 - confidence) / 2, (1 + confidence) / 2]
    bounds[sampled] += nbinom.ppf(tails, found, -np.expm1(-last))
    return bounds
