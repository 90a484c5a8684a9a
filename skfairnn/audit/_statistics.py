"""How far counts of draws are from equal."""

import numpy as np
from scipy.stats import binom, chi2

from .._core.typing import Array


def total_variation(counts: Array) -> float:
    """The share of the draws that would have to move to make the counts equal."""
    if not counts.any():
        return 1.0 if len(counts) else np.nan
    return float(np.abs(counts / counts.sum() - 1 / len(counts)).sum() / 2)


def noise_floor(n_rows: int, n_draws: int) -> float:
    """The mean `total_variation` of a perfect sampler, by de Moivre's formula."""
    if not (n_rows and n_draws):
        return np.nan
    above, chance = n_draws // n_rows + 1, 1 / n_rows
    return float(
        n_rows * above * (1 - chance) * binom.pmf(above, n_draws, chance) / n_draws
    )


def p_value(counts: Array) -> float:
    """Pearson's test, with a correction for continuity that keeps it on the safe side."""
    if not counts.any():
        return 0.0 if len(counts) else np.nan
    if len(counts) == 1:
        return 1.0
    mean = counts.mean()
    root = np.sqrt(np.sum((counts - mean) ** 2) / mean) - np.sqrt(0.5 / mean)
    return float(chi2.sf(max(root, 0) ** 2, len(counts) - 1))
