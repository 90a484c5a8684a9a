"""Short coordinates whose distances never exceed the true ones.

There are two sets: a *head* of at most 32, or 16 under Manhattan, and a finer *body* of
at most 128, or 192 for wide rows, which cost more to fetch in vain.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..._compiled.projection import Projection
from ..._metrics.rows import row_norms
from ..._utils.records import saved_as
from ..._utils.typing import Array, Matrix
from .boxes import kd_order

HEAD = 16
_ROTATED_HEAD = 32
#: The axes that are kept, for rows of fewer columns than `_WIDE` and for the rest.
_BODY, _WIDE_BODY, _WIDE = 128, 192, 512
#: The share of a sample that is taken to be no outliers.
_USUAL = 0.9


def body_size(width: int) -> int:
    return _WIDE_BODY if width >= _WIDE else _BODY


def _product(left: Matrix, right: Array) -> Array:
    """``left @ right`` without BLAS, whose rounding depends on its number of threads."""
    return Projection.from_matrix(right, np.float64, sparse.issparse(left))(left)


def tamed(sample: Matrix) -> Matrix:
    """The sample with its farthest rows pulled in, lest they take all the axes."""
    norms = row_norms(sample)
    limit = 2 * np.quantile(norms, _USUAL)
    if not 0 < limit < norms.max():
        return sample
    factors = (limit / np.maximum(norms, limit))[:, None]
    return (
        sample.multiply(factors).tocsr() if sparse.issparse(sample) else sample * factors
    )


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


@saved_as(project="project", n_head="n_head", error="error", shared="shared")
@dataclass(frozen=True)
class Axes:
    """Maps points to their head and their body."""

    project: Projection
    #: How many projected coordinates are the head's own; 0 if it shares the body's.
    n_head: int
    #: Of a coordinate, relative to the row's length.
    error: float
    #: If it shares the body's, the size of the head.
    shared: int

    def __call__(self, points: Matrix) -> tuple[Array, Array]:
        coordinates = self.project(points)
        if self.n_head:
            return coordinates[:, : self.n_head], coordinates[:, self.n_head :]
        return self._with_rests(coordinates, row_norms(points) ** 2, points.shape[1])

    def _with_rests(
        self, coordinates: Array, squares: Array, width: int
    ) -> tuple[Array, Array]:
        def with_rest(kept: Array) -> Array:
            if kept.shape[1] == width:
                return kept
            rest = np.sqrt(np.maximum(squares - row_norms(kept) ** 2, 0))
            return np.column_stack([kept, rest])

        return with_rest(coordinates[:, : self.shared - 1]), with_rest(coordinates)

    @cached_property
    def _single(self) -> Projection:
        return self.project.in_float32()

    def quickly(self, points: Matrix, norms: Array) -> tuple[Array, Array, Array]:
        """Rotated heads and bodies by float32, and how far each point's may be off."""
        width, n_kept = points.shape[1], self.project.n_outputs
        coordinates = self._single(points)
        heads, bodies = self._with_rests(coordinates, norms**2, width)
        each = (width + 4) * 2.0**-24 * norms + 1e-30
        # What the square of a rest can lose. The body's is the shorter, and moves more.
        lost = each * (2.001 * row_norms(coordinates, 1) + n_kept * each)
        rest = lost / np.maximum(bodies[:, -1], np.sqrt(lost))
        return heads, bodies, np.hypot(np.sqrt(n_kept) * each, rest)


def rotated_axes(sample: Matrix, rng: np.random.Generator) -> Axes:
    """For Euclidean distances: principal coordinates, then the length of the rest."""
    # Five bytes are left for the length of the rest, and for the body's square.
    axes = principal_axes(sample, body_size(sample.shape[1]) - 5, rng)
    # That last coordinate is the root of a difference of squares.
    error = 1e-6 + float(np.sqrt(32 * len(axes) * np.finfo(np.float64).eps))
    return Axes(
        Projection.from_matrix(axes, np.float64, sparse.issparse(sample)),
        0,
        error,
        _ROTATED_HEAD,
    )


def summed_axes(sample: Matrix, rng: np.random.Generator) -> Axes:
    """For Manhattan distances: sums over groups of columns that tend to move together."""
    width = sample.shape[1]
    loadings = _product(sample.T, _product(sample, principal_axes(sample, HEAD, rng)))
    places = np.argsort(kd_order(loadings, (1,)))
    n_head, n_body = min(width, HEAD), min(width, body_size(width))
    groups = np.zeros((width, n_head + n_body))
    groups[np.arange(width), places * n_head // width] = 1
    groups[np.arange(width), n_head + places * n_body // width] = 1
    return Axes(
        Projection.from_matrix(groups, np.float64, sparse.issparse(sample)),
        n_head,
        1e-6,
        0,
    )
