"""`LSHBackend`, the base class of all the families of locality-sensitive hashing (LSH).

An LSH function gives equal values, a collision, more often to near rows than to far
ones. The index has L tables. In each table, k such values are combined into one code,
and the rows with the same code form a bucket. A query selects its own bucket in every
table. A larger k keeps far rows out of those buckets, and a larger L finds more of the
neighbors. ``sizing.py`` chooses k and L, and ``tables.py`` stores the buckets.

In this package, ``ArrayLike`` is quoted so that `help` does not expand it.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from ..._metrics.base import Space
from ..._metrics.rows import as_user_matrix
from ..._search.screens import NoScreen
from ..._search.sets import QuerySets, make_query_sets
from ..._utils.limits import (
    CACHE_BLOCK_VALUES,
    MAX_BLOCK_QUERIES,
    MAX_BLOCK_VALUES,
    MAX_ROWS,
    check_memory,
)
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import UnitCosts, projection_cost
from .._problem import Problem
from .sizing import TableSizes, estimate_query_cost, feasible_sizes
from .tables import combine_hashes, fill_tables, find_buckets

#: A row that collides more seldom than this would take thousands of tables to find.
_MIN_PROBABILITY = 1e-3
#: The planner only picks LSH if building it costs at most this many brute-force queries.
_MAX_BUILD_COST_IN_QUERIES = 1500
#: But finding the buckets of one row may always take this many nanoseconds.
_MIN_HASHING_BUDGET = 2000
#: A query takes about this many nanoseconds beyond its counted work, for any k and L.
_QUERY_START_COST = 6000
#: Turning one projection into a part of a code takes about this many nanoseconds.
_COMBINE_COST = 2
#: Each hash function needs about this much working memory while a block is hashed.
_WORKING_BYTES_PER_FUNCTION = 256
#: A recall may fall short by this fraction, which is only rounding.
_RECALL_TOLERANCE = 1e-12

_UNIT_COSTS = UnitCosts(probe=25.0, scan=2.5)


def projection_hash_cost(space: Space, itemsize: int) -> float:
    """Return the cost of one hash that projects a row, in floats of ``itemsize``."""
    return projection_cost(space, 1, itemsize) + _COMBINE_COST


class LSHBackend(Backend, ABC):
    """Base class for locality-sensitive hashing, with L tables of k hashes each.

    To add a family of hash functions, implement `draw`, `hash` and
    `collision_probability`. This class builds the tables, and chooses k and L to reach
    the requested recall.

    As in any scikit-learn estimator, ``__init__`` must only store its arguments. They can
    then be tuned in a parameter search as ``backend__<argument>``.

    Attributes
    ----------
    metrics : tuple of str or None
        The names of the metrics that the family supports. Set this on the class. None
        accepts any metric.
    metric_ : str or callable
        The metric. This attribute, ``radius_`` and ``n_features_in_`` are set before any
        of the three methods is called.
    radius_ : float
        The radius that the tables are tuned for.
    n_features_in_ : int
        The number of features.
    n_hashes_ : int
        The number of hash functions for each table, k.
    n_tables_ : int
        The number of tables, L.
    recall_ : float
        The probability that a row at the radius shares a bucket with the query.
    """

    _uses_prefilter = True

    #: The sorted keys of all the buckets (see ``tables.py``).
    _bucket_keys: Array
    #: A query is left to an exact backend if the recall at its radius is below this.
    _min_recall: float

    @abstractmethod
    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        """Draw independent hash functions at random, and store them on ``self``.

        Parameters
        ----------
        n_functions : int
            The number of functions to draw.
        rng : numpy.random.Generator
            The source of randomness.
        """

    @abstractmethod
    def hash(self, X: Matrix) -> Array:
        """Apply every hash function to every row.

        This method may be called from several threads at once.

        Parameters
        ----------
        X : ndarray or CSR matrix of shape (n_rows, n_features)
            The rows to hash. They are sparse if the training rows are sparse, and always
            under the Jaccard metric. With ``metric_params={"packed": True}``, the bits
            are unpacked first.

        Returns
        -------
        values : ndarray of shape (n_rows, n_functions)
            Numbers or booleans. Two rows collide under a function if their values for
            that function are equal.
        """

    @abstractmethod
    def collision_probability(self, distance: "ArrayLike") -> Array:
        """Return the probability that one hash function gives two rows equal values.

        Parameters
        ----------
        distance : array-like
            Distances between two rows. The method must accept an array of any shape.

        Returns
        -------
        probability : ndarray
            One probability for each distance. It must not increase with the distance.
        """

    @classmethod
    def _supports(cls, space: Space) -> bool:
        # Only the built-in families list geometries.
        if cls._geometries is not None:
            return super()._supports(space)

        # A user's family lists the names of its metrics. For a metric that is not built
        # in, the name is only trusted if there are no parameters.
        metric = space.metric
        has_built_in_formula = metric.formula is not None
        name_is_enough = has_built_in_formula or not metric.params
        is_listed = cls.metrics is None or (metric.name in cls.metrics and name_is_enough)
        # With precomputed distances there are no features to hash.
        return is_listed and not metric.is_precomputed

    @property
    def _reads_raw_rows(self) -> bool:
        """Whether `hash` gets the rows as the user gave them, as a user's family does."""
        return self._geometries is None

    @property
    def _hash_is_built_in(self) -> bool:
        """Whether `hash` is defined in this package, and not by a user."""
        return self.hash.__module__.startswith(__package__)

    def _configure(self, problem: Problem) -> None:
        """Set the attributes that `collision_probability` may depend on.

        A family that needs more attributes extends this method.
        """
        self.metric_ = problem.space.metric.name
        self.radius_ = problem.radius
        self.n_features_in_ = problem.space.n_features

    def _hash_cost(self, space: Space) -> float:
        """Estimate the cost of one hash of one row: by default, a float32 projection."""
        return projection_hash_cost(space, itemsize=4)

    def _bytes_per_function(self) -> float:
        """Return the bytes that one hash function takes."""
        return 8.0

    def _checked_collision_probability(self, distance: Any) -> Array:
        """Call `collision_probability`, and check what it returns.

        That method is never given an infinite or NaN distance. Such a distance gets 0.
        """
        is_finite = np.isfinite(distance)
        finite_distance = np.where(is_finite, distance, 0.0)
        probability = np.asarray(self.collision_probability(finite_distance))
        if (
            probability.shape != is_finite.shape
            or not ((probability >= 0) & (probability <= 1)).all()
        ):
            raise ValueError(
                f"{type(self).__name__}.collision_probability must return one number "
                "from 0 to 1 for each distance."
            )
        return np.where(is_finite, probability, 0.0)

    def _prepare_size_options(
        self, problem: Problem
    ) -> tuple[list[TableSizes], Callable[[TableSizes], float]]:
        """Configure the hash family, and list the choices of k and L (at least one).

        Also return a function that estimates the mean cost of a query for a choice.
        """
        self._configure(problem)
        hash_cost = self._hash_cost(problem.space)

        # The pilot queries are only measured if a cost is needed, and then only once.
        @functools.cache
        def pilot_probabilities() -> Array:
            return self._checked_collision_probability(problem.pilot.distances)

        def query_cost(sizes: TableSizes) -> float:
            return estimate_query_cost(
                problem, sizes, pilot_probabilities(), hash_cost, _UNIT_COSTS
            )

        probability_at_radius = float(self._checked_collision_probability(problem.radius))
        return feasible_sizes(problem, probability_at_radius), query_cost

    def _estimate_cost(self, problem: Problem) -> float:
        """Estimate the cost for the best k and L within the memory and time budgets."""
        space = problem.space
        trial = clone(self)  # Listing the options sets fitted attributes.
        options, query_cost = trial._prepare_size_options(problem)
        probability_at_radius = trial._checked_collision_probability(problem.radius)
        hash_cost = self._hash_cost(space)

        # Building hashes each row once, and a brute-force query takes one float64 dot
        # product with each row. So the two can be compared by their cost for one row.
        brute_force_cost = projection_cost(space, n_outputs=1, itemsize=8)
        hashing_budget = max(
            _MAX_BUILD_COST_IN_QUERIES * brute_force_cost, _MIN_HASHING_BUDGET
        )
        affordable_options = [
            sizes
            for sizes in options
            if sizes.recall(probability_at_radius) >= problem.recall
            and sizes.memory(space.n_rows) <= problem.memory_budget
            and sizes.bucket_finding_cost(hash_cost) <= hashing_budget
        ]
        lowest_cost = min(map(query_cost, affordable_options), default=np.inf)
        return _QUERY_START_COST + lowest_cost

    def _fit(self, problem: Problem) -> None:
        """Choose k and L, draw the hash functions, and put each row into its buckets."""
        space = problem.space
        sizes, self.recall_ = self._choose_sizes(problem)
        self.n_hashes_ = sizes.n_hashes
        self.n_tables_ = sizes.n_tables
        # The tables may miss the requested recall, as when the user sets k and L.
        # They must still serve the radius that they were built for.
        self._min_recall = min(problem.recall, self.recall_) * (1 - _RECALL_TOLERANCE)
        self._check_index_size(sizes, space.n_rows)

        self.draw(sizes.n_hashes * sizes.n_tables, problem.rng())
        codes = np.empty((space.n_rows, sizes.n_tables), np.uint32)

        def hash_block(block: slice) -> None:
            codes[block] = self._compute_codes(space, space.take(block))

        # A block's rows must fit in the cache, and its hash values in little memory.
        rows_per_block = min(
            space.n_rows_holding(CACHE_BLOCK_VALUES),
            self._block_size(space, merge_cells=False),
        )
        problem.workers.map(hash_block, space.n_rows, rows_per_block, "Hashing")
        self._bucket_keys, self._family = fill_tables(codes)

    def _choose_sizes(self, problem: Problem) -> tuple[TableSizes, float]:
        """Return the k and L that make queries cheapest, and the recall they give."""
        options, query_cost = self._prepare_size_options(problem)
        probability_at_radius = self._checked_collision_probability(problem.radius)
        is_too_rare = probability_at_radius < _MIN_PROBABILITY and not problem.n_tables
        if probability_at_radius == 0 or is_too_rare:
            # No sensible tables find a row at this radius. So build the smallest, and
            # leave the queries at this radius to an exact backend, whose recall is 1.
            sizes = TableSizes(
                n_hashes=problem.n_hashes or 1, n_tables=problem.n_tables or 1
            )
            return sizes, 1.0
        # With a single option, no cost has to be estimated.
        sizes = min(options, key=query_cost) if len(options) > 1 else options[0]
        return sizes, float(sizes.recall(probability_at_radius))

    def _check_index_size(self, sizes: TableSizes, n_rows: int) -> None:
        """Raise a ValueError if the tables need too much memory or too many entries."""
        what = f"An index of n_tables={sizes.n_tables:,} with n_hashes={sizes.n_hashes:,}"
        remedy = "Lower n_hashes, n_tables or recall, or use backend='auto'."
        n_functions = sizes.n_hashes * sizes.n_tables
        bytes_per_function = self._bytes_per_function() + _WORKING_BYTES_PER_FUNCTION
        n_bytes = sizes.memory(n_rows) + n_functions * bytes_per_function
        check_memory(n_bytes, what, remedy)
        if n_rows * sizes.n_tables >= MAX_ROWS:
            raise ValueError(f"{what} would have over {MAX_ROWS:,} entries. {remedy}")

    def _block_size(self, space: Space, merge_cells: bool) -> int:
        """Return the most rows or queries to hash at once, to bound their hash values."""
        n_functions = self.n_hashes_ * self.n_tables_
        return int(np.clip(MAX_BLOCK_VALUES // n_functions, 1, MAX_BLOCK_QUERIES))

    def _compute_codes(self, space: Space, X: Matrix) -> Array:
        """Return the uint32 codes, of shape (n_rows, n_tables), of rows in ``space``."""
        X = space.metric.rows_to_hash(X)
        # A user's `hash` is promised SciPy's sparse matrices, not its sparse arrays.
        hash_input = X if self._hash_is_built_in else as_user_matrix(X)
        values = np.asarray(self.hash(hash_input))
        expected_shape = (X.shape[0], self.n_hashes_ * self.n_tables_)
        if values.shape != expected_shape:
            raise ValueError(
                f"{type(self).__name__}.hash must return an array of shape (n_rows, "
                f"n_functions) = {expected_shape}. Got {values.shape}."
            )
        return combine_hashes(values, self.n_tables_)

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        """Return, for each query, whether the tables reach the recall at its radius."""
        sizes = TableSizes(self.n_hashes_, self.n_tables_)
        recall = sizes.recall(self._checked_collision_probability(radius))
        return recall >= self._min_recall

    def _unit_costs(self, space: Space) -> UnitCosts:
        return _UNIT_COSTS

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        bucket_ids = find_buckets(
            self._bucket_keys, self._compute_codes(lookup.space, lookup.X)
        )
        n_queries = len(bucket_ids)
        indptr = np.arange(n_queries + 1, dtype=np.int64) * self.n_tables_
        return make_query_sets(
            self._family,
            indptr,
            bucket_ids.ravel(),
            NoScreen(),
            _UNIT_COSTS.probes_per_slot,
        )
