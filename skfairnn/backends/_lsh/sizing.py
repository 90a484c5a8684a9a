"""From a recall to the number of hashes (k) and of tables (L)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._utils.tuning import UnitCosts
from ..._utils.typing import Array
from .._costs import WorkCounts, drawing_cost
from .._problem import Problem
from .tables import BYTES_PER_ENTRY

_MOST_HASHES = 64
#: Rough nanoseconds to find a bucket, and for a probe under a borrowed screen.
_LOOK_UP_COST, _SCREENED_PROBE_COST = 30.0, 80.0


class Sizes(NamedTuple):
    n_hashes: int
    n_tables: int

    def recall(self, collision: Array | float) -> Array:
        """The chance that a row shares a bucket with the query in some table."""
        with np.errstate(divide="ignore"):
            return -np.expm1(
                self.n_tables * np.log1p(-np.power(collision, self.n_hashes))
            )

    def memory(self, n_rows: int) -> float:
        return float(BYTES_PER_ENTRY) * n_rows * self.n_tables

    def locating_cost(self, hash_cost: float) -> float:
        return self.n_tables * (self.n_hashes * hash_cost + _LOOK_UP_COST)


def _options(problem: Problem, collision: float) -> Iterator[Sizes]:
    for n_hashes in (
        [problem.n_hashes] if problem.n_hashes else range(1, _MOST_HASHES + 1)
    ):
        per_table = min(max(collision**n_hashes, 1e-18), 1 - 1e-16)
        enough = math.ceil(math.log1p(-problem.recall) / math.log1p(-per_table))
        yield Sizes(n_hashes, problem.n_tables or enough)


def query_cost(
    problem: Problem, sizes: Sizes, collisions: Array, hash_cost: float, prices: UnitCosts
) -> float:
    """``collisions`` is the chance for one hash, by pilot query and sampled row."""
    n, per_table = problem.space.n_rows, collisions**sizes.n_hashes
    slots = n * sizes.n_tables * per_table.mean(axis=1)
    union = n * Sizes(1, sizes.n_tables).recall(per_table).mean(axis=1)
    drawing = drawing_cost(problem, WorkCounts(slots, union, union), prices)
    if problem.listing_cost < np.inf:
        # A call may ask for fewer draws than the estimator does, and most ask for one.
        probes = np.outer([1, problem.n_draws], slots / (problem.ball_sizes + 1))
        borrowing = np.minimum(probes * _SCREENED_PROBE_COST, problem.listing_cost)
        drawing = min(drawing, float(borrowing.mean()))
    return sizes.locating_cost(hash_cost) + drawing


def feasible(problem: Problem, collision: float, budget: float) -> list[Sizes]:
    """The sizes that meet the recall within the budget; failing that, the least bad."""
    n = problem.space.n_rows
    options = list(_options(problem, collision))
    good = [sizes for sizes in options if sizes.recall(collision) >= problem.recall]
    budget = max(budget, options[0].memory(n))
    return [sizes for sizes in good if sizes.memory(n) <= budget] or options[:1]
