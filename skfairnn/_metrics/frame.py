"""Coordinates that are easy to screen in.

In a frame, rows are small enough for float32, sparse rows are only as wide as the
columns in use, and a ball by angle or by product is a Euclidean ball on the unit sphere.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._compiled.jit import helper, kernel, read_only
from .._utils.arrays import round_up
from .._utils.records import saved_as
from .._utils.typing import Array, Matrix
from .base import Space
from .geometry import ANGLE, MANHATTAN, MISMATCH, PRODUCT, SIDED
from .rows import columns_in_use, find_columns, row_norms, row_sums, take_columns

#: In units of a typical row. Moving points in to here brings none farther apart.
_EDGE = 1e10
_TINY = 1e-150
#: About this many rows, or values of sparse ones, tell the center and the scale.
_SAMPLED_ROWS, _SAMPLED_VALUES = 256, 1024


@helper
def scale_radius(spherical: bool, radius_scale: Any, radius: Any) -> Any:
    """A radius in a frame's units, rounded up; negative if the ball must be empty."""
    if not spherical:
        return (radius + _TINY) * radius_scale * (1 + 1e-10) + 1e-17
    similarity = (1.0 - radius - 1e-15 * (1.0 + np.abs(radius))) * radius_scale
    square = 2.0 - 2.0 * similarity + 1e-10
    return np.copysign(np.sqrt(np.abs(square)), square)


@kernel
def _place_quickly(
    X: Array,
    center: Array,
    factors: Array,
    edge: float,
    exact: Array,
    points: Array,
    norms: Array,
) -> None:
    """``exact`` is scratch for one point, padded with zeros."""
    for i in range(len(X)):
        row, point, factor = X[i], points[i], factors[i]
        for j in range(len(row)):
            value = (row[j] - center[j]) * factor
            value = edge if value > edge else value
            point[j] = exact[j] = -edge if value < -edge else value
        squares = simd.broadcast(0.0, np.float64)
        for j in range(0, len(exact), 8):
            values = simd.load(exact, j, np.float64)
            squares = simd.multiply_add(values, values, squares)
        norms[i] = np.sqrt(simd.reduce_sum(squares))


def _typical(sizes: Array) -> float:
    """A size that neither a few far rows nor many equal ones can move."""
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0


class FrameQueries(NamedTuple):
    """Queries in a frame, and what `scale_radius` needs to convert their radii."""

    points: Matrix
    spherical: bool
    radius_scale: Array

    def scaled_radius(self, radius: Array | float) -> Array:
        with np.errstate(over="ignore"):
            return scale_radius(self.spherical, self.radius_scale, radius)


@saved_as(
    geometry="geometry",
    center="center",
    scale="scale",
    max_coordinate="edge",
    columns="columns",
)
@dataclass(frozen=True)
class Frame:
    """Maps a row ``x`` to ``(x - center) * scale``, with up to two more columns.

    On the sphere, one more column brings each row's length to 1 and is 0 for a query,
    so products are kept. Sparse rows get one for the norm of the columns not seen in fit.
    """

    geometry: int
    center: Array
    scale: float
    max_coordinate: float  # no coordinate lies beyond
    columns: Array | None  # those in use, for sparse rows

    @classmethod
    def fit(cls, space: Space) -> Self | None:
        X, geometry = space.X, space.metric.geometry
        if geometry is None:
            return None
        center = np.zeros(0 if space.is_sparse else X.shape[1])
        if geometry in (ANGLE, PRODUCT):
            extent = row_norms(X).max() if geometry == PRODUCT else 1.0
        elif space.is_sparse:
            extent = _typical(
                np.abs(X.data[:: X.nnz // _SAMPLED_VALUES + 1], dtype=np.float64)
            )
        else:
            sample = np.nan_to_num(X[:: len(X) // _SAMPLED_ROWS + 1].astype(np.float64))
            center = np.median(sample, axis=0)
            extent = _typical(np.abs(sample - center).max(axis=1))
        scale = float(1 / extent) if extent > _TINY else 1.0
        columns = columns_in_use(X)[0] if space.is_sparse else None
        edge = 0.0 if geometry == SIDED else _EDGE  # no gap alone can rule a row out
        return cls(geometry, center, scale, edge, columns)

    @property
    def spherical(self) -> bool:
        return self.geometry in (ANGLE, PRODUCT)

    @property
    def is_reusable(self) -> bool:
        """Whether it is sound for rows other than those it was made for."""
        return self.columns is None and self.geometry != PRODUCT

    @property
    def norm_order(self) -> int:
        """Of the norm in which distances are taken here."""
        return 1 if self.geometry in (MANHATTAN, MISMATCH) else 2

    @property
    def width(self) -> int:
        kept = len(self.center) if self.columns is None else len(self.columns) + 1
        return kept + self.spherical

    def transform_rows(self, X: Matrix) -> Matrix:
        if not self.spherical:
            return self._place(X, np.full(X.shape[0], self.scale))
        norms = row_norms(X)
        factors = (
            _inverse(norms) if self.geometry == ANGLE else np.full_like(norms, self.scale)
        )
        rest = 1 - (norms * factors) ** 2
        return self._place(X, factors, np.sqrt(rest * (rest > 1e-14)))

    def transform_queries(self, X: Matrix) -> FrameQueries:
        factors, radius_scale = self._query_scales(X)
        lift = [np.zeros(len(factors))] if self.spherical else []
        return FrameQueries(self._place(X, factors, *lift), self.spherical, radius_scale)

    def transform_queries_float32(self, X: Array) -> tuple[FrameQueries, Array]:
        """Of dense rows, in one pass; and the points' lengths before they are rounded."""
        factors, radius_scale = self._query_scales(X)
        points, norms = np.zeros((len(X), self.width), np.float32), np.empty(len(X))
        given = read_only(
            (np.ascontiguousarray(X), self.center, factors, self.max_coordinate)
        )
        _place_quickly(*given, np.zeros(round_up(self.width, 8)), points, norms)
        return FrameQueries(points, self.spherical, radius_scale), norms

    def _query_scales(self, X: Matrix) -> tuple[Array, Array]:
        """What each query is multiplied by, and what its radius is."""
        if not self.spherical:
            radius_scale = X.shape[1] if self.geometry == MISMATCH else self.scale
            ones = np.ones(X.shape[0])
            return ones * self.scale, ones * radius_scale
        factors = _inverse(row_norms(X))
        radius_scale = 1.0 if self.geometry == ANGLE else factors * self.scale
        # A zero query is at distance 1 from every row: its ball is all or nothing.
        return factors, np.where(factors > 0, radius_scale, 1 / _TINY)

    def _place(self, X: Matrix, factors: Array, *lift: Array) -> Matrix:
        if self.columns is None:
            points = np.empty((len(X), self.width))
            own = np.subtract(X, self.center, out=points[:, : X.shape[1]])
            own *= factors[:, None]
            if lift:
                points[:, -1] = lift[0]
            return points.clip(-self.max_coordinate, self.max_coordinate, out=points)
        X = X.copy()
        scaled = X.data * np.repeat(factors, np.diff(X.indptr))
        X.data = scaled.clip(-self.max_coordinate, self.max_coordinate)
        unseen = X.data * (find_columns(self.columns, X.indices) < 0)
        rest = row_sums(X, np.abs(unseen) ** self.norm_order) ** (1 / self.norm_order)
        extra = sparse.csr_array(np.column_stack([rest, *lift]))
        return sparse.hstack([take_columns(X, self.columns), extra], format="csr")


def _inverse(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)
