"""Comparing byte codes. A probe and a scan work out the very same numbers.

Two points are at least as far apart as their codes, less both errors. With ``r`` for the
reach plus the query's error, a neighbor therefore has

    (row's square - error**2) - 2 r error - 2 product <= r**2 - query's square.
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
from ..._utils.records import saved_as
from ..._utils.typing import Array

#: The rows that share a center, and a word of marks.
CELL = 64
#: A row's factors: its own term of the test, its error and its step.
N_FACTORS = 3
#: Of each square, to cover float32.
ROUNDING = 3e-6


@saved_as(
    codes="codes",
    factors="factors",
    cell_factors="cell_factors",
    centers="centers",
    radii="radii",
)
class RowCodes(NamedTuple):
    """In whole cells, as gaps from their cell's center."""

    codes: Array
    #: The factors twice: by row for probes, and of shape (cells, N_FACTORS, CELL).
    factors: Array
    cell_factors: Array
    #: For each cell: the number of its center, and how far from that its rows can be.
    centers: Array
    radii: Array


class QueryCodes(NamedTuple):
    """The first two axes are the query and the center that it is measured from."""

    levels: Array
    #: What a sum starts from, to cancel the offset of the rows.
    starts: Array
    steps: Array
    squares: Array
    errors: Array


@inline
def _terms(
    queries: QueryCodes, i: int, center: int, reach: float
) -> tuple[Any, Any, Any]:
    """What a row's error and its product are multiplied by, and the limit."""
    wider = max(reach, 0.0) + queries.errors[i, center]
    limit = wider * wider * (1 + ROUNDING) - queries.squares[i, center] * (1 - ROUNDING)
    by_product = np.float32(-2 * queries.steps[i, center])
    return np.float32(-2 * wider * (1 + ROUNDING)), by_product, np.float32(limit)


@inline
def _score(own: Any, error: Any, step: Any, product: Any, terms: Any) -> Any:
    """The left side of the test. Takes numbers or vectors."""
    by_product = simd.multiply(step, terms[1])
    return simd.multiply_add(product, by_product, simd.multiply_add(error, terms[0], own))


@inline
def _add_row(sums: Any, codes: Array, at: int, queries: Any) -> Any:
    row = simd.load(codes, at, np.uint8)
    return add_byte_products(sums[0], row, queries[0]), add_byte_products(
        sums[1], row, queries[1]
    )


@inline
def _multiply(screen: Any, cell: int, first: int, second: int, products: Array) -> None:
    """The products of a cell's rows with two queries, which share the loads."""
    codes, center, queries = screen.rows.codes, screen.rows.centers[cell], screen.queries
    levels = queries.levels[first, center], queries.levels[second, center]
    starts = (
        load_sums(queries.starts[first, center]),
        load_sums(queries.starts[second, center]),
    )
    width = codes.shape[1]
    for row in range(0, CELL, 4):
        a = b = c = d = starts
        for j in range(0, width, simd.VECTOR_BYTES):
            both = simd.load(levels[0], j, np.int8), simd.load(levels[1], j, np.int8)
            at = (cell * CELL + row) * width + j
            a = _add_row(a, codes, at, both)
            b = _add_row(b, codes, at + width, both)
            c = _add_row(c, codes, at + 2 * width, both)
            d = _add_row(d, codes, at + 3 * width, both)
        store_totals(products, row, (a[0], b[0], c[0], d[0]))
        store_totals(products, CELL + row, (a[1], b[1], c[1], d[1]))


@inline
def _hits(screen: Any, i: int, cell: int, products: Array) -> int:
    """A bit for each row of a cell that passes."""
    factors = screen.rows.cell_factors[cell]
    terms = _terms(screen.queries, i, screen.rows.centers[cell], screen.reach[i])
    hits, limits = 0, simd.broadcast(terms[2], np.float32)
    weights = simd.broadcast(terms[0], np.float32), simd.broadcast(terms[1], np.float32)
    for j in range(0, CELL, 16):
        scores = _score(
            simd.load(factors, j, np.float32),
            simd.load(factors, CELL + j, np.float32),
            simd.load(factors, 2 * CELL + j, np.float32),
            simd.load(products, j, np.float32),
            weights,
        )
        hits |= simd.not_greater_mask(scores, limits) << j
    return hits


