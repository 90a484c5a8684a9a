"""`RotatedSketch`: an approximate backend that stores the signs of a random rotation.

The method follows RaBitQ, by Gao and Long. Points are centered before the rotation.

Let ``s`` be the unit vector that has the signs of a rotated row. Its cosine with the row
is called the row's alignment, ``a``. For a query at angle ``t`` from the row, the
cosine of ``s`` with the query is::

    a * cos(t) + sqrt(1 - a**2) * sin(t) * (one coordinate of a random unit vector)

So the signs give an estimate of ``cos(t)``, with random noise. The query is rounded to a
few levels, after a random shift that is subtracted again later. That adds uniform errors.
Each kind of noise has lighter tails than a normal distribution whose variance is given in
`RotatedSketch._limit_weights`. So a cut at a normal quantile keeps a neighbor with the
promised probability. ``screen.py`` applies that cut.

A probe reads a row's record: its signs, and four factors that enter the cut. A scan reads
a copy of the records in tiles.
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
from ..._search.sets import (
    QuerySets,
    family_of_one_set,
    select_single_set,
)
from ..._utils.arrays import ceil_div, round_up
from ..._utils.checks import check_positive_int, require
from ..._utils.costs import LinearCost
from ..._utils.limits import CACHE_BLOCK_VALUES, check_memory
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import UnitCosts, WorkCounts, drawing_cost, projection_cost
from .._problem import Problem
from .._sketch import max_neighbor_angle
from .screen import MAX_LEVEL, N_FACTORS, ROWS_PER_TILE, RotatedScreen, RowSigns

#: With more bits, the 16-bit sums of the screen could overflow.
_MAX_BITS = 8192
_MIN_AUTO_BITS = 128
#: The planner does not pick this backend for more features, because drawing the rotation
#: would take many seconds.
_MAX_PLANNED_FEATURES = 4096
#: The center is the mean of at most this many rows.
_MAX_SAMPLED_ROWS = 512
#: Divisors are raised to at least this value, to avoid a division by zero.
_MIN_DIVISOR = 1e-18

#: This is the usual value of ``1 - alignment**2``. Rotated coordinates are nearly normal,
#: and a standard normal has the mean absolute value ``sqrt(2 / pi)``.
_TYPICAL_MISALIGNMENT = 1 - 2 / np.pi
#: Squared lengths are relaxed by this fraction, to cover float32 rounding.
_FLOAT32_MARGIN = 1e-5
#: The error of an estimated squared distance is usually this constant times
#: ``row_norm * query_norm / sqrt(n_bits)``.
_TYPICAL_ERROR_FACTOR = 1.6
#: By the number of features.
_QUERY_START_COST = LinearCost(fixed=1000, per_item=6)

#: The costs of probing one row and of scanning one row, by the bits.
_PROBE_COST = LinearCost(5, 1 / 128)
_SCAN_COST = LinearCost(0.1, 1 / 800)
_SCREEN_COST = 10.0


def _random_rotation(n_features: int, n_bits: int, rng: np.random.Generator) -> Array:
    """Return a uniformly random (n_features, n_bits) matrix with orthonormal rows."""
    Q, R = np.linalg.qr(rng.standard_normal((n_bits, n_features)))
    # Q is only uniformly distributed once the diagonal of R is made positive.
    return (Q * np.sign(np.diag(R))).T


def _pack_bits(bits: Array, n_words: int) -> Array:
    """Pack the last axis of ``bits`` into ``n_words`` uint64 words, padded with zeros.

    Any nonzero entry sets its bit. The length of that axis must be a multiple of 8.
    """
    packed = np.zeros((*bits.shape[:-1], 8 * n_words), np.uint8)
    n_bytes = bits.shape[-1] // 8
    packed[..., :n_bytes] = np.packbits(bits, axis=-1, bitorder="little")
    return packed.view(np.uint64)


def _factors_view(records: Array) -> Array:
    """Return a view of the four float32 factors in the last two words of each record."""
    return records[:, -2:].view(np.float32)


def _arrange_in_tiles(records: Array, n_bits: int) -> RowSigns:
    """Return the rows' records together with a copy by tiles of 64 rows, for scans."""
    n_tiles = len(records) // ROWS_PER_TILE
    n_bytes = n_bits // 8
    half_tile = ROWS_PER_TILE // 2

    # Transpose each tile, so that the same byte of all its rows is contiguous. Also
    # interleave its two halves, because a scan separates even bytes from odd ones.
    tiles = simd.aligned_zeros((n_tiles, n_bytes, ROWS_PER_TILE), np.uint8)
    sign_bytes = records.view(np.uint8)[:, :n_bytes]
    by_half = sign_bytes.reshape(n_tiles, 2, half_tile, n_bytes)
    tiles.reshape(n_tiles, n_bytes, half_tile, 2)[:] = by_half.transpose(0, 3, 2, 1)

    tile_factors = simd.aligned_zeros((n_tiles, N_FACTORS, ROWS_PER_TILE), np.float32)
    by_tile = _factors_view(records).reshape(n_tiles, ROWS_PER_TILE, N_FACTORS)
    tile_factors[:] = by_tile.swapaxes(1, 2)
    return RowSigns(records=records, tiles=tiles, tile_factors=tile_factors)


