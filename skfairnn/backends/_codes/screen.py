"""Rule rows out by comparing byte codes, before any exact distance is computed.

Two points are at least as far apart as their codes, minus both errors. With ``r`` for the
radius plus the query's error, every neighbor therefore satisfies the code test::

    (|row code|**2 - row error**2) - 2 * r * row error - 2 * dot(row code, query code)
        <= r**2 - |query code|**2

The left side is the score, and the right side the limit. A probe tests one element, and a
scan tests whole cells for many queries at once. Both compute exactly the same numbers, so
they always agree.

Indices are cast to ``np.uint64`` to spare the check for negative values.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.byte_products import (
    add_byte_products,
    load_sums,
    store_totals,
    sum_lanes,
)
from ..._compiled.jit import inline, kernel, read_only
from ..._metrics.frame import scale_radius
from ..._metrics.pairs import prefetch_row
from ..._search.balls import screening_radius
from ..._search.nearest import NearestCollector, offer
from ..._search.sets import QuerySets, SetFamily
from ..._search.shared_scan import list_marked
from ..._utils.typing import Array

#: The rows of a cell share a center, and their test results fill one 64-bit word.
ROWS_PER_CELL = 64

#: Besides its levels, a row brings this many factors to the code test.
N_FACTORS = 3
#: These are their positions. The constant term is ``|code|**2 - error**2``.
_CONSTANT_TERM = 0
_ERROR = 1
_STEP = 2

#: The terms of the code test are relaxed by this fraction, to cover float32 rounding.
FLOAT32_MARGIN = 3e-6

_FLOATS_PER_VECTOR = 16


class EncodedRows(NamedTuple):
    """The codes of the training rows, by element, padded with zeros to whole cells."""

    #: The levels plus `ROW_LEVEL_OFFSET`, as uint8 of shape (n_elements, n_features).
    levels: Array
    #: The constant term, error and step of each row, for probes. The shape is
    #: (n_elements, N_FACTORS + 1), where the last column is padding.
    factors: Array
    #: The same numbers for scans, of shape (n_cells, N_FACTORS, ROWS_PER_CELL).
    cell_factors: Array
    cell_center_indices: Array
    #: For each cell, an upper bound on the distance of its rows from its center.
    cell_radii: Array


class QueryCodes(NamedTuple):
    """The codes of a block of queries: one for each pair of a query and a center.

    The first two axes of every field are (n_queries, n_centers).
    """

    #: The int8 levels. The last axis has the features.
    levels: Array
    #: The values that the partial sums of a dot product start from. They cancel the
    #: offset that was added to the levels of the rows.
    initial_sums: Array
    steps: Array
    squared_norms: Array
    #: An upper bound on how far rounding has moved the query.
    errors: Array


@inline
def _query_terms(
    queries: QueryCodes, i: int, center: int, scaled_radius: float
) -> tuple[Any, Any, Any]:
    """Return the terms of the code test that depend only on query ``i`` and a center.

    They are the weight of a row's error, the weight of the dot product of the levels
    times the row's step, and the limit, all in float32.
    """
    # This is r in the code test. A negative radius holds no row, so 0 is safe for it.
    widened_radius = max(scaled_radius, 0.0) + queries.errors[i, center]
    squared_radius = widened_radius * widened_radius * (1 + FLOAT32_MARGIN)
    squared_norm = queries.squared_norms[i, center] * (1 - FLOAT32_MARGIN)
    limit = np.float32(squared_radius - squared_norm)
    product_weight = np.float32(-2 * queries.steps[i, center])
    error_weight = np.float32(-2 * widened_radius * (1 + FLOAT32_MARGIN))
    return error_weight, product_weight, limit


@inline
def _row_score(
    constant_term: Any,
    error: Any,
    step: Any,
    level_product: Any,
    error_weight: Any,
    product_weight: Any,
) -> Any:
    """Return the score in the code test, from float32 numbers or SIMD vectors of them."""
    scaled_step = simd.multiply(step, product_weight)
    score = simd.multiply_add(error, error_weight, constant_term)
    return simd.multiply_add(level_product, scaled_step, score)


@inline
def _add_products_with_pair(
    pair_sums: Any, row_levels: Array, offset: int, pair_levels: Any
) -> Any:
    """Add to two queries' sums their products with 64 levels from a flat ``offset``."""
    first_sums, second_sums = pair_sums
    first_levels, second_levels = pair_levels
    row_vector = simd.load(row_levels, offset, np.uint8)
    return (
        add_byte_products(first_sums, row_vector, first_levels),
        add_byte_products(second_sums, row_vector, second_levels),
    )


