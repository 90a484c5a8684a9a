"""`SphericalFilters`: an approximate backend for inner products and angles.

The frame is the unit sphere. A filter is a random Gaussian vector, and its score for a
point is their dot product. A row is stored under its best filter, which also gives a
nearby query a high score. So the query only has to look under the filters whose score
reaches a threshold.

To get many buckets from few filters, the filters come in several groups, called factors.
The bucket of a row is the combination of its best filter in each factor. Independent
repetitions of the whole structure raise the recall.
"""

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
from .._utils.typing import Array, Matrix
from ._base import Backend, Lookup
from ._costs import UnitCosts
from ._problem import Problem

#: Thresholds are tabulated for these increasing cosines. A query's cosine is rounded down
#: to one of them. They stop short of 1, where the query's score would have no variance.
_COSINE_GRID = np.cos(np.linspace(np.pi / 2, 0.02, 96))
#: The score of a row's best filter is integrated over these values.
_SCORE_GRID = np.linspace(-8, 8, 1601)
#: A threshold is found by bisection between these two values.
_MIN_THRESHOLD = -12.0
_MAX_THRESHOLD = 8.0
_N_BISECTIONS = 20

#: The formula for the number of factors grows without bound as the cosine nears 1, so
#: both the cosine and the result are capped.
_MAX_COSINE = 0.99
_MAX_FACTORS = 4
#: The target for each repetition, up to `_MAX_BUCKETS` buckets.
_ROWS_PER_BUCKET = 16
_MAX_BUCKETS = 2**15
#: With a single factor, every bucket needs a separate filter, so there are fewer buckets.
_MAX_BUCKETS_WITH_ONE_FACTOR = 256
#: A row takes about this many bytes in each repetition.
_BYTES_PER_ENTRY = 24
#: Blocks of queries are small, because a wide radius selects very many buckets.
_MAX_QUERIES_PER_BLOCK = 32

_UNIT_COSTS = UnitCosts(probe=100.0, scan=2.0)


# This takes most of the time of a small fit, and a parameter search repeats such fits.
@functools.lru_cache(64)
def _tabulate_thresholds(n_filters: int, miss_probability: float) -> Array:
    """Return a safe score threshold for each cosine in `_COSINE_GRID`.

    Take a row whose cosine with the query is at least that value, and the row's best
    filter among ``n_filters``. The score of that filter for the query falls below the
    threshold with at most ``miss_probability``.

    The best filter's score for the row is the largest of ``n_filters`` standard normal
    variables. Its score for a query at cosine ``c`` is ``c`` times that, plus
    ``sqrt(1 - c**2)`` times another standard normal variable.
    """
    # This is the distribution of the largest of `n_filters` standard normal variables.
    # Its density is proportional to pdf(x) * cdf(x)**(n_filters - 1); `ndtr` is the cdf.
    row_scores = _SCORE_GRID
    probabilities = np.exp(-(row_scores**2) / 2) * ndtr(row_scores) ** (n_filters - 1)
    probabilities /= probabilities.sum()

    # The query's score is normal, given the cosine (axis 0) and the row's score (axis 1).
    cosines = _COSINE_GRID[:, None]
    query_score_means = cosines * row_scores
    query_score_stds = np.sqrt(1 - cosines**2)

    # Find the highest safe threshold by bisection, for all the cosines at once.
    low = np.full(len(cosines), _MIN_THRESHOLD)
    high = np.full(len(cosines), _MAX_THRESHOLD)
    for _ in range(_N_BISECTIONS):
        middle = (low + high) / 2
        miss_by_score = ndtr((middle[:, None] - query_score_means) / query_score_stds)
        is_safe = quiet_matmul(miss_by_score, probabilities) <= miss_probability
        low = np.where(is_safe, middle, low)
        high = np.where(is_safe, high, middle)

    # A threshold must also be safe for closer rows, which have higher cosines.
    return np.minimum.accumulate(low[::-1])[::-1]


