"""The result of an audit, with its summary and its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.typing import Array

#: A perfect sampler is called biased with at most this chance, over all the queries.
_SIGNIFICANCE_LEVEL = 0.01


def _format_percent(fraction: float) -> str:
    """Format a fraction as a percentage that is never rounded to 0% or to 100%."""
    # One missed row can decide the verdict, so rounding must not hide it.
    if 0 < fraction < 0.001:
        return "under 0.1%"
    if 0.999 < fraction < 1:
        return "over 99.9%, but not all"
    return f"{fraction:.1%}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FairnessReport:
    """The result of `audit_fairness`. Print it for a summary.

    A query's ball is the set of its true neighbors: the rows within its radius. The
    first seven attributes have one entry for each query. A statistic is NaN if the
    query's ball is empty.

    Attributes
    ----------
    ball_size : ndarray of int
        The number of true neighbors.
    tvd : ndarray
        The total variation distance between the draws and equal chances over the true
        ball. It is the fraction of the draws that went to the wrong neighbors.
    tvd_reachable : ndarray
        The same distance over only the neighbors that the index can reach, which is how
        Aumüller et al. (2022) measure it.
    noise_floor : ndarray
        The mean ``tvd`` of a perfect sampler with the same number of draws.
    recall : ndarray
        The fraction of the true neighbors that the index can reach.
    p_value : ndarray
        The chance that a perfect sampler would look at least this uneven.
    outside : ndarray
        The fraction of the draws that fell outside the ball. The other statistics ignore
        those draws.
    distance : ndarray
        The distance of each true neighbor from its query. The neighbors of the first
        query come first, then those of the second, and so on.
    frequency : ndarray
        How often each of those neighbors was drawn, relative to its fair share. A value
        of 1 is exactly fair.
    """

    ball_size: Array
    tvd: Array
    tvd_reachable: Array
    noise_floor: Array
    recall: Array
    p_value: Array
    outside: Array
    distance: Array
    frequency: Array

    def frequency_by_distance(self, n_bins: int = 10) -> tuple[Array, Array]:
        """Average ``frequency`` over groups of neighbors at similar distances.

        Parameters
        ----------
        n_bins : int, default=10
            The maximum number of groups. The groups are of about equal size.

        Returns
        -------
        distance, frequency : ndarray
            The mean distance and the mean frequency of each group.
        """
        if not len(self.distance):
            return self.distance, self.frequency
        inner_quantiles = np.linspace(0, 1, n_bins + 1)[1:-1]
        bin_edges = np.quantile(self.distance, inner_quantiles)
        bins = np.searchsorted(bin_edges, self.distance)
        # Tied distances can leave a bin empty, so number only the bins that are used.
        _, groups = np.unique(bins, return_inverse=True)

        group_sizes = np.bincount(groups)
        mean_distance = np.bincount(groups, weights=self.distance) / group_sizes
        mean_frequency = np.bincount(groups, weights=self.frequency) / group_sizes
        return mean_distance, mean_frequency

    def summary(self) -> str:
        """Describe the means over the queries, and say whether the sampler is biased.

        The verdict is a test at the 1% level for all the queries together.

        Returns
        -------
        summary : str
            The text that printing the report shows.
        """
        has_neighbors = self.ball_size > 0
        if not has_neighbors.any():
            n_queries = len(has_neighbors)
            return f"None of the {n_queries} queries has a neighbor: nothing to audit."

        def mean(values: Array) -> float:
            """Average a statistic over the queries for which it is defined."""
            defined = values[has_neighbors & ~np.isnan(values)]
            return float(defined.mean()) if len(defined) else np.nan

        # Bonferroni's correction divides the level among the queries.
        n_tested = has_neighbors.sum()
        level_per_query = _SIGNIFICANCE_LEVEL / n_tested
        n_biased = np.count_nonzero(self.p_value[has_neighbors] < level_per_query)
        verdict = f"biased on {n_biased} of them" if n_biased else "no evidence of bias"

        median_size = np.median(self.ball_size[has_neighbors])
        return (
            f"{n_tested} queries with a median of {median_size:g} neighbors: {verdict}\n"
            f"  distance from uniform  {mean(self.tvd):.3f}"
            f"  (a perfect sampler: {mean(self.noise_floor):.3f})\n"
            f"  among the reachable    {mean(self.tvd_reachable):.3f}\n"
            f"  neighbors reachable    {_format_percent(mean(self.recall))}\n"
            f"  draws outside the ball {_format_percent(mean(self.outside))}"
        )

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, ax: Any = None, **kwargs: Any) -> Any:
        """Plot `frequency_by_distance`. The line of a fair sampler is flat at 1.

        This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            The axes to draw on. None creates a new figure.
        **kwargs : dict
            Arguments for ``ax.plot``, such as ``label``.

        Returns
        -------
        ax : matplotlib Axes
            The axes that hold the plot.
        """
        if ax is None:
            from matplotlib import pyplot  # This is optional: the "plot" extra.

            _, ax = pyplot.subplots()
        distance, frequency = self.frequency_by_distance()
        line_style = {"marker": "o", **kwargs}
        ax.plot(distance, frequency, **line_style)
        ax.axhline(1, color="0.6", linestyle=":", zorder=0)
        ax.set(xlabel="Distance from the query", ylabel="Draws, relative to a fair share")
        return ax
