"""The screen of `BitScan`, and its search for the nearest rows.

A probe counts the bits of one row's 64-bit words, and a scan screens a tile at a time.
"""

from typing import NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.jit import inline, kernel, read_only
from ..._metrics.bits import count_different_and_union
from ..._search.nearest import NearestCollector, offer
from ..._search.sets import QuerySets, SetFamily
from ..._search.shared_scan import append_marked
from ..._utils.typing import Array
from .tiles import (
    ROWS_PER_TILE,
    ScanQueries,
    Tiles,
    limit_from_radius,
    prepare_queries,
    screen_tile,
    tiles_per_batch,
)


@kernel
def _mark_candidates(
    tiles: Tiles, queries: ScanQueries, limits: Array, batch_size: int, marks: Array
) -> None:
    """Screen every tile for every query, and write the results to ``marks``.

    ``limits`` has the shape (n_queries, 2), and ``marks`` (n_queries, n_tiles). All the
    queries screen ``batch_size`` tiles while those are in the processor's cache.
    """
    n_queries, n_tiles = marks.shape
    for start in range(0, n_tiles, batch_size):
        stop = min(start + batch_size, n_tiles)
        for i in range(n_queries):
            limit = (limits[i, 0], limits[i, 1])
            for tile in range(start, stop):
                marks[i, np.uint64(tile)] = screen_tile(tiles, tile, queries, i, limit)


class BitScreen(NamedTuple):
    """A screen that admits the rows that meet a query's limit on differing bits.

    `list_union` serves only the queries that `with_marks` has scanned.
    """

    tiles: Tiles
    #: The packed training rows, in their original order.
    rows: Array
    row_of_element: Array
    queries: Array
    #: The limit of each query, of shape (n_queries, 2).
    limits: Array
    #: For each query that `with_marks` has scanned, the index of its row in ``marks``.
    mark_indices: Array = np.empty(0, np.int64)
    #: The result of that scan, of shape (n_scanned_queries, n_tiles).
    marks: Array = np.empty((0, 0), np.int64)

    def admits(self, i: int, element: int) -> bool:
        query_index = np.uint64(i)
        row = self.rows[np.uint64(self.row_of_element[np.uint64(element)])]
        n_different, n_union = count_different_and_union(row, self.queries[query_index])
        per_union = self.limits[query_index, 0]
        constant = self.limits[query_index, 1]
        return n_different <= per_union * n_union + constant

    def preload(self, element: int) -> None:
        n_bytes = self.rows.shape[1]
        start = self.row_of_element[np.uint64(element)] * n_bytes
        simd.prefetch(self.rows, start)
        simd.prefetch(self.rows, start + n_bytes - 1)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        if len(set_ids) == 0:
            return 0
        # The sets are consecutive runs of whole tiles.
        start = family.offsets[set_ids[0]]
        stop = family.offsets[set_ids[len(set_ids) - 1] + 1]
        marks = self.marks[self.mark_indices[i]]
        n_candidates = 0
        for first_element in range(start, stop, ROWS_PER_TILE):
            word = marks[np.uint64(first_element) // np.uint64(ROWS_PER_TILE)]
            n_candidates = append_marked(
                word, first_element, stop, candidates, n_candidates
            )
        return n_candidates

    def with_marks(self, sets: QuerySets, query_indices: Array) -> "BitScreen":
        # The scan itself skips the tiles outside the queries' sets.
        n_scanned = len(query_indices)
        # A query that is not scanned keeps the index 0, and must not be listed.
        mark_indices = np.zeros(len(self.queries), np.int64)
        mark_indices[query_indices] = np.arange(n_scanned)

        tiles = self.tiles
        queries = prepare_queries(self.queries[query_indices])
        limits = self.limits[query_indices]
        marks = np.empty((n_scanned, len(tiles.tile_bytes)), np.int64)
        _mark_candidates(tiles, queries, limits, tiles_per_batch(tiles), marks)
        return self._replace(mark_indices=read_only(mark_indices), marks=read_only(marks))


class NearestScan(NamedTuple):
    """What `offer_nearest_rows` needs to know about the rows and the queries."""

    tiles: Tiles
    row_of_element: Array
    queries: ScanQueries
    #: True under the Jaccard distance, and False under the Hamming distance.
    is_fraction_of_union: bool
    n_bits: int
    #: The number of tiles in a batch.
    batch_size: int
    #: For each query, the batch whose counts are closest to its own.
    home_batches: Array


@inline
def _offer_batch(
    collector: NearestCollector, scan: NearestScan, i: int, batch: int
) -> None:
    """Offer to the collector the rows of one batch that may be near query ``i``."""
    n_rows = len(scan.row_of_element)
    start = batch * scan.batch_size
    stop = min(start + scan.batch_size, len(scan.tiles.tile_bytes))
    for tile in range(start, stop):
        radius = collector.balls.radius[np.uint64(i)]  # Each offer may shrink it.
        limit = limit_from_radius(radius, scan.is_fraction_of_union, scan.n_bits)
        passed = screen_tile(scan.tiles, tile, scan.queries, i, limit)
        while passed:
            element = ROWS_PER_TILE * tile + simd.lowest_set_bit(passed)
            if element < n_rows:
                offer(collector, i, scan.row_of_element[np.uint64(element)])
            passed &= passed - 1


@kernel
def offer_nearest_rows(collector: NearestCollector, scan: NearestScan) -> None:
    """Offer to the collector every row that may be among the nearest to a query."""
    n_queries = len(scan.home_batches)
    # Start among rows with a similar count, which soon shrinks the radius.
    for i in range(n_queries):
        _offer_batch(collector, scan, i, scan.home_batches[i])

    # The queries take turns on each batch while it is in the processor's cache.
    last_batch = (len(scan.tiles.tile_bytes) - 1) // scan.batch_size
    for batch in range(last_batch + 1):
        for i in range(n_queries):
            if batch != scan.home_batches[i]:
                _offer_batch(collector, scan, i, batch)
