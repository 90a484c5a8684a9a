"""Round points to one byte for each value, and record the rounding errors.

The dot product of a row's levels and a query's levels is added up in `N_SUMS` partial
sums of 16 bits. Each partial sum covers one group of columns: group ``j`` has columns
``2 j`` and ``2 j + 1`` of every ``2 * N_SUMS`` columns. The steps are chosen so that no
partial sum can end outside the range of 16 bits.
"""

from typing import NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.byte_products import N_SUMS
from ..._compiled.jit import inline, kernel, read_only
from ..._utils.arrays import round_up
from ..._utils.typing import Array

#: This is added to the levels of the training rows, because the instruction that
#: multiplies bytes needs one unsigned factor.
ROW_LEVEL_OFFSET = 128

#: The levels of rows and of queries stay within these absolute values. Then the sum of
#: two products of a stored row level and a query level fits in 16 bits.
MAX_ROW_LEVEL = 127
MAX_QUERY_LEVEL = 63

#: The levels in one group of columns have at most these Euclidean norms. The two multiply
#: to less than 32,767, so a partial sum fits in 16 bits by the Cauchy-Schwarz inequality.
#: Rows get the larger norm because their levels have the larger range.
MAX_ROW_GROUP_NORM = 221.0
MAX_QUERY_GROUP_NORM = 148.0

#: With this many columns, rounding alone can use up nearly half of a query's group norm.
MAX_FEATURES = 2**18

#: No step is smaller than this, so that a point of all zeros can be divided by its step.
_MIN_STEP = 1e-30
_FLOATS_PER_VECTOR = 8


class RoundedPoints(NamedTuple):
    """The codes of some points. The code of point ``i`` is ``steps[i] * levels[i]``."""

    #: The int8 levels, of shape (n_points, n_features).
    levels: Array
    steps: Array
    squared_norms: Array
    errors: Array


@inline
def _choose_step(
    point: Array, max_level: int, max_group_norm: float, sums_of_squares: Array
) -> float:
    """Return the smallest step that keeps a point's levels within both limits.

    ``max_level`` limits each absolute value of ``point / step``, and ``max_group_norm``
    limits its norm on each group of columns. ``sums_of_squares`` is scratch space of
    length ``2 * N_SUMS``.
    """
    # Entry j gets the sum of the squares of columns j, j + period, j + 2 * period, ...
    period = len(sums_of_squares)
    max_abs = simd.broadcast(0.0, np.float64)
    for first_column in range(0, period, _FLOATS_PER_VECTOR):
        squares = simd.broadcast(0.0, np.float64)
        for j in range(first_column, len(point), period):
            values = simd.load(point, j, np.float64)
            squares = simd.multiply_add(values, values, squares)
            max_abs = simd.maximum(simd.absolute(values), max_abs)
        simd.store(sums_of_squares, first_column, squares)

    # Two adjacent entries make up one group of columns.
    max_squared_norm = 0.0
    for j in range(0, period, 2):
        squared_norm = sums_of_squares[j] + sums_of_squares[j + 1]
        max_squared_norm = max(max_squared_norm, squared_norm)

    step_for_levels = simd.reduce_max(max_abs) / max_level
    step_for_groups = np.sqrt(max_squared_norm) / max_group_norm
    step = max(step_for_levels, step_for_groups, _MIN_STEP)
    # The step will be stored in float32, so the levels must refer to that exact value.
    return np.float64(np.float32(step))


@kernel
def _round_points(
    points: Array,
    max_level: int,
    max_group_norm: float,
    scratch: Array,
    out: RoundedPoints,
) -> None:
    """Round padded float64 points to their levels, and measure each code and its error.

    The limits and ``scratch`` are those of `_choose_step`.
    """
    for i in range(len(points)):
        point = points[i]
        levels = out.levels[i]
        step = _choose_step(point, max_level, max_group_norm, scratch)
        inverse_step = 1 / step
        for j in range(len(point)):
            levels[j] = np.int32(np.rint(point[j] * inverse_step))

        squared_code = simd.broadcast(0.0, np.float64)
        squared_error = simd.broadcast(0.0, np.float64)
        step_vector = simd.broadcast(step, np.float64)
        for j in range(0, len(point), _FLOATS_PER_VECTOR):
            code = simd.multiply(simd.load(levels, j, np.float64), step_vector)
            error = simd.subtract(code, simd.load(point, j, np.float64))
            squared_code = simd.multiply_add(code, code, squared_code)
            squared_error = simd.multiply_add(error, error, squared_error)
        out.steps[i] = step
        out.squared_norms[i] = simd.reduce_sum(squared_code)
        out.errors[i] = np.sqrt(simd.reduce_sum(squared_error))


def padded_width(n_features: int) -> int:
    """Round a number of columns up, so that a row of bytes fills whole SIMD vectors."""
    return round_up(n_features, simd.VECTOR_BYTES)


def round_to_levels(
    points: Array, max_level: int, max_group_norm: float
) -> RoundedPoints:
    """Return the codes of points that are padded with zeros to `padded_width`.

    No level exceeds ``max_level`` in absolute value, and the levels in each group of
    columns have a norm of at most ``max_group_norm``.
    """
    n_points, n_features = points.shape
    levels = simd.aligned_zeros((n_points, n_features), np.int8)
    steps, squared_norms, errors = np.empty((3, n_points))
    out = RoundedPoints(levels, steps, squared_norms, errors)

    # Rounding moves each level by up to 0.5, so leave room for what that adds to a norm.
    columns_per_group = n_features / N_SUMS
    max_norm_before_rounding = max_group_norm - 0.5 * columns_per_group**0.5
    scratch = np.empty(2 * N_SUMS)
    _round_points(read_only(points), max_level, max_norm_before_rounding, scratch, out)
    return out
