from dataclasses import dataclass
from typing import Any

import numpy as np

from .._utils.extras import import_extra
from .._utils.typing import Array

_LEVEL = 0.01


def _percent(share: float) -> str:
    # One missed row can decide the verdict, so rounding must not hide it.
    if 0 < share < 0.001:
        return "under 0.1%"
    if 0.999 < share < 1:
        return "over 99.9%, but not all"
    return f"{share:.1%}"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class FairnessReport:
    """What `audit_fairness` found. Print it for a summary.

    The first seven attributes have one entry for each query; NaN if its ball is empty.

    Attributes
    ----------
    ball_size : ndarray of int
        The number of true neighbors.
    tvd : ndarray
        The total variation distance between the draws and equal chances over the true
        ball: the share of draws that went to the wrong neighbors.
    tvd_reachable : ndarray
        The same over the neighbors that the index can reach, as the paper measures it.
    noise_floor : ndarray
        The mean ``tvd`` of a perfect sampler with as many draws.
    recall : ndarray
        The share of the true neighbors that can be reached.
    p_value : ndarray
        The chance that a perfect sampler would look at least this uneven.
    outside : ndarray
        The share of draws that fell outside the ball. The rest ignores them.
    distance : ndarray
        For every neighbor of every query, in turn, its distance.
    frequency : ndarray
        How often each of those was drawn, relative to its fair share of 1.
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
            The most groups to form. They are of about equal size.

        Returns
        -------
        distance, frequency : ndarray
            Each group's means.
        """
        if not len(self.distance):
            return self.distance, self.frequency
        edges = np.quantile(self.distance, np.linspace(0, 1, n_bins + 1)[1:-1])
        groups = np.unique(np.searchsorted(edges, self.distance), return_inverse=True)[1]
        sizes = np.bincount(groups)
        distance = np.bincount(groups, self.distance) / sizes
        return distance, np.bincount(groups, self.frequency) / sizes

    def summary(self) -> str:
        """The means over the queries, and a verdict at the 1% level for all together."""
        tested = self.ball_size > 0
        if not tested.any():
            return f"None of the {len(tested)} queries has a neighbor: nothing to audit."

        def mean(values: Array) -> float:
            known = values[tested & ~np.isnan(values)]
            return float(known.mean()) if len(known) else np.nan

        n_biased = np.count_nonzero(self.p_value[tested] < _LEVEL / tested.sum())
        verdict = f"biased on {n_biased} of them" if n_biased else "no evidence of bias"
        median = np.median(self.ball_size[tested])
        return (
            f"{tested.sum()} queries with a median of {median:g} neighbors: {verdict}\n"
            f"  distance from uniform  {mean(self.tvd):.3f}"
            f"  (a perfect sampler: {mean(self.noise_floor):.3f})\n"
            f"  among the reachable    {mean(self.tvd_reachable):.3f}\n"
            f"  neighbors reachable    {_percent(mean(self.recall))}\n"
            f"  draws outside the ball {_percent(mean(self.outside))}"
        )

    def __repr__(self) -> str:
        return self.summary()

    def plot(self, ax: Any = None, **kwargs: Any) -> Any:
        """Plot `frequency_by_distance`; a fair sampler is flat at 1. Needs matplotlib.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw; by default a new figure.
        **kwargs : dict
            Passed to ``ax.plot``, such as ``label``.

        Returns
        -------
        ax : matplotlib Axes
        """
        if ax is None:
            ax = import_extra("matplotlib.pyplot", "plot").subplots()[1]
        ax.plot(*self.frequency_by_distance(), **{"marker": "o", **kwargs})
        ax.axhline(1, color="0.6", linestyle=":", zorder=0)
        ax.set(xlabel="Distance from the query", ylabel="Draws, relative to a fair share")
        return ax
