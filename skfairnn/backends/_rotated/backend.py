"""Signs of a random rotation, after Gao and Long's RaBitQ.

Let ``s`` be the unit vector of a row's signs, and ``a`` its cosine with the row. Its
cosine with a query at angle ``t`` from the row is ``a cos t``, plus
``sqrt(1 - a * a) sin t`` times one coordinate of a random unit vector. Rounding the
query, with a random shift that is taken off again, adds uniform errors. Each of those has
lighter tails than a normal law that is given below, so a cut at a normal quantile keeps a
neighbor with the chance promised.
"""

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from ..._compiled import simd
from ..._compiled.projection import Projection
from ..._metrics.base import Space
from ..._metrics.frame import Frame
from ..._metrics.geometry import ANGLE, EUCLIDEAN
from ..._metrics.rows import row_norms
from ..._search.sets import QuerySets, family_of_cells, select_single_set
from ..._utils.arrays import ceil_div, round_up
from ..._utils.checks import check_positive_int, require
from ..._utils.limits import CACHE_BLOCK_VALUES, check_memory
from ..._utils.records import saved_as
from ..._utils.tuning import CURRENT_TUNING, LinearCost, Tuning, UnitCosts
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import WorkCounts, drawing_cost, projection_cost
from .._problem import Problem
from .._sketch import widest_angle
from .screen import N_FACTORS, TILE, TOP_LEVEL, RotatedScreen, Signs

#: Discord is summed in 16 bits.
_MOST_BITS = 8192
#: Beyond this, drawing the rotation takes many seconds, so the planner passes it over.
_MOST_PLANNED = 4096
#: The usual value of ``1 - a * a``.
_LOST = 1 - 2 / np.pi
#: Of squared lengths, to cover float32.
_ROUNDING = 1e-5
#: The cost of starting a query, by the columns.
_START = LinearCost(1000, 6)
#: The error of an estimated square, over the two lengths and the root of the bits.
_USUAL_ERROR = 1.6
_FEWEST_BITS, _SAMPLE = 128, 512


def _rotation(width: int, n_bits: int, rng: np.random.Generator) -> Array:
    """Orthonormal rows, uniformly distributed."""
    basis, triangle = np.linalg.qr(rng.standard_normal((n_bits, width)))
    return (basis * np.sign(np.diag(triangle))).T


