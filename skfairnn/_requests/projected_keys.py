"""The random keys of saved models whose rule is `KEY_FROM_PROJECTIONS`.

A key is the 64-bit number that decides which neighbors vote for a query. Here, three
random projections of the query are snapped to a grid, and the key is a hash of the cell.
The *step* of the grid, which is the width of a cell, follows the query's norm and radius.
The query is first *embedded*: mapped to the metric's own coordinates, if it has any.
Those saved models rely on every constant here. New models use the module `keys`.
"""

import functools

import numpy as np
from scipy import sparse

from .._compiled.random import derive_keys, derive_seed, mix_bits, to_unit_interval
from .._metrics.base import Space
from .._metrics.geometry import ANGLE, BOX, EUCLIDEAN, MANHATTAN, WITH_NAN
from .._metrics.rows import row_norms, row_sums
from .._utils.typing import Array, Matrix
from .queries import Queries

_N_PROJECTIONS = 3
#: The step is at most this fraction of the query's norm, which is a few hundred float32
#: rounding errors.
_MAX_STEP_PER_NORM = 4e-5
#: The step is also at most this fraction of the radius.
_MAX_STEP_PER_RADIUS = 5e-3
#: Before it is rounded, a step is raised to this size, so that it is never 0.
_MIN_STEP = 1e-150

# These labels derive independent random numbers from one seed.
_GRID_LABEL = 0
_WEIGHTS_LABEL = 1
_SALTS_LABEL = 2


def _projection_weights(seed: int, columns: Array) -> Array:
    """Return a random weight for each projection and each of these column indices.

    The result has shape (n_projections, len(columns)). A weight has a random sign, and
    an absolute value between 0.5 and 1.5.
    """
    keys = derive_keys(seed, np.arange(_N_PROJECTIONS))
    # Draw uniformly between -1 and 1, and then move each number 0.5 away from zero.
    centered = 2 * to_unit_interval(derive_keys(keys[:, None], columns)) - 1
    return centered + np.copysign(0.5, centered)


@functools.lru_cache(maxsize=8)
def _dense_projection_weights(seed: int, n_features: int) -> Array:
    """Return the projection weights of every column, from a cache."""
    return _projection_weights(seed, np.arange(n_features))


def _project(X: Matrix, seed: int) -> Array:
    """Return the random projections of ``X``, of shape (n_projections, n_queries)."""
    if sparse.issparse(X):
        all_weights = _projection_weights(seed, X.indices)
        return np.array([row_sums(X, X.data * weights) for weights in all_weights])
    return np.einsum("kj,ij->ki", _dense_projection_weights(seed, X.shape[1]), X)


def _radius_as_length(space: Space, norms: Array, radius: Array) -> Array | float:
    """Convert each query's radius to a length between embedded rows.

    ``norms`` holds the norms of the embedded queries. The result is infinite where the
    radius does not correspond to a positive length.
    """
    geometry = space.metric.geometry
    if geometry not in (EUCLIDEAN, MANHATTAN, BOX, WITH_NAN, ANGLE):
        return np.inf
    lengths = space.embedded_radius(radius)
    if geometry == ANGLE:
        # Here `lengths` holds 1 - cos(angle), which is between 0 and 2. The chord of that
        # angle, on a sphere through the query, is sqrt(2 * (1 - cos(angle))) * norm.
        lengths = np.sqrt(2 * lengths.clip(0, 2)) * norms
    return np.where(lengths > 0, lengths, np.inf)


@functools.lru_cache(maxsize=8)
def _random_grid(seed: int) -> tuple[float, Array, Array]:
    """Return the random constants of the grid.

    Returns
    -------
    random_factor : float
        A number between 1 and 2 that scales the steps.
    shifts : ndarray of shape (n_projections, 1)
        The shift of the grid along each projection, as a fraction of a step.
    salts : ndarray of uint64 of shape (n_projections + 1, 1)
        What to add to each coordinate of a cell before it is hashed.
    """
    labels = np.arange(_N_PROJECTIONS + 1)
    uniforms = to_unit_interval(derive_keys(derive_seed(seed, _GRID_LABEL), labels))
    random_factor = 1 + uniforms[-1]
    shifts = uniforms[:-1, None]
    salts = derive_keys(derive_seed(seed, _SALTS_LABEL), labels)[:, None]
    return random_factor, shifts, salts


def projected_keys(queries: Queries, space: Space, seed: int) -> Array:
    """Return a ``uint64`` key for each query: the hash of its projections' grid cell."""
    X = space.metric.embed(space.convert(queries.X))
    # A metric without a compiled formula, such as a user's function, may accept NaN.
    may_hold_nan = space.metric.allows_nan or space.metric.formula is None
    if may_hold_nan and not sparse.issparse(X):
        X = np.nan_to_num(X)
    random_factor, shifts, salts = _random_grid(seed)

    # Multiply each step by the random factor, and round it down to the power of two
    # 2**(exponent - 1). The factor keeps common lengths, such as 1 or 0.1, away from the
    # thresholds between two powers.
    norms = row_norms(X)
    radius_lengths = _radius_as_length(space, norms, queries.radius)
    steps = np.minimum(_MAX_STEP_PER_NORM * norms, _MAX_STEP_PER_RADIUS * radius_lengths)
    _, exponents = np.frexp(np.maximum(steps, _MIN_STEP) * random_factor)

    # A cell is identified by its number along each projection, and by its step.
    cells = np.empty((_N_PROJECTIONS + 1, len(norms)))
    projections = _project(X, derive_seed(seed, _WEIGHTS_LABEL)) * random_factor
    # `ldexp` divides the scaled projections by the rounded step.
    np.floor(np.ldexp(projections, 1 - exponents) + shifts, out=cells[:-1])
    cells[-1] = exponents

    cell_bits = (cells + 0.0).view(np.uint64)  # adding 0.0 turns -0.0 into 0.0
    return mix_bits(cell_bits + salts).sum(axis=0)
