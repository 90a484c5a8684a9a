"""Estimate the cost of a query from counts of its work, so that backends can be compared.

Costs are rough nanoseconds on one core. They come from constants and never from a clock,
so the same data and seed give the same plan on any machine. The constants are fitted to
timings on an AMD EPYC. Each backend has its own in its module.
"""

from typing import NamedTuple

import numpy as np

from .._metrics.base import Space
from .._utils.typing import Array
from ._problem import Problem

#: The cost of one term of a projection, for each byte of a dense value.
_DENSE_PRODUCT_COST_PER_BYTE = 0.0055
#: The cost of one term of a projection, for a sparse value.
_SPARSE_PRODUCT_COST = 0.5


class UnitCosts(NamedTuple):
    """What a backend pays for each step of a draw."""

    #: To pick a random slot and screen its row.
    probe: float
    #: To pass one slot in a scan.
    scan: float
    #: To screen a row that a scan has listed.
    screen: float = 0.0

    @property
    def probes_per_slot(self) -> float:
        """How many random probes cost as much as scanning one slot."""
        return self.scan / self.probe


class WorkCounts(NamedTuple):
    """The work of listing a whole ball. Each field has one count for each pilot query."""

    n_slots: Array
    #: The number of distinct rows that a scan of those slots lists.
    n_listed: Array
    #: The number of listed rows that pass the screen, and so need an exact distance.
    n_admitted: Array


class TrialResult(NamedTuple):
    """What a trial of a backend on a sample predicts for an index of all the rows."""

    #: The cost of selecting the sets of one query.
    overhead: float
    work: WorkCounts
    unit_costs: UnitCosts


def extrapolate_linearly(work: WorkCounts, n_sampled: int, n_rows: int) -> WorkCounts:
    """Scale the work on a sample of ``n_sampled`` rows in proportion to ``n_rows``."""
    return WorkCounts(
        n_slots=work.n_slots * n_rows / n_sampled,
        n_listed=work.n_listed * n_rows / n_sampled,
        n_admitted=work.n_admitted * n_rows / n_sampled,
    )


def extrapolate_for_tree(
    work: WorkCounts, n_sampled: int, n_rows: int, cell_size: int
) -> WorkCounts:
    """Scale the work on a sample to ``n_rows``, for an index that halves its rows.

    Such an index halves the rows again and again, down to cells of ``cell_size`` rows.
    More rows give more levels, and so a query selects a smaller fraction of them. This
    assumes that each further level prunes as well as the levels of the sample did.
    """
    linear = extrapolate_linearly(work, n_sampled, n_rows)
    # Count at least two cells, so that the number of levels is never 0.
    n_cells = np.maximum([n_sampled, n_rows], 2 * cell_size) / cell_size
    n_sample_levels, n_levels = np.log2(n_cells)
    fraction_of_sample = work.n_slots / n_sampled
    # Each level keeps the fraction fraction_of_sample ** (1 / n_sample_levels).
    n_slots = n_rows * fraction_of_sample ** (n_levels / n_sample_levels)
    # A scan cannot list more rows than there are slots.
    return linear._replace(n_slots=np.maximum(n_slots, linear.n_listed))


def projection_cost(space: Space, n_outputs: float, itemsize: int) -> float:
    """Return the cost of multiplying one row by a matrix with ``n_outputs`` columns.

    ``itemsize`` is the number of bytes in an entry of the matrix.
    """
    if space.is_sparse:
        cost_per_product = _SPARSE_PRODUCT_COST
    else:
        cost_per_product = _DENSE_PRODUCT_COST_PER_BYTE * itemsize
    return space.values_per_row * n_outputs * cost_per_product


def drawing_cost(problem: Problem, work: WorkCounts, prices: UnitCosts) -> float:
    """Return the mean cost of drawing ``problem.n_draws`` neighbors from a query's sets.

    Each pilot query is charged for the cheaper of probing and scanning, and for the exact
    distances that it computes. The cost of selecting the sets is not included.
    """
    n_draws = problem.n_draws
    # Adding 1 avoids a division by zero for an empty ball.
    draws_per_neighbor = n_draws / (problem.ball_sizes + 1)
    # This fraction of the candidates is examined before enough of them are neighbors.
    fraction_examined = np.minimum(draws_per_neighbor, 1)

    # The last factor is a rough surcharge: it is 2 for one draw, and nears 1 for many.
    listing_cost = work.n_slots * prices.scan * (1 + 1 / n_draws)
    screening_cost = fraction_examined * work.n_listed * prices.screen
    scanning_cost = listing_cost + screening_cost

    # About one slot in n_slots / ball_size holds a neighbor. Probing alone cannot finish
    # if the ball has too few rows.
    n_probes = draws_per_neighbor * work.n_slots
    probing_cost = np.where(draws_per_neighbor < 1, n_probes * prices.probe, np.inf)

    n_distances = fraction_examined * work.n_admitted
    distance_cost = n_distances * problem.space.distance_cost()
    return float(np.mean(np.minimum(scanning_cost, probing_cost) + distance_cost))
