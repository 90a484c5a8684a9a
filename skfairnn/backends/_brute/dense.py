"""Scan dense rows in float32, against sixteen queries at a time.

Rows are converted to the frame in small chunks. The queries are stored in panels of 16,
so that one SIMD vector has the same coordinate of each.

A row and a query get a score, which is the row's offset plus a multiple of a sum over
their columns. For Euclidean distances, the offset is ``|x|**2`` and the sum is ``x @ q``,
times -2. The missing ``|q|**2`` is taken off the query's limit. Other geometries sum over
the differences directly. Offsets and limits allow for the rounding of float32, so the
score of a neighbor never exceeds the limit.

The term says what is summed. Under `MAX_DIFF`, the "sum" is the largest difference.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import helper, inline, kernel, polymorphic, read_only
from ..._compiled.projection import CHUNK_ROWS, as_panels, multiply_panel
from ..._compiled.terms import (
    ABS_DIFFS,
    MAX_DIFF,
    MISMATCHES,
    PRODUCTS,
    SQUARED_DIFFS_SKIP_NAN,
    distance_to_score,
)
from ..._metrics.frame import Frame, scale_radius
from ..._metrics.geometry import (
    ANGLE,
    BOX,
    EUCLIDEAN,
    MANHATTAN,
    MISMATCH,
    SIDED,
    WITH_NAN,
)
from ..._metrics.rows import as_kernel_view, row_norms
from ..._search.balls import screening_radius
from ..._search.nearest import offer
from ..._utils.typing import Array
from .._base import Lookup
from .._problem import Pilot

#: This says what a geometry sums over the columns. The other geometries sum products.
_TERM_BY_GEOMETRY = {
    MANHATTAN: ABS_DIFFS,
    MISMATCH: MISMATCHES,
    BOX: MAX_DIFF,
    SIDED: MAX_DIFF,
    WITH_NAN: SQUARED_DIFFS_SKIP_NAN,
}
_LOG2_QUERIES_PER_PANEL = 4
#: A panel has as many queries as a SIMD vector has float32 values.
_QUERIES_PER_PANEL = 2**_LOG2_QUERIES_PER_PANEL
_DOUBLES_PER_VECTOR = 8
_FLOAT32_EPSILON = 2.0**-23
#: In cost estimates, a radius is clipped to this size, so that its square is finite.
_MAX_SCALED_RADIUS = 1e100


@polymorphic
class _DenseRows(NamedTuple):
    """The training rows, with the parameters of the frame that they are converted to."""

    geometry: int
    #: What is summed over the columns: a constant of `_compiled.terms`.
    sum_kind: int
    X: Array
    center: Array
    scale: float
    #: Coordinates in the frame are clipped to this size.
    max_coordinate: float
    #: A bound on the relative error of a float32 sum over the columns.
    relative_error: float


class _QueryPanels(NamedTuple):
    """The queries to scan for, in the frame."""

    #: Shape (n_scanned,). The index of each of these queries in its block.
    query_indices: Array
    #: Shape (n_panels, n_features, _QUERIES_PER_PANEL). The coordinates, in float32.
    panels: Array
    #: Shape (n_scanned,). The norm of each query in the frame.
    norms: Array
    spherical: bool
    #: Shape (n_scanned,). This and ``spherical`` are for `scale_radius`.
    radius_scale: Array


@inline
def _centered_norms(values: Array, center: Array) -> tuple[float, float]:
    """Return the squared Euclidean norm and the Manhattan norm of ``values - center``."""
    # Round the number of columns down to a multiple of the vector's length.
    n_in_vectors = len(values) & ~(_DOUBLES_PER_VECTOR - 1)
    squares = simd.broadcast(0.0, np.float64)
    magnitudes = simd.broadcast(0.0, np.float64)
    for j in range(0, n_in_vectors, _DOUBLES_PER_VECTOR):
        value_vector = simd.load(values, j, np.float64)
        diffs = simd.subtract(value_vector, simd.load(center, j, np.float64))
        squares = simd.multiply_add(diffs, diffs, squares)
        magnitudes = simd.add(magnitudes, simd.absolute(diffs))

    # Add the columns that do not fill a vector.
    squared_norm = simd.reduce_sum(squares)
    manhattan_norm = simd.reduce_sum(magnitudes)
    for j in range(n_in_vectors, len(values)):
        diff = simd.load_scalar(values, j) - center[j]
        squared_norm += diff * diff
        manhattan_norm += abs(diff)
    return squared_norm, manhattan_norm


@helper
def _convert_row(rows: _DenseRows, row: int, out: Array) -> float:
    """Write one row to ``out`` in the coordinates of the frame, and return its offset.

    The offset is the part of a score that depends only on the row, rounded down.
    """
    values = rows.X[row]
    center = rows.center
    squared_norm, manhattan_norm = _centered_norms(values, center)
    scale = rows.scale
    if rows.geometry == ANGLE:  # Only the direction matters, so normalize the row.
        scale = 1.0 / math.sqrt(squared_norm) if squared_norm > 0.0 else 0.0

    if manhattan_norm * scale <= rows.max_coordinate:
        # This is the usual case, in which no coordinate needs clipping.
        for j in range(len(values)):
            out[j] = (simd.load_scalar(values, j) - center[j]) * scale
    else:
        # The row is an outlier, or it has a NaN, which must stay NaN. Clip the
        # coordinates, and compute the norms of the clipped row before scaling.
        squared_norm = 0.0
        manhattan_norm = 0.0
        for j in range(len(values)):
            coordinate = (simd.load_scalar(values, j) - center[j]) * scale
            if abs(coordinate) > rows.max_coordinate:
                coordinate = math.copysign(rows.max_coordinate, coordinate)
            out[j] = coordinate
            unscaled = coordinate / scale
            squared_norm += unscaled * unscaled
            manhattan_norm += abs(unscaled)

    if rows.sum_kind == ABS_DIFFS:
        # The offset only allows for rounding, which grows with the norm.
        return -rows.relative_error * manhattan_norm * scale
    if rows.sum_kind != PRODUCTS:
        # For these terms, `_max_score` makes the whole allowance for rounding.
        return 0.0
    # The offset is the squared norm in the frame, which is 1 on the sphere.
    offset = squared_norm * scale * scale if rows.geometry == EUCLIDEAN else 1.0
    return (1.0 - rows.relative_error) * offset


@inline
def _max_score(collector: Any, rows: _DenseRows, queries: _QueryPanels, j: int) -> float:
    """Return the highest score that a neighbor of the ``j``-th scanned query can have.

    It follows from the query's current radius in the collector.
    """
    radius = screening_radius(collector.balls, queries.query_indices[j])
    scaled_radius = scale_radius(queries.spherical, queries.radius_scale[j], radius)
    scaled_radius *= 1.0 + rows.relative_error
    if rows.sum_kind == MISMATCHES:
        return scaled_radius  # The score is a count, so it needs no further margin.
    norm = queries.norms[j]
    if rows.sum_kind == PRODUCTS:
        # A negative radius stands for an empty ball, so its square keeps the sign.
        squared_radius = scaled_radius * abs(scaled_radius)
        # The score leaves out |q|**2, so take that off the limit, rounded down.
        return squared_radius - (1.0 - rows.relative_error) * norm * norm
    # The rounding of a difference grows with the size of the query's coordinates.
    return distance_to_score(rows.sum_kind, scaled_radius + rows.relative_error * norm)


@kernel
def _offer_near_rows(
    collector: Any,
    rows: _DenseRows,
    queries: _QueryPanels,
    chunk: Array,
    row_offsets: Array,
    sums: Array,
    max_scores: Array,
) -> None:
    """Offer each row to the queries whose `_max_score` its score does not exceed.

    The last four arguments are scratch space, which `scan_dense` allocates.
    """
    n_rows = len(rows.X)
    n_queries = len(queries.query_indices)
    # The -2 is that of |x - q|**2 == |x|**2 - 2 * (x @ q) + |q|**2.
    factor = simd.broadcast(-2.0 if rows.sum_kind == PRODUCTS else 1.0, np.float32)
    for j in range(n_queries):
        max_scores[j] = _max_score(collector, rows, queries, j)

    for first_row in range(0, n_rows, CHUNK_ROWS):
        # Convert a chunk of rows once, for all the queries.
        chunk_size = min(CHUNK_ROWS, n_rows - first_row)
        for position in range(chunk_size):
            row = first_row + position
            row_offsets[position] = _convert_row(rows, row, chunk[position])

        for first_query in range(0, n_queries, _QUERIES_PER_PANEL):
            panel = queries.panels[first_query >> _LOG2_QUERIES_PER_PANEL]
            multiply_panel(rows.sum_kind, chunk[:chunk_size], panel, sums, 0)
            # This has a bit for each query of the panel. The last panel may not be full.
            lanes_in_use = (1 << min(_QUERIES_PER_PANEL, n_queries - first_query)) - 1

            for position in range(chunk_size):
                offset = simd.broadcast(row_offsets[position], np.float32)
                row_sums = simd.load(sums, _QUERIES_PER_PANEL * position, np.float32)
                scores = simd.multiply_add(row_sums, factor, offset)
                limits = simd.load(max_scores, first_query, np.float32)
                hits = simd.not_greater_mask(scores, limits) & lanes_in_use
                while hits:
                    j = first_query + simd.lowest_set_bit(hits)
                    if offer(collector, queries.query_indices[j], first_row + position):
                        # The query's radius has shrunk.
                        max_scores[j] = _max_score(collector, rows, queries, j)
                    hits &= hits - 1


def _float32_sum_error(n_features: int) -> float:
    """Return a bound on the relative error of a float32 sum over this many columns."""
    # Each column adds one rounding. The 16 is a rough allowance for those outside the
    # sum, such as the conversion to float32.
    return (n_features + 16) * _FLOAT32_EPSILON


def predict_offered_pairs(frame: Frame, pilot: Pilot, radius: float) -> Array:
    """Return a mask, in the shape of ``pilot.distances``, of the pairs a scan offers.

    Those are the neighbors, and the rows that its margin for rounding cannot tell from
    neighbors.
    """
    queries = frame.transform_queries(pilot.queries)
    # Convert distances like radii. That needs the queries on the last axis.
    scaled_distances = queries.scaled_radius(pilot.distances.T).T
    scaled_radius = queries.scaled_radius(radius)[:, None]
    sum_kind = _TERM_BY_GEOMETRY.get(frame.geometry, PRODUCTS)
    if sum_kind not in (PRODUCTS, ABS_DIFFS):
        # For the other terms, this estimate ignores rounding.
        return scaled_distances <= scaled_radius

    # The rounding grows with the norms of both points. It adds to the sum over the
    # columns, which is the distance to the power of the norm's order.
    power = frame.norm_order
    query_sums = row_norms(queries.points, power) ** power
    row_sums = row_norms(frame.transform_rows(pilot.compared_rows), power) ** power
    margins = _float32_sum_error(frame.n_coordinates) * (query_sums[:, None] + row_sums)
    max_sums = np.abs(scaled_radius.clip(max=_MAX_SCALED_RADIUS)) ** power + margins
    return scaled_distances <= max_sums ** (1 / power)


def scan_dense(
    frame: Frame, lookup: Lookup, collector: Any, query_indices: Array
) -> None:
    """Offer to a collector the rows that may be near the queries at these indices."""
    n_features = lookup.X.shape[1]
    sum_kind = _TERM_BY_GEOMETRY.get(frame.geometry, PRODUCTS)
    rows = _DenseRows(
        geometry=frame.geometry,
        sum_kind=sum_kind,
        X=as_kernel_view(lookup.space.embedded.X),
        center=frame.center,
        scale=frame.scale,
        max_coordinate=frame.max_coordinate,
        relative_error=_float32_sum_error(n_features),
    )

    points, spherical, radius_scale = frame.transform_queries(lookup.X[query_indices])
    # Missing values add nothing to a score, so they must add nothing to a norm.
    finite_points = (
        np.nan_to_num(points) if sum_kind == SQUARED_DIFFS_SKIP_NAN else points
    )
    norms = row_norms(finite_points, frame.norm_order)
    # On the sphere the frame adds a column. It is 0 for a query, so it is left out.
    panels = as_panels(points[:, :n_features].T, np.float32)
    queries = _QueryPanels(
        query_indices=query_indices,
        panels=panels,
        norms=norms,
        spherical=spherical,
        radius_scale=radius_scale,
    )

    chunk = np.empty((CHUNK_ROWS, n_features), np.float32)
    row_offsets = np.empty(CHUNK_ROWS, np.float32)
    sums = simd.aligned_zeros((CHUNK_ROWS, _QUERIES_PER_PANEL), np.float32)
    max_scores = np.zeros(_QUERIES_PER_PANEL * len(panels), np.float32)
    _offer_near_rows(
        collector,
        read_only(rows),
        read_only(queries),
        chunk,
        row_offsets,
        sums,
        max_scores,
    )