class SphericalFilters(Backend):
    """Approximate search in the buckets whose random filters score highly for the query.

    This is the method of section 6 of Aumüller et al. (2022). A filter is a random
    vector, and its score for a row is their dot product. The filters come in several
    small groups, and the bucket of a row is given by its best filter in each group. The
    whole structure is repeated about ``log(n_samples)`` times. A row is stored once in
    each repetition, so memory is nearly linear in the number of rows.

    A query reads every bucket whose filters all reach a threshold. The threshold is set
    for the query's radius, so that a neighbor is found with probability ``recall``. Rows
    of unequal norm are first put on a sphere by adding one more coordinate.

    Attributes
    ----------
    n_repetitions_ : int
        The number of repetitions.
    n_factors_ : int
        The number of groups of filters in each repetition.
    n_filters_ : int
        The number of filters in each group.
    recall_ : float
        A lower bound on the probability that a neighbor is found.
    """

    name = "filter"
    _geometries = (PRODUCT, ANGLE)
    _finds_equal_rows = False
    _uses_prefilter = True

    _frame: Frame
    #: Computes the scores of all the filters, ordered by repetition and then by factor.
    _projection: Projection
    #: The score threshold for each cosine in `_COSINE_GRID`.
    _thresholds: Array

    def _block_size(self, space: Space, merge_cells: bool) -> int:
        return _MAX_QUERIES_PER_BLOCK

    def _fit(self, problem: Problem) -> None:
        """Draw the filters, set thresholds for the recall, and fill the buckets."""
        space = problem.space
        frame = problem.frame
        assert frame is not None
        self._frame = frame
        self.recall_ = problem.recall
        self._choose_sizes(problem)

        n_all_filters = self.n_repetitions_ * self.n_factors_ * self.n_filters_
        # The filters are kept in two float32 copies, which makes 8 bytes for each value.
        filter_bytes = 8 * frame.n_coordinates * n_all_filters
        bucket_bytes = _BYTES_PER_ENTRY * space.n_rows * self.n_repetitions_
        check_memory(filter_bytes + bucket_bytes, "The filters", "Use backend='brute'.")
        filters = problem.rng().standard_normal(
            (frame.n_coordinates, n_all_filters), np.float32
        )
        self._projection = Projection.from_matrix(filters, np.float32, space.is_sparse)

        # A neighbor is found if all the factors succeed in at least one repetition. So
        # 1 - recall = (1 - repetition_recall)**n_repetitions, and
        # repetition_recall = (1 - factor_miss)**n_factors.
        # Solve both by 1 - x**(1 / n) == -expm1(log(x) / n), which stays precise near 0.
        repetition_recall = -math.expm1(math.log1p(-self.recall_) / self.n_repetitions_)
        factor_miss = -math.expm1(math.log(repetition_recall) / self.n_factors_)
        self._thresholds = _tabulate_thresholds(self.n_filters_, factor_miss).copy()

        def assign_block(block: slice) -> Array:
            return self._assign_buckets(space.take(block))

        rows_per_block = min(space.n_rows_holding(CACHE_BLOCK_VALUES), MAX_BLOCK_QUERIES)
        row_buckets = np.concatenate(
            problem.workers.map(assign_block, space.n_rows, rows_per_block, "Filtering")
        )
        n_buckets = self.n_repetitions_ * self.n_filters_**self.n_factors_
        self._family = family_of_partitions(row_buckets, n_buckets)

    def _choose_sizes(self, problem: Problem) -> None:
        """Set the numbers of repetitions, of factors, and of filters in each factor."""
        n_rows = problem.space.n_rows
        self.n_repetitions_ = math.ceil(math.log(n_rows + 1))

        # Closer neighbors allow more factors.
        min_cosines = self._min_neighbor_cosines(problem.pilot.queries, problem.radius)
        typical_cosine = np.median(min_cosines).clip(0, _MAX_COSINE)
        self.n_factors_ = min(math.ceil(1 / (1 - typical_cosine**2)), _MAX_FACTORS)

        # A repetition has n_filters**n_factors buckets.
        has_one_factor = self.n_factors_ == 1
        max_buckets = _MAX_BUCKETS_WITH_ONE_FACTOR if has_one_factor else _MAX_BUCKETS
        n_buckets = min(n_rows / _ROWS_PER_BUCKET, max_buckets)
        self.n_filters_ = max(2, int(n_buckets ** (1 / self.n_factors_)))

    def _filter_scores(self, points: Matrix) -> Array:
        """Return the score of every filter for points on the sphere.

        The shape is (n_points * n_repetitions, n_factors, n_filters). The repetitions of
        one point are adjacent.
        """
        return self._projection(points).reshape(-1, self.n_factors_, self.n_filters_)

    def _assign_buckets(self, X: Matrix) -> Array:
        """Return the bucket ids of training rows, of shape (n_rows, n_repetitions).

        A bucket id is a number in base ``n_filters_``. It starts with the repetition,
        which is followed by one digit for the best filter of each factor.
        """
        best_filters = self._filter_scores(self._frame.transform_rows(X)).argmax(axis=2)
        place_values = self.n_filters_ ** np.arange(self.n_factors_)[::-1]
        buckets = (best_filters @ place_values).reshape(-1, self.n_repetitions_)
        buckets_per_repetition = self.n_filters_**self.n_factors_
        first_buckets = np.arange(self.n_repetitions_) * buckets_per_repetition
        return (buckets + first_buckets).astype(np.int32)

    def _min_neighbor_cosines(self, X: Matrix, radius: Array | float) -> Array:
        """Return the lowest cosine on the sphere between each query and a neighbor."""
        scaled_radii = self._frame.transform_queries(X).scaled_radius(radius)
        # Two points of the unit sphere at distance d have the cosine 1 - d**2 / 2.
        return 1 - scaled_radii.clip(0, 2) ** 2 / 2

    def _can_serve(self, X: Matrix, radius: Array) -> Array:
        """Decline radii beyond a right angle, for which no thresholds are tabulated."""
        return self._min_neighbor_cosines(X, radius) >= _COSINE_GRID[0]

    def _unit_costs(self, space: Space) -> UnitCosts:
        return _UNIT_COSTS

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        min_cosines = self._min_neighbor_cosines(lookup.X, lookup.radius)
        # Round each cosine down to the grid, which can only lower its threshold.
        grid_indices = np.searchsorted(_COSINE_GRID, min_cosines, "right") - 1
        query_thresholds = self._thresholds[grid_indices.clip(0)]

        # The first axis of these arrays has each pair of a query and a repetition.
        thresholds = np.repeat(query_thresholds, self.n_repetitions_)
        points = self._frame.transform_queries(lookup.X).points
        filter_passes = self._filter_scores(points) >= thresholds[:, None, None]

        indptr, bucket_ids = self._list_passing_buckets(filter_passes)
        return make_query_sets(
            self._family, indptr, bucket_ids, NoScreen(), _UNIT_COSTS.probes_per_slot
        )

    def _list_passing_buckets(self, filter_passes: Array) -> tuple[Array, Array]:
        """List each query's buckets that combine one passing filter from each factor.

        ``filter_passes`` is a mask in the shape of `_filter_scores`. Return
        ``(indptr, bucket_ids)``.
        """
        # Build the ids digit by digit. Each starts as the number of a repetition. Each
        # factor then replaces every partial id by one longer id for each passing filter.
        n_pairs = len(filter_passes)
        pair_ids = np.arange(n_pairs, dtype=np.int64)
        bucket_ids = pair_ids % self.n_repetitions_
        for factor in range(self.n_factors_):
            parents, filter_ids = np.nonzero(filter_passes[pair_ids, factor])
            pair_ids = pair_ids[parents]
            bucket_ids = bucket_ids[parents] * self.n_filters_ + filter_ids

        # The pairs are still sorted, so the buckets of each query are adjacent.
        n_queries = n_pairs // self.n_repetitions_
        first_pairs = np.arange(n_queries + 1) * self.n_repetitions_
        indptr = np.searchsorted(pair_ids, first_pairs)
        return indptr.astype(np.int64), bucket_ids.astype(np.int32)
