"""Map rows and queries into the frame in which screens work.

- Rows are scaled, and where possible centered, so that their values suit float32.
- Sparse rows have only the columns that the training rows use.
- For the cosine and the inner product, all rows lie on the unit sphere. The rows within
  a query's radius are then those within some Euclidean distance of its point.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from .._compiled import simd
from .._compiled.jit import helper, kernel, read_only
from .._utils.arrays import round_up
from .._utils.typing import Array, Matrix
from .base import MAX_RELATIVE_ROUNDING, Space
from .geometry import ANGLE, MANHATTAN, MISMATCH, PRODUCT, SIDED
from .pairs import N_LANES
from .rows import columns_in_use, find_columns, row_norms, row_sums, take_columns

#: Coordinates are clipped to this, in units of a typical row. Clipping moves no two
#: points farther apart, so a screen loses no neighbor by it.
_MAX_COORDINATE = 1e10
#: A length below this one cannot be told from 0, since its square may underflow.
_MIN_LENGTH = 1e-150
#: The center and the scale of dense rows are estimated from at most this many rows.
_MAX_SAMPLED_ROWS = 256
#: The scale of sparse rows is estimated from at most this many stored values.
_MAX_SAMPLED_VALUES = 1024
#: A scaled radius, or on the sphere its square, is widened by this much for rounding.
_RADIUS_MARGIN = 1e-10
#: Off the sphere, a scaled radius is also increased by this, so that it is never 0.
_MIN_SCALED_RADIUS = 1e-17
#: A squared norm that is short of 1 by no more than this is on the sphere already.
_SPHERE_TOLERANCE = 1e-14


@helper
def scale_radius(spherical: bool, radius_scale: Any, radius: Any) -> Any:
    """Convert a radius in the metric's geometry to a scaled radius, rounded up.

    The result is negative if no row can be within the radius. The other arguments come
    from `FrameQueries`. Compiled code passes numbers, and Python passes arrays.
    """
    if not spherical:
        scaled_radius = (radius + _MIN_LENGTH) * radius_scale
        return scaled_radius * (1 + _RADIUS_MARGIN) + _MIN_SCALED_RADIUS

    # The distance is one minus a similarity. Find the lowest inner product that the point
    # of a neighbor can have with the point of the query.
    rounding_error = MAX_RELATIVE_ROUNDING * (1.0 + np.abs(radius))
    min_product = (1.0 - radius - rounding_error) * radius_scale
    # For unit vectors, |a - b| ** 2 == 2 - 2 * (a @ b).
    squared_radius = 2.0 - 2.0 * min_product + _RADIUS_MARGIN
    # A negative square means that no unit vector is similar enough, so keep its sign.
    return np.copysign(np.sqrt(np.abs(squared_radius)), squared_radius)


@kernel
def _transform_to_float32(
    X: Array,
    center: Array,
    factors: Array,
    max_coordinate: float,
    float64_point: Array,
    points: Array,
    norms: Array,
) -> None:
    """Write the clipped ``(X[i] - center) * factors[i]`` to the start of ``points[i]``.

    ``norms`` receives each point's Euclidean norm before it is rounded to float32.
    ``float64_point`` is zeroed scratch space for one point, padded to whole vectors.
    """
    for i in range(len(X)):
        query = X[i]
        point = points[i]
        factor = factors[i]
        for j in range(len(query)):
            value = (query[j] - center[j]) * factor
            value = max_coordinate if value > max_coordinate else value
            value = -max_coordinate if value < -max_coordinate else value
            point[j] = value
            float64_point[j] = value

        # The padding stays 0, so the squares can be summed in whole SIMD vectors.
        lane_sums = simd.broadcast(0.0, np.float64)
        for j in range(0, len(float64_point), N_LANES):
            values = simd.load(float64_point, j, np.float64)
            lane_sums = simd.multiply_add(values, values, lane_sums)
        norms[i] = np.sqrt(simd.reduce_sum(lane_sums))


def _median_of_positive(magnitudes: Array) -> float:
    """Return the median of the magnitudes that are above 0, or 0 if there are none.

    Neither a few far rows nor many rows at the center can distort this typical size.
    """
    if not magnitudes.any():
        return 0.0
    return float(np.median(magnitudes[magnitudes > 0]))


def _estimate_center_and_extent(space: Space) -> tuple[Array, float]:
    """Return the center of a space's frame, and the length that becomes 1 in it.

    Sparse rows are not centered, and their center is an empty array.
    """
    X = space.X
    geometry = space.metric.geometry
    origin = np.zeros(0 if space.is_sparse else X.shape[1])
    if geometry == ANGLE:  # each row is normalized separately
        return origin, 1.0
    if geometry == PRODUCT:  # the longest row must fit in the unit sphere
        return origin, row_norms(X).max()

    if space.is_sparse:
        step = X.nnz // _MAX_SAMPLED_VALUES + 1
        magnitudes = np.abs(X.data[::step], dtype=np.float64)
        return origin, _median_of_positive(magnitudes)

    step = len(X) // _MAX_SAMPLED_ROWS + 1
    sample = np.nan_to_num(X[::step].astype(np.float64))  # missing values count as 0
    center = np.median(sample, axis=0)
    max_deviations = np.abs(sample - center).max(axis=1)
    return center, _median_of_positive(max_deviations)


def _reciprocal_or_zero(values: Array) -> Array:
    return np.divide(1, values, out=np.zeros_like(values), where=values > 0)


class FrameQueries(NamedTuple):
    """Queries in a frame, with what `scale_radius` needs to convert their radii."""

    points: Matrix
    spherical: bool
    #: For each query, the factor that converts its radius to the frame's units. On the
    #: sphere, the factor applies to the similarity, ``1 - radius``.
    radius_scale: Array

    def scaled_radius(self, radius: Array | float) -> Array:
        """Return each query's radius as a distance between points, rounded up."""
        with np.errstate(over="ignore"):
            return scale_radius(self.spherical, self.radius_scale, radius)


