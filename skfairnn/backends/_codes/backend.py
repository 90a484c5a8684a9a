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
from ..._search.sets import QuerySets, family_of_cells, select_single_set
from ..._utils.arrays import ceil_div
from ..._utils.limits import CACHE_BLOCK_VALUES, MAX_BLOCK_VALUES, check_memory
from ..._utils.records import saved_as
from ..._utils.tuning import CURRENT_TUNING, Tuning, UnitCosts
from ..._utils.typing import Array, Matrix
from .._base import Backend, Lookup
from .._costs import WorkCounts, drawing_cost
from .._problem import Problem
from .centers import SAMPLE, centers_for, nearest_center
from .rounding import (
    MOST_COLUMNS,
    OFFSET,
    QUERY_LENGTH,
    QUERY_LEVELS,
    ROW_LENGTH,
    ROW_LEVELS,
    padded,
    rounded,
)
from .screen import (
    CELL,
    N_FACTORS,
    ROUNDING,
    CodeScreen,
    QueryCodes,
    RowCodes,
    collect,
    new_scan,
)

#: A query is rounded once for each center, so each must serve many rows.
_MOST_CENTERS, _ROWS_A_CENTER = 64, 256
#: The usual error of a code, as a share of the way to its center.
_USUAL_ERROR = 0.013
#: What bringing a point to the frame can lose, as a share of its length.
_FRAME_ERROR = 1e-15