class RotatedSketch(Backend):
    """Approximate search that screens all rows by their signs after a random rotation.

    The signs of a row are compared with the rotated coordinates of the query, 64 rows at
    a time. That rules out more rows than `SignSketch` does, with a quarter of the bits.
    This backend suits dense data with no dominant directions, such as text embeddings, at
    any radius.

    Parameters
    ----------
    n_bits : int or "auto", default="auto"
        The number of bits for each row, at most 8,192. It is raised to at least one bit
        for each feature, and rounded up to a multiple of 64. "auto" is one bit for each
        feature, or 128 if that is more.

    Attributes
    ----------
    n_bits_ : int
        The number of bits in use.
    recall_ : float
        A lower bound on the probability that a neighbor is found.
    """

    name = "rotated"
    _geometries = (ANGLE, EUCLIDEAN)
    _finds_equal_rows = False

    _frame: Frame
    #: The point of the frame that is subtracted before the rotation.
    _center: Array
    #: The random rotation, which maps a centered point to ``n_bits_`` coordinates.
    _rotation: Projection
    #: For each coordinate, the random shift from 0 to 1 with which queries are rounded.
    _shifts: Array
    _signs: RowSigns
    #: The smallest and the largest norm of the centered training rows.
    _norm_range: tuple[float, float]

    def __init__(self, n_bits: int | str = "auto") -> None:
        self.n_bits = n_bits

    def _check_parameters(self) -> None:
        check_positive_int("n_bits", self.n_bits, "auto")
        is_valid = self.n_bits == "auto" or int(self.n_bits) <= _MAX_BITS
        require(is_valid, "n_bits", self.n_bits, f"at most {_MAX_BITS}")

    def _configure(self, problem: Problem) -> None:
        """Check the number of features, and set what is known before any sketching."""
        space = problem.space
        frame = problem.frame
        assert frame is not None
        # A spherical frame has one extra column, which is not sketched.
        n_features = frame.n_coordinates - 1 if frame.spherical else frame.n_coordinates
        if n_features > _MAX_BITS:
            raise ValueError(
                f"Backend 'rotated' takes at most {_MAX_BITS:,} columns; got "
                f"{n_features:,}. Use backend='sketch' or 'auto'."
            )
        requested_bits = _MIN_AUTO_BITS if self.n_bits == "auto" else int(self.n_bits)
        self._frame = frame
        # The signs fill whole 64-bit words.
        self.n_bits_ = round_up(max(n_features, requested_bits), 64)
        self.recall_ = problem.recall

        # Only a spherical frame needs a center. Any other frame is centered already.
        self._center = np.zeros(n_features)
        if frame.spherical:
            stride = space.n_rows // _MAX_SAMPLED_ROWS + 1
            sample = space.take(slice(None, None, stride))
            # The center is still zero, so this only gives dense points of its width.
            points, _ = self._center_points(frame.transform_rows(sample))
            self._center = points.mean(axis=0)

    def _center_points(self, points: Matrix) -> tuple[Array, Array]:
        """Subtract the center from points of the frame, and return them with their norms.

        The result is dense. The extra column of a spherical frame is left out. That is
        safe, because dropping a column can only bring points closer.
        """
        if sparse.issparse(points):
            points = points.toarray()
        points = points[:, : len(self._center)] - self._center
        return points, row_norms(points)

    def _fit(self, problem: Problem) -> None:
        """Draw a rotation, and keep the signs of each rotated row with its factors."""
        self._configure(problem)
        n_rows = problem.space.n_rows
        n_features = len(self._center)
        n_bits = self.n_bits_

        # A row's record has its signs and its float32 factors, in whole cache lines.
        record_bytes = round_up(n_bits // 8 + 4 * N_FACTORS, simd.VECTOR_BYTES)
        # The tiles hold the signs and the factors once more.
        bytes_per_row = n_bits / 8 + record_bytes + 4 * N_FACTORS
        # Drawing the rotation holds about four float64 matrices of its size.
        rotation_bytes = 32 * n_bits * n_features
        n_bytes = n_rows * bytes_per_row + rotation_bytes
        check_memory(n_bytes, f"A sketch of {n_bits:,} bits", "Lower n_bits.")

        rng = problem.rng()
        self._shifts = rng.random(n_bits, np.float32)
        if problem.template:
            # A rotation is slow to draw, so reuse that of a backend in the same frame.
            self._rotation = problem.template._rotation
        else:
            self._rotation = Projection.from_matrix(
                _random_rotation(n_features, n_bits, rng), np.float32, is_sparse=False
            )

        n_padded_rows = ceil_div(n_rows, ROWS_PER_TILE) * ROWS_PER_TILE
        records = simd.aligned_zeros((n_padded_rows, record_bytes // 8), np.uint64)

        def sketch_block(block: slice) -> tuple[float, float]:
            return self._sketch_rows(problem.space.take(block), records[block])

        rows_per_block = CACHE_BLOCK_VALUES // n_bits
        ranges = problem.workers.map(sketch_block, n_rows, rows_per_block, "Sketching")
        self._norm_range = (float(np.min(ranges)), float(np.max(ranges)))
        self._family = family_of_one_set(np.arange(n_rows))
        self._signs = _arrange_in_tiles(records, n_bits)

    def _sketch_rows(self, X: Matrix, records: Array) -> tuple[float, float]:
        """Write the signs and the four factors of training rows to their ``records``.

        Return the smallest and the largest norm of these rows after centering.
        `_limit_weights` explains what the factors are for.
        """
        points, norms = self._center_points(self._frame.transform_rows(X))
        norms = np.maximum(norms, _MIN_DIVISOR)
        rotated = self._rotation(points / norms[:, None])
        is_positive = rotated > 0
        records[:] = _pack_bits(is_positive, records.shape[1])

        alignment = row_norms(rotated, 1) / np.sqrt(self.n_bits_)
        # On average, a query's level exceeds its exact value by shift - 0.5. This term
        # takes that out of the dot product of the levels with the signs, as +-0.5.
        half_signs = is_positive - np.float32(0.5)
        shift_correction = np.einsum("ij,j", half_signs, 0.5 - self._shifts)
        _factors_view(records)[:] = np.column_stack(
            [shift_correction, alignment * norms, alignment / norms, 1 - alignment**2]
        )
        return norms.min(), norms.max()

    def _limit_weights(
        self, levels: Array, steps: Array, norms: Array, scaled_radii: Array
    ) -> Array:
        """Return each query's four weights in the limit on the mismatch of a row.

        The mismatch is the sum of the query's ``abs(levels)`` where the row has the other
        sign. With ``scale = sqrt(n_bits) / (2 * step)``, the dot product of the query
        with the row's unit sign vector is about::

            (sum(abs(levels)) / 2 + shift_correction - mismatch) / scale

        By the law of cosines, its expected value for a neighbor is at least::

            alignment * (row_norm**2 + query_norm**2 - radius**2) / (2 * row_norm)

        A row passes if the dot product is at most ``quantile`` standard deviations below
        that. Solving for the mismatch gives a limit that is linear in the row's factors::

            shift_correction + weights[0] + weights[1] * alignment * row_norm
            + weights[2] * alignment / row_norm + weights[3] * (1 - alignment**2)

        ``levels`` has shape (n_queries, n_bits), and ``norms`` are taken after centering.
        """
        n_bits = self.n_bits_
        # The variances below are upper bounds, so a negative quantile would not be safe.
        quantile = max(ndtri(self.recall_), 0)
        scale = np.sqrt(n_bits) / (2 * steps)

        # The variance is (1 - alignment**2) * angle_variance + rounding_variance.
        max_angle = max_neighbor_angle(norms, scaled_radii, self._norm_range)
        max_sine = np.sin(np.minimum(max_angle, np.pi / 2))
        # A coordinate of a random unit vector in d = n_bits - 1 dimensions has lighter
        # tails than a normal with the variance 1 / (d - 3).
        angle_variance = (max_sine * norms) ** 2 / (n_bits - 4)
        # This normal has the same peak density as a uniform error that is one step wide.
        rounding_variance = steps**2 / (2 * np.pi)

        # The standard deviation is not linear in 1 - alignment**2. So use its tangent at
        # the typical value. That is safe, because a square root lies below its tangent.
        typical_std = np.sqrt(_TYPICAL_MISALIGNMENT * angle_variance + rounding_variance)
        std_slope = angle_variance / (2 * typical_std)
        std_intercept = typical_std - _TYPICAL_MISALIGNMENT * std_slope

        # The added 0.5 and the factor `shrink` leave room for rounding. Clipping the
        # radii keeps their squares finite.
        shrink = 1 - _FLOAT32_MARGIN
        half_level_sums = np.abs(levels).sum(axis=1) / 2
        squared_radii = scaled_radii.clip(0, 1e100) ** 2 / shrink
        weights = [
            half_level_sums + 0.5 + scale * quantile * std_intercept,
            -scale * shrink / 2,
            scale * (squared_radii - shrink * norms**2) / 2,
            scale * quantile * std_slope,
        ]
        # An overflow is harmless: a limit of inf or NaN admits the row.
        with np.errstate(over="ignore"):
            return np.column_stack(weights).astype(np.float32)

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Round the rotated queries for the screen. The only set is that of all rows."""
        frame_queries = self._frame.transform_queries(lookup.X)
        points, norms = self._center_points(frame_queries.points)
        rotated = self._rotation(points)

        # Round each coordinate up or down at random, to a level within MAX_LEVEL of zero.
        # The steps are slightly larger than necessary, to leave room for float32 errors.
        max_abs = np.maximum(np.abs(rotated).max(axis=1), _MIN_DIVISOR)
        steps = max_abs / np.float32(MAX_LEVEL - 1e-3)
        levels = np.floor(rotated / steps[:, None] + self._shifts).astype(np.int8)

        # A probe reads the levels as bits: the sign, and three bits of absolute value.
        abs_levels = np.abs(levels)
        level_bits = [levels > 0, abs_levels & 1, abs_levels & 2, abs_levels & 4]
        words_per_record = self._signs.records.shape[1]
        bit_planes = _pack_bits(np.stack(level_bits, axis=1), words_per_record)

        scaled_radii = frame_queries.scaled_radius(lookup.radius)
        weights = self._limit_weights(
            levels, steps.astype(np.float64), norms, scaled_radii
        )
        screen = RotatedScreen(
            rows=self._signs, bit_planes=bit_planes, levels=levels, weights=weights
        )
        n_queries = len(levels)
        unit_costs = self._unit_costs(lookup.space)
        return select_single_set(
            self._family, n_queries, screen, unit_costs.probes_per_slot
        )

    def _unit_costs(self, space: Space) -> UnitCosts:
        return UnitCosts(
            probe=_PROBE_COST(self.n_bits_),
            scan=_SCAN_COST(self.n_bits_),
            screen=_SCREEN_COST,
        )

    def _estimate_pass_rates(self, problem: Problem) -> Array:
        """Estimate the fraction of the rows that pass the screen, for each pilot query.

        The error of an estimated squared distance is taken as normal, of typical size.
        """
        pilot = problem.pilot
        frame_queries = self._frame.transform_queries(pilot.queries)
        _, query_norms = self._center_points(frame_queries.points)
        _, sample_norms = self._center_points(
            self._frame.transform_rows(pilot.compared_rows)
        )
        # `scaled_radius` converts any distance to the units of the frame. Clipping keeps
        # the squares finite.
        scaled_radii = frame_queries.scaled_radius(problem.radius).clip(0, 1e50)
        distances = frame_queries.scaled_radius(pilot.distances.T).clip(0, 1e50)

        # Find how many standard deviations each sampled row lies inside each radius. A
        # row exactly at the radius passes with probability `recall`. The 1e-30 avoids a
        # division by zero.
        errors = _TYPICAL_ERROR_FACTOR * np.outer(sample_norms, query_norms) + 1e-30
        z_scores = (scaled_radii**2 - distances**2) * np.sqrt(self.n_bits_) / errors
        return ndtr(z_scores + ndtri(problem.recall)).mean(axis=0)

    def _estimate_cost(self, problem: Problem) -> float:
        """Estimate the cost from a formula, so that no kernel has to be compiled."""
        space = problem.space
        if space.values_per_row > _MAX_PLANNED_FEATURES:
            return np.inf
        trial = RotatedSketch(self.n_bits)
        trial._configure(problem)

        # A scan visits all the rows, but lists and measures only those that pass.
        n_slots = np.full(len(problem.pilot.queries), space.n_rows)
        n_passing = n_slots * trial._estimate_pass_rates(problem)
        work = WorkCounts(n_slots=n_slots, n_listed=n_passing, n_admitted=n_passing)

        rotating = projection_cost(space, trial.n_bits_, np.dtype(np.float32).itemsize)
        overhead = _QUERY_START_COST(space.values_per_row) + rotating
        unit_costs = trial._unit_costs(space)
        return overhead + drawing_cost(problem, work, unit_costs)
