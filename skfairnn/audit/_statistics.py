"""Statistics of how far the counts of draws are from being equal.

``counts`` always holds, for each neighbor of one query, how often it was drawn. A
perfect sampler gives every neighbor the same chance.
"""

import numpy as np
from scipy.stats import binom, chi2

from .._utils.typing import Array


def total_variation(counts: Array) -> float:
    """Return the fraction of the draws that would have to move to make the counts equal.

    The result is NaN if there are no neighbors, and 1 if none of them was drawn.
    """
    n_rows = len(counts)
    if n_rows == 0:
        return np.nan
    if not counts.any():
        return 1.0
    frequencies = counts / counts.sum()
    # A misplaced draw counts twice: as one row's excess, and as another's shortfall.
    return float(np.abs(frequencies - 1 / n_rows).sum() / 2)


def variance_ratio(n_rows: int, n_distinct: int) -> float:
    """Return the variance of counts without replacement, relative to independent draws.

    Each repeat of a query takes ``n_distinct`` different rows out of ``n_rows``. This is
    the finite population correction: 1 for one row at a time, and 0 for all the rows.
    """
    if n_distinct <= 1 or n_rows <= 1:
        return 1.0
    return max(n_rows - n_distinct, 0) / (n_rows - 1)


def noise_floor(n_rows: int, n_draws: int, n_distinct: int = 1) -> float:
    """Return the mean `total_variation` that a perfect sampler shows by chance alone.

    The sampler makes ``n_draws`` draws in all from ``n_rows`` neighbors, and takes
    ``n_distinct`` different rows at a time.
    """
    if n_rows == 0 or n_draws == 0:
        return np.nan

    # The count of one row is binomial: each repeat either takes the row or does not.
    n_distinct = min(n_distinct, n_rows)
    n_repeats = max(round(n_draws / n_distinct), 1)
    probability = n_distinct / n_rows
    total_count = n_repeats * n_distinct

    # De Moivre's formula gives half the mean absolute deviation of that count, from the
    # probability of the first integer above its mean.
    above_mean = total_count // n_rows + 1
    probability_of_count = binom.pmf(above_mean, n_repeats, probability)
    half_deviation = above_mean * (1 - probability) * probability_of_count
    # The total variation adds that up over the rows, as a fraction of all the draws.
    return float(n_rows * half_deviation / total_count)


def p_value(counts: Array, relative_variance: float = 1.0) -> float:
    """Return the chance that a perfect sampler gives counts at least this uneven.

    This is Pearson's chi-squared test, with a correction for continuity that keeps it
    conservative. ``relative_variance`` is the `variance_ratio` of the counts. The result
    is NaN if there are no neighbors, and 0 if none of them was drawn.
    """
    n_rows = len(counts)
    if n_rows == 0:
        return np.nan
    if not counts.any():
        return 0.0
    if n_rows == 1 or relative_variance == 0:
        # Nothing is left to chance, so a perfect sampler's counts are exactly equal.
        return float(counts.min() == counts.max())

    expected_count = counts.mean()
    variance = expected_count * relative_variance
    statistic = np.sum((counts - expected_count) ** 2) / variance
    # The root of the statistic is the distance from equal counts, in standard deviations.
    # Moving one draw to another row is a step of sqrt(2), and half a step is subtracted.
    corrected_root = np.sqrt(statistic) - np.sqrt(0.5 / variance)
    corrected_statistic = max(corrected_root, 0) ** 2
    return float(chi2.sf(corrected_statistic, df=n_rows - 1))
