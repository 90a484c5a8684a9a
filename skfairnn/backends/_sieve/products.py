"""Compare byte codes with a query by integer dot products, for Euclidean distances.

The squared distance from a head or body ``x`` to a query ``q`` is::

    |x|**2 - 2 * (x @ q) + |q|**2

The first summand is stored with the row, and the last is computed once for the query. For
the middle one the query is rounded to 16-bit integer weights, so that the work for each
row is one integer dot product of its codes with those weights. The rounding moves the
query only a little, and its radius is widened by as much.

Both ``x`` and ``q`` are measured from an origin in the middle of the rows, which keeps
the three summands small.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.bytewise import add_weighted_bytes
from ..._compiled.jit import inline, kernel, read_only
from ..._compiled.terms import SQUARED_DIFFS, distance_to_score
from ..._metrics.rows import row_norms
from ..._utils.arrays import round_up
from ..._utils.typing import Array
from .boxes import CELL_SIZE

#: The squared norms are lowered by this fraction, to cover the rounding of float32.
_FLOAT32_MARGIN = 3e-6
#: A weight is a signed 16-bit integer.
_MAX_WEIGHT = 32767
_N_CODES = 256
#: A quad is the codes of four consecutive axes, which fill one 32-bit lane of a vector.
AXES_PER_QUAD = 4
_BYTES_PER_CELL_QUAD = AXES_PER_QUAD * CELL_SIZE
_BYTES_PER_FLOAT32 = 4
_NORMS_PER_VECTOR = simd.VECTOR_BYTES // _BYTES_PER_FLOAT32

# Each query has three constants, at the positions below. The squared distance to a row
# is the row's squared norm, plus factor * (codes @ weights), plus the query's summand.

#: The factor is minus twice the value of a weight of 1.
_DOT_FACTOR = 0
#: The query's summand has all that does not depend on the row, rounded down.
_QUERY_SUMMAND = 1
#: The error is how far rounding may have moved a row and the query, in total.
_DISTANCE_ERROR = 2


class Quads(NamedTuple):
    """The heads of all the rows, laid out so that one vector has a quad of 16 rows."""

    #: Shape (n_cells, n_quads, CELL_SIZE, AXES_PER_QUAD).
    codes: Array
    #: Shape (n_cells, CELL_SIZE). The squared distances from the origin, rounded down.
    squared_norms: Array


def pack_heads(codes: Array, step: Array, origin: Array) -> Quads:
    """Rearrange the codes of heads into quads, and compute their squared norms.

    ``codes`` has the shape (n_cells, CELL_SIZE, n_axes). ``origin`` is in codes.
    """
    n_cells = len(codes)
    n_padding_axes = -len(step) % AXES_PER_QUAD  # These fill up the last quad.
    codes = np.pad(codes, [(0, 0), (0, 0), (0, n_padding_axes)])
    n_quads = codes.shape[2] // AXES_PER_QUAD
    quads = simd.aligned_zeros((n_cells, n_quads, CELL_SIZE, AXES_PER_QUAD), np.uint8)
    quads[:] = codes.reshape(n_cells, CELL_SIZE, n_quads, AXES_PER_QUAD).swapaxes(1, 2)

    squared_norms = simd.aligned_zeros((n_cells, CELL_SIZE), np.float32)
    for axis, axis_step in enumerate(step):
        squared_norms += np.square((codes[..., axis] - origin[axis]) * axis_step)
    squared_norms *= np.float32(1 - _FLOAT32_MARGIN)
    return Quads(codes=quads, squared_norms=squared_norms)


def packed_body_bytes(n_axes: int) -> int:
    """Return the bytes for a body's codes and its squared norm, in whole cache lines."""
    return round_up(n_axes + _BYTES_PER_FLOAT32, simd.VECTOR_BYTES)


def pack_bodies(codes: Array, step: Array, origin: Array) -> Array:
    """Pad the codes of bodies to whole cache lines, and add their squared norms.

    The last four bytes of each returned row are a float32: the squared distance from
    ``origin``, which is in codes, rounded down.
    """
    n_axes = len(step)
    packed = np.zeros((len(codes), packed_body_bytes(n_axes)), np.uint8)
    packed[:, :n_axes] = codes
    squared_norms = row_norms((codes - origin) * step) ** 2
    packed.view(np.float32)[:, -1] = squared_norms * (1 - _FLOAT32_MARGIN)
    return packed


