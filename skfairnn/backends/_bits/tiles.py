"""Count the bits that a query shares with 64 rows at a time.

One vector has the same byte of each row of a tile. The bits that it shares with a query's
byte are looked up in two small tables, one for each half of the byte. The bytes in which
the query has no bit are skipped, which makes sparse fingerprints cheap.

Both metrics are tested by one rule. A row can be within a query's radius only if::

    n_different <= per_union * n_union + constant

Here ``n_different`` counts the bits that just one of the two has, and ``n_union`` those
that at least one has. ``per_union`` and ``constant`` are the query's limit.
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
from ..._utils.arrays import ceil_div
from ..._utils.typing import Array

#: A tile has one row for each byte of a SIMD vector.
ROWS_PER_TILE = 64
#: The counts are summed in 16 bits, so a row may have at most this many bits.
MAX_BITS = 2**16 - 1

#: The shared bits of this many bytes are summed in 8 bits, before the sum is widened.
#: That sum is at most 31 * 8 = 248.
_BYTES_PER_NARROW_SUM = 31
#: A batch of tiles has about this many bytes, which fit in the smallest processor cache.
_BYTES_PER_BATCH = 2**14
#: A half of a byte has this many possible values.
_TABLE_SIZE = 16
#: ``_SHARED_BITS[a, b]`` is the number of bits that the half bytes a and b both have.
_SHARED_BITS = np.array(
    [[(a & b).bit_count() for b in range(_TABLE_SIZE)] for a in range(_TABLE_SIZE)],
    np.uint8,
)
#: A radius is widened by this factor, so that rounding never rules out a neighbor.
_RADIUS_FACTOR = 1 + 1e-9


class Tiles(NamedTuple):
    """The packed rows in the order of their counts, padded with zeros to whole tiles."""

    #: The shape is (n_tiles, n_bytes, ROWS_PER_TILE). The last axis has the elements of a
    #: tile in the order 0, 32, 1, 33, and so on, as `accumulated_totals` needs.
    tile_bytes: Array
    min_counts: Array
    max_counts: Array


class ScanQueries(NamedTuple):
    """Packed queries, in the form that `screen_tile` reads."""

    counts: Array
    #: The number of each query's bytes that are not zero.
    n_nonzero: Array
    #: For each such byte, three flat indices: where it starts in a tile, and where the
    #: tables for its low and high half start. The shape is (n_queries, n_bytes, 3).
    offsets: Array
    #: This is `_SHARED_BITS`.
    tables: Array


@kernel
def _fill_counts(packed_rows: Array, counts: Array) -> None:
    for i in range(len(packed_rows)):
        row = packed_rows[i]
        count = 0
        for j in range(len(row)):
            count += simd.popcount(row[j])
        counts[i] = count


def count_bits(packed_rows: Array) -> Array:
    """Return the count of each packed row, as uint16."""
    counts = np.empty(len(packed_rows), np.uint16)
    _fill_counts(read_only(packed_rows), counts)
    return counts


@kernel
def _fill_tiles(packed_rows: Array, order: Array, tile_bytes: Array) -> None:
    """Copy row ``order[element]`` to its place in ``tile_bytes``, for every element."""
    half = ROWS_PER_TILE // 2
    for element in range(len(order)):
        row = packed_rows[np.uint64(order[element])]
        tile = tile_bytes[element // ROWS_PER_TILE]
        position = element % ROWS_PER_TILE
        lane = np.uint64(2 * (position % half) + position // half)
        for j in range(len(row)):
            tile[j, lane] = row[j]


def build_tiles(packed_rows: Array) -> tuple[Tiles, Array]:
    """Sort packed rows into tiles. Also return the row index of each element."""
    n_rows, n_bytes = packed_rows.shape
    counts = count_bits(packed_rows)
    order = np.argsort(counts, kind="stable").astype(np.int32)

    shape = (ceil_div(n_rows, ROWS_PER_TILE), n_bytes, ROWS_PER_TILE)
    tile_bytes = simd.aligned_zeros(shape, np.uint8)
    _fill_tiles(packed_rows, order, tile_bytes)

    first_elements = np.arange(0, n_rows, ROWS_PER_TILE)
    last_elements = np.minimum(first_elements + ROWS_PER_TILE, n_rows) - 1
    tiles = Tiles(
        tile_bytes=tile_bytes,
        min_counts=counts[order[first_elements]].astype(np.int32),
        max_counts=counts[order[last_elements]].astype(np.int32),
    )
    return tiles, order


@kernel
def _fill_offsets(packed_queries: Array, n_nonzero: Array, offsets: Array) -> None:
    """Fill the fields ``n_nonzero`` and ``offsets`` of `ScanQueries`."""
    for i in range(len(packed_queries)):
        n_listed = 0
        for j in range(packed_queries.shape[1]):
            byte = packed_queries[i, j]
            if byte:
                offsets[i, n_listed, 0] = ROWS_PER_TILE * j
                offsets[i, n_listed, 1] = _TABLE_SIZE * (byte % _TABLE_SIZE)
                offsets[i, n_listed, 2] = _TABLE_SIZE * (byte // _TABLE_SIZE)
                n_listed += 1
        n_nonzero[i] = n_listed


def prepare_queries(packed_queries: Array) -> ScanQueries:
    """Convert packed queries to the form that `screen_tile` reads."""
    n_nonzero = np.empty(len(packed_queries), np.int64)
    offsets = np.empty((*packed_queries.shape, 3), np.uint32)
    _fill_offsets(read_only(packed_queries), n_nonzero, offsets)
    counts = count_bits(packed_queries).astype(np.int64)
    return read_only(ScanQueries(counts, n_nonzero, offsets, _SHARED_BITS))


def tiles_per_batch(tiles: Tiles) -> int:
    """Return how many tiles stay in the processor's cache while queries take turns."""
    return max(_BYTES_PER_BATCH // tiles.tile_bytes[0].size, 1)


@inline
def limit_from_radius(radius: Any, is_fraction_of_union: bool, n_bits: int) -> Any:
    """Return ``(per_union, constant)`` for one radius, or for an array of radii.

    The radius is a fraction of the union under Jaccard, and of all bits under Hamming.
    """
    fraction = np.minimum(radius * _RADIUS_FACTOR, 1.0)
    zero = fraction * 0.0  # This has the shape of `radius`.
    if is_fraction_of_union:
        return fraction, zero
    return zero, fraction * n_bits


@inline
def _count_shared_bits(tile: Array, queries: ScanQueries, i: int) -> Any:
    """Return how many bits query ``i`` shares with each row of a tile.

    The result is four SIMD vectors, each for 16 consecutive elements.
    """
    offsets = queries.offsets[np.uint64(i)]
    n_nonzero = queries.n_nonzero[np.uint64(i)]
    wide_sums = (simd.broadcast(0, np.uint16), simd.broadcast(0, np.uint16))
    for start in range(0, n_nonzero, _BYTES_PER_NARROW_SUM):
        stop = min(start + _BYTES_PER_NARROW_SUM, n_nonzero)
        narrow_sums = simd.broadcast(0, np.uint8)
        for j in range(np.uint64(start), np.uint64(stop)):
            row_bytes = simd.load(tile, offsets[j, 0], np.uint8)
            low_halves, high_halves = split_nibbles(row_bytes)
            shared_low = lookup_bytes(queries.tables, offsets[j, 1], low_halves)
            shared_high = lookup_bytes(queries.tables, offsets[j, 2], high_halves)
            narrow_sums = simd.add(narrow_sums, simd.add(shared_low, shared_high))
        wide_sums = accumulate_bytes(wide_sums, narrow_sums)
    return accumulated_totals(wide_sums)


@inline
def screen_tile(
    tiles: Tiles, tile: int, queries: ScanQueries, i: int, limit: tuple[float, float]
) -> int:
    """Return a word whose bit ``j`` is set if a tile's ``j``-th row may be a neighbor.

    ``limit`` is that of query ``i``. Bits for the padding of the last tile may be set.
    """
    per_union, constant = limit
    query_count = queries.counts[np.uint64(i)]
    # With total = row_count + query_count, n_different is total - 2 * n_shared, and
    # n_union is total - n_shared. Solve the rule for n_shared, at the lowest row count.
    total = tiles.min_counts[np.uint64(tile)] + query_count
    min_shared = np.ceil((total * (1 - per_union) - constant) / (2 - per_union))
    if min_shared > min(tiles.max_counts[np.uint64(tile)], query_count):
        return 0

    n_shared = _count_shared_bits(tiles.tile_bytes[np.uint64(tile)], queries, i)
    needed = simd.broadcast(min_shared, np.float32)
    passed = simd.not_greater_mask(needed, n_shared[0])
    passed |= simd.not_greater_mask(needed, n_shared[1]) << 16
    passed |= simd.not_greater_mask(needed, n_shared[2]) << 32
    passed |= simd.not_greater_mask(needed, n_shared[3]) << 48
    return passed