def _packed(bits: Array, n_words: int) -> Array:
    out = np.zeros((*bits.shape[:-1], 8 * n_words), np.uint8)
    out[..., : bits.shape[-1] // 8] = np.packbits(bits, axis=-1, bitorder="little")
    return out.view(np.uint64)


@saved_as(
    _frame="_frame",
    _center="_center",
    _rotate="_rotate",
    _shifts="_shifts",
    _signs="_signs",
    _norms="_norms",
)
class RotatedSketch(Backend):
    """All the rows, screened by the signs of one random rotation.

    A row's signs are compared with the query's own coordinates, 64 rows at a time. That
    rules out more than `SignSketch` does, with a quarter of the bits. It suits dense rows
    with no strong axes, such as text embeddings, at any radius.

    Parameters
    ----------
    n_bits : int or "auto", default="auto"
        Bits for each row: at least one a column, at most 8,192, and rounded up to a
        multiple of 64. "auto" is one a column, or 128 if that is more.

    Attributes
    ----------
    n_bits_ : int
        The bits in use.
    recall_ : float
        A lower bound on the chance that a neighbor passes.
    """

    name = "rotated"
    _geometries = (ANGLE, EUCLIDEAN)
    _finds_equal_rows = False

    _frame: Frame
    _center: Array
    _rotate: Projection
    _shifts: Array
    _signs: Signs
    _norms: tuple[float, float]

    def __init__(self, n_bits: int | str = "auto") -> None:
        self.n_bits = n_bits

    def _check_parameters(self) -> None:
        check_positive_int("n_bits", self.n_bits, "auto")
        valid = self.n_bits == "auto" or int(self.n_bits) <= _MOST_BITS
        require(valid, "n_bits", self.n_bits, f"at most {_MOST_BITS}")

    def _configure(self, problem: Problem) -> None:
        space, frame = problem.space, problem.frame
        assert frame is not None
        width = frame.width - frame.spherical
        if width > _MOST_BITS:
            raise ValueError(
                f"Backend 'rotated' takes at most {_MOST_BITS:,} columns; got {width:,}. "
                "Use backend='sketch' or 'auto'."
            )
        wanted = max(width, _FEWEST_BITS if self.n_bits == "auto" else int(self.n_bits))
        self._frame, self.n_bits_ = frame, round_up(wanted, 64)
        self._center, self.recall_ = np.zeros(width), problem.recall
        if frame.spherical:  # any other frame is centered already
            sample = space.take(slice(None, None, space.n_rows // _SAMPLE + 1))
            self._center = self._centered(frame.transform_rows(sample))[0].mean(axis=0)

    def _centered(self, points: Matrix) -> tuple[Array, Array]:
        """And their lengths. Without the sphere's extra column, rows are only closer."""
        points = points.toarray() if sparse.issparse(points) else points
        points = points[:, : len(self._center)] - self._center
        return points, row_norms(points)

    def _fit(self, problem: Problem) -> None:
        self._configure(problem)
        space, rng = problem.space, problem.rng()
        n, width, n_bits = space.n_rows, len(self._center), self.n_bits_
        n_tiles = ceil_div(n, TILE)
        n_words = (
            round_up(n_bits // 8 + 4 * N_FACTORS, simd.VECTOR_BYTES) // 8
        )  # of a record
        size = n * (n_bits / 8 + 8 * n_words + 16) + 32 * n_bits * width
        check_memory(size, f"A sketch of {n_bits:,} bits", "Lower n_bits.")
        self._shifts = rng.random(n_bits, np.float32)
        self._rotate = (
            problem.template._rotate
            if problem.template
            else Projection.from_matrix(_rotation(width, n_bits, rng), np.float32, False)
        )
        records = simd.aligned_zeros((n_tiles * TILE, n_words), np.uint64)
        factors = records[:, -2:].view(np.float32)

        def sketch(block: slice) -> tuple[float, float]:
            points, norms = self._centered(self._frame.transform_rows(space.take(block)))
            norms = np.maximum(norms, 1e-18)
            rotated = self._rotate(points / norms[:, None])
            records[block] = _packed(positive := rotated > 0, n_words)
            kept = row_norms(rotated, 1) / np.sqrt(n_bits)
            shifted = np.einsum("ij,j", positive - np.float32(0.5), 0.5 - self._shifts)
            factors[block] = np.column_stack(
                [shifted, kept * norms, kept / norms, 1 - kept**2]
            )
            return norms.min(), norms.max()

        norms = problem.workers.map(sketch, n, CACHE_BLOCK_VALUES // n_bits, "Sketching")
        self._norms = (float(np.min(norms)), float(np.max(norms)))
        self._family = family_of_cells(np.arange(n), n)
        tiles = simd.aligned_zeros((n_tiles, n_bits // 8, TILE), np.uint8)
        signs = records.view(np.uint8)[:, : n_bits // 8]
        halves = signs.reshape(n_tiles, 2, TILE // 2, -1)
        tiles.reshape(n_tiles, -1, TILE // 2, 2)[:] = halves.transpose(0, 3, 2, 1)
        by_tile = simd.aligned_zeros((n_tiles, N_FACTORS, TILE), np.float32)
        by_tile[:] = factors.reshape(n_tiles, TILE, N_FACTORS).swapaxes(1, 2)
        self._signs = Signs(records, tiles, by_tile)

    def _weights(self, levels: Array, steps: Array, norms: Array, reach: Array) -> Array:
        """What each query multiplies a row's factors by, for the limit on its discord."""
        n_bits, quantile = self.n_bits_, max(ndtri(self.recall_), 0)
        sine = np.sin(np.minimum(widest_angle(norms, reach, self._norms), np.pi / 2))
        turning = (sine * norms) ** 2 / (n_bits - 4)
        usual = np.sqrt(_LOST * turning + steps**2 / (2 * np.pi))
        slope = turning / (2 * usual)  # a root lies below its tangent
        scale, kept = np.sqrt(n_bits) / (2 * steps), 1 - _ROUNDING
        weights = [
            np.abs(levels).sum(axis=1) / 2
            + 0.5
            + scale * quantile * (usual - _LOST * slope),
            -scale * kept / 2,
            scale * (reach.clip(0, 1e100) ** 2 / kept - kept * norms**2) / 2,
            scale * quantile * slope,
        ]
        with np.errstate(over="ignore"):  # a limit of inf or NaN admits
            return np.column_stack(weights).astype(np.float32)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        image = self._frame.transform_queries(lookup.X)
        points, norms = self._centered(image.points)
        rotated = self._rotate(points)
        largest = np.maximum(np.abs(rotated).max(axis=1), 1e-18)
        steps = largest / np.float32(TOP_LEVEL - 1e-3)
        levels = np.floor(rotated / steps[:, None] + self._shifts).astype(np.int8)
        sizes, n_words = np.abs(levels), self._signs.records.shape[1]
        planes = _packed(
            np.stack([levels > 0, sizes & 1, sizes & 2, sizes & 4], 1), n_words
        )
        weights = self._weights(
            levels, steps.astype(np.float64), norms, image.scaled_radius(lookup.radius)
        )
        screen = RotatedScreen(self._signs, planes, levels, weights)
        prices = self._unit_costs(lookup.space, lookup.tuning)
        return select_single_set(
            self._family,
            len(levels),
            screen,
            prices.probes_per_slot,
            lookup.tuning.probe_batch_size,
        )

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        return UnitCosts(
            probe=tuning.rotated_probe(self.n_bits_),
            scan=tuning.rotated_scan(self.n_bits_),
            screen=tuning.rotated_screen,
        )

    def _estimate_cost(self, problem: Problem) -> float:
        """By the law of the cut, which takes no trial and so no compiling."""
        space, pilot, trial = problem.space, problem.pilot, RotatedSketch(self.n_bits)
        if space.values_per_row > _MOST_PLANNED:
            return np.inf
        trial._configure(problem)
        image = trial._frame.transform_queries(pilot.queries)
        n = np.full(len(pilot.queries), space.n_rows)
        own, others = (
            trial._centered(X)[1]
            for X in (image.points, trial._frame.transform_rows(pilot.compared))
        )
        reach, apart = (
            image.scaled_radius(d).clip(0, 1e50)
            for d in (problem.radius, pilot.distances.T)
        )
        error = _USUAL_ERROR * np.outer(others, own) + 1e-30
        margin = (reach**2 - apart**2) * np.sqrt(trial.n_bits_) / error
        admitted = n * ndtr(margin + ndtri(problem.recall)).mean(axis=0)
        overhead = _START(space.values_per_row) + projection_cost(
            space, trial.n_bits_, 4, CURRENT_TUNING
        )
        return overhead + drawing_cost(
            problem,
            WorkCounts(n, admitted, admitted),
            trial._unit_costs(space, CURRENT_TUNING),
        )
