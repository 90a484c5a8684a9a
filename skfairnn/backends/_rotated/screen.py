"""Rule rows out by comparing their signs with the rotated coordinates of a query.

A rotated query is rounded to whole levels from -7 to 7. The mismatch of a row is the sum
of ``abs(level)`` over the coordinates in which the row's sign differs from the level's. A
row passes if its mismatch is at most a limit, which combines four factors of the row with
four weights of the query (see `RotatedSketch._limit_weights`).

A probe computes the mismatch by counting bits. A scan cuts the coordinates into groups of
four. The signs of a row in one group are a pattern, whose mismatch is looked up in a
small table. Both ways give the same number.

Indices are cast to ``np.uint64`` to spare the check for negative values.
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
from ..._utils.typing import Array

#: No level exceeds this in absolute value. Then the mismatches of eight patterns, with
#: four levels each, add up to a number that fits in a byte.
MAX_LEVEL = 7
#: A scan tests this many rows at once, with one byte of a SIMD vector for each.
ROWS_PER_TILE = 64
#: Each row has this many float32 factors, and each query as many weights.
N_FACTORS = 4

#: The absolute value of a level has this many bits.
_BITS_PER_LEVEL = 3
_SIGNS_PER_PATTERN = 4
_ENTRIES_PER_TABLE = 2**_SIGNS_PER_PATTERN
#: This many table entries are added up in a byte before the sum is widened to 16 bits.
_PATTERNS_PER_BYTE_SUM = 8
#: One SIMD vector, which is also one cache line, holds this many uint64 words.
_WORDS_PER_VECTOR = 8
#: A scan unpacks this many bytes of tiles at a time. They fit well within the smallest
#: processor cache, together with the tables of one query.
_MAX_UNPACKED_BYTES = 20_000


class RowSigns(NamedTuple):
    """The signs and factors of the rows, stored by row for probes and by tile for scans.

    The rows are padded with zeros to whole tiles.
    """

    #: One record of uint64 words for each row, padded to whole cache lines. It starts
    #: with the sign bits, and its last 16 bytes are the factors.
    records: Array
    #: The sign bits, as uint8 of shape (n_tiles, n_bits // 8, ROWS_PER_TILE). The last
    #: axis has the rows in the order 0, 32, 1, 33, and so on.
    tiles: Array
    #: The factors, of shape (n_tiles, N_FACTORS, ROWS_PER_TILE).
    tile_factors: Array


@kernel
def _fill_mismatch_tables(levels: Array, tables: Array) -> None:
    """Compute the mismatch of all 16 sign patterns, for each group of four coordinates.

    ``tables`` is uint8 of shape (n_queries, n_bits // 4, 16). Bit ``j`` of its last index
    is set if the row is positive in coordinate ``j`` of the group.
    """
    for i in range(len(levels)):
        for group in range(tables.shape[1]):
            table = tables[i, group]
            start = _SIGNS_PER_PATTERN * group
            group_levels = levels[i, start : start + _SIGNS_PER_PATTERN]

            # Pattern 0 has no positive sign, so all the positive levels count.
            table[0] = (
                max(group_levels[0], 0)
                + max(group_levels[1], 0)
                + max(group_levels[2], 0)
                + max(group_levels[3], 0)
            )
            # Fill the table by doubling: each pattern so far is copied with one more bit.
            # Setting a bit removes a positive level from the mismatch, or adds the
            # absolute value of a negative one. In both cases the level is subtracted.
            for bit in range(_SIGNS_PER_PATTERN):
                for pattern in range(1 << bit):
                    with_bit_set = np.uint64(pattern + (1 << bit))
                    table[with_bit_set] = table[np.uint64(pattern)] - group_levels[bit]


@inline
def _mismatch_limit(factors: Any, weights: Any) -> Any:
    """Return the highest mismatch that passes, from float32 numbers or SIMD vectors."""
    limit = simd.add(factors[0], weights[0])
    limit = simd.multiply_add(factors[1], weights[1], limit)
    limit = simd.multiply_add(factors[2], weights[2], limit)
    return simd.multiply_add(factors[3], weights[3], limit)


@inline
def _test_16_rows(
    mismatches: Any, tile_factors: Array, first_row: int, weights: Any
) -> int:
    """Return a word with bit ``first_row + j`` set if that row of a tile passes."""
    factors = (
        simd.load(tile_factors, first_row, np.float32),
        simd.load(tile_factors, first_row + ROWS_PER_TILE, np.float32),
        simd.load(tile_factors, first_row + 2 * ROWS_PER_TILE, np.float32),
        simd.load(tile_factors, first_row + 3 * ROWS_PER_TILE, np.float32),
    )
    limits = _mismatch_limit(factors, weights)
    return simd.not_greater_mask(mismatches, limits) << first_row


@inline
def _test_tile(patterns: Array, tile_factors: Array, tables: Array, weights: Any) -> int:
    """Return a word whose bit ``j`` is set if row ``j`` of a tile passes for one query.

    ``patterns`` has shape (n_groups, ROWS_PER_TILE), and ``tables`` (n_groups, 16).
    ``weights`` has four SIMD vectors, each with one weight in all its lanes.
    """
    # Add up the mismatches of all 64 rows: a few groups in bytes, and those in 16 bits.
    wide_sums = (simd.broadcast(0, np.uint16), simd.broadcast(0, np.uint16))
    for first_group in range(0, len(patterns), _PATTERNS_PER_BYTE_SUM):
        byte_sums = simd.broadcast(0, np.uint8)
        for j in range(_PATTERNS_PER_BYTE_SUM):
            group = first_group + j
            row_patterns = simd.load(patterns, ROWS_PER_TILE * group, np.uint8)
            mismatches = lookup_bytes(tables, _ENTRIES_PER_TABLE * group, row_patterns)
            byte_sums = simd.add(byte_sums, mismatches)
        wide_sums = accumulate_bytes(wide_sums, byte_sums)

    # The totals of the even bytes come first, and then those of the odd bytes. A tile
    # interleaves its two halves, so this puts the rows back in their order.
    from_row_0, from_row_16, from_row_32, from_row_48 = accumulated_totals(wide_sums)
    passed_bits = _test_16_rows(from_row_0, tile_factors, 0, weights)
    passed_bits |= _test_16_rows(from_row_16, tile_factors, 16, weights)
    passed_bits |= _test_16_rows(from_row_32, tile_factors, 32, weights)
    passed_bits |= _test_16_rows(from_row_48, tile_factors, 48, weights)
    return passed_bits


@inline
def _unpack_tile(sign_bytes: Array, patterns: Array) -> None:
    """Split ``sign_bytes[j]`` into ``patterns[2 * j]`` and ``patterns[2 * j + 1]``."""
    for j in range(len(sign_bytes)):
        low, high = split_nibbles(simd.load(sign_bytes, ROWS_PER_TILE * j, np.uint8))
        simd.store(patterns, ROWS_PER_TILE * 2 * j, low)
        simd.store(patterns, ROWS_PER_TILE * (2 * j + 1), high)


@kernel
def _mark_candidates(
    rows: RowSigns, tables: Array, weights: Array, patterns: Array, marks: Array
) -> None:
    """Test all the rows for some queries, and set a bit for each row that passes.

    ``patterns`` is scratch space of shape (tiles_per_batch, n_groups, ROWS_PER_TILE).
    """
    n_tiles = len(rows.tiles)
    tiles_per_batch = len(patterns)
    for start in range(0, n_tiles, tiles_per_batch):
        # Unpack a batch of tiles once, for all the queries.
        stop = min(start + tiles_per_batch, n_tiles)
        for tile in range(start, stop):
            _unpack_tile(rows.tiles[tile], patterns[tile - start])

        # Each query tests the batch while it is in the processor's cache.
        for i in range(len(tables)):
            weight_vectors = (
                simd.broadcast(weights[i, 0], np.float32),
                simd.broadcast(weights[i, 1], np.float32),
                simd.broadcast(weights[i, 2], np.float32),
                simd.broadcast(weights[i, 3], np.float32),
            )
            for tile in range(start, stop):
                tile_patterns = patterns[tile - start]
                marks[i, tile] = _test_tile(
                    tile_patterns, rows.tile_factors[tile], tables[i], weight_vectors
                )


class RotatedScreen(NamedTuple):
    """The screen of `RotatedSketch`: it rules out the rows with too high a mismatch."""

    rows: RowSigns
    #: The queries' levels as bits, for probes, of shape (n_queries, 4, words per record).
    #: Plane 0 is set where a level is positive. Planes 1, 2 and 3 are the bits of its
    #: absolute value that are worth 1, 2 and 4.
    bit_planes: Array
    #: The same levels as int8, for scans, of shape (n_queries, n_bits).
    levels: Array
    #: The queries' weights in the limit on the mismatch, of shape (n_queries, N_FACTORS).
    weights: Array
    #: For each query that `with_marks` has scanned, the index of its row in ``marks``.
    mark_indices: Array = np.empty(0, np.int64)
    #: Shape (n_scanned_queries, n_tiles), with a bit for each row of a tile.
    marks: Array = np.empty((0, 0), np.int64)

    def admits(self, i: int, element: int) -> bool:
        """Test a row by the query's levels on the axes where their signs differ."""
        record = self.rows.records[np.uint64(element)]
        bit_planes = self.bit_planes[np.uint64(i)]
        n_words = len(record)

        # Add up the absolute levels wherever the signs differ. The factors at the end of
        # the record add nothing, because the planes are zero there.
        mismatch_sums = simd.broadcast(0, np.uint64)
        for j in range(0, n_words, _WORDS_PER_VECTOR):
            row_signs = simd.load(record, j, np.uint64)
            query_signs = simd.load(bit_planes, j, np.uint64)
            signs_differ = simd.bitwise_xor(row_signs, query_signs)
            # Start with the highest bit of the levels, and double the sum at each step.
            level_sums = simd.broadcast(0, np.uint64)
            for step in range(_BITS_PER_LEVEL):
                plane = _BITS_PER_LEVEL - step
                level_bits = simd.load(bit_planes, plane * n_words + j, np.uint64)
                bit_counts = simd.popcount(simd.bitwise_and(signs_differ, level_bits))
                doubled_sums = simd.add(level_sums, level_sums)
                level_sums = simd.add(doubled_sums, bit_counts)
            mismatch_sums = simd.add(mismatch_sums, level_sums)
        mismatch = np.float32(simd.reduce_sum(mismatch_sums))

        # The four float32 factors are the last 16 bytes of the record.
        n_bytes = 8 * n_words
        factors = (
            simd.float32_at_byte(record, n_bytes - 16),
            simd.float32_at_byte(record, n_bytes - 12),
            simd.float32_at_byte(record, n_bytes - 8),
            simd.float32_at_byte(record, n_bytes - 4),
        )
        limit = _mismatch_limit(factors, self.weights[np.uint64(i)])
        return not mismatch > limit  # In this form, a limit of NaN admits the row.

    def preload(self, element: int) -> None:
        n_words = self.rows.records.shape[1]
        for j in range(0, n_words, _WORDS_PER_VECTOR):
            simd.prefetch(self.rows.records, element * n_words + j)

    def list_union(
        self, i: int, family: SetFamily, set_ids: Array, candidates: Array, degrees: Array
    ) -> int:
        """Read the marks, so `with_marks` must have scanned query ``i``."""
        query_marks = self.marks[self.mark_indices[i]]
        return list_marked(query_marks, len(family.members), candidates)

    def with_marks(self, sets: QuerySets, query_indices: Array) -> "RotatedScreen":
        """Scan all rows for some queries, and return a screen that holds the marks."""
        n_scanned = len(query_indices)
        # A query that is not scanned keeps the index 0, and must not be listed.
        mark_indices = np.zeros(len(self.levels), np.int64)
        mark_indices[query_indices] = np.arange(n_scanned)

        n_tiles, bytes_per_row, _ = self.rows.tiles.shape
        # A byte holds eight signs, which is two groups of four. Each group has a table.
        n_groups = 2 * bytes_per_row
        tables = np.empty((n_scanned, n_groups, _ENTRIES_PER_TABLE), np.uint8)
        _fill_mismatch_tables(self.levels[query_indices], tables)

        # An unpacked tile takes one byte for each group of each row.
        tiles_per_batch = max(_MAX_UNPACKED_BYTES // (n_groups * ROWS_PER_TILE), 1)
        scratch = simd.aligned_zeros((tiles_per_batch, n_groups, ROWS_PER_TILE), np.uint8)
        marks = np.empty((n_scanned, n_tiles), np.int64)
        _mark_candidates(self.rows, tables, self.weights[query_indices], scratch, marks)
        return self._replace(mark_indices=read_only(mark_indices), marks=read_only(marks))