@inline
def _multiply_cell_by_pair(
    screen: Any, cell: int, first_query: int, second_query: int, products: Array
) -> None:
    """Compute the dot products of the levels of a cell's rows with those of two queries.

    The results go to ``products``, of shape (2, ROWS_PER_CELL). Two queries and four rows
    are taken at a time, so that each vector that is loaded is used several times.
    """
    levels = screen.rows.levels
    n_features = levels.shape[1]
    center = screen.rows.cell_center_indices[cell]
    first_levels = screen.queries.levels[first_query, center]
    second_levels = screen.queries.levels[second_query, center]
    initial_sums = (
        load_sums(screen.queries.initial_sums[first_query, center]),
        load_sums(screen.queries.initial_sums[second_query, center]),
    )
    for row in range(0, ROWS_PER_CELL, 4):
        # Each of the four rows has a pair of partial sums, one for each query.
        sums0 = initial_sums
        sums1 = initial_sums
        sums2 = initial_sums
        sums3 = initial_sums
        for j in range(0, n_features, simd.VECTOR_BYTES):
            pair = (
                simd.load(first_levels, j, np.int8),
                simd.load(second_levels, j, np.int8),
            )
            # This is the flat index of column j of the first of the four rows.
            offset = (cell * ROWS_PER_CELL + row) * n_features + j
            sums0 = _add_products_with_pair(sums0, levels, offset, pair)
            sums1 = _add_products_with_pair(sums1, levels, offset + n_features, pair)
            sums2 = _add_products_with_pair(sums2, levels, offset + 2 * n_features, pair)
            sums3 = _add_products_with_pair(sums3, levels, offset + 3 * n_features, pair)
        first_query_sums = (sums0[0], sums1[0], sums2[0], sums3[0])
        second_query_sums = (sums0[1], sums1[1], sums2[1], sums3[1])
        # Add up the partial sums, and store them at products[0, row] and [1, row] onward.
        store_totals(products, row, first_query_sums)
        store_totals(products, ROWS_PER_CELL + row, second_query_sums)


@inline
def _test_cell(screen: Any, i: int, cell: int, products: Array) -> int:
    """Return a word whose bit ``j`` is set if row ``j`` of a cell passes the code test.

    ``products`` has the dot product of the levels of query ``i`` with those of each row.
    """
    factors = screen.rows.cell_factors[cell]
    center = screen.rows.cell_center_indices[cell]
    error_weight, product_weight, limit = _query_terms(
        screen.queries, i, center, screen.scaled_radii[i]
    )
    limit_vector = simd.broadcast(limit, np.float32)
    error_weight_vector = simd.broadcast(error_weight, np.float32)
    product_weight_vector = simd.broadcast(product_weight, np.float32)

    passed_bits = 0
    for j in range(0, ROWS_PER_CELL, _FLOATS_PER_VECTOR):
        scores = _row_score(
            simd.load(factors, _CONSTANT_TERM * ROWS_PER_CELL + j, np.float32),
            simd.load(factors, _ERROR * ROWS_PER_CELL + j, np.float32),
            simd.load(factors, _STEP * ROWS_PER_CELL + j, np.float32),
            simd.load(products, j, np.float32),
            error_weight_vector,
            product_weight_vector,
        )
        passed_bits |= simd.not_greater_mask(scores, limit_vector) << j
    return passed_bits


@inline
def _list_queries_near_cell(
    screen: Any, cell: int, query_indices: Array, out: Array
) -> int:
    """Write to ``out`` the queries that may have a neighbor in a cell, and count them.

    The last of them is written twice, so that an odd number of queries can still be read
    in pairs. ``out`` therefore needs one more entry than ``query_indices``.
    """
    center = screen.rows.cell_center_indices[cell]
    queries = screen.queries
    n_near = 0
    for i in query_indices:
        # A query that is farther than this from the center has no neighbor in the cell.
        widened_radius = max(screen.scaled_radii[i], 0.0) + queries.errors[i, center]
        max_distance = widened_radius + screen.rows.cell_radii[cell]
        max_squared_distance = max_distance * max_distance * (1 + FLOAT32_MARGIN)
        is_far = queries.squared_norms[i, center] > max_squared_distance
        # Always write, and advance only to keep the entry. That avoids a slow branch.
        out[n_near] = i
        n_near += not is_far
    out[n_near] = out[max(n_near - 1, 0)]
    return n_near


