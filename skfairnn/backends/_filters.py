import functools
import math

import numpy as np
from scipy.special import ndtr

from .._compiled.projection import Projection
from .._metrics.base import Space
from .._metrics.frame import Frame
from .._metrics.geometry import ANGLE, PRODUCT
from .._search.screens import NoScreen
from .._search.sets import QuerySets, family_of_partitions, make_query_sets
from .._utils.arrays import quiet_matmul
from .._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_QUERIES, check_memory
from .._utils.records import saved_as
from .._utils.tuning import Tuning, UnitCosts
from .._utils.typing import Array, Matrix
from ._base import Backend, Lookup
from ._problem import Problem

#: The cosines for which thresholds are tabulated. A query's own is rounded down.
_COSINES = np.cos(np.linspace(np.pi / 2, 0.02, 96))
_MOST_FACTORS, _MOST_BUCKETS, _ROWS_A_BUCKET = 4, 2**15, 16
#: Where the best filter's score can lie, and the range in which a threshold is sought.
_SCORES, _THRESHOLDS = np.linspace(-8, 8, 1601), [[-12.0], [8.0]]
#: The factors grow without bound as the cosine nears 1. One factor has few filters.
_HIGHEST_COSINE, _MOST_FILTERS = 0.99, 256


@functools.lru_cache(64)  # it is most of a small fit, and a search repeats those
def thresholds(n_filters: int, miss: float) -> Array:
    """The score that a neighbor's best filter exceeds for the query, but for ``miss``.

    That filter's score for the row is the largest of ``n_filters`` normals, and for a
    query at cosine ``a`` it is ``a`` times that plus ``sqrt(1 - a**2)`` times another.
    """
    best = _SCORES
    weights = np.exp(-(best**2) / 2) * ndtr(best) ** (n_filters - 1)
    weights /= weights.sum()
    a = _COSINES[:, None]
    low, high = np.full((2, len(a)), _THRESHOLDS)
    for _ in range(20):
        middle = (low + high) / 2
        falls_below = ndtr((middle[:, None] - a * best) / np.sqrt(1 - a**2))
        safe = quiet_matmul(falls_below, weights) <= miss
        low, high = np.where(safe, middle, low), np.where(safe, high, middle)
    return np.minimum.accumulate(low[::-1])[::-1]  # must hold for closer rows too


@saved_as(_frame="_frame", _project="_project", _thresholds="_thresholds")
class SphericalFilters(Backend):
    """Buckets whose random filters score highly for the query (section 6 of the paper).

    A row is stored once in each of about ``log n`` repetitions, so space is nearly
    linear. Its bucket is named by its best filter in each of several small groups (the
    tensoring). A query reads every bucket whose filters all pass a threshold, which is
    set for its own radius so that a neighbor is reached with chance ``recall``. Rows of
    unequal length are first lifted to a sphere by one more coordinate.

    Attributes
    ----------
    n_repetitions_, n_factors_, n_filters_ : int
        The repetitions, the groups in each, and the filters in each group.
    recall_ : float
        A lower bound on the chance that a neighbor is reached.
    """

    name = "filter"
    _geometries = (PRODUCT, ANGLE)
    _finds_equal_rows = False
    _uses_prefilter = True

    _frame: Frame
    _project: Projection
    _thresholds: Array

    def _block_size(self, space: Space, runs: bool) -> int:
        return 32  # a wide ball selects very many buckets

    def _fit(self, problem: Problem) -> None:
        space, frame, n = problem.space, problem.frame, problem.space.n_rows
        assert frame is not None
        self._frame, self.recall_ = frame, problem.recall
        cosines = self._cosines(problem.pilot.queries, problem.radius)
        cosine = np.median(cosines).clip(0, _HIGHEST_COSINE)
        self.n_repetitions_ = repetitions = math.ceil(math.log(n + 1))
        self.n_factors_ = factors = min(math.ceil(1 / (1 - cosine**2)), _MOST_FACTORS)
        most = _MOST_BUCKETS if factors > 1 else _MOST_FILTERS
        self.n_filters_ = filters = max(
            2, int(min(n / _ROWS_A_BUCKET, most) ** (1 / factors))
        )
        shape = frame.width, repetitions * factors * filters
        size = 8 * math.prod(shape) + 24 * n * repetitions
        check_memory(size, "The filters", "Use backend='brute'.")
        vectors = problem.rng().standard_normal(shape, np.float32)
        self._project = Projection.from_matrix(vectors, np.float32, space.is_sparse)
        # The recall of one repetition.
        reached = -math.expm1(math.log1p(-self.recall_) / repetitions)
        miss = -math.expm1(math.log(reached) / factors)
        self._thresholds = thresholds(filters, miss).copy()

        def file(block: slice) -> Array:
            best = self._scores(frame.transform_rows(space.take(block))).argmax(axis=2)
            digits = filters ** np.arange(factors)[::-1]
            buckets = (best @ digits).reshape(-1, repetitions)
            return (buckets + np.arange(repetitions) * filters**factors).astype(np.int32)

        step = min(space.n_rows_holding(CACHE_BLOCK_VALUES), MAX_BLOCK_QUERIES)
        owners = np.concatenate(problem.workers.map(file, n, step, "Filtering"))
        self._family = family_of_partitions(owners, repetitions * filters**factors)

    def _scores(self, points: Matrix) -> Array:
        return self._project(points).reshape(-1, self.n_factors_, self.n_filters_)

    def _cosines(self, X: Matrix, radius: Array | float) -> Array:
        """The least cosine between each query and a neighbor, on the sphere."""
        return (
            1 - self._frame.transform_queries(X).scaled_radius(radius).clip(0, 2) ** 2 / 2
        )

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        return self._cosines(X, radius) >= _COSINES[0]

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        return tuning.filter_prices

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        X = lookup.X
        levels = np.searchsorted(_COSINES, self._cosines(X, lookup.radius), "right") - 1
        cuts = np.repeat(self._thresholds[levels.clip(0)], self.n_repetitions_)
        passes = (
            self._scores(self._frame.transform_queries(X).points) >= cuts[:, None, None]
        )
        pairs = np.arange(len(passes), dtype=np.int64)  # of a query and a repetition
        buckets = pairs % self.n_repetitions_
        for factor in range(self.n_factors_):
            kept, filters = np.nonzero(passes[pairs, factor])
            pairs, buckets = pairs[kept], buckets[kept] * self.n_filters_ + filters
        indptr = np.searchsorted(pairs, np.arange(len(levels) + 1) * self.n_repetitions_)
        indptr, set_ids = indptr.astype(np.int64), buckets.astype(np.int32)
        return make_query_sets(
            self._family,
            indptr,
            set_ids,
            NoScreen(),
            lookup.tuning.filter_prices.probes_per_slot,
            lookup.tuning.probe_batch_size,
        )
