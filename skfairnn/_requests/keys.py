"""A key for each query that is a function of its values, and survives their rounding.

Each column is snapped to a randomly shifted grid, far coarser than rounding and far finer
than the radius, and the key is a hash of the cell. No step grows with a value's size, so
a constant added to a column joins no cells. Saved predictors rely on every constant here.
"""

import functools

import numpy as np
from scipy import sparse

from .._compiled.random import derive_keys, derive_seed, mix_bits, to_unit_interval
from .._metrics.geometry import MANHATTAN
from .._metrics.rows import row_norms, row_of_entries
from .._utils.tuning import GridTuning
from .._utils.typing import Array, Matrix
from .key_scale import KeyScale
from .queries import Queries

#: From this cell on, a float has no digits to spare, and stands for itself.
_LAST_CELL = 2.0**50
_UPPER = np.uint64(32)


def _column_salts(seed: int, columns: Array) -> tuple[Array, Array]:
    """For each column, the shift of its grid and an odd factor for its cell."""
    bits = derive_keys(derive_seed(seed, 1), columns)
    return to_unit_interval(bits), mix_bits(bits) | np.uint64(1)


@functools.lru_cache(maxsize=8)
def _all_salts(seed: int, width: int) -> tuple[Array, Array]:
    return _column_salts(seed, np.arange(width))


def _on_ladder(steps: Array, seed: int, tuning: GridTuning) -> Array:
    """Rounded down, at random thresholds that no natural length lies on."""
    turn = 1 + derive_seed(seed, 0) / 2**64
    fractions, powers = np.frexp(steps * turn)
    return np.ldexp(np.floor(fractions * 2 * tuning.sizes_per_doubling), powers) / (
        2 * tuning.sizes_per_doubling * turn
    )


def _steps_by_radius(
    X: Matrix, radius: Array, key_scale: KeyScale, seed: int, tuning: GridTuning
) -> Array:
    """For each query, one step for all columns; NaN if its radius tells no length."""
    metric = key_scale.metric
    if metric.compares_exactly:
        return np.zeros(len(radius))
    gaps = metric.embedded_length(X, radius)
    gaps = np.where(
        (gaps > 0) & (gaps < np.inf), np.minimum(gaps, key_scale.extent), np.nan
    )
    adds_up = metric.geometry == MANHATTAN or metric.pairwise
    return _on_ladder(
        gaps / (tuning.steps_per_summed_radius if adds_up else tuning.steps_per_radius),
        seed,
        tuning,
    )


def _shares_of_spread(
    radius: Array, key_scale: KeyScale, seed: int, tuning: GridTuning
) -> Array:
    """For each query, its steps in units of the columns' spreads."""
    shares = radius / (tuning.steps_per_summed_radius * key_scale.diameter)
    shares = np.fmin(np.where(shares > 0, shares, np.nan), 1 / tuning.steps_per_spread)
    return _on_ladder(shares, seed, tuning)


def _cell_bits(values: Array, steps: Array, shifts: Array) -> Array:
    """The cell of each value. That of zero has no bit set, so sparse rows can skip it."""
    cells = values / steps
    cells += shifts
    np.floor(cells, out=cells)
    if not np.abs(cells).max(initial=0) < _LAST_CELL:
        exact = np.where(np.isnan(values), np.inf, values + 0.0)  # one NaN, and one zero
        cells = np.where(np.abs(cells) < _LAST_CELL, cells, exact)
    bits = cells.view(np.uint64)
    bits ^= bits >> _UPPER  # a product would lose the top bits, which tell small cells
    return bits


def grid_cell_keys(
    queries: Queries, key_scale: KeyScale, seed: int, nearest: bool, tuning: GridTuning
) -> Array:
    """``nearest`` if they are to settle ties, and the radius is only the fitted one."""
    X, radius = (
        key_scale.points(queries.X),
        queries.radius / (tuning.nearest_shrink if nearest else 1),
    )
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        steps = _steps_by_radius(X, radius, key_scale, seed, tuning)
        if sparse.issparse(X):
            owners = row_of_entries(X)
            values, columns = X.data, X.indices
            shifts, factors = _column_salts(seed, columns)
        else:
            owners = np.arange(len(X))[:, None]
            values, columns = X, np.arange(X.shape[1])
            shifts, factors = _all_salts(seed, X.shape[1])
        own_steps = steps[owners]
        if (lacking := np.isnan(steps)).any():
            shares = _shares_of_spread(radius, key_scale, seed, tuning)[owners]
            # Where far-apart clusters make the spread, a short query still tells more.
            sizes = row_norms(X if sparse.issparse(X) else np.nan_to_num(X))
            steps[lacking] = _on_ladder(sizes / tuning.steps_per_spread, seed, tuning)[
                lacking
            ]
            by_spread = np.minimum(shares * key_scale.spreads(columns), steps[owners])
            own_steps = np.where(lacking[owners], by_spread, own_steps)
        bits = _cell_bits(values, own_steps, shifts)
    if sparse.issparse(X):
        running = np.cumsum(np.append(np.uint64(0), bits * factors))
        totals = np.diff(running[X.indptr])
    else:
        totals = np.einsum("ij,j", bits, factors)
    grids = steps.view(np.uint64)  # one cell of two grids is two places
    return mix_bits(totals + mix_bits(grids + np.uint64(seed)))
