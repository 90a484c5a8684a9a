"""Short coordinates whose distances never exceed the true ones.

There are two sets: a *head* of at most 16 and a finer *body* of at most 128, or
192 for wide rows, which cost more to fetch in vain.
"""

import numpy as np
from scipy import sparse

from ..._core.frame import lengths
from ..._core.projection import Projection
from ..._core.typing import Array, Matrix
from .boxes import kd_order

HEAD = 16


def body_size(width: int) -> int:
    return 192 if width >= 512 else 128


def _product(left: Matrix, right: Array) -> Array:
    """``left @ right`` without BLAS, whose rounding depends on its number of threads."""
    return Projection(right, np.float64, sparse.issparse(left))(left)


def _turn(basis: Array, stretched: Array) -> Array:
    """Orthonormal columns along the ``stretched`` basis, by Gram-Schmidt done twice."""
    # A trace of the old basis keeps the columns independent where the data is flat.
    axes = np.array(
        (stretched + (1e-10 * abs(stretched).max() + 1e-100) * basis).T, order="C"
    )
    for j, axis in enumerate(axes):
        for _ in range(2):
            axis -= np.einsum("i,ij", np.einsum("ij,j", axes[:j], axis), axes[:j])
            axis /= np.sqrt(np.einsum("i,i", axis, axis))
    return axes.T


def principal_axes(sample: Matrix, count: int, rng: np.random.Generator) -> Array:
    """Orthonormal columns, strongest first, by subspace iteration.

    They need be only roughly principal, but truly orthonormal.
    """
    width = sample.shape[1]
    columns = sample.T if sparse.issparse(sample) else np.ascontiguousarray(sample.T)
    basis = rng.standard_normal((width, min(width, count + 16)))
    for _ in range(2):
        basis = _turn(basis, _product(columns, _product(sample, basis)))
    projected = _product(sample, basis)
    moments, rotation = _product(projected.T, projected), np.eye(basis.shape[1])
    for _ in range(3):  # within the subspace, steps are cheap
        rotation = _turn(rotation, _product(moments, _product(moments, rotation)))
    return _product(basis, rotation[:, :count])


class EuclideanAxes:
    """Principal coordinates, then the length of what they leave out."""

    def __init__(self, sample: Matrix, rng: np.random.Generator) -> None:
        axes = principal_axes(sample, body_size(sample.shape[1]) - 1, rng)
        self.project = Projection(axes, np.float64, sparse.issparse(sample))
        #: Of a coordinate, relative to the row's length: that last one is the root of a
        #: difference of squares.
        self.error = 1e-6 + np.sqrt(32 * len(axes) * np.finfo(np.float64).eps)

    def __call__(self, points: Matrix) -> tuple[Array, Array]:
        coordinates, squares = self.project(points), lengths(points) ** 2

        def with_rest(kept: Array) -> Array:
            if kept.shape[1] == points.shape[1]:
                return kept
            rest = np.sqrt(np.maximum(squares - lengths(kept) ** 2, 0))
            return np.column_stack([kept, rest])

        return with_rest(coordinates[:, : HEAD - 1]), with_rest(coordinates)


class ManhattanAxes:
    """Sums over groups of columns that tend to move together."""

    error = 1e-6

    def __init__(self, sample: Matrix, rng: np.random.Generator) -> None:
        width = sample.shape[1]
        loadings = _product(sample.T, _product(sample, principal_axes(sample, HEAD, rng)))
        places = np.argsort(kd_order(loadings, (1,)))
        self.n_head, n_body = min(width, HEAD), min(width, body_size(width))
        groups = np.zeros((width, self.n_head + n_body))
        groups[np.arange(width), places * self.n_head // width] = 1
        groups[np.arange(width), self.n_head + places * n_body // width] = 1
        self.project = Projection(groups, np.float64, sparse.issparse(sample))

    def __call__(self, points: Matrix) -> tuple[Array, Array]:
        sums = self.project(points)
        return sums[:, : self.n_head], sums[:, self.n_head :]
