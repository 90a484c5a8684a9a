"""Random keys that are a function of a query's values, and that tolerate rounding.

Equal queries must get equal keys, also after a small rounding error such as a cast to
float32. So each column of the embedded queries is snapped to a randomly shifted grid, and
the key is a hash of the grid cell.

The step, which is the width of a cell, is far larger than a rounding error and far
smaller than the radius. Large values never make a step larger, so adding a constant to a
column joins no cells.
"""

import functools

import numpy as np
from scipy import sparse

from .._compiled.random import derive_keys, derive_seed, mix_bits, to_unit_interval
from .._metrics.geometry import MANHATTAN
from .._metrics.rows import entry_row_indices, row_norms
from .._utils.typing import Array, Matrix
from .key_scale import KeyScale
from .queries import Queries

#: With this many steps in a radius, queries a hundredth of a radius apart share a cell at
#: most 1 time in 250.
_STEPS_PER_RADIUS = 150
#: Differences that add up to a distance can each be smaller, and need a finer grid.
_STEPS_PER_SUMMED_RADIUS = 600
#: The steps in a column's spread, for a radius that is not a length.
_STEPS_PER_SPREAD = 10_000
#: A query's nearest rows may be this many times closer than the fitted radius.
_NEAREST_SHRINK = 16
#: A step has one of this many sizes for each doubling, so rounding seldom changes it.
_SIZES_PER_DOUBLING = 4

#: From this cell number on, a step is about as fine as the precision of a float. The
#: value itself is then hashed in place of its cell number.
_MAX_CELL_NUMBER = 2.0**50
_HALF_WORD_BITS = np.uint64(32)

_THRESHOLDS_LABEL = 0
_COLUMNS_LABEL = 1


def _shifts_and_factors(seed: int, columns: Array) -> tuple[Array, Array]:
    """Return each column's grid shift, as a fraction of a step, and odd hash factor."""
    random_bits = derive_keys(derive_seed(seed, _COLUMNS_LABEL), columns)
    shifts = to_unit_interval(random_bits)
    factors = mix_bits(random_bits) | np.uint64(1)
    return shifts, factors


@functools.lru_cache(maxsize=8)
def _dense_shifts_and_factors(seed: int, n_features: int) -> tuple[Array, Array]:
    return _shifts_and_factors(seed, np.arange(n_features))


def _round_steps_down(steps: Array, seed: int) -> Array:
    """Round grid steps down to one of a few fixed sizes for each power of two.

    Two queries whose radii differ only by rounding then almost always use the same grid.
    The sizes are scaled by a random factor, so that no common length, such as 1 or 0.1,
    lies on the threshold between two sizes.
    """
    # A seed is below 2**64, so the factor lies between 1 and 2.
    random_factor = 1 + derive_seed(seed, _THRESHOLDS_LABEL) / 2**64
    # Write each scaled step as mantissa * 2**exponent, and round the mantissa down to a
    # multiple of 1 / n_levels.
    mantissas, exponents = np.frexp(steps * random_factor)
    # A mantissa lies between 1/2 and 1, so it takes only the upper half of the levels.
    n_levels = 2 * _SIZES_PER_DOUBLING
    levels = np.floor(mantissas * n_levels)
    return np.ldexp(levels, exponents) / (n_levels * random_factor)


def _steps_from_radius(
    points: Matrix, radius: Array, key_scale: KeyScale, seed: int
) -> Array:
    """Return one grid step for each embedded query, to be used in all its columns.

    The step is NaN if the radius does not correspond to a positive, finite length. It is
    0 if the metric only tests values for equality, so that any difference matters.
    """
    metric = key_scale.metric
    if metric.compares_exactly:
        return np.zeros(len(radius))

    lengths = metric.embedded_length(points, radius)
    is_usable = (lengths > 0) & (lengths < np.inf)
    lengths = np.where(is_usable, np.minimum(lengths, key_scale.extent), np.nan)

    # Precomputed distances use the finer grid of summed differences too.
    if metric.geometry == MANHATTAN or metric.is_precomputed:
        steps_per_radius = _STEPS_PER_SUMMED_RADIUS
    else:
        steps_per_radius = _STEPS_PER_RADIUS
    return _round_steps_down(lengths / steps_per_radius, seed)


