"""The cost of a query, from counts of its work.

Prices are rough nanoseconds on one core. They are constants, never clock readings, so the
same data and seed give the same plan on any machine. Each backend names its own, which
are fitted to timings of its loops on an AMD EPYC.
"""

from typing import NamedTuple

import numpy as np

from .._metrics.base import Space
from .._utils.typing import Array
from ._problem import Problem

#: One term of a projection: for a sparse value, and for each byte of a dense one.
_SPARSE_TERM, _DENSE_BYTE = 0.5, 0.0055


class Prices(NamedTuple):
    probe: float  # a random slot, screened
    scan: float  # a slot, in order
    screen: float = 0.0  # a row that the scan lists

    @property
    def probes_per_slot(self) -> float:
        return self.scan / self.probe


class Rate(NamedTuple):
    """A price with a fixed part, and one for each of something, such as the columns."""

    fixed: float
    each: float

    def __call__(self, count: float) -> float:
        return self.fixed + self.each * count


class Work(NamedTuple):
    """For each pilot query: its slots, the rows a scan lists, and those to measure."""

    slots: Array
    listed: Array
    admitted: Array


def with_smaller_cells(work: Work, n_sampled: int, n_rows: int, cell: int) -> Work:
    """Scale up the work on a sample, taking each further halving to prune as well."""
    scaled = Work(*(count * n_rows / n_sampled for count in work))
    levels = np.log2(np.maximum([n_sampled, n_rows], 2 * cell) / cell)
    slots = n_rows * (work.slots / n_sampled) ** (levels[1] / levels[0])
    return scaled._replace(slots=np.maximum(slots, scaled.listed))


def product_cost(space: Space, n_outputs: float, itemsize: int) -> float:
    """The cost of projecting one row."""
    term = _SPARSE_TERM if space.is_sparse else _DENSE_BYTE * itemsize
    return space.row_size * n_outputs * term


def drawing_cost(problem: Problem, work: Work, prices: Prices) -> float:
    """The mean cost of drawing from the sets, by rejection or by a scan."""
    size = problem.goals.n_draws
    pace = size / (problem.ball_sizes + 1)
    share = np.minimum(pace, 1)  # of the candidates, before enough are neighbors
    scanning = (
        work.slots * prices.scan * (1 + 1 / size) + share * work.listed * prices.screen
    )
    probing = np.where(pace < 1, pace * work.slots * prices.probe, np.inf)
    measuring = share * work.admitted * problem.space.distance_cost
    return float(np.mean(np.minimum(scanning, probing) + measuring))