class CodeScreen(NamedTuple):
    """The screen of `ByteCodes`: it rules out the rows that fail the code test."""

    rows: EncodedRows
    queries: QueryCodes
    scaled_radii: Array
    #: For each query that `with_marks` has scanned, the index of its row in ``marks``.
    mark_indices: Array = np.empty(0, np.int64)
    #: Shape (n_scanned_queries, n_cells), with a bit for each row of a cell.
    marks: Array = np.empty((0, 0), np.int64)

    def admits(self, i: int, element: int) -> bool:
        """Score one row by its byte product with the query, as a scan scores a cell."""
        position = np.uint64(element)
        queries = self.queries
        center = self.rows.cell_center_indices[np.uint64(element // ROWS_PER_CELL)]

        row_levels = self.rows.levels[position]
        query_levels = queries.levels[i, center]
        sums = load_sums(queries.initial_sums[i, center])
        for j in range(0, len(row_levels), simd.VECTOR_BYTES):
            row_vector = simd.load(row_levels, j, np.uint8)
            query_vector = simd.load(query_levels, j, np.int8)
            sums = add_byte_products(sums, row_vector, query_vector)
        level_product = np.float32(sum_lanes(sums))

        factors = self.rows.factors[position]
        error_weight, product_weight, limit = _query_terms(
            queries, i, center, self.scaled_radii[i]
        )
        score = _row_score(
            factors[_CONSTANT_TERM],
            factors[_ERROR],
            factors[_STEP],
            level_product,
            error_weight,
            product_weight,
        )
        return not score > limit  # In this form, NaN passes.

    def preload(self, element: int) -> None:
        n_features = self.rows.levels.shape[1]
        simd.prefetch(self.rows.factors, element * self.rows.factors.shape[1])
        for j in range(0, n_features, simd.VECTOR_BYTES):
            simd.prefetch(self.rows.levels, element * n_features + j)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """Read the marks, so `with_marks` must have scanned query ``i``."""
        query_marks = self.marks[self.mark_indices[i]]
        return list_marked(query_marks, len(family.members), candidates)

    def with_marks(self, sets: QuerySets, query_indices: Array) -> "CodeScreen":
        """Scan all rows for some queries, and return a screen that holds the marks."""
        n_scanned = len(query_indices)
        n_cells = len(self.rows.cell_center_indices)
        # A query that is not scanned keeps the index 0, and must not be listed.
        mark_indices = np.zeros(len(self.scaled_radii), np.int64)
        mark_indices[query_indices] = np.arange(n_scanned)
        screen = self._replace(mark_indices=read_only(mark_indices))

        marks = np.zeros((n_scanned, n_cells), np.int64)
        _mark_candidates(screen, new_code_scan(query_indices), marks)
        return screen._replace(marks=read_only(marks))


class CodeScan(NamedTuple):
    """The queries that share one pass over the cells, and scratch space for that pass.

    All the queries read a cell while it is in the processor's cache.
    """

    query_indices: Array
    #: Scratch space for the queries that are near the current cell.
    near_queries: Array
    #: Scratch space for the dot products of two queries with the rows of that cell.
    products: Array


def new_code_scan(query_indices: Array) -> CodeScan:
    return CodeScan(
        query_indices=query_indices,
        near_queries=np.empty(len(query_indices) + 1, np.int64),
        products=np.empty((2, ROWS_PER_CELL), np.int32),
    )


@kernel
def _mark_candidates(screen: CodeScreen, scan: CodeScan, marks: Array) -> None:
    """Run the code test on all rows for the queries of a scan, and fill ``marks``.

    ``marks`` must be zero on entry, and ``screen.mark_indices`` must be set.
    """
    near_queries = scan.near_queries
    for cell in range(marks.shape[1]):
        n_near = _list_queries_near_cell(screen, cell, scan.query_indices, near_queries)
        for j in range(n_near):
            i = near_queries[j]
            # The first query of each pair computes the dot products for both.
            index_in_pair = j & 1
            if index_in_pair == 0:
                next_query = near_queries[j + 1]
                _multiply_cell_by_pair(screen, cell, i, next_query, scan.products)
            products = scan.products[index_in_pair]
            marks[screen.mark_indices[i], cell] = _test_cell(screen, i, cell, products)


@kernel
def collect_nearest(
    nearest: NearestCollector,
    screen: CodeScreen,
    scan: CodeScan,
    row_of_element: Array,
    spherical: bool,
    radius_scale: Array,
) -> None:
    """Offer to a collector every row that may be among a query's nearest neighbors.

    ``screen.scaled_radii`` is modified in place to follow the collector's radii, which
    `scale_radius` converts with ``spherical`` and ``radius_scale``.
    """
    near_queries = scan.near_queries
    for cell in range(len(screen.rows.cell_center_indices)):
        # The last cell may end in padding, which must not be offered. Other cells get the
        # mask -1, which has all 64 bits set.
        first_element = cell * ROWS_PER_CELL
        n_rows_left = len(row_of_element) - first_element
        real_row_bits = (1 << n_rows_left) - 1 if n_rows_left < ROWS_PER_CELL else -1

        n_near = _list_queries_near_cell(screen, cell, scan.query_indices, near_queries)
        for j in range(n_near):
            i = near_queries[j]
            # The first query of each pair computes the dot products for both.
            index_in_pair = j & 1
            if index_in_pair == 0:
                next_query = near_queries[j + 1]
                _multiply_cell_by_pair(screen, cell, i, next_query, scan.products)
            products = scan.products[index_in_pair]

            passed_bits = _test_cell(screen, i, cell, products) & real_row_bits
            while passed_bits:
                row = row_of_element[first_element + simd.lowest_set_bit(passed_bits)]
                passed_bits &= passed_bits - 1
                prefetch_row(nearest.balls.pairs, row)
                radius_shrank = offer(nearest, i, row)
                if radius_shrank:
                    # The smaller radius may rule out more of the rows that are left.
                    radius = screening_radius(nearest.balls, i)
                    scaled_radius = scale_radius(spherical, radius_scale[i], radius)
                    screen.scaled_radii[i] = scaled_radius
                    passed_bits &= _test_cell(screen, i, cell, products)