def _steps_relative_to_spread(radius: Array, key_scale: KeyScale, seed: int) -> Array:
    """Return one grid step for each query, as a fraction of the spread of a column.

    The fraction is about ``1 / _STEPS_PER_SPREAD``. It is less if the radius is
    small compared with ``key_scale.diameter``, the distance across the training rows.
    That diameter is NaN for the compiled metrics, which always get the constant.
    """
    fractions = radius / (_STEPS_PER_SUMMED_RADIUS * key_scale.diameter)
    # Turn unusable fractions into NaN. `fmin` ignores NaN, so they get the constant.
    fractions = np.where(fractions > 0, fractions, np.nan)
    fractions = np.fmin(fractions, 1 / _STEPS_PER_SPREAD)
    return _round_steps_down(fractions, seed)


def _steps_from_norm(points: Matrix, seed: int) -> Array:
    """Return a grid step in proportion to each embedded query's norm. NaN counts as 0."""
    norms = row_norms(points if sparse.issparse(points) else np.nan_to_num(points))
    return _round_steps_down(norms / _STEPS_PER_SPREAD, seed)


def _cell_bits(values: Array, steps: Array, shifts: Array) -> Array:
    """Return a ``uint64`` that identifies the grid cell of each value.

    ``steps`` and ``shifts`` broadcast against ``values``. A shift is a fraction of a
    step, between 0 and 1. So the value zero always gives 0: it adds nothing to a key, and
    sparse rows can leave it out.
    """
    cells = values / steps
    cells += shifts
    np.floor(cells, out=cells)

    # Where a cell number is too large or NaN, use the value itself. NaN comes from a
    # missing value or a step of 0, and `not <` catches it where `>=` would not.
    if not np.abs(cells).max(initial=0) < _MAX_CELL_NUMBER:
        # Give all NaNs the same bits. Adding 0.0 does the same for -0.0 and 0.0.
        exact_values = np.where(np.isnan(values), np.inf, values + 0.0)
        cells = np.where(np.abs(cells) < _MAX_CELL_NUMBER, cells, exact_values)

    # As floats, small cell numbers differ only in their top bits. The multiplication in
    # the hash would lose those bits, so copy them into the lower half.
    bits = cells.view(np.uint64)
    bits ^= bits >> _HALF_WORD_BITS
    return bits


def _sum_cells_by_query(points: Matrix, cell_bits: Array, factors: Array) -> Array:
    """Return the sum of ``cell_bits * factors`` over each row of ``points``.

    The sums wrap around at 64 bits. If ``points`` is sparse, both arrays have one entry
    for each stored value.
    """
    if sparse.issparse(points):
        # A row's sum is the difference of the running sums at its two ends.
        running_sums = np.cumsum(np.append(np.uint64(0), cell_bits * factors))
        return np.diff(running_sums[points.indptr])
    return np.einsum("ij,j", cell_bits, factors)


def grid_cell_keys(
    queries: Queries, key_scale: KeyScale, seed: int, nearest: bool
) -> Array:
    """Return the ``uint64`` key of each query, as a hash of its cell in a grid.

    ``nearest`` says that the keys will break ties among the nearest rows. Those may be
    much closer than the fitted radius, so the grid is finer.
    """
    points = key_scale.key_coordinates(queries.X)
    radius = queries.radius / (_NEAREST_SHRINK if nearest else 1)

    # Dense values have shape (n_queries, n_features). Sparse values are flat. In both
    # cases, the other arrays broadcast against the values.
    if sparse.issparse(points):
        values = points.data
        columns = points.indices
        query_of_value = entry_row_indices(points)
        shifts, factors = _shifts_and_factors(seed, columns)
    else:
        values = points
        columns = np.arange(points.shape[1])
        query_of_value = np.arange(len(points))[:, None]
        shifts, factors = _dense_shifts_and_factors(seed, points.shape[1])

    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        query_steps = _steps_from_radius(points, radius, key_scale, seed)
        value_steps = query_steps[query_of_value]

        # Where the radius gives no step, the spread of each column does. Clusters that
        # are far apart can make that spread huge, so the query's norm limits the step.
        lacks_step = np.isnan(query_steps)
        if lacks_step.any():
            max_steps = _steps_from_norm(points, seed)
            fractions = _steps_relative_to_spread(radius, key_scale, seed)
            fallback_steps = np.minimum(
                fractions[query_of_value] * key_scale.column_spreads(columns),
                max_steps[query_of_value],
            )
            value_steps = np.where(
                lacks_step[query_of_value], fallback_steps, value_steps
            )
            # Such a query has no single step to hash below, so hash its `max_steps`.
            query_steps[lacks_step] = max_steps[lacks_step]

        cell_bits = _cell_bits(values, value_steps, shifts)

    cell_sums = _sum_cells_by_query(points, cell_bits, factors)
    # Hash the step too: the same cell number in two grids means two different places.
    step_hashes = mix_bits(query_steps.view(np.uint64) + np.uint64(seed))
    return mix_bits(cell_sums + step_hashes)
