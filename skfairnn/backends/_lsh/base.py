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
from ..._utils.records import saved_as
from ..._utils.tuning import CURRENT_TUNING, Tuning, UnitCosts
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import projection_cost
from .._problem import Problem
from .sizing import Sizes, feasible, query_cost
from .tables import fill_tables, fold, look_up

#: The planner's LSH may cost this many exhaustive queries to build.
_BUILD_BUDGET = 1500
#: Rough nanoseconds that a query takes beyond its counted work, whatever k and L are.
_START_COST = 6000
#: Rough nanoseconds to turn one projection into a part of a code.
FOLD_COST = 2
#: Nanoseconds that any query may spend on hashing, and the bytes that a function takes on
#: its way through a block.
_ALWAYS_AFFORDABLE, _WORKING_BYTES = 2000, 256


@saved_as(_bucket_keys="_bucket_keys", _least_recall="_least_recall")
class LSHBackend(Backend, ABC):
    """Base class for locality-sensitive hashing: L tables, each keyed by k hashes.

    A family implements `draw`, `hash` and `collision_probability`. The tables, and k and
    L for the wanted recall, come from here. As in any scikit-learn estimator,
    ``__init__`` only stores its arguments, to be searched as ``backend__<argument>``.

    Attributes
    ----------
    metrics : tuple of str or None
        Set this on the class to the metrics that it serves. None accepts any.
    metric_ : str or callable
        The metric. This, ``radius_`` and ``n_features_in_`` are set before any of the
        three methods is called.
    radius_ : float
        The radius to tune for.
    n_features_in_ : int
        The number of columns.
    n_hashes_, n_tables_ : int
        k and L.
    recall_ : float
        The chance that a row at the radius shares a bucket with the query.
    """

    _uses_prefilter = True

    _bucket_keys: Array
    _least_recall: float

    @abstractmethod
    def draw(self, n_functions: int, rng: np.random.Generator) -> None:
        """Draw ``n_functions`` independent hash functions, and keep them on ``self``."""

    @abstractmethod
    def hash(self, X: Matrix) -> Array:
        """Apply every function to every row. May be called from several threads at once.

        Parameters
        ----------
        X : ndarray or CSR matrix of shape (n_rows, n_features)
            Sparse if the training rows are, and under the Jaccard metric.

        Returns
        -------
        values : ndarray of shape (n_rows, n_functions)
            Numbers or booleans. Two rows collide where theirs are equal.
        """

    @abstractmethod
    def collision_probability(self, distance: ArrayLike) -> Array:
        """The chance that one function gives equal values to rows this far apart.

        It must not increase with the distance, and must work on arrays.
        """

    @classmethod
    def _supports(cls, space: Space) -> bool:
        metric = space.metric
        if cls._geometries is not None:
            return super()._supports(space)
        plain = metric.formula is not None or not metric.params
        named = cls.metrics is None or (metric.name in cls.metrics and plain)
        return named and not metric.pairwise

    @property
    def _reads_raw_rows(self) -> bool:
        return self._geometries is None

    @property
    def _takes_arrays(self) -> bool:
        """Whether `hash` is built in. A user's is promised SciPy's sparse matrices."""
        return self.hash.__module__.startswith(__package__)

    def _configure(self, problem: Problem) -> None:
        """Set what `collision_probability` depends on."""
        self.metric_, self.radius_ = problem.space.metric.name, problem.radius
        self.n_features_in_ = problem.space.X.shape[1]

    def _hash_cost(self, space: Space) -> float:
        return projection_cost(space, 1, 4, CURRENT_TUNING) + FOLD_COST

    def _function_bytes(self) -> float:
        return 8.0

    def _collisions(self, distance: Any) -> Array:
        """`collision_probability`, checked, and never asked about infinity."""
        finite = np.isfinite(distance)
        chance = np.asarray(self.collision_probability(np.where(finite, distance, 0.0)))
        if chance.shape != finite.shape or not ((chance >= 0) & (chance <= 1)).all():
            raise ValueError(
                f"{type(self).__name__}.collision_probability must return one number "
                "from 0 to 1 for each distance."
            )
        return np.where(finite, chance, 0.0)

    def _options(
        self, problem: Problem, budget: float
    ) -> tuple[list[Sizes], Callable[[Sizes], float]]:
        """The sizes to choose from, and a function that prices them."""
        self._configure(problem)
        collisions = functools.cache(lambda: self._collisions(problem.pilot.distances))
        hash_cost = self._hash_cost(problem.space)

        def cost(sizes: Sizes) -> float:
            return query_cost(
                problem, sizes, collisions(), hash_cost, CURRENT_TUNING.lsh_prices
            )

        return feasible(problem, float(self._collisions(problem.radius)), budget), cost

    def _estimate_cost(self, problem: Problem) -> float:
        trial, space = clone(self), problem.space
        options, cost = trial._options(problem, problem.memory_budget)
        collision, hash_cost = trial._collisions(problem.radius), self._hash_cost(space)
        affordable = _BUILD_BUDGET * projection_cost(space, 1, 8, CURRENT_TUNING)
        options = [
            sizes
            for sizes in options
            if sizes.recall(collision) >= problem.recall
            and sizes.memory(space.n_rows) <= problem.memory_budget
            and sizes.locating_cost(hash_cost) <= max(affordable, _ALWAYS_AFFORDABLE)
        ]
        return _START_COST + min(map(cost, options), default=np.inf)

    def _fit(self, problem: Problem) -> None:
        space = problem.space
        options, cost = self._options(problem, problem.memory_budget)
        collision = self._collisions(problem.radius)
        if collision == 0:  # no tables would do: leave this radius to an exact search
            sizes, self.recall_ = Sizes(problem.n_hashes or 1, problem.n_tables or 1), 1.0
        else:
            sizes = min(options, key=cost) if len(options) > 1 else options[0]
            self.recall_ = float(sizes.recall(collision))
        self.n_hashes_, self.n_tables_ = sizes
        self._least_recall = min(problem.recall, self.recall_) * (1 - 1e-12)
        self._refuse_if_huge(sizes, space.n_rows)
        self.draw(sizes.n_hashes * sizes.n_tables, problem.rng())
        codes = np.empty((space.n_rows, sizes.n_tables), np.uint32)

        def encode(block: slice) -> None:
            codes[block] = self._codes(space.take(block))

        step = min(
            space.n_rows_holding(CACHE_BLOCK_VALUES), self._block_size(space, False)
        )
        problem.workers.map(encode, space.n_rows, step, "Hashing")
        self._bucket_keys, self._family = fill_tables(codes)

    def _refuse_if_huge(self, sizes: Sizes, n_rows: int) -> None:
        what = f"An index of n_tables={sizes.n_tables:,} with n_hashes={sizes.n_hashes:,}"
        remedy = "Lower n_hashes, n_tables or recall, or use backend='auto'."
        functions = (
            sizes.n_hashes * sizes.n_tables * (self._function_bytes() + _WORKING_BYTES)
        )
        check_memory(sizes.memory(n_rows) + functions, what, remedy)
        if n_rows * sizes.n_tables >= MAX_ROWS:
            raise ValueError(f"{what} would have over {MAX_ROWS:,} entries. {remedy}")

    def _block_size(self, space: Space, runs: bool) -> int:
        return int(
            np.clip(
                MAX_BLOCK_VALUES // (self.n_hashes_ * self.n_tables_),
                1,
                MAX_BLOCK_QUERIES,
            )
        )

    def _codes(self, X: Matrix) -> Array:
        values = np.asarray(self.hash(X if self._takes_arrays else as_user_matrix(X)))
        shape = (X.shape[0], self.n_hashes_ * self.n_tables_)
        if values.shape != shape:
            raise ValueError(
                f"{type(self).__name__}.hash must return an array of shape (n_rows, "
                f"n_functions) = {shape}. Got {values.shape}."
            )
        return fold(values, self.n_tables_)

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        sizes = Sizes(self.n_hashes_, self.n_tables_)
        return sizes.recall(self._collisions(radius)) >= self._least_recall

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        return tuning.lsh_prices

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        set_ids = look_up(self._bucket_keys, self._codes(lookup.X))
        indptr = np.arange(len(set_ids) + 1, dtype=np.int64) * self.n_tables_
        return make_query_sets(
            self._family,
            indptr,
            set_ids.ravel(),
            NoScreen(),
            lookup.tuning.lsh_prices.probes_per_slot,
            lookup.tuning.probe_batch_size,
        )
