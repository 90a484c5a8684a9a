"""The keys of models that were saved under the rule `PROJECTIONS`.

Three random projections of the query are snapped to a grid whose step follows its length
and its radius. Those models rely on every constant here.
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
#: The grid's step is at most this share of the query's length: 200 float32 roundings.
_OF_LENGTH = 4e-5
#: And at most this share of the radius.
_OF_RADIUS = 5e-3


def _directions(seed: int, columns: Array) -> Array:
    """For each projection and column, a weight of either sign and of size 0.5 to 1.5."""
    keys = derive_keys(seed, np.arange(_N_PROJECTIONS))
    centered = 2 * to_unit_interval(derive_keys(keys[:, None], columns)) - 1
    return centered + np.copysign(0.5, centered)


@functools.lru_cache(maxsize=8)
def _all_directions(seed: int, width: int) -> Array:
    return _directions(seed, np.arange(width))


def _project(X: Matrix, seed: int) -> Array:
    if sparse.issparse(X):
        weights = _directions(seed, X.indices)
        return np.array([row_sums(X, X.data * each) for each in weights])
    return np.einsum("kj,ij->ki", _all_directions(seed, X.shape[1]), X)


def _step_limit(space: Space, norms: Array, radius: Array) -> Array | float:
    """The radius as a length between embedded rows, where the geometry gives it one."""
    geometry = space.metric.geometry
    if geometry not in (EUCLIDEAN, MANHATTAN, BOX, WITH_NAN, ANGLE):
        return np.inf
    radius = space.embedded_radius(radius)
    length = np.sqrt(2 * radius.clip(0, 2)) * norms if geometry == ANGLE else radius
    return np.where(length > 0, length, np.inf)


@functools.lru_cache(maxsize=8)
def _grid(seed: int) -> tuple[float, Array, Array]:
    """A random factor on the grid's step, its shifts, and a salt for each coordinate."""
    uniforms = to_unit_interval(
        derive_keys(derive_seed(seed, 0), np.arange(_N_PROJECTIONS + 1))
    )
    salts = derive_keys(derive_seed(seed, 2), np.arange(_N_PROJECTIONS + 1))
    return 1 + uniforms[-1], uniforms[:-1, None], salts[:, None]


def projected_keys(queries: Queries, space: Space, seed: int) -> Array:
    X = space.metric.embed(space.convert(queries.X))
    if space.metric.allows_nan or space.metric.formula is None:
        X = X if sparse.issparse(X) else np.nan_to_num(X)
    (turn, shifts, salts), norms = _grid(seed), row_norms(X)
    limit = _step_limit(space, norms, queries.radius)
    step = np.minimum(_OF_LENGTH * norms, _OF_RADIUS * limit)
    # Steps come in powers of two, at random thresholds that no natural length lies on.
    cell = np.empty((_N_PROJECTIONS + 1, len(norms)))
    cell[-1] = level = np.frexp(np.maximum(step, 1e-150) * turn)[1]
    np.floor(
        np.ldexp(_project(X, derive_seed(seed, 1)) * turn, 1 - level) + shifts, cell[:-1]
    )
    return mix_bits((cell + 0.0).view(np.uint64) + salts).sum(axis=0)
