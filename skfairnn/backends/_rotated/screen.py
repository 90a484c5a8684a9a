"""Comparing a row's signs with a query's rotated coordinates.

The query is rounded to whole *levels* from -7 to 7. A row's *discord* is the sum of the
sizes of the levels whose sign is not its own. A probe counts it by bits and a scan by
tables, and both get the same number.
"""

from typing import Any, NamedTuple

import numpy as np

from ..._compiled import simd
from ..._compiled.bytewise import (
    accumulate_bytes,
    accumulated_totals,
    lookup_bytes,
    split_nibbles,
)
from ..._compiled.jit import inline, kernel, read_only
from ..._search.sets import QuerySets, SetFamily
from ..._search.shared_scan import list_marked
from ..._utils.records import saved_as
from ..._utils.typing import Array

#: Eight entries of a table, of four levels each, must add up within a byte.
TOP_LEVEL = 7
TILE = 64
N_FACTORS = 4
#: Of unpacked tiles: well within the smallest cache, beside a query's tables.
_UNPACKED_BYTES = 20_000


@saved_as(records="records", tiles="tiles", factors="factors")
class Signs(NamedTuple):
    """The same twice: by row for probes, and by tile of 64 rows for scans."""

    #: A row's bits, padded to whole cache lines, of which its factors fill the end.
    records: Array
    #: Of shape (tiles, bytes, TILE), with the two halves of a tile interleaved.
    tiles: Array
    #: Of shape (tiles, N_FACTORS, TILE).
    factors: Array


@kernel
def _tabulate(levels: Array, tables: Array) -> None:
    """For each four coordinates, the discord of each of the 16 patterns of signs."""
    for i in range(len(levels)):
        for group in range(tables.shape[1]):
            table, own = tables[i, group], levels[i, 4 * group : 4 * group + 4]
            table[0] = max(own[0], 0) + max(own[1], 0) + max(own[2], 0) + max(own[3], 0)
            for bit in range(4):
                for pattern in range(1 << bit):
                    table[np.uint64(pattern + (1 << bit))] = (
                        table[np.uint64(pattern)] - own[bit]
                    )


@inline
def _limit(factors: Any, weights: Any) -> Any:
    """The most discord that a neighbor may have. Takes numbers or vectors."""
    limit = simd.multiply_add(factors[1], weights[1], simd.add(factors[0], weights[0]))
    limit = simd.multiply_add(factors[2], weights[2], limit)
    return simd.multiply_add(factors[3], weights[3], limit)


@inline
def _within(discord: Any, factors: Array, at: int, weights: Any) -> int:
    own = (
        simd.load(factors, at, np.float32),
        simd.load(factors, at + TILE, np.float32),
        simd.load(factors, at + 2 * TILE, np.float32),
        simd.load(factors, at + 3 * TILE, np.float32),
    )
    return simd.not_greater_mask(discord, _limit(own, weights)) << at


@inline
def _tile_hits(patterns: Array, factors: Array, tables: Array, weights: Any) -> int:
    sums = simd.broadcast(0, np.uint16), simd.broadcast(0, np.uint16)
    for start in range(0, len(patterns), 8):
        found = simd.broadcast(0, np.uint8)
        for step in range(8):
            own = simd.load(patterns, TILE * (start + step), np.uint8)
            found = simd.add(found, lookup_bytes(tables, 16 * (start + step), own))
        sums = accumulate_bytes(sums, found)
    a, b, c, d = accumulated_totals(sums)
    low = _within(a, factors, 0, weights) | _within(b, factors, 16, weights)
    return low | _within(c, factors, 32, weights) | _within(d, factors, 48, weights)


@inline
def _unpack(codes: Array, patterns: Array) -> None:
    for j in range(len(codes)):
        low, high = split_nibbles(simd.load(codes, TILE * j, np.uint8))
        simd.store(patterns, TILE * 2 * j, low)
        simd.store(patterns, TILE * (2 * j + 1), high)


@kernel
def _mark(
    rows: Signs, tables: Array, weights: Array, patterns: Array, marks: Array
) -> None:
    """``patterns`` is scratch for a few tiles, unpacked once for all the queries."""
    for start in range(0, len(rows.tiles), len(patterns)):
        stop = min(start + len(patterns), len(rows.tiles))
        for tile in range(start, stop):
            _unpack(rows.tiles[tile], patterns[tile - start])
        for i in range(len(tables)):
            own = (
                simd.broadcast(weights[i, 0], np.float32),
                simd.broadcast(weights[i, 1], np.float32),
                simd.broadcast(weights[i, 2], np.float32),
                simd.broadcast(weights[i, 3], np.float32),
            )
            for tile in range(start, stop):
                marks[i, tile] = _tile_hits(
                    patterns[tile - start], rows.factors[tile], tables[i], own
                )


class RotatedScreen(NamedTuple):
    rows: Signs
    #: For each query: the bits of its signs, and three planes for its levels' sizes.
    planes: Array
    levels: Array
    weights: Array
    #: ``marks[places[i]]`` has a word for each tile.
    places: Array = np.empty(0, np.int64)
    marks: Array = np.empty((0, 0), np.int64)

    def admits(self, i: int, element: int, degree: int) -> bool:
        record, planes = self.rows.records[np.uint64(element)], self.planes[np.uint64(i)]
        width, total = len(record), simd.broadcast(0, np.uint64)
        for j in range(0, width, 8):
            wrong = simd.bitwise_xor(
                simd.load(record, j, np.uint64), simd.load(planes, j, np.uint64)
            )
            count = simd.broadcast(0, np.uint64)
            for plane in range(3):
                sizes = simd.load(planes, (3 - plane) * width + j, np.uint64)
                count = simd.add(
                    simd.add(count, count), simd.popcount(simd.bitwise_and(wrong, sizes))
                )
            total = simd.add(total, count)
        end = 8 * width
        factors = (
            simd.float32_at_byte(record, end - 16),
            simd.float32_at_byte(record, end - 12),
            simd.float32_at_byte(record, end - 8),
            simd.float32_at_byte(record, end - 4),
        )
        return not np.float32(simd.reduce_sum(total)) > _limit(
            factors, self.weights[np.uint64(i)]
        )

    def preload(self, element: int) -> None:
        width = self.rows.records.shape[1]
        for j in range(0, width, 8):
            simd.prefetch(self.rows.records, element * width + j)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        return list_marked(self.marks[self.places[i]], len(family.members), candidates)

    def marked(self, sets: QuerySets, queries: Array) -> "RotatedScreen":
        tiles, places = self.rows.tiles, np.zeros(len(self.levels), np.int64)
        places[queries] = np.arange(len(queries))
        marks = np.empty((len(queries), len(tiles)), np.int64)
        tables = np.empty((len(queries), 2 * tiles.shape[1], 16), np.uint8)
        _tabulate(self.levels[queries], tables)
        n_unpacked = max(_UNPACKED_BYTES // (2 * tiles[0].nbytes), 1)
        patterns = simd.aligned_zeros((n_unpacked, tables.shape[1], TILE), np.uint8)
        _mark(self.rows, tables, self.weights[queries], patterns, marks)
        return self._replace(places=read_only(places), marks=read_only(marks))
