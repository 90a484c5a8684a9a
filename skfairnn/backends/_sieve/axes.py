"""Map points to short coordinates whose distances never exceed the true distances.

A head has at most 32 coordinates, or 16 for Manhattan distances. A body has at most 128,
or 192 for wide rows, which cost more to fetch in vain.

For Euclidean distances, the coordinates are those on the strongest principal axes,
followed by the residual: the length of the part of the point that those axes miss. For
Manhattan distances, each coordinate is the sum over one group of columns.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..._compiled.projection import Projection
from ..._metrics.rows import row_norms
from ..._utils.caching import cached_property
from ..._utils.typing import Array, Matrix
from .boxes import kd_order

_MAX_MANHATTAN_HEAD_SIZE = 16
_MAX_EUCLIDEAN_HEAD_SIZE = 32
_MAX_BODY_SIZE = 128
_MIN_WIDE_FEATURES = 512
_MAX_WIDE_BODY_SIZE = 192
#: A Euclidean body keeps one byte for its residual, and four for its squared norm.
_RESERVED_BYTES_PER_BODY = 5

#: This fraction of a sample is assumed not to be outliers.
_INLIER_FRACTION = 0.9
#: Subspace iteration carries this many more axes than it needs, to converge sooner.
_N_EXTRA_AXES = 16
#: Every coordinate is assumed to be off by at least this fraction of the row's norm.
_MIN_RELATIVE_ERROR = 1e-6
#: Rounding to float32 changes a value by at most this fraction.
_FLOAT32_ROUNDING = 2.0**-24


def max_body_size(n_features: int) -> int:
    """Return the most coordinates that a body may have, at one byte for each."""
    return _MAX_WIDE_BODY_SIZE if n_features >= _MIN_WIDE_FEATURES else _MAX_BODY_SIZE


def _matmul(left: Matrix, right: Array) -> Array:
    """Return ``left @ right`` without BLAS, whose rounding depends on its threads."""
    projection = Projection.from_matrix(right, np.float64, sparse.issparse(left))
    return projection(left)


def shrink_outliers(sample: Matrix) -> Matrix:
    """Scale down the longest rows of a sample, so that they do not set all the axes.

    No row stays more than twice as long as the longest inlier, unless those are all zero.
    """
    norms = row_norms(sample)
    max_norm = 2 * np.quantile(norms, _INLIER_FRACTION)
    if not 0 < max_norm < norms.max():
        return sample
    factors = (max_norm / np.maximum(norms, max_norm))[:, None]
    if sparse.issparse(sample):
        return sample.multiply(factors).tocsr()
    return sample * factors


def _orthonormalize(columns: Array, previous_basis: Array) -> Array:
    """Return orthonormal columns that follow the directions of ``columns``, in order.

    A tiny multiple of ``previous_basis``, which has the same shape, is added first. That
    keeps the columns independent in directions in which the data does not vary.
    """
    # The second constant keeps the weight positive if all the columns are zero.
    tiny_weight = 1e-10 * abs(columns).max() + 1e-100
    axes = np.array((columns + tiny_weight * previous_basis).T, order="C")
    for j, axis in enumerate(axes):
        earlier_axes = axes[:j]
        # Gram-Schmidt, in place. The second pass removes the rounding error of the first.
        for _ in range(2):
            overlaps = np.einsum("ij,j", earlier_axes, axis)
            axis -= np.einsum("i,ij", overlaps, earlier_axes)
            axis /= np.sqrt(np.einsum("i,i", axis, axis))
    return axes.T


def _principal_axes(sample: Matrix, n_axes: int, rng: np.random.Generator) -> Array:
    """Return up to ``n_axes`` principal axes of a sample as columns, the strongest first.

    They are found by subspace iteration. They need to be only roughly principal, but they
    must be truly orthonormal, or distances along them would not be lower bounds.
    """
    n_features = sample.shape[1]
    transposed = sample.T if sparse.issparse(sample) else np.ascontiguousarray(sample.T)

    # 1. Turn a random subspace toward the strongest directions. Rough axes will do, so
    # both loops take a few fixed steps and do not test for convergence.
    n_subspace_axes = min(n_features, n_axes + _N_EXTRA_AXES)
    basis = rng.standard_normal((n_features, n_subspace_axes))
    for _ in range(2):
        projected = _matmul(sample, basis)
        basis = _orthonormalize(_matmul(transposed, projected), basis)

    # 2. Order the axes within that subspace, where further steps are cheap.
    projected = _matmul(sample, basis)
    moments = _matmul(projected.T, projected)
    rotation = np.eye(n_subspace_axes)
    for _ in range(3):
        stretched = _matmul(moments, _matmul(moments, rotation))
        rotation = _orthonormalize(stretched, rotation)
    return _matmul(basis, rotation[:, :n_axes])


def _append_residual(coordinates: Array, squared_norms: Array, n_features: int) -> Array:
    """Append a column with the length that orthonormal ``coordinates`` leave out.

    ``squared_norms`` are those of the whole points. Nothing is appended if there is a
    coordinate for each feature.
    """
    if coordinates.shape[1] == n_features:
        return coordinates
    squared_residuals = np.maximum(squared_norms - row_norms(coordinates) ** 2, 0)
    return np.column_stack([coordinates, np.sqrt(squared_residuals)])


@dataclass(frozen=True)
class Axes:
    """A fitted map from points to their heads and bodies."""

    projection: Projection
    #: For Manhattan distances, the first this many outputs of the projection are the
    #: head, and the others are the body. It is 0 for Euclidean distances.
    separate_head_size: int
    #: A bound on the rounding error of a coordinate, relative to the norm of the point.
    relative_error: float
    #: For Euclidean distances, the size of the head: the first coordinates of the body,
    #: and then a residual. It is 0 for Manhattan distances.
    shared_head_size: int

    def transform(self, points: Matrix) -> tuple[Array, Array]:
        """Return the heads and the bodies of some points, computed in float64."""
        coordinates = self.projection(points)
        head_size = self.separate_head_size
        if head_size:
            return coordinates[:, :head_size], coordinates[:, head_size:]
        squared_norms = row_norms(points) ** 2
        return self._euclidean_summaries(coordinates, squared_norms, points.shape[1])

    def _euclidean_summaries(
        self, coordinates: Array, squared_norms: Array, n_features: int
    ) -> tuple[Array, Array]:
        """Return heads and bodies from principal coordinates, each with its residual."""
        # The last place of a head is kept for its residual.
        head_coordinates = coordinates[:, : self.shared_head_size - 1]
        heads = _append_residual(head_coordinates, squared_norms, n_features)
        bodies = _append_residual(coordinates, squared_norms, n_features)
        return heads, bodies

    @cached_property
    def _float32_projection(self) -> Projection:
        return self.projection.in_float32()

    def transform_float32(
        self, points: Matrix, norms: Array
    ) -> tuple[Array, Array, Array]:
        """Compute Euclidean heads and bodies by a float32 projection, which is faster.

        ``norms`` has the exact norm of each point. Return the heads, the bodies, and for
        each point a bound on the distance by which rounding has moved its head or body.
        The points must have more features than there are axes, so that a body ends in a
        residual.
        """
        n_features = points.shape[1]
        n_axes = self.projection.n_outputs
        coordinates = self._float32_projection(points)
        heads, bodies = self._euclidean_summaries(coordinates, norms**2, n_features)

        # Each coordinate is a float32 sum with one rounding for each feature. The `+ 4`
        # covers rounding the inputs. The 1e-30 avoids 0 / 0 in `residual_error`.
        coordinate_error = (n_features + 4) * _FLOAT32_ROUNDING * norms + 1e-30
        # A squared residual inherits the errors of all the squared coordinates. An error
        # e in c changes c**2 by at most 2 * |c| * e + e**2. The 0.001 is a margin.
        squared_residual_error = coordinate_error * (
            2.001 * row_norms(coordinates, 1) + n_axes * coordinate_error
        )
        # An error E in r**2 changes r by at most E / r, and by at most sqrt(E). The body
        # has the shorter residual, so its bound also holds for the head.
        body_residuals = bodies[:, -1]
        residual_error = squared_residual_error / np.maximum(
            body_residuals, np.sqrt(squared_residual_error)
        )
        # Take the Euclidean norm of the errors of all coordinates and of the residual.
        total_error = np.hypot(np.sqrt(n_axes) * coordinate_error, residual_error)
        return heads, bodies, total_error


def fit_euclidean_axes(sample: Matrix, rng: np.random.Generator) -> Axes:
    """Return the map to principal coordinates and a residual, learned from a sample."""
    n_features = sample.shape[1]
    n_axes = max_body_size(n_features) - _RESERVED_BYTES_PER_BODY
    axes = _principal_axes(sample, n_axes, rng)
    # The residual is the root of a difference of squares, so it loses half of its digits.
    # The factor 32 is a rough safety margin on the error of those squares.
    residual_error = float(np.sqrt(32 * n_features * np.finfo(np.float64).eps))
    return Axes(
        projection=Projection.from_matrix(axes, np.float64, sparse.issparse(sample)),
        separate_head_size=0,
        relative_error=_MIN_RELATIVE_ERROR + residual_error,
        shared_head_size=_MAX_EUCLIDEAN_HEAD_SIZE,
    )


def fit_manhattan_axes(sample: Matrix, rng: np.random.Generator) -> Axes:
    """Return the map to sums over groups of columns, learned from a sample.

    Any grouping gives a lower bound on the Manhattan distance. The bound is tight if the
    columns of a group tend to move together, so that their differences do not cancel.
    """
    n_features = sample.shape[1]

    # Rank the columns so that those with similar principal loadings are adjacent. The
    # argsort of an order gives each column's position in that order.
    projected = _matmul(sample, _principal_axes(sample, _MAX_MANHATTAN_HEAD_SIZE, rng))
    loadings = _matmul(sample.T, projected)
    column_ranks = np.argsort(kd_order(loadings, block_sizes=(1,)))

    # Cut that order into equal groups, once for the head and once for the body.
    head_size = min(n_features, _MAX_MANHATTAN_HEAD_SIZE)
    body_size = min(n_features, max_body_size(n_features))
    head_groups = column_ranks * head_size // n_features
    body_groups = column_ranks * body_size // n_features
    membership = np.zeros((n_features, head_size + body_size))
    membership[np.arange(n_features), head_groups] = 1
    membership[np.arange(n_features), head_size + body_groups] = 1
    projection = Projection.from_matrix(membership, np.float64, sparse.issparse(sample))
    return Axes(
        projection=projection,
        separate_head_size=head_size,
        relative_error=_MIN_RELATIVE_ERROR,
        shared_head_size=0,
    )
