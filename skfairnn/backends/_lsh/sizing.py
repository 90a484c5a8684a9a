"""Choose the number of hashes for each table (k) and the number of tables (L).

Suppose that one hash function gives a row and the query equal values with probability
``p``, the collision probability. Then they share a bucket in one table with probability
``p**k``, and in at least one table with probability ``1 - (1 - p**k)**L``. For a row at
the radius, that is the recall. So each k needs a certain L, and the pairs can be compared
by the cost of a query.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..._utils.typing import Array
from .._costs import UnitCosts, WorkCounts, drawing_cost
from .._problem import Problem
from .tables import BYTES_PER_ENTRY

#: Unless the user sets k, every value up to this one is tried.
_MAX_HASHES = 64
#: Finding a bucket in one table takes about this many nanoseconds.
_BUCKET_LOOKUP_COST = 30.0
#: Testing one random row of the buckets with a prefilter takes about this many.
_PREFILTERED_PROBE_COST = 80.0
#: The probability of sharing a bucket is kept between these, so that L is finite and
#: at least 1.
_MIN_TABLE_PROBABILITY = 1e-18
_MAX_TABLE_PROBABILITY = 1 - 1e-16


class TableSizes(NamedTuple):
    """One choice of the number of hashes for each table, and the number of tables."""

    n_hashes: int
    n_tables: int

    def recall(self, collision_probability: Array | float) -> Array:
        """Return the probability that a row shares at least one bucket with the query."""
        # This is 1 - (1 - p**k)**L, in a form that is accurate for a tiny p**k.
        with np.errstate(divide="ignore"):
            table_probability = np.power(collision_probability, self.n_hashes)
            return -np.expm1(self.n_tables * np.log1p(-table_probability))

    def memory(self, n_rows: int) -> float:
        """Return the bytes that the tables take at most."""
        return float(BYTES_PER_ENTRY) * n_rows * self.n_tables

    def bucket_finding_cost(self, hash_cost: float) -> float:
        """Return the nanoseconds to hash one row and find its bucket in every table."""
        return self.n_tables * (self.n_hashes * hash_cost + _BUCKET_LOOKUP_COST)


def _list_sizes(problem: Problem, collision_probability: float) -> list[TableSizes]:
    """Return each k in increasing order, with the smallest L that reaches the recall.

    If the user has set k or L, that value is used instead.
    """
    hash_counts: Iterable[int] = range(1, _MAX_HASHES + 1)
    if problem.n_hashes:
        hash_counts = [problem.n_hashes]

    options = []
    for n_hashes in hash_counts:
        table_probability = min(
            max(collision_probability**n_hashes, _MIN_TABLE_PROBABILITY),
            _MAX_TABLE_PROBABILITY,
        )
        # Solve (1 - table_probability)**L <= 1 - recall for L.
        min_tables = math.ceil(
            math.log1p(-problem.recall) / math.log1p(-table_probability)
        )
        options.append(TableSizes(n_hashes, problem.n_tables or min_tables))
    return options


def feasible_sizes(problem: Problem, collision_probability: float) -> list[TableSizes]:
    """Return the choices of k and L that reach the recall within the memory budget.

    ``collision_probability`` is that of a single hash, for a row at the radius. If no
    choice qualifies, return only the one with the smallest k, which comes closest.
    """
    n_rows = problem.space.n_rows
    options = _list_sizes(problem, collision_probability)
    # The smallest k needs the fewest tables. Its memory is allowed in any case.
    smallest = options[0]
    memory_budget = max(problem.memory_budget, smallest.memory(n_rows))
    feasible = [
        sizes
        for sizes in options
        if sizes.recall(collision_probability) >= problem.recall
        and sizes.memory(n_rows) <= memory_budget
    ]
    return feasible or [smallest]


def estimate_query_cost(
    problem: Problem,
    sizes: TableSizes,
    collision_probabilities: Array,
    hash_cost: float,
    unit_costs: UnitCosts,
) -> float:
    """Estimate the mean cost for a query to find its buckets and draw from them.

    ``collision_probabilities`` is for a single hash, and has the shape of the pilot's
    ``distances``. ``hash_cost`` is for one hash of one row.
    """
    # For each pilot query, find the expected number of slots and of distinct rows.
    n_rows = problem.space.n_rows
    table_probabilities = collision_probabilities**sizes.n_hashes
    n_slots = n_rows * sizes.n_tables * table_probabilities.mean(axis=1)
    # The power k is already taken, so a table counts as a single hash here.
    tables = TableSizes(n_hashes=1, n_tables=sizes.n_tables)
    n_distinct = n_rows * tables.recall(table_probabilities).mean(axis=1)
    # LSH rules no row out, so each distinct row is both listed and measured.
    work = WorkCounts(n_slots, n_distinct, n_distinct)
    cost_of_draws = drawing_cost(problem, work, unit_costs)

    if problem.listing_cost < np.inf:
        # The prefilter can test the rows that are probed, or list the neighbors itself. A
        # call may ask for fewer draws than the estimator does, and most ask for one, so
        # take the mean over both numbers of draws. A ball may be empty, hence the + 1.
        probes_per_draw = n_slots / (problem.ball_sizes + 1)
        n_probes = np.outer([1, problem.n_draws], probes_per_draw)
        prefiltered = np.minimum(n_probes * _PREFILTERED_PROBE_COST, problem.listing_cost)
        cost_of_draws = min(cost_of_draws, float(prefiltered.mean()))
    return sizes.bucket_finding_cost(hash_cost) + cost_of_draws
