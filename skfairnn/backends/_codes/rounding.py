"""Rounding points to bytes, each on a grid of its own, and keeping how far they moved."""

from typing import NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.byte_products import N_SUMS
from ..._compiled.jit import kernel, read_only
from ..._utils.arrays import round_up
from ..._utils.typing import Array

#: Rows are stored this much higher, since one factor of a product must be unsigned.
OFFSET = 128
#: Two products of a stored row and a query's level then fit in 16 bits.
ROW_LEVELS, QUERY_LEVELS = 127, 63
#: By Cauchy and Schwarz, a sum stays in 16 bits if the lengths of the row's and the
#: query's levels in it multiply to at most 32,767. Rows have the larger range.
ROW_LENGTH, QUERY_LENGTH = 221.0, 148.0
#: Beyond this many columns, rounding alone would use up half of those lengths.
MOST_COLUMNS = 2**18


class Rounded(NamedTuple):
    """Points lie within ``errors`` of ``steps * levels``, which has the ``squares``."""

    levels: Array
    steps: Array
    squares: Array
    errors: Array


@kernel
def _round(points: Array, top: int, longest: float, sums: Array, out: Rounded) -> None:
    """``points`` is as wide as whole vectors, and ``sums`` has room for one."""
    for i in range(len(points)):
        point, levels = points[i], out.levels[i]
        largest = simd.broadcast(0.0, np.float64)
        for first in range(0, len(sums), 8):
            squares = simd.broadcast(0.0, np.float64)
            for j in range(first, len(point), len(sums)):
                values = simd.load(point, j, np.float64)
                squares = simd.multiply_add(values, values, squares)
                largest = simd.maximum(simd.absolute(values), largest)
            simd.store(sums, first, squares)
        square = 0.0
        for j in range(0, len(sums), 2):
            square = max(square, sums[j] + sums[j + 1])
        step = max(simd.reduce_max(largest) / top, np.sqrt(square) / longest, 1e-30)
        step = np.float64(np.float32(step))  # as it is stored
        inverse = 1 / step
        for j in range(len(point)):
            levels[j] = np.int32(np.rint(point[j] * inverse))
        squares = errors = simd.broadcast(0.0, np.float64)
        steps = simd.broadcast(step, np.float64)
        for j in range(0, len(point), 8):
            moved = simd.multiply(simd.load(levels, j, np.float64), steps)
            gaps = simd.subtract(moved, simd.load(point, j, np.float64))
            squares = simd.multiply_add(moved, moved, squares)
            errors = simd.multiply_add(gaps, gaps, errors)
        out.steps[i], out.squares[i] = step, simd.reduce_sum(squares)
        out.errors[i] = np.sqrt(simd.reduce_sum(errors))


def padded(width: int) -> int:
    return round_up(width, simd.VECTOR_BYTES)


def rounded(points: Array, top: int, longest: float) -> Rounded:
    """Of `padded` points. No level is above ``top``, and no sum's levels are longer."""
    count, width = points.shape
    out = Rounded(simd.aligned_zeros((count, width), np.int8), *np.empty((3, count)))
    # Rounding moves each level by up to a half.
    longest -= 0.5 * (width / N_SUMS) ** 0.5
    _round(read_only(points), top, longest, np.empty(2 * N_SUMS), out)
    return out
