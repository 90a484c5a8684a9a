"""`BitScan`, the exact backend for bit vectors.

The rows are sorted by their count, the number of their bits that are set, and cut into
cells. Two rows whose counts differ much are far apart, so a query selects only a run of
cells. `tiles` explains a query's limit.
"""

import numpy as np

from ..._compiled.jit import read_only
from ..._metrics.base import Space
from ..._metrics.bits import BIT_DISTANCE_COST, BITS_PER_BYTE, BitSpace
from ..._metrics.geometry import MISMATCH, OVERLAP
from ..._search.nearest import NearestCollector
from ..._search.sets import QuerySets, family_of_cells, make_query_sets
from ..._utils.arrays import ceil_div, offsets_from_sizes, round_up
from ..._utils.costs import LinearCost
from ..._utils.typing import Array
from .._base import Backend, Lookup
from .._costs import UnitCosts, WorkCounts, drawing_cost
from .._problem import Problem
from .screen import BitScreen, NearestScan, offer_nearest_rows
from .tiles import (
    MAX_BITS,
    ROWS_PER_TILE,
    Tiles,
    build_tiles,
    count_bits,
    limit_from_radius,
    prepare_queries,
    tiles_per_batch,
)

_MAX_CELLS = 32

#: The cost of scanning one row, by the bytes that are read.
_SCAN_COST = LinearCost(0.1, 0.013)
#: The cost of starting a query, by its values.
_QUERY_START_COST = LinearCost(500, 1)


class BitScan(Backend):
    """Exact search among bit vectors, such as binary embeddings and fingerprints.

    This backend is for rows of up to 65,535 bits, under the Hamming or Jaccard
    distance. A query tries random rows until enough of them are neighbors. If
    neighbors are rare, it counts the bits of all the rows instead, 64 rows at a time.

    This backend also speeds up ``kneighbors`` and ``radius_neighbors``. Values other than
    0 and 1 get the right answers too, but more slowly under the Hamming distance.
    """

    name = "bits"
    _geometries = (MISMATCH, OVERLAP)
    _is_exact = True
    _finds_nearest = True
    _serves_all = True

    #: The copy of the rows that a scan reads.
    _tiles: Tiles
    #: About how many bytes of a row a scan reads: those in which the query has a bit.
    _n_bytes_read: float
    #: The cost of scanning all the rows for one query.
    _scan_cost: float

    @classmethod
    def _supports(cls, space: Space) -> bool:
        return isinstance(space, BitSpace) and space.n_features <= MAX_BITS

    def _fit(self, problem: Problem) -> None:
        space = problem.space
        assert isinstance(space, BitSpace)
        self._tiles, order = build_tiles(space.packed_rows)
        cell_size = round_up(ceil_div(space.n_rows, _MAX_CELLS), ROWS_PER_TILE)
        self._family = family_of_cells(order, cell_size)
        n_bytes = space.n_features / BITS_PER_BYTE
        self._n_bytes_read = float(min(n_bytes, space.nonzeros_per_row))
        self._scan_cost = space.n_rows * self._unit_costs(space).scan

    def _find_limits(self, space: Space, radius: Array) -> Array:
        """Return the limit for each radius, as an array of shape (n_queries, 2)."""
        is_fraction_of_union = space.metric.geometry == OVERLAP
        limits = limit_from_radius(radius, is_fraction_of_union, space.n_features)
        return np.column_stack(limits)

    def _find_cells(self, packed_queries: Array, limits: Array) -> tuple[Array, Array]:
        """Return the start and length of the run of cells that each query must search."""
        # For given counts, two rows are closest if one has all the bits of the other.
        # Their union is then the larger count, and they differ by the difference.
        counts = count_bits(packed_queries)
        per_union, constant = limits.T
        lowest_counts = counts * (1 - per_union) - constant
        highest_counts = np.full(len(counts), np.inf)
        np.divide(counts + constant, 1 - per_union, highest_counts, where=per_union < 1)

        offsets = self._family.offsets
        min_by_cell = self._tiles.min_counts[offsets[:-1] // ROWS_PER_TILE]
        max_by_cell = self._tiles.max_counts[(offsets[1:] - 1) // ROWS_PER_TILE]
        starts = np.searchsorted(max_by_cell, lowest_counts, "left")
        stops = np.searchsorted(min_by_cell, highest_counts, "right")
        return starts, stops - starts

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        """Select the cells whose numbers of set bits a neighbor can have."""
        space = lookup.space
        assert isinstance(space, BitSpace)
        queries = space.pack(lookup.X)
        limits = self._find_limits(space, lookup.radius)

        # List the cells of all the queries, one query after another.
        first_cells, n_cells = self._find_cells(queries, limits)
        indptr = offsets_from_sizes(n_cells)
        cell_ids = np.arange(indptr[-1]) + np.repeat(first_cells - indptr[:-1], n_cells)

        screen = BitScreen(
            tiles=self._tiles,
            rows=space.packed_rows,
            row_of_element=self._family.members,
            queries=queries,
            limits=limits,
        )
        return make_query_sets(
            self._family,
            indptr,
            cell_ids.astype(np.int32),
            screen,
            self._unit_costs(space).probes_per_slot,
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        """Scan the tiles outward from those with the query's number of set bits."""
        space = lookup.space
        assert isinstance(space, BitSpace)
        tiles = self._tiles
        queries = prepare_queries(space.pack(lookup.X))
        batch_size = tiles_per_batch(tiles)
        # With `[:-1]`, the result is at most the index of the last tile.
        # A search starts at the tile whose rows have about as many bits as the query.
        home_tiles = np.searchsorted(tiles.max_counts[:-1], queries.counts)
        scan = NearestScan(
            tiles=tiles,
            row_of_element=self._family.members,
            queries=queries,
            is_fraction_of_union=space.metric.geometry == OVERLAP,
            n_bits=space.n_features,
            batch_size=batch_size,
            home_batches=home_tiles // batch_size,
        )
        offer_nearest_rows(nearest, read_only(scan))

    def _unit_costs(self, space: Space) -> UnitCosts:
        probe_cost = BIT_DISTANCE_COST(space.n_features)
        scan_cost = _SCAN_COST(self._n_bytes_read)
        return UnitCosts(probe=probe_cost, scan=scan_cost, screen=probe_cost)

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        return _QUERY_START_COST(space.values_per_row)

    def _estimate_cost(self, problem: Problem) -> float:
        """Return the estimated mean cost of a query. The backend must be fitted."""
        space = problem.space
        assert isinstance(space, BitSpace)
        queries = space.pack(problem.pilot.queries)
        limits = self._find_limits(space, np.full(len(queries), problem.radius))
        _, n_cells = self._find_cells(queries, limits)
        n_slots = n_cells * self._family.offsets[1]  # That is the size of a cell.
        work = WorkCounts(n_slots, problem.ball_sizes, n_admitted=problem.ball_sizes)
        overhead = self._query_overhead(space.n_rows, space)
        unit_costs = self._unit_costs(space)
        return overhead + drawing_cost(problem, work, unit_costs)
