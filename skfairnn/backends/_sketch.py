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
from .._search.sets import QuerySets, SetFamily, family_of_cells, select_single_set
from .._utils.arrays import round_up
from .._utils.checks import check_positive_int
from .._utils.limits import CACHE_BLOCK_VALUES, check_memory
from .._utils.records import saved_as
from .._utils.tuning import LinearCost, Tuning, UnitCosts
from .._utils.typing import Array, Matrix
from ._base import Backend, Lookup
from ._costs import projection_cost
from ._problem import Problem

#: The bits in a cache line. A row's first line, its head, is tested on its own.
_LINE = 512
#: A query's start, by its columns.
_START = LinearCost(500, 2)
_MOST_AUTOMATIC_BITS = 2048


@inline
def _mismatches(rows: Array, row: int, queries: Array, i: int) -> Any:
    width, total = rows.shape[1], np.int64(0)
    for j in range(0, width, 8):
        own = simd.load(rows, row * width + j, np.uint64)
        query = simd.load(queries, i * width + j, np.uint64)
        total += np.int64(simd.reduce_sum(simd.popcount(simd.bitwise_xor(own, query))))
    return total


class SketchScreen(NamedTuple):
    heads: Array
    tails: Array
    query_heads: Array
    query_tails: Array
    head_limits: Array  # the most bits that may differ in the head,
    limits: Array  # and in all

    def admits(self, i: int, element: int, degree: int) -> bool:
        count = _mismatches(self.heads, element, self.query_heads, i)
        if count > self.head_limits[i]:
            return False
        count += _mismatches(self.tails, element, self.query_tails, i)
        return count <= self.limits[i]

    def preload(self, element: int) -> None:
        simd.prefetch(self.heads, 8 * element)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        query, limit = simd.load(self.query_heads, 8 * i, np.uint64), self.head_limits[i]
        size = 0
        for row in range(len(family.members)):
            own = simd.load(self.heads, 8 * row, np.uint64)
            candidates[np.uint64(size)] = row
            size += (
                np.int64(simd.reduce_sum(simd.popcount(simd.bitwise_xor(own, query))))
                <= limit
            )
        return size


def _tolerances(n_bits: int, miss: float) -> Array:
    """For each count of bits, the highest chance of a mismatch that it can tolerate."""
    counts = np.arange(n_bits)
    return betaincinv(counts + 1, n_bits - counts, miss)


def widest_angle(norms: Array, reach: Array, row_norms: tuple[float, float]) -> Array:
    """Between each query and a neighbor, given the range of the rows' lengths."""
    reach = reach.clip(0, 1e100)
    worst = np.sqrt(np.maximum(norms**2 - reach**2, 0)).clip(*row_norms)
    cosine, product = np.full(len(norms), -1.0), 2 * norms * worst
    np.divide(norms**2 + worst**2 - reach**2, product, out=cosine, where=product > 1e-30)
    return np.arccos(cosine.clip(-1, 1)) + 1e-4  # float32 can flip a sign near 0


@saved_as(
    _frame="_frame",
    _project="_project",
    _heads="_heads",
    _tails="_tails",
    _norms="_norms",
    _tolerances="_tolerances",
)
class SignSketch(Backend):
    """All the rows, screened by the signs of random projections.

    Two signs differ with chance ``angle / pi``, so the count that differ is binomial, and
    a cut on it keeps a neighbor with chance ``recall`` at any radius. It suits data with
    no strong axes, such as text embeddings; under the Euclidean metric, rows that are
    all about equally far from their mean. For dense rows, `RotatedSketch` is faster.

    Parameters
    ----------
    n_bits : int or "auto", default="auto"
        Bits for each row, rounded up to a multiple of 512. "auto" is about four a column,
        from 512 to 2,048. More bits cost more to compute, and let fewer far rows through.

    Attributes
    ----------
    n_bits_ : int
        The bits in use.
    recall_ : float
        A lower bound on the chance that a neighbor passes.
    """

    name = "sketch"
    _geometries = (ANGLE, EUCLIDEAN)

    _frame: Frame
    _project: Projection
    _heads: Array
    _tails: Array
    _norms: tuple[float, float]
    _tolerances: tuple[Array, Array]

    def __init__(self, n_bits: int | str = "auto") -> None:
        self.n_bits = n_bits

    def _check_parameters(self) -> None:
        check_positive_int("n_bits", self.n_bits, "auto")

    def _fit(self, problem: Problem) -> None:
        space, frame, n = problem.space, problem.frame, problem.space.n_rows
        assert frame is not None
        wanted = (
            min(4 * frame.width - 4, _MOST_AUTOMATIC_BITS)
            if self.n_bits == "auto"
            else int(self.n_bits)
        )
        self.n_bits_ = n_bits = round_up(max(wanted, 1), _LINE)
        size = n_bits * (n / 8 + 8 * frame.width)
        check_memory(size, f"A sketch of {n_bits:,} bits", "Lower n_bits.")
        planes = problem.rng().standard_normal((frame.width, n_bits), np.float32)
        self._frame = frame
        self._project = Projection.from_matrix(planes, np.float32, space.is_sparse)
        self._heads = simd.aligned_zeros((n, _LINE // 64), np.uint64)
        self._tails = simd.aligned_zeros((n, (n_bits - _LINE) // 64), np.uint64)

        def sketch(block: slice) -> tuple[float, float]:
            points = frame.transform_rows(space.take(block))
            self._heads[block], self._tails[block] = self._signs(points)
            norms = row_norms(points)
            return norms.min(), norms.max()

        step = min(
            space.n_rows_holding(CACHE_BLOCK_VALUES),
            max(1, 4 * CACHE_BLOCK_VALUES // n_bits),
        )
        norms = problem.workers.map(sketch, n, step, "Sketching")
        self._norms = float(np.min(norms)), float(np.max(norms))
        self._family, self.recall_ = family_of_cells(np.arange(n), n), problem.recall
        miss = (1 - self.recall_) / (2 if n_bits > _LINE else 1)  # shared by the two cuts
        self._tolerances = _tolerances(_LINE, miss), _tolerances(n_bits, miss)

    def _signs(self, points: Matrix) -> tuple[Array, Array]:
        words = np.packbits(self._project(points) > 0, axis=1).view(np.uint64)
        return words[:, : _LINE // 64].copy(), words[:, _LINE // 64 :].copy()

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        return tuning.sketch_prices

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        image = self._frame.transform_queries(lookup.X)
        reach = image.scaled_radius(lookup.radius)
        chance = widest_angle(row_norms(image.points), reach, self._norms) / np.pi
        limits = (np.searchsorted(table, chance) for table in self._tolerances)
        screen = SketchScreen(
            self._heads, self._tails, *self._signs(image.points), *limits
        )
        return select_single_set(
            self._family,
            len(chance),
            screen,
            lookup.tuning.sketch_prices.probes_per_slot,
            lookup.tuning.probe_batch_size,
        )

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        return _START(space.values_per_row) + projection_cost(
            space, self.n_bits_, 4, tuning
        )