@saved_as(_frame="_frame", _centers="_centers", _rows="_rows")
class ByteCodes(Backend):
    """All the rows, screened by a copy with one byte for each value. Exact.

    The length of each rounding error is kept, so the distance between two codes gives a
    lower bound. It suits rows with no strong axes, such as text embeddings, and also
    speeds up ``kneighbors`` and ``radius_neighbors``. Clusters that lie far apart are
    each rounded around a center of their own.
    """

    name = "codes"
    _geometries = (EUCLIDEAN, ANGLE, PRODUCT)
    _is_exact = True
    _finds_nearest = _serves_all = True

    _frame: Frame
    _centers: Array
    _rows: RowCodes

    def _dense(self, points: Matrix) -> Array:
        """Points of the frame, in whole vectors.

        By angle, the sphere's extra column is left out, which only brings them closer.
        """
        points = points.toarray() if sparse.issparse(points) else points
        width = self._frame.width - (1 if self._frame.geometry == ANGLE else 0)
        out = np.zeros((len(points), padded(width)))
        out[:, :width] = points[:, :width]
        return out

    def _points(self, X: Matrix) -> Array:
        return self._dense(self._frame.transform_rows(X))

    def _configure(self, problem: Problem) -> None:
        space, frame = problem.space, problem.frame
        assert frame is not None
        if frame.width > MOST_COLUMNS:
            raise ValueError(
                f"Backend 'codes' takes at most {MOST_COLUMNS:,} columns; got "
                f"{frame.width:,}. Use backend='auto'."
            )
        n_sampled = min(space.n_rows, SAMPLE)
        size = (space.n_rows + 32 * n_sampled) * (padded(frame.width) + 32.0)
        check_memory(size, "The byte codes", "Use backend='auto'.")
        self._frame = frame
        rows = problem.rng().choice(space.n_rows, n_sampled, replace=False)
        most = min(_MOST_CENTERS, space.n_rows // _ROWS_A_CENTER)
        self._centers = centers_for(self._points(space.take(rows)), most)

    def _fit(self, problem: Problem) -> None:
        self._configure(problem)
        space, n = problem.space, problem.space.n_rows
        n_centers, width = self._centers.shape
        step, owners = max(CACHE_BLOCK_VALUES // width, 1), np.zeros(n, np.intp)

        def assign(block: slice) -> None:
            owners[block] = nearest_center(self._points(space.take(block)), self._centers)

        if n_centers > 1:
            problem.workers.map(assign, n, step, "Clustering")
        order, n_cells = np.argsort(owners, kind="stable"), ceil_div(n, CELL)
        middles = np.minimum(np.arange(n_cells) * CELL + CELL // 2, n - 1)
        centers = owners[order[middles]]  # a cell takes that of its middle row
        codes = simd.aligned_zeros((n_cells * CELL, width), np.uint8)
        factors = simd.aligned_zeros((len(codes), N_FACTORS + 1), np.float32)
        radii = np.zeros(len(codes))

        def encode(block: slice) -> None:
            points = self._points(space.take(order[block]))
            slack = _FRAME_ERROR * row_norms(points)
            points -= self._centers[centers[np.arange(block.start, block.stop) // CELL]]
            levels, steps, squares, errors = rounded(points, ROW_LEVELS, ROW_LENGTH)
            errors = (errors + slack) * (1 + ROUNDING)
            own = squares * (1 - ROUNDING) - errors**2 * (1 + ROUNDING)
            codes[block] = levels.view(np.uint8) + np.uint8(OFFSET)
            factors[block, :N_FACTORS] = np.column_stack([own, errors, steps])
            radii[block] = np.sqrt(squares) + errors

        problem.workers.map(encode, n, step, "Rounding")
        by_cell = simd.aligned_zeros((n_cells, N_FACTORS, CELL), np.float32)
        by_cell[:] = factors[:, :N_FACTORS].reshape(n_cells, CELL, -1).swapaxes(1, 2)
        radii = radii.reshape(n_cells, CELL).max(axis=1)
        self._rows = RowCodes(codes, factors, by_cell, centers.astype(np.int32), radii)
        self._family = family_of_cells(order, n)

    def _block_size(self, space: Space, runs: bool) -> int:
        return min(
            super()._block_size(space, runs),
            max(MAX_BLOCK_VALUES // self._centers.size, 1),
        )

    def _aim(self, lookup: Lookup) -> tuple[CodeScreen, FrameQueries]:
        image = self._frame.transform_queries(lookup.X)
        points = self._dense(image.points)
        gaps = points[:, None] - self._centers
        shape = gaps.shape[:2]
        levels, *numbers = rounded(
            gaps.reshape(-1, gaps.shape[2]), QUERY_LEVELS, QUERY_LENGTH
        )
        steps, squares, errors = (each.reshape(shape) for each in numbers)
        errors += _FRAME_ERROR * row_norms(points)[:, None]
        sums = levels.reshape(*shape, -1, 2 * N_SUMS).sum(axis=2, dtype=np.int16)
        starts = (sums[..., 0::2] + sums[..., 1::2]) * np.int16(-OFFSET)
        queries = QueryCodes(levels.reshape(gaps.shape), starts, steps, squares, errors)
        return read_only(
            CodeScreen(self._rows, queries, image.scaled_radius(lookup.radius))
        ), image

    def _select_sets(self, lookup: Lookup) -> QuerySets:
        screen, prices = (
            self._aim(lookup)[0],
            self._unit_costs(lookup.space, lookup.tuning),
        )
        return select_single_set(
            self._family,
            len(screen.reach),
            screen,
            prices.probes_per_slot,
            lookup.tuning.probe_batch_size,
        )

    def _collect_nearest(self, lookup: Lookup, nearest: NearestCollector) -> None:
        screen, image = self._aim(lookup)
        screen = screen._replace(reach=screen.reach.copy())
        scan = new_scan(np.arange(len(screen.reach), dtype=np.int64))
        members = read_only(self._family.members)
        collect(nearest, screen, scan, members, image.spherical, image.radius_scale)

    def _unit_costs(self, space: Space, tuning: Tuning) -> UnitCosts:
        width = self._centers.shape[1]
        return UnitCosts(
            probe=tuning.codes_screen(width),
            scan=tuning.codes_scan(width),
            screen=tuning.codes_screen(width),
        )

    def _query_overhead(self, n_rows: int, space: Space, tuning: Tuning) -> float:
        return (
            tuning.codes_start(space.values_per_row)
            + tuning.codes_rounding * self._centers.size
        )

    def _estimate_cost(self, problem: Problem) -> float:
        """By the usual error, which takes no trial."""
        space, pilot, trial = problem.space, problem.pilot, ByteCodes()
        trial._configure(problem)
        image = trial._frame.transform_queries(pilot.queries)
        own, others = (
            row_norms(points - trial._centers[nearest_center(points, trial._centers)])
            for points in (trial._dense(image.points), trial._points(pilot.compared))
        )
        apart, reach = (
            image.scaled_radius(pilot.distances.T),
            image.scaled_radius(problem.radius),
        )
        passing = apart <= reach + _USUAL_ERROR * (own + others[:, None])
        admitted = np.maximum(space.n_rows * passing.mean(axis=0), problem.ball_sizes)
        work = WorkCounts(np.full(len(own), space.n_rows), admitted, admitted)
        overhead = trial._query_overhead(space.n_rows, space, CURRENT_TUNING)
        return overhead + drawing_cost(
            problem, work, trial._unit_costs(space, CURRENT_TUNING)
        )