@inline
def _max_partial_score(constants: Array, scaled_radius: float) -> float:
    """Return the most that ``squared_norm + factor * dot`` can be for a neighbor."""
    widened_radius = scaled_radius + constants[_DISTANCE_ERROR]
    max_score = distance_to_score(SQUARED_DIFFS, widened_radius)
    return max_score * (1 + _FLOAT32_MARGIN) - constants[_QUERY_SUMMAND]


@inline
def _mask_of_near_rows(
    dots: Any, squared_norms: Array, first_row: int, factors: Any, limits: Any
) -> int:
    """Return the bits of a cell's mask for the 16 rows from ``first_row`` on."""
    row_squares = simd.load(squared_norms, first_row, np.float32)
    partial_scores = simd.multiply_add(simd.as_float32(dots), factors, row_squares)
    return simd.not_greater_mask(partial_scores, limits) << first_row


class ProductHeads(NamedTuple):
    """The heads of the rows, and a block of queries as integer weights."""

    quads: Quads
    #: Shape (n_queries, 2, n_quads). Each int32 holds two 16-bit weights: for axes 0 and
    #: 2 of a quad in ``weights[i, 0]``, and for axes 1 and 3 in ``weights[i, 1]``.
    weights: Array
    #: Shape (n_queries, 3). See `_DOT_FACTOR`, `_QUERY_SUMMAND` and `_DISTANCE_ERROR`.
    constants: Array

    def screen_cell(
        self, sum_kind: int, i: int, cell: int, upcoming_cell: int, scaled_radius: float
    ) -> int:
        """Screen a cell's rows by their byte products with the query."""
        codes = self.quads.codes[cell]
        weights = self.weights[i]
        constants = self.constants[i]
        for row in range(0, CELL_SIZE, _NORMS_PER_VECTOR):
            simd.prefetch(self.quads.squared_norms[upcoming_cell], row)

        # The 64 rows take four vectors of 16, each named after its first row.
        dots_0 = simd.broadcast(0, np.int32)
        dots_16 = simd.broadcast(0, np.int32)
        dots_32 = simd.broadcast(0, np.int32)
        dots_48 = simd.broadcast(0, np.int32)
        for quad in range(len(codes)):
            offset = _BYTES_PER_CELL_QUAD * quad  # The flat index of codes[quad, 0, 0].
            even_weights = simd.broadcast(weights[0, quad], np.int32)
            odd_weights = simd.broadcast(weights[1, quad], np.int32)
            for j in range(0, _BYTES_PER_CELL_QUAD, simd.VECTOR_BYTES):
                simd.prefetch(self.quads.codes[upcoming_cell], offset + j)
            codes_0 = simd.load(codes, offset, np.uint8)
            dots_0 = add_weighted_bytes(dots_0, codes_0, even_weights, odd_weights)
            codes_16 = simd.load(codes, offset + 16 * AXES_PER_QUAD, np.uint8)
            dots_16 = add_weighted_bytes(dots_16, codes_16, even_weights, odd_weights)
            codes_32 = simd.load(codes, offset + 32 * AXES_PER_QUAD, np.uint8)
            dots_32 = add_weighted_bytes(dots_32, codes_32, even_weights, odd_weights)
            codes_48 = simd.load(codes, offset + 48 * AXES_PER_QUAD, np.uint8)
            dots_48 = add_weighted_bytes(dots_48, codes_48, even_weights, odd_weights)

        limits = simd.broadcast(_max_partial_score(constants, scaled_radius), np.float32)
        factors = simd.broadcast(constants[_DOT_FACTOR], np.float32)
        squared_norms = self.quads.squared_norms[cell]
        return (
            _mask_of_near_rows(dots_0, squared_norms, 0, factors, limits)
            | _mask_of_near_rows(dots_16, squared_norms, 16, factors, limits)
            | _mask_of_near_rows(dots_32, squared_norms, 32, factors, limits)
            | _mask_of_near_rows(dots_48, squared_norms, 48, factors, limits)
        )


