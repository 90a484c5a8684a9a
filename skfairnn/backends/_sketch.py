"""`SignSketch`: an approximate backend that stores the signs of random projections.

The sketch of a point has one bit for each random hyperplane: the side that the point lies
on. Two points differ in each bit with probability ``angle / pi``, so the screen rules out
the rows that differ from the query in too many bits.

The first 512 bits of a sketch, its head, fill one cache line and are tested first. The
other bits, its tail, are only read if the head passes.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import betaincinv

from .._compiled import simd
from .._compiled.jit import inline
from .._compiled.projection import Projection
from .._metrics.base import Space
from .._metrics.frame import Frame
from .._metrics.geometry import ANGLE, EUCLIDEAN
from .._metrics.rows import row_norms
from .._search.sets import (
    QuerySets,
    SetFamily,
    family_of_one_set,
    select_single_set,
)
from .._utils.arrays import round_up
from .._utils.checks import check_positive_int
from .._utils.costs import LinearCost
from .._utils.limits import CACHE_BLOCK_VALUES, check_memory
from .._utils.typing import Array, Matrix
from ._base import Backend, Lookup
from ._costs import UnitCosts, projection_cost
from ._problem import Problem

#: A cache line, which is also one SIMD vector and one head, holds this many bits.
_BITS_PER_LINE = 512
_WORDS_PER_LINE = _BITS_PER_LINE // 64
_AUTO_BITS_PER_FEATURE = 4
_MAX_AUTO_BITS = 2048
#: Angles are widened by this many radians, because float32 can flip a sign near zero.
_ANGLE_MARGIN = 1e-4
#: By the number of features.
_QUERY_START_COST = LinearCost(fixed=500, per_item=2)

_UNIT_COSTS = UnitCosts(probe=8.0, scan=1.5, screen=25.0)


@inline
def _count_differing_bits(row_bits: Array, row: int, query_bits: Array, i: int) -> Any:
    """Return the number of bits in which ``row_bits[row]`` and ``query_bits[i]`` differ.

    Both arrays have uint64 words, and the same whole number of cache lines in each row.
    """
    n_words = row_bits.shape[1]
    n_differing = np.int64(0)
    for j in range(0, n_words, _WORDS_PER_LINE):
        row_line = simd.load(row_bits, row * n_words + j, np.uint64)
        query_line = simd.load(query_bits, i * n_words + j, np.uint64)
        counts_by_word = simd.popcount(simd.bitwise_xor(row_line, query_line))
        n_differing += np.int64(simd.reduce_sum(counts_by_word))
    return n_differing


class SketchScreen(NamedTuple):
    """The screen of `SignSketch`: it rules out the rows that differ in too many bits."""

    #: Heads and tails are uint64 words. The tails may be empty.
    row_heads: Array
    row_tails: Array
    query_heads: Array
    query_tails: Array
    #: For each query, the most bits that may differ in the head.
    head_limits: Array
    #: For each query, the most bits that may differ in the whole sketch.
    total_limits: Array

    def admits(self, i: int, element: int) -> bool:
        n_differing = _count_differing_bits(self.row_heads, element, self.query_heads, i)
        if n_differing > self.head_limits[i]:
            return False
        n_differing += _count_differing_bits(self.row_tails, element, self.query_tails, i)
        return n_differing <= self.total_limits[i]

    def preload(self, element: int) -> None:
        simd.prefetch(self.row_heads, _WORDS_PER_LINE * element)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """List the rows whose heads pass. The tails are left for `admits` to test."""
        query_head = simd.load(self.query_heads, _WORDS_PER_LINE * i, np.uint64)
        head_limit = self.head_limits[i]
        n_candidates = 0
        for row in range(len(family.members)):
            row_head = simd.load(self.row_heads, _WORDS_PER_LINE * row, np.uint64)
            counts_by_word = simd.popcount(simd.bitwise_xor(row_head, query_head))
            n_differing = np.int64(simd.reduce_sum(counts_by_word))
            # Always write, and advance only to keep the row. That avoids a slow branch,
            # and the unsigned index avoids a check for negative values.
            candidates[np.uint64(n_candidates)] = row
            n_candidates += n_differing <= head_limit
        return n_candidates


def _max_flip_probabilities(n_bits: int, miss_probability: float) -> Array:
    """Return the highest probability of a differing bit that each limit can tolerate.

    Suppose that each of ``n_bits`` bits differs independently with probability ``p``.
    Entry ``j`` of the result is the highest ``p`` for which more than ``j`` bits differ
    with at most ``miss_probability``. The entries increase with ``j``.
    """
    limits = np.arange(n_bits)
    # The tail of a binomial distribution is an incomplete beta function of p.
    return betaincinv(limits + 1, n_bits - limits, miss_probability)


def max_neighbor_angle(
    query_norms: Array, scaled_radii: Array, row_norm_range: tuple[float, float]
) -> Array:
    """Return the widest angle at the origin between each query and any of its neighbors.

    The angles are upper bounds in radians, with a small margin for rounding.
    ``row_norm_range`` has the smallest and the largest Euclidean norm of a training row.
    """
    radii = scaled_radii.clip(0, 1e100)  # This keeps the squares finite.
    # The angle is widest where a line from the origin just touches the query's ball. Of
    # the norms that the rows can have, take the closest to the norm of that point.
    min_row_norm, max_row_norm = row_norm_range
    tangent_norms = np.sqrt(np.maximum(query_norms**2 - radii**2, 0))
    worst_norms = tangent_norms.clip(min_row_norm, max_row_norm)

    # Apply the law of cosines. If a norm is zero or tiny, any angle is possible.
    numerators = query_norms**2 + worst_norms**2 - radii**2
    denominators = 2 * query_norms * worst_norms
    cosines = np.full(len(query_norms), -1.0)
    np.divide(numerators, denominators, out=cosines, where=denominators > 1e-30)
    return np.arccos(cosines.clip(-1, 1)) + _ANGLE_MARGIN


class SignSketch(Backend):
    """Approximate search that screens all rows by the signs of random projections.

    The signs of two rows differ with probability ``angle / pi``, so the number of signs
    that differ is binomial. A limit on that number keeps a neighbor with probability
    ``recall``, at any radius.

    This backend suits data with no dominant directions, such as text embeddings. Under
    the Euclidean metric, the rows should all be about equally far from their mean. For
    dense rows, `RotatedSketch` is faster.

    Parameters
    ----------
    n_bits : int or "auto", default="auto"
        The number of bits for each row, rounded up to a multiple of 512. "auto" is about
        four bits for each feature, from 512 to 2,048 in total. More bits cost more to
        compute, but rule out more of the distant rows.

    Attributes
    ----------
    n_bits_ : int
        The number of bits in use.
    recall_ : float
        A lower bound on the probability that a neighbor is found.
    """

    name = "sketch"
    _geometries = (ANGLE, EUCLIDEAN)

    _frame: Frame
    #: Projects points of the frame on the normal vectors of all the hyperplanes.
    _projection: Projection
    _heads: Array
    _tails: Array
    #: The smallest and the largest norm of the training rows in the frame.
    _norm_range: tuple[float, float]
    #: The results of `_max_flip_probabilities` for the head and for the whole sketch.
    _flip_tolerances: tuple[Array, Array]

    def __init__(self, n_bits: int | str = "auto") -> None:
        self.n_bits = n_bits

    def _check_parameters(self) -> None:
        check_positive_int("n_bits", self.n_bits, "auto")

    def _choose_n_bits(self, frame: Frame) -> int:
        """Return the number of bits in a sketch, which fills whole cache lines."""
        if self.n_bits == "auto":
            # A frame may add a column to the features, so one column is not counted.
            n_bits = min(
                _AUTO_BITS_PER_FEATURE * (frame.n_coordinates - 1), _MAX_AUTO_BITS
            )
        else:
            n_bits = int(self.n_bits)
        return round_up(max(n_bits, 1), _BITS_PER_LINE)

    def _fit(self, problem: Problem) -> None:
        """Draw hyperplanes, keep each row's sides, and tabulate the flips to tolerate."""
        space = problem.space
        n_rows = space.n_rows
        frame = problem.frame
        assert frame is not None
        n_bits = self._choose_n_bits(frame)
        self.n_bits_ = n_bits
        # Each hyperplane takes one bit in every row, and two float32 copies of itself.
        n_bytes = n_bits * (n_rows / 8 + 8 * frame.n_coordinates)
        check_memory(n_bytes, f"A sketch of {n_bits:,} bits", "Lower n_bits.")

        normals = problem.rng().standard_normal((frame.n_coordinates, n_bits), np.float32)
        self._frame = frame
        self._projection = Projection.from_matrix(normals, np.float32, space.is_sparse)
        self._sketch_training_rows(problem)
        self._family = family_of_one_set(np.arange(n_rows))

        # If there is a tail, a neighbor can fail two tests. Each gets half of the risk.
        self.recall_ = problem.recall
        n_tests = 2 if n_bits > _BITS_PER_LINE else 1
        miss_probability = (1 - self.recall_) / n_tests
        self._flip_tolerances = (
            _max_flip_probabilities(_BITS_PER_LINE, miss_probability),
            _max_flip_probabilities(n_bits, miss_probability),
        )

    def _sketch_training_rows(self, problem: Problem) -> None:
        """Set the heads and the tails of the rows, and the range of their norms."""
        space = problem.space
        n_rows = space.n_rows
        n_tail_words = (self.n_bits_ - _BITS_PER_LINE) // 64
        self._heads = simd.aligned_zeros((n_rows, _WORDS_PER_LINE), np.uint64)
        self._tails = simd.aligned_zeros((n_rows, n_tail_words), np.uint64)

        def sketch_block(block: slice) -> tuple[float, float]:
            """Sketch a block of rows, and return their smallest and largest norm."""
            points = self._frame.transform_rows(space.take(block))
            self._heads[block], self._tails[block] = self._sketch_points(points)
            norms = row_norms(points)
            return norms.min(), norms.max()

        # Both the rows of a block and their projections should stay in the cache. The
        # projections get a looser limit, by a rough factor of 4.
        rows_per_block = min(
            space.n_rows_holding(CACHE_BLOCK_VALUES),
            max(1, 4 * CACHE_BLOCK_VALUES // self.n_bits_),
        )
        ranges = problem.workers.map(sketch_block, n_rows, rows_per_block, "Sketching")
        self._norm_range = (float(np.min(ranges)), float(np.max(ranges)))

    def _sketch_points(self, points: Matrix) -> tuple[Array, Array]:
        """Return the heads and the tails of points of the frame, as uint64 words."""
        is_positive = self._projection(points) > 0
        words = np.packbits(is_positive, axis=1).view(np.uint64)
        heads = words[:, :_WORDS_PER_LINE].copy()
        tails = words[:, _WORDS_PER_LINE:].copy()
        return heads, tails

    def _unit_costs(self, space: Space) -> UnitCosts:
        return _UNIT_COSTS

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Sketch the queries for the screen. The only set is that of all rows."""
        frame_queries = self._frame.transform_queries(lookup.X)
        query_heads, query_tails = self._sketch_points(frame_queries.points)

        # Each query gets the lowest limits that are safe for its widest neighbor angle.
        # A limit is the index of the first tolerance that reaches the flip probability.
        query_norms = row_norms(frame_queries.points)
        scaled_radii = frame_queries.scaled_radius(lookup.radius)
        max_angles = max_neighbor_angle(query_norms, scaled_radii, self._norm_range)
        flip_probabilities = max_angles / np.pi
        head_tolerances, total_tolerances = self._flip_tolerances
        screen = SketchScreen(
            row_heads=self._heads,
            row_tails=self._tails,
            query_heads=query_heads,
            query_tails=query_tails,
            head_limits=np.searchsorted(head_tolerances, flip_probabilities),
            total_limits=np.searchsorted(total_tolerances, flip_probabilities),
        )
        n_queries = len(query_norms)
        return select_single_set(
            self._family, n_queries, screen, _UNIT_COSTS.probes_per_slot
        )

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        sketching_cost = projection_cost(
            space, self.n_bits_, np.dtype(np.float32).itemsize
        )
        return _QUERY_START_COST(space.values_per_row) + sketching_cost
