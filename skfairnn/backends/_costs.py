"""The cost of a query, from counts of its work.

Prices are rough nanoseconds on one core. They are constants, never clock readings, so the
same data and seed give the same plan on any machine. They are fitted to timings on an AMD
EPYC. Those that a query reads are in `Tuning`; the planner's own are beside their backend.
"""

from typing import NamedTuple

import numpy as np

from .._metrics.base import Space
from .._utils.tuning import CURRENT_TUNING, Tuning, UnitCosts
from .._utils.typing import Array
from ._problem import Problem


class WorkCounts(NamedTuple):
    """For each pilot query: its slots, the rows a scan lists, and those to measure."""

    slots: Array
    listed: Array
    admitted: Array


def with_smaller_cells(
    work: WorkCounts, n_sampled: int, n_rows: int, cell: int
) -> WorkCounts:
    """Scale up the work on a sample, taking each further halving to prune as well."""
    scaled = WorkCounts(*(count * n_rows / n_sampled for count in work))
    levels = np.log2(np.maximum([n_sampled, n_rows], 2 * cell) / cell)
    slots = n_rows * (work.slots / n_sampled) ** (levels[1] / levels[0])
    return scaled._replace(slots=np.maximum(slots, scaled.listed))


def projection_cost(
    space: Space, n_outputs: float, itemsize: int, tuning: Tuning
) -> float:
    """The cost of projecting one row."""
    term = (
        tuning.sparse_projection_value
        if space.is_sparse
        else tuning.dense_projection_byte * itemsize
    )
    return space.values_per_row * n_outputs * term


def drawing_cost(problem: Problem, work: WorkCounts, prices: UnitCosts) -> float:
    """The mean cost of drawing from the sets, by rejection or by a scan."""
    size = problem.n_draws
    pace = size / (problem.ball_sizes + 1)
    share = np.minimum(pace, 1)  # of the candidates, before enough are neighbors
    scanning = (
        work.slots * prices.scan * (1 + 1 / size) + share * work.listed * prices.screen
    )
    probing = np.where(pace < 1, pace * work.slots * prices.probe, np.inf)
    measuring = share * work.admitted * problem.space.distance_cost(CURRENT_TUNING)
    return float(np.mean(np.minimum(scanning, probing) + measuring))