class ProductBodies(NamedTuple):
    """The bodies of the rows, and a block of queries as integer weights."""

    #: Shape (n_rows, n_bytes). The codes and the squared norms, from `pack_bodies`.
    codes: Array
    #: Shape (n_queries, 2, n_bytes / 4), laid out as `ProductHeads.weights`. The bytes
    #: after the last axis, which include the squared norm, have the weight 0.
    weights: Array
    #: Shape (n_queries, 3). See `_DOT_FACTOR`, `_QUERY_SUMMAND` and `_DISTANCE_ERROR`.
    constants: Array

    def screen_row(
        self, sum_kind: int, i: int, element: int, scaled_radius: float
    ) -> bool:
        """Screen one row by its byte product with the query."""
        codes = self.codes[np.uint64(element)]
        weights = self.weights[np.uint64(i)]
        constants = self.constants[np.uint64(i)]
        n_bytes = len(codes)

        dots = simd.broadcast(0, np.int32)
        for offset in range(0, n_bytes, simd.VECTOR_BYTES):
            # `load` takes a flat index into `weights`, of shape (2, n_bytes / 4).
            even_start = offset >> 2  # weights[0, offset / 4]
            odd_start = (offset + n_bytes) >> 2  # weights[1, offset / 4]
            even_weights = simd.load(weights, even_start, np.int32)
            odd_weights = simd.load(weights, odd_start, np.int32)
            code_vector = simd.load(codes, offset, np.uint8)
            dots = add_weighted_bytes(dots, code_vector, even_weights, odd_weights)

        squared_norm = simd.float32_at_byte(codes, n_bytes - _BYTES_PER_FLOAT32)
        partial_score = squared_norm + constants[_DOT_FACTOR] * simd.reduce_sum(dots)
        # Unlike `<=`, this form lets NaN pass, and leaves it to the exact distance.
        return not partial_score > _max_partial_score(constants, scaled_radius)


@kernel
def _round_to_weights(
    queries: Array,
    step: Array,
    code_error: float,
    origin: Array,
    weights: Array,
    constants: Array,
) -> None:
    """Fill the results of `queries_to_weights`.

    ``weights`` has the shape (n_queries, 2, n_padded_axes / 2), for the even axes and the
    odd ones. It must start as zeros.
    """
    n_axes = len(step)
    for i in range(len(queries)):
        # A code counts steps, so its exact weight is the query's coordinate times the
        # step. Choose the unit so that the largest weight just fits in 16 bits.
        max_exact_weight = 1e-30  # Not 0, because the weights are divided by the unit.
        for j in range(n_axes):
            coordinate = queries[i, j] - origin[j] * step[j]
            max_exact_weight = max(max_exact_weight, abs(coordinate * step[j]))
        unit = max_exact_weight / _MAX_WEIGHT

        # Round the weights. From here on, the query is the point that they stand for.
        squared_norm = 0.0
        origin_correction = 0.0  # The codes are not centered on the origin.
        total_weight = 0.0
        squared_move = 0.0
        for j in range(n_axes):
            coordinate = queries[i, j] - origin[j] * step[j]
            weight = np.rint(coordinate * step[j] / unit)
            weights[i, j & 1, j >> 1] = weight  # That is [i, j % 2, j // 2].
            nonzero_step = step[j] if step[j] > 0 else 1.0
            rounded_coordinate = weight * unit / nonzero_step
            squared_norm += rounded_coordinate**2
            origin_correction += 2 * weight * unit * origin[j]
            total_weight += abs(weight * unit)
            squared_move += (rounded_coordinate - coordinate) ** 2

        # Float32 errors grow with the size of what is added. `_N_CODES * total_weight`
        # bounds `unit * (codes @ weights)` for any row.
        margin = _FLOAT32_MARGIN * (squared_norm + _N_CODES * total_weight)
        constants[i, _DOT_FACTOR] = -2 * unit
        constants[i, _QUERY_SUMMAND] = squared_norm + origin_correction - margin
        constants[i, _DISTANCE_ERROR] = code_error + np.sqrt(squared_move)


def queries_to_weights(
    queries: Array, step: Array, code_error: float, origin: Array, n_padded_axes: int
) -> tuple[Array, Array]:
    """Return the ``weights`` and ``constants`` of `ProductHeads` or `ProductBodies`.

    ``queries`` are measured from the grid's low corner, and ``origin`` is in codes.
    ``code_error`` is the farthest that rounding to codes has moved any row.
    ``n_padded_axes`` is the number of bytes that are stored for a row.
    """
    n_queries = len(queries)
    weights = np.zeros((n_queries, 2, n_padded_axes // 2), np.int16)
    constants = np.empty((n_queries, 3))
    step = step.astype(np.float64)
    _round_to_weights(queries, step, code_error, read_only(origin), weights, constants)
    return weights.view(np.int32), constants
