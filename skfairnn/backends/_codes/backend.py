"""`ByteCodes`: an exact backend that screens the rows with a low-precision copy of them.

A point is replaced by its offset from a nearby center (``centers.py``), and each value is
rounded to ``step * level`` (``rounding.py``). The levels are integers of one byte, and
each point has its own step. The rounded point is its code, and its error is the distance
that the rounding moved it.

The rows are sorted by center, and stored in cells that share one. A query is rounded once
for each center. ``screen.py`` has the test that compares the codes.
"""

import numpy as np
from scipy import sparse

from ..._compiled import simd
from ..._compiled.byte_products import N_SUMS
from ..._compiled.jit import read_only
from ..._metrics.base import Space
from ..._metrics.frame import Frame, FrameQueries
from ..._metrics.geometry import ANGLE, EUCLIDEAN, PRODUCT
from ..._metrics.rows import row_norms
from ..._search.nearest import NearestCollector
from ..._search.sets import (
    QuerySets,
    family_of_one_set,
    select_single_set,
)
from ..._utils.arrays import ceil_div
from ..._utils.costs import LinearCost
from ..._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES, check_memory
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import UnitCosts, WorkCounts, drawing_cost
from .._problem import Problem
from .centers import MAX_SAMPLED_ROWS, choose_centers, nearest_center
from .rounding import (
    MAX_FEATURES,
    MAX_QUERY_GROUP_NORM,
    MAX_QUERY_LEVEL,
    MAX_ROW_GROUP_NORM,
    MAX_ROW_LEVEL,
    ROW_LEVEL_OFFSET,
    padded_width,
    round_to_levels,
)
from .screen import (
    FLOAT32_MARGIN,
    N_FACTORS,
    ROWS_PER_CELL,
    CodeScreen,
    EncodedRows,
    QueryCodes,
    collect_nearest,
    new_code_scan,
)

#: A query is rounded once for each center, so the centers must be few.
_MAX_CENTERS = 64
#: For the same reason, the centers must serve at least this many rows on average.
_MIN_ROWS_PER_CENTER = 256
#: The error of a code is usually this fraction of the point's distance from its center.
_TYPICAL_RELATIVE_ERROR = 0.013
#: Mapping a point into the frame can move it by this fraction of its norm.
_FRAME_RELATIVE_ERROR = 1e-15
#: The index takes about this many bytes for each row, besides one for each column.
_EXTRA_BYTES_PER_ROW = 32.0
#: Choosing the centers takes about this many bytes for each value of the sampled rows.
_BYTES_PER_SAMPLED_VALUE = 32

#: The costs of screening one row, scanning one row and starting a query, by the columns.
_SCREEN_COST = LinearCost(15, 1 / 8)
_SCAN_COST = LinearCost(0.5, 1 / 200)
_QUERY_START_COST = LinearCost(1000, 6)
#: The cost of rounding one value of a query, for one center.
_ROUNDING_COST = 4