@inline
def _near(screen: Any, cell: int, queries: Array, out: Array) -> int:
    """List the queries that may reach a cell, with the last twice, and count them."""
    center, codes, count = screen.rows.centers[cell], screen.queries, 0
    for i in queries:
        wider = (
            max(screen.reach[i], 0.0) + codes.errors[i, center] + screen.rows.radii[cell]
        )
        out[count] = i
        count += not codes.squares[i, center] > wider * wider * (1 + ROUNDING)
    out[count] = out[max(count - 1, 0)]
    return count


class CodeScreen(NamedTuple):
    rows: RowCodes
    queries: QueryCodes
    reach: Array
    #: ``marks[places[i]]`` has a word for each cell.
    places: Array = np.empty(0, np.int64)
    marks: Array = np.empty((0, 0), np.int64)

    def admits(self, i: int, element: int, degree: int) -> bool:
        row, queries = np.uint64(element), self.queries
        center = self.rows.centers[np.uint64(element // CELL)]
        codes, levels = self.rows.codes[row], queries.levels[i, center]
        sums = load_sums(queries.starts[i, center])
        for j in range(0, len(codes), simd.VECTOR_BYTES):
            own, query = simd.load(codes, j, np.uint8), simd.load(levels, j, np.int8)
            sums = add_byte_products(sums, own, query)
        own, terms = self.rows.factors[row], _terms(queries, i, center, self.reach[i])
        score = _score(own[0], own[1], own[2], np.float32(sum_lanes(sums)), terms)
        return not score > terms[2]

    def preload(self, element: int) -> None:
        width = self.rows.codes.shape[1]
        simd.prefetch(self.rows.factors, element * self.rows.factors.shape[1])
        for j in range(0, width, simd.VECTOR_BYTES):
            simd.prefetch(self.rows.codes, element * width + j)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        return list_marked(self.marks[self.places[i]], len(family.members), candidates)

    def marked(self, sets: QuerySets, queries: Array) -> "CodeScreen":
        places = np.zeros(len(self.reach), np.int64)
        places[queries] = np.arange(len(queries))
        marks = np.zeros((len(queries), len(self.rows.centers)), np.int64)
        screen = self._replace(places=read_only(places))
        _mark(screen, new_scan(queries), marks)
        return screen._replace(marks=read_only(marks))


class Scan(NamedTuple):
    """All the ``queries`` read a cell while it is in the cache. The rest is scratch."""

    queries: Array
    near: Array
    products: Array


def new_scan(queries: Array) -> Scan:
    near, products = np.empty(len(queries) + 1, np.int64), np.empty((2, CELL), np.int32)
    return Scan(queries, near, products)


@kernel
def _mark(screen: CodeScreen, scan: Scan, marks: Array) -> None:
    for cell in range(marks.shape[1]):
        for j in range(_near(screen, cell, scan.queries, scan.near)):
            i = scan.near[j]
            if not j & 1:
                _multiply(screen, cell, i, scan.near[j + 1], scan.products)
            marks[screen.places[i], cell] = _hits(screen, i, cell, scan.products[j & 1])


@kernel
def collect(
    nearest: NearestCollector,
    screen: CodeScreen,
    scan: Scan,
    members: Array,
    spherical: bool,
    radius_scale: Array,
) -> None:
    """``screen.reach`` shrinks with the balls."""
    for cell in range(len(screen.rows.centers)):
        n_rows = len(members) - cell * CELL
        in_use = (1 << n_rows) - 1 if n_rows < CELL else -1
        for j in range(_near(screen, cell, scan.queries, scan.near)):
            i, products = scan.near[j], scan.products[j & 1]
            if not j & 1:
                _multiply(screen, cell, i, scan.near[j + 1], scan.products)
            hits = _hits(screen, i, cell, products) & in_use
            while hits:
                row = members[cell * CELL + simd.lowest_set_bit(hits)]
                hits &= hits - 1
                prefetch_row(nearest.balls.pairs, row)
                if offer(nearest, i, row):
                    radius = screening_radius(nearest.balls, i)
                    screen.reach[i] = scale_radius(spherical, radius_scale[i], radius)
                    hits &= _hits(screen, i, cell, products)