@dataclass(frozen=True)
class Frame:
    """The map from a row ``x`` to the point ``(x - center) * scale``.

    Up to two columns are appended to a point, in this order:

    - Sparse rows get a column for the norm of their values in all the columns that no
      training row uses.
    - In a spherical frame, the sphere column brings each training row's norm to 1. It
      is 0 for a query, so it does not change the inner product of a query and a row.

    In a spherical frame, queries are divided by their own norms instead of being scaled.
    For the cosine, training rows are too.
    """

    geometry: int
    #: What is subtracted from a dense row. It is empty for sparse rows.
    center: Array
    scale: float
    max_coordinate: float
    #: The sorted columns that sparse training rows use. None for dense rows.
    columns: Array | None

    @classmethod
    def fit(cls, space: Space) -> Self | None:
        """Return a frame for the rows of a space; None if it has no use for one.

        That is so if its metric has no geometry, or counts the bits of packed rows.
        """
        geometry = space.metric.geometry
        if geometry is None or space.counts_bits:
            return None
        center, extent = _estimate_center_and_extent(space)
        scale = float(1 / extent) if extent > _MIN_LENGTH else 1.0

        columns = None
        if space.is_sparse:
            columns, _ = columns_in_use(space.X)

        # Under SIDED, a column has different scales below and above the query, so the
        # size of a difference cannot rule a row out without its sign. Clipping every
        # coordinate to 0 makes a screen in this frame keep all the rows.
        max_coordinate = 0.0 if geometry == SIDED else _MAX_COORDINATE
        return cls(
            geometry=geometry,
            center=center,
            scale=scale,
            max_coordinate=max_coordinate,
            columns=columns,
        )

    @property
    def spherical(self) -> bool:
        """Whether points lie on the unit sphere, as for the cosine and inner product."""
        return self.geometry in (ANGLE, PRODUCT)

    @property
    def is_reusable(self) -> bool:
        """Whether the frame is also valid for training rows that it was not fitted on.

        Other sparse rows may use other columns. Under the inner product, other rows may
        be too long for the sphere.
        """
        return self.columns is None and self.geometry != PRODUCT

    @property
    def norm_order(self) -> int:
        """The norm that measures distances between points: 1 (Manhattan) or 2."""
        return 1 if self.geometry in (MANHATTAN, MISMATCH) else 2

    @property
    def n_coordinates(self) -> int:
        """The number of coordinates of a point, including the appended columns."""
        # Sparse points have one more column, for the norm of the unused columns.
        n_columns = len(self.center) if self.columns is None else len(self.columns) + 1
        return n_columns + 1 if self.spherical else n_columns

    def transform_rows(self, X: Matrix) -> Matrix:
        """Map training rows to points, of shape (n_rows, n_coordinates)."""
        if not self.spherical:
            return self._transform(X, factors=np.full(X.shape[0], self.scale))

        norms = row_norms(X)
        if self.geometry == ANGLE:
            factors = _reciprocal_or_zero(norms)
        else:
            factors = np.full_like(norms, self.scale)
        # The sphere column supplies what each squared norm lacks to be 1. A shortfall
        # that is negative or tiny comes from rounding, and counts as 0.
        shortfall = 1 - (norms * factors) ** 2
        sphere_column = np.sqrt(shortfall * (shortfall > _SPHERE_TOLERANCE))
        return self._transform(X, factors, sphere_column)

    def transform_queries(self, X: Matrix) -> FrameQueries:
        """Map queries to points, and return them with the factors for their radii."""
        factors, radius_scale = self._query_scales(X)
        sphere_column = np.zeros(len(factors)) if self.spherical else None
        points = self._transform(X, factors, sphere_column)
        return FrameQueries(points, self.spherical, radius_scale)

    def transform_queries_float32(self, X: Array) -> tuple[FrameQueries, Array]:
        """Map dense queries to float32 points, in one compiled pass.

        Return the queries as `transform_queries` does, and the Euclidean norm that each
        point had before it was rounded to float32.
        """
        factors, radius_scale = self._query_scales(X)
        points = np.zeros((len(X), self.n_coordinates), np.float32)
        norms = np.empty(len(X))
        float64_point = np.zeros(round_up(self.n_coordinates, N_LANES))
        _transform_to_float32(
            read_only(np.ascontiguousarray(X)),
            read_only(self.center),
            read_only(factors),
            self.max_coordinate,
            float64_point,
            points,
            norms,
        )
        return FrameQueries(points, self.spherical, radius_scale), norms

    def _query_scales(self, X: Matrix) -> tuple[Array, Array]:
        """Return each query's factor for its coordinates, and its factor for a radius."""
        if not self.spherical:
            # A MISMATCH radius is a fraction of the columns, and becomes their number.
            radius_scale = X.shape[1] if self.geometry == MISMATCH else self.scale
            ones = np.ones(X.shape[0])
            return ones * self.scale, ones * radius_scale

        factors = _reciprocal_or_zero(row_norms(X))
        # A cosine is the same in the frame. An inner product is multiplied by the factors
        # of both the query and the row.
        radius_scale = 1.0 if self.geometry == ANGLE else factors * self.scale
        # A query of zeros is at distance 1 from every row, so its radius holds either all
        # the rows or none. A huge factor gives the scaled radius the same effect.
        return factors, np.where(factors > 0, radius_scale, 1 / _MIN_LENGTH)

    def _transform(
        self, X: Matrix, factors: Array, sphere_column: Array | None = None
    ) -> Matrix:
        """Map dense or sparse rows to points, multiplying row ``i`` by ``factors[i]``."""
        if self.columns is None:
            return self._transform_dense(X, factors, sphere_column)
        return self._transform_sparse(X, factors, sphere_column)

    def _transform_dense(
        self, X: Array, factors: Array, sphere_column: Array | None
    ) -> Array:
        points = np.empty((len(X), self.n_coordinates))
        features = points[:, : X.shape[1]]  # a view, so that no second array is needed
        np.subtract(X, self.center, out=features)
        features *= factors[:, None]
        if sphere_column is not None:
            points[:, -1] = sphere_column
        return points.clip(-self.max_coordinate, self.max_coordinate, out=points)

    def _transform_sparse(
        self, X: Matrix, factors: Array, sphere_column: Array | None
    ) -> Matrix:
        """Scale and clip sparse rows, and replace the unused columns by their norm."""
        assert self.columns is not None
        X = X.copy()
        scaled_values = X.data * np.repeat(factors, np.diff(X.indptr))
        X.data = scaled_values.clip(-self.max_coordinate, self.max_coordinate)

        # `find_columns` gives -1 for a column that no training row uses. Only the values
        # in those columns stay here, and the others become 0.
        unseen_values = X.data * (find_columns(self.columns, X.indices) < 0)
        order = self.norm_order
        unseen_norms = row_sums(X, np.abs(unseen_values) ** order) ** (1 / order)

        extra_columns = [unseen_norms]
        if sphere_column is not None:
            extra_columns.append(sphere_column)
        appended = sparse.csr_array(np.column_stack(extra_columns))
        return sparse.hstack([take_columns(X, self.columns), appended], format="csr")