class ByteCodes(Backend):
    """Exact search that screens all rows with a copy that has one byte for each value.

    The size of each rounding error is stored, so the distance between two rounded points
    gives a lower bound on their true distance. Only the rows that this bound cannot rule
    out are measured exactly.

    This backend suits data with no dominant directions, such as text embeddings. It also
    speeds up ``kneighbors`` and ``radius_neighbors``. If clusters lie far apart, each one
    is rounded around a separate center.
    """

    name = "codes"
    _geometries = (EUCLIDEAN, ANGLE, PRODUCT)
    _is_exact = True
    _finds_nearest = True
    _serves_all = True

    _frame: Frame
    #: The points that codes are measured from, of shape (n_centers, padded width).
    _centers: Array
    _row_codes: EncodedRows

    def _to_code_coordinates(self, points: Matrix) -> Array:
        """Return points of the frame as a dense array, padded to whole SIMD vectors.

        For angles, the extra column that puts the rows on the unit sphere is left out.
        That is safe, because dropping a column can only bring points closer.
        """
        if sparse.issparse(points):
            points = points.toarray()
        n_features = self._frame.n_coordinates
        if self._frame.geometry == ANGLE:
            n_features -= 1
        padded = np.zeros((len(points), padded_width(n_features)))
        padded[:, :n_features] = points[:, :n_features]
        return padded

    def _transform_rows(self, X: Matrix) -> Array:
        """Map training rows into the frame, and return them dense and padded."""
        return self._to_code_coordinates(self._frame.transform_rows(X))

    def _fit_frame_and_centers(self, problem: Problem) -> None:
        """Check that the index can be built, and set the frame and the centers."""
        space = problem.space
        frame = problem.frame
        assert frame is not None
        if frame.n_coordinates > MAX_FEATURES:
            raise ValueError(
                f"Backend 'codes' takes at most {MAX_FEATURES:,} columns; got "
                f"{frame.n_coordinates:,}. Use backend='auto'."
            )
        n_sampled = min(space.n_rows, MAX_SAMPLED_ROWS)
        bytes_per_row = padded_width(frame.n_coordinates) + _EXTRA_BYTES_PER_ROW
        # The codes take about a byte for each value, and the sample takes many more.
        n_bytes = (space.n_rows + _BYTES_PER_SAMPLED_VALUE * n_sampled) * bytes_per_row
        check_memory(n_bytes, "The byte codes", "Use backend='auto'.")

        self._frame = frame
        row_indices = problem.rng().choice(space.n_rows, n_sampled, replace=False)
        sample = self._transform_rows(space.take(row_indices))
        max_centers = min(_MAX_CENTERS, space.n_rows // _MIN_ROWS_PER_CENTER)
        self._centers = choose_centers(sample, max_centers)

    def _fit(self, problem: Problem) -> None:
        self._fit_frame_and_centers(problem)
        rows_per_block = max(CACHE_BLOCK_VALUES // self._centers.shape[1], 1)
        row_order, cell_center_indices = self._group_into_cells(problem, rows_per_block)
        self._row_codes = self._encode_rows(
            problem, row_order, cell_center_indices, rows_per_block
        )
        self._family = family_of_one_set(row_order)

    def _group_into_cells(
        self, problem: Problem, rows_per_block: int
    ) -> tuple[Array, Array]:
        """Sort the training rows by their nearest center, and cut them into cells.

        Return the order, and the index of each cell's center: that of its middle row.
        """
        space = problem.space
        n_rows = space.n_rows
        row_centers = np.zeros(n_rows, np.intp)

        def assign_block(block: slice) -> None:
            points = self._transform_rows(space.take(block))
            row_centers[block] = nearest_center(points, self._centers)

        if len(self._centers) > 1:
            problem.workers.map(assign_block, n_rows, rows_per_block, "Clustering")

        row_order = np.argsort(row_centers, kind="stable")
        cell_starts = np.arange(ceil_div(n_rows, ROWS_PER_CELL)) * ROWS_PER_CELL
        cell_middles = np.minimum(cell_starts + ROWS_PER_CELL // 2, n_rows - 1)
        return row_order, row_centers[row_order[cell_middles]]

    def _encode_rows(
        self,
        problem: Problem,
        row_order: Array,
        cell_center_indices: Array,
        rows_per_block: int,
    ) -> EncodedRows:
        """Round the training rows to bytes, each around the center of its cell."""
        space = problem.space
        n_cells = len(cell_center_indices)
        n_padded_rows = n_cells * ROWS_PER_CELL
        levels = simd.aligned_zeros((n_padded_rows, self._centers.shape[1]), np.uint8)
        # One column of padding makes a row 16 bytes, so it never spans two cache lines.
        factors = simd.aligned_zeros((n_padded_rows, N_FACTORS + 1), np.float32)
        max_center_distances = np.zeros(n_padded_rows)

        def encode_block(block: slice) -> None:
            """Round a block of rows around their cells' centers, and bound the errors."""
            points = self._transform_rows(space.take(row_order[block]))
            frame_errors = _FRAME_RELATIVE_ERROR * row_norms(points)
            cells = np.arange(block.start, block.stop) // ROWS_PER_CELL
            points -= self._centers[cell_center_indices[cells]]
            codes = round_to_levels(points, MAX_ROW_LEVEL, MAX_ROW_GROUP_NORM)
            # The sum wraps around in uint8, so it is right for negative levels too.
            levels[block] = codes.levels.view(np.uint8) + np.uint8(ROW_LEVEL_OFFSET)

            # Each margin is applied in the direction that lets more rows pass.
            errors = (codes.errors + frame_errors) * (1 + FLOAT32_MARGIN)
            squared_norms = codes.squared_norms * (1 - FLOAT32_MARGIN)
            constant_terms = squared_norms - errors**2 * (1 + FLOAT32_MARGIN)
            factors[block, :N_FACTORS] = np.column_stack(
                [constant_terms, errors, codes.steps]
            )
            max_center_distances[block] = np.sqrt(codes.squared_norms) + errors

        problem.workers.map(encode_block, space.n_rows, rows_per_block, "Rounding")

        # A scan reads one factor of many rows at once, so it gets a transposed copy.
        cell_factors = simd.aligned_zeros((n_cells, N_FACTORS, ROWS_PER_CELL), np.float32)
        by_cell = factors[:, :N_FACTORS].reshape(n_cells, ROWS_PER_CELL, N_FACTORS)
        cell_factors[:] = by_cell.swapaxes(1, 2)
        return EncodedRows(
            levels=levels,
            factors=factors,
            cell_factors=cell_factors,
            cell_center_indices=cell_center_indices.astype(np.int32),
            cell_radii=max_center_distances.reshape(n_cells, ROWS_PER_CELL).max(axis=1),
        )

    def _block_size(self, space: Space, merge_cells: bool) -> int:
        # A query is copied once for each center: n_centers * padded width values in all.
        values_per_query = self._centers.size
        max_queries = max(MAX_BLOCK_VALUES // values_per_query, 1)
        return min(super()._block_size(space, merge_cells), max_queries)

    def _encode_queries(self, points: Array) -> QueryCodes:
        """Round queries from `_to_code_coordinates` to bytes, once around each center."""
        offsets = points[:, None] - self._centers
        n_queries, n_centers, n_features = offsets.shape
        codes = round_to_levels(
            offsets.reshape(-1, n_features), MAX_QUERY_LEVEL, MAX_QUERY_GROUP_NORM
        )
        errors = codes.errors.reshape(n_queries, n_centers)
        errors += _FRAME_RELATIVE_ERROR * row_norms(points)[:, None]

        # The rows' levels are stored with an offset. That adds to each partial sum the
        # offset times the query's levels in its group of columns (see ``rounding.py``),
        # so the sum starts from minus that amount.
        folded_levels = codes.levels.reshape(n_queries, n_centers, -1, 2 * N_SUMS)
        column_sums = folded_levels.sum(axis=2, dtype=np.int16)
        group_sums = column_sums[..., 0::2] + column_sums[..., 1::2]
        return QueryCodes(
            levels=codes.levels.reshape(offsets.shape),
            initial_sums=group_sums * np.int16(-ROW_LEVEL_OFFSET),
            steps=codes.steps.reshape(n_queries, n_centers),
            squared_norms=codes.squared_norms.reshape(n_queries, n_centers),
            errors=errors,
        )

    def _prepare_queries(self, lookup: Lookup) -> tuple[CodeScreen, FrameQueries]:
        """Return the screen for a block of queries, and those queries in the frame."""
        frame_queries = self._frame.transform_queries(lookup.X)
        query_codes = self._encode_queries(
            self._to_code_coordinates(frame_queries.points)
        )
        scaled_radii = frame_queries.scaled_radius(lookup.radius)
        screen = CodeScreen(self._row_codes, query_codes, scaled_radii)
        return read_only(screen), frame_queries

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        screen, _ = self._prepare_queries(lookup)
        n_queries = len(screen.scaled_radii)
        unit_costs = self._unit_costs(lookup.space)
        return select_single_set(
            self._family, n_queries, screen, unit_costs.probes_per_slot
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        screen, frame_queries = self._prepare_queries(lookup)
        # The kernel shrinks the radii as it finds neighbors, so they must be writable.
        screen = screen._replace(scaled_radii=screen.scaled_radii.copy())
        all_queries = np.arange(len(screen.scaled_radii), dtype=np.int64)
        collect_nearest(
            nearest,
            screen,
            new_code_scan(all_queries),
            read_only(self._family.members),
            frame_queries.spherical,
            frame_queries.radius_scale,
        )

    def _unit_costs(self, space: Space) -> UnitCosts:
        n_features = self._centers.shape[1]
        return UnitCosts(
            probe=_SCREEN_COST(n_features),
            scan=_SCAN_COST(n_features),
            screen=_SCREEN_COST(n_features),
        )

    def _query_overhead(self, n_rows: int, space: Space) -> float:
        rounding_cost = _ROUNDING_COST * self._centers.size
        return _QUERY_START_COST(space.values_per_row) + rounding_cost

    def _distance_to_nearest_center(self, points: Array) -> Array:
        return row_norms(points - self._centers[nearest_center(points, self._centers)])

    def _estimate_cost(self, problem: Problem) -> float:
        """Estimate the cost without building the codes.

        A row is assumed to pass the screen if it is within the radius plus the typical
        rounding errors of both points.
        """
        space = problem.space
        pilot = problem.pilot
        trial = ByteCodes()
        trial._fit_frame_and_centers(problem)

        frame_queries = trial._frame.transform_queries(pilot.queries)
        query_to_center = trial._distance_to_nearest_center(
            trial._to_code_coordinates(frame_queries.points)
        )
        row_to_center = trial._distance_to_nearest_center(
            trial._transform_rows(pilot.compared_rows)
        )

        # These three arrays have shape (n_compared_rows, n_queries). `scaled_radius`
        # converts any distance to the units of the frame.
        distances = frame_queries.scaled_radius(pilot.distances.T)
        errors = _TYPICAL_RELATIVE_ERROR * (query_to_center + row_to_center[:, None])
        passes = distances <= frame_queries.scaled_radius(problem.radius) + errors

        # A scan visits all the rows, but lists and measures only those that pass. All
        # the neighbors pass, even if the compared rows are too few to include one.
        n_slots = np.full(len(query_to_center), space.n_rows)
        n_passing = np.maximum(space.n_rows * passes.mean(axis=0), problem.ball_sizes)
        work = WorkCounts(n_slots=n_slots, n_listed=n_passing, n_admitted=n_passing)
        overhead = trial._query_overhead(space.n_rows, space)
        unit_costs = trial._unit_costs(space)
        return overhead + drawing_cost(problem, work, unit_costs)
