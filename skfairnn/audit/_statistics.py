"""How far counts of draws are from equal."""

import numpy as np
from scipy.stats import binom, chi2

from .._utils.typing import Array


def total_variation(counts: Array) -> float:
    """The share of the draws that would have to move to make the counts equal."""
    if not counts.any():
        return 1.0 if len(counts) else np.nan
    return float(np.abs(counts / counts.sum() - 1 / len(counts)).sum() / 2)


def variance_ratio(n_rows: int, size: int) -> float:
    """How much less counts vary if each query takes ``size`` distinct rows, not one."""
    return max(n_rows - size, 0) / (n_rows - 1) if size > 1 and n_rows > 1 else 1.0


def noise_floor(n_rows: int, n_draws: int, size: int = 1) -> float:
    """The mean `total_variation` of a perfect sampler, by de Moivre's formula.

    The draws come ``size`` distinct rows at a time.
    """
    if not (n_rows and n_draws):
        return np.nan
    size = min(size, n_rows)
    trials, chance = max(round(n_draws / size), 1), size / n_rows
    above = trials * size // n_rows + 1
    spread = above * (1 - chance) * binom.pmf(above, trials, chance)
    return float(n_rows * spread / (trials * size))


def p_value(counts: Array, ratio: float = 1.0) -> float:
    """Pearson's test, with a correction for continuity that keeps it on the safe side.

    ``ratio`` is the `variance_ratio` of the counts.
    """
    if not counts.any():
        return 0.0 if len(counts) else np.nan
    if len(counts) == 1 or not ratio:
        return float(counts.min() == counts.max())
    variance = counts.mean() * ratio
    statistic = np.sum((counts - counts.mean()) ** 2) / variance
    root = np.sqrt(statistic) - np.sqrt(0.5 / variance)
    return float(chi2.sf(max(root, 0) ** 2, len(counts) - 1))
